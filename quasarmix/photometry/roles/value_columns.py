"""Value and error columns of a table that belongs to no survey, found by their names.

A column is the error of another if its name is the other's with a word for "error" added, as in
``mag_g`` and ``e_mag_g``. A bare error is a column whose name is only such a word.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from quasarmix.tables import key, split_unit, squeezed
from ..surveys.declaration import Kind
from .usual_names import is_band, is_coordinate, time_columns

_ERROR_WORDS = [
    "errors",
    "error",
    "errs",
    "err",
    "uncertainty",
    "uncert",
    "unc",
    "sigma",
    "sig",
    "stddev",
    "std",
    "sd",
    "e",
    "d",
    "s",
]
_BARE_ERRORS = frozenset(_ERROR_WORDS) - {"d", "s"}
# The error of each of these values may be named after another word, as dm is that of mag.
_SYNONYMS = {"mag": "m", "flux": "f", "m": "mag", "f": "flux", "value": "y"}
_SDSS_BANDS = tuple("ugriz")
_ERROR_PART = re.compile("err|sig|unc")
_QUANTITY = re.compile(r"magnitudes?|mags?|fluxdensity|flux(?:es)?", re.IGNORECASE)
_OTHER_QUANTITIES: dict[str, Kind] = {
    "m": "mag",
    **dict.fromkeys(["f", "fnu", "flam", "rate", "counts", "countrate"], "flux"),
    **dict.fromkeys(["value", "values", "val", "y", "brightness", "signal"], "unknown"),
}
_WORD_BREAK = re.compile(r"[_. ]")
_METHOD = re.compile("psf|aper|auto|kron|model", re.IGNORECASE)
_DETRENDED = re.compile(
    "detrend|flatten|whiten|resid|pdc|kspsap|^(?:det|flat)flux|flux(?:det|flat)$"
)
_BRACKETS = re.compile(r"[(\[]")
_NOT_THE_SOURCE = re.compile(r"lim|zp|zero|sky|bkg|background|ref|mean|median")


class Pair(NamedTuple):
    """A column that may be the value, with the columns that may be its error."""

    value: int
    errors: list[int]
    kind: Kind
    #: What the name says beyond the quantity: "g" for ``mag_g``, "psf" for ``psfMag``.
    qualifier: str


class _ErrorIndex(NamedTuple):
    """A table's possible error columns, indexed so that pairing need not search all the names."""

    #: The columns that may be the error of a name, as it is spelled and in lower case.
    errors_of: dict[str, list[int]]
    errors_of_lower: dict[str, list[int]]
    bare_errors: list[int]
    #: Whether some column is named after one of the SDSS bands. A column y is then a band too.
    has_band_columns: bool


@functools.lru_cache(maxsize=64)
def _error_index(names: tuple[str, ...]) -> _ErrorIndex:
    errors_of = defaultdict(list)
    errors_of_lower = defaultdict(list)
    for column, name in enumerate(names):
        stems = _without_error_word(_spelling(name))
        for stem in stems:
            errors_of[stem].append(column)
        for stem in set(map(str.lower, stems)):
            errors_of_lower[stem].append(column)

    return _ErrorIndex(
        errors_of=dict(errors_of),
        errors_of_lower=dict(errors_of_lower),
        bare_errors=[column for column, name in enumerate(names) if key(name) in _BARE_ERRORS],
        has_band_columns=any(key(name) in _SDSS_BANDS for name in names),
    )


def is_detrended(name: str) -> bool:
    """Whether a name says that slow changes were taken out of its column."""
    return _DETRENDED.search(key(name)) is not None


def pair_for(names: Sequence[str], value: int, index: _ErrorIndex | None = None) -> Pair:
    """Return the kind, the qualifier and the possible errors of the column `value`."""
    index = index or _error_index(tuple(names))
    name = _spelling(names[value])

    kind: Kind
    if quantity := _QUANTITY.search(name):
        kind = "mag" if quantity[0].lower().startswith("mag") else "flux"
        qualifier = name[: quantity.start()] + name[quantity.end() :]
    elif band_and_kind := _band_and_quantity(names[value]):
        qualifier, kind = band_and_kind
    elif name.lower() in _OTHER_QUANTITIES:
        kind = _OTHER_QUANTITIES[name.lower()]
        qualifier = ""
    else:
        kind = "unknown"
        qualifier = name
    if kind == "flux" and "diff" in qualifier.lower():
        kind = "difference"

    errors = _error_columns(names, index, value, qualifier)
    if name == "y" and errors and index.has_band_columns:
        qualifier = name
    return Pair(value, errors, kind, qualifier)


def _band_and_quantity(name: str) -> tuple[str, Kind] | None:
    """Return the band and the kind of a name such as ``g_val`` or ``rate_V``."""
    words = _WORD_BREAK.split(split_unit(name)[0])
    if len(words) != 2:
        return None
    for band, quantity in (words, words[::-1]):
        if len(quantity) > 1 and quantity.lower() in _OTHER_QUANTITIES and is_band(band):
            return band, _OTHER_QUANTITIES[quantity.lower()]
    return None


def _spelling(name: str) -> str:
    """Return a name's letters and digits in their own case, with "magnitude" cut to "mag"."""
    return re.sub("(?i)(?<=mag)nitude", "", squeezed(name))


def band_in(pair: Pair) -> str:
    """Return the part of a name that may be a band: "g" for ``psfMag_g``."""
    return _METHOD.sub("", pair.qualifier)


def rivals_for_error(names: Sequence[str], pair: Pair, others: Sequence[Pair]) -> list[Pair]:
    """Return the other brightnesses to which a pair's bare error could equally belong.

    These stand before it and have no error of their own.
    """
    bare_errors = [error for error in pair.errors if key(names[error]) in _BARE_ERRORS]
    last_bare_error = max(bare_errors, default=0)
    return [
        other
        for other in others
        if other.value < last_bare_error
        and not other.errors
        and _QUANTITY.search(names[other.value])
    ]


def is_brightness(name: str) -> bool:
    """Whether a name is that of a magnitude, a flux or a band."""
    return (
        _QUANTITY.search(key(name)) is not None
        or key(name) in _OTHER_QUANTITIES
        or is_band(key(name))
        or _band_and_quantity(name) is not None
    )


def candidate_pairs(names: Sequence[str], taken: set[int]) -> list[Pair]:
    """Return the columns, other than those `taken`, whose names say that they are brightnesses."""
    index = _error_index(tuple(names))
    pairs = [
        pair_for(names, column, index)
        for column, name in enumerate(names)
        if column not in taken and is_brightness(name)
    ]
    errors = {error for pair in pairs for error in pair.errors}
    return [pair for pair in pairs if pair.value not in errors and _is_source_brightness(pair)]


def _is_source_brightness(pair: Pair) -> bool:
    """Whether a name with "mag" or "flux" in it is not an error, limit, zero point or the like."""
    qualifier = pair.qualifier.lower()
    if qualifier in _BARE_ERRORS:
        return False
    if not pair.errors and _ERROR_PART.search(qualifier):
        return False
    return not _NOT_THE_SOURCE.search(qualifier)


def columns_with_errors(names: Sequence[str]) -> list[int]:
    """Return the columns of any name that have an error, other than times and positions."""
    index = _error_index(tuple(names))
    return [
        column
        for column, name in enumerate(names)
        if key(name)
        and not (time_columns([name]) or is_coordinate(name))
        and pair_for(names, column, index).errors
    ]


def mentions_error(names: Sequence[str]) -> bool:
    """Whether some name is that of an error, or the error of another name."""
    keys = set(map(key, names))
    return any(
        name in _BARE_ERRORS or _ERROR_PART.search(name) or _without_error_word(name) & keys
        for name in keys
    )


def _without_error_word(name: str) -> set[str]:
    """Return what is left of `name` on removing a word for "error", in each possible way."""
    lower = name.lower()
    stems = set()
    for word in _ERROR_WORDS:
        for start in range(len(name)):
            if not lower.startswith(word, start):
                continue
            # One or two letters occur inside any name, so they count only at its start.
            is_final_e = word == "e" and start == len(name) - 1
            if len(word) > 2 or start == 0 or is_final_e:
                stems.add(name[:start] + name[start + len(word) :])
    return stems


def _error_columns(
    names: Sequence[str], index: _ErrorIndex, value: int, qualifier: str
) -> list[int]:
    """Return the columns that may be the error of the column `value`."""
    if named_errors := _errors_named_after(names, index, value, qualifier):
        return named_errors
    if _is_followed_by_error(names, value):
        return [value + 1]
    if qualifier:
        return []
    # A bare error that follows another brightness belongs to that one.
    return [
        column
        for column in index.bare_errors
        if column != value and not _QUANTITY.search(names[column - 1])
    ]


def _errors_named_after(
    names: Sequence[str], index: _ErrorIndex, value: int, qualifier: str
) -> list[int]:
    """Return the errors that are named after the value, else its qualifier, else a synonym."""
    name = _spelling(names[value])
    # The exact letter case is tried first, since r and R are different bands.
    attempts = (
        (name, index.errors_of),
        (name.lower(), index.errors_of_lower),
        (qualifier, index.errors_of),
        (qualifier.lower(), index.errors_of_lower),
        (_SYNONYMS.get(name.lower(), ""), index.errors_of_lower),
    )
    for stem, errors_of in attempts:
        if not stem:
            continue
        errors = [column for column in errors_of.get(stem, []) if column != value]
        is_only_qualifier = stem.lower() == qualifier.lower() and stem.lower() != name.lower()
        if is_only_qualifier and len(qualifier) > 2:
            # "ge" is the error of mag_g, but "mode" is not that of flux_mod.
            errors = [column for column in errors if names[column].lower() != f"{stem.lower()}e"]
        if errors:
            return errors
    return []


def _is_followed_by_error(names: Sequence[str], value: int) -> bool:
    """Whether the next column is a bare error, or an error that abridges the value's name."""
    following = key(names[value + 1]) if value + 1 < len(names) else ""
    if following in _BARE_ERRORS:
        return True

    # "Photon Flux Error" follows "Photon Flux [0.1-100 GeV]".
    if not _ERROR_PART.search(following) or not _BRACKETS.search(names[value]):
        return False
    name = _spelling(names[value]).lower()
    return any(_QUANTITY.search(stem) and stem in name for stem in _without_error_word(following))


def time_columns_of_band(names: Sequence[str], band: str) -> list[int]:
    """Return the time columns of one band, such as ``mjd_g``."""
    stems = []
    for name in map(squeezed, names):
        stem = name.removesuffix(band) if name.endswith(band) else name.removeprefix(band)
        # A name that is a time's as it stands, such as "time" or "hjd", has no band in it.
        has_band = stem != name and not time_columns([name])
        stems.append(stem if has_band else "")
    return time_columns(stems)
