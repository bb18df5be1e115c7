"""The structure function that a fitted population predicts for some of its own curves.

For one damped random walk SF² = σ²τ (1 − exp(−lag/τ)). Given ln τ, a member's ln σ is normal with
some mean m and variance v, so the mean of σ² is exp(2m + 2v). That leaves an integral over ln τ.
"""

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from ..expected import expected_of_members
from ..kernels.layout import LN_SIGMA, LN_TAU
from ..result import PopulationFit
from ..sampler import evenly_spaced

_POINTS = 50
_NODES = 10
_CURVES_AT_ONCE = 2000


def predicted(fit: PopulationFit, rows: Ints, lags: Floats, weights: Floats) -> Floats:
    """Return the root of the weighted mean of SF², of shape (draw of the population, bin).

    `rows` are positions in the fit. `lags` are in the observed frame, and they and `weights` have
    the shape (row, bin).
    """
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(_NODES)
    node_weights /= node_weights.sum()
    points = evenly_spaced(fit._points, _POINTS)

    totals = np.zeros((len(points), lags.shape[1]))
    for point, total in zip(points, totals, strict=True):
        expected = expected_of_members(fit._space.population(point[None]), fit._sample)
        mean = expected.mean[0, rows]
        covariance = np.broadcast_to(expected.covariance[0], (len(fit.y), 2, 2))[rows]
        tau_sd = np.sqrt(covariance[:, LN_TAU, LN_TAU, None])
        sigma_per_node = covariance[:, LN_SIGMA, LN_TAU, None] / tau_sd
        variance = covariance[:, LN_SIGMA, LN_SIGMA, None] - sigma_per_node**2

        # These have the shape (row, node).
        tau = np.exp(mean[:, LN_TAU, None] + tau_sd * nodes)
        sigma_squared = np.exp(2 * (mean[:, LN_SIGMA, None] + sigma_per_node * nodes + variance))
        plateaus = node_weights * sigma_squared * tau
        for first in range(0, len(rows), _CURVES_AT_ONCE):
            some = slice(first, first + _CURVES_AT_ONCE)
            rises = -np.expm1(-lags[some, None] / tau[some, :, None])
            total += np.einsum("rn,rnb,rb->b", plateaus[some], rises, weights[some])
    return np.sqrt(totals / weights.sum(axis=0))
