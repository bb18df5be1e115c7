"""The branch-free update of one datum, against quadrature of its conditional."""

import numba
import numpy as np
import pytest
from scipy import special, stats

import quasarmix as qm
from quasarmix.core.compiled.lanes import filled, load, store
from quasarmix.core.compiled.random import new_streams
from quasarmix.mixture import RobustSettings
from quasarmix.mixture.lane_kernels import log_alpha_height, tail_of, update_inflation
from .monte_carlo import assert_mean

THETA = 0.2
NU = 3.0


@numba.njit
def _run(streams, law, square, variance, ln_alphas, probabilities):
    inflation = filled(load(ln_alphas, 0), 1.0)
    tail = tail_of(law, filled(inflation, np.log(THETA / (1 - THETA))), filled(inflation, NU))
    for row in range(len(ln_alphas)):
        inflation, ln_alpha, probability = update_inflation(
            streams, law, tail, inflation, filled(inflation, square), filled(inflation, variance)
        )
        store(ln_alphas, row, ln_alpha)
        store(probabilities, row, probability)


@pytest.mark.parametrize("errors", ["mixture", "student-t", "laplace-mixture"])
@pytest.mark.parametrize(
    ("square", "variance"), [(0.3, 0.1), (9.0, 0.5), (900.0, 100.0), (1e8, 2.0)], ids=str
)
def test_one_datum_follows_its_conditional(errors, square, variance):
    law = RobustSettings(errors=errors, outlier_prior=qm.OutlierPrior(alpha=30)).law(100)
    ln_alpha = np.arange(-25, 40, 0.002)
    alpha = np.exp(ln_alpha)
    prior = stats.expon(scale=30) if law.is_laplace else stats.invgamma(NU / 2, scale=NU / 2)
    log_mass = prior.logpdf(alpha) + ln_alpha + np.log(0.002 * THETA)
    log_mass += stats.norm.logpdf(square**0.5, scale=np.sqrt(variance + alpha))
    log_good = np.log(1 - THETA) + stats.norm.logpdf(square**0.5, scale=np.sqrt(variance + 1))
    mass = special.softmax(np.append(log_mass, -np.inf if law.all_outliers else log_good))[:-1]

    draws, probabilities = np.zeros((2, 4100, 16), np.float32)
    _run(new_streams(np.random.default_rng(1), 16), law, square, variance, draws, probabilities)
    draws = draws[100:].T.astype(float)
    assert_mean(draws, mass @ ln_alpha)
    assert_mean(draws**2, mass @ ln_alpha**2)
    if mass.sum() < 0.999:
        probabilities = probabilities[100:].T
        assert_mean(probabilities, mass.sum())
        assert probabilities.std() < 0.8 * (draws != 0).std()


@numba.njit
def _heights(nu, out):
    for row in range(len(nu)):
        store(out, row, log_alpha_height(load(nu, row)))


@pytest.mark.parametrize(
    ("precision", "lanes", "error"), [(np.float32, 16, 5e-6), (float, 4, 1e-8)]
)
def test_the_height_of_the_prior_of_alpha(precision, lanes, error):
    nu = np.geomspace(0.5, 40, 160).astype(precision).reshape(-1, lanes)
    found = np.empty_like(nu)
    _heights(nu, found)
    half = nu.astype(float) / 2
    np.testing.assert_allclose(
        found, stats.invgamma.logpdf(1, half, scale=half), atol=error, rtol=0
    )
