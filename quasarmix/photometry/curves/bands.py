"""A table to one light curve for each object and band."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import spelled_with
from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, warn
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve, label, some_epochs
from quasarmix.origin import Origin
from quasarmix.tables import Columns, Labels
from ..doubts.merged import Merged
from ..options import MOST_BANDS, NO_COLUMN, ReadOptions
from ..roles.layout import Layout, Series
from ..roles.recognition import recognised
from ..roles.usual_names import plain_band
from .band_names import (
    check_unnamed_band,
    doubt_of_left_out,
    doubt_of_titles,
    matching,
    plain_bands,
)
from .epochs import Epochs
from .instruments import Instruments
from .limits import Limits
from .objects import Objects, bands_in_ids, objects_of
from .sky import Positions, positions_in

_IGNORE_BANDS = f"to read all rows as one band use {spelled_with(band_column=NO_COLUMN)}"


def curves_of(table: Columns, options: ReadOptions, source: str, default_id: str) -> list[Entry]:
    """Return the curves that `options` select, objects in their order in the table."""
    table, layout = recognised(table, options, source)
    if not table.n_rows and (table.lengths is None or not len(table.lengths)):
        raise TooFewEpochsError("there is a header but no rows of data")
    positions = positions_in(table, layout.names)
    objects = objects_of(table, layout, options, table.object_id or default_id, positions)
    names = objects.labels.names
    if options.object_id is not None and options.object_id not in names:
        raise QuasarmixError(
            f"there is no object {options.object_id!r}; the objects are {listed(names)}"
        )
    builder = _Builder(table, layout, options, source, objects, positions)
    return [
        curve
        for object_id, rows in _groups(objects.labels)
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
        objects: Objects,
        positions: Positions | None,
    ) -> None:
        self._table, self._layout, self._options = table, layout, options
        self._source = source
        self._id_column = objects.column
        self._has_several_objects = len(objects.labels.names) > 1
        self._notes = table.notes + objects.notes
        self._doubt = ""
        used = layout.epoch_columns
        unused = sorted({*range(len(table.names))} - used - {layout.band, layout.id})
        self._instruments = Instruments(table, layout, options, unused)
        self._merged = Merged(table, layout, options, unused, objects, positions)
        self._row_bands: Labels | None = None
        labels = bands_in_ids(table, layout) if layout.band is None else table.labels(layout.band)
        if labels is None and self._instruments.blocks_are_bands and options.band_column is None:
            labels = table.blocks
            if labels and not options.keeps_instruments:
                self._doubt = doubt_of_titles(labels.names)
        if labels and any(labels.names):
            self._row_bands = plain_bands(labels, layout.survey.bands)
            self._series = dict.fromkeys(self._row_bands.names, layout.series[0])
        else:
            own = plain_band(table.band, {})
            self._series = {series.measure.band or own: series for series in layout.series}
            if list(self._series) == [""] and options.band:
                if options.band_column is None:
                    self._doubt = check_unnamed_band(options.band, table, layout, unused, source)
                self._series = {options.band: layout.series[0]}
                self._notes += (f"the input names no band, so it is taken to be {options.band}",)
        wanted = list(self._series)
        if options.band:
            wanted = matching(options.band, wanted, layout.survey.bands)
        self._wanted = set(wanted)
        self._split = self._wanted | {""}
        by_value = {self._series[band].value: self._series[band] for band in wanted}
        limits = Limits(table, layout.names, unused)
        self._readers = {
            value: (Epochs(table, layout, series, options, limits), self._origin(series))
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
            "instrument": self._instruments.column if self._options.keeps_instruments else None,
        }
        columns = {role: self._table.names[at] for role, at in roles.items() if at is not None}
        return Origin(self._source, self._layout.survey.name, columns, self._notes)

    def curves(self, object_id: str, rows: Ints, default_id: str) -> list[Entry]:
        """Return one object's curves, or the reason why it has none."""
        asked = self._options.band or ""
        if not object_id and (self._id_column is not None or self._has_several_objects):
            return [self._rejected(default_id, asked, self._why_nameless(rows))]
        if not len(rows):
            return [self._rejected(object_id, asked, "there are no epochs", too_few=True)]
        if self._row_bands is None:
            rows_of = dict.fromkeys(self._series, rows)
        else:
            codes, names = self._row_bands.codes[rows], self._row_bands.names
            present = dict.fromkeys(codes.tolist())
            if len(present) > MOST_BANDS and not asked:
                why = self._why_too_many([names[code] for code in present])
                return [self._rejected(object_id, asked, why)]
            # A band that is not wanted needs only its name.
            rows_of = {
                names[code]: rows[codes == code] if names[code] in self._split else rows[:0]
                for code in present
            }
        found: list[Entry] = []
        unnamed = len(rows_of.pop("", ())) if self._row_bands else 0
        left_out = [band for band in rows_of if band not in self._wanted]
        doubt = doubt_of_left_out(asked, left_out) if asked and self._row_bands else self._doubt
        for band, own_rows in rows_of.items():
            if band in self._wanted:
                found.append(self._curve(object_id, band, own_rows, unnamed, doubt))
        if not found:
            message = f"there is no band {asked!r}; the bands are {listed(rows_of)}"
            if not rows_of:
                message = f"no row has a band in {self._band_source()}; {_IGNORE_BANDS}"
            found.append(self._rejected(object_id, asked, message, too_few=True))
        return found

    def _band_source(self) -> str:
        if self._layout.band is None:
            return "the blocks of rows"
        return f"column {self._table.names[self._layout.band]}"

    def _why_too_many(self, bands: list[str]) -> str:
        return (
            f"there are {len(bands):,} bands in {self._band_source()}, above the limit of "
            f"{MOST_BANDS:,} for one object; {_IGNORE_BANDS}, or choose one band, for example with "
            + spelled_with(band=next(filter(None, bands)))
        )

    def _why_nameless(self, rows: Ints) -> str:
        lacking = "position" if self._id_column is None else self._table.names[self._id_column]
        why = f"{len(rows)} rows have no {lacking}"
        if len(rows) and self._table.lengths is None:
            why += f", the first of them data row {self._table.input_rows()[rows[0]] + 1}"
        return why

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
            message = epochs.why_empty(lc.dropped)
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
        if not self._options.keeps_instruments or isinstance(lc.instrument, str):
            return self._merged.about(lc, rows)
        names = np.unique(lc.instrument)
        if len(names) > MOST_BANDS:  # far more than a joint fit takes, and it will say so
            return ()
        each = (lc.instrument == name for name in names)
        return dict.fromkeys(
            doubt for own in each for doubt in self._merged.about(some_epochs(lc, own), rows[own])
        )
