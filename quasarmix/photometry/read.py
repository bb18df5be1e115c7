"""The functions that read light curves from a file or from a table in memory."""

import os
from pathlib import Path
from typing import Any

from quasarmix.core.arguments import spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, naming, warn
from quasarmix.core.files import PathLike
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import columns_of, id_from_path, read_file
from .curves.bands import curves_of
from .options import ReadOptions
from .roles.sought import SoughtPhotometry

_MOST_REASONS = 5


def read_light_curve(
    source: Any,
    *,
    band: str | None = None,
    object_id: str | int | None = None,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    error_column: str | int | None = None,
    band_column: str | int | None = None,
    id_column: str | int | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    flux: bool = False,
    quality_cuts: bool = True,
) -> LightCurve:
    """Read one band of one object from a file or a table.

    The container is recognised by its content and the survey by its columns. The curve's
    ``origin`` says which columns were read, and ``dropped`` how many rows were left out and why.

    Parameters
    ----------
    source
        A path, an astropy `~astropy.table.Table` or `~astropy.timeseries.TimeSeries`, a pandas
        DataFrame, an Arrow table or a dict of columns.
    band, object_id
        Which curve to read, where there are several. A band answers to its plain name: ``"g"``
        for ``zg`` or ``ZTF_g``. Where the input names no band or object, these name the curve.
    time_column, value_column, error_column, band_column, id_column
        A column's name, or its position counted from 1. ``"none"`` as `band_column` or
        `id_column` ignores such a column.
    time_unit
        ``"d"``, ``"h"``, ``"min"``, ``"s"`` or ``"yr"``. By default the column's own, else days.
    table
        The FITS extension, HDF5 path, VOTable table or nested column, if several hold photometry.
    flux
        Fit flux. By default, total flux that is well detected becomes magnitudes, and values
        that have no name or unit are taken to be magnitudes.
    quality_cuts
        Whether to drop the rows that the survey flags as bad.

    Raises
    ------
    QuasarmixError
        If the input cannot be read, is ambiguous, or holds several curves or none that match.

    Examples
    --------
    >>> columns = {"mjd": [58000.0, 58001.0, 58002.0], "filter": ["zg", "zr", "zg"],
    ...            "mag": [19.1, 18.7, 19.3], "mag_err": [0.05, 0.04, 0.05]}
    >>> lc = read_light_curve(columns, band="g")
    >>> lc.value.tolist(), lc.rows.tolist(), lc.origin.columns["error"]
    ([19.1, 19.3], [0, 2], 'mag_err')
    """
    options = ReadOptions(
        band=band,
        object_id=object_id,
        time_column=time_column,
        value_column=value_column,
        error_column=error_column,
        band_column=band_column,
        id_column=id_column,
        time_unit=time_unit,
        table=table,
        flux=flux,
        quality_cuts=quality_cuts,
    )
    entries = _curves(source, options)
    _refuse_several(entries, source)
    return _usable(entries)[0]


def read_light_curves(
    source: Any,
    *,
    band: str | None = None,
    object_id: str | int | None = None,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    error_column: str | int | None = None,
    band_column: str | int | None = None,
    id_column: str | int | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    flux: bool = False,
    quality_cuts: bool = True,
) -> list[LightCurve]:
    """Read a light curve for each object and band in a file or a table.

    The parameters are those of `read_light_curve`. Objects and bands that have no usable epochs,
    or whose data are at fault, are left out with a `QuasarmixWarning`.

    Raises
    ------
    QuasarmixError
        If the input cannot be read, is ambiguous, or gives no curve at all.

    Examples
    --------
    >>> columns = {"object_id": [7, 7, 8], "band": ["g", "r", "g"], "mjd": [1.0, 2.0, 3.0],
    ...            "mag": [19.1, 18.7, 20.3], "magerr": [0.05, 0.04, 0.09]}
    >>> [(lc.object_id, lc.band) for lc in read_light_curves(columns)]
    [('7', 'g'), ('7', 'r'), ('8', 'g')]
    """
    options = ReadOptions(
        band=band,
        object_id=object_id,
        time_column=time_column,
        value_column=value_column,
        error_column=error_column,
        band_column=band_column,
        id_column=id_column,
        time_unit=time_unit,
        table=table,
        flux=flux,
        quality_cuts=quality_cuts,
    )
    return _usable(_curves(source, options))


def curves_from_file(path: PathLike, options: ReadOptions) -> list[Entry]:
    """Return a file's curves, with a `Rejected` in place of each that is empty or faulty."""
    source = os.fspath(path)
    with naming(source):
        file = Path(source).expanduser()
        table = read_file(file, SoughtPhotometry(options))
        return curves_of(table, options, source, id_from_path(file))


def curves_from_table(
    table: Any, options: ReadOptions, *, source: str, default_id: str
) -> list[Entry]:
    """Do as `curves_from_file` for a table. `default_id` names the object if no column does."""
    with naming(source):
        columns = columns_of(table, SoughtPhotometry(options))
        return curves_of(columns, options, source, default_id)


def _name_of(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def _curves(source: Any, options: ReadOptions) -> list[Entry]:
    if isinstance(source, str | os.PathLike):
        return curves_from_file(source, options)
    return curves_from_table(source, options, source=_name_of(source), default_id="")


def _refuse_several(entries: list[Entry], source: Any) -> None:
    """Ask the user to choose, if there is more than one curve that they may have meant."""
    # A curve with faulty data still counts: the user may have meant that one.
    candidates = [entry for entry in entries if isinstance(entry, LightCurve) or not entry.too_few]
    if len(candidates) <= 1:
        return

    objects = dict.fromkeys(entry.object_id for entry in candidates)
    bands = dict.fromkeys(entry.band for entry in candidates)
    counts = []
    example = {}
    if len(objects) > 1:
        counts.append(f"{len(objects):,} objects ({listed(objects)})")
        example["object_id"] = candidates[0].object_id
    if len(bands) > 1:
        counts.append(f"{len(bands):,} bands ({listed(bands)})")
        example["band"] = candidates[0].band
    raise QuasarmixError(
        f"{_name_of(source)} has {' and '.join(counts)}: choose one, for example with "
        f"{spelled_with(**example)}, or use read_light_curves"
    )


def _usable(entries: list[Entry]) -> list[LightCurve]:
    """Return the curves and warn of the rejected entries. Raise an error if all are rejected."""
    curves = [entry for entry in entries if isinstance(entry, LightCurve)]
    failures = [entry for entry in entries if isinstance(entry, Rejected)]
    if not failures:
        return curves

    failures.sort(key=lambda failure: failure.too_few)
    reasons = failures[0].message if len(entries) == 1 else _list_of_reasons(failures)
    if not curves:
        error_class = TooFewEpochsError if failures[0].too_few else QuasarmixError
        raise error_class(reasons)
    warn(f"left out {len(failures):,} of {len(entries):,} light curves: {reasons}")
    return curves


def _list_of_reasons(failures: list[Rejected]) -> str:
    reasons = []
    for failure in failures[:_MOST_REASONS]:
        name = " ".join(filter(None, (failure.object_id, failure.band)))
        reasons.append(f"{failure.message} [{name}]")
    if len(failures) > _MOST_REASONS:
        reasons.append("...")
    return "; ".join(reasons)
