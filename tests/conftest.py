import csv
import importlib.util
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from examples.make_corpus import make_corpus

if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # must be set before Triton is imported

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The synthetic corpus, with a Gaussian model of it in `model/`."""
    from segmenter.training import MlRecipe, train

    folder = tmp_path_factory.mktemp("toy")
    make_corpus(folder)
    train(folder / "train", folder / "model", MlRecipe(mixtures=1, iterations=2))
    return folder


@pytest.fixture(scope="session")
def aligner(toy):
    from segmenter import Aligner

    return Aligner.load(toy / "model")


@pytest.fixture(scope="session")
def sample(toy):
    """A test speaker's audio and its text."""
    audio = toy / "test/speaker4/u0.wav"
    return audio, audio.with_suffix(".txt").read_text()


@pytest.fixture(scope="session")
def toy_data(toy):
    from segmenter.alignment.jobs import Reader
    from segmenter.training import MlRecipe
    from segmenter.training.loading import load_corpus

    return load_corpus(toy / "train", toy / "model", [MlRecipe()], Reader()).data


@pytest.fixture
def run(tmp_path):
    from segmenter.training.stages import Run

    return Run(tmp_path / "run", torch.device("cpu"))


@pytest.fixture
def corpus(toy, tmp_path):
    """A copy of one test speaker's three files, free to be spoilt."""
    return Path(shutil.copytree(toy / "test/speaker4", tmp_path / "corpus"))


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("SEGMENTER_SHARED", ROOT.parent / "shared"))
    if not (folder / "data/timit").is_dir():
        pytest.skip("the real corpora are not here; set SEGMENTER_SHARED")
    return folder


@pytest.fixture(scope="session")
def yardstick(shared):
    spec = importlib.util.spec_from_file_location("yardstick", shared / "tools/yardstick.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_report(folder):
    return {row["file"]: row for row in read_rows(folder / "report.csv")}


def times(alignment):
    return [boundary.time for boundary in alignment.boundaries]


@pytest.fixture(scope="session")
def english():
    from segmenter import Aligner

    return Aligner.load()


@pytest.fixture(scope="session")
def sentences():
    """The example's three synthetic sentences, as samples at 16 kHz and text."""
    paths = sorted((ROOT / "examples/english").glob("*.ogg"))
    return [(soundfile.read(path)[0], path.with_suffix(".txt").read_text("utf-8").strip()) for path in paths]


def starts(alignment):
    return np.array([word.start for word in alignment.words])


def spans(intervals):
    return [(each.label, each.start, each.end) for each in intervals if each.label]
