"""Turns the members' doubt about a boundary into a 90% interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from segmenter.alignment.decoders import Marks

COVERAGE = 0.9
LEAST_REACH = 0.002  # seconds; people's own labels vary by this much, however sure a model is
LEAST_BOUNDARIES = 30  # fewer say too little about the tail to calibrate on


@dataclass(frozen=True)
class Calibration:
    """Each side of the posterior's interval is multiplied by `factor`."""

    factor: float = 1.0
    boundaries: int = 0
    """How many held-out boundaries set the factor; 0 means that the intervals are not calibrated."""

    @classmethod
    def fit(cls, marks: list[Marks], references: list[np.ndarray]) -> Calibration:
        """Split conformal prediction: the factor that just covers 90% of boundaries the model did not train on."""
        if sum(map(len, references)) < LEAST_BOUNDARIES:
            return cls()
        joined = Marks(*map(np.concatenate, zip(*marks, strict=True)))
        low, high = cls().interval(joined)
        errors = np.concatenate(references) - joined.times
        ratios = np.sort(errors / (np.where(errors < 0, low, high) - joined.times))
        return cls(float(ratios[math.ceil(COVERAGE * (len(ratios) + 1)) - 1]), len(ratios))

    def interval(self, marks: Marks) -> tuple[np.ndarray, np.ndarray]:
        below, above = (self.factor * np.hypot(reach, LEAST_REACH) for reach in (marks.below, marks.above))
        return marks.times - below, marks.times + above
