"""Which numbers of a summary row are measurements, and which only limits.

A row has verdicts on σ and τ. Those on the other numbers follow from them and from the flags.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.inference import (
    LOWER_LIMIT,
    MEASURED,
    NOT_MEASURED,
    UPPER_LIMIT,
    Verdicts,
    verdicts_of,
)
from quasarmix.signals import EVIDENCE_OF_SMOOTHNESS

_REST = "_rest"
_OF_A_DELAYED_CURVE = ("lag_", "width_", "amplitude_")
_OF_SECOND_ORDER = ("tau_short", "response_peak", "tau_perturb", "quality")


def verdict_on(name: str, row: Mapping[str, Any]) -> str:
    """Return the verdict on one parameter of a fit, given the fit's summary row."""
    name = name.removesuffix(_REST)
    flags = list(filter(None, (row.get("flags") or "").split(",")))
    if "not_converged" in flags:
        return NOT_MEASURED
    if name.startswith(_OF_A_DELAYED_CURVE):
        curve = name.partition("_")[2]
        return NOT_MEASURED if row.get(f"flags_{curve}") else MEASURED

    # A row from an earlier release has flags, but no verdicts.
    stored = [row.get(column) for column in Verdicts._fields]
    sigma, tau = (own or usual for own, usual in zip(stored, verdicts_of(flags), strict=True))
    if name == "sigma" or name.startswith("sigma_"):
        return sigma
    if name == "tau":
        return tau
    if name == "sf_inf":
        # SF∞ = σ√τ grows with an unbounded τ, and is just what the data fix if τ is too short.
        return MEASURED if tau == UPPER_LIMIT else tau
    if name in _OF_SECOND_ORDER:
        return _verdict_on_smoothness(name, sigma, row)
    return MEASURED


def _verdict_on_smoothness(name: str, sigma_verdict: str, row: Mapping[str, Any]) -> str:
    if sigma_verdict in (NOT_MEASURED, LOWER_LIMIT):
        return NOT_MEASURED
    is_smooth = (row.get("evidence_smooth") or 0) > EVIDENCE_OF_SMOOTHNESS
    if is_smooth or (row.get("oscillation_period") or 0) > 0:
        return MEASURED
    # Order (2, 1) is a plain walk for any tau_short, if its tau_perturb is the same.
    is_bounded = name in ("tau_short", "response_peak") and "tau_perturb" not in row
    return UPPER_LIMIT if is_bounded else NOT_MEASURED


def with_limits(table: Table) -> Table:
    """Return a copy in which rest-frame values have intervals, and all intervals have verdicts."""
    table = table.copy()
    table.convert_bytestring_to_unicode()  # as text comes from FITS
    for name in table.colnames:
        if name.endswith(_REST) and f"{name}_lo" not in table.colnames:
            _add_rest_frame_interval(table, name)

    if {"status", "flags"} <= set(table.colnames):
        # A row that was not fitted has no flags, and a table for a paper has no status.
        flags = np.ma.filled(table["flags"], "")
        table["flags"] = np.where(table["status"] == "ok", flags, table["status"])

    columns = [np.ma.asarray(column).tolist() for column in table.itercols()]
    rows = [dict(zip(table.colnames, cells, strict=True)) for cells in zip(*columns, strict=True)]
    for name in table.colnames:
        if f"{name}_lo" in table.colnames:
            verdicts = [row.get(f"{name}_verdict") or verdict_on(name, row) for row in rows]
            table[f"{name}_verdict"] = np.array(verdicts, dtype=str)
    return table


def _add_rest_frame_interval(table: Table, name: str) -> None:
    """Stretch the observed interval as the value itself was stretched."""
    observed = name.removesuffix(_REST)
    if not {observed, f"{observed}_lo", f"{observed}_hi"} <= set(table.colnames):
        return
    factor = _numbers(table, name) / _numbers(table, observed)
    for ending in ("_lo", "_hi"):
        table[name + ending] = factor * _numbers(table, observed + ending)


def _numbers(table: Table, name: str) -> Any:
    return np.asarray(np.ma.filled(table[name], math.nan))
