"""Integrals of one curve's tabulated likelihood times a normal density of ln σ and ln τ.

They use the trapezoidal rule, whose error falls as exp(−2π² width² / spacing²), at nodes that are
close enough for both factors. `layout` describes tables, boxes, normals and moments. Throughout,
a and b are the deviations of ln σ and ln τ from the normal's means.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from .layout import (
    COVARIANCE,
    FIRST_LN_AMPLITUDE,
    FIRST_LN_TAU,
    LAG,
    LAST_LN_AMPLITUDE,
    LAST_LN_TAU,
    LN_SIGMA,
    LN_TAU,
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
    """Where the nodes lie."""

    #: The spacing is divided by this.
    fineness: float
    #: Shifts along ln σ and ln τ, as shares of the spacing.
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
def narrowest_widths(table: Array, box: Floats, normal: Any) -> tuple[float, float]:
    """Return the least standard deviations that the integrand can have, in ln σ and in ln τ.

    The precisions of the normal and of the narrowest peak that the table can hold are added.
    """
    rows, columns = table.shape
    amplitude_span = box[LAST_LN_AMPLITUDE] - box[FIRST_LN_AMPLITUDE]
    tau_span = box[LAST_LN_TAU] - box[FIRST_LN_TAU]
    slope, variance = given_tau(normal)
    ridge_variance = (_WIDTH_IN_CELLS * amplitude_span / (columns - 1)) ** 2
    sigma_precision = 1 / variance + 1 / ridge_variance

    # The likelihood is a ridge whose slope lies between −½ and 0. The normal's ridge may cross it,
    # which makes their product short in ln τ.
    tau_precision = 1 / normal[TAU_VARIANCE] + (abs(slope) + 0.5) ** 2 / (variance + ridge_variance)
    tau_precision += ((rows - 1) / (_WIDTH_IN_CELLS * tau_span)) ** 2
    return 1 / math.sqrt(sigma_precision), 1 / math.sqrt(tau_precision)


@inlined
def _interpolate_row(table: Array, position: float, row: Floats) -> None:
    """Write the table's row at a position between its own rows."""
    rows, columns = table.shape
    at, w0, w1, w2, w3 = cubic_weights(position, rows)
    for j in range(columns):
        row[j] = w0 * table[at, j] + w1 * table[at + 1, j]
        row[j] += w2 * table[at + 2, j] + w3 * table[at + 3, j]


@part
def _write_nodes_within(
    radius: float, table: Array, box: Floats, normal: Floats, grid: _Grid, nodes: Floats
) -> tuple[int, float]:
    """Do the work of `_write_nodes`, within `radius` standard deviations of the normal's mean."""
    rows, columns = table.shape
    row_gap = (box[LAST_LN_TAU] - box[FIRST_LN_TAU]) / (rows - 1)
    column_gap = (box[LAST_LN_AMPLITUDE] - box[FIRST_LN_AMPLITUDE]) / (columns - 1)
    slope, variance = given_tau(normal)
    sigma_width, tau_width = narrowest_widths(table, box, normal)
    spacing_in_widths = _SPACING_IN_WIDTHS / grid.fineness
    sigma_spacing = spacing_in_widths * sigma_width

    largest_b = radius * math.sqrt(normal[TAU_VARIANCE])
    lowest_ln_tau, highest_ln_tau = tau_range(table, box)
    lowest_b = max(lowest_ln_tau - normal[TAU_MEAN], -largest_b)
    highest_b = min(highest_ln_tau - normal[TAU_MEAN], largest_b)
    first_b, b_step, b_count = nodes_between(
        lowest_b, highest_b, spacing_in_widths * tau_width, grid.tau_shift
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
            position = (mean + offset - box[FIRST_LN_AMPLITUDE]) / column_gap
            # A table's maximum is 0, but a cubic can overshoot.
            log_likelihood = min(interpolate(row, position, columns), 1.0)
            exponent = log_likelihood + log_density - 0.5 * offset * offset / variance
            weight = normalisation * step * math.exp(exponent)
            nodes[_A, count] = slope * b + offset
            nodes[_B, count] = b
            nodes[_WEIGHT, count] = weight
            count += 1
            total += weight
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
    return np.empty((_SCRATCH + 1, (_MOST_NODES_PER_AXIS + 2) ** 2))


@kernel
def write_moments(
    tables: Array, boxes: Floats, normals: Floats, fineness: float, nodes: Floats, out: Floats
) -> None:
    """Write the moments ∫∫ aᵐ bⁿ L N da db, for each curve and each of its normals.

    `normals` has the shape (curve, normal, NORMAL_SIZE), and `out` (curve, normal, MOMENTS).
    """
    grid = _Grid(fineness, 0.0, 0.0)
    for curve in range(len(tables)):
        for k in range(normals.shape[1]):
            count, _ = _write_nodes(tables[curve], boxes[curve], normals[curve, k], grid, nodes)
            moments = out[curve, k]
            moments[:] = 0.0
            for node in range(count):
                a = nodes[_A, node]
                b = nodes[_B, node]
                weight = nodes[_WEIGHT, node]
                aa = a * a
                bb = b * b
                terms = (1.0, a, b, aa, a * b, bb, aa * a, bb * b, aa * aa, bb * bb)
                for moment, term in enumerate(terms):
                    moments[moment] += weight * term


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
            grid = _Grid(1.0, sigma_shift, tau_shift)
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
