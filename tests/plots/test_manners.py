"""What every plot promises, whatever it shows."""

import io
import pickle

import matplotlib
import numpy as np
import pytest
from astropy.table import Table
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import quasarmix as qm
from quasarmix import plots
from quasarmix.cli.figures import kinds_by_subject
from quasarmix.plots.style import log_scale
from .conftest import TIMES
from .drawn import summary_archive, texts_with

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

# It is not valid mathtext, so drawing it as such raises.
NAME = r"_a$\b_^$"


@pytest.fixture
def subject_of(fit, check, hospitals, population, tmp_path):
    subjects = dict.fromkeys(plots.__all__, fit)
    subjects |= {"cross_check": check, "error_models": [fit], "shrinkage": hospitals}
    subjects["population"] = population
    curves = qm.simulate_joint(dict.fromkeys("gr", TIMES[::4]), seed=1)
    subjects["amplitudes"] = qm.fit_joint(curves, draws=50, thin=1, seed=1)
    subjects["lags"] = qm.fit_lags(curves, draws=8, thin=1, warmup=0, seed=1)
    columns = {"band": ["g"], "lag": [2], "lag_min": [1], "sf": [0.1], "sf_error": [0.01]}
    subjects["ensemble_structure_function"] = Table(columns | {"noise": [0.02]})
    return subjects | {"sigma_tau": summary_archive(tmp_path / "run.h5", [{}])}


@pytest.mark.parametrize("name", plots.__all__)
def test_draws_within_the_axes_it_is_given_and_touches_nothing_else(name, subject_of):
    before = dict(matplotlib.rcParams.copy())
    figure = Figure()
    other, place = figure.subplots(1, 2)
    assert getattr(plots, name)(subject_of[name], ax=place) is figure
    drawn = [ax for ax in figure.axes if ax is not other]
    assert all(ax.has_data() and ax.get_position().x0 > 0.5 for ax in drawn)
    assert drawn[-1].get_xlabel()
    assert not (other.has_data() or figure.get_suptitle() or plt.get_fignums())
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize("name", plots.__all__)
def test_refuses_a_light_curve_and_leaves_no_figure(name, fit):
    with pytest.raises(qm.QuasarmixError, match="LightCurve"):
        getattr(plots, name)(fit.light_curve)
    assert not plt.get_fignums()


def test_refuses_axes_that_it_cannot_use(fit):
    figure = Figure()
    with pytest.raises(qm.QuasarmixError, match="one matplotlib Axes, not ndarray"):
        plots.trace(fit, ax=figure.subplots(2))
    with pytest.raises(qm.QuasarmixError, match="must be a subplot"):
        plots.trace(fit, ax=figure.add_axes((0, 0, 1, 1)))


def test_a_subfigure_gives_the_whole_figure(fit):
    figure = Figure()
    assert plots.power_spectrum(fit, ax=figure.subfigures(2)[1].subplots()) is figure


def test_pyplot_can_show_a_new_figure_and_it_can_be_pickled(fit):
    figure = plots.light_curve(fit)
    assert plt.get_fignums() == [figure.number]
    assert pickle.loads(pickle.dumps(figure)).get_suptitle() == figure.get_suptitle()


ODD_FITS = {
    "equal times, jitter": (np.repeat(TIMES[::4], 3), {}, {"errors": "student-t", "jitter": True}),
    "constant": (TIMES[::12], {"sigma": 0}, {"errors": "gaussian-mixture"}),
    "two epochs, one chain": (TIMES[:2], {}, {"chains": 1, "draws": 4, "min_epochs": 2}),
    "gross outlier in tiny flux": (
        TIMES,
        {"mu": 1e-15, "sigma": 1e-17, "error": 1e-17, "outliers": [5], "outlier_size": 1000},
        {"errors": "gaussian"},
    ),
}


@pytest.mark.parametrize("case", ODD_FITS)
@pytest.mark.slow
def test_odd_fits_are_drawn_with_their_name_and_flags(case):
    times, truth, options = ODD_FITS[case]
    made = qm.simulate_drw(times, unit="flux", seed=1, **truth)
    lc = qm.LightCurve(made.time, made.value, made.error, unit=NAME, object_id=NAME, band="$")
    fit = qm.fit_drw(lc, **{"draws": 50, "thin": 1, "seed": 1} | options)
    assert fit.flags
    for kind in kinds_by_subject()["light-curve fit"]:
        if kind in ("folded", "periodogram") and np.isnan(fit.summary()["best_period"]):
            with pytest.raises(qm.QuasarmixError, match="too few nights"):
                getattr(plots, kind)(fit)
            continue
        figure = getattr(plots, kind.replace("-", "_"))([fit] if kind == "error-models" else fit)
        assert figure.get_suptitle().startswith(f"{NAME}, band $")
        assert ", ".join(fit.flags) in figure.get_suptitle()
        assert not any(text.get_parse_math() for text in texts_with(figure, NAME))
        assert all(np.isfinite([ax.get_xlim(), ax.get_ylim()]).all() for ax in figure.axes)
        if kind in ("overview", "power-spectrum"):
            figure.savefig(io.BytesIO(), dpi=30)
        plt.close(figure)


def test_names_in_a_hierarchical_fit_are_literal():
    y, error = [0.1, -0.4, 0.3, 9.0, 0.2, -0.1], [0.3] * 6
    named = qm.fit_hierarchical(y, error, labels=[f"{NAME}{n}" for n in range(6)], seed=1)
    sloped = qm.fit_hierarchical(y, error, covariates={NAME: np.arange(6)}, seed=1)
    figures = [named.plot(), plots.outlier_probability(named), sloped.plot(), plots.trace(sloped)]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=30)
        assert texts_with(figure, NAME)


@pytest.mark.parametrize("low", [2.1e-17, 0.0193, 1.0, 7e5])
@pytest.mark.parametrize("ratio", [1.01, 1.5, 5.1, 30, 170, 1e4, 1e12])
def test_a_logarithmic_axis_has_a_few_true_labels(low, ratio):
    ax = Figure().subplots()
    log_scale(ax, "x")
    ax.set_xlim(low, low * ratio)
    shown = [text for text in ax.get_xticklabels() if 1 <= text.get_position()[0] / low <= ratio]
    assert 2 <= len(shown) <= 7
    for text in shown:
        number = text.get_text()
        if not number.isascii():
            mantissa, _, power = number.rpartition("×")
            power = power[2:].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
            number = f"{mantissa or 1}e{power}"
        assert float(number) == pytest.approx(text.get_position()[0], rel=1e-6, abs=0)
