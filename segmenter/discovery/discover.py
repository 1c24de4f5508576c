"""From one speaker's corpus to TextGrids of units, and a lexicon in them."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch

from segmenter.alignment.batching import choose_device
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.plans import TRANSCRIPTS
from segmenter.corpus.audio import read_audio
from segmenter.corpus.entries import Entry
from segmenter.corpus.files import PathLike, write_file
from segmenter.corpus.layouts import scan_corpus
from segmenter.corpus.records import SILENCE, Interval, Tier
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.corpus.segmentations import Segmentation, find_segmentations, read_segmentation, segmentation_name
from segmenter.corpus.textgrid import write_textgrid
from segmenter.discovery.inventory import FRONT_END, find_units, unit_names
from segmenter.discovery.mapping import Spelt, chunks_of, lexicon_text, map_chunks, spell, word_intervals
from segmenter.discovery.settings import Discovery
from segmenter.errors import InputError, UsageError, require_choice
from segmenter.training.data import Example, TrainingSet, new_example
from segmenter.training.loading import MAX_SECONDS
from segmenter.training.shelf import Shelf
from segmenter.training.stages import Run

LEAST_SECONDS = 0.1


class Recording(NamedTuple):
    example: Example
    words: list[Spelt]
    phones: tuple[Interval, ...]  # from an alignment or the corpus's labels, where there are any
    aligned: Segmentation | None
    problem: str


def discover(
    corpus: PathLike,
    output: PathLike,
    settings: Discovery | None = None,
    *,
    transcript: str = "words",
    alignments: PathLike | None = None,
    device: str | torch.device = "auto",
) -> list[Row]:
    """Writes a TextGrid for each recording, `lexicon.dict` and `report.csv`, whose rows it returns.

    Args:
        transcript: whether the text is mapped to the units as the letters of `words`, or as `phones`.
        alignments: a folder of TextGrids of the same corpus. The units are named after their phones, and the text is
            taken from them. Without `within_words`, as in the paper, so are the pauses.
    """
    require_choice("transcript", transcript, TRANSCRIPTS)
    settings, folder, place = settings or Discovery(), Path(output), choose_device(device)
    given = None if alignments is None else Path(alignments)
    if folder.resolve() in (
        Path(corpus).resolve(),
        Path(corpus).resolve().parent if Path(corpus).is_file() else None,
        given and given.resolve(),
    ):
        raise UsageError(f"{folder}: the output would replace TextGrids that are inputs; choose another folder")
    entries, rows = scan_corpus(Path(corpus), (folder, given))
    labels = find_segmentations(given) if given else {}
    prepare_output(folder)
    shelf, recordings = Shelf(folder), {}
    for entry in entries:
        try:
            recordings[entry.name] = read_recording(entry, labels, transcript, shelf)
        except InputError as error:
            rows.append(Row(entry.name, "failed", str(error)))
    write_report(folder, [*rows, *(Row(name, "failed", "the run stopped before this file") for name in recordings)])
    if not recordings:
        return sorted(rows)
    timed = {name: each.aligned for name, each in recordings.items() if each.aligned and not settings.within_words}
    pauses = {name: [phone for phone in each.phones if phone.label == SILENCE] for name, each in timed.items()}
    with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
        data = TrainingSet([each.example for each in recordings.values()], ())
        units = find_units(data, settings, Run(Path(scratch), place), pauses)
    names = unit_names(units, {name: each.phones for name, each in recordings.items() if each.phones})
    units = {name: [replace(unit, label=names[unit.label]) for unit in own] for name, own in units.items()}
    chunks = {
        name: chunks_of(r.words, units[name], timed[name].words if name in timed else ())
        for name, r in recordings.items()
    }
    every = [chunk for own in chunks.values() for chunk in own]
    mapped, found = iter(map_chunks(every, settings) if every else []), []
    for name, recording in recordings.items():
        words = tuple(word for chunk in chunks[name] for word in word_intervals(chunk, next(mapped)))
        tiers = [Tier("words", words)] * bool(words) + [
            Tier("units", tuple(u for u in units[name] if u.label != SILENCE))
        ]
        write_textgrid((folder / name).with_suffix(".TextGrid"), tiers, recording.example.duration)
        found.append((words, units[name]))
        lost = len(recording.words) - len(words)
        problem = recording.problem or f"{lost} words cannot be mapped to the units with these shapes" * bool(lost)
        rows.append(Row(name, "check" if problem else "ok", problem))
    if lexicon := lexicon_text(found):
        write_file(folder / "lexicon.dict", lexicon)
    return write_report(folder, rows)


def read_recording(entry: Entry, labels: Mapping[str, Path], transcript: str, shelf: Shelf) -> Recording:
    """Text that cannot be read costs a recording its words, and not its units."""
    audio = read_audio(entry.audio, FRONT_END.sample_rate)
    if not LEAST_SECONDS <= audio.duration <= MAX_SECONDS:
        raise InputError(
            f"{entry.audio}: lasts {audio.duration:g} s, and discovery takes {LEAST_SECONDS} to {MAX_SECONDS} s"
        )
    example = new_example(shelf, entry.name, "", audio.samples, audio.duration, PhoneGraph(), None)
    path = labels.get(segmentation_name(entry.name))
    try:
        aligned = read_segmentation(path) if path else None
        utterance = entry.read(transcript) if entry.beside or entry.listed else None
        labelled = aligned or utterance
        return Recording(
            example, spell(utterance, aligned, transcript), labelled.phones if labelled else (), aligned, ""
        )
    except InputError as error:
        return Recording(example, [], (), None, str(error))
