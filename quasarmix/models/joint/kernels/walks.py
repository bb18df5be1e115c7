"""Random-walk steps in amplitudes, gains and jitters, with μ and the latent curve integrated out.

A change of amplitude or gain stretches a series' fitted curve about a pivot, the median of its
values, and the levels move to keep that pivot in place. Otherwise a step would shift the whole
fitted curve, and could be no larger than the small uncertainty of the levels.

`design` defines the symbols.
"""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, filled, load, store, where
from quasarmix.core.compiled.random import Streams
from quasarmix.processes.drw.kernels.metropolis import (
    Position,
    adopt,
    decide,
    draw_step,
    position_at,
    tune,
)
from quasarmix.processes.drw.kernels.state import DIRECTIONS, Chains, Hyperprior, Point, process_at
from .design import (
    GAIN,
    JITTER,
    LEVEL,
    RATIO,
    Design,
    Work,
    filter_series,
    parameter,
    reset_trial,
    row_of,
    with_mu_bounds,
    write_transforms,
)

# Each row of `Work.parameters` has a step size. They come after those of the reduced curve.
_FIRST_DIRECTION = DIRECTIONS


@inlined
def _add(design: Design, trial: Floats, block: int, series: int, change: Lanes) -> None:
    """Add `change` to a series' value in one block of `trial`."""
    row = row_of(design, block, series)
    store(trial, row, load(trial, row) + change)


@part
def _stretch_band(design: Design, trial: Floats, band: int, step: Lanes) -> Lanes:
    """Multiply a band's amplitude by exp(step), and return the ln Jacobian of the move.

    With B bands, the caller adds step/B to ln σ. So that the ln r still sum to zero,

        ln r += step − step/B  for this band,    ln r −= step/B  for the others.

    The band's level and its loose offsets stretch about the pivots, with g = exp(step) − 1:

        h += g (h − band's pivot),    δ += g (δ + (c − 1) z + c · band's pivot − series' pivot).
    """
    count = len(design.band)
    bands = len(design.band_pivot)
    growth = exp(step) - 1.0
    for other in range(bands):
        _add(design, trial, RATIO, other, step * ((other == band) - 1.0 / bands))

    pivot = design.band_pivot[band]
    level = parameter(design, trial, LEVEL, band)
    _add(design, trial, LEVEL, band, (level - pivot) * growth)
    # The level stretches by exp(step), and the μ that is integrated out by exp(step/B).
    ln_jacobian = step * (1.0 - 1.0 / bands)

    for series in range(bands, count):
        if design.band[series] == band and design.has_loose_offset[series]:
            gain = exp(parameter(design, trial, GAIN, series))
            offset = parameter(design, trial, LEVEL, series)
            at_pivot = offset + (gain - 1.0) * design.band_centre[series] + gain * pivot
            _add(design, trial, LEVEL, series, (at_pivot - design.pivot[series]) * growth)
            ln_jacobian += step
    return ln_jacobian


@inlined
def _stretch_series(design: Design, trial: Floats, series: int, step: Lanes) -> Lanes:
    """Multiply a series' gain by exp(step), and return the ln Jacobian of the move.

    The offset keeps the series' pivot in place: δ += (exp(step) − 1) (δ − pivot − z).
    """
    _add(design, trial, GAIN, series, step)
    offset = parameter(design, trial, LEVEL, series)
    from_pivot = offset - design.pivot[series] - design.band_centre[series]
    _add(design, trial, LEVEL, series, from_pivot * (exp(step) - 1.0))
    return step


@part
def _walk(
    streams: Streams,
    design: Design,
    prior: Hyperprior,
    chains: Chains,
    work: Work,
    current: Position,
    density: Lanes,
    block: int,
    series: int,
    tuning_rate: float,
) -> tuple[Position, Lanes]:
    """Take one Metropolis-Hastings step in a series' parameter in one block.

    `density` is the ln density that `write_transforms` gives for the current parameters. The step
    is accepted with the probability

        min(1, exp(Δ ln posterior of the reduced curve + Δ density + ln Jacobian)).

    Return the position and the density after the step.
    """
    reset_trial(work)
    direction = _FIRST_DIRECTION + row_of(design, block, series)
    step = draw_step(streams, chains.state, direction)
    ln_sigma, ln_tau, ln_jitter = current.point
    if block == RATIO:
        ln_jacobian = _stretch_band(design, work.trial, series, step)
        ln_sigma += step / len(design.band_pivot)
    elif block == GAIN:
        ln_jacobian = _stretch_series(design, work.trial, series, step)
    else:
        _add(design, work.trial, JITTER, series, step)
        ln_jacobian = filled(step, 0.0)

    point = Point(ln_sigma, ln_tau, ln_jitter)
    trial_density = write_transforms(design, work.trial, work.transforms)
    stationary_variance = process_at(point, False).stationary_variance
    likelihood = filter_series(design, work.transforms, stationary_variance, chains)
    proposed = position_at(with_mu_bounds(design, prior, work.trial), point, likelihood)

    current, accepted = decide(streams, current, proposed, trial_density - density + ln_jacobian)
    adopt(accepted, work.trial, work.parameters)
    tune(chains.state, direction, accepted, tuning_rate)
    return current, where(accepted, trial_density, density)


@inlined
def _is_free(design: Design, block: int, series: int) -> bool:
    """Whether a series has an amplitude ratio, a gain or a jitter to sample, as `block` asks."""
    bands = len(design.band_pivot)
    is_standard = series < bands
    if block == RATIO:
        return is_standard and bands > 1
    if block == GAIN:
        return design.has_gains and not is_standard
    return design.has_jitter


@part
def walk_parameters(
    streams: Streams,
    design: Design,
    prior: Hyperprior,
    chains: Chains,
    work: Work,
    current: Position,
    density: Lanes,
    tuning_rate: float,
) -> Position:
    """Take one step in each amplitude, gain and jitter. `density` is from `write_transforms`."""
    for block in range(RATIO, JITTER + 1):
        for series in range(len(design.band)):
            if _is_free(design, block, series):
                current, density = _walk(
                    streams,
                    design,
                    prior,
                    chains,
                    work,
                    current,
                    density,
                    block,
                    series,
                    tuning_rate,
                )
    return current
