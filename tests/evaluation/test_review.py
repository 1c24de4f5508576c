import csv
import gc
import json
import pickle
import shutil
import sys
from dataclasses import asdict

import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright

from segmenter import Alignment, align_corpus, review_corpus
from segmenter.cli import main
from segmenter.corpus.report import Row, write_report
from segmenter.corpus.segmentations import read_segmentation
from segmenter.evaluation.pages import Doubt, Listed, write_index
from tests.alignment.test_anchors import move
from tests.conftest import read_rows

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-sandbox"])


def opened(browser, folder):
    page, problems = browser.new_page(offline=True), []
    for event in ("pageerror", "dialog", "requestfailed"):
        page.on(event, lambda each: problems.append(each))
    page.goto((folder / "index.html").as_uri())
    page.wait_for_selector("canvas[data-drawn]")
    return page, problems


def test_a_misplaced_boundary_is_ranked_first(toy, aligner, corpus, tmp_path):
    align_corpus(aligner, corpus, tmp_path / "out")
    old = read_segmentation(tmp_path / "out/u1.TextGrid").phones[1].end
    move(tmp_path / "out/u1.TextGrid", "phones", old, round(old + 0.04, 6))
    (tmp_path / "out/u2.TextGrid").rename(tmp_path / "out/other.TextGrid")
    call = [
        f"corpus={corpus}",
        f"alignments={tmp_path / 'out'}",
        f"output={tmp_path / 'pages'}",
        f"model={toy / 'model'}",
    ]
    assert main(["review", *call]) == 1
    first = read_rows(tmp_path / "pages/boundaries.csv")[0]
    assert (first["file"], float(first["time"]), float(first["doubt"])) == (
        "u1.wav",
        pytest.approx(old + 0.04),
        pytest.approx(0.04, abs=0.002),
    )
    assert [row["file"] for row in read_rows(tmp_path / "pages/report.csv") if row["status"] == "failed"] == [
        "other.TextGrid",
        "u2.wav",
    ]


def test_stored_spreads_need_no_model_and_lengths_are_the_last_resort(aligner, english, corpus, sample, tmp_path):
    align_corpus(aligner, corpus, tmp_path / "out", formats=["textgrid", "json"])
    (tmp_path / "out/u1.json").unlink()
    (tmp_path / "out/u1.TextGrid").write_text(
        (tmp_path / "out/u1.TextGrid").read_text().replace('text = "S', 'text = "ʃ')
    )
    rows = review_corpus(english, corpus, tmp_path / "out", tmp_path / "pages")
    assert ["lengths alone" in row.reason for row in rows] == [False, True, False]
    doubts = [float(row["doubt"]) for row in read_rows(tmp_path / "pages/boundaries.csv") if row["file"] == "u0.wav"]
    assert doubts == pytest.approx(
        sorted((each.spread for each in aligner.align(*sample).boundaries), reverse=True), abs=1e-5
    )


def test_a_flag_reaches_the_review_whatever_its_name_and_length(aligner, corpus, tmp_path):
    for suffix in (".wav", ".txt"):
        (corpus / f"u0{suffix}").rename(corpus / f"-u0{suffix}")
    align_corpus(aligner, corpus, tmp_path / "out")
    flagged, limit = Row("-u0.wav", "check", "=" + "long " * 50_000), csv.field_size_limit()
    write_report(tmp_path / "out", [flagged])
    assert review_corpus(aligner, corpus, tmp_path / "out", tmp_path / "pages")[0] == flagged
    assert csv.field_size_limit() == limit


def test_the_page_draws_plays_and_keeps_text_as_text(browser, aligner, corpus, sample, tmp_path):
    for suffix in (".wav", ".txt"):
        (corpus / f"u0{suffix}").rename(corpus / f"{HOSTILE}{suffix}")
    align_corpus(aligner, corpus, tmp_path / "out")
    review_corpus(aligner, corpus, tmp_path / "out", tmp_path / "pages")
    page, problems = opened(browser, tmp_path / "pages")
    page.click("#files")
    page.fill("#filter", "<img")
    page.click("#rows tr")
    expect(page.locator("#name")).to_have_text(f"{HOSTILE}.wav")
    alignment = aligner.align(*sample)
    expect(page.locator("canvas")).to_have_attribute("data-drawn", f"0 0.000 {alignment.duration:.3f}")
    word, width = alignment.words[1], page.locator("canvas").bounding_box()["width"]
    page.click("canvas", position={"x": width * (word.start + word.end) / 2 / alignment.duration, "y": 230})
    expect(page.locator("#playing")).to_contain_text(f"played {word.start:.3f}–{word.end:.2f}"[:-1])
    samples = soundfile.read(sample[0])[0]
    heard = page.evaluate("samples(0.5, 0.51).then((each) => [...each])")
    assert heard[:160] == pytest.approx(samples[8000:8160] / abs(samples).max(), abs=0.025)
    ink = "(x) => byId('view').getContext('2d').getImageData(x, 0, 3, 200).data.reduce((sum, each) => sum + each)"
    assert page.evaluate(ink, int(width * (word.start + word.end) / 2 / alignment.duration) - 6) > 3 * page.evaluate(
        ink, 3
    )
    assert not problems


def test_ten_thousand_files_are_paged_and_filtered(browser, aligner, corpus, tmp_path):
    align_corpus(aligner, corpus, tmp_path / "out")
    review_corpus(aligner, corpus, tmp_path / "out", tmp_path / "pages")
    listed = [Listed(n, f"speaker/{n}.wav", "ok", "", 5.0) for n in range(10_000)]
    write_index(tmp_path / "pages", listed, [(Doubt(0.01, 0.5, "a", "b"), n % 10_000) for n in range(20_000)])
    page, problems = opened(browser, tmp_path / "pages")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#name")).to_have_text("speaker/1.wav")
    page.click("#next")
    expect(page.locator("#count")).to_have_text("51–100 of 20000")
    page.click("#files")
    page.fill("#filter", "/999")
    expect(page.locator("#rows tr")).to_have_count(11)
    assert not problems


def test_a_result_shows_itself_and_is_still_a_plain_record(english, sentences, monkeypatch):
    samples, text = sentences[0][0].copy(), f"<script> $x^$ {sentences[0][1]}"
    alignment = english.align(samples, text, sample_rate=16_000)
    assert "<audio" in alignment._repr_html_()
    frame = alignment.to_frame()
    assert frame[frame.tier == "words"].label.tolist() == [word.label for word in alignment.words]
    assert type(pickle.loads(pickle.dumps(alignment))) is Alignment
    assert pickle.loads(pickle.dumps(alignment)) == alignment
    assert json.loads(json.dumps(asdict(alignment)))["words"][0]["label"] == "<script>"
    del samples
    gc.collect()
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = alignment._repr_html_()
    marks = "<audio", "<script>", "&lt;script&gt;", "`plot` extra"
    assert [mark for mark in marks if mark in page] == ["&lt;script&gt;", "`plot` extra"]
