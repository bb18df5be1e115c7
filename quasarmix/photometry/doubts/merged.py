"""Signs that one curve holds several objects, bands, instruments or reference images."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, Labels, key
from .._options import ReadOptions
from ..curves.objects import most_in_one_field
from ..roles.layout import Layout, find
from ..roles.usual_names import instrument_columns
from .levels import offset_group

_FEWEST_EPOCHS_TO_SUSPECT = 20
_FEWEST_EPOCHS_PER_OBJECT = 5
_MOST_COLUMNS_NAMED = 4
_NEIGHBOUR_DEGREES = 1.5 / 3600
_ID_SUFFIX = re.compile(r".*(?:[_ ][iI][dD]|[a-z]I[dD])")
_ID_OF_SOMETHING_ELSE = re.compile(
    r"obs|exp|im|frame|visit|night|run|prog|tel|inst|cam|ccd|chip|det|amp|field|site|survey|filt"
)
# These follow from the brightness, so that their groups differ in level by construction.
_FROM_BRIGHTNESS = re.compile(
    r"(?<!i)mag(?!zp)|flux|err(?:or)?$|^(?:sig|unc)|snr|chi(?!p)|detect(?:ed|ion)|isdiffpos|phqual"
    r"|outlier"
)


class Merged:
    """Checks each curve of a table against the columns and blocks that were left `unused`."""

    def __init__(
        self, table: Columns, layout: Layout, options: ReadOptions, unused: Collection[int]
    ) -> None:
        self._table, self._layout, self._survey = table, layout, layout.survey
        position = find(table.names, "ra"), find(table.names, "dec", "decl")
        self._groups = {
            column: labels
            for column in unused
            if column not in position
            and not _FROM_BRIGHTNESS.search(key(table.names[column]))
            and (labels := table.groups(column))
            and len(labels.names) > 1
        }
        self._parts = find(table.names, *self._survey.partial_ids * bool(self._survey.field_of))
        self._references = [find(table.names, name) for name in self._survey.reference_columns]
        self._may_hide_ids = not self._survey.name and layout.id is None and not options.id_column
        is_intercalibrated = "calibration_sd" in table.names  # as a joint fit exports it
        self._may_hide_instruments = options.instrument_column is None and not is_intercalibrated
        self._empty = [
            f"{table.names[column]} is empty, so all rows are read as one {kind}"
            for kind, column in (("object", layout.id), ("band", layout.band))
            if column is not None and table.is_empty(column)
        ]
        self._position = [table.numbers(at).values for at in position if at is not None]

    def about(self, lc: LightCurve, rows: Ints) -> Iterator[str]:
        """Yield the doubts about a curve whose epochs are in `rows`."""
        yield from self._empty
        varying = {
            column: Labels(codes, names)
            for column, (every, names) in self._groups.items()
            if ((codes := every[rows]) != codes[0]).any()
        }
        by_name = {column: self._by_name(column, labels) for column, labels in varying.items()}
        # Where field differs, ccdid and qid do too, and one warning is enough.
        same = [column for column in self._references if column in varying][1:]
        yield from (doubt for column, doubt in by_name.items() if doubt and column not in same)
        if not any(by_name.values()):
            yield from self._by_level(lc, rows, varying)
        if not self._survey.name:
            yield from _about_repeats(lc)

    def _option_for(self, column: int) -> str | int:
        return self._table.names[column] if self._table.has_header else column + 1

    def _advice(self, column: int) -> str:
        """Name the option that keeps a column's groups apart and merges nothing else."""
        name = self._option_for(column)
        if self._layout.id is None or self._table.is_empty(self._layout.id):
            return f"to fit each alone use --id-column {name}"
        if self._layout.band is None and not self._layout.series[0].measure.band:
            return f"to fit each alone use --band-column {name}"
        return f"to fit each alone, split the table by {name}"

    def _by_name(self, column: int, labels: Labels) -> str:
        name = self._table.names[column]
        values = [labels.names[code] for code in np.unique(labels.codes)]
        if column == self._parts and most_in_one_field(values, self._survey) > 1:
            return (
                f"{listed(values)} are read as one source, but IDs in the same field are usually "
                f"neighbours; {self._advice(column)}"
            )
        if column in self._references:
            return (
                f"difference flux from more than one {name} may have different baselines; "
                + self._advice(column)
            )
        is_instrument = self._may_hide_instruments and instrument_columns([name])
        if is_instrument and len(named := list(filter(None, values))) > 1:
            return (
                f"{name} has several values ({listed(named)}), whose calibrations may differ; "
                f"to fit their offsets use --joint --instrument-column {name}, or "
                + self._advice(column)
            )
        is_id = _ID_SUFFIX.fullmatch(name) and not _ID_OF_SOMETHING_ELSE.search(key(name))
        if (
            self._may_hide_ids
            and is_id
            and len(values) <= len(labels.codes) / _FEWEST_EPOCHS_PER_OBJECT
        ):
            return f"{name} has {len(values)} values; if they are objects use --id-column {name}"
        return ""

    def _by_level(self, lc: LightCurve, rows: Ints, varying: dict[int, Labels]) -> Iterator[str]:
        found = {
            column: offset
            for column, labels in varying.items()
            if (offset := offset_group(lc, labels.codes))
        }
        if found:
            # A name or a whole number makes a better label than a measured quantity.
            columns = sorted(found, key=lambda at: "." in varying[at].names[found[at][0]])
            column, (code, size) = columns[0], found[columns[0]]
            names = listed(self._table.names[at] for at in columns[:_MOST_COLUMNS_NAMED])
            yield (
                f"the epochs lie at different levels by {names}: those of "
                f"{varying[column].names[code]!r} are {_amount(size, lc)}; to fit the offsets "
                f"use --joint --instrument-column {self._option_for(column)}, or "
                + self._advice(column)
            )
            return
        for codes, cause in self._unnamed_groups(lc, rows):
            if offset := offset_group(lc, codes):
                yield cause.format(amount=_amount(offset[1], lc))
                return

    def _unnamed_groups(self, lc: LightCurve, rows: Ints) -> Iterator[tuple[Ints, str]]:
        """Yield groups that no one column holds, each with its warning."""
        if changes := self._survey.reference_changes:
            dates = " and ".join(f"{change:g}" for change in changes)
            yield (
                np.searchsorted(changes, lc.time),
                f"{self._survey.name} changed its template near MJD {dates}, and the epochs on one "
                "side are {amount}; fit the parts alone, or use photometry of the reduced images",
            )
        apart = "; if they are different telescopes, bands or objects, give each a file of its own"
        if self._table.blocks:
            yield (
                self._table.blocks.codes[rows],
                "the rows stand in blocks, one of which is {amount}"
                f"{apart}, or for telescopes use --joint --instrument-column blocks",
            )
        order = np.argsort(rows)
        backward = np.diff(lc.time[order]) < 0
        restarts = backward if 2 * np.count_nonzero(backward) < len(backward) else ~backward
        if 0 < np.count_nonzero(restarts) < len(rows) / _FEWEST_EPOCHS_PER_OBJECT:
            runs = np.empty_like(rows)
            runs[order] = np.r_[0, np.cumsum(restarts)]
            yield runs, "the times start again in blocks of rows, one of which is {amount}" + apart
        if len(self._position) == 2:
            ra, dec = (each[rows] for each in self._position)
            if np.ptp(ra) + np.ptp(dec) > _NEIGHBOUR_DEGREES:
                middle = np.argsort(ra + dec)[len(rows) // 4]
                east = ((ra - ra[middle] + 180) % 360 - 180) * np.cos(np.radians(dec[middle]))
                yield (
                    (np.hypot(east, dec - dec[middle]) > _NEIGHBOUR_DEGREES).astype(np.int64),
                    "by ra and dec, some epochs are of a neighbour, and are {amount}; "
                    "search within a smaller radius",
                )


def _amount(offset: float, lc: LightCurve) -> str:
    return f"{float(f'{abs(offset):.2g}'):g} {lc.unit} from the rest"


def _about_repeats(lc: LightCurve) -> Iterator[str]:
    repeats = np.count_nonzero(lc.time[1:] == lc.time[:-1])
    if len(lc) >= _FEWEST_EPOCHS_TO_SUSPECT and repeats >= 0.4 * len(lc):
        yield (
            f"{repeats} of {len(lc)} epochs repeat a time; if they are of several objects or "
            f"bands use --id-column or --band-column, and if of two downloads keep only one"
        )
