"""The verdict's statistics, on autoregressive chains whose distribution is known."""

import numpy as np
import pytest
from scipy import signal, stats

from quasarmix.crosscheck.compare import autocorrelation_time, compare

SHAPES = {
    "normal": lambda x: x,
    "heavy tails": lambda x: np.sinh(2 * x),
    "skewed": np.exp,
    "rare mode": lambda x: x + 10 * (x > 2.2),
}


def chains(rng, shape, time):
    """Standard normal chains with this integrated autocorrelation time."""
    memory = (time - 1) / (time + 1)
    steps = rng.standard_normal(shape)
    steps[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], steps)


def pair(rng):
    return chains(rng, (4, 1000), 8), chains(rng, (32, 250), 4)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_equal_distributions_agree_and_the_errors_are_not_understated(shape):
    rng = np.random.default_rng(1)
    results = [compare(*map(shape, pair(rng))) for _ in range(150)]
    assert all(result.agrees for result in results)
    for name in ("mean_difference_in_errors", "width_difference_in_errors"):
        assert 0.6 < np.std([getattr(result, name) for result in results]) < 1.2


@pytest.mark.parametrize("unit", [1e-90, 1.0, 1e90])
@pytest.mark.parametrize(("shift", "stretch"), [(0.4, 1), (-0.4, 1), (0, 1.25), (0, 0.75)])
def test_a_shift_or_a_change_of_width_is_measured(shift, stretch, unit):
    gibbs, emcee = pair(np.random.default_rng(2))
    result = compare(unit * (shift + stretch * gibbs), unit * emcee)
    assert not result.agrees
    assert result.mean_difference_in_widths == pytest.approx(shift, abs=0.15)
    assert result.width_difference_in_widths == pytest.approx(stretch - 1, abs=0.1)


def test_one_stray_chain_does_not_hide_behind_its_own_spread():
    gibbs, emcee = pair(np.random.default_rng(3))
    gibbs[0] += 2
    assert not compare(gibbs, emcee).agrees


def test_a_significant_but_slight_difference_passes():
    draws = stats.norm.rvs(size=(2, 4, 20_000), random_state=1)
    result = compare(draws[0] + 0.05, draws[1])
    assert result.mean_difference_in_errors > 5
    assert result.agrees


def test_autocorrelation_time_is_recovered_and_sees_a_stuck_walker():
    walkers = chains(np.random.default_rng(4), (32, 1000), 6)
    assert autocorrelation_time(walkers) == pytest.approx(6, rel=0.4)
    walkers[5] = 3.0
    assert autocorrelation_time(walkers) > 100
