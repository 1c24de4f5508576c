"""The built-in neural scorer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, pad

from segmenter.errors import require_at_least


class ConvNetwork(nn.Module):
    """Residual convolutions over time, from [batch, frames, in_features] to [batch, frames, out_features].

    The trunk takes `stride` frames at a step, and each dilation adds that many steps of context on either side. A
    wide context blurs boundaries, so a thin last layer sees each frame's own features again.
    """

    def __init__(
        self,
        in_features: int,
        out_features: int,
        channels: int = 96,
        dilations: Sequence[int] = (1, 2, 4, 1),
        stride: int = 2,
        head: int = 64,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        require_at_least(1, channels=channels, dilations=min(dilations, default=1), stride=stride, head=head)
        self.shape = {"channels": channels, "dilations": list(dilations), "stride": stride, "head": head}
        self.stride, self.dropout = stride, dropout
        self.first = nn.Linear(stride * in_features, channels)
        self.norms = nn.ModuleList(nn.LayerNorm(channels) for _ in range(len(dilations) + 1))
        self.layers = nn.ModuleList(nn.Conv1d(channels, channels, 3, padding=d, dilation=d) for d in dilations)
        self.spread = nn.Linear(channels, stride * head)
        self.direct = nn.Linear(in_features, head, bias=False)
        self.last = nn.Linear(head, out_features)

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Features must be zero in the padding."""
        batch, frames, _ = features.shape
        ends = torch.full((batch,), frames) if lengths is None else lengths
        starts = torch.arange(0, frames, self.stride, device=features.device)
        inside = (starts < ends.to(features.device)[:, None])[..., None].to(features.dtype)
        hidden = self.first(pad(features, (0, 0, 0, -frames % self.stride)).reshape(batch, len(starts), -1))
        for norm, layer in zip(self.norms, self.layers, strict=False):
            # Whole channels are dropped: neighbouring frames are too alike for dropping single values to matter.
            kept = dropout(torch.ones_like(hidden[:, :1]), self.dropout, self.training)
            hidden = torch.addcmul(hidden, _convolve(layer, norm(hidden) * inside).relu(), kept)
        spread = self.spread(self.norms[-1](hidden)).view(batch, len(starts) * self.stride, -1)
        return self.last((spread[:, :frames] + self.direct(features)).relu_())


def _convolve(layer: Any, hidden: Tensor) -> Tensor:
    """A Conv1d on [batch, steps, channels], as one product for each tap over the whole batch laid end to end.

    oneDNN would build and keep a kernel for every new length, which takes time and a growing amount of memory.
    """
    (batch, steps, channels), reach = hidden.shape, layer.dilation[0]
    rows, taps = pad(hidden, (0, 0, reach, reach)).reshape(-1, channels), layer.weight.permute(2, 1, 0).contiguous()
    result = torch.addmm(layer.bias, rows[: -2 * reach], taps[0])
    result.addmm_(rows[reach:-reach], taps[1]).addmm_(rows[2 * reach :], taps[2])
    return result.as_strided((batch, steps, channels), ((steps + 2 * reach) * channels, channels, 1))
