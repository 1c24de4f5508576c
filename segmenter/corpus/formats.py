"""Writes an alignment in the formats that `align` offers."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from segmenter.corpus.files import write_csv, write_file
from segmenter.corpus.records import Alignment, Utterance
from segmenter.corpus.textgrid import alignment_tiers, write_textgrid

CSV_HEADER = "Begin End Label Type Speaker Fit BeginSpread BeginLow BeginHigh EndSpread EndLow EndHigh"


def _textgrid(path: Path, alignment: Alignment, utterance: Utterance) -> None:
    write_textgrid(path, alignment_tiers(alignment, utterance.tiers), alignment.duration)


def _json(path: Path, alignment: Alignment, utterance: Utterance) -> None:
    tiers = {
        tier.name: {
            "type": "interval",
            "entries": [[entry.start, entry.end, entry.label] for entry in tier.entries],
            "fit": [entry.fit for entry in tier.entries],
        }
        for tier in alignment_tiers(alignment)
    }
    boundaries = [asdict(boundary) for boundary in alignment.boundaries]
    content = {"start": 0, "end": alignment.duration, "tiers": tiers, "boundaries": boundaries}
    write_file(path, json.dumps(content, ensure_ascii=False) + "\n")


def _csv(path: Path, alignment: Alignment, utterance: Utterance) -> None:
    doubts = {boundary.time: (boundary.spread, boundary.low, boundary.high) for boundary in alignment.boundaries}
    rows = [
        [entry.start, entry.end, entry.label, tier.name, utterance.speaker, entry.fit]
        + [figure for time in (entry.start, entry.end) for figure in doubts.get(time, (0.0, time, time))]
        for tier in alignment_tiers(alignment)
        for entry in tier.entries
    ]
    write_csv(path, CSV_HEADER.split(), rows)


FORMATS: dict[str, tuple[str, Callable[[Path, Alignment, Utterance], None]]] = {
    "textgrid": (".TextGrid", _textgrid),
    "json": (".json", _json),
    "csv": (".csv", _csv),
}
