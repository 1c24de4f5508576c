"""Compares a back end with the definition on one seeded problem that reaches every branch of the kernels."""

from __future__ import annotations

import numpy as np
import torch

from segmenter.lattice.backends.interface import Backend, Cost, Problem
from segmenter.lattice.graph import Graph, Lattice

FRAMES, COLUMNS, TOLERANCE = 12, 7, 2e-3
WIDE = 1100  # more states than one Triton block holds


def check(backend: Backend, definition: Backend, device: torch.device) -> None:
    """Raises AssertionError where the two disagree."""
    rng = np.random.default_rng(0)
    lattice = Lattice.from_graphs([_graph(states, rng) for states in (WIDE, 9, 9)])
    scores, costs = torch.tensor(rng.normal(size=(2, 3, FRAMES, COLUMNS)), dtype=torch.float32, device=device)
    structure = lattice._structure
    problem = Problem(scores, lattice.weights.to(scores), np.array([FRAMES, FRAMES - 3, 1]), structure)
    columns = structure.by_column(COLUMNS)
    found, wanted = (
        [each.viterbi(problem), each.sweep(problem, columns, None), each.sweep(problem, columns, Cost(costs, columns))]
        for each in (backend, definition)
    )
    torch.testing.assert_close(found, wanted, rtol=TOLERANCE, atol=TOLERANCE)


def _graph(states: int, rng: np.random.Generator) -> Graph:
    arcs = [(s, s + step) for step in (0, 1, states // 3) for s in range(states - step)]
    return Graph(
        rng.integers(COLUMNS, size=states),
        arcs,
        rng.normal(size=len(arcs)),
        initial=dict.fromkeys(range(states // 3), -1.0),
        final=dict.fromkeys(range(states - states // 3, states), -1.0),
        windows=[(3, FRAMES - 2) if s % 5 == 4 else (0, FRAMES) for s in range(states)],
        arc_columns=rng.integers(-1, COLUMNS, size=len(arcs)),
    )
