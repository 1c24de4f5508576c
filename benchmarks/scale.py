"""Large corpora, long recordings, interrupted runs and wrong transcripts, with the built-in model.

python -m benchmarks.scale LIBRISPEECH [--parts corpus long kills flags] [--speakers 118 19]
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.protocol import SEGMENTER, copy_as_wav, print_table, timed, watched
from segmenter import Aligner, align_corpus
from segmenter.corpus.entries import Entry
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.report import Row, read_report
from segmenter.corpus.segmentations import read_segmentation

RATE, KILLS = 16_000, 20


def call(corpus: Path, output: Path) -> list[object]:
    return [*SEGMENTER, "align", f"corpus={corpus}", f"output={output}"]


def afresh(corpus: Path, output: Path) -> tuple[float, float]:
    shutil.rmtree(output, ignore_errors=True)
    return watched(call(corpus, output))


def not_ok(report: Sequence[Row]) -> float:
    return 100 * sum(row.status != "ok" for row in report) / len(report)


def corpus(entries: Sequence[Entry], work: Path) -> None:
    figures, flagged = [], []
    for name, chosen in (("tenth", entries[::10]), ("whole", entries)):
        hours = copy_as_wav(chosen, work / name, np.inf)[0] / 3600
        figures.append([hours, *afresh(work / name, work / "out")])
        flagged.append(not_ok(list(read_report(work / "out").values())))
    ratios = np.divide(figures[1], figures[0]).tolist()
    rows = [["a tenth", *figures[0], flagged[0]], ["all", *figures[1], flagged[1]], ["ratio", *ratios, ""]]
    print_table("One run", ("Corpus", "Hours", "Seconds", "Peak MB", "`check` or `failed`, %"), rows)


def long(entries: Sequence[Entry], work: Path) -> None:
    """The damage is a minute of other files a third of the way in, and a file's text left out at two thirds."""
    files = copy_as_wav(entries[::9], work / "pieces", 3600)[1]
    sounds = [soundfile.read(path, dtype="int16")[0] for path in files]
    texts = [path.with_suffix(".txt").read_text() for path in files]
    rows: list[list[object]] = [["the pieces", *afresh(work / "pieces", work / "out"), "", ""]]
    starts = [np.array([w.start for w in read_segmentation(work / "out" / f"{p.stem}.TextGrid").words]) for p in files]
    other = np.concatenate([soundfile.read(entry.audio, dtype="int16")[0] for entry in entries[4::9][:20]])[: 60 * RATE]
    for name, damaged in (("joined", False), ("joined and damaged", True)):
        parts = list(zip(sounds, texts, starts, strict=True))
        if damaged:
            parts[2 * len(parts) // 3] = sounds[2 * len(parts) // 3], "", np.zeros(0)
            parts.insert(len(parts) // 3, (other, "", np.zeros(0)))
        (work / name).mkdir(exist_ok=True)
        soundfile.write(work / name / "a.wav", np.concatenate([sound for sound, _, _ in parts]), RATE)
        (work / name / "a.txt").write_text("\n".join(text for _, text, _ in parts))
        cost = afresh(work / name, work / "out")
        offsets = np.cumsum([0, *(len(sound) / RATE for sound, _, _ in parts)])
        wanted = np.concatenate([own + offset for (_, _, own), offset in zip(parts, offsets, strict=False)])
        found = np.array([word.start for word in read_segmentation(work / "out/a.TextGrid").words])
        flagged = (work / "out/report.csv").read_text().count("not in the text")
        rows.append([name, *cost, float(100 * (abs(found - wanted) <= 0.05).mean()), flagged])
    header = "One hour", "Seconds", "Peak MB", "Word starts within 50 ms of the pieces', %", "Flagged as without text"
    print_table("Long recordings", header, rows)


def kills(entries: Sequence[Entry], work: Path) -> None:
    """Each run is killed at a random moment after it has begun to write."""

    def contents(folder: Path) -> dict[str, bytes]:
        return {path.name: path.read_bytes() for path in folder.glob("*")}

    copy_as_wav(entries[::9], work / "pieces", 3600)
    shutil.rmtree(work / "unbroken", ignore_errors=True)
    timed(call(work / "pieces", work / "unbroken"))
    shutil.rmtree(work / "out", ignore_errors=True)
    rng, wanted, killed, wrong = np.random.default_rng(0), contents(work / "unbroken"), 0, 0
    for _ in range(KILLS):
        before = len(list((work / "out").glob("*.TextGrid")))
        with subprocess.Popen(
            list(map(str, call(work / "pieces", work / "out"))), stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None and len(list((work / "out").glob("*.TextGrid"))) == before:
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.05))
            killed += process.poll() is None
            process.kill()
        wrong += sum(content != wanted[name] for name, content in contents(work / "out").items() if name[0] != ".")
    timed(call(work / "pieces", work / "out"))
    header = "Kills", "Partial or wrong files seen after them", "Folder equal to an unbroken run's"
    print_table("Resuming", header, [(killed, wrong, contents(work / "out") == wanted)])


def flags(entries: Sequence[Entry], work: Path) -> None:
    shutil.rmtree(work / "flags", ignore_errors=True)
    files, rng = copy_as_wav(entries, work / "flags", np.inf)[1], np.random.default_rng(0)
    right = [path.with_suffix(".txt").read_text().split() for path in files]
    others, long_words = (
        right[len(right) // 2 :] + right[: len(right) // 2],
        [w for t in right for w in t if len(w) > 3],
    )

    def edited(words: list[str], removed: int, added: int) -> list[str]:
        place = rng.choice([n for n, word in enumerate(words) if len(word) > 3] or [0])
        return [*words[:place], *rng.choice(long_words, added), *words[place + removed * (len(words) > 1) :]]

    edits = {"a word left out": (1, 0), "a word added": (0, 1), "a word replaced": (1, 1)}
    versions = {"right": right, "swapped": others} | {name: [edited(t, *e) for t in right] for name, e in edits.items()}
    rows = []
    for name, texts in versions.items():
        for path, words in zip(files, texts, strict=True):
            path.with_suffix(".txt").write_text(" ".join(words))
        rows.append((name, not_ok(align_corpus(Aligner.load(), work / "flags", work / "out"))))
    print_table(f"{len(files)} files", ("Transcripts", "`check` or `failed`, %"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--parts", nargs="+", default=["corpus", "long", "kills", "flags"])
    parser.add_argument("--speakers", nargs="+", help="use only these")
    parser.add_argument("--work", type=Path, default=Path("work/scale"))
    options = parser.parse_args()
    entries = [
        e for e in scan_corpus(options.corpus)[0] if not options.speakers or e.read("words").speaker in options.speakers
    ]
    for part in (corpus, long, kills, flags):
        if part.__name__ in options.parts:
            part(entries, options.work)


if __name__ == "__main__":
    main()
