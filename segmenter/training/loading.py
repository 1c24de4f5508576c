"""Reads a corpus for training, and accounts for every file in it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from segmenter.alignment.aligner import require_room, transcript_graph
from segmenter.alignment.graphs import PhoneGraph
from segmenter.corpus.audio import Audio, read_audio
from segmenter.corpus.layouts import Entry, scan_corpus
from segmenter.corpus.records import SILENCE, Interval, Utterance, fill_gaps, join_silences
from segmenter.corpus.report import Row
from segmenter.errors import InputError, UsageError, require_choice
from segmenter.progress import progress_bar
from segmenter.text.lexicon import Lexicon, labelled_pronunciations, load_dictionary
from segmenter.text.words import Pronouncer
from segmenter.training.data import Example, TrainingSet
from segmenter.training.recipes import MemberRecipe

log = logging.getLogger(__name__)

MAX_SECONDS = 120  # forward-backward keeps a table of frames times states
LABEL_SLACK = 0.02  # seconds by which the labels' end may differ from the audio's


class Loaded(NamedTuple):
    data: TrainingSet
    lexicon: Lexicon  # the words whose phones all occur in `data`
    rows: list[Row]


def load_corpus(
    corpus: Path, output: Path, members: Sequence[MemberRecipe], transcript: str, dictionary: Path | None, labels: bool
) -> Loaded:
    rates = {member.features.sample_rate for member in members}
    if len(rates) > 1:
        raise UsageError(f"all members must have one sample rate, not {sorted(rates)}")
    entries, rows = scan_corpus(corpus, (output, dictionary))
    given, readable = load_dictionary(dictionary), _read_all(entries, min(rates), transcript, rows)
    labelled = labelled_pronunciations(utterance for utterance, _ in readable.values())
    pronouncer, examples, looked_up = Pronouncer(labelled, given), [], False
    for name, (utterance, audio) in readable.items():
        try:
            if audio.duration > MAX_SECONDS:
                raise InputError(f"{utterance.audio}: training takes up to {MAX_SECONDS} s a file; cut it into parts")
            if utterance.phones and (labels or not (utterance.text and dictionary)):
                graph, times = _labelled_chain(utterance, audio.duration)
            else:
                graph, times = transcript_graph(utterance.text, transcript, pronouncer, str(utterance.source))[0], None
                looked_up = transcript == "words"
            for member in members:
                topology = member._topology(graph.phones)
                require_room(member.features, topology, graph, len(audio.samples), str(utterance.audio))
        except InputError as error:
            rows.append(Row(name, "failed", str(error)))
        else:
            examples.append(Example(name, utterance.speaker, *audio, graph, times if labels else None))
            rows.append(Row(name, "ok"))
    spelt = {word.lower() for word in given.lexicon}
    lexicon = {word: variants for word, variants in labelled.items() if word not in spelt} | given.lexicon
    phones = _phone_set(examples, given.lexicon if looked_up else {})
    for phone in {str(phone) for member in members for phone in member.phone_states} if examples else ():
        require_choice("phone_states", phone, phones)
    usable = {word: tuple(v for v in variants if phones.issuperset(v.phones)) for word, variants in lexicon.items()}
    return Loaded(TrainingSet(examples, tuple(sorted(phones))), {word: v for word, v in usable.items() if v}, rows)


def _read_all(entries: list[Entry], rate: int, transcript: str, rows: list[Row]) -> dict[str, tuple[Utterance, Audio]]:
    """Adds a row to `rows` for each entry that cannot be read."""

    def read(entry: Entry) -> tuple[Utterance, Audio] | InputError:
        try:
            return entry.read(transcript), read_audio(entry.audio, rate)
        except InputError as error:
            return error

    readable = {}
    with progress_bar("reading", len(entries)) as advance, ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for entry, result in zip(entries, pool.map(read, entries), strict=True):
            if isinstance(result, InputError):
                rows.append(Row(entry.name, "failed", str(result)))
            else:
                readable[entry.name] = result
            advance(1)
    return readable


def _phone_set(examples: list[Example], dictionary: Lexicon) -> set[str]:
    """A phone that only the dictionary has gets an untrained model, so that its words can still be aligned."""
    heard = {SILENCE, *(phone for example in examples for phone in example.graph.phones)}
    unheard = {phone for variants in dictionary.values() for variant in variants for phone in variant.phones} - heard
    if unheard and examples:
        log.warning(
            "the corpus has no example of these phones, so they will align poorly: %s", " ".join(sorted(unheard))
        )
    return heard | unheard


def _labelled_chain(utterance: Utterance, duration: float) -> tuple[PhoneGraph, np.ndarray]:
    phones: Sequence[Interval] = utterance.phones
    spoken = max((phone.end for phone in phones if phone.label != SILENCE), default=0.0)
    if spoken > duration + LABEL_SLACK:
        raise InputError(
            f"{utterance.audio}: its phones are labelled up to {spoken:g} s, but it ends at {duration:g} s"
        )
    if phones[-1].end < duration - LABEL_SLACK:
        phones = join_silences(fill_gaps(phones, duration))
    return PhoneGraph.chain([phone.label for phone in phones]), np.array([phone.start for phone in phones[1:]], float)
