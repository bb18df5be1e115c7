"""The columns of a catalogue, joined to the summary by ``object_id``."""

import hashlib
from typing import Any

import numpy as np

from quasarmix.archive import blank
from quasarmix.core.arrays import Array, Arrays, encoded
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.registry import model_of
from quasarmix.lightcurve import is_redshift
from quasarmix.mixture import RobustSettings
from quasarmix.tables import KEY, read_keyed_table, rows_in

_REDSHIFT = "redshift"
# A row of HDF5's summary type must be described within 64 kB.
_MOST_COLUMNS = 500


class Catalog:
    """A keyed table in the archive's types."""

    def __init__(self, source: Any, settings: RobustSettings) -> None:
        self._model = model_of(settings)
        row = self._model.columns(settings)
        self._own = row
        taken = self._taken = row | self._model.rest_frame(row, 0)
        self._table = read_keyed_table(source, numbers=[_REDSHIFT])
        self._columns: Arrays = {}
        self._missing: Arrays = {}
        names = [name for name in self._table.colnames if name != KEY]
        if len(names) > _MOST_COLUMNS:
            raise QuasarmixError(
                f"the catalogue has {len(names)} columns; keep at most {_MOST_COLUMNS} of them"
            )
        for name in names:
            is_taken = name.lower() in taken or name.startswith(self._model.own_prefixes)
            self._add(
                f"catalog_{name}" if is_taken and name != _REDSHIFT else name, self._table[name]
            )
        if _REDSHIFT in self._columns:
            self._check_redshifts()
        elif "z" in map(str.lower, names):
            warn(
                "the catalogue's column z may be a redshift or a magnitude, so it is only copied; "
                f"name it {_REDSHIFT} to get rest-frame values"
            )
        self._table.keep_columns([KEY])

    def digest(self) -> str:
        """Return what changes with the content."""
        digest = hashlib.sha256(np.asarray(self._table[KEY]).tobytes())
        for name, column in self._columns.items():
            digest.update(name.encode() + column.tobytes() + self._missing[name].tobytes())
        return digest.hexdigest()[:16]

    def joined(self, summary: Arrays) -> Arrays:
        """Return `summary` with our columns. A light curve's own redshift fills any gap in ours."""
        rows = rows_in(self._table, summary[KEY])
        added = {name: self._cells(name, rows) for name in self._columns}
        if _REDSHIFT not in added:
            return summary | added
        redshift = added.pop(_REDSHIFT)
        redshift = np.where(np.isnan(redshift), summary.get(_REDSHIFT, np.nan), redshift)
        return summary | self._model.rest_frame(summary, redshift) | added

    def stripped(self, summary: Arrays, own_redshift: Array | None) -> Arrays:
        """Return stored rows without the columns of an earlier catalogue.

        `own_redshift` is that of the light curves, or None if the summary's is.
        """
        names = self._taken if own_redshift is None else self._own
        prefixes = self._model.own_prefixes
        bare = {
            name: column
            for name, column in summary.items()
            if name in names or (name.startswith(prefixes) and name not in self._taken)
        }
        if own_redshift is not None and not np.isnan(own_redshift).all():
            bare |= self._model.rest_frame(bare, own_redshift)
        return bare

    def warn_of_unmatched(self, object_ids: Array) -> None:
        unmatched = object_ids[rows_in(self._table, object_ids) < 0]
        if len(unmatched):
            warn(
                f"{len(unmatched):,} of {len(object_ids):,} rows, such as "
                f"{unmatched[0].decode()!r}, are not in the catalogue, whose IDs begin "
                f"{self._table[KEY][:2].tolist()}; its columns are empty for them"
            )

    def _add(self, name: str, column: Any) -> None:
        if name in self._columns:
            raise QuasarmixError(f"the catalogue has two columns that would be named {name}")
        values, missing = np.asarray(column), np.ma.getmaskarray(column)
        # NaN for a missing entry would round a long identifier.
        is_long = values.dtype.kind in "iu" and (np.abs(values[~missing] * 1.0) >= 2**53).any()
        if values.dtype.kind == "U" or is_long:
            values = encoded(map(str, values.tolist()))
        elif values.dtype.kind != "b":
            values = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
        self._columns[name], self._missing[name] = values, missing

    def _check_redshifts(self) -> None:
        if self._columns[_REDSHIFT].dtype.kind not in "if":
            raise QuasarmixError("the catalogue's redshifts must be numbers, or left empty")
        redshift = self._columns[_REDSHIFT] = self._columns[_REDSHIFT].astype(np.float64)
        impossible = ~is_redshift(redshift) & ~self._missing[_REDSHIFT]
        if impossible.any():
            warn(
                f"{np.count_nonzero(impossible):,} of the catalogue's redshifts, such as "
                f"{redshift[impossible][0]:g}, are impossible or placeholders, and count as missing"
            )
            redshift[impossible] = np.nan

    def _cells(self, name: str, rows: Array) -> Array:
        column, present = self._columns[name], rows >= 0
        present[present] = ~self._missing[name][rows[present]]
        if present.all():
            return column[rows]
        cells = blank(column.dtype if column.dtype.kind == "S" else np.dtype(float), len(rows))
        cells[present] = column[rows[present]]
        return cells
