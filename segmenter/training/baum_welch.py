"""Maximum-likelihood training of Gaussian models. One epoch is one iteration of EM."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.gaussian import GaussianMixtures, mix
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.statistics import accumulate, maximise, new_statistics, own_statistics, responsibilities
from segmenter.acoustic.topology import Topology
from segmenter.alignment.trellis import Trellis, boundary_ranges
from segmenter.corpus.records import SILENCE
from segmenter.lattice import log_partition
from segmenter.ranks import Ranks
from segmenter.training.data import Example, TrainingSet
from segmenter.training.stages import Stage

TRANSITION_PRIOR = 1.0  # counts added to every move
QUIET_SHARE = 0.1  # of each utterance's frames; a flat start takes them for silence
KEPT_TRELLISES = 100  # batches; those of a larger corpus are built again in every epoch
FIRST_SCALE = 0.05  # of the scores, when annealing starts


class Scored(NamedTuple):
    trellis: Trellis  # within any labelled boundaries
    encoded: Tensor
    lengths: Tensor
    scores: Tensor  # a leaf that requires grad
    shares: Tensor


class GaussianStage(Stage):
    """What Baum-Welch and its extended form share. Neither has an optimiser."""

    def __init__(self, model: AcousticModel, data: TrainingSet, epochs: int, variance_floor: float) -> None:
        self.batches = data.batches(model.front_end, model.device)
        super().__init__(model, epochs, len(self.batches))
        self.automatic_optimization = False
        self.data, self._trellises = data, dict[tuple[int, bool], Trellis]()
        self.floor = variance_floor * moments(data, model.front_end, model.device)[1]

    def configure_optimizers(self) -> None:
        return None

    def share(self, ranks: Ranks) -> None:
        """Each process takes its own batches, and the statistics are summed before each update."""
        super().share(ranks)
        self.steps, self.batches = -(-len(self.batches) // ranks.size), self.batches[ranks.rank :: ranks.size]

    def training_step(self, number: int) -> None:
        if number < len(self.batches):
            self.gather(number, self.score(number))

    def gather(self, number: int, scored: Scored) -> None:
        raise NotImplementedError

    def trellis(self, number: int, confined: bool) -> Trellis:
        key, batch = (number, confined), self.batches[number]
        trellis = self._trellises.get(key) or (
            confined_trellis(self.model, batch) if confined else Trellis.build(self.model, [e.graph for e in batch])
        )
        if len(self._trellises) < KEPT_TRELLISES:
            self._trellises[key] = trellis
        return trellis

    @torch.no_grad()
    def score(self, number: int) -> Scored:
        features, lengths = self.data.features(self.model.front_end, self.batches[number], self.model.device)
        encoded = self.model.encode(features, lengths)
        trellis = self.trellis(number, confined=True)
        components = self.model.gaussians._component_scores(encoded, trellis.columns)
        scores = mix(components)
        return Scored(trellis, encoded, lengths, scores.detach().requires_grad_(), responsibilities(components, scores))

    def expect(self, scored: Scored, statistics: Tensor, scale: float = 1.0) -> tuple[Tensor, Tensor]:
        """The E step, within any labelled boundaries. Returns log likelihoods and each arc's expected count."""
        trellis = scored.trellis
        lattice = trellis.weighted(self.model)
        totals = log_partition(scored.scores * scale, scored.lengths, lattice)
        posteriors, counts = torch.autograd.grad(totals.sum(), (scored.scores, lattice.weights))
        accumulate(statistics, scored.encoded, scored.shares, posteriors / scale, trellis.columns)
        return totals.detach(), counts


class BaumWelch(GaussianStage):
    def __init__(
        self,
        model: AcousticModel,
        data: TrainingSet,
        epochs: int,
        variance_floor: float,
        annealed: int = 0,
        prior: float = 0,
    ) -> None:
        """The first `annealed` epochs scale the scores down, so that a flat start does not commit too early.

        With `prior`, the update is MAP adaptation: the starting model counts as that many frames of each state.
        """
        super().__init__(model, data, epochs, variance_floor)
        self.annealed, self.prior = annealed, prior * own_statistics(model.gaussians)
        self.prior_moves = TRANSITION_PRIOR + prior * model.log_transitions().detach().exp().flatten()

    def on_train_epoch_start(self) -> None:
        self.statistics = new_statistics(self.model.gaussians)
        self.moves = self.statistics.new_zeros(self.model.transitions.numel())
        self.likelihood = self.statistics.new_zeros(())

    def gather(self, number: int, scored: Scored) -> None:
        scale = FIRST_SCALE ** max(1 - self.current_epoch / self.annealed, 0) if self.annealed else 1.0
        totals, counts = self.expect(scored, self.statistics, scale)
        self.moves.index_add_(0, scored.trellis.moves.flatten(), counts.flatten().double())
        self.likelihood += totals.nan_to_num(0, 0, 0).sum()

    def on_train_epoch_end(self) -> None:
        self.ranks.add_up(self.statistics, self.moves, self.likelihood)
        floored = maximise(self.model.gaussians, self.statistics + self.prior, self.floor)
        with torch.no_grad():
            self.model.transitions.copy_((self.moves + self.prior_moves).log().view_as(self.model.transitions))
        self.record(log_likelihood=(self.likelihood / self.statistics[..., 0].sum()).item(), floored=floored)


def confined_trellis(model: AcousticModel, examples: list[Example]) -> Trellis:
    """Labelled examples keep to their boundaries, and the others are free."""
    ranges = [
        None
        if each.times is None
        else boundary_ranges(model, each.graph.phones, each.times, model.front_end.count_frames(len(each.sound)), 0.0)
        for each in examples
    ]
    return Trellis.build(model, [example.graph for example in examples], ranges)


def moments(data: TrainingSet, front_end: FrontEnd, device: torch.device, quiet: bool = False) -> tuple[Tensor, Tensor]:
    """The mean and variance of all frames, or of each utterance's quietest."""
    sums = torch.zeros(2, front_end.size, dtype=torch.float64, device=device)
    count = 0
    for batch in data.batches(front_end, device):
        features, lengths = data.features(front_end, batch, device)
        for example, row, length in zip(batch, features, lengths.tolist(), strict=True):
            chosen = row[:length]
            if quiet:
                power = example.samples[: length * front_end.hop].view(length, -1).var(1)
                chosen = chosen[power.argsort()[: 1 + int(QUIET_SHARE * length)]]
            sums += torch.stack([chosen.sum(0), chosen.square().sum(0)])
            count += len(chosen)
    return sums[0] / count, (sums[1] / count - (sums[0] / count).square()).clamp(min=1e-4)


@torch.no_grad()
def flat_model(
    data: TrainingSet, front_end: FrontEnd, topology: Topology, scale: float, device: torch.device
) -> AcousticModel:
    """Every phone starts as the whole corpus, and silence as its quietest frames."""
    mixtures = GaussianMixtures(front_end.size, topology.num_columns).to(device)
    for columns, quiet in ((slice(None), False), (topology.columns(SILENCE), True)):
        mean, variance = moments(data, front_end, device, quiet)
        mixtures.means[columns], mixtures.log_variances[columns] = mean.float(), variance.log().float()
    return AcousticModel(front_end, topology, mixtures, scale).to(device)
