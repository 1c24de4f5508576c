"""Accuracy, interval coverage and training time of whole recipes, through the `segmenter` command.

python -m benchmarks.recipes TIMIT [EMODB ...] --recipes neural default "ml labels=false"
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.protocol import make_folds, mean, parser, print_table, score
from segmenter.corpus.segmentations import find_segmentations, read_segmentation

COLUMNS = "mean_ms", "within_10", "within_20", "within_50", "in 90% interval", "training s", "failed"


def segmenter(*arguments: str) -> float:
    """Runs a command and returns its seconds. Failed files show in the figures."""
    start = time.perf_counter()
    if subprocess.run([sys.executable, "-m", "segmenter", *arguments], check=False).returncode > 1:
        sys.exit(f"segmenter {' '.join(arguments)} failed")
    return time.perf_counter() - start


def coverage(fold: Path, output: Path) -> float:
    """The percentage of reference boundaries that lie in their 90% interval."""
    held = []
    for name, path in find_segmentations(fold / "reference").items():
        if (output / f"{name}.json").exists():
            boundaries = json.loads((output / f"{name}.json").read_bytes())["boundaries"]
            held += [
                b["low"] <= p.end <= b["high"] for b, p in zip(boundaries, read_segmentation(path).phones, strict=False)
            ]
    return 100 * float(np.mean(held))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--recipes", nargs="+", default=["default"], help="each a name, then any overrides")
    options = arguments.parse_args()
    for corpus in options.corpora:
        folds, rows = make_folds(corpus, options.work, options.folds), []
        for recipe in options.recipes:
            name, *overrides = recipe.split()
            results = []
            for fold in folds:
                model, output = fold / "model", fold / f"out-{recipe}"
                chosen = [] if name == "default" else [f"recipe={name}"]
                seconds = segmenter("train", f"corpus={fold / 'train'}", f"output={model}", *chosen, *overrides)
                paths = f"corpus={fold / 'phones'}", f"model={model}", f"output={output}"
                segmenter("align", *paths, "transcript=phones", "formats=[textgrid,json]")
                results.append(
                    score(fold, output, options.yardstick)
                    | {"in 90% interval": coverage(fold, output), "training s": seconds}
                )
                print(fold.name, recipe, results[-1], file=sys.stderr)
            rows.append([recipe, *(mean(results)[column] for column in COLUMNS)])
        print_table(
            f"{corpus.name}; stages found in --work are resumed, and then not timed", ["recipe", *COLUMNS], rows
        )


if __name__ == "__main__":
    main()
