"""Aligns a whole corpus, and accounts for every file in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import torch

from segmenter.alignment.aligner import TRANSCRIPTS, Aligner, PathLike, Request
from segmenter.alignment.batching import batches
from segmenter.alignment.decoders import DECODERS
from segmenter.alignment.model import Decoded
from segmenter.corpus.files import write_csv
from segmenter.corpus.formats import FORMATS
from segmenter.corpus.layouts import Entry, scan_corpus
from segmenter.corpus.records import Alignment, Utterance
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.errors import InputError, require_at_least, require_choice
from segmenter.progress import progress_bar

GROUP_BYTES, GROUP_FILES = 8 * 2**20, 256  # files are read, sorted by length and aligned in groups up to this size
DISCARD_HEADER = "file", "phone", "start", "end", "spread"


class Job(NamedTuple):
    entry: Entry
    utterance: Utterance
    request: Request
    targets: dict[str, Path]  # by format


def align_corpus(
    aligner: Aligner,
    corpus: PathLike,
    output: PathLike,
    *,
    transcript: str = "words",
    decoder: str = "mbe",
    formats: Sequence[str] = ("textgrid",),
    discard_above: float | None = None,
    overwrite: bool = False,
) -> list[Row]:
    """Writes `output/a/b.TextGrid` for `corpus/a/b.wav`, and `output/report.csv`, whose rows it returns.

    Args:
        formats: any of `textgrid`, `json` and `csv`.
        discard_above: lists in `output/discard.csv` each phone with a boundary whose spread exceeds these seconds.
        overwrite: whether files that lie beside the audio may be replaced.
    """
    formats = [formats] if isinstance(formats, str) else formats
    for option, value, choices in [("transcript", transcript, TRANSCRIPTS), ("decoder", decoder, DECODERS)]:
        require_choice(option, value, choices)
    for name in formats or [""]:
        require_choice("formats", name, FORMATS)
    require_at_least(0.0, discard_above=discard_above or 0.0)
    folder = Path(output)
    entries, rows = scan_corpus(Path(corpus), (folder, aligner._dictionary))
    prepare_output(folder)
    outcomes = {entry.name: Row(entry.name, "failed", "the run stopped before this file") for entry in entries}
    discarded: list[tuple[object, ...]] = []

    def prepare(entry: Entry) -> Job | None:
        try:
            targets = {name: _target(entry, folder, FORMATS[name][0], overwrite) for name in formats}
            utterance = entry.read(transcript)
            if not utterance.text:
                raise InputError(f"{utterance.source}: holds phones but no words; use transcript=phones")
            request = aligner._request(entry.audio, utterance.text, None, transcript, str(utterance.source))
        except InputError as error:
            outcomes[entry.name] = Row(entry.name, "failed", str(error))
            return None
        return Job(entry, utterance, request, targets)

    def finish(job: Job, decoded: Decoded | InputError | None) -> Row:
        try:
            if isinstance(decoded, InputError):
                raise decoded
            alignment = aligner._finish(job.request, decoded)
            for name, target in job.targets.items():
                FORMATS[name][1](target, alignment, job.utterance)
        except InputError as error:
            return Row(job.entry.name, "failed", str(error))
        except OSError as error:
            return Row(job.entry.name, "failed", f"{target}: cannot be written: {error.strerror}")
        if discard_above is not None:
            discarded.extend((job.entry.name, *unit) for unit in _doubtful(alignment, discard_above))
        return Row(job.entry.name, "ok")

    lead = aligner._model.lead
    try:
        with progress_bar("aligning", len(entries)) as advance, ThreadPoolExecutor(torch.get_num_threads()) as pool:
            for group in _groups(entries):
                jobs = [job for job in pool.map(prepare, group) if job]
                advance(len(group) - len(jobs))
                lengths = [lead.front_end.count_frames(len(job.request.audio.samples)) for job in jobs]
                for places in batches(lengths, lead.device):
                    batch = [jobs[place] for place in places]
                    for job, decoded in zip(batch, _decode(aligner, batch, decoder), strict=True):
                        outcomes[job.entry.name] = finish(job, decoded)
                    advance(len(batch))
    finally:
        rows = write_report(folder, [*rows, *outcomes.values()])
    if discard_above is not None:
        write_csv(folder / "discard.csv", DISCARD_HEADER, sorted(discarded, key=lambda unit: str(unit[0])))
    return rows


def _decode(aligner: Aligner, jobs: list[Job], decoder: str) -> Sequence[Decoded | InputError | None]:
    """A batch that fails, as for lack of memory, is halved until the file at fault stands alone."""
    try:
        return aligner._decode([job.request for job in jobs], decoder)
    except (MemoryError, RuntimeError) as error:
        if len(jobs) == 1:
            return [InputError(f"{jobs[0].entry.audio}: could not be aligned: {type(error).__name__}: {error}")]
    half = len(jobs) // 2
    return [*_decode(aligner, jobs[:half], decoder), *_decode(aligner, jobs[half:], decoder)]


def _target(entry: Entry, folder: Path, suffix: str, overwrite: bool) -> Path:
    target = (folder / entry.name).with_suffix(suffix)
    if target in (folder / "report.csv", folder / "discard.csv"):
        raise InputError(f"{entry.audio}: its output would replace {target}; rename it")
    if not overwrite and target.parent.resolve() == entry.audio.parent.resolve():
        existing = entry.beside.get(suffix.lower(), target)
        if existing.exists():
            raise InputError(f"{existing}: would be replaced; choose another output, or allow it with overwrite=true")
    return target


def _groups(entries: list[Entry]) -> Iterator[list[Entry]]:
    group: list[Entry] = []
    size = 0
    for entry in entries:
        group.append(entry)
        size += entry.audio.stat().st_size if entry.audio.exists() else 0
        if size >= GROUP_BYTES or len(group) == GROUP_FILES:
            yield group
            group, size = [], 0
    yield group


def _doubtful(alignment: Alignment, limit: float) -> Iterator[tuple[str, float, float, float]]:
    spreads = {boundary.time: boundary.spread for boundary in alignment.boundaries}
    for phone in alignment.phones:
        if (spread := max(spreads.get(phone.start, 0.0), spreads.get(phone.end, 0.0))) > limit:
            yield phone.label, phone.start, phone.end, spread
