"""Decides where a new model's pronunciations come from."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from segmenter.alignment.store import BUILT_IN, load_model
from segmenter.corpus.records import NOISE, SILENCE
from segmenter.text.lexicon import Dictionary, Lexicon, Pronunciation
from segmenter.text.spelling import Speller
from segmenter.text.vocabulary import ENGLISH, MANDARIN, Vocabulary

log = logging.getLogger(__name__)

ENGLISH_SHARE = 0.85  # of the words in the text, for it to be taken as English
_ENGLISH_MARKS = {"the", "seven", "twelve", "twenty", "hundred"}


def choose_vocabulary(
    language: str | None, given: Dictionary, labelled: Lexicon, phones: Collection[str], texts: Sequence[str]
) -> Vocabulary:
    """In order: Mandarin's rules, the user's dictionary, the built-in English one, labelled words, and letters.

    Args:
        labelled: the pronunciations that the corpus's labels show, with `phones` the labels' phone set.
        texts: a sample of the transcripts that need pronouncing.
    """
    if language == MANDARIN and not given.lexicon:
        return Vocabulary(language=MANDARIN)
    if given.lexicon:
        english = {word.lower() for word in given.lexicon} >= _ENGLISH_MARKS
        return Vocabulary(_not_in(given, labelled), language or (ENGLISH if english else None))
    words = re.findall(r"[^\W\d_]+(?:'[^\W\d_]+)?", " ".join(texts).lower())
    if language == ENGLISH or (language is None and words):
        built_in = load_model(BUILT_IN["english"])
        lexicon = built_in.vocabulary.lexicon
        likely = "the" in words and sum(word in lexicon for word in words) >= ENGLISH_SHARE * len(words)
        if (language or likely) and {*phones} <= {*built_in.lead.topology.sizes, NOISE}:
            log.info("using the built-in English dictionary")
            return built_in.vocabulary
    if labelled or phones or not words:
        return Vocabulary(labelled, language)
    log.info("there is no dictionary, so letters are the units")
    return Vocabulary(language=language, letters=True)


def stored_vocabulary(vocabulary: Vocabulary, given: Dictionary, phones: Collection[str]) -> Vocabulary:
    """With the user's dictionary on top, and without the pronunciations that need a phone the model lacks."""
    if vocabulary.speller and not given.lexicon:
        return vocabulary
    known, merged = {*phones, SILENCE, NOISE}, _not_in(given, vocabulary.lexicon) | dict(given.lexicon)
    usable = {word: tuple(v for v in variants if known.issuperset(v.phones)) for word, variants in merged.items()}
    lexicon = {word: variants for word, variants in usable.items() if variants}
    spelling = lexicon and not vocabulary.letters and vocabulary.language != MANDARIN
    return replace(
        vocabulary, lexicon=lexicon, speller=vocabulary.speller or (Speller.learn(lexicon) if spelling else None)
    )


def _not_in(given: Dictionary, lexicon: Lexicon) -> dict[str, tuple[Pronunciation, ...]]:
    spelt = {word.lower() for word in given.lexicon}
    return {word: variants for word, variants in lexicon.items() if word not in spelt}
