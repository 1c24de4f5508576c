import numpy as np
import pytest
import soundfile

from examples.make_corpus import RATE, WORDS, speak
from segmenter import Aligner, UsageError
from segmenter.cli import main
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from segmenter.discovery import Discovery, discover
from segmenter.training import MlRecipe, train
from tests.conftest import read_report, spans, starts


@pytest.fixture(scope="module")
def speaker(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("speaker"), np.random.default_rng(0)
    (folder / "audio").mkdir()
    for number in range(30):
        words = [str(word) for word in rng.choice(list(WORDS), 5)]
        samples, tiers = speak(words, 1.0, rng)
        soundfile.write(folder / f"audio/{number}.wav", samples, RATE)
        write_textgrid(folder / f"labels/{number}.TextGrid", tiers, len(samples) / RATE)
        if number:
            (folder / f"audio/{number}.txt").write_text(" ".join(words))
    (folder / "audio/broken.wav").write_text("no audio")
    return folder


def tiers(path):
    return {tier.name: spans(tier.entries) for tier in read_textgrid(path)}


def test_units_and_words_are_found_and_the_lexicon_trains(speaker, tmp_path):
    rows = discover(speaker / "audio", tmp_path / "out", Discovery(units=6, refinements=2))
    assert [row.file for row in rows if row.status == "failed"] == ["broken.wav"]
    assert list(tiers(tmp_path / "out/0.TextGrid")) == ["units"]
    near, word_errors = [], []
    for number in range(1, 30):
        found, truth = tiers(tmp_path / f"out/{number}.TextGrid"), tiers(speaker / f"labels/{number}.TextGrid")
        edges = np.array([each[1:] for each in found["units"]])
        near += [abs(edges - start).min() <= 0.02 for _, start, _ in truth["phones"]]
        word_errors += [abs(a[1] - b[1]) for a, b in zip(found.get("words", ()), truth["words"], strict=False)]
    assert np.mean(near) > 0.85
    assert (len(word_errors) > 120, np.median(word_errors) < 0.02) == (True, True)
    train(speaker / "audio", tmp_path / "model", MlRecipe(mixtures=1), dictionary=tmp_path / "out/lexicon.dict")
    aligned = Aligner.load(tmp_path / "model").align(speaker / "audio/29.wav", (speaker / "audio/29.txt").read_text())
    assert np.median(abs(starts(aligned) - [start for _, start, _ in truth["words"]])) < 0.03


def test_the_papers_preset_names_units_after_an_alignment(speaker, tmp_path):
    call = [f"corpus={speaker / 'audio'}", f"output={tmp_path}", f"alignments={speaker / 'labels'}"]
    assert (
        main(["discover", *call, "preset=paper", "units=6", "transcript=phones", "preset.shapes=[[1,1],[2,1],[1,2]]"])
        == 1
    )
    assert len(read_report(tmp_path)) == 31
    names = {label for number in range(30) for label, _, _ in tiers(tmp_path / f"{number}.TextGrid")["units"]}
    assert len(names) == 6
    assert (
        len({name for name in names if name.endswith(":000")} & {f"{p}:000" for w in WORDS.values() for p in w.split()})
        >= 4
    )


def test_wrong_calls(speaker):
    with pytest.raises(UsageError, match="would replace"):
        discover(speaker / "audio", speaker / "audio")
    with pytest.raises(UsageError, match="shapes"):
        Discovery(shapes=[[0, 1]])
