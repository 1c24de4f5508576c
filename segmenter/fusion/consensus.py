"""Kominek and Black's consensus of a family of models."""

from __future__ import annotations

import numpy as np

from segmenter.errors import require_choice

METHODS = ("mean", "median")
LEAST_DURATION = 0.001  # seconds


def consensus(marks: np.ndarray, method: str = "median") -> tuple[np.ndarray, np.ndarray]:
    """The agreed time and the standard deviation of each row of [boundaries, members]. NaN leaves a member out."""
    require_choice("consensus", method, METHODS)
    if not len(marks):
        return np.zeros(0), np.zeros(0)
    return (np.nanmean if method == "mean" else np.nanmedian)(marks, axis=1), np.nanstd(marks, axis=1)


def keep_in_order(times: np.ndarray, duration: float) -> np.ndarray:
    """The nearest times, by least squares, that leave every interval from 0 to `duration` a positive length."""
    gap = min(LEAST_DURATION, duration / (len(times) + 1))
    offsets = gap * np.arange(1, len(times) + 1)
    means: list[float] = []
    sizes: list[int] = []
    for value in (times - offsets).tolist():  # pool adjacent violators
        size = 1
        while means and means[-1] > value:
            value = (value * size + means.pop() * sizes[-1]) / (size + sizes[-1])
            size += sizes.pop()
        means.append(value)
        sizes.append(size)
    return np.repeat(means, sizes).clip(0, duration - gap * (len(times) + 1)) + offsets
