"""The aligner that users call."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.topology import Topology
from segmenter.alignment.batching import choose_device
from segmenter.alignment.decoders import DECODERS
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.model import Decoded, Model
from segmenter.alignment.phone_lattice import PhoneLattice, build_phone_lattice
from segmenter.alignment.store import NetworkFactory, load_model
from segmenter.alignment.trellis import least_frames
from segmenter.corpus.audio import Audio, prepare_audio, read_audio
from segmenter.corpus.records import SILENCE, Alignment, Boundary, Interval
from segmenter.errors import InputError, UsageError, require_choice
from segmenter.text.lexicon import load_dictionary, unknown_phone
from segmenter.text.words import Pronouncer, Word

TRANSCRIPTS = ("words", "phones")
MAX_SECONDS = 900  # the first pass takes time and memory in proportion to frames times states
DECIMALS = 6

PathLike = str | os.PathLike[str]
AudioLike = PathLike | ArrayLike | Tensor


class Request(NamedTuple):
    """One checked input, ready to be batched."""

    name: str
    audio: Audio
    graph: PhoneGraph
    words: list[Word]


class Aligner:
    """Finds where each word and phone of a transcript begins and ends."""

    def __init__(self, model: Model, dictionary: Path | None = None) -> None:
        """Use `load`."""
        self._model, self._dictionary = model, dictionary
        self._pronouncer = Pronouncer(model.lexicon, load_dictionary(dictionary, model.lead.topology.sizes))

    @classmethod
    def load(
        cls,
        folder: PathLike | None = None,
        *,
        dictionary: PathLike | None = None,
        device: str | torch.device = "auto",
        member: int | None = None,
        network: NetworkFactory | None = None,
    ) -> Aligner:
        """Opens a model folder.

        Args:
            dictionary: pronunciations that add to, and override, the model's own.
            member: use only this member of a family, as numbered in the folder's `members.csv`.
            network: for a model trained with your own module, the same class or factory again.
        """
        if folder is None:
            raise UsageError("this release has no built-in model; train one with `segmenter train` and give its folder")
        place, model = choose_device(device), load_model(Path(folder), network)
        if member is not None:
            require_choice("member", str(member), map(str, range(len(model.members))))
            model = Model([model.members[int(member)]], model.lexicon)
        for each in model.members:
            each.to(place)
        return cls(model, None if dictionary is None else Path(dictionary))

    def align(
        self,
        audio: AudioLike,
        text: str,
        *,
        sample_rate: int | None = None,
        transcript: str = "words",
        decoder: str = "mbe",
    ) -> Alignment:
        """Aligns a file, or an array with its `sample_rate`. Raises InputError if it cannot.

        Args:
            transcript: whether `text` holds `words` or `phones`, in which `sil` is a pause that must be there.
            decoder: `mbe` for the boundaries of least expected error, `viterbi` for those of the best path.
        """
        request = self._request(audio, text, sample_rate, transcript)
        return self._finish(request, self._decode([request], decoder)[0])

    def phone_lattice(
        self, audio: AudioLike, text: str, *, sample_rate: int | None = None, transcript: str = "words"
    ) -> PhoneLattice:
        """The rival placements of each phone with their posteriors, under the model's first member."""
        request = self._request(audio, text, sample_rate, transcript)
        settled = _found(request, self._decode([request], "mbe")[0]).settled
        return build_phone_lattice(self._model.lead, request.audio, settled)

    def _request(
        self, audio: AudioLike, text: str, sample_rate: int | None, transcript: str, source: str = "the transcript"
    ) -> Request:
        require_choice("transcript", transcript, TRANSCRIPTS)
        rate, name = self._model.lead.front_end.sample_rate, "the array"
        if isinstance(audio, str | os.PathLike):
            sound, name = read_audio(Path(audio), rate), str(audio)
        elif sample_rate is None:
            raise UsageError("an array of samples needs sample_rate=")
        else:
            sound = prepare_audio(audio, sample_rate, rate, name)
        graph, words = transcript_graph(text, transcript, self._pronouncer, source)
        for phone in dict.fromkeys(graph.phones):
            if phone not in self._model.lead.topology.sizes:
                raise InputError(f"{source}: {unknown_phone(phone, self._model.lead.topology.sizes)}")
        if sound.duration > MAX_SECONDS:
            raise InputError(f"{name}: {sound.duration:.0f} s is over the limit of {MAX_SECONDS} s; cut it into parts")
        require_room(self._model.lead.front_end, self._model.lead.topology, graph, len(sound.samples), name)
        return Request(name, sound, graph, words)

    def _decode(self, requests: Sequence[Request], decoder: str) -> list[Decoded | None]:
        require_choice("decoder", decoder, DECODERS)
        return self._model.decode([each.audio.samples for each in requests], [each.graph for each in requests], decoder)

    def _finish(self, request: Request, decoded: Decoded | None) -> Alignment:
        (settled, members), duration = _found(request, decoded), request.audio.duration
        marks = self._model.join(settled.phones, members, duration)
        low, high = np.clip(self._model.calibration.interval(marks), 0, duration)
        times, *doubts = np.round([marks.times, marks.spreads, low, high], DECIMALS).tolist()
        labels, edges = ["" if phone == SILENCE else phone for phone in settled.phones], [0.0, *times, duration]
        phones = list(map(Interval, labels, edges, edges[1:], settled.fits.astype(float).round(3).tolist()))
        words = [
            _spanning(request.words[number].label, [phones[place] for place in places])
            for number, places in groupby(range(len(phones)), settled.words.__getitem__)
            if number != NO_WORD
        ]
        boundaries = tuple(map(Boundary, times, labels, labels[1:], *doubts))
        return Alignment(tuple(words), tuple(phone for phone in phones if phone.label), boundaries, duration)


def transcript_graph(text: str, transcript: str, pronouncer: Pronouncer, source: str) -> tuple[PhoneGraph, list[Word]]:
    if transcript == "words":
        words = pronouncer.words(text, source)
        return PhoneGraph.of_words(words), words
    if not text.split():
        raise InputError(f"{source}: the transcript has no phones")
    return PhoneGraph.of_phones(unicodedata.normalize("NFC", text).split()), []


def require_room(front_end: FrontEnd, topology: Topology, graph: PhoneGraph, samples: int, name: str) -> None:
    needed = least_frames(topology, graph)
    if front_end.count_frames(samples) < needed:
        raise InputError(
            f"{name}: the audio is too short for its text: it lasts {samples / front_end.sample_rate:.3f} s, and the "
            f"phones need at least {front_end.to_seconds(needed):.3f} s"
        )


def _found(request: Request, decoded: Decoded | None) -> Decoded:
    if decoded is None:
        raise InputError(f"{request.name}: the model gives no alignment of this audio a finite score")
    return decoded


def _spanning(label: str, phones: list[Interval]) -> Interval:
    word = Interval(label, phones[0].start, phones[-1].end)
    total = sum((phone.fit or 0.0) * (phone.end - phone.start) for phone in phones)
    return replace(word, fit=round(total / (word.end - word.start), 3))
