import numpy as np
import pytest
import torch
from torch.distributions import Categorical, Independent, MixtureSameFamily, Normal
from torch.testing import assert_close

from segmenter.acoustic import GaussianMixtures
from segmenter.acoustic.statistics import extended_baum_welch, maximise
from segmenter.acoustic.tying import Contexts, grow_trees
from segmenter.text.questions import Question, Tree


def random_mixtures(seed=0):
    torch.manual_seed(seed)
    mixtures = GaussianMixtures(3, 4, 2).double()
    for parameter in mixtures.parameters():
        parameter.data.normal_()
    return mixtures


def sums(frames):
    return torch.cat([torch.ones_like(frames[..., :1]), frames, frames**2], -1).sum(-2)


def test_scores_are_mixture_log_densities():
    mixtures, features = random_mixtures(), torch.randn(2, 5, 3, dtype=torch.float64)
    components = Independent(Normal(mixtures.means, (mixtures.log_variances / 2).exp()), 1)
    wanted = MixtureSameFamily(Categorical(logits=mixtures.log_weights), components).log_prob(features[:, :, None])
    assert_close(mixtures(features), wanted)


def test_splitting_keeps_the_mean_and_spares_thin_mixtures():
    mixtures = random_mixtures()
    mixtures.occupancy.copy_(torch.tensor([1000, 1000, 1000, 10]))
    grown = mixtures.split(5, least_frames=20)
    assert (grown.log_weights.softmax(1) > 0).sum(1).tolist() == [5, 5, 5, 2]
    assert_close(*((each.log_weights.softmax(1)[..., None] * each.means).sum(1) for each in (grown, mixtures)))


def test_the_ml_update_gives_sample_moments_with_a_floor_and_leaves_unseen_states():
    mixtures, frames = random_mixtures(), torch.randn(4, 2, 50, 3, dtype=torch.float64) * torch.tensor([1, 1, 1e-3])
    statistics, unseen = sums(frames), mixtures.means[3].clone()
    statistics[3] = 0
    assert maximise(mixtures, statistics, torch.full((3,), 0.01).double()) == pytest.approx(1 / 3)
    assert_close([mixtures.means[:3], mixtures.means[3]], [frames.mean(2)[:3], unseen])
    assert_close(mixtures.log_variances[:3].exp(), frames.var(2, correction=0)[:3].clamp(min=0.01))


@pytest.mark.parametrize("seed", range(10))
def test_extended_baum_welch_follows_equations_16_and_17_with_positive_variances(seed):
    mixtures, tau = random_mixtures(seed), 20.0
    gain, loss, likelihood = (sums(spread * torch.randn(4, 2, 30, 3).double()) for spread in (1, 3, 1))
    mean, variance = mixtures.means[0, 0].detach().clone(), mixtures.log_variances[0, 0].detach().exp()
    own = (gain - loss + tau * likelihood / 30)[0, 0]

    def update(step):
        new_mean = (own[1:4] + step * mean) / (own[0] + step)
        return new_mean, (own[4:] + step * (variance + mean**2)) / (own[0] + step) - new_mean**2

    low, high = 0.0, 1e6  # the least D that keeps the variances positive, by bisection
    for _ in range(60):
        low, high = (low, (low + high) / 2) if (update((low + high) / 2)[1] > 0).all() else ((low + high) / 2, high)
    assert extended_baum_welch(mixtures, gain, loss, likelihood, tau, 2.0, torch.zeros(3).double()) == 0
    assert_close((mixtures.means[0, 0], mixtures.log_variances[0, 0].exp()), update(max(2 * high, 2 * 30)))


def test_trees_split_on_the_context_that_matters_and_place_unseen_ones():
    torch.manual_seed(0)
    pairs = [(left, right) for left in "abm" for right in "abm"]
    frames = torch.stack([torch.randn(200, 2) + 3 * (right == "m") for _, right in pairs])
    states = [
        Contexts(pairs, sums(torch.randn(9, 200, 2)).numpy()),
        Contexts(pairs, sums(frames).numpy()),
        Contexts([], np.zeros(0)),
    ]
    questions = [Question(side, frozenset(phones)) for side in (0, 1) for phones in ("a", "mn")]
    trees = grow_trees(states, questions, senones=4, least_frames=10)
    assert sorted(leaf for tree in trees for leaf in tree.leaves()) == [0, 1, 2, 3]
    assert trees[1].find("z", "n") == trees[1].find("a", "m") != trees[1].find("m", "a")
    assert Tree.from_json(trees[1].to_json()).to_json() == trees[1].to_json()
    assert not any(tree.question for tree in grow_trees(states, questions, senones=9, least_frames=1000))
