"""Random changes to training audio that leave its boundaries known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torchaudio.transforms import Resample

from segmenter.acoustic.features import FrontEnd
from segmenter.errors import UsageError, require_at_least

SPEED_STEPS = 40  # speeds are multiples of one over this, which keeps the resampling filters small
MOST_SNR = 40.0  # dB
DECAY_SECONDS, DIRECT_DB = (0.15, 0.8), (0.0, 15.0)  # of rooms: the time to fall by 60 dB, and direct sound to echoes
TELEPHONE_LOW, TELEPHONE_HIGH = (20.0, 320.0), (3400.0, 4000.0)  # Hz


@dataclass(frozen=True)
class Augmentation:
    """Attributes:
    speed: the largest relative change of speed, which moves pitch and formants with it.
    noise: the chance of added noise of a random colour.
    mask: the widest band of mel channels to blank, as a share of them all.
    reverb: the chance of a simulated room.
    telephone: the chance of a telephone's bandwidth.
    least_snr: of the noise, in dB.
    tilt: the steepest fall of the noise's spectrum, in dB an octave.
    """

    speed: float = 0.15
    noise: float = 0.3
    mask: float = 0.2
    reverb: float = 0.0
    telephone: float = 0.0
    least_snr: float = 10.0
    tilt: float = 0.0

    def __post_init__(self) -> None:
        require_at_least(0.0, **vars(self))
        if self.speed > 0.5 or max(self.noise, self.mask, self.reverb, self.telephone) > 1 or self.least_snr > MOST_SNR:
            raise UsageError("augmentation.speed may be at most 0.5, least_snr 40, and the chances and mask at most 1")

    def __repr__(self) -> str:
        """Names checkpoints, so settings after the first three appear only when they are changed."""
        shown = [f.name for n, f in enumerate(fields(self)) if n < 3 or getattr(self, f.name) != f.default]
        return f"Augmentation({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def waveform(self, samples: Tensor, rng: np.random.Generator, rate: int = 16_000) -> tuple[Tensor, float]:
        """The changed samples, and the factor by which their times grew."""
        reach = round(self.speed * SPEED_STEPS)
        steps = SPEED_STEPS + int(rng.integers(-reach, reach + 1))
        samples = _resampler(steps, samples.device)(samples)
        if self.reverb and rng.random() < self.reverb:
            samples = _in_room(samples, rate, rng)
        if rng.random() < self.noise:
            white = torch.from_numpy(rng.standard_normal(len(samples) + 2, np.float32)).to(samples.device)
            noise = white[1:-1] + rng.uniform(-0.5, 0.5) * (white[:-2] + white[2:])
            if self.tilt:
                power = -self.tilt * rng.random() ** 2 / 6
                noise = _filtered(noise, rate, lambda hertz: hertz.clamp(min=50) ** power)
            snr = rng.uniform(self.least_snr, MOST_SNR)
            samples = samples + noise * (samples.std() / noise.std() * 10 ** (-snr / 20))
        if self.telephone and rng.random() < self.telephone:
            low, high = rng.uniform(*TELEPHONE_LOW), rng.uniform(*TELEPHONE_HIGH)
            samples = _filtered(samples, rate, lambda f: ((high - f) / 50).sigmoid() * ((f - low) / 30).sigmoid())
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


def _in_room(samples: Tensor, rate: int, rng: np.random.Generator) -> Tensor:
    """The impulse response is the direct sound, which keeps its time, and then decaying noise."""
    decay = rng.uniform(*DECAY_SECONDS)
    seconds = np.arange(int(decay * rate)) / rate
    response = rng.standard_normal(len(seconds)) * 1e-3 ** (seconds / decay) * (seconds > rng.uniform(0.002, 0.015))
    response *= 10 ** (-rng.uniform(*DIRECT_DB) / 20) / np.linalg.norm(response)
    response[0] = 1
    size = 1 << (len(samples) + len(response)).bit_length()
    spectrum = torch.fft.rfft(samples, size) * torch.fft.rfft(torch.from_numpy(response).to(samples), size)
    return torch.fft.irfft(spectrum)[: len(samples)]


def _filtered(samples: Tensor, rate: int, gain: Callable[[Tensor], Tensor]) -> Tensor:
    """With zero phase, so nothing is delayed. `gain` takes frequencies in Hz."""
    size = 1 << (len(samples) + rate // 10).bit_length()
    gains = gain(torch.fft.rfftfreq(size, 1 / rate, device=samples.device)).clamp(min=1e-6)
    return torch.fft.irfft(torch.fft.rfft(samples, size) * gains)[: len(samples)]


@cache
def _resampler(steps: int, device: torch.device) -> Resample:
    return Resample(SPEED_STEPS, steps, lowpass_filter_width=16).to(device)
