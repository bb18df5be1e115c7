"""The recursions against dense matrices."""

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from quasarmix.core.compiled.lanes import filled, load, store
from quasarmix.core.compiled.random import new_streams
from quasarmix.core.compiled.truncated_normal import log_normal_mass, truncated_normal
from quasarmix.models.single.settings import DRWSettings
from quasarmix.processes.curve import Curve
from quasarmix.processes.drw.kernels.kalman import filter_curve, write_damping
from quasarmix.processes.drw.kernels.latent import predict_epochs
from quasarmix.processes.drw.kernels.state import (
    LN_JITTER,
    LN_SIGMA,
    LN_TAU,
    MU,
    point_at,
    process_at,
)
from quasarmix.processes.drw.precision import suits_single_precision
from quasarmix.processes.drw.problem import standardise
from quasarmix.processes.drw.starts import empty_chains
from . import oracles


@numba.njit
def _filter(curve, chains, out):
    point = point_at(chains.state, LN_SIGMA)
    write_damping(curve, point.ln_tau, chains.damping)
    likelihood = filter_curve(curve, process_at(point, True), chains.damping, chains.inflation)
    for row in range(3):
        store(out, row, likelihood[row])


def set_up(time, value, variance, sigma, tau, jitter=1e-30, inflation=1.0):
    curve = Curve(np.diff(time, prepend=-np.inf), value, variance)
    chains = empty_chains(len(time))
    for row, number in {LN_SIGMA: sigma, LN_TAU: tau, LN_JITTER: jitter}.items():
        chains.state[row] = np.log(number)
    chains.inflation[:] = inflation
    return curve, chains


def kalman(curve, chains):
    out = np.empty((3, 4))
    _filter(curve, chains, out)
    return out[0] - (len(curve.value) - 1) / 2 * np.log(2 * np.pi), out[1], out[2] ** -0.5


@given(seed=st.integers(0, 2**32), count=st.integers(2, 40))
def test_likelihood_in_each_lane(seed, count):
    rng = np.random.default_rng(seed)
    time = np.cumsum(10 ** rng.uniform(-3, 3, count) * (rng.random(count) > 0.1))
    value, variance = rng.normal(size=count), 10 ** rng.uniform(-2, 0, count)
    sigma, tau, jitter = 10 ** rng.uniform([[-3], [-2], [-2]], [[0], [4], [0]], (3, 4))
    inflation = np.where(rng.random((count, 4)) < 0.2, 10 ** rng.uniform(-1, 6, (count, 4)), 1)
    noise = inflation.T * (variance + jitter[:, None] ** 2)
    matrix = oracles.covariance(time, time, sigma, tau) + noise[:, None] * np.eye(count)
    found = kalman(*set_up(time, value, variance, sigma, tau, jitter, inflation))
    np.testing.assert_allclose(found, oracles.integrate_mu(matrix, value), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("count", "error"), [(60, 3e-4), (400, 1e-3), (2900, 3e-3), (2900, 5.0)])
def test_single_precision_is_good_to_a_hundredth_wherever_it_is_used(count, error):
    rng = np.random.default_rng(count)
    lc = qm.simulate_drw(rng.uniform(0, 3000, count), sigma=0.1, tau=200, error=error, seed=1)
    problem = standardise(lc, DRWSettings())
    assert suits_single_precision(problem.curve, problem.prior, problem.law)
    single = empty_chains(count, 16)
    # Sixteen points within a few standard deviations of the truth.
    single.state[LN_SIGMA] = np.log(0.1 / problem.scale) + rng.normal(0, count**-0.5, 16)
    single.state[LN_TAU] = np.log(200) + rng.normal(0, 0.5, 16)
    single.state[LN_JITTER] = -20
    single.inflation[count // 2] = 1e6
    found = np.empty((3, 16), np.float32)
    _filter(problem.curve, single, found)

    for lanes in np.split(np.arange(16), 4):
        double = empty_chains(count)
        double.state[:] = single.state[:, lanes]
        double.inflation[:] = single.inflation[:, lanes]
        expected = np.empty((3, 4))
        _filter(problem.curve, double, expected)
        np.testing.assert_allclose(found[0, lanes], expected[0], atol=0.01, rtol=0)


@pytest.mark.parametrize("tau", [1e-2, 1.0, 1e3, 1e6])
@pytest.mark.parametrize("gap_over_tau", [None, 1e4])
def test_extreme_gaps_and_timescales(tau, gap_over_tau):
    rng = np.random.default_rng(1)
    gaps = rng.uniform(0, 5, 30)
    gaps[::3] = 1e-9 if gap_over_tau is None else gap_over_tau * tau
    time, value, variance = np.cumsum(gaps), rng.normal(size=30), np.full(30, 0.3)
    matrix = oracles.covariance(time, time, 0.3, tau) + np.diag(variance)
    found = np.array(kalman(*set_up(time, value, variance, 0.3, tau)))[:, 0]
    np.testing.assert_allclose(found, oracles.integrate_mu(matrix, value), rtol=1e-7)


@pytest.mark.parametrize("variance", [1e-28, 1e28])
def test_a_long_product_of_variances_neither_overflows_nor_underflows(variance):
    count = 5000
    value = np.random.default_rng(1).normal(size=count) * variance**0.5
    found = kalman(*set_up(np.arange(count * 1.0), value, np.full(count, variance), 1e-40, 1.0))
    expected = stats.norm.logpdf(value, value.mean(), variance**0.5).sum()
    assert found[0][0] == pytest.approx(expected + np.log(2 * np.pi * variance / count) / 2)


def test_leave_one_out_predictions():
    rng = np.random.default_rng(2)
    time, value = np.sort(rng.uniform(0, 100, 25)).round(), rng.normal(size=25)
    variance, inflation = rng.uniform(0.1, 1, 25), np.where(np.arange(25) % 7, 1.0, 1e4)
    curve, chains = set_up(time, value, variance, 0.4, 20.0, inflation=inflation[:, None])
    chains.state[MU] = 0.3
    predict_epochs(curve, False, chains, True)
    noise = inflation * variance
    inverse = np.linalg.inv(oracles.covariance(time, time, 0.4, 20.0) + np.diag(noise))
    np.testing.assert_allclose(chains.scratch[:, 0], inverse @ (value - 0.3) / np.diag(inverse))
    np.testing.assert_allclose(chains.more_scratch[:, 0], 1 / np.diag(inverse) - noise)


@numba.njit
def _truncated(streams, lower, upper, out):
    for row in range(len(out)):
        like = load(out, row)
        store(out, row, truncated_normal(streams, filled(like, lower), filled(like, upper)))
    return log_normal_mass(lower, upper)


@pytest.mark.parametrize(
    "bounds", [(-np.inf, np.inf), (-1, 3), (-0.01, 0.02), (2, 9), (-60, -50), (40, 40.01), (-9, 0)]
)
def test_truncated_normal(bounds):
    draws = np.empty((1250, 4))
    mass = _truncated(new_streams(np.random.default_rng(1), 4), *map(float, bounds), draws)
    draws = draws.ravel()
    reference = stats.truncnorm(*bounds)
    assert stats.kstest(draws, reference.cdf).pvalue > 1e-4
    assert mass == pytest.approx(stats.norm.logpdf(draws[0]) - reference.logpdf(draws[0]), abs=1e-5)
