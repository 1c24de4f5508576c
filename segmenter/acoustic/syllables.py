"""Proposes syllable boundaries from energy, pitch and zero crossings, with no model."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from torch import Tensor

SHIFT, WIDTH, SMOOTHING = 0.005, 0.032, 0.015  # seconds
VOWEL_BAND, PITCH_RANGE = (300, 2500), (70, 450)  # Hz
DEPTH = 45  # dB below the loudest frame at which all is silence
VOICING, CROSSINGS, PITCH_JUMP = 10, 20, 10  # dB for a periodic frame, for a crossing at every sample, and an octave


def propose_boundaries(samples: Tensor, rate: int, syllables: int) -> np.ndarray | None:
    """[syllables - 1] seconds: the dips between the most prominent peaks of sonority. None if it has too few."""
    curve = sonority(samples.cpu().numpy(), rate)
    rising = np.r_[True, curve[1:] > curve[:-1], False]
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:]).tolist()
    dips = [left + int(curve[left:right].argmin()) for left, right in pairwise(peaks)]
    while len(peaks) > max(syllables, 1):  # the shallowest dip goes, with the lower of its peaks
        heights = curve[peaks]
        n = int((np.minimum(heights[:-1], heights[1:]) - curve[dips]).argmin())
        del peaks[n + int(heights[n + 1] < heights[n])], dips[n]
    return (np.array(dips) + 0.5) * SHIFT if len(peaks) == syllables else None


def sonority(samples: np.ndarray, rate: int) -> np.ndarray:
    """[frames], in dB: high in vowels, and lowered where the pitch breaks."""
    hop, size = round(SHIFT * rate), round(WIDTH * rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples - samples.mean(), size // 2), size)[
        hop // 2 :: hop
    ]
    power, hertz = np.abs(np.fft.rfft(frames * np.hanning(size), 2 * size)) ** 2, np.fft.rfftfreq(2 * size, 1 / rate)
    level = 10 * np.log10(power[:, (hertz > VOWEL_BAND[0]) & (hertz < VOWEL_BAND[1])].sum(1) + 1e-20)
    level = (level - level.max() + DEPTH).clip(0)
    correlation, shortest = np.fft.irfft(power), rate // PITCH_RANGE[1]
    periods = correlation[:, shortest : rate // PITCH_RANGE[0]] / (correlation[:, :1] + 1e-20)
    voicing, pitch = periods.max(1).clip(0), -np.log2(periods.argmax(1) + shortest)
    jumps = np.abs(np.diff(pitch, prepend=pitch[0])).clip(max=0.5) * voicing
    crossings = np.diff(np.signbit(frames)).mean(1)
    curve = level + (level > 0) * (VOICING * voicing - CROSSINGS * crossings - PITCH_JUMP * jumps)
    kernel = np.exp(-0.5 * (np.arange(-9, 10) * SHIFT / SMOOTHING) ** 2)
    return np.convolve(np.pad(curve, 9, "edge"), kernel / kernel.sum(), "valid")
