"""The built-in English model beside PocketSphinx, in one run: accuracy, noise, adaptation and speed.

    python -m benchmarks.english TIMIT --tools TOOLS [--hour LIBRISPEECH] [--parts accuracy adaptation speed]

TOOLS holds the outside scorer, `yardstick.py`, and `pocketsphinx_peer.py`.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
from torchaudio.functional import resample

from benchmarks.protocol import FOLDS, SEGMENTER, copy_as_wav, print_table, timed
from segmenter import Aligner, align_corpus
from segmenter.corpus.layouts import scan_corpus
from segmenter.training import train

RATE, SNR = 16_000, 10
CORRECTED = 10


class Tools:
    def __init__(self, folder: Path) -> None:
        self.yardstick, self.peer = (
            [sys.executable, str(folder / name)] for name in ("yardstick.py", "pocketsphinx_peer.py")
        )

    def split(self, timit: Path, folder: Path, fold: str) -> None:
        subprocess.run([*self.yardstick, "split", timit, folder, "--fold", fold], check=True)

    def score(self, reference: Path, output: Path) -> dict[str, Any]:
        return json.loads(subprocess.check_output([*self.yardstick, "score", reference, output, "--words"]))


def degraded(source: Path, target: Path, condition: str, for_peer: bool) -> Path:
    """PocketSphinx takes only 16 kHz, so its narrow-band audio is sampled up again."""
    shutil.copytree(source, target, dirs_exist_ok=True)
    rng = np.random.default_rng(0)
    for path in sorted(target.rglob("*.wav")):
        samples, rate = soundfile.read(path)
        if condition == "noise":
            samples = samples + rng.normal(scale=samples.std() * 10 ** (-SNR / 20), size=len(samples))
        elif condition == "8 kHz":
            narrow = resample(torch.from_numpy(samples), RATE, 8000, lowpass_filter_width=64)
            samples, rate = (resample(narrow, 8000, RATE, 64).numpy(), RATE) if for_peer else (narrow.numpy(), 8000)
        soundfile.write(path, samples, rate, format="WAV")
    return target


def accuracy(timit: Path, tools: Tools, work: Path) -> None:
    tools.split(timit, work / "all", "all")
    rows = []
    for condition in ("clean", "noise", "8 kHz"):
        ours, theirs = (work / f"{condition}-{side}" for side in ("ours", "peer"))
        align_corpus(Aligner.load(), degraded(work / "all/words", ours / "in", condition, False), ours / "out")
        call: list[str | Path] = [
            *tools.peer,
            degraded(work / "all/words", theirs / "in", condition, True),
            theirs / "out",
        ]
        subprocess.run(call, check=True, capture_output=True)
        results = [tools.score(work / "all/reference", side / "out") for side in (ours, theirs)]
        for name, result in zip(("segmenter", "PocketSphinx"), results, strict=True):
            phones = [result["phones"][key] for key in ("mean_ms", "within_20", "coverage")]
            rows.append([condition, name, *phones, result["words"]["mean_ms"], result["failed"]])
        ratios = [results[0][tier]["mean_ms"] / results[1][tier]["mean_ms"] for tier in ("phones", "words")]
        rows.append([condition, "ratio", ratios[0], "", "", ratios[1], ""])
    print_table("Words given", ("Audio", "", "Phones, ms", "≤20 ms, %", "Coverage, %", "Words, ms", "Failed"), rows)


def adaptation(timit: Path, tools: Tools, work: Path) -> None:
    """The corrected files are spread evenly over the fold's training speakers, and are not the shared sentences."""
    errors = []
    for fold in (work / f"fold-{number}" for number in range(FOLDS)):
        tools.split(timit, fold, fold.name[-1])
        labelled = [path for path in sorted((fold / "train").rglob("*.wav")) if not path.stem.startswith("sa")]
        for path in (labelled[n * len(labelled) // CORRECTED] for n in range(CORRECTED)):
            (fold / "corrected" / path.parent.name).mkdir(parents=True, exist_ok=True)
            for each in (path, path.with_suffix(".TextGrid")):
                shutil.copy(each, fold / "corrected" / path.parent.name)
        train(fold / "corrected", fold / "model", model="english")
        results = []
        for name, model in (("before", None), ("after", fold / "model")):
            align_corpus(Aligner.load(model), fold / "words", fold / name)
            results.append(tools.score(fold / "reference", fold / name))
        errors.append([result[tier]["mean_ms"] for tier in ("phones", "words") for result in results])
    named = zip([*range(FOLDS), "mean"], [*errors, np.mean(errors, axis=0).tolist()], strict=True)
    rows = [[name, a, b, 100 - 100 * b / a, c, d, 100 - 100 * d / c] for name, (a, b, c, d) in named]
    header = "Fold", "Phones before", "after", "cut, %", "Words before", "after", "cut, %"
    print_table(f"Mean error in ms on other speakers, with {CORRECTED} corrected files", header, rows)


def _plain(text: str) -> str:
    return re.sub(r"[^\w']+", " ", text.lower())


def speed(corpus: Path, tools: Tools, work: Path, repeats: int) -> None:
    """PocketSphinx gives up at once on a file with an unknown word, so the hour is made of files that have none."""
    from pocketsphinx import Decoder

    peer = Decoder(lm=None, loglevel="FATAL")
    entries = scan_corpus(corpus)[0]
    spread = (entry for first in range(5) for entry in entries[first::5])
    known = (entry for entry in spread if all(map(peer.lookup_word, _plain(entry.read("words").text).split())))
    hour_folder = work / f"hour-{corpus.resolve().name}"
    seconds, files = copy_as_wav(known, hour_folder, 3600)
    for path in (each.with_suffix(".txt") for each in files):
        path.write_text(_plain(path.read_text()))
    shortest = min(files, key=lambda path: abs(soundfile.info(path).duration - 3))

    def ours(source: Path, **environment: str) -> float:
        shutil.rmtree(work / "timed", ignore_errors=True)
        return timed([*SEGMENTER, "align", f"corpus={source}", f"output={work / 'timed'}"], os.environ | environment)

    shutil.rmtree(work / "cache", ignore_errors=True)
    first = ours(shortest, NUMBA_CACHE_DIR=str(work / "cache"))
    runs = [
        (ours(hour_folder), timed([*tools.peer, hour_folder, work / "peer"]), ours(shortest)) for _ in range(repeats)
    ]
    hour, theirs, short = map(statistics.median, zip(*runs, strict=True))
    rows = [
        (f"segmenter, {seconds / 60:.0f} min in {len(files)} files", hour, seconds / hour, theirs / hour),
        ("PocketSphinx, the same", theirs, seconds / theirs, 1.0),
        ("segmenter, one short file", short, "", ""),
        ("the same, first run, which compiles", first, "", ""),
        (
            "`import torch` alone",
            statistics.median(timed([sys.executable, "-c", "import torch"]) for _ in range(repeats)),
            "",
            "",
        ),
    ]
    print_table(f"Whole process, median of {repeats}", ("", "Seconds", "× real time", "× PocketSphinx"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("timit", type=Path)
    parser.add_argument("--tools", type=Path, required=True)
    parser.add_argument("--hour", type=Path, help="an English corpus to take an hour from, for speed")
    parser.add_argument("--runs", type=int, default=3, help="of each timing")
    parser.add_argument("--parts", nargs="+", default=["accuracy", "adaptation", "speed"])
    parser.add_argument("--work", type=Path, default=Path("work/english-benchmark"))
    options = parser.parse_args()
    for part in (accuracy, adaptation):
        if part.__name__ in options.parts:
            part(options.timit, Tools(options.tools), options.work)
    if "speed" in options.parts and options.hour:
        speed(options.hour, Tools(options.tools), options.work, options.runs)


if __name__ == "__main__":
    main()
