"""Value and error columns of a table that belongs to no survey, found by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from quasarmix.tables import key, squeezed
from ..surveys.declaration import Kind
from .usual_names import is_band, time_columns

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
_ERROR_PART = re.compile("err|sig|unc")
_QUANTITY = re.compile(r"magnitudes?|mags?|fluxdensity|flux(?:es)?", re.IGNORECASE)
_OTHER_QUANTITIES: dict[str, Kind] = {
    "m": "mag",
    **dict.fromkeys(["f", "fnu", "flam", "rate", "counts", "countrate"], "flux"),
    **dict.fromkeys(["value", "values", "val", "y", "brightness", "signal"], "unknown"),
}
_METHOD = re.compile("psf|aper|auto|kron|model", re.IGNORECASE)
_NOT_THE_SOURCE = re.compile(r"lim|zp|zero|sky|bkg|background|ref|mean|median")


class Pair(NamedTuple):
    """A column that may be the value, with the columns that may be its error."""

    value: int
    errors: list[int]
    kind: Kind
    #: What the name says beyond the quantity: "g" for ``mag_g``, "psf" for ``psfMag``.
    qualifier: str


def pair_for(names: Sequence[str], value: int) -> Pair:
    """Describe one column as the value."""
    name = _spelling(names[value])
    kind: Kind = _OTHER_QUANTITIES.get(name.lower(), "unknown")
    qualifier = "" if name.lower() in _OTHER_QUANTITIES else name
    if quantity := _QUANTITY.search(name):
        kind = "mag" if quantity[0].lower().startswith("mag") else "flux"
        qualifier = name[: quantity.start()] + name[quantity.end() :]
    if kind == "flux" and "diff" in qualifier.lower():
        kind = "difference"
    errors = _error_columns(names, value, name, qualifier)
    if name == "y" and errors and _has_band_pairs(names):
        qualifier = name
    return Pair(value, errors, kind, qualifier)


def _spelling(name: str) -> str:
    return re.sub("(?i)(?<=mag)nitude", "", squeezed(name))


def band_in(pair: Pair) -> str:
    """Return the part of a name that may be a band: "g" for ``psfMag_g``."""
    return _METHOD.sub("", pair.qualifier)


def shares_its_error(names: Sequence[str], pair: Pair, others: Sequence[Pair]) -> list[Pair]:
    """Return the other brightnesses to which a pair's bare "err" could equally belong."""
    bare = [error for error in pair.errors if key(names[error]) in _BARE_ERRORS]
    return [
        other
        for other in others
        if other.value < max(bare, default=0)
        and not other.errors
        and _QUANTITY.search(names[other.value])
    ]


def _has_band_pairs(names: Sequence[str]) -> bool:
    return any(key(name) in tuple("ugriz") for name in names)


def is_brightness(name: str) -> bool:
    """Whether a name is that of a magnitude, a flux or a band."""
    return bool(_QUANTITY.search(key(name))) or key(name) in _OTHER_QUANTITIES or is_band(key(name))


def candidate_pairs(names: Sequence[str], taken: set[int]) -> list[Pair]:
    """Return the columns whose names say that they are brightnesses."""
    pairs = [
        pair_for(names, column)
        for column, name in enumerate(names)
        if column not in taken and is_brightness(name)
    ]
    errors = {error for pair in pairs for error in pair.errors}
    return [
        pair
        for pair in pairs
        if pair.value not in errors
        and pair.qualifier.lower() not in _BARE_ERRORS
        and not _NOT_THE_SOURCE.search(pair.qualifier.lower())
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
    return {
        name[:start] + name[start + len(word) :]
        for word in _ERROR_WORDS
        for start in range(len(name))
        if lower.startswith(word, start)
        and (len(word) > 2 or start == 0 or (word == "e" and start == len(name) - 1))
    }


def _error_columns(names: Sequence[str], value: int, name: str, qualifier: str) -> list[int]:
    stems = {
        column: _without_error_word(_spelling(other))
        for column, other in enumerate(names)
        if column != value
    }
    short = {"mag": "m", "flux": "f", "m": "mag", "f": "flux", "value": "y"}
    # Letter case first, since r and R are different bands.
    for wanted, fold in (
        (name, str),
        (name, str.lower),
        (qualifier, str),
        (qualifier, str.lower),
        (short.get(name.lower(), ""), str.lower),
    ):
        found = [column for column in stems if wanted and fold(wanted) in map(fold, stems[column])]
        if found:
            return found
    bare = [column for column in stems if key(names[column]) in _BARE_ERRORS]
    if value + 1 in bare:
        return [value + 1]
    # A bare "err" that follows another brightness is that one's.
    return (
        [] if qualifier else [column for column in bare if not _QUANTITY.search(names[column - 1])]
    )


def own_time(names: Sequence[str], band: str) -> list[int]:
    """Return the time columns of one band, such as ``mjd_g``."""
    stripped = []
    for name in map(squeezed, names):
        rest = name.removesuffix(band) if name.endswith(band) else name.removeprefix(band)
        stripped.append(rest if rest != name and not time_columns([name]) else "")
    return time_columns(stripped)
