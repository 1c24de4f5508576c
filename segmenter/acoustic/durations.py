"""A log-normal prior on how long each phone lasts, which an HMM's self-loops cannot express."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from segmenter.corpus.records import SILENCE

OFFSET = 0.005  # seconds added before the log, since labels can be arbitrarily short
PRIOR_COUNT = 5  # a rare phone is drawn to all phones' figures as by this many more examples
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
        width = mass.shape[1]
        lengths = shift * (np.diff(firsts)[:, None] + np.arange(1 - width, width))
        means, deviations = np.array([self.phones.get(phone, (0, np.inf)) for phone in phones[1:-1]]).reshape(-1, 2).T
        scores = np.square((np.log(lengths.clip(0) + OFFSET) - means[:, None]) / deviations[:, None])
        factors = (np.exp(-self.weight * scores / 2) + LEAST_FACTOR) * (lengths > 0)
        ahead, behind = mass.astype(np.float64), np.ones(mass.shape)
        for n, factor in enumerate(factors):
            ahead[n + 1] *= np.convolve(factor, ahead[n] / (ahead[n].sum() or 1), "valid")
        for n in reversed(range(len(factors))):
            later = mass[n + 1] * behind[n + 1]
            behind[n] = np.convolve(factors[n, ::-1], later / (later.sum() or 1), "valid")
        return ahead * behind
