"""Maps the letters or phones of each utterance to its units, by joint multigrams, and so finds its words."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from segmenter.corpus.records import SILENCE, Interval, Utterance
from segmenter.corpus.segmentations import Segmentation
from segmenter.discovery.settings import Discovery
from segmenter.text.lexicon import Dictionary
from segmenter.text.multigrams import Multigrams
from segmenter.text.words import Pronouncer, Reading

VARIANTS = 4  # kept for each word of the lexicon


class Spelt(NamedTuple):
    label: str
    symbols: tuple[str, ...]


class Chunk(NamedTuple):
    """Words, and the units that they are known to lie in."""

    words: Sequence[Spelt]
    units: Sequence[Interval]  # without pauses

    @property
    def symbols(self) -> list[str]:
        return [symbol for word in self.words for symbol in word.symbols]


class _Splitter(Pronouncer):
    """Words as aligning finds them, with none looked up."""

    def _guess(self, spelling: str) -> tuple[tuple[Reading, ...], bool]:
        return (), False


_SPLITTER = _Splitter({}, Dictionary({}, {}))


def spell(utterance: Utterance | None, aligned: Segmentation | None, transcript: str) -> list[Spelt]:
    """Phones are grouped by labelled words or by `|`. Without either, each phone stands as a word."""
    labelled = aligned if aligned and aligned.words else utterance
    if transcript == "phones" and labelled and labelled.words and labelled.phones:
        phones = [phone for phone in labelled.phones if phone.label != SILENCE]
        words = [
            Spelt(w.label, tuple(p.label for p in phones if w.start <= (p.start + p.end) / 2 < w.end))
            for w in labelled.words
        ]
    elif transcript == "phones":
        text = utterance.text if utterance else ""
        groups = [
            [p for p in group.split() if p != SILENCE]
            for group in (text.split("|") if "|" in text.split() else text.split())
        ]
        words = [Spelt("_".join(group), tuple(group)) for group in groups]
    elif aligned and aligned.words:
        words = [Spelt(word.label, _letters(word.label)) for word in aligned.words]
    else:
        found = _SPLITTER.words(utterance.text, str(utterance.source)) if utterance and utterance.text else []
        words = [Spelt(word.label, _letters(word.label)) for word in found]
    return [word._replace(symbols=word.symbols or (word.label,)) for word in words if word.label]


def chunks_of(words: Sequence[Spelt], units: Sequence[Interval], timed: Sequence[Interval] = ()) -> list[Chunk]:
    """One chunk or, as in the paper, one for each run of `timed` words between pauses."""
    spoken = [unit for unit in units if unit.label != SILENCE]
    if len(timed) != len(words):
        return [Chunk(words, spoken)] if words else []
    firsts = [n for n in range(1, len(timed)) if timed[n].start > timed[n - 1].end + 1e-6]
    cuts = np.searchsorted(
        [(u.start + u.end) / 2 for u in spoken], [(timed[n - 1].end + timed[n].start) / 2 for n in firsts]
    )
    spans = zip([0, *firsts], [*firsts, None], [0, *cuts], [*cuts, None], strict=True)
    return [Chunk(words[a:b], spoken[c:d]) for a, b, c, d in spans] if words else []


def map_chunks(chunks: Sequence[Chunk], settings: Discovery) -> list[list[Interval]]:
    """For each chunk, an interval for every symbol; none if the shapes cannot cover it.

    Symbols that share a multigram share its time evenly.
    """
    word_edges = [np.cumsum([len(word.symbols) for word in chunk.words]) for chunk in chunks]
    pauses = [[n for n in range(1, len(c.units)) if c.units[n].start > c.units[n - 1].end + 1e-6] for c in chunks]
    multigrams = Multigrams(
        [chunk.symbols for chunk in chunks],
        [[unit.label for unit in chunk.units] for chunk in chunks],
        [(symbols, units) for symbols, units in dict.fromkeys(map(tuple, settings.shapes))],
        breaks=(word_edges, pauses) if settings.within_words else None,
        durations=[[u.end - u.start for u in chunk.units] for chunk in chunks] if settings.duration_prior else None,
    )
    multigrams.start_from_symbols(settings.symbol_iterations)
    for _ in range(settings.iterations):
        multigrams.step()
    return [list(_timed(chunk, shapes)) for chunk, shapes in zip(chunks, multigrams.segment(), strict=True)]


def word_intervals(chunk: Chunk, symbols: Sequence[Interval]) -> list[Interval]:
    stops = np.cumsum([len(word.symbols) for word in chunk.words]).tolist() if symbols else []
    spans = zip(chunk.words, [0, *stops], stops, strict=False)
    return [Interval(word.label, symbols[first].start, symbols[stop - 1].end) for word, first, stop in spans]


def lexicon_text(utterances: Iterable[tuple[Sequence[Interval], Sequence[Interval]]]) -> str:
    """From each one's words and units: a dictionary in MFA's format, with each word's commonest variants."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for words, units in utterances:
        for word in words:
            shared = {u: min(u.end, word.end) - max(u.start, word.start) for u in units if u.label != SILENCE}
            own = [u for u, seconds in shared.items() if 2 * seconds >= u.end - u.start] or [
                max(shared, key=shared.__getitem__)
            ]
            counts["_".join(word.label.lower().split())][
                " ".join(label for label, _ in groupby(u.label for u in own))
            ] += 1
    return "".join(
        f"{word}\t{count / max(counts[word].values()):.4f}\t{units}\n"
        for word in sorted(counts)
        for units, count in counts[word].most_common(VARIANTS)
    )


def _timed(chunk: Chunk, shapes: np.ndarray) -> Iterator[Interval]:
    symbols, units = iter(chunk.symbols), 0
    for count, taken in shapes.tolist():
        edges = np.linspace(chunk.units[units].start, chunk.units[units + taken - 1].end, count + 1).round(6).tolist()
        yield from (Interval(next(symbols), edges[n], edges[n + 1]) for n in range(count))
        units += taken


def _letters(word: str) -> tuple[str, ...]:
    return tuple(letter for letter in word.lower() if unicodedata.category(letter)[0] in "LMN")
