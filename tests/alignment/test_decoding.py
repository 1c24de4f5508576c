"""The decoder and the phone lattice against a list of every alignment of a tiny utterance."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
import torch

from segmenter.acoustic import FrontEnd
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.topology import Topology
from segmenter.alignment import decoders
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.decoders import Marks, Settled, place, quantiles
from segmenter.alignment.phone_lattice import build_phone_lattice
from segmenter.corpus.audio import Audio

FRAMES, SHIFT = 11, 0.005
PHONES = ["a", "b", "a"]
SETTLED = Settled(PHONES, [], np.array([0.015, 0.035]), np.zeros(3))


class Tiny:
    """Phones of two states and one, whose arcs have scores too."""

    def __init__(self, seed):
        torch.manual_seed(seed)
        self.model = AcousticModel(
            FrontEnd(), Topology({"a": 2, "b": 1}), torch.nn.Linear(39, 7), 0.7, True
        ).requires_grad_(False)
        self.model.transitions.normal_()
        self.audio = Audio(torch.randn(80 * FRAMES), FRAMES * SHIFT)
        features, self.lengths = self.model.front_end([self.audio.samples])
        self.encoded = self.model.encode(features, self.lengths)
        outputs, moves, states = self.encoded[0].numpy(), self.model.log_transitions().numpy(), [0, 1, 2, 0, 1]
        paths = {}
        for starts in itertools.combinations(range(1, FRAMES), 4):
            spans = list(itertools.pairwise([0, *starts, FRAMES]))
            score = sum(
                outputs[a:b, s].sum() + (b - a - 1) * moves[s, 0] for s, (a, b) in zip(states, spans, strict=True)
            )
            score += moves[states[:-1], 1].sum() + outputs[starts[1], [3, 6]].sum() + outputs[starts[2], [4, 5]].sum()
            paths[starts] = np.exp(0.7 * float(score))
        self.best, self.posterior = max(paths, key=paths.get)[1:3], defaultdict(float)
        for starts, weight in paths.items():
            self.posterior[starts[1:3]] += weight / sum(paths.values())
        self.safest = min(
            self.posterior,
            key=lambda own: sum(p * np.abs(np.subtract(own, o)).sum() for o, p in self.posterior.items()),
        )


@pytest.fixture(params=range(8))
def tiny(request):
    return Tiny(request.param)


def test_the_decoders_find_the_least_risk_and_the_best_path(tiny):
    safest, best = (place(tiny.model, tiny.encoded, tiny.lengths, [SETTLED], name)[0] for name in ("mbe", "viterbi"))
    assert tuple(np.rint(safest.times / SHIFT)) == tiny.safest
    assert best.times / SHIFT == pytest.approx(tiny.best)
    for n, time in enumerate(safest.times / SHIFT):  # half the mass lies before the interpolated time
        assert sum(p * np.clip(time - own[n] + 0.5, 0, 1) for own, p in tiny.posterior.items()) == pytest.approx(
            0.5, abs=1e-4
        )
    variance = np.cov(np.array(list(tiny.posterior)).T, aweights=list(tiny.posterior.values()), bias=True).diagonal()
    assert safest.spreads / SHIFT == pytest.approx(np.sqrt(variance + 1 / 12), abs=1e-4)


def test_the_phone_lattice_has_exact_posteriors_and_solves_equation_28(tiny):
    lattice = build_phone_lattice(tiny.model, tiny.audio, SETTLED)
    found = {(round(arc.start / SHIFT), round(arc.end / SHIFT)): arc.posterior for arc in lattice.cuts[1]}
    assert {span: found.get(span, 0) for span in tiny.posterior} == pytest.approx(dict(tiny.posterior), abs=1e-5)
    assert tuple(round(arc.end / SHIFT) for arc in lattice.minimum_risk()[:-1]) == tiny.safest
    pruned = lattice.prune(0.05)
    assert len(pruned.cuts[1]) < len(lattice.cuts[1])
    assert [sum(arc.posterior for arc in cut) for cut in pruned.cuts] == pytest.approx([1, 1, 1])
    assert [len(cut) for cut in lattice.prune(2).cuts] == [1, 1, 1]


def test_slf_holds_every_arc(aligner, sample, tmp_path):
    lattice = aligner.phone_lattice(*sample).prune(0.01)
    lattice.write_slf(tmp_path / "a.slf")
    lines = [dict(field.split("=") for field in line.split()) for line in (tmp_path / "a.slf").read_text().splitlines()]
    nodes, arcs = (
        {line["I"]: float(line["t"]) for line in lines if "I" in line},
        [line for line in lines if "J" in line],
    )
    assert lines[1] == {"N": str(len(nodes)), "L": str(len(arcs))}
    wanted = [(arc.label, round(arc.start, 6), round(arc.end, 6)) for cut in lattice.cuts for arc in cut]
    assert [(arc["W"], nodes[arc["S"]], nodes[arc["E"]]) for arc in arcs] == wanted


def test_confining_the_second_pass_changes_nothing(aligner, sample, monkeypatch):
    near = aligner.align(*sample).boundaries
    monkeypatch.setattr(decoders, "MARGIN", 100.0)
    assert [each.time for each in aligner.align(*sample).boundaries] == pytest.approx([b.time for b in near], abs=1e-5)


def test_quantiles_interpolate_and_a_lost_path_gives_nan():
    found = quantiles(np.array([[0, 0.5, 0.5], [0, 0, 0]]))
    assert found[:, 0] == pytest.approx([0.6, 1.5, 2.4])
    assert np.isnan(found[:, 1]).all()


def test_calibration_covers_nine_in_ten_new_boundaries():
    rng = np.random.default_rng(0)
    reach = rng.uniform(0.001, 0.02, (2, 4000))
    marks, truths = [Marks(np.zeros(4000), row, row, row) for row in reach], 3 * reach * rng.standard_t(3, reach.shape)
    low, high = Calibration.fit(marks[:1], [truths[0]]).interval(marks[1])
    assert ((low <= truths[1]) & (truths[1] <= high)).mean() == pytest.approx(0.9, abs=0.02)
