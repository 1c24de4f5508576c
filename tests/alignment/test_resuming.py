import errno
import os
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
import soundfile
import torch

from segmenter import Aligner, align_corpus
from segmenter.alignment import workers
from segmenter.alignment.batching import CPU_CELLS, batches
from segmenter.alignment.journal import Journal
from tests.conftest import ROOT, read_report


class Killed(BaseException):
    pass


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def written(aligner, corpus, out, **options):
    """The stems of the TextGrids that this run wrote."""
    for path in out.glob("*.TextGrid"):
        os.utime(path, (1, 1))
    assert {row.status for row in align_corpus(aligner, corpus, out, **options)} <= {"ok", "check"}
    return sorted(path.stem for path in out.glob("*.TextGrid") if path.stat().st_mtime > 1)


def test_a_rerun_redoes_exactly_what_changed(toy, aligner, corpus, tmp_path):
    out, every = tmp_path / "out", ["u0", "u1", "u2"]
    assert written(aligner, corpus, out) == every
    (corpus / "u0.wav").touch()
    assert written(aligner, corpus, out) == []
    (corpus / "u1.txt").write_text((corpus / "u1.txt").read_text().upper())
    soundfile.write(corpus / "u2.wav", soundfile.read(corpus / "u2.wav")[0] / 2, 16_000)
    assert written(aligner, corpus, out) == ["u1", "u2"]
    (out / "u0.TextGrid").unlink()
    (out / "u1.TextGrid").write_text("cut off")
    assert written(aligner, corpus, out) == ["u0", "u1"]
    assert written(aligner, corpus, out, resume=False) == every
    assert written(aligner, corpus, out, decoder="viterbi") == every
    assert written(aligner, corpus, out) == every
    assert written(Aligner.load(toy / "model", dictionary=toy / "dictionary.txt"), corpus, out) == every
    assert written(Aligner.load(ROOT / "tests/stored/format-1"), corpus, out) == every


def test_an_output_that_the_user_edited_is_not_lost(aligner, corpus, tmp_path):
    out = tmp_path / "out"
    align_corpus(aligner, corpus, out)
    edited = (out / "u0.TextGrid").read_text().replace('"words"', '"my words"')
    (out / "u0.TextGrid").write_text(edited)
    assert written(aligner, corpus, out) == []
    for _ in range(2):
        assert "was edited" in align_corpus(aligner, corpus, out, decoder="viterbi")[0].reason
    assert (out / "u0.TextGrid").read_text() == edited
    assert written(aligner, corpus, out, decoder="viterbi", overwrite=True) == ["u0"]


def test_our_own_outputs_beside_the_audio_are_no_obstacle(aligner, corpus):
    assert written(aligner, corpus, corpus) == ["u0", "u1", "u2"]
    assert written(aligner, corpus, corpus) == []
    assert written(aligner, corpus, corpus, decoder="viterbi") == ["u0", "u1", "u2"]


@pytest.mark.parametrize("moment", range(9))
def test_a_run_killed_at_any_write_resumes_to_the_same_bytes(aligner, toy, tmp_path, monkeypatch, moment):
    def run(name):
        align_corpus(aligner, toy / "test", tmp_path / name, formats=["textgrid", "json"], discard_above=0.0)

    def dying(function):
        def wrapped(*arguments):
            calls.append(function)
            if len(calls) > moment:
                raise Killed
            return function(*arguments)

        return wrapped

    calls = []
    with monkeypatch.context() as patch:  # nothing is tidied or reported once the process is dead
        patch.setattr(Path, "replace", dying(Path.replace))
        patch.setattr(Journal, "add", dying(Journal.add))
        patch.setattr(Path, "unlink", lambda *_, **__: None)
        with pytest.raises(Killed):
            run("broken")
    run("broken")
    run("unbroken")
    assert contents(tmp_path / "broken") == contents(tmp_path / "unbroken")


def test_a_full_disk_gives_a_message_and_loses_nothing(aligner, corpus, tmp_path, monkeypatch):
    def full(path, content):
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    out, write = tmp_path / "out", Path.write_bytes
    align_corpus(aligner, corpus, out)
    before = {name: content for name, content in contents(out).items() if name[0] != "."}
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        with pytest.raises(OSError, match=r"the disk is full.*0 of 3 files"):
            align_corpus(aligner, corpus, out, decoder="viterbi")
    assert {name: content for name, content in contents(out).items() if "journal" not in name} == before
    assert written(aligner, corpus, out, decoder="viterbi") == ["u0", "u1", "u2"]


@pytest.mark.parametrize("context", [nullcontext, workers.own_process])
def test_workers_give_the_same_bytes_and_restore_torch(aligner, toy, tmp_path, monkeypatch, context):
    monkeypatch.setitem(workers.GROUP_BYTES, "cpu", 150_000)
    corpus, threads = shutil.copytree(toy / "test", tmp_path / "corpus"), torch.get_num_threads()
    for count in (1, 2):
        torch.set_num_threads(count)
        with context():
            align_corpus(aligner, corpus, tmp_path / str(count))
        assert torch.get_num_threads() == count
    torch.set_num_threads(threads)
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert len(read_report(tmp_path / "2")) == 6


def test_batches_keep_to_the_budget_of_cells():
    groups = batches([1000] * 8, torch.device("cpu"), [100] * 4 + [CPU_CELLS // 2500] * 4)
    assert groups == [[0, 1, 2, 3], [4, 5], [6, 7]]
