"""Every way of naming light curves, and a row for each whatever its state."""

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.chains import random_stream
from quasarmix.core.records import Job
from quasarmix.models.single import DRWModel
from tests.archive.fits import assert_same_fit
from tests.batch.survey import curves, long_columns, results, write_files


@pytest.fixture(scope="module")
def expected(reference):
    with qm.open_archive(reference) as archive:
        return results(archive)


def test_a_stored_fit_is_the_fit_of_that_file_with_its_own_stream(survey, reference):
    lc = qm.read_light_curve(survey / "042.csv", band="g")
    with qm.open_archive(reference) as archive:
        alone = DRWModel().fit(Job("", "", [lc]), archive.settings, random_stream(1, "042", "g"))
        assert_same_fit(archive["042"], alone)
        assert archive.summary["object_id"].tolist() == [f"{n:03d}" for n in range(60)]
        unfitted = archive.summary["status"] != "ok"
        assert np.flatnonzero(unfitted).tolist() == list(range(9, 60, 10))
        assert np.array_equal(np.isnan(archive.posterior("mu")).all(axis=(1, 2)), unfitted)
        assert len(list(archive)) == 54
        with pytest.raises(qm.QuasarmixError, match=r"not fitted \(too_few_points\).*5 usable"):
            archive["009"]


def test_any_mix_of_inputs_gives_the_same_fits(run, survey, expected, tmp_path):
    lcs = curves(60)
    write_files(tmp_path / "deep" / "er", lcs[20:25])
    (tmp_path / "deep" / ".DS_Store").write_text("x")
    (tmp_path / "list.txt").write_text(f"# two files\n{survey}/025.csv\n\n{survey}/026.csv\n")
    (tmp_path / "more").write_text(f"../{survey.name}/02[789].csv\n")
    inputs = [
        *reversed(lcs[:10]),
        str(survey / "01*.csv"),
        survey / "010.csv",
        tmp_path / "deep",
        tmp_path / "list.txt",
        f"@{tmp_path}/more",
        Table(long_columns(lcs[30:])),
    ]
    assert results(run(iter(inputs), band="g")) == expected


def test_bad_objects_get_rows_and_stop_nothing(run, tmp_path, monkeypatch):
    folder = write_files(tmp_path / "in", curves(2))
    (folder / "empty.csv").touch()
    (folder / "junk.dat").write_bytes(bytes(range(256)) * 400)
    (folder / "cut.parquet").write_bytes(b"PAR1" * 20_000)
    (folder / "instant.csv").write_text(
        "mjd,mag,magerr\n" + "".join(f"1,19.{n:02},0.1\n" for n in range(12))
    )
    (folder / "gone.csv").symlink_to("nowhere")
    fit = DRWModel.fit
    monkeypatch.setattr(
        DRWModel,
        "fit",
        lambda model, job, *rest: 1 / 0 if job.object_id == "001" else fit(model, job, *rest),
    )
    rows = {row["object_id"]: (row["status"], row["message"]) for row in run(folder).summary}
    assert rows.pop("000") == ("ok", "")
    assert rows.pop("001") == ("failed", "ZeroDivisionError: division by zero")
    assert {name: status for name, (status, _) in rows.items()} == {
        "empty": "too_few_points",
        "junk": "unreadable",
        "cut": "unreadable",
        "instant": "failed",
        "gone": "unreadable",
    }
    assert all(f"{folder}/{name}" in message for name, (_, message) in rows.items())


@pytest.mark.parametrize("output", ["run.h5", "run/"])
def test_an_archive_without_a_single_fit_is_whole(run, output):
    archive = run(curves(3), output, min_epochs=99)
    assert set(archive.summary["status"]) == {"too_few_points"}
    assert archive.posterior("tau").shape == (3, 4, 8)
    assert np.isnan(archive.posterior("tau")).all()
    assert list(archive) == []


@pytest.mark.parametrize("output", ["run.h5", "run/"])
def test_one_id_and_band_from_several_inputs_are_told_apart(run, tmp_path, output):
    lcs = curves(12)
    folders = [write_files(tmp_path / name, lcs[:size]) for name, size in (("a", 12), ("b", 1))]
    taken = replaced(lcs[2], object_id="000#2")
    with pytest.warns(qm.QuasarmixWarning, match=r"b/000.csv repeats .* of .*a/000.csv.*'000#3'"):
        archive = run([*folders, replaced(lcs[1], object_id="000"), taken], output, band="g")
    assert archive.summary["object_id"][12:].tolist() == ["000#3", "000#4", "000#2"]
    assert "a/000.csv" in archive.summary["message"][12]
    assert archive["000"].light_curve.origin.source.endswith("a/000.csv")
    np.testing.assert_equal(archive["000#4"].light_curve.value, lcs[1].value)


def test_bands_are_fitted_apart_or_chosen(run):
    lcs = curves(2) + curves(2, band="r")
    assert run(long_columns(lcs)).summary["band"].tolist() == ["g", "r", "g", "r"]
    assert run(lcs, "r.h5", band="r").summary["band"].tolist() == ["r", "r"]


def test_the_output_and_catalogue_may_lie_among_the_inputs(run, tmp_path):
    write_files(tmp_path, curves(3))
    (tmp_path / "catalog.csv").write_text("object_id,redshift\n000,1\n001,2\n002,3\n")
    for _ in range(2):
        assert len(run(tmp_path, catalog=tmp_path / "catalog.csv")) == 3


def test_the_readers_warnings_reach_the_user(run, tmp_path):
    columns = long_columns(curves(1))
    columns["mjd"] = np.float32(2_455_000 + np.arange(12) * 0.3)
    Table(columns).write(tmp_path / "coarse.fits")
    with pytest.warns(qm.QuasarmixWarning, match="float32"):
        run(tmp_path / "coarse.fits")


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ("absent.csv", {}, "no file or folder absent.csv"),
        ("*.absent", {}, r"no file or folder \*.absent"),
        ("@absent.txt", {}, "cannot read the list absent.txt"),
        ([], {}, "no light curves"),
        ([3.5], {}, "not float"),
        (curves(1), {"band": "z"}, "no light curves in band z"),
        (curves(1), {"workers": 0}, "workers must be"),
        (curves(1), {"scheduler": "tcp://127.0.0.1:1"}, "not both"),
        (curves(1), {"errors": "normal"}, "errors must be one of"),
        (curves(1), {"output": "run.csv"}, r"name the output .*run\.h5"),
        (curves(1), {"output": "absent/run.h5"}, "there is no folder"),
    ],
)
def test_mistakes_are_refused_and_leave_nothing(run, tmp_path, inputs, options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        run(inputs, **options)
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_overwritten(run, tmp_path):
    Table(long_columns(curves(1))).write(tmp_path / "run.h5", path="lc", format="hdf5")
    before = (tmp_path / "run.h5").read_bytes()
    for inputs in (tmp_path / "run.h5", tmp_path, str(tmp_path / "*.h5")):
        with pytest.raises(qm.QuasarmixError, match="both an input and the output"):
            run([inputs, *curves(2)], overwrite=True)
    assert (tmp_path / "run.h5").read_bytes() == before


def test_a_catalogue_adds_its_columns_and_the_rest_frame(run):
    lcs = curves(12)
    lcs[10] = replaced(lcs[10], redshift=0.5)
    catalog = {
        "object_id": [f"{number:03d}" for number in range(10)],
        "Redshift": [-99, *range(1, 10)],
        "tau": np.arange(10),
        "gaia": 2**60 + np.arange(10),
        "kind": ["é"] * 10,
    }
    with pytest.warns(qm.QuasarmixWarning) as caught:
        archive = run(lcs, catalog=Table(catalog))
    assert "such as -99, are impossible" in str(caught[0].message)
    assert "2 of 12 rows, such as '010', are not in the catalogue" in str(caught[1].message)
    summary, row = archive.summary, archive["003"].summary()
    np.testing.assert_equal(summary["redshift"].data, [np.nan, *range(1, 10), 0.5, np.nan])
    np.testing.assert_equal(summary["catalog_tau"].data, [*range(10), np.nan, np.nan])
    assert (row["tau_rest"], row["sigma_rest"]) == (row["tau"] / 4, row["sigma"] * 2)
    assert (row["gaia"], row["kind"]) == (str(2**60 + 3), "é")
    assert np.median(archive["003"].derived["tau_rest"]) == pytest.approx(row["tau_rest"])
    assert archive["011"].light_curve.redshift is None
