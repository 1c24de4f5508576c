"""Dynamic programmes over a batch of left-to-right state graphs, unrolled against frame scores.

Every function takes `scores` [batch, frames, columns], `lengths` [batch] and a `Lattice`, in that order.
A path visits one state a frame, and its score is

    initial[s(0)] + sum_t scores[t, column[s(t)]] + sum_{t > 0} weight[s(t - 1) -> s(t)] + final[s(T - 1)].

A path's probability is proportional to the exponential of its score.
"""

from segmenter.lattice.backends import use_backend
from segmenter.lattice.graph import Graph, Lattice
from segmenter.lattice.operations import (
    BestPath,
    arc_posteriors,
    boundary_posteriors,
    expected_cost,
    log_partition,
    mbe_loss,
    state_posteriors,
    viterbi,
)

__all__ = [
    "BestPath",
    "Graph",
    "Lattice",
    "arc_posteriors",
    "boundary_posteriors",
    "expected_cost",
    "log_partition",
    "mbe_loss",
    "state_posteriors",
    "use_backend",
    "viterbi",
]
