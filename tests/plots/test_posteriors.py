"""The plots of draws hold the draws."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.contour import ContourSet
from scipy import stats

import quasarmix as qm
from quasarmix import plots
from quasarmix.core.fit import Parameter
from quasarmix.plots.density import draw_density
from .drawn import legend_texts, points, texts_with


def quantile_of(line, share=0.5):
    x, density = line.get_data()
    return np.interp(share, density.cumsum() / density.sum(), x)


def assert_is_density_of(line, draws):
    for share in (0.16, 0.5, 0.84):
        assert np.mean(draws < quantile_of(line, share)) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("law", [stats.norm(1, 0.3), stats.uniform(0, 2)])
@pytest.mark.parametrize("is_log", [False, True])
def test_density_is_that_of_the_draws_up_to_a_bound(law, is_log):
    values = law.rvs((4, 50_000), random_state=1)
    line = draw_density(
        plt.gca(), Parameter("", "", "", is_log, "", draws=10**values if is_log else values)
    )
    x, density = line.get_data()
    np.testing.assert_allclose(density, law.pdf(np.log10(x) if is_log else x), atol=0.03)


def test_corner_contours_hold_their_share_of_each_pair(fit):
    axes = plots.corner(fit).axes
    assert len(axes) == 15
    assert [ax.get_xlabel()[0] for ax in axes[-5:]] == list("μστθν")
    assert_is_density_of(axes[2].lines[0], fit.posterior["sigma"])
    pairs = np.column_stack([fit.posterior["sigma"].ravel(), fit.posterior["tau"].ravel()])
    (lines,) = [each for each in axes[4].findobj(ContourSet) if not each.filled]
    outer, inner = (path.contains_points(pairs).mean() for path in lines.get_paths())
    # Smoothing widens the contours a little.
    assert 0.66 < inner < 0.78
    assert 0.93 < outer < 0.99


def test_trace_has_each_chain(fit):
    for ax, draws in zip(plots.trace(fit).axes, fit.posterior.values(), strict=True):
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], draws)


def test_autocorrelation_is_of_each_chain(fit):
    lines = plots.autocorrelation(fit).axes[2].lines
    for line, chain in zip(lines[:4], np.log(fit.posterior["tau"]), strict=True):
        centred = chain - chain.mean()
        direct = np.correlate(centred, centred, "full")[len(chain) - 1 :] / (centred @ centred)
        np.testing.assert_allclose(line.get_ydata(), direct[:51], atol=1e-12)


def test_error_models_are_told_apart_without_colour(fit, gaussian_fit):
    axes = plots.error_models(iter([gaussian_fit, fit])).axes
    for ax, name in zip(axes, ("mu", "sigma", "tau"), strict=True):
        assert [line.get_linestyle() for line in ax.lines] == ["--", "-"]
        for line, each in zip(ax.lines, (gaussian_fit, fit), strict=True):
            assert_is_density_of(line, each.posterior[name])
    names = [text.splitlines()[0] for text in legend_texts(axes[-1])]
    assert names == ["gaussian errors", "mixture errors"]


def test_named_fits_of_one_model(fit):
    ax = plots.error_models({"_first": fit, "$second$": fit}).axes[-1]
    assert legend_texts(ax) == ["_first", "$second$"]
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_error_models_refuses_what_cannot_be_compared(fit, hospitals):
    for fits, message in [
        (fit, "list or dict"),
        ([], "no fits"),
        ([fit, fit], "name them in a dict"),
        ([fit, hospitals], "same parameters and units"),
        (["mixture"], "not str"),
    ]:
        with pytest.raises(qm.QuasarmixError, match=message):
            plots.error_models(fits)


def test_cross_check_has_both_samplers_also_from_an_archive(check, tmp_path):
    figure = check.plot()
    assert figure.get_suptitle().endswith("emcee: agree")
    assert not texts_with(figure, "differs")
    check.save(tmp_path / "check.h5")
    with qm.open_archive(tmp_path / "check.h5") as archive:
        stored = plots.cross_check(archive.cross_check, fit=archive["simulated"])
        with pytest.raises(qm.QuasarmixError, match="fit="):
            plots.cross_check(archive.cross_check)
    for axes in (figure.axes, stored.axes):
        for ax, name in zip(axes, ("mu", "sigma", "tau"), strict=True):
            assert_is_density_of(ax.lines[0], check.fit.posterior[name])
            assert_is_density_of(ax.lines[1], check.posterior[name])


def test_cross_check_points_at_the_parameter_that_differs(gaussian_fit):
    fit = gaussian_fit
    posterior = fit.posterior | {"mu": fit.posterior["mu"] + fit.posterior["mu"].std()}
    wrong = qm.DRWFit(fit._dataset, fit.settings, posterior, fit.outlier_probability, fit.summary())
    figure = qm.cross_check(wrong, seed=1, progress=False).plot()
    assert figure.get_suptitle().endswith("disagree")
    assert [ax.get_title("right") for ax in figure.axes] == ["differs", "", ""]
    gibbs, emcee = map(quantile_of, figure.axes[0].lines)
    assert gibbs - emcee > 0.7 * fit.posterior["mu"].std()


def test_shrinkage_of_the_hospitals(hospitals):
    ax = hospitals.plot().axes[0]
    np.testing.assert_array_equal(points(ax, "measured")[1], hospitals.y)
    np.testing.assert_array_equal(points(ax, "effects")[1], hospitals.random_effects)
    np.testing.assert_array_equal(points(ax, "outliers")[1], hospitals.y[:3])
    np.testing.assert_allclose(points(ax, "mean")[1], hospitals.summary()["beta"])
    assert not points(ax, "off scale").size
    assert [text.get_text() for text in ax.get_xticklabels()] == [str(n) for n in range(1, 32)]


@pytest.mark.parametrize("slopes", [{"mass": 2.0}, {"mass": 2.0, "redshift": -1.0}])
def test_shrinkage_against_covariates_has_its_line_through_the_data(slopes):
    rng = np.random.default_rng(1)
    covariates = {name: rng.normal(8, 1, 100) for name in slopes}
    y = sum(slopes[name] * covariates[name] for name in slopes) + rng.normal(0, 0.1, 100)
    fit = qm.fit_hierarchical(y, np.full(100, 0.07), covariates=covariates, draws=200, seed=1)
    ax = fit.plot().axes[0]
    x, measured = points(ax, "measured")
    assert np.abs(measured - np.interp(x, *points(ax, "mean"))).max() < 0.4
    assert ax.get_xlabel().endswith(", ".join(slopes))
    if len(slopes) == 1:
        np.testing.assert_array_equal(x, covariates["mass"])
