"""Every `python` and `sh` block of the README and the manual runs as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quasarmix as qm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)
    # .ci/run runs the commands that make an environment; one of them runs these tests.
    return [(kind, code) for kind, code in blocks if not code.startswith("python3 -m venv")]


def as_statement(kind, code):
    if kind == "python":
        return code
    return f"__import__('subprocess').run(['bash', '-euo', 'pipefail', '-c', {code!r}], check=True)"


@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are for a Unix shell")
@pytest.mark.parametrize("page", [*filter(blocks_of, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    # The README is read in a checkout; the manual, after the catalogues have been copied.
    shutil.copytree(
        ROOT / "catalogs", tmp_path / ("catalogs" if page == PAGES[0] else ""), dirs_exist_ok=True
    )
    script = tmp_path / "page.py"
    script.write_text("\n".join(as_statement(*block) for block in blocks_of(page)), "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_examples_are_found():
    assert {kind for kind, _ in blocks_of(ROOT / "README.md")} == {"python", "sh"}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r":: quasarmix\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(listed) == {*qm.__all__, "plots"} - {"__version__"}
    for name in listed:
        # A dataclass or named tuple with no docstring is given its signature for one.
        docstring = getattr(qm, name).__doc__
        assert docstring and not docstring.startswith(f"{name}("), name


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}
