"""Regression in the noise of a Gaussian DRW, whose covariance is known up to a scale."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, store, where
from .grids import grid_top, median

# The rows of `steps`: the Kalman filter's decay, its gain, and one over the innovation's spread.
DECAY, GAIN, WEIGHT = range(3)
# The rows of `fit_walks`: the errors' best scale, and ln L with that scale and with a scale of 1.
SCALE, FREE, FIXED = range(3)

_TIMESCALES = 7
# The range of the walk's variance over one typical gap, in units of the errors' variance.
_LN_STEPS = (math.log(1e-4), math.log(1e4))


@kernel
def grid_of_walks(gap: Floats, baseline: float, fineness: int) -> tuple[float, Floats, Floats]:
    """Return the median gap, trial τ, and for each a row of trial stationary variances."""
    cadence = median(gap[1:][gap[1:] > 0.0])
    taus = np.empty(_TIMESCALES * fineness)
    variances, shortest = np.empty((len(taus), WIDE * fineness)), 0.2 * cadence
    spacing = (_LN_STEPS[1] - _LN_STEPS[0]) / (WIDE * fineness - 1)
    for row in range(len(taus)):
        taus[row] = shortest * (5 * baseline / shortest) ** (row / (len(taus) - 1))
        lowest = _LN_STEPS[0] - math.log(-math.expm1(-cadence / taus[row]))
        for column in range(WIDE * fineness):
            variances[row, column] = lowest + column * spacing
    for row in range(len(taus) * fineness):
        store(variances, row, exp(load_wide(variances, row)))
    return cadence, taus, variances


@kernel
def fit_walks(
    gap: Floats, noise: Floats, columns: Floats, taus: Floats, variances: Floats
) -> Floats:
    """Regress the last row of `columns` on the others, of which the first is constant.

    Each row of the result has the shape of `variances`. The constant is integrated out.
    """
    count, freedom, per_tau = len(columns), len(gap) - 1, variances.shape[1] // WIDE
    level, innovation = np.empty((count, WIDE)), np.empty((count, WIDE))
    gram, out = np.empty((count * count, WIDE)), np.empty((3, *variances.shape))
    damping = np.zeros((len(gap) // WIDE + 1) * WIDE)
    for row in range(len(taus) * per_tau):
        for epoch in range(len(gap)):
            damping[epoch] = gap[epoch]
        for block in range(len(damping) // WIDE):
            store(damping, block, -expm1(load_wide(damping, block) * (-1.0 / taus[row // per_tau])))
        stationary, level[:], gram[:] = load_wide(variances, row), 0.0, 0.0
        variance = total = filled(stationary, 0.0)
        product = filled(stationary, 1.0)
        for epoch in range(len(gap)):
            decay = 1.0 - damping[epoch]
            variance = decay * decay * variance + stationary * (damping[epoch] * (1.0 + decay))
            precision = 1.0 / (variance + noise[epoch])
            gain, product = variance * precision, product * precision
            variance = gain * noise[epoch]
            if epoch % 8 == 7:
                total, product = total - log(product), filled(product, 1.0)
            for i in range(count):
                expected = decay * load_wide(level, i)
                own = columns[i, epoch] - expected
                store(level, i, expected + gain * own)
                store(innovation, i, own)
                for j in range(i + 1):
                    at = i * count + j
                    more = own * precision * load_wide(innovation, j)
                    store(gram, at, load_wide(gram, at) + more)
        total += log(load_wide(gram, 0)) - log(product)
        chi_square = _eliminated(gram, count)
        scale = where(chi_square < 1e-12 * freedom, 1e-12, chi_square / freedom)
        free, fixed = -0.5 * (freedom * log(scale) + freedom + total), -0.5 * (chi_square + total)
        store(out[SCALE], row, scale)
        store(out[FREE], row, where(free > -1e100, free, -1e100))
        store(out[FIXED], row, where(fixed > -1e100, fixed, -1e100))
    return out


@kernel
def best_walk(
    taus: Floats, variances: Floats, fits: Floats
) -> tuple[float, float, float, float, float]:
    """Return the fields of a `Walk`, from the result of `fit_walks`."""
    best, row, column = grid_top(fits[FREE])
    gain = best - grid_top(fits[FIXED])[0]
    return best, taus[row], variances[row, column], fits[SCALE, row, column], gain


@inlined
def _eliminated(gram: Floats, count: int) -> Lanes:
    """Return what is left of the last column's square, once the others are regressed out."""
    for k in range(count - 1):
        pivot = load_wide(gram, k * count + k)
        inverse = where(pivot > 1e-200, 1.0 / pivot, 0.0)
        for i in range(k + 1, count):
            for j in range(k + 1, i + 1):
                shared = load_wide(gram, i * count + k) * load_wide(gram, j * count + k) * inverse
                store(gram, i * count + j, load_wide(gram, i * count + j) - shared)
    return load_wide(gram, count * count - 1)


@kernel
def write_steps(gap: Floats, noise: Floats, tau: float, stationary: float, steps: Floats) -> None:
    variance = 0.0
    for epoch in range(len(gap)):
        damping = -math.expm1(-gap[epoch] / tau)
        decay = 1.0 - damping
        variance = decay * decay * variance + stationary * damping * (1.0 + decay)
        gain = variance / (variance + noise[epoch])
        steps[DECAY, epoch], steps[GAIN, epoch] = decay, gain
        steps[WEIGHT, epoch], variance = (variance + noise[epoch]) ** -0.5, gain * noise[epoch]


@kernel
def whitened(steps: Floats, columns: Floats) -> Floats:
    """Return each row's standardised innovations: the first of length one, the rest orthogonal."""
    out = np.empty(columns.shape)
    for row in range(len(columns)):
        level = overlap = 0.0
        for epoch in range(columns.shape[1]):
            innovation = columns[row, epoch] - steps[DECAY, epoch] * level
            level = steps[DECAY, epoch] * level + steps[GAIN, epoch] * innovation
            out[row, epoch] = steps[WEIGHT, epoch] * innovation
            overlap += out[row, epoch] * out[0, epoch]
        scale, shared = (1.0, overlap) if row else (overlap**-0.5, 0.0)
        for epoch in range(columns.shape[1]):
            out[row, epoch] = scale * out[row, epoch] - shared * out[0, epoch]
    return out


@kernel
def unwhiten_precision(steps: Floats, innovations: Floats) -> None:
    """Apply the transpose of the filter, which turns a whitened r into C⁻¹r."""
    later = 0.0
    for epoch in range(len(innovations) - 1, -1, -1):
        own = steps[WEIGHT, epoch] * innovations[epoch] + steps[GAIN, epoch] * later
        innovations[epoch], later = own, steps[DECAY, epoch] * (later - own)
