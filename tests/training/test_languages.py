import json
import shutil
import tracemalloc

import numpy as np
import pytest
import soundfile

from segmenter import Aligner, align_corpus
from segmenter.alignment.jobs import Reader
from segmenter.corpus.segmentations import read_segmentation
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from segmenter.training import MlRecipe, train
from segmenter.training.loading import load_corpus
from tests.alignment.test_long import joined
from tests.conftest import ROOT, spans, starts

ML = MlRecipe(mixtures=1, iterations=1, flat_iterations=8)


def retold(toy, folder, spellings):
    """The synthetic corpus without labels, and with its words respelt."""
    shutil.copytree(toy / "train", folder, ignore=shutil.ignore_patterns("*.TextGrid"))
    for path in folder.rglob("*.txt"):
        path.write_text(" ".join(spellings[word] for word in path.read_text().lower().strip(".\n").split()), "utf-8")
    return folder / "speaker0/u0", [word.start for word in read_segmentation(toy / "train/speaker0/u0.TextGrid").words]


def test_letters_are_the_units_where_there_is_no_dictionary(toy, tmp_path):
    spellings = {"ma": "ма", "me": "ми", "see": "си", "sue": "су", "she": "ши", "moose": "мус", "shah": "ша"}
    stem, wanted = retold(toy, tmp_path / "corpus", spellings)
    train(tmp_path / "corpus", tmp_path / "model", ML)
    text = stem.with_suffix(".txt").read_text("utf-8")
    found = Aligner.load(tmp_path / "model").align(stem.with_suffix(".wav"), text.upper())
    assert "".join(phone.label for phone in found.phones) == text.replace(" ", "")
    assert starts(found) == pytest.approx(wanted, abs=0.03)


def test_spelling_is_learned_from_the_dictionary_and_stored(toy, tmp_path):
    spellings = {"ma": "ma", "me": "mi", "see": "si", "sue": "su", "she": "xi", "moose": "mus", "shah": "xa"}
    stem, wanted = retold(toy, tmp_path / "corpus", spellings)
    (tmp_path / "words").write_text("m M\ns S\nx SH\na AA\ni IY\nu UW\nsam S AA M\nmix M IY SH\n")
    rows = train(tmp_path / "corpus", tmp_path / "model", ML, dictionary=tmp_path / "words")
    assert any('"mus" as M UW S' in row.reason for row in rows)
    found = Aligner.load(tmp_path / "model").align(stem.with_suffix(".wav"), stem.with_suffix(".txt").read_text())
    assert starts(found) == pytest.approx(wanted, abs=0.03)


def test_english_text_gets_the_built_in_dictionary(tmp_path):
    train(ROOT / "examples/english", tmp_path, MlRecipe(mixtures=1, flat_iterations=1))
    description = json.loads((tmp_path / "model.json").read_text())
    assert (description["language"], "AH0" in dict(description["members"][0]["phones"])) == ("en", True)


def test_mandarin_trains_from_characters_and_gives_tones(toy, tmp_path):
    spellings = {"ma": "妈", "me": "米", "see": "四", "sue": "苏", "she": "十", "moose": "木", "shah": "沙"}
    stem, _ = retold(toy, tmp_path / "corpus", spellings)
    train(
        tmp_path / "corpus",
        tmp_path / "model",
        MlRecipe(mixtures=1, iterations=1, flat_iterations=4, senones=300),
        language="zh",
    )
    sizes = dict(json.loads((tmp_path / "model/model.json").read_text())["members"][0]["phones"])
    assert (sizes["zh"], sizes["a"], sizes["iang"]) == (3, 3, 5)
    stem.with_suffix(".txt").write_bytes("妈米，su1 shā".encode("gb18030"))
    align_corpus(Aligner.load(tmp_path / "model"), stem.with_suffix(".wav"), tmp_path / "out")
    tiers = {tier.name: spans(tier.entries) for tier in read_textgrid(tmp_path / "out/u0.TextGrid")}
    labels = {name: " ".join(label for label, _, _ in own if label != "spn") for name, own in tiers.items()}
    assert labels == {"words": "妈 米 su1 shā", "syllables": "ma1 mi3 su1 sha1", "phones": "m a1 m i3 s u1 sh a1"}
    assert [each[1:] for each in tiers["words"]] == [each[1:] for each in tiers["syllables"]]


def test_a_long_labelled_file_is_cut_up_and_the_corpus_is_not_held_in_memory(toy, tmp_path):
    paths = sorted((toy / "train").rglob("*.wav")) * 5
    parts = [(soundfile.read(path)[0], read_textgrid(path.with_suffix(".TextGrid"))) for path in paths]
    samples, _, phones = joined(parts)
    soundfile.write(tmp_path / "a.wav", samples, 16_000)
    write_textgrid(tmp_path / "a.TextGrid", [type(parts[0][1][1])("phones", tuple(phones))], len(samples) / 16_000)
    tracemalloc.start()
    data = load_corpus(tmp_path, None, [ML], Reader()).data
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < len(samples) / 4
    assert data.seconds == pytest.approx(len(samples) / 16_000, rel=0.01)
    assert max(example.duration for example in data.examples) <= 4.5
    assert np.allclose(data.examples[0].samples[:999] * abs(samples).max(), samples[:999], atol=1e-4)
