"""State graphs, and batches of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from segmenter.lattice.structure import NONE, UNLIMITED, Structure, pad_rows

_EMPTY = "a lattice needs at least one graph"


@dataclass(frozen=True, eq=False)
class Graph:
    """One left-to-right graph: no arc leads to a state with a lower number.

    Attributes:
        columns: [states], the column of the scores that each state reads.
        arcs: [arcs, 2], source and target. A state can last more than a frame only if it has an arc to itself.
        weights: [arcs], log weights; zero by default. A tensor receives gradients.
        initial: log weight of each state in which a path may start; by default the first state.
        final: log weight of each state in which a path may end; by default the last state.
        windows: [states, 2], each state is allowed in frames `start <= t < stop` only.
        boundaries: [arcs], the number of the boundary that each arc crosses, or -1.
        arc_columns: [arcs], a column of the scores that an arc adds at the frame it enters, or -1.
    """

    columns: ArrayLike
    arcs: ArrayLike
    weights: ArrayLike | Tensor | None = None
    initial: Mapping[int, float] | None = None
    final: Mapping[int, float] | None = None
    windows: ArrayLike | None = None
    boundaries: ArrayLike | None = None
    arc_columns: ArrayLike | None = None


class Lattice:
    """A ragged batch of graphs. It needs no moving: it follows the scores to their device."""

    def __init__(self, structure: Structure, weights: Tensor) -> None:
        """Use `chains` or `from_graphs`."""
        self._structure = structure
        self._weights = weights

    @classmethod
    def chains(
        cls,
        columns: Sequence[ArrayLike],
        *,
        states_per_phone: int | Sequence[ArrayLike] = 1,
        windows: Sequence[ArrayLike | None] | None = None,
    ) -> Lattice:
        """Chains in which state s reads `scores[b, t, columns[b][s]]` and stays or advances at no cost.

        `states_per_phone`, one number or a list for each chain, groups the states into phones; boundary n
        lies between phones n and n + 1. Arc 2s stays in state s and arc 2s + 1 leaves it.
        """
        for name, given in (("states_per_phone", states_per_phone), ("windows", windows)):
            if isinstance(given, Sequence) and len(given) != len(columns):
                raise ValueError(f"{name} has {len(given)} entries for {len(columns)} chains")
        if not len(columns):
            raise ValueError(_EMPTY)
        rows = [_columns(row, f"graph {item}") for item, row in enumerate(columns)]
        structure = Structure.chains(rows, _phone_starts(rows, states_per_phone))
        for item, window in enumerate(() if windows is None else windows):
            if window is not None:
                count = len(rows[item])
                structure.starts[item, :count], structure.stops[item, :count] = _windows(window, count, f"graph {item}")
        return cls(structure, torch.zeros(structure.sources.shape, dtype=torch.float64))

    @classmethod
    def from_graphs(cls, graphs: Sequence[Graph]) -> Lattice:
        """Batch any graphs. States and arcs keep their numbers."""
        if not len(graphs):
            raise ValueError(_EMPTY)
        rows = [_checked(graph, f"graph {item}") for item, graph in enumerate(graphs)]
        weights = [_weights(graph, len(rows[item]["sources"]), item) for item, graph in enumerate(graphs)]
        tensors = [graph.weights for graph in graphs if isinstance(graph.weights, Tensor)]
        if tensors:
            weights = [row.to(tensors[0]) for row in weights]
        return cls(Structure.stack(rows), pad_sequence(weights, batch_first=True))

    def with_weights(self, weights: Tensor) -> Lattice:
        """The same graphs with other arc weights, [batch, arcs]."""
        if weights.shape != self._weights.shape:
            raise ValueError(f"weights must be [batch, arcs] = {list(self._weights.shape)}, not {list(weights.shape)}")
        return Lattice(self._structure, weights)

    @property
    def weights(self) -> Tensor:
        """Log weights of the arcs, [batch, arcs]. Padding is ignored."""
        return self._weights

    @property
    def num_states(self) -> Tensor:
        """The size of each graph, [batch]."""
        return torch.tensor(self._structure.num_states)

    def __len__(self) -> int:
        return len(self._structure.num_states)

    def __repr__(self) -> str:
        return f"Lattice(batch={len(self)}, states={self._structure.columns.shape[1]}, arcs={self._weights.shape[1]})"


def _integers(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = np.asarray(values.cpu() if isinstance(values, Tensor) else values)
    if array.size == 0 and shape[0] <= 0:
        return np.zeros((0, *shape[1:]), np.int64)
    if array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be integers, not {array.dtype}")
    if array.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} must have shape {['any' if n < 0 else n for n in shape]}, not {list(array.shape)}")
    return array.astype(np.int64, copy=False)


def _columns(values: ArrayLike, name: str) -> np.ndarray:
    columns = _integers(values, (-1,), f"{name}: columns")
    if not len(columns) or columns.min() < 0:
        raise ValueError(f"{name}: columns must hold at least one state and no negative number")
    return columns


def _windows(values: ArrayLike, states: int, name: str) -> np.ndarray:
    return _integers(values, (states, 2), f"{name}: windows").clip(0, UNLIMITED).T


def _phone_starts(rows: list[np.ndarray], states_per_phone: int | Sequence[ArrayLike]) -> np.ndarray:
    """[batch, states]: whether a phone starts at each state."""
    counts = np.array([len(row) for row in rows])
    if isinstance(states_per_phone, int):
        wrong = (counts % max(states_per_phone, 1) > 0) | (states_per_phone < 1)
        starts = np.tile(np.arange(counts.max()) % max(states_per_phone, 1) == 0, (len(rows), 1))
    else:
        given = [_integers(each, (-1,), f"graph {n}: states_per_phone") for n, each in enumerate(states_per_phone)]
        sizes = pad_rows(given, 0)
        wrong = (sizes.sum(1) != counts) | ((sizes > 0).sum(1) != [len(each) for each in given])
        starts = np.zeros((len(rows), counts.max() + 1), bool)
        np.put_along_axis(starts, (sizes.cumsum(1) - sizes).clip(0, counts.max()), True, axis=1)
    if wrong.any():
        item = wrong.argmax()
        raise ValueError(f"graph {item}: states_per_phone does not divide up its {counts[item]} states")
    return starts[:, : counts.max()]


def _weights(graph: Graph, arcs: int, item: int) -> Tensor:
    if isinstance(graph.weights, Tensor):
        weights = graph.weights if graph.weights.is_floating_point() else graph.weights.double()
    else:
        weights = torch.from_numpy(np.zeros(arcs) if graph.weights is None else np.array(graph.weights, np.float64))
    if weights.shape != (arcs,):
        raise ValueError(f"graph {item}: weights must have shape [{arcs}], not {list(weights.shape)}")
    return weights


def _checked(graph: Graph, name: str) -> dict[str, np.ndarray]:
    """The graph's arrays, checked here once because the kernels check no bounds."""
    columns = _columns(graph.columns, name)
    states = len(columns)
    sources, targets = _integers(graph.arcs, (-1, 2), f"{name}: arcs").T
    wrong = (sources < 0) | (targets >= states) | (targets < sources)
    if wrong.any():
        arc = wrong.argmax()
        raise ValueError(
            f"{name}: arc {sources[arc]} -> {targets[arc]} must run left to right within the {states} states"
        )
    row = {"columns": columns, "sources": sources, "targets": targets}
    for field, ends, default in (("initial", graph.initial, 0), ("final", graph.final, states - 1)):
        row[field] = np.full(states, -np.inf)
        for state, weight in ({default: 0.0} if ends is None else ends).items():
            if not (0 <= state < states and weight < np.inf):
                raise ValueError(f"{name}: {field} state {state} with weight {weight} is out of range")
            row[field][state] = weight
    for field, labels in (("boundaries", graph.boundaries), ("arc_columns", graph.arc_columns)):
        given = np.full(len(sources), NONE) if labels is None else labels
        row[field] = np.maximum(_integers(given, (len(sources),), f"{name}: {field}"), NONE)
    if graph.windows is None:
        row["starts"], row["stops"] = np.zeros(states, np.int64), np.full(states, UNLIMITED)
    else:
        row["starts"], row["stops"] = _windows(graph.windows, states, name)
    return row
