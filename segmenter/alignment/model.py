"""Everything that alignment needs: acoustic models, how their times are joined, and a dictionary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.decoders import Marks, Settled, place, settle
from segmenter.alignment.graphs import PhoneGraph
from segmenter.fusion.consensus import consensus, keep_in_order
from segmenter.fusion.module import Fusion, Marked
from segmenter.text.vocabulary import Vocabulary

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


class Heard(NamedTuple):
    """A batch of audio as a model's first member scores it, ready for any graphs."""

    waveforms: list[Tensor]
    features: Tensor
    lengths: Tensor
    encoded: Tensor

    def item(self, place: int) -> Heard:
        one, frames = slice(place, place + 1), int(self.lengths[place])
        return Heard(self.waveforms[one], self.features[one, :frames], self.lengths[one], self.encoded[one, :frames])

    @torch.no_grad()
    def settle(self, lead: AcousticModel, graphs: Sequence[PhoneGraph], beam: bool = False) -> list[Settled | None]:
        return settle(lead, self.encoded, self.lengths, graphs, beam)


@dataclass
class Model:
    """The first member settles the phone sequence, and all of them place its boundaries.

    Attributes:
        groups: the input of `fusion` that each member feeds. Members of one group differ only in the speakers
            they were trained on, and are averaged.
        consensus: how members are joined when there is no `fusion`.
    """

    members: list[AcousticModel]
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    consensus: str = "median"
    fusion: Fusion | None = None
    groups: list[int] = field(default_factory=list)
    calibration: Calibration = field(default_factory=Calibration)
    digest: str = ""  # of the folder that it came from

    @property
    def lead(self) -> AcousticModel:
        return self.members[0]

    def decode(
        self, waveforms: Sequence[Tensor], graphs: Sequence[PhoneGraph], decoder: str = "mbe"
    ) -> list[Decoded | None]:
        """None for an item through which the first member finds no path."""
        heard = self.hear(waveforms)
        return self.place(heard, heard.settle(self.lead, graphs), decoder)

    @torch.no_grad()
    def hear(self, waveforms: Sequence[Tensor]) -> Heard:
        waveforms = [waveform.to(self.lead.device) for waveform in waveforms]
        features, lengths = self.lead.front_end(waveforms)
        return Heard(waveforms, features, lengths, _evaluating(self.lead).encode(features, lengths))

    @torch.no_grad()
    def place(self, heard: Heard, settled: Sequence[Settled | None], decoder: str) -> list[Decoded | None]:
        features = {self.lead.front_end: (heard.features, heard.lengths)}
        shared = {self.lead.front_end: heard.encoded} if self.lead.is_gaussian else {}  # Gaussian members encode alike
        stand_in = Settled([next(iter(self.lead.topology.sizes))], [], np.zeros(0), np.zeros(0))
        marks = []
        for member in self.members:
            if member.front_end not in features:
                features[member.front_end] = member.front_end(heard.waveforms)
            inputs, lengths = features[member.front_end]
            if member.is_gaussian and member.front_end not in shared:
                shared[member.front_end] = member.encode(inputs, lengths)
            encoded = shared[member.front_end] if member.is_gaussian else heard.encoded
            if not member.is_gaussian and member is not self.lead:
                encoded = _evaluating(member).encode(inputs, lengths)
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

    def by_group(self, marked: Marked) -> Marked:
        """As the fusion takes it."""
        spreads = None if marked.spreads is None else self._by_group(marked.spreads)
        return marked._replace(marks=self._by_group(marked.marks), spreads=spreads)

    def _by_group(self, times: np.ndarray) -> np.ndarray:
        belongs = np.eye(1 + max(self.groups))[self.groups]
        counts = np.isfinite(times) @ belongs
        return np.nan_to_num(times) @ belongs / np.where(counts > 0, counts, np.nan)


def _evaluating(member: AcousticModel) -> AcousticModel:
    return member.eval() if member.training else member
