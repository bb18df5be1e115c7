"""The time that this checkout takes, as a share of an earlier commit's, in one run.

    python -m benchmarks.against_release [--commit d2623c8] [--curves 600]

Both are run through the public interface, each with a cache of compiled code that starts empty.
They take turns at short work, so that a change in the machine's speed touches both alike. Use an
otherwise idle machine.
"""

import json
import os
import statistics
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
# Each piece of work is repeated in turns until the two have spent this many seconds on it.
_LEAST_SECONDS = 25
# These run in either checkout, so they use nothing but the public interface. Each does its work
# once to load the kernels. For each line of input it then prints what another time costs.
_PREAMBLE = """
import json, resource, sys, time, warnings
import numpy as np
import quasarmix as qm
warnings.simplefilter("ignore")
def turns():
    print(flush=True)
    for seed, _ in enumerate(sys.stdin, 1):
        yield seed, time.process_time()
def report(seconds, **more):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(json.dumps({"seconds": seconds, "peak": peak, **more}), flush=True)
"""
_BATCH = """
few, table, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
options |= {"workers": 1, "progress": False, "overwrite": True}
qm.fit_batch(few, "run.h5", seed=1, **options).close()
for seed, started in turns():
    with qm.fit_batch(table, "run.h5", seed=seed, **options) as archive:
        seconds = time.process_time() - started
        flags = archive.summary["flags"]
    report(seconds / len(flags), failures=sum("not_converged" in str(each) for each in flags))
"""
_EFFECTIVE_DRAW = """
import arviz
lc = qm.read_light_curve(sys.argv[1], band="R")
qm.fit_drw(lc)
for seed, started in turns():
    posterior = qm.fit_drw(lc, draws=25_000, seed=seed).posterior
    seconds = time.process_time() - started
    ess = min(arviz.ess(np.log(posterior[name]), method="bulk") for name in ("sigma", "tau"))
    report(seconds / float(ess), failures=0)
"""
_CROSS_CHECK = """
fit = qm.fit_drw(qm.read_light_curve(sys.argv[1], band="R"), seed=1)
qm.cross_check(fit, seed=1, progress=False, ess=1, max_steps=300)
for seed, started in turns():
    check = qm.cross_check(fit, seed=seed, progress=False)
    report(time.process_time() - started, failures=int(not check.agrees))
"""
Result = dict[str, float]


class Checkout:
    """A copy of the package, with folders of its own to work and to compile in."""

    def __init__(self, package_root: Path, scratch: Path) -> None:
        self.package_root = package_root
        self.scratch = scratch
        scratch.mkdir()

    def start(self, *arguments: str | Path, cache: str = "cache") -> subprocess.Popen[str]:
        """Start Python on this copy."""
        environment = {
            "PYTHONPATH": str(self.package_root),
            "NUMBA_CACHE_DIR": str(self.scratch / cache),
            "XDG_CACHE_HOME": str(self.scratch / cache),
            "OMP_NUM_THREADS": "1",
        }
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=self.scratch,
            env=os.environ | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def first_wait(self, *command: str | Path, cache: str) -> Result:
        """Return the seconds on the clock of a command whose cache is empty."""
        started = time.perf_counter()
        process = self.start("-m", "quasarmix", *command, cache=cache)
        process.communicate()
        if process.returncode:
            raise RuntimeError(f"quasarmix {command[0]} failed")
        return {"seconds": time.perf_counter() - started}


def in_turns(checkouts: list[Checkout], script: str, *arguments: str | Path) -> list[Result]:
    """Return each checkout's mean seconds, its peak memory after one turn, and its failures."""
    processes = [checkout.start("-c", _PREAMBLE + script, *arguments) for checkout in checkouts]
    for process in processes:
        process.stdout.readline()  # it is ready
    turns: list[list[Result]] = [[] for _ in processes]
    started = time.perf_counter()
    while time.perf_counter() - started < _LEAST_SECONDS:
        for process, results in zip(processes, turns, strict=True):
            print(file=process.stdin, flush=True)
            results.append(json.loads(process.stdout.readline()))
    for process in processes:
        process.communicate()
    return [
        {
            "seconds": statistics.mean(each["seconds"] for each in results),
            "peak": results[0]["peak"],
            "failures": sum(each["failures"] for each in results),
        }
        for results in turns
    ]


def _exported(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def both_checkouts(commit: str, scratch: Path) -> list[Checkout]:
    """Return the earlier commit and this checkout."""
    then = Checkout(_exported(commit, scratch / "source"), scratch / "then")
    return [then, Checkout(_ROOT, scratch / "now")]


def _row(work: str, results: list[Result], unit: float) -> list[str]:
    old, new = results
    cells = [f"{unit * each['seconds']:.3g}" for each in results]
    cells.append(f"{new['seconds'] / old['seconds']:.2f}")
    for name in ("peak", "failures"):
        cells.append(f"{old[name]:.0f}, {new[name]:.0f}" if name in old else "")
    click.echo(f"  {work}: {cells[2]}", err=True)
    return [work, *cells]


@click.command(help=__doc__)
@click.option("--commit", default="d2623c8", help="The commit to compare with.")
@click.option("--curves", default=600, help="Curves in a ZTF batch. Stripe 82 has four times more.")
def main(commit: str, curves: int) -> None:
    rows = [["work", "then", "now", "share", "peak MB", "not converged or agreeing"]]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        both = both_checkouts(commit, scratch)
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
                results = in_turns(both, _BATCH, few, table, json.dumps(options))
                rows.append(_row(f"{survey}, {work}, ms", results, 1e3))

        results = in_turns(both, _EFFECTIVE_DRAW, macho_path())
        rows.append(_row("MACHO, an effective draw, µs", results, 1e6))
        results = in_turns(both, _CROSS_CHECK, macho_path())
        rows.append(_row("MACHO, cross-check, s", results, 1))
    click.echo("\n".join(text_table(rows)))


if __name__ == "__main__":
    main()
