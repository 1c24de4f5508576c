"""Re-estimates the units as HMMs: train on the present segments, then choose each one's unit and edges again."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import torch

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.decoders import settle
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.corpus.records import SILENCE
from segmenter.discovery.boundaries import SHIFT
from segmenter.training.data import Example, TrainingSet
from segmenter.training.recipes import MlRecipe
from segmenter.training.stages import Run

RECIPE = MlRecipe(features=FrontEnd(shift=SHIFT), mixtures=1, iterations=1, variance_floor=0.05)
RIVALS = 3  # units tried for each segment
REACH = 0.15  # seconds by which an edge may move in one round


def refined(data: TrainingSet, run: Run) -> TrainingSet:
    """A loop over all units is not left to right, so the search is over each segment's likeliest few."""
    model, found = RECIPE._train(data, run), {}
    for batch in data.batches(model.front_end, model.device):
        features, lengths = data.features(model.front_end, batch, model.device)
        with torch.no_grad():
            scores = model.gaussians(features).cpu().numpy()
            graphs = [
                _rivals(model, each, own[:n]) for each, own, n in zip(batch, scores, lengths.tolist(), strict=True)
            ]
            results = settle(model, model.encode(features, lengths), lengths, graphs)
        for example, settled in zip(batch, results, strict=True):
            found[example] = example
            if settled:
                starts = [n for n, (a, b) in enumerate(pairwise(["", *settled.phones])) if a != b]
                graph = PhoneGraph.chain([settled.phones[n] for n in starts])
                found[example] = example.told(graph, settled.times[np.array(starts[1:], int) - 1])
    return data.of(found[example] for example in data.examples)


def _rivals(model: AcousticModel, example: Example, scores: np.ndarray) -> PhoneGraph:
    names, edges = list(model.topology.sizes), np.r_[0, np.asarray(example.times), example.duration]
    sums = np.r_[np.zeros((1, scores.shape[1])), scores.cumsum(0, float)].reshape(len(scores) + 1, len(names), -1)
    states = sums.shape[2]
    cuts = np.linspace(edges[:-1], edges[1:], states + 1) / SHIFT
    cuts = np.rint(cuts).astype(int).clip(0, len(scores))
    fits = sum(sums[cuts[state + 1], :, state] - sums[cuts[state], :, state] for state in range(states))
    assert isinstance(fits, np.ndarray)
    fits[:, names.index(SILENCE)] = -np.inf
    graph, windows = PhoneGraph(), []
    ends: list[int | None] = [None]
    passed: list[int | None] = []  # the ends before the last segment, if that may be left out
    for n, label in enumerate(example.graph.phones):
        rivals = (
            [label] if label == SILENCE else [names[k] for k in np.argsort(-fits[n])[: min(RIVALS, len(names) - 1)]]
        )
        nodes: list[int | None] = [graph.append([each], NO_WORD, ends + passed, 0.0) for each in rivals]
        ends, passed = nodes, [] if label == SILENCE and edges[n + 1] - edges[n] > REACH else ends
        windows += [(edges[n] - REACH, edges[n + 1] + REACH)] * len(rivals)
    graph.final, graph.windows = {end: 0.0 for end in ends + passed if end is not None}, windows
    return graph
