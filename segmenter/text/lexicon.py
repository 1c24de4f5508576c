"""Pronunciation dictionaries, in MFA's and CMUdict's formats."""

from __future__ import annotations

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import read_text
from segmenter.corpus.records import NOISE, SILENCE, Utterance
from segmenter.errors import InputError, UsageError, nearest

log = logging.getLogger(__name__)

_FIGURE = re.compile(r"\d*\.\d+(e-?\d+)?|\d+(\.|e-?\d+)")  # a bare 2, 6 or 9 is a SAMPA phone
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
LEAST_PROBABILITY = 1e-4


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0


Lexicon = Mapping[str, tuple[Pronunciation, ...]]  # by the word as the dictionary spells it


class PackedLexicon(Lexicon):
    """Keeps each entry as text until it is asked for, so that a large lexicon loads at once.

    An entry has a line for each variant: its phones and, unless it is 1, a tab and its probability.
    """

    def __init__(self, entries: dict[str, str]) -> None:
        self.entries = entries

    @classmethod
    def of(cls, lexicon: Lexicon) -> PackedLexicon:
        def line(variant: Pronunciation) -> str:
            phones = " ".join(phone.replace(" ", "\0") for phone in variant.phones)  # a labelled phone may hold a space
            return phones if variant.probability == 1 else f"{phones}\t{variant.probability!r}"

        return cls({word: "\n".join(map(line, variants)) for word, variants in lexicon.items()})

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        lines = (line.partition("\t") for line in self.entries[word].split("\n"))
        return tuple(
            Pronunciation(tuple(phone.replace("\0", " ") for phone in phones.split(" ")), float(figure or 1))
            for phones, _, figure in lines
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


class Dictionary(NamedTuple):
    lexicon: Lexicon
    rejected: dict[str, str]  # why a word's line cannot be used


def read_dictionary(path: Path, phones: Collection[str] | None = None, language: str | None = None) -> Dictionary:
    """With `phones`, a line that uses any other is set aside: it matters only to transcripts that have its word."""
    entries: dict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
    rejected: dict[str, str] = {}
    complain = cache(partial(unknown_phone, phones=phones or ()))
    for number, line in enumerate(read_text(path, language).split("\n"), 1):
        fields = re.sub(r"\s#(\s.*)?$", "", line).split()
        if not fields or fields[0].startswith(";;;") or fields[0] == "#":
            continue
        word, figures = _VARIANT.sub("", fields[0]), _count_figures(fields[1:])
        spoken = tuple(fields[1 + figures :])
        if not spoken or re.fullmatch(r"\d+[.,]\d+", spoken[0]):
            raise InputError(f'{path}: line {number}, "{line.strip()}", is not a word, optional figures, and phones')
        if phones is not None and (lacking := [phone for phone in spoken if phone not in phones and phone != NOISE]):
            rejected.setdefault(word, f"{path}: line {number}: {complain(lacking[0])}")
        else:
            entries[word].setdefault(spoken, max(float(fields[1]), LEAST_PROBABILITY) if figures else 1.0)
    if not entries and not rejected:
        raise InputError(f"{path}: the dictionary is empty")
    lexicon = {word: tuple(map(Pronunciation._make, variants.items())) for word, variants in entries.items()}
    return Dictionary(lexicon, rejected)


def load_dictionary(
    path: Path | None, phones: Collection[str] | None = None, language: str | None = None
) -> Dictionary:
    """The dictionary that a call names, if any. An unreadable one spoils the whole call, not one input."""
    try:
        dictionary = read_dictionary(path, phones, language) if path else Dictionary({}, {})
    except InputError as error:
        raise UsageError(str(error)) from error
    if reasons := list(dictionary.rejected.values()):
        log.warning("%s. Pronunciations of %d words are left out for such phones.", reasons[0], len(reasons))
    return dictionary


def unknown_phone(phone: str, phones: Collection[str]) -> str:
    return f'phone "{phone}" is not in the model; the nearest is "{nearest(phone, phones)}"'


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
