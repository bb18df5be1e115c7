"""Which of a table's bands a user means, and what else in the table names a band."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

from quasarmix.core.arguments import command_line, spelled
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, Labels, id_from_path, key, split_unit, tidy_labels
from ..options import BLOCKS
from ..roles.layout import Layout
from ..roles.usual_names import SURVEY_PREFIXES, band_spelling, is_band, plain_band

# "bok_i_ccd3", "gSDSS" and "SDSSg" each have a band among their words.
_WORD = re.compile(r"[Ff]\d{3}(?:[WMNwmn]|LP|lp)|[Ww][1-4]|[A-Z][a-z]+|[A-Z]+|[a-z]+")
_SPACE_TELESCOPE_FILTER = re.compile(r"f\d{3}(?:[wmn]|lp)", re.IGNORECASE)
# A comment such as "filter: g".
_STATED = re.compile(r"\b(?:filter|band|passband|bandpass)\s*[:=]\s*['\"]?([\w-]+)['\"]?\s*$", re.I)
# Between words, and not the sign or the dash of numbers.
_SEPARATORS = re.compile(r"(?<=[^\W\d_])[-_ ]+|[-_ ]+(?=[^\W\d_])")
_SYSTEM = re.compile(SURVEY_PREFIXES, re.IGNORECASE)
_FLAG_NAME = re.compile("qual|flag|flg|grade|status|type|class|mode|phqual|valid|image")


def plain_bands(labels: Labels, numbered: Mapping[str, str]) -> Labels:
    """Give bands their plain names, except where ZTF_g and PS1_g would become one.

    `numbered` has the plain names of a survey's codes, such as g for 1.
    """
    plain = {name: plain_band(name, numbered) for name in labels.names}
    spellings = defaultdict(list)
    for name in labels.names:
        spellings[_identity(name, plain[name])].append(name)
    filters_per_name = Counter(plain[names[0]] for names in spellings.values())

    renamed = {}
    for names in spellings.values():
        # The alphabet chooses the spelling, so that the order of the rows does not matter.
        spelling = min(names)
        for name in names:
            is_unambiguous = filters_per_name[plain[name]] == 1 or name in numbered
            renamed[name] = plain[spelling] if is_unambiguous else spelling
    return tidy_labels(labels.codes, [renamed[name] for name in labels.names])


def _identity(label: str, plain: str) -> tuple[str, str]:
    """Return what the spellings of one filter share, such as ``PS1_r``, ``PS1 r`` and ``r.ps1``."""
    spelling = band_spelling(label)
    if not is_band(spelling):
        return _SEPARATORS.sub("", plain) or plain, _SEPARATORS.sub("", spelling)
    if spelling.lower() == f"z{plain}":
        return plain, "ztf"
    system = _SYSTEM.search(spelling)
    if system:
        return plain, system.group().lower()
    return plain, "'" if spelling.endswith(("'", "′")) else ""


def matching(wanted: str, bands: list[str], numbered: Mapping[str, str]) -> list[str]:
    """Return the bands that answer to `wanted`: exactly, by plain name, or in another case."""
    plain = plain_band(wanted, numbered)
    return (
        [band for band in bands if band == wanted]
        or [band for band in bands if plain_band(band, numbered) == plain]
        or [band for band in bands if plain_band(band, numbered).lower() == plain.lower()]
    )


def doubt_of_left_out(wanted: str, left_out: Collection[str]) -> str:
    """Say so if some of the labels that were not read seem to be of the wanted band too."""
    forms = {wanted.lower() + prime for prime in ("", "p", "prime")}
    alike = []
    for label in left_out:
        words = (plain_band(label, {}), *_WORD.findall(label))
        if any(word.lower() in forms for word in words):
            alike.append(label)
    if not alike:
        return ""
    return (
        f"the rows labelled {listed(alike)} may be of band {wanted} too, and are left out; "
        "to fit them together give them one label"
    )


def doubt_of_titles(titles: Collection[str]) -> str:
    """Say so if the titles of blocks that are read as bands may name observers instead."""
    others = [title for title in titles if not (_is_known(title) or title.isdecimal())]
    if not others:
        return ""
    return (
        f"the blocks {listed(titles)} are read as bands and fitted apart, but {others[0]} is no "
        "band, so the titles may be observers or telescopes; to fit them as one band use "
        + command_line(joint=True, instrument_column=BLOCKS)
    )


def check_unnamed_band(
    wanted: str, table: Columns, layout: Layout, unused: Collection[int], source: str
) -> str:
    """Refuse to call a table's one band `wanted` if the table says otherwise; return any doubt."""
    for band, place in _bands_named(table, layout, unused):
        if not matching(wanted, [band], {}) and _is_known(wanted):
            raise QuasarmixError(
                f"there is no band {wanted!r}: {place} says {band}; to read it all the same, "
                f"leave out {spelled('band')}"
            )

    words = re.split(r"[\W_]+", id_from_path(source))
    last = words[-1]
    ends_in_band = len(words) > 1 and _is_known(last)
    if ends_in_band and _is_known(wanted) and not matching(wanted, [last], {}):
        return f"the file is read as band {wanted}, but its name ends in {last}"
    return ""


def _is_known(band: str) -> bool:
    return is_band(band) or _SPACE_TELESCOPE_FILTER.fullmatch(band) is not None


def _bands_named(
    table: Columns, layout: Layout, unused: Collection[int]
) -> Iterator[tuple[str, str]]:
    """Yield each band that the table names outside a band column, and where it does so."""
    value = layout.series[0].value
    value_name, _ = split_unit(layout.names[value])
    words = _WORD.findall(value_name)
    bands = [word for word in words if _is_known(word)]
    if len(bands) == 1 and len(words) > 1:
        yield bands[0], f"the name {table.names[value]}"

    for line in table.preamble:
        stated = _STATED.search(line)
        if stated and _is_known(stated[1]):
            yield stated[1], f"the line {line.strip()[:40]!r}"

    for column in unused:
        if _FLAG_NAME.search(key(table.names[column])):
            continue
        labels = table.words(column)
        texts = [name for name in labels.names if name] if labels else []
        if len(texts) == 1 and _is_known(texts[0]):
            yield texts[0], f"the column {table.names[column]}"
