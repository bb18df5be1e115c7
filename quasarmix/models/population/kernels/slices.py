"""A fast approximation of the quadrature, with its gradient.

A slice replaces the likelihood along one row of a table by a Gaussian curve,

    L(x) ≈ exp(c + g x − P x²/2),

where x is ln amplitude, measured from the middle of the table. The integral over ln σ then has a
closed form, and only that over ln τ needs nodes. As in `quadrature`, b is ln τ less its mean.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, sqrt, where, with_lane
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
    tau_range,
)

# The four numbers of a slice, which are loaded together as the lanes of one vector.
_HEIGHT = 0  # c
_TILT = 1  # g
_CURVATURE = 2  # P
_OFFSET = 3  # x − ln σ

# A slice is matched to its row over this many standard deviations of the normal.
_MATCH_RADIUS = 8.0
_SPACING_IN_WIDTHS = 1.05
# Beyond the ends of a row, ln L falls by at least this much for each column.
_LEAST_FALL = 0.5
# A table's peak is 1, so a slice that rises above this is far from where it was matched.
_HIGHEST = 1.2
# A chain whose mean ln τ is beyond this has diverged.
_LARGEST_LN_TAU = 1e6


class _Integral(NamedTuple):
    """∫∫ L N, and its derivatives in the five numbers of the normal."""

    value: float
    by_sigma_mean: float
    by_tau_mean: float
    by_sigma_variance: float
    by_covariance: float
    by_tau_variance: float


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
def _sum_of_lanes(x: Lanes) -> float:
    return (x[0] + x[1]) + (x[2] + x[3])


@inlined
def _four_slices(slices: Floats, first: float, step: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Interpolate the slices at four evenly spaced positions, one for each lane.

    Return their heights, tilts, curvatures and offsets.
    """
    height = tilt = curvature = offset = splat(0.0)
    for lane in range(WIDTH):
        at, w0, w1, w2, w3 = cubic_weights(first + lane * step, len(slices))
        between = w0 * load(slices, at) + w1 * load(slices, at + 1)
        between += w2 * load(slices, at + 2) + w3 * load(slices, at + 3)
        height = with_lane(height, lane, between[_HEIGHT])
        tilt = with_lane(tilt, lane, between[_TILT])
        curvature = with_lane(curvature, lane, between[_CURVATURE])
        offset = with_lane(offset, lane, between[_OFFSET])
    return height, tilt, where(curvature > 0.0, curvature, 0.0), offset


@part
def _integrate(
    slices: Floats,
    box: Floats,
    normal: tuple[float, ...],
    lowest_b: float,
    highest_b: float,
    spacing: float,
) -> _Integral:
    """Return the integral of the slices times a normal, and its gradient.

    Given b, the normal has x ~ N(m, v). With s = 1 / (1 + P v) and h = g − P m, the integral I
    over x and its derivatives are

        I = √s exp(c + g m − P m²/2 + v s h²/2)
        ∂ ln I / ∂m = s h
        ∂ ln I / ∂v = (s²h² − P s) / 2

    These are summed over the nodes of b, four at a time, with the weights N(b).
    """
    slope, variance = given_tau(normal)
    tau_precision = 1 / normal[TAU_VARIANCE]
    first, step, count = nodes_between(lowest_b, highest_b, spacing, 0.0)
    rows_per_ln_tau = (len(slices) - 1) / (box[LAST_LN_TAU] - box[FIRST_LN_TAU])
    mean_in_box = normal[TAU_MEAN] - box[FIRST_LN_TAU]

    b = splat(0.0)
    for lane in range(WIDTH):
        b = with_lane(b, lane, first + lane * step)

    mass = sum_b = sum_bb = by_mean = by_slope = by_variance = splat(0.0)
    for _ in range(0, count, WIDTH):
        first_position = (mean_in_box + b[0]) * rows_per_ln_tau
        height, tilt, curvature, offset = _four_slices(
            slices, first_position, step * rows_per_ln_tau
        )
        # Below the box the curve is white noise, whose ln amplitude goes on falling as ½ ln τ.
        below_box = where(mean_in_box + b < 0.0, mean_in_box + b, 0.0)
        mean = normal[SIGMA_MEAN] + slope * b + offset + 0.5 * below_box

        shrinkage = 1.0 / (1.0 + curvature * variance)  # s
        tilt_at_mean = tilt - curvature * mean  # h
        score = shrinkage * tilt_at_mean
        exponent = height + 0.5 * (mean * (tilt + tilt_at_mean) + variance * score * tilt_at_mean)
        inner = sqrt(shrinkage) * exp(exponent)
        weight = where(inner > _HIGHEST, _HIGHEST, inner) * exp(-0.5 * tau_precision * b * b)

        mass += weight
        sum_b += weight * b
        sum_bb += weight * b * b
        by_mean += weight * score
        by_slope += weight * score * b
        by_variance += 0.5 * weight * (score * score - curvature * shrinkage)
        b += WIDTH * step

    # The chain rule leads from the slope and variance of `given_tau` to the normal's own numbers.
    scale = step * math.sqrt(tau_precision / (2 * math.pi))
    value = scale * _sum_of_lanes(mass)
    by_sigma_mean = scale * _sum_of_lanes(by_mean)
    by_sigma_variance = scale * _sum_of_lanes(by_variance)
    by_tau_mean = scale * _sum_of_lanes(sum_b) * tau_precision - slope * by_sigma_mean
    by_covariance = scale * _sum_of_lanes(by_slope) * tau_precision - 2 * slope * by_sigma_variance
    by_tau_variance = 0.5 * tau_precision * (scale * _sum_of_lanes(sum_bb) * tau_precision - value)
    by_tau_variance -= slope * (by_covariance + slope * by_sigma_variance)
    return _Integral(
        value, by_sigma_mean, by_tau_mean, by_sigma_variance, by_covariance, by_tau_variance
    )


@inlined
def _add_component(integral: _Integral, share: float, scale: float, result: Floats) -> None:
    """Add share × the integral, and its gradient in the mean and in the unscaled covariance."""
    result[LIKELIHOOD] += share * integral.value
    result[BY_SIGMA_MEAN] += share * integral.by_sigma_mean
    result[BY_TAU_MEAN] += share * integral.by_tau_mean
    result[BY_SIGMA_VARIANCE] += share * scale * integral.by_sigma_variance
    result[BY_TAU_VARIANCE] += share * scale * integral.by_tau_variance
    # The covariance appears twice in the matrix, and each entry takes half.
    result[BY_UPPER_COVARIANCE] += 0.5 * share * scale * integral.by_covariance
    result[BY_LOWER_COVARIANCE] = result[BY_UPPER_COVARIANCE]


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
    for curve in range(first, stop):
        box = boxes[curve]
        lowest_ln_tau, highest_ln_tau = tau_range(tables[curve], box)
        for point in range(len(means)):
            sigma_mean = means[point, curve, LN_SIGMA]
            tau_mean = means[point, curve, LN_TAU]
            matrix = covariances[point, min(curve, covariances.shape[1] - 1)]
            result = out[point, curve]
            result[:FIRST_INTEGRAL] = 0.0

            for k, scale in enumerate(scales):
                sigma_variance = scale * matrix[LN_SIGMA, LN_SIGMA]
                covariance = scale * matrix[LN_SIGMA, LN_TAU]
                tau_variance = scale * matrix[LN_TAU, LN_TAU]
                normal = (sigma_mean, tau_mean, sigma_variance, covariance, tau_variance)
                _, tau_width = narrowest_widths(tables[curve], box, normal)
                spacing = _SPACING_IN_WIDTHS * tau_width
                if not (0 < spacing < math.inf and abs(tau_mean) < _LARGEST_LN_TAU):
                    result[LIKELIHOOD] = math.nan
                    break

                for radius in RADII:
                    largest_b = radius * math.sqrt(tau_variance)
                    lowest_b = max(lowest_ln_tau - tau_mean, -largest_b)
                    highest_b = min(highest_ln_tau - tau_mean, largest_b)
                    integral = _integrate(
                        slices[curve, k], box, normal, lowest_b, highest_b, spacing
                    )
                    if integral.value + as_outsider[point, curve] > SMALL_INTEGRAL:
                        break
                result[FIRST_INTEGRAL + k] = integral.value
                _add_component(integral, shares[point, k], scale, result)

            result[LIKELIHOOD] += as_outsider[point, curve] + TINY
            for derivative in range(BY_SIGMA_MEAN, FIRST_INTEGRAL):
                result[derivative] /= result[LIKELIHOOD]
