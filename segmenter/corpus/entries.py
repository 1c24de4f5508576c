"""One recording of a corpus, and which of the files around it gives its transcript and labels."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import read_text
from segmenter.corpus.labels import parse_lab, read_timit_phones, read_timit_words
from segmenter.corpus.records import SILENCE, Interval, Tier, Turn, Utterance, join_silences
from segmenter.corpus.textgrid import find_tier, read_textgrid, tier_kind
from segmenter.errors import InputError


class Listed(NamedTuple):
    """What a file that serves many recordings says of one."""

    source: Path
    text: str
    speaker: str
    turns: tuple[Turn, ...] = ()


@dataclass(frozen=True, slots=True)
class Entry:
    """A recording and the files that may describe it. None has been read yet."""

    name: str  # the audio's path within the corpus
    audio: Path
    beside: dict[str, Path] = field(default_factory=dict)  # by lower-case suffix
    listed: Listed | None = None

    def read(self, transcript: str, language: str | None = None, anchors: str | None = None) -> Utterance:
        """`transcript` says what is wanted as `text`: words or phones. A tier named `anchors` comes before all else."""
        grid = self.beside.get(".textgrid", self.audio)
        tiers = read_textgrid(grid, language) if ".textgrid" in self.beside else ()
        plain = next((self.beside[suffix] for suffix in (".txt", ".lab") if suffix in self.beside), None)
        texts: dict[str, str] = {
            suffix: read_text(self.beside[suffix], language) for suffix in (".txt", ".lab") if suffix in self.beside
        }
        phones, phones_source = self._phones(tiers, texts)
        words, words_source = self._words(tiers)
        speaker = self.listed.speaker if self.listed else self.audio.absolute().parent.name
        anchored = find_tier(tiers, anchors) if anchors else None
        if anchors == "words" and words and not anchored:
            anchored, grid = Tier("words", words), words_source
        if anchored and (text := _spoken(anchored.entries)):
            return Utterance(self.audio, speaker, grid, text, phones, words, tiers, anchors=anchored)
        candidates: list[tuple[Path, str, tuple[Turn, ...]]] = []
        if transcript == "phones":
            candidates.append((phones_source, _spoken(phones), ()))
        if plain and not (plain.suffix.lower() == ".lab" and parse_lab(plain, texts[".lab"])):
            text = texts[plain.suffix.lower()]
            timit = ".phn" in self.beside or ".wrd" in self.beside
            candidates.append((plain, re.sub(r"^\s*\d+\s+\d+\s", "", text) if timit else text, ()))
        if self.listed:
            candidates.append((self.listed.source, self.listed.text, self.listed.turns))
        if transcript == "words":
            candidates.append((words_source, _spoken(words), ()))
        if not phones and not words:
            turns = _turns(tiers)
            candidates.append((grid, " ".join(turn.text for turn in turns), turns))
        source, text, turns = next((each for each in candidates if each[1].strip()), (phones_source, "", ()))
        if not text and not phones:
            raise InputError(self._why_no_text(transcript))
        return Utterance(self.audio, speaker, source, text.strip(), phones, words, tiers, turns)

    def _phones(self, tiers: tuple[Tier, ...], texts: dict[str, str]) -> tuple[tuple[Interval, ...], Path]:
        tier = find_tier(tiers, "phones")
        if tier and any(entry.label not in ("", SILENCE) for entry in tier.entries):
            return join_silences(tier.entries), self.beside[".textgrid"]
        if ".phn" in self.beside:
            return read_timit_phones(self.beside[".phn"]), self.beside[".phn"]
        if ".lab" in self.beside:
            return parse_lab(self.beside[".lab"], texts[".lab"]), self.beside[".lab"]
        return (), self.audio

    def _words(self, tiers: tuple[Tier, ...]) -> tuple[tuple[Interval, ...], Path]:
        if tier := find_tier(tiers, "words"):
            return tuple(word for word in tier.entries if word.label not in ("", SILENCE)), self.beside[".textgrid"]
        if ".wrd" in self.beside:
            return read_timit_words(self.beside[".wrd"]), self.beside[".wrd"]
        return (), self.audio

    def _why_no_text(self, transcript: str) -> str:
        if ".textgrid" in self.beside:
            return f'{self.beside[".textgrid"]}: no tier named "{transcript}" holds any text'
        if self.beside or self.listed:
            return f"{self.listed.source if self.listed else next(iter(self.beside.values()))}: the transcript is empty"
        return f"{self.audio}: no transcript; put a .txt, .lab or .TextGrid of the same name beside it"


def _spoken(intervals: tuple[Interval, ...]) -> str:
    return " ".join(interval.label for interval in intervals if interval.label)


def _turns(tiers: tuple[Tier, ...]) -> tuple[Turn, ...]:
    """Each tier is a speaker, but for an aligner's own and, as in the Montreal Forced Aligner, one named `notes`."""
    filled = [tier for tier in tiers if not tier.points and _spoken(tier.entries)]
    speakers = filled if len(filled) == 1 else [t for t in filled if not tier_kind(t) and t.name.lower() != "notes"]
    return tuple(sorted(Turn(e.start, e.end, e.label, tier.name) for tier in speakers for e in tier.entries if e.label))
