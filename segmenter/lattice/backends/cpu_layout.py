"""Arranges one item of a batch for the CPU kernels.

A state's first self-loop and first arc from its neighbour sit in dense rows, so that plain chains run as shifted
SIMD loops. Every other arc is a "jump", merged in by a scalar loop. An arc's slot is s if it stays in state s,
states + s if it steps into s, and 2 * states + 1 + j for jump j; the slot between is the step that the last state
lacks. States and the band are padded to whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from segmenter.lattice.backends.jit import kernel
from segmenter.lattice.backends.simd import LANES

CACHE_LINE = 64  # bytes

Array = np.ndarray


class Batch(NamedTuple):
    """The arrays of a `Problem` and its `Band`."""

    scores: Array  # [batch, frames * width]
    width: int
    lengths: Array
    num_states: Array
    num_arcs: Array
    columns: Array
    initial: Array
    final: Array
    starts: Array
    stops: Array
    low: Array
    high: Array
    order: Array
    sources: Array
    targets: Array
    weights: Array
    arc_columns: Array


class Layout(NamedTuple):
    states: int
    columns: Array
    initial: Array
    final: Array
    before: Array  # a state is allowed in frames before < t < after
    after: Array
    low: Array
    high: Array
    slots: Array  # of the arcs in the order of `Batch.order`
    weights: Array  # by slot
    jump_sources: Array
    jump_targets: Array
    first_jump: Array  # into each state or a later one
    cell_offsets: Array  # where each frame starts in a packed table of cells, and of jumps
    jump_offsets: Array


@kernel
def aligned(size: int, dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line, so that no vector in it straddles two."""
    spare = np.empty(size + LANES, dtype)
    skip = -np.int64(spare.ctypes.data) % CACHE_LINE // spare.itemsize
    return spare[skip : skip + size]


@kernel
def filled(size: int, value: float) -> Array:
    array = aligned(size, np.float64)
    for place in range(size):
        array[place] = value
    return array


@kernel
def lay_out(batch: Batch, b: int) -> Layout:
    frames, arcs = batch.lengths[b], batch.num_arcs[b]
    states = -(-batch.num_states[b] // LANES) * LANES
    columns, before, after = aligned(states, np.int32), aligned(states, np.int32), aligned(states, np.int32)
    initial, final, first_jump = np.empty(states), np.empty(states), np.zeros(states + 1, np.int64)
    for s in range(states):
        real = min(s, batch.num_states[b] - 1)
        columns[s], initial[s], final[s] = batch.columns[b, real], batch.initial[b, real], batch.final[b, real]
        before[s], after[s] = (
            min(batch.starts[b, real], frames) - 1,
            min(batch.stops[b, real], frames) if s == real else 0,
        )
    slots, weights = np.empty(arcs, np.int64), filled(2 * states + 1 + arcs, -np.inf)
    sources, targets = np.empty(arcs, np.int64), np.empty(arcs, np.int64)
    jumps, previous = 0, -1
    for place in range(arcs):
        arc = batch.order[b, place]
        source, target = batch.sources[b, arc], batch.targets[b, arc]
        slots[place] = (target - source) * states + target
        if target - source > 1 or slots[place] == previous:
            slots[place] = 2 * states + 1 + jumps
            sources[jumps], targets[jumps] = source, target
            first_jump[target + 1] += 1
            jumps += 1
        else:
            previous = slots[place]
        weights[slots[place]] = batch.weights[b, arc]
    for s in range(states):
        first_jump[s + 1] += first_jump[s]
    low, high = np.empty(frames, np.int64), np.empty(frames, np.int64)
    cell_offsets, jump_offsets = np.zeros(frames + 1, np.int64), np.zeros(frames + 1, np.int64)
    for t in range(frames):
        low[t], high[t] = batch.low[b, t] // LANES * LANES, -(-batch.high[b, t] // LANES) * LANES
        cell_offsets[t + 1] = cell_offsets[t] + high[t] - low[t]
        jump_offsets[t + 1] = jump_offsets[t] + first_jump[high[t]] - first_jump[low[t]]
    return Layout(
        states, columns, initial, final, before, after, low, high,
        slots, weights, sources, targets, first_jump, cell_offsets, jump_offsets,
    )  # fmt: skip


@kernel
def tied_arcs(batch: Batch, b: int, slots: Array, states: int, ties: Array) -> tuple[Array, Array, Array]:
    """The slots and table columns of the arcs that a readout ties, and the first of them for each target."""
    tied, columns = np.empty(len(slots), np.uint32), np.empty(len(slots), np.uint32)
    first = np.zeros(states + 1, np.uint64)  # unsigned indices spare Numba's test for negative ones
    count = 0
    for place in range(len(slots)):
        arc = batch.order[b, place]
        if ties[arc] >= 0:
            tied[count], columns[count] = slots[place], ties[arc]
            first[batch.targets[b, arc] + 1] += np.uint64(1)
            count += 1
    for s in range(states):
        first[s + 1] += first[s]
    return tied, columns, first
