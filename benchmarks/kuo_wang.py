"""Table 1 of Kuo and Wang (2006), beside the paper's figures.

python -m benchmarks.kuo_wang TIMIT [EMODB ...]
"""

from __future__ import annotations

from collections import defaultdict

from benchmarks.protocol import Figures, make_folds, mean, parser, print_table, score
from benchmarks.recipes import coverage
from segmenter import Aligner, align_corpus
from segmenter.training import MbeRecipe, MlRecipe, train

COLUMNS = ["mean_ms", *(f"within_{limit}" for limit in (5, 10, 15, 20, 25, 30))]
PAPER = {  # by training and decoder; trained on 3.87 hours of TIMIT
    ("ml", "viterbi"): (9.83, 46.69, 71.10, 83.14, 88.94, 92.32, 94.52),
    ("mbe", "viterbi"): (7.82, 58.48, 79.75, 88.16, 92.11, 94.49, 96.11),
    ("ml", "mbe"): (8.95, 49.86, 74.25, 85.38, 90.61, 93.75, 95.67),
    ("mbe", "mbe"): (7.49, 58.73, 80.53, 88.97, 92.85, 95.16, 96.64),
}


def main() -> None:
    options = parser(__doc__).parse_args()
    for corpus in options.corpora:
        results: dict[tuple[str, str], list[Figures]] = defaultdict(list)
        for fold in make_folds(corpus, options.work, options.folds):
            for name, recipe in (("ml", MlRecipe()), ("mbe", MbeRecipe())):
                train(fold / "train", fold / "gaussian", recipe)
                for decoder in ("viterbi", "mbe"):
                    aligner, output = Aligner.load(fold / "gaussian"), fold / f"out-{name}-{decoder}"
                    align_corpus(
                        aligner,
                        fold / "phones",
                        output,
                        transcript="phones",
                        decoder=decoder,
                        formats=["textgrid", "json"],
                    )
                    results[name, decoder].append(
                        score(fold, output, options.yardstick) | {"held": coverage(fold, output)}
                    )
        rows = []
        for key, paper in PAPER.items():
            figures = mean(results[key])
            cells = (f"{figures[column]:.2f} ({theirs:.2f})" for column, theirs in zip(COLUMNS, paper, strict=True))
            rows.append([*key, *cells, figures["held"], int(figures["failed"])])
        header = ["recipe", "decoder", *COLUMNS, "in 90% interval", "failed"]
        print_table(f"{corpus.name}; in brackets the paper, trained on 3.87 hours of TIMIT", header, rows)


if __name__ == "__main__":
    main()
