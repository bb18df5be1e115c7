"""``quasarmix predict``."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError, naming
from .kinds import PREDICTION
from .options import archives_argument, json_option, option, table_option
from .outputs import check_outputs, overwrite_option
from .tables import echo_table, echo_unfitted, save_table

if TYPE_CHECKING:
    from astropy.table import Table

    from quasarmix.core.arrays import Floats
    from quasarmix.inference import CurveFit

_STEPS_BY_DEFAULT = 200
_DRAWS = 200
# The kernels hold a few numbers for each time and draw.
_BYTES_PER_TIME = 200
_NAMES_OF_TIME = ("time", "mjd", "jd", "hjd", "bjd")


@click.command(short_help="Interpolate or forecast the fitted curves of an archive.")
@archives_argument
@option("--id ids", str, "An object. Repeatable.  [default: all]", multiple=True, metavar="ID")
@option("--band", str, "One band, or one curve of a fit of lags.  [default: all]")
@option(
    "--times",
    str,
    "Times in days, or a file that has one on each line or in a column named time or mjd.",
    metavar="A,B,...|FILE",
)
@option("--step", float, "The grid's step.  [default: 1/200 of its range]", metavar="DAYS")
@option("--range span", str, "The grid's ends.  [default: those of the epochs]", metavar="LO,HI")
@table_option("-o --output", "Write the table")
@json_option
@overwrite_option
def predict(
    paths: tuple[Path, ...],
    ids: tuple[str, ...],
    band: str | None,
    times: str | None,
    step: float | None,
    span: str | None,
    output: Path | None,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Give the latent curve, which is free of measurement error, on a grid or at given times.

    The columns mean and sd are its posterior mean and standard deviation. ARCHIVE is what `fit -o`
    or `batch -o` wrote.

    \b
    quasarmix fit quasar.csv -o quasar.h5
    quasarmix predict quasar.h5 --step 10 -o curve.ecsv
    quasarmix predict run.h5 --id sim002 --times 60100,60200.5
    """
    import h5py

    from quasarmix.archive import opened
    from quasarmix.core.arguments import real_number

    for path in paths:
        if path.is_file() and not h5py.is_hdf5(path):
            raise QuasarmixError(
                f"{path} is not an archive of fits; if it is a light curve, first run "
                f"`quasarmix fit {path} -o fit.h5`"
            )
    if times is not None and (step is not None or span is not None):
        raise click.UsageError("--step and --range make a grid, so they do not go with --times")
    if step is not None:
        real_number("--step", step, above=0)
    ends = None if span is None else _parsed_range(span)
    file_of_times = Path(times) if times and _numbers(times) is None else None
    check_outputs((output, PREDICTION), inputs=[*paths, file_of_times], overwrite=overwrite)
    given = None if times is None else _given_times(times)

    pieces: list[dict[str, Any]] = []
    with opened(paths) as archive:
        bands = []
        for fit in _chosen_fits(archive, ids):
            days = _grid(fit, step, ends) if given is None else given
            bands += _bands_of(fit)
            pieces += _predictions(fit, days, band)
        if not pieces:
            have = ", ".join(map(repr, dict.fromkeys(bands)))
            raise QuasarmixError(f"{archive._name} has no fit of band {band!r}; it has {have}")

    table = _joined(pieces)
    if as_json or not output:
        echo_table(table, as_json)
    save_table(table, output)


def _numbers(text: str) -> list[float] | None:
    """Parse numbers with commas between them, or return None if that is not what `text` is."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return None


def _parsed_range(text: str) -> list[float]:
    ends = _numbers(text) or []
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise click.BadParameter(f"{text!r} is not two rising times, LO,HI", param_hint="--range")
    return ends


def _given_times(text: str) -> Any:
    """Return the numbers in `text`, or in the file that it names."""
    import numpy as np

    from quasarmix.core.arrays import as_days

    if numbers := _numbers(text):
        return numbers
    path = Path(text).expanduser()
    if not path.is_file():
        raise QuasarmixError(f"--times {text!r} is neither a file nor numbers with commas between")

    times = _times_in(path)
    with naming(str(path)):
        is_time = np.isfinite(as_days("times", times))
        if not len(times):
            raise QuasarmixError("it has no times")
        if not is_time.all():
            raise QuasarmixError(f"data row {is_time.argmin() + 1} has no time")
    return times


def _times_in(path: Path) -> Any:
    """Read a file that has a number on each line, or else a table's column of times."""
    from quasarmix.tables import read_table

    lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    entries = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    if not any("," in line for line in entries) and (numbers := _numbers(",".join(entries))):
        return numbers

    table = read_table(path, what="table of times")
    named = [name for name in table.colnames if name.lower() in _NAMES_OF_TIME]
    if len(named) != 1:
        raise QuasarmixError(
            f"{path} needs a time on each line, or just one column that is named "
            f"{' or '.join(_NAMES_OF_TIME)}; it has {', '.join(table.colnames)}"
        )
    return table[named[0]]


def _chosen_fits(archive: "qm.Archive", ids: tuple[str, ...]) -> "Iterator[CurveFit]":
    """Yield the fits of those objects, or of all, and say which have none."""
    import numpy as np

    from quasarmix.core.progress import Progress

    rows = np.arange(len(archive))
    if ids:
        found = archive._rows_of_objects(ids)
        for object_id in ids:
            if not found.get(object_id):
                raise QuasarmixError(f"{archive._name} has no object {object_id!r}")
        rows = np.array([row for bands in found.values() for row in bands.values()])

    table = archive._summary_at(["object_id", "band", "status", "message"], rows)
    echo_unfitted(table)
    fitted = rows[table["status"] == "ok"]
    if not len(fitted):
        raise QuasarmixError(f"no chosen row of {archive._name} has a fit to predict from")
    with Progress("predicting", len(fitted), shown=True, unit="fits") as bar:
        for fit in archive._fits_at(fitted):
            yield fit
            bar.advance(1)


def _grid(fit: "CurveFit", step: float | None, ends: list[float] | None) -> "Floats":
    import numpy as np

    from quasarmix.core.arguments import check_memory

    epochs = fit.light_curve.time
    if ends is None:
        ends = [epochs[0], epochs[-1]]
    first, last = ends
    if step is None:
        return np.linspace(first, last, _STEPS_BY_DEFAULT + 1)
    # Rounding must not lose an end that lies on the grid.
    count = (last - first) / step + 1e-6
    check_memory(f"{count:.3g} times, at --step {step:g},", _BYTES_PER_TIME * count)
    return first + step * np.arange(math.floor(count) + 1)


def _bands_of(fit: "CurveFit") -> list[str]:
    from quasarmix.inference import latent_curves

    return [name for name, _ in latent_curves(fit)]


def _predictions(fit: "CurveFit", days: Any, band: str | None) -> Iterator[dict[str, Any]]:
    """Yield the columns for each of a fit's curves that is wanted."""
    import numpy as np

    from quasarmix.inference import as_sampled, latent_curves, prediction_of
    from quasarmix.photometry import matching

    wanted = _bands_of(fit) if band is None else matching(band, _bands_of(fit), {})
    for number, (name, unit) in enumerate(latent_curves(fit)):
        if name not in wanted:
            continue
        latent = prediction_of(as_sampled(fit), days, draws=_DRAWS, paths=0, seed=0, band=number)
        yield {
            "object_id": np.full(len(days), fit.summary()["object_id"]),
            "band": np.full(len(days), name),
            "time": latent.time,
            "mean": latent.mean,
            "sd": latent.sd,
            "unit": np.full(len(days), unit),
        }


def _joined(pieces: list[dict[str, Any]]) -> "Table":
    import numpy as np
    from astropy.table import Table

    from quasarmix.core.units import DAYS, set_unit, shared_unit

    table = Table({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
    set_unit(table, ["time"], DAYS)
    set_unit(table, ["mean", "sd"], shared_unit(np.unique(table["unit"]).tolist()))
    table["time"].description = "time, on the axis of the light curve or of the given times"
    table["mean"].description = "posterior mean of the latent curve"
    table["sd"].description = "posterior standard deviation of the latent curve"
    table["time"].format = ".4f"
    table["mean"].format = ".6g"
    table["sd"].format = ".3g"
    return table
