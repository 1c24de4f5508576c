"""Realigns a TextGrid that a user has corrected: the boundaries that were moved stay, and the others adjust.

A boundary counts as moved if it is not where the model puts it. The result lists those in a point tier, so that
the next round of corrections can tell them from their neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from segmenter.alignment.following import LONGEST_WHOLE, WINDOW
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.plans import LABEL_SLACK, Piece, Plan, Planner
from segmenter.alignment.timeline import Step
from segmenter.corpus.records import SILENCE, Alignment, Flag, Interval, Tier, fill_gaps, join_silences
from segmenter.corpus.segmentations import Segmentation
from segmenter.errors import InputError
from segmenter.text.lexicon import Pronunciation
from segmenter.text.words import Word

LOCKED = "locked"  # the point tier
SAME = 2e-4  # seconds; a boundary that is nearer than this has not been moved
POINT_REACH = 0.005  # a point that a user added locks a boundary this near


def realigned(
    planner: Planner, plan: Plan, fresh: Alignment, edited: Segmentation, solve: Callable[[Plan], Alignment]
) -> tuple[Alignment, tuple[Tier, ...]]:
    """Takes the plan and the result of aligning the file as usual. Also returns the user's tiers, with the locks."""
    if any(phone.end > fresh.duration + LABEL_SLACK for phone in edited.phones if phone.label != SILENCE):
        raise InputError(f"{plan.source}: its phones go on after the audio ends, at {fresh.duration:g} s")
    phones = join_silences(fill_gaps(edited.phones, fresh.duration - SAME))
    labels, times = [phone.label for phone in phones], np.array([phone.start for phone in phones[1:]])
    spans = _word_spans(labels, times, fresh, edited.words)
    chain = _Chain(planner, plan, labels, times, spans, edited.words)
    known = _times(fresh)
    points = next((tier for tier in edited.tiers if tier.points and tier.name == LOCKED), Tier(LOCKED, (), True))
    locked = _near(times, [point.start for point in points.entries], POINT_REACH)
    if locked.any():
        known += _times(solve(chain.plan(locked)))
    moved = ~_near(times, known, SAME)
    for word, (first, stop) in zip(edited.words, spans, strict=True):  # moved in the words tier alone
        for place, time in ((first - 1, word.start), (stop - 1, word.end)):
            if 0 <= place < len(times) and not moved[place] and abs(times[place] - time) > SAME:
                times[place], moved[place] = time, True
    locked |= moved
    result = solve(chain.plan(locked))
    if moved.mean() > 0.8 and len(moved) > 10:
        flag = Flag("nearly every boundary is locked; were these made with another model or text?", 0, fresh.duration)
        result = replace(result, flags=(flag, *result.flags))
    tier = Tier(LOCKED, tuple(Interval("", time, time) for time in sorted(set(times[locked].tolist()))), True)
    return result, (*(each for each in edited.tiers if each is not points), tier)


def chain_plan(planner: Planner, plan: Plan, phones: Sequence[Interval]) -> Plan:
    """For placing exactly these phones and pauses again."""
    times = np.array([phone.start for phone in phones[1:]])
    return _Chain(planner, plan, [phone.label for phone in phones], times, [], []).plan(np.zeros(len(times), bool))


@dataclass
class _Chain:
    planner: Planner
    original: Plan
    labels: list[str]
    times: np.ndarray
    spans: list[tuple[int, int]]  # of each word's phones, as first and stop
    words: Sequence[Interval]

    def plan(self, locked: np.ndarray) -> Plan:
        units = list(map(self.planner.pronouncer.unit, self.labels))
        self.planner.require_known(units, self.original.source)
        owners, words = [NO_WORD] * len(units), []
        for number, (word, (first, stop)) in enumerate(zip(self.words, self.spans, strict=True)):
            owners[first:stop] = [number] * (stop - first)
            words.append(Word(word.label, (((Pronunciation(tuple(units[first:stop])),),),)))
        if [(w.label, w.phones) for w in words] == [(w.label, w.phones) for w in self.original.words]:
            words = self.original.words  # with their syllables
        plan = replace(self.original, words=words, parts=[], flags=[], phones_only=False)
        edges = np.r_[0, self.times, plan.audio.duration]
        for first, stop, start, end in self._pieces(edges):
            graph = PhoneGraph.chain(units[first:stop])
            graph.words, samples = owners[first:stop], self.planner.cut(plan, start, end)
            graph.windows = self._windows(
                graph, edges[first + 1 : stop] - start, locked[first : stop - 1], len(samples)
            )
            pinned = partial(self._pinned, first, locked)
            plan.parts.append(Piece(start, end - start, samples, graph, range(0), pinned))
        return plan

    def _pieces(self, edges: np.ndarray) -> Iterator[tuple[int, int, float, float]]:
        """Phones and seconds. A long recording is cut inside its longest pauses, on a grid that edits leave alone."""
        first, start = 0, 0.0
        while edges[-1] - start > LONGEST_WHOLE:
            places = range(edges.searchsorted(start + WINDOW / 2) - 1, edges.searchsorted(start + WINDOW))
            place = max(places, key=lambda n: (self.labels[n] == SILENCE, edges[n + 1] - edges[n]))
            end = round(float(np.clip(edges[place : place + 2].mean(), start + WINDOW / 2, start + WINDOW)), 2)
            inside = self.labels[place] == SILENCE and edges[place] + 0.05 < end < edges[place + 1] - 0.05
            end = end if inside else float(edges[place + 1])
            if end >= edges[-1]:
                break
            yield first, place + 1, start, end
            first, start = place + (not inside), end
        yield first, len(self.labels), start, float(edges[-1])

    def _windows(
        self, graph: PhoneGraph, times: np.ndarray, locked: np.ndarray, samples: int
    ) -> list[tuple[float, float]]:
        """Locks that leave too few frames between them are loosened for the search, and pinned again after it."""
        front_end, topology = self.planner.grids[0]
        least = np.cumsum([topology.least_frames(phone) for phone in graph.phones])
        spare = max(front_end.count_frames(samples) - least[-1], 0)
        slack = (np.rint(front_end.to_frames(times)) - least[:-1]).clip(0, spare)
        early = np.minimum.accumulate(np.where(locked, slack, np.inf)[::-1])[::-1]
        late = np.maximum.accumulate(np.where(locked, slack, 0))
        starts, stops = np.where(locked, early + least[:-1], 0), np.where(locked, late + least[:-1], np.inf)
        seconds = front_end.to_seconds(np.stack([np.r_[0, starts], np.r_[stops, math.inf]], axis=1))
        return [(start, stop) for start, stop in seconds.tolist()]

    def _pinned(self, first: int, locked: np.ndarray, steps: list[Step]) -> list[Step]:
        for place, step in enumerate(steps, first):
            step.phone = self.labels[place]
            if place > first and locked[place - 1]:
                step.pin(float(self.times[place - 1]))
        return steps


def _word_spans(
    labels: list[str], times: np.ndarray, fresh: Alignment, words: Sequence[Interval]
) -> list[tuple[int, int]]:
    """Where the labels are unchanged, a word has the phones that the model gave it, however far it was moved."""
    if [each.left or SILENCE for each in fresh.boundaries] == labels[:-1] and len(fresh.words) == len(words):
        times, words = np.array(_times(fresh)), fresh.words
    edges, spans, reached = np.r_[0, times, fresh.duration], [], 0
    for word in words:
        first, stop = (int(np.abs(edges - time).argmin()) for time in (word.start, word.end))
        first = max(first, reached)
        reached = min(max(stop, first + 1), len(labels))
        spans.append((min(first, reached), reached))
    return spans


def _times(alignment: Alignment) -> list[float]:
    return [boundary.time for boundary in alignment.boundaries]


def _near(times: np.ndarray, others: Sequence[float], reach: float) -> np.ndarray:
    ordered = np.sort(others)
    return ordered.searchsorted(times + reach) > ordered.searchsorted(times - reach)
