"""The best period, its aliases and its chance, and which periods raise the flag."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings, strategies as st
from scipy.stats import binom

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced

RNG = np.random.default_rng(1)
UNEVEN = 58000 + np.sort(RNG.choice(1800, 250, replace=False) + RNG.uniform(0, 0.3, 250))
WEEKLY = 58000 + 7.0 * np.arange(260)


def with_wave(period, amplitude, times=UNEVEN, sigma=0.003, error=0.02, seed=1):
    lc = qm.simulate_drw(times, sigma=sigma, tau=300, error=error, seed=seed)
    return replaced(lc, value=lc.value + amplitude * np.sin(2 * np.pi * times / period + seed))


def row_of(lc, **options):
    return qm.estimate_drw(lc, **options).summary()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(25, 330), st.sampled_from([5.0, 7.0, 10.0]), st.integers(0, 100))
def test_even_sampling_gives_the_period_that_it_resolves(period, gap, seed):
    row = row_of(with_wave(period, 0.4, 58000 + gap * np.arange(300), seed=seed))
    assert row["best_period"] == pytest.approx(period, rel=0.02)
    assert row["period_amplitude"] == pytest.approx(0.4, rel=0.1)


def test_the_aliases_are_named():
    fit = qm.estimate_drw(with_wave(100, 0.2, WEEKLY))
    aliases = [float(alias) for alias in fit.summary()["period_aliases"].split(",")]
    twins = [1 / (multiple / 7 + sign / 100) for multiple in (1, 2) for sign in (-1, 1)]
    assert len(aliases) == 3 and all(np.isclose(alias, twins, rtol=1e-3).any() for alias in aliases)
    assert "periodic" in fit.flags and "These aliases fit equally well" in repr(fit)


def test_uneven_sampling_finds_a_period_below_its_cadence_and_no_alias():
    row = row_of(with_wave(3.7, 0.1))
    assert row["best_period"] == pytest.approx(3.7, rel=1e-3) and row["period_aliases"] == ""


def test_a_wave_that_is_too_long_to_be_a_period_does_not_come_back_as_a_short_one():
    for seed in range(5):
        row = row_of(with_wave(1100, 0.5, WEEKLY, sigma=0.001, seed=seed))
        assert row["best_period"] > 14


def test_the_weekly_fault_is_mended(data_dir):
    fit = qm.estimate_drw(qm.read_light_curve(data_dir / "more_faults/weekly_period_100d.csv"))
    assert "periodic" in fit.flags and fit.summary()["best_period"] == pytest.approx(100, rel=0.02)


def test_a_significant_period_that_is_too_weak_to_matter_is_noted_but_not_flagged():
    times = 58000 + np.sort(np.random.default_rng(2).uniform(0, 3000, 2000))
    options = {"times": times, "sigma": 0.012, "error": 0.015}
    fit = qm.estimate_drw(with_wave(3.3, 0.009, **options))
    row = fit.summary()
    assert row["evidence_periodic"] > 13 and row["best_period"] == pytest.approx(3.3, rel=1e-3)
    assert "periodic" not in fit.flags and "too weak to matter" in " ".join(repr(fit).split())
    without = row_of(with_wave(3.3, 0.0, **options))
    assert row["sigma"] == pytest.approx(without["sigma"], rel=0.2)
    assert "periodic" in row_of(with_wave(3.3, 0.04, **options))["flags"]


@pytest.mark.parametrize(
    ("period", "cause", "options"),
    [(29.53, "Moon", {}), (365.25, "year", {}), (0.99727, "day", {"period_range": (0.5, 2)})],
)
def test_a_period_of_the_sampling_is_not_flagged_unless_no_fault_could_be_so_large(
    period, cause, options
):
    fit = qm.estimate_drw(with_wave(period, 0.15), **options)
    assert "periodic" not in fit.flags and f"a period of the {cause}" in " ".join(repr(fit).split())
    assert "periodic" in qm.estimate_drw(with_wave(period, 1.0), **options).flags


def test_the_limit_on_a_fault_of_the_sampling_holds_in_flux_too():
    for amplitude, is_flagged in ((0.15, False), (0.6, True)):
        lc = with_wave(365.25, amplitude)
        in_flux = replaced(lc, value=1e3 * (lc.value - 18), error=1e3 * lc.error, unit="nJy")
        assert ("periodic" in qm.estimate_drw(in_flux, prior="survey").flags) == is_flagged


def test_a_range_finds_a_period_of_hours_in_the_epochs_also_under_the_recipe():
    times = (UNEVEN[:80, None] + [0, 0.07, 0.15, 0.24]).ravel()
    lc = with_wave(0.3137, 0.1, times)
    row = row_of(lc, recipe="survey", period_range=(0.1, 3))
    assert row["best_period"] == pytest.approx(0.3137, rel=1e-4) and "periodic" in row["flags"]
    assert row["period_amplitude"] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("period_range", [(50, 60), (54.99, 55.01), (900, 5000), (7.9, 8.0)])
def test_the_best_period_is_within_the_range(period_range):
    lowest, highest = period_range
    assert (
        lowest * 0.9999
        <= row_of(with_wave(100, 0.2), period_range=period_range)["best_period"]
        <= highest * 1.0001
    )


def test_one_period_needs_less_evidence_than_a_search():
    lc = with_wave(41, 0.008)
    assert "periodic" not in row_of(lc)["flags"]
    row = row_of(lc, period_range=41)
    assert row["best_period"] == pytest.approx(41) and row["period_chance"] < 0.005


def test_the_chance_of_true_walks_is_uniform_in_its_tail():
    curves = [qm.simulate_drw(UNEVEN[::2], sigma=0.01, tau=200, seed=seed) for seed in range(300)]
    for period_range in (None, 41):
        below = sum(row_of(lc, period_range=period_range)["period_chance"] < 0.1 for lc in curves)
        assert 10 <= below <= binom.ppf(0.999, 300, 0.1)


def test_the_simulated_chance_is_near_the_formulas_and_small_for_a_true_period():
    fit = qm.fit_drw(with_wave(41, 0.004), period_range=41, draws=100, seed=1)
    by_formula = fit.summary()["period_chance"]
    assert 0.005 < by_formula < 0.5
    assert fit.period_chance(simulations=600) == pytest.approx(
        by_formula, abs=4 * np.sqrt(by_formula / 600)
    )
    assert qm.estimate_drw(with_wave(41, 0.1)).period_chance(simulations=49) == 1 / 50


@pytest.mark.parametrize("period_range", [(5, 2), (0, 3), (1, 2, 3), (1, np.inf), "long", -4])
def test_bad_ranges_are_refused(period_range):
    with pytest.raises(qm.QuasarmixError, match="period-range"):
        qm.estimate_drw(with_wave(41, 0), period_range=period_range)


def test_a_range_is_kept_by_every_model_but_lags(tmp_path):
    lc = with_wave(2.2, 0.1)
    brief = {"period_range": (2, 3), "draws": 20, "thin": 1, "seed": 1}
    bands = [replaced(lc, band=band) for band in "gr"]
    for fit in (qm.fit_drw(lc, **brief), qm.fit_carma(lc, **brief), qm.fit_joint(bands, **brief)):
        assert fit.summary()["best_period"] == pytest.approx(2.2, rel=1e-3)
    with qm.fit_batch([lc], tmp_path / "run.h5", workers=1, progress=False, **brief) as archive:
        (stored,) = archive
        assert archive.settings.period_range == (2, 3) and stored.departures()["best_period"] < 3
    with pytest.raises(qm.QuasarmixError, match="period_range"):
        qm.fit_batch([lc], tmp_path / "run.h5", update=True, **brief | {"period_range": None})
    with pytest.raises(qm.QuasarmixError, match="takes no period range"):
        qm.fit_batch(bands, tmp_path / "lags.h5", model="lags", **brief)


def test_the_plots_show_the_period():
    fit = qm.fit_drw(with_wave(100, 0.2, WEEKLY), draws=50, thin=1, seed=1)
    lines = {line.get_gid(): line for line in qm.plots.periodogram(fit).axes[0].lines}
    period, power = lines["power"].get_data()
    assert period[period > 14][power[period > 14].argmax()] == pytest.approx(100, rel=0.02)
    assert len(lines["aliases"].get_xdata()) == 3

    def range_of_medians(**options):
        (line,) = [
            each
            for each in qm.plots.folded(fit, **options).axes[0].lines
            if each.get_gid() == "medians"
        ]
        return np.ptp(line.get_ydata())

    assert range_of_medians() == pytest.approx(0.4, rel=0.15) and range_of_medians(period=83) < 0.25
    overview = fit.plot()
    plain = qm.fit_drw(with_wave(100, 0, WEEKLY), draws=50, thin=1, seed=1).plot()
    assert (
        re.search("period (99.9|100)", overview.get_suptitle())
        and len(overview.axes) == len(plain.axes) + 2
    )


def test_too_few_nights_are_named():
    fit = qm.estimate_drw(with_wave(41, 0, UNEVEN[:11]), period_range=41)
    assert "Period: not tested" in repr(fit)
    for use in (qm.plots.folded, qm.plots.periodogram, qm.DRWFit.period_chance):
        with pytest.raises(qm.QuasarmixError, match="too few nights"):
            use(fit)


def test_the_commands_search_test_and_simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lc = with_wave(2.2, 0.1)
    np.savetxt(
        "star.csv",
        np.column_stack([lc.time, lc.value, lc.error]),
        delimiter=",",
        header="mjd,mag,magerr",
        comments="",
    )

    def run(words):
        result = CliRunner().invoke(main, words.split())
        assert result.exit_code == 0, result.output
        return result.stdout

    printed = run("fit star.csv --method map --period-range 2.2 --period-simulations 19")
    assert "FLAG periodic" in printed and "as good as 2.2 days is 0.05" in printed
    run("batch star.csv --method map -o run.h5")
    row = json.loads(
        run("summary run.h5 --period-range 2,3 --flag periodic --period-simulations 9 --json")
    )
    assert (round(row["best_period"], 2), row["period_chance"]) == (2.2, 0.1)
    assert (
        "is not LO,HI"
        in CliRunner().invoke(main, ["fit", "star.csv", "--period-range", "a"]).stderr
    )
