"""The evidence statistics and the flags. benchmarks/flags.py measures their rates."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import quasarmix as qm
from quasarmix.inference.flags import EXPLANATIONS
from quasarmix.models.single import DRWSettings
from quasarmix.processes.drw.problem import standardise
from quasarmix.signals import cadence
from quasarmix.signals.evidence import _log_likelihood, weigh_evidence
from quasarmix.signals.kernels import robust_filter

rng = np.random.default_rng(0)
TIMES = np.sort(
    365.25 * rng.integers(0, 5, 250) + rng.integers(0, 220, 250) + 0.2 * rng.random(250)
)


def curve_of(lc):
    return standardise(lc, DRWSettings()).curve


def flag_counts(flag, replicates=30, signal=0.0, fitting=None, **model):
    curves = (qm.simulate_drw(TIMES, seed=seed, **model) for seed in range(replicates))
    curves = (qm.LightCurve(lc.time, lc.value + signal, lc.error) for lc in curves)
    return sum(flag in qm.fit_drw(lc, draws=150, seed=1, **fitting or {}).flags for lc in curves)


def test_robust_likelihood_is_close_to_the_sum_over_all_outlier_patterns():
    value = [19.4, 19.0, 19.05, 19.02, 18.2, 19.1, 19.15, 19.1]
    lc = qm.LightCurve([0, 5, 9, 30, 31, 50, 90, 91], value, 0.03)
    curve, rms, tau = curve_of(lc), 1.2, 60.0
    # The first level has its own prior, and μ is that level less a stationary deviation.
    since_first = np.exp(-lc.time / tau)
    latent = np.exp(-abs(lc.time[:, None] - lc.time) / tau) - since_first[:, None] - since_first + 1
    first = 0.1 + 4 / len(lc) + 4 * rms**2 * (1 - since_first[-1])
    matrix = first + rms**2 * latent + np.diag(curve.variance)
    share, total = robust_filter.OUTLIER_SHARE, 0.0
    for pattern in itertools.product([False, True], repeat=len(lc)):
        density, good = 1.0, []
        for epoch, is_bad in enumerate(pattern):
            gain = np.linalg.solve(matrix[np.ix_(good, good)], matrix[good, epoch])
            residual = curve.value[epoch] - gain @ curve.value[good]
            sd = np.sqrt(matrix[epoch, epoch] - gain @ matrix[good, epoch])
            if is_bad:
                width = robust_filter.OUTLIER_WIDTH * sd
                density *= share * width / np.pi / (width**2 + residual**2)
            else:
                density *= (
                    (1 - share) * np.exp(-((residual / sd) ** 2) / 2) / sd / np.sqrt(2 * np.pi)
                )
                good.append(epoch)
        total += density
    found = _log_likelihood(curve, np.full(4, np.log(rms)), np.full(4, tau))[0]
    assert found == pytest.approx(np.log(total * first**0.5), abs=0.1)


@pytest.mark.parametrize(("sigma", "tau"), [(0.02, 100), (0.003, 300), (0.2, 2), (0.01, 1e5)])
def test_the_search_finds_the_maxima_that_an_optimiser_does(sigma, tau):
    curve = curve_of(qm.simulate_drw(TIMES, sigma=sigma, tau=tau, outliers=[3, 99], seed=1))

    def best(ln_tau):
        def loss(ln_sigma):
            return -_log_likelihood(curve, np.full(4, ln_sigma + ln_tau / 2), np.exp([ln_tau] * 4))[
                0
            ]

        start = min(np.arange(-10, 14, 0.5), key=loss)
        return -optimize.minimize_scalar(loss, bounds=(start - 0.5, start + 0.5)).fun

    top = -optimize.minimize_scalar(lambda x: -best(x), bounds=(np.log(tau) - 3, 19)).fun
    evidence = weigh_evidence(curve)
    assert evidence.white == pytest.approx(top - best(-20), abs=0.3, rel=0.01)
    assert evidence.undamped == pytest.approx(top - best(19), abs=0.3, rel=0.01)


@pytest.mark.parametrize("errors", ["mixture", "gaussian"])
@pytest.mark.parametrize(
    "bad", [[0, 100, 249], [247, 248, 249], [0, 1, 2], [120, 121, 122]], ids=str
)
@pytest.mark.parametrize("size", [0.3, 1.0])
def test_three_bad_epochs_do_not_make_a_star_variable(errors, bad, size):
    signal = np.isin(np.arange(len(TIMES)), bad) * size
    assert flag_counts("not_variable", 5, signal, {"errors": errors}, sigma=0) == 5


def test_a_well_measured_quasar_has_no_flag():
    model = {"sigma": 0.15 * np.sqrt(2 / 50), "tau": 50, "outliers": [7, 150]}
    assert flag_counts("not_variable", **model) == flag_counts("tau_below_cadence", **model) == 0
    assert flag_counts("prior_dominated", **model) == flag_counts("not_converged", **model) == 0
    assert flag_counts("tau_unconstrained", **model) <= stats.binom.isf(1e-3, 30, 0.1)


def test_a_timescale_beyond_the_baseline_is_unconstrained():
    assert flag_counts("tau_unconstrained", sigma=0.01, tau=5000) >= stats.binom.ppf(1e-3, 30, 0.8)


def test_periodic_stars_and_understated_errors_are_below_the_cadence():
    wave = 0.3 * np.sin(2 * np.pi * TIMES / 0.5713)
    assert flag_counts("tau_below_cadence", 10, wave, sigma=0) == 10
    assert flag_counts("tau_below_cadence", 10, sigma=0, jitter=0.08) == 10
    assert flag_counts("not_variable", 10, fitting={"jitter": True}, sigma=0, jitter=0.08) == 10


def test_a_weak_signal_that_the_papers_prior_overrules_is_named_as_such():
    lc = qm.simulate_drw(TIMES[::10], sigma=0.012, tau=100, seed=3)
    paper, survey = (qm.fit_drw(lc, prior=prior, seed=1) for prior in ("tak2019", "survey"))
    assert paper.summary()["sf_inf_lo"] < 0.002 < 0.03 < survey.summary()["sf_inf_lo"]
    assert "prior_dominated" in paper.flags
    assert {"prior_dominated", "not_variable"}.isdisjoint(survey.flags)


@pytest.mark.parametrize(
    ("times", "model"),
    [
        (np.arange(200) * 0.0014, {"sigma": 0.3, "tau": 0.01, "error": 0.003}),
        (np.arange(300) * 0.007, {"sigma": 0.1, "tau": 0.05, "error": 0.003}),
        (TIMES[::2], {"sigma": 3e-5, "tau": 100, "error": 3e-5}),
    ],
    ids=["one night", "two days", "micromagnitudes"],
)
def test_a_source_far_outside_the_prior_never_looks_measured(times, model):
    for seed in range(5):
        flags = qm.fit_drw(qm.simulate_drw(times, seed=seed, **model), draws=150, seed=1).flags
        assert {"prior_dominated", "tau_unconstrained"} & set(flags)


def test_outliers_under_gaussian_errors_are_not_blamed_on_the_prior():
    model = {"tau": 100, "outliers": [5, 50, 100, 150], "outlier_size": 30}
    assert flag_counts("prior_dominated", 10, fitting={"errors": "gaussian"}, **model) == 0


@pytest.mark.parametrize("useless", [5.0, 1e4])
def test_a_majority_of_useless_epochs_does_not_hide_the_signal(useless):
    error = np.where(np.arange(len(TIMES)) % 5 < 3, useless, 0.01)
    lc = qm.simulate_drw(TIMES, tau=50, error=error, unit="flux", seed=1)
    good = qm.LightCurve(lc.time[error < 1], lc.value[error < 1], 0.01, unit="flux")
    found, expected = (weigh_evidence(curve_of(each)).white for each in (lc, good))
    assert found == pytest.approx(expected, rel=0.2)


def test_a_flag_is_explained_where_the_fit_is_printed():
    fit = qm.fit_drw(qm.simulate_drw(TIMES, sigma=0, seed=1), seed=1)
    assert EXPLANATIONS["not_variable"] in " ".join(repr(fit).split())


def test_cadence_ignores_repeats_within_a_night_but_not_continuous_monitoring():
    nightly = (3.0 * np.arange(100)[:, None] + 0.001 * np.arange(5)).ravel()
    assert cadence(qm.LightCurve(nightly, np.ones(500), 0.1)) == pytest.approx(3, abs=0.01)
    continuous = np.arange(5000) * 0.02 + np.arange(5000) // 300
    assert cadence(qm.LightCurve(continuous, np.ones(5000), 0.1)) == pytest.approx(0.02)
