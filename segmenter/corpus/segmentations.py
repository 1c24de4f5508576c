"""Folders of finished segmentations, from any aligner or labeller."""

from __future__ import annotations

import unicodedata
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import PathLike
from segmenter.corpus.labels import read_timit_phones, read_timit_words
from segmenter.corpus.layouts import list_files
from segmenter.corpus.records import SILENCE, Interval, Tier, join_silences
from segmenter.corpus.textgrid import find_tier, read_textgrid
from segmenter.errors import InputError, UsageError

PAUSES = {"sp", "pau", "h#", "SIL", "<sil>"}  # what other tools call silence


class Segmentation(NamedTuple):
    phones: tuple[Interval, ...]  # gapless, with pauses as SILENCE
    words: tuple[Interval, ...]  # without pauses
    tiers: tuple[Tier, ...]


def find_segmentations(folder: Path, ignore: Path | None = None) -> dict[str, Path]:
    """TextGrids and TIMIT `.phn` files, by their path in the folder without its suffix."""
    if not folder.is_dir():
        raise UsageError(f"{folder}: not a folder")
    failures: list[tuple[Path, str]] = []
    paths = list(list_files(folder, {ignore.resolve()} if ignore else set(), failures))
    for _, reason in failures:
        raise UsageError(reason)
    return {
        segmentation_name(path.relative_to(folder)): path
        for suffix in (".phn", ".textgrid")
        for path in paths
        if path.suffix.lower() == suffix
    }


def segmentation_name(relative: PathLike) -> str:
    """What a recording and its segmentation have in common."""
    return unicodedata.normalize("NFC", Path(relative).with_suffix("").as_posix())


def read_segmentation(path: Path) -> Segmentation:
    tiers: tuple[Tier, ...] = ()
    if path.suffix.lower() == ".phn":
        beside = path.with_suffix(".wrd" if path.suffix.islower() else ".WRD")
        phones, words = read_timit_phones(path), read_timit_words(beside) if beside.exists() else ()
    else:
        tiers = read_textgrid(path)
        phones, words = (
            tier.entries if tier else () for tier in (find_tier(tiers, "phones"), find_tier(tiers, "words"))
        )
    if not phones:
        raise InputError(f'{path}: has no "phones" tier with intervals')
    return Segmentation(
        join_silences(phones, PAUSES), tuple(w for w in words if w.label not in {"", SILENCE, *PAUSES}), tiers
    )
