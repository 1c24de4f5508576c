"""Batched features, and the one place that converts between frames and seconds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d
from torchaudio import functional

from segmenter.acoustic.filter_bank import FLAT, filter_bank
from segmenter.errors import UsageError, require_at_least, require_choice

Time = TypeVar("Time", float, np.ndarray, Tensor)

DYNAMIC_RANGE = 1e-9  # energies are floored this far below the utterance's peak
QUIET_SHARE = 0.05  # of the frames; their mean spectrum stands in for digital silence
QUIET_CEILING = 1e-4  # that stand-in is at least this far below the loudest frame
SPEECH_RANGE, BAND_RANGE, LOG_UNIT = 5.0, 7.0, 3.0  # in natural logs of energy: 22, 30 and 13 dB


@dataclass(frozen=True)
class FrontEnd:
    """By default Kuo and Wang's 39 features: 12 MFCCs and log energy with first and second differences.

    Frame t stands for the time from t * shift to (t + 1) * shift, and its window is centred on that span. So a
    phone whose first frame is t starts at exactly t * shift.

    Attributes:
        width: of the window, in seconds.
        fine_width: adds the features of a second window of this width.
        cepstra: how many MFCCs to keep; 0 keeps the log mel energies themselves.
        deltas: how many orders of differences to add.
        normalise: over each utterance: `variance` (and mean), `mean`, `none`, or `speech`, which takes away
            the mean spectrum of the loud frames and so does not depend on how much of a file is silence.
    """

    sample_rate: int = 16_000
    width: float = 0.02
    shift: float = 0.005
    fine_width: float | None = None
    mels: int = 26
    low_hz: float = 20.0
    high_hz: float = 7600.0
    cepstra: int = 12
    energy: bool = True
    deltas: int = 2
    preemphasis: float = 0.97
    normalise: str = "variance"

    def __post_init__(self) -> None:
        require_at_least(1, sample_rate=self.sample_rate, mels=self.mels)
        require_at_least(0, cepstra=self.cepstra, deltas=self.deltas)
        require_at_least(0.0, low_hz=self.low_hz, high_hz=self.high_hz, preemphasis=self.preemphasis)
        require_at_least(0.001, shift=self.shift)
        require_at_least(float(self.shift), width=self.width, fine_width=self.fine_width or self.width)
        require_choice("normalise", self.normalise, ("variance", "mean", "speech", "none"))
        if self.cepstra >= self.mels or self.low_hz >= min(self.high_hz, self.sample_rate / 2):
            raise UsageError("features need fewer cepstra than mels, and low_hz below high_hz and half the sample rate")

    @property
    def hop(self) -> int:
        return round(self.shift * self.sample_rate)

    @property
    def size(self) -> int:
        return ((self.cepstra or self.mels) + self.energy) * (1 + self.deltas) * (2 if self.fine_width else 1)

    def count_frames(self, samples: int) -> int:
        return max(samples // self.hop, 1)

    def to_seconds(self, frames: Time) -> Time:
        return frames * self.hop / self.sample_rate

    def to_frames(self, seconds: Time) -> Time:
        return seconds * self.sample_rate / self.hop

    def __call__(self, waveforms: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Features [batch, frames, size] on the waveforms' device, and lengths [batch] on the host."""
        lengths = torch.tensor([self.count_frames(len(waveform)) for waveform in waveforms])
        counts = lengths.to(waveforms[0].device)[:, None]
        frames = torch.arange(max(self.count_frames(len(waveform)) for waveform in waveforms), device=counts.device)
        inside = frames < counts
        widths = [self.width, self.fine_width] if self.fine_width else [self.width]
        margins = [round((width * self.sample_rate - self.hop) / 2) for width in widths]
        padded = _mirrored(waveforms, max(margins) + 1, max(margins) + self.hop)
        statics, alive = zip(
            *(
                self._statics(padded[:, max(margins) - each :], self.hop + 2 * each, lengths, inside)
                for each in margins
            ),
            strict=True,
        )
        orders = [torch.cat(statics, dim=2)]
        held = torch.minimum(frames, counts - 1)[..., None].expand_as(orders[0])  # padding repeats the last frame
        for _ in range(self.deltas):
            orders.append(functional.compute_deltas(orders[-1].gather(1, held).mT).mT)
        features = torch.cat(orders, dim=2)
        weights = (alive[0] / alive[0].sum(1, keepdim=True).clamp(min=1))[:, None]
        if self.normalise in ("variance", "mean"):
            features = features - weights @ features
        if self.normalise == "variance":
            features = features * (weights @ features.square() + 1e-8).rsqrt()
        return features * inside[..., None], lengths

    def _energies(self, padded: Tensor, size: int, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, frames, mels + 1], and which frames are digital silence."""
        fft_size, frames = max(1 << (size - 1).bit_length(), 256), int(lengths.max())
        window, filters = torch.hamming_window(size, periodic=False, device=padded.device), _filters(self, fft_size)
        if padded.device.type == "cpu" and padded.dtype == torch.float32 and not padded.requires_grad:
            arguments = padded.numpy(), lengths.numpy(), self.preemphasis, window.numpy(), self.hop, filters.numpy()
            energies, flat = map(torch.from_numpy, filter_bank(*arguments))
            return energies, flat
        signal = functional.preemphasis(padded, self.preemphasis)[:, 1:]
        spectrum = torch.fft.rfft(signal.unfold(1, size, self.hop)[:, :frames] * window, fft_size)
        slopes = padded.diff().unfold(1, size, self.hop)[:, :frames]
        power = spectrum.real.square() + spectrum.imag.square()
        return power @ filters.to(power), slopes.amax(2) - slopes.amin(2) < FLAT

    def _statics(self, padded: Tensor, size: int, lengths: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """Features without differences, and which frames are clear of padding and digital silence."""
        (energies, flat), alive = self._energies(padded, size, lengths), inside
        if padded.device.type != "cpu" or (flat & inside).any():
            energies, alive = _fill_digital_silence(energies, flat, inside, size // self.hop)
        logs = (energies + DYNAMIC_RANGE * (energies * inside[..., None]).amax((1, 2), keepdim=True) + 1e-30).log()
        if self.normalise == "speech":
            logs = _relative_to_speech(logs, alive)
        mels, energy = logs[..., :-1], logs[..., -1:]
        if self.cepstra:
            mels = mels @ functional.create_dct(self.cepstra + 1, self.mels, "ortho")[:, 1:].to(logs.device)
        return torch.cat([mels, energy], dim=2) if self.energy else mels, alive


@cache
def _filters(front_end: FrontEnd, fft_size: int) -> Tensor:
    """[bins, mels + 1]: the mel filters, then a flat one over the same band for energy."""
    rate, bins = front_end.sample_rate, fft_size // 2 + 1
    mels = functional.melscale_fbanks(bins, front_end.low_hz, min(front_end.high_hz, rate / 2), front_end.mels, rate)
    return torch.cat([mels, mels.sum(1, keepdim=True)], dim=1)


def _relative_to_speech(logs: Tensor, alive: Tensor) -> Tensor:
    """A band far below the others, as above a telephone's range, is not raised all the way, so it still looks empty."""
    level = torch.where(alive, logs[..., -1], logs[..., -1] - 100)
    loud = ((level / 2).softmax(1) * level).sum(1, keepdim=True)
    weights = (level - loud + SPEECH_RANGE).sigmoid() * alive
    mean = (weights / (weights.sum(1, keepdim=True) + 1e-10))[:, None] @ logs
    return (logs - torch.maximum(mean, mean[..., :-1].amax(2, keepdim=True) - BAND_RANGE)) / LOG_UNIT


def _mirrored(waveforms: Sequence[Tensor], before: int, after: int) -> Tensor:
    """[batch, samples]: each less its mean, and reflected at both ends."""
    padded = waveforms[0].new_zeros(len(waveforms), before + max(map(len, waveforms)) + after)
    for place, waveform in enumerate(waveforms):
        centred, end = waveform - waveform.mean(), before + len(waveform)
        head, tail = centred[:before].flip(0), centred[-after:].flip(0)
        padded[place, before - len(head) : before] = head
        padded[place, before:end] = centred
        padded[place, end : end + len(tail)] = tail
    return padded


def _fill_digital_silence(energies: Tensor, dead: Tensor, inside: Tensor, reach: int) -> tuple[Tensor, Tensor]:
    """Raises digital silence to the recording's own noise floor, so that it scores like any other pause."""
    near = max_pool1d((dead & inside).float()[:, None], 2 * reach + 1, 1, reach)[:, 0] > 0
    alive = inside & ~near
    level = energies[..., -1]
    rank = (QUIET_SHARE * alive.sum(1, keepdim=True)).long()
    quiet = (alive & (level <= torch.where(alive, level, torch.inf).sort(1).values.gather(1, rank))).float()
    floor = (quiet / quiet.sum(1, keepdim=True).clamp(min=1))[:, None] @ energies
    ceiling = QUIET_CEILING * (level * inside).amax(1)[:, None, None]
    floor = floor * (ceiling / (floor[..., -1:] + 1e-30)).clamp(max=1)
    return torch.where(near[..., None], torch.maximum(energies, floor), energies), alive
