"""Shares a corpus out among workers, in groups small enough that memory does not grow with the corpus."""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import get_context
from queue import SimpleQueue
from typing import Any, TypeVar

import torch

from segmenter.corpus.entries import Entry

Result = TypeVar("Result")
GROUP_BYTES, GROUP_FILES = {"cpu": 4 * 2**20, "cuda": 64 * 2**20}, 512
PACKING = {".wav": 1, ".aif": 1, ".aiff": 1, ".sph": 1, ".flac": 2}  # how much smaller a file is than its samples
LOSSY_PACKING = 8
MOST_WORKERS = 32
PR_SET_PDEATHSIG = 1
_FORKING = ContextVar("forking", default=False)
_inherited: list[Callable[[int], Any]] = []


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


@contextmanager
def own_process() -> Iterator[None]:
    """Within the block, workers may be forked. A library call must not assume that, so it gets threads."""
    token = _FORKING.set(sys.platform == "linux")
    try:
        yield
    finally:
        _FORKING.reset(token)


def map_groups(work: Callable[[list[Entry]], Result], groups: Sequence[list[Entry]]) -> Iterator[Result]:
    """The threads that torch would use within one operation each take whole groups instead, which wastes less.

    Much of the work holds Python's lock, so where it can, every thread but one hands its groups to a process.
    """
    threads = torch.get_num_threads()
    workers = min(threads, len(groups), MOST_WORKERS)
    if workers <= 1:
        yield from map(work, groups)
        return
    forked = workers - 1 if _FORKING.get() and not torch.cuda.is_initialized() else 0
    idle: SimpleQueue[Callable[[int], Result]] = SimpleQueue()

    def run(place: int) -> Result:
        worker = idle.get()
        try:
            return worker(place)
        except BrokenProcessPool as error:
            raise OSError("a worker was killed, perhaps for lack of memory; run the command again to resume") from error
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        if forked:
            gc.freeze()  # or collecting would copy every inherited page
            stack.callback(gc.unfreeze)
            processes = ProcessPoolExecutor(forked, get_context("fork"), _become_worker, (work, groups, os.getpid()))
            stack.enter_context(processes).submit(int)  # forks now, before there are threads
        for number in range(workers):
            if number < forked:
                idle.put(lambda place: processes.submit(_work_on, place).result())
            else:
                idle.put(lambda place: _tidily(work, groups[place]) if forked else work(groups[place]))
        pool = ThreadPoolExecutor(workers, "align", torch.set_num_threads, (1 if forked else threads // workers,))
        stack.callback(torch.set_num_threads, threads)
        stack.callback(pool.shutdown, cancel_futures=True)
        yield from pool.map(run, range(len(groups)))


def _become_worker(work: Callable[[list[Entry]], Any], groups: Sequence[list[Entry]], parent: int) -> None:
    """It dies with its parent, so that a killed run writes nothing more."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    torch.set_num_threads(1)
    _inherited.append(lambda place: _tidily(work, groups[place]))


def _tidily(work: Callable[[list[Entry]], Result], group: list[Entry]) -> Result:
    """Gives freed memory back, since glibc's heap otherwise creeps up over a long run."""
    result = work(group)
    gc.collect(0)
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    return result


def _work_on(place: int) -> Any:
    return _inherited[0](place)


def _size(entry: Entry) -> int:
    try:
        return os.path.getsize(entry.audio) * PACKING.get(entry.audio.suffix.lower(), LOSSY_PACKING)
    except OSError:
        return 0
