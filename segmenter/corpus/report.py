"""`report.csv`: one row for every input."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import read_csv, write_csv
from segmenter.errors import InputError, UsageError

log = logging.getLogger(__name__)


class Row(NamedTuple):
    file: str
    status: str  # ok, check or failed
    reason: str = ""


def prepare_output(folder: Path) -> None:
    """Fails before the work, not after it, if nothing can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UsageError(f"{folder}: cannot be the output folder: {error.strerror}") from error


def write_report(folder: Path, rows: Iterable[Row]) -> list[Row]:
    ordered = sorted(rows)
    write_csv(folder / "report.csv", Row._fields, ordered)
    return ordered


def read_report(folder: Path) -> dict[str, Row]:
    """By file. Empty if the folder has no report that can be read."""
    path = folder / "report.csv"
    try:
        return {row[0]: Row(*row) for row in read_csv(path, Row._fields)} if path.exists() else {}
    except InputError as error:
        log.warning("%s; so its flags are left out", error)
        return {}
