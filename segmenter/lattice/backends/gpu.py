"""The Triton back end: lays out the tensors and launches the kernels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch
import triton
from torch import Tensor

from segmenter.lattice.backends import gpu_kernels
from segmenter.lattice.backends.band import find_band
from segmenter.lattice.backends.interface import Cost, Problem, Sweep
from segmenter.lattice.structure import NONE, Readout

MIN_BLOCK, MAX_BLOCK = 64, 1024


class Forward(NamedTuple):
    """What the forward kernel leaves for the kernel after it."""

    ends: Tensor  # [batch, states], the log mass of the paths that end in each state
    paid: Tensor  # [batch, states], their mean cost
    trail: Tensor
    leads: Tensor
    lengths: Tensor
    low: Tensor
    high: Tensor
    width: int


def viterbi(problem: Problem) -> tuple[Tensor, Tensor]:
    run = _forward(problem, None, best=True, keep=True)
    score, last = run.ends.max(1)
    paths = torch.full_like(run.low, NONE)
    lengths = run.lengths * score.isfinite()
    _launch(gpu_kernels.trace_back, run.trail, lengths, run.low, last, paths, paths.shape[1], run.width, num_warps=1)
    return paths, score.to(problem.scores.dtype)


def sweep(problem: Problem, readout: Readout | None, cost: Cost | None) -> Sweep:
    graphs, result = problem.structure, Sweep.zeros(problem, readout)
    run = _forward(problem, cost, best=False, keep=readout is not None)
    total = run.ends.logsumexp(1)
    posterior = torch.where(total.isfinite()[:, None], run.ends.softmax(1), 0)
    paid = torch.where(posterior > 0, run.paid, 0)
    expected = (posterior * paid).sum(1)
    counts = torch.zeros_like(result.counts, dtype=torch.float64)
    if readout is not None:
        masses, moments = (
            torch.stack([row, row], dim=1) for row in (posterior, posterior * (paid - expected[:, None]))
        )
        items, slots, states = np.nonzero(graphs.incoming != NONE)
        arc_slots = np.zeros_like(graphs.targets)
        arc_slots[items, graphs.incoming[items, slots, states]] = slots
        _launch(
            gpu_kernels.backward,
            *(run.trail, run.leads, run.lengths * total.isfinite(), run.low, run.high),
            *(graphs.outgoing, graphs.targets, arc_slots, masses, moments),
            *(result.table, readout.states, readout.arcs, counts),
            *(*result.table.shape[1:], graphs.columns.shape[1], graphs.sources.shape[1]),
            *(graphs.incoming.shape[1], graphs.outgoing.shape[1], run.width),
            COST=cost is not None,
            **_blocks(run.width),
        )
    dtype = problem.scores.dtype
    return Sweep(total.to(dtype), expected.to(dtype), result.table, counts.to(dtype))


def _forward(problem: Problem, cost: Cost | None, best: bool, keep: bool) -> Forward:
    scores, graphs, band = problem.scores, problem.structure, find_band(problem)
    (batch, frames, _), (_, slots, states) = scores.shape, graphs.incoming.shape
    width = max(int((band.high - band.low).max()), 1)
    lengths, low, high, final = (
        torch.tensor(array, device=scores.device)
        for array in (problem.lengths * (band.cells > 0), band.low, band.high, graphs.final)
    )
    costs, priced = cost or (scores.new_zeros(batch, 1, 1), graphs.nothing())
    alpha, paid = scores.new_zeros((2, batch, 2, states), dtype=torch.float64)
    shape = (batch, frames, 1 if best else slots, width) if keep else (1,)
    trail = scores.new_empty(shape, dtype=torch.int32 if best else scores.dtype)
    leads = scores.new_empty(shape if cost else (1,))
    _launch(
        gpu_kernels.forward,
        *(scores, problem.weights, lengths, low, high),
        *(graphs.columns, graphs.initial, graphs.starts, graphs.stops),
        *(graphs.incoming, graphs.sources, graphs.arc_columns, costs, priced.states, priced.arcs),
        *(alpha, paid, trail, leads),
        *(*scores.shape[1:], *costs.shape[1:], states, graphs.sources.shape[1], slots, width),
        BEST=best,
        COST=cost is not None,
        KEEP=keep,
        **_blocks(width),
    )
    items, last = torch.arange(batch, device=scores.device), (lengths - 1).clamp(min=0)
    numbers = torch.arange(states, device=scores.device)
    live = (low[items, last, None] <= numbers) & (numbers < high[items, last, None])
    ends = torch.where(live, alpha[items, last % 2] + final, -torch.inf)
    return Forward(ends, paid[items, last % 2], trail, leads, lengths, low, high, width)


def _blocks(width: int) -> dict[str, int]:
    block = min(max(triton.next_power_of_2(width), MIN_BLOCK), MAX_BLOCK)
    # One stage: the compiler must not prefetch a load across the barrier between frames.
    return {"BLOCK": block, "num_warps": min(block // MIN_BLOCK, 8), "num_stages": 1}


def _launch(kernel: Any, first: Tensor, /, *rest: Any, **options: int) -> None:
    """One program for each row of the `lengths` argument, on the device of the first."""

    def placed(value: Tensor | np.ndarray | int) -> Tensor | int:
        if isinstance(value, np.ndarray):
            value = torch.tensor(value, device=first.device)
        if isinstance(value, Tensor):
            return value.contiguous() if value.numel() else value.new_zeros(1)  # an empty tensor has no address
        return value

    arguments = [placed(value) for value in (first, *rest)]
    batch = len(dict(zip(kernel.arg_names, (first, *rest), strict=False))["lengths"])
    with torch.cuda.device(first.device if first.is_cuda else -1):
        kernel[(batch,)](*arguments, **options)
