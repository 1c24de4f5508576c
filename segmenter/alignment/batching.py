"""Devices, and the grouping of utterances into batches."""

from __future__ import annotations

import re
from collections.abc import Sequence

import torch

from segmenter.errors import UsageError

CPU_FRAMES, GPU_FRAMES = 8_000, 100_000  # padded frames in a batch; on the CPU, small batches stay in cache


def choose_device(name: str | torch.device) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if not re.fullmatch(r"cpu|cuda(:\d+)?", str(name)):
        raise UsageError(f"device={name} is not one of auto, cpu, cuda, cuda:N")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise UsageError(f"device={name}: PyTorch sees no such GPU; use device=cpu")
    return device


def batches(lengths: Sequence[int], device: torch.device) -> list[list[int]]:
    """Places in `lengths`, in frames, grouped so that each batch wastes little on padding."""
    budget = CPU_FRAMES if device.type == "cpu" else GPU_FRAMES
    groups: list[list[int]] = []
    for place in sorted(range(len(lengths)), key=lengths.__getitem__):
        if not groups or (len(groups[-1]) + 1) * lengths[place] > budget:
            groups.append([])
        groups[-1].append(place)
    return groups
