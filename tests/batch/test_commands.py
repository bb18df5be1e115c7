"""`quasarmix batch` and `quasarmix summary`."""

import json
import re

import pytest
from astropy.table import Table
from click.testing import CliRunner

from quasarmix.cli import main
from quasarmix.core import progress
from tests.batch.survey import QUICK_FLAGS, contents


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
