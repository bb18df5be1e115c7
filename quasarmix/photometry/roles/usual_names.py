"""The usual names of columns and bands."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence

from quasarmix.tables import DAY_NAMES, key

# The patterns of column names match a name's `key`: its letters and digits, in lower case.

# What may follow "mjd" or "hjd": a time scale, a unit, or an offset such as 2450000.
_DAY_SUFFIX = r"(?:obs|mid|utc|tdb|tai|tt|tcb|days?|d|24\d{5,6})*"
_UNIT_SUFFIX = r"(?P<unit>d|days?|s|sec|seconds|min|minutes|h|hr|hours|yr|years?)"
# From the most telling name to the least. Names that match the same pattern are equally likely.
_TIME_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:obs|exp|mid|midpoint|time|t)?mjd{_DAY_SUFFIX}",
        rf"(?:obs|exp|mid|time|t)?(?:{DAY_NAMES}){_DAY_SUFFIX}",
        rf"(?:obs)?times?(?:obs|mid|utc)?{_UNIT_SUFFIX}?",
        r"t|tobs|days?|timebinstart|datetime|timestamp|(?:obs|ut|utc)?date(?:obs|utc?)?|utc",
        r"epochs?|(?:decimal)?(?P<unit>years?)",
    )
]
_BAND_COLUMN = re.compile(
    r"(?:pass|wave|phot)?(?:band|bandpass|filter|filt|flt)s?(?:name|code|id)?|fid|pb"
)
_INSTRUMENT_COLUMN = re.compile(
    r"(?:survey|tel(?:escope?)?|inst(?:r|rume|rument)?|facility|observatory|mission)s?(?:name|id|code)?"
)
_OBJECT_ID_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        r"obj(?:ect)?id",
        r"(?:dia)?(?:obj|object|target|quasar|qso|agn|star|galaxy|sn|lc)(?:id|name|no|number)?|dbid",
    )
]
_OBJECT_OR_ROW_ID_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        r"(?:source|src)(?:id|name)|oid|(?:sdss|ztf|gaia|kic|tic|epic)(?:id|name)|kic|tic|epic|designation",
        r"id|name|source|identifier",
    )
]
_ID_PATTERNS = _OBJECT_ID_PATTERNS + _OBJECT_OR_ROW_ID_PATTERNS
# This one matches the name as it is written, so that orig_id and origID count but "valid" does not.
_ID_SUFFIX = re.compile(r".*(?:[_ ][iI][dD]|[a-z]I[dD])")
_ID_OF_SOMETHING_ELSE = re.compile(
    r"obs|exp|im|frame|visit|night|run|prog|tel|inst|cam|ccd|chip|det|amp|field|site|survey|filt"
)
_OF_SOURCE = r"(?:obj|object|source|src|target|coord|mean)?"
_FRAME = r"(?:j?2000|icrs)?(?:deg)?"
_RIGHT_ASCENSION = re.compile(rf"{_OF_SOURCE}ra{_FRAME}|alphaj2000|rightascension")
_DECLINATION = re.compile(rf"{_OF_SOURCE}(?:de|decl?){_FRAME}|deltaj2000|declination")
#: Matches the surveys' names that stand before a band's, as in ``PS1_r``.
SURVEY_PREFIXES = "ztf|sdss|lsst|ps1?|des|decam|hsc|atlas|gaia|wise|2mass"
_BAND = re.compile(
    rf"(?:{SURVEY_PREFIXES})?[-_:. ]*"
    r"(?P<plain>[ugrizybvjhkoc]|ks|[rbiv]c|w[1-4]|[br]p|[nf]uv|uv[wm][12])"
    r"(?:[-_ ]?band|['′]|[-_.](?:ztf|sdss|lsst|ps1))?"
    r"|z(?P<ztf>[gri])",
    re.IGNORECASE,
)


def _best_matches(patterns: Sequence[re.Pattern[str]], names: Sequence[str]) -> list[int]:
    """Return the columns that match the first of the patterns that any column matches."""
    keys = [key(name) for name in names]
    for pattern in patterns:
        columns = [column for column, name in enumerate(keys) if pattern.fullmatch(name)]
        if columns:
            return columns
    return []


def time_columns(names: Sequence[str]) -> list[int]:
    """Return the columns that are most likely to be the time."""
    return _best_matches(_TIME_PATTERNS, names)


def band_columns(names: Sequence[str]) -> list[int]:
    """Return the columns that may be the band."""
    return _best_matches([_BAND_COLUMN], names)


def instrument_columns(names: Sequence[str]) -> list[int]:
    """Return the columns that may name the survey or telescope."""
    return _best_matches([_INSTRUMENT_COLUMN], names)


def id_columns(names: Sequence[str]) -> list[int]:
    """Return the columns that are most likely to name the object."""
    return _best_matches(_ID_PATTERNS, names)


@functools.lru_cache(maxsize=64)
def position_columns(names: tuple[str, ...]) -> tuple[int, int] | None:
    """Return the columns of right ascension and declination, if the table has both."""
    ra_columns = _best_matches([_RIGHT_ASCENSION], names)
    dec_columns = _best_matches([_DECLINATION], names)
    if not ra_columns or not dec_columns:
        return None

    def name_length(column: int) -> int:
        return len(key(names[column]))

    # The shortest name is best: a plain ra is each detection's own, whereas objra is a mean.
    return min(ra_columns, key=name_length), min(dec_columns, key=name_length)


@functools.lru_cache(maxsize=4096)
def is_coordinate(name: str) -> bool:
    """Whether a name is that of a right ascension or a declination."""
    return bool(_best_matches([_RIGHT_ASCENSION, _DECLINATION], [name]))


def may_name_objects(name: str) -> bool:
    """Whether a name that is not among the usual ones, such as ``orig_id``, may be an ID's."""
    is_id = _ID_SUFFIX.fullmatch(name) or id_columns([name])
    return bool(is_id) and not _ID_OF_SOMETHING_ELSE.search(key(name))


def may_number_rows(name: str) -> bool:
    """Whether a column of this name is as often a row's ID as an object's."""
    return any(pattern.fullmatch(key(name)) for pattern in _OBJECT_OR_ROW_ID_PATTERNS)


def time_unit_in(name: str) -> str:
    """Return the unit in a name such as ``time_s`` or ``year``."""
    for pattern in _TIME_PATTERNS:
        if match := pattern.fullmatch(key(name)):
            return match.groupdict().get("unit") or ""
    return ""


def names_days(name: str) -> bool:
    """Whether a name such as ``mjd`` or ``HJD-2450000`` says that its column is in days."""
    return re.search(rf"{DAY_NAMES}|days?$", key(name)) is not None


def is_band(name: str) -> bool:
    """Whether `name` is a well-known band."""
    return _BAND.fullmatch(name) is not None


def band_spelling(label: str) -> str:
    """Return a band's label without ``b'...'`` or outer dots and spaces, and in plain Unicode."""
    label = re.sub(r"^b'(.*)'$", r"\1", label)  # bytes, as pandas writes them to CSV
    return label.strip(". ") if label.isascii() else unicodedata.normalize("NFKC", label)


def plain_band(label: str, numbered: Mapping[str, str]) -> str:
    """Return ``g`` for ``zg``, ``ZTF_g`` or a survey's number for it, as given in `numbered`."""
    label = band_spelling(label)
    if band := numbered.get(label.removesuffix(".0")):
        return band

    match = _BAND.fullmatch(label)
    if not match:
        return label
    return match["plain"] or match["ztf"].lower()
