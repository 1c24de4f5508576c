"""Models and checkpoints that earlier releases wrote."""

import json
import shutil

import numpy as np
import pytest

from segmenter import Aligner
from segmenter.training import train
from tests.conftest import ROOT
from tests.stored.recipe import RECIPE

FOLDERS = sorted((ROOT / "tests/stored").glob("format-*"))


def figures(folder, sample):
    return np.array([[each.time, each.low, each.high] for each in Aligner.load(folder).align(*sample).boundaries])


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_model_aligns_as_it_did(folder, sample):
    assert figures(folder, sample) == pytest.approx(
        np.array(json.loads((folder / "expected.json").read_text())), abs=1e-4
    )


def test_stored_checkpoints_are_resumed_and_not_trained_again(toy, sample, tmp_path):
    stored = shutil.copytree(FOLDERS[0] / "checkpoints", tmp_path / "checkpoints")
    before = {path.name: path.read_bytes() for path in stored.iterdir()}
    train(toy / "train", tmp_path, RECIPE)
    assert {path.name: path.read_bytes() for path in stored.iterdir()} == before
    assert figures(tmp_path, sample) == pytest.approx(figures(FOLDERS[0], sample), abs=1e-3)
