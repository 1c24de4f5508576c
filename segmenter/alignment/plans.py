"""Turns a recording and its transcript into the pieces that are aligned. Aligning and training both start here."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

from torch import Tensor

from segmenter.acoustic.features import FrontEnd
from segmenter.alignment.anchors import Anchored, Grid, Stretch, least_word_frames
from segmenter.alignment.following import LONGEST_WHOLE, WINDOW
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.timeline import Step
from segmenter.corpus.audio import Audio
from segmenter.corpus.records import NOISE, SILENCE, Flag, Interval, Turn, fill_gaps
from segmenter.errors import InputError
from segmenter.text.lexicon import Pronunciation, unknown_phone
from segmenter.text.words import Pronouncer, Word

TRANSCRIPTS = ("words", "phones")
MAX_CHARACTERS = 2_000_000  # of a transcript; twelve hours of speech have about 700,000
RUN = 4  # phones of a transcript of phones that are treated as a word
LABEL_SLACK = 0.02  # seconds by which given times may run past the audio's end
PAUSE_LABELS = {"", SILENCE, "sp", "<sil>"}
TURN_OVERLAP = 0.5  # seconds; one speaker's turns that overlap by less are made to meet


class Piece(NamedTuple):
    start: float
    duration: float
    samples: Tensor
    graph: PhoneGraph | None  # None if it is too long for one trellis
    numbers: range  # of its words
    pinned: Callable[[list[Step]], list[Step]] | None = None  # puts known times into what was found


@dataclass
class Plan:
    """For one speaker's tiers."""

    name: str  # of the audio
    source: str  # of the text
    audio: Audio
    phones_only: bool
    words: list[Word] = field(default_factory=list)
    parts: list[Piece | list[Step]] = field(default_factory=list)  # in order; steps need no aligning
    flags: list[Flag] = field(default_factory=list)

    @property
    def pieces(self) -> list[Piece]:
        return [part for part in self.parts if isinstance(part, Piece)]


@dataclass(frozen=True)
class Planner:
    """Attributes:
    closed: whether a phone outside the grids' topologies is an error. In training it is not.
    longest: the seconds beyond which a piece gets no graph.
    """

    pronouncer: Pronouncer
    grids: Sequence[Grid]
    closed: bool = True
    longest: float = LONGEST_WHOLE

    def plain(self, plan: Plan, text: str) -> Plan:
        plan.parts.append(self._free(plan, 0.0, plan.audio.duration, self._read(plan, text)))
        return plan

    def turns(self, plan: Plan, turns: Sequence[tuple[float, float, str]]) -> Plan:
        """Each is aligned on its own audio, since other speakers may lie between. One that cannot be is flagged."""
        reached, duration = 0.0, plan.audio.duration
        for start, end, text in turns:
            first, (start, end) = len(plan.words), (max(start, 0.0), min(end, duration))
            try:
                if start >= duration:
                    raise InputError(f"{plan.source}: the audio ends at {duration:g} s, before this text")
                piece = self._free(plan, start, end, self._read(plan, text))
            except InputError as error:
                del plan.words[first:]
                plan.flags.append(Flag(f"{error}; this interval is not aligned", start, max(start, end)))
                continue
            plan.parts += [[Step(SILENCE, NO_WORD, reached).pin(reached)]] * (start > reached) + [piece]
            reached = end
        plan.parts += [[Step(SILENCE, NO_WORD, reached).pin(reached)]] * (reached < duration)
        return plan

    def anchored(self, plan: Plan, intervals: Sequence[Interval], tolerance: float) -> Plan:
        for group in _groups(list(self._stretches(plan, intervals)), self.longest):
            start, end, numbers = group[0].start, group[-1].end, range(group[0].numbers.start, group[-1].numbers.stop)
            samples = self.cut(plan, start, end)
            if not numbers:
                plan.parts.append([Step(SILENCE, NO_WORD, start).pin(start)])
            elif end - start > self.longest and len(group) == 1:
                plan.parts.append(self._free(plan, start, end, numbers))
            else:
                anchored = Anchored(group, plan.words, tolerance, not plan.phones_only).build(self.grids, len(samples))
                plan.flags += anchored.flags()
                piece = Piece(start, end - start, samples, anchored.graph, numbers, anchored.pinned)
                plan.parts.append(piece if anchored.owners else anchored.pinned([]))
        if not plan.words:
            raise InputError(f"{plan.source}: the anchors hold no words")
        return plan

    def _stretches(self, plan: Plan, intervals: Sequence[Interval]) -> Iterator[Stretch]:
        duration = plan.audio.duration
        for each in intervals:
            if each.label.strip() not in PAUSE_LABELS and (each.end > duration + LABEL_SLACK or each.start >= duration):
                raise InputError(
                    f'{plan.source}: "{each.label}" ends at {each.end:g} s, and the audio at {duration:g} s'
                )
        for each in fill_gaps(intervals, duration):
            first, (start, end) = len(plan.words), (max(each.start, 0.0), min(each.end, duration))
            silent = each.label.strip() in PAUSE_LABELS or not (plan.phones_only or any(map(str.isalnum, each.label)))
            if end > start or not silent:
                yield Stretch(start, max(start, end), range(first, first) if silent else self._read(plan, each.label))

    def _read(self, plan: Plan, text: str) -> range:
        """Adds the text's words to the plan, and returns their numbers."""
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"{plan.source}: the transcript is over the limit of {MAX_CHARACTERS:,} characters")
        if plan.phones_only:
            phones = tuple(map(self.pronouncer.unit, unicodedata.normalize("NFC", text).split()))
            if not phones:
                raise InputError(f"{plan.source}: the transcript has no phones")
            self.require_known(phones, plan.source)
            phones = tuple(phone for before, phone in pairwise(["", *phones]) if not before == phone == SILENCE)
            firsts = [n for n, phone in enumerate(phones) if phone != SILENCE][RUN::RUN]
            runs = [phones[first:stop] for first, stop in pairwise([0, *firsts, len(phones)])]
            words = [Word(" ".join(run), (((Pronunciation(run),),),)) for run in runs]
        else:
            words = self.pronouncer.words(text, plan.source)
        plan.words += words
        return range(len(plan.words) - len(words), len(plan.words))

    def require_known(self, phones: Iterable[str], source: str) -> None:
        known = self.grids[0][1].sizes
        for phone in dict.fromkeys(phones) if self.closed else ():
            if phone not in known and phone != NOISE:
                raise InputError(f"{source}: {unknown_phone(phone, known)}")

    def _free(self, plan: Plan, start: float, end: float, numbers: range) -> Piece:
        words, samples = plan.words[numbers.start : numbers.stop], self.cut(plan, start, end)
        for front_end, topology in self.grids:
            require_room(front_end, least_word_frames(topology, words), len(samples), plan.name)
        graph = None
        if end - start <= self.longest:
            if plan.phones_only:
                graph = PhoneGraph.of_phones([phone for word in words for phone in word.phones])
                graph.words = _runs_of(graph.phones, words, numbers.start)
            else:
                graph = PhoneGraph.of_words(words, numbers.start)
            self.require_known(graph.phones, plan.source)
        return Piece(start, end - start, samples, graph, numbers)

    def cut(self, plan: Plan, start: float, end: float) -> Tensor:
        rate = self.grids[0][0].sample_rate
        return plan.audio.samples[round(start * rate) : None if end == plan.audio.duration else round(end * rate)]


def require_room(front_end: FrontEnd, needed: float, samples: int, name: str) -> None:
    if front_end.count_frames(samples) < needed or not samples:
        raise InputError(
            f"{name}: the audio is too short for its text: it lasts {samples / front_end.sample_rate:.3f} s, and the "
            f"phones need at least {front_end.to_seconds(needed):.3f} s"
        )


def lanes(turns: Iterable[Turn]) -> dict[tuple[str, int | None], list[tuple[float, float, str]]]:
    """Turns by the tier that they go to, and their channel. A speaker who overlaps with themself needs a second."""
    result: dict[tuple[str, int | None], list[tuple[float, float, str]]] = {}
    channels: dict[str, int | None] = {}
    for turn in turns:
        for copy in count(1):
            name = turn.speaker if copy == 1 else f"{turn.speaker} ({copy})"
            if channels.setdefault(name, turn.channel) != turn.channel:
                continue
            lane, start = result.setdefault((name, turn.channel), []), turn.start
            if lane and (overlap := lane[-1][1] - start) > 0:
                if overlap > min(TURN_OVERLAP, lane[-1][1] - lane[-1][0], turn.end - start) / 2 or math.isinf(overlap):
                    continue
                start += overlap / 2
                lane[-1] = lane[-1][0], start, lane[-1][2]
            lane.append((start, turn.end, turn.text))
            break
    return result


def _runs_of(nodes: list[str], runs: Sequence[Word], first: int) -> list[int]:
    """The run of each node of a chain of phones. Silences have none, since the chain may add and merge them."""
    owners = (number for number, run in enumerate(runs, first) for phone in run.phones if phone != SILENCE)
    return [NO_WORD if phone == SILENCE else next(owners) for phone in nodes]


def _groups(stretches: list[Stretch], longest: float) -> Iterator[list[Stretch]]:
    """A long recording is cut at pauses where it can be, and a stretch too long for one trellis stands alone."""
    whole = stretches[-1].end <= longest
    group: list[Stretch] = []
    for stretch in stretches:
        limit = longest if stretch.numbers and group and group[-1].numbers else WINDOW
        if group and not whole and stretch.end - group[0].start > limit:
            yield group
            group = []
        group.append(stretch)
    yield group
