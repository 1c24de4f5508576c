"""Chooses a back end by device: Numba on the CPU, Triton on a GPU that passes a check, plain PyTorch elsewhere."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor

from segmenter.lattice.backends.interface import Backend

_MODULES = {"torch": "reference", "numba": "cpu", "triton": "gpu"}
_forced: list[str] = []  # not thread-local, since autograd runs a GPU's backward pass on a thread of its own


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Within the block, run every operation in the process on `torch`, `numba` or `triton`."""
    if name not in _MODULES:
        raise ValueError(f"unknown back end {name!r}; choose from {', '.join(_MODULES)}")
    _forced.append(name)
    try:
        yield
    finally:
        _forced.pop()


def load_backend(name: str) -> Backend:
    return cast(Backend, importlib.import_module(f"{__name__}.{_MODULES[name]}"))


def backend_for(scores: Tensor) -> Backend:
    if _forced:
        return load_backend(_forced[-1])
    if isinstance(scores, FakeTensor) or scores.device.type not in ("cpu", "cuda"):
        return load_backend("torch")
    return load_backend("numba" if scores.device.type == "cpu" else trusted_gpu_backend(scores.device))


@functools.cache
def trusted_gpu_backend(device: torch.device) -> str:
    """`triton` if its kernels run on this device and agree with the definition; `torch` otherwise."""
    from segmenter.lattice.backends.self_check import check

    try:
        check(load_backend("triton"), load_backend("torch"), device)
    except Exception as error:  # a missing compiler or a driver fault can surface as any type
        warnings.warn(
            f"the Triton kernels failed their check on {device}, so the slower PyTorch back end is used: {error}",
            RuntimeWarning,
            stacklevel=2,
        )
        return "torch"
    return "triton"
