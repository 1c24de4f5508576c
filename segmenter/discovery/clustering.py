"""Groups segments into units: k-medoids over DTW distances, with the number of units by BIC."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numba import njit

CANDIDATES = 5, 10, 15, 20, 30, 40, 50, 60, 80, 100  # numbers of units that BIC chooses among
PARTS = 3  # Gaussians in a row, that BIC models a unit with
VARIANCE_FLOOR = 0.05  # share of the variance of all frames
MOST_PASSES = 50


def dtw_distances(lefts: Sequence[np.ndarray], rights: Sequence[np.ndarray]) -> np.ndarray:
    """[lefts, rights]: Sakoe and Chiba's symmetric DTW over Euclidean distances, divided by the two lengths' sum."""
    result = np.empty((len(lefts), len(rights)), np.float32)
    if result.size:
        offsets = np.cumsum([0, *map(len, rights)])
        joined = np.concatenate(rights).astype(np.float32)
        norms = np.square(joined).sum(1)
        for left, row in zip(lefts, result, strict=True):
            squares = np.square(left).sum(1)[:, None] + norms - 2 * left @ joined.T
            _warp(np.sqrt(squares.clip(0), dtype=np.float32), offsets, row)
    return result


@njit(cache=True, nogil=True)
def _warp(distances: np.ndarray, offsets: np.ndarray, result: np.ndarray) -> None:
    totals = distances[0].copy()
    for n in range(len(result)):
        first, stop = offsets[n], offsets[n + 1]
        for j in range(first + 1, stop):
            totals[j] += totals[j - 1]
        for i in range(1, len(distances)):
            diagonal = totals[first]
            totals[first] += distances[i, first]
            for j in range(first + 1, stop):
                here = distances[i, j]
                diagonal, totals[j] = totals[j], here + min(totals[j], diagonal + here, totals[j - 1])
        result[n] = totals[stop - 1] / (len(distances) + stop - first)


def k_medoids(distances: np.ndarray, count: int) -> np.ndarray:
    """Starts greedily, as PAM does, so there is nothing random. Fewer come back if distinct points run out."""
    nearest, chosen = np.full(len(distances), distances.max(), distances.dtype), list[int]()
    for _ in range(min(count, len(distances))):
        gains = (nearest - distances).clip(0).sum(1)
        gains[chosen] = 0
        if chosen and gains.max() <= 0:
            break
        chosen.append(int(gains.argmax()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    medoids = np.array(chosen)
    for _ in range(MOST_PASSES):
        owners = distances[medoids].argmin(0)
        owners[medoids] = np.arange(len(medoids))
        members = [np.flatnonzero(owners == unit) for unit in range(len(medoids))]
        moved = np.array([own[distances[np.ix_(own, own)].sum(1).argmin()] for own in members])
        if (moved == medoids).all():
            break
        medoids = moved
    return medoids


def bic(segments: Sequence[np.ndarray], units: np.ndarray) -> float:
    """The log likelihood of the frames and of the choice of units, less half the parameters times log frames."""
    frames, shares = np.concatenate(segments).astype(float), np.unique(units, return_counts=True)[1]
    states = np.concatenate(
        [PARTS * u + PARTS * np.arange(len(s)) // len(s) for s, u in zip(segments, units, strict=True)]
    )
    floor, likelihood = VARIANCE_FLOOR * frames.var(0) + 1e-9, shares @ np.log(shares / len(units))
    for state in np.unique(states):
        own = frames[states == state]
        variance = np.maximum(own.var(0), floor)
        likelihood -= len(own) / 2 * (np.log(2 * np.pi * variance) + own.var(0) / variance).sum()
    return float(likelihood - len(shares) * (2 * PARTS * frames.shape[1] + 1) / 2 * np.log(len(frames)))


def choose_medoids(segments: Sequence[np.ndarray], count: int | None) -> list[np.ndarray]:
    distances = dtw_distances(segments, segments)
    rivals = [k_medoids(distances, each) for each in ([count] if count else CANDIDATES)]
    best = max(rivals, key=lambda medoids: bic(segments, distances[medoids].argmin(0)))
    return [segments[place] for place in best]
