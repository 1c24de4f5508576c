"""Graphs of the phones that a transcript allows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from segmenter.corpus.records import SILENCE
from segmenter.text.words import Reading, Word

NO_WORD = -1
PAUSE_WEIGHT = -8.0  # log weight of a pause between words; it keeps stop closures from becoming pauses


@dataclass
class PhoneGraph:
    """Nodes are numbered so that every edge leads to a higher one."""

    phones: list[str] = field(default_factory=list)
    words: list[int] = field(default_factory=list)  # the word that each node belongs to
    edges: list[tuple[int, int, float]] = field(default_factory=list)
    initial: dict[int, float] = field(default_factory=dict)
    final: dict[int, float] = field(default_factory=dict)
    windows: list[tuple[float, float]] | None = field(default=None, repr=False)  # the seconds allowed to each node

    @classmethod
    def chain(cls, phones: Sequence[str]) -> PhoneGraph:
        edges = [(node, node + 1, 0.0) for node in range(len(phones) - 1)]
        return cls(list(phones), [NO_WORD] * len(phones), edges, {0: 0.0}, {len(phones) - 1: 0.0})

    @classmethod
    def of_phones(cls, phones: Sequence[str]) -> PhoneGraph:
        """The phones as written, with optional silence at an edge that has none."""
        phones = [phone for before, phone in pairwise(["", *phones]) if not before == phone == SILENCE]
        head, tail = phones[0] != SILENCE, phones[-1] != SILENCE
        graph = cls.chain([SILENCE] * head + phones + [SILENCE] * tail)
        graph.initial[int(head)] = graph.final[len(graph.phones) - 1 - tail] = 0.0
        return graph

    @classmethod
    def of_words(cls, words: Sequence[Word], first: int = 0) -> PhoneGraph:
        """Each word's variants in parallel, with an optional pause before, between and after the words."""
        return cls.in_turn(enumerate(words, first))

    @classmethod
    def in_turn(cls, words: Iterable[tuple[int, Word]], pause_weight: float = PAUSE_WEIGHT) -> PhoneGraph:
        """As `of_words`, for words with any numbers."""
        graph = cls()
        ends: list[int | None] = [None]  # None is the start
        for place, (number, word) in enumerate(words):
            ends = [*ends, graph.append([SILENCE], NO_WORD, ends, pause_weight if place else 0.0)]
            ends = graph.append_word(word, number, ends)
        ends.append(graph.append([SILENCE], NO_WORD, ends, 0.0))
        graph.final = {end: 0.0 for end in ends if end is not None}
        return graph

    def append_word(self, word: Word, number: int, after: list[int | None]) -> list[int | None]:
        """Returns the nodes in which it can end."""
        return [end for reading in word.readings for end in self._read(reading, number, after)]

    def _read(self, reading: Reading, word: int, ends: list[int | None]) -> list[int | None]:
        """A pause inside a reading, as in a long number, belongs to its word."""
        for place, variants in enumerate(reading):
            if place:
                ends = [*ends, self.append([SILENCE], word, ends, PAUSE_WEIGHT)]
            ends = [self.append(each.phones, word, ends, math.log(each.probability)) for each in variants]
        return ends

    def append(self, phones: Sequence[str], word: int, after: Sequence[int | None], weight: float) -> int:
        first = len(self.phones)
        self.phones += phones
        self.words += [word] * len(phones)
        self.edges += [(end, first, weight) for end in after if end is not None]
        self.edges += [(node, node + 1, 0.0) for node in range(first, len(self.phones) - 1)]
        if None in after:
            self.initial[first] = weight
        return len(self.phones) - 1

    def in_context(self) -> tuple[PhoneGraph, list[tuple[str, str]], list[int]]:
        """The same paths, with a copy of each phone for every pair of neighbours it can have, across words too.

        Also returns each copy's neighbours and its node here. Silence has no context, and the edges count as silence.
        """
        lefts, rights = (
            defaultdict(dict, {node: {SILENCE: None} for node in ends}) for ends in (self.initial, self.final)
        )
        for source, target, _ in self.edges:
            lefts[target][self.phones[source]] = rights[source][self.phones[target]] = None
        contexts: list[tuple[str, str]] = []
        origins: list[int] = []
        copies: dict[tuple[int, int, str], list[int]] = defaultdict(list)  # by node, side and neighbour
        for node, phone in enumerate(self.phones):
            for left in lefts[node]:
                for right in rights[node]:
                    if phone != SILENCE or origins[-1:] != [node]:
                        contexts.append((left, right))
                        origins.append(node)
                    for key in ((node, 0, left), (node, 1, right)):
                        copies[key] += [len(origins) - 1] if copies[key][-1:] != [len(origins) - 1] else []
        edges = [
            (a, b, weight)
            for source, target, weight in self.edges
            for a in copies[source, 1, self.phones[target]]
            for b in copies[target, 0, self.phones[source]]
        ]
        initial, final = (
            {copy: weight for node, weight in ends.items() for copy in copies[node, side, SILENCE]}
            for side, ends in enumerate((self.initial, self.final))
        )
        phones, words = [self.phones[node] for node in origins], [self.words[node] for node in origins]
        return PhoneGraph(phones, words, edges, initial, final), contexts, origins
