import codecs

import numpy as np
import pytest
from praatio import textgrid

from segmenter import InputError, Interval
from segmenter.corpus.files import read_text, write_csv, write_file
from segmenter.corpus.labels import parse_lab, read_timit_phones, read_timit_words
from segmenter.corpus.records import Tier
from segmenter.corpus.textgrid import read_textgrid, write_textgrid
from tests.conftest import read_rows

LABELS = ["a", 'say "hi"', '"', "ʃ", "item [2]:", "x = 1", "two\nlines", "! no comment", "=SUM(A1)", "3"]


def random_tiers(seed):
    rng = np.random.default_rng(seed)
    edges = [0.0, *(rng.integers(1, 999, rng.integers(1, 8)).cumsum() / 1000).tolist()]
    entries = tuple(map(Interval, rng.choice(LABELS, len(edges)).tolist(), edges, edges[1:]))
    points = tuple(Interval(entry.label, entry.end, entry.end) for entry in entries[::2])
    return Tier('my "tier"', entries), Tier("tones", points, points=True), Tier("none", (), points=True)


@pytest.mark.parametrize("seed", range(20))
def test_textgrids_round_trip_and_no_cut_off_one_is_accepted(tmp_path, seed):
    path, tiers = tmp_path / "a.TextGrid", random_tiers(seed)
    write_textgrid(path, tiers, tiers[0].entries[-1].end)
    assert read_textgrid(path) == tiers
    text = path.read_text().rstrip()
    path.write_text(text[: np.random.default_rng(seed).integers(len(text) - 1)])
    with pytest.raises(InputError, match=r"a\.TextGrid: not a valid TextGrid"):
        read_textgrid(path)


@pytest.mark.parametrize("form", ["short_textgrid", "long_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_reads_what_praatio_writes_in_any_unicode_encoding(tmp_path, form, encoding):
    path, grid = tmp_path / "a.TextGrid", textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("Phone", [(0, 5e-5, "é"), (5e-5, 1, 'a"b')], 0, 1))
    grid.save(str(path), form, True)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_textgrid(path) == (Tier("Phone", (Interval("é", 0, 5e-5), Interval('a"b', 5e-5, 1))),)


def test_a_textgrid_with_decimal_commas_is_refused(tmp_path):
    write_textgrid(tmp_path / "a", [Tier("phones", (Interval("a", 0, 0.5),))], 1)
    (tmp_path / "a").write_text((tmp_path / "a").read_text().replace("0.5", "0,5"))
    with pytest.raises(InputError, match="0,5 where a number belongs"):
        read_textgrid(tmp_path / "a")


@pytest.mark.parametrize(
    "data", ["cafe\u0301\r\n".encode(), codecs.BOM_UTF8 + "café\r".encode(), "café\n".encode("utf-32")]
)
def test_text_is_normalised(tmp_path, data):
    write_file(tmp_path / "a", data)
    assert read_text(tmp_path / "a") == "café\n"


@pytest.mark.parametrize(
    ("text", "encoding", "language"),
    [("café — “Größe”", "cp1252", None), ("naïve señor, très", "cp1252", "en"), ("你好，世界", "gb18030", "zh")],
)
def test_a_code_page_is_read_where_it_is_certain(tmp_path, text, encoding, language):
    write_file(tmp_path / "a", text.encode(encoding))
    assert read_text(tmp_path / "a", language) == text


@pytest.mark.parametrize(
    ("text", "encoding", "language"),
    [("řeč", "cp1250", None), ("très", "cp1252", None), ("привет мир", "cp1251", "en"), ("你好世界", "gb18030", None)],
)
def test_a_code_page_is_not_guessed(tmp_path, text, encoding, language):
    write_file(tmp_path / "a", f"one\n{text}".encode(encoding))
    with pytest.raises(InputError, match=r"on line 2.*ambiguous; save the file as UTF-8"):
        read_text(tmp_path / "a", language)


def test_formulas_stay_text_in_csv(tmp_path):
    write_csv(tmp_path / "a", "abcd", [["=SUM(A1)", "@", -1.5, 'a,"b']])
    assert read_rows(tmp_path / "a") == [{"a": "'=SUM(A1)", "b": "@", "c": "-1.5", "d": 'a,"b'}]


def test_timit_labels(tmp_path):
    (tmp_path / "a").write_text("0 800 h#\n800 1600 pau\n1600 3200 sh\n")
    assert read_timit_phones(tmp_path / "a") == (Interval("sil", 0, 0.1), Interval("sh", 0.1, 0.2))
    (tmp_path / "a").write_text("0 12000 gas\n4000 16000 station\n")
    assert read_timit_words(tmp_path / "a") == (Interval("gas", 0, 0.5), Interval("station", 0.5, 1))
    (tmp_path / "a").write_text("0 800 h#\n800 sh\n")
    with pytest.raises(InputError, match="line 2"):
        read_timit_phones(tmp_path / "a")


@pytest.mark.parametrize(
    "text", ["0 1000000 sil\n1000000 3000000 a -12.5\n", "separator ;\n#\n0.1 125 pau\n0.3 125 a\n"]
)
def test_htk_and_festival_labels(tmp_path, text):
    assert parse_lab(tmp_path, text) == (Interval("sil", 0, 0.1), Interval("a", 0.1, 0.3))
    assert parse_lab(tmp_path, "10 20 thirty\nand so on") == ()
