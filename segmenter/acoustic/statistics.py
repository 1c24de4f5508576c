"""Sufficient statistics of a Gaussian model, and the two updates that are made from them."""

from __future__ import annotations

import torch
from torch import Tensor

from segmenter.acoustic.gaussian import LOG_TINY, UNUSED, GaussianMixtures

LEAST_COUNT = 3.0  # a component that saw fewer frames keeps its mean and variance
LEAST_WEIGHT = 1e-4
LEAST_POSTERIOR = 1e-10  # products of smaller ones would be denormal


def new_statistics(mixtures: GaussianMixtures) -> Tensor:
    """[columns, components, 1 + 2 * size], in float64: weighted sums of 1, x and x^2."""
    columns, components, size = mixtures.means.shape
    return mixtures.means.new_zeros(columns, components, 1 + 2 * size, dtype=torch.float64)


@torch.no_grad()
def own_statistics(mixtures: GaussianMixtures) -> Tensor:
    """Those of one frame from each mixture itself."""
    return mixtures.log_weights.double().softmax(1)[..., None] * _moments(mixtures)


def responsibilities(components: Tensor, scores: Tensor) -> Tensor:
    """P(component | column, frame), from [batch, frames, components, chosen] scores and their mixture's."""
    return (components - scores[:, :, None]).clamp_(min=LOG_TINY / 2).exp_()


def accumulate(statistics: Tensor, encoded: Tensor, shares: Tensor, weights: Tensor, columns: Tensor) -> None:
    """Adds each frame with `weights` [batch, frames, chosen] to the components of `columns` [batch, chosen]."""
    weighted = shares * torch.threshold(weights, LEAST_POSTERIOR, 0)[:, :, None]
    sums = (weighted.flatten(2).mT @ encoded).unflatten(1, shares.shape[2:]).transpose(1, 2)
    statistics.index_add_(0, columns.flatten(), sums.flatten(0, 1).double())


@torch.no_grad()
def maximise(mixtures: GaussianMixtures, statistics: Tensor, floor: Tensor) -> float:
    """The Baum-Welch update. Returns the share of variances that were floored."""
    counts = statistics[..., 0]
    occupancy = counts.sum(1, keepdim=True)
    weights = (counts / occupancy.clamp(min=LEAST_COUNT)).clamp(min=LEAST_WEIGHT).log()
    keep = (mixtures.log_weights < UNUSED / 2) | (occupancy < LEAST_COUNT)
    mixtures.log_weights.copy_(torch.where(keep, mixtures.log_weights, weights))
    mixtures.occupancy.copy_(occupancy[:, 0])
    return _set_moments(mixtures, statistics, counts >= LEAST_COUNT, floor)


@torch.no_grad()
def extended_baum_welch(
    mixtures: GaussianMixtures,
    gain: Tensor,
    loss: Tensor,
    likelihood: Tensor,
    smoothing: float,
    damping: float,
    floor: Tensor,
) -> float:
    """Kuo and Wang's eqs. 16 and 17. Returns the share of variances that were floored.

    `gain` and `loss` are the statistics under the positive and negative parts of eq. 12's weights, and `likelihood`
    those of eqs. 18 to 20. `smoothing` is tau. Each Gaussian's D is the larger of `damping` times its count in `loss`
    and twice the least value that keeps all its variances positive.
    """
    means, variances = mixtures.means.double(), mixtures.log_variances.double().exp()
    seen = likelihood[..., :1] >= LEAST_COUNT
    smoothed = gain - loss + smoothing * likelihood / likelihood[..., :1].clamp(min=LEAST_COUNT)
    count, first, second = _parts(smoothed)
    # The new variance is positive where variances * D^2 + linear * D + constant is.
    linear = second + count * (variances + means.square()) - 2 * first * means
    constant = second * count - first.square()
    root = (-linear + (linear.square() - 4 * variances * constant).clamp(min=0).sqrt()) / (2 * variances)
    step = torch.maximum(2 * root.amax(2, keepdim=True), damping * loss[..., :1])
    updated = smoothed + step * _moments(mixtures)
    return _set_moments(mixtures, updated, (seen & (updated[..., :1] > 0))[..., 0], floor)


def _moments(mixtures: GaussianMixtures) -> Tensor:
    means, variances = mixtures.means.double(), mixtures.log_variances.double().exp()
    return torch.cat([torch.ones_like(means[..., :1]), means, variances + means.square()], dim=2)


def _parts(statistics: Tensor) -> tuple[Tensor, ...]:
    size = statistics.shape[-1] // 2
    return statistics.split([1, size, size], dim=-1)


def _set_moments(mixtures: GaussianMixtures, statistics: Tensor, chosen: Tensor, floor: Tensor) -> float:
    count, first, second = _parts(statistics[chosen])
    means = first / count
    variances = second / count - means.square()
    mixtures.means[chosen] = means.to(mixtures.means)
    mixtures.log_variances[chosen] = torch.maximum(variances, floor).log().to(mixtures.means)
    return (variances < floor).sum().item() / max(variances.numel(), 1)
