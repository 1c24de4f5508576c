"""The one place where text files are decoded, and where any file is written."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from segmenter.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_WESTERN = {"en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "no", "nb", "fi", "is", "ca", "ga", "af"}
_PARTIAL = re.compile(r"\.\d+\.[0-9a-f]+\.partial")
MAX_TEXT_BYTES = 2**28

PathLike = str | os.PathLike[str]


def read_text(path: Path, language: str | None = None) -> str:
    """The file's text in NFC with Unix line ends. A code page is read only where `language` or the bytes settle it."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_TEXT_BYTES >> 20} MB for a text file")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = _from_code_page(data, language) if encoding == "utf-8" else ""
        if not text:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}: byte 0x{data[error.start]:02X} on line {line} is not {encoding.upper()}, and the encoding is "
                "ambiguous; save the file as UTF-8, or give language= if it is in Windows-1252 or GB18030"
            ) from error
    text = text.rstrip("\x00\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if _CONTROL.search(text):
        raise InputError(f"{path}: holds control characters, so it is not a text file; save it as UTF-8 text")
    return unicodedata.normalize("NFC", text)


def _from_code_page(data: bytes, language: str | None) -> str:
    """Empty where it cannot be told. Without a language, the Western and Central European pages must agree."""
    try:
        if language == "zh":
            return data.decode("gb18030")
        runs, text = _HIGH_RUN.findall(data), data.decode("cp1252")
        sparse = max(map(len, runs)) <= 3 and 2 * sum(map(len, runs)) < len(data)
        damaged = any(len(run) > 1 and run[0] in b"\xc3\xe2" and run[1] < 0xC0 for run in runs)  # partly UTF-8
        return text if sparse and not damaged and (language in _WESTERN or text == data.decode("cp1250")) else ""
    except UnicodeDecodeError:
        return ""


def write_file(path: Path, content: str | bytes) -> None:
    """Writes all of the file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.{hash(path.name) & 0xFFFFFFFFFFFF:x}.partial")
    try:
        partial.write_bytes(encoded(content))
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(folders: Iterable[Path]) -> None:
    """Those that `write_file` left when its process was killed."""
    for folder in folders:
        for path in folder.glob(".*.partial"):
            if _PARTIAL.fullmatch(path.name):
                path.unlink(missing_ok=True)


def encoded(content: str | bytes) -> bytes:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_file(path, csv_text(header, rows))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(map(inert, row) for row in rows)])
    return text.getvalue()


def read_csv(path: Path, header: Sequence[str]) -> list[list[str]]:
    """The cells that `write_csv` was given under these names, even if a spreadsheet has since saved the file with
    another separator, other columns, or rows above the header."""
    text = read_text(path)
    limit = csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # it belongs to the whole process
    try:
        for separator in ",;\t":
            spaced = f"{separator} " in text.partition("\n")[0]
            rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=spaced)
            for names in ([cell.strip().lower() for cell in row] for row in rows):
                if {*header} <= {*names}:
                    records = (dict(zip(names, row, strict=False)) for row in rows if any(row))
                    return [[_as_given(record.get(name, "")) for name in header] for record in records]
        raise InputError(f"{path}: has no row that names the columns {', '.join(header)}")
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV: {error}") from error
    finally:
        csv.field_size_limit(limit)


def _as_given(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _is_formula(cell[1:]) else cell


def _is_formula(cell: str) -> bool:
    return len(cell) > 1 and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
