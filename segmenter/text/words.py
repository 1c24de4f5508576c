"""Splits a transcript into words and looks each up."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from segmenter.errors import InputError
from segmenter.text.lexicon import Dictionary, Lexicon, Pronunciation

_APOSTROPHES = str.maketrans("’‘ʼ", "'''")
_JOINERS = "'’ʼ"


class Word(NamedTuple):
    label: str  # as the user spelt it
    variants: tuple[Pronunciation, ...]


class Pronouncer:
    """A token is looked up as written before anything is stripped, since `'` and `:` are letters in some languages."""

    def __init__(self, own: Lexicon, users: Dictionary) -> None:
        """The user's dictionary overrides the model's own lexicon, whatever the letter case."""
        self._lexicons = own, users.lexicon
        self._rejected = {_fold(word): reason for word, reason in users.rejected.items() if word not in users.lexicon}

    def words(self, text: str, source: str) -> list[Word]:
        words = [word for token in unicodedata.normalize("NFC", text).split() for word in self._split(token)]
        for word in words:
            if reason := self._rejected.get(_fold(word.label)):
                raise InputError(f'{source}: "{word.label}" cannot be pronounced: {reason}')
        if unknown := dict.fromkeys(f'"{word.label}"' for word in words if not word.variants):
            raise InputError(f"{source}: not in the dictionary: {', '.join(unknown)}; add them with dictionary=FILE")
        if not words:
            raise InputError(f"{source}: the transcript has no words")
        return words

    @cached_property
    def _folded(self) -> list[Lexicon]:
        folded: list[Lexicon] = [{} for _ in self._lexicons]
        for lexicon, target in zip(self._lexicons, folded, strict=True):
            for word, variants in lexicon.items():
                target[_fold(word)] = tuple(dict.fromkeys(target.get(_fold(word), ()) + variants))
        return folded

    def _look_up(self, spelling: str) -> tuple[Pronunciation, ...]:
        for lexicon, folded in zip(self._lexicons[::-1], self._folded[::-1], strict=True):
            if variants := lexicon.get(spelling) or folded.get(_fold(spelling)):
                return variants
        return ()

    def _split(self, token: str) -> Iterator[Word]:
        """Peels punctuation off the ends, least first; failing that, cuts at the punctuation inside."""
        letters = [place for place, character in enumerate(token) if not _is_punctuation(character)]
        if not letters:
            yield from [Word(token, variants)] if (variants := self._look_up(token)) else []
            return
        first, last = letters[0], letters[-1] + 1
        spans = [(start, end) for start in range(max(first - 3, 0), first + 1) for end in range(last, last + 4)]
        for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
            if variants := self._look_up(token[start:end]):
                yield Word(token[start:end], variants)
                return
        core = token[first:last]
        cuts = {character for character in core if _is_punctuation(character) and character not in _JOINERS}
        if not cuts:
            yield Word(core, ())
            return
        for part in re.split(f"[{re.escape(''.join(cuts - {'-'} or cuts))}]", core):
            yield from self._split(part)


def _fold(word: str) -> str:
    return word.translate(_APOSTROPHES).casefold()


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] in "PC" or character in "`´^~|"
