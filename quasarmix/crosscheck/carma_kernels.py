"""The Gaussian-sum filter of `kernels`, for a process of two states.

The process obeys x″ + a₁x′ + a₂x = white noise, and the data are rᵢ = x + τₚx′ + εᵢ. A component is
a normal density of the level x and the slope x′. Their transition over a gap t is written here from
the two roots r₁ and r₂ of r² + a₁r + a₂, which may be complex.

Nothing here may be shared with the Gibbs samplers, since its purpose is to check them.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDTH,
    Lanes,
    load,
    maximum,
    splat,
    sqrt,
    store,
    total_of,
    where,
)
from .kernels import NEGLIGIBLE_WEIGHT, table_of_scales, weigh
from .scales import blocks_needed, scales_of_block

# The columns of `processes`, which has a row for each point.
A1, A2, TAU_PERTURB, VARIANCE_OF_X = range(4)
# The rows of a table of components or of branches: the weight, the mean and the covariance. Only
# the branches have the last.
_WEIGHT, _LEVEL, _SLOPE, _LEVEL_LEVEL, _LEVEL_SLOPE, _SLOPE_SLOPE, _EXPONENT, _ROWS = range(8)
_MOST_COMPONENTS = 256
# Two states have more ways to differ than one, so their branches merge over a longer distance.
_DISTANCE_FACTOR = 1.5
# Roots that are closer than this share of a₁ are taken to be that far apart.
_CLOSEST_ROOTS = 1e-6


class _Normal(NamedTuple):
    """A density of the two states. Its numbers may be scalars or lanes."""

    level: Lanes
    slope: Lanes
    level_level: Lanes
    level_slope: Lanes
    slope_slope: Lanes


class _Transition(NamedTuple):
    """The matrix A, row by row."""

    a11: float
    a12: float
    a21: float
    a22: float


@kernel
def second_order_log_likelihoods(
    residuals: Floats,
    noises: Floats,
    gaps: Floats,
    processes: Floats,
    thetas: Floats,
    nus: Floats,
    alpha: float,
    is_laplace: bool,
    fineness: float,
) -> Floats:
    """Return ln p(r) of each point. The other arguments are those of `filter_log_likelihoods`."""
    log_likelihoods = np.empty(len(residuals))
    capacity = max(int(_MOST_COMPONENTS * fineness * fineness), 1)
    components = np.empty((_ROWS, capacity))
    for point in range(len(residuals)):
        log_likelihoods[point] = -math.inf
        residual = residuals[point]
        noise = noises[point]
        process = processes[point]
        variance = process[VARIANCE_OF_X] * (1.0 + process[A2] * process[TAU_PERTURB] ** 2)
        scales, distance = table_of_scales(
            residual, noise, variance, thetas[point], nus[point], alpha, is_laplace, fineness
        )
        if scales.size:
            branches = np.empty((_ROWS, capacity * scales.shape[1] + WIDTH))
            squared_distance = (_DISTANCE_FACTOR * distance) ** 2
            least_share = NEGLIGIBLE_WEIGHT**fineness
            log_likelihoods[point] = _gaussian_sum_filter(
                residual,
                noise,
                gaps,
                process,
                scales,
                components,
                branches,
                squared_distance,
                least_share,
            )
    return log_likelihoods


@inlined
def _transition(process: Floats, gap: float) -> _Transition:
    """A = [[G′ + a₁G, G], [−a₂G, G′]], where G = (e^(r₁t) − e^(r₂t)) / (r₁ − r₂)."""
    a1 = process[A1]
    difference = cmath.sqrt(complex(a1 * a1 - 4.0 * process[A2]))
    if abs(difference) < _CLOSEST_ROOTS * a1:
        difference = complex(_CLOSEST_ROOTS * a1)
    fast = -0.5 * (a1 + difference)
    slow = process[A2] / fast  # the sum would cancel
    from_slow = cmath.exp(slow * gap) / (slow - fast)
    from_fast = cmath.exp(fast * gap) / (slow - fast)
    response = (from_slow - from_fast).real
    rate = (slow * from_slow - fast * from_fast).real
    return _Transition(
        (slow * from_fast - fast * from_slow).real, response, -process[A2] * response, rate
    )


@inlined
def _carried(density: _Normal, step: _Transition, process: Floats) -> _Normal:
    """m → A m, and P → A (P − P∞) Aᵀ + P∞, where P∞ is the stationary covariance."""
    stationary_level = process[VARIANCE_OF_X]
    stationary_slope = process[A2] * stationary_level
    level_level = density.level_level - stationary_level
    slope_slope = density.slope_slope - stationary_slope
    # The elements of A (P − P∞).
    upper_left = step.a11 * level_level + step.a12 * density.level_slope
    upper_right = step.a11 * density.level_slope + step.a12 * slope_slope
    lower_left = step.a21 * level_level + step.a22 * density.level_slope
    lower_right = step.a21 * density.level_slope + step.a22 * slope_slope
    return _Normal(
        step.a11 * density.level + step.a12 * density.slope,
        step.a21 * density.level + step.a22 * density.slope,
        upper_left * step.a11 + upper_right * step.a12 + stationary_level,
        upper_left * step.a21 + upper_right * step.a22,
        lower_left * step.a21 + lower_right * step.a22 + stationary_slope,
    )


@inlined
def _column(table: Floats, column: int) -> _Normal:
    return _Normal(
        table[_LEVEL, column],
        table[_SLOPE, column],
        table[_LEVEL_LEVEL, column],
        table[_LEVEL_SLOPE, column],
        table[_SLOPE_SLOPE, column],
    )


@inlined
def _prediction(density: _Normal, tau_perturb: float) -> tuple[float, float, float, float]:
    """Return the latent curve's mean and variance, and its covariances with the two states."""
    with_level = density.level_level + tau_perturb * density.level_slope
    with_slope = density.level_slope + tau_perturb * density.slope_slope
    mean = density.level + tau_perturb * density.slope
    return mean, max(with_level + tau_perturb * with_slope, 0.0), with_level, with_slope


@part
def _gaussian_sum_filter(
    residual: Floats,
    noise: Floats,
    gaps: Floats,
    process: Floats,
    scales: Floats,
    components: Floats,
    branches: Floats,
    squared_distance: float,
    least_share: float,
) -> float:
    """Return ln p(r). At each epoch the components split, cross the next gap, and merge."""
    for row in range(_ROWS):
        components[row, 0] = 0.0
    components[_WEIGHT, 0] = 1.0
    components[_LEVEL_LEVEL, 0] = process[VARIANCE_OF_X]
    components[_SLOPE_SLOPE, 0] = process[A2] * process[VARIANCE_OF_X]
    count = 1
    log_likelihood = -0.5 * math.log(math.tau) * len(residual)

    for epoch in range(len(residual)):
        largest_square = 0.0
        for component in range(count):
            mean, variance, _, _ = _prediction(_column(components, component), process[TAU_PERTURB])
            largest_square = max(largest_square, (residual[epoch] - mean) ** 2 + variance)
        blocks = blocks_needed(scales, largest_square / noise[epoch])

        step = _transition(process, gaps[epoch] if epoch + 1 < len(residual) else 0.0)
        largest_exponent = _split(
            branches,
            components,
            count,
            scales,
            blocks,
            residual[epoch],
            noise[epoch],
            step,
            process,
        )
        rows = count * blocks
        total = weigh(branches[_EXPONENT], branches[_WEIGHT], rows, largest_exponent)
        log_likelihood += largest_exponent + math.log(total)
        if not math.isfinite(log_likelihood):
            return -math.inf

        count = 0
        for first in range(rows * WIDTH):
            if branches[_WEIGHT, first] > least_share * total:
                # The last component that there is room for takes all that is left.
                is_last = count + 1 == components.shape[1]
                reach = math.inf if is_last else squared_distance
                _gather(branches, first, rows, reach, components, count)
                components[_WEIGHT, count] /= total
                count += 1
    return log_likelihood


@inlined
def _split(
    branches: Floats,
    components: Floats,
    count: int,
    scales: Floats,
    blocks: int,
    residual: float,
    noise: float,
    step: _Transition,
    process: Floats,
) -> float:
    """Give each component one Kalman step under each scale, and return the largest exponent."""
    largest = splat(-math.inf)
    for component in range(count):
        prior = _column(components, component)
        mean, variance, with_level, with_slope = _prediction(prior, process[TAU_PERTURB])
        innovation = residual - mean
        for block in range(blocks):
            alpha, log_weight = scales_of_block(scales, block, blocks)
            precision = 1.0 / (variance + alpha * noise)
            exponent = log_weight - 0.5 * innovation * innovation * precision
            largest = maximum(largest, exponent)
            updated = _Normal(
                prior.level + with_level * innovation * precision,
                prior.slope + with_slope * innovation * precision,
                prior.level_level - with_level * with_level * precision,
                prior.level_slope - with_level * with_slope * precision,
                prior.slope_slope - with_slope * with_slope * precision,
            )

            row = component * blocks + block
            store(branches[_EXPONENT], row, exponent)
            store(branches[_WEIGHT], row, components[_WEIGHT, component] * sqrt(precision))
            carried = _carried(updated, step, process)
            for field in range(len(carried)):
                store(branches[_LEVEL + field], row, carried[field])

    largest_exponent = largest[0]
    for lane in range(1, WIDTH):
        largest_exponent = max(largest_exponent, largest[lane])
    return largest_exponent


@inlined
def _is_far(first: _Normal, offset: _Normal, squared_distance: float) -> Lanes:
    """Whether Δmᵀ S⁻¹ Δm + tr (S⁻¹ΔP)² is above `squared_distance`. S sums the two covariances.

    For a matrix M of two rows, tr M² = (tr M)² − 2 det M. The test is multiplied by (det S)².
    """
    level_level = 2.0 * first.level_level + offset.level_level
    level_slope = 2.0 * first.level_slope + offset.level_slope
    slope_slope = 2.0 * first.slope_slope + offset.slope_slope
    determinant = level_level * slope_slope - level_slope * level_slope

    of_means = offset.level * (slope_slope * offset.level - 2.0 * level_slope * offset.slope)
    of_means += level_level * offset.slope * offset.slope
    trace = slope_slope * offset.level_level + level_level * offset.slope_slope
    trace -= 2.0 * level_slope * offset.level_slope
    of_offset = offset.level_level * offset.slope_slope - offset.level_slope * offset.level_slope
    allowed = (squared_distance * determinant - of_means + 2.0 * of_offset) * determinant
    return trace * trace > allowed


@part
def _gather(
    branches: Floats, first: int, rows: int, squared_distance: float, components: Floats, place: int
) -> None:
    """Empty the branches near the branch `first` into a component with their mass and moments."""
    centre = _column(branches, first)
    zero = splat(0.0)
    weight_sum = zero
    sums = _Normal(zero, zero, zero, zero, zero)
    for row in range(first // WIDTH, rows):
        offset = _Normal(
            load(branches[_LEVEL], row) - centre.level,
            load(branches[_SLOPE], row) - centre.slope,
            load(branches[_LEVEL_LEVEL], row) - centre.level_level,
            load(branches[_LEVEL_SLOPE], row) - centre.level_slope,
            load(branches[_SLOPE_SLOPE], row) - centre.slope_slope,
        )
        weight = load(branches[_WEIGHT], row)
        taken = where(_is_far(centre, offset, squared_distance), 0.0, weight)
        store(branches[_WEIGHT], row, weight - taken)

        weight_sum += taken
        sums = _Normal(
            sums.level + taken * offset.level,
            sums.slope + taken * offset.slope,
            sums.level_level + taken * (offset.level_level + offset.level * offset.level),
            sums.level_slope + taken * (offset.level_slope + offset.level * offset.slope),
            sums.slope_slope + taken * (offset.slope_slope + offset.slope * offset.slope),
        )

    components[_WEIGHT, place] = total_of(weight_sum)
    for field in range(len(sums)):
        shift = total_of(sums[field]) / components[_WEIGHT, place]
        components[_LEVEL + field, place] = centre[field] + shift
    level_shift = components[_LEVEL, place] - centre.level
    slope_shift = components[_SLOPE, place] - centre.slope
    components[_LEVEL_LEVEL, place] -= level_shift * level_shift
    components[_LEVEL_SLOPE, place] -= level_shift * slope_shift
    components[_SLOPE_SLOPE, place] -= slope_shift * slope_shift
