"""Aligns a whole corpus, and accounts for every file in it."""

from __future__ import annotations

import errno
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from segmenter.alignment.aligner import Aligner
from segmenter.alignment.corrections import realigned
from segmenter.alignment.decoders import DECODERS
from segmenter.alignment.jobs import Reader, report_row
from segmenter.alignment.journal import Journal, Record, digest
from segmenter.alignment.outputs import Outputs
from segmenter.alignment.plans import Plan
from segmenter.alignment.solving import solve
from segmenter.alignment.workers import in_groups, map_groups
from segmenter.corpus.audio import require_audio_file
from segmenter.corpus.entries import Entry
from segmenter.corpus.files import PathLike, encoded, remove_partial_files, write_csv
from segmenter.corpus.formats import FORMATS, Aligned
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import Alignment, Utterance
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.corpus.segmentations import find_segmentations, read_segmentation, segmentation_name
from segmenter.corpus.textgrid import tier_kind
from segmenter.errors import InputError, UsageError, require_at_least, require_choice
from segmenter.progress import progress_bar
from segmenter.ranks import join_ranks
from segmenter.release import __version__

DISCARD_HEADER = "file", "phone", "start", "end", "spread"
STOPPED = "the run stopped before this file"
FULL = errno.ENOSPC, errno.EDQUOT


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
    anchors: str | None = None,
    tolerance: float = 0.0,
    corrections: PathLike | None = None,
    channel: int | None = None,
    hop: float = 256,
    resume: bool = True,
    distributed: bool = False,
) -> list[Row]:
    """Writes `output/a/b.TextGrid` for `corpus/a/b.wav`, and `output/report.csv`, whose rows it returns.

    Args:
        formats: any of `textgrid`, `json`, `csv`, `ctm`, `phone_ctm`, `htk`, `festival` and `durations`.
        discard_above: lists in `output/discard.csv` each phone with a boundary whose spread exceeds these seconds.
        overwrite: whether files that lie beside the audio, and outputs that were edited, may be replaced.
        anchors: a tier whose intervals hold the transcript, and whose times are kept to within `tolerance` seconds.
        corrections: a folder of earlier outputs in which some boundaries were moved. Those stay.
        hop: of the frames that `durations` counts: samples at the audio's own rate or, if below 1, seconds.
        resume: whether to skip the files that an earlier run made from the same audio, text, model and settings.
        distributed: whether the processes that torchrun or submitit launched share the corpus out.
    """
    formats = [formats] if isinstance(formats, str) else list(dict.fromkeys(formats))
    require_choice("decoder", decoder, DECODERS)
    for name in formats or [""]:
        require_choice("formats", name, FORMATS)
    if {"htk", "festival"} <= set(formats):
        raise UsageError("formats htk and festival both write .lab files; choose one")
    require_at_least(0.0, discard_above=discard_above or 0.0)
    require_at_least(1e-4, hop=hop)
    reader = Reader(transcript, aligner._language, anchors, tolerance, channel)
    folder, edits, ranks = Path(output), None if corrections is None else Path(corrections), join_ranks(distributed)
    entries, rows = scan_corpus(Path(corpus), (folder, aligner._dictionary, edits), aligner._language)
    reader.require_anchors(entries)
    prepare_output(folder)
    outputs = Outputs(folder, {FORMATS[n].suffix: FORMATS[n] for n in formats}, Journal(folder, ranks.rank), overwrite)
    run = _Run(
        aligner, reader, outputs, decoder, hop, discard_above, resume, find_segmentations(edits) if edits else {}
    )
    if ranks.leads:
        remove_partial_files({folder, *(outputs.target(entry, ".x").parent for entry in entries)})
    ranks.gather(None)
    groups = in_groups(entries, aligner._model.lead.device)[ranks.rank :: ranks.size]
    finished = False
    try:
        with progress_bar("aligning", sum(map(len, groups))) as advance:
            for outcomes in map_groups(run.align_group, groups):
                run.outcomes.update(outcomes)
                advance(len(outcomes))
        finished = True
    finally:
        shares = ranks.gather(run.outcomes) if finished else [run.outcomes]
        outcomes = {name: outcome for share in shares for name, outcome in share.items()}
        for entry in entries:
            outcome = outcomes.get(entry.name, Row(entry.name, "failed", STOPPED))
            rows.append(Row(entry.name, outcome.status, outcome.reason))
        if ranks.leads:
            run.close(rows, [outcome for outcome in outcomes.values() if isinstance(outcome, Record)])
    ranks.gather(None)
    return sorted(rows)


class _Job(NamedTuple):
    entry: Entry
    utterance: Utterance
    key: str
    corrected: Path | None


@dataclass
class _Run:
    aligner: Aligner
    reader: Reader
    outputs: Outputs
    decoder: str
    hop: float
    discard_above: float | None
    resume: bool
    corrections: Mapping[str, Path]
    outcomes: dict[str, Record | Row] = field(default_factory=dict)
    stopped: str = ""  # why nothing more can be written

    def __post_init__(self) -> None:
        dictionary = self.aligner._dictionary
        tools = __version__, self.aligner._model.digest, dictionary and digest(dictionary)
        formats = sorted(name for name, each in FORMATS.items() if each in self.outputs.formats.values())
        self.settings = tools, formats, self.reader, self.decoder, self.hop, self.discard_above

    def align_group(self, entries: list[Entry]) -> dict[str, Record | Row]:
        """Returns their outcomes too, since it may run in another process."""
        self._align(entries)
        return {each.name: self.outcomes.get(each.name) or Row(each.name, "failed", self.stopped) for each in entries}

    def _align(self, entries: list[Entry]) -> None:
        jobs: list[_Job] = []
        for entry in [] if self.stopped else entries:
            with self._accounting(entry):
                jobs.append(self._open(entry))
        if all(job.entry.name in self.outcomes for job in jobs):
            return
        planned: list[tuple[_Job, dict[str, Plan]]] = []
        for job in jobs:
            with self._accounting(job.entry):
                planned.append((job, self.reader.plans(job.utterance, self.aligner._planner)))
        plans = [(job.entry.name in self.outcomes, plan) for job, own in planned for plan in own.values()]
        wanted = [place for place, (skipped, _) in enumerate(plans) if not skipped]
        results = iter(solve(self.aligner._model, [plan for _, plan in plans], self.decoder, wanted))
        for job, own in [each for each in planned if each[0].entry.name not in self.outcomes]:
            found = {speaker: next(results) for speaker in own}
            with self._accounting(job.entry):
                self.outcomes[job.entry.name] = self._finish(job, own, {s: _raised(a) for s, a in found.items()})

    def close(self, rows: list[Row], records: list[Record]) -> None:
        folder = self.outputs.folder
        try:
            write_report(folder, rows)
            if self.discard_above is not None:
                units = [
                    [each.file, *unit] for each in sorted(records, key=lambda r: r.file) for unit in each.discarded
                ]
                write_csv(folder / "discard.csv", DISCARD_HEADER, units)
            self.outputs.journal.compact(records)
        except OSError as error:
            if error.errno not in FULL:
                raise
            raise OSError(f"{_full(folder)}. {len(records)} of {len(rows)} files are done") from error

    def _open(self, entry: Entry) -> _Job:
        """Enters the outcome of a file that is already done."""
        utterance = self.reader.utterance(entry)
        corrected = self.corrections.get(segmentation_name(entry.name))
        given = utterance.text, utterance.turns, utterance.anchors, [t for t in utterance.tiers if not tier_kind(t)]
        try:
            require_audio_file(entry.audio)
            files = digest(entry.audio), corrected and digest(corrected)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from error
        key = digest(encoded(repr((self.settings, given, utterance.speaker, files))))
        if record := self.outputs.finished(entry, key) if self.resume else None:
            self.outcomes[entry.name] = record
        else:
            self.outputs.require_free(entry, corrected)
        return _Job(entry, utterance, key, corrected)

    def _finish(self, job: _Job, plans: dict[str, Plan], speakers: dict[str, Alignment]) -> Record | Row:
        if self.stopped:
            return Row(job.entry.name, "failed", self.stopped)
        utterance, (speaker, plan) = job.utterance, next(iter(plans.items()))
        if job.corrected:
            if len(plans) > 1:
                raise InputError(f"{job.corrected}: corrections are for files with one speaker")
            plan, edited = replace(plan, source=str(job.corrected)), read_segmentation(job.corrected)
            speakers[speaker], tiers = realigned(self.aligner._planner, plan, speakers[speaker], edited, self._solve)
            utterance = replace(utterance, tiers=tiers)
        flags = sorted((flag for each in speakers.values() for flag in each.flags), key=lambda flag: flag.start)
        limit = self.discard_above
        discarded = [] if limit is None else [unit for each in speakers.values() for unit in _doubtful(each, limit)]
        aligned = Aligned(utterance, speakers, self.hop, plan.audio.rate)
        return self.outputs.write(
            job.entry, job.key, aligned, report_row(job.entry.name, plans.values(), flags), discarded
        )

    def _solve(self, plan: Plan) -> Alignment:
        return _raised(solve(self.aligner._model, [plan], self.decoder)[0])

    @contextmanager
    def _accounting(self, entry: Entry) -> Iterator[None]:
        """A failure becomes the entry's row."""
        try:
            yield
            return
        except InputError as error:
            reason = str(error)
        except MemoryError:
            reason = f"{entry.audio}: there is not enough memory for it; cut it into parts"
        except OSError as error:
            reason = f"{error.filename}: cannot be written: {error.strerror}"
            if error.errno in FULL:
                reason = self.stopped = _full(self.outputs.folder)
        self.outcomes[entry.name] = Row(entry.name, "failed", reason)


def _full(folder: Path) -> str:
    return f"{folder}: the disk is full (no space left); free some and run the same command again, which resumes"


def _raised(result: Alignment | InputError) -> Alignment:
    if isinstance(result, InputError):
        raise result
    return result


def _doubtful(alignment: Alignment, limit: float) -> Iterator[list[object]]:
    spreads = {boundary.time: boundary.spread for boundary in alignment.boundaries}
    for phone in alignment.phones:
        if (spread := max(spreads.get(phone.start, 0.0), spreads.get(phone.end, 0.0))) > limit:
            yield [phone.label, phone.start, phone.end, spread]
