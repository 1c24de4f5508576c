"""Tao and Hain's experiments: a flat start with and without human anchors, with the phones given.

    python -m benchmarks.tao_hain TIMIT EMODB [--parts table default cost share states]

The anchors are words where the corpus has them, and otherwise syllables: each vowel with the consonant before it and
all that follow up to the next. As in the paper, the corpus that is trained on is the one that is aligned. The
boundaries that are scored are never seen.
"""

from __future__ import annotations

import argparse
import shutil
import time
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.protocol import MERGED, print_table
from segmenter import Aligner, Interval, align_corpus
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import SILENCE, Tier, join_silences
from segmenter.corpus.segmentations import read_segmentation
from segmenter.corpus.textgrid import write_textgrid
from segmenter.lattice.backends import cpu
from segmenter.lattice.backends.band import find_band
from segmenter.lattice.backends.interface import Problem
from segmenter.text.phones import broad_classes, to_ipa
from segmenter.training import MlRecipe, train

SHARES = 0, 10, 30, 60, 100
STATES = (2, 2, 3), (3, 3, 3), (3, 3, 5), (3, 5, 5), (4, 4, 5), (5, 5, 5)  # consonants, single vowels, diphthongs
RUNS = 9  # of each timing
RECIPE = MlRecipe(scale=0.04)


@dataclass
class Labelled:
    audio: Path
    phones: tuple[Interval, ...]
    given: np.ndarray  # [phones - 1]


class Experiment:
    def __init__(self, corpus: Path, work: Path) -> None:
        self.work, self.files = work / corpus.resolve().name, dict[str, Labelled]()
        utterances = {entry.name: entry.read("phones") for entry in scan_corpus(corpus)[0]}
        labels = {
            name: join_silences(
                [replace(p, label=MERGED.get(p.label, p.label) if u.words else p.label) for p in u.phones]
            )
            for name, u in utterances.items()
        }
        self.classes = broad_classes(phone.label for own in labels.values() for phone in own)
        for name, phones in labels.items():
            kinds, edges = (
                [self.classes[p.label] for p in phones],
                {t for w in utterances[name].words for t in (w.start, w.end)},
            )
            given = np.array([phone.start in edges for phone in phones[1:]]) if edges else _syllable_starts(kinds)
            self.files[name] = Labelled(
                utterances[name].audio, phones, given | ["silence" in p for p in pairwise(kinds)]
            )

    def corpus(self, share: int) -> Path:
        folder = self.work / f"anchored-{share}"
        for number, (name, each) in enumerate(self.files.items()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(each.audio, folder / name)
            (folder / name).with_suffix(".txt").write_text(" ".join(phone.label for phone in each.phones), "utf-8")
            if number * share % 100 < share:
                runs = (each.phones[a:b] for a, b in pairwise([0, *np.flatnonzero(each.given) + 1, len(each.phones)]))
                anchors = tuple(Interval(" ".join(p.label for p in run), run[0].start, run[-1].end) for run in runs)
                write_textgrid((folder / name).with_suffix(".TextGrid"), [Tier("given", anchors)], anchors[-1].end)
        return folder

    def errors(self, share: int, recipe: MlRecipe | None = RECIPE, anchors: str | None = None) -> np.ndarray:
        """Of every boundary, in ms. Each file is aligned as it was trained on: with its anchors, if it has them."""
        corpus, anchors = self.corpus(share), "given" if share else anchors
        train(corpus, self.work / "model", recipe, transcript="phones", anchors=anchors)
        rows = align_corpus(
            Aligner.load(self.work / "model"), corpus, self.work / "out", transcript="phones", anchors=anchors
        )
        assert not [row for row in rows if row.status == "failed"]
        errors = []
        for name, each in self.files.items():
            found = read_segmentation((self.work / "out" / name).with_suffix(".TextGrid")).phones
            found = found[found[0].label != each.phones[0].label :]
            errors += [1000 * abs(ours.end - theirs.end) for ours, theirs in zip(found, each.phones[:-1], strict=False)]
        return np.round(errors, 3)

    def subsets(self) -> dict[str, np.ndarray]:
        given = np.concatenate([each.given for each in self.files.values()])
        pairs = np.array(
            [
                f"{self.classes[a.label]}-{self.classes[b.label]}"
                for e in self.files.values()
                for a, b in pairwise(e.phones)
            ]
        )
        kinds = {kind: pairs == kind for kind in ("vowel-vowel", "plosive-vowel")}
        parts = {
            f"{kind}, {name}": own & mask
            for kind, own in kinds.items()
            for name, mask in (("not given", ~given), ("all", True))
        }
        return {"not given": ~given, "all": np.ones_like(given), **parts}

    def cost(self, anchors: str | None) -> list[float]:
        """Of aligning the anchored corpus with the last model: the cells that both passes can reach, the seconds spent
        searching them, and the seconds in all."""
        corpus, aligner, cells, searches = self.corpus(100), Aligner.load(self.work / "model"), [], []
        share_out = cpu._share_out

        def counted(problem: Problem, *arguments: Any) -> None:
            cells.append(int(find_band(problem).cells.sum()))
            start = time.perf_counter()
            share_out(problem, *arguments)
            searches.append(time.perf_counter() - start)

        with patch.object(cpu, "_share_out", counted):
            start = time.perf_counter()
            align_corpus(aligner, corpus, self.work / "out", transcript="phones", anchors=anchors, resume=False)
        return [sum(cells), sum(searches), time.perf_counter() - start]

    def with_states(self, counts: tuple[int, int, int]) -> MlRecipe:
        vowels = {phone: ipa for phone, ipa in to_ipa(self.classes).items() if self.classes[phone] == "vowel"}
        sizes = {phone: counts[1 + (len(ipa.rstrip("˞ː")) > 1)] for phone, ipa in vowels.items()}
        return replace(RECIPE, states=counts[0], phone_states=sizes | {SILENCE: 3})


def _syllable_starts(kinds: list[str]) -> np.ndarray:
    starts, nucleus = np.zeros(len(kinds), bool), False
    for place, kind in enumerate(kinds):
        if kind == "vowel" and nucleus:
            starts[place - (kinds[place - 1] != "vowel")] = True
        nucleus = kind == "vowel" or (nucleus and kind != "silence")
    return starts[1:]


def _cell(errors: np.ndarray) -> str:
    return f"{errors.mean():.2f} / {100 * (errors <= 20).mean():.1f}" if len(errors) else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpora", type=Path, nargs="+")
    parser.add_argument("--parts", nargs="+", default=["table", "default", "cost", "share", "states"])
    parser.add_argument("--work", type=Path, default=Path("work/anchors"))
    options = parser.parse_args()
    for corpus in options.corpora:
        trial = Experiment(corpus, options.work)
        subsets, title = trial.subsets(), f"{corpus.name}: mean error in ms / % within 20 ms"
        both = subsets["not given"], subsets["all"]
        if "table" in options.parts:
            columns = trial.errors(0), trial.errors(0, anchors="proposed"), trial.errors(100)
            rows = ([name, mask.sum(), *(_cell(each[mask]) for each in columns)] for name, mask in subsets.items())
            print_table(title, ("Boundaries", "Count", "No anchors", "Proposed", "Human anchors"), rows)
        if "default" in options.parts:
            pair = trial.errors(0, None), trial.errors(100, None)
            rows = ([name, mask.sum(), *(_cell(each[mask]) for each in pair)] for name, mask in subsets.items())
            print_table(f"{title}, default recipe", ("Boundaries", "Count", "No anchors", "Human anchors"), rows)
        if "cost" in options.parts:
            trial.errors(100)
            ratios = np.median([np.divide(trial.cost("given"), trial.cost(None)) for _ in range(RUNS)], axis=0)
            print_table(f"{corpus.name}: anchored against free", ("Cells", "Search", "Whole run"), [ratios.tolist()])
        if "share" in options.parts:
            by_share = ([share, *(_cell(e[mask]) for mask in both)] for share in SHARES for e in [trial.errors(share)])
            print_table(title, ("Files anchored, %", "Inside the anchors", "All"), by_share)
        if "states" in options.parts:
            by_states = (
                [s, *(_cell(e[mask]) for mask in both)]
                for s in STATES
                for e in [trial.errors(100, trial.with_states(s))]
            )
            print_table(title, ("States", "Not given", "All"), by_states)


if __name__ == "__main__":
    main()
