"""How much better a DRW fits than its three limits: a constant, white noise and no damping.

Each figure is a difference of maximised robust log-likelihoods. But for any jitter, it depends on
neither the prior, the error model nor the chains, so a posterior that is only its prior cannot
hide behind it.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from ._kernels.model import LN_SIGMA, LN_TAU, STEP_SIZES, Curve, Hyperprior, write_log_prior
from ._kernels.robust_filter import robust_log_likelihood
from ._priors import median

# With the two limits they fill the lanes.
_TIMESCALES = 14
_AMPLITUDES = 7
_UNDAMPED_BASELINES = 1e5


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
    gaps = curve.gap[1:][curve.gap[1:] > 0]
    baseline, cadence = float(gaps.sum()), median(gaps)
    shortest = min(0.3 * cadence, 1e-3 * baseline)
    grid = shortest * (3 * baseline / shortest) ** (np.arange(_TIMESCALES) / (_TIMESCALES - 1))
    tau = np.concatenate([[1e-3 * gaps.min()], grid, [_UNDAMPED_BASELINES * baseline]])
    ln_rms, profile = _profile(curve, tau, baseline, cadence)
    constant = _log_likelihood(curve, np.full(WIDTH, -math.inf), np.full(WIDTH, tau[-1]))[0]
    row = int(profile[1:-1].argmax()) + 1
    best = max(float(profile.max()), constant)
    if 1 < row < _TIMESCALES:
        best = max(best, float(parabola_top(*profile[row - 1 : row + 2])))
    ln_tau = math.log(tau[row])
    white = float(best - max(profile[0], constant))
    return Evidence(
        # A constant that may have any jitter is white noise.
        constant=white if jitter else float(best - constant),
        white=white,
        undamped=float(best - max(profile[-1], constant)),
        peak=(float(ln_rms[row]) + 0.5 * (math.log(2.0) - ln_tau), ln_tau),
        ln_white_rms=float(ln_rms[0]),
        best=best,
        curve=curve,
    )


def best_white_noise(curve: Curve) -> float:
    """Return the highest ln likelihood of a constant with noise that no two epochs share."""
    apart, tau = curve._replace(gap=np.full(len(curve.gap), math.inf)), np.ones(WIDTH)
    constant = _log_likelihood(apart, np.full(WIDTH, -math.inf), tau)[0]
    return float(max(_profile(apart, tau, math.inf, math.inf)[1][0], constant))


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
    ln_sigma, ln_tau = trace[draws, LN_SIGMA, lanes], trace[draws, LN_TAU, lanes]
    ln_rms = ln_sigma + 0.5 * (ln_tau - math.log(2.0))
    loss = evidence.best - median(_log_likelihood(evidence.curve, ln_rms, np.exp(ln_tau)))
    return min(loss, float(log_prior[draws[0], lanes[0]] - log_prior[-1, 0]))


def _log_likelihood(curve: Curve, ln_rms: Floats, tau: Floats) -> Floats:
    """Evaluate an array of ln rms, whose last axis goes with `tau`."""
    out = np.empty(ln_rms.shape)
    every_tau = np.empty(ln_rms.shape)
    every_tau[...] = tau
    lanes = (array.reshape(-1, WIDTH) for array in (np.exp(2 * ln_rms), every_tau, out))
    robust_log_likelihood(*curve, *lanes)
    return np.fmax(out, -1e300)


def _profile(curve: Curve, tau: Floats, baseline: float, cadence: float) -> tuple[Floats, Floats]:
    """Return the best ln rms at each τ and its ln likelihood, by a scan and then bisection."""
    # From a drift that is far below the scatter to steps between epochs that are above it.
    lowest = -0.5 * np.log(-np.expm1(-baseline / tau)) - 0.25 * math.log(len(curve.gap)) - 1.0
    highest = -0.5 * np.log(-np.expm1(-cadence / tau)) + 1.0
    # The scatter is a median, which misses a minority of far more precise or more varied epochs.
    tenth = len(curve.gap) // 10
    variances = np.sort(curve.variance)
    finer = 0.5 * math.log(max(0.1 * variances[len(variances) // 2] / variances[tenth], 1.0))
    wider = math.log(max(np.sort(np.abs(curve.value))[-1 - tenth] / 4, 1.0))
    lowest, highest = lowest - finer, highest + wider
    spacing = (highest - lowest) / (_AMPLITUDES - 1)
    trials = lowest + spacing * np.arange(_AMPLITUDES)[:, None]
    values = _log_likelihood(curve, trials, tau)
    columns, sides = np.arange(len(tau)), np.array([[-1.0], [1.0]])
    # The peak narrows as the curve grows.
    for _ in range(1 + math.ceil(math.log2(len(curve.gap)) / 3) + (finer + wider > 1)):
        best = values.argmax(axis=0)
        centre, top, spacing = trials[best, columns], values[best, columns], spacing / 2
        neighbours = centre + sides * spacing
        trials = np.concatenate([neighbours, [centre]])
        values = np.concatenate([_log_likelihood(curve, neighbours, tau), [top]])
    top = parabola_top(values[0], values[2], values[1])
    return trials[values.argmax(axis=0), columns], np.maximum(top, values.max(axis=0))


def parabola_top(left: Floats, middle: Floats, right: Floats) -> Floats:
    """The highest value between its ends of the parabola through three evenly spaced values."""
    slope, bend = (right - left) / 2, 2 * middle - left - right
    offset = slope / np.maximum(np.maximum(bend, np.abs(slope)), 1e-300)
    return middle + offset * (slope - 0.5 * bend * offset)
