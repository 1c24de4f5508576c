"""Mixtures of diagonal Gaussians, one for each column of the scores."""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

UNUSED = -1e4  # the log weight of a spare component, in a mixture that had too little data to split
SPLIT_OFFSET = 0.2  # standard deviations
LOG_TINY = -60.0  # exp of less than this is negligible, and slow for being denormal
CHUNK = 2048  # frames scored against every component at once


class GaussianMixtures(nn.Module):
    """Maps features [batch, frames, size] to log likelihoods [batch, frames, columns]."""

    occupancy: Tensor  # [columns], frames in the last update

    def __init__(self, size: int, columns: int, components: int = 1) -> None:
        super().__init__()
        self.means = nn.Parameter(torch.zeros(columns, components, size))
        self.log_variances = nn.Parameter(torch.zeros(columns, components, size))
        self.log_weights = nn.Parameter(torch.zeros(columns, components))
        self.register_buffer("occupancy", torch.zeros(columns))

    def forward(self, features: Tensor) -> Tensor:
        return mix(torch.einsum("btd,cmd->btmc", self._encode(features), self._coefficients()))

    def _encode(self, features: Tensor) -> Tensor:
        """[1, x, x^2]. A component's log likelihood is linear in these, and their sums are its statistics."""
        return torch.cat([torch.ones_like(features[..., :1]), features, features.square()], dim=-1)

    def _coefficients(self, columns: Tensor | slice = slice(None)) -> Tensor:
        means, log_variances = self.means[columns], self.log_variances[columns]
        precisions = (-log_variances).exp()
        norms = (log_variances + means.square() * precisions + math.log(2 * math.pi)).sum(-1)
        constants = self.log_weights[columns].log_softmax(-1) - norms / 2
        return torch.cat([constants[..., None], means * precisions, -precisions / 2], dim=-1)

    def _component_scores(self, encoded: Tensor, columns: Tensor) -> Tensor:
        """[batch, frames, components, chosen], for each item's own choice of columns, [batch, chosen]."""
        coefficients = self._coefficients(columns).transpose(1, 2)
        return (encoded @ coefficients.flatten(1, 2).mT).unflatten(2, coefficients.shape[1:3])

    def _scores(self, encoded: Tensor, columns: Tensor) -> Tensor:
        return mix(self._component_scores(encoded, columns))

    def _best_scores(self, encoded: Tensor) -> Tensor:
        """[batch, frames]: the best single component's score, a close lower bound on the best column's."""
        coefficients = self._coefficients().flatten(0, 1).T
        chunks = [(chunk @ coefficients).amax(1) for chunk in encoded.flatten(0, 1).split(CHUNK)]
        return torch.cat(chunks).view(encoded.shape[:2])

    def _mean_scores(self, encoded: Tensor) -> Tensor:
        """[batch, frames]: the mean over columns of each one's heaviest component's score."""
        heaviest = self.log_weights.argmax(1)
        return encoded @ self._coefficients()[torch.arange(len(heaviest), device=heaviest.device), heaviest].mean(0)

    @torch.no_grad()
    def split(self, components: int, least_frames: float = 0.0) -> GaussianMixtures:
        """A copy with up to `components` in each mixture, made by halving the heaviest one again and again.

        A component is split only if each half keeps `least_frames` of the last update's frames.
        """
        columns, present, size = self.means.shape
        grown = GaussianMixtures(size, columns, components).to(self.means)
        grown.occupancy.copy_(self.occupancy)
        grown.log_weights.fill_(UNUSED)
        grown.log_weights[:, :present] = self.log_weights.log_softmax(1)
        grown.means[:, :present], grown.log_variances[:, :present] = self.means, self.log_variances
        for spare in range(present, components):
            weight, heaviest = grown.log_weights.max(1)
            rows = (weight.exp() * self.occupancy >= 2 * least_frames).nonzero()[:, 0]
            old = rows, heaviest[rows]
            offset = SPLIT_OFFSET * (grown.log_variances[old] / 2).exp()
            grown.log_weights[old] = grown.log_weights[rows, spare] = weight[rows] - math.log(2)
            grown.log_variances[rows, spare] = grown.log_variances[old]
            grown.means[rows, spare] = grown.means[old] + offset
            grown.means[old] -= offset
        return grown


def mix(components: Tensor) -> Tensor:
    """logsumexp over axis 2."""
    if components.shape[2] == 1:
        return components[:, :, 0]
    peak = components.detach().amax(2, keepdim=True)
    return (components - peak).clamp_(min=LOG_TINY).exp_().sum(2).log() + peak[:, :, 0]
