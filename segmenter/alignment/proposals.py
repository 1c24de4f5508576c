"""Soft anchors at proposed syllable boundaries, for a corpus that has none labelled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from segmenter.acoustic.syllables import propose_boundaries
from segmenter.alignment.anchors import Grid
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.plans import Piece
from segmenter.alignment.trellis import least_frames
from segmenter.text import pinyin
from segmenter.text.phones import broad_classes

PROPOSED = "proposed"  # stands for a tier's name
TOLERANCE = 0.15  # seconds, unless the user gives one


def with_proposals(piece: Piece, grids: Sequence[Grid], tolerance: float) -> Piece:
    """A consonant before a vowel opens its syllable, and any other may lie on either side of the boundary.

    The piece is left as it is where the proposals would allow it no path.
    """
    graph = piece.graph
    if graph is None or graph.windows is not None:
        return piece
    nuclei = _nuclei(frozenset(graph.phones))
    vowel = [phone in nuclei for phone in graph.phones]
    before = _vowels_before(graph, vowel)
    count = max(before[node][1] + vowel[node] for node in graph.final)
    times = propose_boundaries(piece.samples, grids[0][0].sample_rate, count)
    if times is None:
        return piece
    edges, onset = np.r_[0, 0, times, np.inf, np.inf], defaultdict[int, bool](lambda: True)
    for source, target, _ in graph.edges:
        onset[source] &= vowel[target]
    tolerance = tolerance or TOLERANCE
    windows = [
        (edges[least + (vowel[node] or onset.get(node, False))] - tolerance, edges[most + 2] + tolerance)
        for node, (least, most) in enumerate(before)
    ]
    confined = replace(graph, windows=[(max(float(start), 0.0), float(stop)) for start, stop in windows])
    room = all(least_frames(*grid, confined) <= grid[0].count_frames(len(piece.samples)) for grid in grids)
    return piece._replace(graph=confined) if room else piece


@cache
def _nuclei(phones: frozenset[str]) -> set[str]:
    if len(phones - set(pinyin.IPA)) <= 2 and phones & pinyin.COMPOUND_FINALS:
        return set(pinyin.FINALS)
    return {phone for phone, kind in broad_classes(phones).items() if kind == "vowel"}


def _vowels_before(graph: PhoneGraph, vowel: list[bool]) -> list[tuple[int, int]]:
    """The least and the most on the paths to each node."""
    counts = dict.fromkeys(graph.initial, (0, 0))
    for source, target, _ in sorted(graph.edges):
        least, most = (count + vowel[source] for count in counts[source])
        known = counts.get(target, (least, most))
        counts[target] = min(known[0], least), max(known[1], most)
    return [counts[node] for node in range(len(vowel))]
