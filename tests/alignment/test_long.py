"""Recordings too long for one trellis, made of the synthetic corpus's words."""

import numpy as np
import pytest
import soundfile

from examples.make_corpus import RATE, WORDS, speak
from segmenter import InputError, Interval
from segmenter.alignment import plans
from segmenter.alignment.trellis import Trellis
from segmenter.corpus import audio, files
from tests.conftest import starts


@pytest.fixture(scope="module")
def story():
    rng = np.random.default_rng(1)
    return [speak([str(word) for word in rng.choice(list(WORDS), 12)], 1.0, rng) for _ in range(60)]


def joined(parts):
    """Samples, and the words and phones of those parts that have tiers."""
    offsets = np.cumsum([0, *(len(samples) / RATE for samples, _ in parts)]).tolist()
    tiers = [
        [
            Interval(e.label, e.start + at, e.end + at)
            for (_, own), at in zip(parts, offsets, strict=False)
            if own
            for e in own[n].entries
        ]
        for n in (0, 1)
    ]
    return np.concatenate([samples for samples, _ in parts]), *tiers


def text(intervals):
    return " ".join(each.label for each in intervals)


def test_every_word_is_found_and_no_trellis_grows_with_the_length(aligner, story, monkeypatch):
    sizes, build = [], Trellis.build
    monkeypatch.setattr(
        Trellis, "build", lambda m, graphs, *rest: sizes.append(len(graphs[0].phones)) or build(m, graphs, *rest)
    )
    samples, words, phones = joined(story)
    found = aligner.align(samples, text(words), sample_rate=RATE)
    assert found.duration > 200
    assert starts(found) == pytest.approx([word.start for word in words], abs=0.03)
    assert not found.flags
    assert max(sizes) < len(phones)


def test_a_transcript_of_phones(aligner, story):
    samples, _, phones = joined(story[:20])
    spoken = " ".join(
        f"{a.label} {'sil' * (b.start > a.end + 0.01)}" for a, b in zip(phones, [*phones[1:], phones[0]], strict=True)
    )
    found = aligner.align(samples, spoken, sample_rate=RATE, transcript="phones")
    assert text(found.phones) == text(phones)
    assert np.abs([a.end - b.end for a, b in zip(found.phones, phones, strict=True)]).mean() < 0.005


@pytest.mark.parametrize("where", [0, 20, 40])
def test_sound_without_text_stays_local(aligner, story, where):
    rng = np.random.default_rng(0)
    music = np.concatenate([0.1 * np.sin(np.arange(4000) * rng.uniform(0.1, 2.5)) for _ in range(300)])
    samples, words, _ = joined([*story[:where], (music, None), *story[where:40]])
    found, begins = aligner.align(samples, text(words), sample_rate=RATE), sum(len(s) for s, _ in story[:where]) / RATE
    assert (np.abs(starts(found) - [word.start for word in words]) < 0.05).mean() > 0.97
    assert found.flags
    assert all(begins - 3 < flag.start and flag.end < begins + 78 for flag in found.flags)


@pytest.mark.parametrize("where", [0, 120, 240])
def test_a_passage_that_was_never_spoken_stays_local(english, sentences, where):
    """The three sentences come in an order that never repeats, so that only one reading of the text fits."""
    order = [int(bin(n + 1).count("1") % 2 - bin(n).count("1") % 2 + 1) for n in range(21)]
    samples, said = np.concatenate([sentences[n][0] for n in order]), " ".join(sentences[n][1] for n in order).split()
    where = min(where, len(said))
    skipped = [
        str(word) for word in np.random.default_rng(0).choice(list(english._model.vocabulary.lexicon)[1000::50], 400)
    ]
    skipped = [word for word in skipped if word.isalpha()]
    right = starts(english.align(samples, " ".join(said), sample_rate=RATE))
    found = english.align(samples, " ".join(said[:where] + skipped + said[where:]), sample_rate=RATE)
    assert len(found.words) == len(said) + len(skipped)
    assert (np.abs(np.delete(starts(found), np.s_[where : where + len(skipped)]) - right) < 0.05).mean() > 0.97
    assert any("not spoken" in flag.reason for flag in found.flags)


def test_anchors_in_a_long_recording_come_out_exactly(aligner, story):
    samples, words, _ = joined(story[:30])
    assert aligner.align(samples, words, sample_rate=RATE).words == tuple(
        Interval(w.label, pytest.approx(w.start, abs=1e-9), pytest.approx(w.end, abs=1e-9), pytest.approx(0, abs=99))
        for w in words
    )


@pytest.mark.parametrize("rate", [44_100, 8000])
def test_resampling_block_by_block_equals_resampling_whole(tmp_path, monkeypatch, rate):
    samples = np.random.default_rng(0).uniform(-0.5, 0.5, (int(7.3 * rate), 2))
    samples[:, 1] = -samples[:, 0] / 2
    soundfile.write(tmp_path / "a.wav", samples - samples.mean(0), rate, "FLOAT")
    whole = audio.read_audio(tmp_path / "a.wav", RATE)
    monkeypatch.setattr(audio, "BLOCK_SECONDS", 2)
    blocks = audio.read_audio(tmp_path / "a.wav", RATE)
    assert blocks.duration == whole.duration
    assert (blocks.samples - whole.samples).abs().max() < 0.02


def test_limits_are_stated_in_their_refusals(aligner, sample, monkeypatch):
    with pytest.raises(InputError, match="2,000,000 characters"):
        aligner.align(sample[0], "ma " * plans.MAX_CHARACTERS)
    for module, name, call, message in (
        (audio, "MAX_HOURS", lambda: aligner.align(*sample), "limit of 0 hours"),
        (audio, "MAX_BYTES", lambda: aligner.align(*sample), "limit of 0 GB"),
        (files, "MAX_TEXT_BYTES", lambda: files.read_text(sample[0].with_suffix(".txt")), "limit of 0 MB"),
    ):
        monkeypatch.setattr(module, name, 0)
        with pytest.raises(InputError, match=message):
            call()
