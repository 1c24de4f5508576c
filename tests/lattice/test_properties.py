import math
from itertools import pairwise

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from segmenter import lattice as engine
from segmenter.lattice import Graph, Lattice, use_backend, viterbi
from segmenter.lattice.operations import beam_search
from tests.lattice.enumeration import COLUMNS, random_graph


def word_graph(rng, states, frames):
    """Spans several SIMD vectors, with long jumps and windows that leave holes in the band."""
    arcs = [(s, s + step) for step in (0, 1) for s in range(states - step)]
    arcs += [(s, min(s + int(rng.integers(2, 40)), states - 1)) for s in rng.integers(states - 1, size=states // 4)]
    centres = np.linspace(0, frames, states).astype(int)
    windows = centres[:, None] + rng.integers(frames // 6, frames // 2, (states, 2)) * [-1, 1]
    return Graph(
        rng.integers(COLUMNS, size=states),
        arcs,
        rng.normal(size=len(arcs)),
        windows=windows if rng.random() < 0.6 else None,
        boundaries=rng.integers(-3, 3, size=len(arcs)),
        arc_columns=rng.integers(-9, COLUMNS, size=len(arcs)),
    )


def everything(scores, lengths, lattice):
    """Each operation's value, and the gradients of a loss that uses them all."""
    scores, weights = scores.clone().requires_grad_(), lattice.weights.clone().requires_grad_()
    arguments = scores, lengths, lattice.with_weights(weights)
    total, states = engine.log_partition(*arguments), engine.state_posteriors(*arguments)
    cost = engine.expected_cost(*arguments, lattice.weights.cos())
    gradients = torch.autograd.grad((total + cost + states.square().sum((1, 2))).sum(), (scores, weights))
    return [value.cpu() for value in (*engine.viterbi(*arguments), total, cost, states, *gradients)]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("seed", range(12))
def test_numba_agrees_with_the_definition_on_large_graphs(seed, dtype):
    rng = np.random.default_rng(seed)
    lengths = [120, *rng.integers(70, 120, 3).tolist()]
    lattice = Lattice.from_graphs([word_graph(rng, n, t) for n, t in zip((64, 16, 33, 57), lengths, strict=True)])
    scores = torch.tensor(rng.normal(size=(4, 120, COLUMNS)) * [1, 30][seed % 2], dtype=dtype)
    with use_backend("torch"):
        wanted = everything(scores.double(), lengths, lattice)
    assert wanted[1].isfinite().all()
    tolerance = 2e-4 if dtype == torch.float32 else 1e-8
    assert_close(everything(scores, lengths, lattice), wanted, check_dtype=False, atol=tolerance, rtol=tolerance)


def test_threads_do_not_change_results():
    rng = np.random.default_rng(0)
    lattice = Lattice.from_graphs([word_graph(rng, 200, 600) for _ in range(6)])
    scores, threads, results = torch.tensor(rng.normal(size=(6, 600, COLUMNS))), torch.get_num_threads(), []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(everything(scores, [600] * 6, lattice))
    torch.set_num_threads(threads)
    assert_close(*results, atol=0, rtol=0)


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize(
    "name", ["log_partition", "state_posteriors", "arc_posteriors", "boundary_posteriors", "expected_cost"]
)
def test_gradients_match_finite_differences(name, backend):
    rng = np.random.default_rng(1)
    lattice = Lattice.from_graphs([Graph(**vars(word_graph(rng, n, 30)) | {"windows": None}) for n in (4, 3)])
    inputs = [torch.tensor(rng.normal(size=(2, 5, COLUMNS))), lattice.weights.clone()]
    inputs += [torch.tensor(rng.normal(size=lattice.weights.shape))] if name == "expected_cost" else []

    def operation(scores, weights, *costs):
        return getattr(engine, name)(scores, [5, 4], lattice.with_weights(weights), *costs)

    with use_backend(backend):
        assert torch.autograd.gradcheck(operation, [tensor.requires_grad_() for tensor in inputs])
        assert name != "log_partition" or torch.autograd.gradgradcheck(operation, inputs)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, from the Triton interpreter
def test_an_item_is_independent_of_padding_and_of_its_batch(device):
    rng = np.random.default_rng(3)
    graphs = [word_graph(rng, 4, 60), random_graph(rng, 9), word_graph(rng, 20, 9)]
    graphs = [Graph(**vars(graph) | {"windows": None}) for graph in graphs]
    scores = torch.tensor(rng.normal(size=(3, 9, COLUMNS)), device=device)
    scores[0, 6:] = scores[1] = torch.nan
    alone = everything(scores[:1, :6], [6], Lattice.from_graphs(graphs[:1]))
    together = everything(scores, [6, 9, 1], Lattice.from_graphs(graphs))
    for single, batched in zip(alone, together, strict=True):
        assert_close(batched[tuple(map(slice, single.shape))], single)
    assert together[2][1].isnan()
    assert together[2][2] == -math.inf
    assert not together[5][0, 6:].any()


def test_forbidden_scores_are_avoided_without_nan(device):
    scores = torch.zeros(1, 4, 2, device=device)
    scores[0, 2:, 0] = scores[0, :2, 1] = -torch.inf
    states, score, total, _, posteriors, gradient, _ = everything(scores, [4], Lattice.chains([[0, 1]]))
    assert states.tolist() == [[0, 0, 1, 1]]
    assert_close([score, total], [torch.zeros(1)] * 2)
    assert_close([posteriors, gradient], [(scores == 0).float().cpu()] * 2)


def test_a_hundred_thousand_frames_match_the_closed_form():
    """With equal scores all C(T - 1, S - 1) paths tie, and the state at a frame is hypergeometric."""
    frames, states, level = 100_000, 150, -20_000.0
    arguments = torch.full((1, frames, 1), level), [frames], Lattice.chains([[0] * states])

    def log_choose(n, k):
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    paths, t = log_choose(frames - 1, states - 1), 31_000
    wanted = [math.exp(log_choose(t, s) + log_choose(frames - 1 - t, states - 1 - s) - paths) for s in range(states)]
    posteriors = engine.state_posteriors(*arguments)[0]
    assert_close(posteriors[t], torch.tensor(wanted), atol=1e-5, rtol=1e-3)
    assert_close(posteriors.sum(1), torch.ones(frames))
    assert engine.viterbi(*arguments).score.item() == pytest.approx(level * frames)
    assert engine.log_partition(arguments[0] * 0, *arguments[1:]).item() == pytest.approx(paths, abs=1e-2)


@pytest.mark.parametrize("backend", ["torch", "numba", *(["triton"] if torch.cuda.is_available() else [])])
def test_float32_stays_close_to_float64_over_a_hundred_thousand_frames(backend):
    scores = torch.randn(1, 100_000, 30, generator=torch.Generator().manual_seed(0)) - 80
    arguments = [100_000], Lattice.chains([range(30)])
    wanted = engine.log_partition(scores.double(), *arguments).item()
    with use_backend(backend):
        found = engine.log_partition(scores.to("cuda" if backend == "triton" else "cpu"), *arguments)
    assert found.item() == pytest.approx(wanted, rel=3e-7)


def test_chains_number_boundaries_by_phone():
    scores = torch.full((1, 6, 4), -50.0)
    scores[0, range(6), [0, 1, 1, 2, 3, 3]] = 0
    lattice = Lattice.chains([[0, 1, 2, 3]], states_per_phone=[[2, 1, 1]])
    assert engine.boundary_posteriors(scores, [6], lattice).argmax(2).tolist() == [[3, 4]]


def test_half_precision_and_inference_mode_work(device):
    with torch.inference_mode():
        scores = torch.zeros(1, 3, 2, dtype=torch.bfloat16, device=device)
        posteriors = engine.state_posteriors(scores, [3], Lattice.chains([[0, 1]]))
    assert_close(posteriors.cpu(), torch.tensor([[[1, 0], [0.5, 0.5], [0, 1]]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lattice.from_graphs([Graph([0, 1], [(1, 0)])]), "left to right"),
        (lambda: Lattice.from_graphs([Graph([0, 1], [(0, 2)])]), "within the 2 states"),
        (lambda: Lattice.from_graphs([Graph([0], [(0, 0)], [1.0, 2.0])]), "weights must have shape"),
        (lambda: Lattice.chains([[0], []]), "graph 1"),
        (lambda: Lattice.chains([[0.5]]), "integers"),
        (lambda: Lattice.chains([[0, 1, 2]], states_per_phone=2), "states_per_phone"),
        (lambda: engine.viterbi(torch.zeros(1, 3, 2), [3], Lattice.chains([[2]])), "reads column 2"),
        (lambda: engine.viterbi(torch.zeros(1, 3, 2), [4], Lattice.chains([[0]])), "lengths"),
        (lambda: engine.viterbi(torch.zeros(2, 3, 2), [3, 3], Lattice.chains([[0]])), "batch sizes"),
    ],
)
def test_wrong_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", range(10))
def test_a_beam_keeps_a_clear_best_path_and_scores_what_it_returns(seed):
    rng, states, frames = np.random.default_rng(seed), 300, 700
    arcs = [(s, s + step) for step in (0, 1, 2, 40) for s in range(states - step) if step < 40 or s % 50 == 0]
    lattice = Lattice.from_graphs([Graph(np.arange(states), arcs)] * 2)
    scores = torch.tensor(rng.normal(size=(2, frames, states)))
    scores[0, torch.arange(frames), torch.arange(frames) * states // frames] += 6
    exact, quick = viterbi(scores, [frames] * 2, lattice), beam_search(scores, [frames] * 2, lattice, np.array([30, 8]))
    assert torch.equal(quick.states[0], exact.states[0])
    assert quick.score[1] < exact.score[1]
    if quick.score[1].isfinite():
        assert set(pairwise(quick.states[1].tolist())) <= set(arcs)
        assert scores[1, torch.arange(frames), quick.states[1]].sum() == pytest.approx(quick.score[1].item())


@pytest.mark.parametrize("seed", range(20))
def test_chains_are_the_graphs_that_they_stand_for(seed):
    rng = np.random.default_rng(seed)
    even = int(rng.integers(1, 4)) * (seed % 2)
    sizes = [np.full(n, even) if even else rng.integers(1, 4, n) for n in rng.integers(1, 5, rng.integers(1, 5))]
    columns = [rng.integers(0, 9, each.sum()) for each in sizes]
    windows = [rng.integers(-2, 9, (len(row), 2)) if rng.random() < 0.5 else None for row in columns]
    graphs = []
    for row, own, window in zip(columns, sizes, windows, strict=True):
        phones = np.arange(len(own)).repeat(own)
        arcs = [(s, t) for s in range(len(row)) for t in (s, s + 1) if t < len(row)]
        crossed = [phones[s] if phones[s] != phones[t] else -1 for s, t in arcs]
        graphs.append(Graph(row, arcs, windows=window, boundaries=crossed))
    found, wanted = (
        Lattice.chains(columns, states_per_phone=even or sizes, windows=windows),
        Lattice.from_graphs(graphs),
    )
    assert_close(vars(found._structure), vars(wanted._structure))
    assert_close(found.weights, wanted.weights)
