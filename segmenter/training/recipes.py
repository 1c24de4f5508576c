"""The recipes that train one acoustic model."""

from __future__ import annotations

import copy
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np
import torch

from segmenter.acoustic.durations import Durations
from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.model import AcousticModel, count_outputs
from segmenter.acoustic.network import ConvNetwork
from segmenter.acoustic.topology import Topology
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.model import Model
from segmenter.alignment.store import NetworkFactory
from segmenter.errors import require_at_least
from segmenter.text.pinyin import COMPOUND_FINALS
from segmenter.text.vocabulary import MANDARIN
from segmenter.training.augment import Augmentation
from segmenter.training.baum_welch import BaumWelch, flat_model
from segmenter.training.data import TrainingSet
from segmenter.training.extended_baum_welch import ExtendedBaumWelch
from segmenter.training.held_out import FLATTENINGS, errors_by_flattening, flattened
from segmenter.training.neural import NeuralStage
from segmenter.training.stages import Run
from segmenter.training.triphones import tie_states

log = logging.getLogger(__name__)

FOLDS = 4
LEAST_STEPS, LEAST_STEPS_SECONDS = 1000, 300  # the default number of steps grows with the root of longer corpora
TEACHER_SCALE = 0.04
ENOUGH_HELD_OUT = 2500  # boundaries; no further fold is trained once this many have been held out


@dataclass(frozen=True, kw_only=True)
class MemberRecipe(ABC):
    """What all single-model recipes share. docs/recipes.md describes the settings."""

    features: FrontEnd = field(default_factory=FrontEnd)
    states: int = 3
    phone_states: Mapping[str, int] = field(default_factory=dict)
    skips: bool = False
    senones: int = 0
    scale: float = 0.1
    duration_weight: float = field(default=0.0, repr=False)  # no stage depends on it

    def __post_init__(self) -> None:
        require_at_least(1, states=self.states, **{f"phone_states.{p}": n for p, n in self.phone_states.items()})
        require_at_least(0, senones=self.senones)
        require_at_least(0.0, duration_weight=self.duration_weight)
        require_at_least(1e-6, scale=self.scale)

    @property
    def _members(self) -> list[MemberRecipe]:
        return [self]

    def _topology(self, phones: Sequence[str], language: str | None = None) -> Topology:
        """Tao and Hain give Mandarin's compound finals two more states."""
        sizes = dict.fromkeys(COMPOUND_FINALS, self.states + 2) if language == MANDARIN else {}
        sizes |= {str(phone): states for phone, states in self.phone_states.items()}  # YAML reads SAMPA's 6 as a number
        return Topology({phone: sizes.get(phone, self.states) for phone in phones}, self.skips)

    @abstractmethod
    def _train(self, data: TrainingSet, run: Run) -> AcousticModel: ...

    def _member(self, data: TrainingSet, run: Run) -> AcousticModel:
        model = copy.copy(self._train(data, run))
        if self.duration_weight and data.references:
            chains = [example.graph.phones for example in data.labelled().examples]
            model.durations = Durations.fit(zip(chains, data.references, strict=True), self.duration_weight)
        return model

    def _fit(self, data: TrainingSet, run: Run) -> Model:
        """Models trained without some speakers set the scale for decoding and calibrate the intervals."""
        rivals = [(self._member(training, run), held_out) for training, held_out in self._folds(data)]
        errors = sum(errors_by_flattening(*rival) for rival in rivals)
        share = FLATTENINGS[np.argmin(errors)]
        if rivals:
            log.info("decoding with scale %.3g, the best on held-out speech", share * self.scale)
        marks = [each.marks[0] for model, part in rivals for each in part.decode(Model([flattened(model, share)]))]
        calibration = Calibration.fit(marks, [times for _, part in rivals for times in part.references])
        return Model([flattened(self._member(data, run), share)], calibration=calibration)

    def _folds(self, data: TrainingSet) -> list[tuple[TrainingSet, TrainingSet]]:
        folds = data.folds(FOLDS)
        held_out = np.cumsum([sum(map(len, part.references)) for _, part in folds])
        return folds[: np.searchsorted(held_out, ENOUGH_HELD_OUT) + 1]


@dataclass(frozen=True, kw_only=True)
class MlRecipe(MemberRecipe):
    """Baum-Welch: monophones, then tied triphones if `senones` is set, then mixtures by doubling."""

    mixtures: int = 2
    iterations: int = 4
    flat_iterations: int = 16
    variance_floor: float = 0.2
    least_frames: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, mixtures=self.mixtures, iterations=self.iterations, flat_iterations=self.flat_iterations)
        require_at_least(0, least_frames=self.least_frames)
        require_at_least(1e-6, variance_floor=self.variance_floor)

    def _train(self, data: TrainingSet, run: Run) -> AcousticModel:
        name = run.name(f"ml-{'triphones' if self.senones else 'monophones'}-{self.mixtures}", self, data.digest)
        if name in run.finished:
            return run.finished[name]
        epochs, annealed = self.iterations, 0
        if self.mixtures > 1:
            model = copy.deepcopy(replace(self, mixtures=1 << (self.mixtures - 1).bit_length() - 1)._train(data, run))
            model.scorer = model.gaussians.split(self.mixtures, self.least_frames)
        elif self.senones:
            model = tie_states(replace(self, senones=0)._train(data, run), data, self.senones, self.least_frames)
        elif 0 < len(data.references) < len(data.examples):  # the labelled files give the others their start
            model, epochs = copy.deepcopy(self._train(data.labelled(), run)), 2 * epochs
        else:
            model = flat_model(data, self.features, self._topology(data.phones, data.language), self.scale, run.device)
            epochs, annealed = (2 * epochs, 0) if data.references else (self.flat_iterations, self.flat_iterations // 2)
        return run.fit(name, BaumWelch(model, data, epochs, self.variance_floor, annealed))


@dataclass(frozen=True, kw_only=True)
class MbeRecipe(MlRecipe):
    """Baum-Welch, then Kuo and Wang's extended Baum-Welch. `scale` is their alpha and `smoothing` their tau."""

    mbe_iterations: int = 10
    smoothing: float = 20.0
    damping: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, mbe_iterations=self.mbe_iterations)
        require_at_least(0.0, smoothing=self.smoothing, damping=self.damping)

    def _fit(self, data: TrainingSet, run: Run) -> Model:
        """Finds on held-out speakers how many iterations help, then trains on everyone for that many."""
        data.require_labels("mbe")
        curves = []
        for training, held_out in self._folds(data):
            stage = self._stage(training, run, held_out)
            start = errors_by_flattening(stage.model, held_out).min()
            run.fit(run.name("mbe-held-out", self, training.digest), stage)
            run.finished |= {replace(self, mbe_iterations=n)._name(training, run): m for n, m in stage.updated.items()}
            curves.append([start, *(figures["held_out_error_ms"] for figures in stage.history)])
        chosen = self
        if curves:
            errors = np.mean(curves, axis=0)
            chosen = replace(self, mbe_iterations=int(errors.argmin()))
            log.info("held-out error by iteration, ms: %s; stopping after %d", errors.round(2), chosen.mbe_iterations)
        return MemberRecipe._fit(chosen, data, run)

    def _train(self, data: TrainingSet, run: Run) -> AcousticModel:
        data.require_labels("mbe")
        name = self._name(data, run)
        return run.finished.get(name) or run.fit(name, self._stage(data, run))

    def _name(self, data: TrainingSet, run: Run) -> str:
        return run.name("mbe", self, data.digest)

    @property
    def _start(self) -> MlRecipe:
        return MlRecipe(**{each.name: getattr(self, each.name) for each in fields(MlRecipe)})

    def _stage(self, data: TrainingSet, run: Run, held_out: TrainingSet | None = None) -> ExtendedBaumWelch:
        start = self._start._train(data, run)
        settings = self.mbe_iterations, self.variance_floor, self.smoothing, self.damping
        return ExtendedBaumWelch(copy.deepcopy(start), data.labelled(), *settings, held_out)


@dataclass(frozen=True, kw_only=True)
class NeuralRecipe(MemberRecipe):
    """A neural scorer. Files without boundaries get theirs from a Gaussian model first."""

    features: FrontEnd = field(default_factory=lambda: FrontEnd(fine_width=0.008, mels=24, cepstra=0, deltas=0))
    states: int = 5
    skips: bool = True
    duration_weight: float = field(default=0.5, repr=False)
    network: NetworkFactory = ConvNetwork
    boundary_scores: bool = False
    steps: int | None = None
    batch_size: int = 2
    learning_rate: float = 0.004
    mbe_start: float = 0.2
    mbe_weight: float = 0.4
    augmentation: Augmentation = field(default_factory=Augmentation)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, steps=1 if self.steps is None else self.steps, batch_size=self.batch_size)
        require_at_least(0.0, learning_rate=self.learning_rate, mbe_start=self.mbe_start, mbe_weight=self.mbe_weight)

    def _folds(self, data: TrainingSet) -> list[tuple[TrainingSet, TrainingSet]]:
        return data.folds(FOLDS)[:1]

    def _train(self, data: TrainingSet, run: Run) -> AcousticModel:
        name = run.name("neural", replace(self, network=ConvNetwork), _described(self.network), data.digest)
        if name in run.finished:
            return run.finished[name]
        pools, seed = [data.labelled(), self._bootstrap(data, run)], int(name.rpartition("-")[2], 16)
        topology = self._topology(data.phones, data.language)
        if self.senones:
            topology = self._gaussian(mixtures=1, senones=self.senones)._train(data, run).topology
        torch.manual_seed(seed)
        network = self.network(
            in_features=self.features.size, out_features=count_outputs(topology, self.boundary_scores)
        )
        model = AcousticModel(self.features, topology, network, self.scale, self.boundary_scores).to(run.device)
        steps = self.steps or round(LEAST_STEPS * max(data.seconds / LEAST_STEPS_SECONDS, 1) ** 0.5)
        keys = "batch_size", "learning_rate", "mbe_start", "mbe_weight", "augmentation"
        return run.fit(
            name, NeuralStage(model, pools, steps=steps, seed=seed, **{key: getattr(self, key) for key in keys})
        )

    def _gaussian(self, mixtures: int, senones: int = 0) -> MlRecipe:
        """A Gaussian model with the same frames and states."""
        features = FrontEnd(self.features.sample_rate, self.features.width, self.features.shift)
        base = MlRecipe(features=features, mixtures=mixtures, senones=senones, scale=TEACHER_SCALE)
        return replace(base, states=self.states, phone_states=self.phone_states, skips=self.skips)

    def _bootstrap(self, data: TrainingSet, run: Run) -> TrainingSet:
        """The unlabelled examples, with a Gaussian model's boundaries."""
        bare = data.where(lambda example: example.times is None)
        return bare.labelled_by(Model([self._gaussian(mixtures=4)._train(data, run)])) if bare.examples else bare


def _described(network: NetworkFactory) -> object:
    """Names a factory alike in every process, which its repr does not."""
    if isinstance(network, partial):
        given = [*network.args, *sorted(network.keywords.items())]
        return (_described(network.func), given) if given else _described(network.func)
    return getattr(network, "__module__", ""), getattr(network, "__qualname__", type(network).__qualname__)
