import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from segmenter import Aligner, Interval, UsageError, align_corpus
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from segmenter.text.matching import in_phone_set
from segmenter.training import AdaptRecipe, MlRecipe, train
from segmenter.training.adaptation import FLATTENINGS
from tests.conftest import ROOT, starts, times

QUICK = AdaptRecipe(steps=15)


@pytest.mark.parametrize("start", ["gaussian", "fused"])
def test_a_labellers_habit_is_learned_from_a_few_files(toy, sample, tmp_path, start):
    """This labeller puts every boundary 12 ms late."""
    corpus = shutil.copytree(toy / "train/speaker0", tmp_path / "corpus")
    for path in corpus.glob("*.TextGrid"):
        tiers = read_textgrid(path)
        late = [
            replace(t, entries=tuple(Interval(e.label, e.start + 0.012, e.end + 0.012) for e in t.entries if e.label))
            for t in tiers
        ]
        write_textgrid(path, late, tiers[0].entries[-1].end)
    model = toy / "model" if start == "gaussian" else ROOT / "tests/stored/format-1"
    train(corpus, tmp_path / "model", QUICK, model=model)
    before, after = (starts(Aligner.load(folder).align(*sample)) for folder in (model, tmp_path / "model"))
    assert np.median(after - before) == pytest.approx(0.012, abs=0.005)


def test_the_built_in_model_adapts_without_labels_and_keeps_its_english(english, sentences, tmp_path):
    train(ROOT / "examples/english", tmp_path, QUICK)
    before, after = (
        each.align(sentences[2][0], sentences[2][1], sample_rate=16_000) for each in (english, Aligner.load(tmp_path))
    )
    assert starts(after) == pytest.approx(starts(before), abs=0.04)
    assert times(after) != times(before)


@pytest.mark.parametrize("files", [1, 2])
def test_a_corrected_file_or_two_with_a_noise_tag_do_no_harm(english, sentences, tmp_path, files):
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    for number, (samples, text) in enumerate(sentences[:files]):
        soundfile.write(corpus / f"{number}.wav", samples, 16_000)
        (corpus / f"{number}.txt").write_text(f"{text.rpartition(' ')[0]} [noise]", "utf-8")
    align_corpus(english, corpus, corpus)
    assert [row.status for row in train(corpus, tmp_path / "model", QUICK)] == ["ok"] * files
    adapted = Aligner.load(tmp_path / "model")
    assert round(adapted._model.lead.scale / english._model.lead.scale, 6) in FLATTENINGS
    before, after = (starts(each.align(*sentences[2], sample_rate=16_000)) for each in (english, adapted))
    assert after == pytest.approx(before, abs=0.04)


def test_a_wrong_call_is_refused(toy, tmp_path):
    with pytest.raises(UsageError, match="dropout"):
        AdaptRecipe(dropout=1)
    with pytest.raises(UsageError, match="recipe=adapt"):
        train(toy / "train", tmp_path, MlRecipe(), model="english")
    with pytest.raises(UsageError, match="would replace"):
        train(toy / "train", toy / "model", model=toy / "model")


def test_timit_labels_are_put_into_the_models_phones(english):
    phones = [Interval(label, n, n + 1) for n, label in enumerate(["sil", "q", "ae", "tcl", "t", "ix", "dx", "axr"])]
    found = in_phone_set(phones, english._model.lead.topology.sizes)
    assert [(phone.label, phone.start) for phone in found] == [
        ("sil", 0),
        ("AE1", 1),
        ("T", 3),
        ("IH0", 5),
        ("T", 6),
        ("ER0", 7),
    ]
