"""What `fit_lags` finds, flags and refuses."""

import numpy as np
import pytest
from astropy import units
from hypothesis import given, strategies as st

import quasarmix as qm
from benchmarks.calibration import uniformity
from benchmarks.lag_calibration import CASES, calibrate, dense_covariance, stated_variance
from quasarmix.core.arguments import replaced
from quasarmix.mixture import ERROR_MODELS
from quasarmix.models.lags.flags import doubts_of_lag
from quasarmix.models.lags.modes import Mode, Seasons, modes_of
from quasarmix.signals import cross_correlation

NIGHTS = np.arange(0.0, 240, 2)
BRIEF = {"draws": 100, "thin": 1, "seed": 1}


def pair(**options):
    options = {"lag": 12, "error": 0.01, "seed": 1} | options
    return qm.simulate_lags({"cont": NIGHTS, "echo": NIGHTS + 0.3}, **options)


def errors_from(truth, fit, name):
    draws = (fit.posterior | fit.derived)[name]
    return abs(draws.mean() - truth) / draws.std()


@pytest.fixture(scope="module")
def line():
    curves = pair(rise=1.5, fall=4, amplitude=0.7, drift=0.002, outliers={"echo": [40]})
    return qm.fit_lags(curves, kind="line", redshift=0.5, seed=1)


def test_a_line_gives_its_centroid_width_and_outlier(line):
    assert (line.names, line.flags) == (("cont", "echo"), ())
    assert errors_from(12, line, "lag_echo") < 3
    assert errors_from(np.hypot(1.5, 4), line, "width_echo") < 3
    assert errors_from(0.7, line, "amplitude_echo") < 3
    assert line.light_curve.time[line.outliers].tolist() == [80.3]
    row = line.summary()
    assert row["lag_echo_rest_hi"] == pytest.approx(row["lag_echo_hi"] / 1.5)
    assert row["lag_echo_lo"] < line.modes["lag"][0] < row["lag_echo_hi"]


def test_the_other_reference_reverses_the_sign():
    fit = qm.fit_lags(pair(), reference="echo", lag_range=[-1, 1] * units.yr / 12, seed=1)
    assert fit.names == ("echo", "cont")
    assert errors_from(-12, fit, "lag_cont") < 3
    assert fit.summary()["range_hi"] == pytest.approx(365.25 / 12)


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_every_error_model_finds_a_lensed_delay(errors):
    curves = pair(lag=-70, tau_short=8, drift=0.002)
    fit = qm.fit_lags(curves, kind="lens", errors=errors, seed=1)
    assert errors_from(-70, fit, "lag_echo") < 3
    assert "amplitude_echo" not in fit.posterior


@pytest.mark.slow
def test_many_bands_give_the_power_law():
    nanometres = {"a": 200, "b": 300, "c": 450, "d": 620, "e": 800}
    lags = {name: 1.5 * ((nm / 200) ** (4 / 3) - 1) for name, nm in nanometres.items()}
    times = {name: NIGHTS / 2 + 0.2 * number for number, name in enumerate(nanometres)}
    levels = dict(zip(nanometres, [19, 18, 17.5, 17, 16], strict=True))
    curves = qm.simulate_lags(times, lag=lags, amplitude=0.8, mu=levels, error=0.01, seed=2)
    fit = qm.fit_lags(curves, wavelengths=nanometres, seed=1)
    assert fit.flags == ()
    assert errors_from(4 / 3, fit, "power_law_index") < 3
    assert errors_from(1.5, fit, "power_law_lag") < 3
    assert fit.plot().axes[-1].get_xlabel() == "wavelength (nm)"


def test_instruments_get_their_own_scale_and_offset():
    curves = pair(unit="flux", mu=10)
    echo = curves["echo"]
    first = qm.LightCurve(echo.time[::2], echo.value[::2], 0.01, unit="flux")
    second = qm.LightCurve(echo.time[1::2], 3 * echo.value[1::2] + 5, 0.03, unit="flux")
    curves["echo"] = [replaced(first, instrument="one"), replaced(second, instrument="two")]
    fit = qm.fit_lags(curves, seed=1)
    assert errors_from(3, fit, "scale_two_echo") < 3
    assert errors_from(12, fit, "lag_echo") < 3

    table = fit.intercalibrated()
    late = table[table["curve"] == "echo"]
    late = late[late["shifted_time"] > 0]
    expected = np.interp(late["shifted_time"], NIGHTS, curves["cont"].value)
    assert np.std(late["flux"] - expected) < 0.25 * np.std(expected)
    assert abs(np.mean(late["flux"] - expected)) < 0.01


def test_unrelated_curves_have_no_echo():
    curves = {"cont": pair(seed=2)["cont"], "echo": pair(seed=3)["echo"]}
    fit = qm.fit_lags(curves, kind="line", **BRIEF)
    assert "no_echo" in fit.flags
    assert "no lag is measured" in repr(fit).replace("\n    ", " ")


def test_a_band_with_variations_of_its_own_is_still_an_echo():
    fit = qm.fit_lags(pair(drift=0.016, error=0.003), **BRIEF)
    assert "no_echo" not in fit.flags


def test_a_lag_that_a_trend_has_moved_is_ambiguous():
    time = np.arange(0.0, 120)
    rng = np.random.default_rng(1)
    # On a steady rise, a slow bend of the echo's own mimics a longer delay.
    source = qm.simulate_drw(np.arange(-20.0, 120), sigma=0.01, error=1e-9, seed=1).value
    source = source + 0.3 * np.sin(np.arange(-20.0, 120) / 15)
    own = -0.15 * np.cos(time / 15)
    curves = {
        "cont": qm.LightCurve(time, rng.normal(source[20:], 0.005), 0.005),
        "echo": qm.LightCurve(time, rng.normal(source[18:-2] + own, 0.005), 0.005),
    }
    fit = qm.fit_lags(curves, **BRIEF)
    assert fit.summary()["lag_echo"] > 5
    assert "lag_ambiguous" in fit.flags
    assert "--drift" in repr(fit)


def test_a_lag_beyond_the_range_is_at_its_edge():
    fit = qm.fit_lags(pair(), lag_range=(0, 11), **BRIEF)
    assert "lag_ambiguous" in fit.flags
    assert "edge" in repr(fit)


def test_a_lag_at_which_the_curves_barely_overlap_is_doubted():
    columns = {"mode_probability": 1.0, "overlap": 0.05, "shift_by_drift": 0.0}
    (doubt,) = doubts_of_lag(columns, Mode(100, 99, 101, 1.0), (0, 200))
    assert "barely overlaps" in doubt
    assert doubts_of_lag(columns | {"overlap": 0.5}, Mode(100, 99, 101, 1.0), (0, 200)) == []


@given(lag=st.floats(-400, 400))
def test_overlap_counts_the_epochs_that_fall_in_a_season(lag):
    time = np.concatenate([np.arange(0.0, 101), np.arange(300.0, 351)])
    shifted = time + 0.25 - lag
    is_inside = (np.abs(shifted - 50) <= 50.5) | (np.abs(shifted - 325) <= 25.5)
    found = Seasons.of(time, cadence=1.0).overlap(time + 0.25, lag, lag)
    assert abs(found - is_inside.sum()) <= 1


@given(share=st.floats(0.05, 0.45), gap=st.floats(10, 1000))
def test_modes_are_found_with_their_shares(share, gap):
    rng = np.random.default_rng(1)
    draws = rng.normal(size=2000) + gap * (np.arange(2000) < 2000 * share)
    best, rival, *stray = modes_of(draws, cadence=0.5)
    assert (best.lag, rival.lag) == pytest.approx((0, gap), abs=0.4)
    assert rival.probability == pytest.approx(share, abs=0.01)
    assert sum(mode.probability for mode in stray) < 0.01


@pytest.mark.parametrize("kind", ["continuum", "line", "lens"])
def test_predictions_and_paths_match_a_dense_matrix(kind):
    curves = qm.simulate_lags(dict.fromkeys("xy", NIGHTS[:25]), lag=5, seed=1)
    fit = qm.fit_lags(curves, kind=kind, errors="gaussian", **BRIEF)
    draw = {name: float(draws[0, 0]) for name, draws in fit.posterior.items()}
    fit.posterior = {name: np.full((4, 100), value) for name, value in draw.items()}
    times = np.array([-8.0, 21.0, 21.7, 60.0])
    predicted = fit.predict(times, curve="y", paths=400)

    epochs = fit._dataset.standard
    count = len(epochs.time)
    longer = epochs._replace(
        time=np.append(epochs.time, times), series=np.append(epochs.series, [1] * 4)
    )
    covariance = dense_covariance(longer, draw, step=0.005)
    of_data = covariance[:count, :count] + np.diag(stated_variance(epochs, draw))
    weights = np.linalg.solve(of_data, covariance[:count, count:]).T
    curve = epochs.design.curves[1]
    mean = curve.centre + curve.scale * weights @ epochs.value
    left = curve.scale**2 * (covariance[count:, count:] - weights @ covariance[:count, count:])
    sd = np.sqrt(np.diag(left))

    np.testing.assert_allclose((predicted.mean - mean) / sd, 0, atol=0.02)
    np.testing.assert_allclose(predicted.sd, sd, rtol=0.02)
    assert np.abs((predicted.paths.mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(400)
    step_sd = np.sqrt(left[1, 1] + left[2, 2] - 2 * left[1, 2])
    steps = predicted.paths[:, 2] - predicted.paths[:, 1]
    assert steps.std() == pytest.approx(step_sd, rel=4 / np.sqrt(800))


def test_a_simulation_has_the_covariance_of_its_window():
    times = dict.fromkeys("xy", np.arange(0.0, 30000))
    window = {"lag": 6, "rise": 1, "fall": 3, "amplitude": 2}
    curves = qm.simulate_lags(times, tau=2, sigma=0.1, error=1e-6, mu=0, seed=1, **window)
    early, late = curves["x"].value, curves["y"].value
    gaps = np.arange(-2, 16)
    found = [np.mean(np.roll(early, gap) * late) for gap in gaps]

    after_peak = np.arange(-30, 60, 0.01)
    weights = np.exp(np.where(after_peak < 0, after_peak / 1, -after_peak / 3))
    of_walk = 0.01 * np.exp(-np.abs(gaps[:, None] - (6 - 2) - after_peak) / 2)
    # The product's scatter is about 0.015, and it has some 7,000 independent values.
    np.testing.assert_allclose(found, 2 * of_walk @ weights / weights.sum(), atol=7e-4)


def test_the_cross_correlation_peaks_at_the_lag_and_ends_with_the_overlap():
    curves = pair(tau=20)
    lags = np.arange(-300.0, 300)
    correlation = cross_correlation(curves["cont"], curves["echo"], lags)
    assert lags[np.nanargmax(correlation)] == 12
    assert np.isnan(correlation[np.abs(lags) > 230]).all()


def test_the_plot_shifts_the_curves_and_marks_the_outlier(line):
    curves, posterior = line.plot().axes
    (diamonds,) = [each for each in curves.collections if each.get_gid() == "outliers"]
    assert diamonds.get_offsets()[0, 0] == pytest.approx(80.3 - line.modes["lag"][0])
    assert posterior.get_xlim() == (line.summary()["range_lo"], line.summary()["range_hi"])
    assert "ccf" in [each.get_gid() for each in posterior.lines]


def test_arviz_has_the_lag_and_every_epoch(line):
    data = line.to_arviz()
    assert data.posterior["lag_echo"].shape == (4, 500)
    assert data.observed_data["value"].size == 240


@pytest.mark.parametrize(
    "use", [qm.structure_function, qm.plots.overview, lambda fit: qm.compare_fits([fit, fit])]
)
def test_what_needs_one_curve_is_refused(line, use):
    with pytest.raises(qm.QuasarmixError, match=r"one (light curve|band)"):
        use(line)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda lc: replaced(lc, time=lc.time + 1000), {}, "does not overlap.*at any lag"),
        (lambda lc: qm.LightCurve(lc.time[:5], lc.value[:5], 0.1), {}, "echo has 5 usable"),
        (None, {"reference": "nothing"}, "no curve 'nothing'.*cont, echo"),
        (None, {"lag_range": (5, -5)}, "lag_range"),
        (None, {"kind": "dust"}, "kind"),
        (None, {"prior": "tak2019"}, "only the survey prior"),
        (None, {"bands": "cont"}, "at least two curves"),
    ],
)
def test_bad_input_is_named(change, options, message):
    curves = pair()
    if change:
        curves["echo"] = change(curves["echo"])
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_lags(curves, **options)


def test_mrk_335_is_near_its_published_lag(data_dir):
    files = [data_dir / "lags" / "line" / f"Mrk335_{name}.txt" for name in ("cont", "hbeta")]
    fit = qm.fit_lags(files, kind="line", flux=True, lag_range=(0, 140), seed=1)
    assert fit.flags == ()
    assert errors_from(14.36, fit, "lag_hbeta") < 2


def test_a_file_of_the_time_delay_challenge_is_read_as_two_images(data_dir):
    path = data_dir / "lags" / "simulated_lenses" / "tdc1_rung0_double_pair1.txt"
    assert [lc.band for lc in qm.read_light_curves(path)] == ["A", "B"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["line", "lens"])
def test_emcee_agrees(kind):
    curves = qm.simulate_lags(dict.fromkeys("xy", NIGHTS[:40]), lag=5, outliers=[9], seed=1)
    fit = qm.fit_lags(curves, kind=kind, lag_range=(-5, 15), seed=1)
    assert qm.cross_check(fit, seed=1, progress=False, ess=1000).agrees

    fit.posterior["lag_y"] += 0.5 * fit.posterior["lag_y"].std()
    fit.posterior["lag_y"] = np.minimum(fit.posterior["lag_y"], 14.9)
    assert not qm.cross_check(fit, seed=1, progress=False, ess=1000, max_steps=400).agrees


@pytest.mark.slow
@pytest.mark.parametrize("case", [CASES[0], CASES[2], CASES[4]], ids=lambda case: case[0])
def test_ranks_are_uniform(case):
    result = calibrate(case, replicates=40, seed=2)
    assert min(map(uniformity, result.ranks.values())) > 1e-4
