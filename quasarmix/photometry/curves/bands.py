"""Split a table into one light curve for each object and band."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import spelled_with
from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, warn
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import LightCurve, label, some_epochs
from quasarmix.origin import Origin
from quasarmix.tables import Columns, Labels
from ..doubts.merged import MergedCurveChecks
from ..options import MOST_BANDS, NO_COLUMN, ReadOptions
from ..roles.layout import Layout, SeriesColumns
from ..roles.recognition import recognised
from ..roles.usual_names import plain_band
from .band_names import (
    check_unnamed_band,
    doubt_of_left_out,
    doubt_of_titles,
    matching,
    plain_bands,
)
from .epochs import Epochs, ScreenedRows
from .instruments import Instruments
from .limits import Limits
from .objects import Objects, bands_in_ids, objects_of
from .screen import ROWS_AT_ONCE
from .sky import Positions, positions_in

_IGNORE_BANDS = f"to read all rows as one band use {spelled_with(band_column=NO_COLUMN)}"


class _Wanted(NamedTuple):
    """The rows of one object and band, which are yet to become a curve."""

    object_id: str
    band: str
    rows: Ints
    #: How many of the object's rows have no band.
    n_without_band: int
    #: A warning about how its band was named or chosen, or "".
    doubt: str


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
    entries = []
    waiting: list[_Wanted | Rejected] = []
    rows_waiting = 0
    for object_id, rows in _groups(objects.labels):
        if options.object_id not in (None, object_id):
            continue
        waiting += builder.bands_of(object_id, rows, default_id)
        rows_waiting += len(rows)
        if rows_waiting >= ROWS_AT_ONCE:
            entries += builder.entries(waiting)
            waiting = []
            rows_waiting = 0
    return entries + builder.entries(waiting)


def _groups(labels: Labels) -> Iterator[tuple[str, Ints]]:
    """Yield each label with its rows, in order of first appearance. Unused labels come last."""
    if len(labels.names) == 1:
        yield labels.names[0], np.arange(len(labels.codes))
        return
    order = np.argsort(labels.codes, kind="stable")
    ends = np.cumsum(np.bincount(labels.codes, minlength=len(labels.names)))
    groups = [order[start:end] for start, end in pairwise([0, *ends.tolist()])]
    first_rows = [rows[0] if len(rows) else len(order) for rows in groups]
    for code in sorted(range(len(groups)), key=first_rows.__getitem__):
        yield labels.names[code], groups[code]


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
        self._table = table
        self._layout = layout
        self._options = options
        self._source = source
        self._id_column = objects.column
        self._has_several_objects = len(objects.labels.names) > 1
        self._notes = table.notes + objects.notes
        #: A warning about how the bands were named, for every curve of the table.
        self._doubt = ""

        used = {*layout.epoch_columns, layout.band, layout.id}
        unused = [column for column in range(len(table.names)) if column not in used]
        self._instruments = Instruments(table, layout, options, unused)
        self._merged = MergedCurveChecks(table, layout, options, unused, objects, positions)

        #: Each row's band, or None if every row is of every band.
        self._row_bands = self._bands_of_rows()
        self._series_of_band = self._series_by_band(unused)
        wanted = list(self._series_of_band)
        if options.band:
            wanted = matching(options.band, wanted, layout.survey.bands)
        self._wanted = set(wanted)

        limits = Limits(table, layout.names, unused)
        #: The parsed columns of each wanted band. Bands of one series share them.
        self._epochs: dict[str, Epochs] = {}
        parsed: dict[int, Epochs] = {}
        wanted_series = [self._series_of_band[band] for band in wanted]
        for column, series in {series.value: series for series in wanted_series}.items():
            parsed[column] = Epochs(table, layout, series, options, limits, self._origin(series))
        for band, series in zip(wanted, wanted_series, strict=True):
            self._epochs[band] = parsed[series.value]

    def _bands_of_rows(self) -> Labels | None:
        """Return each row's band, from a column, from the survey's IDs or from blocks of rows."""
        if self._layout.band is None:
            labels = bands_in_ids(self._table, self._layout)
        else:
            labels = self._table.labels(self._layout.band)

        may_use_blocks = self._instruments.blocks_are_bands and self._options.band_column is None
        if labels is None and may_use_blocks:
            labels = self._table.blocks
            if labels and not self._options.keeps_instruments:
                self._doubt = doubt_of_titles(labels.names)

        if labels and any(labels.names):
            return plain_bands(labels, self._layout.survey.bands)
        return None

    def _series_by_band(self, unused: list[int]) -> dict[str, SeriesColumns]:
        """Return the columns of each band. A lone unnamed band gets the name that was asked for."""
        table = self._table
        layout = self._layout
        if self._row_bands is not None:
            return dict.fromkeys(self._row_bands.names, layout.series[0])

        band_of_table = plain_band(table.band, {})
        by_band = {series.measure.band or band_of_table: series for series in layout.series}
        asked = self._options.band
        if not asked or list(by_band) != [""]:
            return by_band

        if self._options.band_column is None:
            self._doubt = check_unnamed_band(asked, table, layout, unused, self._source)
        self._notes += (f"the input names no band, so it is taken to be {asked}",)
        return {asked: layout.series[0]}

    def _origin(self, series: SeriesColumns) -> Origin:
        roles = {
            "time": series.time,
            "value": series.value,
            "error": series.error,
            "band": self._layout.band if self._row_bands else None,
            "id": self._id_column,
            "instrument": self._instruments.column if self._options.keeps_instruments else None,
        }
        names = self._table.names
        columns = {role: names[column] for role, column in roles.items() if column is not None}
        return Origin(
            source=self._source, survey=self._layout.survey.name, columns=columns, notes=self._notes
        )

    def bands_of(self, object_id: str, rows: Ints, default_id: str) -> Sequence[_Wanted | Rejected]:
        """Return the rows of each wanted band of one object, or the reason why it has none."""
        asked = self._options.band or ""
        if not object_id and (self._id_column is not None or self._has_several_objects):
            return [self._rejected(default_id, asked, self._why_nameless(rows))]
        if not len(rows):
            return [self._rejected(object_id, asked, "there are no epochs", too_few=True)]

        n_without_band = 0
        doubt = self._doubt
        if self._row_bands is None:
            rows_of_band = dict.fromkeys(self._series_of_band, rows)
        else:
            codes = self._row_bands.codes[rows]
            present = {self._row_bands.names[code]: code for code in dict.fromkeys(codes.tolist())}
            if len(present) > MOST_BANDS and not asked:
                return [self._rejected(object_id, asked, self._why_too_many(list(present)))]
            rows_of_band = {}
            for band, code in present.items():
                # A band that is not wanted needs only its name.
                needs_rows = band in self._wanted or not band
                rows_of_band[band] = rows[codes == code] if needs_rows else rows[:0]
            n_without_band = len(rows_of_band.pop("", ()))
            if asked:
                left_out = [band for band in rows_of_band if band not in self._wanted]
                doubt = doubt_of_left_out(asked, left_out)

        wanted = [
            _Wanted(object_id, band, band_rows, n_without_band, doubt)
            for band, band_rows in rows_of_band.items()
            if band in self._wanted
        ]
        if wanted:
            return wanted
        if rows_of_band:
            why = f"there is no band {asked!r}; the bands are {listed(rows_of_band)}"
        else:
            why = f"no row has a band in {self._band_source()}; {_IGNORE_BANDS}"
        return [self._rejected(object_id, asked, why, too_few=True)]

    def entries(self, items: Sequence[_Wanted | Rejected]) -> list[Entry]:
        """Return an entry for each item. The curves of a series are screened together."""
        rows_of_curves = defaultdict(list)
        for item in items:
            if isinstance(item, _Wanted):
                rows_of_curves[self._epochs[item.band]].append(item.rows)
        screened = {
            epochs: iter(epochs.screened(rows, self._merged))
            for epochs, rows in rows_of_curves.items()
        }

        entries: list[Entry] = []
        for item in items:
            if isinstance(item, _Wanted):
                epochs = self._epochs[item.band]
                entries.append(self._curve(item, epochs, next(screened[epochs])))
            else:
                entries.append(item)
        return entries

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

    def _curve(self, wanted: _Wanted, epochs: Epochs, screened: ScreenedRows) -> Entry:
        object_id, band, _, n_without_band, doubt = wanted
        try:
            lc, kept_rows = epochs.curve(screened, object_id, band)
        except QuasarmixError as error:
            return self._rejected(object_id, band, str(error))

        # Any row without a band may be of this one, unless such rows only separate objects.
        if n_without_band and self._layout.survey.separator is None:
            lc.dropped["no band"] = n_without_band
        if not len(lc):
            rejected = self._rejected(object_id, band, epochs.why_empty(lc.dropped), too_few=True)
            return rejected._replace(dropped=lc.dropped)

        lc.instrument, notes = self._instruments.of(kept_rows)
        if notes:
            lc.origin = replace(lc.origin, notes=lc.origin.notes + notes)

        doubts = lc.origin.warnings
        if doubt:
            doubts += (doubt,)
        doubts += tuple(self._about_merging(lc, kept_rows, screened))
        if doubts:
            lc.origin = replace(lc.origin, notes=lc.origin.notes + doubts, warnings=doubts)
            warn(f"{self._source} ({label(lc)}): {'; '.join(doubts)}")
        return lc

    def _about_merging(self, lc: LightCurve, rows: Ints, screened: ScreenedRows) -> Iterable[str]:
        """Return the warnings that a curve seems to mix several objects or instruments."""
        if not self._options.keeps_instruments or isinstance(lc.instrument, str):
            # Turning flux into magnitudes may have dropped rows since they were screened.
            is_as_screened = len(rows) == len(screened.kept.rows)
            if is_as_screened and not screened.verdict.may_be_merged:
                return ()
            return self._merged.about(lc, rows)

        # A joint fit keeps instruments apart, so only what is merged within one is in doubt.
        instruments = np.unique(lc.instrument)
        if len(instruments) > MOST_BANDS:  # far more than a joint fit takes, and it will say so
            return ()
        doubts: list[str] = []
        for instrument in instruments:
            chosen = lc.instrument == instrument
            doubts += self._merged.about(some_epochs(lc, chosen), rows[chosen])
        return dict.fromkeys(doubts)
