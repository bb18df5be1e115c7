"""The state of the chains, and the prior. All is in the standardised units of a `Curve`."""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import Lanes, entry, is_single, load, maximum, store, where
from quasarmix.processes import Curve

# The rows of `Chains.state`. The parameters come first, and the step sizes start at STEP_SIZES.
# A trace keeps only the parameters, so it has STEP_SIZES rows for each draw.
LN_SIGMA, LN_TAU, LN_JITTER, MU, THETA, NU, STEP_SIZES = range(7)
# The directions of the random walk, each of which has a step size.
ALONG_SIGMA, ALONG_TAU, ALONG_FIXED_RMS, ALONG_JITTER, DIRECTIONS = range(5)
STATE_ROWS = STEP_SIZES + DIRECTIONS

# The prior ends where ln σ, ln τ or ln jitter is this large, before any variance overflows.
_LARGEST_LOGARITHM = 100.0
# In single precision it also ends where τ or a variance is e to this power. `exp` stops growing not
# far beyond, which would make a false mode.
_LARGEST_SINGLE_LOGARITHM = 60.0


class Hyperprior(NamedTuple):
    """The prior of σ, τ, the jitter and μ."""

    #: True for a `SurveyPrior`, and False for the paper's inverse-gamma priors.
    is_lognormal: bool
    #: The mean and sd of ln rms if the prior is lognormal, or else the shape and scale of σ².
    amplitude: tuple[float, float]
    #: The mean and sd of ln τ if the prior is lognormal, or else the shape and scale of τ.
    tau: tuple[float, float]
    has_jitter: bool
    #: The mean and sd of ln jitter.
    ln_jitter: tuple[float, float]
    mu_bounds: tuple[float, float]


class Chains(NamedTuple):
    """One group of chains, one to a lane. All arrays but `state` have a row for each epoch.

    They have sixteen lanes of single precision, or four of double.
    """

    state: Floats
    inflation: Floats  # αᶻ
    damping: Floats  # 1 − exp(−gap/τ)
    #: Working space. A kernel that leaves a result in these two says so.
    scratch: Floats
    more_scratch: Floats


class Point(NamedTuple):
    """The parameters that Metropolis-Hastings steps move. Without jitter, `ln_jitter` is 0."""

    ln_sigma: Lanes
    ln_tau: Lanes
    ln_jitter: Lanes


class Process(NamedTuple):
    """The variances that a `Point` implies, which the Kalman filter takes."""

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
    """Return σ²τ/2 and jitter², which is 0 in a model without jitter."""
    stationary_variance = 0.5 * exp(2.0 * point.ln_sigma + point.ln_tau)
    jitter_variance = exp(2.0 * point.ln_jitter) * (1.0 if has_jitter else 0.0)
    return Process(stationary_variance, jitter_variance)


@inlined
def stated_variance(curve: Curve, process: Process, epoch: int) -> Lanes:
    """V + jitter², the variance of an epoch that is not an outlier."""
    return process.jitter_variance + entry(curve.variance, epoch)


@part
def _log_normal_density(x: Lanes, mean_and_sd: tuple[float, float]) -> Lanes:
    """−(x − mean)² / 2sd², which is the ln density up to a constant."""
    mean, sd = mean_and_sd
    standard = (x - mean) / sd
    return -0.5 * standard * standard


@part
def _log_inverse_gamma_density(ln_x: Lanes, shape_and_scale: tuple[float, float]) -> Lanes:
    """−shape · ln x − scale / x, which is ln p(ln x) up to a constant if x is inverse-gamma."""
    shape, scale = shape_and_scale
    return -shape * ln_x - scale * exp(-ln_x)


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

    if is_single(total):
        largest = maximum(maximum(2.0 * ln_sigma + ln_tau, ln_tau), 2.0 * ln_jitter)
        total = where(largest < _LARGEST_SINGLE_LOGARITHM, total, -math.inf)
    squared_distance = ln_sigma * ln_sigma + ln_tau * ln_tau + ln_jitter * ln_jitter
    return where(squared_distance < _LARGEST_LOGARITHM**2, total, -math.inf)


@kernel
def write_log_prior(prior: Hyperprior, trace: Floats, out: Floats) -> None:
    """Write `log_prior` of each draw of a trace."""
    for draw in range(len(out)):
        store(out, draw, log_prior(prior, point_at(trace, draw * STEP_SIZES)))
