"""Spelling to sound: an n-gram model over graphones, each a letter with the phones that it stands for.

The model is the dictionary itself, rewritten as graphones. Sorting its n-grams lets any count be found by bisection,
which takes a fraction of the space of a table of probabilities.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segmenter.text.lexicon import Lexicon, Pronunciation

EDGE = 0  # the graphone between words
ORDER, ITERATIONS = 6, 6
BEAM, BEAM_WIDTH = 12, 7.0  # paths, and their log odds against the best
DISCOUNT, STRENGTH = 0.8, 1.5  # of the Pitman-Yor interpolation between orders
GUESSES, LEAST_ODDS = 3, 0.1  # a guess less likely than this, against the best, is dropped
LONGEST_RUN = 4  # phones a letter
LEAST_KNOWN = 0.5  # share of a word's letters that the dictionary must have

Graphone = tuple[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Speller:
    graphones: Sequence[Graphone]  # sorted, so that a letter's are together
    text: np.ndarray  # every word's graphones, after an EDGE each

    @classmethod
    def learn(cls, lexicon: Lexicon) -> Speller:
        from segmenter.text.multigrams import Multigrams

        pairs = [(spelt, v.phones) for word, variants in lexicon.items() if (spelt := _letters(word)) for v in variants]
        words: list[list[Graphone]] = []
        if pairs:
            needed = np.quantile([-(-len(phones) // len(spelt)) for spelt, phones in pairs], 0.99, method="higher")
            shapes = [(1, count) for count in range(1 + int(np.clip(needed, 2, LONGEST_RUN)))]
            multigrams = Multigrams([pair[0] for pair in pairs], [pair[1] for pair in pairs], shapes)
            for _ in range(ITERATIONS):
                multigrams.step()
            for (spelt, phones), cuts in zip(pairs, multigrams.segment(), strict=True):
                ends = cuts[:, 1].cumsum().tolist()
                words.append([(c, phones[a:b]) for c, a, b in zip(spelt, [0, *ends], ends, strict=False)])
        edge: Graphone = "", ()
        graphones = sorted({edge, *(each for word in words for each in word)})
        numbers = {graphone: number for number, graphone in enumerate(graphones)}
        text = [numbers[each] for word in words if word for each in (edge, *word)]
        return cls(graphones, np.array([*text, EDGE], np.int16 if len(graphones) < 2**15 else np.int32))

    def guess(self, word: str) -> tuple[Pronunciation, ...]:
        """The likeliest pronunciations; none if the word is in letters that the dictionary does not use."""
        spelt = _letters(word)
        known = [letter for letter in spelt if letter in self._choices]
        if not known or len(known) < LEAST_KNOWN * len(spelt):
            return ()
        paths, scores = np.full((1, 1), EDGE), np.zeros(1)
        for letter in [*known, ""]:
            choices = self._choices[letter]
            extended = (scores[:, None] + np.log(self._probabilities(paths, choices))).ravel()
            kept = np.argsort(-extended, kind="stable")[:BEAM]
            kept = kept[extended[kept] > extended[kept[0]] - BEAM_WIDTH]
            paths, scores = np.c_[paths[kept // len(choices)], choices[kept % len(choices)]], extended[kept]
        odds: dict[tuple[str, ...], float] = defaultdict(float)
        for path, score in zip(paths.tolist(), np.exp(scores - scores[0]).tolist(), strict=True):
            odds[tuple(phone for number in path for phone in self.graphones[number][1])] += score
        best = sorted((each for each in odds.items() if each[0]), key=lambda each: -each[1])[:GUESSES]
        return tuple(Pronunciation(p, weight / best[0][1]) for p, weight in best if weight > LEAST_ODDS * best[0][1])

    @cached_property
    def _choices(self) -> dict[str, np.ndarray]:
        numbers = defaultdict(list)
        for number, (letter, _) in enumerate(self.graphones):
            numbers[letter].append(number)
        return {letter: np.array(each) for letter, each in numbers.items()}

    @cached_property
    def _index(self) -> tuple[int, np.ndarray, list[np.ndarray]]:
        """The bits of a graphone, the sorted n-grams as integers, and where each shorter n-gram begins among them."""
        bits = len(self.graphones).bit_length()
        order = min(ORDER, 62 // bits)
        keys = np.zeros(len(self.text), np.int64)
        for place in range(order):
            keys = keys << bits | np.roll(self.text, -place)
        keys.sort()
        changes = np.r_[-1, keys[1:] ^ keys[:-1]]
        return bits, keys, [np.flatnonzero(changes >> bits * (order - 1 - n)) for n in range(order)]

    def _probabilities(self, paths: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """[paths, choices]: P(choice | path), from ever longer histories."""
        bits, keys, firsts = self._index
        result = np.full((len(paths), len(choices)), 1 / len(self.graphones))
        history = np.zeros((len(paths), 1), np.int64)
        for length in range(min(len(firsts), paths.shape[1] + 1)):
            if length:
                history = history | paths[:, -length, None] << bits * (length - 1)
            spare = bits * (len(firsts) - 1 - length)
            span = keys.searchsorted((history + np.arange(2)) << bits + spare)
            total, kinds = np.diff(span), np.diff(firsts[length].searchsorted(span))
            counts = np.diff(keys.searchsorted((history << bits | np.r_[choices, choices[-1] + 1]) << spare))
            result = ((counts - DISCOUNT).clip(0) + (STRENGTH + DISCOUNT * kinds) * result) / (total + STRENGTH)
        return result


def _letters(word: str) -> str:
    """Accents count as letters of their own, so that one never seen can be passed over."""
    return unicodedata.normalize("NFD", word.lower().replace("’", "'"))
