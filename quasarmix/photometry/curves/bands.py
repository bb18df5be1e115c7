"""A table to one light curve for each object and band."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, warn
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve, Origin, describe_dropped, label, some_epochs
from quasarmix.tables import Columns, Labels
from .._options import ReadOptions
from ..doubts.merged import Merged
from ..roles.layout import Layout, Series
from ..roles.recognition import recognised
from ..roles.usual_names import plain_band
from .band_names import check_unnamed_band, doubt_of_left_out, matching, plain_bands
from .epochs import Epochs
from .instruments import Instruments
from .limits import Limits
from .objects import bands_in_ids, objects_of


def curves_of(table: Columns, options: ReadOptions, source: str, default_id: str) -> list[Entry]:
    """Return the curves that `options` select, objects in their order in the table."""
    table, layout = recognised(table, options, source)
    if not table.n_rows and (table.lengths is None or not len(table.lengths)):
        raise TooFewEpochsError("there is a header but no rows of data")
    objects, id_column = objects_of(table, layout, options, table.object_id or default_id)
    if options.object_id is not None and options.object_id not in objects.names:
        raise QuasarmixError(
            f"there is no object {options.object_id!r}; the objects are {listed(objects.names)}"
        )
    builder = _Builder(table, layout, options, source, id_column)
    return [
        curve
        for object_id, rows in _groups(objects)
        if options.object_id in (None, object_id)
        for curve in builder.curves(object_id, rows, default_id)
    ]


def _groups(labels: Labels) -> Iterator[tuple[str, Ints]]:
    """Yield each label with its rows, in order of first appearance; those with none come last."""
    if len(labels.names) == 1:
        yield labels.names[0], np.arange(len(labels.codes))
        return
    order = np.argsort(labels.codes, kind="stable")
    ends = np.cumsum(np.bincount(labels.codes, minlength=len(labels.names)))
    groups = zip(labels.names, np.split(order, ends[:-1]), strict=True)
    yield from sorted(groups, key=lambda group: group[1][0] if len(group[1]) else len(order))


class _Builder:
    """Splits one object's rows by band. Each series is parsed once, and only if it is wanted."""

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        options: ReadOptions,
        source: str,
        id_column: int | None,
    ) -> None:
        self._table, self._layout, self._options = table, layout, options
        self._source, self._id_column = source, id_column
        self._notes = table.notes
        self._doubt = ""
        used = {at for each in layout.series for at in (each.time, each.value, each.error)}
        used |= {at for each in layout.series for at in each.needs}
        unused = sorted({*range(len(table.names))} - used - {layout.band, layout.id})
        self._instruments = Instruments(table, layout, options, unused)
        self._merged = Merged(table, layout, options, unused)
        self._row_bands: Labels | None = None
        labels = (
            bands_in_ids(table, layout.survey) if layout.band is None else table.labels(layout.band)
        )
        if labels is None and self._instruments.blocks_are_bands and options.band_column is None:
            labels = table.blocks
        if labels and any(labels.names):
            self._row_bands = plain_bands(labels, layout.survey.bands)
            self._series = dict.fromkeys(self._row_bands.names, layout.series[0])
        else:
            own = plain_band(table.band, {})
            self._series = {series.measure.band or own: series for series in layout.series}
            if list(self._series) == [""] and options.band:
                if options.band_column is None:
                    value = layout.series[0].value
                    self._doubt = check_unnamed_band(options.band, table, value, unused, source)
                self._series = {options.band: layout.series[0]}
                self._notes += (f"the input names no band, so it is taken to be {options.band}",)
        self._wanted = list(self._series)
        if options.band:
            self._wanted = matching(options.band, self._wanted, layout.survey.bands)
        by_value = {self._series[band].value: self._series[band] for band in self._wanted}
        limits = Limits(table, unused)
        self._readers = {
            value: (Epochs(table, series, options, limits), self._origin(series))
            for value, series in by_value.items()
        }

    def _origin(self, series: Series) -> Origin:
        band = self._layout.band if self._row_bands else None
        roles = {
            "time": series.time,
            "value": series.value,
            "error": series.error,
            "band": band,
            "id": self._id_column,
            "instrument": self._instruments.column if self._options.joint else None,
        }
        columns = {role: self._table.names[at] for role, at in roles.items() if at is not None}
        return Origin(self._source, self._layout.survey.name, columns, self._notes)

    def curves(self, object_id: str, rows: Ints, default_id: str) -> list[Entry]:
        """Return one object's curves, or the reason why it has none."""
        asked = self._options.band or ""
        if not object_id and self._id_column is not None:
            column = self._table.names[self._id_column]
            return [self._rejected(default_id, asked, f"{len(rows)} rows have no {column}")]
        if not len(rows):
            return [self._rejected(object_id, asked, "there are no epochs", too_few=True)]
        if self._row_bands is None:
            rows_of = dict.fromkeys(self._series, rows)
        else:
            codes, names = self._row_bands.codes[rows], self._row_bands.names
            rows_of = {names[code]: rows[codes == code] for code in dict.fromkeys(codes.tolist())}
        found: list[Entry] = []
        unnamed = len(rows_of.pop("", ())) if self._row_bands else 0
        left_out = [band for band in rows_of if band not in self._wanted]
        doubt = doubt_of_left_out(asked, left_out) if asked and self._row_bands else self._doubt
        for band, own_rows in rows_of.items():
            if band in self._wanted:
                found.append(self._curve(object_id, band, own_rows, unnamed, doubt))
        if not found:
            message = f"there is no band {asked!r}; the bands are {listed(rows_of)}"
            message = message if rows_of else "no row has a band"
            found.append(self._rejected(object_id, asked, message, too_few=True))
        return found

    def _rejected(self, object_id: str, band: str, why: str, *, too_few: bool = False) -> Rejected:
        status = "too_few_points" if too_few else "unreadable"
        return Rejected(object_id, band, status, f"{self._source}: {why}", self._source)

    def _curve(self, object_id: str, band: str, rows: Ints, unnamed: int, doubt: str) -> Entry:
        epochs, origin = self._readers[self._series[band].value]
        try:
            lc, kept = epochs.curve(rows, object_id, band, origin)
        except QuasarmixError as error:
            return self._rejected(object_id, band, str(error))
        if unnamed and self._layout.survey.separator is None:  # any of them may be of this band
            lc.dropped["no band"] = unnamed
        if not len(lc):
            message = f"there are no usable epochs ({describe_dropped(lc.dropped)})"
            return self._rejected(object_id, band, message, too_few=True)._replace(
                dropped=lc.dropped
            )
        lc.instrument, notes = self._instruments.of(kept)
        if notes:
            lc.origin = replace(lc.origin, notes=lc.origin.notes + notes)
        if doubts := (*lc.origin.warnings, *filter(None, [doubt]), *self._about_merging(lc, kept)):
            lc.origin = replace(lc.origin, notes=lc.origin.notes + doubts, warnings=doubts)
            warn(f"{self._source} ({label(lc)}): {'; '.join(doubts)}")
        return lc

    def _about_merging(self, lc: LightCurve, rows: Ints) -> Iterable[str]:
        """A joint fit keeps instruments apart, so only what is merged within one is in doubt."""
        if not self._options.joint or isinstance(lc.instrument, str):
            return self._merged.about(lc, rows)
        each = (lc.instrument == name for name in np.unique(lc.instrument))
        return dict.fromkeys(
            doubt for own in each for doubt in self._merged.about(some_epochs(lc, own), rows[own])
        )
