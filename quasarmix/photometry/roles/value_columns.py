"""Value and error columns of a table that belongs to no survey, found by their names."""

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


class _Index(NamedTuple):
    """What pairing needs to know of all the names, so that it never goes through them again."""

    #: The columns that may be the error of a name, as it is spelled and in lower case.
    errors_of: dict[str, list[int]]
    errors_of_lower: dict[str, list[int]]
    bare_errors: list[int]
    has_band_pairs: bool

    @classmethod
    @functools.lru_cache(maxsize=64)
    def of(cls, names: tuple[str, ...]) -> "_Index":
        exact, lower = defaultdict(list), defaultdict(list)
        for column, name in enumerate(names):
            stems = _without_error_word(_spelling(name))
            for stem in stems:
                exact[stem].append(column)
            for stem in set(map(str.lower, stems)):
                lower[stem].append(column)
        bare = [column for column, name in enumerate(names) if key(name) in _BARE_ERRORS]
        return cls(
            dict(exact), dict(lower), bare, any(key(name) in tuple("ugriz") for name in names)
        )


def is_detrended(name: str) -> bool:
    """Whether a name says that slow changes were taken out of its column."""
    return _DETRENDED.search(key(name)) is not None


def pair_for(names: Sequence[str], value: int, index: _Index | None = None) -> Pair:
    """Describe one column as the value."""
    name, index = _spelling(names[value]), index or _Index.of(tuple(names))
    kind: Kind = _OTHER_QUANTITIES.get(name.lower(), "unknown")
    qualifier = "" if name.lower() in _OTHER_QUANTITIES else name
    if quantity := _QUANTITY.search(name):
        kind = "mag" if quantity[0].lower().startswith("mag") else "flux"
        qualifier = name[: quantity.start()] + name[quantity.end() :]
    elif banded := _band_and_quantity(names[value]):
        qualifier, kind = banded
    if kind == "flux" and "diff" in qualifier.lower():
        kind = "difference"
    errors = _error_columns(names, index, value, qualifier)
    if name == "y" and errors and index.has_band_pairs:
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


def is_brightness(name: str) -> bool:
    """Whether a name is that of a magnitude, a flux or a band."""
    return (
        _QUANTITY.search(key(name)) is not None
        or key(name) in _OTHER_QUANTITIES
        or is_band(key(name))
        or _band_and_quantity(name) is not None
    )


def candidate_pairs(names: Sequence[str], taken: set[int]) -> list[Pair]:
    """Return the columns whose names say that they are brightnesses."""
    index = _Index.of(tuple(names))
    pairs = [
        pair_for(names, column, index)
        for column, name in enumerate(names)
        if column not in taken and is_brightness(name)
    ]
    errors = {error for pair in pairs for error in pair.errors}
    return [
        pair
        for pair in pairs
        if pair.value not in errors
        and pair.qualifier.lower() not in _BARE_ERRORS
        and (pair.errors or not _ERROR_PART.search(pair.qualifier.lower()))
        and not _NOT_THE_SOURCE.search(pair.qualifier.lower())
    ]


def columns_with_errors(names: Sequence[str]) -> list[int]:
    """Return the columns of any name that have an error, other than times and positions."""
    index = _Index.of(tuple(names))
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
    return {
        name[:start] + name[start + len(word) :]
        for word in _ERROR_WORDS
        for start in range(len(name))
        if lower.startswith(word, start)
        and (len(word) > 2 or start == 0 or (word == "e" and start == len(name) - 1))
    }


def _error_columns(names: Sequence[str], index: _Index, value: int, qualifier: str) -> list[int]:
    name = _spelling(names[value])
    short = {"mag": "m", "flux": "f", "m": "mag", "f": "flux", "value": "y"}
    # Letter case first, since r and R are different bands.
    for wanted, errors_of in (
        (name, index.errors_of),
        (name.lower(), index.errors_of_lower),
        (qualifier, index.errors_of),
        (qualifier.lower(), index.errors_of_lower),
        (short.get(name.lower(), ""), index.errors_of_lower),
    ):
        candidates = errors_of.get(wanted, []) if wanted else []
        if wanted.lower() == qualifier.lower() != name.lower() and len(qualifier) > 2:
            # "ge" is the error of mag_g, but "mode" is not that of flux_mod.
            candidates = [at for at in candidates if names[at].lower() != f"{wanted.lower()}e"]
        if found := [column for column in candidates if column != value]:
            return found
    following = key(names[value + 1]) if value + 1 < len(names) else ""
    # "Photon Flux Error" follows "Photon Flux [0.1-100 GeV]".
    stems = _without_error_word(following) if _ERROR_PART.search(following) else ()
    is_abridged = any(_QUANTITY.search(stem) and stem in name.lower() for stem in stems)
    if following in _BARE_ERRORS or (is_abridged and _BRACKETS.search(names[value])):
        return [value + 1]
    if qualifier:
        return []
    # A bare "err" that follows another brightness is that one's.
    return [
        column
        for column in index.bare_errors
        if column != value and not _QUANTITY.search(names[column - 1])
    ]


def own_time(names: Sequence[str], band: str) -> list[int]:
    """Return the time columns of one band, such as ``mjd_g``."""
    stripped = []
    for name in map(squeezed, names):
        rest = name.removesuffix(band) if name.endswith(band) else name.removeprefix(band)
        stripped.append(rest if rest != name and not time_columns([name]) else "")
    return time_columns(stripped)
