"""The modes of a damped random walk's posterior, found without chains."""

from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.mixture import first_inflation
from .kernels import climb
from .kernels.state import LN_JITTER, LN_SIGMA, LN_TAU
from .problem import DRWProblem

# Within these limits the sums over α, θ and ν keep to the range of single precision, and the
# rounding of the height stays far below the change at which a climb counts as settled.
_MOST_EPOCHS = 10_000
_LARGEST_CHI_SQUARE = 1e12
_MOST_PRIOR_WEIGHT = 1e5
_LARGEST_ALPHA = 1e8
# Some node of ν must have tails so heavy that no outlier's density underflows.
_LARGEST_NU_BOUNDS = (3.0, 1000.0)

_SINGLE = np.dtype(np.float32)
_DOUBLE = np.dtype(np.float64)


class Mode(NamedTuple):
    """Where one climb ended, in the kernels' units."""

    ln_sigma: float
    ln_tau: float
    ln_jitter: float
    #: The ln posterior density, up to a constant. It is −∞ if the climb failed, or led to a mode
    #: that an earlier climb had found.
    height: float
    has_converged: bool
    #: The posterior of μ at the mode, before its bounds are applied.
    mu_mean: float
    mu_sd: float
    theta_mean: float
    nu_mean: float
    #: How far the height drops in the heavier tail of ln σ, and of ln τ, as a share of how far a
    #: normal's would. They are 0 unless the climb has converged.
    sigma_tail_drop: float
    tau_tail_drop: float
    #: The inverse of minus the Hessian, with the rows and columns LN_SIGMA, LN_TAU and LN_JITTER.
    covariance: Floats
    outlier_probability: Floats


def find_modes(problem: DRWProblem, starts: Floats) -> list[Mode]:
    """Return a mode for each of the `starts`, which are rows of ln σ, ln τ and ln jitter."""
    inflation = first_inflation(problem.law, problem.curve.value, problem.curve.variance)
    arguments = (problem.curve, problem.prior, problem.law, starts, inflation)
    number = _SINGLE if _suits_single_precision(problem) else _DOUBLE
    rows, probabilities = climb.find_modes(*arguments, number)
    if number is _SINGLE and rows[0, climb.HEIGHT] == -np.inf:  # the first climb failed
        rows, probabilities = climb.find_modes(*arguments, _DOUBLE)
    covariances = rows[:, climb.COVARIANCE :].reshape(-1, climb.AXES, climb.AXES)
    return [
        Mode(
            ln_sigma=row[LN_SIGMA],
            ln_tau=row[LN_TAU],
            ln_jitter=row[LN_JITTER],
            height=row[climb.HEIGHT],
            has_converged=bool(row[climb.HAS_CONVERGED]),
            mu_mean=row[climb.MU_MEAN],
            mu_sd=row[climb.MU_SD],
            theta_mean=row[climb.THETA_MEAN],
            nu_mean=row[climb.NU_MEAN],
            sigma_tail_drop=row[climb.SIGMA_TAIL_DROP],
            tau_tail_drop=row[climb.TAU_TAIL_DROP],
            covariance=covariances[start],
            outlier_probability=probabilities[start],
        )
        for start, row in enumerate(rows.tolist())
    ]


def _suits_single_precision(problem: DRWProblem) -> bool:
    """Whether the curve and its error model are ordinary. If not, the double form compiles."""
    law = problem.law
    curve = problem.curve
    if not law.has_outliers:  # then there are no such sums
        return True

    if law.has_nu:
        largest_lower, largest_upper = _LARGEST_NU_BOUNDS
        is_in_range = law.nu_lower <= largest_lower and law.nu_upper <= largest_upper
    else:
        is_in_range = law.has_fixed_alpha and law.alpha < _LARGEST_ALPHA
    chi_square = (curve.value * curve.value + 1.0) / curve.variance
    return bool(
        is_in_range
        and law.theta_a + law.theta_b < _MOST_PRIOR_WEIGHT
        and len(chi_square) <= _MOST_EPOCHS
        and chi_square.max() < _LARGEST_CHI_SQUARE
    )
