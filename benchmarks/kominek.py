"""Tables 2 and 3 of Kominek and Black (2004): one ARCTIC voice aligned by its own models and by another voice's.

python -m benchmarks.kominek ARCTIC/slt ARCTIC/bdl cmudict.dict
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.protocol import device, load, print_table
from segmenter.alignment.model import Model
from segmenter.training import FamilyRecipe, Grid, MbeRecipe
from segmenter.training.stages import Run

GAUSSIAN = MbeRecipe(iterations=2, flat_iterations=10, least_frames=30)
SHAPE = Grid(features=({"width": 0.025625, "shift": 0.01},))  # Sphinx's frames, as in the paper
GRIDS = {  # the last of each stands for the paper's default, its largest model
    "triphones": replace(SHAPE, senones=(250, 500, 1000, 2000, 3000)),
    "monophones": replace(SHAPE, mixtures=(1, 2, 4)),
}
TABLE_2 = {  # ms from the own-voice triphone median: own voice, bdl, all four voices
    "triphones": {"average": (1.45, 16.74, 8.81), "median": (0, 17.37, 4.60), "default": (1.38, 19.63)},
    "monophones": {"average": (3.54, 14.51, 7.61), "median": (3.47, 14.74, 9.44), "default": (3.57, 14.87)},
}
TABLE_3 = {5: 7.9, 10: 40.0, 15: 59.7, 20: 70.4, 25: 72.7, 30: 82.7, 40: 89.1, 50: 92.8, 75: 97.4, 100: 99.1}
JOINS: dict[str, Callable] = {
    "average": np.nanmean,
    "median": np.nanmedian,
    "default": lambda marks, axis: marks[:, -1],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("own", "other", "dictionary"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--work", type=Path, default=Path("work"))
    options = parser.parse_args()
    voices = [load(folder, "words", options.dictionary) for folder in (options.own, options.other)]
    phones, run = tuple(sorted({*voices[0].phones, *voices[1].phones})), Run(options.work / "kominek", device())
    families = {
        (kind, number): FamilyRecipe(grid=grid, gaussian=GAUSSIAN)._train(replace(voice, phones=phones), run)
        for kind, grid in GRIDS.items()
        for number, voice in enumerate(voices)
    }
    model = Model([member for family in families.values() for member in family])
    every = 1000 * np.concatenate([decoded.times for decoded in voices[0].decode(model, "viterbi")])
    marks = dict(
        zip(families, np.split(every, np.cumsum([len(f) for f in families.values()])[:-1], axis=1), strict=True)
    )
    centre, rows = np.nanmedian(marks["triphones", 0], axis=1), []
    for kind, papers in TABLE_2.items():
        sources = marks[kind, 0], marks[kind, 1], np.hstack([marks[kind, 0], marks[kind, 1]])
        for join, paper in papers.items():
            distances = [np.nanmean(np.abs(JOINS[join](source, axis=1) - centre)) for source in sources]
            cells = [f"{ours:.2f} ({theirs:.2f})" for ours, theirs in zip(distances, paper, strict=False)]
            rows.append([kind, join, *[*cells, ""][:3]])
    header = ["members", "join", options.own.name, options.other.name, "both"]
    print_table(
        f"Mean ms from the own-voice triphone median, {len(every)} boundaries; in brackets the paper", header, rows
    )
    spreads = np.nanstd(every, axis=1)
    shares = [["here", *(100 * (spreads < limit).mean() for limit in TABLE_3)], ["paper", *TABLE_3.values()]]
    print_table(
        f"% of boundaries whose {every.shape[1]} estimates have a spread under", ["ms", *map(str, TABLE_3)], shares
    )


if __name__ == "__main__":
    main()
