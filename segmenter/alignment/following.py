"""Aligns a recording of any length with one plain transcript, in time linear in its length.

A window of audio is aligned with more text than it can hold, and may end anywhere in it. What precedes the last run
of well-fitting words, a foothold, is final, and the next window starts there. Where a window has no foothold, short
probes look for the next: in more of the text, in case a passage was skipped, and ever further on in the audio, in
case the speech has no text. The stretch that was passed over is aligned once a foothold has closed it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segmenter.alignment.decoders import NO_PATH, Settled
from segmenter.alignment.graphs import NO_WORD
from segmenter.alignment.lenient import UNTRANSCRIBED, lenient_graph
from segmenter.alignment.model import Heard, Model
from segmenter.alignment.suspects import LEAST_SECONDS, PHONE_RATES, is_suspect, settle_leniently
from segmenter.alignment.timeline import Step, steps_of
from segmenter.corpus.records import SILENCE
from segmenter.text.words import Word

WINDOW, PROBE, GUARD = 30.0, 10.0, 1.5  # seconds; nothing within GUARD of a window's open end is trusted
LONGEST_WHOLE = 60.0  # seconds that are aligned in one trellis
WIDEST = 32  # windows' worth of text that are searched
WIDEST_WHOLE = 6  # and that one trellis holds
FOOTHOLD_PHONES, FOOTHOLD_MISFIT = 16, 0.3
WORD_MISFIT = 0.7  # a word with more breaks a run of well-fitting ones


class Place(NamedTuple):
    sample: int
    word: int  # the first that is still to come


@dataclass
class Follower:
    model: Model
    samples: Tensor
    words: Sequence[Word]
    decoder: str
    offset: float = 0.0  # seconds before `samples`
    pauses: bool = True

    def __post_init__(self) -> None:
        self.rate = self.model.lead.front_end.sample_rate
        self.phones_before = np.cumsum([0, *(len(word.phones) for word in self.words)])

    def follow(self, numbers: range) -> Iterator[Step]:
        here, end = Place(0, numbers.start), Place(len(self.samples), numbers.stop)
        while end.sample - here.sample > WINDOW * self.rate and here.word < end.word:
            heard = self._hear(here.sample, here.sample + round(WINDOW * self.rate))
            settled = self._settle(heard, self._ahead(here.word, end.word, 1), open_end=True)
            if footholds := _footholds(settled, FOOTHOLD_PHONES):
                cut = _best_cut(settled, footholds[-1])
                yield from self._steps(heard, settled, here.sample)[: cut + (settled.phones[cut] == SILENCE)]
                here = self._place_of(settled, cut, here.sample)
            elif reached := self._search(here, end):
                yield from self._close(here, reached)
                here = reached
            else:
                break
        yield from self._close(here, end)

    def _search(self, here: Place, end: Place) -> Place | None:
        """After the first probe the widths are 1, 2, 1, 4, 1, 2 and so on, which keeps their mean small."""
        size = round(PROBE * self.rate)
        for probe, start in enumerate(range(here.sample + size, end.sample - size, 2 * size)):
            heard = self._hear(start, start + size)
            for width in (min(probe & -probe, WIDEST),) if probe else (4, WIDEST):
                numbers = self._ahead(here.word, end.word, width)
                settled = settle_leniently(self.model.lead, heard, self.words, numbers, True, self.pauses)
                if settled and (footholds := _footholds(settled, FOOTHOLD_PHONES + 3 * math.log2(width))):
                    return self._place_of(settled, footholds[0][0], start)
                if numbers.stop == end.word:
                    break
        return None

    def _close(self, here: Place, end: Place) -> Iterator[Step]:
        """A stretch whose two ends are known. If it is long and has a fitting amount of text, that text is trusted."""
        size, seconds = round(WINDOW * self.rate), (end.sample - here.sample) / self.rate
        pace = (self.phones_before[end.word] - self.phones_before[here.word]) / (seconds or 1)
        strict = PHONE_RATES[0] <= pace <= PHONE_RATES[1]
        if seconds > LONGEST_WHOLE and not strict and (middle := self._divide(here, end)) is not None:
            places = here, Place(here.sample + size, middle), Place(end.sample - size, middle), end
            yield from (step for pair in pairwise(places) for step in self._close(*pair))
            return
        while end.sample - here.sample > LONGEST_WHOLE * self.rate:
            heard = self._hear(here.sample, here.sample + size)
            numbers = self._ahead(here.word, end.word, 1)
            settled = self._settle(heard, numbers, open_end=True, strict=strict and bool(numbers))
            starts, steps = np.r_[0, settled.times], self._steps(heard, settled, here.sample)
            cuts = [n for n in _word_edges(settled, range(len(starts))) if WINDOW / 2 < starts[n] < WINDOW - GUARD]
            kept, taken = (steps[: cuts[-1]], round(starts[cuts[-1]] * self.rate)) if cuts else (steps, size)
            yield from kept
            here = Place(here.sample + taken, max([here.word, *(step.word + 1 for step in kept)]))
        if end.sample - here.sample > LEAST_SECONDS * self.rate:
            heard = self._hear(here.sample, end.sample)
            yield from self._steps(heard, self._settle(heard, self._outer_words(here, end)), here.sample)

    def _divide(self, here: Place, end: Place) -> int | None:
        """If the two ends of a long stretch account for its text, the first word that belongs to the second."""
        if here.word == end.word:
            return None
        size, numbers = round(WINDOW * self.rate), self._outer_words(here, end)
        ends = self.samples[here.sample : here.sample + size], self.samples[end.sample - size : end.sample]
        settled = self._settle(self.model.hear([torch.cat(ends)]), numbers)
        enough = len(set(settled.words)) > min(0.8 * len(numbers), 50)
        if not enough or settled.misfit(settled.spoken) >= FOOTHOLD_MISFIT:
            return None
        return max([here.word, *(1 + word for word in settled.words[: 1 + np.searchsorted(settled.times, WINDOW)])])

    def _outer_words(self, here: Place, end: Place) -> list[int]:
        first = self._ahead(here.word, end.word, WIDEST_WHOLE / 2)
        return [*first, *range(max(first.stop, end.word - len(first)), end.word)]

    def _hear(self, start: int, stop: int) -> Heard:
        return self.model.hear([self.samples[start:stop]])

    def _ahead(self, first: int, stop: int, windows: float) -> range:
        enough = self.phones_before[first] + windows * WINDOW * PHONE_RATES[1]
        return range(first, min(int(self.phones_before.searchsorted(enough)), stop))

    def _settle(self, heard: Heard, numbers: Sequence[int], open_end: bool = False, strict: bool = False) -> Settled:
        """Mostly the text is right, which a quick search of a plain graph can show."""
        lead, settled = self.model.lead, None
        if strict or (open_end and numbers):
            (settled,) = heard.settle(
                lead, [lenient_graph(self.words, numbers, math.inf, True, self.pauses)], not strict
            )
        if settled is None or (not strict and is_suspect(settled, WINDOW - GUARD)):
            settled = settle_leniently(lead, heard, self.words, numbers, open_end, self.pauses)
        if settled is None:
            raise RuntimeError(NO_PATH)
        return settled

    def _steps(self, heard: Heard, settled: Settled, start: int) -> list[Step]:
        (decoded,) = self.model.place(heard, [settled], self.decoder)
        assert decoded
        return steps_of(self.model, decoded, self.offset + start / self.rate, len(heard.waveforms[0]) / self.rate)

    def _place_of(self, settled: Settled, cut: int, start: int) -> Place:
        """Before phone `cut`, or a little way into it if it is a pause."""
        time = settled.times[cut - 1] + (settled.phones[cut] == SILENCE) * min(settled.lengths[cut] / 2, 0.5)
        return Place(start + round(time * self.rate), 1 + max(settled.words[:cut]))


def _footholds(settled: Settled, least_phones: float) -> list[list[int]]:
    """For each run of words that follow the text and fit well, the phones inside it before which a cut may fall."""
    runs: list[list[int]] = [[]]
    expected = NO_WORD
    trusted = range(int(np.searchsorted(settled.times, settled.lengths.sum() - GUARD)))
    for number, group in groupby(trusted, settled.words.__getitem__):
        own = list(group)
        if number == NO_WORD:
            good = all(settled.phones[n] != UNTRANSCRIBED for n in own)
        else:
            good = settled.misfit(own) < WORD_MISFIT
            runs += [[]] * (number != expected)
            expected = number + 1
        if good:
            runs[-1] = runs[-1] + own
        else:
            runs.append([])
    found = []
    for run in runs:
        spoken = [n for n in run if settled.words[n] != NO_WORD]
        if len(spoken) >= least_phones and settled.misfit(spoken) < FOOTHOLD_MISFIT:
            found.append(_word_edges(settled, range(spoken[3], spoken[-4])))
    return [cuts for cuts in found if cuts]


def _word_edges(settled: Settled, places: range) -> list[int]:
    return [n for n in places if n and settled.words[n] != settled.words[n - 1]]


def _best_cut(settled: Settled, cuts: list[int]) -> int:
    """The last, unless a pause comes shortly before it."""
    near = [
        n for n in cuts if settled.phones[n] == SILENCE and settled.times[cuts[-1] - 1] - settled.times[n - 1] < 1.5
    ]
    return (near or cuts)[-1]
