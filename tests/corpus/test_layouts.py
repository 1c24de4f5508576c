import pytest

from segmenter import InputError, Interval, UsageError
from segmenter.corpus.files import write_file
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import Tier
from segmenter.corpus.textgrid import write_textgrid


def scan(folder, files):
    for name, text in files.items():
        write_file(folder / name, text)
    entries, rows = scan_corpus(folder)
    return {entry.name: entry for entry in entries}, {row.file: row.reason for row in rows}


def test_native_layouts_side_by_side(tmp_path):
    entries, failures = scan(
        tmp_path,
        {
            "DR1/FCJF0/SA1.WAV": "",
            "DR1/FCJF0/SA1.TXT": "0 3200 She had.",
            "DR1/FCJF0/SA1.PHN": "0 1600 h#\n1600 3200 sh",
            "19/198/19-198-0000.flac": "",
            "19/198/19-198.trans.txt": "19-198-0000 CHAPTER ONE\n19-198-0001 LOST\n",
            "slt/wav/a1.opus": "",
            "slt/etc/txt.done.data": '( a1 "He said \\"no\\"." )\n',
            "mfa/b.c.wav": "",
            "mfa/b.c.lab": "10 20 thirty",
        },
    )
    assert {name: (entry.read("words").speaker, entry.read("words").text) for name, entry in entries.items()} == {
        "DR1/FCJF0/SA1.WAV": ("FCJF0", "She had."),
        "19/198/19-198-0000.flac": ("19", "CHAPTER ONE"),
        "slt/wav/a1.opus": ("slt", 'He said "no".'),
        "mfa/b.c.wav": ("mfa", "10 20 thirty"),
    }
    assert entries["DR1/FCJF0/SA1.WAV"].read("phones").text == "sil sh"
    assert list(failures) == ["19/198/19-198-0001"]


def test_every_input_is_paired_or_reported(tmp_path):
    names = ["a.wav", "a.flac", "a.txt", "._a.wav", "x/a.wav", "x/a.txt", "mute.wav", "lonely.txt", "README.txt"]
    (tmp_path / "loop").symlink_to(tmp_path)
    entries, failures = scan(tmp_path, dict.fromkeys([*names, "é.wav", "e\u0301.txt"], "ma"))
    assert list(entries) == ["a.wav", "mute.wav", "x/a.wav", "é.wav"]
    assert failures.keys() == {"a.flac", "lonely.txt"}
    assert entries["é.wav"].read("words").text == "ma"
    with pytest.raises(InputError, match=r"mute\.wav: no transcript"):
        entries["mute.wav"].read("words")
    assert [entry.name for entry in scan_corpus(tmp_path / "a.flac")[0]] == ["a.flac"]


@pytest.mark.parametrize("name", ["Words", "Anna"])
def test_a_textgrid_can_be_the_transcript(tmp_path, name):
    write_textgrid(tmp_path / "a.TextGrid", [Tier(name, (Interval("ma", 0.1, 0.2), Interval("me", 0.3, 0.4)))], 1)
    assert scan(tmp_path, {"a.wav": ""})[0]["a.wav"].read("words").text == "ma me"


def test_an_empty_or_missing_corpus_is_a_wrong_call(tmp_path):
    for folder, message in ((tmp_path, "no audio"), (tmp_path / "nowhere", "does not exist")):
        with pytest.raises(UsageError, match=message):
            scan_corpus(folder)


@pytest.mark.parametrize(
    ("name", "count"), [("timit", 120), ("librispeech", None), ("arctic/slt", 1132), ("emodb", 364)]
)
def test_real_corpora_pair_up(shared, name, count):
    entries, _ = scan_corpus(shared / "data" / name)
    assert len(entries) == (count or len(list((shared / "data" / name).rglob("*.opus"))))
    assert all(entry.read("phones" if name == "emodb" else "words").text for entry in entries)
