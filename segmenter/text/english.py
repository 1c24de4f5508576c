"""English text: numbers, abbreviations, acronyms, possessives and compounds. Rival readings all go into the graph."""

from __future__ import annotations

import re
import unicodedata
from itertools import islice, product

from segmenter.text.english_numbers import (
    CURRENCIES,
    MONTHS,
    MOST_READINGS,
    NUMBER,
    SCALES,
    UNITS,
    cardinal,
    ordinal,
    plural,
    spoken_forms,
)
from segmenter.text.lexicon import Pronunciation
from segmenter.text.words import UNSPEAKABLE, Pronouncer, Reading, Variants, Word, fold

_SHORT_FORMS = """
    mr: mister; mrs: missus; ms: miz, m s; dr: doctor, drive; st: saint, street; prof: professor; jr: junior;
    sr: senior; etc: et cetera; vs: versus; mt: mount; ave: avenue; rd: road; blvd: boulevard; capt: captain;
    lt: lieutenant; sgt: sergeant; dept: department; govt: government; ltd: limited; inc: incorporated, ink;
    corp: corporation, corp; approx: approximately; e.g: for example, e g; i.e: that is, i e; a.m: a m; p.m: p m;
    ph.d: p h d; feb: february, feb; apr: april; jul: july; aug: august; sep: september; sept: september, sept;
    oct: october; nov: november; dec: december; tue: tuesday; tues: tuesday; thu: thursday; thurs: thursday;
    fri: friday; messrs: messrs; mme: madame; mlle: mademoiselle; esq: esquire; viz: namely, viz; pp: pages;
    cf: compare, c f
"""
_ALSO_WORDS = """
    no: number; co: company; gen: general; col: colonel; rev: reverend; gov: governor; sen: senator;
    rep: representative; hon: honorable; fig: figure; vol: volume; jan: january; mar: march; jun: june; mon: monday;
    wed: wednesday; sat: saturday; sun: sunday; ft: fort, feet; p: page; v: versus
"""  # short forms only before a full stop, which may as well end a sentence
_SYMBOLS = (
    "&: and; +: plus; =: equals; @: at; %: percent; ×: times, by; §: section; w/: with; w/o: without; &c: et cetera"
)
_NUMERALS = {
    "x" * (number // 10) + ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"][number % 10]: number
    for number in range(2, 40)
}
_LIGATURES = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "ð": "th", "þ": "th", "‐": "-", "\xad": ""})
_SIBILANTS, _VOICELESS = {"S", "Z", "SH", "ZH", "CH", "JH"}, {"P", "T", "K", "F", "TH"}
LONGEST_ACRONYM = 5


def _table(text: str) -> dict[str, list[str]]:
    return {key.strip(): forms.split(",") for key, _, forms in (entry.partition(": ") for entry in text.split(";"))}


SHORT_FORMS, ALSO_WORDS, SYMBOLS = map(_table, (_SHORT_FORMS, _ALSO_WORDS, _SYMBOLS))


class EnglishPronouncer(Pronouncer):
    def words(self, text: str, source: str) -> list[Word]:
        """Adds the readings that depend on a word's neighbours."""
        words = super().words(text, source)
        labels, shouting = ["", *(word.label.lower() for word in words), ""], text.isupper()
        for place, word in enumerate(words):
            before, own, after = labels[place : place + 3]
            forms = ALSO_WORDS.get(own, []) if text.startswith(".", word.span[1]) and after else []
            if word.label.isupper() and own.isalpha() and 1 < len(own) <= LONGEST_ACRONYM and not shouting:
                forms = [*forms, " ".join(own)]
            if own in _NUMERALS and word.label.isupper():
                forms = [*forms, cardinal(_NUMERALS[own]), f"the {ordinal(cardinal(_NUMERALS[own]))}"]
            if own.isdecimal() and len(own) < 3 and (_is_month(before) or _is_month(after)):
                day = ordinal(cardinal(int(own)))
                forms = [day, f"the {day}", f"the {day} of", f"{day} of"]
            if own in UNITS and re.fullmatch(NUMBER, before):
                forms = [plural(UNITS[own]), UNITS[own]]
            if own in SCALES and before[:1] in CURRENCIES:  # $5 million
                forms = [f"{own} {plural(CURRENCIES[before[0]][0])}", f"{own} {CURRENCIES[before[0]][0]}"]
            if forms and not self._users.find(word.label):
                readings = tuple(dict.fromkeys(word.readings + self._spoken(forms)))
                words[place] = word._replace(
                    readings=readings, guessed=word.guessed and own not in {*_NUMERALS, *UNITS}
                )
        return words

    def _known(self, spelling: str) -> tuple[Reading, ...]:
        plain = _plain(spelling)
        if forms := SHORT_FORMS.get(plain.removesuffix(".")) or SYMBOLS.get(plain) or spoken_forms(plain):
            given = self._users.find(spelling) or self._users.find(spelling.removesuffix("."))
            return ((given,),) if given else self._spoken(forms)
        if known := super()._known(spelling) or super()._known(plain):
            return known
        if re.fullmatch(r"([a-z]\.){2,}|([a-z]\.)+[a-z]", plain):
            return self._spoken([plain.replace(".", " ")])
        if plain.endswith("'s") and (stems := self._known(spelling[:-2])):
            return tuple((*stem[:-1], tuple(map(self._possessive, stem[-1]))) for stem in stems)
        return ()

    def _cuts(self, core: str) -> set[str]:
        """A compound stays one word."""
        return super()._cuts(re.sub(r"(?<=[\w%])(?:[-‐‑\xad&]|(?<=\d)[.,](?=\d))(?=\w)", "", core))

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        plain = _plain(spelling)
        parts = re.findall(rf"(?:{NUMBER})(?:(?:st|nd|rd|th|'?s|%)\b)?|&|[^-&\d]+", plain, re.ASCII)
        if len(parts) < 2:
            readings: tuple[Reading, ...] = ((self.speller.guess(plain) or UNSPEAKABLE,),)
            if re.fullmatch("[b-df-hj-np-tv-xz]+", plain) and len(plain) <= LONGEST_ACRONYM:
                readings = self._spoken([" ".join(plain)]) + readings
            return readings, True
        found = [(known, False) if (known := self._known(part)) else self._guess(part) for part in parts]
        choices = islice(product(*(readings for readings, _ in found)), MOST_READINGS)
        return tuple(sum(choice, ()) for choice in choices), any(guessed for _, guessed in found)

    def _spoken(self, forms: list[str]) -> tuple[Reading, ...]:
        return tuple(tuple(map(self._variants, form.split())) for form in forms)

    def _variants(self, word: str) -> Variants:
        return self._look_up(word) or self.speller.guess(word) or UNSPEAKABLE

    def _possessive(self, stem: Pronunciation) -> Pronunciation:
        """The ending is taken from a word that has it, so it is in the dictionary's own phone set."""
        last = stem.phones[-1].upper()
        word, length = ("roses", 2) if last in _SIBILANTS else ("cats", 1) if last in _VOICELESS else ("dogs", 1)
        return stem._replace(phones=stem.phones + self._variants(word)[0].phones[-length:])


def _plain(spelling: str) -> str:
    """In lower case, without accents or ligatures."""
    if spelling.isascii():
        return spelling.lower()
    decomposed = unicodedata.normalize("NFKD", fold(spelling)).translate(_LIGATURES)
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def _is_month(word: str) -> bool:
    return len(word) > 2 and any(month.startswith(word.removesuffix(".")) for month in MONTHS)
