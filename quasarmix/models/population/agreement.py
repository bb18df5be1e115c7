"""Whether the populations of several groups have the same value of a parameter.

Groups such as bands share their objects, so their estimates err together. An object's influence on
an estimate is its score times the posterior covariance of the coordinates with that parameter. The
correlation of two groups' estimates is that of these influences, over the objects.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import chi2

from quasarmix.core.arrays import Array, Floats
from .clustering import curve_scores
from .result import PopulationFit

# The variance of the median of n independent normal draws is π/2n times their own.
_VARIANCE_OF_MEDIAN = np.pi / 2


def p_values_of(fits: Sequence[PopulationFit], names: Sequence[str]) -> dict[str, float]:
    """Return the p-value of a χ² test of each of the `names`, which are of derived draws."""
    all_objects = np.unique(np.concatenate([fit.labels for fit in fits]))
    draws = np.array([_draws_of(fit, names) for fit in fits])
    influences = np.array(
        [_influences(fit, own, all_objects) for fit, own in zip(fits, draws, strict=True)]
    )
    ess = np.nan_to_num([fit.summary()["ess"] for fit in fits], nan=1.0)

    p_values = {}
    for position, name in enumerate(names):
        lower, median, upper = np.quantile(draws[:, position], [0.16, 0.5, 0.84], axis=1)
        sd = (upper - lower) / 2
        influence = influences[:, position]
        influence /= np.linalg.norm(influence, axis=1, keepdims=True)
        correlation = influence @ influence.T + np.diag(_VARIANCE_OF_MEDIAN / ess)
        p_values[name] = _p_of_one_value(median, correlation * np.outer(sd, sd))
    return p_values


def _draws_of(fit: PopulationFit, names: Sequence[str]) -> Floats:
    """Return the draws, of shape (name, draw). A scatter is compared by its logarithm."""
    derived = fit.derived
    rows = [derived[name].ravel() for name in names]
    is_scatter = [name.endswith("_scatter") and "_slope_" not in name for name in names]
    return np.array(
        [np.log(row) if log else row for row, log in zip(rows, is_scatter, strict=True)]
    )


def _influences(fit: PopulationFit, draws: Floats, all_objects: Array) -> Floats:
    """Return each object's influence on each row of `draws`, which is 0 if it is not in the fit."""
    points = fit._points
    sampled = fit._sampled_points
    # Each parameter is close to linear in the coordinates.
    gradients = np.linalg.lstsq(points - points.mean(axis=0), draws.T - draws.mean(axis=1))[0]
    scores = fit._sample.by_object(curve_scores(fit._marginal, np.median(sampled, axis=0)))
    own = (scores - scores.mean(axis=0)) @ np.cov(sampled.T) @ gradients

    influences = np.zeros((len(draws), len(all_objects)))
    influences[:, np.searchsorted(all_objects, np.unique(fit.labels))] = own.T
    return influences


def _p_of_one_value(estimates: Floats, covariance: Floats) -> float:
    """Return the chance of so large a χ² about the best common value."""
    contrasts = np.diff(np.eye(len(estimates)), axis=0)
    differences = contrasts @ estimates
    chi_square = differences @ np.linalg.solve(contrasts @ covariance @ contrasts.T, differences)
    return float(chi2.sf(chi_square, len(differences)))
