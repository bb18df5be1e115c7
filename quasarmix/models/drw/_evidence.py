"""How much better a DRW fits than its three limits: a constant, white noise and no damping.

Each figure is a difference of maximised robust log-likelihoods. But for any jitter, it depends on
neither the prior, the error model nor the chains, so a posterior that is only its prior cannot
hide behind it.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDE, WIDTH
from ._flags import LARGEST_PRIOR_PULL
from ._kernels.grids import parabola_top
from ._kernels.model import LN_SIGMA, LN_TAU, STEP_SIZES, Curve, Hyperprior, write_log_prior
from ._kernels.robust_filter import profile_amplitude, profile_timescales, robust_log_likelihood
from ._priors import median


class Evidence(NamedTuple):
    """Gains in ln likelihood, and where the likelihood peaks, in standardised units."""

    constant: float
    white: float
    undamped: float
    peak: tuple[float, float]  # ln σ and ln τ
    ln_white_rms: float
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
        peak=(ln_rms[row] + 0.5 * (math.log(2.0) - ln_tau), ln_tau),
        ln_white_rms=ln_rms[0],
        best=best,
        curve=curve,
    )


def best_white_noise(curve: Curve) -> float:
    """Return the highest ln likelihood of a constant with noise that no two epochs share."""
    apart = curve._replace(gap=np.full(len(curve.gap), math.inf))
    return float(profile_amplitude(*apart, np.ones(WIDE), math.inf, math.inf)[1:, 0].max())


def prior_pull(evidence: Evidence, prior: Hyperprior, trace: Floats) -> float:
    """Return the ln likelihood that the posterior gives up for as much ln prior.

    It is taken at the draws that the prior favours most, near its 84% quantile, so that a mode of
    some weight counts. A loss that the prior does not repay comes from the error model instead.
    """
    peak = np.zeros((1, STEP_SIZES, WIDTH))
    peak[0, LN_SIGMA], peak[0, LN_TAU] = evidence.peak
    points, log_prior = np.concatenate([trace, peak]), np.empty((len(trace) + 1, WIDTH))
    write_log_prior(prior._replace(has_jitter=False), points.reshape(-1, WIDTH), log_prior)
    first = min(int(0.84 * WIDTH * len(trace)), WIDTH * (len(trace) - 1))
    draws, lanes = np.divmod(np.argsort(log_prior[:-1], axis=None)[first : first + WIDTH], WIDTH)
    gain = float(log_prior[draws[0], lanes[0]] - log_prior[-1, 0])
    if gain <= LARGEST_PRIOR_PULL:  # which no loss can raise to a flag
        return gain
    ln_sigma, ln_tau = trace[draws, LN_SIGMA, lanes], trace[draws, LN_TAU, lanes]
    ln_rms = ln_sigma + 0.5 * (ln_tau - math.log(2.0))
    loss = evidence.best - median(_log_likelihood(evidence.curve, ln_rms, np.exp(ln_tau)))
    return min(loss, gain)


def _log_likelihood(curve: Curve, ln_rms: Floats, tau: Floats) -> Floats:
    """Evaluate up to `WIDE` pairs."""
    pairs = np.ones((2, WIDE))
    pairs[:, : len(tau)] = ln_rms, tau
    return robust_log_likelihood(*curve, *pairs)[: len(tau)]
