"""Shares a corpus out among threads, in groups small enough that memory does not grow with the corpus."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from segmenter.corpus.entries import Entry

Result = TypeVar("Result")
GROUP_BYTES, GROUP_FILES = {"cpu": 4 * 2**20, "cuda": 64 * 2**20}, 512
PACKING = {".wav": 1, ".aif": 1, ".aiff": 1, ".sph": 1, ".flac": 2}  # how much smaller a file is than its samples
LOSSY_PACKING = 8


def in_groups(entries: Sequence[Entry], device: torch.device) -> list[list[Entry]]:
    """Files of like size go together, the largest first. The groups depend on nothing but the corpus."""
    sizes = [_size(entry) for entry in entries]
    groups: list[list[Entry]] = []
    room = 0
    for place in sorted(range(len(entries)), key=lambda place: -sizes[place]):
        if not groups or sizes[place] > room or len(groups[-1]) == GROUP_FILES:
            groups.append([])
            room = GROUP_BYTES[device.type]
        groups[-1].append(entries[place])
        room -= sizes[place]
    return groups


def map_groups(work: Callable[[list[Entry]], Result], groups: Sequence[list[Entry]]) -> Iterator[Result]:
    """The threads that torch would use within one operation each take whole groups instead, which wastes less."""
    threads = torch.get_num_threads()
    workers = min(threads, len(groups))
    if workers <= 1:
        yield from map(work, groups)
        return
    pool = ThreadPoolExecutor(workers, "align", torch.set_num_threads, (threads // workers,))
    try:
        yield from pool.map(work, groups)
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)


def _size(entry: Entry) -> int:
    try:
        return os.path.getsize(entry.audio) * PACKING.get(entry.audio.suffix.lower(), LOSSY_PACKING)
    except OSError:
        return 0
