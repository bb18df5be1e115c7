"""Second-order fits in commands, batches, updates, classes and populations."""

import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from ..batch.survey import QUICK, contents, curves, long_columns, write_files

MODELS = ("carma20", "carma21")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("carma") / "run.h5"
    catalog = Table({"object_id": [f"{n:03d}" for n in range(12)], "redshift": np.ones(12)})
    options = QUICK | {"model": "carma21", "recipe": "survey", "workers": 1}
    with qm.fit_batch(curves(12), path, catalog=catalog, **options) as opened:
        yield opened


def test_a_batch_has_a_row_for_every_input(archive):
    summary = archive.summary
    assert (archive.model, summary["status"][9]) == ("carma21", "too_few_points")
    assert (summary["tau_verdict"][9], summary["tau_verdict"][0]) == ("", "not measured")
    np.testing.assert_array_equal(summary["tau_short_rest"], summary["tau_short"] / 2)
    assert archive["003"].summary()["quality"] == summary["quality"][3]
    assert archive.posterior("tau_perturb").shape == (12, 4, 8)
    assert not qm.verify_archive(archive.path)


@pytest.mark.parametrize("model", MODELS)
def test_workers_and_row_fitters_give_the_same_rows(model, tmp_path):
    table = Table(long_columns(curves(4)))
    for workers in (1, 2):
        qm.fit_batch(
            table, tmp_path / f"{workers}.h5", model=model, workers=workers, **QUICK
        ).close()
    one, two = (contents(tmp_path / f"{workers}.h5") for workers in (1, 2))
    assert one["summary"] == two["summary"]

    options = {name: value for name, value in QUICK.items() if name != "progress"}
    lc = curves(4)[2]
    nested = {"object_id": "002", "lc.mjd": lc.time, "lc.mag": lc.value, "lc.magerr": lc.error}
    row = qm.RowFitter(model=model, **options)(nested | {"lc.band": np.full(len(lc), "g")})
    with qm.open_archive(tmp_path / "1.h5") as archive:
        assert row["tau_short"] == archive.summary["tau_short"][2]


def test_an_update_refits_only_what_has_grown(tmp_path):
    lcs = curves(3)
    folder = write_files(tmp_path / "in", lcs)
    options = QUICK | {"model": "carma20", "workers": 1}
    with qm.fit_batch(folder, tmp_path / "run.h5", **options) as archive:
        before = archive.summary
    with (folder / "001.csv").open("a") as file:
        file.write("56000,19.1,0.05\n")
    with qm.fit_batch(folder, tmp_path / "run.h5", update=True, **options) as archive:
        after = archive.summary
    after.sort("object_id")
    assert (after["n_used"] - before["n_used"]).tolist() == [0, 1, 0]
    assert (after["tau_short"] == before["tau_short"]).tolist() == [True, False, True]


def test_features_and_regions_use_its_own_sf_inf(archive):
    fit = archive["000"]
    sf_inf = fit.derived["sf_inf"]
    assert qm.feature_table(archive)["ln_sf_inf_mean"][0] == pytest.approx(np.log(sf_inf).mean())
    share = qm.region_probability(archive, sf_inf=(np.median(sf_inf), None))["p_region"][0]
    assert share == pytest.approx(0.5, abs=0.1)
    assert np.isfinite(qm.classify_archive(archive)["p_quasar"][0])


def test_a_population_of_them_is_sent_to_the_summary_method(archive):
    with pytest.raises(qm.QuasarmixError, match="method='summary'"):
        qm.fit_population(archive, "tau")


def test_the_command_line_simulates_fits_and_refuses(tmp_path):
    file = tmp_path / "smooth.csv"
    simulated = ("--tau", 150, "--tau-short", 25, "--error", 0.01, "--epochs", 300, "--seed", 1)
    assert run("simulate", *simulated, "-o", file).exit_code == 0
    assert "--model carma20" in run("fit", file, "--method", "map").stdout

    fitting = ("--model", "carma20", "--draws", 250, "--seed", 1, "--json")
    row = json.loads(run("fit", file, *fitting, "--set-prior", "log10_ratio_sd=1").stdout)
    assert row["tau_short_lo"] / 1.5 < 25 < 1.5 * row["tau_short_hi"]
    assert "needs chains" in run("fit", file, *fitting, "--method", "map").stderr
    assert "--bands" in run("simulate", *simulated, "--bands", "g,r").stderr


def test_a_fit_of_a_walk_never_loads_the_general_filter():
    script = (
        "import sys, quasarmix as qm\n"
        "qm.fit_drw(qm.read_light_curve(qm.example_path('quasar.csv')), draws=8, thin=1)\n"
        "print([name for name in sys.modules if 'state_space' in name or 'carma.kernels' in name])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.slow
def test_dask_gives_the_same_rows(tmp_path):
    from dask.distributed import Client, LocalCluster

    options = QUICK | {"model": "carma21"}
    qm.fit_batch(curves(4), tmp_path / "local.h5", workers=1, **options).close()
    with LocalCluster(n_workers=1, dashboard_address=None) as cluster, Client(cluster) as client:
        qm.fit_batch(curves(4), tmp_path / "dask.h5", scheduler=client, **options).close()
    assert contents(tmp_path / "dask.h5")["summary"] == contents(tmp_path / "local.h5")["summary"]
