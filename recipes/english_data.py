"""The dictionary and the speech that the built-in English model is made from."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from segmenter.alignment.graphs import PhoneGraph
from segmenter.corpus.audio import read_audio
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import Interval, join_silences
from segmenter.text.lexicon import Lexicon, Pronunciation, read_dictionary
from segmenter.text.words import Pronouncer, Word
from segmenter.training.data import Example, new_example
from segmenter.training.shelf import Shelf

RATE = 16_000
REDUCED = {"AH0", "ER0", "IH0"}  # the only vowels whose sound depends on their stress enough to be modelled apart
ADDED = {"miz": "M IH1 Z"}
_SAMPA = """
    I IH1  i IY1  e EY1  E EH1  a AA1  O AO1  o OW1  U UH1  u UW1  Y UH1  y UW1  9 UH1  @ AH0  6 AH0  aI AY1  aU AW1
    OY OY1  i6 IY1  a6 AA1  E6 EH1  p P  t T  k K  b B  d D  g G  f F  v V  s S  z Z  S SH  C SH  x HH  X HH  h HH
    H HH  m M  n N  N NG  l L  L L  j Y  4 R  R R  V V  B B  D D  sil sil
""".split()  # noqa: SIM905
NEAREST_ENGLISH = dict(zip(_SAMPA[::2], _SAMPA[1::2], strict=True))  # to each of Emo-DB's phones


def sound(phone: str) -> str:
    """Vowels that differ only in stress share their states."""
    return phone[:-1] + "1" if phone[-1].isdigit() and phone not in REDUCED else phone


def read_cmudict(path: Path) -> Lexicon:
    """Without its abbreviations: the front end has its own, and "in." must not end a sentence as "inch"."""
    lexicon = {word: variants for word, variants in read_dictionary(path).lexicon.items() if not word.endswith(".")}
    return dict(sorted((lexicon | {word: (Pronunciation(tuple(p.split())),) for word, p in ADDED.items()}).items()))


def english_examples(corpus: Path, pronouncer: Pronouncer, shelf: Shelf) -> dict[Example, list[Word]]:
    examples = {}
    for entry in scan_corpus(corpus)[0]:
        utterance = entry.read("words")
        words = pronouncer.words(utterance.text, entry.name)
        graph = PhoneGraph.of_words(words)
        graph.phones = list(map(sound, graph.phones))
        examples[new_example(shelf, entry.name, utterance.speaker, *read_audio(entry.audio, RATE)[:2], graph, None)] = (
            words
        )
    return examples


def german_examples(corpus: Path, shelf: Shelf) -> list[Example]:
    """Emo-DB's human boundaries between the nearest English phones. A glottal stop joins the vowel that it opens."""
    examples = []
    for entry in scan_corpus(corpus)[0]:
        utterance, phones = entry.read("phones"), list[Interval]()
        for phone in utterance.phones:
            label = NEAREST_ENGLISH.get(phone.label, phone.label)
            start = phones.pop().start if phones and phones[-1].label in ("?", label) else phone.start
            phones.append(replace(phone, label=label, start=start))
        joined = join_silences(phones, "?")
        graph, times = PhoneGraph.chain([p.label for p in joined]), np.array([p.start for p in joined[1:]])
        examples.append(
            new_example(shelf, entry.name, utterance.speaker, *read_audio(entry.audio, RATE)[:2], graph, times)
        )
    return examples
