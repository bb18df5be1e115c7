"""``quasarmix check``."""

import json
import re

import numpy as np
import pytest
from astropy.table import Table, vstack
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main

QUICK = ("--errors", "gaussian", "--seed", "1")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Two objects in g and r; B has too few epochs in r."""
    monkeypatch.chdir(tmp_path)
    tables = []
    for seed, (name, band, count) in enumerate(
        [("A", "g", 40), ("A", "r", 40), ("B", "g", 40), ("B", "r", 3)]
    ):
        lc = qm.simulate_drw(58000 + 50.0 * np.arange(count), tau=100, seed=seed)
        columns = {"mjd": lc.time, "mag": lc.value, "magerr": lc.error}
        tables.append(Table({"object_id": [name] * count, "band": [band] * count} | columns))
    vstack(tables).write("both.csv")
    vstack(tables[:2]).write("A.csv")
    tables[0].write("A_g.h5", path="photometry")


def test_each_band_gets_a_line_of_json():
    result = run("check", "A.csv", "--json", *QUICK)
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert result.exit_code == 0
    assert [(row["object_id"], row["band"], row["agrees"]) for row in rows] == [
        ("A", "g", True),
        ("A", "r", True),
    ]


def test_a_band_that_cannot_be_fitted_is_named():
    result = run("check", "both.csv", "--object-id", "B", *QUICK)
    assert re.findall(r"\w*AGREE", result.stdout) == ["AGREE"]
    assert "3 usable epochs" in result.stderr


def test_a_saved_check_holds_the_fit_that_the_fit_command_makes():
    first = run("check", "A_g.h5", "-o", "one.h5", "--json", *QUICK)
    assert run("check", "one.h5", "--seed", 1, "--json").stdout == first.stdout
    with qm.open_archive("one.h5") as archive:
        assert archive.cross_check.summary()["agrees"]
        fitted = json.loads(run("fit", "A_g.h5", "--json", *QUICK).stdout)
        assert archive.summary["tau"][0] == fitted["tau"]


def test_a_stored_hierarchical_fit_with_its_figure(tmp_path):
    qm.fit_hierarchical(np.arange(12.0), 1.0, errors="gaussian", seed=1).save("population.h5")
    result = run("check", "population.h5", "--seed", 1, "--plot", "check.png")
    assert result.exit_code == 0
    assert "ln A" in result.stdout
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")


def test_no_agreement_has_its_own_exit_status():
    result = run("check", "A.csv", "--band", "g", "--max-steps", 170, *QUICK)
    assert result.exit_code == 3
    assert "INCONCLUSIVE" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("both.csv", "--object-id A"),
        ("both.csv --object-id B --band r", "3 usable epochs"),
        ("A.csv -o one.h5", "give --band"),
        ("A.csv --band g --plot a.png --plot-kind shrinkage", "hierarchical"),
        ("A.csv --band g -o both.csv", "not an archive"),
        ("A.csv --band g --max-steps 5", "max_steps"),
        ("run.h5", "--object-id A"),
        ("run.h5 --object-id A", "choose one"),
        ("run.h5 --object-id C", "no object 'C'"),
        ("run.h5 --object-id A --band g --jitter", "as it was made"),
        ("run.h5 --object-id A --band g -o run.h5", "other fits"),
    ],
)
def test_mistakes(arguments, message):
    run("fit", "both.csv", "-o", "run.h5", *QUICK)
    result = run("check", *arguments.split())
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not result.stdout
