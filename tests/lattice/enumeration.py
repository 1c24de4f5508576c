"""An oracle that lists every path of a tiny graph."""

from typing import NamedTuple

import numpy as np
import torch

from segmenter.lattice import Graph

COLUMNS, BOUNDARIES = 4, 3


class Path(NamedTuple):
    states: list
    arcs: list
    score: torch.Tensor


def random_graph(rng, frames):
    """Has skips, parallel arcs, states without loops, several ends, windows and scored arcs; may have no path."""
    states = int(rng.integers(1, 6))
    chance = {0: 0.8, 1: 0.9}
    arcs = [(a, b) for a in range(states) for b in range(a, states) if rng.random() < chance.get(b - a, 0.35)]
    arcs += [arc for arc in arcs if rng.random() < 0.1]
    arcs = [arcs[place] for place in rng.permutation(len(arcs))]
    windows = [sorted(rng.integers(0, frames + 2, 2)) if rng.random() < 0.2 else (0, frames) for _ in range(states)]
    return Graph(
        rng.integers(COLUMNS, size=states),
        arcs,
        torch.tensor(rng.normal(size=len(arcs)), requires_grad=True),
        initial={0: 0.0, int(rng.integers(states)): rng.normal()},
        final={states - 1: 0.0, int(rng.integers(states)): rng.normal()},
        windows=windows,
        boundaries=rng.integers(-1, BOUNDARIES, size=len(arcs)),
        arc_columns=rng.integers(-COLUMNS, COLUMNS, size=len(arcs)),
    )


def all_paths(graph, scores):
    paths = [Path([state], [], weight) for state, weight in graph.initial.items()]
    for t, row in enumerate(scores):
        if t:
            paths = [
                Path([*path.states, target], [*path.arcs, arc], path.score + _arc_score(graph, arc, row))
                for path in paths
                for arc, (source, target) in enumerate(graph.arcs)
                if source == path.states[-1]
            ]
        paths = [
            path._replace(score=path.score + row[graph.columns[path.states[-1]]])
            for path in paths
            if t in range(*graph.windows[path.states[-1]])
        ]
    ended = [path for path in paths if path.states[-1] in graph.final and len(scores)]
    return [path._replace(score=path.score + graph.final[path.states[-1]]) for path in ended]


def _arc_score(graph, arc, row):
    return graph.weights[arc] + (row[graph.arc_columns[arc]] if graph.arc_columns[arc] >= 0 else 0)


def mean_over(paths, value):
    """The posterior mean of value(path), which may be an array."""
    values = [value(path) for path in paths]
    values = torch.stack([v if torch.is_tensor(v) else torch.tensor(np.asarray(v, float)) for v in values])
    return torch.tensordot(torch.stack([path.score for path in paths]).softmax(0), values, 1)
