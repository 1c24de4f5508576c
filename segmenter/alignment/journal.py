"""What earlier runs wrote into an output folder, and from what, so that a rerun does only what is left.

Each process appends to a file of its own: a record before a recording's outputs are written, and again after. So at
whatever moment a run is killed, a file there is known either as ours or as the user's.
"""

from __future__ import annotations

import hashlib
import json
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from segmenter.corpus.files import write_file

STEM = ".segmenter-journal"


class Record(NamedTuple):
    file: str
    key: str  # a digest of the inputs and settings
    outputs: Mapping[str, str]  # digests by suffix
    done: bool
    status: str
    reason: str
    discarded: list[Any]


class Journal:
    def __init__(self, folder: Path, rank: int = 0) -> None:
        self.folder, self._own, self._lock = folder, folder / f"{STEM}-{rank}", threading.Lock()
        self.records: dict[str, list[Record]] = defaultdict(list)
        for path in sorted(folder.glob(f"{STEM}*")):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a line that was cut off
                    record = Record(*json.loads(line))
                    self.records[record.file].append(record._replace(outputs=dict(record.outputs)))

    def finished(self, name: str, key: str) -> Record | None:
        return next((each for each in self.records.get(name, [])[::-1] if each.done and each.key == key), None)

    def digests(self, name: str, suffix: str) -> set[str]:
        """Of every version of an output that was ever ours."""
        return {each.outputs[suffix] for each in self.records.get(name, []) if suffix in each.outputs}

    def add(self, record: Record) -> None:
        with self._lock, self._own.open("a") as file:
            file.write("\n" + json.dumps(record))  # the line before may be unfinished

    def compact(self, latest: Iterable[Record]) -> None:
        """Leaves one file, which does not depend on how the work was shared out or interrupted."""
        parts, records = list(self.folder.glob(f"{STEM}-*")), Journal(self.folder).records
        for record in latest:
            others = [each for each in records[record.file] if not each.outputs.keys() <= record.outputs.keys()]
            records[record.file] = [*(each._replace(done=False) for each in others[-1:]), record]
        write_file(self.folder / STEM, "".join(f"{json.dumps(r)}\n" for name in sorted(records) for r in records[name]))
        for path in parts:
            path.unlink()


def digest(content: bytes | Path) -> str:
    if isinstance(content, bytes):
        return hashlib.sha1(content, usedforsecurity=False).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(usedforsecurity=False)).hexdigest()
