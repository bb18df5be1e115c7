"""The backward pass, which predicts each epoch from all the others and updates its z and α.

It follows a pass of `kalman.filter_curve`, whose symbols it uses. If the filter gives the states
as N(m, P) at some point, the later epochs change that to N(m + P r, P − P N P). The pass carries r
and N from the last epoch to the first (de Jong 1989), and inverts no matrix.

At each epoch it first takes that epoch out of the filter's belief. With g = N p and w = S + pᵀg,
the other epochs give the residual and the latent curve's variance

    d = (e − pᵀr) S/w,        s = f − (pᵀg) S/w.

It then puts the epoch back with any error variance V′, which the earlier epochs' p, e and f do not
depend on. With b = h − g S/w,

    r → r + g d/S + b d/(s + V′),        N → N − g gᵀ/w + b bᵀ/(s + V′).
"""

import math
from typing import Any

from quasarmix.core.compiled.elementary import log
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, load_wide, maximum, store, where
from quasarmix.core.compiled.random import Streams
from quasarmix.core.compiled.underflow import rescaled
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import Outliers, Tail, tallied, update_inflation
from .kalman import Filter, add_multiple, add_outer_product, clear, cross_gap, dot
from .system import Sizes, sizes_of, write_step


@inlined
def _take_out(sizes: Sizes, work: Filter, epoch: int, noise: Lanes) -> tuple[Lanes, Lanes]:
    """Return d and s, and leave b in the spare vector. `noise` is the V that the filter used."""
    states = sizes.states
    first = epoch * states
    pulled = work.spare_vector  # g, and then b
    for state in range(states):
        element = load_wide(work.matrix, state * states) * load_wide(work.covariances, first)
        for other in range(1, states):
            covariance = load_wide(work.covariances, first + other)
            element += load_wide(work.matrix, state * states + other) * covariance
        store(pulled, state, element)

    filtered_variance = load_wide(work.variances, epoch)
    innovation_variance = filtered_variance + noise
    explained = dot(work.covariances, first, pulled, states)
    inverse = 1.0 / (innovation_variance + explained)
    share = innovation_variance * inverse
    correction = dot(work.covariances, first, work.vector, states)
    unexplained = load_wide(work.residuals, epoch) - correction

    add_multiple(work.vector, 0, unexplained * inverse, pulled, states)
    add_outer_product(work.matrix, -inverse, pulled, states)
    for state in range(states):
        loading = load_wide(work.step.loading, state)
        store(pulled, state, loading - share * load_wide(pulled, state))
    return unexplained * share, maximum(filtered_variance - explained * share, 0.0)


@inlined
def _put_back(sizes: Sizes, work: Filter, residual: Lanes, precision: Lanes) -> None:
    """Follow `_take_out`, with the `precision` 1/(s + V′), and cross the gap before the epoch."""
    add_multiple(work.vector, 0, residual * precision, work.spare_vector, sizes.states)
    add_outer_product(work.matrix, precision, work.spare_vector, sizes.states)
    cross_gap(sizes, work, True)


@part
def smooth_curve(system: Any, work: Filter) -> None:
    """Replace the filter's residuals and variances by those given all other epochs, d and s."""
    sizes = sizes_of(system)
    clear(work)
    for epoch in range(len(work.inflation) - 1, -1, -1):
        _, stated = write_step(system, epoch, work.step)
        noise = load_wide(work.inflation, epoch) * stated
        residual, variance = _take_out(sizes, work, epoch, noise)
        _put_back(sizes, work, residual, 1.0 / (variance + noise))
        store(work.residuals, epoch, residual)
        store(work.variances, epoch, variance)


@part
def update_outliers(
    streams: Streams, system: Any, law: ErrorLaw, tail: Tail, work: Filter
) -> tuple[Lanes, Outliers]:
    """Update each epoch's inflation given all the others, last to first.

    Return the change in ln L too, which is the sum of the changes in ln N(d; s + V). Each epoch's
    probability of being an outlier is left in the filter's `outlier_probabilities`.
    """
    sizes = sizes_of(system)
    zero = clear(work)
    outliers = Outliers(zero, zero)
    chi_square_change = zero
    # The product of the new precisions over the old is product · 2**exponent.
    product = zero + 1.0
    exponent = zero
    for epoch in range(len(work.inflation) - 1, -1, -1):
        _, stated = write_step(system, epoch, work.step)
        old_inflation = load_wide(work.inflation, epoch)
        residual, variance = _take_out(sizes, work, epoch, old_inflation * stated)

        scale = 1.0 / stated
        inflation, ln_alpha, probability = update_inflation(
            streams, law, tail, old_inflation, residual * scale * residual, variance * scale
        )
        store(work.inflation, epoch, inflation)
        precision = 1.0 / (variance + inflation * stated)
        _put_back(sizes, work, residual, precision)

        old_variance = variance + old_inflation * stated
        chi_square_change += residual * residual * (precision - 1.0 / old_variance)
        product, exponent = rescaled(product * (precision * old_variance), exponent)
        store(work.outlier_probabilities, epoch, where(probability > 0.0, probability, 0.0))
        outliers = tallied(law, outliers, inflation, ln_alpha)

    change = 0.5 * (log(product) + exponent * math.log(2.0) - chi_square_change)
    return change, outliers
