"""Devices, and the grouping of utterances into batches."""

from __future__ import annotations

import re
from collections.abc import Sequence

import torch

from segmenter.errors import UsageError

CPU_FRAMES, GPU_FRAMES = 8_000, 100_000  # padded frames in a batch; on the CPU, small batches stay in cache
CPU_CELLS, GPU_CELLS = 50_000_000, 400_000_000  # and padded frames times states


def choose_device(name: str | torch.device) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if not re.fullmatch(r"cpu|cuda(:\d+)?", str(name)):
        raise UsageError(f"device={name} is not one of auto, cpu, cuda, cuda:N")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise UsageError(f"device={name}: PyTorch sees no such GPU; use device=cpu")
    return torch.device("cuda", torch.cuda.current_device()) if device == torch.device("cuda") else device


def batches(lengths: Sequence[int], device: torch.device, states: Sequence[int] = ()) -> list[list[int]]:
    """Places in `lengths`, in frames, grouped so that each batch wastes little on padding and stays within budget."""
    frames, cells = (CPU_FRAMES, CPU_CELLS) if device.type == "cpu" else (GPU_FRAMES, GPU_CELLS)
    groups: list[list[int]] = []
    widest = 0
    for place in sorted(range(len(lengths)), key=lengths.__getitem__):
        width = states[place] if states else 0
        widest = max(widest, width)
        if not groups or (len(groups[-1]) + 1) * lengths[place] > min(frames, cells / max(widest, 1)):
            groups.append([])
            widest = width
        groups[-1].append(place)
    return groups
