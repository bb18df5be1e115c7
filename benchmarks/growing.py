"""What it costs to update, merge and verify an archive, as a share of fitting it afresh.

Each figure is a fresh process at the default settings, on simulated 60-epoch quasars. One object in
a hundred gains an epoch, which arrives in one of three ways. The exit status is 1 if an update
takes more than a fifth of the full run.

    python -m benchmarks.growing [--objects 10000] [--workers 2] [--folder DIR]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import psutil

import quasarmix as qm
from benchmarks.batch_scaling import EPOCHS, watch, write_catalogue
from quasarmix.core.display import text_table

LARGEST_SHARE = 0.2
SHARDS = 4


def timed(*arguments: Any) -> tuple[float, int]:
    """Return the seconds and the peak memory of a command."""
    command = [sys.executable, "-m", "quasarmix", *map(str, arguments), "--quiet"]
    start = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    _, peak = watch(process)
    if process.returncode:
        raise click.ClickException(f"quasarmix {arguments[0]} failed")
    return time.perf_counter() - start, peak


def write_files(epochs: pd.DataFrame, folder: Path) -> None:
    for object_id, own in epochs.groupby("object_id"):
        own.drop(columns="object_id").to_csv(folder / f"{object_id}.csv", index=False)


def stages(folder: Path, objects: int, workers: int) -> Iterator[tuple[str, float, float, int]]:
    """Yield each task, the seconds of the full run and its own, and its peak memory."""
    table, night, files = folder / "survey.parquet", folder / "night.csv", folder / "files"
    run, copy, options = folder / "run.h5", folder / "copy.h5", ["--seed", 1, "--workers", workers]
    write_catalogue(table, objects, EPOCHS)
    epochs = pd.read_parquet(table)
    new = epochs.groupby("object_id").tail(1)[::100].assign(mjd=lambda rows: rows["mjd"] + 30)
    grown = pd.concat([epochs, new]).sort_values("object_id", kind="stable")

    full, _ = timed("batch", table, "-o", run, *options)
    shutil.copy(run, copy)
    new.to_csv(night, index=False)
    yield "update from a night's file", full, *timed("batch", table, night, "-o", run, "--update")
    grown.to_parquet(table, index=False)
    yield (
        "update from the table, written anew",
        full,
        *timed("batch", table, "-o", copy, "--update"),
    )
    yield "verify", full, *timed("verify", run)

    shards = [folder / f"shard-{number + 1}.h5" for number in range(SHARDS)]
    jobs = [
        timed("batch", table, "-o", path, "--shard", f"{number + 1}/{SHARDS}", *options)
        for number, path in enumerate(shards)
    ]
    yield f"one of {SHARDS} shards", full, *max(jobs)
    yield "merge them", full, *timed("merge", *shards, "-o", run, "--overwrite")
    with qm.open_archive(run) as merged, qm.open_archive(copy) as updated:
        taus = (np.sort(each.read_summary(["tau"])["tau"]) for each in (merged, updated))
        if not np.array_equal(*taus):
            raise click.ClickException("the merged shards differ from the updated archive")

    files.mkdir()
    write_files(epochs, files)
    full, _ = timed("batch", files, "-o", run, "--overwrite", *options)
    write_files(grown[grown["object_id"].isin(new["object_id"])], files)
    yield "update from a file for each object", full, *timed("batch", files, "-o", run, "--update")


@click.command(help=__doc__)
@click.option("--objects", type=click.IntRange(min=200), default=10_000, show_default=True)
@click.option("--workers", type=click.IntRange(min=1), default=2, help="For the full runs.")
@click.option("--folder", type=click.Path(exists=True, file_okay=False), help="For scratch files.")
def main(objects: int, workers: int, folder: str | None) -> None:
    qm.fit_drw(qm.simulate_drw(np.arange(EPOCHS), seed=1), seed=1)  # compilation is not timed
    with tempfile.TemporaryDirectory(dir=folder) as name:
        found = list(stages(Path(name), objects, workers))
    rows = [
        (task, f"{seconds:.1f}", f"{full:.1f}", f"{seconds / full:.2f}", f"{peak / 1e6:.0f}")
        for task, full, seconds, peak in found
    ]
    click.echo("\n".join(text_table([("", "s", "full run, s", "share", "peak MB"), *rows])))
    updates = [seconds / full for task, full, seconds, _ in found if task.startswith("update")]
    sys.exit(max(updates) > LARGEST_SHARE)


if __name__ == "__main__":
    main()
