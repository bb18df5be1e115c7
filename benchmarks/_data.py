"""The real survey data that benchmarks read. They are not part of the project."""

import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import pandas as pd
from astropy.table import Table

import quasarmix as qm

FEWEST_EPOCHS = 10
SURVEYS = {"Stripe 82 g": ("stripe82/quasars", "g"), "ZTF r": ("ztf/quasars", "r")}


def data_folder() -> Path:
    """Return the folder that QUASARMIX_DATA names."""
    folder = os.environ.get("QUASARMIX_DATA")
    if not folder or not Path(folder).is_dir():
        raise click.ClickException("set QUASARMIX_DATA to the survey data (CONTRIBUTING.md)")
    return Path(folder).resolve()


def macho_path() -> Path:
    """Return the file of the paper's quasar."""
    return data_folder() / "paper" / "macho_70.11469.82.dat"


def curves_in(survey: str, band: str) -> list[qm.LightCurve]:
    """Return the curves of a folder that are long enough to fit."""
    curves = []
    for path in sorted((data_folder() / survey).iterdir()):
        try:
            curves.append(qm.read_light_curve(path, band=band))
        except qm.QuasarmixError:  # some files are empty
            continue
    return [lc for lc in curves if len(lc) >= FEWEST_EPOCHS]


def write_long_table(curves: Iterable[qm.LightCurve], path: Path) -> None:
    """Write a Parquet table with a row for each epoch, and each curve's number as its ID."""
    tables = [
        pd.DataFrame({"object_id": number, "mjd": lc.time, "mag": lc.value, "magerr": lc.error})
        for number, lc in enumerate(curves)
    ]
    pd.concat(tables).to_parquet(path, index=False)


def timed_batch(table: Path, **options: Any) -> tuple[float, Table]:
    """Return the CPU seconds from a table to an archive beside it, and the archive's summary."""
    options |= {"seed": 1, "workers": 1, "progress": False, "overwrite": True}
    started = time.process_time()
    with qm.fit_batch(table, table.with_suffix(".h5"), **options) as archive:
        return time.process_time() - started, archive.summary
