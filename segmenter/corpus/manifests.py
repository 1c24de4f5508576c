"""Corpora that a list describes: Kaldi data folders, and NeMo's and Lhotse's JSON lines."""

from __future__ import annotations

import gzip
import io
import json
import math
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from segmenter.corpus.entries import Listed
from segmenter.corpus.files import MAX_TEXT_BYTES, read_text
from segmenter.corpus.records import Turn
from segmenter.errors import InputError

Failures = list[tuple[Path, str]]
_KEYS = re.compile(r'"(audio_filepath|recording_id|supervisions)"')
_MALFORMED = ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError


class Line(NamedTuple):
    source: Path
    name: str  # for the output, if the audio lies outside the corpus
    audio: Path
    turn: Turn  # it ends at infinity if it runs to the end


def is_manifest(path: Path) -> bool:
    """JSON lines are known by their keys, so other JSON in a corpus is left alone."""
    if not path.name.lower().endswith((".json", ".jsonl", ".json.gz", ".jsonl.gz")):
        return path.name == "wav.scp"
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            return bool(_KEYS.search(file.read(2**16).replace(b"\0", b"").decode("latin-1")))
    except (OSError, EOFError, zlib.error):
        return path.suffix == ".gz"  # so that the damage is reported


def read_manifest(path: Path, failures: Failures, language: str | None) -> list[Line]:
    """Whatever cannot be used goes to `failures`, and the other lines are kept."""
    try:
        return list(_kaldi(path, failures, language) if path.name == "wav.scp" else _json(path, failures, language))
    except InputError as error:
        failures.append((path, str(error)))
        return []


def listed_lines(lines: list[Line]) -> Listed:
    """Of one recording. Several manifests may repeat a line."""
    turns = tuple(sorted(dict.fromkeys(line.turn for line in lines), key=lambda turn: turn.start))
    whole = len(turns) == 1 and (turns[0].start, turns[0].end, turns[0].channel) == (0, math.inf, None)
    return Listed(lines[0].source, " ".join(turn.text for turn in turns), turns[0].speaker, () if whole else turns)


def _kaldi(path: Path, failures: Failures, language: str | None) -> Iterator[Line]:
    def table(name: str) -> dict[str, str]:
        rows: dict[str, str] = {}
        for key, *rest in filter(
            None, (line.split(None, 1) for line in read_text(folder / name, language).split("\n"))
        ):
            if key in rows:
                failures.append((folder / name, f'{folder / name}: "{key}" is listed twice; the first is used'))
            rows.setdefault(key, "".join(rest).strip())
        return rows

    folder = path.parent
    recordings, texts = table("wav.scp"), table("text")
    speakers = table("utt2spk") if (folder / "utt2spk").exists() else {}
    segments = table("segments") if (folder / "segments").exists() else {key: f"{key} 0 -1" for key in recordings}
    used = {segment.split()[0] for segment in segments.values() if segment}
    for key in dict.fromkeys([*segments, *texts, *(key for key in recordings if key not in used)]):
        try:
            if key not in segments or key not in texts:
                raise ValueError("it has no line in text" if key in segments else "it has no audio or no segment")
            recording, start, end, *_ = segments[key].split()
            if recording not in recordings:
                raise ValueError(f'wav.scp does not list "{recording}"')
            if recordings[recording].endswith("|"):
                raise ValueError("wav.scp gives a command, which is never run; list the audio file itself")
            turn = _turn(
                float(start), math.inf if float(end) == -1 else float(end), texts[key], speakers.get(key), path
            )
            yield Line(folder / "text", recording, _located(recordings[recording], path), turn)
        except ValueError as error:
            failures.append((folder / (key.replace("/", "_").lstrip(".") or "_"), f'{folder}: "{key}": {error}'))


def _json(path: Path, failures: Failures, language: str | None) -> Iterator[Line]:
    recordings: dict[str, Any] | None = None
    for number, row in _rows(path, failures, language):
        try:
            if "audio_filepath" in row:
                audio = _located(row["audio_filepath"], path)
                start = _seconds(row, "offset") if row.get("offset") else 0.0
                is_part = row.get("offset") is not None and "duration" in row
                end = start + _seconds(row, "duration") if is_part else math.inf
                turn = _turn(start, end, row["text"], row.get("speaker", row.get("speaker_id")), audio)
                yield Line(path, str(Path(*audio.parts[-2:]).with_suffix("")), audio, turn)
            elif "supervisions" in row:
                for supervision in row["supervisions"] or [{}]:
                    yield _lhotse(path, row["recording"], supervision, _seconds(row, "start"))
            else:
                recordings = recordings or _recordings(path, failures, language)
                if row["recording_id"] not in recordings:
                    raise ValueError(f'no recordings manifest beside it lists "{row["recording_id"]}"')
                yield _lhotse(path, recordings[row["recording_id"]], row, 0.0)
        except _MALFORMED as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            failures.append((path, f"{path}: line {number}: {cause}"))


def _recordings(path: Path, failures: Failures, language: str | None) -> dict[str, Any]:
    twin = path.with_name(path.name.replace("supervisions", "recordings"))
    paths = [twin] if twin != path and twin.exists() else sorted(path.parent.glob("*recordings*.json*"))
    return {row["id"]: row for each in paths for _, row in _rows(each, failures, language)}


def _lhotse(path: Path, recording: dict[str, Any], supervision: dict[str, Any], offset: float) -> Line:
    text, channel = supervision["text"], supervision.get("channel", 0)
    channels = channel if isinstance(channel, list) else [channel]
    source = [each for each in recording["sources"] if channels[0] in each["channels"]][0]  # noqa: RUF015
    if source["type"] != "file" or recording.get("transforms"):
        found = "transforms" if source["type"] == "file" else f"a source of type {source['type']!r}"
        raise ValueError(f"it has {found}, and only plain files are read: a command is never run, a URL never fetched")
    audio, start = _located(source["source"], path), offset + _seconds(supervision, "start")
    end = start + _seconds(supervision, "duration")
    alone = source["channels"].index(channels[0]) if len(channels) == 1 < len(source["channels"]) else None
    end = math.inf if end > _seconds(recording, "duration") - 1e-3 else end
    name = recording["id"] + (f"-{channels[0]}" if len(recording["sources"]) > 1 else "")
    return Line(path, name, audio, _turn(start, end, text, supervision.get("speaker"), audio, alone))


def _rows(path: Path, failures: Failures, language: str | None) -> Iterator[tuple[int, Any]]:
    """One object a line, or one array of them."""
    if path.suffix == ".gz":
        try:
            with gzip.open(path) as file:
                text = file.read(4 * MAX_TEXT_BYTES).decode("utf-8-sig")
                if file.read(1):
                    raise ValueError("it is too large; split it")
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}") from error
    else:
        text = read_text(path, language)
    for number, line in enumerate([text] if text.lstrip().startswith("[") else io.StringIO(text), 1):
        try:
            content = json.loads(line) if line.strip() else []
        except _MALFORMED as error:
            failures.append((path, f"{path}: line {number} is not JSON: {error}"))
        else:
            yield from enumerate(content, 1) if isinstance(content, list) else [(number, content)]


def _seconds(row: dict[str, Any], key: str) -> float:
    try:
        return float(row[key])
    except (TypeError, ValueError):
        raise ValueError(f"its {key} is {json.dumps(row[key])[:40]}, which is no number of seconds") from None


def _turn(start: float, end: float, text: object, speaker: object, beside: Path, channel: int | None = None) -> Turn:
    if not 0 <= start < end:
        raise ValueError(f"{start:g} to {end:g} s is no stretch of time")
    if not isinstance(text, str):
        raise ValueError("its text is not a string")
    name = beside.absolute().parent.name if speaker is None else str(speaker)
    return Turn(start, end, unicodedata.normalize("NFC", text), name, channel)


def _located(written: str, manifest: Path) -> Path:
    """A relative path may start from the manifest's folder, from one above it, or from the working folder."""
    if not written or "\0" in written or len(written.encode()) > 4000 or max(map(len, written.split("/"))) > 250:
        raise ValueError("it names no audio file")
    bases = [manifest.parent, *manifest.absolute().parents[1:4], Path()]
    return next((base / written for base in bases if os.path.exists(base / written)), manifest.parent / written)
