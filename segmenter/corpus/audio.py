"""Decoding audio to one channel at a model's sample rate."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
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
CONTAINERS = {".m4a", ".mp4", ".aac", ".wma", ".mov", ".mkv", ".webm", ".avi", ".amr"}  # these need PyAV
MAX_CHANNELS = 32
MAX_HOURS, MAX_BYTES = 12, 2**36
UNKNOWN_SIZE = 0x7FFF0000  # a program that streams a WAV file declares at least this many bytes
BLOCK_SECONDS = 60  # decoded, mixed and resampled at a time, so that only the result is ever held whole


class Audio(NamedTuple):
    samples: Tensor  # [samples], float32
    duration: float  # of the original, which resampling rounds
    rate: int = 0  # of the original


def require_audio_file(path: Path) -> None:
    """Checks what takes no reading. A device or a pipe has no size, so it counts as empty."""
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the audio file is empty")
    if size > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 30} GB for an audio file; cut it into parts")


def read_audio(path: Path, sample_rate: int, channel: int | None = None) -> Audio:
    try:
        require_audio_file(path)
        if path.suffix.lower() in CONTAINERS:
            return _read_container(path, sample_rate, channel)
        with soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path) as file:
            sizes = re.search(r"^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", file.extra_info, re.MULTILINE)
            if sizes and int(sizes[2]) + 8 < int(sizes[1]) < UNKNOWN_SIZE:
                raise InputError(f"{path}: the audio is cut off: {sizes[2]} of {sizes[1]} bytes are there")
            if file.frames < 2**62:  # the length that stands for an unknown one
                _require_short(file.frames / file.samplerate, str(path))
            return _prepare(_blocks(file), file.samplerate, sample_rate, str(path), channel)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: not readable as audio: {error.error_string}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def prepare_audio(
    samples: ArrayLike | Tensor, rate: int, sample_rate: int, name: str, channel: int | None = None
) -> Audio:
    """Mixes down and resamples an array shaped [samples], [samples, channels] or [channels, samples]."""
    array = np.asarray(samples.detach().cpu().float().numpy() if isinstance(samples, Tensor) else samples, np.float32)
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > MAX_CHANNELS):
        raise InputError(f"{name}: audio must be [samples] or [samples, channels], not {list(array.shape)}")
    array = array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array
    return _prepare([array], rate, sample_rate, name, channel)


def _blocks(file: soundfile.SoundFile) -> Iterator[np.ndarray]:
    """Length comes from what is decoded, since a damaged header may claim any."""
    size = min(BLOCK_SECONDS * file.samplerate, 2**24 // file.channels)
    while len(block := file.read(size, dtype="float32", always_2d=True)):
        yield block


def _read_container(path: Path, sample_rate: int, channel: int | None) -> Audio:
    try:
        import av
    except ImportError as error:
        raise InputError(
            f"{path}: {path.suffix} files need the `media` extra (pip install av); or convert to WAV or FLAC"
        ) from error
    try:
        # Given an open file and no other protocol, a playlist in disguise cannot make FFmpeg fetch anything.
        with path.open("rb") as file, av.open(file, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.audio:
                raise InputError(f"{path}: has no audio track")
            stream, planar = container.streams.audio[0], av.AudioResampler(format="fltp")
            frames = (each for frame in container.decode(stream) for each in planar.resample(frame))
            if (first := next(frames, None)) is None:
                raise InputError(f"{path}: the audio has no samples")
            blocks = (frame.to_ndarray().T for frame in chain([first], frames))
            return _prepare(blocks, first.sample_rate, sample_rate, str(path), channel)
    except InputError:
        raise
    except (av.FFmpegError, ValueError) as error:
        raise InputError(f"{path}: not readable as audio: {error}") from error


def _prepare(blocks: Iterable[np.ndarray], rate: int, target: int, name: str, channel: int | None) -> Audio:
    """Takes blocks of [samples, channels]. Each is resampled with a second of its neighbours on either side."""
    if not 1000 <= rate <= 768_000 or rate != int(rate):
        raise InputError(f"{name}: {rate} Hz is not a usable sample rate")
    rate, size = int(rate), BLOCK_SECONDS * int(rate)
    done: list[Tensor] = []
    held, context, count, low, high = np.zeros(0, np.float32), 0, 0, np.inf, -np.inf
    for mono in _mixed(_regrouped(blocks, size), name, channel):
        count, low, high = count + len(mono), min(low, mono.min()), max(high, mono.max())
        _require_short(count / rate, name)
        held = np.concatenate([held, mono])
        if len(held) >= (context + BLOCK_SECONDS + 1) * rate:
            ready = _resampled(torch.from_numpy(held[: (context + BLOCK_SECONDS + 1) * rate]), rate, target)
            done.append(ready[context * target : -target].clone())
            held, context = held[(context + BLOCK_SECONDS - 1) * rate :], 1
    if not count:
        raise InputError(f"{name}: the audio has no samples")
    if low == high:
        raise InputError(f"{name}: the audio is silent throughout")
    done.append(_resampled(torch.from_numpy(held), rate, target)[context * target :])
    return Audio((torch.cat(done) if len(done) > 1 else done[0]).div_(float(max(-low, high))), count / rate, rate)


def _regrouped(blocks: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count >= size:
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            yield joined[:size]
            held, count = [joined[size:]], count - size
    if count and held[0].shape[1]:
        yield np.concatenate(held) if len(held) > 1 else held[0]


def _mixed(blocks: Iterable[np.ndarray], name: str, channel: int | None) -> Iterator[np.ndarray]:
    """A channel that opposes the loudest one is flipped, since it would cancel the speech."""
    products = np.zeros((1, 1))
    for block in blocks:
        if not np.isfinite(block).all():
            raise InputError(f"{name}: the audio holds NaN or infinite samples")
        if (channel or 0) >= block.shape[1]:
            raise InputError(f"{name}: has no channel {channel}, only {block.shape[1]}, numbered from 0")
        if channel is not None or block.shape[1] == 1:
            yield block[:, channel or 0]
            continue
        centred = block - block.mean(0)
        products = products + centred.T @ centred
        yield centred @ np.where(products[products.diagonal().argmax()] < 0, -1, 1).astype(np.float32)


def _require_short(seconds: float, name: str) -> None:
    if seconds > MAX_HOURS * 3600:
        raise InputError(f"{name}: lasts more than the limit of {MAX_HOURS} hours; cut it into parts")


def _resampled(samples: Tensor, rate: int, target: int) -> Tensor:
    """The filter is longer than torchaudio's default, which would dull the top of the band."""
    if rate == target:
        return samples
    if np.gcd(rate, target) < 20:  # the filter bank for such a ratio would take gigabytes
        count = round(len(samples) * target / rate)
        return torch.fft.irfft(torch.fft.rfft(samples), max(count, 1)) * (target / rate)
    return resample(samples, rate, target, lowpass_filter_width=32, rolloff=0.995)
