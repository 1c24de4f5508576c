"""Reads a corpus for training, and accounts for every file in it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from segmenter.acoustic.topology import Topology
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.jobs import Reader, report_row
from segmenter.alignment.model import Model
from segmenter.alignment.plans import LABEL_SLACK, Planner, require_room
from segmenter.alignment.trellis import least_frames
from segmenter.corpus.audio import read_audio
from segmenter.corpus.entries import Entry
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import NOISE, SILENCE, Interval, Utterance, fill_gaps, join_silences
from segmenter.corpus.report import Row, prepare_output
from segmenter.errors import InputError, UsageError, require_choice
from segmenter.progress import progress_bar
from segmenter.text import pinyin
from segmenter.text.lexicon import Dictionary, labelled_pronunciations, load_dictionary
from segmenter.text.matching import in_phone_set
from segmenter.text.vocabulary import MANDARIN, Vocabulary
from segmenter.training.data import Example, TrainingSet, new_example
from segmenter.training.pieces import pieces
from segmenter.training.recipes import MemberRecipe
from segmenter.training.shelf import Shelf
from segmenter.training.vocabularies import choose_vocabulary

log = logging.getLogger(__name__)

MAX_SECONDS = 120  # forward-backward keeps a table of frames times states
SAMPLED_TEXTS = 200


class Loaded(NamedTuple):
    data: TrainingSet
    vocabulary: Vocabulary
    dictionary: Dictionary
    rows: list[Row]


def load_corpus(
    corpus: Path,
    output: Path | None,
    members: Sequence[MemberRecipe] | Model,
    reader: Reader,
    dictionary: Path | None = None,
    labels: bool = True,
) -> Loaded:
    """`members` are the recipes of a new model, or the model to adapt. `output` holds the cache."""
    start = members if isinstance(members, Model) else None
    recipes = [] if isinstance(members, Model) else members
    entries, rows = scan_corpus(corpus, (output, dictionary), reader.language)
    reader.require_anchors(entries)
    known = start.lead.topology.sizes if start else None
    given = load_dictionary(dictionary, known, reader.language)
    wanted = Wanted(labels, bool(dictionary or start or reader.language), reader)
    if start:
        vocabulary, grids = start.vocabulary, [(member.front_end, member.topology) for member in start.members]
    else:
        vocabulary = _survey(entries, wanted, given)
        grids = [(member.features, _any_phones(member, vocabulary.language)) for member in recipes]
    if len(rates := {front_end.sample_rate for front_end, _ in grids}) > 1:
        raise UsageError(f"all members must have one sample rate, not {sorted(rates)}")
    if output:
        prepare_output(output)
    pronouncer = vocabulary.pronouncer(given, known)
    loader = Loader(wanted, Planner(pronouncer, grids, start is not None, MAX_SECONDS), Shelf(output))
    examples = []
    with progress_bar("reading", len(entries)) as advance, ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for row, own in pool.map(loader.load, entries):
            rows.append(row)
            examples += own
            advance(1)
    phones = {*known} if known else _phone_set(loader, vocabulary, given)
    for phone in {str(phone) for member in recipes for phone in member.phone_states} if examples else ():
        require_choice("phone_states", phone, phones)
    return Loaded(TrainingSet(examples, tuple(sorted(phones)), vocabulary.language), vocabulary, given, rows)


class Wanted(NamedTuple):
    labels: bool
    pronounceable: bool  # whether words can be turned into phones without the labels
    reader: Reader

    def uses_phones(self, utterance: Utterance) -> bool:
        """Whether its labelled phones are its transcript."""
        return bool(utterance.phones) and (
            self.labels or not (utterance.anchors or (utterance.text and self.pronounceable))
        )


@dataclass
class Loader:
    wanted: Wanted
    planner: Planner
    shelf: Shelf
    heard: set[str] = field(default_factory=set)
    looked_up: bool = False

    def load(self, entry: Entry) -> tuple[Row, list[Example]]:
        try:
            utterance = self.wanted.reader.utterance(entry)
            if self.wanted.uses_phones(utterance):
                return Row(entry.name, "ok"), self._labelled(entry.name, utterance)
            return self._unlabelled(entry.name, utterance)
        except InputError as error:
            return Row(entry.name, "failed", str(error)), []

    def _labelled(self, name: str, utterance: Utterance) -> list[Example]:
        front_end, topology = self.planner.grids[0]
        audio = read_audio(utterance.audio, front_end.sample_rate, self.wanted.reader.channel)
        phones = _reaching_the_end(utterance, audio.duration)
        phones = in_phone_set(phones, topology.sizes) if self.planner.closed else phones
        graph = PhoneGraph.chain([self.planner.pronouncer.unit(phone.label) for phone in phones])
        self.planner.require_known(graph.phones, str(utterance.audio))
        for grid in self.planner.grids:
            require_room(grid[0], least_frames(*grid, graph), len(audio.samples), str(utterance.audio))
        times = np.array([phone.start for phone in phones[1:]], float)
        whole = new_example(self.shelf, name, utterance.speaker, audio.samples, audio.duration, graph, times)
        parts = (
            [whole] if audio.duration <= MAX_SECONDS else pieces(whole, front_end.sample_rate, np.random.default_rng(0))
        )
        self.heard.update(graph.phones)
        roomy = (
            e
            for e in parts
            if all(least_frames(*g, e.graph) <= g[0].count_frames(len(e.sound)) for g in self.planner.grids)
        )
        return [example if self.wanted.labels else replace(example, times=None) for example in roomy]

    def _unlabelled(self, name: str, utterance: Utterance) -> tuple[Row, list[Example]]:
        plans, examples = self.wanted.reader.plans(utterance, self.planner), []
        found = [(speaker, piece) for speaker, plan in plans.items() for piece in plan.pieces]
        if not all(piece.graph for _, piece in found):
            raise InputError(
                f"{utterance.audio}: training takes up to {MAX_SECONDS} s at a stretch; give it a TextGrid of "
                "utterances, or align it first and train on the result"
            )
        for speaker, (start, duration, samples, graph, *_) in found:
            assert graph
            label = name if len(found) == 1 else f"{name}@{speaker}@{start:.3f}"
            if self.wanted.reader.transcript == "phones":
                graph.words = [NO_WORD] * len(graph.words)
            examples.append(new_example(self.shelf, label, speaker, samples, duration, graph, None))
            self.heard.update(graph.phones)
        self.looked_up = self.wanted.reader.transcript == "words"
        return report_row(name, plans.values(), [flag for plan in plans.values() for flag in plan.flags]), examples


def _survey(entries: list[Entry], wanted: Wanted, given: Dictionary) -> Vocabulary:
    """A first pass over the text alone."""
    phones: set[str] = set()
    texts: list[str] = []

    def utterances() -> Iterator[Utterance]:
        for entry in entries:
            with suppress(InputError):  # reported when it is loaded
                utterance = wanted.reader.utterance(entry)
                if wanted.uses_phones(utterance):
                    phones.update(phone.label for phone in utterance.phones)
                elif wanted.reader.transcript == "words" and len(texts) < SAMPLED_TEXTS:
                    texts.append(utterance.text)
                yield utterance

    labelled = labelled_pronunciations(utterances())
    return choose_vocabulary(wanted.reader.language, given, labelled, phones, texts)


def _any_phones(member: MemberRecipe, language: str | None) -> Topology:
    """For lengths, before the phone set is known. A phone that it does not list has the default number of states."""
    topology = member._topology([SILENCE, *map(str, member.phone_states), *pinyin.FINALS], language)
    return replace(topology, default_size=member.states)


def _phone_set(loader: Loader, vocabulary: Vocabulary, given: Dictionary) -> set[str]:
    """A phone that only the dictionary has gets an untrained model, so that its words can still be aligned."""
    heard = {SILENCE, *loader.heard}
    lexicons = [given.lexicon] * loader.looked_up + [vocabulary.lexicon] * bool(vocabulary.speller)
    needed = {
        phone for lexicon in lexicons for variants in lexicon.values() for each in variants for phone in each.phones
    }
    needed |= set(pinyin.IPA) if vocabulary.language == MANDARIN else set()
    if (unheard := needed - heard - {NOISE}) and loader.heard:
        log.warning(
            "the corpus has no example of these phones, so they will align poorly: %s", " ".join(sorted(unheard))
        )
    return heard | needed


def _reaching_the_end(utterance: Utterance, duration: float) -> Sequence[Interval]:
    phones = utterance.phones
    spoken = max((phone.end for phone in phones if phone.label != SILENCE), default=0.0)
    if spoken > duration + LABEL_SLACK:
        raise InputError(
            f"{utterance.audio}: its phones are labelled up to {spoken:g} s, but it ends at {duration:g} s"
        )
    return join_silences(fill_gaps(phones, duration)) if phones[-1].end < duration - LABEL_SLACK else phones
