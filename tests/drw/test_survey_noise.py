"""The survey recipe, and its corrections of nightly and magnitude-dependent errors."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings, strategies as st
from matplotlib import pyplot as plt

import quasarmix as qm
from benchmarks import noise_calibration, survey
from benchmarks.calibration import uniformity
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.inference.corrections import corrected
from quasarmix.models.single import DRWSettings
from quasarmix.signals.kernels.nights import nights_of
from quasarmix.signals.red_noise import RedNoise
from ..mixture.monte_carlo import assert_mean

pytestmark = pytest.mark.slow

QUICK = {"draws": 250, "seed": 1}


def visits(nights=60, each=3, seed=1):
    rng = np.random.default_rng(seed)
    days = 58000 + np.sort(rng.choice(1200, nights, replace=False))
    return (days[:, None] + 0.01 * np.arange(each)).ravel()


@pytest.fixture(scope="module")
def shared():
    """Three epochs a night, which share an error. Epoch 31 is bad, and so is night 40."""
    lc, rng = qm.simulate_drw(visits(), sigma=0.01, error=0.04, seed=1), np.random.default_rng(1)
    value = lc.value + rng.normal(0, 0.04, 60).repeat(3)
    value[31] += 0.6
    value[120:123] -= 0.8
    return replaced(lc, value=value, band="g")


@pytest.fixture(scope="module")
def fit(shared):
    return qm.fit_drw(shared, recipe="survey", seed=1)


def test_a_nights_shared_error_has_the_posterior_of_the_dense_covariance():
    time, rng = visits(12).round() - 58000, np.random.default_rng(1)
    lc = qm.simulate_drw(time, sigma=0.02, error=0.04, seed=2)
    value = lc.value + rng.normal(0, 0.06, 12).repeat(3)
    prior = qm.SurveyPrior(
        log10_rms_sd=0.3, log10_tau_sd=0.3, log10_jitter_mean=0.3, log10_jitter_sd=0.3
    )
    fit = qm.fit_drw(
        replaced(lc, value=value), errors="gaussian", prior=prior, nightly=True, seed=1
    )
    scores = np.stack(np.meshgrid(*[np.linspace(-4, 4, 19)] * 3)).reshape(3, -1)
    rms, tau, jitter = np.array([[0.1], [300], [0.04 / 3**0.5 * 10**0.3]]) * 10 ** (0.3 * scores)
    lag, steps = np.abs(time[:, None] - time), np.diff(np.eye(36), axis=0)
    covariance = rms[:, None, None] ** 2 * np.exp(-lag / tau[:, None, None])
    covariance += jitter[:, None, None] ** 2 * (lag == 0) + 0.04**2 * np.eye(36)
    covariance, change = steps @ covariance @ steps.T, np.diff(value)
    energy = np.linalg.solve(covariance, change[:, None])[..., 0] @ change
    energy += np.linalg.slogdet(covariance)[1] + (scores**2).sum(axis=0)
    weight = np.exp(-0.5 * (energy - energy.min()))
    for name, values in (("sigma", rms * np.sqrt(2 / tau)), ("tau", tau), ("jitter", jitter)):
        assert_mean(np.log(fit.posterior[name]), np.average(np.log(values), weights=weight), name)


def test_the_recipe_finds_sigma_and_both_kinds_of_outlier(fit, shared):
    assert 0.005 < np.mean(fit.posterior["sigma"] < 0.01) < 0.995
    assert fit.outliers.tolist() == [31, 120, 121, 122] and fit.summary()["n_outliers"] == 4
    assert len(fit.light_curve) == fit.summary()["n_used"] == 180 == 3 * len(fit.residuals().time)
    assert "180 epochs" in repr(fit) and "survey recipe" in repr(fit)
    assert qm.fit_drw(shared, **QUICK).summary()["sigma_lo"] > 0.01  # the truth
    assert len(fit.plot().axes) == 6
    plt.close("all")


@pytest.mark.parametrize("fault", ["t₄ errors", "moonlight", "errors from the measured value"])
def test_the_recipe_leaves_sigma_unbiased(fault):
    real = qm.LightCurve(visits(250, 1), np.zeros(250), 0.04)
    errors = np.array([survey.sigma_errors(fault, (seed, real))[1][0] for seed in range(30)])
    assert abs(errors.mean()) < 3.5 * errors.std() / 30**0.5 < 0.15


def test_errors_move_to_the_latent_curve():
    time = visits(400, 1)
    lc, _ = survey.with_fault(
        "errors from the measured value", qm.LightCurve(time, 0 * time, 0.1), 1
    )
    after = corrected(lc, DRWSettings(latent_errors=True)).curve
    assert np.std(np.diff(np.log(after.error))) < 0.3 * np.std(np.diff(np.log(lc.error)))


@pytest.mark.parametrize("option", noise_calibration.OPTIONS)
@pytest.mark.parametrize("joint", [False, True])
def test_the_truth_has_a_uniform_rank(option, joint):
    ranks = noise_calibration.calibrate(option, joint, replicates=60, seed=1)
    assert min(map(uniformity, ranks.values())) > 1e-3


def test_emcee_agrees_by_night(shared):
    red = replaced(
        shared, band="r", value=0.8 * shared.value + np.random.default_rng(2).normal(0, 0.03, 180)
    )
    options = {"recipe": "survey", "errors": "gaussian-mixture", "seed": 1}
    for fit in (qm.fit_drw(shared, **options), qm.fit_joint([shared, red], **options)):
        assert qm.cross_check(fit, seed=1, ess=500, progress=False).agrees


def test_other_options_override_the_recipe_and_the_defaults_stay(shared):
    settings = qm.fit_drw(shared, recipe="survey", prior="tak2019", jitter=False, **QUICK).settings
    assert (settings.prior.name, settings.jitter, settings.nightly) == ("tak2019", False, True)
    assert "by night" in settings.assumptions and settings.outlier_prior.m == 0.5
    assert qm.fit_drw(shared, **QUICK).settings == DRWSettings(**QUICK)
    with pytest.raises(qm.QuasarmixError, match="recipe must be one of"):
        qm.fit_drw(shared, recipe="ztf")
    with pytest.raises(qm.QuasarmixError, match=r"only 4 nightly means.*no-nightly"):
        qm.fit_drw(qm.simulate_drw(visits(4, 10)), recipe="survey")


def test_an_archive_keeps_the_epochs_the_nights_and_what_the_recipe_set(fit, shared, tmp_path):
    red = replaced(shared, band="r", time=shared.time + 0.005)
    for own in (fit, qm.fit_joint([shared, red], recipe="survey", **QUICK)):
        own.save(tmp_path / "fit.h5")
        with qm.open_archive(tmp_path / "fit.h5") as archive:
            (again,) = archive
        assert (again.settings.recipe, again.settings.latent_errors) == ("survey", True)
        for name in ("posterior", "outlier_probability", "settings", "_summary"):
            np.testing.assert_equal(getattr(again, name), getattr(own, name))
        np.testing.assert_equal(vars(again.residuals()), vars(own.residuals()))
        np.testing.assert_equal(again.predict([58100]).mean, own.predict([58100]).mean)
    assert len(again.intercalibrated()) == 360 and len(again.outliers) == 8


def test_commands_take_the_recipe(tmp_path):
    words = [
        "batch",
        qm.example_path("quasar.csv"),
        "-o",
        tmp_path / "run.h5",
        "--recipe",
        "survey",
    ]
    words += ["--no-latent-errors", "--set-prior", "m=0.3", "--workers", 1]
    assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
    with qm.open_archive(tmp_path / "run.h5") as archive:
        settings = archive.settings
    assert settings.outlier_prior == qm.OutlierPrior(k=2, m=0.3, nu_bounds=(1, 10))
    assert (settings.nightly, settings.latent_errors, settings.jitter) == (True, False, True)
    result = CliRunner().invoke(main, ["fit", str(words[1]), "--recipe", "survey", "--json"])
    assert json.loads(result.stdout)["sigma"] == pytest.approx(0.02, rel=0.2)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([0, 0.01, 0.2, 0.45, 1, 30]), min_size=15, max_size=80),
    st.integers(0, 99),
)
def test_nights_are_short_and_their_means_follow_the_unit(gaps, seed):
    lc = qm.simulate_drw(58000 + np.cumsum([*gaps, 5, 5]), unit="nJy", seed=seed)
    night, options = nights_of(lc.time), DRWSettings(nightly=True, latent_errors=True)
    assert max(np.ptp(lc.time[night == each]) for each in set(night)) <= 0.6
    first = corrected(lc, options).curve
    second = corrected(replaced(lc, value=1e6 * lc.value + 3, error=1e6 * lc.error), options).curve
    assert second.value == pytest.approx(1e6 * first.value + 3) and (np.diff(first.time) > 0).all()
    assert second.error == pytest.approx(1e6 * first.error, rel=1e-4)


def test_the_quick_walk_matches_dense_matrices(shared):
    noise = RedNoise(shared.time[::3], shared.value[::3], np.linspace(0.03, 0.06, 60))
    walk, ones = noise.walk, np.ones(60)
    latent = walk.stationary_variance * np.exp(-np.abs(noise.time[:, None] - noise.time) / walk.tau)
    inverse = np.linalg.inv(latent + np.diag(noise.noise))
    mean = ones @ inverse @ noise.value / (ones @ inverse @ ones)
    pull = inverse @ (noise.value - mean)
    assert walk.scale == pytest.approx(pull @ (noise.value - mean) / 59)
    expected = np.median(shared.value[::3]) + noise.unit * (mean + latent @ pull)
    assert noise.latent_curve(noise.walk) == pytest.approx(expected)


def test_sdss_and_ztf_agree_under_the_recipe(data_dir):
    _, clean, z, *_ = survey.compared(survey.real_pairs(), survey.RECIPE, map)
    assert clean.mean() >= 0.8 and np.sqrt(np.mean(z[clean] ** 2)) <= 1.5
