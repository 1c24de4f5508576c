"""From audio to each utterance's units."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from segmenter.acoustic.features import FrontEnd
from segmenter.alignment.graphs import PhoneGraph
from segmenter.corpus.records import SILENCE, Interval
from segmenter.discovery.boundaries import (
    SHIFT,
    choose_references,
    end_points,
    entropy,
    find_pauses,
    frames,
    pick_peaks,
    segment_edges,
)
from segmenter.discovery.clustering import choose_medoids, dtw_distances
from segmenter.discovery.refining import refined
from segmenter.discovery.segmental import Reference
from segmenter.discovery.settings import Discovery
from segmenter.errors import InputError
from segmenter.progress import progress_bar
from segmenter.training.data import Example, TrainingSet
from segmenter.training.stages import Run

log = logging.getLogger(__name__)

FRONT_END = FrontEnd(shift=SHIFT, deltas=0, normalise="none")  # 12 MFCCs, then log energy
FLOOR, LOUD = 2, 90  # percentiles of an utterance's energy


def find_units(
    data: TrainingSet, settings: Discovery, run: Run, pauses: Mapping[str, Sequence[Interval]]
) -> dict[str, list[Interval]]:
    """By example. `pauses` holds those of the examples for which they are known. Units are named by number."""
    raw = [data.features(FRONT_END, [example], run.device)[0][0].cpu().numpy() for example in data.examples]
    mean, deviation = np.concatenate(raw).mean(0), np.concatenate(raw).std(0) + 1e-6
    weights = np.r_[np.ones(FRONT_END.cepstra), settings.energy_weight].astype(np.float32)
    entropies = [entropy((own - mean) / deviation) for own in raw]
    features = [(own - mean) / deviation * weights for own in raw]
    chosen = choose_references(entropies, [example.duration for example in data.examples], settings.reference_seconds)
    ring = torch.from_numpy(np.concatenate([features[place] for place in chosen])).to(run.device)
    reference = Reference(ring, frames(settings.distortion))

    def cut(place: int) -> tuple[np.ndarray, np.ndarray]:
        """The segments' edges, and which are pauses."""
        counts = end_points(torch.from_numpy(features[place]).to(run.device), reference, settings).cpu().numpy()
        energy, known = raw[place][:, -1], pauses.get(data.examples[place].name)
        quiet = find_pauses(energy, *np.percentile(energy, [FLOOR, LOUD])) & (known is None)
        for pause in known or ():
            quiet[frames(pause.start) : frames(pause.end)] = True
        edges = segment_edges(pick_peaks(counts, settings), quiet)
        return edges, quiet[edges[:-1]]

    def segments(place: int) -> list[np.ndarray]:
        edges, quiet = cuts[place]
        return [features[place][a:b] for (a, b), pause in zip(pairwise(edges), quiet, strict=True) if not pause]

    def labelled(place: int) -> Example:
        (edges, quiet), nearest = cuts[place], iter(dtw_distances(segments(place), medoids).argmin(1).tolist())
        labels = [SILENCE if pause else str(next(nearest)) for pause in quiet]
        return data.examples[place].told(PhoneGraph.chain(labels), edges[1:-1] * SHIFT)

    places, cuts = range(len(raw)), []
    with progress_bar("matching", len(raw)) as advance, ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for each in pool.map(cut, places):
            cuts.append(each)
            advance(1)
    if not (examples := [segment for place in chosen for segment in segments(place)]):
        raise InputError(f"{data.examples[chosen[0]].name}: no speech was found to take the units from")
    medoids = choose_medoids(examples, settings.units)
    log.info("%d units, from %d segments of %d reference utterances", len(medoids), len(examples), len(chosen))
    data = replace(data.of(map(labelled, places)), phones=(*map(str, range(len(medoids))), SILENCE))
    for _ in range(settings.refinements):
        data = refined(data, run)
    return {example.name: _intervals(example) for example in data.examples}


def unit_names(units: Mapping[str, Sequence[Interval]], phones: Mapping[str, Sequence[Interval]]) -> dict[str, str]:
    """`AH0:000` is the largest unit whose segments mostly overlap AH0. Without phones, the units are `u000` and on."""
    sizes = Counter(unit.label for own in units.values() for unit in own if unit.label != SILENCE)
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for name, labelled in phones.items():
        edges = np.array([(phone.start, phone.end) for phone in labelled])
        for unit in units.get(name, ()):
            overlaps = np.minimum(edges[:, 1], unit.end) - np.maximum(edges[:, 0], unit.start)
            votes[unit.label]["_".join(labelled[overlaps.argmax()].label.split())] += 1
    names, taken = {SILENCE: SILENCE}, Counter[str]()
    for number, _ in sizes.most_common():
        stem = f"{votes[number].most_common(1)[0][0]}:" if votes[number] else "u"
        names[number] = f"{stem}{taken[stem]:03}"
        taken[stem] += 1
    return names


def _intervals(example: Example) -> list[Interval]:
    edges = [0.0, *np.asarray(example.times).round(6).tolist(), example.duration]
    return list(map(Interval, example.graph.phones, edges, edges[1:]))
