"""Banded segmental DTW (Park and Glass 2005) of one utterance against a long reference.

The reference is a ring, cut into bands of `width` frames. Within band b, query frame i may meet reference frame
i + b * width + k for k below the width, and k moves by at most one from frame to frame:

    total[i, k] = distance[i, k] + min(total[i - 1, k - 1], total[i - 1, k], total[i - 1, k + 1])

A path starts and ends anywhere in its band. No cell depends on another of its own frame, so all bands run at once.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from segmenter.lattice.backends.cpu_layout import Array, aligned
from segmenter.lattice.backends.jit import kernel
from segmenter.lattice.backends.simd import LANES, bits, load, sqrt, store, where

CHUNK_CELLS = 2**26  # that the torch path holds at once


class Reference:
    def __init__(self, frames: Tensor, width: int) -> None:
        """Takes [frames, size]. The ring is closed with frames from its start, to a whole number of bands."""
        self.width, self.bands = width, -(-len(frames) // width)
        self.frames = frames[torch.arange(self.bands * width, device=frames.device) % len(frames)]
        self._lanes = np.zeros(0, np.float32)
        if frames.device.type == "cpu":  # [width, size, bands], twice round the ring, so that a vector holds 16 bands
            ring = self.frames.float().view(self.bands, width, -1).permute(1, 2, 0).numpy()
            self._lanes = np.ascontiguousarray(ring[..., np.arange(2 * self.bands + LANES) % self.bands])

    def path_distances(self, query: Tensor) -> Tensor:
        """[frames, bands]: the distance at each of the query's frames along each band's best path."""
        if query.device.type != "cpu":
            return self.path_distances_in_torch(query)
        result = np.empty((len(query), self.bands + LANES), np.float32)
        _paths(query.float().contiguous().numpy(), self._lanes, self.bands, result)
        return torch.from_numpy(result[:, : self.bands])

    def path_distances_in_torch(self, query: Tensor) -> Tensor:
        count, frames = max(CHUNK_CELLS // (len(query) * self.width), 1), torch.arange(len(query), device=query.device)
        results = []
        for first in range(0, self.bands, count):
            cells = torch.arange(first * self.width, min(first + count, self.bands) * self.width, device=query.device)
            reached = torch.arange(len(cells) + len(query), device=query.device) + first * self.width
            table = torch.cdist(query, self.frames[reached % len(self.frames)])
            distances = table.as_strided((len(query), len(cells)), (table.stride(0) + 1, 1)).unflatten(
                1, (-1, self.width)
            )
            total, moves = distances[0], []
            for row in distances[1:]:
                total, move = pad(total, (1, 1), value=torch.inf).unfold(1, 3, 1).min(2)
                total = total + row
                moves.append(move.to(torch.int8))
            places = [total.argmin(1, keepdim=True)]
            for move in reversed(moves):
                places.append(places[-1] + move.gather(1, places[-1]) - 1)
            results.append(distances.gather(2, torch.stack(places[::-1]))[frames, :, 0])
        return torch.cat(results, dim=1)


@kernel
def _paths(query: Array, ring: Array, bands: int, result: Array) -> None:
    (frames, size), (width, _, stride), flat = query.shape, ring.shape, ring.ravel()
    distances, totals = aligned(frames * width * LANES, np.float32), aligned(2 * (width + 2) * LANES, np.float32)
    lower, higher = np.empty(frames * width, np.uint16), np.empty(frames * width, np.uint16)  # a bit for each band
    for band in range(0, bands, LANES):
        now, last = LANES, (width + 3) * LANES
        for k in range(-1, width + 1):
            store(totals, now + k * LANES, 0.0 if 0 <= k < width else np.inf)
            store(totals, last + k * LANES, np.inf)
        for i in range(frames):
            now, last, row, turn = last, now, i % width, i // width % bands
            for k in range(width):
                at = row * size * stride + turn + band
                difference = load(flat, at) - query[i, 0]
                squares = difference * difference
                for d in range(1, size):
                    difference = load(flat, at + d * stride) - query[i, d]
                    squares = squares + difference * difference
                row, turn = (row + 1, turn) if row + 1 < width else (0, (turn + 1) % bands)
                below, level = load(totals, last + (k - 1) * LANES), load(totals, last + k * LANES)
                above, best = load(totals, last + (k + 1) * LANES), where(level < below, level, below)
                lower[i * width + k], higher[i * width + k] = ~bits(level < below), bits(above < best)
                store(distances, (i * width + k) * LANES, sqrt(squares))
                store(totals, now + k * LANES, where(above < best, above, best) + sqrt(squares))
        places = np.zeros(LANES, np.int64)
        for lane in range(LANES):
            for k in range(width):
                if totals[now + k * LANES + lane] < totals[now + places[lane] * LANES + lane]:
                    places[lane] = k
        for i in range(frames - 1, -1, -1):
            for lane in range(LANES):
                cell = i * width + places[lane]
                result[i, band + lane] = distances[cell * LANES + lane]
                up, down = np.int64(higher[cell]) >> lane & 1, np.int64(lower[cell]) >> lane & 1
                places[lane] += up - (down & (1 - up))
