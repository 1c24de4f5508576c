"""Finds a corpus's recordings and pairs each with its transcript. Layouts are recognised folder by folder."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from segmenter.corpus.audio import CONTAINERS, READABLE
from segmenter.corpus.entries import Entry, Listed
from segmenter.corpus.files import read_text
from segmenter.corpus.manifests import Failures, Line, is_manifest, listed_lines, read_manifest
from segmenter.corpus.report import Row
from segmenter.errors import InputError, UsageError

TRANSCRIPTS = (".txt", ".lab", ".textgrid", ".phn", ".wrd")
_PAPERS = re.compile(r"(readme|licen[cs]e|notice|copying|speakers|chapters|books|prompts|spkr\w+|timitdic)\.txt", re.I)
_FESTVOX_LINE = re.compile(r'\(\s*(?P<name>\S+)\s+"(?P<text>.*)"\s*\)')
_LIBRISPEECH_LINE = re.compile(r"(?P<name>\S+)\s*(?P<text>.*)")
_LJSPEECH_LINE = re.compile(r"(?P<name>[^|]+?)(\.wav)?\|([^|]*\|(?=.))?(?P<text>[^|]*)\|?")


def scan_corpus(
    corpus: Path, ignore: tuple[Path | None, ...] = (), language: str | None = None
) -> tuple[list[Entry], list[Row]]:
    """The recordings, and a failed row for each input that pairs with none. `ignore` holds files or folders."""
    if not corpus.exists():
        raise UsageError(f"{corpus}: the corpus does not exist")
    corpus = corpus.parent if corpus.name == "metadata.csv" else corpus
    root = corpus if corpus.is_dir() else corpus.parent
    failures: Failures = []
    audio: dict[str, list[Path]] = defaultdict(list)
    beside: dict[str, dict[str, Path]] = defaultdict(dict)
    listed: dict[str, Listed] = {}
    lines: list[Line] = []
    skipped = {path.resolve() for path in ignore if path} - {root.resolve()}
    for path in list_files(root, skipped, failures) if corpus.is_dir() else sorted(root.iterdir()):
        suffix = path.suffix.lower()
        if suffix in READABLE or suffix in CONTAINERS:
            audio[_key(path.parent, path.stem)].append(path)
        elif path.name.endswith(".trans.txt") or path.name in ("txt.done.data", "metadata.csv"):
            _read_list(path, listed, failures, language)
        elif suffix in TRANSCRIPTS:
            beside[_key(path.parent, path.stem)][suffix] = path
        elif (corpus.is_dir() or path == corpus) and is_manifest(path):
            lines += read_manifest(path, failures, language)
    entries = _named_in_manifests(lines, root, audio, beside, failures)
    if corpus.is_file() and is_manifest(corpus):
        audio, beside, listed = {}, {}, {}
    for key, paths in audio.items():
        first, *rivals = sorted(paths, key=lambda path: (path != corpus, path.suffix.lower() != ".wav", path.name))
        entries.append(Entry(first.relative_to(root).as_posix(), first, beside.pop(key, {}), listed.pop(key, None)))
        failures += [(path, f"{path}: its output would replace that of {first.name}; rename one") for path in rivals]
    if corpus.is_file() and not is_manifest(corpus):
        entries, failures = [entry for entry in entries if entry.audio == corpus], []
    else:
        unpaired = [next(iter(files.values())) for files in beside.values()]
        failures += [
            (path, f"{path}: no audio file has this name") for path in unpaired if not _PAPERS.fullmatch(path.name)
        ]
        failures += [(Path(k), f"{line.source}: no audio file is named {Path(k).name}") for k, line in listed.items()]
    if not entries and not failures:
        raise UsageError(
            f"{corpus}: no audio was found; a corpus is a folder of recordings with transcripts beside them"
        )
    rows = [Row(path.relative_to(root).as_posix(), "failed", reason) for path, reason in failures]
    return sorted(entries, key=lambda entry: entry.name), rows


def _named_in_manifests(
    lines: list[Line], root: Path, audio: dict[str, list[Path]], beside: dict[str, dict[str, Path]], failures: Failures
) -> list[Entry]:
    """Takes their recordings out of `audio`. One that lies outside the corpus is named after its manifest's entry."""
    found = {os.path.realpath(path): path for paths in audio.values() for path in paths} if lines else {}
    recordings: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        recordings[os.path.realpath(line.audio)].append(line)
    entries: dict[str, Entry] = {}
    for real, own in recordings.items():
        parts = [part for part in re.split(r"[/\\]", own[0].name) if part.strip(".")] or ["_"]
        path = found.get(real) or own[0].source.parent.joinpath(
            *parts[:-1], parts[-1] + (own[0].audio.suffix or ".wav")
        )
        key = _key(path.parent, path.stem)
        if key in entries or (real not in found and key in audio):
            failures.append((path, f"{own[0].audio}: its output would replace that of another {path.stem}; rename one"))
            continue
        failures += [
            (each, f"{each}: its output would replace that of {path.name}")
            for each in audio.pop(key, ())
            if each != path
        ]
        grid = {suffix: each for suffix, each in beside.pop(key, {}).items() if suffix == ".textgrid"}
        entries[key] = Entry(path.relative_to(root).as_posix(), found.get(real, own[0].audio), grid, listed_lines(own))
    return list(entries.values())


def list_files(root: Path, skipped: set[Path], failures: Failures) -> Iterator[Path]:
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


def _key(folder: Path, stem: str) -> str:
    return os.path.join(folder, unicodedata.normalize("NFC", stem))


def _read_list(path: Path, listed: dict[str, Listed], failures: Failures, language: str | None) -> None:
    """LibriSpeech's `SPEAKER-CHAPTER.trans.txt`, Festvox's `etc/txt.done.data` or LJSpeech's `metadata.csv`."""
    pattern, folder, speaker = _LIBRISPEECH_LINE, path.parent, path.name.split("-")[0]
    if path.name == "txt.done.data":
        pattern, folder = _FESTVOX_LINE, folder.parent / "wav" if folder.name == "etc" else folder
        speaker = folder.absolute().parent.name
    elif path.name == "metadata.csv":
        pattern, speaker = _LJSPEECH_LINE, folder.absolute().name
        folder = folder / "wavs" if (folder / "wavs").is_dir() else folder
    try:
        text = read_text(path, language)
    except InputError as error:
        failures.append((path, str(error)))
        return
    if pattern is _LJSPEECH_LINE and "|" not in text:  # some other table of that name
        return
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        match = pattern.fullmatch(line)
        if match and "/" not in match["name"] and _key(folder, match["name"].strip()) not in listed:
            listed[_key(folder, match["name"].strip())] = Listed(path, match["text"].replace('\\"', '"'), speaker)
        elif line:
            failures.append((path, f"{path}: line {number} is not a name and its text, or repeats a name"))
