"""Cuts labelled examples into short pieces, on which a step of training costs little and the same throughout."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from segmenter.alignment.graphs import PhoneGraph
from segmenter.corpus.records import SILENCE
from segmenter.training.data import Example

SHORTEST, LONGEST = 1.5, 4.5  # seconds
LEAST_PAUSE = 0.1  # a shorter one is not cut in two


def pieces(example: Example, rate: int, rng: np.random.Generator) -> Iterator[Example]:
    """Cuts fall in the middle of a pause where there is one, and otherwise between two phones."""
    phones, times = example.graph.phones, np.asarray(example.times)
    edges = np.r_[0, times, example.duration]
    pauses = ((edges[:-1] + edges[1:]) / 2)[(np.array(phones) == SILENCE) & (np.diff(edges) >= LEAST_PAUSE)]
    start = 0.0
    while start < example.duration:
        end, latest = example.duration, min(start + LONGEST, example.duration - SHORTEST)
        if end - start > LONGEST:
            choices = [places[(places >= start + SHORTEST) & (places <= latest)] for places in (pauses, times)]
            end = float(rng.choice(next((each for each in choices if len(each)), [latest])))
        first, last = times.searchsorted(start, "right"), times.searchsorted(end, "left")
        if last > first:
            yield replace(
                example.told(PhoneGraph.chain(phones[first : last + 1]), times[first:last] - start),
                name=example.name if (start, end) == (0, example.duration) else f"{example.name}@{start:.3f}-{end:.3f}",
                sound=example.sound.part(round(start * rate), round(end * rate)),
                duration=end - start,
            )
        start = end
