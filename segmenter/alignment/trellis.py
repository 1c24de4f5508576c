"""Unfolds phone graphs into the states of one acoustic model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.topology import FILLER, SKIP, STAY, STEP, Topology
from segmenter.alignment.graphs import PhoneGraph
from segmenter.corpus.records import SILENCE
from segmenter.lattice import Graph, Lattice
from segmenter.lattice.structure import NONE, pad_rows


class Unfolded(NamedTuple):
    graph: Graph
    nodes: np.ndarray  # [states], the node of the phone graph that each belongs to
    states: np.ndarray  # [states], its number in the topology
    local: np.ndarray  # [states], its place in `columns`
    columns: np.ndarray  # the model's columns that this item reads
    pairs: np.ndarray  # the pairs of phones that meet in it, as left * phones + right
    moves: np.ndarray  # [arcs], the transition that each takes, as state * 3 + move

    def boundary_frames(self, path: np.ndarray) -> np.ndarray:
        """The first frame of every phone but the first, along a path of states padded with -1."""
        return np.flatnonzero(np.diff(self.nodes[path[path >= 0]])) + 1


@dataclass(frozen=True)
class Trellis:
    """A batch of graphs for one topology. Each item scores only the columns that it reads."""

    items: list[Unfolded]
    lattice: Lattice
    columns: Tensor  # [batch, chosen]
    pairs: Tensor  # [batch, pairs, 2]
    moves: Tensor  # [batch, arcs]

    @classmethod
    def build(
        cls,
        model: AcousticModel,
        graphs: Sequence[PhoneGraph],
        ranges: Sequence[np.ndarray | None] | None = None,
        period: int | None = None,
    ) -> Trellis:
        """`ranges` confines the boundaries of chains, each to frames [first, last]. Edge n is boundary n % period."""
        limits = ranges or [None] * len(graphs)
        items = [_unfold(model, *each, period) for each in zip(graphs, limits, strict=True)]
        columns, pairs, moves = (
            torch.from_numpy(pad_rows([getattr(item, name) for item in items], 0))
            for name in ("columns", "pairs", "moves")
        )
        batch = []
        for item in items:
            places = np.asarray(item.graph.arc_columns)
            scored = np.where(places == NONE, NONE, places + columns.shape[1]) if model.boundary_scores else None
            batch.append(replace(item.graph, arc_columns=scored))
        phones = len(model.topology.sizes)
        pairs = torch.stack([pairs // phones, pairs % phones], dim=2)
        return cls(items, Lattice.from_graphs(batch), *(each.to(model.device) for each in (columns, pairs, moves)))

    def weighted(self, model: AcousticModel, scale: float = 1.0) -> Lattice:
        """The lattice with the model's transitions added to the transcript's own weights."""
        learned = model.log_transitions().flatten()[self.moves]
        return self.lattice.with_weights(scale * (learned + self.lattice.weights.to(learned)))

    def scores(self, model: AcousticModel, encoded: Tensor) -> Tensor:
        if all(item.columns[0] != FILLER for item in self.items):
            return model.scores(encoded, self.columns, self.pairs)
        scores = model.scores(encoded, self.columns.clamp(min=0), self.pairs)
        first = torch.where(self.columns[:, :1] == FILLER, model.filler_scores(encoded), scores[..., 0])
        return torch.cat([first[..., None], scores[..., 1:]], dim=2)


def boundary_ranges(
    model: AcousticModel, phones: Sequence[str], times: np.ndarray, frames: int, margin: float
) -> np.ndarray:
    """[boundaries, 2]: the first and last frame allowed to each boundary, within `margin` seconds of its time.

    Where a phone is shorter than the model allows, the ranges around it widen just enough to make room.
    """
    least = np.cumsum([model.topology.least_frames(phone) for phone in phones])
    slack = np.rint(model.front_end.to_frames(times)).astype(np.int64) - least[:-1]  # must not fall along the chain
    slack = slack.clip(0, max(frames - least[-1], 0))
    early, late = np.minimum.accumulate(slack[::-1])[::-1], np.maximum.accumulate(slack)
    reach = round(model.front_end.to_frames(margin))
    return np.stack([early - reach, late + reach], axis=1) + least[:-1, None]


def window_frames(front_end: FrontEnd, seconds: ArrayLike) -> np.ndarray:
    return np.rint(front_end.to_frames(np.asarray(seconds, float)).clip(0, 2**31)).astype(np.int64)


def least_frames(front_end: FrontEnd, topology: Topology, graph: PhoneGraph) -> float:
    """The first frame by which a path can have ended; infinite if the graph's windows allow none."""
    windows = window_frames(front_end, graph.windows or [(0, np.inf)] * len(graph.phones)).tolist()
    arrival = dict.fromkeys(graph.initial, 0.0)

    def leaving(node: int) -> float:
        frame = max(arrival.get(node, np.inf), windows[node][0]) + topology.least_frames(graph.phones[node])
        return frame if frame <= windows[node][1] else np.inf

    for source, target, _ in sorted(graph.edges):
        if (frame := leaving(source)) < arrival.get(target, np.inf) and windows[target][0] <= windows[source][1]:
            arrival[target] = frame
    return min(map(leaving, graph.final))


def _unfold(model: AcousticModel, graph: PhoneGraph, ranges: np.ndarray | None, period: int | None) -> Unfolded:
    topology, allowed = model.topology, graph.windows
    contexts, origins = [(SILENCE, SILENCE)] * len(graph.phones), list(range(len(graph.phones)))
    if topology.in_context:
        graph, contexts, origins = graph.in_context()
    read = [topology.columns(phone, *context) for phone, context in zip(graph.phones, contexts, strict=True)]
    columns, local = np.unique([column for row in read for column in row], return_inverse=True)
    sizes = np.array([len(row) for row in read])
    lasts = sizes.cumsum() - 1
    firsts, copies, every = lasts - sizes + 1, np.arange(len(sizes)).repeat(sizes), np.arange(sizes.sum())
    phones = [topology.stand_in(phone) for phone in graph.phones]
    states = np.array([topology.first_states[phone] for phone in phones])[copies] + every - firsts[copies]
    remaining = lasts[copies] - every
    steps, skips = every[remaining >= 1], every[(remaining >= 2) & topology.skips]
    edges = np.array(graph.edges).reshape(-1, 3)
    lefts, rights = edges[:, :2].T.astype(np.int64)
    sources = np.concatenate([every, steps, skips, lasts[lefts]])
    targets = np.concatenate([every, steps + 1, skips + 2, firsts[rights]])
    moves = 3 * states[sources] + np.repeat([STAY, STEP, SKIP, STEP], [len(every), len(steps), len(skips), len(edges)])
    numbers = np.array([topology.numbers[phone] for phone in phones])
    pairs, pair_places = np.unique(numbers[lefts] * len(topology.sizes) + numbers[rights], return_inverse=True)
    inner = np.full(len(sources) - len(edges), NONE)
    nodes = np.array(origins)[copies]
    windows = None
    if ranges is not None:
        windows = np.stack([np.r_[0, ranges[:, 0]], np.r_[ranges[:, 1], 2**31]], axis=1)[nodes]
    elif allowed is not None:
        windows = window_frames(model.front_end, allowed)[nodes]
    unfolded = Graph(
        local,
        np.stack([sources, targets], axis=1),
        np.concatenate([np.zeros(len(inner)), edges[:, 2]]),
        {firsts[node]: weight for node, weight in graph.initial.items()},
        {lasts[node]: weight for node, weight in graph.final.items()},
        windows,
        np.concatenate([inner, np.arange(len(edges)) % (period or len(edges) or 1)]),
        np.concatenate([inner, pair_places]),
    )
    return Unfolded(unfolded, nodes, states, local, columns, pairs, moves)
