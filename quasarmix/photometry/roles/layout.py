"""Which column plays which role: the user's choice, else the survey's, else the usual names."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from ..options import BLOCKS, MOST_BANDS, NO_COLUMN, ReadOptions
from ..surveys.conversions import alert_difference
from ..surveys.declaration import Cut, Measure, Survey
from ..surveys.known import NO_SURVEY, SURVEYS
from .affixes import bare_names, without_band
from .error_columns import as_plain_errors, two_sided
from .undecided import UndecidedError, refusal
from .usual_names import band_columns, id_columns, is_band, plain_band, time_columns
from .value_columns import (
    Pair,
    band_in,
    candidate_pairs,
    is_detrended,
    own_time,
    pair_for,
    shares_its_error,
)

_TOTAL_MAGNITUDE = re.compile("corr|dc|tot|app|nr$")


class NoSuchColumnError(QuasarmixError):
    """The table lacks a column that the user named."""


@dataclass(frozen=True)
class Series:
    """The columns of one measured quantity, by position."""

    measure: Measure
    time: int
    value: int
    error: int
    needs: tuple[int, ...]
    cuts: tuple[tuple[int, Cut], ...]
    time_system: str
    #: Where `error` is one side of a lower and an upper error, the other side.
    other_error: int | None = None

    @property
    def columns(self) -> set[int]:
        """All that the epochs' numbers are made from."""
        columns = {self.time, self.value, self.error, *self.needs}
        return columns if self.other_error is None else columns | {self.other_error}


@dataclass(frozen=True)
class Layout:
    """How to read a table: one series, or one for each band that has columns of its own."""

    survey: Survey
    series: tuple[Series, ...]
    band: int | None
    id: int | None
    #: Only where the user chose it, since the usual names need the cells to tell them apart.
    instrument: int | None
    #: The columns' names without the affixes of a join, by which to look for further columns.
    names: tuple[str, ...]

    @property
    def epoch_columns(self) -> set[int]:
        """The columns of all the series."""
        return {column for series in self.series for column in series.columns}


def find(names: Sequence[str], *wanted: str, role: str = "") -> int | None:
    """Return the position of the first of `wanted` that the table has.

    For a `role`, of two columns with that name the user must choose.
    """
    for name in filter(None, wanted):
        found = _all_named(names, name)
        if len(found) > 1 and role:
            raise UndecidedError(role, found)
        if found:
            return found[0]
    return None


def _all_named(names: Sequence[str], name: str) -> list[int]:
    found = _positions(tuple(names)).get(key(name), [])
    return [column for column in found if names[column] == name] or found


@functools.lru_cache(maxsize=64)
def _positions(names: tuple[str, ...]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        positions.setdefault(key(name), []).append(column)
    return positions


def names_for(written: Sequence[str], options: ReadOptions) -> tuple[str, ...]:
    """Return a table's names without the affixes of a broker, a join or a nested column."""
    given = (chosen(written, options, role) for role in ("value", "error", "time"))
    return bare_names(tuple(written), tuple(column for column in given if column is not None))


@functools.lru_cache(maxsize=64)
def survey_of(names: tuple[str, ...]) -> Survey:
    """Return the survey that has these columns."""
    keys = set(map(key, names))
    flags = {key(without_band(name)) for name in names}
    for survey in SURVEYS:
        own = keys | (flags & {key(cut.column) for cut in survey.cuts})
        if any(own.issuperset(map(key, marks.split())) for marks in survey.marks):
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
    except NoSuchColumnError:  # it may be inside a nested column, and else reading will say so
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
    """Return the roles of the columns, or raise `UndecidedError` for the first that is open."""
    time, value, error = (chosen(written, options, role) for role in ("time", "value", "error"))
    bare = names_for(written, options)
    names = as_plain_errors(bare) if error is None else bare
    survey = survey or survey_of(bare)
    instrument = chosen(written, options, "instrument")
    band = chosen(written, options, "band")
    if options.band_column is None:
        band = _band_column(names, survey)
    object_id = chosen(written, options, "id")
    if options.id_column is None:
        object_id = _id_column(names, survey, instrument)
    taken = {column for column in (time, error, band, object_id, instrument) if column is not None}
    found = _declared(names, survey, options, value, error) or _undeclared(
        names, survey, options, value, error, taken
    )
    if len(found) > MOST_BANDS:
        cause = f"{len(found):,} bands stand side by side, above the limit of {MOST_BANDS:,}"
        raise UndecidedError("value", [column for _, column, _ in found], cause)
    series = tuple(_series(names, survey, options, time, *each) for each in found)
    if error is None:
        other_side = two_sided(bare)
        series = tuple(replace(each, other_error=other_side.get(each.error)) for each in series)
    if series[0].measure.band and band is not None:
        if len(series) > 1:
            raise UndecidedError("value", [each.value for each in series])
        series = (replace(series[0], measure=replace(series[0].measure, band="")),)
    for each in series:
        if len({each.time, each.value, each.error}) < 3:
            roles = listed(written[column] for column in (each.time, each.value, each.error))
            raise QuasarmixError(f"time, value and error must be three columns, not {roles}")
    return Layout(survey, series, band, object_id, instrument, bare)


def chosen(names: Sequence[str], options: ReadOptions, role: str) -> int | None:
    """Return the column that the user gave for a role, by name or by position from 1."""
    given = getattr(options, f"{role}_column")
    if given is None or (given == NO_COLUMN and role in ("band", "id", "instrument")):
        return None
    if isinstance(given, str) and given and (found := _all_named(names, given)):
        if len(found) > 1:
            positions = " and ".join(str(column + 1) for column in found)
            example = spelled_with(**{f"{role}_column": found[0] + 1})
            raise QuasarmixError(
                f"columns {positions} are both named {given}; choose by position, as with {example}"
            )
        return found[0]
    if (role, given) == ("instrument", BLOCKS):
        return None
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    raise NoSuchColumnError(
        f"there is no column {given!r} for {spelled(f'{role}_column')}; the columns are "
        f"{listed(names)}, or 1 to {len(names)} by position"
    )


def _only(names: Sequence[str], role: str, candidates: Sequence[int]) -> int:
    if len(candidates) != 1:
        raise UndecidedError(role, candidates)
    return candidates[0]


def _band_column(names: Sequence[str], survey: Survey) -> int | None:
    if (declared := find(names, *survey.band_columns, role="band")) is not None:
        return declared
    candidates = band_columns(names)
    # A name says more than the number beside it.
    named = [column for column in candidates if not key(names[column]).endswith("id")]
    return _only(names, "band", named or candidates) if candidates else None


def _id_column(names: Sequence[str], survey: Survey, instrument: int | None) -> int | None:
    if (declared := find(names, *survey.ids, role="id")) is not None:
        return declared
    partial = set(map(key, survey.partial_ids))
    candidates = id_columns(["" if key(name) in partial else name for name in names])
    candidates = [at for at in candidates if at != instrument]
    numbered = [column for column in candidates if key(names[column]).endswith("id")]
    return _only(names, "id", numbered or candidates) if candidates else None


def _declared(
    names: Sequence[str], survey: Survey, options: ReadOptions, value: int | None, error: int | None
) -> list[tuple[Measure, int, int]]:
    """Return the survey's first measure that the table has, for each band."""
    best: dict[str, tuple[Measure, int, int]] = {}
    for measure in sorted(survey.measures, key=lambda each: options.flux and each.kind == "mag"):
        if value is not None and key(names[value]) != key(measure.value):
            continue
        own_value = find(names, measure.value, role="value") if value is None else value
        if own_value is None:
            continue
        own_error = find(names, measure.error, role="error") if error is None else error
        if own_error is None:
            continue
        if measure.kind == "mag" and key(names[own_error]) != key(measure.error):
            measure = replace(measure, convert=None, needs=(), note="")
        if all(find(names, name) is not None for name in measure.needs):
            best.setdefault(measure.band, (measure, own_value, own_error))
    if len(best) > 1 and error is not None:
        raise UndecidedError("value", [column for _, column, _ in best.values()])
    if not best and value is None:
        _refuse_incomplete(names, survey)
    return list(best.values())


def _refuse_incomplete(names: Sequence[str], survey: Survey) -> None:
    """Do not let the usual names pick up a column that means nothing without another."""
    for measure in survey.measures:
        lacking = [name for name in measure.needs if find(names, name) is None]
        if lacking and None not in (find(names, measure.value), find(names, measure.error)):
            raise QuasarmixError(
                f"in {survey.name} tables, {measure.value} and {measure.error} cannot be used "
                f"without {listed(lacking)}; add it, or choose with {spelled('value_column')}"
            )


def _undeclared(
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    value: int | None,
    error: int | None,
    taken: set[int],
) -> list[tuple[Measure, int, int]]:
    if value is not None:
        pairs = [pair_for(names, value)]
    else:
        pairs = _likeliest(names, candidate_pairs(names, taken), options, survey, error)
    sign = next((name for name in names if key(name).endswith("isdiffpos")), "")
    return [
        (
            _measure_of(pair, names, survey, options, sign),
            pair.value,
            _only(names, "error", pair.errors) if error is None else error,
        )
        for pair in pairs
    ]


def _measure_of(
    pair: Pair, names: Sequence[str], survey: Survey, options: ReadOptions, sign: str
) -> Measure:
    name, band = names[pair.value], _band_of(pair, survey)
    if pair.kind != "mag":
        unit = survey.flux_unit if pair.kind != "unknown" else ""
        return Measure(name, "", pair.kind, band=band, unit=unit)
    # Only a difference magnitude needs its sign in another column.
    if sign and not _TOTAL_MAGNITUDE.search(key(name)):
        return replace(alert_difference(name, "", sign), band=band)
    if options.flux:
        return Measure(
            name, "", "flux", band=band, note="the magnitude column is taken to hold flux"
        )
    return Measure(name, "", band=band)


def _band_of(pair: Pair, survey: Survey) -> str:
    """Return the band, or the image of a lensed quasar, that a column's name gives."""
    name = band_in(pair)
    is_image = survey.name == "COSMOGRAIL" or (len(name) == 1 and name.isupper())
    return plain_band(name, {}) if is_band(name) or is_image else ""


def _likeliest(
    names: Sequence[str], pairs: list[Pair], options: ReadOptions, survey: Survey, error: int | None
) -> list[Pair]:
    """Return the one likeliest pair, or one pair for each band."""
    preferences = (
        lambda pair: error in pair.errors if error is not None else bool(pair.errors),
        # Beside a flux, z is a redshift and y a position.
        lambda pair: pair.kind != "unknown",
        lambda pair: (pair.kind in ("flux", "difference")) == options.flux,
        lambda pair: not is_detrended(names[pair.value]),
        lambda pair: not pair.qualifier,
    )
    candidates = pairs
    for is_preferred in preferences:
        pairs = [pair for pair in pairs if is_preferred(pair)] or pairs
    if len(pairs) == 1:
        pairs = sorted(pairs + shares_its_error(names, pairs[0], candidates))
    bands = {band for pair in pairs if (band := _band_of(pair, survey))}
    if len(pairs) == 1 or (pairs and len(bands) == len(pairs) and error is None):
        return pairs
    raise UndecidedError("value", [pair.value for pair in pairs])


def _series(
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    time: int | None,
    measure: Measure,
    value: int,
    error: int,
) -> Series:
    if time is None:
        declared = [measure.time] if measure.time else survey.times
        time = find(names, *declared, role="time")
    if time is None:
        own = own_time(names, measure.band) if measure.band else []
        time = _only(names, "time", own or time_columns(names))
    cuts = (*survey.cuts, *measure.cuts) if options.quality_cuts else ()
    systems = {key(name): system for name, system in survey.times.items()}
    return Series(
        measure,
        time,
        value,
        error,
        needs=tuple(column for name in measure.needs if (column := find(names, name)) is not None),
        cuts=tuple(
            (column, cut)
            for cut in cuts
            if find(names, *cut.unless) is None
            for column in _flag_columns(names, cut.column, measure.band)
        ),
        time_system=systems.get(key(names[time]), ""),
    )


def _flag_columns(names: Sequence[str], flag: str, band: str) -> list[int]:
    """Return the columns of a survey's flag; where bands stand side by side, the band's own."""
    if band and (own := _all_named(names, f"{flag}_{band}") + _all_named(names, f"{band}_{flag}")):
        return own
    return _all_named(names, flag)
