"""Packages use each other's exports, and type checkers see the public ones."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import quasarmix as qm

ROOT = Path(__file__).parents[1]
EXTENDS = {
    "quasarmix.models.joint": "quasarmix.models.drw",
    "quasarmix.models.population": "quasarmix.models.hierarchical",
}


def package_of(module):
    """Each model is a package of its own."""
    parts = module.split(".")
    is_model = parts[1:2] == ["models"] and len(parts) > 2 and not parts[2].startswith("_")
    return ".".join(parts[: 3 if is_model else 2])


def private_imports(module, source):
    """Yield what `module` takes from another package that the package does not export."""
    own = package_of(module)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            pairs = [(alias.name, "") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            target = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            pairs = [(target, alias.name) for alias in node.names]
        else:
            continue
        for target, name in pairs:
            if not target.startswith("quasarmix.") or package_of(target) == own:
                continue
            if EXTENDS.get(own) == package_of(target):
                continue  # it extends that model's classes and kernels
            is_open = target.startswith("quasarmix.core.") or target == "quasarmix.mixture.kernels"
            is_hidden = "._" in f"{target}.{name}".replace(".__version__", "")
            is_submodule = name and (ROOT / target.replace(".", "/") / name).is_dir()
            if is_hidden or is_submodule or not (is_open or target == package_of(target)):
                yield f"{target}.{name}"


def test_no_package_reaches_into_another():
    files = sorted((ROOT / "quasarmix").glob("*/**/*.py"))
    assert len(files) > 100
    for path in files:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        assert list(private_imports(module, path.read_text("utf-8"))) == [], module


@pytest.mark.parametrize(
    "line",
    [
        "from quasarmix.archive._read import ArchiveFile",
        "from quasarmix.archive import _read",
        "from ..photometry.roles.layout import find",
        "from quasarmix.photometry import roles",
        "from quasarmix.core.chains import _FEWEST_SWEEPS",
        "import quasarmix.models.drw._fit",
    ],
)
def test_reaching_in_is_noticed(line):
    assert list(private_imports("quasarmix.batch.run", line))


@pytest.mark.parametrize(
    "package", ["quasarmix", "quasarmix.mixture", "quasarmix.models.drw", "quasarmix.models.joint"]
)
def test_every_lazy_export_exists(package):
    module = import_module(package)
    assert module.__all__
    assert all(getattr(module, name) is not None for name in module.__all__)


@pytest.mark.slow
def test_a_type_checker_knows_the_public_names(tmp_path):
    lines = [
        "import quasarmix as qm",
        "qm.fit_drw(1, nonsense=2)",
        "qm.plots.corner('no fit')",
        "qm.no_such_name",
        "fit = qm.fit_drw(qm.read_light_curve('a.csv'), prior=qm.SurveyPrior())",
        "fit.settings.jitter.upper()",
        "with qm.open_archive('a.h5') as archive: archive.nothing",
        *(f"reveal_type(qm.{name})" for name in qm.__all__),
    ]
    (tmp_path / "use.py").write_text("\n".join(lines))
    options = ["--follow-imports=silent", "--cache-dir", tmp_path / "cache", "--no-error-summary"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "use.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    faulty = {int(re.search(r":(\d+): ", line)[1]) for line in said if ": error: " in line}
    assert faulty == {2, 3, 4, 6, 7}
    revealed = [line for line in said if "Revealed type" in line]
    assert len(revealed) == len(qm.__all__)
    assert not [line for line in revealed if line.endswith('"Any"')]
