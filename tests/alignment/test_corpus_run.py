import json

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from segmenter import Interval, align_corpus
from segmenter.corpus.records import Tier
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from tests.conftest import read_report, read_rows, times


def test_outputs_agree_with_each_other_and_with_the_file_alone(aligner, sample, corpus, tmp_path):
    align_corpus(aligner, corpus, tmp_path / "out", formats=["textgrid", "json", "csv"])
    alone, grid = aligner.align(*sample), textgrid.openTextgrid(str(tmp_path / "out/u0.TextGrid"), True)
    assert grid.tierNames == ("words", "phones")
    assert all((tier.entries[0].start, tier.entries[-1].end) == (0, alone.duration) for tier in grid.tiers)
    assert grid.tiers[1].entries[0].label == ""
    assert [entry.end for entry in grid.tiers[1].entries[:-1]] == pytest.approx(times(alone), abs=1e-5)
    content, rows = json.loads((tmp_path / "out/u0.json").read_text()), read_rows(tmp_path / "out/u0.csv")
    assert content["tiers"]["words"]["entries"] == [list(entry) for entry in grid.tiers[0].entries if entry.label]
    assert [each["low"] for each in content["boundaries"]] == pytest.approx([b.low for b in alone.boundaries], abs=1e-5)
    assert [float(row["Fit"]) for row in rows] == pytest.approx([e.fit for e in alone.words + alone.phones], abs=0.01)
    assert float(rows[0]["BeginHigh"]) == content["boundaries"][0]["high"]


def test_bad_files_get_their_cause_and_the_rest_go_on(aligner, corpus, tmp_path):
    good = (corpus / "u0.wav").read_bytes()
    for name, data in {
        "empty": b"",
        "noise": b"not audio" * 9,
        "cut": good[: len(good) // 2],
        "blank": good,
    }.items():
        (corpus / f"{name}.wav").write_bytes(data)
    for name, samples in {"nan": np.full(8000, np.nan), "silent": np.zeros(8000), "short": np.arange(90) / 90}.items():
        soundfile.write(corpus / f"{name}.wav", samples, 16_000, "FLOAT")
    (corpus / "film.m4a").write_bytes(b"not audio" * 9)
    (corpus / "link.wav").symlink_to("nowhere")
    causes = {
        "empty": "is empty",
        "noise": "not readable",
        "cut": "cut off",
        "blank": "transcript is empty",
    }
    causes |= {
        "nan": "NaN",
        "silent": "silent throughout",
        "short": "too short",
        "film": "not readable",
        "link": "No such file",
    }
    for name in causes:
        (corpus / f"{name}.txt").write_text({"blank": " \n"}.get(name, "ma"))
    (tmp_path / "out/u1.TextGrid").mkdir(parents=True)
    align_corpus(aligner, corpus, tmp_path / "out")
    report = {file.split(".")[0]: row for file, row in read_report(tmp_path / "out").items()}
    for name, cause in (causes | {"u1": "cannot be written"}).items():
        row = report.pop(name)
        assert (row["status"], f"{name}." in row["reason"], cause in row["reason"]) == ("failed", True, True), row
    assert {name: row["status"] for name, row in report.items()} == {"u0": "ok", "u2": "ok"}


def test_manual_labels_are_replaced_only_on_request_and_other_tiers_survive(aligner, corpus):
    notes, tones = Tier("notes", (Interval('a "b"', 0, 0.5),)), Tier("tones", (Interval("H*", 0.2, 0.2),), points=True)
    write_textgrid(corpus / "u0.TextGrid", [notes, Tier("Phone", (Interval("M", 0, 0.1),)), tones], 1)
    before = (corpus / "u0.TextGrid").read_bytes()
    assert [row.status for row in align_corpus(aligner, corpus, corpus)] == ["failed", "ok", "ok"]
    assert (corpus / "u0.TextGrid").read_bytes() == before
    assert [row.status for row in align_corpus(aligner, corpus, corpus, overwrite=True)] == ["ok"] * 3
    tiers = read_textgrid(corpus / "u0.TextGrid")
    assert [tier.name for tier in tiers] == ["notes", "phones", "tones", "words"]
    assert (tiers[0].entries[0], tiers[2]) == (notes.entries[0], tones)


def test_an_output_inside_the_corpus_is_not_an_input(aligner, corpus):
    assert align_corpus(aligner, corpus, corpus / "out") == align_corpus(aligner, corpus, corpus / "out")


def test_a_file_that_exhausts_memory_fails_alone(aligner, corpus, tmp_path, monkeypatch):
    hear, length = aligner._model.hear, soundfile.info(corpus / "u1.wav").frames

    def frail(waveforms):
        if length in map(len, waveforms):
            raise MemoryError
        return hear(waveforms)

    monkeypatch.setattr(aligner._model, "hear", frail)
    assert [row.status for row in align_corpus(aligner, corpus, tmp_path / "out")] == ["ok", "failed", "ok"]


def test_an_interrupted_run_still_reports_every_file(aligner, corpus, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(aligner._model, "hear", interrupt)
    with pytest.raises(KeyboardInterrupt):
        align_corpus(aligner, corpus, tmp_path / "out")
    assert [row["reason"] for row in read_report(tmp_path / "out").values()] == ["the run stopped before this file"] * 3


def test_the_discard_list_holds_the_phones_with_a_wide_boundary(aligner, corpus, sample, tmp_path):
    alignment = aligner.align(*sample)
    second, widest = sorted(alignment.boundaries, key=lambda boundary: boundary.spread)[-2:]
    align_corpus(aligner, corpus / "u0.wav", tmp_path / "out", discard_above=(second.spread + widest.spread) / 2)
    assert [row["phone"] for row in read_rows(tmp_path / "out/discard.csv")] == [
        p for p in (widest.left, widest.right) if p
    ]
