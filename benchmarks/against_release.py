"""The time that this checkout takes, as a share of an earlier commit's, in one run.

    python -m benchmarks.against_release [--commit d2623c8] [--curves 600]

Both are run through the public interface, in turn, each with a cache of compiled code that starts
empty. Use an otherwise idle machine.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

import click

from quasarmix.core.display import text_table
from ._data import SURVEYS, curves_in, macho_path, write_long_table

_ROOT = Path(__file__).parents[1]
_BATCHES = {
    "posteriors, survey recipe": {"recipe": "survey"},
    "posteriors, defaults": {},
    "estimates": {"method": "map"},
    "estimates, survey recipe": {"method": "map", "recipe": "survey"},
}
# These run in either checkout, so they use nothing but the public interface. Each does its work
# once to load the kernels, and prints what a second time costs.
_PREAMBLE = """
import json, resource, sys, time, warnings
import numpy as np
import quasarmix as qm
warnings.simplefilter("ignore")
def report(seconds, **more):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(json.dumps({"seconds": seconds, "peak": peak, **more}))
"""
_BATCH = """
few, table, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
options |= {"seed": 1, "workers": 1, "progress": False, "overwrite": True}
qm.fit_batch(few, "run.h5", **options).close()
started = time.process_time()
with qm.fit_batch(table, "run.h5", **options) as archive:
    seconds = time.process_time() - started
    flags = archive.summary["flags"]
    report(seconds / len(flags), unconverged=sum("not_converged" in str(each) for each in flags))
"""
_EFFECTIVE_DRAW = """
import arviz
lc = qm.read_light_curve(sys.argv[1], band="R")
qm.fit_drw(lc)
started = time.process_time()
posterior = qm.fit_drw(lc, draws=100_000, seed=1).posterior
seconds = time.process_time() - started
ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in ("sigma", "tau"))
report(seconds / float(ess))
"""
_CROSS_CHECK = """
fit = qm.fit_drw(qm.read_light_curve(sys.argv[1], band="R"), seed=1)
qm.cross_check(fit, seed=1, progress=False, ess=1, max_steps=300)
started = time.process_time()
check = qm.cross_check(fit, seed=1, progress=False)
report(time.process_time() - started, unconverged=int(not check.agrees))
"""


class Checkout:
    """A copy of the package, with folders of its own to work and to compile in."""

    def __init__(self, package_root: Path, scratch: Path) -> None:
        self.package_root = package_root
        self.scratch = scratch
        scratch.mkdir()

    def run(self, *arguments: str | Path, cache: str = "cache") -> str:
        """Run Python on this copy, and return what it prints."""
        environment = {
            "PYTHONPATH": str(self.package_root),
            "NUMBA_CACHE_DIR": str(self.scratch / cache),
            "XDG_CACHE_HOME": str(self.scratch / cache),
            "OMP_NUM_THREADS": "1",
        }
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=self.scratch, env=os.environ | environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def measure(self, script: str, *arguments: str | Path) -> dict[str, float]:
        return json.loads(self.run("-c", _PREAMBLE + script, *arguments))

    def first_wait(self, *command: str | Path, cache: str) -> dict[str, float]:
        """Return the seconds on the clock of a command whose cache is empty."""
        started = time.perf_counter()
        self.run("-m", "quasarmix", *command, cache=cache)
        return {"seconds": time.perf_counter() - started}


def _exported(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _row(work: str, results: list[dict[str, float]], unit: float) -> list[str]:
    old, new = results
    cells = [f"{unit * each['seconds']:.3g}" for each in results]
    cells.append(f"{new['seconds'] / old['seconds']:.2f}")
    for name in ("peak", "unconverged"):
        cells.append(f"{old[name]:.0f}, {new[name]:.0f}" if name in old else "")
    click.echo(f"  {work}: {cells[2]}", err=True)
    return [work, *cells]


@click.command(help=__doc__)
@click.option("--commit", default="d2623c8", help="The commit to compare with.")
@click.option("--curves", default=600, help="Curves in a ZTF batch. Stripe 82 has four times more.")
def main(commit: str, curves: int) -> None:
    rows = [["work", "then", "now", "share", "peak MB", "not converged"]]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        both = [
            Checkout(_exported(commit, scratch / "source"), scratch / "then"),
            Checkout(_ROOT, scratch / "now"),
        ]
        fit = ("fit", macho_path(), "--band", "R")
        rows.append(_row("first fit, s", [c.first_wait(*fit, cache="other") for c in both], 1))
        rows.append(_row("first demo, s", [c.first_wait("demo", cache="cache") for c in both], 1))

        for (survey, source), count in zip(SURVEYS.items(), (4 * curves, curves), strict=True):
            found = curves_in(*source)
            few = scratch / "few.parquet"
            table = scratch / "curves.parquet"
            write_long_table(found[:150], few)
            write_long_table((found * (count // len(found) + 1))[:count], table)
            for work, options in _BATCHES.items():
                results = [c.measure(_BATCH, few, table, json.dumps(options)) for c in both]
                rows.append(_row(f"{survey}, {work}, ms", results, 1e3))

        results = [c.measure(_EFFECTIVE_DRAW, macho_path()) for c in both]
        rows.append(_row("MACHO, an effective draw, µs", results, 1e6))
        results = [c.measure(_CROSS_CHECK, macho_path()) for c in both]
        rows.append(_row("MACHO, cross-check, s", results, 1))
    click.echo("\n".join(text_table(rows)))


if __name__ == "__main__":
    main()
