"""Compare the names of columns, and recognise the units in or below those names."""

import functools
import re

#: Matches a unit in brackets, which may hold brackets of its own: "[erg/(cm2 s)]".
IN_BRACKETS = r"[(\[](?:[^()\[\]]++|[(\[][^()\[\]]*+[)\]])*+[)\]]"
_BRACKETED_UNIT = re.compile(rf"(.+?)({IN_BRACKETS})")
# Any line above a table is tried as its header, so a name may be very long. Matching a value's name
# to its error's takes a time that grows as the square of their length.
_MOST_CHARACTERS_COMPARED = 500
#: Matches MJD, HJD, BTJD and their kin.
DAY_NAMES = r"[bhgr]?m?[bh]?[tk]?jd|mhjd|julian(?:date|day)|modifiedjuliandate"
_SPELLINGS_OF_TIME_UNIT = {
    1.0: ("d", "day", "days"),
    1 / 24: ("h", "hr", "hrs", "hour", "hours"),
    1 / 1440: ("min", "minute", "minutes"),
    1 / 86400: ("s", "sec", "secs", "second", "seconds"),
    365.25: ("a", "yr", "yrs", "year", "years"),
}
_DAYS_PER_UNIT = {unit: days for days, units in _SPELLINGS_OF_TIME_UNIT.items() for unit in units}
# What people give as the unit of a time that is in days: a time system, a date format or an offset.
_DAY_SYSTEM = re.compile(
    r".*(?:jd|julian|days?\b).*|utc?|tdb|tai|tt|iso.*|date|y+-m+-d+.*|[\d.+ -]+"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=_ ]*|\d*[ns]|(?:ab|vega|m)? ?mag(?:nitude)?s?|[mnuµμ]?jy|deg(?:rees?)?|arcsec"
    r"|adu|dn|counts?|ct|pix(?:els?)?|nanomagg(?:y|ies)|nmgy|%|.*(?:/s|/ s|erg|s-1).*|units?|none"
    rf"|(?:{DAY_NAMES})(?: ?- ?[\d.]+)?|utc|{'|'.join(_DAYS_PER_UNIT)}"
)


def split_unit(name: str) -> tuple[str, str]:
    """Split ``"flux (mJy)"`` into a name and a unit."""
    parts = _BRACKETED_UNIT.fullmatch(name)
    if not parts:
        return name, ""
    bare_name, bracketed_unit = parts.groups()
    return bare_name.rstrip(), bracketed_unit[1:-1].strip()


@functools.lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """Return a name's letters and digits, without its unit."""
    bare, _unit = split_unit(name.strip())
    bare = bare[:_MOST_CHARACTERS_COMPARED]
    return re.sub(r"[\W_]+", "", bare.replace("σ", "sigma"))


def key(name: str) -> str:
    """Return the form in which names are compared: ``"Mag_Err (mag)"`` is ``"magerr"``."""
    return squeezed(name).lower()


def days_per(unit: str) -> float | None:
    """Return the days in one `unit`, which may be a time system such as "BJD - 2454833"."""
    plain = unit.strip().lower()
    if not plain or _DAY_SYSTEM.fullmatch(plain):
        return 1.0
    return _DAYS_PER_UNIT.get(plain) or converted(unit, "day")


@functools.lru_cache(maxsize=256)
def converted(unit: str, target: str) -> float | None:
    """Return how many of `target` make one `unit`, if astropy knows."""
    from astropy.units import Unit

    try:
        return float(Unit(unit).to(target))
    except (TypeError, ValueError):
        return None


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units, types or dashes below a header."""
    return _UNIT.fullmatch(cell.lower()) is not None
