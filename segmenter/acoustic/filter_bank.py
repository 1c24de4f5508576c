"""The filter bank on the CPU, from samples to energies in one pass that stays in cache.

Each lane of a vector holds another frame, so the FFT is the plain scalar algorithm. `features.py` has the definition
in torch, which every other device runs.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from segmenter.lattice.backends.cpu_layout import Array, aligned
from segmenter.lattice.backends.jit import kernel
from segmenter.lattice.backends.simd import LANES, load, store, transpose

FLAT = 1e-7  # a frame whose slope varies by less is digital silence
COMPLEX = 2 * LANES  # a vector of real parts, then one of imaginary parts


def filter_bank(
    padded: Array, lengths: Array, preemphasis: float, window: Array, hop: int, filters: Array
) -> tuple[Array, Array]:
    """Energies [batch, frames, filters] and flatness [batch, frames]. Frame t starts at `padded[b, t * hop + 1]`."""
    energies = np.zeros((len(padded), lengths.max(), filters.shape[1]), np.float32)
    flat, (bins, bands) = np.ones(energies.shape[:2], bool), np.nonzero(filters)
    turns, reversed_bits = _fft_tables(len(filters) - 1)
    weights, bins, bands, emphasis = filters[bins, bands] / 4, bins.copy(), bands.copy(), np.float32(preemphasis)
    for row, length, own, own_flat in zip(padded, lengths, energies, flat, strict=True):
        _fill(row, emphasis, window, hop, turns, reversed_bits, bins, bands, weights, own[:length], own_flat[:length])
    return energies, flat


@cache
def _fft_tables(half: int) -> tuple[Array, Array]:
    angles, reversed_bits = np.pi * np.arange(half + 1) / half, np.zeros(1, np.int64)
    while len(reversed_bits) < half:
        reversed_bits = np.r_[2 * reversed_bits, 2 * reversed_bits + 1]
    return np.stack([np.cos(angles), -np.sin(angles)]).astype(np.float32), reversed_bits


@kernel
def _fill(
    padded: Array, preemphasis: np.float32, window: Array, hop: int, turns: Array, reversed_bits: Array,
    bins: Array, bands: Array, weights: Array, energies: Array, flat: Array,
) -> None:  # fmt: skip
    """The even and odd samples are the real and imaginary parts of one transform of half the size."""
    half, size, width = len(reversed_bits), len(window), energies.shape[1]
    signal, tile = np.zeros(LANES * hop + size + LANES, np.float32), aligned((size + LANES) * LANES, np.float32)
    packed, power = aligned(half * COMPLEX, np.float32), aligned((half + 1) * LANES, np.float32)
    sums, starts = aligned(width * LANES, np.float32), np.empty(LANES, np.int32)
    for lane in range(LANES):
        starts[lane] = lane * hop
    for first in range(0, len(flat), LANES):
        run = padded[first * hop :]
        for n in range(min(len(signal), len(run) - 1)):
            signal[n] = run[n + 1] - preemphasis * run[n]
        for n in range(0, size, LANES):
            transpose(signal, n, load(starts, 0), tile, n * LANES, LANES)
        for n in range(size):
            store(packed, reversed_bits[n >> 1] * COMPLEX + (n & 1) * LANES, load(tile, n * LANES) * window[n])
        for n in range(size, 2 * half):
            store(packed, reversed_bits[n >> 1] * COMPLEX + (n & 1) * LANES, 0.0)
        span = 1
        while span < half:
            for j in range(span):
                cos, sin = turns[0, j * half // span], turns[1, j * half // span]
                for a in range(j * COMPLEX, half * COMPLEX, 2 * span * COMPLEX):
                    b = a + span * COMPLEX
                    x, y, u, v = load(packed, a), load(packed, a + LANES), load(packed, b), load(packed, b + LANES)
                    real, imaginary = u * cos - v * sin, v * cos + u * sin
                    store(packed, a, x + real)
                    store(packed, a + LANES, y + imaginary)
                    store(packed, b, x - real)
                    store(packed, b + LANES, y - imaginary)
            span *= 2
        for k in range(half + 1):
            a, b, cos, sin = (k & half - 1) * COMPLEX, (-k & half - 1) * COMPLEX, turns[0, k], turns[1, k]
            x, y, u, v = load(packed, a), load(packed, a + LANES), load(packed, b), load(packed, b + LANES)
            real, imaginary = x + u + (y + v) * cos - (u - x) * sin, y - v + (u - x) * cos + (y + v) * sin
            store(power, k * LANES, real * real + imaginary * imaginary)
        for band in range(width):
            store(sums, band * LANES, 0.0)
        for n in range(len(weights)):
            store(sums, bands[n] * LANES, load(sums, bands[n] * LANES) + load(power, bins[n] * LANES) * weights[n])
        for lane in range(min(LANES, len(flat) - first)):
            for band in range(width):
                energies[first + lane, band] = sums[band * LANES + lane]
            low = high = run[lane * hop + 1] - run[lane * hop]
            for n in range(lane * hop + 1, lane * hop + size):
                low, high = min(low, run[n + 1] - run[n]), max(high, run[n + 1] - run[n])
                if high - low >= FLAT:
                    flat[first + lane] = False
                    break
