"""Tao and Hain's method: boundaries that are already known confine the search, as windows on the lattice's states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.topology import Topology
from segmenter.alignment.graphs import NO_WORD, PAUSE_WEIGHT, PhoneGraph
from segmenter.alignment.timeline import Step, quoted
from segmenter.corpus.records import SILENCE, Flag
from segmenter.text.words import Word

UTTERANCE_SECONDS = 1.0  # an interval of several words, and longer than this, may begin and end with a pause
LEAST_EDGE_PAUSE = 0.08  # seconds; a shorter one is the closure of a stop, and the given time stands

Grid = tuple[FrontEnd, Topology]  # what decides how short an interval can be


class Stretch(NamedTuple):
    """An anchored interval, and the numbers of its words. A pause has none."""

    start: float
    end: float
    numbers: range


@dataclass
class Anchored:
    """One graph for stretches that follow each other without a gap. Its windows count from the first one's start.

    A stretch too short for its phones is left out of the graph, and its neighbours may take its frames.
    """

    stretches: Sequence[Stretch]
    words: Sequence[Word]
    tolerance: float
    pauses: bool  # whether they may come between words
    graph: PhoneGraph = field(default_factory=PhoneGraph)
    owners: list[int] = field(default_factory=list)  # the stretch of each node
    cramped: set[int] = field(default_factory=set)

    def build(self, grids: Sequence[Grid], samples: int) -> Anchored:
        for grid in grids:
            self.cramped.update(self._cramped(*grid, samples))
        origin, graph = self.stretches[0].start, self.graph
        kept = [number for number in range(len(self.stretches)) if number not in self.cramped]
        ends: list[int | None] = [None]
        windows: list[tuple[float, float]] = []
        for before, number, after in zip([None, *kept], kept, [*kept[1:], None], strict=False):
            ends = self._append(self.stretches[number], ends)
            opens = 0.0 if before is None else self.stretches[before].end - origin - self.tolerance
            closes = math.inf if after is None else self.stretches[after].start - origin + self.tolerance
            windows += [(opens, closes)] * (len(graph.phones) - len(windows))
            self.owners += [number] * (len(graph.phones) - len(self.owners))
        graph.final, graph.windows = {end: 0.0 for end in ends if end is not None}, windows
        return self

    def pinned(self, steps: list[Step]) -> list[Step]:
        """With each stretch starting at its own time, and the phones of a cramped one spread evenly over it."""
        found = {number: list(own) for number, own in groupby(steps, lambda step: self.owners[step.node])}
        result = []
        for number, (start, end, numbers) in enumerate(self.stretches):
            own = found.get(number)
            if not own:
                phones = [(phone, n) for n in numbers for phone in self.words[n].phones] or [(SILENCE, NO_WORD)]
                own = [Step(*each, start + (end - start) * n / len(phones)) for n, each in enumerate(phones)]
            if len(own) > 1 and own[0].word == NO_WORD and own[1].start < own[0].start + LEAST_EDGE_PAUSE:
                own[1].start = own.pop(0).start
            if len(own) > 1 and own[-1].word == NO_WORD and own[-1].start > end - LEAST_EDGE_PAUSE:
                own.pop()
            own[0].pin(start, self.tolerance if number else 0.0)
            result += own
        return result

    def flags(self) -> Iterator[Flag]:
        for start, end, numbers in (self.stretches[number] for number in sorted(self.cramped)):
            if sum(len(self.words[number].phones) for number in numbers) > 1:
                text = quoted([self.words[number].label for number in numbers])
                yield Flag(f"too short for the phones of {text}, which are spread evenly", start, end)

    def _append(self, stretch: Stretch, ends: list[int | None]) -> list[int | None]:
        graph, numbers = self.graph, stretch.numbers
        if not numbers:
            return [graph.append([SILENCE], NO_WORD, ends, 0.0)]
        loose = len(numbers) > 1 and stretch.end - stretch.start > UTTERANCE_SECONDS
        for number in numbers:
            if loose if number == numbers[0] else self.pauses:
                ends = [*ends, graph.append([SILENCE], NO_WORD, ends, PAUSE_WEIGHT)]
            ends = graph.append_word(self.words[number], number, ends)
        return [*ends, graph.append([SILENCE], NO_WORD, ends, PAUSE_WEIGHT)] if loose else ends

    def _cramped(self, front_end: FrontEnd, topology: Topology, samples: int) -> Iterator[int]:
        origin, frames, reached = self.stretches[0].start, front_end.count_frames(samples), 0
        for number, (start, end, numbers) in enumerate(self.stretches):
            first = max(reached, round(front_end.to_frames(start - origin - self.tolerance)))
            stop = min(round(front_end.to_frames(end - origin + self.tolerance)), frames)
            needed = least_word_frames(topology, [self.words[n] for n in numbers]) or topology.least_frames(SILENCE)
            if first + needed > stop:
                yield number
            else:
                reached = first + needed


def least_word_frames(topology: Topology, words: Sequence[Word]) -> int:
    least = topology.least_frames
    return sum(
        min(
            sum(min(sum(map(least, each.phones)) for each in variants) for variants in reading)
            for reading in word.readings
        )
        for word in words
    )
