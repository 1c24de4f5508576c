"""Decoding audio to one channel at a model's sample rate."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torchaudio.functional import resample

from segmenter.errors import InputError

READABLE = {".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".aifc", ".sph", ".au", ".caf", ".w64"}
NEEDS_CONVERTING = {".m4a", ".mp4", ".aac", ".wma", ".mov", ".mkv", ".webm", ".avi", ".amr"}
MAX_CHANNELS = 32
UNKNOWN_SIZE = 0x7FFF0000  # a program that streams a WAV file declares at least this many bytes


class Audio(NamedTuple):
    samples: Tensor  # [samples], float32
    duration: float  # of the original, which resampling rounds


def read_audio(path: Path, sample_rate: int) -> Audio:
    if path.suffix.lower() in NEEDS_CONVERTING:
        raise InputError(
            f"{path}: {path.suffix} files cannot be decoded; convert to WAV or FLAC, for example with ffmpeg"
        )
    try:
        if path.stat().st_size == 0:
            raise InputError(f"{path}: the audio file is empty")
        with soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path) as file:
            sizes = re.search(r"^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", file.extra_info, re.MULTILINE)
            if sizes and int(sizes[2]) + 8 < int(sizes[1]) < UNKNOWN_SIZE:
                raise InputError(f"{path}: the audio is cut off: {sizes[2]} of {sizes[1]} bytes are there")
            blocks = [file.read(2**22, dtype="float32", always_2d=True)]  # a damaged header may claim any length
            while len(blocks[-1]) == 2**22:
                blocks.append(file.read(2**22, dtype="float32", always_2d=True))
            rate = file.samplerate
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: not readable as audio: {error.error_string}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    return prepare_audio(np.concatenate(blocks), rate, sample_rate, str(path))


def prepare_audio(samples: ArrayLike | Tensor, rate: int, sample_rate: int, name: str) -> Audio:
    """Mixes down and resamples an array shaped [samples], [samples, channels] or [channels, samples]."""
    array = np.array(samples.detach().cpu().float().numpy() if isinstance(samples, Tensor) else samples, np.float32)
    if array.size == 0:
        raise InputError(f"{name}: the audio has no samples")
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > MAX_CHANNELS):
        raise InputError(f"{name}: audio must be [samples] or [samples, channels], not {list(array.shape)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: the audio holds NaN or infinite samples")
    if not 1000 <= rate <= 768_000 or rate != int(rate):
        raise InputError(f"{name}: {rate} Hz is not a usable sample rate")
    if array.ndim == 2:
        array = _mix_down(array if array.shape[0] < array.shape[1] else array.T)
    if array.min() == array.max():
        raise InputError(f"{name}: the audio is silent throughout")
    mono = torch.from_numpy(array / np.abs(array).max())
    return Audio(_resampled(mono, int(rate), sample_rate), len(array) / rate)


def _mix_down(channels: np.ndarray) -> np.ndarray:
    """A channel that opposes the loudest one is flipped, since it would cancel the speech."""
    if len(channels) == 1:
        return channels[0]
    centred = channels - channels.mean(1, keepdims=True)
    agreement = centred @ centred[centred.std(1).argmax()]
    return np.where(agreement < 0, np.float32(-1), np.float32(1)) @ centred / len(channels)


def _resampled(samples: Tensor, rate: int, target: int) -> Tensor:
    """The filter is longer than torchaudio's default, which would dull the top of the band."""
    if rate == target:
        return samples
    if np.gcd(rate, target) < 20:  # the filter bank for such a ratio would take gigabytes
        count = round(len(samples) * target / rate)
        return torch.fft.irfft(torch.fft.rfft(samples), max(count, 1)) * (target / rate)
    return resample(samples, rate, target, lowpass_filter_width=32, rolloff=0.995)
