import json
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from .archives import PULSATOR, QUASAR, source, two_classes, unfitted, write


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.sort(np.random.default_rng(1).uniform(0, 3000, 80))
    pulsating = qm.LightCurve(times, 17 + 0.4 * np.sin(2 * np.pi * times / 0.55), np.full(80, 0.02))
    star = source("s", **PULSATOR, curve=pulsating)
    write(Path("run.h5"), [source("007", **QUASAR), star, unfitted("short")])


def run(line, *, fails=False):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.output
    return result


def test_classify_prints_rows_and_counts():
    lines = run("classify run.h5").stdout.splitlines()
    assert lines[1].split()[:2] == ["007", "g"] and lines[2].split()[3] == "short-period"
    assert "not fitted: too_few_points" in lines[3]
    assert lines[-1] == "2 fitted, 1 with p_quasar > 0.5, 1 not fitted"


@pytest.mark.parametrize("name", ["classes.ecsv", "classes.fits", "classes.parquet"])
def test_classify_writes_what_python_returns(name):
    run(f"classify run.h5 --class-prior 0.01 --tau 400, --sigma ,1 --features -o {name}")
    found = Table.read(name)
    assert found["object_id"].tolist() == ["007", "s", "short"]
    for column, table in {
        "p_quasar": qm.classify_archive("run.h5", class_prior=0.01),
        "p_region": qm.region_probability("run.h5", tau=(400, None), sigma=(None, 1)),
        "correlation": qm.feature_table("run.h5"),
    }.items():
        np.testing.assert_allclose(np.ma.filled(found[column], np.nan), table[column])


def test_json_is_alone_on_stdout_and_the_model_can_be_left_out():
    write(Path("other.h5"), [source("a", **QUASAR, unit="uJy"), unfitted("b")])
    result = run("classify other.h5 --json")
    assert [json.loads(line)["p_quasar"] is None for line in result.stdout.splitlines()] == [0, 1]
    assert "Warning: other.h5 has unit uJy" in result.stderr
    result = run("classify other.h5 --json --no-model --tau 10,inf")
    row = {"object_id": "a", "band": "g", "status": "ok", "flags": "", "p_region": 1}
    assert (json.loads(result.stdout.splitlines()[0]), result.stderr) == (row, "")


def test_train_then_classify():
    Table(two_classes(Path("known.h5"))[1]).write("labels.csv")
    line = "train known.h5 --labels labels.csv --folds 2 --seed 1 -o model.json"
    assert "completeness 100.0%, contamination 0.0%" in run(f"{line} --held-out cv.csv").stdout
    assert len(Table.read("cv.csv")) == 24
    assert "1 with p_quasar > 0.5" in run("classify run.h5 --model model.json").stdout
    labels = Table.read("labels.csv")
    labels["colour"] = np.arange(24.0)
    labels.write("coloured.csv")
    run("train known.h5 --labels coloured.csv --column colour --folds 2 -o own.json")
    assert "12 with" in run("classify known.h5 --model own.json --catalog coloured.csv").stdout
    report = json.loads(run(f"{line} --quasar-label star --json").stdout)
    assert report == qm.load_classifier("model.json").report
    assert report["labels"][0]["label"] == "star"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("classify none.h5", "cannot open none.h5"),
        ("classify run.h5 -o classes.txt", "must end in .ecsv"),
        ("classify run.h5 --model run.h5", "run.h5 is not a quasarmix classifier"),
        ("classify run.h5 --model m.csv -o m.csv", "m.csv is an input"),
        ("classify run.h5 --tau 100", "'100' is not LOW,HIGH"),
        ("classify run.h5 --tau 100,10", "must be (lower, upper)"),
        ("classify run.h5 --class-prior 20", "not in the range"),
        ("classify run.h5 --class-prior nan", "class_prior must be"),
        ("classify run.h5 --features", "--features needs -o"),
        ("classify run.h5 --no-model", "--no-model needs"),
        ("classify run.h5 --no-model --tau 1, --class-prior 0.1", "goes with neither"),
        ("train run.h5 --labels none.csv -o m.json", "cannot read the label table none.csv"),
        ("train run.h5 --labels l.csv -o run.h5", "run.h5 is an input"),
        ("train run.h5 --labels l.csv -o m.json --held-out l.csv", "l.csv is an input"),
    ],
)
def test_mistakes_get_a_message(line, message):
    assert message in run(line, fails=True).stderr


@pytest.mark.slow
def test_demo_runs_twice_and_spares_other_files():
    folder = Path("quasarmix-demo")
    first = run("demo").stdout
    assert "The results are in quasarmix-demo" in first
    assert "short-term variability" in first
    classes, truth = (
        Table.read(folder / "classes.ecsv"),
        Table.read(folder / "survey_truth.csv"),
    )
    assert np.mean((classes["p_quasar"] > 0.5) == (truth["label"] == "quasar")) > 0.97
    for name in ("sigma_tau.png", "quasar.png", "population.png"):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")
    (folder / "notes.txt").write_text("mine")
    assert run("demo").stdout == first
    assert (folder / "notes.txt").read_text() == "mine"
    (folder / "classes.ecsv").write_text("mine")
    assert "classes.ecsv exists and is not as a demo left it" in run("demo", fails=True).stderr
    assert (folder / "classes.ecsv").read_text() == "mine"
    assert (folder / "run.h5").exists()


def test_demo_spares_an_archive_of_the_same_name():
    before = Path("run.h5").read_bytes()
    assert "choose another folder with -o" in run("demo -o .", fails=True).stderr
    assert list(Path().iterdir()) == [Path("run.h5")]
    assert Path("run.h5").read_bytes() == before
