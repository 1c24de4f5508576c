"""Pronunciation dictionaries, in MFA's and CMUdict's formats."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import read_text
from segmenter.corpus.records import SILENCE, Utterance
from segmenter.errors import InputError, UsageError, nearest

_FIGURE = re.compile(r"\d*\.\d+(e-?\d+)?|\d+(\.|e-?\d+)")  # a bare 2, 6 or 9 is a SAMPA phone
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
LEAST_PROBABILITY = 1e-4


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


Lexicon = dict[str, tuple[Pronunciation, ...]]  # by the word as the dictionary spells it


def read_dictionary(path: Path, phones: Collection[str] | None = None) -> Lexicon:
    """With `phones`, a pronunciation that uses any other is an error."""
    entries: dict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
    for number, line in enumerate(read_text(path).split("\n"), 1):
        fields = re.sub(r"\s#(\s.*)?$", "", line).split()
        if not fields or fields[0].startswith(";;;") or fields[0] == "#":
            continue
        word, *rest = fields
        figures = _count_figures(rest)
        spoken = tuple(rest[figures:])
        if not spoken or any(re.fullmatch(r"\d+[.,]\d+", phone) for phone in spoken):
            raise InputError(f'{path}: line {number}, "{line.strip()}", is not a word, optional figures, and phones')
        for phone in spoken if phones is not None else ():
            require_phone(phone, phones or (), f"{path}: line {number}")
        probability = max(float(rest[0]), LEAST_PROBABILITY) if figures else 1.0
        entries[_VARIANT.sub("", word)].setdefault(spoken, probability)
    if not entries:
        raise InputError(f"{path}: the dictionary is empty")
    return {word: tuple(map(Pronunciation._make, variants.items())) for word, variants in entries.items()}


def load_dictionary(path: Path | None, phones: Collection[str] | None = None) -> Lexicon:
    """The dictionary that a call names, if any. A bad one spoils the whole call, not one input."""
    try:
        return read_dictionary(path, phones) if path else {}
    except InputError as error:
        raise UsageError(str(error)) from error


def require_phone(phone: str, phones: Collection[str], place: str) -> None:
    if phone not in phones:
        raise InputError(f'{place}: phone "{phone}" is not in the model; the nearest is "{nearest(phone, phones)}"')


def labelled_pronunciations(utterances: Iterable[Utterance]) -> Lexicon:
    """The phones that lie within each labelled word, with probabilities relative to the commonest variant."""
    counts: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for utterance in utterances:
        for word in utterance.words:
            inside = (phone for phone in utterance.phones if word.start <= (phone.start + phone.end) / 2 < word.end)
            if spoken := tuple(phone.label for phone in inside if phone.label != SILENCE):
                counts[word.label.lower()][spoken] += 1
    return {
        word: tuple(Pronunciation(spoken, count / max(variants.values())) for spoken, count in variants.items())
        for word, variants in counts.items()
    }


def _count_figures(fields: list[str]) -> int:
    """MFA allows a probability, or a probability and three figures for silence, before the phones."""
    numeric = [bool(_FIGURE.fullmatch(field)) or field in ("0", "1") for field in fields[:4]]
    if len(fields) > 4 and all(numeric):
        return 4
    return int(len(fields) > 1 and numeric[0])
