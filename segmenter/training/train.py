"""From a corpus to a model folder."""

from __future__ import annotations

from pathlib import Path

import torch

from segmenter.alignment.aligner import TRANSCRIPTS, PathLike
from segmenter.alignment.batching import choose_device
from segmenter.alignment.store import save_model
from segmenter.corpus.report import Row, prepare_output, write_report
from segmenter.errors import InputError, require_at_least, require_choice
from segmenter.training.families import FusionRecipe, Recipe, default_recipe
from segmenter.training.loading import load_corpus
from segmenter.training.stages import Run


def train(
    corpus: PathLike,
    output: PathLike,
    recipe: Recipe | None = None,
    *,
    transcript: str = "words",
    dictionary: PathLike | None = None,
    labels: bool = True,
    device: str | torch.device = "auto",
    seed: int = 0,
    resume: bool = True,
) -> list[Row]:
    """Writes a model folder and its `report.csv`, and returns the report's rows.

    Args:
        recipe: by default, the most accurate that the corpus's labels allow.
        transcript: whether the text of files without labels holds `words` or `phones`.
        labels: whether to use the phone boundaries that the corpus has.
        resume: whether to go on from the checkpoints of an earlier run with the same data and settings.
    """
    require_choice("transcript", transcript, TRANSCRIPTS)
    require_at_least(0, seed=seed)
    run = Run(Path(output), choose_device(device), seed, resume)
    members = recipe._members if recipe else FusionRecipe()._members
    words = None if dictionary is None else Path(dictionary)
    data, lexicon, rows = load_corpus(Path(corpus), run.folder, members, transcript, words, labels)
    prepare_output(run.folder)
    rows = write_report(run.folder, rows)
    if not data.examples:
        raise InputError(
            f"{corpus}: no file can be trained on; see {run.folder / 'report.csv'}. The first: {rows[0].reason}"
        )
    (run.folder / "members.csv").unlink(missing_ok=True)  # an earlier family's
    model = (recipe or default_recipe(data))._fit(data, run)
    model.lexicon = lexicon
    save_model(model, run.folder)
    return rows
