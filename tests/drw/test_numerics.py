"""Awkward curves give the answer of the plain curve that they amount to."""

import numpy as np
import pytest
from astropy import units
from astropy.time import Time

import quasarmix as qm
from quasarmix.signals import BLANK_DEPARTURES
from .oracles import SPREAD

ERRORS = ["gaussian", "student-t", "gaussian-mixture", "laplace-mixture", "mixture"]
TIMES = np.sort(np.random.default_rng(0).uniform(0, 3000, 150))
CLEAN = qm.simulate_drw(TIMES, sigma=0.02, tau=150, error=0.03, seed=1)


def fit_of(time=CLEAN.time, value=CLEAN.value, error=CLEAN.error, **options):
    fit = qm.fit_drw(qm.LightCurve(time, value, error), seed=1, **options)
    assert all(np.isfinite(draws).all() for draws in fit.posterior.values())
    # Periods and flares are not sought in a curve of a few nights.
    row = {name: cell for name, cell in fit.summary().items() if name not in BLANK_DEPARTURES}
    assert all(np.isfinite(cell) for cell in row.values() if isinstance(cell, float))
    assert "not_converged" not in fit.flags
    return fit


def assert_same_posterior(fit, other, *, widths=0.0):
    error = SPREAD * np.sqrt(1 / fit.summary()["ess"] + 1 / other.summary()["ess"])
    for name in ("sigma", "tau"):
        first, second = np.log(fit.posterior[name]), np.log(other.posterior[name])
        assert abs(first.mean() - second.mean()) < (error + widths) * second.std()
        # Between quantiles, as the long tail of τ makes its standard deviation noisy.
        one, another = (np.ptp(np.quantile(each, [0.16, 0.84])) for each in (first, second))
        assert abs(np.log(one / another)) < 1.5 * error + 0.25 * widths


def assert_recovers(fit, **truth):
    for name, value in truth.items():
        assert 0.001 < (fit.posterior[name] < value).mean() < 0.999
        # A wide enough posterior holds any truth. These curves give σ to 8% and τ to a factor 1.7.
        lower, upper = np.quantile(np.log(fit.posterior[name]), [0.16, 0.84])
        assert (upper - lower) / 2 < {"sigma": 0.12, "tau": 0.8}[name]


@pytest.mark.parametrize("gap", [0.0, 1e-9])
@pytest.mark.parametrize("difference", [0.0, 0.02], ids=["equal-values", "different-values"])
def test_a_pair_of_epochs_counts_as_its_mean(gap, difference):
    time = np.concatenate([TIMES, TIMES + gap])
    value = np.concatenate([CLEAN.value - difference, CLEAN.value + difference])
    paired = fit_of(time, value, 0.03 * np.sqrt(2), errors="gaussian")
    assert_same_posterior(paired, fit_of(errors="gaussian"))
    for errors in ERRORS[1:]:
        assert_recovers(fit_of(time, value, 0.03 * np.sqrt(2), errors=errors), sigma=0.02, tau=150)


def test_gaps_of_ten_thousand_timescales():
    time = TIMES + 150 * 1e4 * (np.arange(len(TIMES)) // 30)
    lc = qm.simulate_drw(time, sigma=0.02, tau=150, error=0.03, seed=2)
    assert_recovers(fit_of(lc.time, lc.value), sigma=0.02, tau=150)


@pytest.mark.parametrize("tau", [1e-2, 1.0, 1e3, 1e6])
def test_timescales_over_eight_decades(tau):
    sigma = 0.3 / np.sqrt(tau)
    lc = qm.simulate_drw(TIMES * tau / 100, sigma=sigma, tau=tau, error=0.02, seed=3)
    prior = qm.SurveyPrior(log10_tau_sd=5)
    assert_recovers(fit_of(lc.time, lc.value, 0.02, prior=prior), sigma=sigma, tau=tau)


@pytest.mark.parametrize("errors", ["mixture", "student-t"])
@pytest.mark.parametrize("epochs", [[0], [70], [149], [0, 1, 40, 41, 42, 90, 148, 149]], ids=str)
def test_an_outlier_of_a_thousand_errors_counts_for_nothing(errors, epochs):
    lc = qm.simulate_drw(TIMES, sigma=0.02, tau=150, error=0.005, seed=1)
    value = lc.value.copy()
    value[epochs] += 1000 * 0.005
    fit = fit_of(value=value, error=0.005, errors=errors)
    assert (fit.outlier_probability[epochs] > 0.99).all()
    # The outliers teach that ν is small, which is a fair reason to move a little.
    without = fit_of(np.delete(TIMES, epochs), np.delete(value, epochs), 0.005, errors=errors)
    assert_same_posterior(fit, without, widths=1.0)
    assert fit.summary()["evidence_white"] == pytest.approx(
        without.summary()["evidence_white"], rel=0.1
    )


@pytest.mark.parametrize("errors", ["gaussian", "gaussian-mixture"])
def test_light_tails_survive_an_outlier_of_a_thousand_errors(errors):
    value = CLEAN.value + 5.0 * (np.arange(len(CLEAN)) == 70)
    assert fit_of(value=value, error=0.005, errors=errors).summary()["sigma"] > 0.02


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("error", [0.05, 1e-6])
def test_a_constant_curve(errors, error):
    fit = fit_of(value=np.full(len(TIMES), 19.0), error=error, errors=errors)
    assert fit.flags == ("not_variable", "errors_misstated")  # it has no noise at all
    assert fit.summary()["mu"] == pytest.approx(19.0, abs=1e-3)


@pytest.mark.parametrize("errors", ERRORS)
def test_errors_of_a_micromagnitude(errors):
    lc = qm.simulate_drw(TIMES, sigma=0.02, tau=150, error=1e-6, seed=4)
    assert_recovers(fit_of(value=lc.value, error=1e-6, errors=errors), sigma=0.02, tau=150)


def test_the_form_of_the_arrays_changes_no_draw():
    expected = fit_of().posterior["tau"]
    big_endian = [array.astype(">f8") for array in (CLEAN.time, CLEAN.value, CLEAN.error)]
    for array in big_endian:
        array.flags.writeable = False
    np.testing.assert_array_equal(fit_of(*big_endian).posterior["tau"], expected)
    order = np.random.default_rng(1).permutation(len(CLEAN))
    shuffled = fit_of(CLEAN.time[order], CLEAN.value[order], 0.03)
    np.testing.assert_array_equal(shuffled.posterior["tau"], expected)
    np.testing.assert_array_equal(CLEAN.value[order][shuffled.light_curve.rows], CLEAN.value)


def test_times_with_units():
    assert_same_posterior(fit_of(CLEAN.time * 24 * units.hour), fit_of())
    assert_same_posterior(fit_of(Time(CLEAN.time + 2_455_000, format="jd", scale="tai")), fit_of())


@pytest.mark.parametrize("prior", ["tak2019", "survey"])
@pytest.mark.parametrize("factor", [1e-15, 1e6])
def test_the_unit_of_flux_scales_sigma_and_nothing_else(prior, factor):
    plain, scaled = (
        qm.fit_drw(
            qm.LightCurve(TIMES, (CLEAN.value + 500) * each, 0.03 * each, unit="flux"),
            prior=prior,
            jitter=True,
            seed=1,
        ).summary()
        for each in (1.0, factor)
    )
    for name, power in {"mu": 1, "sigma": 1, "jitter": 1, "tau": 0, "evidence_white": 0}.items():
        assert scaled[name] / factor**power == pytest.approx(plain[name], rel=1e-4)


def test_values_that_float64_cannot_hold_together_are_refused():
    value = np.where(np.arange(len(CLEAN)) == 3, 1e30, CLEAN.value)
    with pytest.raises(qm.QuasarmixError, match="orders of magnitude"):
        qm.fit_drw(qm.LightCurve(TIMES, value, 0.03, unit="flux"))
