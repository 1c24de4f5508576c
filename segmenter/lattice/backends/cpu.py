"""The Numba back end: shares a batch's items among `torch.get_num_threads()` threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import torch
from torch import Tensor

from segmenter.lattice.backends.band import find_band
from segmenter.lattice.backends.cpu_kernels import best_paths, sweeps
from segmenter.lattice.backends.cpu_layout import Batch
from segmenter.lattice.backends.cpu_math import NEGLIGIBLE
from segmenter.lattice.backends.interface import Cost, Problem, Sweep
from segmenter.lattice.structure import NONE, Readout

CELLS_PER_THREAD = 100_000  # less work than this is not worth waking a thread for


def viterbi(problem: Problem) -> tuple[Tensor, Tensor]:
    paths = np.full(problem.scores.shape[:2], NONE)
    scores = np.full(len(paths), -np.inf)
    beams = np.full(len(paths), np.inf) if problem.beams is None else problem.beams.astype(np.float64)
    _share_out(problem, best_paths, beams, paths, scores)
    return torch.from_numpy(paths), torch.from_numpy(scores).to(problem.scores.dtype)


def sweep(problem: Problem, readout: Readout | None, cost: Cost | None) -> Sweep:
    batch, frames, _ = problem.scores.shape
    nothing, real = problem.structure.nothing(), _array(problem.weights).dtype
    written, priced = readout or nothing, cost.readout if cost else nothing
    costs = _array(cost.values) if cost else np.zeros((batch, 1, 0), real)
    totals, expected = np.full(batch, -np.inf, real), np.zeros(batch, real)
    table, counts = np.zeros((batch, frames, written.width), real), np.zeros(problem.weights.shape, real)
    modes = readout is not None, cost is not None, NEGLIGIBLE[real]
    _share_out(problem, sweeps, *modes, costs, *priced[:2], table, *written[:2], counts, totals, expected)
    return Sweep(*map(torch.from_numpy, (totals, expected, table, counts)))


def _share_out(problem: Problem, kernel: Callable[..., None], *arguments: object) -> None:
    graphs, band = problem.structure, find_band(problem)
    scores = _array(problem.scores)
    batch = Batch(
        scores.reshape(len(scores), -1), scores.shape[2], problem.lengths, graphs.num_states, graphs.num_arcs,
        graphs.columns, graphs.initial, graphs.final, graphs.starts, graphs.stops, band.low, band.high,
        graphs.arc_order, graphs.sources, graphs.targets, _array(problem.weights), graphs.arc_columns,
    )  # fmt: skip
    queue = np.argsort(-band.cells)[: np.count_nonzero(band.cells)]  # the largest first
    taken = np.zeros(1, np.int64)
    threads = min(torch.get_num_threads(), len(queue), band.cells.sum() // CELLS_PER_THREAD)
    helpers = [_pool(os.getpid()).submit(kernel, batch, queue, taken, *arguments) for _ in range(threads - 1)]
    kernel(batch, queue, taken, *arguments)
    for helper in helpers:
        helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="lattice")


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()
