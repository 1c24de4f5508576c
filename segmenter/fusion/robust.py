"""Trains a `Fusion` by gradient, on a loss that a few gross errors cannot dominate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn.functional import smooth_l1_loss

from segmenter.fusion.module import MILLISECOND, Fusion, Marked
from segmenter.fusion.park import fit_park
from segmenter.text.questions import Tree

FITS = ("robust", "paper")
KNEE = 3.0  # ms; errors are squared below this and absolute above
STEPS = 200
PENALTIES = 1.0, 6.0, 36.0
WEIGHT_SCALE = 15.0  # a weight that differs by 1 from the other types' is penalised like a bias of this many ms


def fit_robust(
    utterances: Sequence[Marked], references: Sequence[np.ndarray], *, tree: Tree | None = None, penalty: float = 1.0
) -> Fusion:
    """Minimises the summed Huber loss in ms, with a correction by context and duration. NaN references are ignored.

    `penalty` multiplies the squares of each correction and of each type's departure from the other types, so that
    what has little data behind it stays near the average. Without a tree, all boundaries are of one type.
    """
    fusion = Fusion(utterances[0].marks.shape[1], tree, sorted({phone for each in utterances for phone in each.phones}))
    truth = torch.from_numpy(np.concatenate(references))
    inputs, truth = [tensor[truth.isfinite()] for tensor in fusion.inputs(utterances)], truth[truth.isfinite()]
    rates = ((fusion.bias, 0.5), (fusion.correction, 0.5), (fusion.free_weights, 0.02), (fusion.trust, 0.05))
    optimiser = torch.optim.Adam([{"params": [parameter], "lr": rate} for parameter, rate in rates])
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, STEPS)
    with torch.enable_grad():
        for _ in range(STEPS):
            loss = smooth_l1_loss(fusion(*inputs) / MILLISECOND, truth / MILLISECOND, reduction="sum", beta=KNEE)
            weights = WEIGHT_SCALE * fusion.weights
            departures = fusion.bias - fusion.bias.mean(0), weights - weights.mean(0), fusion.correction, fusion.trust
            optimiser.zero_grad()
            (loss + penalty * sum(each.square().sum() for each in departures)).backward()
            optimiser.step()
            schedule.step()
            fusion.free_weights.data = fusion.weights.detach()  # a weight at zero must still get a gradient
    return fusion


def fit_fusion(
    utterances: Sequence[Marked], references: Sequence[np.ndarray], method: str, least_points: int
) -> Fusion:
    """The paper's fit, or a robust one over the paper's tree, with the penalty that carries best between halves."""
    paper = fit_park(utterances, references, least_points=least_points)
    if method == "paper":
        return paper
    halves = slice(len(utterances) // 2), slice(len(utterances) // 2, None)  # speakers' files lie together

    def held_out_error(penalty: float) -> float:
        total = 0.0
        for seen, unseen in (halves, halves[::-1]) if len(utterances) > 1 else ():
            fusion = fit_robust(utterances[seen], references[seen], tree=paper.tree, penalty=penalty)
            fused = np.concatenate([fusion.fuse(each) for each in utterances[unseen]])
            total += np.nansum(np.abs(fused - np.concatenate(references[unseen])))
        return total

    return fit_robust(utterances, references, tree=paper.tree, penalty=min(PENALTIES, key=held_out_error))
