"""Where chains start, and where the proposal first looks for modes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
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
_SPREAD = np.array([[-0.7, 0.7, -0.7, 0.7], [-2.0, -2.0, 2.0, 2.0], [1.0, -1.0, -1.0, 1.0]])
# A value this many scatters from the median starts as an outlier. Several such values would
# otherwise hide one another, by raising σ until none stands out.
_GROSS_DEVIATION = 7.0


def empty_chains(count: int) -> Chains:
    """Return four chains for `count` epochs, with no outliers."""
    shape = (count, WIDTH)
    return Chains(np.zeros((STATE_ROWS, WIDTH)), np.ones(shape), *np.empty((3, *shape)))


def starting_chains(problem: "DRWProblem", peak: Peak, rng: np.random.Generator) -> Chains:
    """Return four chains that are far apart."""
    curve, prior, law = problem.curve, problem.prior, problem.law
    chains = empty_chains(len(curve.value))
    state, offsets = chains.state, _SPREAD * rng.uniform(0.5, 1.5, _SPREAD.shape)
    state[LN_SIGMA], state[LN_TAU] = peak.ln_sigma + offsets[0], peak.ln_tau + offsets[1]
    if prior.has_jitter:
        state[LN_JITTER] = prior.ln_jitter[0] + offsets[2] * min(prior.ln_jitter[1], 1.0)
    state[THETA] = 1.0 if law.all_outliers else law.theta_a / (law.theta_a + law.theta_b)
    state[NU] = law.nu_lower + (law.nu_upper - law.nu_lower) * np.array([0.01, 0.03, 0.1, 0.3])
    state[STEP_SIZES:] = 0.5
    mark_gross_outliers(problem, chains)
    return chains


def mark_gross_outliers(problem: "DRWProblem", chains: Chains) -> None:
    """Inflate the variance of values far from the median, enough to hold them."""
    inflation = first_inflation(problem)[:, None]
    np.copyto(chains.inflation, inflation, where=inflation != 1.0)


def first_inflation(problem: "DRWProblem") -> Floats:
    """Return each epoch's αᶻ, which is 1 but for values far from the median."""
    curve, law = problem.curve, problem.law
    squared = curve.value * curve.value
    is_gross = law.has_outliers & (squared > _GROSS_DEVIATION**2 * np.maximum(curve.variance, 1.0))
    return np.where(is_gross, law.alpha if law.has_fixed_alpha else squared / curve.variance, 1.0)


def first_proposal(prior: Hyperprior, peak: Peak) -> Proposal:
    """Return a proposal whose fixed components cover the signal, the prior and all between.

    The learned components start as copies of the fixed ones.
    """
    prior_centre, prior_factor = prior_bulk(prior)
    jitter_mean, jitter_sd = prior.ln_jitter
    between = [(own + other) / 2 for own, other in zip(peak[:2], prior_centre, strict=True)]
    anchors = [
        (peak.ln_sigma, peak.ln_tau, jitter_mean, 0.4, 0.0, 1.2, jitter_sd),
        (*between, jitter_mean, 2.0, 0.0, 3.0, jitter_sd),
        (*prior_centre, jitter_mean, *prior_factor, jitter_sd),
        # Jitter can take the whole scatter, and leave the DRW to its prior.
        (*prior_centre, peak.ln_white_rms, *prior_factor, 0.2),
    ]
    table: Floats = np.array(anchors + anchors)
    if not prior.has_jitter:
        table[:, 2], table[:, -1] = 0.0, 1.0
    factor = np.zeros((len(table), 3, 3))
    factor[:, [0, 1, 1, 2], [0, 0, 1, 2]] = table[:, 3:]
    shares = np.array([0.4, 0.25, 0.2, 0.15])
    weight = np.concatenate([LEARNED_SHARE * shares[:LEARNED], (1 - LEARNED_SHARE) * shares])
    return Proposal(3 if prior.has_jitter else 2, weight, table[:, :3].copy(), factor)


def prior_bulk(prior: Hyperprior) -> tuple[tuple[float, float], tuple[float, float, float]]:
    """Return the prior's centre in (ln σ, ln τ), and the Cholesky factor of its spread."""
    if prior.is_lognormal:
        (ln_rms, rms_sd), (ln_tau, tau_sd) = prior.amplitude, prior.tau
        sigma_sd = math.hypot(rms_sd, tau_sd / 2)
        factor = (sigma_sd, -(tau_sd**2) / (2 * sigma_sd), tau_sd * rms_sd / sigma_sd)
        return (ln_rms + (math.log(2.0) - ln_tau) / 2, ln_tau), factor
    (variance_shape, variance_scale), (tau_shape, tau_scale) = prior.amplitude, prior.tau
    centre = (
        (math.log(variance_scale / variance_shape) + 0.4 / max(variance_shape, 0.2)) / 2,
        math.log(tau_scale / tau_shape) + 0.4 / max(tau_shape, 0.2),
    )
    return centre, (0.55 / math.sqrt(variance_shape), 0.0, 1.1 / math.sqrt(tau_shape))
