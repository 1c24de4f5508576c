import logging
import shutil
from dataclasses import replace
from functools import partial

import pytest
import torch
from safetensors.torch import load_file
from torch.testing import assert_close

from segmenter import Aligner, Interval, UsageError, align_corpus
from segmenter.acoustic import ConvNetwork, FrontEnd
from segmenter.corpus.records import Tier
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from segmenter.evaluation import evaluate
from segmenter.training import (
    FamilyRecipe,
    FusionRecipe,
    Grid,
    MbeRecipe,
    MlRecipe,
    NeuralRecipe,
    families,
    neural,
    train,
)
from segmenter.training.stages import Stage
from tests.conftest import read_report, read_rows, times

ML = MlRecipe(mixtures=1, iterations=1, flat_iterations=8)
MBE = MbeRecipe(mixtures=1, iterations=1, flat_iterations=8, mbe_iterations=1)
NEURAL = NeuralRecipe(
    steps=100, batch_size=2, learning_rate=0.01, network=partial(ConvNetwork, channels=32, dilations=[1])
)


def mean_error(toy, model, **options):
    align_corpus(Aligner.load(model, **options), toy / "test", model / "out")
    result = evaluate(toy / "reference", model / "out", match="exact")
    assert result["failed"] == 0
    return result["phones"]["mean_ms"]


def keep_labels(toy, tmp_path, count):
    corpus = shutil.copytree(toy / "train", tmp_path / "train")
    for path in sorted(corpus.rglob("*.TextGrid"))[count:]:
        path.unlink()
    return corpus


@pytest.mark.parametrize(
    ("recipe", "labelled", "limit"),
    [
        (ML, 0, 10),
        (ML, 3, 5),
        (replace(ML, senones=40, least_frames=20, mixtures=3), 0, 10),
        (replace(ML, states=5, skips=True, phone_states={"sil": 1}, features=FrontEnd(shift=0.01)), 24, 6),
        (MBE, 24, 3),
        (NEURAL, 24, 3),
        (NEURAL, 0, 10),
        (FusionRecipe(grid=Grid(states=[2, 3]), gaussian=MBE, flat_start=True, method="paper", least_points=10), 12, 3),
        (FusionRecipe(grid=Grid(scorer=["mbe", "neural"]), gaussian=MBE, neural=NEURAL), 24, 2.5),
        (FusionRecipe(grid=Grid(scorer=["mbe", "neural"]), gaussian=MBE, neural=NEURAL), 9, 4),
    ],
)
def test_recipes_learn_the_boundaries(toy, tmp_path, recipe, labelled, limit):
    rows = train(keep_labels(toy, tmp_path, labelled), tmp_path / "model", recipe, dictionary=toy / "dictionary.txt")
    assert [row.status for row in rows] == ["ok"] * 24
    assert {path.suffix for path in (tmp_path / "model").rglob("*.*")} <= {".json", ".safetensors", ".csv", ".yaml"}
    assert mean_error(toy, tmp_path / "model") < limit


@pytest.mark.parametrize(
    ("recipe", "stop"), [(replace(ML, mixtures=2, iterations=3), 8), (replace(NEURAL, steps=12), 2)]
)
def test_a_resumed_run_equals_an_unbroken_one(toy, tmp_path, monkeypatch, recipe, stop):
    monkeypatch.setattr(neural, "STEPS_PER_EPOCH", 3)
    record, epochs = Stage.record, []

    def fragile(stage, **figures):
        epochs.append(stage.current_epoch)
        if len(epochs) == stop:
            raise OSError("power cut")
        record(stage, **figures)

    monkeypatch.setattr(Stage, "record", fragile)
    corpus = toy / "train/speaker0"
    with pytest.raises(OSError, match="power cut"):
        train(corpus, tmp_path / "broken", recipe)
    train(corpus, tmp_path / "broken", recipe)
    spent = len(epochs)
    train(corpus, tmp_path / "whole", recipe)
    assert spent == len(epochs) - spent + 1  # only the broken epoch was run twice
    assert_close(*(load_file(tmp_path / name / "weights.safetensors") for name in ("broken", "whole")))


def test_changed_data_is_not_resumed(toy, tmp_path):
    weights = []
    for speaker in ("speaker0", "speaker1"):
        train(toy / "train" / speaker, tmp_path, ML)
        weights.append((tmp_path / "weights.safetensors").read_bytes())
    assert weights[0] != weights[1]


def test_short_phones_keep_their_utterance_and_bad_files_get_a_row(toy, tmp_path):
    corpus = shutil.copytree(toy / "train/speaker0", tmp_path / "train")
    first, *rest = read_textgrid(corpus / "u0.TextGrid")[1].entries
    crumbs = [Interval("S", n / 1000, (n + 1) / 1000) for n in range(3)]
    write_textgrid(corpus / "u0.TextGrid", [Tier("phones", (*crumbs, replace(first, start=0.003), *rest))], 0)
    write_textgrid(corpus / "u1.TextGrid", [Tier("phones", (Interval("S", 0, 60),))], 60)
    (corpus / "u2.wav").write_text("broken")
    train(corpus, tmp_path / "model", ML)
    report = read_report(tmp_path / "model")
    assert [row["status"] for row in report.values()] == ["ok", "failed", "failed", "ok", "ok", "ok"]
    assert "labelled up to 60 s" in report["u1.wav"]["reason"]


def test_missing_labels_are_explained(toy, tmp_path):
    for recipe in (MBE, FusionRecipe()):
        with pytest.raises(UsageError, match=r"needs phone boundaries.*TextGrid"):
            train(toy / "test", tmp_path, recipe, dictionary=toy / "dictionary.txt")


def test_your_own_module_trains_and_must_be_named_to_load(toy, tmp_path):
    train(toy / "train", tmp_path, replace(NEURAL, network=torch.nn.Linear, learning_rate=0.05))
    with pytest.raises(UsageError, match="your own network, Linear"):
        Aligner.load(tmp_path)
    assert mean_error(toy, tmp_path, network=torch.nn.Linear) < 10


def test_a_family_shares_stages_ranks_members_and_survives_a_failing_one(toy, sample, tmp_path):
    grid = Grid(mixtures=[1, 2], speakers=[["speaker0", "speaker1"], ["speaker2", "speaker3"]])
    train(toy / "train", tmp_path, FamilyRecipe(grid=grid, gaussian=replace(MBE, least_frames=10), consensus="mean"))
    assert len(list((tmp_path / "checkpoints").iterdir())) == len(read_rows(tmp_path / "members.csv")) == 4
    own = torch.tensor([times(Aligner.load(tmp_path, member=n).align(*sample)) for n in range(4)])
    family = Aligner.load(tmp_path)
    whole = family.align(*sample)
    assert times(whole) == pytest.approx(own.mean(0).tolist(), abs=1e-5)
    assert all(
        boundary.spread > scatter for boundary, scatter in zip(whole.boundaries, own.std(0, correction=0), strict=True)
    )
    family._model.members[3].scorer.means.data.fill_(torch.nan)
    assert times(family.align(*sample)) == pytest.approx(own[:3].mean(0).tolist(), abs=1e-5)


@pytest.mark.parametrize(("labelled", "name"), [(0, "neural"), (1, "neural"), (10, "fusion"), (24, "fusion")])
def test_the_default_recipe_follows_the_labels_and_says_so(toy_data, caplog, labelled, name):
    data = toy_data.of(toy_data.examples[:labelled] + toy_data.without_labels().examples[labelled:])
    with caplog.at_level(logging.INFO, "segmenter"):
        assert type(families.default_recipe(data)).__name__.lower() == f"{name}recipe"
    assert f"{labelled} of 24 files have phone boundaries, so using recipe={name}" in caplog.text


def test_the_whole_dictionary_stays_usable_even_for_phones_that_were_never_heard(toy, sample, tmp_path):
    (tmp_path / "words").write_text((toy / "dictionary.txt").read_text() + "zoo Z UW\n")
    train(toy / "test", tmp_path / "model", ML, dictionary=tmp_path / "words")
    assert Aligner.load(tmp_path / "model").align(sample[0], f"zoo {sample[1]}").words[0].label == "zoo"
    assert Aligner.load(tmp_path / "model").align(sample[0], "Z UW", transcript="phones").phones[0].label == "Z"
