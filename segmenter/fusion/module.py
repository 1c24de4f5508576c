"""The fusion of Park et al., eq. 1, as a torch module."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from segmenter.fusion.consensus import keep_in_order
from segmenter.text.questions import Tree

TYPICAL_DURATION = 0.07  # seconds; the correction is linear in log(duration / this)
DURATION_LIMITS = 0.01, 0.3
LEAST_SPREAD = 0.002  # seconds added to every spread, so that no member is trusted without limit
MILLISECOND = 1e-3  # the unit of the parameters, so that one learning rate suits times and weights


class Marked(NamedTuple):
    """One utterance's phones, and each member's times for the boundaries between them, in seconds."""

    phones: Sequence[str]
    marks: np.ndarray  # [phones - 1, members]; NaN where a member has none
    duration: float
    spreads: np.ndarray | None = None  # like `marks`: each member's own doubt


def stretch(durations: Tensor) -> Tensor:
    """What a correction's slope multiplies."""
    return (durations.clamp(*DURATION_LIMITS) / TYPICAL_DURATION).log()


class Fusion(nn.Module):
    """fused = sum_i weight[type, i] * (mark[i] - bias[type, i]) + correction

    A tree gives every pair of phones a type. Each type's weights lie on the simplex; equal weights are averaging and
    a single one is selection. The correction adds, for each of the two phones, an offset and a multiple of its log
    duration. Where members give their own spreads, each weight is also divided by the spread to the power `trust`.
    A new module averages.
    """

    def __init__(self, members: int, tree: Tree | None = None, phones: Sequence[str] = ()) -> None:
        """Only `phones` get a correction of their own."""
        super().__init__()
        self.tree, self.phones = tree or Tree(), list(phones)
        types = 1 + max(self.tree.leaves())
        self.bias = nn.Parameter(torch.zeros(types, members, dtype=torch.float64))
        self.free_weights = nn.Parameter(torch.full_like(self.bias, 1 / members))
        self.correction = nn.Parameter(self.bias.new_zeros(1 + len(phones), 2, 2))  # by phone, side, offset or slope
        self.trust = nn.Parameter(self.bias.new_zeros(()))

    @property
    def weights(self) -> Tensor:
        """[types, members]: the point of the simplex nearest to `free_weights`."""
        ordered = self.free_weights.sort(1, descending=True).values
        ranks = torch.arange(1, ordered.shape[1] + 1, device=ordered.device)
        return (self.free_weights - ((ordered.cumsum(1) - 1) / ranks).amax(1, keepdim=True)).clamp(min=0)

    def inputs(self, utterances: Sequence[Marked]) -> tuple[Tensor, ...]:
        """The arguments of `forward` for all the boundaries of these utterances."""
        numbers = {phone: number for number, phone in enumerate(self.phones, 1)}
        pairs = [pair for each in utterances for pair in zip(each.phones[:-1], each.phones[1:], strict=True)]
        lengths = [np.diff(np.nanmean(each.marks, axis=1), prepend=0, append=each.duration) for each in utterances]
        arrays = (
            np.concatenate([each.marks for each in utterances]),
            np.concatenate([0 * each.marks if each.spreads is None else each.spreads for each in utterances]),
            np.array([self.tree.find(*pair) for pair in pairs], np.int64),
            np.array([[numbers.get(phone, 0) for phone in pair] for pair in pairs], np.int64).reshape(-1, 2),
            np.concatenate([np.stack([row[:-1], row[1:]], axis=1) for row in lengths]),
        )
        return tuple(torch.as_tensor(array, device=self.bias.device) for array in arrays)

    def forward(self, marks: Tensor, spreads: Tensor, types: Tensor, phones: Tensor, durations: Tensor) -> Tensor:
        """Fused times [boundaries], which may cross. `phones` and `durations` are [boundaries, 2], left and right."""
        present = ~marks.isnan()
        weights = (self.weights[types] + 1e-12) * present  # if every weighted member is missing, the rest share
        weights = weights * (1 + spreads.nan_to_num() / LEAST_SPREAD) ** -self.trust
        fused = (weights * (marks.nan_to_num() - MILLISECOND * self.bias[types])).sum(1) / weights.sum(1)
        terms = self.correction[phones, torch.arange(2, device=phones.device)]
        return fused + MILLISECOND * (terms[..., 0] + terms[..., 1] * stretch(durations)).sum(1)

    @torch.no_grad()
    def fuse(self, utterance: Marked) -> np.ndarray:
        """One utterance's fused boundaries, in order."""
        return keep_in_order(self(*self.inputs([utterance])).cpu().numpy(), utterance.duration)
