"""A table to one light curve for each object and band."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, warn
from quasarmix.core.records import Entry, Rejected
from quasarmix.lightcurve import Origin, describe_dropped, label
from quasarmix.tables import Columns, Labels, tidy_labels
from .._options import ReadOptions
from ..roles.layout import Layout, Series
from ..roles.recognition import recognised
from ..roles.usual_names import band_spelling, plain_band
from .epochs import Epochs
from .objects import bands_in_ids, objects_of
from .warning_signs import Doubts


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


def _plain_bands(labels: Labels, numbered: Mapping[str, str]) -> Labels:
    """Give bands their plain names, except where ZTF_g and PS1_g would become one."""
    plain = [plain_band(name, numbered) for name in labels.names]
    spellings = zip(plain, (band_spelling(name).lower() for name in labels.names), strict=True)
    uses = Counter(name for name, _ in set(spellings))
    names = [
        new if uses[new] == 1 or old in numbered else old
        for old, new in zip(labels.names, plain, strict=True)
    ]
    return tidy_labels(labels.codes, names)


def _matching(wanted: str, bands: list[str], numbered: Mapping[str, str]) -> list[str]:
    """Return the bands that answer to `wanted`: exactly, by plain name, or in another case."""
    plain = plain_band(wanted, numbered)
    return (
        [band for band in bands if band == wanted]
        or [band for band in bands if plain_band(band, numbered) == plain]
        or [band for band in bands if plain_band(band, numbered).lower() == plain.lower()]
    )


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
        self._doubts = Doubts(table, layout, options)
        self._row_bands: Labels | None = None
        labels = (
            bands_in_ids(table, layout.survey) if layout.band is None else table.labels(layout.band)
        )
        if labels and any(labels.names):
            self._row_bands = _plain_bands(labels, layout.survey.bands)
            self._series = dict.fromkeys(self._row_bands.names, layout.series[0])
        else:
            own = plain_band(table.band, {})
            self._series = {series.measure.band or own: series for series in layout.series}
            if list(self._series) == [""] and options.band:
                self._series = {options.band: layout.series[0]}
                self._notes += (f"the input names no band, so it is taken to be {options.band}",)
        self._wanted = list(self._series)
        if options.band:
            self._wanted = _matching(options.band, self._wanted, layout.survey.bands)
        by_value = {self._series[band].value: self._series[band] for band in self._wanted}
        self._readers = {
            value: (Epochs(table, series, options), self._origin(series))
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
        for band, own_rows in rows_of.items():
            if band in self._wanted:
                found.append(self._curve(object_id, band, own_rows, unnamed))
        if not found:
            message = f"there is no band {asked!r}; the bands are {listed(rows_of)}"
            message = message if rows_of else "no row has a band"
            found.append(self._rejected(object_id, asked, message, too_few=True))
        return found

    def _rejected(self, object_id: str, band: str, why: str, *, too_few: bool = False) -> Rejected:
        status = "too_few_points" if too_few else "unreadable"
        return Rejected(object_id, band, status, f"{self._source}: {why}", self._source)

    def _curve(self, object_id: str, band: str, rows: Ints, unnamed: int) -> Entry:
        epochs, origin = self._readers[self._series[band].value]
        try:
            lc = epochs.curve(rows, object_id, band, origin)
        except QuasarmixError as error:
            return self._rejected(object_id, band, str(error))
        if unnamed and self._layout.survey.separator is None:  # any of them may be of this band
            lc.dropped["no band"] = unnamed
        if not len(lc):
            message = f"there are no usable epochs ({describe_dropped(lc.dropped)})"
            return self._rejected(object_id, band, message, too_few=True)
        if doubts := tuple(self._doubts.about(lc, rows)):
            lc.origin = replace(lc.origin, notes=lc.origin.notes + doubts)
            warn(f"{self._source} ({label(lc)}): {'; '.join(doubts)}")
        return lc
