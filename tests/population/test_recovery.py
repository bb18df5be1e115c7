"""Simulated populations come back, and one that is not of the model's kind is flagged."""

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.inference.flags import EXPLANATIONS
from quasarmix.models.population import sampler
from ..mixture.monte_carlo import assert_same_mean
from . import simulated
from .simulated import QUICK, archived, population

pytestmark = pytest.mark.slow

OF_TAU = {"parameter": "tau_rest", "covariates": "x", **QUICK}


def assert_recovered(fit, tau):
    truths = {
        "beta": np.log(tau),
        "beta_x": simulated.TAU_SLOPE,
        "scatter": simulated.TAU_SCATTER,
        "ln_sigma_beta": simulated.LN_SIGMA,
        "ln_sigma_beta_x": simulated.SIGMA_SLOPE,
        "ln_sigma_scatter": simulated.SIGMA_SCATTER,
        "correlation": 0.0,
    }
    for name, truth in truths.items():
        draws = (fit.posterior | fit.derived)[name]
        assert abs(np.median(draws) - truth) < 3 * draws.std(), name


def test_tau_is_recovered_among_stars_and_from_noisy_masses_where_summaries_fail(tmp_path):
    curves, catalog = population(400, stars=20, x_error=0.4)
    path = archived(curves, tmp_path / "run.h5")
    fit = qm.fit_population(path, **OF_TAU, catalog=catalog, covariate_errors={"x": 0.4})
    assert_recovered(fit, 400)
    assert fit.posterior["beta"].std() < 0.15 and fit.posterior["beta_x"].std() < 0.3
    assert fit.summary()["n_dropped"] == 0 and set(fit.flags) <= {"not_converged"}
    assert np.flatnonzero(fit.outlier_probability > 0.9).tolist() == list(range(20))
    assert fit.summary()["theta"] == pytest.approx(0.05, abs=0.015)
    assert 0 < fit.summary()["likelihood_error"] < 0.3
    quasars, truth = fit.table()[20:], catalog["true_tau"][20:]
    inside = (quasars["tau_rest_lo"] < truth) & (truth < quasars["tau_rest_hi"])
    assert inside.mean() == pytest.approx(0.68, abs=0.15)
    before, after = (
        np.mean((y - np.log(truth)) ** 2) for y in (quasars["y"], np.log(quasars["tau_rest"]))
    )
    assert after < 0.3 * before
    old = qm.fit_population(
        path,
        **OF_TAU,
        catalog=catalog,
        method="summary",
        allow_flags=["tau_unconstrained", "not_converged"],
    )
    assert old.summary()["beta_hi"] < np.log(300)


def test_a_tau_beyond_the_baseline_is_wide_and_says_so(tmp_path):
    curves, catalog = population(100, tau=20_000)
    fit = qm.fit_population(archived(curves, tmp_path / "run.h5"), **OF_TAU, catalog=catalog)
    assert_recovered(fit, 20_000)
    assert fit.posterior["beta"].std() > 0.7 and "prior_matters" in fit.flags
    assert "Weakly measured: beta" in repr(fit)


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    curves, catalog = population(30, tau=100)
    path = archived(curves, tmp_path_factory.mktemp("few") / "run.h5")
    return curves, catalog, path, qm.fit_population(path, **OF_TAU, catalog=catalog)


def test_the_archives_prior_and_its_division_into_files_change_nothing(few, tmp_path):
    curves, catalog, _, fit = few
    first = archived(curves[:10], tmp_path / "first.h5", prior="survey", seed=2)
    second = archived(curves[10:], tmp_path / "second.h5", prior=qm.Tak2019Prior(tau_scale=1e4))
    again = qm.fit_population([first, second], **OF_TAU, catalog=catalog)
    np.testing.assert_equal(again.posterior, fit.posterior)


def test_the_bands_of_an_object_count_once_and_give_the_wavelengths_index(few, tmp_path):
    curves, catalog = few[:2]
    red = [
        replaced(lc, band="z", value=19 + 0.7 * (lc.value - 19), error=0.7 * lc.error)
        for lc in curves
    ]
    path = archived(curves + red, tmp_path / "bands.h5")
    catalog = catalog.copy()
    catalog["redshift"] = 1.0
    both = qm.fit_population(
        path, "sigma_rest", covariates=["ln_wavelength", "x"], catalog=catalog, **QUICK
    )
    one = qm.fit_population(path, "sigma_rest", covariates="x", catalog=catalog, band="g", **QUICK)
    assert "30 objects in 60 light curves" in repr(both)
    assert both.covariates[0, 0] == pytest.approx(np.log(475 / 2 / 400))
    assert both.posterior["beta_x"].std() == pytest.approx(one.posterior["beta_x"].std(), rel=0.17)
    index = np.log(0.7) / np.log(880 / 475)
    assert both.posterior["beta_ln_wavelength"].mean() == pytest.approx(index, abs=0.05)


def test_a_joint_fits_table_is_of_its_reference_band(tmp_path):
    times = dict.fromkeys("gr", np.sort(np.random.default_rng(1).uniform(0, 2000, 60)))
    curves = [
        replaced(lc, object_id=str(seed))
        for seed in range(10)
        for lc in qm.simulate_joint(
            times, sigma={"g": 0.02, "r": 0.01}, tau=100, error=0.02, seed=seed
        )
    ]
    path = archived(curves, tmp_path / "joint.h5", joint=True, reference_band="r")
    fit = qm.fit_population(path, **QUICK)
    for name, truth in (("beta", 0.01), ("ln_tau_beta", 100)):
        assert abs(fit.posterior[name].mean() - np.log(truth)) < 3 * fit.posterior[name].std() < 0.7


def test_a_curved_relation_is_flagged(tmp_path):
    curves, catalog = population(150, tau=100)
    bent = np.exp(0.8 * np.asarray(catalog["x"]) ** 2)
    curves = [
        replaced(lc, value=19 + b * (lc.value - 19), error=b * lc.error)
        for lc, b in zip(curves, bent, strict=True)
    ]
    path = archived(curves, tmp_path / "run.h5", errors="gaussian")
    fit = qm.fit_population(path, **OF_TAU, catalog=catalog, errors="gaussian")
    assert "poor_fit" in fit.flags and fit.summary()["misfit_test"] == "curvature of ln sigma in x"


def test_noisy_tables_are_flagged(few):
    fit = few[3]
    curves = fit._sample.curves
    tilt = 0.4 * np.linspace(-1, 1, curves.half_excess.shape[2]) * 10
    noisy = curves._replace(half_excess=(0 * curves.half_excess + tilt).astype(np.float16))
    again = replaced(fit, _sample=replaced(fit._sample, curves=noisy))._refit(draws=50)
    assert "likelihood_inexact" in again.flags and "likelihood_inexact" not in fit.flags


def test_quadrature_takes_over_from_an_inexact_stand_in(few, monkeypatch):
    steer = sampler.Surrogate.__call__

    def misled(self, points):
        density, gradient = steer(self, points)
        gradient[:, 0] += 15
        return density + 15 * points[:, 0], gradient

    monkeypatch.setattr(sampler.Surrogate, "__call__", misled)
    again = few[3]._refit(draws=800)
    assert_same_mean(again.posterior["ln_sigma_beta"], few[3].posterior["ln_sigma_beta"])


def test_emcee_agrees(few):
    fit = few[3]._refit(errors="gaussian", draws=500)
    assert qm.cross_check(fit, seed=1, ess=500, progress=False).agrees


def test_fainter_stripe_82_quasars_vary_more(data_dir, tmp_path):
    files = sorted((data_dir / "stripe82" / "quasars").iterdir())[::8]
    path = archived(files, tmp_path / "s82.h5", band="g")
    options = {"covariates": "M_i", "catalog": data_dir / "stripe82/quasars.csv"}
    with pytest.warns(qm.QuasarmixWarning, match="M_i is -1 in"):
        qm.fit_population(path, **options, method="summary", allow_flags=list(EXPLANATIONS))
    options["covariates"] = ["M_i", "log_mass"]
    fit = qm.fit_population(path, "sigma_rest", **options, **QUICK)
    assert fit.summary()["n_used"] + fit.summary()["n_dropped"] == len(files)
    assert fit.summary()["beta_M_i_lo"] > 0.05 and 0.1 < fit.summary()["scatter"] < 0.4
    assert 200 < np.median(fit.table()["tau_rest"]) < 2000


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"errors": "mixture", "theta": 0.2, "nu": 1.7}, "Student's t with nu from 1.3 to 2.2"),
        ({"errors": "gaussian-mixture", "theta": 0.02}, "normal with alpha = 100"),
    ],
)
def test_the_share_and_law_of_outlying_epochs_are_learned(law, words, tmp_path):
    curves = [
        replaced(qm.simulate_drw(range(200), sigma=0.01, **law, seed=seed), object_id=str(seed))
        for seed in range(60)
    ]
    fit = qm.fit_population(archived(curves, tmp_path / "run.h5"), **QUICK | {"draws": 10})
    share, found = fit.summary()["outlying_epochs"].split("%, ")
    assert found == words and float(share) / 100 == pytest.approx(law["theta"], rel=0.3)
