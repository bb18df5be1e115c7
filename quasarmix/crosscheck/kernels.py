"""The likelihood with the latent values, z and α integrated out, by a Gaussian-sum filter.

The model is rᵢ = xᵢ + εᵢ with xᵢ ~ N(aᵢxᵢ₋₁, Qᵢ). The module `scales` writes the density of εᵢ as a
sum of normal densities, Σₖ wₖ N(0, αₖVᵢ). The density of xᵢ given the past is then also such a
sum, Σⱼ πⱼ N(mⱼ, Pⱼ), whose terms are called components.

Each datum splits every component into one for each scale αₖ. Those that nearly coincide are merged
again, keeping their mass, mean and variance. A larger `fineness` shrinks both the spacing of the
scales and the distance within which components merge.

Nothing here may be shared with the Gibbs samplers, since its purpose is to check them.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from .scales import (
    SCALE_ROWS,
    fill_gaussian_scales,
    fill_laplace_scales,
    fill_student_scales,
    last_laplace_scale,
    scale_at,
    student_scales_above_one,
    student_scales_below_one,
    student_spacing,
)

# The columns of a table of components. The last two are used only while components are merged
# into a group: they are the weighted sums of the members' offsets from _MEAN, and of their second
# moments about it.
_WEIGHT = 0
_MEAN = 1
_VARIANCE = 2
_OFFSET_SUM = 3
_SQUARE_SUM = 4
_COMPONENT_COLUMNS = 5

# Components merge within this many spacings of the scales. A fixed distance would merge all the
# scales of a large ν, and lose the tail that tells it from a normal density.
_MERGING_DISTANCE = 0.3
_SPACING_WITHOUT_NU = 0.6
_MOST_COMPONENTS = 256
_NEGLIGIBLE_WEIGHT = 1e-9
# The table of scales always reaches an α at which the inverse gamma density is a power law.
_START_OF_POWER_LAW = 1e4
# Data that need a larger α than this would overflow, and are given no likelihood.
_LARGEST_SCALE = 1e200


class _Datum(NamedTuple):
    residual: float  # r
    noise: float  # V


class _Transition(NamedTuple):
    decay: float  # a
    step_variance: float  # Q


class _Tolerances(NamedTuple):
    #: Components merge if they are within this `_squared_distance`.
    squared_distance: float
    #: A component with no more weight than this is dropped.
    weight: float


@kernel
def filter_log_likelihood(
    residual: Floats,
    noise: Floats,
    decay: Floats,
    step_variance: Floats,
    theta: float,
    nu: float,
    alpha: float,
    fineness: float,
    is_laplace: bool = False,
) -> float:
    """Return ln p(r) = Σᵢ ln p(rᵢ | r₁ … rᵢ₋₁).

    The four arrays are rᵢ, Vᵢ, aᵢ and Qᵢ, and x₀ = 0. A share θ of the errors have their variance
    multiplied by a scale, which is:

    - inverse gamma, IG(ν/2, ν/2), unless ν is NaN;
    - otherwise exponential with the mean `alpha`, if `is_laplace`;
    - otherwise `alpha` itself.
    """
    has_student_tail = theta > 0.0 and not math.isnan(nu)
    has_laplace_tail = is_laplace and theta > 0.0
    has_many_scales = has_student_tail or has_laplace_tail
    largest_scale = _largest_scale_needed(residual, noise, step_variance)
    if has_many_scales and not largest_scale < _LARGEST_SCALE:
        return -math.inf

    column_of_one = 0
    spacing = _SPACING_WITHOUT_NU / fineness
    if has_student_tail:
        spacing = student_spacing(nu, fineness)
        column_of_one = student_scales_below_one(nu, fineness)
        columns = column_of_one + student_scales_above_one(nu, fineness, largest_scale) + 1
        scales = np.empty((SCALE_ROWS, columns))
        fill_student_scales(scales, theta, nu, fineness)
    elif has_laplace_tail:
        columns = last_laplace_scale(alpha, fineness, largest_scale) + 1
        scales = np.empty((SCALE_ROWS, columns))
        fill_laplace_scales(scales, theta, alpha, fineness)
    else:
        columns = 2 if theta > 0.0 else 1
        scales = np.empty((SCALE_ROWS, columns))
        fill_gaussian_scales(scales, theta, alpha)

    tolerances = _Tolerances(
        squared_distance=(_MERGING_DISTANCE * spacing) ** 2, weight=_NEGLIGIBLE_WEIGHT**fineness
    )
    capacity = int(_MOST_COMPONENTS * fineness**2)
    components = np.empty((capacity, _COMPONENT_COLUMNS))
    groups = np.empty((capacity, _COMPONENT_COLUMNS))
    weights = np.empty((capacity, columns))

    components[0, _WEIGHT] = 1.0
    components[0, _MEAN] = 0.0
    components[0, _VARIANCE] = step_variance[0]
    count = 1
    log_likelihood = -0.5 * math.log(2.0 * math.pi) * len(residual)

    for epoch in range(len(residual)):
        datum = _Datum(residual[epoch], noise[epoch])
        current = components[:count]

        # Use only as many scales as this datum needs.
        last = columns - 1
        if has_many_scales:
            square = _largest_squared_residual(current, datum)
            if has_student_tail:
                last = min(last, column_of_one + student_scales_above_one(nu, fineness, square))
            else:
                last = min(last, last_laplace_scale(alpha, fineness, square))

        log_likelihood += _weigh(weights, current, scales, last, datum)
        if not math.isfinite(log_likelihood):
            return -math.inf

        if epoch + 1 < len(residual):
            transition = _Transition(decay[epoch + 1], step_variance[epoch + 1])
            count = _advance(groups, current, weights, scales, last, datum, transition, tolerances)
            components, groups = groups, components
    return log_likelihood


@inlined
def _largest_scale_needed(residual: Floats, noise: Floats, step_variance: Floats) -> float:
    """Return the α that the table must reach: ((2 max |r|)² + Σ Q) / min V, and a margin."""
    span = 0.0
    least_noise = math.inf
    latent_variance = 0.0
    for epoch in range(len(residual)):
        span = max(span, 2.0 * abs(residual[epoch]))
        least_noise = min(least_noise, noise[epoch])
        latent_variance += step_variance[epoch]
    return (span * span + latent_variance) / least_noise + _START_OF_POWER_LAW


@inlined
def _largest_squared_residual(components: Floats, datum: _Datum) -> float:
    """Return the largest expected ε²/V under any component, maxⱼ ((r − mⱼ)² + Pⱼ) / V."""
    largest = 0.0
    for row in range(len(components)):
        square = (datum.residual - components[row, _MEAN]) ** 2
        largest = max(largest, square + components[row, _VARIANCE])
    return largest / datum.noise


@part
def _weigh(weights: Floats, components: Floats, scales: Floats, last: int, datum: _Datum) -> float:
    """Set `weights` to P(component j, scale k | r), and return ln p(r | past) + ½ ln 2π.

    p(r | past) = Σⱼₖ πⱼ wₖ N(r; mⱼ, Pⱼ + αₖV), and each weight is one term's share of that sum.
    """
    # The exponents come first, so that the largest can be taken out before any underflows.
    largest_exponent = -math.inf
    for row in range(len(components)):
        half_square = 0.5 * (datum.residual - components[row, _MEAN]) ** 2
        for column in range(last + 1):
            alpha, log_weight = scale_at(scales, column, last)
            variance = components[row, _VARIANCE] + alpha * datum.noise
            exponent = log_weight - half_square / variance
            weights[row, column] = exponent
            largest_exponent = max(largest_exponent, exponent)

    total = 0.0
    for row in range(len(components)):
        for column in range(last + 1):
            alpha, _ = scale_at(scales, column, last)
            variance = components[row, _VARIANCE] + alpha * datum.noise
            height = components[row, _WEIGHT] / math.sqrt(variance)
            weights[row, column] = height * math.exp(weights[row, column] - largest_exponent)
            total += weights[row, column]

    for row in range(len(components)):
        for column in range(last + 1):
            weights[row, column] *= 1.0 / total
    return largest_exponent + math.log(total)


@part
def _advance(
    groups: Floats,
    components: Floats,
    weights: Floats,
    scales: Floats,
    last: int,
    datum: _Datum,
    transition: _Transition,
    tolerances: _Tolerances,
) -> int:
    """Put the next epoch's components in `groups`, and return how many there are.

    Each component takes one Kalman step under each scale, and results that are close are merged:

        K = P / (P + αV),    m′ = a (m + K (r − m)),    P′ = a² K αV + Q
    """
    decay = transition.decay
    limit = tolerances.squared_distance
    count = 0
    group = 0
    for row in range(len(components)):
        prior_mean = components[row, _MEAN]
        prior_variance = components[row, _VARIANCE]
        for column in range(last + 1):
            weight = weights[row, column]
            if not weight > tolerances.weight:
                continue

            alpha, _ = scale_at(scales, column, last)
            scaled_noise = alpha * datum.noise
            gain = prior_variance / (prior_variance + scaled_noise)
            mean = decay * (prior_mean + gain * (datum.residual - prior_mean))
            variance = decay * decay * gain * scaled_noise + transition.step_variance

            # Neighbouring scales mostly end in the same group, which spares the search.
            if count == 0 or _squared_distance(groups, group, mean, variance) > limit:
                group = _nearest_group(groups, count, mean, variance, limit)
            if group == count:
                _start_group(groups, group, mean, variance)
                count += 1
            _add_to_group(groups, group, weight, mean, variance)

    for group in range(count):
        _finish_group(groups, group)
    return count


@inlined
def _squared_distance(groups: Floats, group: int, mean: float, variance: float) -> float:
    """Return Δm²/S + (ΔP/S)² between N(mean, variance) and a group, where S sums their variances.

    To second order, it is the Kullback-Leibler divergence of the two normal densities.
    """
    inverse_sum = 1.0 / (variance + groups[group, _VARIANCE])
    variance_difference = (variance - groups[group, _VARIANCE]) * inverse_sum
    return (mean - groups[group, _MEAN]) ** 2 * inverse_sum + variance_difference**2


@inlined
def _nearest_group(groups: Floats, count: int, mean: float, variance: float, limit: float) -> int:
    """Return the nearest of the first `count` groups.

    If none is within `limit` and there is room for a new group, return `count`.
    """
    nearest = count
    least_distance = limit if count < len(groups) else math.inf
    for group in range(count):
        distance = _squared_distance(groups, group, mean, variance)
        if distance < least_distance:
            nearest = group
            least_distance = distance
    return min(nearest, len(groups) - 1)


@inlined
def _start_group(groups: Floats, group: int, mean: float, variance: float) -> None:
    """Place an empty group at N(mean, variance)."""
    groups[group, _MEAN] = mean
    groups[group, _VARIANCE] = variance
    groups[group, _WEIGHT] = 0.0
    groups[group, _OFFSET_SUM] = 0.0
    groups[group, _SQUARE_SUM] = 0.0


@inlined
def _add_to_group(groups: Floats, group: int, weight: float, mean: float, variance: float) -> None:
    """Add to the sums Σ π, Σ π d and Σ π (P + d²), where d is m less the group's mean."""
    offset = mean - groups[group, _MEAN]
    groups[group, _WEIGHT] += weight
    groups[group, _OFFSET_SUM] += weight * offset
    groups[group, _SQUARE_SUM] += weight * (variance + offset * offset)


@inlined
def _finish_group(groups: Floats, group: int) -> None:
    """Give a group its members' moments: move its mean by ⟨d⟩, and set P = ⟨P + d²⟩ − ⟨d⟩²."""
    offset = groups[group, _OFFSET_SUM] / groups[group, _WEIGHT]
    groups[group, _MEAN] += offset
    groups[group, _VARIANCE] = groups[group, _SQUARE_SUM] / groups[group, _WEIGHT] - offset**2
