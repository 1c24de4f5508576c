import numpy as np
import pytest
import torch
from torch.testing import assert_close

from segmenter import lattice as engine
from segmenter.lattice import Lattice
from tests.lattice.conftest import PLACES, running
from tests.lattice.enumeration import COLUMNS, all_paths, mean_over, random_graph

BATCH, FRAMES = 6, 5
# Triton's interpreter takes seconds for each case, so it gets fewer.
CASES = [(*place, seed) for place in PLACES for seed in ((0, 3) if place == ("triton", "cpu") else range(5))]


class Case:
    def __init__(self, seed, device):
        rng = self.rng = np.random.default_rng(seed)
        self.graphs = [random_graph(rng, FRAMES) for _ in range(BATCH)]
        self.lengths = [FRAMES, *rng.integers(0, FRAMES + 1, BATCH - 1).tolist()]
        self.scores = torch.tensor(2 * rng.normal(size=(BATCH, FRAMES, COLUMNS)), requires_grad=True)
        self.paths = [all_paths(g, s[:n]) for g, s, n in zip(self.graphs, self.scores, self.lengths, strict=True)]
        self.complete = torch.tensor([bool(paths) for paths in self.paths])
        self.inputs = [self.scores, *(graph.weights for graph in self.graphs)]
        self.lattice = Lattice.from_graphs(self.graphs)
        self.arguments = self.scores.to(device), torch.tensor(self.lengths), self.lattice

    def means(self, value, otherwise):
        rows = [mean_over(p, lambda path, b=b: value(b, path)) if p else otherwise for b, p in enumerate(self.paths)]
        return torch.stack(rows)

    def assert_matches(self, found, wanted):
        """In value, and in gradient under a random upstream gradient."""
        assert_close(found.cpu(), wanted)
        upstream = torch.tensor(self.rng.normal(size=wanted.shape))
        found, wanted = (
            torch.autograd.grad(result, self.inputs, upstream, retain_graph=True, materialize_grads=True)
            for result in (found.cpu(), wanted)
        )
        assert_close(found, wanted)


@pytest.fixture(params=CASES, ids=lambda each: "-".join(map(str, each)))
def case(request):
    backend, device, seed = request.param
    with running(backend):
        yield Case(seed, device)


def filled(*shape, value=0.0):
    return torch.full(shape, value, dtype=torch.float64)


def visits(width, columns, first_frame):
    table = np.zeros((FRAMES, width))
    for t, column in enumerate(columns, first_frame):
        if column >= 0:
            table[t, column] = 1
    return table


def test_the_random_cases_hold_both_complete_and_impossible_items():
    complete = torch.cat([Case(seed, "cpu").complete for seed in range(5)])
    assert 3 <= (~complete).sum() <= len(complete) // 2


def test_viterbi_finds_the_best_path(case):
    best = engine.viterbi(*case.arguments)
    for b, paths in enumerate(case.paths):
        wanted = max(paths, key=lambda path: path.score.item(), default=None)
        states = wanted.states if wanted else []
        assert best.states[b].tolist() == states + [-1] * (FRAMES - len(states))
        assert best.score[b].item() == pytest.approx(wanted.score.item() if wanted else -np.inf)


def test_log_partition_sums_all_paths(case):
    wanted = [
        torch.stack([p.score for p in paths]).logsumexp(0) if paths else filled(value=-np.inf) for paths in case.paths
    ]
    case.assert_matches(engine.log_partition(*case.arguments), torch.stack(wanted))
    with torch.no_grad():
        assert_close(engine.log_partition(*case.arguments).cpu(), torch.stack(wanted))


def test_state_posteriors(case):
    width = int(case.lattice.num_states.max())
    wanted = case.means(lambda b, path: visits(width, path.states, 0), filled(FRAMES, width))
    case.assert_matches(engine.state_posteriors(*case.arguments), wanted)


def test_arc_posteriors(case):
    width = case.lattice.weights.shape[1]
    wanted = case.means(lambda b, path: visits(width, path.arcs, 1), filled(FRAMES, width))
    case.assert_matches(engine.arc_posteriors(*case.arguments), wanted)


def test_boundary_posteriors(case):
    width = 1 + max(graph.boundaries.max(initial=-1) for graph in case.graphs)
    wanted = case.means(lambda b, path: visits(width, case.graphs[b].boundaries[path.arcs], 1), filled(FRAMES, width))
    case.assert_matches(engine.boundary_posteriors(*case.arguments), wanted.transpose(1, 2))


@pytest.mark.parametrize("by_frame", [False, True])
def test_expected_cost(case, by_frame):
    arcs = case.lattice.weights.shape[1]
    costs = torch.tensor(case.rng.normal(size=(BATCH, FRAMES, arcs) if by_frame else (BATCH, arcs)), requires_grad=True)
    table = costs if by_frame else costs[:, None].expand(-1, FRAMES, -1)
    case.inputs.append(costs)
    wanted = case.means(lambda b, path: table[b, range(1, len(path.states)), path.arcs].sum(), filled(value=np.inf))
    case.assert_matches(engine.expected_cost(*case.arguments, costs), wanted)


def test_mbe_loss_is_the_mean_boundary_error_of_scaled_paths(case):
    scale = 0.3
    references = case.rng.uniform(0, FRAMES, (BATCH, 1 + max(g.boundaries.max(initial=-1) for g in case.graphs)))
    references[0, 0] = np.nan

    def rescored(graph, path):  # the weights of the two ends are not scaled
        ends = graph.initial[path.states[0]] + graph.final[path.states[-1]]
        return path._replace(score=scale * (path.score - ends) + ends)

    def error(b, path):
        crossed = enumerate(case.graphs[b].boundaries[path.arcs], 1)
        return np.nansum([abs(t - references[b, boundary]) for t, boundary in crossed if boundary >= 0])

    case.paths = [
        [rescored(graph, path) for path in paths] for graph, paths in zip(case.graphs, case.paths, strict=True)
    ]
    found = engine.mbe_loss(*case.arguments, torch.tensor(references), scale=scale)
    case.assert_matches(found, case.means(error, filled(value=np.inf)))
