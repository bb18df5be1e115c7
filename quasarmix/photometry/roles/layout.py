"""Which column plays which role: the user's choice, else the survey's, else the usual names."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quasarmix.core.arguments import spelled
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from .._options import ReadOptions
from ..surveys.conversions import alert_difference
from ..surveys.declaration import Cut, Measure, Survey
from ..surveys.known import NO_SURVEY, SURVEYS
from .usual_names import band_columns, id_columns, is_band, plain_band, time_columns
from .value_columns import (
    Pair,
    band_in,
    candidate_pairs,
    is_detrended,
    mentions_error,
    own_time,
    pair_for,
    shares_its_error,
)

NO_COLUMN, BLOCKS = "none", "blocks"
_MOST_LISTED = 12
_TOTAL_MAGNITUDE = re.compile("corr|dc|tot|app|nr$")


class UnknownColumnsError(QuasarmixError):
    """The names do not say which column plays some role."""

    role = ""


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


@dataclass(frozen=True)
class Layout:
    """How to read a table: one series, or one for each band that has columns of its own."""

    survey: Survey
    series: tuple[Series, ...]
    band: int | None
    id: int | None
    #: Only where the user chose it, since the usual names need the cells to tell them apart.
    instrument: int | None = None


def find(names: Sequence[str], *wanted: str) -> int | None:
    """Return the position of the first of `wanted` that the table has."""
    by_key = _positions(tuple(names))
    for name in filter(None, wanted):
        found = by_key.get(key(name), [])
        found = [column for column in found if names[column] == name] or found
        if len(found) > 1:
            positions = " and ".join(str(column + 1) for column in found)
            raise QuasarmixError(f"columns {positions} are both named {name}; choose by position")
        if found:
            return found[0]
    return None


@functools.lru_cache(maxsize=64)
def _positions(names: tuple[str, ...]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        positions.setdefault(key(name), []).append(column)
    return positions


def survey_of(names: Sequence[str]) -> Survey:
    """Return the survey that has these columns."""
    keys = set(map(key, names))
    for survey in SURVEYS:
        if any(keys.issuperset(map(key, marks.split())) for marks in survey.marks):
            return survey
    return NO_SURVEY


def object_id_column(column_names: Sequence[str], options: ReadOptions) -> str | None:
    """Return the name of the column that identifies objects, if there is one."""
    names = tuple(map(str, column_names))
    survey = survey_of(names)
    # Typed IDs name objects only once all their spellings have been seen together.
    is_typed = survey.has_typed_ids and options.id_column is None
    column = None if is_typed else _id_column(names, survey, options)
    return None if column is None else names[column]


@functools.lru_cache(maxsize=64)
def layout_of(names: tuple[str, ...], options: ReadOptions, survey: Survey | None = None) -> Layout:
    """Return the roles of the columns, or say which option would settle them."""
    survey = survey or survey_of(names)
    time, value, error = (chosen(names, options, role) for role in ("time", "value", "error"))
    band, object_id = _band_column(names, survey, options), _id_column(names, survey, options)
    instrument = chosen(names, options, "instrument")
    taken = {column for column in (time, error, band, object_id, instrument) if column is not None}
    found = _declared(names, survey, options, value, error) or _undeclared(
        names, survey, options, value, error, taken
    )
    series = tuple(_series(names, survey, options, time, *each) for each in found)
    if series[0].measure.band and band is not None:
        if len(series) > 1:
            raise undecided(names, "value", [each.value for each in series])
        series = (replace(series[0], measure=replace(series[0].measure, band="")),)
    for each in series:
        if len({each.time, each.value, each.error}) < 3:
            roles = listed(names[column] for column in (each.time, each.value, each.error))
            raise QuasarmixError(f"time, value and error must be three columns, not {roles}")
    return Layout(survey, series, band, object_id, instrument)


def chosen(names: Sequence[str], options: ReadOptions, role: str) -> int | None:
    """Return the column that the user gave for a role, by name or by position from 1."""
    given = getattr(options, f"{role}_column")
    if given is None or (given == NO_COLUMN and role in ("band", "id", "instrument")):
        return None
    if isinstance(given, str) and (column := find(names, given)) is not None:
        return column
    if (role, given) == ("instrument", BLOCKS):
        return None
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    raise UnknownColumnsError(
        f"there is no column {given!r} for {spelled(f'{role}_column')}; the columns are "
        f"{listed(names)}, or 1 to {len(names)} by position"
    )


def undecided(names: Sequence[str], role: str, candidates: Sequence[int]) -> QuasarmixError:
    """Return the error for a role that several columns, or none, could play."""
    option = spelled(f"{role}_column")
    if candidates:
        either = " or ".join(f"{names[at]} (column {at + 1})" for at in candidates[:_MOST_LISTED])
        more = f" or {len(candidates) - _MOST_LISTED:,} more" * (len(candidates) > _MOST_LISTED)
        return QuasarmixError(f"the {role} could be {either}{more}; choose with {option}")
    advice = f"name it with {option}"
    if role == "value" and not mentions_error(names):
        advice += f", and the error column, which is missing too, with {spelled('error_column')}"
    error = UnknownColumnsError(
        f"found no {role} column among {listed(filter(None, names))}; "
        f"if this is photometry, {advice}"
    )
    error.role = role
    return error


def _only(names: Sequence[str], role: str, candidates: Sequence[int]) -> int:
    if len(candidates) != 1:
        raise undecided(names, role, candidates)
    return candidates[0]


def _band_column(names: Sequence[str], survey: Survey, options: ReadOptions) -> int | None:
    if options.band_column is not None:
        return chosen(names, options, "band")
    if (declared := find(names, *survey.band_columns)) is not None:
        return declared
    candidates = band_columns(names)
    # A name says more than the number beside it.
    named = [column for column in candidates if not key(names[column]).endswith("id")]
    return _only(names, "band", named or candidates) if candidates else None


def _id_column(names: Sequence[str], survey: Survey, options: ReadOptions) -> int | None:
    if options.id_column is not None:
        return chosen(names, options, "id")
    if (declared := find(names, *survey.ids)) is not None:
        return declared
    partial = set(map(key, survey.partial_ids))
    candidates = id_columns(["" if key(name) in partial else name for name in names])
    candidates = [at for at in candidates if at != chosen(names, options, "instrument")]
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
        own_value = find(names, measure.value) if value is None else value
        own_error = find(names, measure.error) if error is None else error
        if own_value is None or own_error is None:
            continue
        if measure.kind == "mag" and key(names[own_error]) != key(measure.error):
            measure = replace(measure, convert=None, needs=(), note="")
        if all(find(names, name) is not None for name in measure.needs):
            best.setdefault(measure.band, (measure, own_value, own_error))
    if len(best) > 1 and error is not None:
        raise undecided(names, "value", [column for _, column, _ in best.values()])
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
    return [
        (
            _measure_of(pair, names, survey, options),
            pair.value,
            _only(names, "error", pair.errors) if error is None else error,
        )
        for pair in pairs
    ]


def _measure_of(pair: Pair, names: Sequence[str], survey: Survey, options: ReadOptions) -> Measure:
    name, band = names[pair.value], _band_of(pair, survey)
    if pair.kind != "mag":
        unit = survey.flux_unit if pair.kind != "unknown" else ""
        return Measure(name, "", pair.kind, band=band, unit=unit)
    # Only a difference magnitude needs its sign in another column.
    sign = next((own for own in names if key(own).endswith("isdiffpos")), None)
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
    raise undecided(names, "value", [pair.value for pair in pairs])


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
        time = find(names, measure.time) if measure.time else find(names, *survey.times)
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
            if (column := find(names, cut.column)) is not None and find(names, *cut.unless) is None
        ),
        time_system=systems.get(key(names[time]), ""),
    )
