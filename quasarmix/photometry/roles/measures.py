"""Which columns hold the value and its error, and what quantity they measure.

A survey's declared measures come first. If the table has none of them, the usual names decide.
In this module `value` and `error` are the columns that the user chose, or None.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from quasarmix.core.arguments import spelled
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import key
from ..options import ReadOptions
from ..surveys.conversions import alert_difference
from ..surveys.declaration import Measure, Survey
from .lookup import find, only_candidate
from .undecided import UndecidedError
from .usual_names import is_band, plain_band
from .value_columns import Pair, band_in, candidate_pairs, is_detrended, pair_for, rivals_for_error

_TOTAL_MAGNITUDE = re.compile("corr|dc|tot|app|nr$")


class LocatedMeasure(NamedTuple):
    """A measure, with the positions of its value and error columns."""

    measure: Measure
    value: int
    error: int


def declared_measures(
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    *,
    value: int | None,
    error: int | None,
) -> list[LocatedMeasure]:
    """Return, for each band, the first of the survey's measures that the table has."""
    # Magnitudes come last if the user asked for flux.
    measures = sorted(survey.measures, key=lambda measure: options.flux and measure.kind == "mag")
    by_band: dict[str, LocatedMeasure] = {}
    for measure in measures:
        located = _located(measure, names, value, error)
        if located is not None:
            by_band.setdefault(measure.band, located)

    if len(by_band) > 1 and error is not None:
        raise UndecidedError("value", [located.value for located in by_band.values()])
    if not by_band and value is None:
        _refuse_incomplete(names, survey)
    return list(by_band.values())


def _located(
    measure: Measure, names: Sequence[str], value: int | None, error: int | None
) -> LocatedMeasure | None:
    """Return a declared measure's columns, or None if one is absent or the user chose another."""
    if value is None:
        value = find(names, measure.value, role="value")
    elif key(names[value]) != key(measure.value):
        return None
    if value is None:
        return None

    if error is None:
        error = find(names, measure.error, role="error")
    if error is None:
        return None

    if measure.kind == "mag" and key(names[error]) != key(measure.error):
        # The survey's conversion holds only for the error column that it declares.
        measure = replace(measure, convert=None, needs=(), note="")
    if any(find(names, name) is None for name in measure.needs):
        return None
    return LocatedMeasure(measure, value, error)


def _refuse_incomplete(names: Sequence[str], survey: Survey) -> None:
    """Do not let the usual names pick up a column that means nothing without another."""
    for measure in survey.measures:
        lacking = [name for name in measure.needs if find(names, name) is None]
        if lacking and None not in (find(names, measure.value), find(names, measure.error)):
            raise QuasarmixError(
                f"in {survey.name} tables, {measure.value} and {measure.error} cannot be used "
                f"without {listed(lacking)}; add it, or choose with {spelled('value_column')}"
            )


def undeclared_measures(
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    *,
    value: int | None,
    error: int | None,
    taken: set[int],
) -> list[LocatedMeasure]:
    """Return the measure that the usual names suggest, or one for each band.

    The `taken` columns have other roles, so they cannot be the value.
    """
    if value is not None:
        pairs = [pair_for(names, value)]
    else:
        pairs = _likeliest(candidate_pairs(names, taken), names, survey, options, error)

    located = []
    for pair in pairs:
        measure = _measure_of(pair, names, survey, options)
        error_column = only_candidate("error", pair.errors) if error is None else error
        located.append(LocatedMeasure(measure, pair.value, error_column))
    return located


def _likeliest(
    candidates: list[Pair],
    names: Sequence[str],
    survey: Survey,
    options: ReadOptions,
    error: int | None,
) -> list[Pair]:
    """Return the one likeliest pair, or one pair for each band."""
    # Each preference in turn narrows the choice, unless it would leave nothing.
    preferences = (
        lambda pair: error in pair.errors if error is not None else bool(pair.errors),
        # Beside a flux, z is a redshift and y a position.
        lambda pair: pair.kind != "unknown",
        lambda pair: (pair.kind in ("flux", "difference")) == options.flux,
        lambda pair: not is_detrended(names[pair.value]),
        lambda pair: not pair.qualifier,
    )
    pairs = candidates
    for is_preferred in preferences:
        pairs = [pair for pair in pairs if is_preferred(pair)] or pairs
    if len(pairs) == 1:
        pairs = sorted(pairs + rivals_for_error(names, pairs[0], candidates))
    if len(pairs) == 1:
        return pairs

    bands = {_band_of(pair, survey) for pair in pairs} - {""}
    is_one_per_band = len(bands) == len(pairs)
    if pairs and is_one_per_band and error is None:
        return pairs
    raise UndecidedError("value", [pair.value for pair in pairs])


def _measure_of(pair: Pair, names: Sequence[str], survey: Survey, options: ReadOptions) -> Measure:
    """Describe a pair as a survey would. The empty name of its error marks it as undeclared."""
    name = names[pair.value]
    band = _band_of(pair, survey)
    if pair.kind != "mag":
        unit = survey.flux_unit if pair.kind != "unknown" else ""
        return Measure(name, "", pair.kind, band=band, unit=unit)

    # Only a difference magnitude needs its sign in another column.
    sign_name = next((other for other in names if key(other).endswith("isdiffpos")), "")
    if sign_name and not _TOTAL_MAGNITUDE.search(key(name)):
        return replace(alert_difference(name, "", sign_name), band=band)

    if options.flux:
        note = "the magnitude column is taken to hold flux"
        return Measure(name, "", "flux", band=band, note=note)
    return Measure(name, "", band=band)


def _band_of(pair: Pair, survey: Survey) -> str:
    """Return the band, or the image of a lensed quasar, that a column's name gives."""
    name = band_in(pair)
    is_image = survey.name == "COSMOGRAIL" or (len(name) == 1 and name.isupper())
    return plain_band(name, {}) if is_band(name) or is_image else ""
