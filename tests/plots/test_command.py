"""``quasarmix plot`` and ``--plot``."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import quasarmix as qm
from quasarmix import plots
from quasarmix.archive import save_fits
from quasarmix.cli import main
from quasarmix.cli.figures import _kind_and_argument, plot_kinds, save_plot
from .conftest import TIMES
from .drawn import legend_texts


@pytest.fixture(scope="module")
def archives(tmp_path_factory, fit, check, hospitals):
    folder = tmp_path_factory.mktemp("archives")
    made = qm.simulate_drw(TIMES[::4], seed=1)
    curves = [
        qm.LightCurve(made.time, made.value, made.error, object_id=name, band=band)
        for name, band in [("a/1", "g"), ("b", "g"), ("b", "r")]
    ]
    save_fits([qm.fit_drw(lc, draws=50, thin=1, seed=1) for lc in curves], folder / "run.h5")
    for name, result in {"one": fit, "check": check, "hospitals": hospitals}.items():
        result.save(folder / f"{name}.h5")
    (folder / "labels.csv").write_text("object_id,label\nb,star\n")
    (folder / "quasar.csv").write_bytes(qm.example_path("quasar.csv").read_bytes())
    return folder


@pytest.fixture
def run(archives, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line):
        words = [str(archives / w) if (archives / w).is_file() else w for w in line.split()]
        return CliRunner().invoke(main, words, catch_exceptions=False)

    return invoke


@pytest.fixture
def saved(monkeypatch):
    """The figures that were saved, spared the cost of rendering."""
    figures = []

    def savefig(figure, path, **options):
        figures.append(figure)
        path.write_bytes(b"")

    monkeypatch.setattr(Figure, "savefig", savefig)
    return figures


def test_every_plot_is_a_kind_and_in_the_help(run):
    assert {kind.replace("-", "_") for kind in plot_kinds()} == {*plots.__all__, "gallery"}
    help_text = run("plot --help").output
    assert all(kind in help_text for kind in plot_kinds())


@pytest.mark.parametrize(
    ("line", "title", "panels"),
    [
        ("plot one.h5", "simulated: mixture errors", 6),
        ("plot one.h5 --kind sigma-tau", "one.h5: 1 light curve", 1),
        ("plot run.h5", "run.h5, bands g, r: 3 light curves", 1),
        ("plot run.h5 --band g", "run.h5, band g: 2 light curves", 1),
        ("plot run.h5 b --band r --kind residuals", "b, band r", 3),
        ("plot run.h5 a/1 --kind error-models", "a/1, band g", 3),
        ("plot check.h5 --kind cross-check", "emcee: agree", 3),
        ("plot hospitals.h5", "31 measurements", 1),
        ("plot hospitals.h5 --kind error-models", "31 measurements", 2),
        ("fit quasar.csv --plot out.png --plot-kind trace", "quasar: mixture errors", 5),
        ("check quasar.csv --errors gaussian --seed 1 --plot out.png", "emcee: agree", 3),
    ],
)
def test_chooses_the_figure(run, saved, line, title, panels):
    result = run(line)
    assert result.exit_code == 0, result.output
    (figure,), (file,) = saved, Path().iterdir()
    assert title in figure.get_suptitle()
    assert len(figure.axes) == panels
    assert f"Wrote {file}" in result.stderr
    assert not plt.get_fignums()


def test_classes(run, saved):
    run("plot run.h5 --classes labels.csv")
    assert legend_texts(saved[0].axes[0]) == ["star (2)", "not classified (1)"]


def test_a_check_also_has_the_plots_of_its_fit(check, saved, tmp_path):
    save_plot(check, "power-spectrum", tmp_path / "out.png")
    assert saved[0].axes[0].get_xlabel() == "frequency (1/day)"


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_formats(run, name, start):
    run(f"plot hospitals.h5 -o {name}")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plot one.h5 -o out.h5", "end its name with .png"),
        ("plot one.h5 -o nowhere/out.png", "there is no folder nowhere"),
        (
            "plot one.h5 --kind shrinkage",
            "is of a hierarchical fit or a population fit; for a light-curve fit choose",
        ),
        ("plot one.h5 --kind cross-check", "holds no cross-check"),
        ("plot run.h5 --kind corner", "name the OBJECT"),
        ("plot run.h5 b", "in bands 'g', 'r'"),
        ("plot run.h5 c", "no object 'c'"),
        ("plot run.h5 a/1 --kind sigma-tau", "is of a batch"),
        ("plot run.h5 a/1 --classes labels.csv", "only for the sigma-tau plot"),
        ("plot quasar.csv", "quasar.csv"),
        ("fit quasar.csv --plot-kind corner", "--plot-kind needs --plot"),
        ("fit quasar.csv --plot out.png --plot-kind cross-check", "is of a cross-check"),
    ],
)
def test_mistakes_get_a_message_and_no_file(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.stderr
    assert not result.stdout
    assert not list(Path().iterdir())


def test_refits_change_nothing_but_the_error_model():
    lc = qm.simulate_drw(TIMES[::4], seed=1)
    options = {"prior": "survey", "jitter": True, "draws": 20, "thin": 1, "seed": 5}
    fits = _kind_and_argument(qm.fit_drw(lc, **options), "error-models")[1]
    assert len({fit.settings.errors for fit in fits}) == 5
    direct = qm.fit_drw(lc, errors="gaussian", **options)
    np.testing.assert_equal(fits[0].posterior, direct.posterior)


@pytest.mark.slow
def test_needs_no_display_whatever_the_users_backend(archives, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    command = [sys.executable, "-m", "quasarmix", "plot", archives / "hospitals.h5", "-o"]
    output = tmp_path / "out.png"
    subprocess.run([*command, output], env=environment | {"MPLBACKEND": "TkAgg"}, check=True)
    assert plt.imread(output).std() > 0


def test_the_options_import_nothing_heavy():
    code = "import sys, quasarmix.cli.plot; assert not {'numpy', 'matplotlib'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
