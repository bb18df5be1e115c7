"""``quasarmix simulate``."""

import sys
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.arguments import check_memory, real_number, seed_or_fresh, whole_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.units import DAYS, set_unit
from .kinds import SIMULATION, SIMULATION_MARK
from .options import ERRORS, PATH, option, seed_option
from .outputs import check_outputs, overwrite_option

_DEFAULT_ERROR = 0.05
_DEFAULT_EPOCHS = 200
_DEFAULT_BASELINE = 3000.0
_FIRST_MJD = 60000
_SECOND_ORDER_OPTIONS = ("tau_short", "tau_perturb", "quality")
# The memory that a curve takes by itself, and for each epoch in its arrays and in the table.
_BYTES_PER_CURVE = 500
_BYTES_PER_EPOCH = 64


def _number(name: str, default: float, meaning: str) -> Any:
    return option(name, float, meaning, default=default, show_default=True)


@click.command(short_help="Simulate light curves.")
@_number("--mu", 19.0, "The mean magnitude.")
@_number("--sigma", 0.02, "Short-term variability in mag/sqrt(day); 0 gives a constant source.")
@_number("--tau", 300.0, "The damping timescale in days.")
@option("--tau-short", float, "Smooth the walk over this many days, as --model carma20 has it.")
@option("--tau-perturb", float, "Make it rough again below this many days, as carma21 has it.")
@option(
    "--quality", float, "Above 0.5, make it oscillate with this quality factor, as carma21 can."
)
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
    """Simulate damped random walks or second-order processes exactly, at random or real times."""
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
    """Simulate the curves. `model` has the options that go straight to the simulation."""
    from quasarmix.core.chains import random_stream

    model = {name: value for name, value in model.items() if value is not None}
    is_second_order = not model.keys().isdisjoint(_SECOND_ORDER_OPTIONS)
    simulate_band = qm.simulate_carma if is_second_order else qm.simulate_drw
    if bands and is_second_order:
        raise QuasarmixError("--bands simulates one walk; leave it out for a second-order process")
    if like and (epochs is not None or baseline is not None):
        raise QuasarmixError("--like sets the times, so leave out --epochs and --baseline")
    template = qm.read_light_curve(like, band=band) if like else None
    if template is not None and template.is_flux and error is None:
        raise QuasarmixError(f"{like} is in flux and the output is in magnitudes; give --error")

    if template is None:
        epochs = epochs or _DEFAULT_EPOCHS
        model["error"] = _DEFAULT_ERROR if error is None else error
    else:
        epochs = len(template)
        model["error"] = template.error if error is None else error
    _check_counts(epochs=epochs, outliers=outliers, objects=objects)

    sigmas = _sigma_by_band(bands, model.pop("sigma")) if bands else {}
    band_names = list(sigmas) or [""]
    size = objects * len(band_names) * (_BYTES_PER_CURVE + _BYTES_PER_EPOCH * epochs)
    check_memory(f"{objects:,} objects of {epochs:,} epochs", size)
    span = real_number("--baseline", _DEFAULT_BASELINE if baseline is None else baseline, above=0)

    seed = seed_or_fresh(seed)
    rng = random_stream(seed, "catalogue")
    curves: list[qm.LightCurve] = []
    for _ in range(objects):
        if template is None:
            times = {name: _FIRST_MJD + span * rng.random(epochs) for name in band_names}
        else:
            times = dict.fromkeys(band_names, template.time)
        displaced = {name: rng.choice(epochs, outliers, replace=False) for name in band_names}
        model["seed"] = int(rng.integers(2**63))
        if sigmas:
            curves += qm.simulate_joint(times, sigma=sigmas, outliers=displaced, **model)
        else:
            curves.append(simulate_band(times[""], outliers=displaced[""], **model))
    return _as_table(curves, objects=objects, epochs=epochs, band=band, seed=seed)


def _check_counts(*, epochs: int, outliers: int, objects: int) -> None:
    from quasarmix.lightcurve import MAX_EPOCHS

    if epochs > MAX_EPOCHS:
        raise QuasarmixError(f"--epochs is above the limit of {MAX_EPOCHS:,} per light curve")
    if outliers > epochs:
        raise QuasarmixError(f"--outliers is {outliers}, but there are only {epochs} epochs")
    whole_number("--objects", objects, minimum=1, below=10**9)


def _as_table(
    curves: "list[qm.LightCurve]", *, objects: int, epochs: int, band: str | None, seed: int
) -> Any:
    """Stack the curves, which come object by object. `band` is that of curves that have none."""
    import numpy as np
    from astropy.table import Table

    table = Table(meta={"origin": SIMULATION_MARK, "seed": seed})
    if objects > 1:
        digits = len(str(objects))
        names = [f"sim{number:0{digits}d}" for number in range(1, objects + 1)]
        table["object_id"] = np.repeat(names, epochs * len(curves) // objects)
    table["mjd"] = np.concatenate([lc.time for lc in curves])
    table["mag"] = np.concatenate([lc.value for lc in curves])
    table["magerr"] = np.concatenate([lc.error for lc in curves])
    set_unit(table, ["mjd"], DAYS)
    set_unit(table, ["mag", "magerr"], "mag")
    bands = [lc.band or band or "" for lc in curves]
    if any(bands):
        table["band"] = np.repeat(bands, epochs)
    return table


def _sigma_by_band(bands: str, default: float) -> dict[str, float]:
    """Parse ``--bands g=0.02,r``, in which a band without a number has the `default` σ."""
    refusal = f"--bands must name each band once, as in g=0.02,r; not {bands!r}"
    sigmas = {}
    for item in bands.split(","):
        name, equals_sign, number = item.partition("=")
        name = name.strip()
        if not name or name in sigmas:
            raise QuasarmixError(refusal)
        try:
            sigmas[name] = float(number) if equals_sign else default
        except ValueError:
            raise QuasarmixError(refusal) from None
    return sigmas
