"""`quasarmix fit` and `simulate`, as a user runs them."""

import csv
import json

import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main

QUASAR = qm.example_path("quasar.csv")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def rows_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def three_bands(tmp_path):
    table = Table.read(QUASAR)
    table["band"] = ["g", "r"] * 123 + ["i"] * 4
    table.write(tmp_path / "source.csv")
    return tmp_path / "source.csv"


def test_the_command_gives_the_functions_result():
    options = ["--errors", "student-t", "--prior", "survey", "--jitter", "--draws", 300]
    result = run("fit", QUASAR, "--json", "--seed", 4, "--set-prior", "nu_bounds=2,9", *options)
    expected = qm.fit_drw(
        qm.read_light_curve(QUASAR),
        errors="student-t",
        prior="survey",
        jitter=True,
        draws=300,
        outlier_prior=qm.OutlierPrior(nu_bounds=(2, 9)),
        seed=4,
    )
    assert rows_of(result) == [expected.summary()]


def test_the_report_has_units_outliers_and_the_rest_frame():
    text = run("fit", QUASAR, "--seed", 1, "--redshift", 1.5).stdout
    for expected in ("250 epochs", "mag/√day", "days", "tau_rest", "Outliers: 6", "value=mag"):
        assert expected in text


def test_the_papers_quasar(data_dir):
    result = run("fit", data_dir / "paper" / "macho_70.11469.82.dat", "--band", "R", "--seed", 1)
    assert "70.11469.82, band R: 242 epochs" in result.stdout


def test_each_band_is_fitted_saved_and_drawn_apart(three_bands, tmp_path):
    outputs = ["-o", tmp_path / "a.h5", "--plot", tmp_path / "a.png", "--plot-kind", "trace"]
    result = run("fit", three_bands, "--json", *outputs)
    assert result.exit_code == 0
    assert [(row["band"], row["status"], row["n_used"]) for row in rows_of(result)] == [
        ("g", "ok", 123),
        ("r", "ok", 123),
        ("i", "too_few_points", 4),
    ]
    assert "Not fitted" in result.stderr
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["a_g.png", "a_r.png"]
    with qm.open_archive(tmp_path / "a.h5") as archive:
        assert archive["source", "r"].summary() == rows_of(result)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--band", "i"], "4 usable epochs"),
        (["--band", "z"], "no band 'z'"),
        (["--min-epochs", 500], "none of the 3"),
        (["--draws", 0], "draws"),
        (["--redshift", -2], "--redshift"),
        (["--set-prior", "tau=3"], "tau_scale"),
        (["--plot", "figure.xyz"], ".png"),
        (["-o", "no/such/folder/a.h5"], "no/such/folder"),
    ],
)
def test_a_mistake_gets_a_message_and_no_result(three_bands, options, message):
    result = run("fit", three_bands, *options)
    assert result.exit_code != 0
    assert message in result.stderr
    assert not result.stdout


def test_the_input_is_never_overwritten(three_bands):
    before = three_bands.read_bytes()
    assert run("fit", three_bands, "-o", three_bands).exit_code == 1
    assert run("simulate", "-o", three_bands).exit_code == 1
    assert three_bands.read_bytes() == before


@pytest.mark.parametrize("extension", ["csv", "ecsv", "fits", "parquet"])
def test_a_simulated_file_gives_back_its_parameters(tmp_path, extension):
    path = tmp_path / f"mock.{extension}"
    model = ["--sigma", 0.03, "--tau", 50, "--outliers", 3, "--outlier-size", 40, "--band", "g"]
    run("simulate", "--epochs", 600, "--objects", 2, "--seed", 1, "-o", path, *model)
    rows = rows_of(run("fit", path, "--json", "--seed", 1))
    assert [(row["object_id"], row["band"], row["n_outliers"]) for row in rows] == [
        ("sim1", "g", 3),
        ("sim2", "g", 3),
    ]
    for name, truth in {"sigma": 0.03, "tau": 50}.items():
        width = rows[0][f"{name}_hi"] - rows[0][f"{name}_lo"]
        assert abs(rows[0][name] - truth) < 2 * width
        assert width < {"sigma": 0.15, "tau": 0.6}[name] * truth


def test_simulating_on_a_real_cadence():
    mock = Table.read(run("simulate", "--like", QUASAR).stdout, format="ascii.csv")
    lc = qm.read_light_curve(QUASAR)
    assert (list(mock["mjd"]), list(mock["magerr"])) == (list(lc.time), list(lc.error))
    assert "--epochs" in run("simulate", "--like", QUASAR, "--epochs", 5).stderr


@pytest.mark.parametrize("path", sorted(QUASAR.parent.glob("*.csv")), ids=lambda path: path.name)
def test_an_example_opens_as_plain_csv(path):
    with path.open(newline="") as stream:
        names, *rows = csv.reader(stream)
    table = Table.read(path)
    assert (table.colnames, len(table)) == (names, len(rows))
    assert len(names) >= 3
