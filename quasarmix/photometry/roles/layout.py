"""Which column plays which role: the user's choice, else the survey's, else the usual names."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from ..options import MOST_BANDS, ReadOptions
from ..surveys.declaration import Cut, Measure, Survey
from ..surveys.known import NO_SURVEY, SURVEYS
from .affixes import bare_names, without_band
from .error_columns import as_plain_errors, two_sided
from .lookup import NoSuchColumnError, all_named, chosen, find, only_candidate
from .measures import LocatedMeasure, declared_measures, undeclared_measures
from .undecided import UndecidedError, refusal
from .usual_names import band_columns, id_columns, time_columns
from .value_columns import time_columns_of_band


@dataclass(frozen=True)
class SeriesColumns:
    """The columns of one measured quantity, by position."""

    measure: Measure
    time: int
    value: int
    error: int
    #: The further columns that the measure's conversion takes.
    needs: tuple[int, ...]
    #: Each quality cut, after the column that it tests.
    cuts: tuple[tuple[int, Cut], ...]
    time_system: str
    #: Where `error` is one side of a lower and an upper error, the other side.
    other_error: int | None = None

    @property
    def columns(self) -> set[int]:
        """Every column from which the epochs' times, values and errors are computed."""
        columns = {self.time, self.value, self.error, *self.needs}
        return columns if self.other_error is None else columns | {self.other_error}


@dataclass(frozen=True)
class Layout:
    """How to read a table: one series, or one for each band that has columns of its own."""

    survey: Survey
    series: tuple[SeriesColumns, ...]
    band: int | None
    id: int | None
    #: Set only if the user chose it. Otherwise it is found later, with the help of the cells.
    instrument: int | None
    #: The columns' names without the affixes of a join, by which to look for further columns.
    names: tuple[str, ...]

    @property
    def epoch_columns(self) -> set[int]:
        """The columns of all the series."""
        return {column for series in self.series for column in series.columns}


def names_for(written: Sequence[str], options: ReadOptions) -> tuple[str, ...]:
    """Return a table's names without the affixes of a broker, a join or a nested column."""
    given = [chosen(written, options, role) for role in ("value", "error", "time")]
    chosen_columns = tuple(column for column in given if column is not None)
    return bare_names(tuple(written), chosen_columns)


@functools.lru_cache(maxsize=64)
def survey_of(names: tuple[str, ...]) -> Survey:
    """Return the survey that has these columns."""
    keys = set(map(key, names))
    keys_without_band = {key(without_band(name)) for name in names}
    for survey in SURVEYS:
        # A survey's flag counts even if it has a band in its name, as catflags_g does.
        flags = {key(cut.column) for cut in survey.cuts}
        present = keys | (keys_without_band & flags)
        if any(present.issuperset(map(key, marks.split())) for marks in survey.marks):
            return survey
    return NO_SURVEY


def object_id_column(column_names: Sequence[str], options: ReadOptions) -> str | None:
    """Return the name of the column that identifies objects, if there is one."""
    written = tuple(map(str, column_names))
    try:
        if options.id_column is not None:
            column = chosen(written, options, "id")
        else:
            column = _usual_id_column(written, options)
    except UndecidedError as error:
        raise refusal(error, written, options, functools.partial(layout_of, written)) from None
    return None if column is None else written[column]


def _usual_id_column(written: tuple[str, ...], options: ReadOptions) -> int | None:
    try:
        names = names_for(written, options)
    except NoSuchColumnError:
        # The user's column may be inside a nested one. If it is not, reading will report that.
        names = bare_names(written)
    survey = survey_of(names)
    # Typed IDs name objects only once all their spellings have been seen together.
    if survey.has_typed_ids:
        return None
    return _id_column(names, survey, chosen(written, options, "instrument"))


@functools.lru_cache(maxsize=64)
def layout_of(
    written: tuple[str, ...], options: ReadOptions, survey: Survey | None = None
) -> Layout:
    """Return the roles of the columns, whose names are as `written` in the file.

    Raises `UndecidedError` for the first role that has no candidate, or several.
    """
    time = chosen(written, options, "time")
    value = chosen(written, options, "value")
    error = chosen(written, options, "error")
    bare = names_for(written, options)
    names = as_plain_errors(bare) if error is None else bare
    survey = survey or survey_of(bare)

    instrument = chosen(written, options, "instrument")
    if options.band_column is None:
        band = _band_column(names, survey)
    else:
        band = chosen(written, options, "band")
    if options.id_column is None:
        object_id = _id_column(names, survey, instrument)
    else:
        object_id = chosen(written, options, "id")

    taken = {column for column in (time, error, band, object_id, instrument) if column is not None}
    measures = declared_measures(names, survey, options, value=value, error=error)
    if not measures:
        measures = undeclared_measures(
            names, survey, options, value=value, error=error, taken=taken
        )
    if len(measures) > MOST_BANDS:
        cause = f"{len(measures):,} bands stand side by side, above the limit of {MOST_BANDS:,}"
        raise UndecidedError("value", [located.value for located in measures], cause)

    all_series = [_series_of(located, names, survey, options, time) for located in measures]
    if error is None:
        all_series = _with_other_errors(all_series, bare)
    if band is not None:
        all_series = _without_band_from_name(all_series)
    for series in all_series:
        _refuse_shared_column(series, written)

    return Layout(
        survey, tuple(all_series), band=band, id=object_id, instrument=instrument, names=bare
    )


def _with_other_errors(
    all_series: list[SeriesColumns], names: Sequence[str]
) -> list[SeriesColumns]:
    """Give each series whose error is one side of a two-sided error its other side."""
    other_side = two_sided(names)
    return [replace(series, other_error=other_side.get(series.error)) for series in all_series]


def _without_band_from_name(all_series: list[SeriesColumns]) -> list[SeriesColumns]:
    """Let a table's band column overrule the band in the name of its value column."""
    first = all_series[0]
    if not first.measure.band:
        return all_series
    if len(all_series) > 1:
        raise UndecidedError("value", [series.value for series in all_series])
    return [replace(first, measure=replace(first.measure, band=""))]


def _refuse_shared_column(series: SeriesColumns, written: Sequence[str]) -> None:
    columns = (series.time, series.value, series.error)
    if len(set(columns)) < len(columns):
        names = listed(written[column] for column in columns)
        raise QuasarmixError(f"time, value and error must be three columns, not {names}")


def _band_column(names: Sequence[str], survey: Survey) -> int | None:
    declared = find(names, *survey.band_columns, role="band")
    if declared is not None:
        return declared

    candidates = band_columns(names)
    if not candidates:
        return None
    # A column of the bands' names says more than one of their numbers, such as fid.
    named = [column for column in candidates if not key(names[column]).endswith("id")]
    return only_candidate("band", named or candidates)


def _id_column(names: Sequence[str], survey: Survey, instrument: int | None) -> int | None:
    declared = find(names, *survey.ids, role="id")
    if declared is not None:
        return declared

    partial_ids = set(map(key, survey.partial_ids))
    eligible_names = ["" if key(name) in partial_ids else name for name in names]
    candidates = [column for column in id_columns(eligible_names) if column != instrument]
    if not candidates:
        return None
    numbered = [column for column in candidates if key(names[column]).endswith("id")]
    return only_candidate("id", numbered or candidates)


def _series_of(
    located: LocatedMeasure,
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    time: int | None,
) -> SeriesColumns:
    """Add the time and the quality cuts to a measure. `time` is the user's choice, or None."""
    measure = located.measure
    if time is None:
        time = _time_column(names, survey, measure)
    time_systems = {key(name): system for name, system in survey.times.items()}
    needed_columns = [find(names, name) for name in measure.needs]
    return SeriesColumns(
        measure,
        time=time,
        value=located.value,
        error=located.error,
        needs=tuple(column for column in needed_columns if column is not None),
        cuts=_quality_cuts(names, survey, measure) if options.quality_cuts else (),
        time_system=time_systems.get(key(names[time]), ""),
    )


def _time_column(names: Sequence[str], survey: Survey, measure: Measure) -> int:
    """Return the declared time column, else that of the measure's band, else the usual one."""
    declared_names = [measure.time] if measure.time else survey.times
    declared = find(names, *declared_names, role="time")
    if declared is not None:
        return declared
    of_band = time_columns_of_band(names, measure.band) if measure.band else []
    return only_candidate("time", of_band or time_columns(names))


def _quality_cuts(
    names: Sequence[str], survey: Survey, measure: Measure
) -> tuple[tuple[int, Cut], ...]:
    """Return the cuts that apply to this table, each after the column that it tests."""
    cuts = []
    for cut in (*survey.cuts, *measure.cuts):
        if find(names, *cut.unless) is not None:
            continue
        for column in _flag_columns(names, cut.column, measure.band):
            cuts.append((column, cut))
    return tuple(cuts)


def _flag_columns(names: Sequence[str], flag: str, band: str) -> list[int]:
    """Return the columns of a survey's flag; where bands stand side by side, the band's own."""
    if band:
        of_band = all_named(names, f"{flag}_{band}") + all_named(names, f"{band}_{flag}")
        if of_band:
            return of_band
    return all_named(names, flag)
