import pytest

from segmenter.corpus.report import Row, read_report, write_report

ROWS = [Row(" é.wav", "ok", ""), Row("-b.wav", "check", '1-2 s: not spoken: "a, b; c"')]


def test_a_report_reads_back_as_it_was_written(tmp_path):
    write_report(tmp_path, ROWS)
    assert list(read_report(tmp_path).values()) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        'sep=;\r\nfile;status;reason\r\n é.wav;ok\r\n;;\r\n\'-b.wav;check;"1-2 s: not spoken: ""a, b; c"""\r\n',
        'My notes\n\nStatus\tseen\tReason\tFile\nok\ty\t\t é.wav\ncheck\t\t1-2 s: not spoken: "a, b; c"\t-b.wav\n',
        'file, status, reason\n" é.wav", ok,\n-b.wav, check, "1-2 s: not spoken: ""a, b; c"""\n',
    ],
)
def test_a_report_that_a_spreadsheet_saved_keeps_its_flags(tmp_path, text):
    (tmp_path / "report.csv").write_text(text, "utf-16", newline="")
    assert list(read_report(tmp_path).values()) == ROWS


def test_a_report_that_cannot_be_read_is_named(tmp_path, caplog):
    assert (read_report(tmp_path), caplog.text) == ({}, "")
    (tmp_path / "report.csv").write_text("name,score\na.wav,3\n")
    assert read_report(tmp_path) == {}
    assert "report.csv: has no row that names the columns file, status, reason" in caplog.text
