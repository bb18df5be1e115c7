"""Errors that are not one column of standard deviations: two sided_pairs, or a variance."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence

from quasarmix.tables import key, split_unit
from .value_columns import candidate_pairs

_ERROR = r"err(?:or)?|unc(?:ertainty)?|sigma"
# A lone u is a band, except in erru.
_SIDE_MARKS = {
    "lower": r"-|−|neg(?:ative)?|minus|lo(?:w|wer)?|down|dn|m|n|(?<=err)l",
    "upper": r"\+|pos(?:itive)?|plus|hi(?:gh)?|up(?:per)?|p|(?<=err)u",
}
# Each side's mark may follow the word for error, as in mag_err_lo, or precede it, as in mag_lo_err.
_SIDE_PATTERNS = [
    (side, re.compile(pattern, re.IGNORECASE))
    for side, mark in _SIDE_MARKS.items()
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
    """Return which side of a two-sided error a column holds, and its name without the side.

    ``mag_err-`` and ``mag_err_lo`` give ``("lower", "mag_err")``. Other names have the side "".
    """
    text = split_unit(name)[0]
    unit = name[len(text) :]
    for side, pattern in _SIDE_PATTERNS:
        if match := pattern.fullmatch(text):
            return side, match["before"] + match["after"] + unit
    return "", name


def two_sided(names: Sequence[str]) -> dict[int, int]:
    """Return, for the first column of each pair of lower and upper errors, the second."""
    unpaired: dict[tuple[str, str], list[int]] = defaultdict(list)
    pairs = {}
    for column, name in enumerate(names):
        side, stem = side_of(name)
        if not side:
            continue
        other_side = "upper" if side == "lower" else "lower"
        if partners := unpaired[other_side, key(stem)]:
            pairs[partners.pop()] = column
        else:
            unpaired[side, key(stem)].append(column)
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
    sided_pairs = two_sided(names)
    if not sided_pairs and not any(map(_SURELY_VARIANCE.search, names)):
        return tuple(names)

    keys = set(map(key, names))
    plain = list(names)
    for first, second in sided_pairs.items():
        _, stem = side_of(names[first])
        # The signs of err- and err+ are not part of their keys.
        if key(stem) not in keys or key(stem) == key(names[first]):
            plain[first] = stem
            plain[second] = ""

    # A variance serves as the error only where no value has a plain one.
    if not any(pair.errors for pair in candidate_pairs(plain, set())):
        return tuple(_SURELY_VARIANCE.sub("err", name) for name in plain)
    return tuple(plain)
