import shutil
from dataclasses import replace

import pytest

from segmenter import UsageError
from segmenter.corpus.records import Tier
from segmenter.corpus.segmentations import find_segmentations, read_segmentation
from segmenter.corpus.textgrid import write_textgrid
from segmenter.evaluation import evaluate
from segmenter.fusion import fuse_folders

IPA = {"AA": "ɑ", "IY": "i", "UW": "u", "M": "m", "S": "s", "SH": "ʃ"}


def shifted(source, target, delay, labels=None):
    """Another aligner's output: every boundary is late by `delay`."""
    for name, path in find_segmentations(source).items():
        truth, tiers = read_segmentation(path), []
        for tier in truth.tiers:
            spoken = [replace(e, label=(labels or {}).get(e.label, e.label)) for e in tier.entries if e.label]
            tiers.append(Tier(tier.name, tuple(replace(e, start=e.start + delay, end=e.end + delay) for e in spoken)))
        write_textgrid(target / f"{name}.TextGrid", tiers, truth.phones[-1].end)
    return target


@pytest.mark.parametrize(("consensus", "bias"), [("median", 2), ("mean", 8)])
def test_consensus_across_phone_sets_moves_words_too(toy, tmp_path, consensus, bias):
    changes = (0.03, None), (0.002, IPA), (-0.008, {"AA": "AA1"})
    inputs = [shifted(toy / "train", tmp_path / str(n), *change) for n, change in enumerate(changes)]
    fuse_folders(inputs, tmp_path / "out", consensus=consensus)
    result = evaluate(toy / "train", tmp_path / "out", match="exact")
    assert (result["failed"], result["phones"]["rmse_ms"], result["words"]["bias_ms"]) == (0, bias, bias)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_one_folder_is_bias_correction(toy, tmp_path, method):
    shutil.copytree(toy / "train/speaker0", tmp_path / "corrected/speaker0")
    fuse_folders(
        [shifted(toy / "train", tmp_path / "late", 0.02)],
        tmp_path / "out",
        reference=tmp_path / "corrected",
        method=method,
    )
    assert evaluate(toy / "train", tmp_path / "out")["phones"]["mean_ms"] < 0.2


def test_every_file_is_reported_and_no_input_is_replaced(toy, tmp_path):
    inputs = [shifted(toy / "reference/speaker4", tmp_path / name, 0.01) for name in "ab"]
    (inputs[0] / "u0.TextGrid").unlink()
    for folder in inputs:
        (folder / "u1.TextGrid").write_text("broken")
    assert [row.status for row in fuse_folders(inputs, tmp_path / "out")] == ["check", "failed", "ok"]
    assert sorted(find_segmentations(tmp_path / "out")) == ["u0", "u2"]
    with pytest.raises(UsageError, match="would replace an input"):
        fuse_folders(inputs, inputs[1])
