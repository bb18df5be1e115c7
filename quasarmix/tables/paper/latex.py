"""A table as LaTeX.

The columns ``x``, ``x_lo`` and ``x_hi`` become one, with asymmetric errors. Where ``x_verdict``
says that x is only a limit, the cell has the end of the interval on that side.
"""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astropy.table import Table
from astropy.units import UnrecognizedUnit

from quasarmix.core.tex import escaped, number, with_errors
from ..export import COMPANIONS, WEAKLY_MEASURED
from .mark import write_marked

_BLANK = r"\ldots"
_DIGITS_OF_A_LIMIT = 2
# A longer table would run off the page, where LaTeX only warns.
_ROWS_ON_A_PAGE = 30
_HEADINGS = {
    "object_id": "object",
    "n_used": "$N$",
    "n_outliers": "outliers",
    "n_objects": "objects",
    "n_pairs": "pairs",
    "redshift": "$z$",
}
_SYMBOLS = {"mu": "μ", "sigma": "σ", "tau": "τ", "theta": "θ", "nu": "ν", "beta": "β", "sf": "SF"}
_EXPLANATIONS = {
    "measured": "The errors span the central 68% interval.",
    WEAKLY_MEASURED: "An interval with a dagger owes much to the prior.",
    "limit": "A limit is one end of the central 68% interval.",
    "not measured": "A value in parentheses is not a measurement, because of a flag on its fit.",
}


def write_latex(table: Table, path: Path) -> None:
    """Write the table. Its metadata may have a ``caption`` to begin with, and a ``label``."""
    names = [name for name in table.colnames if not _is_companion(name, table)]
    cells = Table()
    kinds: set[str] = set()
    for name in names:
        columns = {
            ending: table[name + ending].tolist()
            for ending in ("", *COMPANIONS)
            if name + ending in table.colnames
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        cells[name] = [_cell(row, table[name].format) for row in rows]
        kinds.update(map(_kind, rows))

    sentences = [table.meta.get("caption", "Results from quasarmix.")]
    sentences += [words for kind, words in _EXPLANATIONS.items() if kind in kinds]
    caption = escaped(" ".join(sentences))
    if "label" in table.meta:
        caption += rf"\label{{{table.meta['label']}}}"
    pages = []
    for start in range(0, max(len(table), 1), _ROWS_ON_A_PAGE):
        page = cells[start : start + _ROWS_ON_A_PAGE]
        pages.append(_environment(page, table, "Continued." if start else caption))
    write_marked(path, "%", "\\clearpage\n\\addtocounter{table}{-1}\n".join(pages))


def _is_companion(name: str, table: Table) -> bool:
    """Whether a column goes into another's cell. An end of an interval needs the other end."""
    stem, _, ending = name.rpartition("_")
    if stem not in table.colnames or f"_{ending}" not in COMPANIONS:
        return False
    return {f"{stem}_lo", f"{stem}_hi"} <= set(table.colnames)


def _kind(row: Mapping[str, Any]) -> str:
    """Return the key in `_EXPLANATIONS` of a cell, or "" if it has no interval."""
    if any(_is_missing(row.get(ending)) for ending in ("", "_lo", "_hi")):
        return ""
    verdict = row.get("_verdict") or "measured"
    return "limit" if verdict.endswith("limit") else verdict


def _cell(row: Mapping[str, Any], style: Any) -> str:
    """Write a value, which is `row[""]`, with its companions."""
    value = row[""]
    if _is_missing(value):
        return _BLANK
    kind = _kind(row)
    if kind == "measured":
        return with_errors(value, row["_lo"], row["_hi"])
    if kind == WEAKLY_MEASURED:
        return with_errors(value, row["_lo"], row["_hi"]) + r"\,\dag"
    if kind == "limit" and row["_verdict"] == "lower limit":
        return number(row["_lo"], digits=_DIGITS_OF_A_LIMIT, before="> ")
    if kind == "limit":
        return number(row["_hi"], digits=_DIGITS_OF_A_LIMIT, before="< ")
    if kind:
        return number(value, digits=_DIGITS_OF_A_LIMIT, before="(", after=")")

    if isinstance(value, float):
        is_percentage = isinstance(style, str) and style.endswith("%")
        return escaped(format(value, style)) if is_percentage else number(value)
    return f"${value}$" if type(value) is int and value < 0 else escaped(str(value))


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _heading(name: str) -> str:
    """Write a column's name in words and symbols, as "τ rest" for ``tau_rest``."""
    words = name.replace("sf_inf", "SF∞").split("_")
    return _HEADINGS.get(name) or escaped(" ".join(_SYMBOLS.get(word, word) for word in words))


def _environment(cells: Table, table: Table, caption: str) -> str:
    """Return one ``table`` environment. `table` has the types and units of the `cells`."""
    columns = [table[name] for name in cells.colnames]
    # astropy needs distinct names, and braces that it prints do not show.
    headings = [_heading(column.name) for column in columns]
    headings = [text + "{}" * headings[:place].count(text) for place, text in enumerate(headings)]
    units = {
        heading: f"({_unit(column.unit)})"
        for heading, column in zip(headings, columns, strict=True)
        if column.unit
    }
    layout = {
        "tabletype": "table*",
        "preamble": r"\centering \footnotesize \renewcommand{\arraystretch}{1.3}",
        "col_align": "".join("r" if column.dtype.kind in "iuf" else "l" for column in columns),
        "header_start": r"\hline",
        "data_start": r"\hline",
        "data_end": r"\hline",
        "units": units,
        "caption": caption,
    }
    stream = io.StringIO()
    cells.write(stream, format="ascii.latex", names=headings, latexdict=layout)
    return stream.getvalue()


def _unit(unit: Any) -> str:
    if isinstance(unit, UnrecognizedUnit):
        return escaped(str(unit))
    return unit.to_string("latex_inline")
