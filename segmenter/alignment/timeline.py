"""Puts the phones that were found in a recording, piece by piece, together into its `Alignment`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from segmenter.alignment.graphs import NO_WORD
from segmenter.alignment.lenient import UNTRANSCRIBED
from segmenter.alignment.model import Decoded, Model
from segmenter.alignment.suspects import LONGEST_PHONE, ill_fitting
from segmenter.corpus.records import NOISE, SILENCE, Alignment, Boundary, Flag, Interval
from segmenter.text.words import Word

DECIMALS = 6
LEAST_LENGTH = 1e-4  # seconds; this much is given to a word that was not spoken
QUOTED = 6  # words of a flagged stretch


@dataclass(slots=True)
class Step:
    """One phone, which lasts until the next starts. Its start is confined to between `earliest` and `latest`."""

    phone: str
    word: int
    start: float
    fit: float | None = None
    misfit: float = 0.0
    spread: float = 0.0
    below: float = 0.0  # from the start down to the low end of its 90% interval
    above: float = 0.0
    node: int = 0  # in the graph that it came from
    earliest: float = -math.inf
    latest: float = math.inf

    def pin(self, time: float, tolerance: float = 0.0) -> Step:
        self.earliest, self.latest = time - tolerance, time + tolerance
        if not tolerance:
            self.start, self.spread, self.below, self.above = time, 0.0, 0.0, 0.0
        return self


def steps_of(model: Model, decoded: Decoded, start: float, duration: float) -> list[Step]:
    """For a piece of audio that begins `start` seconds into its recording."""
    settled = decoded.settled
    marks = model.join(settled.phones, decoded.marks, duration)
    low, high = model.calibration.interval(marks)
    figures = np.zeros((4, len(settled.phones)))
    figures[:, 1:] = marks.times, marks.spreads, marks.times - low, high - marks.times
    times, *doubts = figures
    columns = (
        (times + start).round(DECIMALS),
        settled.fits.astype(float).round(3),
        settled.misfits,
        *doubts,
        settled.nodes,
    )
    return list(map(Step, settled.phones, settled.words, *(column.tolist() for column in columns)))


def assemble(
    steps: list[Step], words: Sequence[Word], duration: float, flags: Sequence[Flag] = (), phones_only: bool = False
) -> Alignment:
    """Every word gets an interval. With `phones_only`, `words` are runs of a phone transcript and are not returned."""
    steps, unspoken = _with_every_word(_without_repeats(steps), words, duration, phones_only)
    edges = [0.0, *_confined(steps[1:], duration), duration]
    labels = ["" if s.phone == SILENCE else NOISE if s.phone == UNTRANSCRIBED else s.phone for s in steps]
    places = {
        number: list(own)
        for number, own in groupby(range(len(steps)), lambda place: steps[place].word)
        if number != NO_WORD and not phones_only
    }
    syllables = [each for number, own in places.items() for each in _syllables(words[number], own, labels, edges)]
    phones = list(map(Interval, labels, edges, edges[1:], (step.fit for step in steps)))
    times, doubts = np.array(edges[1:-1]), np.array([(s.spread, -s.below, s.above) for s in steps[1:]]).reshape(-1, 3)
    doubts[:, 1:] = (doubts[:, 1:] + times[:, None]).clip(0, duration)
    return Alignment(
        tuple(_spanning(words[number], phones[own[0] : own[-1] + 1]) for number, own in places.items()),
        tuple(phone for phone in phones if phone.label),
        tuple(map(Boundary, edges[1:-1], labels, labels[1:], *doubts.round(DECIMALS).T.tolist())),
        duration,
        tuple(sorted([*flags, *_flags(steps, edges, words, unspoken)], key=lambda flag: flag.start)),
        tuple(syllables),
    )


def quoted(labels: Sequence[str]) -> str:
    if len(labels) <= QUOTED:
        return f'"{" ".join(labels)}"'
    return f'"{" ".join(labels[: QUOTED // 2])} ... {" ".join(labels[-QUOTED // 2 :])}" ({len(labels)} words)'


def _without_repeats(steps: list[Step]) -> list[Step]:
    """Pieces meet in pauses, and hops over unspoken words pass through several."""
    return [
        step
        for before, step in zip([None, *steps], steps, strict=False)
        if not (before and before.phone == step.phone in (SILENCE, UNTRANSCRIBED) and before.word == step.word)
    ]


def _with_every_word(
    steps: list[Step], words: Sequence[Word], duration: float, phones_only: bool
) -> tuple[list[Step], set[int]]:
    """An unspoken word goes just before the next spoken one, or at the very end."""
    unspoken = {n for n in set(range(len(words))) - {step.word for step in steps} if words[n].phones != [SILENCE]}
    if not unspoken:
        return steps, unspoken
    result: list[Step] = []
    reached = 0
    for step in [*steps, Step(SILENCE, len(words), duration)]:
        missing = [number for number in range(reached, step.word) if number in unspoken]
        added = [(phone, n) for n in missing for phone in (words[n].phones if phones_only else [NOISE])]
        result += [Step(*each, step.start - LEAST_LENGTH * (len(added) - n)) for n, each in enumerate(added)]
        result.append(step)
        reached = max(reached, step.word + 1)
    return _without_repeats(result[:-1]), unspoken


def _confined(steps: list[Step], duration: float) -> list[float]:
    """Their starts within their limits, in order, and no nearer to each other than the least length."""
    starts, earliest, latest = np.array([(s.start, s.earliest, s.latest) for s in steps]).reshape(-1, 3).T
    pins = np.r_[-1, np.flatnonzero(earliest == latest), len(steps)]
    room = np.diff(np.r_[0, earliest[pins[1:-1]], duration]) / np.diff(pins)
    gap = float(np.clip(room.min() / 2, 2 * 10.0**-DECIMALS, LEAST_LENGTH))
    offsets, most = gap * np.arange(1, len(steps) + 1), duration - gap * (len(steps) + 1)
    lowest = np.maximum.accumulate((earliest - offsets).clip(0))
    highest = np.minimum.accumulate(np.minimum(latest - offsets, most)[::-1])[::-1]
    times = np.maximum.accumulate((starts - offsets).clip(lowest, highest)) + offsets
    return np.where((earliest == latest) & (abs(times - earliest) < 1e-9), earliest, times.round(DECIMALS)).tolist()


def _spanning(word: Word, phones: list[Interval]) -> Interval:
    start, end = phones[0].start, phones[-1].end
    total = sum((phone.fit or 0.0) * (phone.end - phone.start) for phone in phones)
    fit = None if phones[0].fit is None else round(total / (end - start), 3)
    return Interval(word.label, start, end, fit, word.span)


def _syllables(word: Word, places: list[int], labels: list[str], edges: list[float]) -> Iterator[Interval]:
    """Also adds the tones to `labels`."""
    spoken = [place for place in places if labels[place] not in ("", NOISE)] if word.syllables else []
    for syllable in word.syllables if spoken else ():
        own, spoken = spoken[: len(syllable.units)], spoken[len(syllable.units) :]
        labels[own[0] : own[-1] + 1] = syllable.labels
        yield Interval(syllable.spelling + syllable.tone, edges[own[0]], edges[own[-1] + 1])


def _flags(steps: list[Step], edges: list[float], words: Sequence[Word], unspoken: set[int]) -> Iterator[Flag]:
    def said(first: int, stop: int) -> str:
        numbers = dict.fromkeys(step.word for step in steps[first:stop] if step.word != NO_WORD)
        spoken = [step.phone for step in steps[first:stop] if step.phone != SILENCE]
        return quoted([words[number].label for number in numbers] or spoken) if spoken else "a pause"

    lengths = np.diff(edges)
    for first, stop in ill_fitting(np.array([step.misfit for step in steps]), lengths):
        yield Flag(f"the audio does not sound like {said(first, stop)}", edges[first], edges[stop])
    for missing, run in groupby(range(len(steps)), lambda place: steps[place].word in unspoken) if unspoken else ():
        if missing:
            places = list(run)
            yield Flag(f"not spoken: {said(places[0], places[-1] + 1)}", edges[places[0]], edges[places[-1] + 1])
    for n, step in enumerate(steps):
        if step.phone == UNTRANSCRIBED:
            yield Flag("sound that is not in the text", edges[n], edges[n + 1])
        elif step.phone == NOISE and step.word != NO_WORD and words[step.word].guessed:
            yield Flag(f"no pronunciation for {said(n, n + 1)}; add it with dictionary=FILE", edges[n], edges[n + 1])
        elif step.phone != SILENCE and lengths[n] > LONGEST_PHONE * (10 if step.phone == NOISE else 1):
            yield Flag(f"one phone of {said(n, n + 1)} lasts {lengths[n]:.1f} s", edges[n], edges[n + 1])
