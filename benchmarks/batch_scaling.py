"""How `fit_batch` scales: time, memory, workers, the archive's size and the cost of a look-up.

Each run is a fresh process at the default settings, on a simulated Parquet catalogue of 60-epoch
quasars. Two last runs on curves like Rubin's give the figures by which to size a survey. The exit
status is 1 if a target is missed; they are meant for the default sizes and an idle machine. The
larger run needs 2.5 GB of disk.

    python -m benchmarks.batch_scaling [--sizes 5000 25000] [--folder DIR]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import psutil
import pyarrow as pa
from pyarrow import parquet

import quasarmix as qm
from quasarmix.batch.running.fitter import BATCH_DRAWS
from quasarmix.core.display import text_table

EPOCHS = 60
#: Roughly what one of the best-sampled bands gets in ten years.
RUBIN_EPOCHS = 180
SURVEY_CURVES = 10**7
FEWER_DRAWS = 150
LOOK_UPS = 200
#: For each size. In this order a steady drift in the machine's speed cancels.
WORKERS_IN_TURN = (2, 1, 1, 2)
_OBJECTS_PER_ROW_GROUP = 5000
_START_UP_OBJECTS = 20
_MERGE_MARK = "merge seconds:"

# The command line, which also says how long the merge went on after the last fit, and its CPU time
# then and before.
_COMMAND = f"""
import sys, time
from quasarmix.batch.output.destination import Output
from quasarmix.cli import main

cpu = 0

def timed(method, is_last):
    def call(*given, **named):
        global cpu
        start, cpu_before = time.perf_counter(), time.thread_time()
        result = method(*given, **named)
        cpu += time.thread_time() - cpu_before
        if is_last:
            print("{_MERGE_MARK}", time.perf_counter() - start, cpu)
        return result
    return call

Output.work_ahead, Output.finish = timed(Output.work_ahead, False), timed(Output.finish, True)
main(sys.argv[1:])
"""


class Run(NamedTuple):
    objects: int
    epochs: int
    workers: int
    draws: int
    seconds: float
    #: After the last fit.
    merge_seconds: float
    #: During the fitting too.
    merge_cpu_seconds: float
    #: Of all processes, and of the one that plans, writes and merges.
    cpu_seconds: float
    main_cpu_seconds: float
    peak_bytes: int
    archive_bytes: int
    converged: float
    #: To open the archive and fetch one object, and to fetch another.
    look_up_seconds: float
    fetch_seconds: float


def write_catalogue(path: Path, objects: int, epochs: int) -> None:
    """Simulate quasars over ten years, with 2% outliers, as one long table."""
    rng, writer = np.random.default_rng(1), None
    for first in range(0, objects, _OBJECTS_PER_ROW_GROUP):
        ids = np.arange(first, min(first + _OBJECTS_PER_ROW_GROUP, objects))
        curves = [
            qm.simulate_drw(
                60_000 + 365.25 * rng.integers(10, size=epochs) + rng.uniform(0, 180, epochs),
                sigma=10 ** rng.normal(-1.85, 0.2),
                tau=10 ** rng.normal(2.5, 0.4),
                error=0.03,
                errors="mixture",
                theta=0.02,
                seed=int(number),
            )
            for number in ids
        ]
        columns = {"object_id": np.repeat(ids, epochs)} | {
            name: np.concatenate([getattr(lc, attribute) for lc in curves])
            for name, attribute in (("mjd", "time"), ("mag", "value"), ("magerr", "error"))
        }
        table = pa.table(columns)
        writer = writer or parquet.ParquetWriter(path, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()


def peak_memory(process: psutil.Process) -> int:
    """Return the most that a process has held, where the system records it; else what it holds."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss


def watch(process: psutil.Popen) -> tuple[dict[int, float], int]:
    """Wait for a process; return the CPU seconds of it and of each child, and the peak memory."""
    cpu, peak = {}, 0
    while process.poll() is None:
        with suppress(psutil.Error):
            for each in (process, *process.children(recursive=True)):
                cpu[each.pid] = sum(each.cpu_times()[:2])
                peak = max(peak, peak_memory(each))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.2)
    return cpu, peak


def look_up_seconds(path: Path, objects: int) -> tuple[float, float]:
    """Return the median times to open the archive and fetch one object, and to fetch another."""
    times = []
    for first, second in np.random.default_rng(1).integers(objects, size=(LOOK_UPS, 2)):
        start = time.perf_counter()
        with qm.open_archive(path) as archive:
            archive[str(first)]
            before = time.perf_counter()
            archive[str(second)]
            again = time.perf_counter() - before
        times.append((time.perf_counter() - start - again, again))
    look_up, fetch = np.median(times, axis=0)
    return look_up, fetch


def measure(
    folder: Path, objects: int, workers: int, epochs: int = EPOCHS, draws: int = BATCH_DRAWS
) -> Run:
    catalogue, output = folder / f"{objects}x{epochs}.parquet", folder / "run.h5"
    if not catalogue.exists():
        write_catalogue(catalogue, objects, epochs)
    options = ["--workers", workers, "--draws", draws, "--seed", 1, "--quiet"]
    command = [sys.executable, "-c", _COMMAND, "batch", catalogue, "-o", output, *options]
    start = time.perf_counter()
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
    cpu, peak = watch(process)
    seconds = time.perf_counter() - start
    printed = process.communicate()[0]
    if _MERGE_MARK not in printed:
        raise click.ClickException("the batch failed")
    with qm.open_archive(output) as archive:
        table = archive.read_summary(["status", "flags"])
    converged = [status == "ok" and "not_converged" not in flags for status, flags in table]
    merge, merge_cpu = map(float, printed.split(_MERGE_MARK)[1].split()[:2])
    look_up, fetch = look_up_seconds(output, objects)
    run = Run(
        *(objects, epochs, workers, draws, seconds),
        merge_seconds=merge,
        merge_cpu_seconds=merge_cpu,
        cpu_seconds=sum(cpu.values()),
        main_cpu_seconds=cpu[process.pid],
        peak_bytes=peak,
        archive_bytes=output.stat().st_size,
        converged=sum(converged) / objects,
        look_up_seconds=look_up,
        fetch_seconds=fetch,
    )
    output.unlink()
    click.echo(", ".join(f"{name} {value}" for name, value in described(run).items()), err=True)
    return run


def described(run: Run) -> dict[str, str]:
    return {
        "objects": f"{run.objects:,}",
        "epochs": str(run.epochs),
        "workers": str(run.workers),
        "draws": str(run.draws),
        "wall s": f"{run.seconds:.1f}",
        "after last fit s": f"{run.merge_seconds:.1f}",
        "CPU ms/object": f"{1e3 * run.cpu_seconds / run.objects:.2f}",
        "peak MB": f"{run.peak_bytes / 1e6:.0f}",
        "kB/object": f"{run.archive_bytes / run.objects / 1e3:.1f}",
        "converged": f"{run.converged:.2%}",
        "look-up ms": f"{1e3 * run.look_up_seconds:.1f}",
        "next fetch ms": f"{1e3 * run.fetch_seconds:.1f}",
    }


def mean_seconds(runs: list[Run], workers: int) -> float:
    return float(np.mean([run.seconds for run in runs if run.workers == workers]))


def speed_up_in(runs: list[Run]) -> float:
    return mean_seconds(runs, 1) / mean_seconds(runs, 2)


def targets(small: list[Run], large: list[Run], peak: int) -> list[tuple[str, float, str, bool]]:
    each_small, each_large = (mean_seconds(runs, 2) / runs[0].objects for runs in (small, large))
    growth, speed_up = each_large / each_small, speed_up_in(small + large)
    size = large[0].archive_bytes / large[0].objects / 1e3
    look_up = 1e3 * float(np.median([run.look_up_seconds for run in large]))
    return [
        ("time per object, larger run / smaller", growth, "at most 1.1", growth <= 1.1),
        ("speed of two workers / one, both sizes", speed_up, "at least 1.8", speed_up >= 1.8),
        ("largest process, MB", peak / 1e6, "at most 1000", peak <= 1e9),
        ("archive per object, kB", size, "at most 50", size <= 50),
        ("open and fetch one object, ms", look_up, "at most 10", look_up <= 10),
    ]


def sizing(start_up: Run, run: Run) -> list[tuple[str, str]]:
    rubin = Run(*np.subtract(run, start_up))
    scale = SURVEY_CURVES / rubin.objects
    fitting = rubin.cpu_seconds - rubin.main_cpu_seconds
    serial = rubin.main_cpu_seconds - rubin.merge_cpu_seconds
    return [
        ("CPU hours", f"{scale * rubin.cpu_seconds / 3600:.0f}"),
        ("archive, GB (twice that with its parts)", f"{scale * rubin.archive_bytes / 1e9:.0f}"),
        ("merging, CPU minutes (none with -o run/)", f"{scale * rubin.merge_cpu_seconds / 60:.0f}"),
        ("merging after the last fit, minutes", f"{scale * rubin.merge_seconds / 60:.0f}"),
        ("planning and writing in the main process, CPU minutes", f"{scale * serial / 60:.0f}"),
        ("workers that it keeps busy", f"{fitting / serial:.0f}"),
        ("workers with which the merge keeps up", f"{fitting / rubin.main_cpu_seconds:.0f}"),
    ]


@click.command(help=__doc__)
@click.option(
    "--sizes",
    type=(click.IntRange(min=100),) * 2,
    default=(5000, 25_000),
    help="Objects in the runs.",
)
@click.option("--folder", type=click.Path(exists=True, file_okay=False), help="For scratch files.")
def main(sizes: tuple[int, int], folder: str | None) -> None:
    few, many = sizes
    qm.fit_drw(qm.simulate_drw(np.arange(EPOCHS), seed=1), seed=1)  # compilation is not timed
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        small, large = ([measure(scratch, size, n) for n in WORKERS_IN_TURN] for size in sizes)
        runs = [*small, *large, measure(scratch, few // 4, 2, draws=FEWER_DRAWS)]
        for size in (_START_UP_OBJECTS, few // 2):
            runs.append(measure(scratch, size, 2, epochs=RUBIN_EPOCHS))
    rows = [described(run) for run in runs]
    checks = targets(small, large, peak=max(run.peak_bytes for run in runs))
    verdicts = [(what, f"{v:.2f}", aim, "met" if met else "MISSED") for what, v, aim, met in checks]
    lines = [
        *text_table([list(rows[0]), *(list(row.values()) for row in rows)]),
        "",
        *text_table(verdicts),
        f"\nTwo workers are {speed_up_in(small):.3f} times as fast as one on {few:,} objects, and "
        f"{speed_up_in(large):.3f} times on {many:,}.",
        f"\n{SURVEY_CURVES:,} curves of {RUBIN_EPOCHS} epochs, scaled from the last run less the "
        "one before it:",
        *text_table(sizing(*runs[-2:])),
    ]
    click.echo("\n".join(lines))
    sys.exit(not all(met for *_, met in checks))


if __name__ == "__main__":
    main()
