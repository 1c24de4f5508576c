"""The public operations. Each checks its arguments and hands them to the back end for the scores' device.

An item with no complete path has score and log partition -inf, states -1, expected cost +inf, and zero
posteriors and gradients. Whatever one item holds, NaN included, the others are unaffected.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segmenter.lattice.autograd import ExpectedCost, LogPartition, Posteriors
from segmenter.lattice.backends import backend_for
from segmenter.lattice.backends.interface import Problem
from segmenter.lattice.graph import Lattice
from segmenter.lattice.structure import Readout

Lengths = Tensor | Sequence[int]


class BestPath(NamedTuple):
    states: Tensor
    """[batch, frames]; -1 in the padding, and throughout an item with no complete path."""
    score: Tensor
    """[batch]; -inf for an item with no complete path."""


def viterbi(scores: Tensor, lengths: Lengths, lattice: Lattice) -> BestPath:
    """The path with the highest score. Not differentiable."""
    return beam_search(scores, lengths, lattice, None)


def beam_search(scores: Tensor, lengths: Lengths, lattice: Lattice, beams: np.ndarray | None) -> BestPath:
    """`viterbi`, but a back end may drop states that fall `beams[b]` behind. So it may find a worse path, or none."""
    problem = _problem(scores, lengths, lattice)._replace(beams=beams)
    return BestPath(*backend_for(scores).viterbi(problem.detach()))


def log_partition(scores: Tensor, lengths: Lengths, lattice: Lattice) -> Tensor:
    """log of the sum of exp(score) over all paths, shaped [batch].

        alpha[t, s] = scores[t, column[s]] + logsumexp over arcs r -> s of (alpha[t - 1, r] + weight[r -> s])

    Its gradient is each column's posterior at each frame, and each arc's expected count.
    """
    problem = _problem(scores, lengths, lattice)
    return LogPartition.apply(problem.scores, problem.weights, problem.detach(), _wants_gradient(problem))


def state_posteriors(scores: Tensor, lengths: Lengths, lattice: Lattice) -> Tensor:
    """P(state s at frame t | scores), shaped [batch, frames, states]."""
    return _posteriors(_problem(scores, lengths, lattice), lattice._structure.by_state())


def arc_posteriors(scores: Tensor, lengths: Lengths, lattice: Lattice) -> Tensor:
    """P(arc a leads from frame t - 1 into frame t | scores), shaped [batch, frames, arcs]."""
    return _posteriors(_problem(scores, lengths, lattice), lattice._structure.by_arc())


def boundary_posteriors(scores: Tensor, lengths: Lengths, lattice: Lattice) -> Tensor:
    """P(phone n + 1 starts at frame t | scores), shaped [batch, boundaries, frames]."""
    return _posteriors(_problem(scores, lengths, lattice), lattice._structure.by_boundary()).transpose(1, 2)


def expected_cost(scores: Tensor, lengths: Lengths, lattice: Lattice, costs: Tensor) -> Tensor:
    """The posterior mean of the summed costs of a path's arcs, shaped [batch].

    `costs` is [batch, arcs], or [batch, frames, arcs] for the cost of entering frame t by each arc.
    """
    problem = _problem(scores, lengths, lattice)
    batch, arcs = problem.weights.shape
    if costs.shape not in ((batch, arcs), (batch, scores.shape[1], arcs)):
        raise ValueError(
            f"costs must have shape {[batch, arcs]} or {[batch, scores.shape[1], arcs]}, not {list(costs.shape)}"
        )
    costs = costs.to(problem.scores)
    return _expected(problem, lattice._structure.by_arc(), costs if costs.ndim == 3 else costs[:, None])


def mbe_loss(scores: Tensor, lengths: Lengths, lattice: Lattice, references: Tensor, *, scale: float = 0.1) -> Tensor:
    """Expected boundary error in frames, summed over each item's boundaries (Kuo and Wang, eq. 2); [batch].

        sum_n sum_t P(phone n + 1 starts at frame t) * |t - references[n]|

    `references` is [batch, boundaries] in frames, fractions included; NaN leaves a boundary out. Scores and
    arc weights are multiplied by `scale`, the paper's alpha. The sum is exact over the whole trellis.
    """
    if not scale > 0:
        raise ValueError(f"scale must be positive, not {scale}")
    problem = _problem(scores, lengths, lattice)
    readout = lattice._structure.by_boundary()
    if references.shape != (len(lattice), readout.width):
        raise ValueError(
            f"references must be [batch, boundaries] = {[len(lattice), readout.width]}, not {list(references.shape)}"
        )
    frames = torch.arange(scores.shape[1], dtype=problem.scores.dtype, device=scores.device)
    errors = (frames[:, None] - references.detach().to(frames)[:, None]).abs_().nan_to_num_(0.0)
    scaled = problem._replace(scores=problem.scores * scale, weights=problem.weights * scale)
    return _expected(scaled, readout, errors)


def _posteriors(problem: Problem, readout: Readout) -> Tensor:
    return Posteriors.apply(problem.scores, problem.weights, problem.detach(), readout)


def _expected(problem: Problem, readout: Readout, costs: Tensor) -> Tensor:
    return ExpectedCost.apply(
        problem.scores, problem.weights, costs, problem.detach(), readout, _wants_gradient(problem)
    )


def _wants_gradient(problem: Problem) -> bool:
    return torch.is_grad_enabled() and (problem.scores.requires_grad or problem.weights.requires_grad)


def _problem(scores: Tensor, lengths: Lengths, lattice: Lattice) -> Problem:
    structure = lattice._structure
    if scores.ndim != 3 or not scores.is_floating_point():
        raise ValueError(f"scores must be floats shaped [batch, frames, columns], not {scores.dtype} {scores.shape}")
    batch, frames, columns = scores.shape
    counts = np.array(lengths.tolist() if isinstance(lengths, Tensor) else lengths)
    if batch != len(lattice) or counts.shape != (batch,):
        raise ValueError(f"batch sizes differ: scores {batch}, lengths {list(counts.shape)}, lattice {len(lattice)}")
    if counts.dtype.kind not in "iu" or counts.min() < 0 or counts.max() > frames or frames == 0:
        raise ValueError(f"lengths must be integers from 0 to the {frames} frames of the scores, which needs one")
    if structure.columns_read > columns:
        raise ValueError(f"the lattice reads column {structure.columns_read - 1}, but the scores have {columns}")
    if scores.dtype != torch.float64:
        scores = scores.float()
    return Problem(scores, lattice.weights.to(scores), counts.astype(np.int64), structure)
