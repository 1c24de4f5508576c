"""The aligner that users call."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from segmenter.alignment.batching import choose_device
from segmenter.alignment.decoders import DECODERS, NO_PATH
from segmenter.alignment.display import ShownAlignment
from segmenter.alignment.model import Model
from segmenter.alignment.phone_lattice import PhoneLattice, build_phone_lattice
from segmenter.alignment.plans import TRANSCRIPTS, Plan, Planner
from segmenter.alignment.solving import solve
from segmenter.alignment.store import NetworkFactory, find_model, load_model
from segmenter.corpus.audio import prepare_audio, read_audio
from segmenter.corpus.files import PathLike
from segmenter.corpus.records import Alignment, Interval
from segmenter.corpus.textgrid import check_order
from segmenter.errors import InputError, UsageError, require_at_least, require_choice
from segmenter.text.lexicon import load_dictionary
from segmenter.text.vocabulary import Vocabulary, language_code

LATTICE_SECONDS = 900  # a phone lattice is made from one trellis of frames times states

AudioLike = PathLike | ArrayLike | Tensor


class Aligner:
    """Finds where each word and phone of a transcript begins and ends."""

    def __init__(self, model: Model, dictionary: Path | None = None, language: str | None = None) -> None:
        """Use `load`."""
        self._model, self._dictionary = model, dictionary
        phones, vocabulary = model.lead.topology.sizes, model.vocabulary
        if language and language != vocabulary.language:
            if vocabulary.language and not dictionary:
                raise UsageError(
                    f"language={language}: the model is for language={vocabulary.language}; train one with "
                    f"`segmenter train language={language}`, or give a dictionary=FILE in this model's phones"
                )
            vocabulary = (
                Vocabulary(language=language) if vocabulary.language else replace(vocabulary, language=language)
            )
        self._language = vocabulary.language
        pronouncer = vocabulary.pronouncer(load_dictionary(dictionary, phones, self._language), phones)
        self._planner = Planner(pronouncer, [(model.lead.front_end, model.lead.topology)])

    @classmethod
    def load(
        cls,
        folder: PathLike | None = None,
        *,
        dictionary: PathLike | None = None,
        device: str | torch.device = "auto",
        member: int | None = None,
        network: NetworkFactory | None = None,
        language: str | None = None,
    ) -> Aligner:
        """Opens a model folder, or by default the built-in English model.

        Args:
            dictionary: pronunciations that add to, and override, the model's own.
            member: use only this member of a family, as numbered in the folder's `members.csv`.
            network: for a model trained with your own module, the same class or factory again.
            language: of the text, where it is not the model's own.
        """
        place, model = choose_device(device), load_model(find_model(folder), network)
        if member is not None:
            require_choice("member", str(member), map(str, range(len(model.members))))
            model = Model([model.members[int(member)]], model.vocabulary, digest=f"{model.digest}:{member}")
        for each in model.members:
            each.to(place)
        return cls(model, None if dictionary is None else Path(dictionary), language_code(language))

    def align(
        self,
        audio: AudioLike,
        text: str | Sequence[Interval],
        *,
        sample_rate: int | None = None,
        transcript: str = "words",
        decoder: str = "mbe",
        channel: int | None = None,
        tolerance: float = 0.0,
    ) -> ShownAlignment:
        """Aligns a file, or an array with its `sample_rate`. Raises InputError if it cannot.

        Args:
            text: the transcript, or anchors: intervals that hold it and whose times are kept.
            transcript: whether `text` holds `words` or `phones`, in which `sil` is a pause that must be there.
            decoder: `mbe` for the boundaries of least expected error, `viterbi` for those of the best path.
            channel: to use alone, counted from 0. By default all are mixed.
            tolerance: the seconds by which an anchor may move.
        """
        require_choice("decoder", decoder, DECODERS)
        require_at_least(0.0, tolerance=tolerance)
        plan = self._start(audio, sample_rate, transcript, channel)
        if isinstance(text, str):
            self._planner.plain(plan, text)
        else:
            try:
                check_order(text)
            except ValueError as error:
                raise InputError(f"the anchors: {error}") from error
            self._planner.anchored(plan, text, tolerance)
        (result,) = solve(self._model, [plan], decoder)
        if not isinstance(result, Alignment):
            raise result
        return ShownAlignment.of(result, audio, sample_rate, channel)

    def phone_lattice(
        self, audio: AudioLike, text: str, *, sample_rate: int | None = None, transcript: str = "words"
    ) -> PhoneLattice:
        """The rival placements of each phone with their posteriors, under the model's first member."""
        plan = self._start(audio, sample_rate, transcript, None)
        (piece,) = replace(self._planner, longest=LATTICE_SECONDS).plain(plan, text).pieces
        if piece.graph is None:
            raise InputError(f"{plan.name}: a phone lattice can span up to {LATTICE_SECONDS} s; cut it into parts")
        (settled,) = self._model.hear([piece.samples]).settle(self._model.lead, [piece.graph])
        if settled is None:
            raise InputError(f"{plan.name}: {NO_PATH}")
        return build_phone_lattice(self._model.lead, plan.audio, settled)

    def _start(self, audio: AudioLike, sample_rate: int | None, transcript: str, channel: int | None) -> Plan:
        require_choice("transcript", transcript, TRANSCRIPTS)
        require_at_least(0, channel=channel or 0)
        rate, name = self._model.lead.front_end.sample_rate, "the array"
        if isinstance(audio, str | os.PathLike):
            sound, name = read_audio(Path(audio), rate, channel), str(audio)
        elif sample_rate is None:
            raise UsageError("an array of samples needs sample_rate=")
        else:
            sound = prepare_audio(audio, sample_rate, rate, name, channel)
        return Plan(name, "the transcript", sound, transcript == "phones")
