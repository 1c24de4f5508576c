"""Timed labels in any of the formats that corpora use: TextGrid, TIMIT, HTK and Festival."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from segmenter.corpus.files import read_text
from segmenter.corpus.records import Interval, join_silences
from segmenter.corpus.textgrid import check_order
from segmenter.errors import InputError

TIMIT_RATE, HTK_RATE = 16_000, 10_000_000
TIMIT_PAUSES = {"h#", "pau"}
_SPAN = re.compile(r"\s*([0-9]{1,15})\s+([0-9]{1,15})\s+(\S+)(\s+-?[\d.]+)?\s*")  # HTK may add a score
_END = re.compile(r"\s*([0-9]+\.[0-9]*)\s+\d+\s+(\S+)\s*")


def read_timit_phones(path: Path) -> tuple[Interval, ...]:
    return join_silences(_ordered(path, _spans(path, read_text(path), TIMIT_RATE)), TIMIT_PAUSES)


def read_timit_words(path: Path) -> tuple[Interval, ...]:
    """Where two words share a phone, each gets half of it."""
    words = _spans(path, read_text(path), TIMIT_RATE)
    for place in range(1, len(words)):
        before, word = words[place - 1 : place + 1]
        if word.start < before.end:
            middle = (max(before.start, word.start) + min(before.end, word.end)) / 2
            words[place - 1 : place + 1] = replace(before, end=middle), replace(word, start=middle)
    return tuple(word for word in words if word.start < word.end)


def parse_lab(path: Path, text: str) -> tuple[Interval, ...]:
    """The phones of an HTK or Festival label file; nothing if the `.lab` is a plain transcript, as MFA's are."""
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) > 1 and all(_SPAN.fullmatch(line) for line in lines[:2]):
        return join_silences(_ordered(path, _spans(path, text, HTK_RATE)))
    stripped = [line.strip() for line in lines]
    if "#" not in stripped[:-1]:
        return ()
    intervals: list[Interval] = []
    for line in stripped[stripped.index("#") + 1 :]:
        match = _END.fullmatch(line)
        if not match:
            raise InputError(f'{path}: "{line}" is not a Festival label: end time, colour, phone')
        intervals.append(Interval(match[2], intervals[-1].end if intervals else 0.0, float(match[1])))
    return join_silences(_ordered(path, intervals), {"pau"})


def _spans(path: Path, text: str, rate: int) -> list[Interval]:
    intervals = []
    for number, line in enumerate(text.splitlines(), 1):
        if match := _SPAN.fullmatch(line):
            intervals.append(Interval(match[3], int(match[1]) / rate, int(match[2]) / rate))
        elif line.strip():
            raise InputError(f'{path}: line {number}, "{line.strip()}", is not a label: start, end, name')
    return intervals


def _ordered(path: Path, intervals: list[Interval]) -> list[Interval]:
    try:
        check_order(intervals)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    return intervals
