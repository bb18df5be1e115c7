"""Errors that are not one column of standard deviations: two sides, or a variance."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence

from quasarmix.tables import key, split_unit
from .value_columns import candidate_pairs

_ERROR = r"err(?:or)?|unc(?:ertainty)?|sigma"
# A lone u is a band, except in erru.
_SIDES = {
    "lower": r"-|−|neg(?:ative)?|minus|lo(?:w|wer)?|down|dn|m|n|(?<=err)l",
    "upper": r"\+|pos(?:itive)?|plus|hi(?:gh)?|up(?:per)?|p|(?<=err)u",
}
_SIDED = [
    (side, re.compile(pattern, re.IGNORECASE))
    for side, mark in _SIDES.items()
    for pattern in (
        rf"(?P<before>.*(?:{_ERROR}))[_ ]?(?:{mark})(?P<after>|[_ ].+)",
        rf"(?P<before>|.*[_ ])(?:{mark})[_ ]?(?P<after>{_ERROR})",
    )
]
_INVERSE_VARIANCE = re.compile(
    r"(?:(?<![a-z])|(?<=flux)|(?<=mag))ivar|inv(?:erse)?[_ ]?var(?:iance)?", re.IGNORECASE
)
_VARIANCE = re.compile(r"variance|(?:(?<![a-z])|(?<=flux)|(?<=mag))var(?![a-z])", re.IGNORECASE)
# Not a mere "var", which as often says that a source varies.
_SURELY_VARIANCE = re.compile(rf"{_INVERSE_VARIANCE.pattern}|variance", re.IGNORECASE)


@functools.lru_cache(maxsize=4096)
def side_of(name: str) -> tuple[str, str]:
    """Return ``("lower", "mag_err")`` for ``mag_err-`` or ``mag_err_lo``; else "" and the name."""
    text = split_unit(name)[0]
    for side, pattern in _SIDED:
        if found := pattern.fullmatch(text):
            return side, found["before"] + found["after"] + name[len(text) :]
    return "", name


def two_sided(names: Sequence[str]) -> dict[int, int]:
    """Return, for the first column of each pair of lower and upper errors, the second."""
    waiting: dict[tuple[str, str], list[int]] = defaultdict(list)
    pairs = {}
    for column, name in enumerate(names):
        side, stem = side_of(name)
        if not side:
            continue
        other = "upper" if side == "lower" else "lower"
        if partners := waiting[other, key(stem)]:
            pairs[partners.pop()] = column
        else:
            waiting[side, key(stem)].append(column)
    return pairs


@functools.lru_cache(maxsize=256)
def power_of_error(name: str) -> int:
    """Return the power of the standard error that a column holds: 1, 2 for a variance, or −2."""
    text = split_unit(name)[0]
    if re.search(_ERROR, text, re.IGNORECASE):
        return 1
    if _INVERSE_VARIANCE.search(text):
        return -2
    return 2 if _VARIANCE.search(text) else 1


def as_plain_errors(names: Sequence[str]) -> tuple[str, ...]:
    """Rename two-sided errors and variances as errors, unless the table has such a column too."""
    sides = two_sided(names)
    if not sides and not any(map(_SURELY_VARIANCE.search, names)):
        return tuple(names)
    keys = set(map(key, names))
    plain = list(names)
    for first, second in sides.items():
        stem = side_of(names[first])[1]
        # The signs of err- and err+ are no part of their keys.
        if key(stem) not in keys or key(stem) == key(names[first]):
            plain[first] = stem
            plain[second] = ""
    if not any(pair.errors for pair in candidate_pairs(plain, set())):
        return tuple(_SURELY_VARIANCE.sub("err", name) for name in plain)
    return tuple(plain)
