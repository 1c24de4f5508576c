"""From scores to boundary times, in two passes.

The first settles which phones were spoken: the best path through the variants and optional pauses. The second
places the boundaries of that one sequence. Kuo and Wang's eq. 28 is a sum of one absolute error a boundary, and each
term is least at the median of that boundary's posterior. On every path boundary n + 1 follows boundary n by at least
a phone's minimum length, so the medians do too: they are in order and need no search.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.trellis import Trellis, boundary_ranges, window_frames
from segmenter.lattice import boundary_posteriors, viterbi
from segmenter.lattice.operations import beam_search
from segmenter.lattice.structure import NONE, pad_rows

DECODERS = ("mbe", "viterbi")
MARGIN = 0.3  # seconds that the second pass may move a boundary; it keeps that pass linear in the length
BEAM = 0.6  # seconds of a wholly wrong transcript
LEVELS = (0.05, 0.5, 0.95)
NO_PATH = "the model gives no alignment of this audio a finite score"
_NONE = np.zeros(0)


class Settled(NamedTuple):
    """The phones on the best path."""

    phones: list[str]
    words: list[int]
    times: np.ndarray  # [phones - 1], seconds
    fits: np.ndarray  # [phones]
    ratios: np.ndarray = _NONE  # [phones], of shortfall to room
    misfits: np.ndarray = _NONE
    lengths: np.ndarray = _NONE  # seconds
    nodes: np.ndarray = _NONE
    limits: np.ndarray | None = None  # [phones - 1, 2], the seconds to which the graph's windows confine each time

    @property
    def spoken(self) -> list[int]:
        """The places of the phones that belong to words."""
        return [place for place, word in enumerate(self.words) if word != NO_WORD]

    def misfit(self, places: list[int]) -> float:
        """The mean over their time. Infinite for none."""
        return float(np.average(self.misfits[places], weights=self.lengths[places])) if places else np.inf


class Marks(NamedTuple):
    """One estimate of each boundary, in seconds. All NaN where the model found no path."""

    times: np.ndarray
    spreads: np.ndarray
    below: np.ndarray  # from the time down to the 5% quantile
    above: np.ndarray  # and up to the 95% quantile


def settle(
    model: AcousticModel, encoded: Tensor, lengths: Tensor, graphs: Sequence[PhoneGraph], beam: bool = False
) -> list[Settled | None]:
    """With `beam`, the search is quicker, but can be trusted only where its result fits well."""
    trellis, best = Trellis.build(model, graphs), model.best_scores(encoded)
    scores, room, beams = trellis.scores(model, encoded), best - model.chance_scores(encoded), None
    if beam:
        means = [row[:length].mean() for row, length in zip(room.cpu().numpy(), lengths.tolist(), strict=True)]
        beams = model.front_end.to_frames(BEAM) * model.misfit_scale.gap * np.array(means)
    paths = beam_search(scores, lengths, trellis.weighted(model), beams).states
    local = torch.from_numpy(pad_rows([item.local for item in trellis.items], 0)).to(paths.device)
    along = scores.gather(2, local.gather(1, paths.clamp(min=0))[..., None])[..., 0]
    figures = torch.stack([(best - along).clamp(min=0), room], dim=2).cpu().numpy()
    results: list[Settled | None] = []
    for graph, item, path, own in zip(graphs, trellis.items, paths.cpu().numpy(), figures, strict=True):
        nodes = item.nodes[path[path >= 0]]
        if not len(nodes):
            results.append(None)
            continue
        starts = np.flatnonzero(np.diff(nodes, prepend=-1))
        (shortfalls, rooms), frames = np.add.reduceat(own[: len(nodes)], starts).T, np.diff(starts, append=len(nodes))
        nodes, ratios, limits = nodes[starts], shortfalls / rooms.clip(1e-9), None
        phones, words = ([row[node] for node in nodes.tolist()] for row in (graph.phones, graph.words))
        if graph.windows is not None:
            windows = np.array(graph.windows)[nodes]
            limits = np.stack([windows[1:, 0], windows[:-1, 1]], axis=1)
        times, seconds = (model.front_end.to_seconds(each) for each in (starts[1:], frames))
        misfits = model.misfit_scale.misfits(ratios)
        results.append(Settled(phones, words, times, -shortfalls / frames, ratios, misfits, seconds, nodes, limits))
    return results


def place(
    model: AcousticModel, encoded: Tensor, lengths: Tensor, settled: Sequence[Settled], decoder: str
) -> list[Marks]:
    return next(place_at_scales(model, encoded, lengths, settled, decoder, [model.scale]))


def place_at_scales(
    model: AcousticModel,
    encoded: Tensor,
    lengths: Tensor,
    settled: Sequence[Settled],
    decoder: str,
    scales: Sequence[float],
) -> Iterator[list[Marks]]:
    ranges = [_ranges(model, each, frames) for each, frames in zip(settled, lengths.tolist(), strict=True)]
    # Boundaries whose ranges never overlap share a row of the posteriors.
    period = max((np.searchsorted(r[:, 0], r[:, 1], "right") - np.arange(len(r))).max(initial=1) for r in ranges)
    trellis = Trellis.build(model, [PhoneGraph.chain(each.phones) for each in settled], ranges, period)
    scores = trellis.scores(model, encoded)
    for scale in scales:
        problem = scale * scores, lengths, trellis.weighted(model, scale)
        paths = viterbi(*problem).states.cpu().numpy() if decoder == "viterbi" else np.full((len(settled), 1), NONE)
        rows = zip(boundary_posteriors(*problem).cpu().numpy(), ranges, settled, trellis.items, paths, strict=True)
        yield [
            _marks(model, posteriors, limits, each.phones, item.boundary_frames(path) if path[0] != NONE else None)
            for posteriors, limits, each, item, path in rows
        ]


def _marks(
    model: AcousticModel, posteriors: np.ndarray, ranges: np.ndarray, phones: list[str], best: np.ndarray | None
) -> Marks:
    """The times are the medians of `posteriors`, [rows, frames], unless the `best` path's frames are given."""
    frames = ranges[:, :1] + np.arange(np.diff(ranges).max(initial=0) + 1)
    valid = (frames >= 0) & (frames < posteriors.shape[1]) & (frames <= ranges[:, 1:])
    mass = posteriors[np.arange(len(ranges))[:, None] % max(len(posteriors), 1), np.where(valid, frames, 0)] * valid
    if model.durations:
        mass = model.durations.reweigh(mass, ranges[:, 0], phones, model.front_end.to_seconds(1.0))
    low, medians, high = quantiles(mass) + ranges[:, 0]
    times = medians if best is None else best
    figures = times, deviations(mass), np.maximum(times - low, 0), np.maximum(high - times, 0)
    return Marks(*map(model.front_end.to_seconds, figures))


def _ranges(model: AcousticModel, settled: Settled, frames: int) -> np.ndarray:
    ranges = boundary_ranges(model, settled.phones, settled.times, frames, MARGIN)
    if settled.limits is None:
        return ranges
    tight, given = (
        boundary_ranges(model, settled.phones, settled.times, frames, 0.0),
        window_frames(model.front_end, settled.limits),
    )
    firsts = np.maximum.accumulate(given[:, 0].clip(ranges[:, 0], tight[:, 0]))
    lasts = np.minimum.accumulate(given[:, 1].clip(tight[:, 1], ranges[:, 1])[::-1])[::-1]
    return np.stack([firsts, lasts], axis=1)


def quantiles(mass: np.ndarray) -> np.ndarray:
    """[LEVELS, rows], where the mass at place t of a row is spread evenly from t - 1/2 to t + 1/2."""
    shares = _normalised(mass)
    cumulative = shares.cumsum(1)
    levels, rows = np.array(LEVELS)[:, None], np.arange(len(mass))
    places = (cumulative < levels[..., None]).sum(2)
    return places + 0.5 - (cumulative[rows, places] - levels) / shares[rows, places]


def deviations(mass: np.ndarray) -> np.ndarray:
    shares, places = _normalised(mass), np.arange(mass.shape[1])
    return np.sqrt((shares * (places - (shares * places).sum(1, keepdims=True)) ** 2).sum(1) + 1 / 12)


def _normalised(mass: np.ndarray) -> np.ndarray:
    total = mass.sum(1, keepdims=True, dtype=np.float64)
    return mass / np.where(total > 0, total, np.nan)
