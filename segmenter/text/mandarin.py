"""Mandarin text, in characters or in pinyin. Each character is a word."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from segmenter.errors import InputError
from segmenter.text.lexicon import Pronunciation
from segmenter.text.pinyin import NEUTRAL, Syllable, parse, without_tone
from segmenter.text.words import UNSPEAKABLE, Pronouncer, Reading, Word

_CHARACTERS = re.compile(r"([\u3007\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003134f]+)")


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
        return super()._known(spelling) or _readings(parse(spelling))

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        return ((UNSPEAKABLE,),), True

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


def _readings(syllables: list[Syllable]) -> tuple[Reading, ...]:
    return (tuple((Pronunciation(syllable.units),) for syllable in syllables),) if syllables else ()


def _spelt(word: Word, pinyin: str) -> Word:
    """Adds the syllables, unless a dictionary gave the word other sounds."""
    syllables = parse(pinyin)
    return word._replace(syllables=tuple(syllables)) if word.readings == _readings(syllables) else word
