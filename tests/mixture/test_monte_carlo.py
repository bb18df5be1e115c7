"""The comparisons of chains can fail."""

import numpy as np
import pytest

from .monte_carlo import assert_mean, assert_same_mean

NOISE = np.random.default_rng(1).normal(size=(4, 1000))
STUCK = np.repeat([[1.0], [2.0], [3.0], [4.0]], 1000, axis=1)


@pytest.mark.parametrize(
    "draws",
    [STUCK, STUCK + 0.01 * NOISE, np.full((4, 1000), 0.2), np.nan * NOISE],
    ids=["stuck", "crawling", "constant", "nan"],
)
def test_chains_that_do_not_mix_are_refused(draws):
    with pytest.raises(AssertionError, match="too few effective draws"):
        assert_mean(draws, 0.2)
    with pytest.raises(AssertionError, match="too few effective draws"):
        assert_same_mean(0.2 + NOISE, draws)


def test_chains_that_mix_pass_at_their_own_mean_alone():
    assert_mean(0.2 + NOISE, 0.2)
    with pytest.raises(AssertionError, match="shifted"):
        assert_mean(0.3 + NOISE, 0.2, "shifted")
