"""One draw of all the bands' levels and the instruments' offsets together.

Changing them is a linear regression on the reduced curve. Each series has a column that is 1 on
the epochs that its level or offset moves, and 0 elsewhere. With X these columns, y the reduced
curve and C its covariance, the columns' coefficients β have the conditional

    β ~ N(G⁻¹g, G⁻¹),    G = XᵀC⁻¹X + prior precision,    g = XᵀC⁻¹y + prior term.

The Kalman filter whitens the columns along with the data, which gives G and g as one Gram matrix.
A series' level or offset then changes by its β over its slope. μ needs no column, since the levels
have flat priors and can take its place.
"""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import Lanes, filled, load, sqrt, store
from quasarmix.core.compiled.random import Streams, exponential, normal
from quasarmix.processes.drw.kernels.kalman import Likelihood, step_variance
from quasarmix.processes.drw.kernels.metropolis import Position, adopt, decide, position_at
from quasarmix.processes.drw.kernels.state import Chains, Hyperprior, process_at
from quasarmix.processes.drw.kernels.whitening import add_to_gram, filter_step, triangle_index
from .design import (
    LEVEL,
    Design,
    Work,
    parameter,
    reduced_epoch,
    reset_trial,
    row_of,
    slope_of,
    with_mu_bounds,
    write_transforms,
)


@part
def _write_gram(design: Design, stationary_variance: Lanes, chains: Chains, work: Work) -> None:
    """Store XᵀC⁻¹X in `work.gram`, and below it XᵀC⁻¹y as the last row."""
    data_column = len(design.band)
    zero = filled(stationary_variance, 0.0)
    for row in range(len(work.gram)):
        store(work.gram, row, zero)
    for row in range(len(work.filtered)):
        store(work.filtered, row, zero)

    variance = zero
    for epoch in range(len(design.series)):
        series = design.series[epoch]
        damping = load(chains.damping, epoch)
        band = design.band[series]
        decay = 1.0 - damping
        value, noise = reduced_epoch(design, work.transforms, epoch)
        noise *= load(chains.inflation, epoch)

        step = filter_step(variance, decay, step_variance(damping, stationary_variance), noise)
        variance = step.variance
        for column in range(data_column + 1):
            # An epoch moves with its band's level and with its series' offset.
            indicator = 1.0 if column in (band, series) else 0.0
            entry = value if column == data_column else filled(zero, indicator)
            add_to_gram(step, column, entry, work.filtered, work.innovations, work.gram)


@part
def _product_with_mu(gram: Floats, bands: int, column: int) -> Lanes:
    """Return xᵀC⁻¹1 for one column x. The column of μ, all ones, is the sum of the bands'."""
    total = filled(load(gram, 0), 0.0)
    for band in range(bands):
        total += load(gram, triangle_index(max(column, band), min(column, band)))
    return total


@part
def _add_offset_priors(streams: Streams, design: Design, work: Work) -> None:
    """Add each offset's prior to G and g.

    A Cauchy prior of scale w is a normal one whose precision λ is random. Given the offset δ, λ is
    drawn as 2E / (δ² + w²), where E is a standard exponential. The new offset is δ + β/slope, so

        G += λ / slope²  on the diagonal,    g −= λδ / slope.
    """
    count = len(design.band)
    bands = len(design.band_pivot)
    gram = work.gram
    for series in range(bands, count):
        offset = parameter(design, work.parameters, LEVEL, series)
        slope = slope_of(work.transforms, series)
        twice_exponential = 2.0 * exponential(streams)
        precision = twice_exponential / (offset * offset + design.offset_scale[series] ** 2)

        diagonal = triangle_index(series, series)
        with_data = triangle_index(count, series)
        store(gram, diagonal, load(gram, diagonal) + precision / (slope * slope))
        store(gram, with_data, load(gram, with_data) - precision * offset / slope)


@part
def _factorise(count: int, gram: Floats) -> None:
    """Replace G by its Cholesky factor L, where G = LLᵀ, and the last row g by L⁻¹g."""
    for row in range(count + 1):
        for column in range(min(row + 1, count)):
            rest = load(gram, triangle_index(row, column))
            for inner in range(column):
                in_row = load(gram, triangle_index(row, inner))
                rest -= in_row * load(gram, triangle_index(column, inner))
            if row == column:
                element = sqrt(rest)
            else:
                element = rest / load(gram, triangle_index(column, column))
            store(gram, triangle_index(row, column), element)


@part
def _draw_coefficients(streams: Streams, count: int, gram: Floats) -> None:
    """Replace the last row of the factorised `gram` by a draw of β.

    Back substitution solves Lᵀβ = L⁻¹g + z, where z is standard normal.
    """
    for column in range(count - 1, -1, -1):
        rest = load(gram, triangle_index(count, column)) + normal(streams)
        for later in range(column + 1, count):
            factor = load(gram, triangle_index(later, column))
            rest -= factor * load(gram, triangle_index(count, later))
        diagonal = load(gram, triangle_index(column, column))
        store(gram, triangle_index(count, column), rest / diagonal)


@part
def draw_levels(
    streams: Streams,
    design: Design,
    prior: Hyperprior,
    chains: Chains,
    work: Work,
    current: Position,
) -> Position:
    """Draw new levels and offsets as if the bands' means had no bounds, and correct for the bounds.

    The draw is accepted with the ratio, after to before, of the probability that μ lies within its
    bounds. μ's conditional keeps its precision, and its mean moves by −Σ β xᵀC⁻¹1 / precision.

    Of the position returned, only the point and μ's conditional are up to date.
    """
    count = len(design.band)
    bands = len(design.band_pivot)
    write_transforms(design, work.parameters, work.transforms)
    _write_gram(design, process_at(current.point, False).stationary_variance, chains, work)

    # The draw overwrites the Gram matrix, so these are kept where the filter no longer needs room.
    products_with_mu = work.innovations
    for series in range(count):
        store(products_with_mu, series, _product_with_mu(work.gram, bands, series))

    _add_offset_priors(streams, design, work)
    _factorise(count, work.gram)
    _draw_coefficients(streams, count, work.gram)

    reset_trial(work)
    mu_mean = current.mu_mean
    mu_precision = 1.0 / (current.mu_sd * current.mu_sd)
    before = Likelihood(filled(mu_mean, 0.0), mu_mean, mu_precision)
    for series in range(count):
        coefficient = load(work.gram, triangle_index(count, series))
        row = row_of(design, LEVEL, series)
        level = load(work.trial, row) + coefficient / slope_of(work.transforms, series)
        store(work.trial, row, level)
        mu_mean -= coefficient * load(products_with_mu, series) / mu_precision
    # Rounding can break the Cholesky factor. 0 · NaN is NaN, so such a draw is rejected.
    after = Likelihood(0.0 * mu_mean, mu_mean, mu_precision)

    current = position_at(with_mu_bounds(design, prior, work.parameters), current.point, before)
    proposed = position_at(with_mu_bounds(design, prior, work.trial), current.point, after)
    current, accepted = decide(streams, current, proposed, filled(mu_mean, 0.0))
    adopt(accepted, work.trial, work.parameters)
    return current
