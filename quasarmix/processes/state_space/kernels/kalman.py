"""The Kalman filter of a few states. `system` describes the model.

Given the epochs so far, the states are N(m, I − E). E is the part of their variance that those
epochs explain. Unlike the variance itself it crosses a gap with no term for the added noise:

    m → A m,        E → A E Aᵀ.

An epoch with error variance V then has the innovation e = y − hᵀm. With p = (I − E) h, the latent
curve has the variance f = hᵀp, and the innovation S = f + V. Conditioning on the epoch gives

    m → m + p e/S,        E → E + p pᵀ/S.

A variance is a difference from 1, and so is good to about 10⁻¹⁶ of hᵀh in double precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, maximum, store
from quasarmix.core.compiled.underflow import rescaled
from .system import Sizes, Step, sizes_of, write_step


class Filter(NamedTuple):
    """The filter's arrays, each with a row of lanes for every element."""

    step: Step
    #: m and E. The smoother keeps its own vector and matrix here.
    vector: Floats
    matrix: Floats
    #: Working space, as large as the `vector` and as the `matrix`.
    spare_vector: Floats
    spare_matrix: Floats
    #: αᶻ, the factor on each epoch's error variance.
    inflation: Floats
    #: What the smoother needs of each epoch: p, and then e and f.
    covariances: Floats
    residuals: Floats
    variances: Floats
    #: What the smoother found when it last updated the inflations.
    outlier_probabilities: Floats


def new_filter(sizes: Sizes, epochs: int) -> Filter:
    """Return the arrays for a curve without outliers."""

    def rows(count: int) -> Floats:
        return np.zeros((count, WIDE))

    coupled, states = sizes
    return Filter(
        step=Step(rows(coupled * coupled), rows(states), rows(states)),
        vector=rows(states),
        matrix=rows(states * states),
        spare_vector=rows(states),
        spare_matrix=rows(states * states),
        inflation=np.ones((epochs, WIDE)),
        covariances=rows(epochs * states),
        residuals=rows(epochs),
        variances=rows(epochs),
        outlier_probabilities=rows(epochs),
    )


@inlined
def dot(left: Floats, first: int, right: Floats, count: int) -> Lanes:
    """Return the product of the vector `right` with as many rows of `left`, from row `first`."""
    total = load_wide(left, first) * load_wide(right, 0)
    for index in range(1, count):
        total += load_wide(left, first + index) * load_wide(right, index)
    return total


@inlined
def add_multiple(target: Floats, first: int, factor: Lanes, vector: Floats, count: int) -> None:
    """Add `factor` times a vector to as many rows of `target`, from row `first`."""
    for index in range(count):
        total = load_wide(target, first + index) + factor * load_wide(vector, index)
        store(target, first + index, total)


@inlined
def add_outer_product(matrix: Floats, factor: Lanes, vector: Floats, count: int) -> None:
    """Add `factor` times v vᵀ to a matrix."""
    for row in range(count):
        add_multiple(matrix, row * count, factor * load_wide(vector, row), vector, count)


@inlined
def _write_transposed_product(
    sizes: Sizes, step: Step, is_backward: bool, source: Floats, columns: int, target: Floats
) -> None:
    """Store (A X)ᵀ, or (Aᵀ X)ᵀ if it `is_backward`, for the matrix X in `source`."""
    coupled, states = sizes
    for column in range(columns):
        for row in range(coupled):
            total = filled(load_wide(source, 0), 0.0)
            for inner in range(coupled):
                place = inner * coupled + row if is_backward else row * coupled + inner
                element = load_wide(source, inner * columns + column)
                total += load_wide(step.transition, place) * element
            store(target, column * states + row, total)
        for row in range(coupled, states):
            element = load_wide(source, row * columns + column)
            store(target, column * states + row, load_wide(step.decay, row) * element)


@inlined
def cross_gap(sizes: Sizes, work: Filter, is_backward: bool) -> None:
    """Apply v → A v and M → A M Aᵀ to the filter's vector and matrix, or the same with Aᵀ."""
    states = sizes.states
    step = work.step
    _write_transposed_product(sizes, step, is_backward, work.vector, 1, work.spare_vector)
    for state in range(states):
        store(work.vector, state, load_wide(work.spare_vector, state))
    _write_transposed_product(sizes, step, is_backward, work.matrix, states, work.spare_matrix)
    _write_transposed_product(sizes, step, is_backward, work.spare_matrix, states, work.matrix)


@inlined
def clear(work: Filter) -> Lanes:
    """Set the filter's vector and matrix to zero, and return that zero."""
    zero = filled(load_wide(work.vector, 0), 0.0)
    for row in range(len(work.vector)):
        store(work.vector, row, zero)
    for row in range(len(work.matrix)):
        store(work.matrix, row, zero)
    return zero


@part
def filter_curve(system: Any, work: Filter, for_smoother: bool) -> Lanes:
    """Return ln L = −½ Σ (e²/S + ln S), which lacks the constant −(n/2) ln 2π.

    m and E are left as they are after the last epoch. Each epoch's p, e and f are stored only
    `for_smoother`.
    """
    sizes = sizes_of(system)
    states = sizes.states
    loading = work.step.loading
    covariance = work.spare_vector
    chi_square = clear(work)
    # The product of all 1/S is product · 2**exponent.
    product = chi_square + 1.0
    exponent = chi_square
    for epoch in range(len(work.inflation)):
        value, stated = write_step(system, epoch, work.step)
        cross_gap(sizes, work, False)

        for state in range(states):
            explained = dot(work.matrix, state * states, loading, states)
            store(covariance, state, load_wide(loading, state) - explained)
        variance = maximum(dot(covariance, 0, loading, states), 0.0)
        innovation = value - dot(work.vector, 0, loading, states)
        precision = 1.0 / (variance + load_wide(work.inflation, epoch) * stated)

        add_multiple(work.vector, 0, innovation * precision, covariance, states)
        add_outer_product(work.matrix, precision, covariance, states)
        chi_square += innovation * precision * innovation
        product, exponent = rescaled(product * precision, exponent)

        if for_smoother:
            store(work.residuals, epoch, innovation)
            store(work.variances, epoch, variance)
            for state in range(states):
                store(work.covariances, epoch * states + state, load_wide(covariance, state))
    return 0.5 * (log(product) + exponent * math.log(2.0) - chi_square)
