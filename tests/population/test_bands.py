"""Several bands and groups: their intervals, whether they agree, and the plot of a misfit."""

import json

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from .simulated import QUICK, archived, in_bands

BRIEF = QUICK | {"draws": 20, "warmup": 20}


def fitted(folder, curves, catalog, **options):
    path = archived(curves, folder / "run.h5", errors="gaussian")
    return qm.fit_population(path, "sigma_rest", catalog=catalog, band="all", **QUICK | options)


@pytest.fixture(scope="module")
def alike(tmp_path_factory):
    curves, catalog = in_bands(60, ratios=dict.fromkeys("gri", 1.0))
    catalog["field"] = ["north", "south"] * 29 + ["pole", ""]
    return fitted(tmp_path_factory.mktemp("alike"), curves, catalog, covariates="x"), catalog


@pytest.fixture(scope="module")
def unlike(tmp_path_factory):
    """r varies 10% less than the others, which is less than the error of any band's own level."""
    curves, catalog = in_bands(60, ratios={"g": 1.0, "r": 0.9, "i": 1.0}, error=0.005)
    return fitted(tmp_path_factory.mktemp("unlike"), curves, catalog, covariates="x")


@pytest.mark.slow
def test_the_interval_of_a_slope_between_bands_is_as_wide_as_its_estimates_scatter(tmp_path):
    medians = []
    widths = []
    for seed in range(16):
        curves, catalog = in_bands(60, ratios=dict.fromkeys("gri", 1.0), seed=seed)
        catalog["redshift"] = 1.0  # so that only the bands differ in wavelength
        (tmp_path / str(seed)).mkdir()
        options = {"covariates": "ln_wavelength", "draws": 100, "warmup": 100, "errors": "gaussian"}
        draws = fitted(tmp_path / str(seed), curves, catalog, **options).posterior[
            "beta_ln_wavelength"
        ]
        medians.append(np.median(draws))
        widths.append(draws.std())
    # The rms of 16 values is uncertain by 18%. The weights alone give an interval four times this.
    assert 0.5 < np.sqrt(np.mean(np.square(medians))) / np.mean(widths) < 1.5


def test_copies_of_a_band_add_nothing(tmp_path):
    curves, catalog = in_bands(40, ratios={"g": 1.0})
    copies = [replaced(lc, band=band) for lc in curves for band in "gri"]
    three = fitted(tmp_path, copies, catalog, draws=1000)
    one = qm.fit_population(three, "sigma_rest", band="g", **QUICK | {"draws": 1000})
    for name in ("beta", "ln_tau_beta"):
        assert three.posterior[name].std() == pytest.approx(one.posterior[name].std(), rel=0.12)


def test_the_narrowing_is_saved(alike, tmp_path):
    fit = alike[0]
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        assert archive["population"]._sampled_points == pytest.approx(fit._sampled_points)
    assert fit._sampled_points[:, 0].std() > fit._points[:, 0].std()


def test_bands_that_are_alike_agree(alike):
    groups = qm.compare_populations(alike[0], "sigma_rest", covariates="x", **QUICK)
    assert groups.agrees and "For tau, the groups agree." in repr(groups)
    assert list(groups.fits) == groups.table()["group"].tolist() == ["g", "r", "i"]
    alone = qm.fit_population(alike[0], "sigma_rest", covariates="x", band="r", **QUICK)
    np.testing.assert_equal(groups.fits["r"].posterior, alone.posterior)
    assert groups.table()["log10_tau_hi"][1] == alone.summary()["log10_tau_hi"]
    assert "poor_fit" not in alike[0].flags


def test_bands_are_compared_by_what_they_do_not_share(unlike):
    groups = qm.compare_populations(unlike, "sigma_rest", covariates="x", **QUICK)
    levels = [fit.derived["log10_sigma"] for fit in groups.fits.values()]
    as_if_independent = abs(levels[0].mean() - levels[1].mean()) / np.hypot(
        levels[0].std(), levels[1].std()
    )
    assert as_if_independent < 2.5
    assert not groups.agrees and groups.p_values["log10_sigma"] < 1e-4
    assert "For sigma, the groups differ in log10_sigma." in repr(groups)


def test_the_plot_shows_and_names_a_band_that_is_off(unlike):
    assert (
        "poor_fit" in unlike.flags
        and unlike.summary()["misfit_test"] == "level of ln sigma in band r"
    )
    _, offsets, _, _, tests = unlike.plot().axes
    by_band = {
        line.get_gid(): np.mean(line.get_ydata()) for line in offsets.lines if line.get_gid()
    }
    assert by_band["offsets r"] - by_band["offsets g"] == pytest.approx(np.log(0.9), abs=0.03)
    assert (tests.texts[0].get_text(), tests.texts[0].get_weight()) == (
        "level of ln σ in band r",
        "bold",
    )
    assert "tests failed" in tests.get_title("left")


def test_the_plot_shows_a_scatter_that_changes(tmp_path):
    curves, catalog = in_bands(200, ratios={"g": 1.0}, error=0.005)
    extra = np.where(catalog["x"] > 0, np.exp(np.random.default_rng(1).normal(0, 0.7, 200)), 1.0)
    curves = [
        replaced(lc, value=19 + k * (lc.value - 19)) for lc, k in zip(curves, extra, strict=True)
    ]
    fit = fitted(tmp_path, curves, catalog, covariates="x", errors="gaussian", draws=50)
    panel = fit.plot().axes[-1]
    (line,) = [line for line in panel.lines if line.get_gid()]
    assert (
        "scatter of ln σ" in panel.get_ylabel()
        and line.get_ydata()[0] < -0.3 < 0 < line.get_ydata()[-1]
    )


def test_groups_by_bins_and_by_names_count_all_that_they_leave_out(alike):
    fit, catalog = alike
    groups = qm.compare_populations(fit, by="x", bins=[-0.5, 0, 9], band="g", **BRIEF)
    x = catalog["x"]
    assert groups.table()["n_objects"].tolist() == [np.sum((x >= -0.5) & (x < 0)), np.sum(x >= 0)]
    assert f"outside the bins of x: {np.sum(x < -0.5)}" in repr(groups)

    groups = qm.compare_populations(fit, by="field", catalog=catalog, band="g", **BRIEF)
    table = groups.table()
    assert table["group"].tolist() == ["north", "pole", "south"] and list(groups.fits) == [
        "north",
        "south",
    ]
    assert np.isnan(table["log10_tau"][1]) and "too few" in table["message"][1]
    assert "NOT FITTED, pole" in repr(groups) and "no field: 1" in repr(groups)
    assert (
        qm.compare_populations(fit, by="x", band="g", **BRIEF).table()["n_objects"].tolist()
        == [20] * 3
    )


def test_each_archive_is_a_survey_also_in_a_refit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curves, _ = in_bands(20, ratios={"g": 1.0})
    doubled = [replaced(lc, value=2 * lc.value - 19, error=2 * lc.error) for lc in curves]
    paths = [archived(curves, "first.h5"), archived(doubled, "second.h5")]
    qm.fit_population(paths, **BRIEF).save("both.h5")
    for source in ("first.h5 second.h5", "both.h5"):
        words = (
            f"population {source} --by survey --draws 100 --thin 1 --seed 1 --json --table t.ecsv"
        )
        result = CliRunner().invoke(main, words.split())
        assert result.exit_code == 0, result.output
        first, second = map(json.loads, result.stdout.splitlines())
        assert (first["group"], second["group"]) == ("first.h5", "second.h5")
        assert second["log10_sigma"] - first["log10_sigma"] == pytest.approx(np.log10(2), abs=0.07)
        assert len(Table.read("t.ecsv")) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "colour"}, "no column 'colour'"),
        ({"by": "band", "bins": 2}, "cannot be divided into bins"),
        ({"by": "band", "band": "g"}, "nothing to compare"),
        ({"by": "x", "band": "g", "bins": [1, 0]}, "rising edges"),
        ({"by": "x", "band": "g", "bins": [7, 8, 9]}, "no object is in any bin"),
        ({"by": "x", "band": "g", "bins": [-9, 8, 9]}, "fewer than two groups.*8 to 9: 0 objects"),
        ({"by": "object_id", "band": "g"}, "60 different values"),
        ({"by": 3}, "name of a column"),
    ],
)
def test_bad_groups_are_named(alike, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.compare_populations(alike[0], **options, **BRIEF)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--bins 3", "give both"),
        ("--json --cite", "does not go with --cite"),
        ("--by band -o f.h5", "--output does not apply"),
        ("--by band --method summary", "--by does not apply"),
        ("--by x --bins few", "neither a whole number"),
        ("--recovery 1", "--recovery"),
    ],
)
def test_the_command_refuses_options_that_do_not_go_together(
    alike, words, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    alike[0].save("fit.h5")
    result = CliRunner().invoke(main, f"population fit.h5 {words}".split())
    assert result.exit_code and message in result.stderr
