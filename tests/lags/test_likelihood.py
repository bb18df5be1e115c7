"""The two likelihoods of lags against dense matrices, and the sampler against quadrature."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from benchmarks.lag_calibration import dense_covariance, draw_from_prior, stated_variance
from quasarmix.core.arguments import replaced
from quasarmix.crosscheck.lags import LagTarget
from quasarmix.models.lags.dataset import LagDataset
from quasarmix.models.lags.lanes import heights_of, kernel_model, new_state
from quasarmix.models.lags.settings import LagSettings

PRIOR = qm.SurveyPrior(log10_rms_sd=0.2, log10_tau_mean=1.7, log10_tau_sd=0.3)
MODELS = [
    {"kind": "continuum"},
    {"kind": "continuum", "drift": True},
    {"kind": "line"},
    {"kind": "line", "drift": False, "jitter": False},
    {"kind": "lens"},
]


def dataset_of_three(unit="flux", count=12, **options):
    """Three curves, of which the first and the last have a second instrument."""
    rng = np.random.default_rng(1)
    times = {name: np.sort(rng.uniform(0, 80, 2 * count)) for name in "xyw"}
    curves = qm.simulate_lags(times, lag={"y": 4, "w": -3}, error=0.03, unit=unit, seed=1)
    parts = []
    for name, lc in curves.items():
        for number in range(1 if name == "y" else 2):
            arrays = (lc.time[number::2], lc.value[number::2], lc.error[number::2])
            part = qm.LightCurve(*arrays, band=name, unit=unit)
            parts.append(replaced(part, instrument=f"t{number}"))
    settings = LagSettings.of(prior=PRIOR, lag_range=(-10, 10), seed=1, **options)
    return LagDataset.of(parts, settings)


def dense_log_likelihood(epochs, draw, inflation=1.0, step=0.004):
    covariance = dense_covariance(epochs, draw, step=step)
    covariance += np.diag(inflation * stated_variance(epochs, draw))
    _, ln_determinant = np.linalg.slogdet(math.tau * covariance)
    return -0.5 * (ln_determinant + epochs.value @ np.linalg.solve(covariance, epochs.value))


def as_arrays(draws):
    return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}


def sampler_heights(epochs, points):
    model, _ = kernel_model(epochs)
    starts = np.ascontiguousarray(np.resize(points, (16, points.shape[1])).T)
    state = new_state(model, starts, np.zeros(16), np.ones(16), np.random.default_rng(0))
    return heights_of(model, state, points)


@pytest.mark.parametrize("unit", ["mag", "flux"])
@pytest.mark.parametrize("options", MODELS, ids=str)
def test_both_likelihoods_match_a_dense_matrix(options, unit):
    dataset = dataset_of_three(unit, errors="gaussian", **options)
    epochs = dataset.standard
    rng = np.random.default_rng(2)
    draws = [draw_from_prior(epochs.design, rng) for _ in range(4)]
    dense = np.array([dense_log_likelihood(epochs, draw) for draw in draws])
    assert np.ptp(dense) > 10

    target = LagTarget(dataset.standard)
    points = target.coordinates(as_arrays(draws))
    # The grid of the dense matrix, and the unequal sides of a symmetric window, limit the match.
    np.testing.assert_allclose(target.log_likelihood(points, 1.0), dense, rtol=5e-4)
    heights = sampler_heights(epochs, epochs.design.to_points(as_arrays(draws)).T)
    constant = 0.5 * len(epochs.time) * math.log(math.tau)
    np.testing.assert_allclose(heights - target.log_prior(points) - constant, dense, rtol=5e-4)


def test_sampled_offsets_integrate_to_the_same_likelihood():
    dataset = dataset_of_three(errors="gaussian")
    epochs = dataset.standard
    draw = draw_from_prior(epochs.design, np.random.default_rng(3))
    (point,) = epochs.design.to_points(as_arrays([draw])).T
    design = replace(epochs.design, samples_offsets=True)
    is_offset = np.array([name.startswith("offset_") for name in design.names])
    count = is_offset.sum()

    def height(offsets):
        full = np.zeros(len(is_offset))
        full[~is_offset] = point
        full[is_offset] = offsets
        return sampler_heights(epochs._replace(design=design), full[None])[0]

    # The height is quadratic in the offsets, so differences give its integral exactly.
    axes = np.eye(count)
    slope = np.array([height(axis) - height(-axis) for axis in axes]) / 2
    curvature = np.array([[height(a - b) - height(a + b) for a in axes] for b in axes])
    curvature = (curvature + [[height(b - a) - height(-a - b) for a in axes] for b in axes]) / 4
    integral = height(np.zeros(count)) + 0.5 * slope @ np.linalg.solve(curvature, slope)
    prior_sd = design.coordinates[is_offset.argmax()].prior.sd
    integral -= 0.5 * np.linalg.slogdet(curvature * prior_sd**2)[1]
    assert count == 4
    assert integral == pytest.approx(sampler_heights(epochs, point[None])[0], abs=1e-4)


def test_the_cross_check_sums_over_every_set_of_outliers():
    times = {"x": [0.0, 2, 3, 5, 8], "y": [1.0, 2.5, 4, 6, 7]}
    curves = qm.simulate_lags(times, lag=1, outliers={"y": [2]}, outlier_size=4, seed=1)
    law = qm.OutlierPrior(alpha=30)
    options = {"errors": "gaussian-mixture", "outlier_prior": law, "lag_range": (-2, 2)}
    settings = LagSettings.of(prior=PRIOR, seed=1, **options)
    dataset = LagDataset.of(list(curves.values()), settings)
    epochs = dataset.standard
    draw = draw_from_prior(epochs.design, np.random.default_rng(1)) | {"theta": 0.1}

    covariance = dense_covariance(epochs, draw, step=0.004)
    terms = []
    for is_outlier in itertools.product([0, 1], repeat=10):
        noise = np.diag(np.where(is_outlier, 30, 1) * stated_variance(epochs, draw))
        density = stats.multivariate_normal(cov=covariance + noise).logpdf(epochs.value)
        terms.append(density + stats.bernoulli(0.1).logpmf(is_outlier).sum())
    target = LagTarget(dataset.standard)
    points = target.coordinates(as_arrays([draw]))
    exact = np.logaddexp.reduce(terms)
    assert abs(exact - terms[0]) > 0.3
    assert target.log_likelihood(points, 1.0)[0] == pytest.approx(exact, abs=0.03)
    assert target.log_likelihood(points, 4.0)[0] == pytest.approx(exact, abs=0.003)


@given(seed=st.integers(0, 10**6), options=st.sampled_from(MODELS))
def test_the_two_posteriors_agree_anywhere(seed, options):
    dataset = dataset_of_three(count=6, errors="gaussian", **options)
    design = dataset.standard.design
    draws = as_arrays([draw_from_prior(design, np.random.default_rng(seed))])
    target = LagTarget(dataset.standard)
    points = target.coordinates(draws)
    expected = target.log_prior(points) + target.log_likelihood(points, 1.0)
    expected += 0.5 * len(dataset.whole) * math.log(math.tau)
    heights = sampler_heights(dataset.standard, design.to_points(draws).T)
    assert heights == pytest.approx(expected, rel=2e-3, abs=0.05)


def test_two_modes_are_weighed_as_quadrature_weighs_them():
    """One bump in the echo matches either of two in the reference."""
    rng = np.random.default_rng(5)
    early = np.arange(0.0, 100, 2)
    late = np.arange(41.0, 62, 2)

    def bump(time, middle):
        return 0.3 * np.exp(-0.5 * ((time - middle) / 4) ** 2)

    curves = {
        "x": qm.LightCurve(early, rng.normal(19 + bump(early, 30) + bump(early, 70), 0.03), 0.03),
        "y": qm.LightCurve(late, rng.normal(19 + bump(late, 51), 0.03), 0.03),
    }
    # With τ and the rms held by their priors, only the lag and `tau_short` are free.
    prior = qm.SurveyPrior(log10_rms_sd=1e-3, log10_tau_mean=1.2, log10_tau_sd=1e-3)
    options = {"transfer": "sharp", "drift": False, "jitter": False, "errors": "gaussian"}
    fit = qm.fit_lags(
        curves, kind="lens", lag_range=(-30, 30), prior=prior, draws=2000, seed=1, **options
    )

    epochs = fit._dataset.standard
    tau = 10**1.2
    fixed = {"tau": tau, "sigma": 10**prior.log10_rms_mean * math.sqrt(2 / tau)}
    lags = np.concatenate([np.arange(-25, -13, 0.4), np.arange(15, 27, 0.4)])
    log10_times = np.arange(1.2 - 0.04, -0.6, -0.08)
    heights = np.array(
        [
            dense_log_likelihood(epochs, fixed | {"lag_y": lag, "tau_short": 10**x}, step=0.1)
            + stats.norm(1, 1).logpdf(x)
            for lag in lags
            for x in log10_times
        ]
    )
    weights = np.exp(heights - heights.max()).reshape(len(lags), -1).sum(axis=1)
    expected = weights[lags > 0].sum() / weights.sum()

    modes = fit.modes
    assert 0.15 < expected < 0.85
    assert (len(modes), "lag_ambiguous" in fit.flags) == (2, True)
    (found,) = modes["probability"][modes["lag"] > 0]
    assert found == pytest.approx(expected, abs=4 * 0.5 / math.sqrt(fit.summary()["ess"]))
