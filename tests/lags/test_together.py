"""Fits of lags in commands, archives, batches and updates."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from ..batch.survey import QUICK, QUICK_FLAGS, contents, long_columns

NIGHTS = 55_000 + np.arange(0.0, 120, 4)
LAGS = QUICK | {"model": "lags", "lag_range": (-20, 20), "workers": 1}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def curves_of(object_id, bands, seed, times=NIGHTS):
    curves = qm.simulate_lags(dict.fromkeys(bands, times), lag=8, error=0.01, seed=seed)
    return [replaced(lc, object_id=object_id) for lc in curves.values()]


def survey():
    """Objects with different bands, one with a single band, and one that never overlaps."""
    apart = curves_of("apart", "gr", 4)
    apart[1] = replaced(apart[1], time=NIGHTS + 900)
    curves = curves_of("two", "gr", 1) + curves_of("three", "gri", 2) + curves_of("one", "g", 3)
    return Table(long_columns(curves + apart))


def catalog(redshift):
    return Table({"object_id": ["two", "three"], "redshift": [redshift, redshift]})


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("lags") / "run.h5"
    with pytest.warns(qm.QuasarmixWarning, match="not in the catalogue"):
        opened = qm.fit_batch(survey(), path, catalog=catalog(1.0), **LAGS)
    with opened:
        yield opened


def test_a_batch_has_a_row_for_every_object(archive):
    rows = {row["object_id"]: row for row in archive.summary}
    statuses = [rows[name]["status"] for name in ("two", "three", "one", "apart")]
    assert statuses == ["ok", "ok", "too_few_points", "failed"]
    assert "does not overlap" in rows["apart"]["message"]
    assert rows["two"]["lag_r"] == pytest.approx(8, abs=2)
    assert rows["three"]["lag_i_rest"] == rows["three"]["lag_i"] / 2
    assert np.isnan(rows["two"]["lag_i"])
    assert not qm.verify_archive(archive.path)


def test_a_stored_fit_has_only_its_own_curves(archive):
    two = archive["two"]
    assert isinstance(two, qm.LagFit)
    assert not [name for name in [*two.summary(), *two.posterior] if "_i_" in f"{name}_"]
    assert "lag_r_rest" in repr(two)
    assert archive["three"].names == ("g", "r", "i")


def test_a_preview_shows_the_lags(archive):
    header = next(
        line for line in run("summary", archive.path).stdout.split("\n") if "n_used" in line
    )
    assert header.split()[4:6] == ["lag_r", "lag_i"]


@pytest.mark.parametrize("use", [qm.classify_archive, lambda run: qm.fit_population(run, "tau")])
def test_classes_and_populations_refuse_it(archive, use):
    with pytest.raises(qm.QuasarmixError, match=r"run\.h5.*fit of lags"):
        use(archive)


@pytest.mark.parametrize("options", [{}, {"recipe": "survey"}, {"kind": "lens"}], ids=str)
def test_a_saved_fit_comes_back_whole(options, tmp_path):
    times = np.sort(np.append(NIGHTS, NIGHTS + 0.01))
    curves = curves_of("q", "gr", 1, times)
    fit = qm.fit_lags(curves, reference="r", wavelengths={"g": 480}, **QUICK, **options)
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        (stored,) = archive
    assert (repr(stored), stored.settings) == (repr(fit), fit.settings)
    assert len(stored.outlier_probability) == len(stored.intercalibrated()) == 120
    np.testing.assert_allclose(stored.predict([55_010]).mean, fit.predict([55_010]).mean)
    assert np.isfinite(stored.residuals().standardised).all()
    stored.plot()


def test_the_first_released_archive_of_lags_opens():
    """Never write this file again. It has a simulated pair with a lag of 8 days."""
    with qm.open_archive(Path(__file__).parents[1] / "archive/files/format_2_lags.h5") as archive:
        (fit,) = archive
    assert fit.summary()["lag_r"] == pytest.approx(8, abs=1)
    assert fit.modes["curve"].tolist() == ["r"]
    assert np.isfinite(fit.predict([55_010], curve="r").mean).all()


def test_workers_and_row_fitters_give_the_same_rows(archive, tmp_path):
    with qm.fit_batch(survey(), tmp_path / "run.h5", **LAGS | {"workers": 2}) as other:
        np.testing.assert_array_equal(other.summary["lag_r"], archive.summary["lag_r"])

    options = {name: value for name, value in LAGS.items() if name not in ("progress", "workers")}
    columns = long_columns(curves_of("two", "gr", 1))
    nested = {f"lc.{name}": columns[name] for name in ("mjd", "mag", "magerr", "band")}
    fitter = qm.RowFitter(bands="g,r,i", **options)
    row = fitter(nested | {"object_id": "two"})
    assert list(row) == list(fitter.meta) and np.isnan(row["lag_i"])
    with pytest.raises(qm.QuasarmixError, match="bands="):
        qm.RowFitter(**options)
    assert row["lag_r"] == archive["two"].summary()["lag_r"]


def test_shards_merge_into_the_whole_run(archive, tmp_path):
    paths = [tmp_path / f"{number}.h5" for number in (1, 2)]
    for number, path in enumerate(paths, start=1):
        qm.fit_batch(survey(), path, shard=(number, 2), **LAGS).close()
    with qm.merge_archives(paths, tmp_path / "all.h5") as merged:
        for name in ("two", "three"):
            assert merged[name].summary()["lag_r"] == archive[name].summary()["lag_r"]


def test_a_stopped_run_resumes(archive, tmp_path, monkeypatch):
    from quasarmix.models.lags import LagModel

    fit = LagModel.fit
    fitted = []

    def stopping(self, job, *arguments):
        fitted.append(job.object_id)
        if job.object_id == "three" and fitted.count("three") == 1:
            raise KeyboardInterrupt
        return fit(self, job, *arguments)

    monkeypatch.setattr(LagModel, "fit", stopping)
    with pytest.raises(KeyboardInterrupt):
        qm.fit_batch(survey(), tmp_path / "run.h5", **LAGS)
    with qm.fit_batch(survey(), tmp_path / "run.h5", **LAGS) as resumed:
        np.testing.assert_array_equal(resumed.summary["lag_r"], archive.summary["lag_r"])
    assert fitted.count("three") == 2


def test_an_update_refits_only_what_has_grown(tmp_path):
    path = tmp_path / "run.h5"
    table = Table(long_columns(curves_of("a", "gr", 1) + curves_of("b", "gr", 2)))
    table.write(tmp_path / "first.csv")
    with qm.fit_batch(tmp_path / "first.csv", path, **LAGS) as archive:
        before = archive.summary
    Table(long_columns(curves_of("b", "gri", 2)[2:])).write(tmp_path / "later.csv")
    with qm.fit_batch(tmp_path / "*.csv", path, update=True, **LAGS) as archive:
        after = archive.summary
    after.sort("object_id")
    assert after["curves"].tolist() == ["g,r", "g,r,i"]
    assert (after["lag_r"] == before["lag_r"]).tolist() == [True, False]


def test_the_reference_does_not_depend_on_how_a_table_is_sorted(tmp_path):
    Table(long_columns(curves_of("q", "rg", 1))).write(tmp_path / "q.csv")
    assert qm.fit_lags(tmp_path / "q.csv", **QUICK).names == ("g", "r")
    by_name = {lc.band: lc for lc in qm.read_light_curves(tmp_path / "q.csv")}
    assert qm.fit_lags(by_name, **QUICK).names == ("r", "g")


def test_a_catalogue_without_redshifts_takes_the_rest_frame_away(tmp_path):
    table = Table(long_columns(curves_of("two", "gr", 1)))
    table.write(tmp_path / "in.csv")
    arguments = (tmp_path / "in.csv", tmp_path / "run.h5")
    qm.fit_batch(*arguments, catalog=catalog(1.0), **LAGS).close()
    other = Table({"object_id": ["two"], "mass": [8.0]})
    with qm.fit_batch(*arguments, catalog=other, update=True, **LAGS) as archive:
        assert [name for name in archive.summary.colnames if "rest" in name] == []


def test_the_command_line_goes_from_two_files_to_a_lag(tmp_path):
    files = [tmp_path / "q_cont.txt", tmp_path / "q_hbeta.txt"]
    for path, lc in zip(files, curves_of("q", "gr", 1), strict=True):
        np.savetxt(path, np.column_stack([lc.time, lc.value, lc.error]))
    fitting = ("--model", "lags", "--kind", "line", "--lag-range", "-5,25", *QUICK_FLAGS)
    outputs = ("--plot", tmp_path / "lag.png", "--export", tmp_path / "shifted.csv", "--json")
    row = json.loads(run("fit", *files, *fitting, *outputs, "--redshift", 1).stdout)
    assert (row["object_id"], row["range_lo"]) == ("q", -5)
    assert row["lag_hbeta_rest"] == pytest.approx(4, abs=1.5)
    assert "shifted_time" in Table.read(tmp_path / "shifted.csv").colnames

    assert "add model='lags'" in run("fit", files[0], "--kind", "line").stderr
    assert "needs chains" in run("fit", *files, *fitting, "--method", "map").stderr
    assert "not for a fit of lags" in run("fit", *files, *fitting, "--offset-scale", 1).stderr


def test_a_joint_fit_of_curves_that_lag_points_here():
    times = dict.fromkeys("gr", np.arange(0.0, 600, 3))
    curves = qm.simulate_lags(times, lag=40, error=0.01, seed=1)
    with pytest.warns(qm.QuasarmixWarning, match="--model lags"):
        qm.fit_joint(list(curves.values()), draws=8, thin=1, seed=1)


@pytest.mark.parametrize("shown", [True, False])
def test_a_slow_fit_shows_its_progress(shown, capsys, monkeypatch):
    monkeypatch.setattr("quasarmix.core.progress._SECONDS_BETWEEN_LINES", 0.0)
    qm.fit_lags(curves_of("q", "gr", 1), **QUICK | {"progress": shown})
    assert ("Sampling" in capsys.readouterr().err) == shown


@pytest.mark.slow
def test_dask_gives_the_same_rows(tmp_path):
    from dask.distributed import Client, LocalCluster

    options = {name: value for name, value in LAGS.items() if name != "workers"}
    qm.fit_batch(survey(), tmp_path / "local.h5", **LAGS).close()
    with LocalCluster(n_workers=1, dashboard_address=None) as cluster, Client(cluster) as client:
        qm.fit_batch(survey(), tmp_path / "dask.h5", scheduler=client, **options).close()
    assert contents(tmp_path / "dask.h5")["summary"] == contents(tmp_path / "local.h5")["summary"]
