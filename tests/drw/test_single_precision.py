"""The evidence, the quick walks and the modes in single precision, against the same in double."""

import subprocess
import sys

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.models.single import DRWSettings
from quasarmix.processes.drw import modes, standardise
from quasarmix.signals import evidence, red_noise
from quasarmix.signals.kernels import regression

TIMES = np.sort(np.random.default_rng(1).uniform(58000, 61000, 200))
WALK = qm.simulate_drw(TIMES, sigma=0.01, tau=200, error=0.02, seed=1)
NOISE = np.random.default_rng(2).normal(size=200)


def changed(value=WALK.value, error=WALK.error, time=TIMES):
    return qm.LightCurve(time, value, error, unit="flux")


def with_outlier(size):
    return changed(WALK.value + size * (np.arange(200) == 70))


CURVES = {
    "walk": WALK,
    "constant": changed(0.02 * NOISE),
    "identical values": changed(np.ones(200)),
    # A constant can follow this only by reviving a share that single precision cannot hold.
    "step of 18 errors": changed(0.02 * (NOISE + 18 * (np.arange(200) > 120))),
    "outlier of 50": with_outlier(50),
    "outlier of 1e9": with_outlier(1e9),
    "errors of 1e-3": qm.simulate_drw(TIMES, sigma=0.01, tau=200, error=1e-3, seed=1),
    "errors of 1e-6": qm.simulate_drw(TIMES, sigma=0.01, tau=200, error=1e-6, seed=1),
    "one tiny error": changed(error=np.where(np.arange(200) == 9, 1e-7, 0.02)),
    "one huge error": changed(error=np.where(np.arange(200) == 9, 1e11, 0.02)),
    "simultaneous epochs": changed(time=np.repeat(TIMES[::2], 2)),
    "tiny gaps": changed(time=1e-30 * (TIMES - 58000)),
    "long": qm.simulate_drw(np.arange(2900.0), sigma=0.01, tau=200, outliers=[5], seed=1),
}
every_curve = pytest.mark.parametrize("lc", CURVES.values(), ids=CURVES)


@every_curve
def test_the_evidence_is_that_of_double_precision(lc, monkeypatch):
    curve = standardise(lc, DRWSettings()).curve
    found = evidence.weigh_evidence(curve).columns()
    monkeypatch.setattr(evidence, "is_ordinary", lambda *_: False)
    assert found == pytest.approx(evidence.weigh_evidence(curve).columns(), abs=0.01, rel=1e-5)


def quick_walk_and_gains(lc):
    noise = red_noise.RedNoise(lc.time.copy(), lc.value.copy(), lc.error.copy())
    # The constant all but explains the second signal, and the third all but explains the values.
    signals = (np.sin(lc.time), 1 + 1e-4 * noise.value, noise.value + 1e-4 * np.cos(lc.time))
    return [noise.walk.log_likelihood, *map(noise.gain, signals)]


@every_curve
def test_the_quick_walk_is_that_of_double_precision(lc, monkeypatch):
    found = quick_walk_and_gains(lc)
    monkeypatch.setattr(red_noise, "is_ordinary", lambda *_: False)
    assert found == pytest.approx(quick_walk_and_gains(lc), abs=0.01)


@pytest.mark.slow
@every_curve
@pytest.mark.parametrize("errors", ["mixture", "student-t", "gaussian-mixture"])
@pytest.mark.parametrize("recipe", [None, "survey"])
def test_the_mode_is_that_of_double_precision(lc, errors, recipe, monkeypatch):
    settings = DRWSettings.of(errors=errors, recipe=recipe).uncorrected
    problem = standardise(lc, settings)
    start = np.array([[-2.5, 5.0, -2.0 if settings.jitter else 0.0]])
    (found,) = modes.find_modes(problem, start)
    monkeypatch.setattr(modes, "_suits_single_precision", lambda _: False)
    (expected,) = modes.find_modes(problem, start)
    assert found[:4] == pytest.approx(expected[:4], abs=0.02)
    assert found.nu_mean == pytest.approx(expected.nu_mean, rel=0.01)
    assert found.outlier_probability == pytest.approx(expected.outlier_probability, abs=0.005)


@pytest.mark.slow
def test_a_prior_too_strong_for_single_precision_gives_the_mode_of_a_strong_one():
    lc = with_outlier(0.3)
    strong, extreme = (
        qm.estimate_drw(lc, outlier_prior=qm.OutlierPrior(k=k)).summary() for k in (1e5, 1e12)
    )
    assert extreme["sigma"] == pytest.approx(strong["sigma"], rel=0.002)
    assert extreme["n_outliers"] == 1


def test_subnormal_numbers_are_allowed_again_afterwards():
    qm.estimate_drw(WALK)
    assert np.array([1e-300]) * 1e-10 > 0


@pytest.mark.parametrize("size", [2, 3, 4, 31, 200])
@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_medians_are_those_of_numpy(size, distinct):
    value, error = 1.0 + np.random.default_rng(size).integers(distinct, size=(2, size))
    _, centre, unit = regression.in_median_errors(TIMES[:size], value, error)
    assert (centre, unit) == (np.median(value), np.median(error))


def test_only_the_same_epochs_share_a_fit():
    first = red_noise.without_spikes(WALK.time, WALK.value, WALK.error)
    assert red_noise.without_spikes(WALK.time.copy(), WALK.value, WALK.error) is first
    assert red_noise.without_spikes(WALK.time, WALK.value, 2 * WALK.error).unit == 2 * first.unit
    assert red_noise.without_spikes(WALK.time, WALK.value, WALK.error, fineness=2) is not first


SIGNATURES = """
import numpy as np
import quasarmix as qm
from quasarmix.signals.kernels import nights
by_night = qm.simulate_drw(np.arange(58000, 61000, 30).repeat(2), seed=1)
for options in ({}, {"recipe": "survey"}, {"nightly": True}, {"latent_errors": True}):
    qm.estimate_drw(by_night, **options)
for kernel in (nights.nightly_means, nights.is_spike, nights.running_median, nights.nights_of):
    print(len(kernel.signatures))
"""


def test_kernels_are_compiled_for_one_signature():
    # In a process of its own, since other tests call the kernels with other arrays.
    printed = subprocess.check_output([sys.executable, "-c", SIGNATURES], text=True)
    assert printed.split() == ["1"] * 4


def test_a_gap_counts_alike_early_and_late_in_a_long_curve():
    # Only the first few thousand epochs have their damping stored. A walk is reversible in time.
    time = np.cumsum(np.random.default_rng(3).exponential(np.linspace(0.1, 5, 6000)))
    lc = qm.simulate_drw(time, sigma=0.01, tau=50, seed=1)
    forward, backward = (
        evidence.weigh_evidence(standardise(each, DRWSettings()).curve).best
        for each in (lc, qm.LightCurve(-time, lc.value, lc.error))
    )
    assert forward == pytest.approx(backward, abs=3)
