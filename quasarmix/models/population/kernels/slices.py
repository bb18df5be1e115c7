"""Each row of a table as exp(c + gx − Px²/2), which takes the integral over ln σ in closed form.

x is the log swing, from the middle of the table. A slice holds c, g, P and x less ln σ.
"""

import math

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, sqrt, where, with_lane
from .quadrature import (
    FAR,
    NEGLIGIBLE,
    REACHES,
    cubic,
    given_tau,
    ln_reach,
    steps,
    tau_range,
    widths,
)

_REACH, _SPACING_IN_WIDTHS = 8.0, 1.05
# A table's peak is 1, so a slice that rises above this is far from where it was matched.
_HIGHEST = 1.2


@part
def _match(row: Array, gap: float, mean: float, variance: float, width: float, out: Floats) -> None:
    """Write the c, g and P whose product with a normal of x has the row's mass, mean and spread."""
    last, reach = len(row) - 1, _REACH * math.sqrt(variance)
    first, step, count = steps(-reach, reach, width, 0.0)
    peak, mass, moment, square = -math.inf, 0.0, 0.0, 0.0
    for node in range(count):
        off = first + node * step
        position = (mean + off) / gap + 0.5 * last
        at, w0, w1, w2, w3 = cubic(position, len(row))
        value = w0 * row[at] + w1 * row[at + 1] + w2 * row[at + 2] + w3 * row[at + 3]
        value += max(position - last, 0.0) * min(row[last] - row[last - 1], -0.5)
        if row[0] < NEGLIGIBLE:
            value += min(position, 0.0) * max(row[1] - row[0], 0.5)
        value -= 0.5 * off * off / variance
        if value > peak:
            shrink, peak = math.exp(peak - value), value
            mass, moment, square = mass * shrink, moment * shrink, square * shrink
        weight = math.exp(value - peak)
        mass, moment, square = mass + weight, moment + weight * off, square + weight * off * off
    shift = moment / mass
    spread = min(max(square / mass - shift * shift, 0.2 * width * width), variance)
    precision, rise = 1 / spread - 1 / variance, shift / spread
    height = peak + math.log(mass * step / math.sqrt(math.tau * spread)) - 0.5 * shift * rise
    out[0] = height - mean * (rise + 0.5 * precision * mean)
    out[1], out[2] = rise + precision * mean, precision


@kernel
def write_slices(tables: Array, boxes: Floats, normals: Floats, out: Floats) -> None:
    """Match every row for normals of shape (object, scale, 5)."""
    rows, columns = tables.shape[1:]
    for each in range(len(tables)):
        table, box = tables[each], boxes[each]
        for k in range(normals.shape[1]):
            normal, gap = normals[each, k], (box[3] - box[2]) / (columns - 1)
            (slope, variance), bound = given_tau(normal), 4 * math.sqrt(normal[4])
            width = _SPACING_IN_WIDTHS * widths(table, box, normal)[0]
            for row in range(rows):
                ln_tau, own = box[0] + (box[1] - box[0]) * row / (rows - 1), out[each, k, row]
                own[3] = ln_reach(box[4], ln_tau) - 0.5 * (box[2] + box[3])
                mean = normal[0] + slope * bound * math.tanh((ln_tau - normal[1]) / bound) + own[3]
                _match(table[row], gap, mean, variance, width, own)


@inlined
def _across(x: Lanes) -> float:
    return (x[0] + x[1]) + (x[2] + x[3])


@inlined
def _four_slices(slices: Floats, first: float, step: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Interpolate at four evenly spaced rows. Return each of a slice's numbers, a row to a lane."""
    height = rise = curvature = shift = splat(0.0)
    for lane in range(WIDTH):
        at, w0, w1, w2, w3 = cubic(first + lane * step, len(slices))
        own = w0 * load(slices, at) + w1 * load(slices, at + 1)
        own += w2 * load(slices, at + 2) + w3 * load(slices, at + 3)
        height, rise = with_lane(height, lane, own[0]), with_lane(rise, lane, own[1])
        curvature, shift = with_lane(curvature, lane, own[2]), with_lane(shift, lane, own[3])
    return height, rise, where(curvature > 0.0, curvature, 0.0), shift


@part
def _integrate(
    slices: Floats, box: Floats, normal: tuple[float, ...], rule: tuple[float, float, float]
) -> tuple[float, float, float, float, float, float]:
    """Return the integral, and its gradient in the five numbers of the normal.

    `rule` has the least and greatest deviation of ln τ, and the spacing.
    """
    (slope, variance), precision = given_tau(normal), 1 / normal[4]
    first, step, count = steps(*rule, 0.0)
    density, start = (len(slices) - 1) / (box[1] - box[0]), normal[1] - box[0]
    mass = sum_b = sum_bb = by_a = by_slope = by_variance = b = splat(0.0)
    for lane in range(WIDTH):
        b = with_lane(b, lane, first + lane * step)
    for _ in range(0, count, WIDTH):
        height, tilt, curvature, shift = _four_slices(
            slices, (start + b[0]) * density, step * density
        )
        x = normal[0] + slope * b + shift + 0.5 * where(start + b < 0.0, start + b, 0.0)
        share, rise = 1.0 / (1.0 + curvature * variance), tilt - curvature * x
        pull = share * rise
        weight = sqrt(share) * exp(height + 0.5 * (x * (tilt + rise) + variance * pull * rise))
        weight = where(weight > _HIGHEST, _HIGHEST, weight) * exp(-0.5 * precision * b * b)
        mass, sum_b, sum_bb = mass + weight, sum_b + weight * b, sum_bb + weight * b * b
        by_a, by_slope = by_a + weight * pull, by_slope + weight * pull * b
        by_variance += 0.5 * weight * (pull * pull - curvature * share)
        b += WIDTH * step
    scale = step * math.sqrt(precision / math.tau)
    total, by_mean, by_aa = (
        scale * _across(mass),
        scale * _across(by_a),
        scale * _across(by_variance),
    )
    by_b = scale * _across(sum_b) * precision - slope * by_mean
    by_ab = scale * _across(by_slope) * precision - 2 * slope * by_aa
    by_bb = 0.5 * precision * (scale * _across(sum_bb) * precision - total)
    return total, by_mean, by_b, by_aa, by_ab, by_bb - slope * (by_ab + slope * by_aa)


@kernel
def write_gradients(
    tables: Array,
    boxes: Floats,
    slices: Floats,
    means: Floats,
    covariances: Floats,
    scales: Floats,
    shares: Floats,
    others: Floats,
    out: Floats,
    first: int,
    stop: int,
) -> None:
    """Differentiate the logarithm of `others` + Σ share × ∫ slices × N(mean, scale × covariance).

    For each point and object, `out` gets the sum, then its log's gradient in the two means and
    the four entries of the covariance, then each scale's integral. One covariance may serve all.
    """
    for each in range(first, stop):
        lowest, highest = tau_range(tables[each], boxes[each])
        for point in range(len(means)):
            own, mean, box = out[point, each], means[point, each], boxes[each]
            matrix = covariances[point, min(each, covariances.shape[1] - 1)]
            own[:7] = 0.0
            for k, scale in enumerate(scales):
                aa, ab, bb = scale * matrix[0, 0], scale * matrix[0, 1], scale * matrix[1, 1]
                normal = (mean[0], mean[1], aa, ab, bb)
                spacing = _SPACING_IN_WIDTHS * widths(tables[each], box, normal)[1]
                if not (0 < spacing < math.inf and abs(mean[1]) < 1e6):
                    own[0] = math.nan
                    break
                for reach in REACHES:
                    bound = reach * math.sqrt(bb)
                    rule = (max(lowest - mean[1], -bound), min(highest - mean[1], bound), spacing)
                    sums = _integrate(slices[each, k], box, normal, rule)
                    if sums[0] + others[point, each] > FAR:
                        break
                own[7 + k], share = sums[0], shares[point, k]
                for at in range(3):
                    own[at] += share * sums[at]
                own[3], own[6] = own[3] + share * scale * sums[3], own[6] + share * scale * sums[5]
                own[4] = own[5] = own[4] + 0.5 * share * scale * sums[4]
            own[0] += others[point, each] + 1e-300
            for at in range(1, 7):
                own[at] /= own[0]
