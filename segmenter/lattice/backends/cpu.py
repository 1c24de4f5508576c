"""The Numba back end: shares a batch's items among `torch.get_num_threads()` threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import torch
from torch import Tensor

from segmenter.lattice.backends.band import Band, find_band
from segmenter.lattice.backends.cpu_kernels import best_path, forward_backward
from segmenter.lattice.backends.cpu_layout import Item
from segmenter.lattice.backends.cpu_math import NEGLIGIBLE
from segmenter.lattice.backends.interface import Cost, Problem, Sweep
from segmenter.lattice.structure import NONE, Readout

CELLS_PER_THREAD = 100_000  # less work than this is not worth waking a thread for


def viterbi(problem: Problem) -> tuple[Tensor, Tensor]:
    paths = np.full(problem.scores.shape[:2], NONE)
    scores = np.full(len(paths), -np.inf)

    def run(b: int, item: Item) -> None:
        scores[b] = best_path(item, paths[b])

    _for_each_item(problem, run)
    return torch.from_numpy(paths), torch.from_numpy(scores).to(problem.scores.dtype)


def sweep(problem: Problem, readout: Readout | None, cost: Cost | None) -> Sweep:
    result = Sweep.zeros(problem, readout)
    total, expected, table, counts = (tensor.numpy() for tensor in result)
    total[:] = -np.inf
    nothing = problem.structure.nothing()
    written = readout or nothing
    costs, priced = (_array(cost.values), cost.readout) if cost else (np.zeros((len(total), 1, 0), total.dtype), nothing)
    modes = readout is not None, cost is not None

    def run(b: int, item: Item) -> None:
        reading = costs[b], priced.states[b], priced.arcs[b]
        writing = table[b], written.states[b], written.arcs[b], counts[b]
        total[b], expected[b] = forward_backward(item, *modes, *reading, *writing, NEGLIGIBLE[total.dtype])

    _for_each_item(problem, run)
    return result


def _for_each_item(problem: Problem, run: Callable[[int, Item], None]) -> None:
    band = find_band(problem)
    scores, weights = _array(problem.scores), _array(problem.weights)
    queue = iter(np.argsort(-band.cells)[: np.count_nonzero(band.cells)].tolist())  # the largest first

    def work() -> None:
        for b in queue:
            run(b, _item(problem, band, scores, weights, b))

    threads = min(torch.get_num_threads(), len(scores), band.cells.sum() // CELLS_PER_THREAD)
    helpers = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="lattice")


def _item(problem: Problem, band: Band, scores: np.ndarray, weights: np.ndarray, b: int) -> Item:
    graphs = problem.structure
    states, frames = graphs.num_states[b], problem.lengths[b]
    return Item(
        scores[b].reshape(-1),
        scores.shape[2],
        graphs.columns[b, :states],
        graphs.initial[b, :states],
        graphs.final[b, :states],
        graphs.starts[b, :states],
        graphs.stops[b, :states],
        band.low[b, :frames],
        band.high[b, :frames],
        graphs.arc_order[b, : graphs.num_arcs[b]],
        graphs.sources[b],
        graphs.targets[b],
        weights[b],
        graphs.arc_columns[b],
    )


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()
