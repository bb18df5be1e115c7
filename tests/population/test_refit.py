"""A population fit, or its file, is the input of the next."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.models.population import surface
from .simulated import QUICK, archived, in_bands

BRIEF = QUICK | {"draws": 20, "warmup": 20}
FILES = Path(__file__).parents[1] / "archive/files"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With Gaussian errors, a curve's table does not depend on the rest of the sample."""
    folder = tmp_path_factory.mktemp("refit")
    curves, catalog = in_bands(12, ratios={"g": 1.0, "i": 0.7})
    short = qm.LightCurve([1, 2], [19, 19], [0.1, 0.1], object_id="short", band="g")
    path = archived([*curves, short], folder / "run.h5", errors="gaussian")
    fit = qm.fit_population(path, "sigma", covariates="x", catalog=catalog, band="all", **BRIEF)
    fit.save(folder / "fit.h5")
    return path, catalog, fit, folder / "fit.h5", curves


@pytest.mark.parametrize(
    "options",
    [
        {"parameter": "tau_rest", "band": "i"},
        {
            "parameter": "sf_inf",
            "covariates": ["ln_wavelength", "x"],
            "covariate_errors": {"x": 0.1},
        },
        {"parameter": "sigma_rest", "covariates": "mu", "band": "g"},
    ],
)
def test_a_refit_is_the_fit_of_the_archive_without_new_likelihoods(run, options, monkeypatch):
    path, catalog, fit, file, _ = run
    direct = qm.fit_population(path, catalog=catalog, **options, **BRIEF)
    monkeypatch.setattr(surface, "tabulate_likelihood", None)
    for source in (fit, file):
        again = qm.fit_population(source, **options, **BRIEF)
        np.testing.assert_equal(again.posterior, direct.posterior)
        assert (again.table() == direct.table()).all()
        assert again.summary()["dropped"] == "not in the earlier fit: 1"


def test_a_new_catalogue_chooses_a_subset_and_replaces_columns(run):
    catalog = run[1][:8]["object_id", "x"]
    catalog["x"] *= 2
    again = qm.fit_population(
        run[3], "tau_rest", covariates="x", catalog=catalog, band="g", **BRIEF
    )
    assert again.covariates[:, 0] == pytest.approx(catalog["x"])
    assert again.summary()["dropped"] == "not in the catalogue: 4; not in the earlier fit: 1"
    third = qm.fit_population(again, covariates="x", **BRIEF)
    assert third.covariates[:, 0] == pytest.approx(catalog["x"])


def test_earlier_fits_and_archives_can_be_mixed(run, tmp_path):
    _, _, fit, _, curves = run
    g = qm.fit_population(fit, band="g", **BRIEF)
    i = archived(curves[1::2], tmp_path / "i.h5", errors="gaussian")
    both = qm.fit_population([i, g], band="all", **BRIEF)
    order = np.lexsort((both.table()["band"], both.labels.astype(int)))
    np.testing.assert_equal(
        both._sample.curves.log_likelihood[order], fit._sample.curves.log_likelihood
    )


def test_the_scaling_of_mixed_units_is_undone(run, tmp_path):
    curves = run[4][::2]
    in_flux = [
        replaced(lc, value=1e3 * lc.value, error=1e3 * lc.error, unit="nJy") for lc in curves[7:]
    ]
    path = archived(curves[:7] + in_flux, tmp_path / "mixed.h5", errors="gaussian")
    with pytest.warns(qm.QuasarmixWarning, match="use only the results for tau"):
        fit = qm.fit_population(path, "tau", **BRIEF)
    direct, again = (
        qm.fit_population(source, catalog=run[1][7:], **BRIEF) for source in (path, fit)
    )
    assert again._sample.curves.box == pytest.approx(direct._sample.curves.box)
    with pytest.raises(qm.QuasarmixError, match="different units"):
        qm.fit_population(fit, "sigma")


def test_a_file_of_format_1_can_be_refitted():
    file = FILES / "format_1_population.h5"
    with qm.open_archive(file) as archive:
        old = archive["population"]
    same = qm.fit_population(
        file, old.summary()["columns"].removeprefix("y=ln "), covariates="x", **QUICK
    )
    assert same.error == pytest.approx(old.error)
    assert abs(same.summary()["beta_x"] - old.summary()["beta_x"]) < old.posterior["beta_x"].std()
    other = qm.fit_population(file, "sf_inf", **BRIEF)
    assert np.isnan(other.error).all() and "Flagged smooth: not known" in repr(other)
    assert other.plot().axes and qm.plots.shrinkage(other).axes
    with pytest.raises(qm.QuasarmixError, match="does not record which archives"):
        other.recovery_test()


def test_what_an_earlier_fit_cannot_give_is_named(run):
    g = qm.fit_population(run[2], band="g", **BRIEF)
    with pytest.raises(qm.QuasarmixError, match="keeps only its own bands"):
        qm.fit_population(g, band="i")
    with pytest.raises(qm.QuasarmixError, match="no column 'true_tau' in the earlier fit"):
        qm.fit_population(g, covariates="true_tau")
    with pytest.raises(qm.QuasarmixError, match="summary method reads archives"):
        qm.fit_population(g, method="summary")
    with pytest.raises(qm.QuasarmixError, match="not a HierarchicalFit"):
        qm.fit_population(qm.fit_hierarchical(np.sin(range(9)), 0.3, draws=10, seed=1))


def test_the_command_takes_a_saved_fit(run, tmp_path):
    words = (
        f"population {run[3]} --band g --covariate x --pivot x=0.25 --draws 20 --warmup 20 --thin 1"
    )
    result = CliRunner().invoke(
        main, [*words.split(), "--recovery", "2", "--table", str(tmp_path / "r.csv")]
    )
    assert result.exit_code == 0, result.output
    assert (
        "Pivot: x = 0.25" in result.stdout
        and "log10_tau_slope_x" in result.stdout.split("Recovery")[1]
    )
    assert (tmp_path / "r.csv").read_text().startswith("parameter,true,recovered,bias")
