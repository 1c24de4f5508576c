"""What goes into the aligner and what comes out. Times are in seconds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

SILENCE = "sil"  # the phone; in a tier it has an empty label


@dataclass(frozen=True)
class Interval:
    label: str
    start: float
    end: float
    fit: float | None = None
    """Mean log ratio, per frame, of this sound's likelihood to the best of any sound's. Zero is a perfect fit."""


@dataclass(frozen=True)
class Boundary:
    """The place where one phone, or silence (an empty label), gives way to the next."""

    time: float
    left: str
    right: str
    spread: float
    """The standard deviation of the estimate."""
    low: float
    high: float
    """With `low`, a 90% interval."""


@dataclass(frozen=True)
class Alignment:
    """`words` and `phones` leave out silence. `words` is empty where the transcript was phones."""

    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    boundaries: tuple[Boundary, ...]
    duration: float


@dataclass(frozen=True)
class Tier:
    """A tier of a TextGrid. The entries of a point tier start and end at the same time."""

    name: str
    entries: tuple[Interval, ...]
    points: bool = False


@dataclass(frozen=True)
class Utterance:
    """A recording and what its transcript file says."""

    audio: Path
    speaker: str
    source: Path
    """The file that `text` came from."""
    text: str
    phones: tuple[Interval, ...] = ()
    """Labelled phones, gapless, with pauses as SILENCE."""
    words: tuple[Interval, ...] = ()
    tiers: tuple[Tier, ...] = ()
    """All the tiers of the TextGrid beside the audio."""


def fill_gaps(intervals: Iterable[Interval], end: float = 0.0) -> tuple[Interval, ...]:
    """Adds empty intervals so that the tier runs from zero to at least `end`."""
    filled: list[Interval] = []
    for interval in [*intervals, Interval("", end, end)]:
        reached = filled[-1].end if filled else 0.0
        if interval.start > reached + 1e-9:
            filled.append(Interval("", reached, interval.start))
        filled.append(interval)
    return tuple(filled[:-1])


def join_silences(intervals: Sequence[Interval], silences: Iterable[str] = ()) -> tuple[Interval, ...]:
    """Turns gaps, empty labels and `silences` into SILENCE, and makes one pause of several in a row."""
    pauses = {"", SILENCE, *silences}
    joined: list[Interval] = []
    for interval in fill_gaps(intervals):
        if interval.label in pauses:
            start = joined.pop().start if joined and joined[-1].label == SILENCE else interval.start
            joined.append(Interval(SILENCE, start, interval.end))
        else:
            joined.append(interval)
    return tuple(joined)
