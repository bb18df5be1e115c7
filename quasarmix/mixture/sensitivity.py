"""How much a fit depends on the prior of the outlier share θ."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.core.arguments import real_number
from quasarmix.core.chains import posterior_interval
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import Fit, checked_fit
from quasarmix.core.records import Row
from quasarmix.core.registry import model_of
from quasarmix.core.units import described
from .prior import UNIFORM_K_AND_M


def prior_sensitivity(
    fit: Fit,
    *,
    k: float | Iterable[float] | None = None,
    m: float | Iterable[float] = (0.01, 0.05, 0.1),
) -> Table:
    """Repeat a fit under other priors θ ~ Beta(km, k(1 − m)), as the paper's appendices do.

    Parameters
    ----------
    fit
        A DRW or hierarchical fit with any of the mixtures as its errors. Its data, seed and other
        options are kept.
    k
        The prior's weights to try. By default n and n/5, for n data.
    m
        The prior's means to try with each weight.

    Returns
    -------
    astropy.table.Table
        A row for each k and m, one for the uniform prior, and one for Student's t errors, the
        limit θ = 1. The columns are ``prior``, ``k``, ``m``, each parameter's median with its
        ``_lo`` (16%) and ``_hi`` (84%), ``n_outliers``, ``rhat``, ``ess`` and ``flags``.

    Examples
    --------
    >>> import quasarmix as qm
    >>> fit = qm.fit_hierarchical([0.3, -1.2, 0.8, 0.1, -0.4, 1.9, -0.7, 25.0], 0.5, seed=1)
    >>> prior_sensitivity(fit, k=8, m=[0.01, 0.1])["prior"].tolist()
    ['k=8, m=0.01', 'k=8, m=0.1', 'uniform', 'student-t']
    """
    if "theta" not in checked_fit(fit).posterior:
        raise QuasarmixError(
            f"{fit.settings.errors} errors have no outlier share whose prior could be varied; "
            "fit with mixture, gaussian-mixture or laplace-mixture errors"
        )
    count = len(fit.outlier_probability)
    weights = _numbers("k", (count, count / 5) if k is None else k)
    means = _numbers("m", m, below=1)
    priors = {
        f"k={weight:g}, m={mean:g}": (weight, mean) for weight, mean in product(weights, means)
    }
    priors["uniform"] = UNIFORM_K_AND_M

    rows = []
    for name, (weight, mean) in priors.items():
        prior = replace(fit.settings.outlier_prior, k=weight, m=mean)
        results = _results(fit._refit(outlier_prior=prior))
        rows.append({"prior": name, "k": weight, "m": mean, **results})

    # Student's t has no k, m or θ, and it may have a ν for which the table has no column.
    student_t = {"prior": "student-t", **_results(fit._refit(errors="student-t"))}
    rows.append({column: student_t.get(column, math.nan) for column in rows[0]})

    table = described(Table(rows), model_of(fit.settings), fit._observations.unit)
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.format = ".5g"
    return table


def _numbers(name: str, values: Any, below: float = math.inf) -> list[float]:
    """Return an option that is one positive number, or several, as a list."""
    if isinstance(values, str) or not np.iterable(values):
        values = [values]
    return [real_number(name, value, above=0, below=below) for value in values]


def _results(fit: Fit) -> Row:
    """Return the columns of the table that come from one fit."""
    row: Row = {}
    for name, draws in fit.posterior.items():
        row |= posterior_interval(name, draws)
    summary = fit.summary()
    for name in ("n_outliers", "rhat", "ess", "flags"):
        row[name] = summary[name]
    return row
