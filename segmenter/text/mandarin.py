"""Mandarin text, in characters or in pinyin. Each character is a word."""

from __future__ import annotations

import re
import string
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from segmenter.errors import InputError
from segmenter.text.lexicon import Pronunciation
from segmenter.text.pinyin import NEUTRAL, Syllable, parse, without_tone
from segmenter.text.words import UNSPEAKABLE, Pronouncer, Reading, Word

_CHARACTERS = re.compile(r"([\u3007\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003134f]+)")
_NAMES = """ei bi xi di yi ai'fu ji ei'chi ai jie kei ai'le ai'mu en ou pi kou a'er ai'si ti you wei da'bu'liu ai'ke'si
    wai zei"""
_LETTERS = dict(zip(string.ascii_uppercase, _NAMES.split(), strict=True))  # as Mandarin speakers say them
_ROUGHLY = str.maketrans("cqvwxy", "kkfusi")
_DIGITS = "ling yi er san si wu liu qi ba jiu".split()  # noqa: SIM905
_PLACES = {10**8: "yi", 10**4: "wan", 1000: "qian", 100: "bai", 10: "shi"}
LONGEST_ACRONYM = 6


class MandarinPronouncer(Pronouncer):
    def words(self, text: str, source: str) -> list[Word]:
        """In a text that marks tones, a syllable without one has the neutral tone."""
        try:
            words = super().words(text, source)
        except ImportError as error:
            raise InputError(
                f"{source}: characters need the `zh` extra (pip install pypinyin), or write pinyin"
            ) from error
        if not any(syllable.tone for word in words for syllable in word.syllables):
            return words
        return [w._replace(syllables=tuple(s._replace(tone=s.tone or NEUTRAL) for s in w.syllables)) for w in words]

    def unit(self, label: str) -> str:
        return without_tone(label)

    def _known(self, spelling: str) -> tuple[Reading, ...]:
        if known := super()._known(spelling):
            return known
        plain = unicodedata.normalize("NFKC", spelling)
        if number := re.fullmatch(r"([0-9]{1,20})(?:\.([0-9]{1,20}))?", plain):
            tail = f" dian {_digits(number[2])}" if number[2] else ""
            return tuple(
                r for form in _number_forms(number[1]) for r in _readings(parse((form + tail).replace(" ", "'")))
            )
        return _readings(parse(_LETTERS.get(plain, plain)))

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        """A word in Latin letters is read roughly as it is spelt, or letter by letter."""
        plain = unicodedata.normalize("NFKC", spelling)
        if not re.fullmatch("[A-Za-z]+", plain):
            return ((UNSPEAKABLE,),), True
        rough = tuple(unit for unit, _ in groupby(plain.lower().translate(_ROUGHLY)))
        named = _readings(parse("'".join(_LETTERS[letter] for letter in plain.upper())))
        return (*named * (len(plain) <= LONGEST_ACRONYM), ((Pronunciation(rough),),))[
            :: 1 if plain.isupper() else -1
        ], True

    def _split(self, token: str, at: int) -> Iterator[Word]:
        """A run of characters is converted whole, since a character's reading depends on its word."""
        for number, run in enumerate([token] if self._look_up(token) else _CHARACTERS.split(token)):
            if number % 2:
                from pypinyin import Style, lazy_pinyin

                one_each: Any = list  # for the characters that it has no reading of
                spoken = lazy_pinyin(run, Style.TONE3, errors=one_each, neutral_tone_with_five=True)
                for place, (character, reading) in enumerate(zip(run, spoken, strict=True), at):
                    known = super()._known(character) or _readings(parse(reading))
                    yield _spelt(Word(character, known or ((UNSPEAKABLE,),), (place, place + 1), not known), reading)
            elif run:
                yield from (_spelt(word, word.label) for word in super()._split(run, at))
            at += len(run)


def _number_forms(digits: str) -> list[str]:
    """As a quantity, with either word for two, and digit by digit."""
    quantity = _quantity(int(digits)).removeprefix("yi " if _quantity(int(digits)).startswith("yi shi") else "")
    return list(dict.fromkeys([quantity, re.sub("^er(?! shi)", "liang", quantity), _digits(digits)]))


def _quantity(number: int) -> str:
    size = next((size for size in _PLACES if number >= size), 0)
    if not size:
        return _DIGITS[number]
    head, rest = f"{_quantity(number // size)} {_PLACES[size]}", number % size
    return f"{head}{' ling' * (rest < size // 10)} {_quantity(rest)}" if rest else head


def _digits(digits: str) -> str:
    return " ".join(_DIGITS[int(digit)] for digit in digits)


def _readings(syllables: list[Syllable]) -> tuple[Reading, ...]:
    return (tuple((Pronunciation(syllable.units),) for syllable in syllables),) if syllables else ()


def _spelt(word: Word, pinyin: str) -> Word:
    """Adds the syllables, unless a dictionary gave the word other sounds."""
    syllables = parse(pinyin)
    return word._replace(syllables=tuple(syllables)) if word.readings == _readings(syllables) else word
