"""Packages use each other's exports, and type checkers see the public ones."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import quasarmix as qm

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "quasarmix"
# Kernels are compiled into one another, so these are imported by their own names, as core's are.
OPEN_MODULES = (
    "quasarmix.core.",
    "quasarmix.mixture.kernels",
    "quasarmix.mixture.lane_kernels",
    "quasarmix.processes.drw.kernels",
    "quasarmix.processes.state_space.kernels",
)
FIT_INTERFACE = {"_observations", "_parameters", "_wording", "_refit"}


def package_of(module):
    """Each model and each process is a package of its own."""
    parts = module.split(".")
    is_nested = parts[1:2] in (["models"], ["processes"]) and ROOT.joinpath(*parts[:3]).is_dir()
    return ".".join(parts[: 3 if is_nested else 2])


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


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
            is_open = target.startswith(OPEN_MODULES)
            is_hidden = "._" in f"{target}.{name}".replace(".__version__", "")
            folder = ROOT / target.replace(".", "/")
            is_submodule = name and ((folder / name).is_dir() or (folder / f"{name}.py").exists())
            if is_hidden or not (is_open or (target == package_of(target) and not is_submodule)):
                yield f"{target}.{name}"


def test_no_package_reaches_into_another():
    files = sorted((ROOT / "quasarmix").glob("*/**/*.py"))
    assert len(files) > 100
    for path in files:
        module = module_of(path)
        assert list(private_imports(module, path.read_text("utf-8"))) == [], module


@pytest.mark.parametrize(
    "line",
    [
        "from quasarmix.archive.read import ArchiveFile",
        "from quasarmix.archive import read",
        "from ..photometry.roles.layout import find",
        "from quasarmix.photometry import roles",
        "from quasarmix.core.chains import _FEWEST_SWEEPS",
        "import quasarmix.models.single.fit",
    ],
)
def test_reaching_in_is_noticed(line):
    assert list(private_imports("quasarmix.batch.run", line))


def test_no_module_name_begins_with_an_underscore():
    names = {part for path in PACKAGE.rglob("*.py") for part in module_of(path).split(".")}
    assert {name for name in names if name.startswith("_")} == {"__init__", "__main__"}


def names_within(definition):
    """Yield the names of a class's methods, attributes and class variables, among others."""
    for node in ast.walk(definition):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.Name):
            yield node.id


def private_members_of_fits():
    """Return the private names that the classes of fits define, with the packages that do."""
    owners = defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and node.name.endswith(("Fit", "Estimate")):
                for name in filter(re.compile("_[a-z]").match, names_within(node)):
                    owners[name].add(package_of(module_of(path)))
    return owners


def test_other_packages_use_only_the_interface_of_a_fit():
    owners = private_members_of_fits()
    assert {"_summary", "_dataset", "_sample"} < set(owners)
    found = []
    for path in PACKAGE.rglob("*.py"):
        package = package_of(module_of(path))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(node, ast.Attribute) or ast.unparse(node.value) == "self":
                continue
            is_of_a_fit = node.attr in owners and node.attr not in ("_replace", "_asdict")
            if is_of_a_fit and node.attr not in FIT_INTERFACE and package not in owners[node.attr]:
                found.append(f"{path.relative_to(PACKAGE)}: {ast.unparse(node)}")
    assert found == []


@pytest.mark.parametrize(
    "package", sorted(module_of(stub.parent / "x")[:-2] for stub in PACKAGE.rglob("__init__.pyi"))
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
