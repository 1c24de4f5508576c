import numpy as np
import pytest
import torch

from segmenter.acoustic import FrontEnd, GaussianMixtures
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.topology import Topology
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.trellis import Trellis, boundary_ranges, least_frames
from segmenter.lattice import viterbi
from segmenter.text.lexicon import Pronunciation
from segmenter.text.words import Word


def paths(graph):
    found, pending = [], [([node], weight) for node, weight in graph.initial.items()]
    while pending:
        nodes, weight = pending.pop()
        found += [(nodes, round(weight, 6))] if nodes[-1] in graph.final else []
        pending += [([*nodes, b], weight + w) for a, b, w in graph.edges if a == nodes[-1]]
    return found


def sequences(graph):
    return sorted(" ".join(graph.phones[node] for node in nodes) for nodes, _ in paths(graph))


def model(skips=False):
    topology = Topology({"a": 3, "b": 5, "sil": 1}, skips)
    return AcousticModel(FrontEnd(), topology, GaussianMixtures(39, 9), 0.1)


def test_given_phones_gain_only_edge_silence():
    assert sequences(PhoneGraph.of_phones(["a", "sil", "A"])) == [
        "a sil A",
        "a sil A sil",
        "sil a sil A",
        "sil a sil A sil",
    ]
    assert sequences(PhoneGraph.of_phones(["sil", "sil", "a", "a", "sil"])) == ["sil a a sil"]


@pytest.mark.parametrize("seed", range(10))
def test_contexts_keep_every_path_and_match_the_neighbours_across_words(seed):
    rng = np.random.default_rng(seed)
    variants = [
        [Pronunciation(tuple(rng.choice(list("abc"), rng.integers(1, 3))), rng.random()) for _ in range(2)]
        for _ in range(3)
    ]
    graph = PhoneGraph.of_words([Word("", ((tuple(each),),)) for each in variants])
    assert len(paths(graph)) == 2**3 * 2**4
    split, contexts, origins = graph.in_context()
    assert sorted(([origins[node] for node in nodes], weight) for nodes, weight in paths(split)) == sorted(paths(graph))
    for nodes, _ in paths(split):
        phones = ["sil", *(split.phones[node] for node in nodes), "sil"]
        assert all(
            contexts[node] == (phones[n], phones[n + 2]) for n, node in enumerate(nodes) if phones[n + 1] != "sil"
        )


@pytest.mark.parametrize(("skips", "least"), [(False, 8), (True, 5)])
def test_the_shortest_path_is_as_long_as_promised(skips, least):
    graph, own = PhoneGraph.of_phones(["a", "b"]), model(skips)
    assert least_frames(own.front_end, own.topology, graph) == least
    scores = viterbi(torch.zeros(2, least, 9), [least, least - 1], Trellis.build(own, [graph] * 2).lattice).score
    assert scores.isfinite().tolist() == [True, False]


@pytest.mark.parametrize("seed", range(30))
def test_labels_always_leave_a_path_and_are_kept_where_they_can_be(seed):
    rng, own = np.random.default_rng(seed), model()
    phones = rng.choice(["a", "b"], 8).tolist()
    lengths = np.r_[rng.integers(0, 4, 3), 60, 20, 60, rng.integers(0, 4, 2)]
    ranges = boundary_ranges(own, phones, lengths.cumsum()[:-1] * 0.005, lengths.sum(), 0.0)
    trellis = Trellis.build(own, [PhoneGraph.chain(phones)], [ranges])
    path = viterbi(torch.tensor(rng.normal(size=(1, lengths.sum(), 9))), [lengths.sum()], trellis.lattice).states[0]
    assert (path >= 0).all()
    assert np.flatnonzero(trellis.items[0].nodes[path] == 4).tolist() == list(range(*lengths.cumsum()[3:5]))
