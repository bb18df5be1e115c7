"""No command loses a file, and each still replaces its own earlier output."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner
from matplotlib.figure import Figure

import quasarmix as qm
from quasarmix.archive import save_fits
from quasarmix.cli import main
from quasarmix.cli.names import figure_paths

QUICK = "--errors gaussian --draws 20 --thin 1 --seed 1"
FIT, CHECK = f"fit one.csv {QUICK}", f"check one.csv --max-steps 170 {QUICK}"
HIERARCHICAL = f"hierarchical hospitals.csv {QUICK}"
TRAIN = "train run.h5 --labels labels.csv --folds 2 --seed 1"
#: Each way to write a file, and a name that it takes.
WRITERS = [
    (f"{FIT} -o", "x.h5"),
    (f"{FIT} --plot-kind trace --plot", "x.png"),
    (f"{CHECK} -o", "x.h5"),
    (f"{CHECK} --plot", "x.png"),
    (f"batch one.csv {QUICK} -o", "x.h5"),
    (f"batch one.csv {QUICK} -o new.h5 --plot", "x.png"),
    ("summary run.h5 -o", "x.csv"),
    ("classify run.h5 --features --tau 1, -o", "x.csv"),
    (f"{TRAIN} -o", "x.json"),
    (f"{TRAIN} -o new.json --held-out", "x.csv"),
    (f"{HIERARCHICAL} -o", "x.h5"),
    (f"{HIERARCHICAL} --covariate y_sim --effects", "x.csv"),
    (f"{HIERARCHICAL} --plot", "x.png"),
    ("plot run.h5 -o", "x.png"),
    ("simulate -o", "x.ecsv"),
]


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def succeeds(line):
    result = run(line)
    assert result.exit_code in (0, 3), result.stderr  # so short a check is inconclusive
    return result


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(line, message):
    before = files()
    result = run(line)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr and "--overwrite" in result.stderr
    assert files() == before


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        succeeds("simulate --epochs 30 --seed 1 -o one.csv")
        succeeds("simulate --epochs 30 --seed 1 --objects 6 -o survey.csv")
        succeeds("batch survey.csv -o run.h5 --draws 20 --thin 1 --seed 1")
    Table({"object_id": [f"sim{n}" for n in range(1, 7)], "label": [0, 1] * 3}).write(
        folder / "labels.csv"
    )
    shutil.copy(qm.example_path("hospitals.csv"), folder)
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "name"), WRITERS)
def test_a_foreign_file_needs_the_flag_and_the_commands_own_does_not(command, name):
    photometry = Path(shutil.copy("one.csv", name)).read_bytes()
    refused(f"{command} {name}", name)
    succeeds(f"{command} {name} --overwrite")
    assert Path(name).read_bytes() != photometry
    succeeds(f"{command} {name}")


@pytest.mark.parametrize("target", ["link.h5", "nowhere/x.h5"])
def test_a_link_that_leads_nowhere_is_refused_before_the_fit(target):
    Path("link.h5").symlink_to(target)
    result = run(f"{FIT} -o link.h5")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "link.h5: it is a link" in result.stderr


def test_an_empty_file_is_replaced():
    Path("empty.csv").touch()
    succeeds("summary run.h5 -o empty.csv")
    assert len(Table.read("empty.csv")) == 6


@pytest.mark.parametrize("extension", ["csv", "ecsv", "fits", "parquet"])
def test_a_table_is_known_by_its_content(extension):
    commands = ["summary run.h5 -o", "classify run.h5 -o", f"{HIERARCHICAL} --effects"]
    commands += ["simulate -o"] * (extension != "csv")
    for number, command in enumerate(commands):
        succeeds(f"{command} {number}.{extension}")
        name = shutil.copy(f"{number}.{extension}", f"renamed{number}.ecsv")
        for other in set(commands) - {command}:
            refused(f"{other} {name}", f"{name} exists and is not")
        succeeds(f"{command} {name}")


@pytest.mark.parametrize("extension", ["csv", "ecsv", "fits", "parquet"])
def test_photometry_with_a_simulations_columns_is_kept(extension):
    Table.read("one.csv").write(f"mine.{extension}")
    refused(f"simulate -o mine.{extension}", "is not marked as a simulation")


@pytest.mark.parametrize(
    "command",
    ["summary run.h5 -o", "classify run.h5 -o", f"{HIERARCHICAL} --effects", "simulate -o"],
)
def test_a_table_with_a_column_of_the_users_is_kept(command):
    succeeds(f"{command} table.ecsv")
    table = Table.read("table.ecsv")
    table["notes"] = "seen by eye"
    table.write("table.ecsv", overwrite=True)
    refused(f"{command} table.ecsv", "table.ecsv exists and is not")


@pytest.mark.parametrize("extension", ["csv", "fits"])
def test_a_summary_with_a_catalogues_columns_is_replaced(extension):
    Path("catalog.csv").write_text("object_id,redshift,-α\none,1.5,2\n", "utf-8")
    succeeds(f"batch one.csv -o joined.h5 --catalog catalog.csv {QUICK}")
    for archive in ("run.h5", "joined.h5", "joined.h5"):
        succeeds(f"summary {archive} -o summary.{extension}")


@pytest.mark.parametrize("extension", ["png", "pdf", "svg", "jpg", "tif", "webp"])
def test_a_figure_is_known_by_its_mark(extension):
    name = f"figure.{extension}"
    Figure().savefig(name, dpi=150)
    refused(f"plot run.h5 -o {name}", f"{name} exists and is not marked as a figure")
    succeeds(f"plot run.h5 -o {name} --overwrite")
    succeeds(f"plot run.h5 -o {name}")


def test_a_document_that_holds_our_figure_is_kept():
    succeeds("plot run.h5 -o figure.pdf")
    figure = Path("figure.pdf").read_bytes()
    for content in (b"%PDF-1.5\n" + figure, figure + b"1 0 obj (a note) endobj\n%%EOF\n"):
        Path("paper.pdf").write_bytes(content)
        refused("plot run.h5 -o paper.pdf", "paper.pdf exists")


def test_a_fit_does_not_replace_another_kind_of_archive():
    succeeds(f"{FIT} -o curve.h5")
    refused(f"{HIERARCHICAL} -o curve.h5", "not an archive of saved hierarchical fits")
    refused(f"{FIT} -o run.h5", "not an archive of saved light-curve fits")


@pytest.mark.parametrize(
    "spelling", ["mock.ecsv", "sub/../mock.ecsv", "~/mock.ecsv", "soft.ecsv", "hard.ecsv"]
)
def test_an_input_of_the_outputs_own_kind_is_kept_under_any_name(spelling, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    succeeds("simulate -o mock.ecsv")
    Path("sub").mkdir()
    Path("soft.ecsv").symlink_to("mock.ecsv")
    Path("hard.ecsv").hardlink_to("mock.ecsv")
    refused(f"simulate --like mock.ecsv -o {spelling}", "is an input")
    refused(f"simulate --like {spelling} -o mock.ecsv", "is an input")


def test_labels_catalogues_and_classifiers_are_inputs():
    succeeds(f"{TRAIN} -o model.csv --held-out held.csv")
    refused("classify run.h5 --model model.csv -o model.csv", "model.csv is an input")
    refused("train run.h5 --labels held.csv -o m.json --held-out held.csv", "held.csv is an input")
    refused("hierarchical run.h5 --catalog held.csv --effects held.csv", "held.csv is an input")
    refused("batch one.csv --catalog labels.csv -o new.h5 --plot ./new.h5", "two outputs")


@pytest.mark.parametrize("archive", ["again.h5", "again/"])
def test_an_input_that_only_the_archive_names_is_kept(archive):
    succeeds("summary run.h5 -o table.csv")
    succeeds(f"batch one.csv table.csv -o {archive} {QUICK}")
    Path("link.csv").symlink_to("table.csv")
    for command in ("summary", "classify"):
        for name in ("one.csv", "table.csv", "link.csv"):
            refused(f"{command} {archive} -o {name}", f"{name} is an input of the batch in again")


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} -o x.png --plot x.png",
        f"{CHECK} -o x.png --plot link.png",
        "batch one.csv -o x.png --plot link.png",
        f"{TRAIN} -o x.csv --held-out x.csv",
        f"{HIERARCHICAL} -o x.csv --effects x.csv",
    ],
)
def test_two_outputs_never_share_a_file(line):
    Path("link.png").symlink_to("x.png")
    refused(f"{line} --overwrite", "is given for two outputs")


def test_each_bands_figure_is_checked_before_the_fits():
    table = Table.read("survey.csv")["mjd", "mag", "magerr"]
    table["band"] = ["g", "r"] * 88 + ["i"] * 4
    table.write("bands.csv")
    for name in ("a.png", "a_r.png", "a_i.png"):
        Path(name).write_text("mine")
    line = f"fit bands.csv {QUICK} --plot a.png --plot-kind trace"
    refused(line, "a_r.png exists")
    Path("a_r.png").unlink()
    succeeds(line)
    assert Path("a.png").read_text() == Path("a_i.png").read_text() == "mine"


@pytest.mark.slow
def test_the_demo_replaces_a_foreign_file_only_when_told():
    refused("demo -o .", "survey.csv exists and is not as a demo left it")
    Path("other").mkdir()
    Path("other/.quasarmix-demo").write_text("mine")
    refused("demo -o other", ".quasarmix-demo exists")
    succeeds("demo -o . --overwrite")
    assert Path("survey.csv").read_bytes() == qm.example_path("survey.csv").read_bytes()


def test_no_two_objects_share_a_default_name(monkeypatch):
    monkeypatch.setattr(qm.plots, "overview", lambda fit: Figure((0.1, 0.1)))
    plain = {"a": "ids-a-g.png", "J12+3.4": "ids-J12+3.4-g.png", "a_1": "ids-a_1-g.png"}
    ids = [*plain, "A", "a/1", "a:1", "é", "É", "星" * 200, "x" * 999 + "1", "x" * 999 + "2"]
    lc = qm.simulate_drw(np.arange(20) * 30, seed=1)
    keys = [*((name, "g") for name in ids), ("a", "G"), ("a-g", "")]
    curves = [qm.LightCurve(lc.time, lc.value, lc.error, object_id=i, band=b) for i, b in keys]
    save_fits([qm.fit_drw(each, draws=20, thin=1, seed=1) for each in curves], "ids.h5")
    names = {}
    for name, band in keys:
        said = succeeds(f"plot ids.h5 {name}" + f" --band {band}" * bool(band)).stderr
        names[name, band] = said.split()[-1]
        Path(names[name, band]).unlink()  # so that the names cannot come from what is on disk
    assert len({name.casefold() for name in names.values()}) == len(keys)
    assert max(len(name.encode()) for name in names.values()) <= 255
    assert {name: names[name, "g"] for name in plain} == plain


def test_the_figures_of_one_file_have_their_own_names():
    wanted = [("a", "b_g"), ("a_b", "g"), ("Q", "r"), ("Q", "R"), ("x" * 1000, "g"), ("s", "g")]
    Path("p_S_g.png").touch()
    names = [path.name for path in figure_paths(Path("p.png"), "_", wanted)]
    assert [name for name in names if "~" not in name] == ["p_a_b_g.png", "p_Q_r.png"]
    assert len({name.casefold() for name in names}) == len(wanted)
    assert figure_paths(Path("p.png"), "_", wanted[1:2], wanted)[0].name == names[1]
