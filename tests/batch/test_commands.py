"""`quasarmix batch` and `quasarmix summary`."""

import errno
import json
import re

import pytest
from astropy.table import Table
from click.testing import CliRunner

from quasarmix.cli import main
from quasarmix.core import progress
from quasarmix.core.registry import default_model
from tests.batch.survey import QUICK_FLAGS, contents, curves, write_files


def quasarmix(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_batch_reports_progress_and_counts(survey, reference, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    command = ["batch", survey, "-o", tmp_path / "run.h5", "--band", "g", *QUICK_FLAGS]
    result = quasarmix(*command)
    assert result.exit_code == 0
    assert contents(tmp_path / "run.h5") == contents(reference)
    lines = [line.split() for line in result.stdout.splitlines()]
    assert ["status", "ok", "54"] in lines and ["status", "too_few_points", "6"] in lines
    assert ["flag", "not_converged", "54"] in lines
    # Which piece ends first is up to the workers.
    assert re.search(r"Fitting: [1-5]\d of 60 \(\d+%\), .* objects/s", result.stderr), result.stderr
    assert "\r" not in result.stderr
    again = quasarmix(*command, "--plot", tmp_path / "plane.png")
    assert again.stdout == result.stdout and "nothing is left to fit" in again.stderr
    assert (tmp_path / "plane.png").read_bytes().startswith(b"\x89PNG")


def test_summary_prints_and_exports(reference, tmp_path):
    printed = quasarmix("summary", reference, "--rows", 10).stdout
    assert "60 rows" in printed and "5 usable epochs" in printed and "and 50 more" in printed
    rows = list(map(json.loads, quasarmix("summary", reference, "--json").stdout.splitlines()))
    assert (len(rows), rows[9]["object_id"], rows[9]["tau"]) == (60, "009", None)
    assert quasarmix("summary", reference, "-o", tmp_path / "t.ecsv").exit_code == 0
    table = Table.read(tmp_path / "t.ecsv")
    assert table.colnames == list(rows[0])
    assert (table["object_id"][1], table["tau"][1]) == ("001", rows[1]["tau"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["batch", "absent", "-o", "run.h5"], "no file or folder absent"),
        (["batch", "absent", "-o", "run.h5", "--object-id", "1"], "fits every object"),
        (["batch", "absent", "-o", "run.h5", "--catalog", "c.csv"], "cannot read the catalogue"),
        (["summary", "absent.h5"], "cannot open absent.h5"),
    ],
)
def test_mistakes_get_a_short_message(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = quasarmix(*arguments)
    assert result.exit_code != 0 and message in result.stderr


def write_inputs(folder, kinds):
    """Write a file of each kind: one that can be fitted, one too short, or one with no curve."""
    good, *_, short = curves(10)
    write_files(
        folder, [lc for kind, lc in {"good": good, "short": short}.items() if kind in kinds]
    )
    if "junk" in kinds:
        (folder / "junk.csv").write_text("name,colour\nMars,red\n")
    return folder


@pytest.mark.parametrize(
    ("kinds", "exit_code"),
    [(["junk"], 1), (["junk", "short"], 1), (["junk", "good"], 0), (["short"], 0)],
)
def test_a_batch_fails_if_it_has_failures_and_no_fit(tmp_path, kinds, exit_code):
    inputs = write_inputs(tmp_path / "inputs", kinds)
    for _ in range(2):  # a finished run is judged in the same way
        result = quasarmix("batch", inputs, "-o", tmp_path / "run.h5", *QUICK_FLAGS)
        assert result.exit_code == exit_code
        assert f"{len(kinds)} row" in result.stdout
        assert (f"no object was fitted, and 1 of {len(kinds)}" in result.stderr) == bool(exit_code)


def test_a_shard_without_objects_succeeds(tmp_path):
    inputs = write_inputs(tmp_path / "inputs", ["good"])
    results = [
        quasarmix("batch", inputs, "-o", tmp_path / f"{n}.h5", "--shard", f"{n}/2", *QUICK_FLAGS)
        for n in (1, 2)
    ]
    assert [result.exit_code for result in results] == [0, 0]
    assert sum("0 rows" in result.stdout for result in results) == 1


def test_commands_fail_when_every_fit_does(run, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(type(default_model()), "fit", fail)
    inputs = write_inputs(tmp_path / "inputs", ["good"])
    assert run(inputs).summary["status"].tolist() == ["failed"]
    batch = quasarmix("batch", inputs, "-o", tmp_path / "again.h5")
    assert batch.exit_code == 1 and "Disk quota exceeded" in batch.stdout
    fit = quasarmix("fit", inputs / "000.csv")
    assert fit.exit_code == 1 and "Disk quota exceeded" in fit.stderr
