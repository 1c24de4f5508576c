"""`report.csv`: one row for every input."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from segmenter.corpus.files import write_csv
from segmenter.errors import UsageError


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
