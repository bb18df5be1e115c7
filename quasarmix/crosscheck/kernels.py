"""The likelihood with the latent values, z and α integrated out, by a Gaussian-sum filter.

The model is rᵢ = xᵢ + εᵢ with xᵢ ~ N(aᵢxᵢ₋₁, Qᵢ). The module `scales` writes the density of εᵢ as a
sum of normal densities, Σₖ wₖ N(0, αₖVᵢ). The density of xᵢ given the past is then also such a
sum, Σⱼ πⱼ N(mⱼ, Pⱼ), whose terms are called components.

Each datum splits every component into branches, one for each scale αₖ. Branches that nearly
coincide are merged again, keeping their mass, mean and variance. A larger `fineness` shrinks both
the spacing of the scales and the distance within which branches merge.

The vector lanes hold neighbouring branches. They could not hold walkers, since every walker merges
its branches differently.

Nothing here may be shared with the Gibbs samplers, since its purpose is to check them.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, load, maximum, splat, sqrt, store, total_of, where
from .scales import (
    SCALE_ROWS,
    blocks_needed,
    fill_gaussian_scales,
    fill_laplace_scales,
    fill_student_scales,
    laplace_blocks,
    scales_of_block,
    student_blocks,
    student_spacing,
)

# The columns of a table of components.
_WEIGHT = 0
_MEAN = 1
_VARIANCE = 2

# Branches merge within this many spacings of the scales. A fixed distance would merge all the
# scales of a large ν, and lose the tail that tells it from a normal density.
_MERGING_DISTANCE = 0.3
_SPACING_WITHOUT_NU = 0.6
_MOST_COMPONENTS = 256
NEGLIGIBLE_WEIGHT = 1e-9
# A lower exponent would add nothing but subnormal numbers, which are slow.
LOWEST_EXPONENT = -500.0
# Arrays that lie a multiple of 4,096 bytes apart compete for the same lines of the CPU's cache.
_STAGGER = 128
# The table of scales always reaches an α at which the inverse gamma density is a power law.
_START_OF_POWER_LAW = 1e4
# Data that need a larger α than this would overflow, and are given no likelihood.
_LARGEST_SCALE = 1e200


class _Walk(NamedTuple):
    gaps: Floats
    tau: float
    variance: float  # the stationary one


class _Step(NamedTuple):
    """A datum, and the walk's transition from its epoch to the next."""

    residual: float  # r
    noise: float  # V
    decay: float  # a
    step_variance: float  # Q


class _Branches(NamedTuple):
    """Flat arrays, which hold the branches of each component in turn."""

    exponent: Floats
    weight: Floats
    mean: Floats
    variance: Floats


@kernel
def filter_log_likelihoods(
    residuals: Floats,
    noises: Floats,
    gaps: Floats,
    taus: Floats,
    walk_variances: Floats,
    thetas: Floats,
    nus: Floats,
    alpha: float,
    is_laplace: bool,
    fineness: float,
) -> Floats:
    """Return ln p(r) = Σᵢ ln p(rᵢ | r₁ … rᵢ₋₁) of each point.

    `residuals` and `noises` are rᵢ and Vᵢ, of shape (point, epoch). `gaps` is the time from each
    epoch to the next, and the other arrays have one number for each point. The walk starts from
    its stationary variance, and has aᵢ = exp(−gap/τ) and Qᵢ = (1 − aᵢ²) × that variance.

    A share θ of the errors have their variance multiplied by a scale, which is:

    - inverse gamma, IG(ν/2, ν/2), unless ν is NaN;
    - otherwise exponential with the mean `alpha`, if `is_laplace`;
    - otherwise `alpha` itself.
    """
    log_likelihoods = np.empty(len(residuals))
    capacity = max(int(_MOST_COMPONENTS * fineness * fineness), 1)
    components = np.empty((capacity, 3))

    for point in range(len(residuals)):
        residual = residuals[point]
        noise = noises[point]
        walk = _Walk(gaps, taus[point], walk_variances[point])
        theta = thetas[point]
        nu = nus[point]
        if theta == 0.0:
            log_likelihoods[point] = _kalman_filter(residual, noise, walk)
            continue

        scales, distance = table_of_scales(
            residual, noise, walk.variance, theta, nu, alpha, is_laplace, fineness
        )
        if not scales.size:
            log_likelihoods[point] = -math.inf
            continue

        room = np.empty((4, capacity * scales.shape[1] + _STAGGER))
        branches = _Branches(room[0], room[1], room[2], room[3])
        least_share = NEGLIGIBLE_WEIGHT**fineness
        log_likelihoods[point] = _gaussian_sum_filter(
            residual, noise, walk, scales, components, branches, distance * distance, least_share
        )
    return log_likelihoods


@kernel
def table_of_scales(
    residual: Floats,
    noise: Floats,
    variance: float,
    theta: float,
    nu: float,
    alpha: float,
    is_laplace: bool,
    fineness: float,
) -> tuple[Floats, float]:
    """Return the scales that some data need, and the distance within which branches merge.

    `variance` is that of the latent curve. The table is empty if the data would overflow.
    """
    has_student_tail = not math.isnan(nu)
    largest_scale = _largest_scale_needed(residual, noise, variance)
    spacing = _SPACING_WITHOUT_NU / fineness
    if (has_student_tail or is_laplace) and not largest_scale < _LARGEST_SCALE:
        scales = np.empty((SCALE_ROWS, 0))
    elif has_student_tail:
        spacing = student_spacing(nu, fineness)
        scales = np.empty((SCALE_ROWS, WIDTH * student_blocks(nu, fineness, largest_scale)))
        fill_student_scales(scales, theta, nu, fineness)
    elif is_laplace:
        scales = np.empty((SCALE_ROWS, WIDTH * laplace_blocks(alpha, fineness, largest_scale)))
        fill_laplace_scales(scales, theta, alpha, fineness)
    else:
        scales = np.empty((SCALE_ROWS, WIDTH))
        fill_gaussian_scales(scales, theta, alpha)
    return scales, _MERGING_DISTANCE * spacing


@inlined
def _largest_scale_needed(residual: Floats, noise: Floats, walk_variance: float) -> float:
    """Return the α that the table must reach: ((2 max |r|)² + P) / min V, and a margin."""
    span = 0.0
    least_noise = math.inf
    for epoch in range(len(residual)):
        span = max(span, 2.0 * abs(residual[epoch]))
        least_noise = min(least_noise, noise[epoch])
    return (span * span + walk_variance) / least_noise + _START_OF_POWER_LAW


@inlined
def _step_at(residual: Floats, noise: Floats, walk: _Walk, epoch: int) -> _Step:
    # 1 − a² is computed from 1 − a, which keeps its digits when the gap is short.
    loss = -math.expm1(-walk.gaps[epoch] / walk.tau)
    return _Step(residual[epoch], noise[epoch], 1.0 - loss, walk.variance * loss * (2.0 - loss))


@part
def _kalman_filter(residual: Floats, noise: Floats, walk: _Walk) -> float:
    """Return ln p(r) if no error is an outlier, so that there is one component and one scale."""
    mean = 0.0
    variance = walk.variance
    log_likelihood = 0.0
    for epoch in range(len(residual)):
        step = _step_at(residual, noise, walk, epoch)
        innovation = step.residual - mean
        spread = variance + step.noise
        log_likelihood -= 0.5 * (math.log(math.tau * spread) + innovation * innovation / spread)
        gain = variance / spread
        mean = step.decay * (mean + gain * innovation)
        variance = step.decay * step.decay * gain * step.noise + step.step_variance
    return log_likelihood if math.isfinite(log_likelihood) else -math.inf


@part
def _gaussian_sum_filter(
    residual: Floats,
    noise: Floats,
    walk: _Walk,
    scales: Floats,
    components: Floats,
    branches: _Branches,
    squared_distance: float,
    least_share: float,
) -> float:
    """Return ln p(r). `components` and `branches` are room to work in.

    Branches merge within `squared_distance`. One that is near no other is dropped, unless it has
    more than `least_share` of the weight.
    """
    components[0, _WEIGHT] = 1.0
    components[0, _MEAN] = 0.0
    components[0, _VARIANCE] = walk.variance
    count = 1
    log_likelihood = -0.5 * math.log(math.tau) * len(residual)

    for epoch in range(len(residual)):
        step = _step_at(residual, noise, walk, epoch)
        # Use only as many scales as this datum needs.
        blocks = blocks_needed(scales, _largest_squared_residual(components, count, step))
        largest_exponent = _split(branches, components, count, scales, blocks, step)
        rows = count * blocks
        total = weigh(branches.exponent, branches.weight, rows, largest_exponent)

        log_likelihood += largest_exponent + math.log(total)
        if not math.isfinite(log_likelihood):
            return -math.inf
        count = _merge(components, branches, rows, total, squared_distance, least_share * total)
    return log_likelihood


@inlined
def _largest_squared_residual(components: Floats, count: int, step: _Step) -> float:
    """Return the largest expected ε²/V under any component, maxⱼ ((r − mⱼ)² + Pⱼ) / V."""
    largest = 0.0
    for component in range(count):
        innovation = step.residual - components[component, _MEAN]
        largest = max(largest, innovation * innovation + components[component, _VARIANCE])
    return largest / step.noise


@inlined
def _split(
    branches: _Branches, components: Floats, count: int, scales: Floats, blocks: int, step: _Step
) -> float:
    """Give each component one Kalman step under each scale, and return the largest exponent.

        S = P + αV,    K = P / S,    m′ = a (m + K (r − m)),    P′ = a² K αV + Q

    A branch's weight is π w N(r; m, S). It is left in two parts, π/√S and the exponent
    ln w − (r − m)²/2S, so that the largest exponent can be taken out before any underflows.
    """
    largest = splat(-math.inf)
    for block in range(blocks):
        alpha, log_weight = scales_of_block(scales, block, blocks)
        scaled_noise = alpha * step.noise
        for component in range(count):
            mean = components[component, _MEAN]
            variance = components[component, _VARIANCE]
            innovation = step.residual - mean
            precision = 1.0 / (variance + scaled_noise)
            gain = variance * precision
            exponent = log_weight - 0.5 * innovation * innovation * precision
            largest = maximum(largest, exponent)

            row = component * blocks + block
            next_variance = step.decay * step.decay * gain * scaled_noise + step.step_variance
            store(branches.exponent, row, exponent)
            store(branches.weight, row, components[component, _WEIGHT] * sqrt(precision))
            store(branches.mean, row, step.decay * (mean + gain * innovation))
            store(branches.variance, row, next_variance)

    largest_exponent = largest[0]
    for lane in range(1, WIDTH):
        largest_exponent = max(largest_exponent, largest[lane])
    return largest_exponent


@inlined
def weigh(exponents: Floats, weights: Floats, rows: int, largest_exponent: float) -> float:
    """Join the two parts of each weight, less the largest exponent, and return the weights' sum."""
    total = splat(0.0)
    for row in range(rows):
        exponent = maximum(load(exponents, row) - largest_exponent, LOWEST_EXPONENT)
        weight = load(weights, row) * exp(exponent)
        store(weights, row, weight)
        total += weight
    return total_of(total)


@inlined
def _merge(
    components: Floats,
    branches: _Branches,
    rows: int,
    total: float,
    squared_distance: float,
    least_weight: float,
) -> int:
    """Merge the branches into the next epoch's components, and return how many there are.

    The first branch that still has weight starts a component, and takes that of all near it.
    """
    count = 0
    for first in range(rows * WIDTH):
        if not branches.weight[first] > least_weight:
            continue
        if count == len(components):
            _join_nearest(components, branches, first, total)
            continue

        weight, mean, variance = _gather(branches, first, rows, squared_distance)
        components[count, _WEIGHT] = weight / total
        components[count, _MEAN] = mean
        components[count, _VARIANCE] = variance
        count += 1
    return count


@inlined
def _gather(
    branches: _Branches, first: int, rows: int, squared_distance: float
) -> tuple[float, float, float]:
    """Empty the branches near the branch `first`, and return their weight, mean and variance.

    The squared distance of two normal densities is Δm²/S + (ΔP/S)², where S sums their variances.
    To second order, it is their Kullback-Leibler divergence. The mean moves by ⟨Δm⟩, and the
    variance is ⟨P + Δm²⟩ − ⟨Δm⟩².
    """
    first_mean = branches.mean[first]
    first_variance = branches.variance[first]
    weight_sum = splat(0.0)
    offset_sum = splat(0.0)
    square_sum = splat(0.0)
    for row in range(first // WIDTH, rows):
        weight = load(branches.weight, row)
        variance = load(branches.variance, row)
        offset = load(branches.mean, row) - first_mean
        both = variance + first_variance
        excess = variance - first_variance
        # The test is multiplied by S², which spares a division.
        is_far = excess * excess > (squared_distance * both - offset * offset) * both
        taken = where(is_far, 0.0, weight)
        # Storing a `where` would become a masked store, which is slow on AMD's processors.
        store(branches.weight, row, weight - taken)

        weight_sum += taken
        offset_sum += taken * offset
        square_sum += taken * (variance + offset * offset)

    merged_weight = total_of(weight_sum)
    shift = total_of(offset_sum) / merged_weight
    return merged_weight, first_mean + shift, total_of(square_sum) / merged_weight - shift * shift


@part
def _join_nearest(components: Floats, branches: _Branches, branch: int, total: float) -> None:
    """Merge a branch with the nearest component, when there is no room for another."""
    mean = branches.mean[branch]
    variance = branches.variance[branch]
    nearest = 0
    least_distance = math.inf
    for component in range(len(components)):
        offset = mean - components[component, _MEAN]
        both = variance + components[component, _VARIANCE]
        excess = variance - components[component, _VARIANCE]
        distance = (offset * offset * both + excess * excess) / (both * both)
        if distance < least_distance:
            nearest = component
            least_distance = distance

    weight = branches.weight[branch] / total
    components[nearest, _WEIGHT] += weight
    share = weight / components[nearest, _WEIGHT]
    offset = mean - components[nearest, _MEAN]
    excess = variance - components[nearest, _VARIANCE]
    components[nearest, _MEAN] += share * offset
    components[nearest, _VARIANCE] += share * (excess + (1.0 - share) * offset * offset)
