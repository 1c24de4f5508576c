"""Gradients. With a path's score linear in its inputs, the log partition's gradient is a posterior, and the
gradient of any posterior mean is a covariance. One sweep of a back end gives either."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from segmenter.lattice.backends import backend_for
from segmenter.lattice.backends.interface import Cost, Problem, Sweep
from segmenter.lattice.structure import Readout


def _sweep(problem: Problem, readout: Readout | None, cost: Cost | None = None) -> Sweep:
    return backend_for(problem.scores).sweep(problem, readout, cost)


def _columns(problem: Problem) -> Readout:
    return problem.structure.by_column(problem.scores.shape[2])


def _scaled(upstream: Tensor, table: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    return upstream[:, None, None] * table, upstream[:, None] * counts


class LogPartition(torch.autograd.Function):
    """The gradient is found in the forward call, while the trellis is in cache, so no trellis is kept."""

    @staticmethod
    def forward(ctx: Any, scores: Tensor, weights: Tensor, problem: Problem, with_gradient: bool) -> Tensor:
        sweep = _sweep(problem, _columns(problem) if with_gradient else None)
        ctx.problem = problem
        ctx.save_for_backward(scores, weights, sweep.table, sweep.counts)
        return sweep.log_partition

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        scores, weights, table, counts = ctx.saved_tensors
        if torch.is_grad_enabled():  # create_graph=True: the gradient must itself be differentiable
            table = Posteriors.apply(scores, weights, ctx.problem, _columns(ctx.problem))
            counts = Posteriors.apply(scores, weights, ctx.problem, ctx.problem.structure.by_arc()).sum(1)
        return *_scaled(upstream, table, counts), None, None


class Posteriors(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: Tensor, weights: Tensor, problem: Problem, readout: Readout) -> Tensor:
        ctx.problem, ctx.readout = problem, readout
        ctx.save_for_backward(scores, weights)
        return _sweep(problem, readout).table

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        scores, weights = ctx.saved_tensors
        problem = ctx.problem._replace(scores=scores, weights=weights).detach()
        sweep = _sweep(problem, _columns(problem), Cost(upstream, ctx.readout))
        return sweep.table, sweep.counts, None, None


class ExpectedCost(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        scores: Tensor,
        weights: Tensor,
        costs: Tensor,
        problem: Problem,
        readout: Readout,
        with_gradient: bool,
    ) -> Tensor:
        sweep = _sweep(problem, _columns(problem) if with_gradient else None, Cost(costs.detach(), readout))
        ctx.problem, ctx.readout, ctx.cost_shape = problem, readout, costs.shape
        ctx.save_for_backward(scores, weights, sweep.table, sweep.counts)
        failed = ~sweep.log_partition.isfinite()
        return torch.where(failed, -sweep.log_partition, sweep.expected)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        _, _, table, counts = ctx.saved_tensors
        inputs = _scaled(upstream, table, counts) if any(ctx.needs_input_grad[:2]) else (None, None)
        costs = None
        if ctx.needs_input_grad[2]:
            costs = upstream[:, None, None] * _sweep(ctx.problem, ctx.readout).table.sum_to_size(ctx.cost_shape)
        return *inputs, costs, None, None, None
