"""Regression in the noise of a Gaussian DRW, whose covariance is known up to a scale.

The covariance is s·C, where s is the scale and

    Cᵢⱼ = stationary variance · exp(−|tᵢ − tⱼ|/τ) + δᵢⱼ noiseᵢ.

`quasarmix.processes.drw.kernels.whitening` has the filter that applies C⁻¹. An array of `columns`
holds each column of the regression as one of its rows.

The grid of walks is fitted in the precision of its array of variances.
"""

import math
from typing import Any

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, any_lane, filled, load_wide, store, where
from quasarmix.core.compiled.underflow import flush_subnormals, rescaled, restore_subnormals
from quasarmix.processes.drw.kernels.kalman import step_variance
from quasarmix.processes.drw.kernels.whitening import (
    add_to_gram,
    filter_step,
    filter_value,
    triangle_index,
)
from .grids import grid_maximum, median_in_place

# The rows of `steps`, which holds the Kalman filter of one walk and has a column for each epoch.
DECAY = 0  # a = exp(−gap/τ)
GAIN = 1  # K
WEIGHT = 2  # 1/√S, where S is the variance of the innovation
_STEP_ROWS = 3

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
# A perfect fit gets this scale, which keeps its ln likelihood finite.
_SMALLEST_SCALE = 1e-12
# This replaces a ln likelihood of NaN or −∞, so that it loses every comparison.
_LOWEST_LOG_LIKELIHOOD = -1e30
# A column whose square is less than this is ignored.
_SMALLEST_PIVOT = 1e-200
# If regression leaves less than this share of a column's square, single precision has lost too many
# of its digits.
_SMALLEST_SHARE_LEFT = 1e-3


@kernel
def in_median_errors(time: Floats, value: Floats, error: Floats) -> tuple[Floats, float, float]:
    """Return the rows gap, (value − centre) / unit and (error / unit)², the centre and the unit.

    The centre is the median value, and the unit is the median error.
    """
    centre = median_in_place(value.copy())
    unit = median_in_place(error.copy())
    rows = np.empty((3, len(time)))
    for epoch in range(len(time)):
        rows[0, epoch] = time[epoch] - time[epoch - 1] if epoch else math.inf
        rows[1, epoch] = (value[epoch] - centre) / unit
        rows[2, epoch] = (error[epoch] / unit) ** 2
    return rows, centre, unit


@kernel
def grid_of_walks(gap: Floats, baseline: float, fineness: int) -> tuple[float, Floats, Floats]:
    """Return the median gap, the trial τ, and for each τ a row of trial stationary variances.

    The τ are evenly spaced in ln τ, from a fifth of the median gap to five baselines. The variances
    v are spaced likewise, so that v · (1 − exp(−median gap/τ)) has the same range for every τ.
    """
    positive_gaps = np.empty(len(gap))
    count = 0
    for epoch in range(1, len(gap)):
        positive_gaps[count] = gap[epoch]
        count += gap[epoch] > 0.0
    cadence = median_in_place(positive_gaps[:count])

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
def _write_damping(gap: Floats, tau: float, damping: Array) -> None:
    """Store 1 − exp(−gap/τ), `WIDE` epochs at a time. `damping` is padded to whole blocks."""
    for epoch in range(len(gap)):
        damping[epoch] = gap[epoch]
    for block in range(len(damping) // WIDE):
        store(damping, block, -expm1(load_wide(damping, block) * (-1.0 / tau)))


@part
def _write_gram(
    damping: Array,
    noise: Floats,
    columns: Floats,
    stationary: Lanes,
    levels: Array,
    innovations: Array,
    gram: Array,
) -> Lanes:
    """Store the Gram matrix of a constant and the `columns`, and return ln det C.

    `levels` and `innovations` are working space.
    """
    zero = filled(stationary, 0.0)
    for column in range(len(levels)):
        store(levels, column, zero)
    for place in range(len(gram)):
        store(gram, place, zero)

    variance = zero
    # 1 / det C is product · 2**exponent.
    product = zero + 1.0
    exponent = zero
    # numba would compile `add_to_gram` again for each literal number.
    first: Any = np.intp(0)
    for epoch in range(len(noise)):
        decay = 1.0 - damping[epoch]
        # This is `step_variance`, with the scalars multiplied before the lanes.
        added_variance = stationary * (damping[epoch] * (1.0 + decay))
        step = filter_step(variance, decay, added_variance, noise[epoch])
        variance = step.variance
        product, exponent = rescaled(product * step.precision, exponent)

        # The first two columns are always there, and outside the loop their places are constants.
        add_to_gram(step, first, 1.0, levels, innovations, gram)
        add_to_gram(step, first + 1, columns[0, epoch], levels, innovations, gram)
        for column in range(1, len(columns)):
            add_to_gram(step, column + 1, columns[column, epoch], levels, innovations, gram)
    return -log(product) - exponent * math.log(2.0)


@inlined
def _residual_chi_square(gram: Array, count: int) -> Lanes:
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
    gap: Floats, noise: Floats, columns: Floats, taus: Floats, variances: Array
) -> tuple[Floats, bool]:
    """Regress the last of the `columns` on a constant and the others, under each walk of the grid.

    The constant's coefficient is integrated out, and the others' are
    maximised. For n epochs whose residuals have χ² under C, and up to a constant,

        −2 ln L(s) = χ²/s + (n − 1) ln s + ln det C + ln 1ᵀC⁻¹1,

    which is least at the scale s = χ²/(n − 1). The result is three grids of the shape of
    `variances`: `BEST_SCALE`, `FREE_LOG_LIKELIHOOD` and `FIXED_LOG_LIKELIHOOD`. With them comes
    whether the columns are distinct enough, and every likelihood finite, for single precision.
    """
    count = len(columns) + 1
    freedom = len(gap) - 1
    blocks_per_tau = variances.shape[1] // WIDE
    number = variances.dtype
    levels = np.empty((count, WIDE), number)
    innovations = np.empty((count, WIDE), number)
    squares = np.empty((count, WIDE), number)
    gram = np.empty((count * (count + 1) // 2, WIDE), number)
    damping = np.zeros((len(gap) // WIDE + 1) * WIDE, number)
    fits = np.empty((_FIT_GRIDS, *variances.shape))
    is_accurate = True
    mode = flush_subnormals()

    # A block is `WIDE` stationary variances that share one τ.
    for block in range(len(taus) * blocks_per_tau):
        row, part_of_row = divmod(block, blocks_per_tau)
        if part_of_row == 0:
            _write_damping(gap, taus[row], damping)
        stationary = load_wide(variances, block)
        log_determinant = _write_gram(
            damping, noise, columns, stationary, levels, innovations, gram
        )
        log_determinant += log(load_wide(gram, triangle_index(0, 0)))

        for column in range(count):
            store(squares, column, load_wide(gram, triangle_index(column, column)))
        chi_square = _residual_chi_square(gram, count)
        for column in range(count):
            left = load_wide(gram, triangle_index(column, column))
            if any_lane(left < _SMALLEST_SHARE_LEFT * load_wide(squares, column)):
                is_accurate = False

        scale = where(chi_square < _SMALLEST_SCALE * freedom, _SMALLEST_SCALE, chi_square / freedom)
        free = -0.5 * (freedom * log(scale) + freedom + log_determinant)
        fixed = -0.5 * (chi_square + log_determinant)
        if any_lane(_floored(free) != free):
            is_accurate = False
        for lane in range(WIDE):
            column = part_of_row * WIDE + lane
            fits[BEST_SCALE, row, column] = scale[lane]
            fits[FREE_LOG_LIKELIHOOD, row, column] = _floored(free)[lane]
            fits[FIXED_LOG_LIKELIHOOD, row, column] = _floored(fixed)[lane]
    restore_subnormals(mode)
    return fits, is_accurate


@kernel
def best_walk(
    taus: Floats, variances: Floats, fits: Floats
) -> tuple[float, float, float, float, float]:
    """Return the fields of a `Walk`, at the maximum of the grids that `fit_walks` gave."""
    profile = np.empty(len(taus))
    log_likelihood, row, column = grid_maximum(fits[FREE_LOG_LIKELIHOOD], profile)
    at_fixed_scale, _, _ = grid_maximum(fits[FIXED_LOG_LIKELIHOOD], profile)
    scale = fits[BEST_SCALE, row, column]
    gain_of_scale = log_likelihood - at_fixed_scale
    return log_likelihood, taus[row], variances[row, column], scale, gain_of_scale


@kernel
def steps_of(gap: Floats, noise: Floats, tau: float, stationary: float) -> Floats:
    """Return the `filter_step` of one walk at each epoch, as the rows of `steps`."""
    steps = np.empty((_STEP_ROWS, len(gap)))
    variance = 0.0
    for epoch in range(len(gap)):
        damping = -math.expm1(-gap[epoch] / tau)
        added_variance = step_variance(damping, stationary)
        step = filter_step(variance, 1.0 - damping, added_variance, noise[epoch])
        variance = step.variance
        steps[DECAY, epoch] = step.decay
        steps[GAIN, epoch] = step.gain
        steps[WEIGHT, epoch] = math.sqrt(step.precision)
    return steps


@kernel
def whitened(steps: Floats, columns: Floats) -> Floats:
    """Whiten a constant and each of the `columns`, and regress the constant out of the others.

    A whitened column w holds the standardised innovations e/√S. The first row of the result is the
    unit vector u = w₀/|w₀|, and each later row is w − (w·u) u.
    """
    out = np.empty((len(columns) + 1, columns.shape[1]))
    for row in range(len(out)):
        level = 0.0
        product_with_first = 0.0
        for epoch in range(columns.shape[1]):
            value = columns[row - 1, epoch] if row else 1.0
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
