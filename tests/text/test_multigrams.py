from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from segmenter.text.multigrams import Multigrams

SHAPES = [(1, 1), (2, 1), (1, 2), (1, 0)]


def segmentations(left, right, i=0, j=0):
    if (i, j) == (len(left), len(right)):
        yield []
    for a, b in SHAPES:
        if i + a <= len(left) and j + b <= len(right):
            yield from ([(i, j, a, b), *rest] for rest in segmentations(left, right, i + a, j + b))


def draw(seed):
    rng = np.random.default_rng(seed)
    return (["".join(rng.choice(list(symbols), rng.integers(1, 5))) for _ in range(6)] for symbols in ("ab", "XYZ"))


@pytest.mark.parametrize("seed", range(8))
def test_em_agrees_with_enumeration(seed):
    lefts, rights = draw(seed)
    multigrams = Multigrams(lefts, rights, SHAPES)
    first = float(np.exp(multigrams.parameters.log_probabilities[0]))
    table = None
    for _ in range(4):
        counts, total, best = Counter(), 0.0, []
        for left, right in zip(lefts, rights, strict=True):
            paths = [[(left[i : i + a], right[j : j + b]) for i, j, a, b in p] for p in segmentations(left, right)]
            weights = [np.prod([first if table is None else table.get(g, 0) for g in path]) for path in paths]
            best.append(max(weights, default=0))
            total += np.log(sum(weights)) if paths else 0
            for path, weight in zip(paths, weights, strict=True):
                for gram in path:
                    counts[gram] += weight / sum(weights)
        for left, right, shapes, most in zip(lefts, rights, multigrams.segment(), best, strict=True) if table else ():
            cuts = pairwise(np.r_[[[0, 0]], shapes.cumsum(0)])
            weight = np.prod([table[left[i:k], right[j:m]] for (i, j), (k, m) in cuts]) * bool(len(shapes))
            assert weight == pytest.approx(most, rel=1e-4)
        assert multigrams.step() == pytest.approx(total, rel=1e-5)
        table = {gram: count / counts.total() for gram, count in counts.items()}


@pytest.mark.parametrize("seed", range(8))
def test_the_likelihood_never_falls_with_durations_and_breaks(seed):
    (lefts, rights), rng = draw(seed), np.random.default_rng(seed)
    breaks = [[1, len(left)] for left in lefts], [[]] * len(rights)
    durations = [rng.uniform(0.03, 0.2, len(right)) for right in rights]
    multigrams = Multigrams(lefts, rights, SHAPES[:3], breaks=breaks, durations=[row.tolist() for row in durations])
    assert np.diff([multigrams.step() for _ in range(15)]).min() > -1e-4
    assert all(shapes[0, 0] == 1 for shapes in multigrams.segment() if len(shapes))


def test_durations_enter_as_a_density_and_a_pause_needs_a_word_edge():
    multigrams = Multigrams(["a"], ["XY"], [(1, 2)], durations=[[0.1, 0.2]])
    multigrams.step()
    assert multigrams.step() == pytest.approx(norm.logpdf(0, scale=0.3))
    paused = Multigrams(["abc"], ["XYZ"], SHAPES[:3], breaks=([[2, 3]], [[1]]))
    assert paused.segment()[0].tolist() == [[2, 1], [1, 2]]
