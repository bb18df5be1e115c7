"""The integral of a tabulated likelihood times a normal, for the cross-check of a population.

It shares no code with the fit. It interpolates with Keys's cubic where the fit uses Lagrange's, and
it lays its nodes over the range where both factors matter. `docs/archive.md` describes the tables.
"""

import math

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.jit import inlined, kernel, part

# A ln likelihood below this, where the peak is 0, counts as that of an impossible value.
_NEGLIGIBLE = -13.0
_REACH = 5.5
# A curve this far out, in standard deviations, must still count if there are no outsiders.
_FARTHEST_REACH = 25.0
_SMALL_INTEGRAL = 1e-5
_MOST_NODES = 400
# The nodes of ln τ and of ln amplitude resolve a peak whose sd is so many cells of the table.
_CELLS = 1.5
_SPACING_IN_WIDTHS = 1.3


@inlined
def _keys(before: float, left: float, right: float, after: float, t: float) -> float:
    """Interpolate between `left` and `right`, with the slopes that their neighbours give."""
    cubic = 3.0 * (left - right) + after - before
    quadratic = 2.0 * before - 5.0 * left + 4.0 * right - after
    return left + 0.5 * t * (right - before + t * (quadratic + t * cubic))


@inlined
def _between(values: Array, position: float) -> float:
    """Interpolate a row or a column. Beyond its ends it keeps the end's value."""
    last = len(values) - 1
    position = min(max(position, 0.0), float(last))
    cell = min(int(position), last - 1)
    left = values[cell]
    right = values[cell + 1]
    # A missing neighbour is extrapolated along a parabola.
    before = values[cell - 1] if cell else 3.0 * (left - right) + values[2]
    after = values[cell + 2] if cell + 2 <= last else 3.0 * (right - left) + values[cell - 1]
    return _keys(before, left, right, after, position - cell)


@inlined
def _highest(values: Array) -> float:
    highest = values[0]
    for value in values:
        highest = max(highest, value)
    return highest


@inlined
def _node_count(span: float, precision: float, fineness: float) -> int:
    return min(int(span * math.sqrt(precision) * fineness / _SPACING_IN_WIDTHS) + 2, _MOST_NODES)


@part
def _integral(
    table: Array, box: Floats, normal: Floats, reach: float, fineness: float, row: Floats
) -> float:
    """Return ∫∫ L N by the midpoint rule, within `reach` standard deviations of the normal."""
    first_tau, last_tau, first_amplitude, last_amplitude, lag = box
    sigma_mean, tau_mean, sigma_sd, tau_sd, correlation = normal
    tau_cell = (last_tau - first_tau) / (table.shape[0] - 1)
    amplitude_cell = (last_amplitude - first_amplitude) / (table.shape[1] - 1)
    slope = correlation * sigma_sd / tau_sd
    sd_given_tau = sigma_sd * math.sqrt(1.0 - correlation * correlation)

    low_tau = tau_mean - reach * tau_sd
    high_tau = tau_mean + reach * tau_sd
    if _highest(table[0]) <= _NEGLIGIBLE:
        low_tau = max(low_tau, first_tau)
    if _highest(table[-1]) <= _NEGLIGIBLE:
        high_tau = min(high_tau, last_tau)
    if not high_tau > low_tau:
        return 0.0

    ridge_variance = (_CELLS * amplitude_cell) ** 2
    amplitude_precision = 1.0 / ridge_variance + 1.0 / sd_given_tau**2
    # The mean of ln amplitude moves with ln τ, by at most |slope| + ½, across the likelihood.
    drift = (abs(slope) + 0.5) ** 2 / (ridge_variance + sd_given_tau**2)
    tau_precision = 1.0 / tau_sd**2 + 1.0 / (_CELLS * tau_cell) ** 2 + drift
    tau_count = _node_count(high_tau - low_tau, tau_precision, fineness)
    tau_step = (high_tau - low_tau) / tau_count

    total = 0.0
    for i in range(tau_count):
        ln_tau = low_tau + (i + 0.5) * tau_step
        for column in range(len(row)):
            row[column] = _between(table[:, column], (ln_tau - first_tau) / tau_cell)

        # amplitude² = σ²τ (1 − exp(−lag/τ))
        tau = math.exp(min(max(ln_tau, -300.0), 300.0))
        mean = sigma_mean + slope * (ln_tau - tau_mean)
        mean += 0.5 * math.log(-tau * math.expm1(-lag / tau))
        tau_square = ((ln_tau - tau_mean) / tau_sd) ** 2
        half_range = sd_given_tau * math.sqrt(max(reach * reach - tau_square, 0.0))
        low = mean - half_range
        high = min(mean + half_range, last_amplitude)
        if row[0] <= _NEGLIGIBLE:
            low = max(low, first_amplitude)
        if not high > low:
            continue

        count = _node_count(high - low, amplitude_precision, fineness)
        step = (high - low) / count
        for j in range(count):
            amplitude = low + (j + 0.5) * step
            log_likelihood = _between(row, (amplitude - first_amplitude) / amplitude_cell)
            square = tau_square + ((amplitude - mean) / sd_given_tau) ** 2
            total += step * math.exp(min(log_likelihood, 1.0) - 0.5 * square)
    return total * tau_step / (2.0 * math.pi * tau_sd * sd_given_tau)


@kernel
def write_integrals(
    tables: Array, boxes: Floats, normals: Floats, fineness: float, row: Floats, out: Floats
) -> None:
    """Write each curve's integral under its own normal.

    A normal is the means of ln σ and ln τ, their standard deviations, and their correlation. `row`
    is working space for one row of a table.
    """
    for curve in range(len(tables)):
        out[curve] = _integral(tables[curve], boxes[curve], normals[curve], _REACH, fineness, row)
        if out[curve] < _SMALL_INTEGRAL:
            out[curve] = _integral(
                tables[curve], boxes[curve], normals[curve], _FARTHEST_REACH, fineness, row
            )
