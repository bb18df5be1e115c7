"""Prediction, residuals and leave-one-out likelihoods against dense Gaussian-process algebra."""

import tracemalloc

import numpy as np
import pytest
from astropy.time import Time
from scipy import integrate, stats

import quasarmix as qm
from quasarmix.inference.residuals import leave_one_out_log_likelihood
from . import oracles

TIMES = np.sort(np.random.default_rng(0).uniform(0, 1500, 60)).round()
LC = qm.simulate_drw(TIMES, tau=100, error=0.04, seed=1)
QUERY = np.array([700.5, -300.0, TIMES[5], 1e9, 20.0, 700.5, 1510.0, 703.0])


def dense(lc, query, mu, sigma, tau, jitter=0.0):
    matrix = oracles.covariance(lc.time, lc.time, sigma, tau) + np.diag(lc.error**2 + jitter**2)
    cross = oracles.covariance(query, lc.time, sigma, tau)
    gain = np.linalg.solve(matrix, cross.T).T
    return mu + gain @ (lc.value - mu), oracles.covariance(
        query, query, sigma, tau
    ) - gain @ cross.T


def with_one_draw(lc, errors="gaussian", **draw):
    fit = qm.fit_drw(lc, errors=errors, draws=4, seed=1)
    fit.posterior = {name: np.full((4, 4), value * 1.0) for name, value in draw.items()}
    return fit


def test_mean_and_band_average_the_dense_result_over_the_posterior():
    fit = qm.fit_drw(LC, errors="gaussian", jitter=True, chains=3, draws=7, seed=1)
    draws = zip(
        *(fit.posterior[name].ravel() for name in ("mu", "sigma", "tau", "jitter")), strict=True
    )
    means, covariances = map(
        np.array, zip(*(dense(LC, QUERY, *draw) for draw in draws), strict=True)
    )
    prediction = fit.predict(QUERY)
    np.testing.assert_array_equal(prediction.time, QUERY)
    np.testing.assert_allclose(prediction.mean, means.mean(axis=0), rtol=1e-10)
    sd = np.sqrt(np.diag(covariances.mean(axis=0)) + means.var(axis=0))
    np.testing.assert_allclose(prediction.upper - prediction.lower, 2 * sd, rtol=1e-7)


def test_paths_have_the_dense_covariance():
    count = 4001
    paths = with_one_draw(LC, mu=19, sigma=0.02, tau=100).predict(QUERY, paths=count).paths
    mean, covariance = dense(LC, QUERY, 19, 0.02, 100)
    sd = np.sqrt(np.diag(covariance))
    assert (abs(paths.mean(axis=0) - mean) < oracles.SPREAD * sd / np.sqrt(count)).all()
    tolerance = oracles.SPREAD * np.outer(sd, sd) * np.sqrt(2 / count)
    assert (abs(np.cov(paths.T) - covariance) < tolerance).all()


@pytest.mark.parametrize("errors", ["mixture", "student-t"])
def test_an_outlier_is_ignored(errors):
    value = LC.value + 5.0 * (np.arange(len(LC)) == 5)
    fit = qm.fit_drw(qm.LightCurve(TIMES, value, 0.04), errors=errors, seed=1)
    without = qm.LightCurve(np.delete(TIMES, 5), np.delete(value, 5), 0.04)
    expected = qm.fit_drw(without, errors=errors, seed=1).predict(TIMES[5])
    assert abs(fit.predict(TIMES[5]).mean - expected.mean) < 0.5 * expected.sd


def test_memory_is_linear():
    lc = qm.simulate_drw(np.arange(20_000.0), seed=1)
    fit = qm.fit_drw(lc, errors="gaussian", draws=10, thin=1, warmup=50, seed=1)
    fit.predict([0.0], paths=1)
    tracemalloc.start()
    prediction = fit.predict(np.linspace(-1e6, 1e6, 20_000), paths=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite([prediction.mean, prediction.sd, *prediction.paths]).all()
    assert peak < 500 * 40_000


def test_a_reopened_fit_predicts_alike(tmp_path):
    fit = qm.fit_drw(LC, seed=1)
    fit.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as archive:
        reopened = archive["simulated"]
    np.testing.assert_array_equal(reopened.predict(QUERY).mean, fit.predict(QUERY).mean)


def test_odd_requests():
    fit = with_one_draw(LC, mu=19, sigma=0.02, tau=100)
    assert fit.predict([], paths=2).paths.shape == (2, 0)
    with pytest.raises(qm.QuasarmixError, match="finite"):
        fit.predict([1.0, np.nan])
    with pytest.raises(qm.QuasarmixError, match="real numbers"):
        fit.predict([1.0, [2.0, 3.0]])


def test_dates_are_placed_on_the_curves_own_axis():
    def fit_from(origin):
        return with_one_draw(
            qm.LightCurve(TIMES + origin, LC.value, 0.04), mu=19, sigma=0.02, tau=99
        )

    expected = fit_from(0).predict([10.0, 700.0]).mean
    dates = Time([58010, 58700], format="mjd")
    for origin in (58000, 2458000.5):
        for form in (dates, list(dates.to_datetime()), dates.datetime64):
            np.testing.assert_allclose(fit_from(origin).predict(form).mean, expected)
    assert fit_from(58000).predict(dates[0]).mean == pytest.approx(expected[:1])
    with pytest.raises(qm.QuasarmixError, match="neither an MJD nor a JD"):
        fit_from(600).predict(dates)


def test_residuals_are_the_whitened_data():
    matrix = oracles.covariance(TIMES, TIMES, 0.02, 100) + np.diag(LC.error**2)
    expected = np.linalg.solve(np.linalg.cholesky(matrix), LC.value - 19)
    found = with_one_draw(LC, mu=19, sigma=0.02, tau=100).residuals()
    np.testing.assert_allclose(found.standardised, expected, atol=1e-9)


def test_the_whiteness_test_passes_a_drw_with_outliers_and_fails_a_sinusoid():
    times = np.arange(0, 1500, 10.0)
    p_values = [
        qm.fit_drw(qm.simulate_drw(times, tau=100, outliers=[9, 70], seed=seed), draws=150, seed=1)
        .residuals()
        .p_value
        for seed in range(60)
    ]
    assert np.count_nonzero(np.less(p_values, 0.05)) <= stats.binom.isf(1e-4, 60, 0.05)
    # P-values that are all 1, or NaN, raise no false alarm either.
    assert stats.kstest(p_values, "uniform").pvalue > 1e-4
    wave = qm.simulate_drw(times, sigma=0, seed=1).value + 0.4 * np.sin(times / 25)
    assert qm.fit_drw(qm.LightCurve(times, wave, 0.05), seed=1).residuals().p_value < 1e-6


@pytest.mark.parametrize("nu", [1.0, 4.0, 40.0, None])
@pytest.mark.parametrize("shift", [0.0, 0.3, 5.0])
def test_leave_one_out_density_matches_quadrature(nu, shift):
    """With θ so small no other epoch is an outlier, which leaves one integral over α.

    A ν of None stands for the Laplace mixture.
    """
    lc = qm.LightCurve(TIMES, LC.value + shift * (np.arange(len(LC)) == 5), 0.04)
    errors, tail = ("mixture", {"nu": nu}) if nu else ("laplace-mixture", {})
    fit = with_one_draw(lc, errors, mu=19, sigma=0.02, tau=100, theta=1e-7, **tail)
    fit.outlier_probability[np.arange(len(lc)) != 5] = 0
    others = qm.LightCurve(np.delete(TIMES, 5), np.delete(lc.value, 5), 0.04)
    mean, variance = (each.item() for each in dense(others, TIMES[5:6], 19, 0.02, 100))
    ln_alpha = np.linspace(-10, 40, 20_001)
    alpha = np.exp(ln_alpha)
    normal = stats.norm.pdf(lc.value[5], mean, np.sqrt(variance + alpha * 0.04**2))
    law = stats.invgamma(nu / 2, scale=nu / 2) if nu else stats.expon(scale=100)
    heavy = integrate.trapezoid(normal * alpha * law.pdf(alpha), ln_alpha)
    regular = stats.norm.pdf(lc.value[5], mean, np.sqrt(variance + 0.04**2))
    found = np.median(leave_one_out_log_likelihood(fit)[..., 5])
    assert found == pytest.approx(np.log((1 - 1e-7) * regular + 1e-7 * heavy), abs=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_arviz_prefers_robust_errors_where_there_are_outliers():
    import arviz

    lc = qm.simulate_drw(np.arange(0, 1500, 10), tau=200, outliers=[9, 50, 120], seed=1)
    data = {
        errors: qm.fit_drw(lc, errors=errors, draws=250, seed=1).to_arviz()
        for errors in ("gaussian", "mixture", "gaussian-mixture")
    }
    assert data["mixture"].log_likelihood["value"].shape == (4, 250, 150)
    assert arviz.compare(data).index[-1] == "gaussian"
