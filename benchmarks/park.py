"""Table 1 and Figure 1 of Park et al. (2007) from 36 flat-start members, and how their consensus and spread fare.

python -m benchmarks.park TIMIT [EMODB ...]
"""

from __future__ import annotations

import copy
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.protocol import Figures, device, load, make_folds, mean, parser, print_table, score
from segmenter import Aligner, Interval, align_corpus
from segmenter.alignment.model import Model
from segmenter.corpus.records import Tier
from segmenter.corpus.segmentations import read_segmentation
from segmenter.corpus.textgrid import write_textgrid
from segmenter.evaluation.metrics import summarise
from segmenter.fusion import Fusion, Marked, consensus, fit_park, fit_robust
from segmenter.training import FamilyRecipe, Grid, MbeRecipe
from segmenter.training.data import TrainingSet
from segmenter.training.stages import Run

FAMILY = FamilyRecipe(
    grid=Grid(senones=(0, 500), states=(3, 4, 5), mixtures=range(1, 7), features=({"width": 0.024, "shift": 0.003},)),
    gaussian=MbeRecipe(iterations=2, flat_iterations=12),
)
DELTA = 50  # the top of the paper's range, since we have a seventh of its labelled boundaries
LABELLED = 5, 10, 20, 40, 80, 160
COLUMNS = "mean_ms", "rmse_ms", "within_20"
PAPER = {  # by bias correction and weights
    (False, "single"): (9.78, 14.83, 88.01),
    (False, "average"): (9.59, 13.10, 89.19),
    (False, "select"): (8.44, 13.31, 90.65),
    (False, "optimal"): (7.78, 11.86, 92.26),
    (True, "single"): (7.36, 12.72, 91.70),
    (True, "average"): (6.58, 10.83, 93.54),
    (True, "select"): (6.67, 11.73, 93.18),
    (True, "optimal"): (6.20, 10.57, 94.32),
}


def marked(model: Model, data: TrainingSet) -> list[Marked]:
    pairs = zip(data.decode(model), data.examples, strict=True)
    return [decoded.marked(example.duration) for decoded, example in pairs]


def errors(fusion: Fusion, utterances: Sequence[Marked], references: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([fusion.fuse(each) for each in utterances]) - np.concatenate(references)


def fits(utterances: list[Marked], references: list[np.ndarray]) -> dict[tuple[bool, str], Fusion]:
    """The paper's eight rows on one tree, and two more. The best single member is chosen on these utterances."""
    tree = fit_park(utterances, references, least_points=DELTA).tree
    rows = {}
    for bias in (False, True):
        for weights in ("average", "select", "optimal"):
            rows[bias, weights] = fit_park(utterances, references, bias=bias, weights=weights, tree=tree)
        singles = [copy.deepcopy(rows[bias, "average"]) for _ in utterances[0].marks.T]
        for member, single in enumerate(singles):
            single.free_weights.data.zero_()[:, member] = 1
        rows[bias, "single"] = min(singles, key=lambda single: np.abs(errors(single, utterances, references)).mean())
    rows[True, "optimal, delta = 10"] = fit_park(utterances, references, least_points=10)
    rows[True, "robust, with correction"] = fit_robust(utterances, references, tree=tree)
    return rows


def spread_figures(utterances: list[Marked], references: list[np.ndarray]) -> Figures:
    marks, truth = np.concatenate([each.marks for each in utterances]), np.concatenate(references)
    agreed, spread = consensus(marks)
    sizes = np.abs(agreed - truth)
    fifths = np.array_split(sizes[spread.argsort()], 5)
    return {
        "errors over 50 ms, median member, %": np.median(100 * (np.abs(marks - truth[:, None]) > 0.05).mean(0)),
        "errors over 50 ms, consensus, %": 100 * (sizes > 0.05).mean(),
        **{f"mean error in fifth {n} by spread, ms": 1000 * fifth.mean() for n, fifth in enumerate(fifths, 1)},
    }


def cost(model: Model, fold: Path) -> Figures:
    """Whole corpus runs without start-up, taking turns: the family against its cheapest member and its largest."""
    models = {"family": model, "cheapest": Model(model.members[:1]), "largest": Model(model.members[-1:])}
    seconds = defaultdict(list)
    for name, each in [*models.items()] * 3:
        start = time.perf_counter()
        align_corpus(Aligner(each), fold / "phones", fold / "out-timing", transcript="phones")
        seconds[name].append(time.perf_counter() - start)
    return {
        f"time of the family over its {name} member": min(seconds["family"]) / min(seconds[name])
        for name in ("cheapest", "largest")
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cost", action="store_true", help="only time the family against single members")
    options = arguments.parse_args()
    for corpus in options.corpora:
        table, curve, spreads = defaultdict(list), defaultdict(list), []
        for fold in make_folds(corpus, options.work, options.folds):
            training = load(fold / "train")
            model = Model(FAMILY._train(training.without_labels(), Run(fold / "park", device())))
            if options.cost:
                print_table(fold.name, ["", "ratio"], cost(model, fold).items())
                continue
            test = load(fold / "phones")
            names = [Path(example.name).with_suffix(".TextGrid") for example in test.examples]
            truths = [
                np.array([p.end for p in read_segmentation(fold / "reference" / name).phones[:-1]]) for name in names
            ]
            known, unknown = marked(model, training), marked(model, test)
            for key, fusion in fits(known, training.references).items():
                for name, each in zip(names, unknown, strict=True):
                    edges = [0.0, *fusion.fuse(each).round(6).tolist(), each.duration]
                    phones = Tier("phones", tuple(map(Interval, each.phones, edges, edges[1:])))
                    write_textgrid(fold / "out-park" / name, [phones], each.duration)
                table[key].append(score(fold, fold / "out-park", options.yardstick))
            order = np.random.default_rng(0).permutation(len(known))
            for count in (count for count in LABELLED if count <= len(known)):
                some = [known[n] for n in order[:count]], [training.references[n] for n in order[:count]]
                paper = fit_park(*some, least_points=DELTA)
                fusions = {name: fit_park(*some, weights=name, tree=paper.tree) for name in ("average", "select")}
                fusions |= {"optimal": paper, "robust": fit_robust(*some, tree=paper.tree)}
                curve[count].append(
                    {name: summarise(errors(f, unknown, truths))["mean_ms"] for name, f in fusions.items()}
                )
            spreads.append(spread_figures(unknown, truths))
        if spreads:
            report(
                corpus.name, {key: mean(folds) for key, folds in table.items()}, {n: mean(f) for n, f in curve.items()}
            )
            print_table("Consensus and spread", ["", corpus.name], mean(spreads).items())


def report(corpus: str, table: dict[tuple[bool, str], Figures], curve: dict[int, Figures]) -> None:
    rows = []
    for key in dict.fromkeys([*PAPER, *table]):
        theirs = [f" ({figure:.2f})" for figure in PAPER[key]] if key in PAPER else [""] * len(COLUMNS)
        cells = (f"{table[key][column]:.2f}{paper}" for column, paper in zip(COLUMNS, theirs, strict=True))
        rows.append(["yes" if key[0] else "no", key[1], *cells, int(table[key]["failed"])])
    print_table(f"{corpus}; in brackets the paper", ["bias", "weights", *COLUMNS, "failed"], rows)
    gain = 1 - table[True, "optimal"]["mean_ms"] / table[False, "single"]["mean_ms"]
    print(f"\nBias with optimal weights cuts the best single member's error by {gain:.0%}.")
    header = ["labelled utterances", *curve[LABELLED[0]]]
    print_table("Mean error in ms, with bias correction", header, ([n, *row.values()] for n, row in curve.items()))


if __name__ == "__main__":
    main()
