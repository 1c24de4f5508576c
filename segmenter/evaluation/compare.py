"""Scores a folder of alignments against a folder of references."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segmenter.corpus.files import PathLike
from segmenter.corpus.records import Interval
from segmenter.corpus.segmentations import Segmentation, find_segmentations, read_segmentation
from segmenter.errors import InputError, UsageError, require_choice
from segmenter.evaluation.metrics import bootstrap, misplaced_seconds, summarise
from segmenter.text.matching import Matcher, fold_arpabet, matched_ends
from segmenter.text.phones import broad_classes, is_arpabet

MATCHES = ("auto", "exact", "edit")
LEAST_SPEAKERS = 5  # with fewer, the bootstrap resamples files


class Compared(NamedTuple):
    speaker: str
    labels: list[str]
    phone_errors: np.ndarray
    word_errors: np.ndarray
    misplaced: float
    duration: float  # zero where there was nothing to compare with


def evaluate(reference: PathLike, alignments: PathLike, *, match: str = "auto") -> dict[str, Any]:
    """The figures that `segmenter evaluate` writes as JSON; docs/evaluation.md defines them.

    With `match=exact` a file whose phones differ from its reference's fails. With `edit` the phones are paired by edit
    distance, after folding ARPAbet and TIMIT to 39. `auto` is `exact` unless that would fail a file.
    """
    require_choice("match", match, MATCHES)
    wanted, found = find_segmentations(Path(reference), Path(alignments)), find_segmentations(Path(alignments))
    if not wanted:
        raise UsageError(f"{reference}: no TextGrid or .phn files were found")
    failures, truths, outputs = {}, {}, {}
    for name, path in wanted.items():
        try:
            truths[name] = read_segmentation(path)
            if name not in found:
                raise InputError(f"{path}: {alignments} has no file of this name")
            outputs[name] = read_segmentation(found[name])
        except InputError as error:
            failures[name] = str(error)
    different = [name for name, output in outputs.items() if _labels(output.phones) != _labels(truths[name].phones)]
    if match == "auto":
        match = "edit" if different else "exact"
    for name in different if match == "exact" else ():
        failures[name] = f"{found[name]}: its phones differ from the reference's; use match=edit"
        del outputs[name]
    if match == "edit":
        truths, outputs = _folded(truths), _folded(outputs)
    matcher = Matcher(_phone_set(truths.values()), _phone_set(outputs.values())) if match == "edit" else Matcher()
    files = [_compare(wanted[name], truth, outputs.get(name), matcher) for name, truth in truths.items()]
    return {
        "files": len(wanted),
        "failed": len(failures),
        "match": match,
        **_figures(files),
        "failures": failures,
        "without_reference": sorted(found.keys() - wanted.keys()),
    }


def _compare(path: Path, truth: Segmentation, output: Segmentation | None, matcher: Matcher) -> Compared:
    phones, words, _ = output or ((), (), ())
    pairs = matcher.pair(_labels(truth.phones), _labels(phones))
    ends = [np.array([phone.end for phone in side]) for side in (truth.phones, phones)]
    word_errors = np.full((len(truth.words), 2), np.nan)
    for left, right in (
        Matcher().pair(*([word.label.lower() for word in side] for side in (truth.words, words))).items()
    ):
        word_errors[left] = words[right].start - truth.words[left].start, words[right].end - truth.words[left].end
    duration = truth.phones[-1].end if output else 0.0
    misplaced = misplaced_seconds(ends[0], np.r_[ends[1][:-1], duration].clip(max=duration), pairs) if output else 0.0
    errors = matched_ends(pairs, len(truth.phones), phones) - ends[0][:-1]
    return Compared(
        path.absolute().parent.name, _labels(truth.phones), errors, word_errors.ravel(), misplaced, duration
    )


def _figures(files: list[Compared]) -> dict[str, Any]:
    classes = broad_classes(label for file in files for label in file.labels)
    by_speaker: dict[str, list[float]] = defaultdict(list)
    by_class: dict[str, list[float]] = defaultdict(list)
    for file in files:
        by_speaker[file.speaker] += file.phone_errors.tolist()
        for (left, right), error in zip(pairwise(file.labels), file.phone_errors, strict=True):
            by_class[f"{classes[left]}-{classes[right]}"].append(error)
    unit = "speakers" if len(by_speaker) >= LEAST_SPEAKERS else "files"
    units = (
        [np.array(each) for each in by_speaker.values()]
        if unit == "speakers"
        else [file.phone_errors for file in files]
    )
    phones, seconds = summarise(np.concatenate([[], *units])), sum(file.duration for file in files)
    if seconds:
        phones["frame_error_percent"] = round(100 * sum(file.misplaced for file in files) / seconds, 2)
    return {
        "phones": phones,
        "words": summarise(np.concatenate([[], *(file.word_errors for file in files)])),
        "bootstrap": {"resampled": unit, "intervals": bootstrap(units)},
        "by_class": {name: summarise(np.array(errors)) for name, errors in sorted(by_class.items())},
        "by_speaker": {name: summarise(np.array(errors)) for name, errors in sorted(by_speaker.items())},
    }


def _labels(intervals: Sequence[Interval]) -> list[str]:
    return [interval.label for interval in intervals]


def _phone_set(segmentations: Iterable[Segmentation]) -> set[str]:
    return {phone.label for each in segmentations for phone in each.phones}


def _folded(side: dict[str, Segmentation]) -> dict[str, Segmentation]:
    if not is_arpabet(_phone_set(side.values())):
        return side
    return {name: each._replace(phones=fold_arpabet(each.phones)) for name, each in side.items()}
