import gzip
import json
import math

import numpy as np
import pytest

from segmenter import InputError
from segmenter.corpus.files import write_file
from segmenter.corpus.layouts import scan_corpus


def lines(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def recording(name, source, kind="file", channels=(0,)):
    return {"id": name, "sources": [{"type": kind, "channels": channels, "source": source}], "duration": 9.0}


def supervision(name, start, text, **more):
    return {"recording_id": name, "start": start, "duration": 2, "channel": 0, "text": text, "speaker": "ann", **more}


LAYOUTS = {
    "kaldi": {
        "wav.scp": "r1 ../audio/a.wav\nr2 touch ran |\n",
        "segments": "u1 r1 0.5 2.5\nu2 r1 3 5\nu3 r2 0 1\n",
        "text": "u1 one\nu2 two three\nu3 four\n",
        "utt2spk": "u1 ann\nu2 ann\nu3 bob\n",
    },
    "nemo": {
        "m.jsonl": lines(
            {"audio_filepath": "../audio/a.wav", "offset": 0.5, "duration": 2, "text": "one", "speaker": "ann"},
            {"audio_filepath": "../audio/a.wav", "offset": 3, "duration": 2, "text": "two three", "speaker": "ann"},
            {"audio_filepath": "../audio/b.wav"},
        )
    },
    "lhotse": {
        "x_recordings.jsonl": lines(recording("r1", "../audio/a.wav"), recording("r2", "touch ran", "command")),
        "x_supervisions.jsonl": lines(
            supervision("r1", 0.5, "one"), supervision("r1", 3, "two three"), supervision("r2", 0, "x")
        ),
    },
    "cuts": {
        "cuts.jsonl.gz": gzip.compress(
            lines(
                *(
                    {
                        "start": start,
                        "recording": recording("r1", "../audio/a.wav"),
                        "supervisions": [supervision("r1", 0.25, text)],
                    }
                    for start, text in ((0.25, "one"), (2.75, "two three"))
                ),
                {
                    "start": 0,
                    "recording": recording("r2", "touch ran", "url"),
                    "supervisions": [supervision("r2", 0, "x")],
                },
            ).encode()
        )
    },
}


def lay_out(folder, files):
    for name, content in {"../audio/a.wav": "", **files}.items():
        write_file(folder / "data" / name, content)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_turns_are_read_and_a_command_is_never_run(tmp_path, monkeypatch, layout):
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path, LAYOUTS[layout])
    for corpus, name in (
        (tmp_path / "data", "audio/a.wav" if layout == "nemo" else "r1.wav"),
        (tmp_path, "audio/a.wav"),
    ):
        (entry,), (failure,) = scan_corpus(corpus)
        assert (entry.name, entry.audio.resolve()) == (name, tmp_path / "audio/a.wav")
        assert [(t.speaker, t.start, t.end, t.text) for t in entry.read("words").turns] == [
            ("ann", 0.5, 2.5, "one"),
            ("ann", 3, 5, "two three"),
        ]
        assert ("no 'text'" if layout == "nemo" else "never run") in failure.reason
    assert not list(tmp_path.rglob("ran"))


def test_whole_files_and_a_manifest_as_the_corpus(tmp_path):
    lay_out(
        tmp_path,
        {
            "m.json": lines({"audio_filepath": str(tmp_path / "audio/a.wav"), "duration": 1, "text": "é"}),
            "other.json": "{}",
        },
    )
    (entry,), failures = scan_corpus(tmp_path / "data/m.json")
    assert (entry.read("words").text, entry.read("words").turns, failures) == ("é", (), [])


def test_a_name_cannot_lead_out_of_the_output(tmp_path):
    lay_out(tmp_path, {"wav.scp": "../../x ../audio/a.wav\n", "text": "../../x one\nlost two\n"})
    (entry,), (failure,) = scan_corpus(tmp_path / "data")
    assert (entry.name, failure.file) == ("x.wav", "lost")


def test_ljspeech_prefers_the_normalised_text(tmp_path):
    for name, content in {
        "wavs/a.wav": "",
        "wavs/b.wav": "",
        "metadata.csv": 'a|"In 1455"|"In fourteen"\nb|Plain, text\nc|lost\n',
    }.items():
        write_file(tmp_path / name, content)
    entries, (failure,) = scan_corpus(tmp_path / "metadata.csv")
    assert [entry.read("words").text for entry in entries] == ['"In fourteen"', "Plain, text"]
    assert failure.file == "wavs/c"


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(5))
def test_damage_gives_rows_and_no_traceback(tmp_path, layout, seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        files = {name: bytearray(c if isinstance(c, bytes) else c.encode()) for name, c in LAYOUTS[layout].items()}
        target = files[rng.choice(list(files))]
        for place in rng.integers(len(target), size=3):
            target[place : place + rng.integers(4)] = rng.choice(
                [b"", b"\xff", b"null", b"[", b" ", b"-", b"\n", b"1e999", b"/"]
            )
        lay_out(tmp_path, {name: bytes(content) for name, content in files.items()})
        entries, failures = scan_corpus(tmp_path)
        assert entries or failures
        for entry in entries:
            try:
                assert all(0 <= turn.start < turn.end <= math.inf for turn in entry.read("words").turns)
            except InputError as error:
                assert str(tmp_path) in str(error)  # noqa: PT017


def test_times_may_be_text_and_a_time_that_is_none_is_named(tmp_path):
    (tmp_path / "a.wav").touch()
    cuts = [
        {"start": "1", "recording": recording("a", "a.wav") | {"duration": "9"}, "supervisions": [each]}
        for each in (supervision("a", "0.5", "one"), supervision("a", None, "two"))
    ]
    write_file(tmp_path / "cuts.jsonl", lines(*cuts))
    (entry,), (row,) = scan_corpus(tmp_path)
    assert [(turn.start, turn.end) for turn in entry.read("words").turns] == [(1.5, 3.5)]
    assert row.reason.endswith("line 2: its start is null, which is no number of seconds")
