"""Every column by which an archive's rows can be chosen, wherever it has to come from."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.classify import CLASS_COLUMNS, Judge
from quasarmix.core.arrays import Array, Ints
from quasarmix.core.display import advice_on_name, listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.model import CurveModel
from quasarmix.core.progress import Progress
from quasarmix.core.registry import model_of
from quasarmix.core.units import described, shared_unit
from quasarmix.signals import BLANK_DEPARTURES, FEWEST_NIGHTS
from quasarmix.tables import KEY, name_of, read_keyed_table, read_table, rows_in

# A row that has no value of this, though it has enough epochs, may be from an earlier release.
_NEWEST_DEPARTURE = "largest_change"


class Columns:
    """The summary's columns, the classes and a catalogue's columns, for any rows of an archive.

    Classes are taken from `classes`, a table that `classify_archive` gave, or else are computed by
    `judge` when they are needed. So are the departures that an older archive lacks. `given` has
    whole columns, with a value for every row, that take the place of any others of their names.
    """

    def __init__(
        self,
        archive: Archive,
        *,
        catalog: Any = None,
        classes: Any = None,
        judge: Judge | None = None,
        given: Mapping[str, Array] | None = None,
    ) -> None:
        self.archive = archive
        self.of_summary = archive.read_summary(rows=slice(0)).colnames
        self._catalog = None if catalog is None else read_keyed_table(catalog)
        self._classes = None if classes is None else _ClassTable(classes)
        self._judge = judge
        self.given = dict(given or {})
        # What has been computed, by row.
        self._computed_classes: dict[int, dict[str, Any]] = {}
        self._computed_departures: dict[int, dict[str, Any]] = {}

    @cached_property
    def of_classes(self) -> Sequence[str]:
        """The names of the columns of classes."""
        if self._classes:
            return self._classes.names
        if self._judge:
            return self._judge.names
        return CLASS_COLUMNS if self._is_of_one_process else ()

    @property
    def names(self) -> list[str]:
        """Every name that `at` takes."""
        departures = BLANK_DEPARTURES if self._has_epochs else ()
        of_catalog = self._catalog.colnames if self._catalog else ()
        every = [*self.of_summary, *self.given, *departures, *self.of_classes, *of_catalog]
        return list(dict.fromkeys(every))

    def check(self, name: str) -> None:
        """Refuse a name that is no column's."""
        if name in self.names:
            return
        if name in BLANK_DEPARTURES and self._is_of_one_process:
            raise QuasarmixError(
                f"{self.archive._name} is from a release that did not measure {name}, and it was "
                "made with keep_epochs=False (--no-epochs); fit its inputs again"
            )
        advice = advice_on_name(name, self.names)
        raise QuasarmixError(f"{self.archive._name} has no column {name!r}; {advice}")

    def is_costly(self, name: str) -> bool:
        """Whether the column must be computed from every light curve."""
        if name in self.given or name in self.of_summary:
            return False
        return name in BLANK_DEPARTURES or (name in self.of_classes and not self._classes)

    def at(self, names: Sequence[str], rows: Ints) -> Table:
        """Return some columns of some rows, in the order given."""
        naming = [KEY, "band", "status", "n_used", "unit", _NEWEST_DEPARTURE]
        stored = [name for name in dict.fromkeys([*naming, *names]) if name in self.of_summary]
        summary = self.archive._summary_at(stored, rows)
        table = Table()
        of_catalog = []
        for name in names:
            if name in self.given:
                table[name] = self.given[name][rows]
            elif name in BLANK_DEPARTURES and self._has_epochs:
                table[name] = self._departure(name, rows, summary)
            elif name in self.of_summary:
                table[name] = summary[name]
            elif name in self.of_classes:
                table[name] = self._class_column(name, rows, summary)
            elif self._catalog:
                table[name] = _looked_up(self._catalog[name], rows_in(self._catalog, summary[KEY]))
                of_catalog.append(self._catalog[name])

        units = np.unique(summary["unit"]).tolist() if "unit" in summary.colnames else []
        described(table, self.archive._model, shared_unit(units))
        for column in of_catalog:  # which may have the name of a column that the archive lacks
            table[column.name].unit = column.unit
            table[column.name].description = None
        return table

    @cached_property
    def _is_of_one_process(self) -> bool:
        """Whether the rows are fits that can be classified and tested, which lags cannot."""
        model = model_of(self.archive.settings)
        return isinstance(model, CurveModel) and model.is_simultaneous

    @property
    def _has_epochs(self) -> bool:
        return self._is_of_one_process and self.archive.settings.keep_epochs

    def _departure(self, name: str, rows: Ints, summary: Table) -> Array:
        """Return a column of departures, computed anew for any row too old to have it."""
        blank = BLANK_DEPARTURES[name]
        cells = summary[name].tolist() if name in summary.colnames else [blank] * len(rows)
        is_old = np.asarray((summary["status"] == "ok") & (summary["n_used"] > FEWEST_NIGHTS))
        is_old &= np.array([cell == "" or cell != cell for cell in cells], dtype=bool)
        if _NEWEST_DEPARTURE in summary.colnames:
            is_old &= np.isnan(summary[_NEWEST_DEPARTURE])

        new = sorted(set(rows[is_old].tolist()) - self._computed_departures.keys())
        if new:
            with Progress("testing older rows", len(new), shown=True) as bar:
                for row, fit in zip(new, self.archive._fits_at(new), strict=True):
                    self._computed_departures[row] = fit.departures()
                    bar.advance(1)
        for position in np.flatnonzero(is_old):
            cells[position] = self._computed_departures[rows[position]][name]
        return np.array(cells, dtype=type(blank))

    def _class_column(self, name: str, rows: Ints, summary: Table) -> Array:
        if self._classes:
            return self._classes.column(name, summary)
        fitted = rows[summary["status"] == "ok"]
        new = np.array(sorted(set(fitted.tolist()) - self._computed_classes.keys()), dtype=np.int64)
        if len(new):
            self._judge = self._judge or Judge(self.archive, None, None, None)
            columns = {key: column.tolist() for key, column in self._judge.columns(new).items()}
            for position, row in enumerate(new.tolist()):
                self._computed_classes[row] = {
                    key: cells[position] for key, cells in columns.items()
                }
        blank = np.nan if name.startswith("p_") else ""
        cells = [self._computed_classes.get(row, {}).get(name, blank) for row in rows.tolist()]
        return np.array(cells, dtype=type(blank))


class _ClassTable:
    """A table of classes, whose rows are known by their ID and, if it has one, their band."""

    def __init__(self, source: Any) -> None:
        what = "table of classes"
        texts = [KEY, "band", "class", "other_kind", "label"]
        self._table = read_table(source, what=what, texts=texts, numbers=["p_quasar", "p_other"])
        names = self._table.colnames
        if KEY not in names or not {"p_quasar", "class", "label"} & set(names):
            raise QuasarmixError(
                f"{name_of(source, what)} needs the column {KEY}, and one of p_quasar, class and "
                f"label; it has {listed(names)}"
            )
        self.names = [name for name in names if name not in (KEY, "band", "status", "flags")]
        self._row_of_key = {key: row for row, key in enumerate(self._keys(self._table))}

    def column(self, name: str, summary: Table) -> Array:
        rows = [self._row_of_key.get(key, -1) for key in self._keys(summary)]
        return _looked_up(self._table[name], np.array(rows, dtype=np.int64))

    def _keys(self, table: Table) -> list[tuple[str, ...]]:
        names = [KEY, "band"] if "band" in self._table.colnames else [KEY]
        return list(zip(*(np.ma.filled(table[name], "").tolist() for name in names), strict=True))


def _looked_up(column: Any, rows: Ints) -> Array:
    """Return a column at some rows. It is masked where it is missing, or the row is −1."""
    if not len(column):
        return np.ma.masked_all(len(rows), column.dtype)
    cells = column[rows]
    return np.ma.array(np.asarray(cells), mask=np.ma.getmaskarray(cells) | (rows < 0))
