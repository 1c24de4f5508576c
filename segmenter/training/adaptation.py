"""Adapts a trained model to a corpus: to its voices and recording, and to where its labeller puts boundaries."""

from __future__ import annotations

import copy
import logging
from dataclasses import dataclass, field, replace

import numpy as np

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.model import Model
from segmenter.corpus.records import NOISE
from segmenter.errors import require_at_least
from segmenter.fusion.robust import fit_fusion
from segmenter.training.augment import Augmentation
from segmenter.training.baum_welch import BaumWelch
from segmenter.training.data import TrainingSet
from segmenter.training.extended_baum_welch import ExtendedBaumWelch
from segmenter.training.held_out import FLATTENINGS, errors_by_flattening, flattened
from segmenter.training.neural import NeuralStage
from segmenter.training.pieces import pieces
from segmenter.training.recipes import MbeRecipe
from segmenter.training.stages import Run

log = logging.getLogger(__name__)

LEAST_STEPS, LEAST_STEPS_SECONDS = 200, 30  # the default number of steps grows with the root of more speech
MOST_STEPS = 3000
BATCH_SIZE = 4
MAP_ITERATIONS, MBE_ITERATIONS = 2, 2
LEAST_POINTS = 100


@dataclass(frozen=True, kw_only=True)
class AdaptRecipe:
    """docs/adaptation.md describes the settings."""

    steps: int | None = None
    learning_rate: float = 0.0005
    mbe_weight: float = 0.4
    augmentation: Augmentation = field(default_factory=lambda: Augmentation(noise=0.2, mask=0.1))
    prior: float = 20.0
    folds: int = field(default=2, repr=False)  # no stage depends on it

    def __post_init__(self) -> None:
        require_at_least(1, steps=1 if self.steps is None else self.steps)
        require_at_least(0, folds=self.folds)
        require_at_least(0.0, learning_rate=self.learning_rate, mbe_weight=self.mbe_weight, prior=self.prior)

    def _adapt(self, start: Model, data: TrainingSet, run: Run) -> Model:
        """Copies adapted without some labelled files set the scale, the biases that remain, and the intervals."""
        labelled, bare = data.labelled(), data.where(lambda example: example.times is None)
        model = self._tuned(start, [labelled], run) if labelled.examples else start
        if bare.examples:  # labelled by the adapted model, so that they do not pull it back
            model = self._tuned(model, [labelled, bare.labelled_by(replace(model, members=[model.lead]))], run)
        folds = labelled.folds(self.folds) if self.folds > 1 else []
        if not folds:
            return model
        rivals = [(self._tuned(start, [training], run), held_out) for training, held_out in folds]
        errors = sum(errors_by_flattening(rival.lead, held_out) for rival, held_out in rivals)

        def flat(each: Model) -> Model:
            return replace(each, members=[flattened(member, FLATTENINGS[np.argmin(errors)]) for member in each.members])

        groups = start.groups or list(range(len(start.members)))
        model, held_out = replace(flat(model), groups=groups), data.of(e for _, part in folds for e in part.examples)
        decoded = list(
            zip([d for rival, part in rivals for d in part.decode(flat(rival))], held_out.examples, strict=True)
        )
        marked = [model.by_group(each.marked(example.duration)) for each, example in decoded]
        model.fusion = fit_fusion(marked, held_out.references, "robust", LEAST_POINTS)
        joined = [model.join(each.settled.phones, each.marks, example.duration) for each, example in decoded]
        calibration = Calibration.fit(joined, held_out.references)
        before = [
            start.join(d.settled.phones, d.marks, e.duration).times
            for e, d in zip(held_out.examples, held_out.decode(start), strict=True)
        ]
        figures = [
            1000 * np.abs(np.concatenate(t) - np.concatenate(held_out.references)).mean()
            for t in (before, [d.times.mean(1) for d, _ in decoded])
        ]
        log.info("mean error on held-out labelled files: %.1f ms before adapting, %.1f ms after", *figures)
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
        steps = self.steps or min(round(LEAST_STEPS * max(seconds / LEAST_STEPS_SECONDS, 1) ** 0.5), MOST_STEPS)
        stage = NeuralStage(
            copy.deepcopy(start),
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
        return run.fit(name, stage)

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
