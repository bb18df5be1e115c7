"""What the kernels are given, and the prior. All is in the standardised units of `_problem`."""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import Lanes, entry, load, store, where
from quasarmix.processes import Curve

# Rows of `Chains.state`. Those before STEP_SIZES are also the rows of one draw in a trace.
LN_SIGMA, LN_TAU, LN_JITTER, MU, THETA, NU, STEP_SIZES = range(7)
# The directions of the random walk, and that of the joint move of ν and α; each has a step size.
ALONG_SIGMA, ALONG_TAU, ALONG_FIXED_RMS, ALONG_JITTER, ALONG_NU = range(5)
STATE_ROWS = STEP_SIZES + ALONG_NU + 1

# Variances overflow beyond e to this power of σ, τ or the jitter.
_LARGEST_LOGARITHM = 100.0


class Hyperprior(NamedTuple):
    """The prior of σ, τ, the jitter and μ."""

    is_lognormal: bool
    amplitude: tuple[float, float]  # mean and sd of ln rms, or else shape and scale of σ²
    tau: tuple[float, float]  # mean and sd of ln τ, or else shape and scale of τ
    has_jitter: bool
    ln_jitter: tuple[float, float]  # mean and sd
    mu_bounds: tuple[float, float]


class Chains(NamedTuple):
    """Four chains, one to a column. All arrays but `state` have a row for each epoch."""

    state: Floats
    inflation: Floats  # αᶻ
    damping: Floats  # 1 − exp(−gap/τ)
    scratch: Floats
    more_scratch: Floats


class Point(NamedTuple):
    """The parameters that Metropolis-Hastings steps move. Without jitter, `ln_jitter` is 0."""

    ln_sigma: Lanes
    ln_tau: Lanes
    ln_jitter: Lanes


class Process(NamedTuple):
    """A `Point` as the recursions use it."""

    stationary_variance: Lanes  # σ²τ/2
    jitter_variance: Lanes


@part
def point_at(rows: Floats, first: int) -> Point:
    """Read the point that starts at row `first` of a state or a trace."""
    return Point(
        load(rows, first + LN_SIGMA), load(rows, first + LN_TAU), load(rows, first + LN_JITTER)
    )


@part
def process_at(point: Point, has_jitter: bool) -> Process:
    return Process(
        0.5 * exp(2.0 * point.ln_sigma + point.ln_tau),
        exp(2.0 * point.ln_jitter) * (1.0 if has_jitter else 0.0),
    )


@inlined
def stated_variance(curve: Curve, process: Process, epoch: int) -> Lanes:
    """V + jitter², the variance of an epoch that is no outlier."""
    return process.jitter_variance + entry(curve.variance, epoch)


@part
def _log_normal_density(x: Lanes, mean_and_sd: tuple[float, float]) -> Lanes:
    standard = (x - mean_and_sd[0]) / mean_and_sd[1]
    return -0.5 * standard * standard


@part
def _log_inverse_gamma_density(ln_x: Lanes, shape_and_scale: tuple[float, float]) -> Lanes:
    """The density of ln x, where x is inverse-gamma."""
    return -shape_and_scale[0] * ln_x - shape_and_scale[1] * exp(-ln_x)


@part
def log_prior(prior: Hyperprior, point: Point) -> Lanes:
    """ln p(ln σ, ln τ, ln jitter), up to a constant."""
    ln_sigma, ln_tau, ln_jitter = point
    if prior.is_lognormal:
        ln_rms = ln_sigma + 0.5 * (ln_tau - math.log(2.0))
        total = _log_normal_density(ln_rms, prior.amplitude)
        total += _log_normal_density(ln_tau, prior.tau)
    else:
        total = _log_inverse_gamma_density(2.0 * ln_sigma, prior.amplitude)
        total += _log_inverse_gamma_density(ln_tau, prior.tau)
    if prior.has_jitter:
        total += _log_normal_density(ln_jitter, prior.ln_jitter)
    squared_distance = ln_sigma * ln_sigma + ln_tau * ln_tau + ln_jitter * ln_jitter
    return where(squared_distance < _LARGEST_LOGARITHM**2, total, -math.inf)


@kernel
def write_log_prior(prior: Hyperprior, trace: Floats, out: Floats) -> None:
    """Write `log_prior` of each draw of a trace."""
    for draw in range(len(out)):
        store(out, draw, log_prior(prior, point_at(trace, draw * STEP_SIZES)))
