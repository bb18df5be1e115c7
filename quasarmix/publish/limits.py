"""Columns that keep a limit from being read as a measurement."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Column, Table

from quasarmix.inference import GROUNDS_OF_VERDICTS, may_be_limit, verdict_on


def with_limits(table: Table, names: Sequence[str], *, for_all: bool) -> Table:
    """Return a copy in which the named results have their intervals and verdicts.

    Unless it is `for_all`, a verdict is added only to a parameter that can be a limit.
    """
    table = table.copy(copy_data=False)
    for name in names:
        if name.endswith("_rest") and f"{name}_lo" not in table.colnames:
            _add_rest_frame_interval(table, name)
    if "flags" not in table.colnames:
        return table

    grounds = [name for name in table.colnames if name.startswith(GROUNDS_OF_VERDICTS)]
    columns = [table[name].tolist() for name in grounds]
    rows = [dict(zip(grounds, cells, strict=True)) for cells in zip(*columns, strict=True)]
    for name in names:
        if f"{name}_hi" in table.colnames and (for_all or may_be_limit(name)):
            _add_verdicts(table, name, rows)
    return table


def with_status_as_flag(table: Table) -> Table:
    """Say among the flags why a row is blank, for a table that will not have its ``status``."""
    if {"status", "flags"} <= set(table.colnames):
        flags = np.ma.filled(table["flags"], "")
        table["flags"] = np.where(table["status"] == "ok", flags, table["status"])
    return table


def _add_rest_frame_interval(table: Table, name: str) -> None:
    """Stretch the observed interval as the value itself was stretched."""
    observed = name.removesuffix("_rest")
    if not {observed, f"{observed}_lo", f"{observed}_hi"} <= set(table.colnames):
        return
    factor = _numbers(table, name) / _numbers(table, observed)
    for ending, point in (("_hi", "84%"), ("_lo", "16%")):
        ends = factor * _numbers(table, observed + ending)
        column = Column(ends, unit=table[name].unit, description=f"{point} point of {name}")
        table.add_column(column, name=name + ending, index=table.colnames.index(name) + 1)


def _add_verdicts(table: Table, name: str, rows: list[dict[str, Any]]) -> None:
    """Add the column of verdicts, or fill it in where rows from an earlier release lack them."""
    heading = f"{name}_verdict"
    stored = [""] * len(rows)
    if heading in table.colnames:
        stored = table[heading].tolist()
    cells = [own or verdict_on(name, row) for own, row in zip(stored, rows, strict=True)]
    verdicts = np.where(np.isnan(_numbers(table, name)), "", np.array(cells, dtype=str))
    column = Column(verdicts, description=f"whether {name} is measured, or a limit")
    if heading in table.colnames:
        table[heading] = column
    else:
        table.add_column(column, name=heading, index=table.colnames.index(f"{name}_hi") + 1)


def _numbers(table: Table, name: str) -> Any:
    return np.asarray(np.ma.filled(table[name].astype(float), math.nan))
