"""Tables that are known by their shape, their title or their name, not by column names."""

import re
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from quasarmix.core.arguments import spelled, spelled_with
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, is_number_like, key, lack_of_header
from ..options import NO_COLUMN, ROLES, ReadOptions
from ..surveys.declaration import Survey
from ..surveys.kepler import KEPLER, TESS
from ..surveys.known import MACHO, NO_SURVEY, OGLE, SNANA, SNANA_OF_DES, STRIPE_82
from .by_content import is_always_zero, layout_by_content
from .layout import Layout, layout_of, names_for, survey_of
from .lookup import chosen, find
from .undecided import UndecidedError, refusal
from .usual_names import is_band, plain_band

_MACHO_TITLE = re.compile(r"\W*(\d+\.\d+\.\d+)\W*")
_MACHO_COMMENT = re.compile(
    r"Field\W+Tile\W+Seq.*\n"
    r"\W*(?P<field>\d+)\W+(?P<tile>\d+)\W+(?P<sequence>\d+)[^A-Za-z\n]+(?P<band>[BRV])\b"
)
_SNANA_ID = re.compile(r"^#SNID:\s*(\S+)", re.MULTILINE)
_SNANA_OF_DES = re.compile(r"#SURVEY:\s*DES\b")
_STRIPE_82_NAMES = tuple(f"{name}_{band}" for band in "ugriz" for name in ("mjd", "mag", "magerr"))
_EPOCH_ROLES = ("time", "value", "error")
# Any SDSS date is far above any right ascension or magnitude.
_LEAST_MJD = 40_000


def recognised(table: Columns, options: ReadOptions, source: str) -> tuple[Columns, Layout]:
    """Return the table with what its preamble says of it, and its layout."""
    table, survey = _with_preamble_read(table)
    if not table.has_header:
        return _without_header(table, survey, options, source)

    resolve = partial(_by_header, table, survey)
    try:
        layout = resolve(options)
    except UndecidedError as error:
        raise refusal(error, table.names, options, resolve) from None
    return _noting_unused_time(table, layout), layout


def _with_preamble_read(table: Columns) -> tuple[Columns, Survey | None]:
    """Return the table with any object and band that its first lines name, and any survey."""
    preamble = "\n".join(table.preamble)
    if comment := _MACHO_COMMENT.search(preamble):
        object_id = ".".join(comment.group("field", "tile", "sequence"))
        return replace(table, object_id=object_id, band=comment["band"]), MACHO
    if table.preamble and (title := _MACHO_TITLE.fullmatch(table.preamble[0])):
        return replace(table, object_id=title[1]), None
    if snid := _SNANA_ID.search(preamble):
        return replace(table, object_id=snid[1]), None
    return table, None


def _without_header(
    table: Columns, survey: Survey | None, options: ReadOptions, source: str
) -> tuple[Columns, Layout]:
    """Name the columns by their positions, and find the layout from those names."""
    names = _stripe_82_names(table)
    if names:
        survey = STRIPE_82
    else:
        is_ogle = PurePath(source).name.upper().startswith(("OGLE", "PHOT.DAT"))
        survey = survey or (OGLE if is_ogle else NO_SURVEY)
        names = _positional_names(table, options, has_extras=is_ogle)
        if survey is NO_SURVEY and not options.flux:
            note = "no header, so taken as magnitudes (use --flux if they are flux)"
            table = replace(table, notes=(*table.notes, note))

    # The user does not know those names, so the columns that they chose are given by position.
    positions: dict[str, Any] = {
        f"{role}_column": column + 1 for role, column in _chosen_columns(table, options).items()
    }
    if positions:
        options = replace(options, **positions)
    try:
        layout = layout_of(names, options, survey)
    except UndecidedError as error:
        raise refusal(error, table.names, options, partial(layout_of, names)) from None
    return table, replace(layout, names=table.names)


def _chosen_columns(table: Columns, options: ReadOptions) -> dict[str, int]:
    """Return the column of each role for which the user chose one."""
    columns = {role: chosen(table.names, options, role) for role in ROLES}
    return {role: column for role, column in columns.items() if column is not None}


def _by_header(table: Columns, survey: Survey | None, options: ReadOptions) -> Layout:
    survey = survey or _in_header(table, options)
    return _with_unnamed_band(table, layout_by_content(table, options, survey), options)


def _noting_unused_time(table: Columns, layout: Layout) -> Columns:
    usual = find(layout.names, "time")
    if usual is None or usual == layout.series[0].time or not is_always_zero(table, usual):
        return table
    note = f"{table.names[usual]} is 0 in every row, so it is not the time"
    return replace(table, notes=(*table.notes, note))


def _in_header(table: Columns, options: ReadOptions) -> Survey:
    """Return the survey, where the same flags mean different things and the header says whose."""
    survey = survey_of(names_for(table.names, options))
    if survey is TESS and str(table.meta.get("telescop", "")).lower() in ("kepler", "k2"):
        return KEPLER
    if survey is SNANA:
        lines = [f"#SURVEY: {table.meta.get('survey')}", *table.preamble]
        return SNANA_OF_DES if any(map(_SNANA_OF_DES.match, lines)) else survey
    return survey


def _with_unnamed_band(table: Columns, layout: Layout, options: ReadOptions) -> Layout:
    """Do not merge bands that stand in a column with an unusual name."""
    series = layout.series[0]
    if layout.band is not None or options.band_column or series.measure.band or not table.n_rows:
        return layout
    flags = {key(cut.column) for cut in layout.survey.cuts}
    used = {series.time, series.value, series.error, layout.id, layout.instrument}
    for column, name in enumerate(layout.names):
        if column in used or key(name) in flags or not table.holds_text(column):
            continue
        labels = [label for label in table.labels(column).names if label]
        if len(labels) > 1 and all(map(is_band, labels)):
            if options.band in (*labels, *(plain_band(label, {}) for label in labels)):
                return replace(layout, band=column)
            cause = (
                f"column {table.names[column]!r} seems to hold bands ({listed(labels)}), unless "
                f"you give {NO_COLUMN!r} as the band column"
            )
            raise UndecidedError("band", [column], cause)
    return layout


def _stripe_82_names(table: Columns) -> tuple[str, ...] | None:
    """Return the column names of an SDSS Stripe 82 file, or None if the table is not one.

    Beside three columns for each band, the quasars' files have a position last, and those of the
    RR Lyrae have it first.
    """
    n_further = len(table.names) - len(_STRIPE_82_NAMES)
    if n_further not in (0, 2):
        return None
    position = ("ra", "dec") if n_further else ()
    for names in (_STRIPE_82_NAMES + position, position + _STRIPE_82_NAMES):
        time_columns = [column for column, name in enumerate(names) if name.startswith("mjd_")]
        if all(_holds_dates(table, column) for column in time_columns):
            return names
    return None


def _holds_dates(table: Columns, column: int) -> bool:
    """Whether a column has MJDs, or only marks for a band that was never observed."""
    first = table.first_cells(column, 1)[0]
    if first[:5].isdecimal() and int(first[:5]) > _LEAST_MJD:
        return True
    values = table.numbers(column).values
    return bool(np.any(values > _LEAST_MJD) or not np.any(values > 1))


def _positional_names(table: Columns, options: ReadOptions, *, has_extras: bool) -> tuple[str, ...]:
    """Name the numeric columns time, value and error, and a column of band names "band"."""
    names = [""] * len(table.names)
    for role, column in _chosen_columns(table, options).items():
        names[column] = role

    numeric = []
    text = []
    for column, name in enumerate(names):
        if name:
            continue
        cells = table.first_cells(column)
        if any(map(is_number_like, cells)):
            numeric.append(column)
        elif any(cells):
            text.append(column)

    roles = [role for role in _EPOCH_ROLES if role not in names]
    faults = []
    if len(numeric) == len(roles) or (has_extras and len(numeric) > len(roles)):
        for role, column in zip(roles, numeric, strict=False):
            names[column] = role
    elif roles:
        faults.append(_too_many_or_few(roles, numeric))

    for column in text:
        labels = [label for label in table.labels(column).names if label]
        if "band" not in names and not options.band_column and all(map(is_band, labels)):
            names[column] = "band"
        elif len(labels) > 1 and not (has_extras or options.id_column or options.band_column):
            faults.append(_unexplained_text(column, labels, options))
            break

    if faults:
        raise QuasarmixError(f"{lack_of_header(table)}, and {'. Also, '.join(faults)}")
    return tuple(name or f"unused{column}" for column, name in enumerate(names))


def _too_many_or_few(roles: list[str], numeric: list[int]) -> str:
    """Say that the `numeric` columns do not match the `roles` that still need one."""
    n_chosen = len(_EPOCH_ROLES) - len(roles)
    fault = f"{len(numeric) + n_chosen} columns of numbers where time, value and error make 3"
    if len(numeric) < len(roles):
        advice = ", ".join(spelled(f"{role}_column") for role in roles)
        return f"{fault}; if this is photometry, give their positions with {advice}"
    example = {f"{role}_column": column + 1 for role, column in zip(roles, numeric, strict=False)}
    return (
        f"{fault}; if this is photometry, give their positions, for example with "
        + spelled_with(**example)
    )


def _unexplained_text(column: int, labels: list[str], options: ReadOptions) -> str:
    place = column + 1
    fault = (
        f"column {place} ({labels[0]}, {labels[1]}, ...) may name objects or bands; say so with "
        f"{spelled_with(id_column=place)} or {spelled_with(band_column=place)}, or ignore it "
        f"with {spelled_with(id_column=NO_COLUMN)}"
    )
    if options.keeps_instruments:
        fault += f". For instruments use {spelled_with(instrument_column=place)}"
    return fault
