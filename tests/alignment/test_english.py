"""The built-in model, on the example's synthetic speech."""

import itertools

import av
import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from segmenter import Aligner, InputError, UsageError, align_corpus, validate_corpus
from segmenter.alignment.store import BUILT_IN
from tests.conftest import ROOT, read_rows, starts, times


def align(english, samples, text, **options):
    return english.align(samples, text, sample_rate=16_000, **options)


def test_the_example_aligns_with_its_numbers_spoken_out(english, sentences):
    samples, text = sentences[2]
    found = align(english, samples, text)
    assert [text[slice(*word.span)] for word in found.words] == text.rstrip(".").split()
    assert not found.flags
    wanted = [0.193, 0.612, 1.073, 1.380]  # the synthesiser's own times
    assert starts(found)[:4] == pytest.approx(wanted, abs=0.05)
    year = [phone.label.rstrip("012") for phone in found.phones if phone.start >= found.words[-1].start]
    assert " ".join(year) == "N AY N T IY N N AY N T IY EY T"
    assert sum(path.stat().st_size for path in BUILT_IN["english"].iterdir()) < 15e6


def test_stop_closures_are_not_pauses(english, sentences):
    words = align(english, *sentences[2]).words
    assert all(left.end == right.start for left, right in itertools.pairwise(words))


def test_a_noise_tag_takes_its_sound_and_later_words_keep_theirs(english, sentences):
    (first, one), (second, two) = sentences[:2]
    noise = np.random.default_rng(0).normal(0, 0.05, 8000) * np.sin(np.linspace(0, 40, 8000)) ** 2
    found = align(english, np.r_[first, noise, second], f"{one} [laugh] {two}")
    tag, begins = found.words[len(one.split())], len(first) / 16_000
    assert tag.label == "[laugh]"
    assert begins - 0.3 < tag.start < tag.end < begins + 0.8
    assert starts(found)[-5:] == pytest.approx(starts(align(english, second, two))[-5:] + begins + 0.5, abs=0.03)


@pytest.mark.parametrize(
    ("old", "new"), [("drifted slowly ", ""), ("small", "small extraordinarily wooden"), ("drifted", "marshmallow")]
)
def test_a_fault_in_the_text_is_flagged_and_stays_local(english, sentences, old, new):
    samples, text = sentences[1]
    right, found = align(english, samples, text), align(english, samples, text.replace(old, new))
    fault = [word for word in right.words if word.label in old.split()]
    assert len(found.words) == len(text.replace(old, new).split())
    assert found.flags
    assert all(fault[0].start - 0.6 < flag.start <= flag.end < fault[-1].end + 0.6 for flag in found.flags)
    assert np.r_[starts(found)[:7], starts(found)[-2:]] == pytest.approx(
        np.r_[starts(right)[:7], starts(right)[-2:]], abs=0.03
    )


def test_a_wrong_transcript_and_speech_after_the_text_are_flagged(english, sentences):
    assert align(english, sentences[0][0], sentences[1][1]).flags
    found = align(english, np.concatenate([samples for samples, _ in sentences]), sentences[0][1])
    assert starts(found) == pytest.approx(starts(align(english, *sentences[0])), abs=0.03)
    assert found.words[-1].end < len(sentences[0][0]) / 16_000 < found.flags[-1].end


@pytest.mark.parametrize("change", ["8 kHz", "96 kHz", "clipped", "padded", "mp3"])
def test_the_recordings_condition_moves_words_little(english, sentences, tmp_path, change):
    samples, text = sentences[0]
    path, rate = (
        tmp_path / ("a.mp3" if change == "mp3" else "a.wav"),
        {"8 kHz": 8000, "96 kHz": 96_000}.get(change, 16_000),
    )
    changed = {"clipped": (4 * samples).clip(-1, 1), "padded": np.pad(samples, (0, 160_000))}.get(change, samples)
    soundfile.write(path, resample_poly(changed, rate, 16_000).clip(-1, 1), rate)
    found = english.align(path, text)
    assert np.abs(starts(found) - starts(align(english, samples, text))).mean() < 0.008
    assert not found.flags


def test_m4a_and_one_channel_of_two(english, sentences, tmp_path):
    (samples, text), other = sentences[0], sentences[1][0]
    with av.open(tmp_path / "a.m4a", "w") as container:
        stream = container.add_stream("aac", 16_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate, frame.pts = 16_000, 0
        container.mux(stream.encode(frame) + stream.encode())
    wanted = align(english, samples, text)
    assert starts(english.align(tmp_path / "a.m4a", text)) == pytest.approx(starts(wanted), abs=0.02)
    stereo = np.stack([other[: len(samples)], samples], axis=1)
    assert times(align(english, stereo, text, channel=1)) == times(wanted)
    with pytest.raises(InputError, match="no channel 2"):
        align(english, stereo, text, channel=2)


def test_validate_lists_unknown_words_as_a_dictionary_that_align_takes(english, tmp_path):
    rows = validate_corpus(english, ROOT / "examples/english", tmp_path / "checked")
    assert [row.status for row in rows] == ["check", "ok", "check"]
    assert [row["word"] for row in read_rows(tmp_path / "checked/unknown_words.csv")] == ["aligner", "zorblat"]
    guessed = align_corpus(english, ROOT / "examples/english", tmp_path / "out")
    assert [(row.status, row.reason) for row in guessed] == [("ok", row.reason) for row in rows]
    given = Aligner.load(dictionary=tmp_path / "checked/unknown_words.dict")
    assert [row.reason for row in align_corpus(given, ROOT / "examples/english", tmp_path / "out")] == [""] * 3


def test_another_language_needs_a_model_or_a_dictionary(sentences, tmp_path):
    with pytest.raises(UsageError, match="train one"):
        Aligner.load(language="de")
    (tmp_path / "de.dict").write_text("sie Z IY1\n")
    found = align(Aligner.load(language="de", dictionary=tmp_path / "de.dict"), sentences[0][0][:8000], "sie")
    assert [phone.label for phone in found.phones if phone.label != "spn"] == ["Z", "IY1"]
