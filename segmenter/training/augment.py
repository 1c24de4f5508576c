"""Random changes to training audio that leave its boundaries known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torchaudio.transforms import Resample

from segmenter.acoustic.features import FrontEnd
from segmenter.errors import UsageError, require_at_least

SPEED_STEPS = 40  # speeds are multiples of one over this, which keeps the resampling filters small
NOISE_SNR = 10.0, 40.0  # dB


@dataclass(frozen=True)
class Augmentation:
    """Attributes:
    speed: the largest relative change of speed, which moves pitch and formants with it.
    noise: the chance of added noise of a random colour.
    mask: the widest band of mel channels to blank, as a share of them all.
    """

    speed: float = 0.15
    noise: float = 0.3
    mask: float = 0.2

    def __post_init__(self) -> None:
        require_at_least(0.0, speed=self.speed, noise=self.noise, mask=self.mask)
        if self.speed > 0.5 or max(self.noise, self.mask) > 1:
            raise UsageError("augmentation.speed may be at most 0.5, and noise and mask at most 1")

    def waveform(self, samples: Tensor, rng: np.random.Generator) -> tuple[Tensor, float]:
        """The changed samples, and the factor by which their times grew."""
        reach = round(self.speed * SPEED_STEPS)
        steps = SPEED_STEPS + int(rng.integers(-reach, reach + 1))
        samples = _resampler(steps, samples.device)(samples)
        if rng.random() < self.noise:
            white = torch.from_numpy(rng.standard_normal(len(samples) + 2, np.float32)).to(samples.device)
            noise = white[1:-1] + rng.uniform(-0.5, 0.5) * (white[:-2] + white[2:])
            samples = samples + noise * (samples.std() / noise.std() * 10 ** (-rng.uniform(*NOISE_SNR) / 20))
        return samples, steps / SPEED_STEPS

    def features(self, features: Tensor, front_end: FrontEnd, rng: np.random.Generator) -> Tensor:
        """Blanks the same two bands in every window width and order of differences."""
        if front_end.cepstra:
            return features
        keep = np.ones((len(features), 1, front_end.mels + front_end.energy), np.float32)
        for row in [*keep, *keep]:
            width = rng.integers(int(self.mask * front_end.mels) + 1)
            start = rng.integers(front_end.mels - width + 1)
            row[:, start : start + width] = 0
        return features * torch.from_numpy(np.tile(keep, front_end.size // keep.shape[2])).to(features.device)


@cache
def _resampler(steps: int, device: torch.device) -> Resample:
    return Resample(SPEED_STEPS, steps, lowpass_filter_width=16).to(device)
