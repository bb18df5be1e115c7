"""Column names without the prefixes and suffixes that brokers, joins and nesting add to them.

``r:band``, ``lc.catflags`` and ``objectid_ztf`` mean what ``band``, ``catflags`` and ``objectid``
do. But ``mag_g`` and ``host_id`` do not mean ``mag`` and ``id``, so an affix is removed only if the
table shows that it names a table of origin.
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

#: What is left of each name that has one affix, by the column's position.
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

_MEASURED = {
    key(name)
    for survey in SURVEYS
    for measure in survey.measures
    for name in (measure.value, measure.error)
}
_DECLARED_PAIRS = {
    (key(measure.value), key(measure.error)) for survey in SURVEYS for measure in survey.measures
}
_AS_DECLARED = {name for survey in SURVEYS for name in survey.columns()}
_DECLARED = set(map(key, _AS_DECLARED))
# Names that hardly any table has unless it comes from the survey that declares them.
_DISTINCTIVE = {"hmjd"} | {
    name
    for name in _DECLARED
    if len(name) > 5
    and not re.fullmatch(
        r"(?:mag|flux|countrate)(?:err|error)?|magnitude|uncert(?:ainty)?|counts|staterr|quality"
        r"|camera|filter|passband|detected|source|starname|obstime|timedays|juliandate",
        name,
    )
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
    groups = _groups(names)
    if not groups:
        return names
    affixed = {column for stems in groups.values() for column in stems}
    plain = {column: name for column, name in enumerate(names) if column not in affixed}
    own = _of_light_curve(list(groups.values()), plain, chosen)
    bare = list(names)
    for column in _displaced(names, own):
        if column not in chosen:
            bare[column] = ""
    for column, stem in own.items():
        bare[column] = stem
    settled = [bare[column] for column in (*plain, *own)]
    for column, stem in _borrowed(groups, own, settled):
        bare[column] = stem
    return tuple(bare)


def _splits(name: str) -> Iterator[tuple[Affix, str]]:
    """Yield each way to part a name into an affix and a stem, which keeps the unit."""
    if len(name) > _LONGEST_NAME:
        return
    text = split_unit(name)[0]
    unit = name[len(text) :]
    gaps = [gap for gap in _SEPARATOR.finditer(text) if gap.start() > 0 and gap.end() < len(text)]
    table = ""
    for gap in gaps:
        before = text[: gap.end()]
        after = text[gap.start() :]
        yield Affix(before, ""), text.removeprefix(before) + unit
        yield Affix("", after), text.removesuffix(after) + unit
        if table:
            yield Affix(table, after), text[len(table) : gap.start()] + unit
        elif gap[0] in ".:":
            table = before


@functools.lru_cache(maxsize=4096)
def _role(name: str) -> str:
    """Return what a name says by itself, "declared" if only a survey knows it, or else ""."""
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
    return "declared" if key(name) in _DECLARED else ""


def _is_known_by_chance(name: str) -> bool:
    """Whether a table's initial and a name spell another name, as f.psfFlux does FpsfFlux."""
    return name[1:2] in (".", ":") and bool(_role(name[2:])) and name not in _AS_DECLARED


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
        if known := [(affix, stem) for affix, stem in splits if _role(stem)]:
            affix, stem = max(known, key=lambda split: len(split[1]))
            known_stems[affix].append(stem)
    has_time = bool(time_columns(names))
    has_x = Affix("", "_x") in known_stems
    return {
        affix: groups[affix]
        for affix, stems in known_stems.items()
        if _names_table(affix, stems, has_time=has_time, has_x=has_x)
    }


def _names_band(affix: Affix) -> bool:
    return is_band("_".join(affix.words))


def _names_table(affix: Affix, stems: Collection[str], *, has_time: bool, has_x: bool) -> bool:
    """Whether an affix that stands on these known names says only where they came from."""
    if any(map(_MEANINGFUL_WORD.fullmatch, affix.words)):
        return False
    roles = set(map(_role, stems)) - {"declared", "label"}
    is_distinctive = not _DISTINCTIVE.isdisjoint(map(key, stems))
    if _names_band(affix) or any(map(is_band, affix.words)):
        return (
            "band" in roles
            or (affix.suffix == "_y" and has_x)
            or (affix.prefix.endswith(":") and (is_distinctive or "time" in roles))
            or (affix.prefix.endswith((":", ".")) and "id" in roles)
        )
    return (
        is_distinctive
        or len(roles) > 1
        or ("time" in roles and not has_time)
        or (affix.prefix.endswith((":", ".")) and bool(roles))
        or _JOIN_SUFFIX.fullmatch(affix.suffix) is not None
        or any(map(_CATALOGUE_WORD.fullmatch, affix.words))
    )


def _has_measurement(stems: Stems) -> bool:
    names = list(stems.values())
    keys = set(map(key, names))
    if any(value in keys and error in keys for value, error in _DECLARED_PAIRS):
        return True
    return any(pair.errors for pair in candidate_pairs(names, set()))


def _has_time(stems: Stems) -> bool:
    return bool(time_columns(list(stems.values())))


def _of_light_curve(groups: list[Stems], plain: Stems, chosen: Sequence[int]) -> Stems:
    """Return the group that holds the light curve; none if it has no affix or is in doubt."""
    for column in chosen:
        for stems in groups:
            if column in stems and (is_brightness(stems[column]) or _has_measurement(stems)):
                return stems
        if column in plain and is_brightness(plain[column]):
            return {}
    measured = [stems for stems in (plain, *groups) if _has_measurement(stems)]
    measured = list(filter(_has_time, measured)) or measured
    if len(measured) == 1 and measured[0] is not plain:
        return measured[0]
    return {}


def _displaced(names: Sequence[str], own: Stems) -> Iterator[int]:
    """Yield the other tables' columns that could be taken for the light curve's own."""
    if not own:
        return
    keys = set(map(key, own.values()))
    roles = set(map(_role, own.values())) & {"time", "band"}
    for column, name in enumerate(names):
        if key(name) in keys or _role(name) in roles:
            yield column
    if _has_measurement(own):
        yield from (pair.value for pair in candidate_pairs(names, set()))


def _borrowed(
    groups: dict[Affix, Stems], own: Stems, settled: Sequence[str]
) -> Iterator[tuple[int, str]]:
    """Yield the other tables' IDs, bands and flags, where the light curve has none of its own."""
    keys = set(map(key, settled))
    filled = set(map(_role, settled)) - {"declared", "position"}
    if id_columns(settled):
        filled |= {"id", "label"}
    elif any(_role(stem) == "id" for stems in groups.values() for stem in stems.values()):
        filled.add("label")
    for affix, stems in groups.items():
        is_other_curve = _has_time(stems) and _has_measurement(stems)
        for column, stem in stems.items():
            role = _role(stem)
            if column in own or not role or role in filled or key(stem) in keys:
                continue
            if _is_borrowed(stem, affix, is_other_curve=is_other_curve):
                yield column, stem


def _is_borrowed(stem: str, affix: Affix, *, is_other_curve: bool) -> bool:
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
