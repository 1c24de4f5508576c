"""Classes of phones. ARPAbet, TIMIT, SAMPA and pinyin are mapped to IPA, whose features come from PanPhon."""

from __future__ import annotations

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from segmenter.corpus.records import SILENCE
from segmenter.text import pinyin
from segmenter.text.questions import Question

_ARPABET = """
    aa ɑ  ae æ  ah ʌ  ao ɔ  aw aʊ  ay aɪ  eh ɛ  er ɜ˞  ey eɪ  ih ɪ  iy i  ow oʊ  oy ɔɪ  uh ʊ  uw u  b b  ch t͡ʃ  d d
    dh ð  f f  g ɡ  hh h  jh d͡ʒ  k k  l l  m m  n n  ng ŋ  p p  r ɹ  s s  sh ʃ  t t  th θ  v v  w w  y j  z z  zh ʒ
    ax ə  ax-h ə  axr ə˞  ix ɨ  ux ʉ  dx ɾ  el l  em m  en n  eng ŋ  nx n  hv ɦ  q ʔ
    bcl b  dcl d  gcl ɡ  pcl p  tcl t  kcl k  epi ʔ
""".split()  # noqa: SIM905
ARPABET = dict(zip(_ARPABET[::2], _ARPABET[1::2], strict=True))
CLOSURES = {"bcl", "dcl", "gcl", "pcl", "tcl", "kcl", "epi"}
RECOGNISED = 0.8  # an alphabet must explain this share of a phone set
_RESPELT = str.maketrans({"g": "ɡ", "ɚ": "ə˞", "ɝ": "ɜ˞", "ʧ": "t͡ʃ", "ʤ": "d͡ʒ", "ˈ": "", "ˌ": "", ":": "ː"})
_FEATURES = "son cons cont strid voi ant cor lab hi lo back round tense long lat"

Segment = Mapping[str, int]  # PanPhon's features: 1, -1, or 0 where one does not apply


def plain_arpabet(phone: str) -> str:
    return phone.lower().rstrip("012")


def is_arpabet(phones: Iterable[str]) -> bool:
    distinct = set(phones) - {SILENCE}
    return sum(plain_arpabet(phone) in ARPABET for phone in distinct) >= RECOGNISED * len(distinct)


def to_ipa(phones: Iterable[str]) -> dict[str, str]:
    """Recognises the alphabet of a whole phone set. Empty if it is none of the known ones."""
    distinct = set(phones) - {SILENCE}
    if pinyin.is_pinyin(distinct):
        return {phone: ipa for phone in distinct if (ipa := pinyin.IPA.get(pinyin.without_tone(phone)))}
    if is_arpabet(distinct):
        return {phone: ARPABET[plain_arpabet(phone)] for phone in distinct if plain_arpabet(phone) in ARPABET}
    spellings = {phone: phone for phone in distinct}
    if all(phone.isascii() for phone in distinct):
        spellings = {phone: _panphon()[1].convert(phone) for phone in distinct}
    known = {
        phone: ipa.translate(_RESPELT) for phone, ipa in spellings.items() if _is_one_sound(ipa.translate(_RESPELT))
    }
    return known if len(known) >= RECOGNISED * len(distinct) else {}


def broad_classes(phones: Iterable[str]) -> dict[str, str]:
    """One of silence, vowel, approximant, nasal, fricative, affricate, plosive, closure and other for each phone."""
    distinct = set(phones)
    classes = dict.fromkeys(distinct, "other") | {SILENCE: "silence"}
    for phone, ipa in to_ipa(distinct).items():
        manners = [_manner(segment) for segment in _segments(ipa)]
        classes[phone] = "affricate" if manners == ["plosive", "fricative"] else manners[0]
        classes[phone] = "closure" if phone.lower() in CLOSURES else classes[phone]
    return classes


def phone_questions(profiles: Mapping[str, np.ndarray]) -> list[Question]:
    """Questions about each side: every single phone, and every phonetic class.

    For an unknown alphabet the classes are instead the clusters of `profiles`, a vector that describes each phone.
    """
    ipa, classes = to_ipa(profiles), broad_classes(profiles)
    questions = []
    for side in (0, 1):
        groups: dict[object, set[str]] = defaultdict(set)
        for phone in profiles:
            groups[phone].add(phone)
            if phone in ipa:
                segment = _segments(ipa[phone])[side - 1]  # the end of a diphthong that faces the boundary
                kind = "obstruent" if segment["son"] < 0 else "vowel" if segment["syl"] > 0 else "sonorant"
                marked = [(name, segment[name]) for name in _FEATURES.split() if segment[name]]
                for key in (
                    (classes[phone],),
                    (kind,),
                    ("sound", ipa[phone]),
                    *marked,
                    *((kind, *each) for each in marked),
                ):
                    groups[key].add(phone)
        sets = [frozenset(group) for group in groups.values()] + ([] if ipa else _clusters(profiles))
        if pinyin.is_pinyin(profiles):
            sets += [frozenset(p for p in profiles if pinyin.without_tone(p) in each) for each in pinyin.CLASSES]
        questions += [Question(side, each) for each in sorted(set(sets), key=sorted) if len(each) < len(profiles)]
    return questions


def _clusters(profiles: Mapping[str, np.ndarray]) -> list[frozenset[str]]:
    """Every cluster that Ward's method forms on its way to one."""
    means = {frozenset([phone]): profiles[phone] for phone in sorted(profiles)}
    formed = []

    def rise(pair: tuple[frozenset[str], frozenset[str]]) -> float:
        return float(np.square(means[pair[0]] - means[pair[1]]).sum() / (1 / len(pair[0]) + 1 / len(pair[1])))

    while len(means) > 2:
        left, right = min(itertools.combinations(means, 2), key=rise)
        means[left | right] = (len(left) * means.pop(left) + len(right) * means.pop(right)) / len(left | right)
        formed.append(left | right)
    return formed


def _manner(segment: Segment) -> str:
    if segment["syl"] > 0 and segment["cons"] < 0:
        return "vowel"
    if segment["nas"] > 0:
        return "nasal"
    if segment["cont"] < 0:
        return "affricate" if segment["delrel"] > 0 else "plosive"
    glottal = segment["cor"] < 0 and segment["lab"] < 0 and segment["hi"] < 0 and segment["lat"] < 0  # h is a sonorant
    return "fricative" if segment["son"] < 0 or glottal else "approximant"


def _is_one_sound(ipa: str) -> bool:
    """Almost any string parses as SAMPA, so only single segments, diphthongs and affricates count."""
    manners = [_manner(segment) for segment in _segments(ipa)]
    gliding = "vowel" in manners[:1] and set(manners) <= {"vowel", "approximant"}
    return len(manners) == 1 or gliding or manners == ["plosive", "fricative"]


@cache
def _segments(ipa: str) -> list[Segment]:
    return list(_panphon()[0].word_fts(unicodedata.normalize("NFD", ipa)))


@cache
def _panphon() -> tuple[Any, Any]:
    from panphon import FeatureTable  # takes seconds, and aligning never needs it
    from panphon.xsampa import XSampa

    return FeatureTable(), XSampa()
