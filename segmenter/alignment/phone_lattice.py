"""Kuo and Wang's phone lattice (their Fig. 1): the rival start and end times of each phone, with posteriors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.decoders import MARGIN, Settled
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.trellis import Trellis, boundary_ranges
from segmenter.corpus.audio import Audio
from segmenter.corpus.files import PathLike, write_file
from segmenter.lattice import boundary_posteriors
from segmenter.lattice.structure import NONE

LEAST_POSTERIOR = 1e-7  # a boundary time less likely than this gets no node


class PhoneArc(NamedTuple):
    label: str
    start: float
    end: float
    score: float
    """Log likelihood of the phone over this span, times alpha and summed over its state paths."""
    posterior: float


@dataclass(frozen=True)
class PhoneLattice:
    """`cuts[n]` holds the arcs of phone n, silence included. An alignment takes one arc from each cut."""

    cuts: tuple[tuple[PhoneArc, ...], ...]

    @classmethod
    def from_scores(cls, cuts: Sequence[Sequence[PhoneArc]]) -> PhoneLattice:
        """Sets the posteriors by forward-backward (eq. 13), and drops arcs that are on no complete path."""
        ahead = _sums(cuts, lambda arc: (arc.start, arc.end))
        behind = _sums(cuts[::-1], lambda arc: (arc.end, arc.start))[::-1]
        total = np.logaddexp.reduce(list(ahead[-1].values()))
        kept = []
        for n, cut in enumerate(cuts):
            masses = (ahead[n][arc.start] + arc.score + behind[n + 1][arc.end] for arc in cut)
            pairs = zip(cut, masses, strict=True)
            kept.append(
                tuple(arc._replace(posterior=math.exp(mass - total)) for arc, mass in pairs if mass > -math.inf)
            )
        return cls(tuple(kept))

    def prune(self, threshold: float) -> PhoneLattice:
        """Without the arcs whose posterior is below `threshold`. The most likely alignment always stays."""
        best = self._cheapest([[-arc.score for arc in cut] for cut in self.cuts])
        cuts = zip(self.cuts, best, strict=True)
        return self.from_scores([[arc for arc in cut if arc.posterior >= threshold or arc is own] for cut, own in cuts])

    def minimum_risk(self) -> tuple[PhoneArc, ...]:
        """The alignment of least expected boundary error: eq. 28, by Viterbi search."""
        risks = []
        for cut in self.cuts:
            starts, ends, posteriors = np.array([(arc.start, arc.end, arc.posterior) for arc in cut]).T
            risks.append((_expected_distance(starts, posteriors) + _expected_distance(ends, posteriors)) / 2)  # eq. 5
        return self._cheapest(risks)

    def write_slf(self, path: PathLike) -> None:
        """Writes HTK's Standard Lattice Format, with each arc's score as `a` and posterior as `p`."""
        places = {
            (n + side, time) for n, cut in enumerate(self.cuts) for arc in cut for side, time in enumerate(arc[1:3])
        }
        nodes = {place: number for number, place in enumerate(sorted(places))}
        arcs = [(n, arc) for n, cut in enumerate(self.cuts) for arc in cut]
        lines = ["VERSION=1.0", f"N={len(nodes)} L={len(arcs)}"]
        lines += [f"I={number} t={time:.6f}" for (_, time), number in nodes.items()]
        for number, (n, arc) in enumerate(arcs):
            word = "".join("\\" * (character in "\\\"'") + character for character in arc.label)
            ends = f"S={nodes[n, arc.start]} E={nodes[n + 1, arc.end]}"
            lines.append(f"J={number} {ends} W={word} a={arc.score:.4f} p={arc.posterior:.6g}")
        write_file(Path(path), "\n".join(lines) + "\n")

    def _cheapest(self, costs: Sequence[Sequence[float] | np.ndarray]) -> tuple[PhoneArc, ...]:
        totals, choices = {self.cuts[0][0].start: 0.0}, []
        for cut, prices in zip(self.cuts, costs, strict=True):
            best: dict[float, tuple[float, PhoneArc]] = {}
            for arc, price in zip(cut, prices, strict=True):
                if arc.end not in best or totals[arc.start] + price < best[arc.end][0]:
                    best[arc.end] = totals[arc.start] + price, arc
            totals = {end: total for end, (total, _) in best.items()}
            choices.append(best)
        path = [choices.pop()[min(totals, key=totals.__getitem__)][1]]
        while choices:
            path.append(choices.pop()[path[-1].start][1])
        return tuple(path[::-1])


def _sums(
    cuts: Sequence[Sequence[PhoneArc]], ends: Callable[[PhoneArc], tuple[float, float]]
) -> list[dict[float, float]]:
    """The log mass that reaches each time at each boundary."""
    sums: list[dict[float, float]] = [defaultdict(float)]
    for cut in cuts:
        sums.append(defaultdict(lambda: -math.inf))
        for arc in cut:
            source, target = ends(arc)
            sums[-1][target] = np.logaddexp(sums[-1][target], sums[-2][source] + arc.score)
    return sums


def _expected_distance(times: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(times, return_inverse=True)
    return (np.abs(distinct[:, None] - distinct) @ np.bincount(places, posteriors))[places]


@torch.no_grad()
def build_phone_lattice(model: AcousticModel, audio: Audio, settled: Settled) -> PhoneLattice:
    features, lengths = model.front_end([audio.samples.to(model.device)])
    frames = features.shape[1]
    ranges = boundary_ranges(model, settled.phones, settled.times, frames, MARGIN)
    trellis = Trellis.build(model, [PhoneGraph.chain(settled.phones)], [ranges])
    scores, lattice = (
        model.scale * trellis.scores(model, model.encode(features, lengths)),
        trellis.weighted(model, model.scale),
    )
    likely = (boundary_posteriors(scores, lengths, lattice)[0] > LEAST_POSTERIOR).cpu().numpy()
    nodes = [np.array([0]), *map(np.flatnonzero, likely), np.array([frames])]
    table, weights = scores[0].double().cpu().numpy(), lattice.weights[0].double().cpu().numpy()
    item, graphs = trellis.items[0], lattice._structure
    sources, targets, crossed = graphs.sources[0], graphs.targets[0], graphs.boundaries[0]
    times = model.front_end.to_seconds(np.arange(frames + 1)).round(6).tolist()
    times[-1] = audio.duration
    cuts = []
    for n, phone in enumerate(settled.phones):
        states, inner = np.flatnonzero(item.nodes == n), (item.nodes[sources] == n) & (crossed == NONE)
        moves = np.full((len(states), len(states)), -np.inf)
        moves[sources[inner] - states[0], targets[inner] - states[0]] = weights[inner]
        spans = _span_scores(table[:, item.local[states]], moves, nodes[n], nodes[n + 1])
        for arc in np.flatnonzero(crossed == n):  # the arc that leaves the phone counts as part of it
            column = graphs.arc_columns[0, arc]
            spans += weights[arc] + (0 if column == NONE else table[nodes[n + 1], column])
        found = zip(*np.nonzero(np.isfinite(spans)), strict=True)
        cuts.append(
            [PhoneArc(phone, times[nodes[n][i]], times[nodes[n + 1][j]], float(spans[i, j]), 0.0) for i, j in found]
        )
    return PhoneLattice.from_scores(cuts)


def _span_scores(scores: np.ndarray, moves: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[starts, ends]: the forward algorithm through one phone's states, from every start at once."""
    alpha, spans = np.full((len(starts), len(moves)), -np.inf), np.full((len(starts), len(ends)), -np.inf)
    for frame in range(starts[0], ends[-1]):
        alpha = np.logaddexp.reduce(alpha[:, :, None] + moves, axis=1)
        alpha[starts == frame, 0] = 0.0
        alpha += scores[frame]
        spans[:, ends == frame + 1] = alpha[:, -1:]
    return spans
