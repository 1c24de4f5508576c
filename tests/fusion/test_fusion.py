import numpy as np
import pytest
import torch
from scipy.optimize import isotonic_regression, nnls

from segmenter.fusion import Fusion, Marked, consensus, fit_park, fit_robust, gradient_projection
from segmenter.fusion.consensus import LEAST_DURATION, keep_in_order


@pytest.mark.parametrize("seed", range(40))
def test_gradient_projection_reaches_the_optimum_of_an_independent_solver(seed):
    rng = np.random.default_rng(seed)
    members, points = int(rng.integers(1, 37)), int(rng.choice([3, 10, 200]))
    errors = rng.normal(size=(points, 1)) * (seed % 2) + rng.normal(size=(points, members)) * rng.choice([1, 1e-3])
    errors[:, : seed % 4] = errors[:, :1]  # identical aligners
    # Least distance programming (Lawson and Hanson): this non-negative solution, normalised, is the optimum.
    wanted = nnls(np.vstack([errors, np.ones(members)]), np.r_[np.zeros(points), 1], maxiter=10_000)[0]
    found = gradient_projection(errors.T @ errors)
    assert (found.min() >= 0, found.sum()) == (True, pytest.approx(1))
    assert np.square(errors @ found).sum() == pytest.approx(
        np.square(errors @ wanted / wanted.sum()).sum(), rel=1e-6, abs=1e-9
    )


def simulate(seed, count, phones=("aa", "iy", "s", "f", "m", "n"), outliers=0.0):
    """Member 0 is precise before a nasal but 20 ms late. Elsewhere member 1 is the precise one."""
    rng, utterances, references = np.random.default_rng(seed), [], []
    for _ in range(count):
        labels, truth = rng.choice(phones, 21).tolist(), rng.uniform(0.08, 0.2, 20).cumsum()
        nasal = np.isin(labels[1:], ["m", "n", "ng"])[:, None]
        errors = rng.normal(size=(20, 2)) * np.where(nasal, [1, 8], [8, 1]) + nasal * [20, 0]
        errors += 60 * (rng.random((20, 1)) < outliers)
        utterances.append(Marked(labels, truth[:, None] + errors / 1000, truth[-1] + 0.2))
        references.append(truth)
    return utterances, references


def error_ms(fusion, utterances, references):
    return 1000 * np.abs(np.concatenate([fusion.fuse(each) for each in utterances]) - np.concatenate(references)).mean()


def test_the_tree_finds_the_boundary_types_and_serves_unseen_pairs():
    utterances, references = simulate(0, 30)
    for each, truth in zip(utterances, references, strict=True):
        truth[[pair == ("s", "m") for pair in zip(each.phones, each.phones[1:], strict=False)]] = np.nan
    fusion = fit_park(utterances, references, least_points=120)
    leaf = fusion.tree.find("s", "m")
    assert fusion.bias[leaf, 0].item() == pytest.approx(20, abs=0.5)
    assert fusion.weights[leaf, 0] > 0.9 > 0.1 > fusion.weights[fusion.tree.find("unknown", "aa"), 0]
    assert torch.bincount(fusion.inputs(utterances)[2]).min() >= 120
    assert error_ms(fusion, *simulate(1, 20)) < 1


def test_averaging_and_selection_are_special_cases():
    utterances, references = simulate(0, 30)
    marks, nasal = utterances[0].marks, np.isin(utterances[0].phones[1:], ["m", "n"])
    for fusion in (Fusion(2), fit_park(utterances, references, bias=False, weights="average")):
        assert fusion.fuse(utterances[0]) == pytest.approx(marks.mean(1))
    selected = fit_park(utterances, references, least_points=120, weights="select").fuse(utterances[0])
    assert selected == pytest.approx(np.where(nasal, marks[:, 0] - 0.02, marks[:, 1]), abs=5e-4)


def test_the_robust_fit_shrugs_off_gross_errors():
    training, test = simulate(0, 40, outliers=0.1), simulate(1, 20)
    paper = fit_park(*training, least_points=200)
    robust = fit_robust(*training, tree=paper.tree)
    assert error_ms(robust, *test) < 2 < 4 < error_ms(paper, *test)
    assert robust.weights.sum(1).tolist() == pytest.approx([1] * len(robust.weights))


def test_the_correction_learns_an_error_that_grows_with_duration():
    marks = np.random.default_rng(0).uniform(0.03, 0.25, (40, 20)).cumsum(1)
    utterances = [Marked(["aa"] * 21, row[:, None], row[-1] + 0.1) for row in marks]
    references = list(marks - 0.01 * np.log(np.diff(marks, prepend=0) / 0.1))
    assert error_ms(fit_robust(utterances, references), utterances, references) < 0.3
    assert error_ms(fit_park(utterances, references), utterances, references) > 3


def test_members_that_know_when_they_are_unsure_are_trusted_accordingly():
    rng, truth = np.random.default_rng(0), np.arange(1, 400) / 5
    spreads = rng.choice([0.001, 0.02], (len(truth), 3))
    blind = Marked(["aa"] * 400, truth[:, None] + spreads * rng.normal(size=spreads.shape), 80)
    without, informed = (
        error_ms(fit_robust([each], [truth]), [each], [truth]) for each in (blind, blind._replace(spreads=spreads))
    )
    assert informed < without / 2


def test_a_missing_member_is_left_out():
    fusion, marks = Fusion(3), np.array([[0.1, 0.2, np.nan], [np.nan, 0.5, 0.7]])
    fusion.free_weights.data = torch.tensor([[1.0, 0, 0]]).double()
    assert fusion.fuse(Marked("abc", marks, 1)) == pytest.approx([0.1, 0.6])
    assert np.ravel(consensus(marks, "mean")) == pytest.approx([0.15, 0.6, 0.05, 0.1])


@pytest.mark.parametrize("seed", range(20))
def test_crossed_marks_move_least_to_be_in_order(seed):
    times = np.linspace(0, 1, 30) + np.random.default_rng(seed).normal(size=30) / 10
    ordered, offsets = keep_in_order(times, 1), LEAST_DURATION * np.arange(1, 31)
    assert np.diff(ordered, prepend=0, append=1).min() > 0.99 * LEAST_DURATION
    assert ordered == pytest.approx(isotonic_regression(times - offsets).x.clip(0, 1 - 31 * LEAST_DURATION) + offsets)
