"""The cells of the trellis that a complete path can reach. The Numba and Triton kernels visit no others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from segmenter.lattice.backends.interface import Problem
from segmenter.lattice.backends.jit import kernel


class Band(NamedTuple):
    """Frame t has live states in `low[b, t] <= s < high[b, t]` only. Neither bound falls as t grows."""

    low: np.ndarray
    high: np.ndarray
    cells: np.ndarray  # [batch]; zero where no path is complete


def find_band(problem: Problem) -> Band:
    graphs = problem.structure
    low, high = np.zeros((2, *problem.scores.shape[:2]), np.int64)
    ends = graphs.initial, graphs.final
    arcs = graphs.num_arcs, graphs.arc_order, graphs.sources, graphs.targets
    _fill_band(problem.lengths, *ends, graphs.starts, graphs.stops, *arcs, low, high)
    return Band(low, high, (high - low).sum(1))


@kernel
def _fill_band(
    lengths: np.ndarray,
    initial: np.ndarray,
    final: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    num_arcs: np.ndarray,
    order: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    states = initial.shape[1]
    earliest, latest = np.empty(states, np.int64), np.empty(states, np.int64)
    for b in range(len(lengths)):
        frames = lengths[b]
        for s in range(states):
            earliest[s] = 0 if initial[b, s] > -np.inf and starts[b, s] == 0 else frames
            latest[s] = frames - 1 if final[b, s] > -np.inf and stops[b, s] >= frames else -1
        for place in range(num_arcs[b]):
            source, target = sources[b, order[b, place]], targets[b, order[b, place]]
            if earliest[source] < stops[b, source]:
                earliest[target] = min(earliest[target], max(earliest[source] + 1, starts[b, target]))
        for place in range(num_arcs[b] - 1, -1, -1):
            source, target = sources[b, order[b, place]], targets[b, order[b, place]]
            if latest[target] >= starts[b, target]:
                latest[source] = max(latest[source], min(latest[target] - 1, stops[b, source] - 1))
        left = right = 0  # the frames whose low, and whose high, are settled
        for s in range(states):
            while earliest[s] <= latest[s] and left <= latest[s]:
                low[b, left] = s
                left += 1
        for s in range(states - 1, -1, -1):
            while earliest[s] <= latest[s] and frames - right > earliest[s]:
                right += 1
                high[b, frames - right] = s + 1
        complete = left == frames and right == frames
        for t in range(frames):
            complete = complete and low[b, t] < high[b, t]
        for t in range(0 if complete else frames):
            low[b, t] = high[b, t] = 0
