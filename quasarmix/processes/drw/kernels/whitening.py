"""The Kalman filter as a whitening of several columns at once, for regression in a DRW's noise.

Let C be the covariance of a damped random walk of mean zero plus independent errors. The filter
turns a column y into its innovations e, the errors of predicting each epoch from the earlier ones.
They are independent, with variances S that do not depend on y. So for any two columns

    yᵀC⁻¹y′ = Σ e e′ / S,    and    ln det C = Σ ln S.

The matrix of these products between all columns is their Gram matrix. It holds the normal
equations of generalised least squares.

`kalman` has the faster form that serves when the only columns are the data and a constant.
"""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined
from quasarmix.core.compiled.lanes import Lanes, entry_like, store


class FilterStep(NamedTuple):
    """What the filter does at one epoch, which is the same for every column."""

    decay: Lanes  # a = exp(−gap/τ)
    gain: Lanes  # K
    precision: Lanes  # 1/S
    variance: Lanes  # P, of the walk given this epoch and the earlier ones


@inlined
def filter_step(variance: Lanes, decay: Lanes, added_variance: Lanes, noise: Lanes) -> FilterStep:
    """Carry the walk's variance P across a gap, and condition it on an epoch.

    With q the variance that the gap adds and V that of the epoch's error, `noise`,

        P⁻ = a²P + q,    S = P⁻ + V,    K = P⁻/S,    P ← KV.

    The arguments may be scalars or lanes.
    """
    predicted = decay * decay * variance + added_variance
    precision = 1.0 / (predicted + noise)
    gain = predicted * precision
    return FilterStep(decay, gain, precision, gain * noise)


@inlined
def filter_value(level: Lanes, decay: Lanes, gain: Lanes, value: Lanes) -> tuple[Lanes, Lanes]:
    """Return the innovation e of a column's next value y, and the column's new filtered level m.

        e = y − am,    m ← am + Ke.

    The arguments may be scalars or lanes.
    """
    predicted = decay * level
    innovation = value - predicted
    return innovation, predicted + gain * innovation


@inlined
def triangle_index(row: int, column: int) -> int:
    """Return the place of an element in a lower triangle that is stored row by row."""
    return row * (row + 1) // 2 + column


@inlined
def add_to_gram(
    step: FilterStep, column: int, value: Lanes, levels: Floats, innovations: Floats, gram: Floats
) -> None:
    """Filter one column's value at an epoch, and add its products to the Gram matrix G.

        Gᵢⱼ += eᵢeⱼ/S,    for i = `column` and every j ≤ i.

    At each epoch, call it for the columns in rising order. `levels` and `innovations` have a row of
    lanes for each column, and `gram` has one for each `triangle_index`.
    """
    like = step.gain
    level = entry_like(levels, column, like)
    innovation, level = filter_value(level, step.decay, step.gain, value)
    store(levels, column, level)
    store(innovations, column, innovation)

    weighted = innovation * step.precision
    first = triangle_index(column, 0)
    for other in range(column):
        product = weighted * entry_like(innovations, other, like)
        store(gram, first + other, entry_like(gram, first + other, like) + product)

    # The diagonal is apart from the loop, so that it need not load the innovation just stored.
    diagonal = first + column
    store(gram, diagonal, entry_like(gram, diagonal, like) + weighted * innovation)
