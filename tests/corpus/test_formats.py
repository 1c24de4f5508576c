import csv
import io
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile
import torch
from parselmouth.praat import call

from segmenter import Alignment, InputError, Interval, align_corpus
from segmenter.corpus.audio import read_audio
from segmenter.corpus.formats import FORMATS, Aligned
from segmenter.corpus.labels import parse_lab
from segmenter.corpus.records import Tier, Utterance
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from tests.conftest import read_report, read_rows, spans

LABELS = ["a", 'q"uote', "é漢", "<script>", "x,y", "AH0", "'"]


def drawn(seed):
    rng = np.random.default_rng(seed)
    samples = int(rng.integers(20_000, 99_000))
    edges = np.unique(rng.uniform(0, samples / 22_050, 12).round(6)).tolist()
    phones = tuple(Interval(str(rng.choice(LABELS)), a, b) for n, (a, b) in enumerate(pairwise(edges)) if n % 4)
    alignment = Alignment(phones[:2], phones, (), samples / 22_050)
    return Aligned(Utterance(Path("a b.wav"), "s", Path("a.txt"), ""), {"s": alignment}, 256, 22_050), phones, samples


def close(found, phones):
    return [(label, pytest.approx(a, abs=2e-6), pytest.approx(b, abs=2e-6)) for label, a, b in found] == spans(phones)


@pytest.mark.parametrize("seed", range(15))
def test_every_format_holds_the_same_phones(tmp_path, seed):
    aligned, phones, _ = drawn(seed)
    text = {name: each.render(aligned) for name, each in FORMATS.items()}
    for name in ("htk", "festival"):
        assert close(spans(p for p in parse_lab(Path(), text[name]) if p.label != "sil"), phones)
    assert close([(label, a, b) for a, b, label in json.loads(text["json"])["tiers"]["phones"]["entries"]], phones)
    assert close(
        [(r[2], float(r[0]), float(r[1])) for r in csv.reader(io.StringIO(text["csv"])) if r[3] == "phones"], phones
    )
    for name, wanted in (("ctm", phones[:2]), ("phone_ctm", phones)):
        assert close(
            [(w, float(a), float(a) + float(n)) for _, _, a, n, w in map(str.split, text[name].splitlines())], wanted
        )
    (tmp_path / "a.TextGrid").write_text(text["textgrid"], "utf-8")
    grid = parselmouth.read(str(tmp_path / "a.TextGrid"))
    asked = [f"Get {what} of interval" for what in ("label", "start time", "end time")]
    praat = [[call(grid, each, 2, n + 1) for each in asked] for n in range(call(grid, "Get number of intervals", 2))]
    assert close([each for each in praat if each[0]], phones)
    for form in ("text file", "short text file"):
        call(grid, f"Save as {form}", str(tmp_path / "b.TextGrid"))
        assert close(spans(read_textgrid(tmp_path / "b.TextGrid")[1].entries), phones)


@pytest.mark.parametrize("seed", range(15))
def test_durations_sum_to_the_frames_of_an_stft(seed):
    aligned, _, samples = drawn(seed)
    content = json.loads(FORMATS["durations"].render(aligned))
    frames = torch.stft(torch.zeros(samples), 1024, 256, window=torch.ones(1024), return_complex=True).shape[1]
    assert sum(content["durations"]) == content["frames"] == frames
    assert min(content["durations"]) >= 0
    assert np.cumsum(content["durations"]) * 256 / 22_050 == pytest.approx(
        [p.end for p in aligned.sequence()], abs=0.012
    )


@pytest.mark.parametrize("form", ["WAV", "FLAC", "AIFF", "NIST", "OGG", "MP3"])
def test_damaged_audio_gives_our_error_or_finite_samples(tmp_path, form):
    rng, path = np.random.default_rng(0), tmp_path / "a.wav"
    soundfile.write(path, rng.uniform(-0.5, 0.5, 4000), 16_000, format=form)
    good, refusals = path.read_bytes(), []
    for _ in range(40):
        data = bytearray(good[: rng.choice([len(good), rng.integers(100, len(good))])])
        for place in rng.integers(60, size=2):
            data[place] = rng.integers(256)
        path.write_bytes(data)
        try:
            assert read_audio(path, 16_000).samples.isfinite().all()
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)


def test_each_speakers_turns_are_aligned_in_place(aligner, toy, tmp_path):
    names = "speaker4/u0", "speaker5/u1", "speaker4/u2"
    sounds = [soundfile.read(toy / f"test/{name}.wav")[0] for name in names]
    edges = np.cumsum([0, *(len(each) / 16_000 for each in sounds)]).tolist()
    turns = [
        Interval((toy / f"test/{n}.txt").read_text().strip(), a, b)
        for n, (a, b) in zip(names, pairwise(edges), strict=True)
    ]
    tiers = [
        Tier("Ann", (turns[0], turns[2])),
        Tier("Bob", (turns[1], Interval("moose " * 9, edges[2], edges[2] + 0.05))),
    ]
    (tmp_path / "corpus").mkdir()
    soundfile.write(tmp_path / "corpus/a.wav", np.concatenate(sounds), 16_000)
    write_textgrid(tmp_path / "corpus/a.TextGrid", tiers, edges[-1])
    align_corpus(aligner, tmp_path / "corpus", tmp_path / "out", formats=["textgrid", "csv"])
    found = {tier.name: spans(tier.entries) for tier in read_textgrid(tmp_path / "out/a.TextGrid")}
    assert list(found) == ["Ann", "Bob", "Ann - words", "Ann - phones", "Bob - words", "Bob - phones"]
    alone = aligner.align(sounds[1], turns[1].label, sample_rate=16_000)
    assert close(found["Bob - phones"], [Interval(p.label, p.start + edges[1], p.end + edges[1]) for p in alone.phones])
    assert len(found["Ann - words"]) == len(f"{turns[0].label} {turns[2].label}".split())
    assert {row["Speaker"] for row in read_rows(tmp_path / "out/a.csv")} == {"Ann", "Bob"}
    row = read_report(tmp_path / "out")["a.wav"]
    assert (row["status"], row["reason"].startswith(f"{edges[2]:.2f}-"), "too short" in row["reason"]) == (
        "check",
        True,
        True,
    )
