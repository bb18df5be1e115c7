"""Every `python` and `sh` block of the README and the manual runs as written.

A `text` block shows what the block before it prints. There, a line of three dots stands for any
lines, and numbers may differ as much as another kind of CPU can make them.
"""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import quasarmix as qm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
END_OF_BLOCK = "=== end of block ==="


def blocks_of(page):
    """Return each example's kind, its code, and the output that the page shows or None."""
    blocks = []
    for kind, code in re.findall(r"^```(\S+)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S):
        # .ci/run runs the commands that make an environment; one of them runs these tests.
        if kind in ("python", "sh") and not code.startswith("python3 -m venv"):
            blocks.append([kind, code, None])
        elif kind == "text":
            assert blocks[-1][2] is None, f"{page.name} shows output that nothing printed"
            blocks[-1][2] = code
    return blocks


def as_statement(kind, code):
    if kind == "sh":
        command = ["bash", "-euo", "pipefail", "-c", code]
        code = f"__import__('subprocess').run({command!r}, check=True, stderr=1)"
    return f"{code}\nprint({END_OF_BLOCK!r}, flush=True)"


def is_close(shown, printed):
    """Whether two numbers agree to a tenth, or to two in the last digit of a fraction."""
    decimals = len(shown.partition(".")[2])
    a, b = (float(each.replace(",", "")) for each in (shown, printed))
    return abs(a - b) <= max(0.1 * abs(b), 2.001 * 10.0**-decimals * bool(decimals))


def is_shown_by(shown, printed):
    """Whether the same words come in the same order, with numbers that are close."""

    def pattern(words):
        return r"\s+".join(
            f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(w))) for w in words
        )

    stretches = re.split(r"^ *\.\.\.$", shown, flags=re.M)
    found = re.fullmatch(".*?".join(pattern(s.split()) for s in stretches), printed.strip(), re.S)
    return bool(found) and all(map(is_close, NUMBER.findall(shown), found.groups()))


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("tau  121 days\nnote\nrows: 3", True),
        ("tau 128 days\nrows: 3", True),
        ("tau 150 days\nrows: 3", False),
        ("tau 121 years\nrows: 3", False),
        ("tau 121 days\nrows: 4", False),
        ("tau 121 days\nrows: 3\nmore", False),
    ],
)
def test_the_comparison_of_output(printed, agrees):
    assert is_shown_by("tau 121 days\n...\nrows: 3\n", printed) == agrees


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are for a Unix shell")
@pytest.mark.parametrize("page", [*filter(blocks_of, PAGES)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    # The README is read in a checkout; the manual, after the catalogues have been copied.
    shutil.copytree(
        ROOT / "catalogs", tmp_path / ("catalogs" if page == PAGES[0] else ""), dirs_exist_ok=True
    )
    script, blocks = tmp_path / "page.py", blocks_of(page)
    script.write_text("\n".join(as_statement(kind, code) for kind, code, _ in blocks), "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    # These lines come only from a first run, or a slow one.
    output = re.sub(r"^(quasarmix: compil.*|.*% ?\), .* left.*)\n", "", done.stdout, flags=re.M)
    for (_, _, shown), printed in zip(blocks, output.split(END_OF_BLOCK), strict=False):
        assert shown is None or is_shown_by(shown, printed), f"it printed:\n{printed}"


def test_no_table_stands_twice():
    lines = (line for page in PAGES for line in set(page.read_text("utf-8").splitlines()))
    rows = Counter(line for line in lines if line.startswith("|") and len(line) > 80)
    assert [row for row, count in rows.items() if count > 1] == []


def test_the_examples_are_found():
    assert {kind for kind, *_ in blocks_of(ROOT / "README.md")} == {"python", "sh"}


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
