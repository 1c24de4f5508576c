"""How badly phones fit the audio that they were given, on a scale that means the same for every model.

A frame's shortfall is the best state's score less its own state's, and its room is the best less the mean of all.
Their ratio varies little with noise or with the speaker. Misfit maps the model's usual ratio under the right text to
0, and that under a wrong text to 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FILLER_MISFIT = 0.45  # of a state that stands for any sound at all
LEAST_GAP = 0.02


@dataclass(frozen=True)
class MisfitScale:
    right: float
    wrong: float

    @property
    def gap(self) -> float:
        return max(self.wrong - self.right, LEAST_GAP)

    @property
    def filler(self) -> float:
        return self.right + FILLER_MISFIT * self.gap

    def misfits(self, ratios: np.ndarray) -> np.ndarray:
        return (ratios - self.right) / self.gap


# Typical scales, for a model that was stored without its own.
GAUSSIAN_SCALE, NEURAL_SCALE = MisfitScale(0.15, 0.45), MisfitScale(0.1, 0.5)
