"""An acoustic model: a front end, phone HMMs, and a module that scores their states."""

from __future__ import annotations

import inspect

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from segmenter.acoustic.durations import Durations
from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.gaussian import UNUSED, GaussianMixtures
from segmenter.acoustic.misfit import GAUSSIAN_SCALE, NEURAL_SCALE
from segmenter.acoustic.topology import Topology
from segmenter.corpus.records import SILENCE
from segmenter.errors import UsageError


class AcousticModel(nn.Module):
    """Scoring has two steps, so that several graphs can share the costly one: `encode`, then `scores`.

    A neural scorer has one output for each column. With `boundary_scores` it has two more for each phone, for
    leaving it and for entering it, and the arc between two phones scores the sum of its pair.
    """

    allowed: Tensor

    def __init__(
        self, front_end: FrontEnd, topology: Topology, scorer: nn.Module, scale: float, boundary_scores: bool = False
    ) -> None:
        """`scale` multiplies the scores when boundary posteriors are taken: Kuo and Wang's alpha."""
        super().__init__()
        self.front_end, self.topology, self.scorer = front_end, topology, scorer
        self.scale, self.boundary_scores = scale, boundary_scores
        self.durations: Durations | None = None
        self.misfit_scale = GAUSSIAN_SCALE if self.is_gaussian else NEURAL_SCALE
        self.register_buffer("allowed", torch.from_numpy(topology.allowed_moves()), persistent=False)
        self.transitions = nn.Parameter(torch.tensor([0.0, -1.5, -3.0]).repeat(topology.num_states, 1))

    @property
    def device(self) -> torch.device:
        return self.transitions.device

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.scorer, GaussianMixtures)

    @property
    def gaussians(self) -> GaussianMixtures:
        if not isinstance(self.scorer, GaussianMixtures):
            raise TypeError("this model's scorer is not Gaussian")
        return self.scorer

    def log_transitions(self) -> Tensor:
        """[states, moves]"""
        return torch.where(self.allowed, self.transitions, UNUSED).log_softmax(1)

    def encode(self, features: Tensor, lengths: Tensor) -> Tensor:
        if isinstance(self.scorer, GaussianMixtures):
            return self.scorer._encode(features)
        if "lengths" in inspect.signature(self.scorer.forward).parameters:
            outputs = self.scorer(features, lengths=lengths)
        else:  # a module that cannot be told of padding never sees any
            rows = [self.scorer(row[None, :length])[0] for row, length in zip(features, lengths.tolist(), strict=True)]
            outputs = pad_sequence(rows, batch_first=True)
        wanted = (*features.shape[:2], count_outputs(self.topology, self.boundary_scores))
        if outputs.shape != wanted:
            raise UsageError(f"the network must return [batch, frames, out_features] = {wanted}, not {outputs.shape}")
        return outputs

    def scores(self, encoded: Tensor, columns: Tensor, pairs: Tensor) -> Tensor:
        """The scores of each item's columns [batch, chosen], then those of its phone pairs [batch, pairs, 2]."""
        if isinstance(self.scorer, GaussianMixtures):
            return self.scorer._scores(encoded, columns)
        if self.boundary_scores:
            base = self.topology.num_columns
            columns = torch.cat([columns, base + pairs[..., 0], base + len(self.topology.sizes) + pairs[..., 1]], dim=1)
        chosen = encoded.gather(2, columns[:, None].expand(-1, encoded.shape[1], -1))
        if not self.boundary_scores:
            return chosen
        count = pairs.shape[1]
        states, leaving, entering = chosen.split([columns.shape[1] - 2 * count, count, count], dim=2)
        return torch.cat([states, leaving + entering], dim=2)

    def best_scores(self, encoded: Tensor) -> Tensor:
        """[batch, frames]: the score of the best state of any phone."""
        if isinstance(self.scorer, GaussianMixtures):
            return self.scorer._best_scores(encoded)
        return encoded[..., : self.topology.num_columns].amax(2)

    def chance_scores(self, encoded: Tensor) -> Tensor:
        """[batch, frames]: the mean score of all states. With the best, it sets a scale that suits any model."""
        if isinstance(self.scorer, GaussianMixtures):
            return self.scorer._mean_scores(encoded)
        return encoded[..., : self.topology.num_columns].mean(2)

    def filler_scores(self, encoded: Tensor) -> Tensor:
        """[batch, frames]: the score of any sound at all. It is below what the right phones get and above what wrong
        ones do, and in silence just below silence's own."""
        best, chance = self.best_scores(encoded), self.chance_scores(encoded)
        columns = torch.tensor([self.topology.columns(SILENCE)], device=self.device).expand(len(encoded), -1)
        silence = self.scores(encoded, columns, columns.new_zeros(len(encoded), 0, 2)).amax(2)
        scale = self.misfit_scale
        return torch.maximum(torch.lerp(best, chance, scale.filler), silence - 0.1 * scale.gap * (best - chance))


def count_outputs(topology: Topology, boundary_scores: bool) -> int:
    return topology.num_columns + 2 * len(topology.sizes) * boundary_scores
