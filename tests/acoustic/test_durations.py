import itertools

import numpy as np
import pytest

from segmenter.acoustic.durations import LEAST_FACTOR, OFFSET, Durations


def test_the_fit_recovers_each_phones_law_and_skips_silence():
    rng, phones = np.random.default_rng(0), ["sil", "a", "b", "sil"] * 500
    lengths = np.exp(rng.normal([0, -2, -3, 0], [0.1, 0.2, 0.4, 0.1], (500, 4))).ravel() - OFFSET
    fitted = Durations.fit([(phones, lengths.cumsum()[:-1])], 1.0).phones
    assert fitted == {"a": pytest.approx([-2, 0.2], abs=0.03), "b": pytest.approx([-3, 0.4], abs=0.03)}


@pytest.mark.parametrize("seed", range(5))
def test_reweighing_equals_enumeration(seed):
    rng, laws = np.random.default_rng(seed), {"a": (-3.5, 0.3)}
    mass, firsts, wanted = rng.random((3, 5)), rng.integers(1, 4, 3).cumsum(), np.zeros((3, 5))
    for places in itertools.product(range(5), repeat=3):
        spoken, pause = 0.01 * np.diff(firsts + places)
        if min(spoken, pause) > 0:
            prior = np.exp(-0.7 * ((np.log(spoken + OFFSET) + 3.5) / 0.3) ** 2 / 2) + LEAST_FACTOR
            wanted[range(3), places] += prior * mass[range(3), places].prod()
    found = Durations(laws, 0.7).reweigh(mass, firsts, ["a", "a", "sil", "a"], 0.01)
    assert found / found.sum(1, keepdims=True) == pytest.approx(wanted / wanted.sum(1, keepdims=True))
