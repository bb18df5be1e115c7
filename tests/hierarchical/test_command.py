import json
import shutil

import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from benchmarks.paper.__main__ import main as reproduce
from quasarmix.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(qm.example_path("hospitals.csv"), tmp_path / "h.csv")
    (tmp_path / "gap.csv").write_text("name,y,error,v\na,1,1,1\nb,,1,1\nc,2,1,-1\nd,3,1,1\n")
    (tmp_path / "empty.csv").touch()
    monkeypatch.chdir(tmp_path)


def run(arguments):
    return CliRunner().invoke(main, ["hierarchical", *arguments.split()], catch_exceptions=False)


def test_the_command_prints_saves_and_draws_the_fit(hospitals, tmp_path):
    result = run("h.csv --y y_out --seed 1 --json -o h.h5 --effects e.ecsv --plot h.png")
    row, expected = (
        json.loads(result.stdout),
        qm.fit_hierarchical(hospitals["y_out"], hospitals["error"], seed=1),
    )
    assert row["A"] == expected.summary()["A"]
    assert row["columns"] == "y=y_out, error=error, label=hospital"
    with qm.open_archive("h.h5") as archive:
        assert archive["population"].summary()["columns"] == row["columns"]
    effects = Table.read("e.ecsv")
    assert effects["label"][effects["outlier_probability"] > 0.5].tolist() == ["1", "2", "3"]
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")


def test_variances_covariates_and_priors_reach_the_fit(hospitals):
    Table({"y": hospitals["y"], "v": hospitals["error"] ** 2, "x": hospitals["y_sim"]}).write(
        "t.fits"
    )
    result = run(
        "t.fits --variance v --covariate x --set-prior A_scale=2 --set-prior m=0.2 -o t.h5"
    )
    assert "slope on x" in result.stdout
    with qm.open_archive("t.h5") as archive:
        fit = archive["population"]
    assert fit.error == pytest.approx(hospitals["error"])
    assert (fit.prior.A_scale, fit.settings.outlier_prior.m) == (2, 0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "does not exist"),
        ("empty.csv", "empty.csv"),
        ("h.csv --y score", "no column 'score'; give --y one of hospital, y,"),
        ("h.csv --covariate beds", "no column 'beds'"),
        ("h.csv --error error --variance error", "not both"),
        ("h.csv --band g", "--band does not apply"),
        ("h.csv --effects h.csv", "h.csv is an input"),
        ("h.csv --effects e.txt", "must end in"),
        ("h.csv --set-prior tau_scale=1", "has no tau_scale"),
        ("gap.csv", "gap.csv: y is missing or not finite in 1 of 4 (labels: b)"),
        ("gap.csv --y error --variance v", "not positive in 1 of 4 (labels: c)"),
        ("gap.csv --y name", "name has 'a' in data row 1"),
    ],
)
def test_a_mistake_gets_a_short_message(arguments, message):
    result = run(arguments)
    assert result.exit_code != 0 and not result.stdout
    assert message in result.stderr


@pytest.mark.slow
def test_the_reproduction_shows_the_gaussians_bias():
    result = CliRunner().invoke(reproduce, ["hospitals", "--replicates", "8"])
    rows = [line.split(" | ") for line in result.stdout.splitlines() if line.startswith("| ln A")]
    bias = {row[1]: float(row[2].split()[0]) for row in rows[:5]}
    assert bias["gaussian"] > 1.5 > abs(bias["mixture"])
