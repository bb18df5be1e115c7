"""Regression in the noise of a Gaussian DRW, whose covariance is known up to a scale.

The covariance is s·C, where s is the scale and

    Cᵢⱼ = stationary variance · exp(−|tᵢ − tⱼ|/τ) + δᵢⱼ noiseᵢ.

`quasarmix.processes.drw.kernels.whitening` has the filter that applies C⁻¹. An array of `columns`
holds each column of the regression as one of its rows.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, store, where
from quasarmix.processes.drw.kernels.kalman import step_variance
from quasarmix.processes.drw.kernels.whitening import (
    add_to_gram,
    filter_step,
    filter_value,
    triangle_index,
)
from .grids import grid_maximum, median

# The rows of `steps`, which holds the Kalman filter of one walk and has a column for each epoch.
DECAY = 0  # a = exp(−gap/τ)
GAIN = 1  # K
WEIGHT = 2  # 1/√S, where S is the variance of the innovation
STEP_ROWS = 3

# The first rows of what `whitened` returns for a constant and the values.
CONSTANT = 0
RESIDUAL = 1

# The grids that `fit_walks` returns.
BEST_SCALE = 0
FREE_LOG_LIKELIHOOD = 1  # at the best scale
FIXED_LOG_LIKELIHOOD = 2  # at a scale of 1
_FIT_GRIDS = 3

# The number of trial τ at a fineness of 1.
_TIMESCALES = 7
# The range of the walk's variance over one typical gap, in units of the errors' variance.
_LN_SMALLEST_STEP = math.log(1e-4)
_LN_LARGEST_STEP = math.log(1e4)
# Precisions are multiplied for this many epochs between logarithms, which are slow.
_EPOCHS_PER_LOGARITHM = 8
# A perfect fit gets this scale, which keeps its ln likelihood finite.
_SMALLEST_SCALE = 1e-12
# This replaces a ln likelihood of NaN or −∞, so that it loses every comparison.
_LOWEST_LOG_LIKELIHOOD = -1e100
# A column whose square is less than this is ignored.
_SMALLEST_PIVOT = 1e-200


@kernel
def grid_of_walks(gap: Floats, baseline: float, fineness: int) -> tuple[float, Floats, Floats]:
    """Return the median gap, the trial τ, and for each τ a row of trial stationary variances.

    The τ are evenly spaced in ln τ, from a fifth of the median gap to five baselines. The variances
    v are spaced likewise, so that v · (1 − exp(−median gap/τ)) has the same range for every τ.
    """
    cadence = median(gap[1:][gap[1:] > 0.0])
    taus = np.empty(_TIMESCALES * fineness)
    variances = np.empty((len(taus), WIDE * fineness))
    shortest = 0.2 * cadence
    longest = 5 * baseline
    spacing = (_LN_LARGEST_STEP - _LN_SMALLEST_STEP) / (WIDE * fineness - 1)
    for row in range(len(taus)):
        taus[row] = shortest * (longest / shortest) ** (row / (len(taus) - 1))
        lowest = _LN_SMALLEST_STEP - math.log(-math.expm1(-cadence / taus[row]))
        for column in range(WIDE * fineness):
            variances[row, column] = lowest + column * spacing

    # So far these are logarithms, which are cheaper to convert `WIDE` at a time.
    for block in range(len(taus) * fineness):
        store(variances, block, exp(load_wide(variances, block)))
    return cadence, taus, variances


@inlined
def _write_damping(gap: Floats, tau: float, damping: Floats) -> None:
    """Store 1 − exp(−gap/τ), `WIDE` epochs at a time. `damping` is padded to whole blocks."""
    for epoch in range(len(gap)):
        damping[epoch] = gap[epoch]
    for block in range(len(damping) // WIDE):
        store(damping, block, -expm1(load_wide(damping, block) * (-1.0 / tau)))


@inlined
def _residual_chi_square(gram: Floats, count: int) -> Lanes:
    """Return the χ² of the last of `count` columns, once the others are regressed out.

    This is Gaussian elimination, which overwrites the Gram matrix G. For each column k in turn,

        Gᵢⱼ ← Gᵢⱼ − Gᵢₖ Gⱼₖ / Gₖₖ,    for k < j ≤ i.
    """
    for k in range(count - 1):
        pivot = load_wide(gram, triangle_index(k, k))
        inverse = where(pivot > _SMALLEST_PIVOT, 1.0 / pivot, 0.0)
        for i in range(k + 1, count):
            for j in range(k + 1, i + 1):
                i_with_k = load_wide(gram, triangle_index(i, k))
                j_with_k = load_wide(gram, triangle_index(j, k))
                explained = i_with_k * j_with_k * inverse
                place = triangle_index(i, j)
                store(gram, place, load_wide(gram, place) - explained)
    return load_wide(gram, triangle_index(count - 1, count - 1))


@inlined
def _floored(log_likelihood: Lanes) -> Lanes:
    return where(log_likelihood > _LOWEST_LOG_LIKELIHOOD, log_likelihood, _LOWEST_LOG_LIKELIHOOD)


@kernel
def fit_walks(
    gap: Floats, noise: Floats, columns: Floats, taus: Floats, variances: Floats
) -> Floats:
    """Regress the last of the `columns` on the others, under each walk of `grid_of_walks`.

    The first column must be all ones. Its coefficient is integrated out, and the others' are
    maximised. For n epochs whose residuals have χ² under C, and up to a constant,

        −2 ln L(s) = χ²/s + (n − 1) ln s + ln det C + ln 1ᵀC⁻¹1,

    which is least at the scale s = χ²/(n − 1). The result is three grids of the shape of
    `variances`: `BEST_SCALE`, `FREE_LOG_LIKELIHOOD` and `FIXED_LOG_LIKELIHOOD`.
    """
    count = len(columns)
    freedom = len(gap) - 1
    blocks_per_tau = variances.shape[1] // WIDE
    levels = np.empty((count, WIDE))
    innovations = np.empty((count, WIDE))
    gram = np.empty((count * (count + 1) // 2, WIDE))
    damping = np.zeros((len(gap) // WIDE + 1) * WIDE)
    fits = np.empty((_FIT_GRIDS, *variances.shape))

    # A block is `WIDE` stationary variances that share one τ.
    for block in range(len(taus) * blocks_per_tau):
        _write_damping(gap, taus[block // blocks_per_tau], damping)
        stationary = load_wide(variances, block)
        levels[:] = 0.0
        gram[:] = 0.0
        variance = filled(stationary, 0.0)
        log_determinant = filled(stationary, 0.0)
        product = filled(stationary, 1.0)

        for epoch in range(len(gap)):
            decay = 1.0 - damping[epoch]
            # This is `step_variance`, with the scalars multiplied before the lanes.
            added_variance = stationary * (damping[epoch] * (1.0 + decay))
            step = filter_step(variance, decay, added_variance, noise[epoch])
            variance = step.variance
            for column in range(count):
                add_to_gram(step, column, columns[column, epoch], levels, innovations, gram)

            product = product * step.precision
            if epoch % _EPOCHS_PER_LOGARITHM == _EPOCHS_PER_LOGARITHM - 1:
                log_determinant = log_determinant - log(product)
                product = filled(product, 1.0)

        constant_precision = load_wide(gram, triangle_index(0, 0))
        log_determinant += log(constant_precision) - log(product)
        chi_square = _residual_chi_square(gram, count)
        scale = where(chi_square < _SMALLEST_SCALE * freedom, _SMALLEST_SCALE, chi_square / freedom)
        free = -0.5 * (freedom * log(scale) + freedom + log_determinant)
        fixed = -0.5 * (chi_square + log_determinant)
        store(fits[BEST_SCALE], block, scale)
        store(fits[FREE_LOG_LIKELIHOOD], block, _floored(free))
        store(fits[FIXED_LOG_LIKELIHOOD], block, _floored(fixed))
    return fits


@kernel
def best_walk(
    taus: Floats, variances: Floats, fits: Floats
) -> tuple[float, float, float, float, float]:
    """Return the fields of a `Walk`, at the maximum of the grids that `fit_walks` gave."""
    log_likelihood, row, column = grid_maximum(fits[FREE_LOG_LIKELIHOOD])
    at_fixed_scale, _, _ = grid_maximum(fits[FIXED_LOG_LIKELIHOOD])
    scale = fits[BEST_SCALE, row, column]
    gain_of_scale = log_likelihood - at_fixed_scale
    return log_likelihood, taus[row], variances[row, column], scale, gain_of_scale


@kernel
def write_steps(gap: Floats, noise: Floats, tau: float, stationary: float, steps: Floats) -> None:
    """Store the `filter_step` of one walk at each epoch, in the rows of `steps`."""
    variance = 0.0
    for epoch in range(len(gap)):
        damping = -math.expm1(-gap[epoch] / tau)
        added_variance = step_variance(damping, stationary)
        step = filter_step(variance, 1.0 - damping, added_variance, noise[epoch])
        variance = step.variance
        steps[DECAY, epoch] = step.decay
        steps[GAIN, epoch] = step.gain
        steps[WEIGHT, epoch] = math.sqrt(step.precision)


@kernel
def whitened(steps: Floats, columns: Floats) -> Floats:
    """Whiten each of the `columns`, and regress the first out of the others.

    A whitened column w holds the standardised innovations e/√S. The first row of the result is the
    unit vector u = w₀/|w₀|, and each later row is w − (w·u) u.
    """
    out = np.empty(columns.shape)
    for row in range(len(columns)):
        level = 0.0
        product_with_first = 0.0
        for epoch in range(columns.shape[1]):
            value = columns[row, epoch]
            innovation, level = filter_value(level, steps[DECAY, epoch], steps[GAIN, epoch], value)
            out[row, epoch] = steps[WEIGHT, epoch] * innovation
            product_with_first += out[row, epoch] * out[0, epoch]

        if row == 0:
            scale = product_with_first**-0.5
            projection = 0.0
        else:
            scale = 1.0
            projection = product_with_first
        for epoch in range(columns.shape[1]):
            out[row, epoch] = scale * out[row, epoch] - projection * out[0, epoch]
    return out


@kernel
def apply_transposed_filter(steps: Floats, column: Floats) -> None:
    """Turn a whitened column w = Wr into C⁻¹r = Wᵀw, in place. W is the whitening filter.

    The transpose runs from the last epoch to the first, starting from b = 0:

        (C⁻¹r)ᵢ = wᵢ/√Sᵢ + Kᵢb,    b ← aᵢ (b − (C⁻¹r)ᵢ).
    """
    from_later = 0.0
    for epoch in range(len(column) - 1, -1, -1):
        result = steps[WEIGHT, epoch] * column[epoch] + steps[GAIN, epoch] * from_later
        column[epoch] = result
        from_later = steps[DECAY, epoch] * (from_later - result)
