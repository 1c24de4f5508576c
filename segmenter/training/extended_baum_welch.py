"""Minimum-boundary-error training of Gaussian models (Kuo and Wang, section 2). One epoch is one update."""

from __future__ import annotations

import copy

import numpy as np
import torch
from torch import Tensor

from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.statistics import accumulate, extended_baum_welch, new_statistics
from segmenter.evaluation.metrics import misplaced_seconds
from segmenter.lattice import mbe_loss, viterbi
from segmenter.lattice.structure import pad_rows
from segmenter.training.baum_welch import GaussianStage, Scored
from segmenter.training.data import TrainingSet
from segmenter.training.held_out import errors_by_flattening


class ExtendedBaumWelch(GaussianStage):
    """Each epoch logs the errors of the model that it starts from, and the held-out error of the one that it makes."""

    def __init__(
        self,
        model: AcousticModel,
        data: TrainingSet,
        epochs: int,
        variance_floor: float,
        smoothing: float,
        damping: float,
        held_out: TrainingSet | None = None,
    ) -> None:
        super().__init__(model, data, epochs, variance_floor)
        self.smoothing, self.damping, self.held_out = smoothing, damping, held_out
        self.updated: dict[int, AcousticModel] = {}  # with `held_out`, the model after each number of updates

    def on_train_epoch_start(self) -> None:
        self.gain, self.loss, self.likelihood = (new_statistics(self.model.gaussians) for _ in range(3))
        self.error = self.misplaced = 0.0

    def gather(self, number: int, scored: Scored) -> None:
        model, trellis = self.model, self.trellis(number, confined=False)
        self.expect(scored, self.likelihood)
        references = self.data.of(self.batches[number]).references
        lattice = trellis.weighted(model)
        errors = mbe_loss(
            scored.scores, scored.lengths, lattice, reference_frames(model, references), scale=model.scale
        )
        weights = -torch.autograd.grad(errors.sum(), scored.scores)[0] / model.scale  # eq. 12
        accumulate(self.gain, scored.encoded, scored.shares, weights, trellis.columns)
        accumulate(self.loss, scored.encoded, scored.shares, -weights, trellis.columns)
        self.error += model.front_end.to_seconds(errors.detach().nan_to_num(0, 0, 0).sum().item())
        paths = viterbi(scored.scores, scored.lengths, lattice).states.cpu().numpy()
        for item, path, truth in zip(trellis.items, paths, references, strict=True):
            self.misplaced += misplaced_seconds(truth, model.front_end.to_seconds(item.boundary_frames(path)))

    def on_train_epoch_end(self) -> None:
        statistics = self.gain, self.loss, self.likelihood
        self.ranks.add_up(*statistics)
        self.error, self.misplaced = np.sum(self.ranks.gather((self.error, self.misplaced)), axis=0).tolist()
        figures = {
            "expected_error_ms": 1000 * self.error / max(sum(map(len, self.data.references)), 1),
            "frame_error_percent": 100 * self.misplaced / self.data.seconds,
            "floored": extended_baum_welch(self.model.gaussians, *statistics, self.smoothing, self.damping, self.floor),
        }
        if self.held_out:
            figures["held_out_error_ms"] = float(errors_by_flattening(self.model, self.held_out).min())
            self.updated[self.current_epoch + 1] = copy.deepcopy(self.model).eval()
        self.record(**figures)


def reference_frames(model: AcousticModel, references: list[np.ndarray]) -> Tensor:
    return torch.from_numpy(model.front_end.to_frames(pad_rows(references, np.nan)))
