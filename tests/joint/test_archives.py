"""Joint fits in archives and batches, and in what reads those."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table, vstack

import quasarmix as qm
from quasarmix.batch.output.destination import Output
from quasarmix.core.arguments import replaced
from tests.joint.objects import FILES, as_table, simulated

QUICK = {"joint": True, "seed": 1, "draws": 50, "thin": 1, "progress": False}
# The last objects bring parameters that the first parts of the archive lack.
PAIRS = [["g A", "r A"]] * 20 + [["r A", "i A"], ["g A", "g B", "i B"]] * 2


def table_of(number):
    return as_table(simulated(PAIRS[number], 25, seed=number), object_id=f"q{number}")


@pytest.fixture(scope="module")
def survey():
    return vstack([table_of(number) for number in range(len(PAIRS))])


@pytest.fixture(scope="module")
def archive(survey, tmp_path_factory):
    with qm.fit_batch(survey, tmp_path_factory.mktemp("joint") / "run.h5", **QUICK) as opened:
        yield opened


def assert_same_draws(first, second):
    assert set(first.parameters) == set(second.parameters)
    for name in first.parameters:
        assert np.array_equal(first.posterior(name), second.posterior(name), equal_nan=True), name


def test_a_saved_fit_comes_back_whole(tmp_path):
    fit = qm.fit_joint(FILES, draws=50, thin=1, seed=1, offset_scale="free", bands="g,r")
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        again = archive["qso1"]
    assert (again.summary(), again.settings, repr(again)) == (
        fit.summary(),
        fit.settings,
        repr(fit),
    )
    assert again.posterior.keys() == fit.posterior.keys()
    assert (again.intercalibrated() == fit.intercalibrated()).all()
    assert again.predict([59000], band="r").mean == fit.predict([59000], band="r").mean


@pytest.mark.parametrize("output", ["run.h5", "run/"])
def test_objects_with_different_bands_share_an_archive(survey, tmp_path, output):
    with qm.fit_batch(survey, f"{tmp_path}/{output}", **QUICK) as archive:
        summary = archive.summary
        assert summary["bands"][-3:].tolist() == ["g,i", "r,i", "g,i"]
        has_offset = [pairs[-1] == "i B" for pairs in PAIRS]
        assert np.isfinite(summary["offset_B"]).tolist() == has_offset
        assert np.isfinite(archive.posterior("offset_B")[:, 0, 0]).tolist() == has_offset
        first = archive["q0"]
        assert not [
            name
            for name in [*first.posterior, *first.summary()]
            if name.endswith("_i") or "_B" in name
        ]
        assert archive["q21"].summary()["offset_B"] == summary["offset_B"][21]


def test_a_missing_reference_band_has_a_true_status(survey, tmp_path):
    with qm.fit_batch(survey[-300:], tmp_path / "run.h5", reference_band="g", **QUICK) as archive:
        summary = archive.summary
    assert summary["status"].tolist() == ["ok", *["too_few_points", "ok"] * 2]
    assert set(summary["band"]) == {"g"}
    assert "reference band g; the bands are r, i" in summary["message"][1]


def test_an_object_is_gathered_from_every_input(survey, archive, tmp_path):
    for name in "AB":
        (tmp_path / name).mkdir()
        own = survey[survey["survey"] == name]
        for object_id in set(own["object_id"]):
            rows = own[own["object_id"] == object_id]["mjd", "mag", "magerr", "band"]
            rows.write(tmp_path / name / f"{object_id}.csv")
    with qm.fit_batch([tmp_path / "A", tmp_path / "B"], tmp_path / "run.h5", **QUICK) as found:
        assert len(found) == len(PAIRS)
        assert np.array_equal(
            found["q21"].posterior["offset_B"], archive["q21"].posterior["offset_B"]
        )


def test_tables_of_one_folder_are_joined_by_id(survey, archive, tmp_path):
    (tmp_path / "in").mkdir()
    for name in "AB":
        survey[survey["survey"] == name].write(tmp_path / "in" / f"{name}.csv")
    with qm.fit_batch(tmp_path / "in", tmp_path / "run.h5", **QUICK) as found:
        assert_same_draws(found, archive)


def test_a_stopped_run_resumes(survey, archive, tmp_path, monkeypatch):
    write_part = Output.write_part

    def stop_after_one(self, number, content):
        write_part(self, number, content)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Output, "write_part", stop_after_one)
        qm.fit_batch(survey, tmp_path / "run.h5", workers=1, **QUICK)
    with pytest.raises(qm.QuasarmixError, match=r"offset_scale was 0\.1 and is now 'free'"):
        qm.fit_batch(survey, tmp_path / "run.h5", offset_scale="free", **QUICK)
    with qm.fit_batch(survey, tmp_path / "run.h5", **QUICK) as resumed:
        assert_same_draws(resumed, archive)


def test_a_dask_cluster_gives_the_same_draws(survey, archive, tmp_path):
    from distributed import Client

    with (
        Client(processes=False, n_workers=1, dashboard_address=None) as client,
        qm.fit_batch(survey, tmp_path / "run.h5", scheduler=client, **QUICK) as found,
    ):
        assert_same_draws(found, archive)


def test_a_row_fitter_has_fixed_columns(archive):
    options = {name: value for name, value in QUICK.items() if name != "progress"}
    fitter, table = qm.RowFitter(bands="g,r,i", **options), table_of(21)
    row = fitter(
        {f"lc.{name}": table[name].data for name in table.colnames[:-1]} | {"object_id": "q21"}
    )
    assert list(row) == list(fitter.meta.columns)
    assert row["sigma_i"] == archive["q21"].summary()["sigma_i"] and np.isnan(row["sigma_r"])


def test_a_catalogue_cannot_replace_a_fitted_column(tmp_path):
    catalog = Table({"object_id": ["q0"], "redshift": [1.0], "sigma_r": [7.0]})
    with qm.fit_batch(table_of(0), tmp_path / "run.h5", catalog=catalog, **QUICK) as archive:
        row = archive["q0"].summary()
    assert row["catalog_sigma_r"] == 7 > row["sigma_r"]
    assert row["sigma_rest"] == pytest.approx(row["sigma"] * 2**0.5)


def test_joint_options_need_a_joint_fit(tmp_path):
    with pytest.raises(qm.QuasarmixError, match=r"reference_band.* is for a joint fit"):
        qm.fit_batch(table_of(0), tmp_path / "run.h5", reference_band="g")


def test_classification_and_population_fits_read_the_reference_band(tmp_path):
    curves = [
        replaced(lc, object_id=f"q{seed}")
        for seed in range(12)
        for lc in simulated(["g", "r"], 80, seed=seed)
    ]
    with qm.fit_batch(curves, tmp_path / "run.h5", joint=True, seed=1, progress=False) as archive:
        population = qm.fit_population(archive, allow_flags="tau_unconstrained", seed=1)
        assert np.median(qm.classify_archive(archive)["p_quasar"]) > 0.9
    assert np.median(population.posterior["beta"]) == pytest.approx(np.log(0.02), abs=0.15)


def test_a_joint_fit_of_format_1_opens():
    with qm.open_archive(Path(__file__).parents[1] / "archive/files/format_1_joint.h5") as archive:
        fit = archive["simulated"]
    assert [(lc.band, lc.instrument, len(lc)) for lc in fit.curves] == [
        ("g", "A", 8),
        ("r", "A", 8),
        ("g", "B", 8),
    ]
    assert fit.summary()["offset_B"] == 0.2494128335497786
    assert np.median(fit.posterior["sigma_r"]) == pytest.approx(0.008821303018585285)
    assert fit.predict([59000], band="r").mean == pytest.approx(19.1, abs=0.5)
