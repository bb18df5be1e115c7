"""The ensemble structure function, against the analytic one and on real quasars."""

import json

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner
from hypothesis import given, settings, strategies as st

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.signals import PairBins
from .simulated import QUICK, archived, in_bands

RATIOS = {"g": 1.5, "r": 1.2, "i": 1.0}
TAUS = {"g": 0.4}
EDGES = [2, 8, 30, 100, 300, 1000]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """3% of the epochs are out by a magnitude, which would triple the function at short lags."""
    curves, catalog = in_bands(150, ratios=RATIOS, taus=TAUS, error=0.03, outliers=0.03)
    path = tmp_path_factory.mktemp("ensemble") / "run.h5"
    archived(curves, path, recipe="survey", draws=50, warmup=None)
    return path, catalog, curves


@pytest.fixture(scope="module")
def table(run):
    return qm.structure_function(run[0], catalog=run[1], bins=EDGES, reference_band="i")


def analytic(run, band, lower, upper, objects=None):
    """The rms over the objects of σ √(τ (1 − exp(−lag/τ))), at the lags of their own pairs."""
    squares = []
    for lc in run[2]:
        truth = run[1][int(lc.object_id)]
        lags = (lc.time[:, None] - lc.time) / (1 + truth["redshift"])
        lags = lags[(lower <= lags) & (lags < upper)]
        if lc.band == band and len(lags) and (objects is None or objects[int(lc.object_id)]):
            tau = truth["true_tau"] * TAUS.get(band, 1.0)
            squares.append(
                (RATIOS[band] * truth["true_sigma"]) ** 2 * tau * -np.expm1(-lags / tau).mean()
            )
    return np.sqrt(np.mean(squares))


def test_it_is_the_analytic_function_without_noise_and_outliers(run, table):
    assert table["band"].tolist() == np.repeat(list(RATIOS), 5).tolist()
    for row in table:
        expected = analytic(run, row["band"], row["lag_min"], row["lag_max"])
        assert row["sf"] == pytest.approx(expected, abs=3 * row["sf_error"])
        assert row["sf_error"] < 0.12 * expected
        assert row["noise"] == pytest.approx(0.03 * np.sqrt(2), rel=0.12)


def test_the_ratio_of_bands_changes_with_the_lag_only_if_their_taus_differ(table):
    r = table[table["band"] == "r"]
    assert (np.abs(r["ratio"] - 1.2) < 4 * r["ratio_error"]).all() and r["ratio_error"].max() < 0.1
    g = table[table["band"] == "g"]
    assert g["ratio"][0] == pytest.approx(1.5, abs=0.15) and g["ratio"][-1] < 1.0
    assert (table["ratio"][table["band"] == "i"] == 1).all()


def test_two_bands_give_the_ratio_of_their_functions(run):
    table = qm.structure_function(run[0], catalog=run[1], bins=EDGES, band=["r", "i"])[1:]
    r = table[table["band"] == "r"]
    assert (np.abs(r["ratio"] - 1.2) < 4 * r["ratio_error"]).all() and r["ratio_error"].max() < 0.1


def test_noise_that_is_wrongly_stated_is_measured_and_removed(tmp_path):
    curves, catalog = in_bands(60, ratios=dict.fromkeys("gri", 1.0), error=0.04)
    curves = [replaced(lc, error=lc.error / 1.5) if lc.band == "g" else lc for lc in curves]
    path = archived(curves, tmp_path / "run.h5", errors="gaussian")
    g, r, _ = qm.structure_function(path, catalog=catalog, bins=[5, 30])
    assert g["noise"] == pytest.approx(0.04 * np.sqrt(2), rel=0.1)
    assert g["sf"] == pytest.approx(r["sf"], abs=3 * g["sf_error"])
    assert g["ratio"] == pytest.approx(1, abs=3 * g["ratio_error"])


def test_the_errors_are_the_scatter_between_independent_samples(run):
    catalog = run[1].copy()
    catalog["lot"] = [f"lot {number % 15}" for number in range(150)]
    table = qm.structure_function(run[0], catalog=catalog, band="r", by="lot", bins=[100, 300])
    assert len(table) == 15 and (table["n_objects"] == 10).all()
    assert table["sf"].std() == pytest.approx(np.sqrt(np.mean(table["sf_error"] ** 2)), rel=0.5)


def test_bins_of_a_column_have_their_own_functions(run):
    table = qm.structure_function(
        run[0], catalog=run[1], band="i", by="x", by_bins=[-9, 0, 9], bins=[100, 300]
    )
    assert table["group"].tolist() == ["-9 to 0", "0 to 9"] and "ratio" not in table.colnames
    for row, objects in zip(table, (run[1]["x"] < 0, run[1]["x"] >= 0), strict=True):
        assert row["sf"] == pytest.approx(
            analytic(run, "i", 100, 300, objects), abs=3 * row["sf_error"]
        )
    assert len(qm.plots.ensemble_structure_function(table).axes) == 1


def test_one_very_noisy_curve_does_not_swamp_the_rest(run, tmp_path):
    curves = run[2][2:90:3]
    noisy = replaced(curves[0], error=100 * curves[0].error, object_id="149")
    with_it = archived([*curves, noisy], tmp_path / "with.h5")
    without = archived(curves, tmp_path / "without.h5")
    first, second = (
        qm.structure_function(path, catalog=run[1], bins=EDGES) for path in (with_it, without)
    )
    assert first["sf"].data == pytest.approx(second["sf"].data, rel=0.01)


def test_a_joint_archive_gives_each_of_its_bands(run, tmp_path):
    curves = [lc for lc in run[2][:180] if lc.band != "g"]
    path = archived(curves, tmp_path / "joint.h5", joint=True, draws=50, warmup=None)
    table = qm.structure_function(path, catalog=run[1], bins=[100, 300])
    assert table["band"].tolist() == ["r", "i"]
    for row in table:
        expected = analytic(run, row["band"], 100, 300, np.arange(150) < 60)
        assert row["sf"] == pytest.approx(expected, abs=3 * row["sf_error"])
    fit = qm.fit_population(path, catalog=run[1], band="all", **QUICK | {"draws": 20})
    predicted = qm.structure_function(fit, bins=[100, 300])
    assert np.isfinite(predicted["model"]).sum() >= 1


def test_a_populations_prediction_lies_over_it(run, tmp_path):
    fit = qm.fit_population(run[0], "tau_rest", covariates="x", catalog=run[1], band="i", **QUICK)
    table = qm.structure_function(fit, bins=EDGES)
    for row in table:
        expected = analytic(run, "i", row["lag_min"], row["lag_max"])
        assert row["model"] == pytest.approx(
            expected, abs=1.5 * (row["model_hi"] - row["model_lo"])
        )
    fit.save(tmp_path / "fit.h5")
    again = qm.structure_function(run[0], population=tmp_path / "fit.h5", bins=EDGES)
    assert (again == table).all()
    lines = {
        line.get_gid(): line for line in qm.plots.ensemble_structure_function(table).axes[0].lines
    }
    assert (lines["model "].get_ydata() == table["model"]).all()


def test_the_plot_has_the_functions_and_the_ratios(table):
    above, below = qm.plots.ensemble_structure_function(table).axes
    assert (above.get_xscale(), below.get_xscale(), below.get_ylabel()) == (
        "log",
        "log",
        "ratio to i",
    )
    (line,) = [line for line in below.lines if line.get_gid() == "ratio g"]
    assert line.get_ydata()[-1] == table["ratio"][4]


def test_the_command_prints_writes_and_draws(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run[1][:20].write("catalog.csv")
    words = f"structure-function {run[0]} --catalog catalog.csv --band g,i --by x --bins 2 "
    words += "--lags 10,100,1000"
    for more in ("-o sf.fits --plot sf.png", "-o sf.fits --observed-frame", "", "--json"):
        result = CliRunner().invoke(main, f"{words} {more}".split())
        assert result.exit_code == 0, result.output
    assert "not in the catalogue: 260" in result.stderr
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(rows) == len(Table.read("sf.fits")) == 8 and rows[0]["n_objects"] == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catalog": None}, "no column 'redshift'.*rest_frame=False"),
        ({"reference_band": "u"}, "the bands are 'g', 'r', 'i'"),
        ({"band": "u"}, "has fits in the bands"),
        ({"by_bins": 3}, "give both"),
        ({"bins": [1e5, 1e6], "band": "g"}, "no bin of lag"),
        ({"bins": 5}, "rising lags"),
    ],
)
def test_bad_options_are_named(run, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.structure_function(run[0], **{"catalog": run[1][:6]} | options)


def test_one_curve_takes_no_option_of_an_ensemble(run):
    with pytest.raises(qm.QuasarmixError, match="by is an option for an archive"):
        qm.structure_function(run[2][0], by="x")
    with pytest.raises(qm.QuasarmixError, match="needs an archive"):
        qm.plots.ensemble_structure_function(qm.structure_function(run[2][0]))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 30), st.integers(0, 1000))
def test_the_mean_product_is_that_over_all_pairs(count, seed):
    time, x, y = np.random.default_rng(seed).normal(size=(3, count))
    time.sort()
    first, second = np.triu_indices(count, 1)
    bins = PairBins(time, np.array([0.0, 100.0]), fewest_pairs=1)
    expected = np.mean((x[second] - x[first]) * (y[second] - y[first]))
    assert bins.mean_product_of_differences(x, y) == pytest.approx([expected])


@pytest.mark.slow
def test_stripe_82s_fast_variations_are_bluer_than_its_slow_ones(data_dir, tmp_path):
    catalog = Table.read(data_dir / "stripe82/quasars.csv")
    catalog = catalog[~catalog["log_mass"].mask][:400]
    files = [data_dir / "stripe82/quasars" / str(name) for name in catalog["object_id"]]
    qm.fit_batch(files, tmp_path / "s82.h5", recipe="survey", method="map", progress=False).close()
    bins = [20, 70, 100, 300, 900, 2000]
    table = qm.structure_function(
        tmp_path / "s82.h5", catalog=catalog, bins=bins, reference_band="i"
    )
    # Measured with independent code, at rest-frame lags of 45, 176 and 1,160 days.
    independent = [(1.69, 0.07), (1.50, 0.02), (1.31, 0.03)]
    for row, (ratio, error) in zip(table[table["band"] == "u"][::2], independent, strict=True):
        assert row["ratio"] == pytest.approx(ratio, abs=2 * error)
