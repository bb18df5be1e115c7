"""Selection without training: the posterior probability of a region."""

import math
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from astropy.table import Table

from quasarmix.archive import Sources, opened
from quasarmix.core.arguments import real_number
from quasarmix.core.exceptions import QuasarmixError
from .conditions import warn_of_mixed_units
from .stream import NAMING_COLUMNS, draws_in_pieces

Limits: TypeAlias = tuple[float | None, float | None]


def region_probability(
    archive: Sources,
    *,
    sigma: Limits | None = None,
    tau: Limits | None = None,
    sf_inf: Limits | None = None,
) -> Table:
    """Return each object's posterior probability of lying within all the given limits.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, the open `Archive`, or a list.
    sigma, tau, sf_inf
        ``(lower, upper)`` in the observed frame: mag/√day, days and mag, or the archive's unit
        of flux in place of mag. None leaves an end open. At least one pair is needed.

    Returns
    -------
    astropy.table.Table
        ``object_id``, ``band``, ``status``, ``flags`` and ``p_region``, the share of the draws
        that lie in the region. It is NaN in a row that was not fitted.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.read_light_curve(qm.example_path("quasar.csv")), seed=1).save(path)
    >>> region_probability(path, tau=(20, None), sigma=(0.003, 0.1))["p_region"].tolist()
    [1.0]
    """
    given = {"sigma": sigma, "tau": tau, "sf_inf": sf_inf}
    region = {name: _checked_limits(name, pair) for name, pair in given.items() if pair is not None}
    if not region:
        raise QuasarmixError("give limits for sigma, tau or sf_inf, such as tau=(100, None)")

    with opened(archive) as source:
        if set(region) != {"tau"}:
            warn_of_mixed_units(source)
        table = source.read_summary(NAMING_COLUMNS)
        fitted = np.asarray(table["status"] == "ok")
        probability = np.full(len(table), np.nan)
        for rows, draws in draws_in_pieces(source, fitted):
            inside = [
                (lower <= draws[name]) & (draws[name] <= upper)
                for name, (lower, upper) in region.items()
            ]
            probability[rows] = np.logical_and.reduce(inside).mean(axis=1)
    table["p_region"] = probability
    return table


def _checked_limits(name: str, pair: object) -> tuple[float, float]:
    """Return the user's limits on one parameter as numbers, with ±∞ for an open end."""
    if not isinstance(pair, Collection) or isinstance(pair, str) or len(pair) != 2:
        raise QuasarmixError(
            f"{name} must be a pair (lower, upper), with None for an open end, not {pair!r}"
        )

    given_lower, given_upper = pair
    lower = _checked_end(name, given_lower, open_end=-math.inf)
    upper = _checked_end(name, given_upper, open_end=math.inf)
    if any(-math.inf < end < 0 for end in (lower, upper)):
        raise QuasarmixError(
            f"the limits of {name} cannot be negative, as in {pair!r}: they are not logarithms"
        )
    if max(lower, 0) >= upper:
        raise QuasarmixError(f"the limits of {name} must be (lower, upper), not {pair!r}")
    return lower, upper


def _checked_end(name: str, end: object, *, open_end: float) -> float:
    if end in (None, open_end):
        return open_end
    return real_number(f"a limit of {name}", end)
