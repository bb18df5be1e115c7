"""The modes of a damped random walk's posterior, found without chains."""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from .kernels import climb
from .kernels.state import LN_JITTER, LN_SIGMA, LN_TAU
from .problem import DRWProblem
from .starts import first_inflation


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
    inflation = first_inflation(problem)
    rows, probabilities = climb.find_modes(
        problem.curve, problem.prior, problem.law, starts, inflation
    )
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
