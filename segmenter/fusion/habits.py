"""Learns from a few hundred boundaries where one labeller puts them, as a `Fusion`.

A boundary's shift is a sum of terms for all boundaries, for each side's class, for the pair of classes, and for each
side's phone and duration. Each has a normal prior, so a phone that was seldom or never labelled follows its class.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import torch

from segmenter.fusion.module import LEAST_SPREAD, MILLISECOND, Fusion, Marked, stretch
from segmenter.fusion.robust import KNEE, PENALTIES, fit_robust
from segmenter.text.phones import broad_classes
from segmenter.text.questions import Question, Tree

COMMON, CLASS, PAIR, PHONE, SLOPE = 4.0, 1.0, 1.2, 1.0, 1.0  # ms; the deviations of the priors
NOISE = 4.0  # ms; the scale of the Laplace error of a boundary with the median spread
ITERATIONS, FOLDS = 10, 5


class Habits:
    def __init__(self, utterances: Sequence[Marked], references: Sequence[np.ndarray], phones: Collection[str]) -> None:
        """`phones` are all that the fusion may meet. Several members are weighted alike at every type of boundary."""
        self.phones = sorted({*phones, *(phone for each in utterances for phone in each.phones)})
        marks, spreads, types, sides, durations = Fusion(1, None, self.phones).inputs(utterances)
        self.joining = fit_robust(utterances, references, penalty=max(PENALTIES)) if marks.shape[1] > 1 else Fusion(1)
        with torch.no_grad():
            fused = self.joining(marks, spreads, types, 0 * sides, durations)  # phone 0 gets no correction
        self.shifts = (np.concatenate(references) - fused.numpy()) / MILLISECOND
        doubts = np.nanmean(spreads.numpy(), axis=1).clip(LEAST_SPREAD)
        self.noise = NOISE * doubts / np.median(doubts)
        self.classes = np.unique(list(map(broad_classes(self.phones).get, self.phones)), return_inverse=True)[1]
        self.terms = self._terms(sides.numpy() - 1, stretch(durations).numpy())
        self.owners = np.repeat(np.arange(len(references)), list(map(len, references)))

    def held_out_error(self) -> float:
        """The mean in ms, with each utterance corrected by a fit that left it out."""
        parts = (self.owners % FOLDS == fold for fold in range(FOLDS))
        errors = [self.shifts[part] - self.terms[part] @ self._solve(~part) for part in parts]
        return float(np.abs(np.concatenate(errors)).mean())

    def fusion(self) -> Fusion:
        count = int(self.classes.max()) + 1
        sizes = np.cumsum([1, 2 * count, count**2, 2 * len(self.phones)])
        common, sides, pairs, phones, slopes = np.split(self._solve(self.owners >= 0), sizes)
        by_pair = COMMON * common + CLASS * np.add.outer(*sides.reshape(2, -1)).ravel() + PAIR * pairs
        rows = [self._by_class(1, [Tree(left * count + right) for right in range(count)]) for left in range(count)]
        fusion = Fusion(self.joining.bias.shape[1], self._by_class(0, rows), self.phones)
        with torch.no_grad():
            fusion.bias[:] = self.joining.bias - torch.from_numpy(by_pair)[:, None]
            fusion.free_weights[:] = self.joining.free_weights
            fusion.trust.copy_(self.joining.trust)
            fusion.correction[1:, :, 0] = torch.from_numpy(PHONE * phones.reshape(2, -1).T)
            fusion.correction[:, :, 1] = torch.from_numpy(SLOPE * slopes)
        return fusion

    def _terms(self, sides: np.ndarray, stretches: np.ndarray) -> np.ndarray:
        """[boundaries, terms], scaled so that every coefficient has a standard normal prior."""
        count, (left, right), (before, after) = self.classes.max() + 1, sides.T, self.classes[sides.T]
        classes, phones, pairs = CLASS * np.eye(count), PHONE * np.eye(len(self.phones)), PAIR * np.eye(count**2)
        by_class = classes[before], classes[after], pairs[before * count + after]
        return np.hstack([np.full((len(left), 1), COMMON), *by_class, phones[left], phones[right], SLOPE * stretches])

    def _solve(self, chosen: np.ndarray) -> np.ndarray:
        """The most probable coefficients, by iteratively reweighted least squares."""
        terms, shifts, found = self.terms[chosen], self.shifts[chosen], np.zeros(self.terms.shape[1])
        for _ in range(ITERATIONS):
            weighted = terms.T / (self.noise[chosen] * np.abs(shifts - terms @ found).clip(KNEE))
            found = np.linalg.solve(weighted @ terms + np.eye(len(found)), weighted @ shifts)
        return found

    def _by_class(self, side: int, branches: Sequence[Tree]) -> Tree:
        tree = branches[0]
        for number, branch in enumerate(branches[1:], 1):
            phones = frozenset(phone for phone, own in zip(self.phones, self.classes, strict=True) if own == number)
            tree = Tree(0, Question(side, phones), (tree, branch))
        return tree
