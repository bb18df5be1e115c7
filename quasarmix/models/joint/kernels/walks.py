"""Random-walk steps in amplitudes, gains and jitters, with μ and the latent curve integrated out.

A change of amplitude or gain turns a series' fitted curve about the series' median, and the levels
move to match. Otherwise the steps would have to be as small as the levels are well known.
"""

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, load, splat, store, where
from quasarmix.processes.drw.kernels.metropolis import (
    Position,
    adopt,
    decide,
    draw_step,
    position_at,
    tune,
)
from quasarmix.processes.drw.kernels.state import ALONG_NU, Chains, Hyperprior, Point, process_at
from .design import GAIN, JITTER, RATIO, Design, Work, filter_series, tabulate, with_mu_bounds

#: Each row of `Work.own` has a step size, after those of the single curve.
FIRST_DIRECTION = ALONG_NU + 1


@inlined
def _add(rows: Floats, row: int, change: Lanes) -> None:
    store(rows, row, load(rows, row) + change)


@part
def _stretch_band(design: Design, trial: Floats, band: int, step: Lanes) -> Lanes:
    """Multiply a band's amplitude by e**step, of which σ takes its share. Return ln Jacobian."""
    count, bands, growth = len(design.band), len(design.band_pivot), exp(step) - 1.0
    for other in range(bands):
        _add(trial, RATIO * count + other, step * ((other == band) - 1.0 / bands))
    pivot = design.band_pivot[band]
    _add(trial, band, (load(trial, band) - pivot) * growth)
    # The level stretches by e**step, and the μ that is integrated out by e**(step/bands).
    jacobian = step * (1.0 - 1.0 / bands)
    for series in range(bands, count):
        if design.band[series] == band and design.follows[series]:
            gain = exp(load(trial, GAIN * count + series))
            at_pivot = load(trial, series) + (gain - 1.0) * design.zero[series] + gain * pivot
            _add(trial, series, (at_pivot - design.pivot[series]) * growth)
            jacobian += step
    return jacobian


@part
def _walk(
    rng: Generator,
    design: Design,
    prior: Hyperprior,
    chains: Chains,
    work: Work,
    current: Position,
    own_density: Lanes,
    block: int,
    series: int,
    tuning_rate: float,
) -> tuple[Position, Lanes]:
    trial, row = work.trial, block * len(design.band) + series
    for each in range(len(trial)):
        store(trial, each, load(work.own, each))
    step = draw_step(rng, chains.state, FIRST_DIRECTION + row)
    (ln_sigma, ln_tau, ln_jitter), jacobian = current.point, splat(0.0)
    if block == RATIO:
        jacobian = _stretch_band(design, trial, series, step)
        ln_sigma += step / len(design.band_pivot)
    else:
        _add(trial, row, step)
    if block == GAIN:
        from_pivot = load(trial, series) - design.pivot[series] - design.zero[series]
        _add(trial, series, from_pivot * (exp(step) - 1.0))
        jacobian = step
    point, density = Point(ln_sigma, ln_tau, ln_jitter), tabulate(design, trial, work.table)
    variance = process_at(point, False).stationary_variance
    likelihood = filter_series(design, work.table, variance, chains)
    proposed = position_at(with_mu_bounds(design, prior, trial), point, likelihood)
    current, accepted = decide(rng, current, proposed, density - own_density + jacobian)
    adopt(accepted, trial, work.own)
    tune(chains.state, FIRST_DIRECTION + row, accepted, tuning_rate)
    return current, where(accepted, density, own_density)


@part
def walk_each(
    rng: Generator,
    design: Design,
    prior: Hyperprior,
    chains: Chains,
    work: Work,
    current: Position,
    own_density: Lanes,
    tuning_rate: float,
) -> Position:
    """Take one step in each amplitude, gain and jitter. `own_density` is what `tabulate` gave."""
    bands = len(design.band_pivot)
    for block in range(RATIO, JITTER + 1):
        for series in range(len(design.band)):
            if (
                (block == RATIO and bands > 1 and series < bands)
                or (block == GAIN and design.has_gains and series >= bands)
                or (block == JITTER and design.has_jitter)
            ):
                current, own_density = _walk(
                    rng,
                    design,
                    prior,
                    chains,
                    work,
                    current,
                    own_density,
                    block,
                    series,
                    tuning_rate,
                )
    return current
