"""The formats that `align` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from itertools import pairwise
from typing import NamedTuple

from segmenter.corpus.files import csv_text
from segmenter.corpus.labels import HTK_RATE
from segmenter.corpus.records import SILENCE, Alignment, Interval, Tier, Utterance, fill_gaps
from segmenter.corpus.textgrid import alignment_tiers, find_tier, textgrid_text
from segmenter.errors import InputError

CSV_HEADER = "Begin End Label Type Speaker Fit BeginSpread BeginLow BeginHigh EndSpread EndLow EndHigh"


class Aligned(NamedTuple):
    """All that is known of one recording."""

    utterance: Utterance
    speakers: Mapping[str, Alignment]
    hop: float = 256  # of the frames that durations count, in samples
    rate: int = 16_000  # of those samples

    @property
    def duration(self) -> float:
        return max(alignment.duration for alignment in self.speakers.values())

    def tiers(self, others: tuple[Tier, ...] = ()) -> list[Tier]:
        tiers = list(others)
        for speaker, alignment in self.speakers.items():
            tiers = alignment_tiers(alignment, tiers, speaker if len(self.speakers) > 1 else None)
        return tiers

    def sequence(self) -> tuple[Interval, ...]:
        """Everyone's phones and the pauses between them, for the formats that have one tier."""
        phones = sorted((p for each in self.speakers.values() for p in each.phones), key=lambda phone: phone.start)
        for before, phone in pairwise(phones):
            if phone.start < before.end:
                raise InputError(
                    f"{self.utterance.source}: speakers overlap at {phone.start:g} s; this format has one tier"
                )
        return tuple(each if each.label else replace(each, label=SILENCE) for each in fill_gaps(phones, self.duration))


def _textgrid(aligned: Aligned) -> str:
    """Anchors in a tier whose name ours takes are kept under another, unless ours says the same."""
    anchors, tiers = aligned.utterance.anchors, aligned.tiers(aligned.utterance.tiers)
    if anchors and anchors not in tiers and not find_tier(tiers, f"{anchors.name} (anchors)"):
        given = [(entry.label, entry.start, entry.end) for entry in anchors.entries if entry.label]
        if not any(given == [(entry.label, entry.start, entry.end) for entry in tier.entries] for tier in tiers):
            tiers.append(replace(anchors, name=f"{anchors.name} (anchors)"))
    return textgrid_text(tiers, aligned.duration)


def _json(aligned: Aligned) -> str:
    tiers = {
        tier.name: {
            "type": "interval",
            "entries": [[entry.start, entry.end, entry.label] for entry in tier.entries],
            "fit": [entry.fit for entry in tier.entries],
        }
        for tier in aligned.tiers()
    }
    content = {"start": 0, "end": aligned.duration, "tiers": tiers}
    for field in ("boundaries", "flags"):
        content[field] = [
            asdict(each) | ({"speaker": speaker} if len(aligned.speakers) > 1 else {})
            for speaker, alignment in aligned.speakers.items()
            for each in getattr(alignment, field)
        ]
    return json.dumps(content, ensure_ascii=False) + "\n"


def _csv(aligned: Aligned) -> str:
    def rows(speaker: str, alignment: Alignment) -> Iterator[list[object]]:
        doubts = {boundary.time: (boundary.spread, boundary.low, boundary.high) for boundary in alignment.boundaries}
        for tier in alignment_tiers(alignment):
            for entry in tier.entries:
                figures = [
                    figure for time in (entry.start, entry.end) for figure in doubts.get(time, (0.0, time, time))
                ]
                yield [entry.start, entry.end, entry.label, tier.name, speaker, entry.fit, *figures]

    return csv_text(CSV_HEADER.split(), (row for each in aligned.speakers.items() for row in rows(*each)))


def _ctm(kind: str) -> Callable[[Aligned], str]:
    def render(aligned: Aligned) -> str:
        name, speakers = _one_field(aligned.utterance.audio.stem), aligned.speakers.values()
        entries = sorted((e for each in speakers for e in getattr(each, kind) or each.phones), key=lambda e: e.start)
        return "".join(f"{name} 1 {e.start:.6f} {e.end - e.start:.6f} {_one_field(e.label)}\n" for e in entries)

    return render


def _htk(aligned: Aligned) -> str:
    return "".join(
        f"{round(phone.start * HTK_RATE)} {round(phone.end * HTK_RATE)} {_one_field(phone.label)}\n"
        for phone in aligned.sequence()
    )


def _festival(aligned: Aligned) -> str:
    return "#\n" + "".join(
        f"{phone.end:.6f} 125 {'pau' if phone.label == SILENCE else _one_field(phone.label)}\n"
        for phone in aligned.sequence()
    )


def _durations(aligned: Aligned) -> str:
    """Frames are those of a centred STFT: frame t lies at sample t * hop, and goes to the phone spoken there."""
    phones, hop = aligned.sequence(), round(aligned.hop * aligned.rate if aligned.hop < 1 else aligned.hop) or 1
    frames = round(aligned.duration * aligned.rate) // hop + 1
    ends = [*(min(-(-round(phone.end * aligned.rate) // hop), frames) for phone in phones[:-1]), frames]
    content = {
        **{"sample_rate": aligned.rate, "hop": hop, "frames": frames, "phones": [phone.label for phone in phones]},
        "durations": [end - start for start, end in zip([0, *ends], ends, strict=False)],
    }
    return json.dumps(content, ensure_ascii=False) + "\n"


def _one_field(label: str) -> str:
    return re.sub(r"\s", "_", label)


class Format(NamedTuple):
    suffix: str
    render: Callable[[Aligned], str]


FORMATS = {
    "textgrid": Format(".TextGrid", _textgrid),
    "json": Format(".json", _json),
    "csv": Format(".csv", _csv),
    "ctm": Format(".ctm", _ctm("words")),
    "phone_ctm": Format(".phones.ctm", _ctm("phones")),
    "htk": Format(".lab", _htk),
    "festival": Format(".lab", _festival),
    "durations": Format(".durations.json", _durations),
}
