"""Writes the review pages. Data goes in scripts, since a page opened from disk may load those and may not fetch."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segmenter.corpus.audio import Audio
from segmenter.corpus.files import write_file
from segmenter.corpus.records import Tier

RATE, CHUNK_SECONDS = 16_000, 30  # audio is loaded a chunk at a time; review.js has the same figures
MU = 255


class Doubt(NamedTuple):
    """Of one boundary."""

    seconds: float
    time: float
    left: str
    right: str


class Listed(NamedTuple):
    number: int  # of its scripts; -1 if it has none
    file: str
    status: str
    reason: str
    doubt_ms: float


def write_recording(folder: Path, number: int, audio: Audio, tiers: Sequence[Tier], doubts: Sequence[Doubt]) -> None:
    content = {
        "duration": audio.duration,
        "tiers": [
            {"name": t.name, "entries": [[e.start, e.end, e.label] for e in t.entries if e.label]} for t in tiers
        ],
        "boundaries": [[each.time, round(1000 * each.seconds, 1), each.left, each.right] for each in doubts],
    }
    _write_script(folder, str(number), content)
    for chunk, samples in enumerate(audio.samples.split(RATE * CHUNK_SECONDS)):
        values = samples.numpy().clip(-1, 1)
        coded = np.rint(127 * np.sign(values) * np.log1p(MU * np.abs(values)) / np.log1p(MU)).astype(np.int8)
        _write_script(folder, f"{number}-{chunk}", base64.b64encode(coded.tobytes()).decode())


def write_index(folder: Path, listed: Sequence[Listed], worst: Sequence[tuple[Doubt, int]]) -> None:
    boundaries = [[number, each.time, round(1000 * each.seconds, 1), each.left, each.right] for each, number in worst]
    _write_script(folder, "index", {"files": listed, "boundaries": boundaries})
    for name in ("review.js", "review.css", "index.html"):
        write_file(folder / name, (files(__package__) / "page" / name).read_bytes())


def _write_script(folder: Path, key: str, content: Any) -> None:
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    write_file(folder / "data" / f"{key}.js", f'loaded("{key}",{text});\n')
