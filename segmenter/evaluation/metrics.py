"""Figures that summarise boundary errors. Errors are found minus reference, in seconds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

TOLERANCES = 5, 10, 15, 20, 25, 30, 40, 50  # ms
RESAMPLES = 2000


def summarise(errors: np.ndarray) -> dict[str, float]:
    """NaN marks a reference boundary that could not be compared; it lowers the coverage."""
    signed = 1000 * errors[np.isfinite(errors)]
    if not len(signed):
        return {"boundaries": 0, "coverage": 0.0}
    sizes = np.abs(signed).round(3)  # so that an error of exactly 20 ms is within 20 ms
    figures = {
        "coverage": 100 * len(signed) / len(errors),
        "mean_ms": sizes.mean(),
        "median_ms": np.median(sizes),
        "rmse_ms": np.sqrt(np.square(sizes).mean()),
        "bias_ms": signed.mean(),
        **{f"within_{limit}": 100 * (sizes <= limit).mean() for limit in TOLERANCES},
    }
    return {"boundaries": len(signed)} | {name: round(float(value), 2) for name, value in figures.items()}


def bootstrap(units: Sequence[np.ndarray]) -> dict[str, list[float]]:
    """95% intervals from resampling whole units, since errors within a speaker or a file are not independent."""
    kept = [1000 * unit[np.isfinite(unit)] for unit in units if np.isfinite(unit).any()]
    if len(kept) < 2:
        return {}
    names = ["mean_ms", "rmse_ms", "bias_ms", *(f"within_{limit}" for limit in TOLERANCES)]
    sums = np.array([
        [len(e), abs(e).sum(), (e**2).sum(), e.sum(), *(100 * (abs(e).round(3) <= limit).sum() for limit in TOLERANCES)]
        for e in kept
    ])  # fmt: skip
    rng = np.random.default_rng(0)
    totals = np.array([sums[rng.integers(len(sums), size=len(sums))].sum(0) for _ in range(RESAMPLES)])
    means = dict(zip(names, (totals[:, 1:] / totals[:, :1]).T, strict=True))
    means["rmse_ms"] = np.sqrt(means["rmse_ms"])
    return {name: np.percentile(values, [2.5, 97.5]).round(2).tolist() for name, values in means.items()}


def misplaced_seconds(reference: np.ndarray, found: np.ndarray, pairs: Mapping[int, int] | None = None) -> float:
    """For how long two segmentations, given by their inner boundaries, are in phones that do not correspond.

    This is the frame error as frames grow short. Without `pairs`, phone n corresponds to phone n.
    """
    edges = np.unique(np.r_[0, reference, found])
    places = (np.searchsorted(times, edges[:-1], "right").tolist() for times in (reference, found))
    wrong = [(left if pairs is None else pairs.get(left)) != right for left, right in zip(*places, strict=True)]
    return float(np.diff(edges) @ wrong)
