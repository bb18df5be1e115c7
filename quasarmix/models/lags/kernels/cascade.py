"""A damped random walk and exponential filters of it, as states of the general filter.

Each state has a rate aᵢ, which is 1/τ for the walk and one over its time for a filter. One white
noise drives them all, through a chain of all-pass stages (Takenaka 1925):

    dx = F x dt + √(2a) dB,        Fᵢᵢ = −aᵢ,        Fᵢⱼ = −2√(aᵢaⱼ) for j < i.

The states are then independent and standard normal, as the filter needs, and each on its own is a
damped random walk. One of them is the source. The states after it hold what is needed of its past,
and those before it hold its future. So a transfer function can have a tail on either side.
"""

from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, load_wide, sqrt, store


class Cascade(NamedTuple):
    """Each element is a row of lanes, and a matrix is stored row by row."""

    rates: Floats
    #: F, and 1/(aᵢ − aⱼ), below the diagonal. No two rates may be equal.
    coupling: Floats
    inverse_differences: Floats


@part
def couple(cascade: Cascade) -> None:
    """Fill the two matrices from the rates."""
    count = len(cascade.rates)
    for row in range(count):
        rate = load_wide(cascade.rates, row)
        for column in range(row):
            other = load_wide(cascade.rates, column)
            store(cascade.coupling, row * count + column, -2.0 * sqrt(rate * other))
            store(cascade.inverse_differences, row * count + column, 1.0 / (rate - other))


@inlined
def write_transition(cascade: Cascade, count: int, gap: Lanes, transition: Floats) -> None:
    """Write the lower triangle of A = exp(F gap). FA = AF gives it (Parlett 1976):

    Aᵢⱼ (aᵢ − aⱼ) = Fᵢⱼ (Aⱼⱼ − Aᵢᵢ) + Σₖ (Fᵢₖ Aₖⱼ − Aᵢₖ Fₖⱼ),        j < k < i.
    """
    coupling = cascade.coupling
    for row in range(count):
        first = row * count
        decay = exp(-gap * load_wide(cascade.rates, row))
        store(transition, first + row, decay)
        for column in range(row - 1, -1, -1):
            change = load_wide(transition, column * count + column) - decay
            total = load_wide(coupling, first + column) * change
            for inner in range(column + 1, row):
                above = inner * count + column
                total += load_wide(coupling, first + inner) * load_wide(transition, above)
                total -= load_wide(transition, first + inner) * load_wide(coupling, above)
            total *= load_wide(cascade.inverse_differences, first + column)
            store(transition, first + column, total)


@part
def add_filtered(
    cascade: Cascade, source: int, state: int, weight: Lanes, loadings: Floats
) -> None:
    """Add `weight` times the loadings h of the source's mean over an exponential window.

    The window has the rate c of `state`. It lies in the past if that state comes after the
    source, and else in the future. h is the mean's covariance with the states, which solves
    (c − F) h = c e or (c − Fᵀ) h = c e, where e picks out the source.
    """
    rate = load_wide(cascade.rates, state)
    source_rate = load_wide(cascade.rates, source)
    loading = weight * rate / (rate + source_rate)
    store(loadings, source, load_wide(loadings, source) + loading)

    direction = 1 if state > source else -1
    total = sqrt(source_rate) * loading  # Σ √aⱼ hⱼ over the states so far
    for index in range(source + direction, state + direction, direction):
        own_rate = load_wide(cascade.rates, index)
        loading = -2.0 * sqrt(own_rate) * total / (rate + own_rate)
        store(loadings, index, load_wide(loadings, index) + loading)
        total += sqrt(own_rate) * loading
