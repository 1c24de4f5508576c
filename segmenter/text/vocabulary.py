"""What a model knows of its language."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from segmenter.errors import UsageError
from segmenter.text.english import EnglishPronouncer
from segmenter.text.lexicon import Dictionary, Lexicon
from segmenter.text.mandarin import MandarinPronouncer
from segmenter.text.spelling import Speller
from segmenter.text.words import LetterPronouncer, Pronouncer

ENGLISH, MANDARIN = "en", "zh"


@dataclass(frozen=True)
class Vocabulary:
    """Attributes:
    language: selects the rules for reading text. One that has none of its own gets plain look-up.
    letters: whether the model's units are letters.
    """

    lexicon: Lexicon = field(default_factory=dict)
    language: str | None = None
    speller: Speller | None = None
    letters: bool = False

    def pronouncer(self, users: Dictionary, units: Collection[str] | None = None) -> Pronouncer:
        if self.letters:
            return LetterPronouncer(self.lexicon, users, units)
        kind = {ENGLISH: EnglishPronouncer, MANDARIN: MandarinPronouncer}.get(self.language or "", Pronouncer)
        return kind(self.lexicon, users, self.speller)


def language_code(language: object) -> str | None:
    """`en` for `en-US` or `EN_gb`."""
    if language is None:
        return None
    if not isinstance(language, str) or not re.fullmatch(r"[A-Za-z]{2,3}([-_]\w+)*", language):
        raise UsageError(f"language={language} is not a code such as en, de or zh")
    code = re.split("[-_]", language)[0].lower()
    return {"eng": ENGLISH, "cmn": MANDARIN, "zho": MANDARIN}.get(code, code)
