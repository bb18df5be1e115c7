"""Both samplers together. A correct fit fails any one check here less than once in a thousand."""

import copy
import itertools
import json
from unittest.mock import Mock

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.crosscheck import ensemble
from quasarmix.crosscheck.compare import autocorrelation_time, compare
from quasarmix.mixture import ERROR_MODELS

pytestmark = pytest.mark.slow

TIMES = np.cumsum(np.random.default_rng(1).exponential(40, 50))
CURVE = qm.simulate_drw(TIMES, sigma=0.02, tau=150, error=0.03, outliers=[10, 30], seed=1)


def checked(fit, **options):
    return qm.cross_check(fit, **{"seed": 1, "progress": False, "ess": 1000} | options)


def altered(fit, **attributes):
    other = copy.copy(fit)
    vars(other).update(attributes)
    return other


def differing(check):
    assert check.summary()["verdict"] == "disagree", check
    assert not check.agrees
    return {name for name, row in check.summary()["parameters"].items() if not row["agrees"]}


def in_corner(posterior):
    return 1.0 * (posterior["sigma"] * np.sqrt(posterior["tau"] / 2) < 0.005)


@pytest.fixture(scope="module")
def fit():
    return qm.fit_drw(CURVE, errors="gaussian-mixture", thin=4, seed=1)


@pytest.fixture(scope="module")
def check(fit):
    return checked(fit)


@pytest.mark.parametrize(
    ("errors", "log_sigma"),
    [
        ("gaussian", -3.418),
        ("student-t", -4.220),
        ("gaussian-mixture", -4.068),
        ("mixture", -3.939),
    ],
)
def test_macho_agrees_and_emcee_reproduces_the_paper(macho, errors, log_sigma):
    check = checked(qm.fit_drw(macho, errors=errors, seed=1))
    assert check.agrees, check
    row = check.summary()["parameters"]["ln_sigma"]
    # The paper's own values are good to 0.01.
    tolerance = 0.01 + 4 * row["emcee_width"] / row["emcee_ess"] ** 0.5
    assert row["emcee_mean"] == pytest.approx(log_sigma, abs=tolerance)


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_tiny_flux_with_jitter_and_a_gross_outlier(errors):
    flux = 1e-17 * (CURVE.value - 19 + 30 * (np.arange(len(CURVE)) == 20))
    lc = qm.LightCurve(CURVE.time, flux, 1e-17 * CURVE.error, unit="erg/s/cm2/AA")
    check = checked(qm.fit_drw(lc, errors=errors, prior="survey", jitter=True, thin=4, seed=1))
    assert check.agrees, check


def test_a_mean_pressed_against_its_bound():
    prior = qm.Tak2019Prior(mu_bounds=(19.2, 19.3))
    check = checked(qm.fit_drw(CURVE, errors="gaussian", prior=prior, seed=1))
    assert check.agrees, check
    assert 19.2 <= check.posterior["mu"].min() < check.posterior["mu"].max() <= 19.3


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_hospitals(errors):
    table = np.genfromtxt(qm.example_path("hospitals.csv"), delimiter=",", names=True)
    check = checked(qm.fit_hierarchical(table["y_out"], table["error"], errors=errors, seed=1))
    assert check.agrees, check


def test_a_regression_far_from_its_intercept_and_a_shift_of_its_slope():
    rng = np.random.default_rng(1)
    mass = rng.normal(9, 0.1, 40)
    y = 1e4 * (0.5 * mass + rng.normal(0, 0.2, 40) + 100 * (np.arange(40) == 7))
    fit = qm.fit_hierarchical(y, 1e3, covariates={"mass": mass}, seed=1)
    assert checked(fit).agrees
    slope = fit.posterior["beta_mass"]
    shifted = altered(fit, posterior=fit.posterior | {"beta_mass": slope + slope.std()})
    assert differing(checked(shifted)) == {"beta_mass"}


@pytest.mark.parametrize("corner", [0, 1])
def test_emcee_finds_and_weighs_a_mode_that_the_fit_lacks(two_modes, corner):
    fit = qm.fit_drw(two_modes, errors="gaussian", seed=1)
    kept = in_corner(fit.posterior) == corner
    one_mode = {name: draws[kept][:1000].reshape(4, -1) for name, draws in fit.posterior.items()}
    check = checked(altered(fit, posterior=one_mode), ess=4000)
    assert "ln_tau" in differing(check)
    share = in_corner(check.posterior)
    error = share.std() * (autocorrelation_time(share) / share.size) ** 0.5
    assert share.mean() == pytest.approx(0.404, abs=4 * error)  # by quadrature
    assert error < 0.012


def test_both_samplers_weigh_two_modes_alike_under_mixture_errors(two_modes):
    fit = qm.fit_drw(two_modes, seed=1)
    check = checked(fit, ess=2000)
    shares = compare(in_corner(fit.posterior), in_corner(check.posterior))
    assert check.agrees, check
    assert abs(shares.mean_difference_in_errors) < 4
    assert min(shares.gibbs_ess, shares.emcee_ess) > 200
    assert 0.3 < shares.emcee_mean < 0.5


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 0.5 * x.std(),
        lambda x: x + 30 * x.std(),
        lambda x: x + np.array([[2], [0], [0], [0]]) * x.std(),
        lambda x: x.mean() + 1.4 * (x - x.mean()),
        lambda x: x.mean() + 0.7 * (x - x.mean()),
    ],
    ids=["shifted", "far off", "one chain shifted", "too wide", "too narrow"],
)
def test_wrong_chains_are_caught_and_named(fit, change):
    sigma = np.exp(change(np.log(fit.posterior["sigma"])))
    check = checked(altered(fit, posterior=fit.posterior | {"sigma": sigma}))
    assert differing(check) == {"ln_sigma"}
    assert "DISAGREE" in repr(check)


def test_a_fit_of_other_data_is_caught(fit):
    noisier = CURVE.value + np.random.default_rng(1).normal(0, 0.08, len(CURVE))
    perturbed = qm.LightCurve(CURVE.time, noisier, CURVE.error)
    assert "ln_sigma" in differing(checked(altered(fit, light_curve=perturbed)))


def test_a_fit_under_another_error_model_is_caught():
    fit = qm.fit_drw(CURVE, errors="gaussian-mixture", seed=1)
    gaussian = qm.fit_drw(CURVE, errors="gaussian", seed=1).posterior
    assert "ln_sigma" in differing(checked(altered(fit, posterior=fit.posterior | gaussian)))


def assert_inconclusive(check, reason):
    assert not check.agrees
    assert check.summary()["verdict"] == "inconclusive"
    assert reason in check.summary()["message"]


def test_no_verdict_when_emcee_meets_its_cap(fit):
    check = checked(fit, max_steps=170)
    assert_inconclusive(check, "not converged in 170 steps")
    assert check.summary()["converged"] is False


def test_no_verdict_of_agreement_on_a_handful_of_draws():
    fit = qm.fit_drw(CURVE, errors="gaussian", draws=10, seed=1)
    assert_inconclusive(checked(fit), "effective draws")


def test_no_verdict_of_agreement_on_chains_stuck_at_the_right_mean(fit):
    stuck = np.full_like(fit.posterior["mu"], fit.posterior["mu"].mean())
    assert_inconclusive(checked(altered(fit, posterior=fit.posterior | {"mu": stuck})), "of mu")


def test_no_verdict_from_an_inaccurate_likelihood(fit, monkeypatch):
    monkeypatch.setattr(ensemble, "_FINENESSES", (0.08,))
    assert_inconclusive(checked(fit), "likelihood is uncertain")


def test_the_result(fit, check):
    summary = json.loads(json.dumps(check.summary(), allow_nan=False))
    assert check.agrees is summary["agrees"] is True
    assert check.fit is fit
    assert set(check.posterior) == set(fit.posterior)
    walkers, steps = check.posterior["tau"].shape
    assert walkers == summary["walkers"]
    assert steps >= 50 * summary["autocorrelation_time"]
    row = summary["parameters"]["ln_sigma"]
    assert row["gibbs_mean"] == pytest.approx(np.log(fit.posterior["sigma"]).mean(), abs=0.003)
    assert row["emcee_width"] == pytest.approx(np.log(check.posterior["sigma"]).std(), rel=0.03)
    for text in (repr(check), check._repr_html_()):
        assert "AGREE" in text and "DISAGREE" not in text
        assert f"{row['emcee_mean']:.3f}" in text


def test_saved_chains_and_a_stored_fit_repeat_the_check(check, tmp_path):
    check.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as archive:
        again, stored = checked(archive["simulated"]), archive.cross_check
    assert stored.summary() == check.summary() == again.summary()
    for name, draws in check.posterior.items():
        np.testing.assert_array_equal(stored.posterior[name], draws)


def test_progress_in_a_log_is_an_occasional_line(fit, capsys, monkeypatch):
    seconds = itertools.count()  # one for each step
    monkeypatch.setattr("quasarmix.core.progress.time", Mock(monotonic=lambda: next(seconds)))
    qm.cross_check(fit, max_steps=170)
    printed = capsys.readouterr()
    assert 1 < printed.err.count("emcee") < 10
    assert "\r" not in printed.err
    assert not printed.out


def test_a_fresh_seed_is_recorded(fit):
    first = qm.cross_check(fit, max_steps=170)
    again = checked(fit, seed=first.summary()["seed"], max_steps=170)
    np.testing.assert_array_equal(first.posterior["mu"], again.posterior["mu"])
    assert checked(fit, seed=None, max_steps=170).summary()["seed"] != first.summary()["seed"]


@pytest.mark.parametrize("options", [{"seed": -1}, {"ess": 0}, {"max_steps": 10}, {"ess": 1.5}])
def test_bad_options(fit, options):
    with pytest.raises(qm.QuasarmixError, match=next(iter(options))):
        checked(fit, **options)


def test_bad_fits(fit):
    with pytest.raises(qm.QuasarmixError, match="not LightCurve"):
        checked(CURVE)
    with pytest.raises(qm.QuasarmixError, match="not positive"):
        checked(altered(fit, posterior=fit.posterior | {"tau": -fit.posterior["tau"]}))
