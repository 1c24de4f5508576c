"""Merging two log masses, and undoing that merge, for the CPU kernels.

With gap = b - a, a merge gives logaddexp(a, b) - max(a, b), and b's share of the total. A share above one half is
stored as share - 1, so that both it and its complement keep their precision. A NaN gap, which comes from two dead
paths, counts as the widest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

from segmenter.lattice.backends.simd import absolute, exp, log, low_bits_to_exponent, where

# A posterior below this is rounded to zero, which avoids denormals and narrows the backward pass.
# Each lies above exp(-cutoff), the least share that a merge returns, so no mass enters a dead cell.
NEGLIGIBLE = {np.dtype(np.float32): 1e-20, np.dtype(np.float64): 1e-140}
CUTOFF_32, CUTOFF_64 = 50.0, 330.0
ROUNDER = 1.5 * 2**23 + 127  # adding it to a float32 leaves the nearest integer, biased as an exponent, in the low bits

inline = njit(nogil=True, error_model="numpy", forceinline=True)


def merge(gap: Any) -> tuple[Any, Any]:
    """For float64 lanes. In compiled code, float32 lanes take the polynomial version."""
    ratio = exp(where(absolute(gap) < CUTOFF_64, 0.0 - absolute(gap), -CUTOFF_64))
    share = ratio / (1.0 + ratio)
    return log(1.0 + ratio), where(gap > 0.0, 0.0 - share, share)


def _merge_32(gap: Any) -> tuple[Any, Any]:
    x = where(absolute(gap) < CUTOFF_32, 0.0 - absolute(gap), -CUTOFF_32)
    rounded = x * (1 / math.log(2)) + ROUNDER
    r = x - (rounded - ROUNDER) * math.log(2)  # exp(x) = 2^n exp(r), with |r| <= ln 2 / 2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    ratio = series * low_bits_to_exponent(rounded)
    inverse = ratio / ((1 + ratio) * (2 + ratio))
    z, share = inverse * (1 + ratio), inverse * (2 + ratio)  # log(1 + ratio) = 2 atanh(z)
    square = where(z > 1e-6, z, 0.0) * z
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9 + square * (2 / 10)))))
    return z * series, where(gap > 0.0, 0.0 - share, share)


@overload(merge, strict=False, jit_options={"forceinline": True})
def _by_precision(gap: Any) -> Callable:
    return _merge_32 if gap.dtype == types.float32 else merge


@inline
def merge_one(gap: float, negligible: float) -> tuple[float, float]:
    """`merge` for one number. Most gaps in speech are too wide to need exp and log."""
    bonus, share = 0.0, negligible / 100
    if abs(gap) < (CUTOFF_32 if negligible > 1e-30 else CUTOFF_64):
        ratio = math.exp(-abs(gap))
        bonus, share = math.log(1.0 + ratio), ratio / (1.0 + ratio)
    return bonus, -share if gap > 0 else share


@inline
def shares(stored: Any) -> tuple[Any, Any]:
    """The merged arc's share, and the rest's."""
    return where(stored > 0.0, stored, 1.0 + stored), where(stored > 0.0, 1.0 - stored, 0.0 - stored)


@inline
def split(mass: Any, moment: Any, stored: Any, lead: Any, negligible: float) -> tuple[Any, Any, Any, Any]:
    """Undoes a merge: a cell's posterior and its covariance with the cost, divided between an arc and the rest.

    `lead` is the mean cost so far of the paths through the arc, less that of the rest.
    """
    share, other = shares(stored)
    taken, left = mass * share, mass * other
    shift = taken * other * lead
    return (
        where(taken > negligible, taken, 0.0),
        where(left > negligible, left, 0.0),
        where(taken > negligible, moment * share + shift, 0.0),
        where(left > negligible, moment * other - shift, 0.0),
    )
