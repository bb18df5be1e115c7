"""The flags periodic, flare and errors_misstated."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt
from scipy.stats import binom

import quasarmix as qm
from benchmarks import survey
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.signals import BLANK_DEPARTURES
from quasarmix.signals.kernels.searches import periodogram, periodogram_terms
from quasarmix.signals.red_noise import RedNoise

RNG = np.random.default_rng(1)
TIMES = np.sort(58000 + 365 * RNG.integers(6, size=200) + RNG.uniform(0, 200, 200))
QUIET = qm.simulate_drw(TIMES, sigma=0.005, error=0.03, seed=1)
QUICK = {"draws": 100, "thin": 2, "seed": 1}


def flags_of(lc):
    return survey.flags_of_departures(lc)


def test_the_periodogram_is_generalised_least_squares():
    noise = RedNoise(TIMES, QUIET.value, QUIET.error)
    steps, time = noise.steps(noise.walk), TIMES - TIMES[0]
    terms = periodogram_terms((steps,), (noise.whitened(steps),))
    (power,) = periodogram(time, *terms, 1e-4, 0, 75)
    covariance = noise.walk.stationary_variance * np.exp(
        -np.abs(time[:, None] - time) / noise.walk.tau
    )
    whitener = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(noise.noise)))

    def left(*columns):
        design = whitener @ np.column_stack([np.ones(200), *columns])
        return np.linalg.lstsq(design, whitener @ noise.value)[1][0]

    for at in (9, 402, 1199):
        phase = 2 * np.pi * 1e-4 * (at + 1) * time
        assert power[at] == pytest.approx(1 - left(np.cos(phase), np.sin(phase)) / left(), rel=1e-4)


@pytest.mark.parametrize("period", [4.3, 40, 500])
def test_a_period_is_found_and_printed(period):
    fit = qm.fit_drw(
        replaced(QUIET, value=QUIET.value + 0.3 * np.sin(2 * np.pi * TIMES / period)), **QUICK
    )
    assert "periodic" in fit.flags and "flare" not in fit.flags
    assert fit.summary()["best_period"] == pytest.approx(period, rel=0.03)
    assert f"a period of {fit.summary()['best_period']:.4g} days" in repr(fit)


@pytest.mark.parametrize("options", [{}, {"recipe": "survey"}, {"errors": "gaussian"}])
def test_a_flare_is_found_whatever_the_error_model_and_is_marked(options):
    flare = -0.8 * np.exp(-0.5 * ((TIMES - 58830) / 12) ** 2)
    fit = qm.fit_drw(replaced(QUIET, value=QUIET.value + flare), **options, **QUICK)
    row = fit.summary()
    assert "flare" in fit.flags and "periodic" not in fit.flags
    assert abs(row["flare_time"] - 58830) < 10 and 15 < row["flare_length"] < 50
    assert row["flare_size"] == pytest.approx(-0.8, abs=0.25)
    (span,) = [p for p in qm.plots.light_curve(fit).axes[0].patches if p.get_gid() == "flare"]
    assert span.get_x() < 58830 < span.get_x() + span.get_width()
    plt.close("all")


def test_two_bad_nights_in_a_row_are_no_flare():
    assert flags_of(replaced(QUIET, value=QUIET.value + np.isin(np.arange(200), [70, 71]))) == []


@pytest.mark.parametrize("factor", [0.4, 2, 4])
def test_misstated_errors_are_flagged_with_their_factor_unless_a_jitter_holds_them(factor):
    lc = replaced(QUIET, error=QUIET.error / factor)
    fit = qm.fit_drw(lc, **QUICK)
    assert "errors_misstated" in fit.flags
    assert fit.summary()["error_factor"] == pytest.approx(factor, rel=0.25)
    assert ("errors_misstated" in qm.fit_drw(lc, jitter=True, **QUICK).flags) == (factor != 2)


def test_a_joint_fit_is_tested_too():
    blue, red = qm.simulate_joint(dict.fromkeys("gr", TIMES), sigma=0.005, error=0.03, seed=1)
    wave = 0.2 * np.sin(2 * np.pi * TIMES / 40)
    curves = [
        replaced(blue, value=blue.value + wave),
        replaced(red, value=red.value + wave, error=3 * red.error),
    ]
    fit = qm.fit_joint(curves, **QUICK)
    assert {"periodic", "errors_misstated"} <= set(fit.flags)


def test_true_walks_with_outliers_are_seldom_flagged():
    raised = [flag for seed in range(400) for flag in flags_of(survey.true_walk(QUIET, seed))]
    assert max(map(raised.count, survey.FLAGS)) <= binom.ppf(0.95, 400, 0.01)


@pytest.mark.parametrize("time", [np.arange(10.0), np.arange(50) / 1000, np.arange(40.0) * 1e6])
def test_odd_cadences_raise_nothing(time):
    assert flags_of(qm.simulate_drw(time, seed=1)) == []


def test_an_archive_without_them_can_be_tested(tmp_path):
    fit = qm.fit_drw(replaced(QUIET, value=QUIET.value + 0.3 * np.sin(TIMES / 7)), **QUICK)
    old = {name: cell for name, cell in fit.summary().items() if name not in BLANK_DEPARTURES}
    flags = ",".join(flag for flag in fit.flags if flag != "periodic")
    replaced(fit, _summary=old | {"flags": flags}).save(tmp_path / "old.h5")
    rows = []
    for path in (tmp_path / "old.h5", Path(__file__).parents[1] / "archive/files/format_1.h5"):
        result = CliRunner().invoke(main, ["summary", str(path), "--departures", "--json"])
        rows += [json.loads(line) for line in result.stdout.splitlines()]
    assert list(rows[0].items()) == list(fit.summary().items()) and "periodic" in fit.flags
    assert len(rows) == 4 and "best_period" in rows[-1]


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("period_40d", "periodic"),
        ("supernova", "flare"),
        ("errors_understated_3x", "errors_misstated"),
    ],
)
def test_the_known_faults_get_their_flags(data_dir, name, flag):
    assert flags_of(qm.read_light_curve(data_dir / "faults" / f"{name}.csv")) == [flag]


def test_real_long_period_variables_and_microlensing_events_are_found(data_dir):
    stars = survey.labelled()
    assert np.mean(["periodic" in flags_of(lc) for lc in stars["crts long_period"]]) >= 0.9
    assert np.mean(["flare" in flags_of(lc) for lc in stars["ogle2 microlensing"]]) >= 0.75


def test_long_and_well_measured_walks_are_seldom_called_periodic_or_flaring():
    curves = (qm.simulate_drw(np.arange(0, 4000, 8), tau=100, seed=seed) for seed in range(100))
    assert sum(bool({"periodic", "flare"} & set(flags_of(lc))) for lc in curves) <= 3
