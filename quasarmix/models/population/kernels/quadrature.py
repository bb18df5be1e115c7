"""Integrals of one object's tabulated likelihood times a normal density of ln σ and ln τ.

They use the trapezoidal rule, whose error falls as exp(−2π² width² / spacing²), at nodes that are
close enough for both factors. A normal is five numbers: the two means, then the variance of ln σ,
the covariance and the variance of ln τ.
"""

import math
from typing import Any

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.jit import inlined, kernel, part

#: Sums of weight times 1, a, b, a², ab, b², a³, b³, a⁴ and b⁴, for deviations a of ln σ, b of ln τ.
MOMENTS = 10
_MOST_NODES_PER_AXIS = 300
# In standard deviations of the normal. An object that is far out needs the second reach.
REACHES, FAR = (6.0, 25.0), 1e-5
_SPACING_IN_WIDTHS, _WIDTH_IN_CELLS = 1.2, 1.2
# Outside its box a table keeps the value at its edge, unless that is below this.
NEGLIGIBLE = -13.0


@inlined
def cubic(position: float, count: int) -> tuple[int, float, float, float, float]:
    """Return the first of the four nodes about a position, and their Lagrange weights."""
    position = min(max(position, 0.0), count - 1.0)
    first = min(max(int(position) - 1, 0), count - 4)
    a = position - first
    b, c, d = a - 1.0, a - 2.0, a - 3.0
    return first, b * c * d * (-1 / 6), a * c * d * 0.5, a * b * d * -0.5, a * b * c * (1 / 6)


@inlined
def steps(lowest: float, highest: float, width: float, shift: float) -> tuple[float, float, int]:
    """Return the first node, the spacing and the count, for nodes at (i + shift) × spacing."""
    spacing = max(width, (highest - lowest) / _MOST_NODES_PER_AXIS)
    first = math.ceil(lowest / spacing - shift)
    return (first + shift) * spacing, spacing, math.floor(highest / spacing - shift) - first + 1


@inlined
def _is_level(edge: Array) -> bool:
    for value in edge:  # noqa: SIM110, numba has no generators
        if value > NEGLIGIBLE:
            return True
    return False


@inlined
def tau_range(table: Array, box: Floats) -> tuple[float, float]:
    """Return the ln τ beyond which the likelihood counts as zero."""
    return -math.inf if _is_level(table[0]) else box[0], math.inf if _is_level(table[-1]) else box[
        1
    ]


@inlined
def given_tau(normal: Any) -> tuple[float, float]:
    """Return the slope of ln σ on ln τ, and the variance about that line."""
    slope = normal[3] / normal[4]
    return slope, max(normal[2] - slope * normal[3], 1e-12 * normal[2])


@inlined
def ln_reach(lag: float, ln_tau: float) -> float:
    """The log swing less ln σ."""
    lags = lag * math.exp(-min(max(ln_tau, -300.0), 300.0))
    return 0.5 * math.log(-lag * math.expm1(-lags) / lags)


@inlined
def widths(table: Array, box: Floats, normal: Any) -> tuple[float, float]:
    """Return the least widths that the integrand can have, in ln σ and in ln τ."""
    rows, columns = table.shape
    slope, variance = given_tau(normal)
    ridge_variance = (_WIDTH_IN_CELLS * (box[3] - box[2]) / (columns - 1)) ** 2
    # The two ridges may cross, which makes their product short in ln τ.
    precision = 1 / normal[4] + (abs(slope) + 0.5) ** 2 / (variance + ridge_variance)
    precision += ((rows - 1) / (_WIDTH_IN_CELLS * (box[1] - box[0]))) ** 2
    return 1 / math.sqrt(1 / variance + 1 / ridge_variance), 1 / math.sqrt(precision)


@part
def _write_within(
    table: Array, box: Floats, normal: Floats, rule: tuple[float, ...], nodes: Floats
) -> tuple[int, float]:
    reach, fineness, sigma_shift, tau_shift = rule
    rows, columns = table.shape
    row_gap, column_gap = (box[1] - box[0]) / (rows - 1), (box[3] - box[2]) / (columns - 1)
    (slope, variance), (width, length) = given_tau(normal), widths(table, box, normal)
    scale, bound = _SPACING_IN_WIDTHS / fineness, reach * math.sqrt(normal[4])
    lowest, highest = tau_range(table, box)
    lowest, highest = max(lowest - normal[1], -bound), min(highest - normal[1], bound)
    first_b, b_step, b_count = steps(lowest, highest, scale * length, tau_shift)
    width, height = scale * width, b_step / (math.tau * math.sqrt(variance * normal[4]))
    count, total, row = 0, 0.0, nodes[-1]
    for i in range(b_count):
        b = first_b + i * b_step
        ln_tau = normal[1] + b
        at, w0, w1, w2, w3 = cubic((ln_tau - box[0]) / row_gap, rows)
        for j in range(columns):
            row[j] = w0 * table[at, j] + w1 * table[at + 1, j]
            row[j] += w2 * table[at + 2, j] + w3 * table[at + 3, j]
        ln_swing = normal[0] + slope * b + ln_reach(box[4], ln_tau)
        log_density = -0.5 * b * b / normal[4]
        highest = math.sqrt(max(reach * reach + 2 * log_density, 0.0) * variance)
        lowest = -highest if row[0] > NEGLIGIBLE else max(-highest, box[2] - ln_swing)
        first, step, a_count = steps(lowest, min(highest, box[3] - ln_swing), width, sigma_shift)
        for j in range(a_count):
            off = first + j * step
            at, w0, w1, w2, w3 = cubic((ln_swing + off - box[2]) / column_gap, columns)
            value = w0 * row[at] + w1 * row[at + 1] + w2 * row[at + 2] + w3 * row[at + 3]
            exponent = min(value, 1.0) + log_density - 0.5 * off * off / variance
            weight = height * step * math.exp(exponent)
            nodes[0, count], nodes[1, count], nodes[2, count] = slope * b + off, b, weight
            count, total = count + 1, total + weight
    return count, total


@part
def write_nodes(
    table: Array, box: Floats, normal: Floats, rule: tuple[float, float, float], nodes: Floats
) -> tuple[int, float]:
    """Write the deviations a and b and the weights as rows. Return the count and the integral.

    `rule` has the fineness, and the grid's shifts along ln σ and ln τ as shares of the spacing.
    """
    for reach in REACHES:
        count, total = _write_within(table, box, normal, (reach, *rule), nodes)
        if total > FAR:
            break
    return count, total


def empty_nodes() -> Floats:
    """Return room for `write_nodes`, whose last row is scratch."""
    return np.empty((4, (_MOST_NODES_PER_AXIS + 2) ** 2))


@kernel
def write_moments(
    tables: Array, boxes: Floats, normals: Floats, fineness: float, nodes: Floats, out: Floats
) -> None:
    """Write the `MOMENTS` for normals of shape (object, any number, 5)."""
    for each in range(len(tables)):
        for k in range(normals.shape[1]):
            rule, sums = (fineness, 0.0, 0.0), out[each, k]
            count = write_nodes(tables[each], boxes[each], normals[each, k], rule, nodes)[0]
            sums[:] = 0.0
            for node in range(count):
                a, b, w = nodes[0, node], nodes[1, node], nodes[2, node]
                aa, bb = a * a, b * b
                for at, term in enumerate(
                    (1.0, a, b, aa, a * b, bb, aa * a, bb * b, aa * aa, bb * bb)
                ):
                    sums[at] += w * term


@kernel
def write_draws(
    tables: Array, boxes: Floats, normals: Floats, uniforms: Floats, nodes: Floats, out: Floats
) -> None:
    """Write draws of ln σ and ln τ, of shape (object, normal, draw, 2), from three uniforms each.

    A node of a randomly shifted grid, chosen by its weight, is a draw from the integrand.
    """
    for each in range(len(tables)):
        for k in range(normals.shape[1]):
            normal, (first, second, third) = normals[each, k], uniforms[each, k]
            rule = (1.0, first, second)
            count, total = write_nodes(tables[each], boxes[each], normal, rule, nodes)
            node, passed = 0, nodes[2, 0]
            for draw in range(out.shape[2]):
                while passed < total * (draw + third) / out.shape[2] and node < count - 1:
                    node += 1
                    passed += nodes[2, node]
                for axis in range(2):
                    out[each, k, draw, axis] = normal[axis] + nodes[axis, node] if count else np.nan
