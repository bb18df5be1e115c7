"""Signs that one curve holds several objects, bands, instruments or reference images."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from quasarmix.core.arguments import command_line, spelled
from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, Labels, key
from ..curves.objects import Objects, most_in_one_field
from ..curves.sky import FAR_APART, Positions
from ..options import BLOCKS, NO_COLUMN, ReadOptions
from ..roles.layout import Layout, find
from ..roles.undecided import as_option
from ..roles.usual_names import instrument_columns, is_coordinate, may_name_objects
from .levels import offset_group

_FEWEST_EPOCHS_TO_SUSPECT = 20
_FEWEST_EPOCHS_PER_OBJECT = 5
_MOST_COLUMNS_NAMED = 4
_NEIGHBOUR_DEGREES = 1.5 / 3600
# Farther than astrometry scatters, and than the radius within which a survey's IDs are matched.
_OTHER_SOURCE_ARCSEC = 10.0
_FEWEST_EPOCHS_ELSEWHERE = 3
# These follow from the brightness, so that their groups differ in level by construction.
_FROM_BRIGHTNESS = re.compile(
    r"(?<!i)mag(?!zp)|flux|err(?:or)?$|^(?:sig|unc)|snr|chi(?!p)|detect(?:ed|ion)|isdiffpos|phqual"
    r"|outlier"
)


class Merged:
    """Checks each curve of a table against the columns and blocks that were left `unused`."""

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        options: ReadOptions,
        unused: Collection[int],
        objects: Objects,
        positions: Positions | None,
    ) -> None:
        self._table, self._layout, self._survey = table, layout, layout.survey
        self._positions = positions
        self._is_one_by_choice = options.id_column == NO_COLUMN
        self._has_ids = objects.column is not None or len(objects.labels.names) > 1
        self._groups = {
            column: labels
            for column in unused
            if not is_coordinate(layout.names[column])
            and not _FROM_BRIGHTNESS.search(key(table.names[column]))
            and (labels := table.groups(column))
            and len(labels.names) > 1
        }
        self._parts = find(layout.names, *self._survey.partial_ids * bool(self._survey.field_of))
        self._references = [find(layout.names, name) for name in self._survey.reference_columns]
        self._may_hide_ids = not (self._survey.name or self._has_ids or options.id_column)
        is_intercalibrated = "calibration_sd" in table.names  # as a joint fit exports it
        self._may_hide_instruments = options.instrument_column is None and not is_intercalibrated
        self._empty = [
            f"{table.names[column]} is empty, so all rows are read as one {kind}"
            for kind, column in (("object", layout.id), ("band", layout.band))
            if column is not None and table.is_empty(column)
        ]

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
            yield from self._by_position(rows, varying) or self._by_level(lc, rows, varying)
        if not self._survey.name:
            yield from self._about_repeats(lc, varying)

    def _option_for(self, column: int) -> str | int:
        return as_option(self._table.names, column) if self._table.has_header else column + 1

    def _advice(self, column: int) -> str:
        """Name the option that keeps a column's groups apart and merges nothing else."""
        option = self._option_for(column)
        if not self._has_ids or column == self._parts:
            return f"to fit each alone use {command_line(id_column=option)}"
        if self._layout.band is None and not self._layout.series[0].measure.band:
            return f"to fit each alone use {command_line(band_column=option)}"
        return f"to fit each alone, split the table by {self._table.names[column]}"

    def _joint_advice(self, column: int) -> str:
        joint = command_line(joint=True, instrument_column=self._option_for(column))
        return f"to fit the offsets use {joint} or {self._advice(column)}"

    def _by_name(self, column: int, labels: Labels) -> str:
        name = self._table.names[column]
        bare = self._layout.names[column]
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
        is_instrument = self._may_hide_instruments and instrument_columns([bare])
        if is_instrument and len(named := list(filter(None, values))) > 1:
            return (
                f"{name} has several values ({listed(named)}), whose calibrations may differ; "
                + self._joint_advice(column)
            )
        if (
            self._may_hide_ids
            and may_name_objects(bare)
            and len(values) <= len(labels.codes) / _FEWEST_EPOCHS_PER_OBJECT
        ):
            option = command_line(id_column=self._option_for(column))
            return f"{name} has {len(values)} values; if they are objects use {option}"
        return ""

    def _by_position(self, rows: Ints, varying: dict[int, Labels]) -> list[str]:
        """Return a doubt if one object's rows lie at different places on the sky."""
        if self._positions is None or self._is_one_by_choice:
            return []
        own = self._positions.of(rows)
        if own.are_within(_OTHER_SOURCE_ARCSEC):
            return []
        offsets = own.offsets()
        # A survey that matches its IDs by position has linked its neighbours on purpose.
        radius = FAR_APART if self._survey.match_radius else _OTHER_SOURCE_ARCSEC
        count = np.count_nonzero(offsets > radius)
        if count < _FEWEST_EPOCHS_ELSEWHERE and offsets.max() < FAR_APART:
            return []
        sources = own.sources(radius)
        telling = [at for at, labels in varying.items() if _tells_apart(labels.codes, sources)]
        advice = self._advice(telling[0]) if telling else "give each source an ID of its own"
        return [
            f"{count} of {len(rows)} epochs lie up to {_angle(offsets.max())} from the others on "
            f"the sky, so they may be of other sources; {advice}"
        ]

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
                f"{varying[column].names[code]!r} are {_amount(size, lc)}; "
                + self._joint_advice(column)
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
                f"{apart}, or for telescopes use "
                + command_line(joint=True, instrument_column=BLOCKS),
            )
        order = np.argsort(rows)
        backward = np.diff(lc.time[order]) < 0
        restarts = backward if 2 * np.count_nonzero(backward) < len(backward) else ~backward
        if 0 < np.count_nonzero(restarts) < len(rows) / _FEWEST_EPOCHS_PER_OBJECT:
            runs = np.empty_like(rows)
            runs[order] = np.r_[0, np.cumsum(restarts)]
            yield runs, "the times start again in blocks of rows, one of which is {amount}" + apart
        if self._positions is not None:
            ra, dec = self._positions.of(rows)
            if np.ptp(ra) + np.ptp(dec) > _NEIGHBOUR_DEGREES:
                middle = np.argsort(ra + dec)[len(rows) // 4]
                east = ((ra - ra[middle] + 180) % 360 - 180) * np.cos(np.radians(dec[middle]))
                yield (
                    (np.hypot(east, dec - dec[middle]) > _NEIGHBOUR_DEGREES).astype(np.int64),
                    "by ra and dec, some epochs are of a neighbour, and are {amount}; "
                    "search within a smaller radius",
                )

    def _about_repeats(self, lc: LightCurve, varying: dict[int, Labels]) -> Iterator[str]:
        is_repeat = lc.time[1:] == lc.time[:-1]
        repeats = np.count_nonzero(is_repeat)
        if len(lc) < _FEWEST_EPOCHS_TO_SUSPECT or repeats < 0.4 * len(lc):
            return
        if is_repeat.all():
            name = self._table.names[self._layout.series[0].time]
            yield f"{name} is the same in every row; choose the time with {spelled('time_column')}"
            return
        advice = f"name their column with {spelled('id_column')} or {spelled('band_column')}"
        for column, labels in varying.items():
            differs = labels.codes[1:] != labels.codes[:-1]
            has_few_values = len(labels.names) <= len(lc) / _FEWEST_EPOCHS_PER_OBJECT
            if has_few_values and differs[is_repeat].all():
                advice = self._advice(column)
                break
        yield (
            f"{repeats} of {len(lc)} epochs repeat a time; if they are of two downloads keep only "
            f"one, and if of several objects or bands, {advice}"
        )


def _amount(offset: float, lc: LightCurve) -> str:
    return f"{float(f'{abs(offset):.2g}'):g} {lc.unit} from the rest"


def _angle(arcsec: float) -> str:
    return f"{arcsec:.0f} arcsec" if arcsec < 3600 else f"{arcsec / 3600:.3g} degrees"


def _tells_apart(codes: Ints, sources: Ints) -> bool:
    """Whether a column has about as many values as there are sources, and none at two of them."""
    pairs = np.unique(np.stack([codes, sources])[:, sources >= 0], axis=1)
    values = len(np.unique(pairs[0]))
    return pairs.shape[1] == values and 1 < values <= 2 * (sources.max() + 1)
