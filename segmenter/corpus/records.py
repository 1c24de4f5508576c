"""What goes into the aligner and what comes out. Times are in seconds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SILENCE = "sil"  # the phone; in a tier it has an empty label
NOISE = "spn"  # any sound at all, under the Montreal Forced Aligner's name for it


@dataclass(frozen=True)
class Interval:
    label: str
    start: float
    end: float
    fit: float | None = None
    """Mean log ratio, per frame, of this sound's likelihood to the best of any sound's. Zero is a perfect fit."""
    span: tuple[int, int] | None = field(default=None, compare=False)
    """For a word, where it is in the transcript: `text[span[0]:span[1]]`."""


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
class Flag:
    """A stretch that deserves a look."""

    reason: str
    start: float
    end: float

    def __str__(self) -> str:
        return f"{self.start:.2f}-{self.end:.2f} s: {self.reason}"


@dataclass(frozen=True)
class Alignment:
    """`words` and `phones` leave out silence. `words` is empty where the transcript was phones."""

    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    boundaries: tuple[Boundary, ...]
    duration: float
    flags: tuple[Flag, ...] = ()
    syllables: tuple[Interval, ...] = ()
    """For Mandarin, in pinyin with tone digits."""

    def to_frame(self) -> Any:
        """A pandas data frame with a row for each word, syllable and phone, and the spreads of its two ends."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("a data frame needs the `plot` extra (pip install pandas)") from error
        spreads = {boundary.time: boundary.spread for boundary in self.boundaries}
        rows = [
            (tier, each.label, each.start, each.end, each.fit, spreads.get(each.start, 0.0), spreads.get(each.end, 0.0))
            for tier in ("words", "syllables", "phones")
            for each in getattr(self, tier)
        ]
        return pandas.DataFrame(rows, columns=["tier", "label", "start", "end", "fit", "start_spread", "end_spread"])


@dataclass(frozen=True)
class Tier:
    """A tier of a TextGrid. The entries of a point tier start and end at the same time."""

    name: str
    entries: tuple[Interval, ...]
    points: bool = False


@dataclass(frozen=True, order=True)
class Turn:
    """What one speaker says in one stretch of a recording."""

    start: float
    end: float
    text: str
    speaker: str
    channel: int | None = None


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
    turns: tuple[Turn, ...] = ()
    """Where the transcript has times of its own."""
    anchors: Tier | None = None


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
