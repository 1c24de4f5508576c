"""What the accuracy benchmarks share: the folds, the scorer and the tables."""

from __future__ import annotations

import argparse
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import soundfile
import torch

from segmenter.alignment.jobs import Reader
from segmenter.corpus.entries import Entry
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import Tier, join_silences
from segmenter.corpus.textgrid import write_textgrid
from segmenter.evaluation import evaluate
from segmenter.training.data import TrainingSet
from segmenter.training.loading import load_corpus
from segmenter.training.recipes import MlRecipe

FOLDS = 4
SEGMENTER = sys.executable, "-m", "segmenter"
SHARED_SENTENCES = {"sa1", "sa2"}  # every TIMIT speaker reads these, so they are never tested
RARE_TIMIT_PHONES = {"m": "em", "n": "en nx", "ng": "eng", "l": "el", "hh": "hv", "uw": "ux", "ax": "ax-h", "sh": "zh"}
MERGED = {rare: common for common, rares in RARE_TIMIT_PHONES.items() for rare in rares.split()}

Figures = dict[str, float]


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    options.add_argument("corpora", type=Path, nargs="+", help="folders of speakers with labelled phones")
    options.add_argument("--work", type=Path, default=Path("work"), help="for folds and models; a rerun resumes")
    options.add_argument("--folds", type=int, nargs="+", default=list(range(FOLDS)))
    options.add_argument("--yardstick", type=Path, help="an outside scorer, whose figures replace evaluate's")
    return options


def make_folds(corpus: Path, work: Path, numbers: Sequence[int]) -> list[Path]:
    """Each has `train/`, `phones/` and `reference/`. Fold k tests every fourth speaker, starting from the k-th.

    A folder with TRAIN and TEST in it, as the full TIMIT has, gives that one split instead.
    """
    entries = scan_corpus(corpus)[0]
    official = {"train", "test"} <= {part.lower() for entry in entries for part in Path(entry.name).parts}
    speakers = sorted({entry.audio.parent.name for entry in entries})
    folds = {number: work / f"{corpus.resolve().name}-{number}" for number in ([0] if official else numbers)}
    for entry in entries:
        utterance, timit = entry.read("phones"), ".phn" in entry.beside
        phones = join_silences(
            [replace(p, label=MERGED.get(p.label, p.label)) if timit else p for p in utterance.phones]
        )
        name = Path(utterance.speaker, entry.audio.name)
        for number, fold in folds.items():
            tested = (
                "test" in entry.name.lower().split("/") if official else utterance.speaker in speakers[number::FOLDS]
            )
            if tested and timit and name.stem.lower() in SHARED_SENTENCES:
                continue
            audio = fold / ("phones" if tested else "train") / name
            audio.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(entry.audio, audio)
            labels = fold / ("reference" if tested else "train") / name.with_suffix(".TextGrid")
            write_textgrid(labels, [Tier("phones", phones)], phones[-1].end)
            if tested:
                audio.with_suffix(".txt").write_text(" ".join(phone.label for phone in phones), encoding="utf-8")
    return list(folds.values())


def score(fold: Path, output: Path, yardstick: Path | None) -> Figures:
    result = evaluate(fold / "reference", output, match="exact")
    figures = result["phones"] | {"failed": result["failed"]}
    if yardstick:
        outside = json.loads(subprocess.check_output([sys.executable, yardstick, "score", fold / "reference", output]))
        figures |= outside["phones"] | {"failed": outside["failed"]}
    return figures


def load(corpus: Path, transcript: str = "phones", dictionary: Path | None = None) -> TrainingSet:
    return load_corpus(corpus, None, [MlRecipe()], Reader(transcript), dictionary).data


def copy_as_wav(entries: Iterable[Entry], folder: Path, seconds: float) -> tuple[float, list[Path]]:
    """Up to `seconds` of them, each with its text beside it. Returns how long they last, and their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    total, paths = 0.0, []
    for entry in entries:
        if total >= seconds:
            break
        paths.append(folder / f"{entry.audio.parent.name}-{entry.audio.stem}.wav")
        if not paths[-1].exists():
            samples, rate = soundfile.read(entry.audio, dtype="float32")
            soundfile.write(paths[-1], samples.clip(-1, 1), rate)
        paths[-1].with_suffix(".txt").write_text(entry.read("words").text, encoding="utf-8")
        total += soundfile.info(paths[-1]).duration
    return total, paths


def timed(command: Sequence[object], environment: Mapping[str, str] | None = None) -> float:
    """The seconds of a whole process."""
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def watched(command: Sequence[object]) -> tuple[float, float]:
    """Also the peak MB of it and its workers, with shared pages counted once. Watching slows it a little."""
    peak = 0
    with ThreadPoolExecutor(1) as pool:
        seconds = pool.submit(timed, command)
        while wait([seconds], 0.5).not_done:
            with suppress(psutil.Error, ValueError):
                first, *others = (each.memory_full_info() for each in psutil.Process().children(recursive=True))
                peak = max(peak, first.rss + sum(each.uss for each in others))
    return seconds.result(), peak / 2**20


def device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def mean(folds: Sequence[Mapping[str, float]]) -> Figures:
    """Failed files are summed."""
    return {key: float((np.sum if key == "failed" else np.mean)([fold[key] for fold in folds])) for key in folds[0]}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.2f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)
