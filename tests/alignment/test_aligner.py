import json
import shutil

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly

from segmenter import Aligner, InputError, UsageError
from segmenter.corpus.segmentations import read_segmentation
from tests.conftest import times


@pytest.mark.parametrize("decoder", ["mbe", "viterbi"])
def test_known_boundaries_are_found_without_an_offset(toy, aligner, decoder):
    errors = []
    for audio in sorted((toy / "test").rglob("*.wav")):
        text = audio.with_suffix(".txt").read_text()
        found = aligner.align(audio, text, decoder=decoder)
        truth = read_segmentation(toy / "reference" / audio.relative_to(toy / "test").with_suffix(".TextGrid"))
        assert [word.label for word in found.words] == text.strip(".\n").split()
        errors += np.subtract(times(found), [phone.end for phone in truth.phones[:-1]]).tolist()
    assert np.abs(errors).mean() < 0.004
    assert abs(np.mean(errors)) < 0.00125  # half a frame is 0.0025


def test_confidence(aligner, sample):
    right = aligner.align(*sample)
    assert all(each.low < each.time < each.high and each.spread > 0 for each in right.boundaries)
    phones = [phone.label for phone in right.phones]
    phones[1] = "SH" if phones[1] != "SH" else "AA"
    wrong = aligner.align(sample[0], " ".join(phones), transcript="phones")
    assert wrong.words == ()
    assert wrong.phones[1].fit < min(each.fit for each in right.phones + right.words) - 5


def test_arrays_and_tensors_equal_the_file(aligner, sample):
    samples, rate = soundfile.read(sample[0], dtype="int16")
    wanted = times(aligner.align(*sample))
    for array in (
        samples,
        torch.tensor(samples / 32768)[None],
        np.stack([samples, -samples], 1),
        np.stack([0 * samples, samples]),
    ):
        assert times(aligner.align(array, sample[1], sample_rate=rate)) == pytest.approx(wanted, abs=1e-4)
    with pytest.raises(UsageError, match="sample_rate"):
        aligner.align(samples, sample[1])


@pytest.mark.parametrize(
    ("form", "subtype", "rate"),
    [("WAV", "FLOAT", 44_100), ("FLAC", "PCM_24", 96_000), ("NIST", "PCM_16", 16_000), ("AIFF", "PCM_32", 22_051)],
)
def test_lossless_codings_give_the_same_times(aligner, sample, tmp_path, form, subtype, rate):
    samples = resample_poly(soundfile.read(sample[0])[0], rate, 16_000, window=("kaiser", 3.0))
    soundfile.write(tmp_path / "a.WAV", samples, rate, subtype, format=form)
    assert times(aligner.align(tmp_path / "a.WAV", sample[1])) == pytest.approx(
        times(aligner.align(*sample)), abs=0.005
    )


def test_digital_silence_offset_and_low_gain_do_no_harm(aligner, sample):
    samples, wanted = soundfile.read(sample[0])[0], np.array(times(aligner.align(*sample)))
    for changed, delay in ((np.pad(samples, 32_000), 2), (samples + 0.4, 0), (samples * 1e-5, 0)):
        assert times(aligner.align(changed, sample[1], sample_rate=16_000)) == pytest.approx(wanted + delay, abs=0.002)


def test_no_silence_is_added_where_there_is_none(aligner, sample):
    whole = aligner.align(*sample)
    samples = soundfile.read(sample[0])[0][round(16_000 * whole.phones[0].start) + 80 :]
    assert aligner.align(samples, sample[1], sample_rate=16_000).phones[0].start == 0


def test_errors_name_the_cause(aligner, sample):
    with pytest.raises(InputError, match='phone "aa" is not in the model; the nearest is "AA"'):
        aligner.align(sample[0], "M aa", transcript="phones")
    with pytest.raises(InputError, match="too short for its text"):
        aligner.align(sample[0], "ma " * 500)


@pytest.mark.parametrize("damage", ["weights.safetensors", "lexicon.json", "model.json", "version", "code"])
def test_a_bad_model_folder_is_refused_and_never_run(toy, tmp_path, damage):
    folder = shutil.copytree(toy / "model", tmp_path / "model")
    description, message = json.loads((folder / "model.json").read_text()), "damaged"
    if damage == "version":
        description["format_version"], message = 99, "upgrade segmenter"
    elif damage == "code":
        description["members"][0]["scorer"], message = (
            {"kind": "custom", "name": "os.abort", "_target_": "os.abort"},
            "never runs",
        )
    (folder / "model.json").write_text(json.dumps(description))
    if "." in damage:
        (folder / damage).write_bytes((folder / damage).read_bytes()[:-9])
    with pytest.raises(UsageError, match=message):
        Aligner.load(folder)
