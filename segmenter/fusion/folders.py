"""Fuses folders of TextGrids from any aligners."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from segmenter.corpus.files import PathLike
from segmenter.corpus.records import SILENCE, Alignment, Interval
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.corpus.segmentations import Segmentation, find_segmentations, read_segmentation
from segmenter.corpus.textgrid import alignment_tiers, write_textgrid
from segmenter.errors import InputError, UsageError, require_at_least, require_choice
from segmenter.fusion.consensus import METHODS, keep_in_order
from segmenter.fusion.consensus import consensus as agree
from segmenter.fusion.module import Fusion, Marked
from segmenter.fusion.robust import FITS, fit_fusion
from segmenter.text.matching import Matcher, matched_ends

log = logging.getLogger(__name__)


def fuse_folders(
    inputs: Sequence[PathLike],
    output: PathLike,
    *,
    reference: PathLike | None = None,
    consensus: str = "median",
    method: str = "robust",
    least_points: int = 50,
) -> list[Row]:
    """Writes one TextGrid for each file of any input, and `report.csv`, whose rows it returns.

    The first input that has a file gives its labels and other tiers. With corrected files in `reference`, a fusion is
    fitted on them and they are passed through unchanged; without, the result is the `consensus`.
    """
    require_choice("consensus", consensus, METHODS)
    require_choice("method", method, FITS)
    require_at_least(1, least_points=least_points)
    target, folders = Path(output), [Path(folder) for folder in [*inputs, *([reference] if reference else [])]]
    if len(folders) < 2 or not inputs:
        raise UsageError("give at least two inputs, or one with corrected files in reference=DIR")
    if target.resolve() in [folder.resolve() for folder in folders]:
        raise UsageError(f"{target}: the output would replace an input; choose another folder")
    problems: dict[str, list[str]] = {}
    sides = [_read_all(folder, target, problems) for folder in folders]
    corrected = sides[-1] if reference else {}
    leads, marked, truths = _paired(sides, len(inputs))
    for name in marked:
        problems[name] = problems[name] or [
            f"not in {folder}" for folder, side in zip(inputs, sides, strict=False) if name not in side
        ]
    if not problems:
        raise UsageError(f"{inputs[0]}: no TextGrids were found")
    fusion = _fit(marked, {n: truths[n] for n in corrected if n in truths}, method, least_points) if reference else None
    prepare_output(target)
    rows = []
    for name, reasons in problems.items():
        if name in corrected:
            _write(target / f"{name}.TextGrid", corrected[name], np.array([p.end for p in corrected[name].phones[:-1]]))
        elif name in marked:
            own = marked[name]
            fused = fusion.fuse(own) if fusion else keep_in_order(agree(own.marks, consensus)[0], own.duration)
            _write(target / f"{name}.TextGrid", leads[name], fused.round(6))
        status = "failed" if name not in marked and name not in corrected else "check" if reasons else "ok"
        rows.append(Row(f"{name}.TextGrid", status, "; ".join(reasons)))
    return write_report(target, rows)


def _read_all(folder: Path, output: Path, problems: dict[str, list[str]]) -> dict[str, Segmentation]:
    found = {}
    for name, path in find_segmentations(folder, output).items():
        problems.setdefault(name, [])
        try:
            found[name] = read_segmentation(path)
        except InputError as error:
            problems[name].append(str(error))
    return found


def _paired(
    sides: Sequence[Mapping[str, Segmentation]], inputs: int
) -> tuple[dict[str, Segmentation], dict[str, Marked], dict[str, np.ndarray]]:
    """By file: the first input that has it, every input's times for its boundaries, and the last side's."""
    sets = [{phone.label for each in side.values() for phone in each.phones} for side in sides]
    leads, marked, truths = {}, {}, {}
    for own, phones in zip(sides[:inputs], sets, strict=False):
        matchers = [Matcher(phones, other) for other in sets]
        for name in [name for name in own if name not in leads]:
            leads[name], labels = own[name], [phone.label for phone in own[name].phones]
            times = [_times(labels, side.get(name), matcher) for side, matcher in zip(sides, matchers, strict=True)]
            marked[name], truths[name] = (
                Marked(labels, np.stack(times[:inputs], axis=1), own[name].phones[-1].end),
                times[-1],
            )
    return leads, marked, truths


def _times(labels: list[str], other: Segmentation | None, matcher: Matcher) -> np.ndarray:
    phones = other.phones if other else ()
    return matched_ends(matcher.pair(labels, [phone.label for phone in phones]), len(labels), phones)


def _fit(marked: Mapping[str, Marked], truths: Mapping[str, np.ndarray], method: str, least_points: int) -> Fusion:
    count = sum(np.isfinite(truth).sum() for truth in truths.values())
    if not count:
        raise UsageError("no corrected file matches an input; give them the same paths within their folders")
    log.info("fitting on %d boundaries in %d corrected files", count, len(truths))
    return fit_fusion([marked[name] for name in truths], list(truths.values()), method, least_points)


def _write(path: Path, lead: Segmentation, times: np.ndarray) -> None:
    """Words move with the phones that they start and end on."""
    old = [0.0, *(phone.end for phone in lead.phones)]
    new = [0.0, *times.tolist(), old[-1]]

    def moved(interval: Interval) -> Interval:
        start, end = np.interp([interval.start, interval.end], old, new).tolist()
        return replace(interval, start=start, end=end)

    phones = tuple(moved(phone) for phone in lead.phones if phone.label != SILENCE)
    write_textgrid(
        path, alignment_tiers(Alignment(tuple(map(moved, lead.words)), phones, (), old[-1]), lead.tiers), old[-1]
    )
