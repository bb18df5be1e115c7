"""Column names without the prefixes and suffixes that brokers, joins and nesting add to them.

``r:band``, ``lc.catflags`` and ``objectid_ztf`` mean what ``band``, ``catflags`` and ``objectid``
do. But ``mag_g`` and ``host_id`` do not mean ``mag`` and ``id``, so an affix is removed only if the
table shows that it names a table of origin: the table that the column was in before a join.

What is left of a name without its affix is its stem. The columns that share an affix are a group.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from quasarmix.tables import key, split_unit
from ..surveys.known import SURVEYS
from .usual_names import (
    band_columns,
    id_columns,
    instrument_columns,
    is_band,
    is_coordinate,
    time_columns,
)
from .value_columns import candidate_pairs, is_brightness

#: A group: the stem of each of its columns, by the column's position.
Stems: TypeAlias = dict[int, str]

_SEPARATOR = re.compile(r"[_.:/ -]+")
_LONGEST_NAME = 100
# pandas, astropy, TOPCAT, polars and IRSA add these to the names that two joined tables share.
_JOIN_SUFFIX = re.compile(r"[_.](?:x|y|\d\d?|left|right)")
_CATALOGUE_WORD = re.compile(
    r"(?:ztf|sdss|ps|panstarrs|lsst|rubin|dp|dr|gaia|(?:all|neo)?wise|atlas|asassn|crts|des|tess"
    r"|kepler|alerce|fink|lc|lightcurve)\d*"
)
# An affix with one of these words changes what a column holds, as in ra_err and parent_object_id.
_MEANINGFUL_WORD = re.compile(
    r"e|err(?:or)?|unc|sig(?:ma)?|std|rms|i?var|flags?|min|max|mean|median|avg|n|num|count"
    r"|start|end|stop|first|last|peak|rest|diff|corr|dc|tot|app|lim(?:it)?|zp|sky|bkg"
    r"|ref|host|parent|nearest|neighbou?r|comp|check|ss|moon|sun"
    r"|obs|exp(?:osure)?|frame|image|visit|night|run|field|ccd|chip|det|tel|pointing|cent(?:er|re)"
)

# The keys of the surveys' value and error columns.
_MEASURED = {
    key(name)
    for survey in SURVEYS
    for measure in survey.measures
    for name in (measure.value, measure.error)
}
_DECLARED_PAIRS = {
    (key(measure.value), key(measure.error)) for survey in SURVEYS for measure in survey.measures
}
_DECLARED_NAMES = {name for survey in SURVEYS for name in survey.columns()}
_DECLARED_KEYS = set(map(key, _DECLARED_NAMES))
_COMMON_KEY = re.compile(
    r"(?:mag|flux|countrate)(?:err|error)?|magnitude|uncert(?:ainty)?|counts|staterr|quality"
    r"|camera|filter|passband|detected|source|starname|obstime|timedays|juliandate"
)
# Names that hardly any table has unless it comes from the survey that declares them. Short names
# and common words can be anyone's.
_DISTINCTIVE = {"hmjd"} | {
    name for name in _DECLARED_KEYS if len(name) > 5 and not _COMMON_KEY.fullmatch(name)
}


class Affix(NamedTuple):
    """What stands before and after a name, with the separators."""

    prefix: str
    suffix: str

    @property
    def words(self) -> list[str]:
        return list(filter(None, _SEPARATOR.split((self.prefix + self.suffix).lower())))


@functools.lru_cache(maxsize=64)
def bare_names(names: tuple[str, ...], chosen: tuple[int, ...] = ()) -> tuple[str, ...]:
    """Return the names by which to find the columns' roles; "" for a column that is to have none.

    `chosen` are the columns that the user gave as the value, error or time. Where a joined table
    holds two light curves, they say whose flags and bands apply.

    Examples
    --------
    >>> bare_names(("objectid_ztf", "lc.hmjd", "lc.mag", "lc.magerr", "host_id"))
    ('objectid', 'hmjd', 'mag', 'magerr', 'host_id')
    """
    bare = _without_affixes(names, chosen)
    # Again, for a table that was joined after it got its prefixes.
    return bare if bare == names else _without_affixes(bare, chosen)


def without_band(name: str) -> str:
    """Return ``catflags`` for ``catflags_g``, and any name that has no band as it is."""
    return next((stem for affix, stem in _splits(name) if _names_band(affix)), name)


def _without_affixes(names: tuple[str, ...], chosen: tuple[int, ...]) -> tuple[str, ...]:
    """Remove one layer of affixes."""
    groups = _groups(names)
    if not groups:
        return names
    affixed = {column for stems in groups.values() for column in stems}
    unaffixed = {column: name for column, name in enumerate(names) if column not in affixed}
    curve_group = _light_curve_group(list(groups.values()), unaffixed, chosen)

    bare = list(names)
    for column in _rival_columns(names, curve_group):
        if column not in chosen:
            bare[column] = ""
    for column, stem in curve_group.items():
        bare[column] = stem

    settled_names = [bare[column] for column in (*unaffixed, *curve_group)]
    for column, stem in _borrowed_columns(groups, curve_group, settled_names):
        bare[column] = stem
    return tuple(bare)


def _splits(name: str) -> Iterator[tuple[Affix, str]]:
    """Yield each way to part a name into an affix and a stem, which keeps the unit."""
    if len(name) > _LONGEST_NAME:
        return
    text = split_unit(name)[0]
    unit = name[len(text) :]
    gaps = [gap for gap in _SEPARATOR.finditer(text) if gap.start() > 0 and gap.end() < len(text)]

    # After a table's name, such as "lc." or "r:", a name can have a suffix as well.
    table_prefix = ""
    for gap in gaps:
        prefix = text[: gap.end()]
        suffix = text[gap.start() :]
        yield Affix(prefix, ""), text.removeprefix(prefix) + unit
        yield Affix("", suffix), text.removesuffix(suffix) + unit
        if table_prefix:
            yield Affix(table_prefix, suffix), text[len(table_prefix) : gap.start()] + unit
        elif gap.group() in ".:":
            table_prefix = prefix


@functools.lru_cache(maxsize=4096)
def _role(name: str) -> str:
    """Return the role that a name suggests by itself, or "" if it suggests none.

    Besides the usual roles, "label" is a mere ``id`` or ``name``, which need not be an object's,
    and "declared" is any other name that a survey declares.
    """
    if time_columns([name]):
        return "time"
    if band_columns([name]):
        return "band"
    if instrument_columns([name]):
        return "instrument"
    if is_coordinate(name):
        return "position"
    # Not "star" or "source", since star_1 is a comparison star and source_x a pixel.
    if id_columns([name]) and key(name).endswith(("id", "name")):
        return "label" if key(name) in ("id", "name") else "id"
    return "declared" if key(name) in _DECLARED_KEYS else ""


def _is_known_by_chance(name: str) -> bool:
    """Whether a name has a known key only because a one-letter prefix happens to complete it.

    ``f.psfFlux`` is ``psfFlux`` of a table ``f``, but has the key of the declared ``FpsfFlux``.
    """
    has_one_letter_prefix = name[1:2] in (".", ":")
    return has_one_letter_prefix and bool(_role(name[2:])) and name not in _DECLARED_NAMES


def _groups(names: Sequence[str]) -> dict[Affix, Stems]:
    """Return the affixes that name a table of origin, each with the columns that have it."""
    groups: dict[Affix, Stems] = defaultdict(dict)
    known_stems: dict[Affix, list[str]] = defaultdict(list)
    for column, name in enumerate(names):
        if _role(name) and not _is_known_by_chance(name):
            continue
        splits = list(_splits(name))
        for affix, stem in splits:
            groups[affix][column] = stem

        # Each column speaks for one affix: that which leaves its longest known stem.
        affix_of_stem: dict[str, Affix] = {}
        for affix, stem in splits:
            if _role(stem):
                affix_of_stem.setdefault(stem, affix)
        if affix_of_stem:
            longest = max(affix_of_stem, key=len)
            known_stems[affix_of_stem[longest]].append(longest)

    has_time = bool(time_columns(names))
    has_x_suffix = Affix("", "_x") in known_stems
    return {
        affix: groups[affix]
        for affix, stems in known_stems.items()
        if _names_table(affix, stems, has_time=has_time, has_x_suffix=has_x_suffix)
    }


def _names_band(affix: Affix) -> bool:
    return is_band("_".join(affix.words))


def _names_table(
    affix: Affix, stems: Collection[str], *, has_time: bool, has_x_suffix: bool
) -> bool:
    """Whether an affix that stands on these known stems says only where they came from.

    `has_time` says that the table has a time column as it stands, and `has_x_suffix` that some
    known stem has the suffix ``_x``.
    """
    if any(map(_MEANINGFUL_WORD.fullmatch, affix.words)):
        return False
    roles = set(map(_role, stems)) - {"declared", "label"}
    is_distinctive = not _DISTINCTIVE.isdisjoint(map(key, stems))
    is_table_prefix = affix.prefix.endswith((":", "."))

    # An affix that could be a band, as in mag_g, needs stronger evidence.
    if _names_band(affix) or any(map(is_band, affix.words)):
        is_from_pandas_join = affix.suffix == "_y" and has_x_suffix
        is_broker_prefix = affix.prefix.endswith(":") and (is_distinctive or "time" in roles)
        return (
            "band" in roles
            or is_from_pandas_join
            or is_broker_prefix
            or (is_table_prefix and "id" in roles)
        )

    return (
        is_distinctive
        or len(roles) > 1
        or ("time" in roles and not has_time)
        or (is_table_prefix and bool(roles))
        or _JOIN_SUFFIX.fullmatch(affix.suffix) is not None
        or any(map(_CATALOGUE_WORD.fullmatch, affix.words))
    )


def _has_measurement(stems: Stems) -> bool:
    """Whether a group has a value column together with its error."""
    names = list(stems.values())
    keys = set(map(key, names))
    if any(value in keys and error in keys for value, error in _DECLARED_PAIRS):
        return True
    return any(pair.errors for pair in candidate_pairs(names, set()))


def _has_time(stems: Stems) -> bool:
    return bool(time_columns(list(stems.values())))


def _light_curve_group(groups: list[Stems], unaffixed: Stems, chosen: Sequence[int]) -> Stems:
    """Return the group that holds the light curve.

    The result is empty if the light curve's columns have no affix, or if several groups could
    hold it.
    """
    for column in chosen:
        for stems in groups:
            if column in stems and (is_brightness(stems[column]) or _has_measurement(stems)):
                return stems
        if column in unaffixed and is_brightness(unaffixed[column]):
            return {}

    with_measurement = [stems for stems in (unaffixed, *groups) if _has_measurement(stems)]
    with_time_too = [stems for stems in with_measurement if _has_time(stems)]
    candidates = with_time_too or with_measurement
    if len(candidates) == 1 and candidates[0] is not unaffixed:
        return candidates[0]
    return {}


def _rival_columns(names: Sequence[str], curve_group: Stems) -> Iterator[int]:
    """Yield the other tables' columns that could be mistaken for those of the light curve."""
    if not curve_group:
        return
    keys = set(map(key, curve_group.values()))
    roles = set(map(_role, curve_group.values())) & {"time", "band"}
    for column, name in enumerate(names):
        if key(name) in keys or _role(name) in roles:
            yield column
    if _has_measurement(curve_group):
        yield from (pair.value for pair in candidate_pairs(names, set()))


def _borrowed_columns(
    groups: dict[Affix, Stems], curve_group: Stems, settled_names: Sequence[str]
) -> Iterator[tuple[int, str]]:
    """Yield the other tables' IDs, bands and flags, where the light curve has none of its own.

    Each is yielded as its position and its stem.
    """
    settled_keys = set(map(key, settled_names))
    filled_roles = set(map(_role, settled_names)) - {"declared", "position"}
    if id_columns(settled_names):
        filled_roles.update(("id", "label"))
    elif any("id" in map(_role, stems.values()) for stems in groups.values()):
        # An object's ID in any table is better than a mere "id" or "name".
        filled_roles.add("label")

    for affix, stems in groups.items():
        is_other_curve = _has_time(stems) and _has_measurement(stems)
        for column, stem in stems.items():
            role = _role(stem)
            if column in curve_group or not role:
                continue
            if role in filled_roles or key(stem) in settled_keys:
                continue
            if _can_be_borrowed(stem, affix, is_other_curve=is_other_curve):
                yield column, stem


def _can_be_borrowed(stem: str, affix: Affix, *, is_other_curve: bool) -> bool:
    """Whether a column of another table applies to the light curve too.

    If that table is a light curve itself, only what describes the object does.
    """
    role = _role(stem)
    if role == "label":
        return _JOIN_SUFFIX.fullmatch(affix.suffix) is not None
    if role in ("id", "position"):
        return True
    if is_other_curve or key(stem) in _MEASURED or id_columns([stem]):
        return False
    if role == "time":
        return key(stem) in _DISTINCTIVE
    return key(stem).endswith("flag") or not is_brightness(stem)
