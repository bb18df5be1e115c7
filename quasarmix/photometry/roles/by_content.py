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
from .layout import Layout, chosen, find, layout_of
from .undecided import UndecidedError
from .usual_names import time_columns
from .value_columns import is_brightness

# The years 1941 to 2077.
_MJD_RANGE = (30_000, 80_000)
_LARGEST_COUNTER = 15_000
_TIME_LIKE = re.compile("jd|time|date|day|epoch|^t(?:mid|mean|obs|rest|rel|start)")
_DURATION = re.compile("exp|dur|del|width|err|size|len")
_MIDDLE = re.compile("mid|mean|avg|med|cent")


def layout_by_content(table: Columns, options: ReadOptions, survey: Survey) -> Layout:
    """Return `layout_of` the names, passing over columns that cannot play their role."""
    names = table.names
    try:
        layout = layout_of(names, options, survey)
    except QuasarmixError as error:
        return _after_failure(table, options, survey, error)
    series = layout.series[0]
    if any(
        table.is_empty(at) for at in (series.time, layout.band, layout.id) if at is not None
    ) or (
        len(layout.series) == 1 and any(_is_words(table, at) for at in (series.value, series.error))
    ):
        names = _fit_names(table, options)
        try:
            layout = _keeping_empty_labels(layout_of(names, options, survey), layout)
        except UndecidedError as error:
            if error.candidates:
                raise
            # With nothing to take its place, reading the unfit column says what is wrong.
    if options.time_column is None and (real := _real_time(table, layout)) is not None:
        return layout_of(names, replace(options, time_column=real + 1), survey)
    return layout


def _keeping_empty_labels(better: Layout, first: Layout) -> Layout:
    """An empty column of IDs or bands that nothing replaces stays, to be warned of."""
    return replace(
        better,
        band=first.band if better.band is None else better.band,
        id=first.id if better.id is None else better.id,
    )


def _after_failure(
    table: Columns, options: ReadOptions, survey: Survey, failure: QuasarmixError
) -> Layout:
    names = _fit_names(table, options)
    try:
        return layout_of(names, options, survey)
    except UndecidedError as error:
        if error.candidates:
            raise
        dates = [at for at, name in enumerate(names) if name and _holds_dates(table, at)]
        if error.role != "time" or not dates:
            raise failure from None
    return layout_of(names, replace(options, time_column=_middle(table, dates) + 1), survey)


def _fit_names(table: Columns, options: ReadOptions) -> tuple[str, ...]:
    """Return the names, less those of empty columns, counters and words that pass for numbers."""
    named = {chosen(table.names, options, role) for role in ROLES}
    counters = _counters_beside_times(table)
    return tuple(
        ""
        if column not in named
        and (
            table.is_empty(column)
            or column in counters
            or (_passes_for_number(name) and _is_words(table, column))
        )
        else name
        for column, name in enumerate(table.names)
    )


def _counters_beside_times(table: Columns) -> list[int]:
    """Among columns whose names are equally like a time's, return those that only count."""
    rivals = [at for at in time_columns(table.names) if not table.is_empty(at)]
    if len(rivals) < 2:
        return []
    counters = [at for at in rivals if is_counter(table.numbers(at).values)]
    return counters if len(counters) < len(rivals) else []


def _passes_for_number(name: str) -> bool:
    """Whether a name is that of a value or an error. A lone letter may be a band's column."""
    return len(name) > 1 and (is_brightness(name) or key(name).startswith(("err", "sig", "unc")))


def _is_words(table: Columns, column: int) -> bool:
    if not table.n_rows or not table.holds_text(column):
        return False
    unreadable = parse_numbers(list(filter(None, table.first_cells(column)))).unreadable
    return unreadable is not None and bool(unreadable.all())


def _real_time(table: Columns, layout: Layout) -> int | None:
    """Return the column of times, if the one that the names gave only counts epochs, or is 0."""
    column = layout.series[0].time
    name = layout.names[column]
    if len(layout.series) > 1 and layout.series[1].time != column:
        return None
    if is_always_zero(table, column):
        return _time_beside_zeros(table, layout)
    if key(name) == "day" and find(layout.names, "month") is not None:
        dates = [at for at in range(len(table.names)) if _holds_dates(table, at)]
        if not dates:
            raise QuasarmixError(
                f"the date is spread over month, {name} and more; write it in one column, as "
                f"2020-01-31.25, or choose with {spelled('time_column')}"
            )
        return _middle(table, dates)
    if "jd" in key(name) or not is_counter(parse_numbers(table.first_cells(column, 3)).values):
        return None
    if not table.n_rows or not is_counter(counter := table.numbers(column).values):
        return None
    used = {at for each in layout.series for at in (each.time, each.value, each.error)}
    others = [at for at in range(len(table.names)) if at not in used | {layout.band, layout.id}]
    found = [at for at in others if _holds_dates(table, at, order=counter)]
    if not found and key(name).startswith("epoch"):
        found = [at for at in others if _is_timelike(table, at) and _follows(table, at, counter)]
    return _middle(table, found) if found else None


def is_always_zero(table: Columns, column: int) -> bool:
    """Whether a column was left at 0, as TIME is in the tables of Swift's UVOT."""
    first = parse_numbers(table.first_cells(column, 2)).values
    return len(first) == 2 and not first.any() and not table.numbers(column).values.any()


def _time_beside_zeros(table: Columns, layout: Layout) -> int | None:
    used = layout.epoch_columns
    others = [at for at in range(len(table.names)) if at not in used]
    # The mission elapsed time is that of the middle of the exposure.
    elapsed = [at for at in others if key(layout.names[at]) == "met"]
    found = elapsed or [at for at in others if _is_timelike(table, at)]
    found = [at for at in found if np.nansum(np.abs(np.diff(table.numbers(at).values))) > 0]
    if not found:
        return None
    if len(found) == 1 and (elapsed or _TIME_LIKE.search(key(layout.names[found[0]]))):
        return found[0]
    cause = f"{table.names[layout.series[0].time]} is 0 in every row, and the time could be "
    raise UndecidedError("time", found, cause + " or ".join(table.names[at] for at in found))


def is_counter(times: Floats) -> bool:
    """Whether these are small whole numbers, as those of epochs, nights or years are."""
    times = times[np.isfinite(times)]
    return bool(np.all((times == np.round(times)) & (np.abs(times) < _LARGEST_COUNTER)))


def _is_timelike(table: Columns, column: int) -> bool:
    name, unit = key(table.names[column]), table.units.get(column, "")
    has_unit = bool(unit) and days_per(unit) is not None
    return (has_unit or bool(_TIME_LIKE.search(name))) and not _DURATION.search(name)


def _holds_dates(table: Columns, column: int, order: Floats | None = None) -> bool:
    """Whether a column holds dates, MJD or JD that rise with `order`, by default the rows'."""
    first = parse_numbers(list(filter(None, table.first_cells(column))))
    if not len(first.values) or first.unreadable is not None or is_brightness(table.names[column]):
        return False
    days = np.where(first.values > JD_OF_MJD_ZERO, first.values - JD_OF_MJD_ZERO, first.values)
    in_range = bool(np.all((days > _MJD_RANGE[0]) & (days < _MJD_RANGE[1])))
    name = table.names[column]
    if _is_timelike(table, column) and (in_range or "jd" in key(name)):
        return bool(np.ptp(first.values) > 0) if order is None else _follows(table, column, order)
    # Whole numbers of this size are as often those of exposures.
    is_fractional = first.are_dates or bool(np.any(first.values % 1))
    order = np.arange(table.n_rows, dtype=float) if order is None else order
    return in_range and is_fractional and _follows(table, column, order)


def _follows(table: Columns, column: int, order: Floats) -> bool:
    agreement = np.sign(np.diff(table.numbers(column).values) * np.diff(order))
    return bool(np.count_nonzero(agreement > 0) > 4 * np.count_nonzero(agreement < 0))


def _middle(table: Columns, columns: list[int]) -> int:
    """Choose among the start, middle and end of a bin."""
    columns = [at for at in columns if _MIDDLE.search(key(table.names[at]))] or columns
    if len(columns) > 1:
        raise UndecidedError("time", columns)
    return columns[0]
