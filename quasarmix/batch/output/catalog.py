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
# From here on, a float64 cannot hold every integer.
_INEXACT_INTEGER = 2**53


class Catalog:
    """The user's table of objects, with its columns converted to the types that archives store."""

    def __init__(self, source: Any, settings: RobustSettings) -> None:
        self._model = model_of(settings)
        row = self._model.columns(settings)
        #: The names of the model's columns, without and with those that a redshift adds.
        self._model_names = set(row)
        self._reserved_names = set(row | self._model.rest_frame(row, 0))
        self._table = read_keyed_table(source, numbers=[_REDSHIFT])
        self._columns: Arrays = {}
        #: For each column, which of its cells are empty.
        self._missing: Arrays = {}
        names = [name for name in self._table.colnames if name != KEY]
        if len(names) > _MOST_COLUMNS:
            raise QuasarmixError(
                f"the catalogue has {len(names)} columns; keep at most {_MOST_COLUMNS} of them"
            )
        for name in names:
            self._add(self._name_in_summary(name), self._table[name])
        if _REDSHIFT in self._columns:
            self._check_redshifts()
        elif "z" in map(str.lower, names):
            warn(
                "the catalogue's column z may be a redshift or a magnitude, so it is only copied; "
                f"name it {_REDSHIFT} to get rest-frame values"
            )
        self._table.keep_columns([KEY])

    def digest(self) -> str:
        """Return a hash of the content, by which a later run knows whether it has changed."""
        digest = hashlib.sha256(np.asarray(self._table[KEY]).tobytes())
        for name, column in self._columns.items():
            digest.update(name.encode() + column.tobytes() + self._missing[name].tobytes())
        return digest.hexdigest()[:16]

    def joined(self, summary: Arrays) -> Arrays:
        """Return `summary` with the catalogue's columns added.

        Where the catalogue has no redshift, that of the light curve is used.
        """
        rows = rows_in(self._table, summary[KEY])
        added = {name: self._cells(name, rows) for name in self._columns}
        if _REDSHIFT not in added:
            return summary | added
        redshift = added.pop(_REDSHIFT)
        redshift = np.where(np.isnan(redshift), summary.get(_REDSHIFT, np.nan), redshift)
        return summary | self._model.rest_frame(summary, redshift) | added

    def stripped(self, summary: Arrays, curve_redshifts: Array | None) -> Arrays:
        """Return stored rows without the columns of an earlier catalogue.

        `curve_redshifts` are those that came with the light curves. None says that the summary's
        redshifts are the curves' own, so that its rest-frame columns can stay.
        """
        kept_names = self._reserved_names if curve_redshifts is None else self._model_names
        prefixes = self._model.own_prefixes
        # Some of an object's own columns, such as its lags, have rest-frame values too.
        of_redshift = set() if curve_redshifts is None else set(self._model.rest_frame(summary, 0))
        bare = {}
        for name, column in summary.items():
            is_optional_column = name.startswith(prefixes) and name not in self._reserved_names
            if name in kept_names or (is_optional_column and name not in of_redshift):
                bare[name] = column

        if curve_redshifts is not None and not np.isnan(curve_redshifts).all():
            bare |= self._model.rest_frame(bare, curve_redshifts)
        return bare

    def warn_of_unmatched(self, object_ids: Array) -> None:
        unmatched = object_ids[rows_in(self._table, object_ids) < 0]
        if len(unmatched):
            warn(
                f"{len(unmatched):,} of {len(object_ids):,} rows, such as "
                f"{unmatched[0].decode()!r}, are not in the catalogue, whose IDs begin "
                f"{self._table[KEY][:2].tolist()}; its columns are empty for them"
            )

    def _name_in_summary(self, name: str) -> str:
        """Return a column's name, with a prefix if it could clash with one of the model's."""
        if name == _REDSHIFT:
            return name
        clashes = name.lower() in self._reserved_names or name.startswith(self._model.own_prefixes)
        return f"catalog_{name}" if clashes else name

    def _add(self, name: str, column: Any) -> None:
        """Keep a column as text, booleans, float64 or int64."""
        if name in self._columns:
            raise QuasarmixError(f"the catalogue has two columns that would be named {name}")
        values = np.asarray(column)
        missing = np.ma.getmaskarray(column)
        kind = values.dtype.kind

        # Integers become floats where a cell is missing, which would round a long identifier.
        is_long = (
            kind in "iu" and (np.abs(values[~missing].astype(float)) >= _INEXACT_INTEGER).any()
        )
        if kind == "U" or is_long:
            values = encoded(map(str, values.tolist()))
        elif kind != "b":
            values = values.astype(np.float64 if kind == "f" else np.int64)
        self._columns[name] = values
        self._missing[name] = missing

    def _check_redshifts(self) -> None:
        if self._columns[_REDSHIFT].dtype.kind not in "if":
            raise QuasarmixError("the catalogue's redshifts must be numbers, or left empty")
        redshift = self._columns[_REDSHIFT].astype(np.float64)
        self._columns[_REDSHIFT] = redshift
        impossible = ~is_redshift(redshift) & ~self._missing[_REDSHIFT]
        if impossible.any():
            warn(
                f"{np.count_nonzero(impossible):,} of the catalogue's redshifts, such as "
                f"{redshift[impossible][0]:g}, are impossible or placeholders, and count as missing"
            )
            redshift[impossible] = np.nan

    def _cells(self, name: str, rows: Array) -> Array:
        """Return a column's cells at `rows`, with blanks for empty cells and negative rows."""
        column = self._columns[name]
        present = rows >= 0
        present[present] = ~self._missing[name][rows[present]]
        if present.all():
            return column[rows]
        cells = blank(column.dtype if column.dtype.kind == "S" else np.dtype(float), len(rows))
        cells[present] = column[rows[present]]
        return cells
