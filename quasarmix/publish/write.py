"""`write_table`: from a fit, an archive or a table to a file."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from astropy.table import Column, Table

from quasarmix.archive import Archive
from quasarmix.core.arguments import listed_names
from quasarmix.core.display import advice_on_name
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike
from quasarmix.core.fit import Fit
from quasarmix.core.model import CurveModel
from quasarmix.core.registry import model_of
from quasarmix.tables import COMPANIONS, LATEX, MRT, check_table_path, write_table as write_file
from .estimates import caption_of, columns_for_people, estimates_table
from .limits import with_limits, with_status_as_flag


def write_table(
    source: Fit | Sequence[Fit] | Archive | Table,
    path: PathLike,
    *,
    columns: str | Iterable[str] = (),
) -> None:
    """Write results as a table, for a paper or for another program.

    In LaTeX, a value and its 68% interval make one cell, rounded to two digits of the smaller
    error. A limit is shown as one, and a value that is not a measurement is put in parentheses.

    Parameters
    ----------
    source
        A fit, or a list of fits, gives a row for each number that it prints. An open `Archive` of
        light curves gives its summary. A table, such as that of `select`, gives its own rows,
        under the ``caption`` in its ``meta``, if it has one.
    path
        Its extension chooses the format: ``.tex``, ``.mrt`` (the machine-readable table of the AAS
        journals), ``.ecsv``, ``.fits``, ``.parquet`` or ``.csv``. An earlier file is replaced.
    columns
        The columns to write, each with its ``_lo``, ``_hi`` and ``_verdict``. By default all are
        written, except that LaTeX has only the main columns of a fit or an archive.

    Raises
    ------
    QuasarmixError
        If the format or a column is unknown, or the file cannot be written.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")), seed=1)
    >>> path = getfixture("tmp_path") / "quasar.tex"
    >>> write_table(fit, path)
    >>> "damping timescale" in path.read_text()
    True
    """
    path = check_table_path(path)
    suffix = path.suffix.lower()
    is_latex = suffix == LATEX
    table, main_columns = _as_table(source, suffix)
    names = listed_names("columns", columns) or (main_columns if is_latex else [])
    for name in names:
        _check_column(name, table, path)

    # A whole table for another program keeps exactly its columns.
    if names or suffix in (LATEX, MRT):
        table = with_limits(table, names or table.colnames, for_all=is_latex)
    if is_latex:
        table.meta["label"] = f"tab:{re.sub(r'[^A-Za-z0-9]+', '-', path.stem)}"
    if is_latex and names and "status" not in names:
        table = with_status_as_flag(table)
    write_file(table[_with_companions(names, table)] if names else table, path)


def paper_columns(settings: Any, names: Sequence[str], more: Sequence[str] = ()) -> list[str]:
    """Return those of a summary's columns that a page has room for, with `more` of them."""
    main = model_of(settings).main_columns_with(names, more)
    return [name for name in main if name != "status"]


def _as_table(source: Any, suffix: str) -> tuple[Table, list[str]]:
    """Return all that can be written, and the main columns if they are not all."""
    if isinstance(source, Table):
        return _with_plain_columns(source), []
    if isinstance(source, Archive):
        if isinstance(model_of(source.settings), CurveModel):
            table = source.read_summary()
            return table, paper_columns(source.settings, table.colnames)
        source = list(source)

    fits = source if isinstance(source, list | tuple) else [source]
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise QuasarmixError(
            "write_table takes a fit, a list of fits, an open archive or an astropy Table, not "
            f"{type(source).__name__ if fits else 'an empty list'}"
        )
    table = estimates_table(fits, for_people=suffix == LATEX)
    if suffix in (LATEX, MRT, ".ecsv"):  # the other formats have no place for a long text
        table.meta["caption"] = caption_of(fits)
    return table, columns_for_people(table)


def _with_plain_columns(given: Table) -> Table:
    """Return a table whose Quantities are columns with units, and refuse any other kind."""
    table = Table(given, copy=False)
    for name, column in table.columns.items():
        if not isinstance(column, Column) or column.ndim > 1 or column.dtype.kind not in "biufSU":
            raise QuasarmixError(
                f"the column {name} does not hold one number or text in each row; convert it or "
                "remove it"
            )
    table.convert_bytestring_to_unicode()  # as text comes from FITS
    return table


def _with_companions(names: Sequence[str], table: Table) -> list[str]:
    every = (name + ending for name in names for ending in ("", *COMPANIONS))
    return [name for name in dict.fromkeys(every) if name in table.colnames]


def _check_column(name: str, table: Table, path: PathLike) -> None:
    if name not in table.colnames:
        advice = advice_on_name(name, table.colnames)
        raise QuasarmixError(f"cannot write {path}: the table has no column {name!r}; {advice}")
