"""Splits a transcript into words and finds how each may be spoken."""

from __future__ import annotations

import re
import threading
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from segmenter.corpus.records import NOISE
from segmenter.errors import InputError
from segmenter.text.lexicon import Dictionary, Lexicon, Pronunciation
from segmenter.text.pinyin import Syllable
from segmenter.text.spelling import Speller

_APOSTROPHES = str.maketrans("’‘ʼ", "'''")
_JOINERS = "'’ʼ"
_TAG = r"\[{0}\]|\{{{0}\}}|<{0}>".format(r"[^\s\[\]{}<>]+(?: [^\s\[\]{}<>]+){0,3}")  # [laugh], {NS}, <door slams>
_TOKEN = re.compile(rf"(?P<tag>(?<!\w)(?:{_TAG})(?!\w))|(?:(?!(?<!\w)(?:{_TAG})(?!\w))\S)+")
LONGEST_WORD = 200  # characters
REMEMBERED = 2**13  # tokens

Variants = tuple[Pronunciation, ...]
Reading = tuple[Variants, ...]  # spoken words in a row, such as those of a number
UNSPEAKABLE: Variants = (Pronunciation((NOISE,)),)


class Word(NamedTuple):
    label: str  # as the user spelt it
    readings: tuple[Reading, ...]
    span: tuple[int, int] = (0, 0)  # of its characters in the transcript
    guessed: bool = False  # whether it is in no dictionary
    syllables: tuple[Syllable, ...] = ()  # of Mandarin

    @property
    def phones(self) -> list[str]:
        """The likeliest way to say it."""
        return [phone for variants in self.readings[0] for phone in variants[0].phones]


class Pronouncer:
    """A token is looked up as written before anything is stripped, since `'` and `:` are letters in some languages.

    Subclasses add a language's own rules.
    """

    def __init__(self, own: Lexicon, users: Dictionary, speller: Speller | None = None) -> None:
        """The user's dictionary overrides the model's own lexicon, whatever the letter case.

        Without a `speller`, one is learned from both when the first unknown word is met.
        """
        self._own, self._users = _Index(own), _Index(users.lexicon)
        self._rejected = {fold(word): reason for word, reason in users.rejected.items() if word not in users.lexicon}
        self._speller, self._learning = speller, threading.Lock()
        self._words_in = lru_cache(REMEMBERED)(lambda token: tuple(self._split(token, 0)))

    def words(self, text: str, source: str) -> list[Word]:
        words = []
        for token in _TOKEN.finditer(text):
            if len(token[0]) > LONGEST_WORD * 50:
                raise InputError(f"{source}: {len(token[0])} characters in a row have no space; this is no transcript")
            if token["tag"]:
                words.append(Word(_composed(token[0]), ((self._look_up(token[0]) or UNSPEAKABLE,),), token.span()))
                continue
            at = token.start()
            words += [Word(w[0], w[1], (at + w[2][0], at + w[2][1]), *w[3:]) for w in self._words_in(token[0])]
        for word in words if self._rejected else ():
            if reason := self._rejected.get(fold(word.label)):
                raise InputError(f'{source}: "{word.label}" cannot be pronounced: {reason}')
        if not words:
            raise InputError(f"{source}: the transcript has no words")
        return words

    def unit(self, label: str) -> str:
        """The model's phone for a label."""
        return label

    @property
    def speller(self) -> Speller:
        with self._learning:
            self._speller = self._speller or Speller.learn({**self._own.lexicon, **self._users.lexicon})
        return self._speller

    def _look_up(self, spelling: str) -> Variants:
        spelling = _composed(spelling)
        return self._users.find(spelling) or self._own.find(spelling)

    def _known(self, spelling: str) -> tuple[Reading, ...]:
        """The readings that need no guess."""
        return ((variants,),) if (variants := self._look_up(spelling)) else ()

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        """The readings of what `_known` has none for, and whether any part had to be guessed."""
        return ((self.speller.guess(spelling) or UNSPEAKABLE,),), True

    def _cuts(self, core: str) -> set[str]:
        """The characters at which an unknown token falls into words. Hyphens go last."""
        cuts = {character for character in core if is_punctuation(character) and character not in _JOINERS}
        return cuts - {"-"} or cuts

    def _split(self, token: str, at: int) -> Iterator[Word]:
        """Peels punctuation off the ends, least first; failing that, cuts at the punctuation inside."""
        letters = [place for place, character in enumerate(token) if not is_punctuation(character)]
        first, last = (letters[0], letters[-1] + 1) if letters else (0, len(token))
        ends = range(last, min(last + 3, len(token)) + 1)
        spans = [(start, end) for start in range(max(first - 3, 0), first + 1) for end in ends]
        for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
            if end - start <= LONGEST_WORD and (readings := self._known(token[start:end])):
                yield Word(_composed(token[start:end]), readings, (at + start, at + end))
                return
        core = token[first:last]
        if letters and (cuts := self._cuts(core)):
            for part in re.finditer(f"[^{re.escape(''.join(cuts))}]+", core):
                yield from self._split(part[0], at + first + part.start())
        elif letters:
            readings, guessed = self._guess(_composed(core)) if len(core) <= LONGEST_WORD else (((UNSPEAKABLE,),), True)
            yield Word(_composed(core), readings, (at + first, at + last), guessed)


class LetterPronouncer(Pronouncer):
    """For a language without a dictionary: each letter, with its accents, is a unit."""

    def __init__(self, own: Lexicon, users: Dictionary, units: Collection[str] | None) -> None:
        """`units` are a model's. A letter that is not among them falls back to its base letter, or is left out."""
        super().__init__(own, users)
        self._units = units

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        if any(character.isdigit() for character in spelling):
            return ((UNSPEAKABLE,),), True
        letters = [each for each in spelling.lower() if unicodedata.category(each)[0] in "LM"]
        if self._units is not None:
            letters = [each if each in self._units else unicodedata.normalize("NFD", each)[0] for each in letters]
        kept = tuple(each for each in letters if self._units is None or each in self._units)
        return (((Pronunciation(kept),) if kept else UNSPEAKABLE,),), not kept or len(kept) < len(letters)


class _Index:
    """Finds a word as written, or else in any letter case."""

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        every = "".join(self.lexicon)
        for word in () if every.isascii() and every == every.lower() else self.lexicon:
            if fold(word) != word:
                spellings[fold(word)].append(word)
        return spellings

    def find(self, spelling: str) -> Variants:
        if not self.lexicon:
            return ()
        if variants := self.lexicon.get(spelling):
            return variants
        words = fold(spelling), *self._spellings.get(fold(spelling), ())
        return tuple(dict.fromkeys(variant for word in words for variant in self.lexicon.get(word, ())))


def fold(word: str) -> str:
    return word.translate(_APOSTROPHES).casefold()


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] in "PCS"


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
