"""One object's likelihood of σ and τ as a table, with every other parameter integrated out.

Given the other parameters η, among them each epoch's outlier variance, the Kalman filter gives
L(σ, τ | η) exactly. With η drawn from the posterior under any prior π of σ and τ, the mean of
L(σ, τ | η) / ∫ L(σ, τ | η) π is proportional to the likelihood, and owes nothing to π.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Array, Floats, median
from quasarmix.core.chains import random_stream
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.inference import CurveFit, as_sampled, dataset_of
from quasarmix.processes.drw import SurveyPrior, completed_draws
from quasarmix.processes.drw.kernels.state import LN_SIGMA
from quasarmix.processes.drw.kernels.surface import add_likelihoods
from .kernels.layout import FIRST_LN_AMPLITUDE, FIRST_LN_TAU, LAG, LAST_LN_AMPLITUDE, LAST_LN_TAU

# Odd, so that every other node makes a coarser table of the same box.
TABLE_SHAPE = (33, 21)
_DRAWS = 16
_THIN = 8

# A rough scan first finds the box. It spans this many posterior standard deviations each way.
_SCAN_RADIUS = 13.0
_SCAN_SHAPE = (25, 25)
_SCAN_DRAWS = 2
_TRIAL_LAGS = 12
# The box leaves out margins where the likelihood changes by less than the sum of these shares: the
# first of its peak, and the second of its value at the edge.
_FLOOR = math.exp(-16.0)
_FLATNESS = 2e-3

# The table takes μ as unbounded, so its draws must too.
_NO_BOUNDS = (-1e6, 1e6)


class Surface(NamedTuple):
    """A curve's table of likelihood and its box, which `kernels.layout` describes."""

    box: Floats
    #: ln L less its maximum.
    log_likelihood: Array
    #: What is added to that if only two of the four chains are used. It measures the noise.
    half_excess: Array
    #: The medians of ln σ and ln τ under the survey prior.
    estimate: Floats


def briefly_refitted(
    fit: CurveFit, outliers: Mapping[str, Any], rng: np.random.Generator
) -> CurveFit:
    """Return a few draws under the survey prior, whatever the prior of `fit` was.

    If its errors are a mixture, `outliers` has the ``errors`` and ``outlier_prior`` to use.
    """
    original_prior = fit.settings.prior
    fit = as_sampled(fit)
    prior = SurveyPrior(
        mu_bounds=None if fit.light_curve.is_flux else _NO_BOUNDS,
        log10_jitter_mean=original_prior.log10_jitter_mean,
        log10_jitter_sd=original_prior.log10_jitter_sd,
    )
    options: dict[str, Any] = {"chains": WIDTH, "draws": _DRAWS, "thin": _THIN, "warmup": None}
    if "theta" in fit.posterior:
        options.update(outliers)
    return fit._refit(prior=prior, seed=int(rng.integers(2**62)), **options)


def tabulate_likelihood(fit: CurveFit, outliers: Mapping[str, Any], seed: int | None) -> Surface:
    """Return the table for a fit's epochs and jitter. `outliers` is as for `briefly_refitted`."""
    light_curve = fit.light_curve
    rng = random_stream(seed, light_curve.object_id, light_curve.band, "likelihood")
    fit = briefly_refitted(fit, outliers, rng)
    # Transposed to (draw, chain), so that each lane of the kernel gets one chain.
    fit = replaced(fit, posterior={name: draws.T for name, draws in fit.posterior.items()})
    sigma = fit.posterior["sigma"].ravel()
    tau = fit.posterior["tau"].ravel()

    scan_box = _scan_box(light_curve.time, sigma, tau)
    scan = _likelihoods(fit, scan_box, _SCAN_SHAPE, _SCAN_DRAWS, rng).sum(axis=-1)
    box = _trimmed(scan_box, scan)

    # With Gaussian errors and no parameter but μ, σ and τ, every draw gives the same table.
    has_outliers = fit.settings.law(len(light_curve)).has_outliers
    is_exact = not has_outliers and len(fit.posterior) == 3
    by_chain = _likelihoods(fit, box, TABLE_SHAPE, 1 if is_exact else _DRAWS, rng)
    of_all_chains = by_chain.mean(axis=-1)
    of_half_the_chains = by_chain[..., : WIDTH // 2].mean(axis=-1)
    return Surface(
        box=box,
        log_likelihood=np.log(of_all_chains / of_all_chains.max()).astype(np.float32),
        half_excess=np.log(np.maximum(of_half_the_chains / of_all_chains, 0.01)).astype(np.float16),
        estimate=np.log([median(sigma), median(tau)]),
    )


def _likelihoods(
    fit: CurveFit, box: Floats, shape: tuple[int, int], count: int, rng: np.random.Generator
) -> Floats:
    """Return each chain's sum over its last `count` draws, of shape (row, column, chain)."""
    problem = dataset_of(fit).problem(fit.settings)
    last_draws = slice(-WIDTH * count, None)
    draws = problem.from_posterior(fit.posterior)[:, last_draws]
    # The kernel works in its own unit of σ, but the table is in the data's.
    ln_unit = np.log(fit.posterior["sigma"].ravel()[last_draws]) - draws[LN_SIGMA]

    rows, columns = shape
    ln_taus = np.linspace(box[FIRST_LN_TAU], box[LAST_LN_TAU], rows)
    ln_amplitudes = np.linspace(box[FIRST_LN_AMPLITUDE], box[LAST_LN_AMPLITUDE], columns)
    nodes = rows * columns
    total = np.zeros((2 * nodes, WIDTH))  # the second half is the kernel's scratch space
    for completed in completed_draws(problem, draws, fit.outlier_probability, rng):
        add_likelihoods(
            completed.curve,
            problem.prior,
            completed.chains,
            ln_unit[completed.span],
            box[LAG],
            ln_taus,
            ln_amplitudes,
            total,
        )
    return total[:nodes].reshape(rows, columns, WIDTH)


def _scan_box(time: Floats, sigma: Floats, tau: Floats) -> Floats:
    """Return a box that is too large, with the lag over which the amplitude is best measured."""
    gaps = np.diff(time)
    gaps = gaps[gaps > 0]
    baseline = time[-1] - time[0]
    both_ways = _SCAN_RADIUS * np.array([-1.0, 1.0])

    lags = np.geomspace(median(gaps), baseline, _TRIAL_LAGS)
    ln_amplitudes = np.log(sigma) + 0.5 * np.log(-tau * np.expm1(-lags[:, None] / tau))
    best = ln_amplitudes.std(axis=1).argmin()
    ln_amplitude_range = median(ln_amplitudes[best]) + ln_amplitudes[best].std() * both_ways

    # Beyond these the curve is white noise, or a random walk without damping.
    lowest_ln_tau = np.clip(math.log(gaps.min()) - 3, -8, -2)
    highest_ln_tau = max(math.log(baseline) + 6, 12)
    ln_tau_range = median(np.log(tau)) + np.log(tau).std() * both_ways
    ln_tau_range = np.clip(ln_tau_range, lowest_ln_tau, highest_ln_tau)
    return np.array([*ln_tau_range, *ln_amplitude_range, lags[best]])


def _trimmed(box: Floats, likelihood: Floats) -> Floats:
    """Move each side of the box in, as far as the likelihood stays what it is at that side."""
    likelihood = likelihood / likelihood.max()
    ln_tau_range = _trimmed_range(box[FIRST_LN_TAU], box[LAST_LN_TAU], likelihood)
    ln_amplitude_range = _trimmed_range(
        box[FIRST_LN_AMPLITUDE], box[LAST_LN_AMPLITUDE], likelihood.T
    )
    return np.array([*ln_tau_range, *ln_amplitude_range, box[LAG]])


def _trimmed_range(first: float, last: float, rows: Floats) -> tuple[float, float]:
    nodes = np.linspace(first, last, len(rows))
    return nodes[_flat_margin(rows)], nodes[-1 - _flat_margin(rows[::-1])]


def _flat_margin(rows: Floats) -> int:
    """Return how many of the first rows can be dropped, as the next is still like the first."""
    change = np.abs(rows - rows[0]).max(axis=1)
    differs = change > _FLOOR + _FLATNESS * rows[0].max()
    return max(int(differs.argmax()) - 1, 0)
