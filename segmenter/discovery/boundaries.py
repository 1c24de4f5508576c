"""Cuts speech where many matches with the reference begin or end."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from segmenter.discovery.segmental import Reference
from segmenter.discovery.settings import Discovery

SHIFT = 0.01  # seconds
BINS = np.linspace(-3, 3, 25)  # for the entropy of normalised features
LEAST_PAUSE, LEAST_SOUND = 12, 3  # frames
QUIET = 0.25  # share of the way from the noise floor up to loud speech, below which a frame is silent


def entropy(features: np.ndarray) -> float:
    """Summed over the features, of each one's histogram."""
    counts = np.bincount((BINS.searchsorted(features) + (len(BINS) + 1) * np.arange(features.shape[1])).ravel())
    shares = counts[counts > 0] / len(features)
    return float(-shares @ np.log(shares))


def choose_references(entropies: Sequence[float], durations: Sequence[float], seconds: float) -> list[int]:
    """The most varied utterances that fit in `seconds`, and at least one."""
    chosen: list[int] = []
    for place in np.argsort(np.negative(entropies), kind="stable").tolist():
        if durations[place] <= seconds or not chosen:
            chosen.append(place)
            seconds -= durations[place]
    return chosen


def end_points(query: Tensor, reference: Reference, settings: Discovery) -> Tensor:
    """[frames - 1]: how many matches begin or end between each two frames.

    A match is a stretch of a path over which the mean distance, across `least_match`, stays under the threshold.
    """
    least, distances = min(frames(settings.least_match), len(query)), reference.path_distances(query)
    matched = distances < settings.threshold
    if least > 1:
        openings = (avg_pool1d(distances.T, least, 1) < settings.threshold).float()
        matched = max_pool1d(pad(openings, (least - 1, least - 1)), least, 1).T > 0
    return (matched[1:] != matched[:-1]).sum(1)


def pick_peaks(counts: np.ndarray, settings: Discovery) -> np.ndarray:
    """The first frames of all segments but the first. Among equal neighbours the first is the peak."""
    reach, half = frames(settings.peak_window) // 2, frames(settings.count_window) // 2
    if not len(counts):
        return np.zeros(0, np.int64)
    summed = np.convolve(np.pad(counts, half), np.ones(2 * half + 1, np.int64), "valid")
    around = np.lib.stride_tricks.sliding_window_view(np.pad(summed, reach), 2 * reach + 1)
    return np.flatnonzero((around.argmax(1) == reach) & (summed > 0)) + 1


def find_pauses(energy: np.ndarray, floor: float, loud: float) -> np.ndarray:
    """[frames], true in a pause. At the two ends a pause may be of any length."""
    quiet = energy < floor + QUIET * (loud - floor)
    for value, least in ((False, LEAST_SOUND), (True, LEAST_PAUSE)):
        edges = np.flatnonzero(np.diff(quiet)) + 1
        for start, stop in pairwise(edges):
            if quiet[start] == value and stop - start < least:
                quiet[start:stop] = not value
    return quiet


def segment_edges(peaks: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """All edges from 0 to the end. A pause is one segment, and no peak is kept right beside one."""
    fixed = np.r_[0, np.flatnonzero(np.diff(pauses)) + 1, len(pauses)]
    free = peaks[~pauses[peaks] & (np.abs(peaks[:, None] - fixed).min(1) >= LEAST_SOUND)]
    return np.union1d(fixed, free)


def frames(seconds: float) -> int:
    return round(seconds / SHIFT)
