"""Joint multigrams (Deligne, Yvon and Bimbot 1995): two sequences are cut into pairs of short runs.

    P(left, right) = sum over joint segmentations of the product of P(left run, right run)

Spelling-to-sound learning pairs letters with phones, and unit discovery pairs either with discovered units. Where the
right symbols have durations, each factor is multiplied by a log-normal density of the run's, given the left run.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

FORBIDDEN = -1
SYMBOL_PRIOR = 0.1  # counts
FIRST_DEVIATION, LEAST_DEVIATION = 0.5, 0.3  # of log durations

Places = Sequence[Sequence[int] | np.ndarray]


class Runs(NamedTuple):
    """Every run of some sequences. A sequence of n symbols has n + 1 places."""

    offsets: np.ndarray  # [sequences + 1], of each sequence's first place
    numbers: (
        np.ndarray
    )  # [places, longest + 1]: the run of each length that starts at a place, among those of its length
    breaks: np.ndarray  # [places]
    log_durations: np.ndarray  # like `numbers`, or empty


class Parameters(NamedTuple):
    shapes: np.ndarray  # [shapes, 2]: how many symbols a multigram takes from the left and from the right
    blocks: np.ndarray  # [shapes, 3]: where each one's table of [left runs, right runs] starts, its width, and its laws
    log_probabilities: np.ndarray  # all the tables in a row
    laws: np.ndarray  # [left runs of every length, 2]: the mean and deviation of log duration


class Multigrams:
    def __init__(
        self,
        lefts: Sequence[Sequence[Hashable]],
        rights: Sequence[Sequence[Hashable]],
        shapes: Sequence[tuple[int, int]],
        *,
        breaks: tuple[Places, Places] | None = None,
        durations: Sequence[Sequence[float]] | None = None,
    ) -> None:
        """No run crosses a place in `breaks`, and a break on the right must fall on one on the left."""
        sizes = np.array(shapes, np.int64).reshape(-1, 2)
        self.left, self._lefts = _runs(lefts, sizes[:, 0].max(), breaks and breaks[0], None)
        self.right, self._rights = _runs(rights, sizes[:, 1].max(), breaks and breaks[1], durations)
        heights, widths = np.array([(len(self._lefts[a]), len(self._rights[b])) for a, b in sizes]).T
        firsts, counts = np.r_[0, (heights * widths).cumsum()], [len(runs) for runs in self._lefts]
        blocks = np.stack([firsts[:-1], widths, np.cumsum([0, *counts])[sizes[:, 0]]], axis=1)
        pace = sum(map(sum, durations or ())) / max(sum(map(len, lefts)), 1) or 1
        means = np.log(pace * np.arange(len(counts)).clip(1)).repeat(counts)
        laws = np.stack([means, np.full_like(means, FIRST_DEVIATION)], axis=1)
        self.parameters = Parameters(sizes, blocks, np.full(firsts[-1], -np.log(firsts[-1] or 1)), laws)

    def step(self) -> float:
        """One iteration of EM. Returns the log likelihood before it, of the pairs that the shapes can cover."""
        total, counts, sums = self._expect()
        seen = sums[:, 0] > 1e-9
        means, squares = sums[seen, 1:].T / sums[seen, 0]
        self.parameters.laws[seen] = np.stack([means, np.sqrt((squares - means**2).clip(LEAST_DEVIATION**2))], axis=1)
        with np.errstate(divide="ignore"):
            self.parameters.log_probabilities[:] = np.log(counts / (counts.sum() or 1))
        return total

    def start_from_symbols(self, iterations: int) -> None:
        """Trains with parameters for single symbols only, which long sequences need before they can pin down runs.

        Each right symbol comes from one of its multigram's left symbols, and a run lasts as long as its symbols.
        """
        if not iterations:
            return
        shapes, _, table, laws = self.parameters
        lefts, rights = (
            [_tallies(runs, len(self._lefts[1])) for runs in self._lefts],
            [_tallies(runs, len(self._rights[1])) for runs in self._rights],
        )
        every, table[:] = np.concatenate(lefts), 0
        for _ in range(iterations):
            _, counts, sums = self._expect()
            blocks = [(a, b, own) for (a, b), own in zip(shapes, self._tables(counts), strict=True)]
            pairs = np.sum([lefts[a].T @ own @ rights[b] / a for a, b, own in blocks], axis=0) + SYMBOL_PRIOR
            symbols = sums[:, 0] @ every + SYMBOL_PRIOR
            for (a, b, own), target in zip(blocks, self._tables(table), strict=True):
                target[:] = np.log(lefts[a] @ (pairs / pairs.sum(1, keepdims=True)) / a) @ rights[b].T
                target += (
                    np.log((own.sum() + SYMBOL_PRIOR) / (counts.sum() + 1))
                    + lefts[a] @ np.log(symbols / symbols.sum())[:, None]
                )
            if len(self.right.log_durations):
                lengths, rates = every.sum(1).clip(1), laws[1 : 1 + len(symbols), 0]
                rates += (sums[:, 1] - sums[:, 0] * laws[:, 0]) @ every / (symbols + 5)
                laws[:, 0] = np.log((every @ np.exp(rates)).clip(1e-6))
                laws[:, 1] = (FIRST_DEVIATION / np.sqrt(lengths)).clip(LEAST_DEVIATION)

    def segment(self) -> list[np.ndarray]:
        """For each pair, the shapes [multigrams, 2] along its best segmentation; empty if there is none."""
        chosen = np.full(len(self.left.numbers) + len(self.right.numbers), FORBIDDEN)
        _best(self.left, self.right, self.parameters, chosen)
        rows = np.split(chosen, (self.left.offsets + self.right.offsets)[1:-1])
        return [self.parameters.shapes[row[row >= 0]] for row in rows]

    def _expect(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The log likelihood, each multigram's count, and each left run's sums of 1, log duration and its square."""
        counts, sums = np.zeros(len(self.parameters.log_probabilities)), np.zeros((len(self.parameters.laws), 3))
        return _expect(self.left, self.right, self.parameters, counts, sums), counts, sums

    def _tables(self, flat: np.ndarray) -> list[np.ndarray]:
        tables = zip(self.parameters.shapes, np.split(flat, self.parameters.blocks[1:, 0]), strict=True)
        return [table.reshape(len(self._lefts[a]), len(self._rights[b])) for (a, b), table in tables]


def _tallies(runs: np.ndarray, symbols: int) -> np.ndarray:
    """[runs, symbols]"""
    return (runs[..., None] == np.arange(symbols)).sum(1).astype(float)


def _runs(
    sequences: Sequence[Sequence[Hashable]],
    longest: int,
    breaks: Places | None,
    durations: Sequence[Sequence[float]] | None,
) -> tuple[Runs, list[np.ndarray]]:
    """Also the symbols of the runs of each length, [runs, length]."""
    codes: dict[Hashable, int] = {}
    flat = np.array([code for row in sequences for code in (*(codes.setdefault(s, len(codes)) for s in row), -1)])
    offsets, broken = np.cumsum([0, *(len(row) + 1 for row in sequences)]), np.zeros(len(flat), bool)
    for offset, places in zip(offsets, breaks or (), strict=False):
        broken[offset + np.array(places, np.int64)] = True
    numbers, whole = np.full((len(flat), longest + 1), FORBIDDEN), np.ones(len(flat), bool)
    numbers[:, 0], members = 0, [np.zeros((1, 0), np.int64)]
    for length in range(1, longest + 1):
        last = np.roll(flat, 1 - length)
        whole &= (last >= 0) & ~(np.roll(broken, 1 - length) & (length > 1))
        keys, numbers[whole, length] = np.unique(
            numbers[whole, length - 1] * len(codes) + last[whole], return_inverse=True
        )
        members.append(np.c_[members[-1][keys // max(len(codes), 1)], keys % max(len(codes), 1)])
    logs = np.zeros((0, longest + 1))
    if durations is not None:
        seconds = np.array([each for row in durations for each in (*row, 0.0)])
        sums = np.cumsum([0 * seconds, *(np.roll(seconds, -n) for n in range(longest))], axis=0)
        logs = np.ascontiguousarray(np.log(sums.T.clip(1e-6)))
    return Runs(offsets, numbers, broken, logs), members


@njit(cache=True, nogil=True, inline="always")
def _score(left: Runs, right: Runs, parameters: Parameters, i: int, j: int, k: int) -> float:
    """Of the multigram of shape k that starts at places i and j."""
    a, b = parameters.shapes[k, 0], parameters.shapes[k, 1]
    first, second = left.numbers[i, a], right.numbers[j, b]
    if first == FORBIDDEN or second == FORBIDDEN or (right.breaks[j + b] and not left.breaks[i + a]):
        return -np.inf
    score = parameters.log_probabilities[parameters.blocks[k, 0] + first * parameters.blocks[k, 1] + second]
    if len(right.log_durations) and score > -np.inf:
        law = parameters.blocks[k, 2] + first
        mean, deviation = parameters.laws[law, 0], parameters.laws[law, 1]
        score -= ((right.log_durations[j, b] - mean) / deviation) ** 2 / 2 + np.log(deviation * np.sqrt(2 * np.pi))
    return score


@njit(cache=True, nogil=True)
def _forward(left: Runs, right: Runs, parameters: Parameters, n: int, best: bool) -> tuple[np.ndarray, np.ndarray]:
    """The log mass that reaches each pair of places, and the score of each shape that leaves them."""
    top, side = left.offsets[n], right.offsets[n]
    alpha = np.full((left.offsets[n + 1] - top, right.offsets[n + 1] - side), -np.inf)
    scores = np.full((*alpha.shape, len(parameters.shapes)), -np.inf)
    alpha[0, 0] = 0.0
    for i in range(alpha.shape[0]):
        for j in range(alpha.shape[1]):
            for k in range(len(parameters.shapes) if alpha[i, j] > -np.inf else 0):
                scores[i, j, k] = _score(left, right, parameters, top + i, side + j, k)
                if scores[i, j, k] > -np.inf:
                    to = i + parameters.shapes[k, 0], j + parameters.shapes[k, 1]
                    score, rival = alpha[i, j] + scores[i, j, k], alpha[to]
                    alpha[to] = max(score, rival) if best or rival == -np.inf else np.logaddexp(score, rival)
    return alpha, scores


@njit(cache=True, nogil=True)
def _expect(left: Runs, right: Runs, parameters: Parameters, counts: np.ndarray, sums: np.ndarray) -> float:
    total = 0.0
    for n in range(len(left.offsets) - 1):
        alpha, scores = _forward(left, right, parameters, n, False)
        if alpha[-1, -1] == -np.inf:
            continue
        total += alpha[-1, -1]
        mass = np.zeros(alpha.shape)  # the posterior of passing through each pair of places
        mass[-1, -1] = 1.0
        for i in range(alpha.shape[0] - 1, -1, -1):
            for j in range(alpha.shape[1] - 1, -1, -1):
                for k in range(len(parameters.shapes)):
                    a, b = parameters.shapes[k, 0], parameters.shapes[k, 1]
                    if scores[i, j, k] > -np.inf and mass[i + a, j + b] > 0:
                        flow = mass[i + a, j + b] * np.exp(alpha[i, j] + scores[i, j, k] - alpha[i + a, j + b])
                        first, place = left.numbers[left.offsets[n] + i, a], right.offsets[n] + j
                        mass[i, j] += flow
                        start, width, laws = parameters.blocks[k, 0], parameters.blocks[k, 1], parameters.blocks[k, 2]
                        counts[start + first * width + right.numbers[place, b]] += flow
                        sums[laws + first, 0] += flow
                        if len(right.log_durations):
                            sums[laws + first, 1] += flow * right.log_durations[place, b]
                            sums[laws + first, 2] += flow * right.log_durations[place, b] ** 2
    return total


@njit(cache=True, nogil=True)
def _best(left: Runs, right: Runs, parameters: Parameters, chosen: np.ndarray) -> None:
    for n in range(len(left.offsets) - 1):
        alpha, scores = _forward(left, right, parameters, n, True)
        i, j = alpha.shape[0] - 1, alpha.shape[1] - 1
        while (i or j) and alpha[i, j] > -np.inf:
            for k in range(len(parameters.shapes)):
                a, b = parameters.shapes[k, 0], parameters.shapes[k, 1]
                if a <= i and b <= j and alpha[i - a, j - b] + scores[i - a, j - b, k] == alpha[i, j]:
                    chosen[left.offsets[n] + right.offsets[n] + i + j] = k
                    i, j = i - a, j - b
                    break
