"""The recipes that train many models: a family (Kominek and Black), its fusion (Park et al.), and the default."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.model import Model
from segmenter.corpus.files import write_csv
from segmenter.errors import UsageError, require_at_least, require_choice
from segmenter.fusion import consensus
from segmenter.fusion.consensus import METHODS
from segmenter.fusion.robust import FITS, fit_fusion
from segmenter.text.vocabulary import MANDARIN
from segmenter.training.data import TrainingSet
from segmenter.training.held_out import calibrate
from segmenter.training.recipes import FOLDS, MbeRecipe, MemberRecipe, NeuralRecipe
from segmenter.training.stages import Run

log = logging.getLogger(__name__)

RANKED_ON = 100  # utterances, for the distance of each member from the consensus
MANDARIN_SENONES = 500
LEAST_LABELLED = 8  # files, for the default recipe to choose fusion


class Member(NamedTuple):
    recipe: MemberRecipe
    speakers: tuple[str, ...]
    description: str


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A family has one member for each combination. A scorer ignores the axes that it has no setting for.

    Attributes:
        scorer: `ml`, `mbe` or `neural`.
        senones: 0 for monophones, otherwise the number of tied triphone states.
        features: changes to the scorer's own front end.
        speakers: whom to train on; an empty list is everyone.
    """

    scorer: Sequence[str] = ("ml",)
    senones: Sequence[int] = (0,)
    states: Sequence[int] = (3,)
    mixtures: Sequence[int] = (1,)
    skips: Sequence[bool] = (False,)
    boundary_scores: Sequence[bool] = (False,)
    features: Sequence[Mapping[str, Any]] = ({},)
    speakers: Sequence[Sequence[str]] = ((),)

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if isinstance(values, str) or not isinstance(values, Sequence) or not values:
                raise UsageError(f"grid.{name} must be a list with at least one value, not {values!r}")
        for scorer in self.scorer:
            require_choice("grid.scorer", scorer, ("ml", "mbe", "neural"))
        for key in {key for changes in self.features for key in changes}:
            require_choice("grid.features", key, (each.name for each in fields(FrontEnd)))

    def _members(self, gaussian: MbeRecipe, neural: NeuralRecipe) -> list[Member]:
        members: dict[str, Member] = {}
        for values in itertools.product(*vars(self).values()):
            point = dict(zip(vars(self), values, strict=True))
            if point["scorer"] == "neural":
                del point["mixtures"]
            else:
                del point["boundary_scores"]
            description = " ".join(f"{key}={value}" for key, value in point.items() if value)
            base: MemberRecipe = {"ml": gaussian._start, "mbe": gaussian, "neural": neural}[point.pop("scorer")]
            chosen, point["features"] = point.pop("speakers"), replace(base.features, **point["features"])
            speakers = tuple(map(str, [chosen] if isinstance(chosen, str | int) else chosen))
            members[description] = Member(replace(base, **point), speakers, description)
        return list(members.values())


@dataclass(frozen=True, kw_only=True)
class FamilyRecipe:
    """Many models, joined by the mean or median of their boundaries. `gaussian` and `neural` hold what they share."""

    grid: Grid = field(default_factory=lambda: Grid(states=(3, 4), mixtures=(1, 2), features=({}, {"width": 0.01})))
    gaussian: MbeRecipe = field(
        default_factory=lambda: MbeRecipe(scale=0.04, duration_weight=0.5, mbe_iterations=4, damping=8.0)
    )
    neural: NeuralRecipe = field(default_factory=NeuralRecipe)
    consensus: str = "median"

    def __post_init__(self) -> None:
        require_choice("consensus", self.consensus, METHODS)

    @property
    def _members(self) -> list[MemberRecipe]:
        return [member.recipe for member in self.grid._members(self.gaussian, self.neural)]

    def _train(self, data: TrainingSet, run: Run) -> list[AcousticModel]:
        return [
            member.recipe._member(data.spoken_by(member.speakers), run)
            for member in self.grid._members(self.gaussian, self.neural)
        ]

    def _check_speakers(self, data: TrainingSet) -> None:
        for member in self.grid._members(self.gaussian, self.neural):
            for speaker in member.speakers:
                require_choice("grid.speakers", speaker, sorted({example.speaker for example in data.examples}))

    def _fit(self, data: TrainingSet, run: Run) -> Model:
        self._check_speakers(data)
        model = Model(self._train(data, run), consensus=self.consensus)
        for training, held_out in data.folds(FOLDS)[: not any(self.grid.speakers)]:  # chosen speakers cannot be spared
            rival = replace(model, members=self._train(training, run))
            model.calibration = calibrate(rival, held_out.decode(rival), held_out)
        self._rank(model, data, run)
        return model

    def _rank(self, model: Model, data: TrainingSet, run: Run) -> None:
        """Kominek and Black's section 2.6: which single member comes nearest to the whole family."""
        sample = data.of(data.examples[:: -(-len(data.examples) // RANKED_ON)])
        marks = np.concatenate([decoded.times for decoded in sample.decode(model)])
        distances = 1000 * np.nanmean(np.abs(marks - consensus(marks, self.consensus)[0][:, None]), axis=0)
        names = itertools.cycle(member.description for member in self.grid._members(self.gaussian, self.neural))
        rows = [(number, next(names), round(distance, 3)) for number, distance in enumerate(distances.tolist())]
        if run.ranks.leads:
            write_csv(run.folder / "members.csv", ("member", "settings", "ms_from_consensus"), rows)
        log.info("nearest to the consensus: member=%d (%s), %.1f ms from it", *min(rows, key=lambda row: row[2]))


@dataclass(frozen=True, kw_only=True)
class FusionRecipe(FamilyRecipe):
    """A family whose boundaries are joined by a `Fusion`, fitted on errors that the members did not train on.

    The labelled speakers are divided into four folds. The family is trained without each of the first `folds` of
    them, which gives those errors, and once more on everyone. All these copies are kept, and averaged member by
    member. With `flat_start` the members see no labels, as in the paper, and one copy is enough.
    """

    grid: Grid = field(
        default_factory=lambda: Grid(
            scorer=("neural", "mbe"), states=(5,), skips=(True,), boundary_scores=(False, True)
        )
    )
    folds: int = 1
    flat_start: bool = False
    method: str = "robust"
    least_points: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, folds=self.folds, least_points=self.least_points)
        require_choice("method", self.method, FITS)

    def _fit(self, data: TrainingSet, run: Run) -> Model:
        data.require_labels("fusion", 1 if self.flat_start else 2)
        self._check_speakers(data)
        folds = [(data.without_labels(), data.labelled())] if self.flat_start else data.folds(FOLDS)[: self.folds]
        copies = [Model(self._train(training, run)) for training, _ in folds]
        decoded = [each for copy, (_, part) in zip(copies, folds, strict=True) for each in part.decode(copy)]
        held_out = data.of(example for _, part in folds for example in part.examples)
        marked = [d.marked(e.duration) for d, e in zip(decoded, held_out.examples, strict=True)]
        fusion = fit_fusion(marked, held_out.references, self.method, self.least_points)
        one = replace(copies[0], consensus=self.consensus, fusion=fusion, groups=list(range(len(copies[0].members))))
        if not self.flat_start:
            copies.insert(0, Model(self._train(data, run)))
        members = [member for copy in copies for member in copy.members]
        model = replace(
            one, members=members, groups=one.groups * len(copies), calibration=calibrate(one, decoded, held_out)
        )
        self._rank(model, data, run)
        return model


Recipe = MemberRecipe | FamilyRecipe


def default_recipe(data: TrainingSet) -> Recipe:
    """The most accurate recipe that the labels allow."""
    labelled, total = len(data.references), len(data.examples)
    recipe = FusionRecipe() if labelled >= LEAST_LABELLED else NeuralRecipe()
    if data.language == MANDARIN and labelled < LEAST_LABELLED:
        recipe = NeuralRecipe(states=3, skips=False, senones=MANDARIN_SENONES)
    name = "fusion" if labelled >= LEAST_LABELLED else "neural"
    log.info("%d of %d files have phone boundaries, so using recipe=%s", labelled, total, name)
    return recipe
