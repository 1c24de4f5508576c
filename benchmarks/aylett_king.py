"""Aylett and King's Table 3 on one speaker, and discovered units against human boundaries.

python -m benchmarks.aylett_king --speaker ARCTIC/slt --labelled EMODB
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.protocol import device, print_table
from segmenter import Aligner, Interval, align_corpus
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import SILENCE
from segmenter.corpus.segmentations import Segmentation, find_segmentations
from segmenter.discovery import PAPER, Discovery
from segmenter.discovery.discover import read_recording
from segmenter.discovery.inventory import find_units
from segmenter.discovery.mapping import chunks_of, map_chunks, spell, word_intervals
from segmenter.training.data import TrainingSet
from segmenter.training.shelf import Shelf
from segmenter.training.stages import Run

MORE = (1, 1), (2, 1), (1, 2), (2, 2)
CONDITIONS = [  # and the paper's RMSE in ms, for all boundaries and for words
    ("paper, 40 units", PAPER, "phones", "104", "102"),
    ("paper, 10 units", replace(PAPER, units=10), "phones", "126", "124"),
    ("paper, 40 units, with 1-2 and 2-2", replace(PAPER, shapes=MORE), "phones", "116", "109"),
    ("paper, 40 units", PAPER, "words", "", "126"),
    ("paper, 40 units, with 1-2, 2-2 and 3-1", replace(PAPER, shapes=(*MORE, (3, 1))), "words", "", "131"),
    *(
        (name, settings, transcript, "", "")
        for name, settings in (
            ("default", Discovery()),
            ("default without the duration prior", Discovery(duration_prior=False)),
            ("default without HMMs", Discovery(refinements=0)),
        )
        for transcript in ("phones", "words")
    ),
]

Units = dict[str, list[Interval]]


class Speaker:
    def __init__(self, corpus: Path, labels: Path, work: Path) -> None:
        self.work, self.found, paths, shelf = work, dict[str, Units](), find_segmentations(labels), Shelf()
        recordings = [read_recording(entry, paths, "phones", shelf) for entry in scan_corpus(corpus)[0]]
        self.truth = {each.example.name: each.aligned for each in recordings if each.aligned}
        self.data = TrainingSet([each.example for each in recordings if each.aligned], ())

    def units(self, settings: Discovery, given_pauses: bool) -> Units:
        key = repr(replace(settings, shapes=PAPER.shapes, duration_prior=False, symbol_iterations=0, iterations=0))
        if key not in self.found:
            pauses = {name: [p for p in each.phones if p.label == SILENCE] for name, each in self.truth.items()}
            self.found[key] = find_units(self.data, settings, Run(self.work, device()), pauses if given_pauses else {})
        return self.found[key]

    def mapping_errors(self, settings: Discovery, transcript: str) -> list[object]:
        """RMSE over the phones' and the words' edges, and the share of words that were mapped."""
        units, chunks, truths = self.units(settings, not settings.within_words), [], []
        for name, truth in self.truth.items():
            words, phones = iter(truth.words), (phone for phone in truth.phones if phone.label != SILENCE)
            for chunk in chunks_of(
                spell(None, truth, transcript), units[name], () if settings.within_words else truth.words
            ):
                chunks.append(chunk)
                truths.append(
                    (
                        [next(words) for _ in chunk.words],
                        [next(phones) for _ in chunk.symbols if transcript == "phones"],
                    )
                )
        word_pairs, phone_pairs = list[tuple[Interval, Interval]](), list[tuple[Interval, Interval]]()
        for chunk, symbols, (wanted_words, wanted_phones) in zip(
            chunks, map_chunks(chunks, settings), truths, strict=True
        ):
            word_pairs += zip(word_intervals(chunk, symbols), wanted_words, strict=False)
            phone_pairs += zip(symbols, wanted_phones, strict=False)
        coverage = 100 * len(word_pairs) / sum(len(truth.words) for truth in self.truth.values())
        return [_edge_rmse(phone_pairs) if phone_pairs else "", _edge_rmse(word_pairs), coverage]


def _edge_rmse(pairs: Iterable[tuple[Interval, Interval]]) -> float:
    return rmse(np.array([(ours.start - theirs.start, ours.end - theirs.end) for ours, theirs in pairs]))


def rmse(errors: np.ndarray) -> float:
    return float(1000 * np.sqrt(np.square(errors).mean()))


def nearest(units: Units, truth: dict[str, Segmentation], words: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each true boundary's distance to a unit boundary, and to an even grid with as many over the same speech."""
    ours, grid = [], []
    for name, own in units.items():
        intervals: Sequence[Interval] = (
            truth[name].words if words else [p for p in truth[name].phones if p.label != SILENCE]
        )
        wanted = np.unique([(each.start, each.end) for each in intervals])
        found = np.unique([(unit.start, unit.end) for unit in own if unit.label != SILENCE] or [(0.0, 0.0)])
        ours.append(np.abs(wanted[:, None] - found).min(1))
        grid.append(np.abs(wanted[:, None] - np.linspace(found[0], found[-1], len(found))).min(1))
    return np.concatenate(ours), np.concatenate(grid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--speaker", type=Path, help="one English speaker's corpus")
    parser.add_argument("--labelled", type=Path, help="a folder of speakers with labelled phones")
    parser.add_argument("--work", type=Path, default=Path("work/discovery"))
    options = parser.parse_args()
    presets = {"paper": PAPER, "default": Discovery()}
    if options.speaker:
        align_corpus(Aligner.load(), options.speaker, options.work / "aligned")
        speaker = Speaker(options.speaker, options.work / "aligned", options.work)
        header = "Settings", "Through", "All, ms", "Words, ms", "Words mapped, %", "Paper: all", "Paper: words"
        rows = (
            [n, {"words": "letters"}.get(t, t), *speaker.mapping_errors(s, t), *paper] for n, s, t, *paper in CONDITIONS
        )
        print_table("RMSE against the HMM alignment", header, rows)
        near = (
            [n, *map(rmse, nearest(speaker.units(s, not s.within_words), speaker.truth, True))]
            for n, s in presets.items()
        )
        print_table("RMSE from each word boundary to the nearest", ("Settings", "Units, ms", "Even grid, ms"), near)
    if options.labelled:
        shares = []
        for folder in sorted(path for path in options.labelled.iterdir() if path.is_dir()):
            speaker = Speaker(folder, folder, options.work)
            distances = [
                each for s in presets.values() for each in nearest(speaker.units(s, False), speaker.truth, False)
            ]
            shares.append((folder.name, [float(100 * (each.round(6) <= 0.02).mean()) for each in distances]))
        shares.append(("mean", np.mean([own for _, own in shares], axis=0).tolist()))
        columns = "Speaker", "paper", "its grid", "default", "its grid"
        print_table("Human boundaries with one within 20 ms, %", columns, ([name, *own] for name, own in shares))


if __name__ == "__main__":
    main()
