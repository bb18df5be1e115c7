"""A kernel is compiled again when what is compiled into it changes, and works without a cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import numba
import numpy as np
import pytest

from quasarmix.core.compiled import claims, notices
from quasarmix.core.compiled.ahead import Rehearsal, compiling_ahead
from quasarmix.core.compiled.jit import kernel, part
from tests.archive.limits import file_size_limit

SOURCES = {
    "__init__.py": "",
    "numbers.py": "SCALE = 2.0\nSERIES = (1.0, 10.0)\n",
    "unrelated.py": "OTHER = 1\n",
    "helper.py": """
from quasarmix.core.compiled.jit import part
from .numbers import SERIES

@part
def offset():
    return SERIES[1] + 100.0
""",
    "outer.py": """
from quasarmix.core.compiled.jit import kernel
from .helper import offset
from .numbers import SCALE

@kernel
def scaled(x):
    return SCALE * x + offset()
""",
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "site" / "sample"
    folder.mkdir(parents=True)
    for name, source in SOURCES.items():
        (folder / name).write_text(source)
    return folder


def run(package, cache=""):
    """Call the package's kernel in a new process, whose home is beside its installation."""
    code = (
        "import sample.unrelated; from sample.outer import scaled;"
        "print(scaled(1.0), 'cached' if scaled.stats.cache_hits else 'compiled')"
    )
    home = str(package.parents[1] / "home")
    folders = {"NUMBA_CACHE_DIR": str(cache), "HOME": home, "XDG_CACHE_HOME": home}
    command = [sys.executable, "-B", "-c", code]
    environment = os.environ | folders
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


def edit(package, file, old, new):
    (package / file).write_text(SOURCES[file].replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("numbers.py", "2.0", "3.00", "113.0 compiled"),
        ("numbers.py", "10.0", "20.00", "122.0 compiled"),
        ("helper.py", "100.0", "200.00", "212.0 compiled"),
        ("unrelated.py", "1", "20", "112.0 cached"),
    ],
)
@pytest.mark.slow
def test_the_cache_follows_what_is_compiled_in(package, tmp_path, file, old, new, expected):
    assert run(package, tmp_path / "cache") == "112.0 compiled"
    edit(package, file, old, new)
    assert run(package, tmp_path / "cache") == expected


@pytest.mark.slow
def test_an_upgrade_of_a_read_only_installation_runs_the_new_code(package):
    # Permissions do not stop root, but a file in place of the folder does.
    (package / "__pycache__").touch()
    assert run(package) == "112.0 compiled"
    assert run(package) == "112.0 cached"
    edit(package, "helper.py", "100.0", "200.0")
    assert run(package) == "212.0 compiled"


@pytest.mark.slow
def test_the_cache_moves_with_its_installation_and_fits_in_a_windows_path(package, tmp_path):
    run(package)
    moved = shutil.move(package.parent, tmp_path / "moved") / package.name
    assert run(moved) == "112.0 cached"
    # Where pip puts packages for the Python of the Microsoft Store, the deepest of the usual ones.
    installed = PureWindowsPath(
        r"C:\Users\firstname.lastname\AppData\Local\Packages",
        r"PythonSoftwareFoundation.Python.3.12_qbz5n2kfra8p0\LocalCache\local-packages",
        r"Python312\site-packages\quasarmix",
    )
    (saved,) = moved.rglob("*.nbc")
    temporary_ending = 20
    assert len(str(installed / saved.relative_to(moved))) + temporary_ending < 260


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The first folder for kernels, in a process that has given no notice. Home is beside it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(notices, "_given", set())
    return tmp_path / "cache"


def doubled(x):
    return 2 * x


def is_cached(argument=21):
    """Call a kernel as a new process would, and say whether it came from the disk."""
    compiled = kernel(doubled)
    assert compiled(argument) == 2 * argument
    return bool(compiled.stats.cache_hits)


def test_each_signature_is_cached_apart(cache, capsys):
    found = [is_cached(argument) for argument in (21, 0.25, 21, 0.25)]
    assert found == [False, False, True, True]
    assert capsys.readouterr().err == ""


def test_the_code_for_a_read_only_array_serves_a_writable_one(cache):
    def call(function, is_writable):
        values = np.arange(3.0)
        values.flags.writeable = is_writable
        compiled = kernel(function)
        return compiled(values), bool(compiled.stats.cache_hits)

    call(doubled, False)
    result, was_cached = call(doubled, True)
    assert result.tolist() == [0, 2, 4] and was_cached

    def tail(values):
        return values[1:]

    call(tail, False)
    view, _ = call(tail, True)
    assert view.flags.writeable


def test_closures_over_different_numbers_are_cached_apart(cache):
    def times(factor):
        return kernel(lambda x: factor * x)

    assert [times(factor)(7) for factor in (2, 3, 2)] == [14, 21, 14]


def test_kernels_work_with_one_notice_when_the_disk_is_full(cache, capsys):
    with file_size_limit(1000):
        assert not is_cached(21)
        assert not is_cached(0.25)
    (notice,) = capsys.readouterr().err.splitlines()
    assert str(cache) in notice and "File too large" in notice and "NUMBA_CACHE_DIR" in notice
    assert not [path for path in cache.parent.rglob("*") if path.is_file()]


def cut_short(path):
    path.write_bytes(path.read_bytes()[:500])


def zero_some_machine_code(path):
    content = bytearray(path.read_bytes())
    content[1000:3000] = bytes(2000)
    path.write_bytes(content)


def make_unreadable(path):
    path.unlink()
    path.mkdir()


@pytest.mark.parametrize(
    "damage", [cut_short, zero_some_machine_code, make_unreadable, lambda path: path.write_text("")]
)
def test_a_damaged_kernel_is_compiled_again_once(cache, capsys, damage):
    is_cached()
    (saved,) = cache.rglob("*.nbc")
    damage(saved)
    assert not is_cached()
    assert is_cached()
    (notice,) = capsys.readouterr().err.splitlines()
    assert f"{saved} could not be read" in notice


def test_a_user_with_no_home_gets_no_cache_in_the_working_folder(cache, monkeypatch, capsys):
    cache.touch()
    monkeypatch.chdir(cache.parent)
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(os.path, "expanduser", os.fspath)
    assert not is_cached()
    assert list(cache.parent.iterdir()) == [cache]
    assert "cannot save" in capsys.readouterr().err


def test_a_cache_that_cannot_be_written_is_still_read(cache, monkeypatch, capsys):
    is_cached()

    def refuse(*arguments, **options):
        raise PermissionError("read-only file system")

    # Permissions do not stop root.
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert is_cached()
    assert capsys.readouterr().err == ""


def test_a_plan_is_followed_only_when_a_kernel_is_missing(cache):
    rehearsed = []

    def plan():
        return [Rehearsal("another signature", lambda: rehearsed.append(is_cached(0.25)))]

    for _ in range(2):
        with compiling_ahead(plan):
            is_cached(21)
    assert rehearsed == [False]
    assert is_cached(0.25)


def test_a_rehearsal_may_compile_the_very_kernel_that_was_missing(cache):
    compiled = kernel(doubled)
    with compiling_ahead(lambda: [Rehearsal("it", lambda: compiled(1))]):
        assert compiled(21) == 42
    assert compiled(4) == 8
    assert len(compiled.signatures) == 1


def test_a_rehearsal_that_fails_does_not_stop_the_fit(cache):
    with compiling_ahead(lambda: [Rehearsal("a fault", lambda: 1 / 0)]):
        assert not is_cached()


def test_a_kernel_that_another_process_has_claimed_is_loaded_not_compiled(cache, monkeypatch):
    is_cached()
    (saved,) = cache.rglob("*.nbc")
    content = saved.read_bytes()
    saved.unlink()
    # The other process finishes during the first pause of this one.
    monkeypatch.setattr(claims, "checkpoint", lambda: saved.write_bytes(content))
    with claims.claimed(saved.with_suffix(".lock"), lambda: False):
        assert is_cached()
    assert list(saved.parent.iterdir()) == [saved]


def test_only_what_python_calls_gets_machine_code(cache):
    inner = part(doubled)
    middle = kernel(lambda x: np.full(3, inner(x)).sum())
    outer = kernel(lambda x: middle(x) + 1)
    assert outer(7) == 43
    assert not middle.signatures
    (compiled,) = inner.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cpython_wrapper_name)
    assert not compiled.library._is_emitted
    # A user's own function can still use the helpers that numba compiled for ours.
    assert numba.njit(lambda x: np.full(3, x).sum() + middle(x))(7) == 63
    assert middle(7) == 42
