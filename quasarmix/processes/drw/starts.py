"""Where chains start, and where the proposal first looks for modes."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.compiled.lanes import WIDE, WIDTH
from quasarmix.mixture import first_inflation, starting_tails
from quasarmix.processes import Peak
from .kernels.proposal import LEARNED, LEARNED_SHARE, Proposal
from .kernels.state import (
    LN_JITTER,
    LN_SIGMA,
    LN_TAU,
    NU,
    STATE_ROWS,
    STEP_SIZES,
    THETA,
    Chains,
    Hyperprior,
)

if TYPE_CHECKING:
    from .problem import DRWProblem

# Offsets from the likelihood's peak in ln σ, ln τ and ln jitter, a column for each chain.
_OFFSETS = np.array([[-0.7, 0.7, -0.7, 0.7], [-2.0, -2.0, 2.0, 2.0], [1.0, -1.0, -1.0, 1.0]])
_FIRST_STEP_SIZE = 0.5
# The weights of the fixed components, in the order of `first_proposal`.
_COMPONENT_SHARES = np.array([0.4, 0.25, 0.2, 0.15])


class Bulk(NamedTuple):
    """The centre of a distribution of ln σ and ln τ, and the Cholesky factor of its spread."""

    ln_sigma: float
    ln_tau: float
    ln_sigma_sd: float
    #: How far ln τ moves when ln σ moves by one standard deviation.
    ln_tau_slope: float
    #: The standard deviation of ln τ given ln σ.
    ln_tau_sd: float


def empty_chains(count: int, lanes: int = WIDTH) -> Chains:
    """Return a group for `count` epochs, with no outliers. Sixteen lanes have single precision."""
    precision = np.float32 if lanes == WIDE else np.float64
    inflation, damping, scratch, more_scratch = np.empty((4, count, lanes), precision)
    inflation[:] = 1.0
    state = np.zeros((STATE_ROWS, lanes), precision)
    return Chains(state, inflation, damping, scratch, more_scratch)


def starting_chains(
    problem: "DRWProblem", peak: Peak, lanes: int, rng: np.random.Generator
) -> Chains:
    """Return four chains that are far apart. The lanes of one chain start together."""
    state = np.zeros((STATE_ROWS, WIDTH))
    offsets = _OFFSETS * rng.uniform(0.5, 1.5, _OFFSETS.shape)
    state[LN_SIGMA] = peak.ln_sigma + offsets[LN_SIGMA]
    state[LN_TAU] = peak.ln_tau + offsets[LN_TAU]
    if problem.prior.has_jitter:
        jitter_mean, jitter_sd = problem.prior.ln_jitter
        state[LN_JITTER] = jitter_mean + offsets[LN_JITTER] * min(jitter_sd, 1.0)
    state[THETA], state[NU] = starting_tails(problem.law)
    state[STEP_SIZES:] = _FIRST_STEP_SIZE

    chains = empty_chains(len(problem.curve.value), lanes)
    chains.state[:] = state.repeat(lanes // WIDTH, axis=1)
    mark_gross_outliers(problem, chains)
    return chains


def mark_gross_outliers(problem: "DRWProblem", chains: Chains) -> None:
    """Inflate the variance of values far from the median, enough to hold them."""
    curve = problem.curve
    inflation = first_inflation(problem.law, curve.value, curve.variance)[:, None]
    np.copyto(chains.inflation, inflation, where=inflation != 1.0)


def first_proposal(prior: Hyperprior, peak: Peak) -> Proposal:
    """Return a proposal whose fixed components cover the signal, the prior and all between.

    The learned components start as copies of the fixed ones.
    """
    at_prior = prior_bulk(prior)
    at_peak = Bulk(peak.ln_sigma, peak.ln_tau, ln_sigma_sd=0.4, ln_tau_slope=0.0, ln_tau_sd=1.2)
    between = Bulk(
        ln_sigma=(peak.ln_sigma + at_prior.ln_sigma) / 2,
        ln_tau=(peak.ln_tau + at_prior.ln_tau) / 2,
        ln_sigma_sd=2.0,
        ln_tau_slope=0.0,
        ln_tau_sd=3.0,
    )
    # Each component has a bulk, and the mean and sd of ln jitter.
    fixed = [
        (at_peak, prior.ln_jitter),
        (between, prior.ln_jitter),
        (at_prior, prior.ln_jitter),
        # Jitter can take the whole scatter, and leave the DRW to its prior.
        (at_prior, (peak.ln_white_rms, 0.2)),
    ]

    centres = []
    factors = []
    for bulk, ln_jitter in fixed:
        jitter_mean, jitter_sd = ln_jitter if prior.has_jitter else (0.0, 1.0)
        centres.append([bulk.ln_sigma, bulk.ln_tau, jitter_mean])
        factors.append(
            [
                [bulk.ln_sigma_sd, 0.0, 0.0],
                [bulk.ln_tau_slope, bulk.ln_tau_sd, 0.0],
                [0.0, 0.0, jitter_sd],
            ]
        )

    learned_weights = LEARNED_SHARE * _COMPONENT_SHARES[:LEARNED]
    fixed_weights = (1 - LEARNED_SHARE) * _COMPONENT_SHARES
    return Proposal(
        dimension=3 if prior.has_jitter else 2,
        weight=np.concatenate([learned_weights, fixed_weights]),
        centre=np.array(centres + centres),
        factor=np.array(factors + factors),
    )


def prior_bulk(prior: Hyperprior) -> Bulk:
    """Return where the prior puts ln σ and ln τ."""
    if prior.is_lognormal:
        # ln σ = ln rms + (ln 2 − ln τ)/2, where ln rms and ln τ are independent normals.
        ln_rms, rms_sd = prior.amplitude
        ln_tau, tau_sd = prior.tau
        sigma_sd = math.hypot(rms_sd, tau_sd / 2)
        return Bulk(
            ln_sigma=ln_rms + (math.log(2.0) - ln_tau) / 2,
            ln_tau=ln_tau,
            ln_sigma_sd=sigma_sd,
            ln_tau_slope=-(tau_sd**2) / (2 * sigma_sd),
            ln_tau_sd=tau_sd * rms_sd / sigma_sd,
        )

    # σ² and τ are independent inverse-gamma variables. The logarithm of one has a median of about
    # ln(scale / shape) + 0.4 / shape, and a width of about 1.1 / √shape.
    variance_shape, variance_scale = prior.amplitude
    tau_shape, tau_scale = prior.tau
    return Bulk(
        ln_sigma=(math.log(variance_scale / variance_shape) + 0.4 / max(variance_shape, 0.2)) / 2,
        ln_tau=math.log(tau_scale / tau_shape) + 0.4 / max(tau_shape, 0.2),
        ln_sigma_sd=0.55 / math.sqrt(variance_shape),
        ln_tau_slope=0.0,
        ln_tau_sd=1.1 / math.sqrt(tau_shape),
    )
