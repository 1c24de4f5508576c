"""Adapts a trained model to a corpus: to its voices and recording, and to where its labeller puts boundaries."""

from __future__ import annotations

import copy
import logging
import math
from dataclasses import dataclass, field, replace
from itertools import product, starmap
from typing import NamedTuple

import numpy as np
import torch

from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.network import ConvNetwork
from segmenter.alignment.model import Decoded, Model
from segmenter.corpus.records import NOISE
from segmenter.errors import UsageError, require_at_least
from segmenter.fusion.habits import Habits
from segmenter.training.augment import Augmentation
from segmenter.training.baum_welch import BaumWelch
from segmenter.training.data import TrainingSet
from segmenter.training.extended_baum_welch import ExtendedBaumWelch
from segmenter.training.held_out import calibrate, flattened, joined
from segmenter.training.neural import NeuralStage
from segmenter.training.pieces import pieces
from segmenter.training.recipes import MbeRecipe
from segmenter.training.stages import Run

log = logging.getLogger(__name__)

FEW_SECONDS = 30  # ten short files
LEAST_STEPS, MOST_STEPS = 300, 3000  # the default number grows with the root of more speech than that
BATCH_SIZE = 4
TUNING_FLATTENING = 0.5  # of the scale in the MBE loss, so that it reaches boundaries that are further off
MAP_ITERATIONS, MBE_ITERATIONS = 2, 2
BLENDS = 0.75, 0.5, 1.0  # shares of the change to a network to keep; a few files pull it too far
UNTESTED_BLEND = 0.5  # where no labels are held out, and so no bias is learned
FLATTENINGS = 0.75, 1.0, 0.4  # shares of the scale to decode with
MARGIN = 0.01  # of the error, on a few seconds
MOST_HELD_OUT_SECONDS = 600  # for each copy


@dataclass(frozen=True, kw_only=True)
class AdaptRecipe:
    """docs/adaptation.md describes the settings."""

    steps: int | None = None
    learning_rate: float = 0.001
    mbe_weight: float = 3.0
    dropout: float = 0.25
    augmentation: Augmentation = field(default_factory=lambda: Augmentation(speed=0.25, noise=0.4, mask=0.3))
    prior: float = 20.0
    folds: int = field(default=2, repr=False)  # no stage depends on it

    def __post_init__(self) -> None:
        require_at_least(1, steps=1 if self.steps is None else self.steps)
        require_at_least(0, folds=self.folds)
        require_at_least(0.0, learning_rate=self.learning_rate, mbe_weight=self.mbe_weight, prior=self.prior)
        require_at_least(0.0, dropout=self.dropout)
        if self.dropout >= 1:
            raise UsageError(f"dropout must be below 1, not {self.dropout}")

    def _adapt(self, start: Model, data: TrainingSet, run: Run) -> Model:
        """Copies adapted without some labelled files set how far to go, the scale, the biases and the intervals."""
        start = replace(start, groups=start.groups or list(range(len(start.members))))
        labelled, bare = data.labelled(), data.where(lambda example: example.times is None)
        folds = labelled.folds(self.folds) if self.folds > 1 else []
        rivals = [(self._tuned(start, [training], run), _thinned(held_out)) for training, held_out in folds]
        testable = any(len(times) for _, part in rivals for times in part.references)
        best = _best_trial(start, rivals) if testable else None
        model = start
        if labelled.examples:
            tuned = [self._tuned(start, [labelled], run), *(rival for rival, _ in rivals)]
            model = _blended(start, tuned, best.blend if best else UNTESTED_BLEND)
        if bare.examples:  # labelled by the adapted model, so that they do not pull it back
            pools = [labelled, bare.labelled_by(replace(model, members=[model.lead]))]
            model = _blended(model, [self._tuned(model, pools, run)], UNTESTED_BLEND)
        if best is None:
            return model
        model = replace(_flat(model, best.flattening), fusion=best.habits.fusion())
        calibration = calibrate(model, best.decoded, best.held_out)
        return replace(model, calibration=calibration if calibration.boundaries else start.calibration)

    def _tuned(self, start: Model, pools: list[TrainingSet], run: Run) -> Model:
        identity = self, start.digest, [pool.digest for pool in pools]
        names = [run.name(f"adapt-{number}", *identity) for number in range(len(start.members))]
        members = [
            run.finished.get(name) or (self._gaussian if member.is_gaussian else self._neural)(member, pools, run, name)
            for name, member in zip(names, start.members, strict=True)
        ]
        return replace(start, members=members, digest=names[0])

    def _neural(self, start: AcousticModel, pools: list[TrainingSet], run: Run, name: str) -> AcousticModel:
        rng, seconds = np.random.default_rng(0), sum(pool.seconds for pool in pools)
        steps = self.steps or min(round(LEAST_STEPS * max(seconds / FEW_SECONDS, 1) ** 0.5), MOST_STEPS)
        model = flattened(copy.deepcopy(start), TUNING_FLATTENING)
        if isinstance(model.scorer, ConvNetwork):
            model.scorer.dropout = self.dropout
        stage = NeuralStage(
            model,
            [pool.of(p for e in pool.examples for p in pieces(e, start.front_end.sample_rate, rng)) for pool in pools],
            steps=steps,
            batch_size=BATCH_SIZE,
            learning_rate=self.learning_rate,
            mbe_start=0.0,
            mbe_weight=self.mbe_weight,
            augmentation=self.augmentation,
            seed=int(name.rpartition("-")[2], 16),
            sparing=True,
        )
        run.fit(name, stage).scale = start.scale  # in place, since `run` keeps this model
        return model

    def _gaussian(self, start: AcousticModel, pools: list[TrainingSet], run: Run, name: str) -> AcousticModel:
        """MAP, then extended Baum-Welch on the first pool, which has the user's labels."""

        def usable(*sets: TrainingSet) -> TrainingSet:
            every = (example for each in sets for example in each.examples)
            return sets[0].of(e for e in every if NOISE in start.topology.sizes or NOISE not in e.graph.phones)

        floor, model = MbeRecipe.variance_floor, copy.deepcopy(start)
        if usable(*pools).examples:
            model = run.fit(f"{name}-map", BaumWelch(model, usable(*pools), MAP_ITERATIONS, floor, prior=self.prior))
        if usable(pools[0]).examples:
            settings = MBE_ITERATIONS, floor, MbeRecipe.smoothing, 2 * MbeRecipe.damping
            model = run.fit(name, ExtendedBaumWelch(model, usable(pools[0]), *settings))
        return model


def _blended(start: Model, tuned: list[Model], share: float) -> Model:
    """Networks move by `share` of the mean change, in which each copy's own noise largely cancels.

    Gaussians are those of the first copy, since MAP has already done the like for them.
    """
    members = [each if each.is_gaussian else copy.deepcopy(each) for each in tuned[0].members]
    with torch.no_grad():
        for number, member in enumerate(members):
            sources = [model.members[number].parameters() for model in (start, *tuned)]
            for target, before, *afters in (
                () if member.is_gaussian else zip(member.parameters(), *sources, strict=True)
            ):
                target.copy_(before.lerp(torch.stack(afters).mean(0), share))
    return replace(tuned[0], members=members, digest=f"{[each.digest for each in tuned]}:{share}")


def _flat(model: Model, share: float) -> Model:
    return replace(model, members=[flattened(member, share) for member in model.members])


def _thinned(data: TrainingSet) -> TrainingSet:
    return data.of(data.examples[:: math.ceil(data.seconds / MOST_HELD_OUT_SECONDS)])


class _Trial(NamedTuple):
    """One blend and flattening, tried by each copy on the files that it did not see."""

    blend: float
    flattening: float
    held_out: TrainingSet
    decoded: list[Decoded]
    habits: Habits
    error: float  # ms, after the habits' correction


def _best_trial(start: Model, rivals: list[tuple[Model, TrainingSet]]) -> _Trial:
    """The first settings, unless others beat them by more than chance would on so little speech."""
    held_out = rivals[0][1].of(example for _, part in rivals for example in part.examples)

    def trial(blend: float, flattening: float) -> _Trial:
        decoded = [d for rival, part in rivals for d in part.decode(_flat(_blended(start, [rival], blend), flattening))]
        marked = [start.by_group(d.marked(e.duration)) for d, e in zip(decoded, held_out.examples, strict=True)]
        habits = Habits(marked, held_out.references, start.lead.topology.sizes)
        return _Trial(blend, flattening, held_out, decoded, habits, habits.held_out_error())

    blends = (1.0,) if all(member.is_gaussian for member in start.members) else BLENDS
    trials = starmap(trial, product(blends, FLATTENINGS))
    first, other = next(trials), min(trials, key=lambda each: each.error)
    best = other if other.error * (1 + MARGIN * math.sqrt(FEW_SECONDS / held_out.seconds)) < first.error else first
    before = np.concatenate([marks.times for marks in joined(start, held_out.decode(start), held_out)])
    error = 1000 * np.abs(before - np.concatenate(held_out.references)).mean()
    log.info("keeping %g of the change, and decoding with %g of the scale", best.blend, best.flattening)
    log.info("mean error on held-out labelled files: %.1f ms before adapting, %.1f ms after", error, best.error)
    return best
