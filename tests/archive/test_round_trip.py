"""What is saved comes back exactly, and other libraries can read it."""

import json
import warnings
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.archive import ArchiveFile, Block, Header, save_fits, write_block
from quasarmix.core.records import Record
from tests.archive.fits import assert_same_fit, made_up_fit

AWKWARD_IDS = ["a/b", " two  words ", "Ångström 類星体", "007", "7", "", "=1+1", "#1"]


@pytest.fixture
def several(tmp_path):
    fits = [
        made_up_fit("b", "g", epochs=11),
        made_up_fit("a", "g", epochs=30, redshift=1.5),
        made_up_fit("b", "r", epochs=14, seed=2),
    ]
    save_fits(fits, tmp_path / "several.h5")
    return tmp_path / "several.h5", fits


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"errors": "gaussian", "prior": qm.SurveyPrior(mu_bounds=(5, 25)), "jitter": True},
        {"errors": "student-t", "outlier_prior": qm.OutlierPrior(nu_bounds=(2, 9)), "chains": 1},
    ],
)
def test_a_real_fit_reopens_exactly(tmp_path, options):
    lc = qm.simulate_drw(np.arange(600, 0, -20), outliers=[3], seed=1)
    fit = qm.fit_drw(lc, draws=30, thin=1, seed=2**63 - 1, **options)
    fit.save(tmp_path / "one.h5")
    with qm.open_archive(tmp_path / "one.h5") as archive:
        found = archive["simulated"]
        assert archive.settings == fit.settings
        assert archive.cross_check is None
    assert_same_fit(found, fit)
    assert repr(found) == repr(fit)
    assert list(map(type, found.summary().values())) == list(map(type, fit.summary().values()))


def test_several_fits_keep_their_own_redshift_and_seed(several):
    path, fits = several
    with qm.open_archive(path) as archive:
        assert len(archive) == 3
        for found, fit in zip(archive, fits, strict=True):
            assert_same_fit(found, fit)
        assert_same_fit(archive["a"], fits[1])
        assert_same_fit(archive["b", "r"], fits[2])
        np.testing.assert_equal(archive.summary["redshift"].data, [np.nan, 1.5, np.nan])
        assert ("b", "r") in archive and "a" in archive and ("a", "r") not in archive


def test_parts_of_the_summary_and_draws_can_be_read_alone(several):
    path, fits = several
    with qm.open_archive(path) as archive:
        table = archive.read_summary(["n_used", "band"], rows=slice(1, None))
        assert table.as_array().tolist() == [(30, "g"), (14, "r")]
        np.testing.assert_equal(
            archive.posterior("nu", slice(-1, None))[0], fits[2].posterior["nu"]
        )
        assert archive.posterior("tau", slice(5, 9)).shape == (0, 4, 20)
        assert len(archive.read_summary(rows=slice(2, 1))) == 0


def test_one_object_is_fetched_without_reading_the_others(tmp_path, monkeypatch):
    save_fits([made_up_fit(f"q{number}") for number in range(40)], tmp_path / "many.h5")
    spans, read = [], ArchiveFile.summary
    monkeypatch.setattr(
        ArchiveFile, "summary", lambda *given: spans.append(given[2:]) or read(*given)
    )
    with qm.open_archive(tmp_path / "many.h5") as archive:
        assert archive["q17"].light_curve.object_id == "q17"
    assert set(spans) == {(17, 18)}


def test_awkward_ids_survive(tmp_path):
    save_fits([made_up_fit(name) for name in AWKWARD_IDS], tmp_path / "ids.h5")
    with qm.open_archive(tmp_path / "ids.h5") as archive:
        assert archive.summary["object_id"].tolist() == AWKWARD_IDS
        assert [archive[name].summary()["object_id"] for name in AWKWARD_IDS] == AWKWARD_IDS
        assert archive[7].light_curve.object_id == "7"


@given(st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1, unique=True))
def test_the_index_finds_any_id(tmp_path_factory, ids):
    path = tmp_path_factory.mktemp("index") / "ids.h5"
    rows = [Record({"object_id": name, "band": "", "status": "failed"}) for name in ids]
    write_block(path, Header("drw", {"seed": 1}), Block.of(rows))
    with ArchiveFile(path) as file:
        assert [file.rows_of(name.encode()) for name in ids] == [[n] for n in range(len(ids))]
        assert file.rows_of((max(ids, key=len) + "x").encode()) == []


def test_draws_and_data_may_have_more_dimensions(tmp_path):
    draws, data = {"b": np.arange(24.0).reshape(2, 4, 3)}, {"x": np.eye(5)[:, :2]}
    row = {"object_id": "h", "band": "", "status": "ok", "is_so": True}
    block = Block.of([Record(row, draws, data)])
    write_block(tmp_path / "h.h5", Header("other", {"seed": 1}), block)
    with ArchiveFile(tmp_path / "h.h5") as file:
        np.testing.assert_equal(tuple(file.block(0, 1).record(0)), (row, draws, data, {}))


def test_a_cross_check_is_kept_with_its_fit(tmp_path):
    summary = {"agrees": True, "parameters": [{"name": "tau", "z": 0.5}]}
    check = SimpleNamespace(posterior={"tau": np.eye(6)[:2]}, summary=lambda: summary)
    made_up_fit().save(tmp_path / "one.h5", check=check)
    with qm.open_archive(tmp_path / "one.h5") as archive:
        assert archive.cross_check.summary() == summary
        np.testing.assert_equal(archive.cross_check.posterior, check.posterior)


def test_plain_h5py_reads_it(several):
    path, fits = several
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (2, 1)
        assert file.attrs["quasarmix_version"] == qm.__version__
        assert json.loads(file.attrs["settings"])["prior"]["name"] == "tak2019"
        np.testing.assert_equal(file["posterior/tau"][1], fits[1].posterior["tau"])
        start, stop = file["data/offset"][1:3]
        np.testing.assert_equal(file["data/row"][start:stop], fits[1].light_curve.rows)


def test_astropy_reads_the_summary_and_can_write_it_again(several, tmp_path):
    path, fits = several
    table = Table.read(path, path="summary")
    assert list(table["object_id"] == "b") == [True, False, True]
    assert list(table["tau"]) == [fit.summary()["tau"] for fit in fits]
    table.write(tmp_path / "again.ecsv")


def test_xarray_reads_the_draws_without_a_warning(several):
    xarray = pytest.importorskip("xarray")
    path, fits = several
    with warnings.catch_warnings(action="error", category=UserWarning):
        dataset = xarray.open_dataset(path, group="posterior", engine="h5netcdf")
    with dataset:
        assert list(dataset.data_vars) == list(fits[0].posterior)
        assert dataset["tau"].dims == ("object", "chain", "draw")
        np.testing.assert_equal(dataset["tau"].sel(object=2).values, fits[2].posterior["tau"])


def test_the_reprs_count_rows_and_flags(several):
    with qm.open_archive(several[0]) as archive:
        assert "3 rows; mixture errors, tak2019 prior, 4 × 20 draws, seed 1" in repr(archive)
        assert "tau_unconstrained  3" in repr(archive)
        assert ">tau_unconstrained<" in archive._repr_html_()
    assert "closed" in repr(archive)
