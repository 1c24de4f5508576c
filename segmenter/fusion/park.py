"""Fits a `Fusion` as Park et al. (2007) do: mean errors, gradient projection, and a tree split on fused cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from numba import njit

from segmenter.errors import require_at_least, require_choice
from segmenter.fusion.module import MILLISECOND, Fusion, Marked
from segmenter.text.phones import phone_questions
from segmenter.text.questions import Question, Tree

WEIGHTS = ("optimal", "average", "select")
TOLERANCE = 1e-10  # relative to the largest variance
MAX_STEPS = 20_000


def fit_park(
    utterances: Sequence[Marked],
    references: Sequence[np.ndarray],
    *,
    least_points: int = 10,
    bias: bool = True,
    weights: str = "optimal",
    tree: Tree | None = None,
) -> Fusion:
    """`references` holds each utterance's true boundaries, and `least_points` is the paper's delta.

    The tree is grown for bias with optimal weights, unless one is given. Boundaries with a missing mark are left out.
    """
    require_choice("weights", weights, WEIGHTS)
    require_at_least(1, least_points=least_points)
    errors = np.concatenate([u.marks - truth[:, None] for u, truth in zip(utterances, references, strict=True)])
    pairs = [pair for each in utterances for pair in zip(each.phones[:-1], each.phones[1:], strict=True)]
    complete = np.isfinite(errors).all(1)
    errors, pairs = errors[complete] / MILLISECOND, [pair for pair, keep in zip(pairs, complete, strict=True) if keep]
    if tree is None:
        tree = _grow(errors, pairs, phone_questions(_profiles(errors, pairs)), least_points)
    fusion = Fusion(errors.shape[1], tree)
    types = np.array([tree.find(*pair) for pair in pairs])
    with torch.no_grad():
        for leaf in np.unique(types):
            own = errors[types == leaf]
            offsets = own.mean(0) * bias  # eq. 12
            covariance = (own - offsets).T @ (own - offsets)  # eq. 10
            fusion.bias[leaf] = torch.from_numpy(offsets)
            if weights != "average":
                selected = np.eye(len(offsets))[covariance.diagonal().argmin()]
                fusion.free_weights[leaf] = torch.from_numpy(
                    selected if weights == "select" else gradient_projection(covariance)
                )
    return fusion


def gradient_projection(covariance: np.ndarray) -> np.ndarray:
    """The weights on the simplex that minimise w' E w (section 3.2). E may be singular."""
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1] or not np.isfinite(covariance).all():
        raise ValueError(f"the covariance must be a finite square matrix, not one shaped {covariance.shape}")
    return _project(np.ascontiguousarray(covariance / max(covariance.diagonal().max(), 1e-300), np.float64))


@njit(cache=True)
def _project(covariance: np.ndarray) -> np.ndarray:
    """While the set of zero weights stays the same, directions are made conjugate. The paper's steepest descent
    reaches the same point, but takes millions of steps when the aligners are nearly alike."""
    size = len(covariance)
    weights, direction, gradient, free = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    weights[np.argmin(np.diag(covariance))] = free[np.argmin(np.diag(covariance))] = 1.0
    previous = np.inf  # the last squared norm of the projected gradient; infinite restarts the conjugation
    for _ in range(MAX_STEPS):
        for i in range(size):
            gradient[i] = _dot(covariance[i], weights)
        gradient -= _dot(gradient, free) / free.sum()
        norm = _dot(gradient * free, gradient)
        if norm <= TOLERANCE**2:  # step 4: what is left of the gradient is the multipliers
            release = np.argmin(gradient * (1 - free))
            if free[release] or gradient[release] >= -10 * TOLERANCE:
                break
            free[release], previous = 1.0, np.inf
            continue
        direction = (direction * (norm / previous) - gradient) * free
        direction -= free * (direction.sum() / free.sum())
        curvature, longest, blocking, previous = 0.0, np.inf, 0, norm
        for i in range(size):
            curvature += direction[i] * _dot(covariance[i], direction) if free[i] else 0.0
            if direction[i] < 0 and -weights[i] / direction[i] < longest:  # alpha_max
                longest, blocking = -weights[i] / direction[i], i
        step = min(-_dot(gradient, direction) / curvature if curvature > 0 else np.inf, longest)
        weights = np.maximum(weights + step * direction, 0.0)
        if step == longest:
            weights[blocking], free[blocking], previous = 0.0, 0.0, np.inf
    return weights / weights.sum()


@njit(cache=True, fastmath=True)
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


def _profiles(errors: np.ndarray, pairs: list[tuple[str, str]]) -> dict[str, np.ndarray]:
    """Each phone's mean errors at its end and at its start, to cluster by if its alphabet is unknown."""
    sides = np.array(pairs).reshape(-1, 2).T
    return {
        str(phone): np.concatenate([errors[side == phone].sum(0) / (1 + (side == phone).sum()) for side in sides])
        for phone in np.unique(sides)
    }


def _grow(errors: np.ndarray, pairs: list[tuple[str, str]], questions: list[Question], least_points: int) -> Tree:
    """Section 3.3."""
    answers = np.array([[question.holds(*pair) for pair in pairs] for question in questions], bool)

    def cost(rows: np.ndarray) -> float:
        centred = errors[rows] - errors[rows].mean(0)
        return float(np.square(centred @ gradient_projection(centred.T @ centred)).sum())

    root, leaves = Tree(), 0
    pending = [(root, np.arange(len(errors)))]
    while pending:
        node, rows = pending.pop()
        splits: dict[bytes, int] = {}  # questions that divide the rows alike are tried once
        for number, answer in enumerate(answers.reshape(len(questions), len(pairs))[:, rows]):
            if least_points <= answer.sum() <= len(rows) - least_points:
                splits.setdefault((answer ^ answer[0]).tobytes(), number)
        if not splits:
            node.leaf, leaves = leaves, leaves + 1
            continue
        costs = {n: cost(rows[answers[n, rows]]) + cost(rows[~answers[n, rows]]) for n in splits.values()}
        best = min(costs, key=costs.__getitem__)
        node.question, node.branches = questions[best], (Tree(), Tree())
        pending += [(node.branches[0], rows[~answers[best, rows]]), (node.branches[1], rows[answers[best, rows]])]
    return root
