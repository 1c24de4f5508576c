"""Ties triphone states with decision trees, by the likelihood criterion of Young, Odell and Woodland (1994)."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segmenter.text.questions import Question, Tree

VARIANCE_FLOOR = 0.05  # of normalised features; it keeps tiny clusters from looking like large gains


class Contexts(NamedTuple):
    """What one state of a phone saw, for each pair of neighbours."""

    pairs: list[tuple[str, str]]
    sums: np.ndarray  # [pairs, 1 + 2 * size]: of 1, x and x^2


def grow_trees(
    states: Sequence[Contexts], questions: Sequence[Question], senones: int, least_frames: int
) -> tuple[Tree, ...]:
    """One tree a state. The best split of any leaf comes first, until there are `senones` leaves or none is left."""
    roots = tuple(Tree() for _ in states)
    answers = [np.array([[q.holds(*pair) for pair in state.pairs] for q in questions], bool) for state in states]
    heap: list[tuple[float, int, Tree, int, np.ndarray, int]] = []
    order = itertools.count()

    def consider(node: Tree, state: int, rows: np.ndarray) -> None:
        if len(rows) < 2 or not questions:
            return
        sums = states[state].sums[rows]
        yes, total = answers[state][:, rows] @ sums, sums.sum(0)
        gains = _log_likelihood(yes) + _log_likelihood(total - yes) - _log_likelihood(total)
        gains[np.minimum(yes[:, 0], total[0] - yes[:, 0]) < max(least_frames, 1)] = 0
        if gains.max() > 0:
            heapq.heappush(heap, (-gains.max(), next(order), node, state, rows, int(gains.argmax())))

    for state, root in enumerate(roots):
        consider(root, state, np.arange(len(states[state].pairs)))
    for leaf in range(len(roots)):
        roots[leaf].leaf = leaf
    for leaf in range(len(roots), senones):
        if not heap:
            break
        _, _, node, state, rows, best = heapq.heappop(heap)
        node.question, node.branches = questions[best], (Tree(node.leaf), Tree(leaf))
        for answer, branch in enumerate(node.branches):
            consider(branch, state, rows[answers[state][best, rows] == answer])
    return roots


def _log_likelihood(sums: np.ndarray) -> np.ndarray:
    """Of the frames under their own Gaussian, but for a constant a frame."""
    count = np.maximum(sums[..., :1], 1e-9)
    means, squares = np.split(sums[..., 1:] / count, 2, axis=-1)
    return -0.5 * count[..., 0] * np.log(np.maximum(squares - means**2, VARIANCE_FLOOR)).sum(-1)
