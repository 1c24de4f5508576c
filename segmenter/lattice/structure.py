"""The padded arrays behind a lattice, and the views of them that the back ends need. All stay on the host."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

NONE = -1
UNLIMITED = 2**62


class Readout(NamedTuple):
    """Ties states and arcs to columns of some [batch, frames, width] table; NONE ties to nothing.

    Scores and costs are read through a readout, and every kind of posterior is summed through one.
    """

    states: np.ndarray  # [batch, states]
    arcs: np.ndarray  # [batch, arcs]
    width: int


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything in a lattice but its arc weights."""

    num_states: np.ndarray  # [batch]
    num_arcs: np.ndarray
    columns: np.ndarray  # [batch, states]
    initial: np.ndarray
    final: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    sources: np.ndarray  # [batch, arcs]
    targets: np.ndarray
    boundaries: np.ndarray
    arc_columns: np.ndarray

    @classmethod
    def stack(cls, rows: Sequence[dict[str, np.ndarray]]) -> Structure:
        fills = {"initial": -np.inf, "final": -np.inf, "starts": 0, "stops": 0}
        arrays = {name: pad_rows([row[name] for row in rows], fills.get(name, NONE)) for name in rows[0]}
        sizes = np.array([[len(row[name]) for row in rows] for name in ("columns", "sources")], np.int64)
        return cls(sizes[0], sizes[1], **arrays)

    @classmethod
    def chains(cls, columns: Sequence[np.ndarray], phone_starts: np.ndarray) -> Structure:
        """Arc 2s stays in state s and arc 2s + 1 leaves it. `phone_starts` is a mask, [batch, states]."""
        counts = np.array([len(row) for row in columns], np.int64)
        states, arcs = np.arange(counts.max()), np.arange(2 * counts.max() - 1)
        real = arcs < 2 * counts[:, None] - 1
        boundaries = np.full(real.shape, NONE)
        crossed = phone_starts[:, 1:] & real[:, 1::2]
        boundaries[:, 1::2] = np.where(crossed, crossed.cumsum(1) - 1, NONE)
        return cls(
            num_states=counts,
            num_arcs=2 * counts - 1,
            columns=pad_rows(columns, NONE),
            initial=np.tile(np.where(states == 0, 0.0, -np.inf), (len(counts), 1)),
            final=np.where(states == counts[:, None] - 1, 0.0, -np.inf),
            starts=np.zeros(phone_starts.shape, np.int64),
            stops=np.where(states < counts[:, None], UNLIMITED, 0),
            sources=np.where(real, arcs // 2, NONE),
            targets=np.where(real, (arcs + 1) // 2, NONE),
            boundaries=boundaries,
            arc_columns=np.full(real.shape, NONE),
        )

    @cached_property
    def columns_read(self) -> int:
        return int(max(self.columns.max(), self.arc_columns.max(initial=NONE))) + 1

    @cached_property
    def arc_order(self) -> np.ndarray:
        """[batch, arcs]: arcs by target, then nearest source first. Viterbi breaks ties in this order."""
        key = self.targets * self.columns.shape[1] + self.targets - self.sources
        return np.argsort(np.where(self.targets == NONE, UNLIMITED, key), axis=1, kind="stable")

    @cached_property
    def incoming(self) -> np.ndarray:
        """[batch, slots, states]: the arcs into each state, in `arc_order`, padded with NONE."""
        return self._grouped(self.targets, self.arc_order)

    @cached_property
    def outgoing(self) -> np.ndarray:
        """[batch, slots, states]: the arcs out of each state, padded with NONE."""
        order = np.argsort(np.where(self.sources == NONE, UNLIMITED, self.sources), axis=1, kind="stable")
        return self._grouped(self.sources, order)

    def _grouped(self, ends: np.ndarray, order: np.ndarray) -> np.ndarray:
        batch, states = self.columns.shape
        ordered = np.take_along_axis(ends, order, axis=1)
        items, places = np.nonzero(ordered != NONE)
        groups = items * states + ordered[items, places]
        slots = np.arange(len(groups)) - np.searchsorted(groups, groups)
        table = np.full((batch, slots.max(initial=0) + 1, states), NONE)
        table[items, slots, ordered[items, places]] = order[items, places]
        return table

    def by_column(self, width: int) -> Readout:
        return Readout(self.columns, self.arc_columns, width)

    def by_state(self) -> Readout:
        return Readout(_numbered(self.columns), np.full_like(self.sources, NONE), self.columns.shape[1])

    def by_arc(self) -> Readout:
        return Readout(np.full_like(self.columns, NONE), _numbered(self.sources), self.sources.shape[1])

    def by_boundary(self) -> Readout:
        return Readout(np.full_like(self.columns, NONE), self.boundaries, int(self.boundaries.max(initial=NONE)) + 1)

    def nothing(self) -> Readout:
        return Readout(np.full_like(self.columns, NONE), np.full_like(self.sources, NONE), 0)


def pad_rows(rows: Sequence[np.ndarray], fill: float) -> np.ndarray:
    padded = np.full((len(rows), max(map(len, rows))), fill, rows[0].dtype)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded


def _numbered(padded: np.ndarray) -> np.ndarray:
    return np.where(padded == NONE, NONE, np.arange(padded.shape[1]))
