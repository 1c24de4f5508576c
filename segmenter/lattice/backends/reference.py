"""The definition, in plain PyTorch on any device: one forward recursion, and autograd for all the rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from segmenter.lattice.backends.interface import Cost, Problem, Sweep
from segmenter.lattice.structure import NONE, Readout

LOG_ZERO = -torch.inf


def viterbi(problem: Problem) -> tuple[Tensor, Tensor]:
    choices = []

    def best(options: Tensor) -> Tensor:
        value, choice = options.max(1)
        choices.append(choice)
        return value

    score = _recursion(problem, *_potentials(problem), best)
    state = choices.pop()[:, None]
    sources, lengths = _on(problem, _incoming_sources(problem)), _on(problem, problem.lengths)[:, None]
    path = []
    for frame in reversed(range(problem.scores.shape[1])):
        inside = frame < lengths
        path.append(torch.where(inside & score.isfinite()[:, None], state, NONE))
        if frame:
            state = torch.where(inside, sources.gather(1, choices[frame - 1][:, None])[:, 0].gather(1, state), state)
    return torch.cat(path[::-1], dim=1), score


def sweep(problem: Problem, readout: Readout | None, cost: Cost | None) -> Sweep:
    result = Sweep.zeros(problem, readout)
    if readout is None and cost is None:
        return result._replace(log_partition=_recursion(problem, *_potentials(problem), _logsumexp))
    with torch.inference_mode(False), torch.enable_grad():
        potentials = [tensor.clone().requires_grad_() for tensor in _potentials(problem)]
        total = _recursion(problem, potentials[0], potentials[1], _logsumexp)
        visits = _gradient(total, potentials, create_graph=cost is not None)
        if cost is not None:
            costs = _read(problem, cost.values.expand(-1, problem.scores.shape[1], -1), cost.readout)
            paid = [(visit * price).sum((1, 2)) for visit, price in zip(visits, costs, strict=True)]
            result = result._replace(expected=(paid[0] + paid[1]).detach())
            visits = _gradient(paid[0] + paid[1], potentials, create_graph=False)
    if readout is not None:
        visits = [torch.where(total.isfinite()[:, None, None], visit.detach(), 0) for visit in visits]
        table = pad(result.table, (1, 0))  # column 0 takes whatever is tied to NONE
        for ties, visit in zip((readout.states, readout.arcs), visits, strict=True):
            table.scatter_add_(2, _on(problem, ties + 1)[:, None].expand_as(visit), visit)
        result = result._replace(table=table[..., 1:].contiguous(), counts=visits[1].sum(1))
    return result._replace(log_partition=total.detach())


def _recursion(problem: Problem, states: Tensor, arcs: Tensor, reduce: Callable[[Tensor], Tensor]) -> Tensor:
    """`reduce` over all paths of their scores, given each state's and arc's score at each frame."""
    structure = problem.structure
    sources = _on(problem, _incoming_sources(problem))  # [batch, slots, states]
    incoming = _on(problem, structure.incoming + 1).flatten(1)
    lengths = _on(problem, problem.lengths)
    alpha = _on(problem, structure.initial)
    shifts = []
    for frame, (state, arc) in enumerate(zip(states.unbind(1), pad(arcs, (1, 0), value=LOG_ZERO).unbind(1))):  # noqa: B905
        arriving = alpha
        if frame:
            arriving = reduce((alpha.gather(1, sources.flatten(1)) + arc.gather(1, incoming)).view_as(sources))
        alpha = torch.where((frame < lengths)[:, None], arriving + state, alpha)
        shifts.append(alpha.detach().amax(1).nan_to_num(0, 0, 0))  # keeps alpha near zero, where floats are dense
        alpha = alpha - shifts[-1][:, None]
    total = reduce(alpha + _on(problem, structure.final)) + torch.stack(shifts, dim=1).sum(1)
    return torch.where(lengths > 0, total, LOG_ZERO)


def _potentials(problem: Problem) -> tuple[Tensor, Tensor]:
    structure = problem.structure
    states, arcs = _read(problem, problem.scores, structure.by_column(problem.scores.shape[2]))
    frames = torch.arange(states.shape[1], device=states.device)[:, None]
    allowed = (_on(problem, structure.starts)[:, None] <= frames) & (frames < _on(problem, structure.stops)[:, None])
    return torch.where(allowed, states, LOG_ZERO), arcs + problem.weights[:, None]


def _read(problem: Problem, table: Tensor, readout: Readout) -> tuple[Tensor, Tensor]:
    """What each state and each arc reads at each frame; zero in the padding."""
    frames = table.shape[1]
    inside = torch.arange(frames, device=table.device) < _on(problem, problem.lengths)[:, None]
    table = pad(torch.where(inside[..., None], table, 0), (1, 0))
    states, arcs = (table.gather(2, _on(problem, ties + 1)[:, None].expand(-1, frames, -1)) for ties in readout[:2])
    return states, arcs


def _incoming_sources(problem: Problem) -> np.ndarray:
    sources = np.pad(problem.structure.sources, ((0, 0), (1, 0)))
    return np.take_along_axis(sources[:, None], problem.structure.incoming + 1, axis=2)


def _logsumexp(options: Tensor) -> Tensor:
    """Over axis 1. Where all options are -inf, torch.logsumexp has a NaN gradient; this has zero."""
    peak = options.detach().amax(1)
    dead = peak == LOG_ZERO
    total = (options - torch.where(dead, 0, peak).unsqueeze(1)).exp().sum(1)
    return peak + torch.where(dead, 1, total).log()


def _gradient(values: Tensor, inputs: list[Tensor], create_graph: bool) -> list[Tensor]:
    return list(torch.autograd.grad(values.sum(), inputs, create_graph=create_graph, materialize_grads=True))


def _on(problem: Problem, array: np.ndarray) -> Tensor:
    dtype = problem.scores.dtype if array.dtype.kind == "f" else torch.int64
    return torch.tensor(array, dtype=dtype, device=problem.scores.device)
