"""The plots of a light curve hold its data and its model."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from quasarmix import plots
from quasarmix.inference import OneCurve
from quasarmix.plots.epochs import _PROBABILITY_COLOURS
from quasarmix.signals import PairBins
from .conftest import OUTLIERS, TIMES
from .drawn import artists, legend_texts, points


def test_light_curve_has_every_epoch_with_its_error_and_probability(fit):
    ax, lc = plots.light_curve(fit).axes[0], fit.light_curve
    usual = np.delete(np.arange(len(lc)), OUTLIERS)
    for gid, epochs in (("epochs", usual), ("outliers", OUTLIERS)):
        np.testing.assert_array_equal(points(ax, gid), [lc.time[epochs], lc.value[epochs]])
        (dots,) = artists(ax, gid)
        np.testing.assert_array_equal(dots.get_array(), fit.outlier_probability[epochs])
        assert dots.get_clim() == (0, 1)
    ends = points(ax, "errors")[1].reshape(-1, 3)[:, :2]
    np.testing.assert_allclose(ends.T, [lc.value - lc.error, lc.value + lc.error])
    bottom, top = ax.get_ylim()
    assert bottom > lc.value.max() > lc.value.min() > top


def test_band_and_paths_are_the_prediction(fit):
    ax = plots.light_curve(fit, paths=3).axes[0]
    time, mean = points(ax, "mean")
    expected = fit.predict(time, paths=3)
    assert np.isin(TIMES, time).all()
    np.testing.assert_allclose(mean, expected.mean)
    np.testing.assert_allclose(points(ax, "path")[1], expected.paths.ravel())
    outline = artists(ax, "band")[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(outline), np.unique([expected.lower, expected.upper]))


def test_probability_reads_in_greyscale():
    luminance = _PROBABILITY_COLOURS(np.linspace(0, 1, 20))[:, :3] @ [0.299, 0.587, 0.114]
    assert (np.diff(luminance) > 0).all()
    assert np.ptp(luminance) > 0.5


def test_flux_runs_upwards_in_its_own_unit():
    lc = qm.simulate_drw(TIMES, mu=50, sigma=1, error=2, unit="uJy", seed=1)
    fit = qm.fit_drw(lc, draws=50, thin=1, seed=1)
    curve, residuals, joint, structure, *_ = fit.plot().axes
    assert not curve.yaxis_inverted()
    assert not residuals.yaxis_inverted()
    labels = [ax.get_ylabel() for ax in (curve, joint, structure)]
    assert labels == ["flux (uJy)", "σ (uJy/√day)", "structure function (uJy)"]
    assert plots.power_spectrum(fit).axes[0].get_ylabel() == "power (uJy² day)"


@pytest.mark.parametrize("errors", ["mixture", "student-t"])
def test_gross_outlier_is_marked_at_the_edge_and_sets_no_scale(errors):
    clean = qm.simulate_drw(TIMES, unit="flux", seed=1)
    lc = qm.LightCurve(TIMES, clean.value + 50 * (np.arange(120) == 60), 0.05, unit="flux")
    curve, residuals, _, structure, *_ = qm.fit_drw(lc, errors=errors, seed=1).plot().axes
    assert np.ptp(curve.get_ylim()) < 1.5 * np.ptp(clean.value)
    assert np.ptp(residuals.get_ylim()) < 10
    for ax in (curve, residuals):
        (time,), (height,) = points(ax, "off scale")
        assert time == TIMES[60]
        assert np.mean(ax.get_ylim()) < height < ax.get_ylim()[1]
        assert "off scale (1)" in legend_texts(ax)
    assert points(structure, "data")[1].max() < np.ptp(clean.value)
    # Student's t marks no epoch of the light curve as an outlier.
    noun = "outlier" if errors == "mixture" else "poor epoch"
    assert f"data less 1 {noun}" in legend_texts(structure)


def band(ax, name):
    return artists(ax, name)[0].get_paths()[0].vertices


def test_an_epoch_with_a_huge_error_does_not_swamp_the_structure_function():
    clean, cloudy = qm.simulate_drw(TIMES, unit="flux", seed=1), np.arange(120) == 60
    lc = qm.LightCurve(TIMES, clean.value + 50 * cloudy, 0.05 + 50 * cloudy, unit="flux")
    ax = plots.structure_function(qm.fit_drw(lc, errors="gaussian", seed=1)).axes[0]
    assert points(ax, "data")[1].max() < np.ptp(clean.value)
    assert band(ax, "expected 68%")[:, 1].max() < np.ptp(clean.value)
    assert "data less 1 poor epoch" in legend_texts(ax)


def test_outlier_bars_are_the_probabilities(fit, gaussian_fit):
    ax = plots.outlier_probability(fit).axes[0]
    tops = np.array(artists(ax, "bars")[0].get_segments())[:, 1].T
    np.testing.assert_array_equal(tops, [TIMES, fit.outlier_probability])
    threshold = points(ax, "threshold")[1, 0]
    assert np.count_nonzero(tops[1] > threshold) == fit.summary()["n_outliers"] == 2
    assert "0 by definition" in plots.outlier_probability(gaussian_fit).axes[0].get_title("left")


def test_residual_panels(gaussian_fit):
    series, quantiles, lags = plots.residuals(gaussian_fit).axes
    expected = gaussian_fit.residuals().standardised
    np.testing.assert_array_equal(points(series, "residuals"), [TIMES, expected])
    scores, heights = points(quantiles, "residuals")
    np.testing.assert_allclose(scores[np.argsort(heights)], stats.norm.ppf(np.arange(1, 121) / 121))
    direct = [scores[lag:] @ scores[:-lag] / (scores @ scores) for lag in range(1, 31)]
    np.testing.assert_allclose([bar.get_height() for bar in lags.containers[0]], direct, atol=1e-12)


@given(st.lists(st.integers(0, 60), min_size=0, max_size=40), st.integers(0, 100))
def test_binned_pairs_match_a_list_of_all_pairs(days, seed):
    time, rng = 58000 + np.sort(np.array(days, dtype=float)), np.random.default_rng(seed)
    value, variance = rng.normal(19, 0.1, len(time)), rng.random(len(time))
    edges = np.array([0.5, 2, 5, 20, 61])
    i, j = np.triu_indices(len(time), 1)
    pairs = np.array([time[j] - time[i], (value[j] - value[i]) ** 2, variance[i] + variance[j]])
    bins = [pairs[:, np.digitize(pairs[0], edges) == number] for number in range(1, 5)]
    expected = np.reshape([own.mean(axis=1) for own in bins if own.shape[1] >= 5], (-1, 3)).T
    binned = PairBins(time, edges)
    found = [binned.lag, binned.mean_square_difference(value), binned.mean_of_sum(variance)]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def fit_at_the_truth(count, **truth):
    """A fit whose every draw is the truth, as sampling a long curve would take long."""
    times = np.random.default_rng(2).uniform(0, 20_000, count)
    lc = qm.simulate_drw(times, error=0.03, seed=1, **truth)
    short = qm.fit_drw(qm.simulate_drw(TIMES, seed=1), jitter=True, draws=8, thin=1, seed=1)
    values = truth | {"mu": 19.0, "theta": 0.01, "nu": 4.0}
    posterior = {name: np.full((4, 8), value) for name, value in values.items()}
    return qm.DRWFit(OneCurve(lc), short.settings, posterior, np.zeros(count), short.summary())


def test_structure_function_of_a_long_curve_follows_the_model_in_linear_memory():
    fit = fit_at_the_truth(100_000, sigma=0.02, tau=5.0, jitter=0.04)
    tracemalloc.start()
    ax = plots.structure_function(fit).axes[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * 100_000
    lag, model = points(ax, "model")
    np.testing.assert_allclose(model**2, 0.02**2 * 5 * (1 - np.exp(-lag / 5)))

    def with_noise(lag):
        return np.sqrt(0.02**2 * 5 * (1 - np.exp(-lag / 5)) + 2 * 0.05**2)

    # The emptiest bin has 10,000 pairs, so its rms is good to 0.7%.
    for lag, rms in (points(ax, "data"), band(ax, "expected 68%").T):
        np.testing.assert_allclose(rms, with_noise(lag), rtol=0.03)


def test_overview_of_a_long_curve_keeps_every_epoch_in_a_small_file(tmp_path):
    figure = fit_at_the_truth(100_000, sigma=0.02, tau=300.0, jitter=0.01).plot()
    assert points(figure.axes[0], "epochs").shape == (2, 100_000)
    figure.savefig(tmp_path / "long.svg")
    assert (tmp_path / "long.svg").stat().st_size < 10**6


def test_power_spectrum_matches_a_periodogram():
    from scipy.signal import welch

    fit = fit_at_the_truth(100_000, sigma=0.02, tau=20.0, jitter=1e-9)
    ax = plots.power_spectrum(fit).axes[0]
    frequency, power = points(ax, "model")
    even = qm.simulate_drw(np.arange(100_000) / 5, sigma=0.02, tau=20, error=0.03, seed=3)
    at, measured = welch(even.value, fs=5, nperseg=5000)
    expected = np.interp(at, frequency, power) + points(ax, "noise")[1, 0]
    # Each ratio is good to 17%; the first band is of the DRW and the second of the noise.
    assert np.mean((measured / expected)[2:60]) == pytest.approx(1, abs=0.1)
    assert np.mean((measured / expected)[1500:-1]) == pytest.approx(1, abs=0.03)
    assert points(ax, "bend")[0, 0] == pytest.approx(1 / (2 * np.pi * 20))


def test_overview_shows_the_draws_and_the_summary(fit):
    figure, row = fit.plot(), fit.summary()
    joint = figure.axes[2]
    draws = [fit.posterior[name].ravel() for name in ("tau", "sigma")]
    np.testing.assert_array_equal(joint.collections[0].get_offsets().T, draws)
    centre, _, bars = joint.containers[0]
    np.testing.assert_allclose(centre.get_xydata(), [[row["tau"], row["sigma"]]])
    np.testing.assert_allclose(bars[0].get_segments()[0][:, 0], [row["tau_lo"], row["tau_hi"]])
    assert f"σ = {row['sigma']:.4f}" in figure.get_suptitle()
    assert figure.axes[1].get_xlim() == figure.axes[0].get_xlim()


def test_macho_outliers_are_the_papers(macho):
    ax = plots.light_curve(qm.fit_drw(macho, seed=1)).axes[0]
    expected = macho.time[np.array([163, 189, 191, 200, 217]) - 1]
    marked = points(ax, "outliers")[0]
    # Epoch 199 has a probability of 0.44, within Monte Carlo reach of the threshold.
    np.testing.assert_array_equal(marked[marked != macho.time[198]], expected)


def test_an_overview_does_not_count_nights_as_outliers():
    time = 60_000 + (np.arange(0, 600, 10)[:, None] + [0, 0.01, 0.02]).ravel()
    lc = qm.simulate_drw(time, seed=1)
    value = lc.value.copy()
    value[90:93] += 2
    fit = qm.fit_drw(qm.LightCurve(time, value, lc.error), nightly=True, prior="survey", seed=1)
    legends = [ax for ax in fit.plot().axes if ax.get_legend()]
    texts = [text for ax in legends for text in legend_texts(ax)]
    assert [text for text in texts if "outlier" in text] == ["outliers (3)"]
    assert "data less 1 poor night" in texts
