"""The files that a run writes for each recording. One that a user made or edited is never replaced unasked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from segmenter.alignment.journal import Journal, Record, digest
from segmenter.corpus.entries import Entry
from segmenter.corpus.files import encoded, write_file
from segmenter.corpus.formats import Aligned, Format
from segmenter.corpus.report import Row
from segmenter.corpus.textgrid import read_textgrid
from segmenter.errors import InputError

OWN_FILES = "report.csv", "discard.csv"


@dataclass(frozen=True)
class Outputs:
    folder: Path
    formats: Mapping[str, Format]  # by suffix
    journal: Journal
    overwrite: bool

    def target(self, entry: Entry, suffix: str) -> Path:
        return (self.folder / entry.name).with_suffix(suffix)

    def finished(self, entry: Entry, key: str) -> Record | None:
        """The record of an earlier run, if its outputs are still there, as they were or as a user corrected them."""
        record = self.journal.finished(entry.name, key)
        for suffix, known in record.outputs.items() if record else ():
            target = self.target(entry, suffix)
            if not target.is_file() or (
                digest(target) != known and (self.overwrite or not self._edited(entry, suffix))
            ):
                return None
        return record

    def require_free(self, entry: Entry, corrected: Path | None) -> None:
        """`corrected` may be replaced, since its corrections carry over."""
        for suffix in self.formats:
            target = self.target(entry, suffix)
            if target.name in OWN_FILES and target.parent == self.folder:
                raise InputError(f"{entry.audio}: its output would replace {target}; rename it")
            if self.overwrite or (corrected and target.is_file() and corrected.samefile(target)):
                continue
            if self._edited(entry, suffix):
                raise InputError(
                    f"{target}: was edited after it was written; keep the edits with corrections={self.folder}, or "
                    "replace it with overwrite=true"
                )
            existing = entry.beside.get(suffix.lower(), target)
            foreign = existing.is_file() and digest(existing) not in self.journal.digests(entry.name, suffix)
            if foreign and target.parent.resolve() == entry.audio.parent.resolve():
                raise InputError(
                    f"{existing}: would be replaced; choose another output, or allow it with overwrite=true"
                )

    def write(self, entry: Entry, key: str, aligned: Aligned, row: Row, discarded: list[list[object]]) -> Record:
        contents = {suffix: encoded(each.render(aligned)) for suffix, each in self.formats.items()}
        digests = {suffix: digest(content) for suffix, content in contents.items()}
        record = Record(entry.name, key, digests, True, row.status, row.reason, discarded)
        self.journal.add(Record(entry.name, key, digests, False, "", "", []))
        for suffix, content in contents.items():
            write_file(self.target(entry, suffix), content)
        self.journal.add(record)
        return record

    def _edited(self, entry: Entry, suffix: str) -> bool:
        """Whether a TextGrid of ours has become another. A damaged one has not."""
        target, ours = self.target(entry, suffix), self.journal.digests(entry.name, suffix)
        written = any(each.done or len(ours) > 1 for each in self.journal.records.get(entry.name, []))
        if suffix != ".TextGrid" or not ours or not written or not target.is_file() or digest(target) in ours:
            return False
        try:
            read_textgrid(target)
        except InputError:
            return False
        return True
