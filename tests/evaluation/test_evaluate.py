from itertools import pairwise

import numpy as np
import pytest

from segmenter import Interval
from segmenter.corpus.records import Tier
from segmenter.corpus.segmentations import find_segmentations, read_segmentation
from segmenter.corpus.textgrid import write_textgrid
from segmenter.evaluation import evaluate
from segmenter.evaluation.metrics import bootstrap


def write(path, labels, ends):
    write_textgrid(path, [Tier("phones", tuple(map(Interval, labels.split(), [0, *ends], ends)))], ends[-1])


def test_figures_by_hand(tmp_path):
    for name in ("ann/a", "bob/lost"):
        write(tmp_path / f"truth/{name}.TextGrid", "sil s aa sil", [0.1, 0.2, 0.4, 1])
    write(tmp_path / "found/ann/a.TextGrid", "sp s aa sil", [0.12, 0.196, 0.46, 1])
    result = evaluate(tmp_path / "truth", tmp_path / "found")
    wanted = {"boundaries": 3, "coverage": 50, "mean_ms": 28, "median_ms": 20, "rmse_ms": 36.59, "bias_ms": 25.33}
    wanted |= {"within_15": 33.33, "within_20": 66.67, "frame_error_percent": 8.4}
    assert wanted.items() <= result["phones"].items()
    assert (result["failed"], list(result["failures"])) == (1, ["bob/lost"])
    assert result["by_class"]["fricative-vowel"]["bias_ms"] == -4
    assert [figures["coverage"] for figures in result["by_speaker"].values()] == [100, 0]


@pytest.mark.parametrize("labels", ["sil T IY1 M S sil", "sil t i m s sil", "sil tʰ ɪ m s sil"])
def test_other_sequences_and_phone_sets_are_paired(tmp_path, labels):
    write(
        tmp_path / "truth/a.TextGrid",
        "h# t iy m z s h#" if "T" not in labels else "h# tcl t iy m s h#",
        [1, 2, 3, 4, 5, 6, 7],
    )
    ends = [1, 3, 4, 5, 6] if "T" in labels else [1, 2, 3, 4, 6]
    write(tmp_path / "found/a.TextGrid", labels, [*(end + 0.01 for end in ends), 7])
    result = evaluate(tmp_path / "truth", tmp_path / "found")
    assert (result["match"], result["phones"]["rmse_ms"]) == ("edit", 10)
    assert result["phones"]["boundaries"] == (5 if "T" in labels else 4)
    assert evaluate(tmp_path / "truth", tmp_path / "found", match="exact")["failed"] == 1


def test_the_bootstrap_matches_the_normal_interval_over_units():
    means = np.random.default_rng(0).normal(0, 0.01, 200)
    low, high = bootstrap([np.full(30, mean) for mean in means])["bias_ms"]
    assert high - low == pytest.approx(2 * 1.96 * 1000 * means.std() / 200**0.5, rel=0.1)


@pytest.mark.parametrize("words_given", [False, True])
def test_agrees_with_the_yardstick_on_disturbed_timit_labels(shared, yardstick, tmp_path, words_given):
    yardstick.split(shared / "data/timit", tmp_path, "0")
    rng = np.random.default_rng(0)
    for name, path in list(find_segmentations(tmp_path / "reference").items())[1:]:
        truth = read_segmentation(path)
        phones = [phone for phone in truth.phones if not (words_given and rng.random() < 0.1)]
        labels = [str(rng.choice(["AH0", "T"])) if words_given and rng.random() < 0.1 else p.label for p in phones]
        edges = [0, *np.sort([abs(p.end + rng.normal(0, 0.015)) for p in phones]).tolist()]
        words = tuple(Interval(w.label.upper(), w.start * 0.99, w.end * 0.99) for w in truth.words[1:])
        tiers = [
            Tier("words", words),
            Tier("phones", tuple(Interval(p, *span) for p, span in zip(labels, pairwise(edges), strict=True))),
        ]
        write_textgrid(tmp_path / f"out/{name}.TextGrid", tiers, 0)
    wanted = yardstick.score(tmp_path / "reference", tmp_path / "out", words_given)
    found = evaluate(tmp_path / "reference", tmp_path / "out")
    assert (found["files"], found["failed"]) == (wanted["files"], wanted["failed"])
    for tier in {"phones", "words"} & wanted.keys():
        assert {name: found[tier][name] for name in wanted[tier]} == pytest.approx(wanted[tier], abs=0.011)
