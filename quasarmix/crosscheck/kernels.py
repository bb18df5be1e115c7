"""The likelihood with the latent values, z and α integrated out, by a Gaussian-sum filter.

The model is rᵢ = xᵢ + εᵢ with xᵢ ~ N(aᵢxᵢ₋₁, Qᵢ). The error's law is written as a sum of normal
densities, Σₖ wₖ N(0, αₖVᵢ), so the law of xᵢ given the past is a sum of normal densities too. Each
datum splits every one of them by scale; those that then nearly coincide are merged, keeping their
mass, mean and variance. Nothing here is shared with the Gibbs samplers, which it is to check.

`fineness` shrinks both the spacing of the scales and the distance within which components merge.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part

# Rows of the table of scales. The TAIL rows stand in for all scales from that column on.
_ALPHA, _LOG_WEIGHT, _TAIL_ALPHA, _TAIL_LOG_WEIGHT = range(4)
# Columns of a list of components. While they are gathered, the last two hold weighted sums of the
# members' offsets from MEAN and of their second moments about it.
_WEIGHT, _MEAN, _VARIANCE, _OFFSETS, _SQUARES = range(5)

# Components merge within this many spacings of the scales. A fixed distance would merge all the
# scales of a large ν, and lose the tail that tells it from a normal density.
_MERGING_DISTANCE = 0.3
_SPACING_WITHOUT_NU = 0.6
_MOST_COMPONENTS = 256
_NEGLIGIBLE_SHARE = 1e-9
_SCALES_BEYOND_RESIDUAL = 3
# The table always reaches an α at which IG(α) is a power law.
_START_OF_POWER_LAW = 1e4
_LAPLACE_SPACING, _LAPLACE_MARGIN, _MOST_LAPLACE_SCALES = 0.7, 3.5, 4000.0


@inlined
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@part
def _spacing(nu: float, fineness: float) -> float:
    """The step in ln α at which the trapezoid rule gives the t density to 10⁻³, at fineness 1."""
    return 2.0 * math.pi / (fineness * math.sqrt(28.0 + 8.0 * nu))


@part
def _scales_below_one(nu: float, fineness: float) -> int:
    """How many steps below α = 1 still have a weight that matters."""
    spacing, steps = _spacing(nu, fineness), 1
    while 0.5 * nu * (math.expm1(steps * spacing) - steps * spacing) < 9.0 * fineness:
        steps += 1
    return steps - 1


@inlined
def _scales_above_one(nu: float, fineness: float, squared_residual: float) -> int:
    """How many steps above α = 1 a residual needs, in units of V, before the rest can be lumped."""
    reach = math.log(1.0 + squared_residual / nu) / _spacing(nu, fineness)
    return int(reach + _SCALES_BEYOND_RESIDUAL * fineness)


@part
def _fill_student_scales(scales: Floats, theta: float, nu: float, fineness: float) -> None:
    """Tabulate (1 − θ) δ(α − 1) + θ IG(α; ν/2, ν/2) at equal steps of ln α.

    A lumped tail keeps the mass and the mean of 1/√α of the scales it replaces, which is all that
    matters of scales that dwarf the residual.
    """
    spacing, one, half = _spacing(nu, fineness), _scales_below_one(nu, fineness), 0.5 * nu
    last = scales.shape[1] - 1
    mass = 0.0
    for column in range(last + 1):
        log_alpha = (column - one) * spacing
        log_weight = -half * (log_alpha + math.expm1(-log_alpha))
        scales[_ALPHA, column], scales[_LOG_WEIGHT, column] = math.exp(log_alpha), log_weight
        mass += math.exp(log_weight)
    # Beyond the table the weights are a geometric series.
    log_mass = log_weight - math.log(math.expm1(half * spacing))
    log_height = log_weight - math.log(math.expm1((half + 0.5) * spacing)) - 0.5 * log_alpha
    constant = math.log(theta / (mass + math.exp(log_mass)))
    log_mass, log_height = log_mass + constant, log_height + constant
    for column in range(last, -1, -1):
        log_weight = scales[_LOG_WEIGHT, column] + constant
        if column == one:
            log_weight = _log_sum(log_weight, math.log1p(-theta))
        log_mass = _log_sum(log_mass, log_weight)
        log_height = _log_sum(log_height, log_weight - 0.5 * (column - one) * spacing)
        scales[_LOG_WEIGHT, column], scales[_TAIL_LOG_WEIGHT, column] = log_weight, log_mass
        scales[_TAIL_ALPHA, column] = math.exp(2.0 * (log_mass - log_height))


@inlined
def _last_laplace_scale(mean: float, fineness: float, squared_residual: float) -> int:
    """The column beyond which no scale matters to a residual, in units of V."""
    reach = (2.0 * squared_residual / mean) ** 0.25 + 2.0 * (_LAPLACE_MARGIN + fineness)
    return int(min(reach * fineness / _LAPLACE_SPACING, _MOST_LAPLACE_SCALES))


@part
def _fill_laplace_scales(scales: Floats, theta: float, mean: float, fineness: float) -> None:
    """Tabulate (1 − θ) δ(α − 1) + θ Exponential(α; mean), at equal steps of u.

    With √(2α/mean) = ln(1 + eᵘ), a residual of any size picks out about the same range of u.
    """
    spacing = _LAPLACE_SPACING / fineness
    scales[_ALPHA, 0], scales[_LOG_WEIGHT, 0] = 1.0, math.log1p(-theta)
    for column in range(1, scales.shape[1]):
        u = (column - 1) * spacing - _LAPLACE_MARGIN - fineness
        root = _log_sum(0.0, u)
        log_weight = math.log(theta * spacing * root) - 0.5 * root * root - _log_sum(0.0, -u)
        scales[_ALPHA, column] = scales[_TAIL_ALPHA, column] = 0.5 * mean * root * root
        scales[_LOG_WEIGHT, column] = scales[_TAIL_LOG_WEIGHT, column] = log_weight


@inlined
def _scale(scales: Floats, column: int, last: int) -> tuple[float, float]:
    """Return α and ln w of one of the columns up to `last`, which stands for the whole tail."""
    if column == last:
        return scales[_TAIL_ALPHA, column], scales[_TAIL_LOG_WEIGHT, column]
    return scales[_ALPHA, column], scales[_LOG_WEIGHT, column]


@part
def _weigh(
    weights: Floats, components: Floats, scales: Floats, last: int, residual: float, noise: float
) -> float:
    """Set `weights` to P(component, scale | datum), and return ln p(datum | past) + ½ ln 2π."""
    largest = -math.inf
    for row in range(len(components)):
        half_square = 0.5 * (residual - components[row, _MEAN]) ** 2
        for column in range(last + 1):
            alpha, log_weight = _scale(scales, column, last)
            exponent = log_weight - half_square / (components[row, _VARIANCE] + alpha * noise)
            weights[row, column] = exponent
            largest = max(largest, exponent)
    total = 0.0
    for row in range(len(components)):
        for column in range(last + 1):
            variance = components[row, _VARIANCE] + _scale(scales, column, last)[0] * noise
            height = components[row, _WEIGHT] / math.sqrt(variance)
            weights[row, column] = height * math.exp(weights[row, column] - largest)
            total += weights[row, column]
    for row in range(len(components)):
        for column in range(last + 1):
            weights[row, column] *= 1.0 / total
    return largest + math.log(total)


@inlined
def _squared_distance(groups: Floats, group: int, mean: float, variance: float) -> float:
    """Between two normal densities; to second order, their Kullback-Leibler divergence."""
    inverse = 1.0 / (variance + groups[group, _VARIANCE])
    in_variance = (variance - groups[group, _VARIANCE]) * inverse
    return (mean - groups[group, _MEAN]) ** 2 * inverse + in_variance**2


@inlined
def _group_for(groups: Floats, count: int, mean: float, variance: float, limit: float) -> int:
    """Return the nearest of `count` groups, or `count` if it is too far and there is room."""
    nearest, least = count, limit if count < len(groups) else math.inf
    for group in range(count):
        distance = _squared_distance(groups, group, mean, variance)
        if distance < least:
            nearest, least = group, distance
    return min(nearest, len(groups) - 1)


@part
def _advance(
    groups: Floats,
    components: Floats,
    weights: Floats,
    scales: Floats,
    last: int,
    datum: tuple[float, float],
    transition: tuple[float, float],
    tolerances: tuple[float, float],
) -> int:
    """Kalman-update each component under each scale, predict, and merge the results in `groups`.

    `tolerances` are the squared distance within which results merge, and the weight below which
    they are dropped. Returns how many groups there are.
    """
    (residual, noise), (decay, step_variance) = datum, transition
    limit, negligible = tolerances
    count = group = 0
    for row in range(len(components)):
        prior_mean, prior_variance = components[row, _MEAN], components[row, _VARIANCE]
        for column in range(last + 1):
            weight = weights[row, column]
            if not weight > negligible:
                continue
            inflated = _scale(scales, column, last)[0] * noise
            gain = prior_variance / (prior_variance + inflated)
            mean = decay * (prior_mean + gain * (residual - prior_mean))
            variance = decay * decay * gain * inflated + step_variance
            # Neighbouring scales mostly end in the same group, which spares the search.
            if count == 0 or _squared_distance(groups, group, mean, variance) > limit:
                group = _group_for(groups, count, mean, variance, limit)
            if group == count:
                groups[group, _MEAN], groups[group, _VARIANCE] = mean, variance
                groups[group, _WEIGHT] = groups[group, _OFFSETS] = groups[group, _SQUARES] = 0.0
                count += 1
            offset = mean - groups[group, _MEAN]
            groups[group, _WEIGHT] += weight
            groups[group, _OFFSETS] += weight * offset
            groups[group, _SQUARES] += weight * (variance + offset * offset)
    for group in range(count):
        offset = groups[group, _OFFSETS] / groups[group, _WEIGHT]
        groups[group, _MEAN] += offset
        groups[group, _VARIANCE] = groups[group, _SQUARES] / groups[group, _WEIGHT] - offset**2
    return count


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
    """Return ln p(r), where a share θ of the errors have their variance `noise` inflated.

    The inflation is IG(ν/2, ν/2), or if ν is NaN the fixed `alpha`, or exponential with that
    mean. `decay` and `step_variance` are aᵢ and Qᵢ, with x₀ = 0.
    """
    is_student = theta > 0.0 and not math.isnan(nu)
    is_laplace, span, least_noise, latent = is_laplace and theta > 0.0, 0.0, math.inf, 0.0
    for epoch in range(len(residual)):
        span = max(span, 2.0 * abs(residual[epoch]))
        least_noise = min(least_noise, noise[epoch])
        latent += step_variance[epoch]
    one, widest = 0, (span * span + latent) / least_noise + _START_OF_POWER_LAW
    if (is_student or is_laplace) and not widest < 1e200:
        return -math.inf
    if is_student:
        one = _scales_below_one(nu, fineness)
        scales = np.empty((4, one + _scales_above_one(nu, fineness, widest) + 1))
        _fill_student_scales(scales, theta, nu, fineness)
    elif is_laplace:
        scales = np.empty((4, _last_laplace_scale(alpha, fineness, widest) + 1))
        _fill_laplace_scales(scales, theta, alpha, fineness)
    else:
        scales = np.empty((4, 2 if theta > 0.0 else 1))
        scales[_TAIL_ALPHA, -1] = alpha if theta > 0.0 else 1.0
        scales[_TAIL_LOG_WEIGHT, -1] = math.log(theta) if theta > 0.0 else 0.0
        scales[_ALPHA, 0], scales[_LOG_WEIGHT, 0] = 1.0, math.log1p(-theta)

    spacing = _spacing(nu, fineness) if is_student else _SPACING_WITHOUT_NU / fineness
    tolerances = ((_MERGING_DISTANCE * spacing) ** 2, _NEGLIGIBLE_SHARE**fineness)
    room = int(_MOST_COMPONENTS * fineness**2)
    components, groups = np.empty((room, 5)), np.empty((room, 5))
    weights = np.empty((room, scales.shape[1]))
    components[0, _WEIGHT], components[0, _MEAN] = 1.0, 0.0
    components[0, _VARIANCE] = step_variance[0]
    count, total = 1, -0.5 * math.log(2.0 * math.pi) * len(residual)
    for epoch in range(len(residual)):
        last = scales.shape[1] - 1
        if is_student or is_laplace:
            farthest = 0.0
            for row in range(count):
                square = (residual[epoch] - components[row, _MEAN]) ** 2
                farthest = max(farthest, square + components[row, _VARIANCE])
            if is_student:
                last = min(last, one + _scales_above_one(nu, fineness, farthest / noise[epoch]))
            else:
                last = min(last, _last_laplace_scale(alpha, fineness, farthest / noise[epoch]))
        datum, current = (residual[epoch], noise[epoch]), components[:count]
        total += _weigh(weights, current, scales, last, *datum)
        if not math.isfinite(total):
            return -math.inf
        if epoch + 1 < len(residual):
            transition = (decay[epoch + 1], step_variance[epoch + 1])
            count = _advance(groups, current, weights, scales, last, datum, transition, tolerances)
            components, groups = groups, components
    return total
