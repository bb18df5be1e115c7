"""The sampler against grids, enumeration and importance sampling. None needs outside data."""

import itertools

import numpy as np
import pytest
from scipy import special

import quasarmix as qm
from quasarmix.processes.drw import DRWSampler
from . import oracles
from .oracles import assert_mean, assert_moments

TIMES = np.sort(np.random.default_rng(0).uniform(0, 1500, 30))


def grid(lc, prior, bounds=(-30, 30), noise=None, step=0.2):
    ln_sigma, ln_tau = np.meshgrid(np.arange(-13, 1, step / 2), np.arange(-6, 20, step * 1.5))
    matrix = oracles.covariance(lc.time, lc.time, np.exp(ln_sigma), np.exp(ln_tau))
    matrix += np.diag(lc.error**2 if noise is None else noise)
    log_likelihood, mu, mu_sd = oracles.integrate_mu(matrix, lc.value, bounds)
    return ln_sigma, ln_tau, log_likelihood + oracles.log_prior(prior, ln_sigma, ln_tau), mu, mu_sd


@pytest.mark.parametrize("prior", ["tak2019", "survey"])
@pytest.mark.parametrize("sigma", [0.02, 0.004], ids=["clear", "weak"])
def test_gaussian_posterior_matches_a_grid(prior, sigma):
    lc = qm.simulate_drw(TIMES, sigma=sigma, tau=200, error=0.04, seed=5)
    ln_sigma, ln_tau, log_posterior, mu, mu_sd = grid(lc, prior)
    weight = oracles.normalised(log_posterior)
    fit = qm.fit_drw(lc, errors="gaussian", prior=prior, draws=10_000, seed=1)
    assert_moments(np.log(fit.posterior["sigma"]), ln_sigma, weight)
    assert_moments(np.log(fit.posterior["tau"]), ln_tau, weight)
    below = (weight * special.ndtr((19.02 - mu) / mu_sd)).sum()
    assert_mean(fit.posterior["mu"] < 19.02, below)


def test_narrow_bounds_on_mu_reshape_the_posterior():
    lc, bounds = qm.simulate_drw(TIMES, sigma=0.02, tau=200, error=0.04, seed=5), (18.0, 18.3)
    _, ln_tau, log_posterior, *_ = grid(lc, "tak2019", bounds)
    prior = qm.Tak2019Prior(mu_bounds=bounds)
    fit = qm.fit_drw(lc, errors="gaussian", prior=prior, draws=5000, seed=1)
    assert bounds[0] <= fit.posterior["mu"].min() < fit.posterior["mu"].max() <= bounds[1]
    assert_moments(np.log(fit.posterior["tau"]), ln_tau, oracles.normalised(log_posterior))


def test_jitter_matches_a_grid():
    lc = qm.simulate_drw(TIMES[::2], sigma=0.01, tau=300, error=0.04, jitter=0.08, seed=2)
    log10_ratio = np.arange(-5, 1.5, 0.1)
    jitters = 0.04 * 10**log10_ratio
    grids = [grid(lc, "survey", noise=lc.error**2 + jitter**2, step=0.4) for jitter in jitters]
    log_prior = -((log10_ratio + 0.5) ** 2)[:, None, None] / 2
    weight = oracles.normalised(np.array([each[2] for each in grids]) + log_prior)
    fit = qm.fit_drw(lc, errors="gaussian", prior="survey", jitter=True, draws=10_000, seed=1)
    assert_moments(np.log(fit.posterior["jitter"]), np.log(jitters)[:, None, None], weight)
    assert_moments(np.log(fit.posterior["sigma"]), grids[0][0], weight)


TINY = qm.LightCurve([0, 40, 45, 45, 300, 700], [19.0, 19.08, 19.5, 19.1, 19.22, 18.9], 0.04)


@pytest.fixture(params=["single-site", "with-leaps", "double-precision"])
def either_route(request, monkeypatch):
    """Most curves never leap, so the other moves must be right without that one."""
    interval = 0 if request.param == "single-site" else 1
    monkeypatch.setattr(DRWSampler, "_leap_interval", lambda _: interval)
    if request.param == "double-precision":
        monkeypatch.setattr(DRWSampler, "_suits_single_precision", lambda _: False)


@pytest.mark.usefixtures("either_route")
def test_gaussian_mixture_matches_enumeration_of_every_z():
    patterns = np.array(list(itertools.product([0, 1], repeat=len(TINY))))
    grids = [grid(TINY, "survey", noise=0.04**2 * 100.0**z, step=0.5) for z in patterns]
    outliers = patterns.sum(axis=1)[:, None, None]
    log_prior = special.betaln(2 + outliers, 8 + len(TINY) - outliers)
    weight = oracles.normalised(np.array([each[2] for each in grids]) + log_prior)
    options = {"prior": "survey", "outlier_prior": qm.OutlierPrior(k=10, m=0.2), "draws": 20_000}
    fit = qm.fit_drw(TINY, errors="gaussian-mixture", min_epochs=5, seed=1, **options)
    assert_moments(np.log(fit.posterior["sigma"]), grids[0][0], weight)
    assert_moments(np.log(fit.posterior["tau"]), grids[0][1], weight)
    assert_mean(fit.posterior["theta"], (weight * (2 + outliers) / (10 + len(TINY))).sum())
    # An indicator's error is at most 0.5/√ESS.
    tolerance = oracles.SPREAD * 0.5 / np.sqrt(fit.summary()["ess"])
    assert tolerance < 0.03
    expected = weight.sum(axis=(1, 2)) @ patterns
    np.testing.assert_allclose(fit.outlier_probability, expected, atol=tolerance)


@pytest.fixture(scope="module", params=["mixture", "student-t", "laplace-mixture"])
def weighted_prior_draws(request):
    """Everything drawn from its prior and weighted by the dense likelihood."""
    rng, count = np.random.default_rng(3), 400_000
    tau = 10 ** rng.normal(np.log10(300), 1.0, count)
    sigma = 10 ** rng.normal(-1, 0.5, count) * np.sqrt(2 / tau)
    theta, nu = rng.beta(2, 8, count), rng.uniform(1, 10, count)
    z = (rng.random((count, len(TINY))) < theta[:, None]) | (request.param == "student-t")
    alpha = np.where(z, nu[:, None] / rng.chisquare(nu[:, None], z.shape), 1.0)
    if request.param == "laplace-mixture":
        alpha = np.where(z, rng.exponential(100, z.shape), 1.0)
    matrix = oracles.covariance(TINY.time, TINY.time, sigma, tau)
    matrix += (alpha * TINY.error**2)[:, None] * np.eye(len(TINY))
    weight = oracles.normalised(oracles.integrate_mu(matrix, TINY.value, (-30, 30))[0])
    return request.param, weight, {"sigma": sigma, "tau": tau, "theta": theta, "nu": nu}, z


@pytest.mark.usefixtures("either_route")
@pytest.mark.slow
def test_heavy_tails_match_importance_sampling(weighted_prior_draws):
    errors, weight, draws, z = weighted_prior_draws
    fit = qm.fit_drw(
        TINY,
        errors=errors,
        prior=qm.SurveyPrior(log10_rms_sd=0.5, log10_tau_sd=1.0),
        outlier_prior=qm.OutlierPrior(k=10, m=0.2, nu_bounds=(1, 10)),
        draws=20_000,
        min_epochs=5,
        seed=1,
    )
    for name in fit.posterior.keys() - {"mu"}:
        mean = weight @ np.log(draws[name])
        error = np.linalg.norm(weight * (np.log(draws[name]) - mean))
        assert_mean(np.log(fit.posterior[name]), mean, oracle_error=error)
        squares = (np.log(draws[name]) - mean) ** 2
        variance = weight @ squares
        error = np.linalg.norm(weight * (squares - variance))
        assert_mean((np.log(fit.posterior[name]) - mean) ** 2, variance, oracle_error=error)
    tolerance = oracles.SPREAD * 0.5 * np.sqrt(1 / fit.summary()["ess"] + weight @ weight)
    assert tolerance < 0.1
    np.testing.assert_allclose(fit.outlier_probability, weight @ z, atol=tolerance)


def test_a_short_curve_passes_between_signal_and_outliers():
    """Under the paper's prior this is either a quasar or a constant with many outliers."""
    lc = qm.simulate_drw(TIMES[::3], sigma=0.012, tau=300, error=0.04, seed=11)
    rng, count = np.random.default_rng(4), 400_000
    # Half from the prior's corner and half from a box round the signal, each with its density.
    ln_sigma = np.where(
        rng.random(count) < 0.5, *rng.uniform([[-10], [-6]], [[-6], [0]], (2, count))
    )
    ln_tau = rng.uniform(-3, 11, count)
    theta, nu = rng.random(count), 40 ** rng.random(count)
    z = rng.random((count, len(lc))) < theta[:, None]
    alpha = np.where(z, nu[:, None] / rng.chisquare(nu[:, None], z.shape), 1.0)
    matrix = oracles.covariance(lc.time, lc.time, np.exp(ln_sigma), np.exp(ln_tau))
    matrix += (alpha * lc.error**2)[:, None] * np.eye(len(lc))
    log_weight = oracles.integrate_mu(matrix, lc.value)[0] + np.log(
        nu * np.where(ln_sigma < -6, 4, 6)
    )
    weight = oracles.normalised(log_weight + oracles.log_prior("tak2019", ln_sigma, ln_tau))
    corner = weight @ (ln_sigma < -6)
    assert 0.15 < corner < 0.85
    fit = qm.fit_drw(lc, seed=1)
    error = np.linalg.norm(weight * ((ln_sigma < -6) - corner))
    assert_mean(np.log(fit.posterior["sigma"]) < -6, corner, oracle_error=error)
    assert "not_converged" not in fit.flags
