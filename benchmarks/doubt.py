"""How many of the errors over 20 ms are among the tenth of the boundaries that `review` ranks most doubtful.

python -m benchmarks.doubt CORPUS ALIGNMENTS REFERENCE [CORPUS ALIGNMENTS REFERENCE ...]
"""

from __future__ import annotations

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.protocol import print_table
from segmenter import Aligner, review_corpus
from segmenter.corpus.segmentations import find_segmentations, read_segmentation, segmentation_name
from segmenter.text.matching import Matcher, fold_arpabet, matched_ends

SHARE, LIMIT = 0.1, 0.02


def count(corpus: Path, alignments: Path, reference: Path) -> tuple[int, int, int]:
    """The boundaries that can be compared, their errors, and the errors that a reviewer would be shown."""
    with tempfile.TemporaryDirectory() as pages:
        review_corpus(Aligner.load(), corpus, alignments, pages)
        with Path(pages, "boundaries.csv").open(encoding="utf-8") as file:
            ranked = [(segmentation_name(row["file"]), float(row["time"])) for row in csv.DictReader(file)]
    shown, found = set(ranked[: round(SHARE * len(ranked))]), find_segmentations(alignments)
    compared = wrong = caught = 0
    for name, path in find_segmentations(reference).items():
        truth, ours = read_segmentation(path).phones, read_segmentation(found[name]).phones
        if [phone.label for phone in truth] != [phone.label for phone in ours]:
            truth, ours = fold_arpabet(truth), fold_arpabet(ours)
        pairs = Matcher().pair([phone.label for phone in truth], [phone.label for phone in ours])
        times = matched_ends(pairs, len(truth), ours)
        errors = times[np.abs(times - [phone.end for phone in truth[:-1]]).round(6) > LIMIT]
        compared, wrong = compared + np.isfinite(times).sum(), wrong + len(errors)
        caught += sum((name, time) in shown for time in errors.tolist())
    return compared, wrong, caught


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    folders = parser.parse_args().folders
    compared, wrong, caught = np.sum([count(*folders[n : n + 3]) for n in range(0, len(folders), 3)], axis=0).tolist()
    print_table("Review", ("Boundaries", "Errors over 20 ms", "Found, %"), [(compared, wrong, 100 * caught / wrong)])


if __name__ == "__main__":
    main()
