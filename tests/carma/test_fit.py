"""`fit_carma` from Python: its results, its flags and its refusals."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.special import softmax
from scipy.stats import multivariate_t

import quasarmix as qm
from benchmarks import smooth
from benchmarks.calibration import pooled_ranks, uniformity
from benchmarks.carma_calibration import ORDERS, calibrate
from quasarmix.core.arguments import replaced
from quasarmix.crosscheck.carma import CARMATarget
from quasarmix.mixture import ERROR_MODELS
from ..mixture.monte_carlo import assert_mean

TIMES = 58000 + np.sort(np.random.default_rng(1).uniform(0, 3000, 400))
TRUTH = {"sigma": 0.025, "tau": 100.0, "tau_short": 20.0}
SMOOTH = qm.simulate_carma(TIMES, error=0.01, outliers=[50, 300], seed=2, **TRUTH)
OSCILLATING = qm.simulate_carma(TIMES, sigma=0.002, tau=200, quality=8, error=0.02, seed=1)
QUICK = {"draws": 250, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return qm.fit_carma(replaced(SMOOTH, redshift=1.0), **QUICK)


def assert_near(fit, truth):
    for name, value in truth.items():
        draws = np.log(fit.posterior[name])
        assert abs(np.median(draws) - np.log(value)) < 3 * draws.std(), name


def test_it_finds_the_truth_and_the_outliers(fit):
    assert_near(fit, TRUTH)
    row = fit.summary()
    assert (fit.flags, row["sigma_verdict"], row["tau_verdict"]) == ((), "measured", "measured")
    assert fit.outliers.tolist() == [50, 300]
    assert (fit.posterior["tau_short"] <= fit.posterior["tau"]).all()
    assert row["tau_short_rest"] == row["tau_short"] / 2
    assert row["sf_inf"] == pytest.approx(np.median(fit.derived["rms"]) * 2**0.5)
    assert row["response_peak"] == pytest.approx(np.median(fit.derived["response_peak"]))
    assert "CARMA(2,0)" in repr(fit) and "Smoothness: clear" in repr(fit)


def test_the_walks_tau_is_unbounded_where_its_own_is_measured():
    lc = qm.simulate_carma(np.arange(0, 1500, 2.0), tau=60, tau_short=10, error=0.002, seed=3)
    assert "tau_unconstrained" in qm.fit_drw(lc, **QUICK).flags
    assert qm.fit_carma(lc, **QUICK).flags == ()
    endless = qm.simulate_carma(lc.time, tau=1e5, tau_short=10, error=0.002, seed=3)
    assert qm.fit_carma(endless, **QUICK).summary()["tau_verdict"] == "lower limit"


def test_a_trend_measures_nothing():
    value = 19 + (TIMES - TIMES[0]) / 3000 + np.random.default_rng(1).normal(0, 0.01, 400)
    fit = qm.fit_carma(qm.LightCurve(TIMES, value, 0.01), **QUICK)
    assert "Verdict: sigma is not measured, and tau is only a lower limit" in repr(fit)


def test_an_oscillation_is_pointed_from_one_order_to_the_other(fit):
    lc = qm.simulate_carma(TIMES, tau=200, quality=2, error=0.01, seed=1)
    assert "--model carma21" in repr(qm.fit_carma(lc, **QUICK))
    assert "--model carma21" not in repr(fit)


def test_on_a_walk_it_gives_the_walks_answer_and_no_short_timescale():
    lc = qm.simulate_drw(TIMES, sigma=0.02, tau=100, error=0.02, seed=1)
    fit = qm.fit_carma(lc, **QUICK)
    assert_near(fit, {"sigma": 0.02, "tau": 100})
    assert fit.summary()["tau_short_hi"] < 2 * np.median(np.diff(TIMES))
    assert "at best an upper limit" in repr(fit).replace("\n    ", " ")


def test_an_oscillation_is_claimed_with_its_period():
    fit = qm.fit_carma(OSCILLATING, order=(2, 1), **QUICK)
    row = fit.summary()
    assert row["oscillation_period"] == pytest.approx(2 * np.pi * 200 / 255**0.5, rel=0.05)
    assert_near(fit, {"quality": 8, "tau": 200})
    assert "Oscillation: a period" in repr(fit)


def test_an_oscillation_explains_a_period_that_no_other_process_does():
    value = 19 + 0.2 * np.sin(TIMES / 15) + np.random.default_rng(1).normal(0, 0.02, 400)
    lc = qm.LightCurve(TIMES, value, 0.02)
    assert "periodic" in qm.fit_carma(lc, **QUICK).flags
    fit = qm.fit_carma(lc, order=(2, 1), max_sweeps=2000, **QUICK)
    assert "periodic" not in fit.flags
    # It never fades, so the baseline does not bound its τ.
    assert "tau_unconstrained" in fit.flags
    assert fit.summary()["evidence_undamped"] == 0


def test_without_information_the_posterior_is_the_prior():
    lc = qm.LightCurve(np.arange(12) / 1e3, np.full(12, 19.0), 8.0)
    prior = qm.CARMAPrior(log10_rms_mean=-3, log10_rms_sd=0.3, log10_tau_sd=0.5)
    draws = qm.fit_carma(lc, order=(2, 1), prior=prior, draws=2000, seed=1).posterior
    oscillates = draws["quality"] > 0.5
    assert_mean(oscillates.astype(float), 0.75 / (0.75 + 1.5))
    # A half-normal's mean is √(2/π) of its width.
    assert_mean(np.log10(draws["tau"] / draws["tau_short"]), 2 / 3 * 1.5 * (2 / np.pi) ** 0.5)


def test_the_posterior_with_outliers_is_the_prior_weighted_by_an_independent_likelihood():
    lc = qm.simulate_carma(TIMES[:80], tau=100, error=0.02, errors="student-t", nu=2, seed=1)
    prior = qm.CARMAPrior(log10_rms_sd=0.3, log10_tau_mean=2, log10_tau_sd=0.2)
    outliers = qm.OutlierPrior(nu_bounds=(1.999, 2.001))
    fit = qm.fit_carma(
        lc, errors="student-t", prior=prior, outlier_prior=outliers, draws=5000, seed=1
    )

    # Importance sampling from a widened copy of the chains' own mean and covariance.
    target = CARMATarget(lc, fit.settings)
    chains = target.coordinates({name: draws.ravel() for name, draws in fit.posterior.items()})
    proposal = multivariate_t(chains.mean(axis=0), 1.5 * np.cov(chains.T), df=6, seed=1)
    points = proposal.rvs(8000)
    points = points[np.isfinite(target.log_prior(points))]
    log_density = target.log_prior(points) + target.log_likelihood(points, 0.8)
    weights = softmax(log_density - proposal.logpdf(points))
    for name in ("sigma", "tau_short", "jitter"):
        values = np.log(target.parameters(points)[name])
        mean = weights @ values
        squares = (values - mean) ** 2
        error = np.linalg.norm(weights * (squares - weights @ squares))
        deviations = (np.log(fit.posterior[name]) - mean) ** 2
        assert_mean(deviations, weights @ squares, name, oracle_error=error)


def test_walks_are_not_said_to_oscillate():
    for seed in range(12):
        lc = qm.simulate_drw(TIMES[::6], tau=100, outliers=[seed], seed=seed)
        fit = qm.fit_carma(lc, order=(2, 1), draws=100, thin=2, seed=seed)
        assert np.isnan(fit.summary()["oscillation_period"])
    assert "Oscillation: none is shown" in repr(fit)


def test_a_prior_that_overrules_the_data_is_flagged():
    prior = qm.SurveyPrior(log10_tau_mean=0.5, log10_tau_sd=0.03)
    fit = qm.fit_carma(SMOOTH, prior=prior, max_sweeps=2000, **QUICK)
    assert fit.settings.prior == qm.CARMAPrior(log10_tau_mean=0.5, log10_tau_sd=0.03)
    assert "prior_dominated" in fit.flags


def test_its_own_residuals_decide_a_poor_fit():
    """Errors that nine epochs in a row share, which neither order can make."""
    time = np.repeat(TIMES[::4], 9) + np.tile(np.arange(9) / 500, 100)
    lc = qm.simulate_carma(time, error=0.01, seed=1, **TRUTH)
    wave = 0.03 * np.tile(np.linspace(-1, 1, 9), 100)
    fit = qm.fit_carma(qm.LightCurve(lc.time, lc.value + wave, 0.01), **QUICK)
    assert "poor_fit" in fit.flags
    assert fit.summary()["residual_p"] == fit.residuals().p_value


@pytest.mark.parametrize("errors", ERROR_MODELS)
@pytest.mark.parametrize("order", ORDERS)
def test_every_error_model_works_with_the_recipe(errors, order):
    lc = qm.simulate_carma(TIMES[::2], error=0.01, seed=2, **TRUTH)
    fit = qm.fit_carma(lc, order=order, errors=errors, recipe="survey", draws=100, thin=2, seed=1)
    assert_near(fit, {"tau": 100})
    assert fit.predict(lc.time).mean == pytest.approx(lc.value, abs=0.06)
    assert np.isfinite(fit.to_arviz().log_likelihood["value"]).all()


def test_a_change_of_the_unit_of_flux_changes_nothing_else():
    def fitted(unit):
        lc = qm.LightCurve(TIMES, SMOOTH.value * unit, SMOOTH.error * unit, unit="flux")
        return qm.fit_carma(lc, **QUICK).summary()

    plain = fitted(1.0)
    scaled = fitted(2.0**-60)
    assert scaled["tau_short"] == pytest.approx(plain["tau_short"])
    assert scaled["sigma"] == pytest.approx(plain["sigma"] * 2.0**-60, abs=0)


def test_the_prior_ends_before_rounding_makes_a_false_peak():
    """Rounded times leave variations that the filter's own rounding would fit, at a huge rms."""
    exact = qm.simulate_carma(np.arange(6000) / 50, tau=60, tau_short=1.4, error=1e-4, seed=1)
    lc = qm.LightCurve(exact.time.round(0), exact.value, exact.error)
    prior = qm.CARMAPrior(log10_rms_mean=4, log10_rms_sd=0.5)
    fit = qm.fit_carma(lc, prior=prior, errors="gaussian", draws=20, thin=1, seed=1)
    assert np.isfinite(fit.posterior["mu"]).all()
    assert fit.derived["rms"].max() < 31


@pytest.mark.parametrize("chains", [1, 6])
def test_any_number_of_chains_and_draws(chains):
    fit = qm.fit_carma(SMOOTH, chains=chains, draws=10, warmup=0, thin=1, seed=1)
    assert {draws.shape for draws in fit.posterior.values()} == {(chains, 10)}


def test_it_is_saved_refitted_and_drawn(fit, tmp_path):
    fit.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as archive:
        (restored,) = archive
    assert isinstance(restored, qm.CARMAFit)
    assert (restored.summary(), repr(restored)) == (fit.summary(), repr(fit))
    assert len(qm.prior_sensitivity(restored, m=0.05)) > 0
    for kind in ("overview", "residuals", "power_spectrum", "trace", "corner"):
        assert getattr(qm.plots, kind)(restored).axes
    assert "short τ" in restored.plot().get_suptitle()
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (1, 0)}, "fit_drw"),
        ({"order": 2}, r"order must be \(2, 0\) or \(2, 1\)"),
        ({"prior": "tak2019"}, "survey"),
        ({"prior": qm.Tak2019Prior()}, "CARMAPrior"),
        ({"prior": qm.SurveyPrior(mu_bounds=(18, 20))}, "mu_bounds"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_carma(SMOOTH, **options)


def test_errors_that_the_filter_cannot_hold_are_refused():
    with pytest.raises(qm.QuasarmixError, match="the median error is"):
        qm.fit_carma(qm.LightCurve(TIMES, SMOOTH.value, 1e-7))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 10, "tau_short": 20}, "at most tau"),
        ({"quality": 0.3}, "no oscillation"),
        ({"quality": 3, "tau_short": 5}, "one decay time"),
        ({"tau_perturb": -1}, "tau_perturb"),
    ],
)
def test_impossible_simulations_are_refused(options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.simulate_carma(TIMES, **options)


@pytest.mark.parametrize("lc", [SMOOTH, OSCILLATING])
def test_a_draw_can_be_simulated_as_it_is(lc):
    fit = qm.fit_carma(lc, order=(2, 1), draws=50, thin=1, seed=1)
    mock = qm.simulate_carma(TIMES, seed=1, **{k: v[0, 0] for k, v in fit.posterior.items()})
    assert 0.3 < mock.value.std() / lc.value.std() < 3


@pytest.mark.parametrize("width", [0.5, 1])
@pytest.mark.parametrize("has_outliers", [False, True])
def test_zw_229_has_the_published_timescales(data_dir, width, has_outliers):
    lc = smooth.kepler_curve(width)
    if has_outliers:
        lc = smooth.with_gross_outliers(lc, 1)
    fit = qm.fit_carma(lc, **QUICK)
    # Kasliwal et al. (2017).
    assert_near(fit, {"tau": 67})
    assert fit.summary()["response_peak"] == pytest.approx(5.6, rel=0.15)
    assert fit.flags == ()
    assert "but only slightly" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
def test_the_ranks_of_the_truth_are_uniform(order):
    results = [calibrate(errors, order, replicates=60, seed=1) for errors in ERROR_MODELS]
    p_values = {name: uniformity(ranks) for name, ranks in pooled_ranks(results).items()}
    assert min(p_values.values()) > 1e-4, p_values


@pytest.mark.slow
@pytest.mark.parametrize(("order", "recipe"), [((2, 0), "survey"), ((2, 1), None)])
def test_emcee_agrees_on_a_real_quasar(data_dir, order, recipe):
    file = sorted((data_dir / "stripe82" / "quasars").iterdir())[1]
    fit = qm.fit_carma(qm.read_light_curve(file, band="g"), order=order, recipe=recipe, seed=1)
    check = qm.cross_check(fit, seed=1, ess=1000, progress=False)
    assert check.agrees, check
    assert "ln_tau_short" in check.summary()["parameters"]
