import numpy as np
import pytest

from segmenter.fusion import Marked
from segmenter.fusion.habits import Habits

HEARD, UNHEARD = ["P", "T", "AA1", "IY1", "S", "M", "sil"], ["K", "UW1"]


def labelled(rng, phones, members):
    """This labeller ends a plosive 8 ms late before a vowel. The second member is poor, and 20 ms early."""
    said = rng.choice(phones, 41).tolist()
    times = np.cumsum(rng.uniform(0.06, 0.15, 40))
    late = np.isin(said[:-1], ["P", "T", "K"]) & np.isin(said[1:], ["AA1", "IY1", "UW1"])
    marks = times[:, None] + rng.laplace([0, -0.02][:members], [0.002, 0.01][:members], (40, members))
    return Marked(said, marks, times[-1] + 0.1), times + 0.008 * late


@pytest.mark.parametrize("members", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_habit_carries_over_to_phones_that_were_never_labelled(seed, members):
    rng = np.random.default_rng(seed)
    habits = Habits(*zip(*(labelled(rng, HEARD, members) for _ in range(30)), strict=True), [*HEARD, *UNHEARD])
    fusion = habits.fusion()
    marks = np.array([[0.1], [0.2]]) + np.array([0, -0.02][:members])
    late, other = fusion.fuse(Marked(["K", "UW1", "K"], marks, 0.3)) - [0.1, 0.2]
    assert 0.004 < late < 0.009
    assert abs(other) < 0.002
    errors = [abs(fusion.fuse(marked) - truth) for marked, truth in (labelled(rng, HEARD, members) for _ in range(30))]
    assert habits.held_out_error() == pytest.approx(1000 * np.mean(errors), rel=0.15)
    assert habits.held_out_error() < 2.5
