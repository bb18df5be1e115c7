"""A fast approximation of the quadrature, with its gradient.

A slice replaces the likelihood along one row of a table by a Gaussian curve,

    L(x) ≈ exp(c + g x − P x²/2),

where x is ln amplitude, measured from the middle of the table. The integral over ln σ then has a
closed form, and only that over ln τ needs nodes. As in `quadrature`, b is ln τ less its mean.
Several points of the population are integrated side by side, one in each lane.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDE,
    Lanes,
    any_lane,
    filled,
    load,
    load_wide,
    maximum,
    minimum,
    splat,
    sqrt,
    total_of,
    with_lane,
)
from .layout import (
    BY_LOWER_COVARIANCE,
    BY_SIGMA_MEAN,
    BY_SIGMA_VARIANCE,
    BY_TAU_MEAN,
    BY_TAU_VARIANCE,
    BY_UPPER_COVARIANCE,
    FIRST_INTEGRAL,
    FIRST_LN_AMPLITUDE,
    FIRST_LN_TAU,
    LAG,
    LAST_LN_AMPLITUDE,
    LAST_LN_TAU,
    LIKELIHOOD,
    LN_SIGMA,
    LN_TAU,
    SIGMA_MEAN,
    TAU_MEAN,
    TAU_VARIANCE,
    TINY,
)
from .quadrature import (
    NEGLIGIBLE,
    RADII,
    SMALL_INTEGRAL,
    cubic_weights,
    given_tau,
    interpolate,
    ln_amplitude_per_sigma,
    narrowest_widths,
    nodes_between,
    tau_precision_of_integrand,
    tau_range,
)

# The four numbers of a slice, which are loaded together as the lanes of one vector.
_HEIGHT = 0  # c
_TILT = 1  # g
_CURVATURE = 2  # P
_OFFSET = 3  # x − ln σ

# A slice is matched to its row over this many standard deviations of the normal.
_MATCH_RADIUS = 8.0
_SPACING_IN_WIDTHS = 1.15
# The nodes of ln τ are fewer than the quadrature's, against which a fit measures their error. They
# reach so many standard deviations, and resolve a peak whose sd is so many rows. A box ends where a
# normal peak has fallen by e¹⁶, which leaves it nearly three rows.
_RADII = (5.0, RADII[-1])
_ROWS_WIDE = 2.4
# Beyond the ends of a row, ln L falls by at least this much for each column.
_LEAST_FALL = 0.5
# A table's peak is 1, so a slice that rises above this is far from where it was matched.
_HIGHEST = 1.5
# A chain whose mean ln τ is beyond this has diverged.
_LARGEST_LN_TAU = 1e6


class _Normals(NamedTuple):
    """The normals of several points. Given b, ln σ is N(sigma_mean + slope × b, variance)."""

    sigma_mean: Lanes
    tau_mean: Lanes
    tau_variance: Lanes
    slope: Lanes
    variance: Lanes


class _Integral(NamedTuple):
    """∫∫ L N, and its derivatives in the five numbers of the normal."""

    value: Lanes
    by_sigma_mean: Lanes
    by_tau_mean: Lanes
    by_sigma_variance: Lanes
    by_covariance: Lanes
    by_tau_variance: Lanes


@inlined
def _extrapolate(row: Array, position: float) -> float:
    """Return ln L at any position along a row, continued in straight lines beyond its ends."""
    last = len(row) - 1
    value = interpolate(row, position, len(row))
    value += max(position - last, 0.0) * min(row[last] - row[last - 1], -_LEAST_FALL)
    if row[0] < NEGLIGIBLE:
        value += min(position, 0.0) * max(row[1] - row[0], _LEAST_FALL)
    return value


@part
def _match(
    row: Array, column_gap: float, mean: float, variance: float, spacing: float, out: Floats
) -> None:
    """Write the c, g and P for which slice × N(x; mean, variance) has the moments of row × N.

    If row × N has its mean at `mean` + d and the variance s, then P = 1/s − 1/variance and
    g = d/s + P × mean. The height c then gives it the right mass.
    """
    middle = 0.5 * (len(row) - 1)
    radius = _MATCH_RADIUS * math.sqrt(variance)
    first, step, count = nodes_between(-radius, radius, spacing, 0.0)

    # The sums are kept in units of exp(peak), where `peak` is the largest log weight so far.
    peak = -math.inf
    mass = 0.0
    first_moment = 0.0
    second_moment = 0.0
    for node in range(count):
        offset = first + node * step
        log_weight = _extrapolate(row, (mean + offset) / column_gap + middle)
        log_weight -= 0.5 * offset * offset / variance
        if log_weight > peak:
            rescale = math.exp(peak - log_weight)
            peak = log_weight
            mass *= rescale
            first_moment *= rescale
            second_moment *= rescale
        weight = math.exp(log_weight - peak)
        mass += weight
        first_moment += weight * offset
        second_moment += weight * offset * offset

    shift = first_moment / mass
    matched_variance = second_moment / mass - shift * shift
    # The nodes cannot resolve less than the lower limit, and the upper one keeps P ≥ 0.
    matched_variance = min(max(matched_variance, 0.2 * spacing * spacing), variance)
    curvature = 1 / matched_variance - 1 / variance
    tilt_at_mean = shift / matched_variance
    log_peak = peak + math.log(mass * step / math.sqrt(2 * math.pi * matched_variance))
    height_at_mean = log_peak - 0.5 * shift * tilt_at_mean

    out[_HEIGHT] = height_at_mean - mean * (tilt_at_mean + 0.5 * curvature * mean)
    out[_TILT] = tilt_at_mean + curvature * mean
    out[_CURVATURE] = curvature


@kernel
def write_slices(tables: Array, boxes: Floats, normals: Floats, out: Floats) -> None:
    """Match a slice to every row of every table, under each of the curve's normals.

    `normals` has the shape (curve, scale, NORMAL_SIZE), and `out` (curve, scale, row, 4).
    """
    rows, columns = tables.shape[1:]
    for curve in range(len(tables)):
        table = tables[curve]
        box = boxes[curve]
        column_gap = (box[LAST_LN_AMPLITUDE] - box[FIRST_LN_AMPLITUDE]) / (columns - 1)
        tau_span = box[LAST_LN_TAU] - box[FIRST_LN_TAU]
        for k in range(normals.shape[1]):
            normal = normals[curve, k]
            slope, variance = given_tau(normal)
            sigma_width, _ = narrowest_widths(table, box, normal)
            spacing = _SPACING_IN_WIDTHS * sigma_width
            # Rows far from the normal's mean of ln τ are matched as if b were at most this.
            largest_b = 4 * math.sqrt(normal[TAU_VARIANCE])
            for row in range(rows):
                ln_tau = box[FIRST_LN_TAU] + tau_span * row / (rows - 1)
                middle = 0.5 * (box[FIRST_LN_AMPLITUDE] + box[LAST_LN_AMPLITUDE])
                offset = ln_amplitude_per_sigma(box[LAG], ln_tau) - middle
                out[curve, k, row, _OFFSET] = offset
                b_share = math.tanh((ln_tau - normal[TAU_MEAN]) / largest_b)
                mean = normal[SIGMA_MEAN] + slope * largest_b * b_share + offset
                _match(table[row], column_gap, mean, variance, spacing, out[curve, k, row])


@inlined
def _least(x: Lanes) -> float:
    least = x[0]
    for lane in range(1, len(x)):
        least = min(least, x[lane])
    return least


@inlined
def _normals_of(
    zero: Lanes, means: Floats, covariances: Floats, first_point: int, curve: int, scale: float
) -> _Normals:
    """Return N(mean, scale × covariance) in lanes like `zero`. The last point fills spare ones."""
    sigma_mean = tau_mean = sigma_variance = covariance = tau_variance = zero
    for lane in range(len(zero)):
        point = min(first_point + lane, len(means) - 1)
        matrix = covariances[point, min(curve, covariances.shape[1] - 1)]
        sigma_mean = with_lane(sigma_mean, lane, means[point, curve, LN_SIGMA])
        tau_mean = with_lane(tau_mean, lane, means[point, curve, LN_TAU])
        sigma_variance = with_lane(sigma_variance, lane, matrix[LN_SIGMA, LN_SIGMA])
        covariance = with_lane(covariance, lane, matrix[LN_SIGMA, LN_TAU])
        tau_variance = with_lane(tau_variance, lane, matrix[LN_TAU, LN_TAU])
    slope = covariance / tau_variance
    variance = maximum(sigma_variance - slope * covariance, 1e-12 * sigma_variance)
    return _Normals(sigma_mean, tau_mean, scale * tau_variance, slope, scale * variance)


@part
def _integrate(
    slices: Floats, box: Floats, normals: _Normals, lowest: float, highest: float, spacing: float
) -> _Integral:
    """Return the integral of the slices times each normal, and its gradient.

    Given b, the normal has x ~ N(m, v). With s = 1 / (1 + P v) and h = g − P m, the integral I
    over x and its derivatives are

        I = √s exp(c + g m − P m²/2 + v s h²/2)
        ∂ ln I / ∂m = s h
        ∂ ln I / ∂v = (s²h² − P s) / 2

    These are summed over nodes of ln τ from `lowest` to `highest`, with the weights N(b).
    """
    sigma_mean, tau_mean, tau_variance, slope, variance = normals
    tau_precision = 1.0 / tau_variance
    first, step, count = nodes_between(lowest, highest, spacing, 0.0)
    rows_per_ln_tau = (len(slices) - 1) / (box[LAST_LN_TAU] - box[FIRST_LN_TAU])

    mass = sum_b = sum_bb = by_mean = by_slope = by_variance = filled(slope, 0.0)
    for node in range(count):
        ln_tau = first + node * step
        in_box = ln_tau - box[FIRST_LN_TAU]
        at, w0, w1, w2, w3 = cubic_weights(in_box * rows_per_ln_tau, len(slices))
        between = w0 * load(slices, at) + w1 * load(slices, at + 1)
        between += w2 * load(slices, at + 2) + w3 * load(slices, at + 3)
        tilt = between[_TILT]
        curvature = max(between[_CURVATURE], 0.0)
        # Below the box the curve is white noise, whose ln amplitude goes on falling as ½ ln τ.
        offset = between[_OFFSET] + 0.5 * min(in_box, 0.0)

        b = ln_tau - tau_mean
        mean = sigma_mean + slope * b + offset
        shrinkage = 1.0 / (1.0 + curvature * variance)  # s
        tilt_at_mean = tilt - curvature * mean  # h
        score = shrinkage * tilt_at_mean
        exponent = 0.5 * (mean * (tilt + tilt_at_mean) + variance * score * tilt_at_mean)
        exponent = minimum(between[_HEIGHT] + exponent, math.log(_HIGHEST))
        weight = sqrt(shrinkage) * exp(exponent - 0.5 * tau_precision * b * b)

        mass += weight
        sum_b += weight * b
        sum_bb += weight * b * b
        by_mean += weight * score
        by_slope += weight * score * b
        by_variance += weight * (score * score - curvature * shrinkage)

    # The chain rule leads from the slope and the variance to the normal's own numbers.
    scale = step * sqrt(tau_precision / (2 * math.pi))
    value = scale * mass
    by_sigma_mean = scale * by_mean
    by_sigma_variance = 0.5 * scale * by_variance
    by_tau_mean = scale * sum_b * tau_precision - slope * by_sigma_mean
    by_covariance = scale * by_slope * tau_precision - 2.0 * slope * by_sigma_variance
    by_tau_variance = 0.5 * tau_precision * (scale * sum_bb * tau_precision - value)
    by_tau_variance -= slope * (by_covariance + slope * by_sigma_variance)
    return _Integral(
        value, by_sigma_mean, by_tau_mean, by_sigma_variance, by_covariance, by_tau_variance
    )


@inlined
def _with_lane_of(integral: _Integral, lane: int, other: _Integral) -> _Integral:
    return _Integral(
        with_lane(integral.value, lane, other.value[lane]),
        with_lane(integral.by_sigma_mean, lane, other.by_sigma_mean[lane]),
        with_lane(integral.by_tau_mean, lane, other.by_tau_mean[lane]),
        with_lane(integral.by_sigma_variance, lane, other.by_sigma_variance[lane]),
        with_lane(integral.by_covariance, lane, other.by_covariance[lane]),
        with_lane(integral.by_tau_variance, lane, other.by_tau_variance[lane]),
    )


@part
def _integrate_within(
    radius: float,
    table: Array,
    slices: Floats,
    box: Floats,
    ln_tau_range: tuple[float, float],
    normals: _Normals,
) -> _Integral:
    """Integrate over `radius` standard deviations of ln τ. A lane that has diverged gives NaN."""
    reach = radius * sqrt(normals.tau_variance)
    lowest = maximum(normals.tau_mean - reach, ln_tau_range[0])
    highest = minimum(normals.tau_mean + reach, ln_tau_range[1])
    precision = tau_precision_of_integrand(
        table, box, normals.tau_variance, normals.slope, normals.variance, _ROWS_WIDE
    )
    spacing = _SPACING_IN_WIDTHS / sqrt(precision)

    # The lanes share their nodes, unless they are so unlike that their own would be fewer.
    own_nodes = total_of(maximum(highest - lowest, 0.0) / spacing)
    all_lowest = _least(lowest)
    all_highest = -_least(-highest)
    if 0 < (all_highest - all_lowest) / _least(spacing) <= own_nodes < math.inf:
        return _integrate(slices, box, normals, all_lowest, all_highest, _least(spacing))

    nan = filled(spacing, math.nan)
    integral = _Integral(nan, nan, nan, nan, nan, nan)
    for lane in range(len(spacing)):
        is_finite = 0 < spacing[lane] < math.inf and reach[lane] < _LARGEST_LN_TAU
        if is_finite and abs(normals.tau_mean[lane]) < _LARGEST_LN_TAU:
            own = _integrate(slices, box, normals, lowest[lane], highest[lane], spacing[lane])
            integral = _with_lane_of(integral, lane, own)
    return integral


@inlined
def _add_component(
    integral: _Integral, lane: int, share: float, scale: float, result: Floats
) -> None:
    """Add share × the integral, and its gradient in the mean and in the unscaled covariance."""
    result[LIKELIHOOD] += share * integral.value[lane]
    result[BY_SIGMA_MEAN] += share * integral.by_sigma_mean[lane]
    result[BY_TAU_MEAN] += share * integral.by_tau_mean[lane]
    result[BY_SIGMA_VARIANCE] += share * scale * integral.by_sigma_variance[lane]
    result[BY_TAU_VARIANCE] += share * scale * integral.by_tau_variance[lane]
    # The covariance appears twice in the matrix, and each entry takes half.
    result[BY_UPPER_COVARIANCE] += 0.5 * share * scale * integral.by_covariance[lane]
    result[BY_LOWER_COVARIANCE] = result[BY_UPPER_COVARIANCE]


@part
def _write_in_lanes(
    zero: Lanes,
    tables: Array,
    boxes: Floats,
    slices: Floats,
    means: Floats,
    covariances: Floats,
    scales: Floats,
    shares: Floats,
    as_outsider: Floats,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    """Do the work of `write_gradients`, with as many points at a time as `zero` has lanes."""
    for curve in range(first, stop):
        table = tables[curve]
        box = boxes[curve]
        ln_tau_range = tau_range(table, box)
        for first_point in range(0, len(means), len(zero)):
            points = range(first_point, min(first_point + len(zero), len(means)))
            outside = filled(zero, math.inf)
            for point in points:
                outside = with_lane(outside, point - first_point, as_outsider[point, curve])
                for entry in range(FIRST_INTEGRAL):
                    out[point, curve, entry] = 0.0

            for k, scale in enumerate(scales):
                normals = _normals_of(zero, means, covariances, first_point, curve, scale)
                for radius in _RADII:
                    integral = _integrate_within(
                        radius, table, slices[curve, k], box, ln_tau_range, normals
                    )
                    if not any_lane(integral.value + outside < SMALL_INTEGRAL):
                        break
                for point in points:
                    lane = point - first_point
                    out[point, curve, FIRST_INTEGRAL + k] = integral.value[lane]
                    _add_component(integral, lane, shares[point, k], scale, out[point, curve])

            for point in points:
                likelihood = out[point, curve, LIKELIHOOD] + as_outsider[point, curve] + TINY
                out[point, curve, LIKELIHOOD] = likelihood
                for derivative in range(BY_SIGMA_MEAN, FIRST_INTEGRAL):
                    out[point, curve, derivative] *= 1 / likelihood


@kernel
def write_gradients(
    tables: Array,
    boxes: Floats,
    slices: Floats,
    means: Floats,
    covariances: Floats,
    scales: Floats,
    shares: Floats,
    as_outsider: Floats,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    """Write the likelihood of the curves from `first` to `stop`, and the gradient of its logarithm.

        likelihood = as_outsider + Σₖ shareₖ ∫∫ slicesₖ N(mean, scaleₖ × covariance)

    `means`, `covariances`, `as_outsider` and `out` begin with the axes (point, curve), though one
    covariance may serve all curves. `layout` lists what the last axis of `out` holds.
    """
    arguments = (
        tables,
        boxes,
        slices,
        means,
        covariances,
        scales,
        shares,
        as_outsider,
        out,
        first,
        stop,
    )
    if len(means) >= WIDE:
        _write_in_lanes(load_wide(np.zeros((1, WIDE)), 0), *arguments)
    else:
        _write_in_lanes(splat(0.0), *arguments)
