"""What a new process imports and compiles."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quasarmix as qm


def run(*arguments, folder=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | environment
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def imported_by(*arguments):
    lines = run("-X", "importtime", "-m", "quasarmix", *arguments).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_imports_nothing_heavy():
    assert {"click", "numpy", "astropy", "numba"} & imported_by("--help") == {"click"}


def test_help_imports_no_model():
    code = (
        "import sys; from quasarmix.cli import main;"
        "main(['--help'], standalone_mode=False);"
        "print([name for name in sys.modules if name.startswith('quasarmix.models')])"
    )
    assert run("-c", code).stdout.splitlines()[-1] == "[]"


def test_a_fit_of_a_text_file_imports_only_what_it_uses():
    heavy = {"numba", "astropy", "matplotlib", "emcee", "h5py", "pyarrow", "scipy.stats"}
    assert heavy & imported_by("fit", qm.example_path("quasar.csv")) == {"numba"}


@pytest.mark.slow
def test_a_batch_leaves_numba_to_its_workers(tmp_path):
    code = (
        "import sys, quasarmix as qm;"
        "qm.fit_batch(qm.example_path('survey.csv'), 'run.h5', workers=2, errors='gaussian');"
        "print('numba' in sys.modules)"
    )
    assert run("-c", code, folder=tmp_path).stdout.strip() == "False"


@pytest.mark.slow
def test_compiling_is_announced_once_even_where_the_package_cannot_be_written(tmp_path):
    package = tmp_path / "site" / "quasarmix"
    shutil.copytree(Path(qm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file in place of each cache folder does.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    code = "import numpy, quasarmix.core.diagnostics as d;"
    code += "d.convergence(numpy.eye(8)); print(d.__file__)"
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    first, second = (run("-c", code, folder=package.parent, **home) for _ in range(2))
    assert str(package) in first.stdout
    assert first.stderr.count("compiling") == 1
    assert "compiling" not in second.stderr
