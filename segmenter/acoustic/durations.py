"""A log-normal prior on how long each phone lasts, which an HMM's self-loops cannot express."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from segmenter.corpus.records import SILENCE
from segmenter.lattice.backends.jit import kernel

OFFSET = 0.005  # seconds added before the log, since labels can be arbitrarily short
PRIOR_COUNT = 5  # a rare phone is drawn to all phones' figures as by this many more examples
NEGLIGIBLE = 1e-9  # posterior mass
LEAST_FACTOR = 0.002  # no duration is ruled out, so a drawn-out vowel can still win on its sound


@dataclass(frozen=True)
class Durations:
    phones: Mapping[str, Sequence[float]]  # the mean and deviation of log duration; silence has none
    weight: float = 1.0

    @classmethod
    def fit(cls, utterances: Iterable[tuple[Sequence[str], np.ndarray]], weight: float) -> Durations:
        """Takes each utterance's phones and inner boundaries."""
        logs = defaultdict(list)
        for phones, times in utterances:
            for phone, length in zip(phones[1:-1], np.diff(times), strict=True):
                if phone != SILENCE:
                    logs[phone].append(np.log(length + OFFSET))
        pooled = np.concatenate([[np.log(0.05), np.log(0.1)], *logs.values()])
        fitted = {}
        for phone, own in logs.items():
            mean = (sum(own) + PRIOR_COUNT * pooled.mean()) / (len(own) + PRIOR_COUNT)
            variance = (np.square(np.array(own) - mean).sum() + PRIOR_COUNT * pooled.var()) / (len(own) + PRIOR_COUNT)
            fitted[phone] = [float(mean), float(np.sqrt(variance))]
        return cls(fitted, weight)

    def reweigh(self, mass: np.ndarray, firsts: np.ndarray, phones: Sequence[str], shift: float) -> np.ndarray:
        """Boundary posteriors [boundaries, places], each starting at its frame in `firsts`, under the prior too.

        The boundaries are taken as independent but for the prior, which joins neighbours into a chain. Every path
        through that chain keeps them in order, so their medians stay so.
        """
        laws = np.array([self.phones.get(phone, (0, np.inf)) for phone in phones[1:-1]], float).reshape(-1, 2)
        return _reweighed(mass.astype(np.float64), np.diff(firsts), laws, float(self.weight), float(shift))


@kernel
def _reweighed(mass: np.ndarray, steps: np.ndarray, laws: np.ndarray, weight: float, shift: float) -> np.ndarray:
    """Forward-backward over the places that hold any mass."""
    count, width = mass.shape
    low, high, factors = np.zeros(count, np.int64), np.full(count, width), np.zeros((count, 2 * width))
    ahead, behind, result = np.ones(mass.shape), np.ones(mass.shape), np.zeros(mass.shape)
    for n in range(count):
        while low[n] < width - 1 and mass[n, low[n]] < NEGLIGIBLE:
            low[n] += 1
        while high[n] > low[n] + 1 and mass[n, high[n] - 1] < NEGLIGIBLE:
            high[n] -= 1
    for n in range(count - 1):
        for gap in range(max(low[n + 1] - high[n] + 1, 1 - steps[n]), high[n + 1] - low[n]):
            score = (np.log(shift * (steps[n] + gap) + OFFSET) - laws[n, 0]) / laws[n, 1]
            factors[n, width + gap] = np.exp(-weight * score * score / 2) + LEAST_FACTOR
    for sign, messages in ((1, ahead), (-1, behind)):
        for step in range(count - 1):
            n = step if sign > 0 else count - 1 - step
            m, total = n + sign, 1e-300
            for j in range(low[m], high[m]):
                summed = 0.0
                for i in range(low[n], high[n]):
                    summed += messages[n, i] * mass[n, i] * factors[min(n, m), width + sign * (j - i)]
                messages[m, j] = summed
                total += summed
            for j in range(low[m], high[m]):
                messages[m, j] /= total
    for n in range(count):
        for i in range(low[n], high[n]):
            result[n, i] = ahead[n, i] * mass[n, i] * behind[n, i]
    return result
