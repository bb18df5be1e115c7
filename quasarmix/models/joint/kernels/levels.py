"""One draw of all the bands' levels and the instruments' offsets together.

They enter the single curve linearly, each through a column of ones on its own epochs. The Kalman
filter whitens these columns along with the data, which gives their Gaussian conditional. A Cauchy
prior is a Gaussian whose precision is drawn first.
"""

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, sqrt, store, with_lane
from quasarmix.processes.drw.kernels.kalman import Likelihood, step_variance
from quasarmix.processes.drw.kernels.metropolis import Position, adopt, decide, position_at
from quasarmix.processes.drw.kernels.state import Chains, Hyperprior, process_at
from .design import Design, Work, reduced_epoch, slope_of, tabulate, with_mu_bounds


@inlined
def _at(row: int, column: int) -> int:
    """The place of an element in a lower triangle that is stored row by row."""
    return row * (row + 1) // 2 + column


@part
def _write_gram(design: Design, stationary_variance: Lanes, chains: Chains, work: Work) -> None:
    """Sum the products of the whitened columns, of which the last is the data."""
    count, columns, gram = len(design.band), work.columns, work.gram
    for row in range(len(gram)):
        store(gram, row, splat(0.0))
    for row in range(len(columns)):
        store(columns, row, splat(0.0))
    variance = splat(0.0)
    for epoch in range(len(design.series)):
        series, damping = design.series[epoch], load(chains.damping, epoch)
        band, decay = design.band[series], 1.0 - damping
        value, noise = reduced_epoch(design, work.table, epoch)
        noise *= load(chains.inflation, epoch)
        variance = decay * decay * variance + step_variance(damping, stationary_variance)
        precision = 1.0 / (variance + noise)
        gain = variance * precision
        variance = gain * noise
        # The first half of `columns` holds each column's filtered value; the second, innovations.
        for row in range(count + 1):
            seen = value if row == count else splat(1.0 if row in (band, series) else 0.0)
            expected = decay * load(columns, row)
            innovation = seen - expected
            store(columns, row, expected + gain * innovation)
            store(columns, count + 1 + row, innovation)
            weighted, first = innovation * precision, _at(row, 0)
            for column in range(row + 1):
                product = weighted * load(columns, count + 1 + column)
                store(gram, first + column, load(gram, first + column) + product)


@part
def _with_all_bands(gram: Floats, bands: int, row: int) -> Lanes:
    """A column's product with the column of μ, which is the sum of the bands' columns."""
    total = splat(0.0)
    for band in range(bands):
        total += load(gram, _at(max(row, band), min(row, band)))
    return total


@part
def _add_offset_priors(rng: Generator, design: Design, work: Work) -> None:
    count, gram = len(design.band), work.gram
    for series in range(len(design.band_pivot), count):
        offset, slope, twice_exponential = (
            load(work.own, series),
            slope_of(work.table, series),
            splat(0.0),
        )
        for lane in range(WIDTH):
            twice_exponential = with_lane(twice_exponential, lane, 2.0 * rng.standard_exponential())
        precision = twice_exponential / (offset * offset + design.offset_scale[series] ** 2)
        diagonal, with_data = _at(series, series), _at(count, series)
        store(gram, diagonal, load(gram, diagonal) + precision / (slope * slope))
        store(gram, with_data, load(gram, with_data) - precision * offset / slope)


@part
def _draw_shifts(rng: Generator, count: int, gram: Floats) -> None:
    """Replace the last row of `gram` by a draw of the columns' coefficients, through Cholesky."""
    for row in range(count + 1):
        for column in range(min(row + 1, count)):
            rest = load(gram, _at(row, column))
            for inner in range(column):
                rest -= load(gram, _at(row, inner)) * load(gram, _at(column, inner))
            element = sqrt(rest) if row == column else rest / load(gram, _at(column, column))
            store(gram, _at(row, column), element)
    for column in range(count - 1, -1, -1):
        rest = load(gram, _at(count, column))
        for lane in range(WIDTH):
            rest = with_lane(rest, lane, rest[lane] + rng.standard_normal())
        for later in range(column + 1, count):
            rest -= load(gram, _at(later, column)) * load(gram, _at(count, later))
        store(gram, _at(count, column), rest / load(gram, _at(column, column)))


@part
def draw_levels(
    rng: Generator, design: Design, prior: Hyperprior, chains: Chains, work: Work, current: Position
) -> Position:
    """Draw as if the means were unbounded, and accept by the share of μ that is within bounds.

    Of the position returned, only the point and μ's conditional are up to date.
    """
    count, bands, gram, trial = len(design.band), len(design.band_pivot), work.gram, work.trial
    tabulate(design, work.own, work.table)
    _write_gram(design, process_at(current.point, False).stationary_variance, chains, work)
    for row in range(count):
        store(work.columns, row, _with_all_bands(gram, bands, row))
    _add_offset_priors(rng, design, work)
    _draw_shifts(rng, count, gram)
    for row in range(len(trial)):
        store(trial, row, load(work.own, row))
    mu_mean, mu_precision = current.mu_mean, 1.0 / (current.mu_sd * current.mu_sd)
    before = Likelihood(splat(0.0), mu_mean, mu_precision)
    for series in range(count):
        shift = load(gram, _at(count, series))
        store(trial, series, load(trial, series) + shift / slope_of(work.table, series))
        mu_mean -= shift * load(work.columns, series) / mu_precision
    # Rounding can break the Cholesky factor; the NaN then reaches this, and is rejected.
    after = Likelihood(0.0 * mu_mean, mu_mean, mu_precision)
    current = position_at(with_mu_bounds(design, prior, work.own), current.point, before)
    proposed = position_at(with_mu_bounds(design, prior, trial), current.point, after)
    current, accepted = decide(rng, current, proposed, splat(0.0))
    adopt(accepted, trial, work.own)
    return current
