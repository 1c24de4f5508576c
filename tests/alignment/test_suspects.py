import numpy as np
import pytest

from segmenter.alignment.suspects import ill_fitting


@pytest.mark.parametrize(
    ("usual", "word", "seconds", "flagged"),
    [
        (0.0, 1.2, 0.1, [(20, 25)]),
        (0.15, 1.2, 0.1, []),  # the same word, from a voice that fits worse throughout
        (0.15, 1.8, 0.1, [(20, 25)]),
        (0.0, 1.6, 0.016, [(20, 25)]),  # squeezed in, since it was never spoken
        (0.0, 0.3, 0.016, []),  # merely quick
        (1.0, 1.0, 0.1, [(0, 45)]),  # a wrong transcript is no hard voice
    ],
)
def test_a_word_is_judged_against_the_rest_of_its_file(usual, word, seconds, flagged):
    misfits, lengths = np.full(45, usual), np.full(45, 0.1)
    misfits[20:25], lengths[20:25] = word, seconds
    assert list(ill_fitting(misfits, lengths)) == flagged
