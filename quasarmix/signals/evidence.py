"""How much better a DRW fits than its three limits: a constant, white noise and no damping.

Each figure is a difference of maximised robust log-likelihoods. But for any jitter, it depends on
neither the prior, the error model nor the chains, so a posterior that is only its prior cannot
hide behind it.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.processes import Curve, Peak
from .kernels.grids import parabola_top
from .kernels.robust_filter import profile_amplitude, profile_timescales, robust_log_likelihood


class Evidence(NamedTuple):
    """Gains in ln likelihood, and where the likelihood peaks, in standardised units."""

    constant: float
    white: float
    undamped: float
    peak: Peak
    best: float  # the highest ln likelihood
    curve: Curve  # with the jitter in its variances

    def columns(self) -> dict[str, float]:
        """Return the gains as the summary row holds them."""
        return {f"evidence_{name}": getattr(self, name) for name in self._fields[:3]}


def weigh_evidence(curve: Curve, jitter: float = 0.0) -> Evidence:
    """Maximise over the amplitude on a grid of τ, whose ends are the white and undamped limits."""
    curve = curve._replace(variance=curve.variance + jitter**2)
    tau, table = profile_timescales(*curve)
    ln_rms, profile, (*_, constant) = table.tolist()
    row = profile.index(max(profile[1:-1]), 1)
    best = max(*profile, constant)
    if 1 < row < WIDE - 2:
        best = max(best, parabola_top(*profile[row - 1 : row + 2]))
    ln_tau = math.log(tau[row])
    white = best - max(profile[0], constant)
    return Evidence(
        # A constant that may have any jitter is white noise.
        constant=white if jitter else best - constant,
        white=white,
        undamped=best - max(profile[-1], constant),
        peak=Peak(ln_rms[row] + 0.5 * (math.log(2.0) - ln_tau), ln_tau, ln_white_rms=ln_rms[0]),
        best=best,
        curve=curve,
    )


def best_white_noise(curve: Curve) -> float:
    """Return the highest ln likelihood of a constant with noise that no two epochs share."""
    apart = curve._replace(gap=np.full(len(curve.gap), math.inf))
    return float(profile_amplitude(*apart, np.ones(WIDE), math.inf, math.inf)[1:, 0].max())


def likelihood_lost(evidence: Evidence, ln_sigma: Floats, ln_tau: Floats) -> float:
    """Return how far below its peak the ln likelihood is, at the median of a few draws."""
    ln_rms = ln_sigma + 0.5 * (ln_tau - math.log(2.0))
    return evidence.best - median(_log_likelihood(evidence.curve, ln_rms, np.exp(ln_tau)))


def _log_likelihood(curve: Curve, ln_rms: Floats, tau: Floats) -> Floats:
    """Evaluate up to `WIDE` pairs."""
    pairs = np.ones((2, WIDE))
    pairs[:, : len(tau)] = ln_rms, tau
    return robust_log_likelihood(*curve, *pairs)[: len(tau)]
