"""Adapts a trained model to a corpus: to its voices and recording, and to where its labeller puts boundaries."""

from __future__ import annotations

import copy
import logging
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.model import Model
from segmenter.corpus.records import NOISE
from segmenter.errors import require_at_least
from segmenter.fusion.robust import fit_fusion
from segmenter.training.augment import Augmentation
from segmenter.training.baum_welch import BaumWelch
from segmenter.training.data import TrainingSet
from segmenter.training.extended_baum_welch import ExtendedBaumWelch
from segmenter.training.held_out import FLATTENINGS, calibrate, errors_by_flattening, flattened, joined
from segmenter.training.neural import NeuralStage
from segmenter.training.pieces import pieces
from segmenter.training.recipes import MbeRecipe
from segmenter.training.stages import Run

log = logging.getLogger(__name__)

LEAST_STEPS, LEAST_STEPS_SECONDS = 300, 30  # the default number of steps grows with the root of more speech
MOST_STEPS = 3000
BATCH_SIZE = 4
MAP_ITERATIONS, MBE_ITERATIONS = 2, 2
LEAST_POINTS = 100
BLENDS = 0.5, 0.75, 1.0  # shares of the change to a network to keep; a few files pull it too far


@dataclass(frozen=True, kw_only=True)
class AdaptRecipe:
    """docs/adaptation.md describes the settings."""

    steps: int | None = None
    learning_rate: float = 0.001
    mbe_weight: float = 1.0
    augmentation: Augmentation = field(default_factory=lambda: Augmentation(noise=0.2, mask=0.1))
    prior: float = 20.0
    folds: int = field(default=2, repr=False)  # no stage depends on it

    def __post_init__(self) -> None:
        require_at_least(1, steps=1 if self.steps is None else self.steps)
        require_at_least(0, folds=self.folds)
        require_at_least(0.0, learning_rate=self.learning_rate, mbe_weight=self.mbe_weight, prior=self.prior)

    def _adapt(self, start: Model, data: TrainingSet, run: Run) -> Model:
        """Copies adapted without some labelled files set how far to go, the scale, the biases and the intervals."""
        labelled, bare = data.labelled(), data.where(lambda example: example.times is None)
        folds = labelled.folds(self.folds) if self.folds > 1 else []
        rivals = [(self._tuned(start, [training], run), held_out) for training, held_out in folds]
        errors = np.array(
            [sum(errors_by_flattening(_blended(start, [r], b).lead, part) for r, part in rivals) for b in BLENDS]
        )
        best = np.unravel_index(errors.argmin(), errors.shape) if rivals else (0, 0)
        blend, flattening = BLENDS[best[0]], FLATTENINGS[best[1]]
        model = start
        if labelled.examples:
            model = _blended(start, [self._tuned(start, [labelled], run), *(rival for rival, _ in rivals)], blend)
        if bare.examples:  # labelled by the adapted model, so that they do not pull it back
            pools = [labelled, bare.labelled_by(replace(model, members=[model.lead]))]
            model = _blended(model, [self._tuned(model, pools, run)], BLENDS[0])
        if not rivals:
            return model
        log.info("keeping %g of the change, and decoding with %g of the scale", blend, flattening)
        copies = [(_flat(_blended(start, [rival], blend), flattening), part) for rival, part in rivals]
        return _unbiased(_flat(model, flattening), start, copies)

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


def _unbiased(model: Model, start: Model, copies: list[tuple[Model, TrainingSet]]) -> Model:
    """Adds a fusion and intervals, fitted on the errors that each copy makes on the files that it did not see."""
    model = replace(model, groups=start.groups or list(range(len(start.members))))
    held_out = copies[0][1].of(example for _, part in copies for example in part.examples)
    decoded = [each for rival, part in copies for each in part.decode(rival)]
    marked = [model.by_group(d.marked(e.duration)) for d, e in zip(decoded, held_out.examples, strict=True)]
    truth, both = (
        np.concatenate(held_out.references),
        (joined(start, each, held_out) for each in (held_out.decode(start), decoded)),
    )
    figures = [1000 * np.abs(np.concatenate([each.times for each in marks]) - truth).mean() for marks in both]
    log.info("mean error on held-out labelled files: %.1f ms before adapting, %.1f ms after", *figures)
    model.fusion = fit_fusion(marked, held_out.references, "robust", LEAST_POINTS)
    calibration = calibrate(model, decoded, held_out)
    return replace(model, calibration=calibration if calibration.boundaries else start.calibration)
