"""Everything that alignment needs: acoustic models, how their times are joined, and a dictionary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.decoders import Marks, Settled, place, settle
from segmenter.alignment.graphs import PhoneGraph
from segmenter.fusion.consensus import consensus, keep_in_order
from segmenter.fusion.module import Fusion, Marked
from segmenter.text.lexicon import Lexicon

NORMAL_95 = 1.645  # standard deviations up to the 95% quantile


class Decoded(NamedTuple):
    settled: Settled
    marks: list[Marks]  # by member

    def marked(self, duration: float) -> Marked:
        return Marked(
            self.settled.phones, self.times, duration, np.stack([each.spreads for each in self.marks], axis=1)
        )

    @property
    def times(self) -> np.ndarray:
        """[boundaries, members]"""
        return np.stack([each.times for each in self.marks], axis=1)


@dataclass
class Model:
    """The first member settles the phone sequence, and all of them place its boundaries.

    Attributes:
        groups: the input of `fusion` that each member feeds. Members of one group differ only in the speakers
            they were trained on, and are averaged.
        consensus: how members are joined when there is no `fusion`.
    """

    members: list[AcousticModel]
    lexicon: Lexicon = field(default_factory=dict)
    consensus: str = "median"
    fusion: Fusion | None = None
    groups: list[int] = field(default_factory=list)
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def lead(self) -> AcousticModel:
        return self.members[0]

    @torch.no_grad()
    def decode(
        self, waveforms: Sequence[Tensor], graphs: Sequence[PhoneGraph], decoder: str = "mbe"
    ) -> list[Decoded | None]:
        """None for an item through which the first member finds no path."""
        waveforms = [waveform.to(self.lead.device) for waveform in waveforms]
        features: dict[FrontEnd, tuple[Tensor, Tensor]] = {}
        shared: dict[FrontEnd, Tensor] = {}  # all Gaussian members encode a front end alike
        marks = []
        for member in self.members:
            if member.front_end not in features:
                features[member.front_end] = member.front_end(waveforms)
            inputs, lengths = features[member.front_end]
            if member.is_gaussian and member.front_end not in shared:
                shared[member.front_end] = member.encode(inputs, lengths)
            encoded = shared[member.front_end] if member.is_gaussian else member.eval().encode(inputs, lengths)
            if member is self.lead:
                settled = settle(member, encoded, lengths, graphs)
                stand_in = Settled([next(iter(member.topology.sizes))], [], np.zeros(0), np.zeros(0))
            marks.append(place(member, encoded, lengths, [each or stand_in for each in settled], decoder))
        return [Decoded(each, list(own)) if each else None for each, *own in zip(settled, *marks, strict=True)]

    def join(self, phones: Sequence[str], marks: Sequence[Marks], duration: float) -> Marks:
        """The members' disagreement adds to their own doubt. A member that found no path is left out."""
        if len(marks) == 1 and not self.fusion:
            return marks[0]
        times, *doubts = np.stack(marks, axis=2)
        times = self._by_group(times) if self.fusion else times
        agreed, scatter = consensus(times, self.consensus)
        if self.fusion:
            agreed = self.fusion.fuse(Marked(phones, times, duration, self._by_group(doubts[0])))
        spreads, below, above = (
            np.hypot(np.nanmean(doubt, axis=1), reach * scatter)
            for doubt, reach in zip(doubts, (1, NORMAL_95, NORMAL_95), strict=True)
        )
        return Marks(keep_in_order(agreed, duration), spreads, below, above)

    def _by_group(self, times: np.ndarray) -> np.ndarray:
        belongs = np.eye(1 + max(self.groups))[self.groups]
        counts = np.isfinite(times) @ belongs
        return np.nan_to_num(times) @ belongs / np.where(counts > 0, counts, np.nan)
