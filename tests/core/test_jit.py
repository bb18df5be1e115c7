"""A cached kernel is compiled again when, and only when, something compiled into it changes."""

import os
import subprocess
import sys

import pytest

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
def test_the_cache_follows_what_is_compiled_in(tmp_path, file, old, new, expected):
    package = tmp_path / "sample"
    package.mkdir()
    for name, source in SOURCES.items():
        (package / name).write_text(source)

    def run():
        code = (
            "import sample.unrelated; from sample.outer import scaled;"
            "print(scaled(1.0), 'cached' if scaled.stats.cache_hits else 'compiled')"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert run() == "112.0 compiled"
    (package / file).write_text(SOURCES[file].replace(old, new))
    assert run() == expected
