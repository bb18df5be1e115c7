"""The flags smooth and poor_fit."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

import quasarmix as qm
from benchmarks import smooth, survey
from quasarmix.inference.flags import departure_flags
from quasarmix.signals import departures_of, ljung_box, smooth_noise_of
from ..carma.oracles import matrix
from .oracles import covariance, integrate_mu

RNG = np.random.default_rng(1)
TIMES = np.sort(58000 + 365 * RNG.integers(5, size=250) + RNG.uniform(0, 220, 250)).round()
TIMES = np.unique(TIMES)
CADENCES = {
    "seasons": qm.LightCurve(TIMES, np.zeros(len(TIMES)), 0.03),
    "sparse": qm.LightCurve(TIMES[::4], np.zeros(len(TIMES[::4])), 0.03),
    "weekly": qm.LightCurve(np.arange(0, 2000, 7.0), np.zeros(286), 0.03),
}
SMOOTH = smooth.smoothed_walk(CADENCES["seasons"], 2)


def flags_of(lc):
    row = {"unit": lc.unit, "baseline": lc.baseline}
    return departure_flags(row | departures_of(lc, [lc]), False)


def assert_share_below(raised, share):
    assert binom.sf(sum(raised) - 1, len(raised), share) > 1e-3, np.mean(raised)


def test_the_gain_is_that_of_dense_matrices():
    error = np.resize([0.003, 0.01, 0.005], 70)
    lc = qm.simulate_carma(TIMES[:70], tau=100, tau_short=15, error=error, jitter=0.005, seed=1)
    noise = smooth_noise_of(lc, lc)
    kept = np.isin(lc.time, noise.epochs.time)
    lc = qm.LightCurve(lc.time[kept], lc.value[kept], lc.error[kept])

    def cost(logs, is_smooth):
        sigma, tau, scale, tau_short, jitter = np.exp(logs)
        process = {"sigma": sigma, "tau": tau, "tau_short": tau_short}
        times = (lc.time, lc.time)
        latent = matrix(process, *times) if is_smooth else covariance(*times, sigma, tau)
        return -integrate_mu(latent + np.diag((scale * lc.error) ** 2 + jitter**2), lc.value)[0]

    # The longest τ is a hundred baselines.
    bounds = [(-8, 0), (0, np.log(100 * lc.baseline)), (-7, 2), (0, 6), (-12, 0)]
    start = np.log([0.02, 100, 1, 15, 0.003])
    walk, smoothed = (minimize(cost, start, args=each, bounds=bounds).fun for each in (0, 1))
    assert noise.gain == pytest.approx(walk - smoothed, abs=0.4)
    assert noise.gain > 5


@pytest.mark.parametrize("cadence", CADENCES.values(), ids=CADENCES)
@pytest.mark.parametrize("make", [survey.true_walk, smooth.precise_walk])
def test_walks_with_outliers_are_seldom_flagged(cadence, make):
    raised = [flags_of(make(cadence, seed)) for seed in range(400)]
    for flag in ("smooth", "poor_fit"):
        assert sum(flag in flags for flags in raised) <= 4


def test_smooth_curves_are_flagged_and_with_nothing_else():
    curves = [smooth.smoothed_walk(CADENCES["seasons"], seed) for seed in range(100)]
    assert_share_below([flags_of(lc) != ["smooth"] for lc in curves], 0.02)


def test_extra_noise_on_uneven_errors_does_not_hide_smoothness():
    times = np.random.default_rng(1).uniform(0, 3000, 400)
    error = 0.01 * np.exp(np.random.default_rng(1).normal(0, 0.8, 400))
    for seed in range(6):
        lc = qm.simulate_carma(times, tau=100, tau_short=20, error=error, jitter=0.015, seed=seed)
        assert flags_of(lc) == ["smooth"]


@pytest.mark.parametrize("factor", [0.2, 1, 3])
def test_a_smooth_curves_errors_are_judged_by_the_smooth_process(factor):
    true = qm.simulate_carma(TIMES, tau=100, tau_short=20, error=0.01, seed=1)
    lc = qm.LightCurve(TIMES, true.value, 0.01 / factor)
    assert flags_of(lc) == ["smooth"]
    fit = qm.fit_carma(lc, draws=250, seed=1)
    assert fit.summary()["error_factor"] == pytest.approx(factor, rel=0.25)
    assert ("errors_misstated" in fit.flags) == (factor != 1)


def test_overstated_errors_are_not_taken_for_smoothness():
    lc = qm.simulate_drw(TIMES, sigma=0.01, error=0.02, seed=1)
    assert flags_of(qm.LightCurve(TIMES, lc.value, 0.06)) == ["errors_misstated"]


def test_a_smooth_signal_keeps_its_own_flag():
    noise = qm.simulate_drw(TIMES, sigma=0.002, error=0.01, seed=1)
    signals = {"periodic": np.sin(TIMES / 30), "flare": -1 / (1 + ((TIMES - 58830) / 30) ** 2)}
    for flag, signal in signals.items():
        lc = qm.LightCurve(TIMES, noise.value + signal, noise.error)
        assert departures_of(lc, [lc])["evidence_smooth"] > 20
        assert flag in flags_of(lc) and "smooth" not in flags_of(lc)


@pytest.mark.parametrize("recipe", [None, "survey"])
def test_averaging_unbroken_observations_does_not_make_a_walk_smooth(recipe):
    lc = qm.simulate_drw(np.arange(0, 400, 0.05), sigma=0.01, tau=50, error=0.001, seed=1)
    assert qm.estimate_drw(lc, recipe=recipe).summary()["evidence_smooth"] < 3


def test_a_second_timescale_is_a_poor_fit():
    times = np.arange(0, 1500, 1.0)
    slow = qm.simulate_drw(times, sigma=0.01, tau=500, error=0.005, seed=1)
    fast = qm.simulate_carma(times, mu=0, sigma=0.01, tau=3, quality=1.5, error=1e-4, seed=2)
    fit = qm.fit_drw(qm.LightCurve(times, slow.value + fast.value, 0.005), draws=250, seed=1)
    assert {"smooth", "poor_fit"} & set(fit.flags)

    steps = 0.05 * np.repeat(RNG.normal(size=500), 3)
    lc = qm.LightCurve(times, slow.value + steps, 0.005)
    row = qm.estimate_drw(lc).summary()
    assert "poor_fit" in row["flags"] and row["residual_p"] < 1e-10
    assert row["sigma_verdict"] == "not measured"


def test_ljung_box_has_uniform_p_values_and_ignores_outliers():
    series = RNG.standard_cauchy((2000, 200))
    p_values = np.array([ljung_box(each).p_value for each in series])
    assert np.mean(p_values < 0.1) == pytest.approx(0.1, abs=4.5 * (0.09 / 2000) ** 0.5)


def test_fits_estimates_and_joint_fits_carry_the_flag_and_its_advice():
    other = qm.LightCurve(TIMES + 0.1, SMOOTH.value + RNG.normal(0, 0.003, len(TIMES)), 0.01)
    fits = [
        qm.fit_drw(SMOOTH, draws=250, seed=1),
        qm.estimate_drw(SMOOTH, recipe="survey"),
        qm.fit_joint({"g": SMOOTH, "r": other}, draws=50, thin=1, seed=1),
    ]
    for fit in fits:
        assert "smooth" in fit.flags
        assert f"{fit.summary()['evidence_smooth']:.1f}" in repr(fit)
        assert "--model carma20" in repr(fit)


def test_too_few_nights_are_not_tested():
    lc = qm.simulate_drw(np.repeat(np.arange(8) * 30.0, 4) + np.tile(np.arange(4) / 50, 8), seed=1)
    assert np.isnan(qm.estimate_drw(lc).summary()["evidence_smooth"])


def test_real_smooth_curves(data_dir):
    kepler = qm.read_light_curve(data_dir / "formats" / "kepler_zw229_Q7.fits")
    echo = qm.read_light_curve(data_dir / "more_faults" / "smooth_echo.csv")
    for lc in (kepler, echo, smooth.kepler_curve(0), smooth.kepler_curve(1)):
        assert flags_of(lc) == ["smooth"]


def test_real_stars_keep_their_flags(data_dir):
    stars = survey.labelled()
    for name, flag, share in (
        ("crts long_period", "periodic", 0.90),
        ("ogle2 microlensing", "flare", 0.97),
    ):
        assert np.mean([flag in flags_of(lc) for lc in stars[name]]) >= share
