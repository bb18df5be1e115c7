"""How much better a DRW fits than its three limits: a constant, white noise and no damping.

Each figure is a difference of maximised robust log-likelihoods. Apart from any jitter that it is
given, it owes nothing to the prior, the error model or the chains. So it shows when a posterior is
no more than its prior.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats, median
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.processes import Curve, Peak
from .kernels.grids import parabola_maximum
from .kernels.precision import is_ordinary
from .kernels.robust_filter import (
    BEST_LN_RMS,
    BEST_LOG_LIKELIHOOD,
    CONSTANT_LOG_LIKELIHOOD,
    LOWEST_LOG_LIKELIHOOD,
    grid_of_timescales,
    profile_amplitude,
    robust_log_likelihood,
)

# The places of the two limits in the grid of τ.
_WHITE = 0
_UNDAMPED = WIDE - 1
# Beyond this ln rms or ln τ, a variance or a rate might leave the range of single precision.
_LARGEST_SINGLE_LOGARITHM = 25.0


class Evidence(NamedTuple):
    """The DRW's gain in ln likelihood over each limit, and where the likelihood peaks."""

    constant: float
    white: float
    undamped: float
    peak: Peak  # in the units of `curve`
    best: float  # the highest ln likelihood
    curve: Curve  # with the jitter in its variances

    def columns(self) -> dict[str, float]:
        """Return the gains as the summary row holds them."""
        return {
            "evidence_constant": self.constant,
            "evidence_white": self.white,
            "evidence_undamped": self.undamped,
        }


def weigh_evidence(curve: Curve, jitter: float = 0.0) -> Evidence:
    """Maximise over the amplitude on a grid of τ, whose ends are the white and undamped limits."""
    if jitter:
        curve = curve._replace(variance=curve.variance + jitter**2)
    tau, baseline, cadence = grid_of_timescales(curve.gap)
    profile = _in_enough_precision(
        curve, lambda number: profile_amplitude(*curve, tau.astype(number), baseline, cadence)
    ).tolist()
    ln_rms = profile[BEST_LN_RMS]
    log_likelihood = profile[BEST_LOG_LIKELIHOOD]
    # A constant has the same likelihood at every τ.
    constant = profile[CONSTANT_LOG_LIKELIHOOD][_UNDAMPED]

    # The peak is the best τ between the limits, though a limit may fit better still.
    first = _WHITE + 1
    last = _UNDAMPED - 1
    node = log_likelihood.index(max(log_likelihood[first : last + 1]), first)
    ln_tau = math.log(tau[node])
    ln_sigma = ln_rms[node] + 0.5 * (math.log(2.0) - ln_tau)

    best = max(*log_likelihood, constant)
    if first < node < last:
        left, middle, right = log_likelihood[node - 1 : node + 2]
        best = max(best, parabola_maximum(left, middle, right))

    over_white = best - max(log_likelihood[_WHITE], constant)
    return Evidence(
        # A constant that may have any jitter is white noise.
        constant=over_white if jitter else best - constant,
        white=over_white,
        undamped=best - max(log_likelihood[_UNDAMPED], constant),
        peak=Peak(ln_sigma, ln_tau, ln_white_rms=ln_rms[_WHITE]),
        best=best,
        curve=curve,
    )


def best_white_noise(curve: Curve) -> float:
    """Return the highest ln likelihood of a constant with noise that no two epochs share."""
    # Infinite gaps part even simultaneous epochs, and make every τ give the same result.
    parted = curve._replace(gap=np.full(len(curve.gap), math.inf))
    profile = _in_enough_precision(
        parted, lambda number: profile_amplitude(*parted, np.ones(WIDE, number), math.inf, math.inf)
    )
    return float(max(profile[BEST_LOG_LIKELIHOOD, 0], profile[CONSTANT_LOG_LIKELIHOOD, 0]))


def likelihood_lost(evidence: Evidence, ln_sigma: Floats, ln_tau: Floats) -> float:
    """Return how far the median ln likelihood of a few draws lies below the highest."""
    ln_rms = ln_sigma + 0.5 * (ln_tau - math.log(2.0))
    return evidence.best - median(_log_likelihood(evidence.curve, ln_rms, np.exp(ln_tau)))


def _log_likelihood(curve: Curve, ln_rms: Floats, tau: Floats) -> Floats:
    """Return the robust ln likelihood at each of up to `WIDE` pairs of ln rms and τ."""
    count = len(tau)

    def at_pairs(number: type) -> Array:
        padded: Array = np.ones((2, WIDE), number)
        padded[0, :count] = ln_rms
        padded[1, :count] = tau
        return robust_log_likelihood(*curve, *padded)[:count]

    ln_tau = np.log(tau)
    if max(np.abs(ln_rms).max(), np.abs(ln_tau).max()) > _LARGEST_SINGLE_LOGARITHM:
        return at_pairs(np.float64)
    return _in_enough_precision(curve, at_pairs).astype(np.float64)


def _in_enough_precision(curve: Curve, compute: Callable[[type], Array]) -> Array:
    """Compute in single precision, unless the curve needs double or some likelihood fails."""
    if is_ordinary(*curve):
        result = compute(np.float32)
        if result.min() > 0.5 * LOWEST_LOG_LIKELIHOOD:
            return result
    return compute(np.float64)
