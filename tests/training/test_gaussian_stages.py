import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from segmenter.lattice import log_partition, mbe_loss
from segmenter.training import MbeRecipe, MlRecipe
from segmenter.training.baum_welch import BaumWelch
from segmenter.training.extended_baum_welch import reference_frames


def implied_gradient(mixtures, statistics):
    """Of the weighted log likelihood, by means and log variances."""
    count, first, second = statistics.split([1, 39, 39], 2)
    means, variances = mixtures.means.detach(), mixtures.log_variances.detach().exp()
    return (first - count * means) / variances, (
        (second - 2 * first * means + count * means**2) / variances - count
    ) / 2


def test_accumulated_statistics_equal_the_autograd_gradient(toy_data, run):
    data = toy_data.of(toy_data.examples[:3])
    stage = MbeRecipe(mixtures=2, least_frames=0, iterations=1, scale=0.03)._stage(data, run)
    model, mixtures = stage.model.double(), stage.model.gaussians
    features, lengths = data.features(model.front_end, stage.batches[0], model.device)
    stage.data = replace(
        data, cache={key: value.shelf.put_tensor(value.tensor().double()) for key, value in data.cache.items()}
    )
    stage.on_train_epoch_start()
    stage.training_step(0)
    free, confined = stage.trellis(0, confined=False), stage.trellis(0, confined=True)
    scores = free.scores(model, model.encode(features.double(), lengths))
    references = reference_frames(model, [example.times for example in stage.batches[0]])
    error = mbe_loss(scores, lengths, free.weighted(model), references, scale=0.03).sum()
    likelihood = log_partition(scores, lengths, confined.weighted(model)).sum()
    for objective, statistics in ((-error / 0.03, stage.gain - stage.loss), (likelihood, stage.likelihood)):
        wanted = torch.autograd.grad(objective, (mixtures.means, mixtures.log_variances), retain_graph=True)
        assert wanted[0].abs().max() > 0.1
        assert_close(implied_gradient(mixtures, statistics), wanted, atol=1e-5, rtol=1e-5)


def test_em_raises_the_likelihood_and_learns_durations(toy_data, run):
    stage = BaumWelch(copy.deepcopy(MlRecipe(mixtures=1, iterations=1)._train(toy_data, run)), toy_data, 4, 0.05)
    model = run.fit("more", stage)
    assert (np.diff([figures["log_likelihood"] for figures in stage.history]) > 0).all()
    stays = model.log_transitions()[list(model.topology.states("M")), 0].exp()
    lengths = [np.diff(e.times)[np.array(e.graph.phones[1:-1]) == "M"] for e in toy_data.examples]
    assert (0.005 / (1 - stays)).sum().item() == pytest.approx(np.concatenate(lengths).mean(), rel=0.05)


def test_extended_baum_welch_lowers_and_logs_its_errors(toy_data, run):
    training, held_out = toy_data.folds(4)[0]
    assert not {e.speaker for e in training.examples} & {e.speaker for e in held_out.examples}
    stage = MbeRecipe(mixtures=1, iterations=2, mbe_iterations=3)._stage(training, run, held_out)
    run.fit("ebw", stage)
    for name in ("expected_error_ms", "frame_error_percent"):
        assert stage.history[-1][name] < stage.history[0][name]
    assert "held_out_error_ms" in next((run.folder / "logs/ebw").rglob("metrics.csv")).read_text()
