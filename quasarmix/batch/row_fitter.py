"""Fits one row of a nested table and returns its summary row, for nested-pandas and LSDB."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from quasarmix.core.choice import choose, fitting_options
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.core.records import Job, Rejected, Row
from quasarmix.lightcurve import is_redshift
from quasarmix.photometry import ReadOptions, SoughtPhotometry, curves_from_table, object_id_column
from quasarmix.tables import parse_labels, pick_table
from .planning.pieces import entries_of
from .running.fitter import BATCH_DRAWS, Fitter

_SOURCE = "the row"
_MOST_CURVES_NAMED = 8
_READING_OPTIONS = {field.name for field in fields(ReadOptions)} - {
    "object_id",
    "keeps_instruments",
}


class RowFitter:
    """A function for ``map_rows`` of nested-pandas and LSDB that returns the summary row.

    It can be pickled, has no side effects and never raises on a bad object, which gets a row
    with its status and message. An object's result is the same as in `fit_batch`.

    Parameters
    ----------
    band
        The band to fit; needed if the light curves have several, since one row gives one row.
        With ``model="joint"`` all are fitted together, and the row has ``sigma_<band>`` for each
        of ``bands``, but no offsets. ``model="lags"`` needs ``bands``, and gives each its lag,
        evidence and flags.
    redshift_column
        A column of the frame from which to add ``redshift``, ``tau_rest`` and ``sigma_rest``.
    **options
        The fitting and reading options of `fit_batch`. Without a `seed`, one is drawn here.

    Attributes
    ----------
    settings
        The options of the fit, with the seed.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 3000, 30), seed=1)
    >>> row = {"object_id": 7, "lc.mjd": lc.time, "lc.mag": lc.value, "lc.magerr": lc.error}
    >>> result = RowFitter(seed=1)(row)
    >>> result["object_id"], result["status"], result["n_used"]
    ('7', 'ok', 100)
    """

    def __init__(
        self, *, band: str | None = None, redshift_column: str | None = None, **options: Any
    ) -> None:
        fitting, reading = _divided_options(options)
        choice = choose({"draws": BATCH_DRAWS} | fitting)
        read_options = ReadOptions(
            band=band,
            keeps_instruments=choice.model.fits_whole_objects,
            **reading,
            **choice.reading,
        )
        choice.model.check_fixed_columns(choice.settings)
        self.settings = choice.settings
        self._fitter = Fitter(choice.settings, read_options)
        self._redshift_column = redshift_column
        self.__name__ = f"fit_{self._fitter.model.name}"  # Dask names its tasks after this

    @property
    def meta(self) -> Any:
        """An empty DataFrame with the columns and types of the result."""
        import pandas as pd

        row = self._fitter.model.columns(self.settings)
        return pd.DataFrame([self._with_redshift(row, math.nan)]).iloc[:0]

    def __call__(self, row: Mapping[str, Any]) -> Row:
        """Fit one row, given as a dict of its values and of its nested columns' arrays."""
        if not isinstance(row, Mapping):
            raise QuasarmixError('RowFitter takes each row as a dict: use row_container="dict"')
        if self._redshift_column is not None and self._redshift_column not in row:
            raise QuasarmixError(
                f"the rows have no column {self._redshift_column!r}; they have {', '.join(row)}"
            )

        record = self._fitter.record(self._job(row))
        # Every row must have the columns of `meta`, whatever the object's own bands.
        columns = self._fitter.model.columns(self.settings)
        summary = {name: record.summary.get(name, blank) for name, blank in columns.items()}
        return self._with_redshift(summary, row.get(self._redshift_column or ""))

    def _job(self, row: Mapping[str, Any]) -> Job | Rejected:
        """Return the one job that a row holds, or the reason why it cannot be fitted."""
        options = self._fitter.reading

        def rejected(status: str, message: str) -> Rejected:
            return Rejected(_object_id(row, options), options.band or "", status, message, _SOURCE)

        def read() -> Any:
            with naming(_SOURCE):
                table = _one_row_table(row, options)
                table_options = replace(options, table=None)  # the nest is chosen already
            return curves_from_table(table, table_options, source=_SOURCE, default_id="")

        entries = entries_of(read, rejected)
        candidates = list(self._fitter.model.jobs(entries, self.settings))
        jobs = [job for job in candidates if isinstance(job, Job)]
        if len(jobs) > 1:
            names = ", ".join(
                f"{job.object_id} {job.band}".strip() for job in jobs[:_MOST_CURVES_NAMED]
            )
            return rejected("unreadable", f"the row has several curves ({names}); choose a band=")
        return jobs[0] if jobs else candidates[0]

    def _with_redshift(self, row: Row, given: Any) -> Row:
        if self._redshift_column is None:
            return row
        try:
            redshift = float(given)
        except (TypeError, ValueError):
            redshift = math.nan
        redshift = redshift if is_redshift(redshift) else math.nan
        return row | self._fitter.model.rest_frame(row, redshift)


def _divided_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of fitting and those of reading, and refuse any other."""
    fitting_names = fitting_options()
    unknown = sorted(set(options) - fitting_names - _READING_OPTIONS)
    if unknown:
        raise QuasarmixError(f"RowFitter has no option {', '.join(unknown)}")

    fitting = {}
    reading = {}
    for name, value in options.items():
        if name.endswith("_column"):
            value = _field(value)
        if name in fitting_names:
            fitting[name] = value
        else:
            reading[name] = value
    return fitting, reading


def _field(name: Any) -> Any:
    """Return ``mjd`` for ``lc.mjd``, as nested-pandas names a field of a nested column."""
    return name.split(".", 1)[-1] if isinstance(name, str) else name


def _one_row_table(row: Mapping[str, Any], options: ReadOptions) -> dict[str, Any]:
    """Return a table of one row, with the row's scalars and the lists of one nested column.

    Of several nested columns ("nests"), it takes the one that a file's reader would take.
    """
    scalars = {}
    nests: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, cell in row.items():
        is_scalar = np.ndim(cell) == 0
        if is_scalar and "." not in name:
            scalars[name] = [cell]
            continue
        nest = name.partition(".")[0] if "." in name else "the lists"
        values = np.asanyarray([] if is_scalar else cell)  # a missing list comes as one value
        nests[nest][_field(name)] = values[np.newaxis]
    if not nests:
        return scalars

    column_names = {nest: list(scalars | lists) for nest, lists in nests.items()}
    chosen = pick_table(column_names, SoughtPhotometry(options))
    return scalars | nests[chosen]


def _object_id(row: Mapping[str, Any], options: ReadOptions) -> str:
    """Return the ID of a row that could not be read, or "" if even that cannot be found."""
    try:
        name = object_id_column([name for name in row if "." not in name], options)
        return "" if name is None else parse_labels([row[name]]).names[0]
    except (QuasarmixError, TypeError):
        return ""
