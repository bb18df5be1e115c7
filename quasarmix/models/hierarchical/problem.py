"""A fit's data and prior in the units that the kernels work in, and the way back."""

from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from .data import Measurements
from .kernels.state import Regression
from .settings import HierarchicalPrior, coefficient_prior

# If the prior's mean is more than this many widths from the data, rounding hides the data.
_FURTHEST_PRIOR = 1e15


class HierarchicalProblem(NamedTuple):
    """A standardised regression, with what restores the data's units.

    y = centre + scale × regression.y, and β = (centre, 0, ...) + to_beta @ coefficients.
    """

    regression: Regression
    centre: float
    scale: float
    to_beta: Floats

    def beta(self, coefficients: Floats) -> Floats:
        """Return the intercept and slopes in the data's units, along the last axis."""
        beta = coefficients @ self.to_beta.T
        beta[..., 0] += self.centre
        return beta


def standardise(data: Measurements, prior: HierarchicalPrior) -> HierarchicalProblem:
    """Centre and scale y, and make the design's columns orthogonal with unit mean square.

    The prior must have every number filled in, as by `in_data_units`.
    """
    centre = float(np.median(data.y))
    scale = float(max(np.median(np.abs(data.y - centre)), np.median(data.error)))

    shift = np.append(0.0, data.covariates.mean(axis=0))
    orthonormal, triangle = np.linalg.qr(data.design - shift)
    root_count = np.sqrt(len(data.y))
    to_beta = np.linalg.inv(triangle) * (scale * root_count)
    to_beta[0] -= shift @ to_beta

    mean, variance = coefficient_prior(prior)
    if abs(mean[0] - centre) > _FURTHEST_PRIOR * max(scale, variance[0] ** 0.5):
        raise QuasarmixError(f"beta_mean of {mean[0]:g} is too far from the data, near {centre:g}")
    mean[0] -= centre

    regression = Regression(
        y=(data.y - centre) / scale,
        variance=(data.error / scale) ** 2,
        design=np.ascontiguousarray(orthonormal.T * root_count),
        prior_rows=to_beta / np.sqrt(variance)[:, None],
        prior_targets=mean / np.sqrt(variance),
        a_scale=prior.A_scale / scale**2,  # type: ignore[operator]
    )
    return HierarchicalProblem(regression, centre, scale, to_beta)
