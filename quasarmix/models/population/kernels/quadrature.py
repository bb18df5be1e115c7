"""Integrals of one curve's tabulated likelihood times a normal density of ln σ and ln τ.

They use the trapezoidal rule, whose error falls as exp(−2π² width² / spacing²), at nodes that are
close enough for both factors. `layout` describes tables, boxes, normals and moments. Throughout,
a and b are the deviations of ln σ and ln τ from the normal's means.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, splat, with_lane
from .layout import (
    COVARIANCE,
    FIRST_LN_AMPLITUDE,
    FIRST_LN_TAU,
    LAG,
    LAST_LN_AMPLITUDE,
    LAST_LN_TAU,
    LN_SIGMA,
    LN_TAU,
    MASS,
    SIGMA_MEAN,
    SIGMA_VARIANCE,
    TAU_MEAN,
    TAU_VARIANCE,
)

_MOST_NODES_PER_AXIS = 300
#: How far the nodes extend, in standard deviations of the normal. If the first radius gives less
#: than `SMALL_INTEGRAL`, the curve lies far out, and the second is used.
RADII = (6.0, 25.0)
SMALL_INTEGRAL = 1e-5
#: Outside its box a table keeps the value at its edge, unless that is below this.
NEGLIGIBLE = -13.0
# The spacing of the nodes, in units of the integrand's width.
_SPACING_IN_WIDTHS = 1.2
# No peak of a table is taken to be narrower than this many of its cells.
_WIDTH_IN_CELLS = 1.2

# The rows of the array of nodes.
_A = 0
_B = 1
_WEIGHT = 2
_SCRATCH = 3


class _Grid(NamedTuple):
    """How far the nodes are shifted along ln σ and ln τ, as shares of their spacing."""

    sigma_shift: float
    tau_shift: float


@inlined
def cubic_weights(position: float, count: int) -> tuple[int, float, float, float, float]:
    """Return the first of the four nodes about a position, and their Lagrange weights.

    The nodes are 0 to count − 1, and node i has the weight Π (position − j) / (i − j) over j ≠ i.
    """
    position = min(max(position, 0.0), count - 1.0)
    first = min(max(int(position) - 1, 0), count - 4)
    d0 = position - first
    d1 = d0 - 1.0
    d2 = d0 - 2.0
    d3 = d0 - 3.0
    w0 = d1 * d2 * d3 * (-1 / 6)
    w1 = d0 * d2 * d3 * 0.5
    w2 = d0 * d1 * d3 * -0.5
    w3 = d0 * d1 * d2 * (1 / 6)
    return first, w0, w1, w2, w3


@inlined
def interpolate(row: Array, position: float, count: int) -> float:
    """Return the cubic interpolation of the first `count` values of a row."""
    at, w0, w1, w2, w3 = cubic_weights(position, count)
    return w0 * row[at] + w1 * row[at + 1] + w2 * row[at + 2] + w3 * row[at + 3]


@inlined
def nodes_between(
    lowest: float, highest: float, spacing: float, shift: float
) -> tuple[float, float, int]:
    """Return the first node, the spacing and the count, for nodes at (i + shift) × spacing.

    The spacing is widened if there would be too many.
    """
    spacing = max(spacing, (highest - lowest) / _MOST_NODES_PER_AXIS)
    first = math.ceil(lowest / spacing - shift)
    last = math.floor(highest / spacing - shift)
    return (first + shift) * spacing, spacing, last - first + 1


@inlined
def _is_negligible(row: Array) -> bool:
    for value in row:  # noqa: SIM110, numba has no generators
        if value > NEGLIGIBLE:
            return False
    return True


@inlined
def tau_range(table: Array, box: Floats) -> tuple[float, float]:
    """Return the ln τ below and above which the likelihood counts as zero."""
    lowest = box[FIRST_LN_TAU] if _is_negligible(table[0]) else -math.inf
    highest = box[LAST_LN_TAU] if _is_negligible(table[-1]) else math.inf
    return lowest, highest


@inlined
def given_tau(normal: Any) -> tuple[float, float]:
    """Return the slope and the variance in a | b ~ N(slope × b, variance)."""
    slope = normal[COVARIANCE] / normal[TAU_VARIANCE]
    variance = normal[SIGMA_VARIANCE] - slope * normal[COVARIANCE]
    return slope, max(variance, 1e-12 * normal[SIGMA_VARIANCE])


@inlined
def ln_amplitude_per_sigma(lag: float, ln_tau: float) -> float:
    """Return ln amplitude − ln σ = ½ ln[τ (1 − exp(−lag/τ))]."""
    lag_over_tau = lag * math.exp(-min(max(ln_tau, -300.0), 300.0))
    return 0.5 * math.log(-lag * math.expm1(-lag_over_tau) / lag_over_tau)


@inlined
def _ridge_variance(table: Array, box: Floats) -> float:
    """Return the variance in ln σ of the narrowest peak that the table can hold."""
    amplitude_span = box[LAST_LN_AMPLITUDE] - box[FIRST_LN_AMPLITUDE]
    return (_WIDTH_IN_CELLS * amplitude_span / (table.shape[1] - 1)) ** 2


@inlined
def tau_precision_of_integrand(
    table: Array, box: Floats, tau_variance: Any, slope: Any, variance: Any, rows_wide: float
) -> Any:
    """Return the most precision in ln τ that table × normal can have, for numbers or for lanes.

    The precisions of the normal and of a peak whose sd is `rows_wide` rows are added. The
    likelihood is also a ridge whose slope lies between −½ and 0. The normal's ridge may cross it,
    which makes their product short in ln τ.
    """
    tau_span = box[LAST_LN_TAU] - box[FIRST_LN_TAU]
    of_peak = ((len(table) - 1) / (rows_wide * tau_span)) ** 2
    # The sum of the squared differences from those two slopes bounds the square of either.
    crossing = slope * slope + (slope + 0.5) * (slope + 0.5)
    return 1.0 / tau_variance + of_peak + crossing / (variance + _ridge_variance(table, box))


@inlined
def narrowest_widths(table: Array, box: Floats, normal: Any) -> tuple[float, float]:
    """Return the least standard deviations that the integrand can have, in ln σ and in ln τ."""
    slope, variance = given_tau(normal)
    sigma_precision = 1 / variance + 1 / _ridge_variance(table, box)
    tau_precision = tau_precision_of_integrand(
        table, box, normal[TAU_VARIANCE], slope, variance, _WIDTH_IN_CELLS
    )
    return 1 / math.sqrt(sigma_precision), 1 / math.sqrt(tau_precision)


@inlined
def _interpolate_row(table: Array, position: float, row: Floats) -> None:
    """Write the table's row at a position between its own rows."""
    rows, columns = table.shape
    at, w0, w1, w2, w3 = cubic_weights(position, rows)
    for j in range(columns):
        row[j] = w0 * table[at, j] + w1 * table[at + 1, j]
        row[j] += w2 * table[at + 2, j] + w3 * table[at + 3, j]


@inlined
def _exponentiate(values: Floats, first: int, stop: int, factor: float) -> float:
    """Replace some values by factor × exp(value), four at a time, and return their sum."""
    for start in range(first, stop, WIDTH):
        four = splat(0.0)
        for lane in range(WIDTH):
            four = with_lane(four, lane, values[start + lane])
        four = factor * exp(four)
        for lane in range(WIDTH):  # any beyond `stop` are spare room
            values[start + lane] = four[lane]
    total = 0.0
    for index in range(first, stop):
        total += values[index]
    return total


@part
def _write_nodes_within(
    radius: float, table: Array, box: Floats, normal: Floats, grid: _Grid, nodes: Floats
) -> tuple[int, float]:
    """Do the work of `_write_nodes`, within `radius` standard deviations of the normal's mean."""
    rows, columns = table.shape
    row_gap = (box[LAST_LN_TAU] - box[FIRST_LN_TAU]) / (rows - 1)
    columns_per_ln = (columns - 1) / (box[LAST_LN_AMPLITUDE] - box[FIRST_LN_AMPLITUDE])
    slope, variance = given_tau(normal)
    half_precision = 0.5 / variance
    sigma_width, tau_width = narrowest_widths(table, box, normal)
    sigma_spacing = _SPACING_IN_WIDTHS * sigma_width

    largest_b = radius * math.sqrt(normal[TAU_VARIANCE])
    lowest_ln_tau, highest_ln_tau = tau_range(table, box)
    lowest_b = max(lowest_ln_tau - normal[TAU_MEAN], -largest_b)
    highest_b = min(highest_ln_tau - normal[TAU_MEAN], largest_b)
    first_b, b_step, b_count = nodes_between(
        lowest_b, highest_b, _SPACING_IN_WIDTHS * tau_width, grid.tau_shift
    )
    normalisation = b_step / (2 * math.pi * math.sqrt(variance * normal[TAU_VARIANCE]))

    count = 0
    total = 0.0
    row = nodes[_SCRATCH]
    for i in range(b_count):
        b = first_b + i * b_step
        ln_tau = normal[TAU_MEAN] + b
        log_density = -0.5 * b * b / normal[TAU_VARIANCE]
        _interpolate_row(table, (ln_tau - box[FIRST_LN_TAU]) / row_gap, row)

        # The nodes of this row are offsets from the normal's mean of ln amplitude, given b.
        mean = normal[SIGMA_MEAN] + slope * b + ln_amplitude_per_sigma(box[LAG], ln_tau)
        largest_offset = math.sqrt(max(radius * radius + 2 * log_density, 0.0) * variance)
        highest = min(largest_offset, box[LAST_LN_AMPLITUDE] - mean)
        if row[0] > NEGLIGIBLE:
            lowest = -largest_offset
        else:
            lowest = max(-largest_offset, box[FIRST_LN_AMPLITUDE] - mean)
        first, step, offsets = nodes_between(lowest, highest, sigma_spacing, grid.sigma_shift)

        for j in range(offsets):
            offset = first + j * step
            position = (mean + offset - box[FIRST_LN_AMPLITUDE]) * columns_per_ln
            # A table's maximum is 0, but a cubic can overshoot.
            log_likelihood = min(interpolate(row, position, columns), 1.0)
            nodes[_A, count + j] = slope * b + offset
            nodes[_B, count + j] = b
            nodes[_WEIGHT, count + j] = log_likelihood + log_density - half_precision * offset**2
        if offsets > 0:
            total += _exponentiate(nodes[_WEIGHT], count, count + offsets, normalisation * step)
            count += offsets
    return count, total


@part
def _write_nodes(
    table: Array, box: Floats, normal: Floats, grid: _Grid, nodes: Floats
) -> tuple[int, float]:
    """Write each node's a, b and weight. Return the number of nodes and the sum of the weights.

    A weight is L(ln σ, ln τ) N(a, b) Δa Δb, so their sum is the integral.
    """
    for radius in RADII:
        count, total = _write_nodes_within(radius, table, box, normal, grid, nodes)
        if total > SMALL_INTEGRAL:
            break
    return count, total


def empty_nodes() -> Floats:
    """Return the scratch space that `write_moments` and `write_draws` need."""
    return np.zeros((_SCRATCH + 1, (_MOST_NODES_PER_AXIS + 2) ** 2 + WIDTH))


@inlined
def _add_moments(nodes: Floats, count: int, moments: Floats) -> None:
    """Add the nodes to every moment that follows the mass."""
    for node in range(count):
        a = nodes[_A, node]
        b = nodes[_B, node]
        weight = nodes[_WEIGHT, node]
        aa = a * a
        bb = b * b
        terms = (a, b, aa, a * b, bb, aa * a, bb * b, aa * aa, bb * bb)
        for position in range(len(terms)):
            moments[MASS + 1 + position] += weight * terms[position]


@kernel
def write_moments(
    tables: Array, boxes: Floats, normals: Floats, nodes: Floats, out: Floats
) -> None:
    """Write the moments ∫∫ aᵐ bⁿ L N da db, for each curve and each of its normals.

    `normals` has the shape (curve, normal, NORMAL_SIZE), and `out` (curve, normal, MOMENTS).
    If only the mass is wanted, the last axis of `out` may have a length of one.
    """
    grid = _Grid(0.0, 0.0)
    for curve in range(len(tables)):
        for k in range(normals.shape[1]):
            count, total = _write_nodes(tables[curve], boxes[curve], normals[curve, k], grid, nodes)
            moments = out[curve, k]
            moments[:] = 0.0
            moments[MASS] = total
            if len(moments) > 1:
                _add_moments(nodes, count, moments)


@kernel
def write_draws(
    tables: Array, boxes: Floats, normals: Floats, uniforms: Floats, nodes: Floats, out: Floats
) -> None:
    """Write draws of ln σ and ln τ from the density ∝ L N, of shape (curve, normal, draw, 2).

    A node of a randomly shifted grid, chosen by its weight, is such a draw. Each normal has three
    `uniforms`: two shift the grid, and one starts a systematic resampling of its nodes.
    """
    draws = out.shape[2]
    for curve in range(len(tables)):
        for k in range(normals.shape[1]):
            normal = normals[curve, k]
            sigma_shift, tau_shift, start = uniforms[curve, k]
            grid = _Grid(sigma_shift, tau_shift)
            count, total = _write_nodes(tables[curve], boxes[curve], normal, grid, nodes)
            if count == 0:
                out[curve, k] = np.nan
                continue

            node = 0
            cumulative_weight = nodes[_WEIGHT, 0]
            for draw in range(draws):
                while cumulative_weight < total * (draw + start) / draws and node < count - 1:
                    node += 1
                    cumulative_weight += nodes[_WEIGHT, node]
                out[curve, k, draw, LN_SIGMA] = normal[SIGMA_MEAN] + nodes[_A, node]
                out[curve, k, draw, LN_TAU] = normal[TAU_MEAN] + nodes[_B, node]
