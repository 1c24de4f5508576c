"""The settings of unit discovery, and the paper's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from segmenter.errors import UsageError, require_at_least

LONGEST_RUN = 4


@dataclass(frozen=True, kw_only=True)
class Discovery:
    """docs/discovery.md describes each. Lengths are in seconds."""

    reference_seconds: float = 200.0
    energy_weight: float = 2.0
    distortion: float = 0.21
    threshold: float = 3.5
    least_match: float = 0.01
    count_window: float = 0.03
    peak_window: float = 0.05
    units: int | None = None
    refinements: int = 4
    shapes: Sequence[Sequence[int]] = ((1, 1), (2, 1), (1, 2), (3, 1), (1, 3))
    duration_prior: bool = True
    within_words: bool = True
    symbol_iterations: int = 15
    iterations: int = 2

    def __post_init__(self) -> None:
        require_at_least(0.01, **{key: getattr(self, key) for key in ("least_match", "count_window", "peak_window")})
        require_at_least(0.03, distortion=self.distortion)
        require_at_least(1.0, reference_seconds=self.reference_seconds)
        require_at_least(0.0, energy_weight=self.energy_weight, threshold=self.threshold)
        require_at_least(
            0, refinements=self.refinements, symbol_iterations=self.symbol_iterations, iterations=self.iterations
        )
        require_at_least(1, units=1 if self.units is None else self.units)
        runs = range(1, LONGEST_RUN + 1)
        pairs = [[symbols, units] for symbols in runs for units in runs]
        listed = isinstance(self.shapes, Sequence) and all(isinstance(shape, Sequence) for shape in self.shapes)
        if not listed or not self.shapes or not all(list(shape) in pairs for shape in self.shapes):
            raise UsageError(f"shapes must list pairs of [symbols, units], each 1 to {LONGEST_RUN}, not {self.shapes}")


PAPER = Discovery(
    energy_weight=10.0,
    count_window=0.05,
    peak_window=0.09,
    units=40,
    refinements=0,
    shapes=((1, 1), (2, 1)),
    duration_prior=False,
    within_words=False,
    symbol_iterations=0,
    iterations=30,
)
