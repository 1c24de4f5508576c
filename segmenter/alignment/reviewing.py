"""Ranks a corpus's boundaries by doubt, and writes pages on which to look at them and hear them."""

from __future__ import annotations

import heapq
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segmenter.alignment.aligner import Aligner
from segmenter.alignment.corrections import chain_plan
from segmenter.alignment.plans import LABEL_SLACK, Plan
from segmenter.alignment.solving import solve
from segmenter.alignment.workers import in_groups, map_groups
from segmenter.corpus.audio import Audio, read_audio
from segmenter.corpus.entries import Entry
from segmenter.corpus.files import PathLike, read_text, write_csv
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import SILENCE, Alignment, Interval, Tier, fill_gaps, join_silences
from segmenter.corpus.report import Row, prepare_output, read_report, write_report
from segmenter.corpus.segmentations import PAUSES, find_segmentations, read_segmentation, segmentation_name
from segmenter.corpus.textgrid import read_textgrid, tier_kind
from segmenter.errors import InputError, UsageError
from segmenter.evaluation.pages import RATE, Doubt, Listed, write_index, write_recording
from segmenter.progress import progress_bar
from segmenter.text.matching import in_phone_set

LISTED_BOUNDARIES = 20_000
TYPICAL_DOUBT = 0.005  # seconds, of a boundary between phones of usual length
BY_LENGTH = "doubt is guessed from the phones' lengths alone; give model=, or align with formats=[textgrid,json]"


def review_corpus(aligner: Aligner, corpus: PathLike, alignments: PathLike, output: PathLike) -> list[Row]:
    """Writes `output/index.html`, `boundaries.csv` and `report.csv`, whose rows it returns.

    A boundary's doubt is its spread in the JSON beside its TextGrid. Without that, `aligner` places the same phones
    again, and the doubt joins its spread with its distance from the given time.
    """
    folder, given = Path(output), Path(alignments)
    if folder.resolve() in (given.resolve(), Path(corpus).resolve()):
        raise UsageError(f"{folder}: the pages need a folder of their own")
    entries, rows = scan_corpus(Path(corpus), (folder, given), aligner._language)
    paths = find_segmentations(given, folder)
    if not paths:
        raise UsageError(f"{given}: no TextGrids were found")
    names = {segmentation_name(entry.name) for entry in entries}
    rows += [
        Row(f"{name}.TextGrid", "failed", f"{paths[name]}: no audio has its name") for name in paths.keys() - names
    ]
    prepare_output(folder)
    review = _Review(aligner, folder, paths, {entry.name: n for n, entry in enumerate(entries)}, read_report(given))
    listed, worst = [Listed(-1, *row, 0.0) for row in rows], list[tuple[Doubt, int]]()
    with progress_bar("reviewing", len(entries)) as advance:
        for group in map_groups(review.pages, in_groups(entries, aligner._model.lead.device)):
            listed += [each for each, _ in group]
            worst += [(doubt, each.number) for each, doubts in group for doubt in doubts]
            worst = heapq.nlargest(LISTED_BOUNDARIES, worst) if len(worst) > 5 * LISTED_BOUNDARIES else worst
            advance(len(group))
    worst = heapq.nlargest(LISTED_BOUNDARIES, worst)
    listed.sort(key=lambda each: (each.status != "check", each.status == "failed", -each.doubt_ms, each.file))
    write_index(folder, listed, worst)
    table = [(entries[n].name, each.time, round(each.seconds, 6), each.left, each.right) for each, n in worst]
    write_csv(folder / "boundaries.csv", ("file", "time", "doubt", "left", "right"), table)
    return write_report(folder, (Row(each.file, each.status, each.reason) for each in listed))


class _Opened(NamedTuple):
    entry: Entry
    audio: Audio
    tiers: Sequence[Tier]
    speakers: list[tuple[Sequence[Interval], list[Doubt] | Plan]]  # each tier of phones, and its doubts or their plan


@dataclass
class _Review:
    aligner: Aligner
    folder: Path
    paths: dict[str, Path]
    numbers: dict[str, int]
    statuses: dict[str, Row]

    def pages(self, entries: list[Entry]) -> list[tuple[Listed, list[Doubt]]]:
        opened, failed = [], []
        for entry in entries:
            try:
                opened.append(self._open(entry))
            except InputError as error:
                failed.append((Listed(-1, entry.name, "failed", str(error), 0.0), list[Doubt]()))
        plans = [known for each in opened for _, known in each.speakers if isinstance(known, Plan)]
        results = iter(solve(self.aligner._model, plans, "mbe"))
        return [*failed, *(self._page(each, results) for each in opened)]

    def _row(self, entry: Entry) -> Row:
        return self.statuses.get(entry.name, Row(entry.name, "ok"))

    def _open(self, entry: Entry) -> _Opened:
        row, path = self._row(entry), self.paths.get(segmentation_name(entry.name))
        if path is None:
            raise InputError(row.reason if row.status == "failed" else f"{entry.audio}: it has no alignment")
        opened = _Opened(entry, read_audio(entry.audio, RATE), _tiers(path), [])
        for tier in (tier for tier in opened.tiers if tier_kind(tier) == "phones" and tier.entries):
            phones = join_silences(fill_gaps(tier.entries, opened.audio.duration - LABEL_SLACK), PAUSES)
            opened.speakers.append((phones, _stored(path, phones) or self._plan(opened, phones) or []))
        return opened

    def _plan(self, opened: _Opened, phones: Sequence[Interval]) -> Plan | None:
        lead, path = self.aligner._model.lead, opened.entry.audio
        rate = lead.front_end.sample_rate
        plan = Plan(str(path), "", opened.audio if rate == RATE else read_audio(path, rate), False)
        try:
            return chain_plan(self.aligner._planner, plan, in_phone_set(phones, lead.topology.sizes))
        except InputError:  # phones that this model does not have
            return None

    def _page(self, opened: _Opened, results: Iterator[Alignment | InputError]) -> tuple[Listed, list[Doubt]]:
        name, row = opened.entry.name, self._row(opened.entry)
        doubts, notes = list[Doubt](), [row.reason]
        for phones, known in opened.speakers:
            if isinstance(known, Plan):
                known = _realigned(next(results), in_phone_set(phones, self.aligner._model.lead.topology.sizes))
            notes.append("" if known else BY_LENGTH)
            doubts += known or _by_length(phones)
        write_recording(self.folder, self.numbers[name], opened.audio, opened.tiers, doubts)
        highest = sorted(each.seconds for each in doubts)[-1 - len(doubts) // 10 :] or [0.0]
        status, reason = "ok" if row.status == "ok" else "check", "; ".join(filter(None, dict.fromkeys(notes)))
        return Listed(self.numbers[name], name, status, reason, round(1000 * float(np.mean(highest)), 1)), doubts


def _realigned(result: Alignment | InputError, phones: Sequence[Interval]) -> list[Doubt]:
    pairs = zip(result.boundaries, phones[1:], strict=True) if isinstance(result, Alignment) else ()
    return [Doubt(float(np.hypot(b.spread, b.time - p.start)), p.start, b.left, b.right) for b, p in pairs]


def _tiers(path: Path) -> Sequence[Tier]:
    if path.suffix.lower() == ".textgrid":
        return read_textgrid(path)
    phones, words, _ = read_segmentation(path)
    return Tier("words", words), Tier("phones", tuple(phone for phone in phones if phone.label != SILENCE))


def _stored(path: Path, phones: Sequence[Interval]) -> list[Doubt]:
    """Nothing, unless the JSON has every boundary where the TextGrid has it."""
    try:
        stored = {round(b["time"], 6): b for b in json.loads(read_text(path.with_suffix(".json")))["boundaries"]}
        own = [stored[round(phone.start, 6)] for phone in phones[1:]]
        return [Doubt(float(each["spread"]), each["time"], str(each["left"]), str(each["right"])) for each in own]
    except (ValueError, LookupError, TypeError):
        return []


def _by_length(phones: Sequence[Interval]) -> list[Doubt]:
    logs = np.log([max(phone.end - phone.start, 1e-3) for phone in phones])
    oddness = (np.abs(logs - np.median(logs)) * [phone.label != SILENCE for phone in phones]).tolist()
    labels = ["" if phone.label == SILENCE else phone.label for phone in phones]
    return [
        Doubt(TYPICAL_DOUBT * (1 + max(oddness[n : n + 2])), phones[n + 1].start, *pair)
        for n, pair in enumerate(pairwise(labels))
    ]
