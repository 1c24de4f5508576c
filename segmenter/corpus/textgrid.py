"""Praat TextGrids.

Reading follows Praat's own rule, that a file is a sequence of numbers and quoted strings and all else is comment.
praatio's reader is not used because it accepts a cut-off file and misreads negative and exponent times.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from praatio.utilities.textgrid_io import getTextgridAsStr

from segmenter.corpus.files import read_text, write_file
from segmenter.corpus.records import Alignment, Interval, Tier, fill_gaps
from segmenter.errors import InputError

_TOKEN = re.compile(r'"(?:[^"]|"")*"|![^\n]*|[^\s"=]+')
_TIER_NAMES = {
    "words": {"words", "word"},
    "syllables": {"syllables"},
    "phones": {"phones", "phone", "phonemes", "phoneme"},
}
OVERLAP = 1e-6  # seconds; less than this is rounding


def read_textgrid(path: Path, language: str | None = None) -> tuple[Tier, ...]:
    tokens = (token for token in _TOKEN.findall(read_text(path, language)) if token[0] in '"<+-.0123456789')
    try:
        if not _string(tokens).startswith("ooTextFile") or _string(tokens) != "TextGrid":
            raise ValueError("its header is not a TextGrid's")
        _number(tokens), _number(tokens)
        count = int(_number(tokens)) if _next(tokens) == "<exists>" else 0
        tiers = tuple(_tier(tokens) for _ in range(count))
        if next(tokens, None) is not None:
            raise ValueError("it holds more than its sizes declare")
    except ValueError as error:
        raise InputError(f"{path}: not a valid TextGrid: {error}") from error
    return tiers


def find_tier(tiers: Sequence[Tier], kind: str) -> Tier | None:
    """The first interval tier of this name, in any letter case. `words` and `phones` have other usual names too."""
    names = _TIER_NAMES.get(kind, {kind.strip().lower()})
    return next((tier for tier in tiers if not tier.points and tier.name.strip().lower() in names), None)


def alignment_tiers(alignment: Alignment, others: Sequence[Tier] = (), speaker: str | None = None) -> list[Tier]:
    """The user's tiers in their order, with ours replaced or added. A speaker's are `NAME - words` and so on."""
    tiers = list(others)
    for kind, entries in (("words", alignment.words), ("syllables", alignment.syllables), ("phones", alignment.phones)):
        if entries:
            name = kind if speaker is None else f"{speaker} - {kind}"
            old = find_tier(tiers, name)
            place = len(tiers) if old is None else tiers.index(old)
            tiers[place : place + 1] = [Tier(name, entries)]
    return tiers or [Tier("phones", ())]


def tier_kind(tier: Tier) -> str | None:
    """`words`, `syllables` or `phones` for the interval tiers that aligners write, with a speaker's name or without."""
    name = tier.name.rpartition(" - ")[2].strip().lower()
    return next((kind for kind, names in _TIER_NAMES.items() if name in names and not tier.points), None)


def write_textgrid(path: Path, tiers: Sequence[Tier], duration: float) -> None:
    write_file(path, textgrid_text(tiers, duration))


def textgrid_text(tiers: Sequence[Tier], duration: float) -> str:
    end = max([duration, *(tier.entries[-1].end for tier in tiers if tier.entries)])
    start = min([0.0, *(tier.entries[0].start for tier in tiers if tier.entries)])
    written = []
    for tier in tiers:
        intervals = [(e.start, e.end, e.label) for e in fill_gaps(tier.entries, end)]
        kind, entries = (
            ("TextTier", [(e.start, e.label) for e in tier.entries]) if tier.points else ("IntervalTier", intervals)
        )
        written.append({"class": kind, "name": tier.name, "xmin": start, "xmax": end, "entries": entries})
    return getTextgridAsStr({"xmin": start, "xmax": end, "tiers": written}, "long_textgrid", False)


def check_order(intervals: Sequence[Interval]) -> None:
    reached = -math.inf
    for interval in intervals:
        if interval.start < reached - OVERLAP or interval.end < interval.start:
            raise ValueError(f'"{interval.label}" at {interval.start:g} s is out of order or overlaps its neighbour')
        reached = interval.end


def _tier(tokens: Iterator[str]) -> Tier:
    kind, name = _string(tokens), _string(tokens)
    if kind not in ("IntervalTier", "TextTier"):
        raise ValueError(f'"{kind}" is not a kind of tier')
    _number(tokens), _number(tokens)
    entries = []
    for _ in range(int(_number(tokens))):
        start = _number(tokens)
        end = _number(tokens) if kind == "IntervalTier" else start
        entries.append(Interval(_string(tokens).strip(), start, end))
    check_order(entries)
    return Tier(name, tuple(entries), points=kind == "TextTier")


def _next(tokens: Iterator[str]) -> str:
    token = next(tokens, None)
    if token is None:
        raise ValueError("it is cut off")
    return token


def _string(tokens: Iterator[str]) -> str:
    token = _next(tokens)
    if token[0] != '"':
        raise ValueError(f"found {token} where quoted text belongs")
    return token[1:-1].replace('""', '"')


def _number(tokens: Iterator[str]) -> float:
    token = _next(tokens)
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", token):
        raise ValueError(f"found {token} where a number belongs")
    return float(token)
