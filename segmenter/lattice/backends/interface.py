"""What a back end is given and what it returns."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from torch import Tensor

from segmenter.lattice.structure import Readout, Structure


class Problem(NamedTuple):
    scores: Tensor  # [batch, frames, columns], float32 or float64
    weights: Tensor  # [batch, arcs], of the same type and device
    lengths: np.ndarray
    structure: Structure
    beams: np.ndarray | None = None  # [batch]; Viterbi may drop the states that fall this far behind the best

    def detach(self) -> Problem:
        return self._replace(scores=self.scores.detach(), weights=self.weights.detach())


class Cost(NamedTuple):
    values: Tensor  # [batch, frames or 1, readout.width]
    readout: Readout


class Sweep(NamedTuple):
    """Without a cost, `table` and `counts` are posterior means of the visits to states and arcs.

    With one, they are the covariances of those visits with the path's cost: the gradient of `expected`.
    """

    log_partition: Tensor  # [batch]
    expected: Tensor  # [batch], zero without a cost
    table: Tensor  # [batch, frames, readout.width]
    counts: Tensor  # [batch, arcs], summed over frames

    @classmethod
    def zeros(cls, problem: Problem, readout: Readout | None) -> Sweep:
        batch, frames, _ = problem.scores.shape
        shapes = (batch,), (batch,), (batch, frames, readout.width if readout else 0), problem.weights.shape
        return cls(*(problem.scores.new_zeros(shape) for shape in shapes))


class Backend(Protocol):
    def viterbi(self, problem: Problem) -> tuple[Tensor, Tensor]:
        """States [batch, frames] and score [batch]."""

    def sweep(self, problem: Problem, readout: Readout | None, cost: Cost | None) -> Sweep:
        """Forward-backward; without a readout, the forward half alone."""
