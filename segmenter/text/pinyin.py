"""Pinyin syllables and their demi-syllables, the initial and the final. Finals are spelt in full, and ü as v."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

_SOUNDS = """
    b p  p pʰ  m m  f f  d t  t tʰ  n n  l l  g k  k kʰ  h x  j t͡ɕ  q t͡ɕʰ  x ɕ  zh ʈ͡ʂ  ch ʈ͡ʂʰ  sh ʂ  r ʐ  z t͡s  c t͡sʰ
    s s  a a  o o  e ɤ  i i  u u  v y  er əɻ  ai ai  ei ei  ao au  ou ou  an an  en ən  ang ɑŋ  eng əŋ  ong ʊŋ  ia ia
    io io  ie iɛ  iao iau  iou iou  ian iɛn  in in  iang iɑŋ  ing iŋ  iong iʊŋ  ua ua  uo uo  uai uai  uei uei  uan uan
    uen uən  uang uɑŋ  ueng uəŋ  ve yɛ  van yɛn  vn yn
""".split()  # noqa: SIM905
IPA = dict(zip(_SOUNDS[::2], _SOUNDS[1::2], strict=True))
INITIALS, FINALS = list(IPA)[:21], list(IPA)[21:]
COMPOUND_FINALS = frozenset(final for final in FINALS if len(final) > 1)
CLASSES = [  # for questions about context, besides those that follow from the sounds
    *(set(each.split()) for each in ("p t k q ch c", "b d g j zh z", "j q x", "zh ch sh r", "z c s", "g k h")),
    *(set(INITIALS), set(FINALS), set(COMPOUND_FINALS), set(FINALS) - COMPOUND_FINALS),
    *({final for final in FINALS if re.search(rule, final)} for rule in ("^i", "^u", "^v", "^[aoe]", "n$", "ng$")),
]
NEUTRAL = "5"
_MARKS = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0306": "3", "\u0300": "4"}
_SHORTENED = {"iu": "iou", "ui": "uei", "un": "uen"}
_INTERJECTIONS = {
    "m": ("m",),
    "n": ("n",),
    "ng": ("n",),
    "hm": ("h", "m"),
    "hng": ("h", "n"),
    "ê": ("ei",),
    "r": ("er",),
}
_MEDIALS = {
    "b p m": "i|u$",
    "f": "u$|iao",
    "d t": "[iu]",
    "n l": "[iuv]",
    "g k h zh ch sh r z c s": "u",
    "j q x": "[iv]",
}


class Syllable(NamedTuple):
    spelling: str  # without its tone
    tone: str  # empty where the text gives none
    units: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        """The first final carries the tone. The r of erhua is the final `er`, in the neutral tone."""
        bearer = next((n for n, unit in enumerate(self.units) if unit in FINALS), len(self.units) - 1)
        tones = [*[""] * bearer, self.tone, self.tone and NEUTRAL]
        return [unit + tone for unit, tone in zip(self.units, tones, strict=False)]


def is_pinyin(phones: Iterable[str]) -> bool:
    distinct = set(map(without_tone, phones))
    return len(distinct & {"ang", "eng", "ong", "ian", "uan", "ing", "uo"}) > 2 and len(distinct - set(IPA)) < 6


def without_tone(unit: str) -> str:
    return unit.rstrip("012345")


@cache
def demi_syllables(spelling: str) -> tuple[str, ...]:
    """Takes one syllable without its tone. Empty if it is none. A zero initial, spelt y or w, has no unit."""
    if spelling in _INTERJECTIONS:
        return _INTERJECTIONS[spelling]
    if spelling.endswith("r") and spelling != "er":
        stem = demi_syllables(spelling[:-1])
        return (*stem, "er") if stem and stem[-1] in FINALS and stem[-1] != "er" else ()
    initial = max((each for each in INITIALS if spelling.startswith(each)), key=len, default="")
    final = spelling[len(initial) :]
    if not initial:
        if final[:1] in "iuv":
            return ()
        final = re.sub("^y[uv]", "v", final.replace("wong", "weng"))
        final = re.sub("^wu?", "u", re.sub("^yi?", "i", final)) if final not in ("y", "w") else ""
        return (final,) if final in FINALS and final != "ong" else ()
    if initial in "jqx":
        final = re.sub("^u", "v", final)
    final = "ve" if final == "ue" else _SHORTENED.get(final, final)
    medials = next(pattern for initials, pattern in _MEDIALS.items() if initial in initials.split())
    apical = final == "i" and initial[0] in "zcsr"
    fits = apical or re.match(medials, final) or (final[:1] in "aoe" and initial not in "jqx")
    return (initial, final) if fits and final in FINALS and final != "er" else ()


def parse(token: str) -> list[Syllable]:
    """One or more syllables with tone digits, tone marks or neither. Empty if it is not pinyin."""
    text = unicodedata.normalize("NFD", token.lower()).replace("u\u0308", "v").replace("u:", "v")
    text = re.sub(r"([0-5])r(?![aeiou])5?", r"r\1", text.replace("e\u0302", "ê"))  # hua1r
    found: list[Syllable] = []
    for chunk, digit in re.findall(r"([^0-5'’-]*)([0-5]?)", text):
        letters = re.findall(f"([^{''.join(_MARKS)}])([{''.join(_MARKS)}]?)", chunk)
        spellings = _syllables("".join(letter for letter, _ in letters))
        if (chunk or digit) and not spellings:
            return []
        for spelling in spellings:
            tone = next((_MARKS[mark] for _, mark in letters[: len(spelling)] if mark), "")
            letters = letters[len(spelling) :]
            tone = tone or ("" if letters else digit.replace("0", NEUTRAL))
            found.append(Syllable(spelling, tone, demi_syllables(spelling)))
    return found


def _syllables(letters: str) -> list[str]:
    """By pinyin's own rule, only the first syllable of a run can begin with a vowel."""
    if demi_syllables(letters):
        return [letters]
    best: dict[int, list[str]] = {len(letters): []}
    for start in reversed(range(len(letters))):
        for end in range(min(start + 7, len(letters)), start, -1) if not start or letters[start] not in "aoe" else ():
            if end in best and letters[start:end] not in _INTERJECTIONS and demi_syllables(letters[start:end]):
                best[start] = [letters[start:end], *best[end]]
                break
    return best.get(0, [])
