from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import soundfile

from segmenter import Aligner, InputError, Interval, UsageError, align_corpus
from segmenter.acoustic.syllables import propose_boundaries
from segmenter.corpus.audio import read_audio
from segmenter.corpus.records import Tier
from segmenter.corpus.segmentations import read_segmentation
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from segmenter.training import MlRecipe, train
from tests.conftest import spans, starts, times


@pytest.fixture(scope="module")
def truth(toy):
    return read_segmentation(toy / "reference/speaker4/u0.TextGrid")


def shifted(words, seconds):
    return [Interval(word.label, word.start + seconds, word.end + seconds) for word in words]


def test_given_times_come_out_exactly_even_where_they_are_wrong(aligner, sample, truth):
    anchors = shifted(truth.words, 0.0312345678)
    found = aligner.align(sample[0], anchors)
    assert spans(found.words) == spans(anchors)
    edges = {time for word in truth.words for time in (word.start, word.end)}
    pairs = zip(found.phones, (phone for phone in truth.phones if phone.label != "sil"), strict=True)
    assert max(abs(ours.end - theirs.end) for ours, theirs in pairs if theirs.end not in edges) < 0.015


def test_a_tolerance_lets_them_move_that_far_and_no_further(aligner, sample, truth):
    anchors, right = shifted(truth.words, 0.03), np.array([word.start for word in truth.words])
    assert starts(aligner.align(sample[0], anchors, tolerance=0.05)) == pytest.approx(right, abs=0.012)
    assert starts(aligner.align(sample[0], anchors, tolerance=0.01)) == pytest.approx(right + 0.0225, abs=0.00251)


def test_an_interval_too_short_is_reported_and_the_rest_is_aligned(aligner, sample, truth):
    cramped = Interval("moose", 0.01, 0.02)
    found = aligner.align(sample[0], [cramped, *truth.words])
    assert spans(found.words) == spans([cramped, *truth.words])
    assert [str(flag)[:22] for flag in found.flags] == ["0.01-0.02 s: too short"]
    assert times(found)[4:] == pytest.approx(times(aligner.align(sample[0], truth.words)), abs=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_any_anchors_are_kept_and_phones_stay_in_order(aligner, sample, seed):
    rng, duration = np.random.default_rng(seed), soundfile.info(sample[0]).duration
    edges = np.r_[0, np.sort(rng.uniform(0, duration, rng.integers(1, 25))), duration].tolist()
    anchors = [Interval(str(rng.choice(["", "ma", "moose"]) if a else "me"), a, b) for a, b in pairwise(edges)]
    tolerance = [0.0, 0.02][seed % 2]
    found = aligner.align(sample[0], anchors, tolerance=tolerance)
    assert [word.label for word in found.words] == [each.label for each in anchors if each.label]
    assert starts(found) == pytest.approx(
        [each.start for each in anchors if each.label], abs=tolerance + 1e-9 + 1e-6 * (seed % 2)
    )
    assert np.diff([0, *times(found), duration]).min() > 0


def test_anchors_beyond_the_audio_or_out_of_order_are_refused(aligner, sample):
    with pytest.raises(InputError, match="ends at 99 s"):
        aligner.align(sample[0], [Interval("ma", 0, 99)])
    with pytest.raises(InputError, match="out of order"):
        aligner.align(sample[0], [Interval("ma", 0.5, 1), Interval("ma", 0, 0.6)])


def test_a_corpus_anchored_in_part_keeps_its_tier(aligner, corpus, truth, tmp_path):
    tier = Tier("words", (Interval(" ".join(word.label for word in truth.words), 0.01, truth.phones[-1].end),))
    write_textgrid(corpus / "u0.TextGrid", [tier], truth.phones[-1].end)
    (corpus / "u0.txt").write_text("she she")
    assert [row.status for row in align_corpus(aligner, corpus, tmp_path / "out", anchors="words")] == ["ok"] * 3
    words, _, kept = read_textgrid(tmp_path / "out/u0.TextGrid")
    assert (kept.name, spans(kept.entries)) == ("words (anchors)", spans(tier.entries))
    assert [start for _, start, _ in spans(words.entries)] == pytest.approx([w.start for w in truth.words], abs=0.015)
    with pytest.raises(UsageError, match="the tiers are words"):
        align_corpus(aligner, corpus, tmp_path / "out", anchors="wrods")


def test_anchors_confine_a_flat_start(toy, sample, truth, tmp_path):
    """One iteration from a flat start learns nothing without them."""
    errors = []
    for anchors in (None, "words"):
        options = {"dictionary": toy / "dictionary.txt", "labels": False, "anchors": anchors}
        train(toy / "train", tmp_path, MlRecipe(mixtures=1, flat_iterations=1), **options)
        found = Aligner.load(tmp_path).align(sample[0], " ".join(p.label for p in truth.phones), transcript="phones")
        errors.append(np.abs(np.subtract(times(found), [phone.end for phone in truth.phones[:-1]])).mean())
    assert errors[1] < 0.7 * errors[0]


def test_proposals_fall_between_the_vowels(aligner, corpus, sample, truth, tmp_path):
    vowels = [phone for phone in truth.phones if phone.label in ("AA", "IY", "UW")]
    found = propose_boundaries(read_audio(sample[0], 16_000).samples, 16_000, len(vowels))
    assert all(a.end - 0.02 < time < b.start + 0.02 for (a, b), time in zip(pairwise(vowels), found, strict=True))
    align_corpus(aligner, corpus, tmp_path, anchors="proposed")
    assert [w.start for w in read_segmentation(tmp_path / "u0.TextGrid").words] == pytest.approx(
        [w.start for w in truth.words], abs=0.015
    )


def move(path, tier, old, new):
    def moved(each):
        return replace(each, start=new if each.start == old else each.start, end=new if each.end == old else each.end)

    tiers = [replace(t, entries=tuple(map(moved, t.entries))) if t.name == tier else t for t in read_textgrid(path)]
    write_textgrid(path, tiers, 0)


def test_moved_boundaries_stay_through_two_rounds_and_neighbours_adjust(english, sentences, tmp_path):
    def edges():
        return np.array([phone.end for phone in read_segmentation(path).phones[:-1]])

    corpus, out = tmp_path / "corpus", tmp_path / "out"
    corpus.mkdir()
    soundfile.write(corpus / "a.wav", sentences[0][0], 16_000)
    (corpus / "a.txt").write_text(sentences[0][1])
    align_corpus(english, corpus, out)
    path = out / "a.TextGrid"
    before, word = edges(), read_segmentation(path).words[6]
    move(path, "phones", before[4], float(before[5] - 0.002))
    assert align_corpus(english, corpus, out, corrections=out)[0].status != "failed"
    once = edges()
    assert once[4] == before[5] - 0.002
    assert once[5] > before[5] + 0.005
    assert once[15:] == pytest.approx(before[15:], abs=0.001)
    move(path, "words", word.start, word.start + 0.02)
    align_corpus(english, corpus, out, corrections=out)
    locks = [point.start for point in read_textgrid(path)[-1].entries]
    assert locks == [once[4], word.start + 0.02]
    assert set(locks) <= set(edges())
    assert read_segmentation(path).words[6].start == locks[1]
