"""Signs that one curve holds several objects, bands, instruments or reference images."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from quasarmix.core.arguments import command_line, spelled
from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import Columns, Labels, key
from ..curves.objects import Objects, most_in_one_field
from ..curves.sky import FAR_APART, Positions
from ..curves.stack import Stack
from ..options import BLOCKS, NO_COLUMN, ReadOptions
from ..roles.layout import Layout
from ..roles.lookup import find
from ..roles.undecided import as_option
from ..roles.usual_names import instrument_columns, is_coordinate, may_name_objects
from .levels import offset_group

# Repeated times are suspect in a curve of at least this many epochs, of which this share repeat.
_FEWEST_EPOCHS_TO_SUSPECT = 20
_SUSPECT_SHARE_OF_REPEATS = 0.4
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


class MergedCurveChecks:
    """Looks for signs that a curve merges things that should be fitted apart.

    The evidence is in what reading left aside: the `unused` columns, the positions on the sky, and
    the blocks of rows. One instance serves all the curves of a table. In its methods, `varying`
    holds the unused columns that have several values in the curve, with each epoch's label.
    """

    def __init__(
        self,
        table: Columns,
        layout: Layout,
        options: ReadOptions,
        unused: Collection[int],
        objects: Objects,
        positions: Positions | None,
    ) -> None:
        survey = layout.survey
        self._table = table
        self._layout = layout
        self._survey = survey
        self._positions = positions
        self._grouping_columns = _grouping_columns(table, layout, unused)
        self._reference_columns = [find(layout.names, name) for name in survey.reference_columns]
        self._partial_id_column: int | None = None
        if survey.field_of:
            self._partial_id_column = find(layout.names, *survey.partial_ids)

        self._is_one_object_by_choice = options.id_column == NO_COLUMN
        self._has_ids = objects.column is not None or len(objects.labels.names) > 1
        self._may_hide_ids = not (survey.name or self._has_ids or options.id_column)
        is_intercalibrated = "calibration_sd" in table.names  # as a joint fit exports it
        self._may_hide_instruments = options.instrument_column is None and not is_intercalibrated

        self._empty_column_doubts = [
            f"{table.names[column]} is empty, so all rows are read as one {kind}"
            for kind, column in (("object", layout.id), ("band", layout.band))
            if column is not None and table.is_empty(column)
        ]

    def suspects(self, stack: Stack, time_by_row: Floats, time: Floats) -> Bools:
        """Return the curves of which `about` could say anything.

        Each curve's times are given twice: in the order of its rows, and sorted.
        """
        if self._empty_column_doubts or self._survey.reference_changes or self._table.blocks:
            return np.ones(len(stack.lengths), dtype=bool)

        suspects = _may_have_runs_of_time(stack, time_by_row)
        for labels in self._grouping_columns.values():
            codes = labels.codes[stack.rows]
            suspects |= stack.any(stack.within_curves(codes[1:] != codes[:-1]))

        if self._positions is not None:
            ra, dec = map(stack.extremes, self._positions.of(stack.rows))
            suspects |= (ra.greatest - ra.least) + (dec.greatest - dec.least) > _NEIGHBOUR_DEGREES

        repeats = stack.count(stack.within_curves(time[1:] == time[:-1]))
        return suspects | (repeats >= _SUSPECT_SHARE_OF_REPEATS * stack.lengths)

    def about(self, lc: LightCurve, rows: Ints) -> Iterator[str]:
        """Yield the doubts about a curve whose epochs are in `rows`."""
        yield from self._empty_column_doubts

        varying = {}
        for column, labels in self._grouping_columns.items():
            codes = labels.codes[rows]
            if (codes != codes[0]).any():
                varying[column] = Labels(codes, labels.names)

        by_name = {column: self._by_name(column, labels) for column, labels in varying.items()}
        # Where field differs, ccdid and qid do too, and one warning is enough.
        redundant = [column for column in self._reference_columns if column in varying][1:]
        for column, doubt in by_name.items():
            if doubt and column not in redundant:
                yield doubt

        if not any(by_name.values()):
            doubt = self._by_position(rows, varying) or self._by_level(lc, rows, varying)
            if doubt:
                yield doubt

        if not self._survey.name:
            yield from self._about_repeats(lc, varying)

    def _option_for(self, column: int) -> str | int:
        return as_option(self._table.names, column) if self._table.has_header else column + 1

    def _advice(self, column: int) -> str:
        """Name the option that keeps a column's groups apart and merges nothing else."""
        option = self._option_for(column)
        if not self._has_ids or column == self._partial_id_column:
            return f"to fit each alone use {command_line(id_column=option)}"
        if self._layout.band is None and not self._layout.series[0].measure.band:
            return f"to fit each alone use {command_line(band_column=option)}"
        return f"to fit each alone, split the table by {self._table.names[column]}"

    def _joint_advice(self, column: int) -> str:
        joint = command_line(joint=True, instrument_column=self._option_for(column))
        return f"to fit the offsets use {joint} or {self._advice(column)}"

    def _by_name(self, column: int, labels: Labels) -> str:
        """Return a doubt if a varying column's name says that it tells things apart, or ""."""
        name = self._table.names[column]
        bare_name = self._layout.names[column]
        values = [labels.names[code] for code in np.unique(labels.codes)]

        if column == self._partial_id_column and most_in_one_field(values, self._survey) > 1:
            return (
                f"{listed(values)} are read as one source, but IDs in the same field are usually "
                f"neighbours; {self._advice(column)}"
            )

        if column in self._reference_columns:
            return (
                f"difference flux from more than one {name} may have different baselines; "
                + self._advice(column)
            )

        if self._may_hide_instruments and instrument_columns([bare_name]):
            instruments = list(filter(None, values))
            if len(instruments) > 1:
                return (
                    f"{name} has several values ({listed(instruments)}), whose calibrations may "
                    f"differ; {self._joint_advice(column)}"
                )

        has_few_values = len(values) <= len(labels.codes) / _FEWEST_EPOCHS_PER_OBJECT
        if self._may_hide_ids and may_name_objects(bare_name) and has_few_values:
            option = command_line(id_column=self._option_for(column))
            return f"{name} has {len(values)} values; if they are objects use {option}"
        return ""

    def _by_position(self, rows: Ints, varying: dict[int, Labels]) -> str:
        """Return a doubt if one object's rows lie at different places on the sky, or ""."""
        if self._positions is None or self._is_one_object_by_choice:
            return ""
        positions = self._positions.of(rows)
        if positions.are_within(_OTHER_SOURCE_ARCSEC):
            return ""

        offsets = positions.offsets()
        # A survey that matches its IDs by position has linked its neighbours on purpose.
        radius = FAR_APART if self._survey.match_radius else _OTHER_SOURCE_ARCSEC
        n_elsewhere = np.count_nonzero(offsets > radius)
        if n_elsewhere < _FEWEST_EPOCHS_ELSEWHERE and offsets.max() < FAR_APART:
            return ""

        sources = positions.sources(radius)
        id_like = [
            column for column, labels in varying.items() if _tells_apart(labels.codes, sources)
        ]
        advice = self._advice(id_like[0]) if id_like else "give each source an ID of its own"
        return (
            f"{n_elsewhere} of {len(rows)} epochs lie up to {_angle(offsets.max())} from the "
            f"others on the sky, so they may be of other sources; {advice}"
        )

    def _by_level(self, lc: LightCurve, rows: Ints, varying: dict[int, Labels]) -> str:
        """Return a doubt if some group of epochs is offset from the rest, or ""."""
        if doubt := self._by_level_in_columns(lc, varying):
            return doubt
        for codes, template in self._unnamed_groups(lc, rows):
            if code_and_offset := offset_group(lc, codes):
                _, offset = code_and_offset
                return template.format(amount=_amount(offset, lc))
        return ""

    def _by_level_in_columns(self, lc: LightCurve, varying: dict[int, Labels]) -> str:
        """Return a doubt if the epochs with one label in some column are offset, or ""."""
        offset_labels = {}
        offsets = {}
        for column, labels in varying.items():
            if code_and_offset := offset_group(lc, labels.codes):
                code, offset = code_and_offset
                offset_labels[column] = labels.names[code]
                offsets[column] = offset
        if not offsets:
            return ""

        # A name or a whole number makes a better label than a measured quantity.
        columns = sorted(offsets, key=lambda column: "." in offset_labels[column])
        best = columns[0]
        names = listed(self._table.names[column] for column in columns[:_MOST_COLUMNS_NAMED])
        return (
            f"the epochs lie at different levels by {names}: those of {offset_labels[best]!r} "
            f"are {_amount(offsets[best], lc)}; {self._joint_advice(best)}"
        )

    def _unnamed_groups(self, lc: LightCurve, rows: Ints) -> Iterator[tuple[Ints, str]]:
        """Yield the ways to group the epochs that no single column gives.

        Each is the epochs' codes and a warning in which ``{amount}`` stands for the offset.
        """
        if changes := self._survey.reference_changes:
            dates = " and ".join(f"{change:g}" for change in changes)
            yield (
                np.searchsorted(changes, lc.time),
                f"{self._survey.name} changed its template near MJD {dates}, and the epochs on one "
                "side are {amount}; fit the parts alone, or use photometry of the reduced images",
            )

        advice = "; if they are different telescopes, bands or objects, give each a file of its own"
        if self._table.blocks:
            yield (
                self._table.blocks.codes[rows],
                "the rows stand in blocks, one of which is {amount}"
                f"{advice}, or for telescopes use "
                + command_line(joint=True, instrument_column=BLOCKS),
            )

        runs = _runs_of_time(lc, rows)
        if runs is not None:
            yield runs, "the times start again in blocks of rows, one of which is {amount}" + advice

        if self._positions is not None:
            neighbours = _neighbour_codes(self._positions.of(rows))
            if neighbours is not None:
                yield (
                    neighbours,
                    "by ra and dec, some epochs are of a neighbour, and are {amount}; "
                    "search within a smaller radius",
                )

    def _about_repeats(self, lc: LightCurve, varying: dict[int, Labels]) -> Iterator[str]:
        """Yield a doubt if many epochs have the same time as another."""
        is_repeat = lc.time[1:] == lc.time[:-1]
        repeats = np.count_nonzero(is_repeat)
        if len(lc) < _FEWEST_EPOCHS_TO_SUSPECT or repeats < _SUSPECT_SHARE_OF_REPEATS * len(lc):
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


def _grouping_columns(table: Columns, layout: Layout, unused: Collection[int]) -> dict[int, Labels]:
    """Return the unused columns that divide the rows into groups, with each row's label."""
    grouping = {}
    for column in unused:
        if is_coordinate(layout.names[column]) or _FROM_BRIGHTNESS.search(key(table.names[column])):
            continue
        labels = table.groups(column)
        if labels is not None and len(labels.names) > 1:
            grouping[column] = labels
    return grouping


def _may_have_runs_of_time(stack: Stack, time_by_row: Floats) -> Bools:
    """Return the curves in which `_runs_of_time` finds runs."""
    steps_back = stack.count(stack.within_curves(time_by_row[1:] < time_by_row[:-1]))
    restarts = np.minimum(steps_back, stack.lengths - 1 - steps_back)
    return (restarts > 0) & (restarts < stack.lengths / _FEWEST_EPOCHS_PER_OBJECT)


def _runs_of_time(lc: LightCurve, rows: Ints) -> Ints | None:
    """Number the runs of rows within which the times are in order, and return each epoch's run.

    Files that were pasted together leave such runs. Return None for one run, or for very many.
    """
    file_order = np.argsort(rows)
    steps_back = np.diff(lc.time[file_order]) < 0
    is_mostly_rising = 2 * np.count_nonzero(steps_back) < len(steps_back)
    restarts = steps_back if is_mostly_rising else ~steps_back
    if not 0 < np.count_nonzero(restarts) < len(rows) / _FEWEST_EPOCHS_PER_OBJECT:
        return None

    runs = np.empty_like(rows)
    runs[file_order] = np.r_[0, np.cumsum(restarts)]
    return runs


def _neighbour_codes(positions: Positions) -> Ints | None:
    """Return 0 for the epochs near a typical position and 1 for others; None if all are close."""
    ra, dec = positions
    is_spread_out = np.ptp(ra) + np.ptp(dec) > _NEIGHBOUR_DEGREES
    if not is_spread_out:
        return None

    # The lower quartile lies well inside one of two equal clumps, whereas the median is at an edge.
    typical = np.argsort(ra + dec)[len(ra) // 4]
    ra_difference = (ra - ra[typical] + 180) % 360 - 180
    east = ra_difference * np.cos(np.radians(dec[typical]))
    north = dec - dec[typical]
    return (np.hypot(east, north) > _NEIGHBOUR_DEGREES).astype(np.int64)


def _amount(offset: float, lc: LightCurve) -> str:
    # Two significant figures, written as 120 and not as 1.2e+02.
    rounded = float(f"{abs(offset):.2g}")
    return f"{rounded:g} {lc.unit} from the rest"


def _angle(arcsec: float) -> str:
    return f"{arcsec:.0f} arcsec" if arcsec < 3600 else f"{arcsec / 3600:.3g} degrees"


def _tells_apart(codes: Ints, sources: Ints) -> bool:
    """Whether a column has about as many values as there are sources, and none at two of them."""
    has_position = sources >= 0
    code_source_pairs = np.unique(np.stack([codes, sources])[:, has_position], axis=1)
    n_pairs = code_source_pairs.shape[1]
    n_values = len(np.unique(codes[has_position]))
    n_sources = sources.max() + 1
    return n_pairs == n_values and 1 < n_values <= 2 * n_sources
