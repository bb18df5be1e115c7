"""What the cells say of the roles, where the names alone say nothing or mislead."""

import re
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import spelled
from quasarmix.core.arrays import JD_OF_MJD_ZERO, Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, days_per, key, parse_numbers
from ..options import ROLES, ReadOptions
from ..surveys.declaration import Survey
from .layout import Layout, layout_of
from .lookup import chosen, find
from .undecided import UndecidedError
from .usual_names import time_columns
from .value_columns import is_brightness

# The years 1941 to 2077.
_EARLIEST_MJD = 30_000
_LATEST_MJD = 80_000
# A counter is a column that only numbers the epochs, nights or years.
_LARGEST_COUNTER = 15_000
# One column rises with another if agreeing steps outnumber opposed ones by more than this factor.
_AGREEMENT_RATIO = 4
_TIME_LIKE = re.compile("jd|time|date|day|epoch|^t(?:mid|mean|obs|rest|rel|start)")
_DURATION = re.compile("exp|dur|del|width|err|size|len")
_MIDDLE = re.compile("mid|mean|avg|med|cent")


def layout_by_content(table: Columns, options: ReadOptions, survey: Survey) -> Layout:
    """Return the layout that the names give, passing over columns that cannot play their role."""
    names = table.names
    try:
        layout = layout_of(names, options, survey)
    except QuasarmixError as error:
        return _layout_after_failure(table, options, survey, error)

    if _has_unusable_column(table, layout):
        names = _usable_names(table, options)
        try:
            layout = _keeping_empty_labels(layout_of(names, options, survey), layout)
        except UndecidedError as error:
            if error.candidates:
                raise
            # Nothing can replace the column, so it stays, and reading it says what is wrong.

    if options.time_column is None:
        time = _better_time_column(table, layout)
        if time is not None:
            return layout_of(names, replace(options, time_column=time + 1), survey)
    return layout


def _has_unusable_column(table: Columns, layout: Layout) -> bool:
    """Whether the time, band or ID is empty, or the only value or its error holds words."""
    series = layout.series[0]
    for column in (series.time, layout.band, layout.id):
        if column is not None and table.is_empty(column):
            return True
    if len(layout.series) > 1:
        return False
    return _holds_words(table, series.value) or _holds_words(table, series.error)


def _keeping_empty_labels(better: Layout, first: Layout) -> Layout:
    """Keep an empty column of IDs or bands that nothing replaces, so that a warning names it."""
    return replace(
        better,
        band=first.band if better.band is None else better.band,
        id=first.id if better.id is None else better.id,
    )


def _layout_after_failure(
    table: Columns, options: ReadOptions, survey: Survey, failure: QuasarmixError
) -> Layout:
    """Try again without the unusable columns and, if no name is a time's, look for dates.

    If neither helps, the first `failure` is raised.
    """
    names = _usable_names(table, options)
    try:
        return layout_of(names, options, survey)
    except UndecidedError as error:
        if error.candidates:
            raise
        dates = [
            column for column, name in enumerate(names) if name and _holds_dates(table, column)
        ]
        if error.role != "time" or not dates:
            raise failure from None

    time = _middle_of_bin(table, dates)
    return layout_of(names, replace(options, time_column=time + 1), survey)


def _usable_names(table: Columns, options: ReadOptions) -> tuple[str, ...]:
    """Return the names, with "" for each unusable column that the user did not choose.

    A column is unusable if it is empty, a counter, or named as a number but filled with words.
    """
    chosen_columns = {chosen(table.names, options, role) for role in ROLES}
    counters = _counters_beside_times(table)
    names = list(table.names)
    for column, name in enumerate(table.names):
        if column in chosen_columns:
            continue
        if (
            table.is_empty(column)
            or column in counters
            or (_names_value_or_error(name) and _holds_words(table, column))
        ):
            names[column] = ""
    return tuple(names)


def _counters_beside_times(table: Columns) -> list[int]:
    """Among columns whose names are equally like a time's, return those that only count."""
    rivals = [column for column in time_columns(table.names) if not table.is_empty(column)]
    if len(rivals) < 2:
        return []
    counters = [column for column in rivals if is_counter(table.numbers(column).values)]
    return counters if len(counters) < len(rivals) else []


def _names_value_or_error(name: str) -> bool:
    """Whether a name is that of a value or an error. A lone letter may be a band's column."""
    return len(name) > 1 and (is_brightness(name) or key(name).startswith(("err", "sig", "unc")))


def _holds_words(table: Columns, column: int) -> bool:
    """Whether none of a column's first filled cells is a number."""
    if not table.n_rows or not table.holds_text(column):
        return False
    filled_cells = list(filter(None, table.first_cells(column)))
    unreadable = parse_numbers(filled_cells).unreadable
    return unreadable is not None and bool(unreadable.all())


def _better_time_column(table: Columns, layout: Layout) -> int | None:
    """Return the real column of times, if the one that the names gave holds something else.

    That one may be all zeros, the day of the month, or a counter.
    """
    time = layout.series[0].time
    name = layout.names[time]
    has_time_per_band = len(layout.series) > 1 and layout.series[1].time != time
    if has_time_per_band:
        return None
    if is_always_zero(table, time):
        return _time_beside_zeros(table, layout)
    if key(name) == "day" and find(layout.names, "month") is not None:
        return _time_beside_day_of_month(table, name)
    if "jd" in key(name):
        return None
    return _time_beside_counter(table, layout)


def _time_beside_day_of_month(table: Columns, day_name: str) -> int:
    dates = [column for column in range(len(table.names)) if _holds_dates(table, column)]
    if not dates:
        raise QuasarmixError(
            f"the date is spread over month, {day_name} and more; write it in one column, as "
            f"2020-01-31.25, or choose with {spelled('time_column')}"
        )
    return _middle_of_bin(table, dates)


def _time_beside_counter(table: Columns, layout: Layout) -> int | None:
    """If the layout's time is only a counter, return a column of times that rises with it."""
    time = layout.series[0].time
    # The first cells rule out most columns, without the cost of parsing the rest.
    first_values = parse_numbers(table.first_cells(time, 3)).values
    if not is_counter(first_values) or not table.n_rows:
        return None
    counter = table.numbers(time).values
    if not is_counter(counter):
        return None

    used = {layout.band, layout.id}
    for series in layout.series:
        used.update((series.time, series.value, series.error))
    others = [column for column in range(len(table.names)) if column not in used]

    candidates = [column for column in others if _holds_dates(table, column, order=counter)]
    if not candidates and key(layout.names[time]).startswith("epoch"):
        candidates = [
            column
            for column in others
            if _is_timelike(table, column) and _rises_with(table, column, counter)
        ]
    return _middle_of_bin(table, candidates) if candidates else None


def is_always_zero(table: Columns, column: int) -> bool:
    """Whether a column was left column 0, as TIME is in the tables of Swift's UVOT."""
    first = parse_numbers(table.first_cells(column, 2)).values
    return len(first) == 2 and not first.any() and not table.numbers(column).values.any()


def _time_beside_zeros(table: Columns, layout: Layout) -> int | None:
    """Return the column of times of a table in which the usual one is all zeros."""
    used = layout.epoch_columns
    others = [column for column in range(len(table.names)) if column not in used]
    # The mission elapsed time is that of the middle of the exposure.
    elapsed = [column for column in others if key(layout.names[column]) == "met"]
    timelike = elapsed or [column for column in others if _is_timelike(table, column)]
    candidates = [column for column in timelike if _varies(table, column)]
    if not candidates:
        return None

    first = candidates[0]
    if len(candidates) == 1 and (elapsed or _TIME_LIKE.search(key(layout.names[first]))):
        return first

    zeros_name = table.names[layout.series[0].time]
    alternatives = " or ".join(table.names[column] for column in candidates)
    cause = f"{zeros_name} is 0 in every row, and the time could be {alternatives}"
    raise UndecidedError("time", candidates, cause)


def _varies(table: Columns, column: int) -> bool:
    steps = np.diff(table.numbers(column).values)
    return bool(np.nansum(np.abs(steps)) > 0)


def is_counter(times: Floats) -> bool:
    """Whether these are small whole numbers, as those of epochs, nights or years are."""
    times = times[np.isfinite(times)]
    return bool(np.all((times == np.round(times)) & (np.abs(times) < _LARGEST_COUNTER)))


def _is_timelike(table: Columns, column: int) -> bool:
    """Whether a column's name or unit suggests a time, and not a duration."""
    name = key(table.names[column])
    unit = table.units.get(column, "")
    has_time_unit = bool(unit) and days_per(unit) is not None
    return (has_time_unit or bool(_TIME_LIKE.search(name))) and not _DURATION.search(name)


def _holds_dates(table: Columns, column: int, order: Floats | None = None) -> bool:
    """Whether a column holds dates, MJD or JD that rise with `order`, by default the rows'."""
    name = table.names[column]
    filled_cells = list(filter(None, table.first_cells(column)))
    sample = parse_numbers(filled_cells)
    if not len(sample.values) or sample.unreadable is not None or is_brightness(name):
        return False

    mjd = np.where(sample.values > JD_OF_MJD_ZERO, sample.values - JD_OF_MJD_ZERO, sample.values)
    in_range = bool(np.all((mjd > _EARLIEST_MJD) & (mjd < _LATEST_MJD)))
    if _is_timelike(table, column) and (in_range or "jd" in key(name)):
        # The name vouches for the column, so the rows need not be in order of time.
        if order is None:
            return bool(np.ptp(sample.values) > 0)
        return _rises_with(table, column, order)

    # Whole numbers of this size are as often the numbers of exposures.
    is_fractional = sample.are_dates or bool(np.any(sample.values % 1))
    if order is None:
        order = np.arange(table.n_rows, dtype=float)
    return in_range and is_fractional and _rises_with(table, column, order)


def _rises_with(table: Columns, column: int, order: Floats) -> bool:
    """Whether a column mostly rises and falls from row to row as `order` does."""
    agreement = np.sign(np.diff(table.numbers(column).values) * np.diff(order))
    n_agreeing = np.count_nonzero(agreement > 0)
    n_opposed = np.count_nonzero(agreement < 0)
    return bool(n_agreeing > _AGREEMENT_RATIO * n_opposed)


def _middle_of_bin(table: Columns, columns: list[int]) -> int:
    """Choose the middle among time columns that may be the start, middle and end of a bin."""
    middles = [column for column in columns if _MIDDLE.search(key(table.names[column]))]
    candidates = middles or columns
    if len(candidates) > 1:
        raise UndecidedError("time", candidates)
    return candidates[0]
