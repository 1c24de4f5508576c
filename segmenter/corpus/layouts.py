"""Finds a corpus's recordings and pairs each with its transcript. Layouts are recognised folder by folder."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.audio import NEEDS_CONVERTING, READABLE
from segmenter.corpus.files import read_text
from segmenter.corpus.labels import parse_lab, read_timit_phones, read_timit_words
from segmenter.corpus.records import SILENCE, Interval, Tier, Utterance, join_silences
from segmenter.corpus.report import Row
from segmenter.corpus.textgrid import find_tier, read_textgrid
from segmenter.errors import InputError, UsageError

TRANSCRIPTS = (".txt", ".lab", ".textgrid", ".phn", ".wrd")
_PAPERS = re.compile(r"(readme|licen[cs]e|notice|copying|speakers|chapters|books|prompts|spkr\w+|timitdic)\.txt", re.I)
_FESTVOX_LINE = re.compile(r'\(\s*(?P<name>\S+)\s+"(?P<text>.*)"\s*\)')
_LIBRISPEECH_LINE = re.compile(r"(?P<name>\S+)\s*(?P<text>.*)")


class Listed(NamedTuple):
    """One line of a transcript file that serves many recordings."""

    source: Path
    text: str
    speaker: str


@dataclass(frozen=True)
class Entry:
    """A recording and the files that may describe it. None has been read yet."""

    name: str  # the audio's path within the corpus
    audio: Path
    beside: dict[str, Path] = field(default_factory=dict)  # by lower-case suffix
    listed: Listed | None = None

    def read(self, transcript: str) -> Utterance:
        """`transcript` says what is wanted as `text`: words or phones."""
        tiers = read_textgrid(self.beside[".textgrid"]) if ".textgrid" in self.beside else ()
        plain = next((self.beside[suffix] for suffix in (".txt", ".lab") if suffix in self.beside), None)
        texts: dict[str, str] = {
            suffix: read_text(self.beside[suffix]) for suffix in (".txt", ".lab") if suffix in self.beside
        }
        phones, phones_source = self._phones(tiers, texts)
        words, words_source = self._words(tiers)
        candidates = [(phones_source, _spoken(phones))] if transcript == "phones" and phones else []
        if plain and not (plain.suffix.lower() == ".lab" and parse_lab(plain, texts[".lab"])):
            text = texts[plain.suffix.lower()]
            timit = ".phn" in self.beside or ".wrd" in self.beside
            candidates.append((plain, re.sub(r"^\s*\d+\s+\d+\s", "", text) if timit else text))
        if self.listed:
            candidates.append(self.listed[:2])
        if transcript == "words" and words:
            candidates.append((words_source, _spoken(words)))
        filled = [tier for tier in tiers if not tier.points and _spoken(tier.entries)]
        if len(filled) == 1 and not phones and not words:
            candidates.append((self.beside[".textgrid"], _spoken(filled[0].entries)))
        source, text = next(((s, t.strip()) for s, t in candidates if t.strip()), (phones_source, ""))
        if not text and not phones:
            raise InputError(self._why_no_text(transcript))
        speaker = self.listed.speaker if self.listed else self.audio.absolute().parent.name
        return Utterance(self.audio, speaker, source, text, phones, words, tiers)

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


def scan_corpus(corpus: Path, ignore: tuple[Path | None, ...] = ()) -> tuple[list[Entry], list[Row]]:
    """The recordings, and a failed row for each input that pairs with none. `ignore` holds files or folders."""
    if not corpus.exists():
        raise UsageError(f"{corpus}: the corpus does not exist")
    root = corpus if corpus.is_dir() else corpus.parent
    failures: list[tuple[Path, str]] = []
    audio: dict[Path, list[Path]] = defaultdict(list)
    beside: dict[Path, dict[str, Path]] = defaultdict(dict)
    listed: dict[Path, Listed] = {}
    skipped = {path.resolve() for path in ignore if path} - {root.resolve()}
    for path in list_files(root, skipped, failures) if corpus.is_dir() else sorted(root.iterdir()):
        suffix = path.suffix.lower()
        if suffix in READABLE | NEEDS_CONVERTING:
            audio[_key(path.parent, path.stem)].append(path)
        elif path.name.endswith(".trans.txt") or path.name == "txt.done.data":
            _read_list(path, listed, failures)
        elif suffix in TRANSCRIPTS:
            beside[_key(path.parent, path.stem)][suffix] = path
    entries = []
    for key, paths in audio.items():
        first, *rivals = sorted(paths, key=lambda path: (path != corpus, path.suffix.lower() != ".wav", path.name))
        entries.append(Entry(first.relative_to(root).as_posix(), first, beside.pop(key, {}), listed.pop(key, None)))
        failures += [(path, f"{path}: its output would replace that of {first.name}; rename one") for path in rivals]
    if not corpus.is_dir():
        entries, failures = [entry for entry in entries if entry.audio == corpus], []
    else:
        unpaired = [next(iter(files.values())) for files in beside.values()]
        failures += [
            (path, f"{path}: no audio file has this name") for path in unpaired if not _PAPERS.fullmatch(path.name)
        ]
        failures += [(key, f"{line.source}: no audio file is named {key.name}") for key, line in listed.items()]
    if not entries and not failures:
        raise UsageError(
            f"{corpus}: no audio was found; a corpus is a folder of recordings with transcripts beside them"
        )
    rows = [Row(path.relative_to(root).as_posix(), "failed", reason) for path, reason in failures]
    return sorted(entries, key=lambda entry: entry.name), rows


def list_files(root: Path, skipped: set[Path], failures: list[tuple[Path, str]]) -> Iterator[Path]:
    """Follows links, except back into a folder above. Hidden files, such as macOS's `._a.wav`, are not inputs."""
    try:
        children = sorted(os.scandir(root), key=lambda child: child.name)
    except OSError as error:
        failures.append((root, f"{root}: {error.strerror}"))
        return
    here = root.resolve()
    for child in children:
        if child.name.startswith(".") or child.name == "__MACOSX":
            continue
        if not child.is_dir():
            if here / child.name not in skipped:
                yield root / child.name
        elif (root / child.name).resolve() not in skipped | {here}:
            yield from list_files(root / child.name, skipped | {here}, failures)


def _key(folder: Path, stem: str) -> Path:
    return folder / unicodedata.normalize("NFC", stem)


def _read_list(path: Path, listed: dict[Path, Listed], failures: list[tuple[Path, str]]) -> None:
    """LibriSpeech's `SPEAKER-CHAPTER.trans.txt`, or Festvox's `etc/txt.done.data` with the audio in `wav/`."""
    festvox = path.name == "txt.done.data"
    folder = path.parent.parent / "wav" if festvox and path.parent.name == "etc" else path.parent
    speaker = folder.absolute().parent.name if festvox else path.name.split("-")[0]
    try:
        lines = read_text(path).splitlines()
    except InputError as error:
        failures.append((path, str(error)))
        return
    for number, line in enumerate(map(str.strip, lines), 1):
        match = (_FESTVOX_LINE if festvox else _LIBRISPEECH_LINE).fullmatch(line)
        if match and "/" not in match["name"] and _key(folder, match["name"]) not in listed:
            listed[_key(folder, match["name"])] = Listed(path, match["text"].replace('\\"', '"'), speaker)
        elif line:
            failures.append((path, f"{path}: line {number} is not a name and its text, or repeats a name"))


def _spoken(intervals: tuple[Interval, ...]) -> str:
    return " ".join(interval.label for interval in intervals if interval.label)
