"""Units on tables, exports and datasets."""

import json

import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.registry import model_of
from .conftest import QUICK, run

ROOT_DAY = u.day**0.5
TIME = np.arange(0, 900, 10.0)


def units_of(table):
    return {column.name: column.unit for column in table.itercols() if column.unit}


def curve_in(unit, object_id):
    lc = qm.simulate_drw(TIME, seed=1)
    return qm.LightCurve(lc.time, lc.value, lc.error, unit=unit, object_id=object_id)


def rescaled(lc, factor, days):
    """The same curve in a unit of flux and a unit of time that are smaller by these factors."""
    return qm.LightCurve(days * lc.time, factor * lc.value, factor * lc.error, unit="nJy")


def test_a_column_changes_with_the_flux_as_its_unit_says(tmp_path):
    lc = qm.simulate_drw(np.arange(0, 3000, 15.0), seed=1)
    tables = []
    for factor in (1, 1024):
        qm.fit_drw(rescaled(lc, factor, 1), jitter=True, **QUICK).save(tmp_path / "a.h5")
        with qm.open_archive(tmp_path / "a.h5") as archive:
            tables.append(archive.summary)
    for column in tables[0].itercols():
        assert column.description, column.name
        if column.dtype.kind == "f" and column[0]:
            is_flux = u.nJy in getattr(column.unit, "bases", ())
            ratio = tables[1][column.name][0] / column[0]
            assert ratio == pytest.approx(1024 if is_flux else 1, rel=0.3), column.name
    assert tables[0]["sigma"].unit == u.nJy / ROOT_DAY


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits", "t.parquet"])
def test_exports_keep_the_units(name, survey, here):
    run(f"summary {survey} -o {name}")
    units = units_of(Table.read(name))
    assert units["sigma_hi"] == units["sigma_rest"] == u.mag / ROOT_DAY
    assert units["tau"] == units["best_period"] == units["change_end"] == u.day
    assert units["mu"] == units["largest_change"] == u.mag
    assert "time" not in units  # the catalogue's
    assert "evidence_white" not in units


def test_a_unit_that_fits_lacks_is_written_all_the_same(tmp_path):
    from astropy.io import fits

    table = Table({"a": [1.0], "b": [2.0]}, units={"b": "electron / s"})
    qm.write_table(table, tmp_path / "t.fits")
    assert fits.getheader(tmp_path / "t.fits", 1)["TUNIT2"] == "electron / s"
    assert table["b"].unit == u.electron / u.s


def test_selections_and_features(survey):
    catalog = Table(
        {"object_id": ["long"], "tau_short_rest": [1.0]}, units={"tau_short_rest": "yr"}
    )
    chosen = qm.select(survey, where="tau_short_rest > 0", catalog=catalog)
    assert chosen["sigma"].unit == u.mag / ROOT_DAY
    assert chosen["tau_short_rest"].unit == u.yr
    assert units_of(qm.feature_table(survey)) == {}
    with qm.open_archive(survey) as archive:
        assert units_of(archive.read_summary(["sf_inf"])) == {"sf_inf": u.mag}


@pytest.mark.parametrize("output", ["run.h5", "run/"])
def test_rows_of_several_units_share_only_the_days(output, here):
    curves = [curve_in("mag", "a"), curve_in("mJy", "b")]
    with qm.fit_batch(curves, output, draws=20, thin=1, workers=1, progress=False) as archive:
        assert set(units_of(archive.summary).values()) == {u.day}
        assert archive.read_summary(["mu"], rows=slice(1, 2))["mu"].unit == u.mJy
    for path in here.glob("run.h5"):
        with h5py.File(path) as file:
            assert file["posterior/tau"].attrs["units"] == "d"
            assert "units" not in file["posterior/sigma"].attrs
            assert "units" not in file["data/value"].attrs


def test_datasets_have_units(survey, single, tmp_path):
    single.save(tmp_path / "one.h5", check=qm.cross_check(single, max_steps=170, progress=False))
    for path in (survey, tmp_path / "one.h5"):
        with h5py.File(path) as file:
            assert u.Unit(file["posterior/sigma"].attrs["units"]) == u.mag / ROOT_DAY
            assert file["data/time"].attrs["units"] == "d"
            assert file["data/error"].attrs["units"] == "mag"
            assert "units" not in file["posterior/theta"].attrs
            assert json.loads(file.attrs["summary_units"])["tau_lo"] == "d"
    with h5py.File(tmp_path / "one.h5") as file:
        assert file["crosscheck/tau"].attrs["units"] == "d"


def test_several_curves(joint, lags, tmp_path):
    tables = []
    for fit in (joint, lags):
        fit.save(tmp_path / "a.h5")
        with qm.open_archive(tmp_path / "a.h5") as archive:
            tables.append(archive.summary)
        assert all(column.description for column in tables[-1].itercols())
        assert fit.intercalibrated()["time"].unit == u.day
    assert tables[0]["sigma_r_lo"].unit == u.mag / ROOT_DAY
    assert tables[0]["offset_SDSS"].unit == u.mag
    assert tables[1]["lag_hbeta_hi"].unit == tables[1]["range_lo"].unit == u.day
    assert not tables[1]["sigma"].unit
    # In flux, another band's unit need not be the row's.
    assert model_of(joint.settings).meaning_of("mu_r").unit_for("mJy") == ""


def test_the_other_tables(single, population, here):
    of_curve = units_of(qm.structure_function(single))
    assert (of_curve["lag_max"], of_curve["sf"], of_curve["expected_lo"]) == (u.day, u.mag, u.mag)
    of_ensemble = units_of(qm.structure_function(population))
    assert (of_ensemble["lag"], of_ensemble["sf_error"]) == (u.day, u.mag)
    assert "n_pairs" not in of_curve | of_ensemble
    effects = units_of(population.table())
    assert (effects["sigma_rest_lo"], effects["tau_rest"]) == (u.mag / ROOT_DAY, u.day)
    assert "y" not in effects
    assert qm.prior_sensitivity(single, k=10, m=0.1)["tau_hi"].unit == u.day
    run("simulate -o mock.parquet --seed 1")
    assert units_of(Table.read("mock.parquet")) == {"mjd": u.day, "mag": u.mag, "magerr": u.mag}
    assert qm.read_light_curve("mock.parquet").unit == "mag"


def test_measurements_keep_their_unit(tmp_path):
    speed = u.km / u.s
    fit = qm.fit_hierarchical(np.sin(np.arange(12)) * speed, 300 * u.m / u.s, **QUICK)
    fit.save(tmp_path / "h.h5")
    with qm.open_archive(tmp_path / "h.h5") as archive:
        assert archive["population"].table()["random_effects"].unit == speed
        assert archive.summary["A"].unit == speed**2
