"""From a corpus to a model folder."""

from __future__ import annotations

import copy
from pathlib import Path

import torch

from segmenter.alignment.batching import choose_device
from segmenter.alignment.jobs import Reader
from segmenter.alignment.store import NetworkFactory, find_model, load_model, save_model
from segmenter.corpus.files import PathLike
from segmenter.corpus.report import Row, write_report
from segmenter.errors import InputError, UsageError, require_at_least
from segmenter.ranks import join_ranks
from segmenter.text.vocabulary import language_code
from segmenter.training.adaptation import AdaptRecipe
from segmenter.training.families import FusionRecipe, Recipe, default_recipe
from segmenter.training.held_out import measure_misfit
from segmenter.training.loading import load_corpus
from segmenter.training.stages import Run
from segmenter.training.vocabularies import stored_vocabulary


def train(
    corpus: PathLike,
    output: PathLike,
    recipe: Recipe | AdaptRecipe | None = None,
    *,
    transcript: str = "words",
    dictionary: PathLike | None = None,
    labels: bool = True,
    device: str | torch.device = "auto",
    seed: int = 0,
    resume: bool = True,
    model: PathLike | None = None,
    network: NetworkFactory | None = None,
    language: str | None = None,
    anchors: str | None = None,
    tolerance: float = 0.0,
    channel: int | None = None,
    distributed: bool = False,
    logger: str = "csv",
) -> list[Row]:
    """Writes a model folder and its `report.csv`, and returns the report's rows.

    Args:
        recipe: by default, adaptation if there is a `model`, and otherwise the most accurate that the labels allow.
        transcript: whether the text of files without labels holds `words` or `phones`.
        labels: whether to use the phone boundaries that the corpus has.
        resume: whether to go on from the checkpoints of an earlier run with the same data and settings.
        model: to adapt: a folder, or `english` for the built-in one. `network` is as for `Aligner.load`.
        anchors: a tier whose intervals hold the transcript, and whose times are kept to within `tolerance` seconds.
        distributed: whether the processes that torchrun or submitit launched train together.
        logger: `csv` or `tensorboard`, for `output/logs`.
    """
    require_at_least(0, seed=seed)
    ranks = join_ranks(distributed)
    run, start = Run(Path(output), choose_device(device), seed, resume, ranks, logger), None
    if model is not None or isinstance(recipe, AdaptRecipe):
        if not isinstance(recipe, AdaptRecipe | None):
            raise UsageError("model= is adapted by recipe=adapt; the other recipes train a new model")
        if find_model(model).resolve() == run.folder.resolve():
            raise UsageError(f"{output}: the adapted model would replace the one that it starts from")
        start = load_model(find_model(model), network)
        for member in start.members:
            member.to(run.device)
    reader = Reader(
        transcript,
        language_code(language) or (start.vocabulary.language if start else None),
        anchors,
        tolerance,
        channel,
    )
    members = start or (recipe if isinstance(recipe, Recipe) else FusionRecipe())._members
    words = None if dictionary is None else Path(dictionary)
    data, vocabulary, given, rows = load_corpus(Path(corpus), run.folder, members, reader, words, labels)
    rows = write_report(run.folder, rows) if ranks.leads else sorted(rows)
    if not data.examples:
        raise InputError(
            f"{corpus}: no file can be trained on; see {run.folder / 'report.csv'}. The first: {rows[0].reason}"
        )
    if ranks.leads:
        (run.folder / "members.csv").unlink(missing_ok=True)  # an earlier family's
    if start:
        trained = (recipe if isinstance(recipe, AdaptRecipe) else AdaptRecipe())._adapt(start, data, run)
    else:
        trained = (recipe if isinstance(recipe, Recipe) else default_recipe(data))._fit(data, run)
        trained.members = [copy.copy(member) for member in trained.members]
        for member in trained.members:
            member.misfit_scale = measure_misfit(member, data)
    if ranks.leads:
        trained.vocabulary = stored_vocabulary(vocabulary, given, data.phones)
        save_model(trained, run.folder)
    ranks.gather(None)
    return rows
