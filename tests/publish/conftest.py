"""One quick fit of each kind, and an archive with a row of each verdict."""

import shlex

import numpy as np
import pytest
from astropy.table import Table, vstack
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main

QUICK = {"draws": 250, "seed": 1}
ODD_ID = "J12_3&4%"


def run(words):
    return CliRunner().invoke(main, shlex.split(words), catch_exceptions=False)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="package")
def single():
    lc = qm.read_light_curve(qm.example_path("quasar.csv"))
    lc.redshift = 1.0
    return qm.fit_drw(lc, **QUICK)


@pytest.fixture(scope="package")
def joint():
    files = [qm.example_path(f"qso1_{name}.csv") for name in ("SDSS", "PS1")]
    return qm.fit_joint(files, offset_scale=0.07, **QUICK)


@pytest.fixture(scope="package")
def lags():
    curves = {name: qm.example_path(f"qso2_{name}.csv") for name in ("cont", "hbeta")}
    return qm.fit_lags(curves, kind="line", flux=True, lag_range=(-5, 40), progress=False, seed=1)


@pytest.fixture(scope="package")
def survey(tmp_path_factory):
    """The path of an archive whose rows are measured, long, constant and too short."""
    time = np.arange(0, 3000, 10.0)
    curves = {
        ODD_ID: qm.simulate_drw(time, sigma=0.02, tau=40, error=0.01, seed=1),
        "long": qm.simulate_drw(time[:100], sigma=0.02, tau=1e5, error=0.01, seed=1),
        "constant": qm.simulate_drw(time, sigma=1e-6, tau=40, error=0.05, seed=1),
        "short": qm.simulate_drw(time[:4], seed=1),
    }
    pieces = [
        Table({"object_id": [name] * len(lc), "mjd": lc.time, "mag": lc.value, "magerr": lc.error})
        for name, lc in curves.items()
    ]
    catalog = {"object_id": list(curves), "redshift": [1.0, 3.0, 1.0, 1.0], "time": [1.0] * 4}
    path = tmp_path_factory.mktemp("survey") / "run.h5"
    options = {"prior": "survey", "workers": 1, "progress": False, "seed": 1}
    qm.fit_batch(vstack(pieces), path, catalog=catalog, **options).close()
    return path


@pytest.fixture(scope="package")
def population(tmp_path_factory):
    table = Table.read(qm.example_path("survey.csv"))
    truth = Table.read(qm.example_path("survey_truth.csv"))
    quasars = truth[truth["label"] == "quasar"][:16]
    path = tmp_path_factory.mktemp("population") / "run.h5"
    chosen = table[np.isin(table["object_id"], quasars["object_id"])]
    qm.fit_batch(chosen, path, catalog=quasars, workers=1, progress=False, seed=1).close()
    return qm.fit_population(path, "tau_rest", covariates="log_mass", progress=False, **QUICK)
