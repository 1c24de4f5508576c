"""Reads a corpus exactly as aligning would, and stops there."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from segmenter.alignment.aligner import Aligner
from segmenter.alignment.jobs import Reader, report_row
from segmenter.alignment.workers import in_groups, map_groups
from segmenter.corpus.entries import Entry
from segmenter.corpus.files import PathLike, write_csv, write_file
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import NOISE
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.errors import InputError
from segmenter.progress import progress_bar

Guess = tuple[str, str]  # a word and its phones


def validate_corpus(
    aligner: Aligner,
    corpus: PathLike,
    output: PathLike | None = None,
    *,
    transcript: str = "words",
    anchors: str | None = None,
    tolerance: float = 0.0,
    channel: int | None = None,
) -> list[Row]:
    """A row for every input: `failed` if it cannot be aligned, and `check` for unknown words or unusable intervals.

    With `output`, also writes `report.csv`, `unknown_words.csv`, and `unknown_words.dict`, a dictionary of the
    generated pronunciations to correct and pass as `dictionary`.
    """
    reader, folder = (
        Reader(transcript, aligner._language, anchors, tolerance, channel),
        None if output is None else Path(output),
    )
    entries, rows = scan_corpus(Path(corpus), (folder, aligner._dictionary), aligner._language)
    reader.require_anchors(entries)
    if folder:
        prepare_output(folder)

    def check(entry: Entry) -> tuple[Row, list[Guess]]:
        try:
            plans = reader.plans(reader.utterance(entry), aligner._planner).values()
        except InputError as error:
            return Row(entry.name, "failed", str(error)), []
        row = report_row(entry.name, plans, [flag for plan in plans for flag in plan.flags])
        unknown = [(word.label.lower(), " ".join(word.phones)) for plan in plans for word in plan.words if word.guessed]
        return row._replace(status="check" if row.reason else "ok"), unknown

    counts: Counter[Guess] = Counter()
    with progress_bar("validating", len(entries)) as advance:
        for checked in map_groups(
            lambda group: list(map(check, group)), in_groups(entries, aligner._model.lead.device)
        ):
            rows += [row for row, _ in checked]
            counts.update(guess for _, unknown in checked for guess in unknown)
            advance(len(checked))
    if folder:
        ranked = sorted(counts, key=lambda guess: (-counts[guess], guess))
        write_csv(folder / "unknown_words.csv", ("word", "count", "phones"), [(w, counts[w, p], p) for w, p in ranked])
        write_file(folder / "unknown_words.dict", "".join(f"{w}\t{p}\n" for w, p in ranked if p != NOISE))
        write_report(folder, rows)
    return sorted(rows)
