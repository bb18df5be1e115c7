"""``quasarmix simulate``."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.arguments import check_memory, real_number, seed_or_fresh, whole_number
from quasarmix.core.exceptions import QuasarmixError
from .kinds import SIMULATION, SIMULATION_MARK
from .options import ERRORS, PATH, option, seed_option
from .outputs import check_outputs, overwrite_option


def _number(name: str, default: float, meaning: str) -> Any:
    return option(name, float, meaning, default=default, show_default=True)


@click.command(short_help="Simulate light curves.")
@_number("--mu", 19.0, "The mean magnitude.")
@_number("--sigma", 0.02, "Short-term variability in mag/sqrt(day); 0 gives a constant source.")
@_number("--tau", 300.0, "The damping timescale in days.")
@option("--error", float, "The stated error.  [default: 0.05, or that of --like]")
@option("--epochs", click.IntRange(min=1), "Epochs per curve.  [default: 200]")
@option("--baseline", float, "Days over which they fall.  [default: 3000]")
@option("--like", PATH, "Take the times and errors of this file.")
@option("--band", str, "The band of --like, and of the output.")
@option(
    "--bands",
    str,
    "Several bands that see one walk, each with --sigma or its own.",
    metavar="g=0.02,r,...",
)
@option("--errors", ERRORS, "How the true errors are drawn.", default="gaussian", show_default=True)
@_number("--theta", 0.05, "The outlier share of the mixtures.")
@_number("--nu", 4.0, "The degrees of freedom of Student's t.")
@_number("--jitter", 0.0, "Noise that the stated errors leave out, in mag.")
@option("--outliers", click.IntRange(min=0), "Epochs to displace.", default=0)
@_number("--outlier-size", 10.0, "Their displacement, in stated errors.")
@option("--objects", click.IntRange(min=1), "Curves to simulate.", default=1)
@seed_option
@option(
    "-o --output",
    PATH,
    "A .csv, .ecsv, .fits or .parquet file.  [default: CSV on standard output]",
)
@overwrite_option
def simulate(output: Path | None, overwrite: bool, **options: Any) -> None:
    """Simulate damped random walks exactly, at random times or on a real cadence."""
    from quasarmix.tables import write_table

    check_outputs((output, SIMULATION), inputs=[options["like"]], overwrite=overwrite)
    table = _simulated_table(**options)
    if output:
        write_table(table, output)
        click.echo(f"Wrote {len(table):,} epochs to {output} (seed {table.meta['seed']})", err=True)
    else:
        table.write(sys.stdout, format="ascii.csv")


def _simulated_table(
    *,
    error: float | None,
    epochs: int | None,
    baseline: float | None,
    like: Path | None,
    band: str | None,
    bands: str | None,
    outliers: int,
    objects: int,
    seed: int | None,
    **model: Any,
) -> Any:
    import numpy as np
    from astropy.table import Table

    from quasarmix.core.chains import random_stream
    from quasarmix.lightcurve import MAX_EPOCHS

    if like and (epochs is not None or baseline is not None):
        raise QuasarmixError("--like sets the times, so leave out --epochs and --baseline")
    template = qm.read_light_curve(like, band=band) if like else None
    if template is not None and template.is_flux and error is None:
        raise QuasarmixError(f"{like} is in flux and the output is in magnitudes; give --error")
    count = (epochs or 200) if template is None else len(template)
    if count > MAX_EPOCHS:
        raise QuasarmixError(f"--epochs is above the limit of {MAX_EPOCHS:,} per light curve")
    if outliers > count:
        raise QuasarmixError(f"--outliers is {outliers}, but there are only {count} epochs")
    whole_number("--objects", objects, minimum=1, below=10**9)
    # Bytes: a curve's own, and for each epoch the curve's four arrays and the table's columns.
    sigmas = _sigma_by_band(bands, model.pop("sigma")) if bands else {}
    size = objects * max(len(sigmas), 1) * (500 + 64 * count)
    check_memory(f"{objects:,} objects of {count:,} epochs", size)
    span = real_number("--baseline", 3000.0 if baseline is None else baseline, above=0)
    stated = error if error is not None else 0.05 if template is None else template.error
    seed, curves = seed_or_fresh(seed), []
    rng = random_stream(seed, "catalogue")

    def some_times() -> Any:
        return 60000 + span * rng.random(count) if template is None else template.time

    for _ in range(objects):
        times = {name: some_times() for name in sigmas or [""]}
        planted = {name: rng.choice(count, outliers, replace=False) for name in times}
        model |= {"error": stated, "seed": int(rng.integers(2**63))}
        if sigmas:
            curves += qm.simulate_joint(times, sigma=sigmas, outliers=planted, **model)
        else:
            curves.append(qm.simulate_drw(times[""], outliers=planted[""], **model))
    table = Table(meta={"origin": SIMULATION_MARK, "seed": seed})
    if objects > 1:
        names = [f"sim{number:0{len(str(objects))}d}" for number in range(1, objects + 1)]
        table["object_id"] = np.repeat(names, count * len(curves) // objects)
    for column, attribute in {"mjd": "time", "mag": "value", "magerr": "error"}.items():
        table[column] = np.concatenate([getattr(lc, attribute) for lc in curves])
    if band or sigmas:
        table["band"] = np.repeat([lc.band or band for lc in curves], count)
    return table


def _sigma_by_band(bands: str, default: float) -> dict[str, float]:
    pairs = [[word.strip() for word in each.split("=")] for each in bands.split(",")]
    with suppress(ValueError):
        sigmas = {name: float("=".join(sigma)) if sigma else default for name, *sigma in pairs}
        if all(sigmas) and len(sigmas) == len(pairs):
            return sigmas
    raise QuasarmixError(f"--bands must name each band once, as in g=0.02,r; not {bands!r}")
