"""The priors of the population's relations: their intercepts, slopes and variances A.

They are weak but proper. With flat ones, a τ beyond the baseline would have no bound.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.models.hierarchical import HierarchicalPrior
from .kernels.layout import LN_SIGMA, LN_TAU
from .sample import POWERS, PopulationSample

# The mean ln τ is centred on 300 days, and the other mean on the sample. Both have 1.5 dex of room.
_USUAL_LN_TAU = math.log(300.0)
_INTERCEPT_VARIANCE = (1.5 * math.log(10)) ** 2
# Of a slope per standard deviation of its covariate.
_SLOPE_VARIANCE = 1.0
_A_SCALE = 0.25


class RelationPriors(NamedTuple):
    """Independent priors of two relations, with a row for each in every array.

    The first is that of ln σ, or of ln SF∞ if that was asked for. The second is that of ln τ.
    """

    #: The two quantities, as sums of ln σ and ln τ.
    basis: Floats
    #: The values of the covariates at which the intercept's prior holds.
    pivot: Floats
    #: Of the intercept and then the slopes, in the covariates' own units.
    mean: Floats
    variance: Floats
    #: p(A) ∝ (A_scale + A)⁻²
    A_scale: Floats


def quantities_with_priors(sample: PopulationSample) -> tuple[str, str]:
    """Return the keys in `POWERS` of the two rows of `RelationPriors`."""
    return ("sf_inf" if sample.quantity == "sf_inf" else "sigma"), "tau"


def priors_of(
    sample: PopulationSample, given: HierarchicalPrior
) -> tuple[RelationPriors, HierarchicalPrior]:
    """Return the priors to use, and the one to report: that of the fit's quantity, at x = 0.

    The user's numbers, in `given`, apply only to the quantity that was asked for.
    """
    covariate_count = len(sample.spread)
    if isinstance(given.slope_variance, tuple) and len(given.slope_variance) != covariate_count:
        raise QuasarmixError(
            f"slope_variance has {len(given.slope_variance)} numbers "
            f"for {covariate_count} covariates"
        )

    priors = _default_priors(sample)
    row = quantities_with_priors(sample).index(sample.quantity)
    # These are views, through which the user's numbers are written into `priors`.
    mean = priors.mean[row]
    variance = priors.variance[row]
    if given.slope_variance:
        variance[1:] = given.slope_variance
    if given.A_scale:
        priors.A_scale[row] = given.A_scale

    variance_at_zero = variance @ np.append(1, sample.origin**2)
    reported = HierarchicalPrior(
        beta_mean=mean[0] if given.beta_mean is None else given.beta_mean,
        beta_variance=given.beta_variance or variance_at_zero,
        slope_variance=tuple(variance[1:]),
        A_scale=given.A_scale or _A_SCALE,
    )
    if given.beta_mean is not None or given.beta_variance:
        # The user's prior of the intercept holds at x = 0, not at the covariates' means.
        priors.pivot[row] = 0
        mean[0] = reported.beta_mean
        variance[0] = reported.beta_variance
    return priors, reported


def _default_priors(sample: PopulationSample) -> RelationPriors:
    basis = np.array([POWERS[quantity] for quantity in quantities_with_priors(sample)])
    centre = np.median(sample.curves.estimate - sample.curves.frame_shift, axis=0)
    mean = np.zeros((2, 1 + len(sample.spread)))
    mean[LN_SIGMA, 0] = basis[LN_SIGMA] @ centre
    mean[LN_TAU, 0] = _USUAL_LN_TAU
    variance = np.append(_INTERCEPT_VARIANCE, _SLOPE_VARIANCE / sample.spread**2)
    return RelationPriors(
        basis=basis,
        pivot=np.tile(sample.origin, (2, 1)),
        mean=mean,
        variance=np.tile(variance, (2, 1)),
        A_scale=np.full(2, _A_SCALE),
    )
