"""Tests of a light curve for what a DRW lacks: a period, a flare, smoothness and misstated errors.

Each statistic is a gain in maximised ln likelihood over the DRW. A last test looks for any other
structure in the DRW's residuals. All depend on the epochs alone.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Bools, Floats
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Curve, centre_and_scatter, gaps_of
from .evidence import Evidence, weigh_evidence
from .kernels.nights import FEWEST_NIGHTS, nights_of, running_median
from .kernels.searches import (
    NO_FLARE,
    best_bumps,
    bump,
    periodogram,
    periodogram_terms,
    trial_bumps,
)
from .red_noise import RedNoise, clean_nights, without_spikes
from .smoothness import SmoothNoise, smooth_noise_of
from .summary import DEPARTURE_COLUMNS, EVIDENCE_OF_SMOOTHNESS

# Periods are sought from this many days, up to that which fits this many cycles in the baseline.
_SHORTEST_PERIOD = 3.0
_FEWEST_CYCLES = 2.5
# Trial frequencies are this many times closer than one over the baseline.
_OVERSAMPLING = 4
_MOST_FREQUENCIES = 40_000
# The narrowest trial flare is two median gaps wide, or this many days if that is less.
_NARROWEST_FLARE = 5.0
# A period or a flare with at least this gain is tested again, on a finer grid of walks.
_GAIN_TO_CONFIRM = 11.0

# A factor on the errors is checked with the robust likelihood, unless it lies between these two
# or its gain is slight.
_LOWEST_PLAUSIBLE_FACTOR = 0.75
_HIGHEST_PLAUSIBLE_FACTOR = 1.3
_SLIGHT_GAIN = 2.0
_SMALLEST_FACTOR = 1e-3
# The multiples of the factor that the check tries.
_TRIAL_MULTIPLES = (0.8, 1.0, 1.25)


class _Filters(NamedTuple):
    """The steps of some Kalman filters, and the constant and the values as each whitens them."""

    steps: tuple[Floats, ...]
    white: tuple[Floats, ...]


class _Signal(NamedTuple):
    """The best period or flare."""

    columns: Row
    #: Gives the curves at some times of which the signal is a sum of multiples.
    shapes: Callable[[Floats], tuple[Floats, ...]]


def departures_of(
    lc: LightCurve,
    series: Sequence[LightCurve],
    evidence: Evidence | None = None,
    uncorrected: LightCurve | None = None,
) -> Row:
    """Return the `DEPARTURE_COLUMNS`, which are NaN where there are too few epochs for a test.

    A period, a flare and smoothness are sought in `lc`. If it has been corrected, `uncorrected` is
    what it was before. The errors are tested in each of the `series` that it is made of, and the
    worst result is given. Any `evidence` that is already at hand is not weighed again, should a
    test need that of the same curve.
    """
    row: Row = dict.fromkeys(DEPARTURE_COLUMNS, math.nan)
    signals = _confirmed_signals(lc)
    for signal in signals.values():
        row.update(signal.columns)

    smooth = smooth_noise_of(uncorrected or lc, lc)
    if smooth:
        row["evidence_smooth"] = smooth.gain
        row["residual_p"] = smooth.p_value_of_walk()
    is_smooth = row["evidence_smooth"] > EVIDENCE_OF_SMOOTHNESS
    # A smooth curve has broad bumps and waves of its own. So a signal that explains less than
    # smoothness does is tested again, against the smooth process.
    if smooth and is_smooth:
        for name, signal in signals.items():
            if _GAIN_TO_CONFIRM < row[name] < smooth.gain:
                row[name] = smooth.gain_of(*signal.shapes(smooth.epochs.time))

    testable = [curve for curve in series if len(curve) > FEWEST_NIGHTS and curve.baseline]
    if testable:
        gain, factor = max(_error_factor(curve, evidence, is_smooth) for curve in testable)
        row["evidence_errors"] = gain
        row["error_factor"] = factor
    return row


def _confirmed_signals(lc: LightCurve) -> dict[str, _Signal]:
    """Return the period and the flare by the names of their gains, if there are enough nights."""
    night = nights_of(lc.time)
    if night[-1] < FEWEST_NIGHTS:
        return {}
    signals = _signals_in(clean_nights(lc.time, lc.value, lc.error, night))
    if all(signal.columns[name] < _GAIN_TO_CONFIRM for name, signal in signals.items()):
        return signals
    # The quick grid of walks can misjudge a long curve's gains by as much as a flag needs.
    return _signals_in(clean_nights(lc.time, lc.value, lc.error, night, fineness=2))


def best_signals(nights: RedNoise) -> Row:
    """Return the columns of the period and of the flare, with their gains over the walk."""
    period, flare = _signals_in(nights).values()
    return period.columns | flare.columns


def _signals_in(nights: RedNoise) -> dict[str, _Signal]:
    """Seek each against both the fitted walk and white noise.

    A walk that was fitted without a strong signal has absorbed much of it.
    """
    filters = _filters_of(nights)
    flare = _best_flare(nights, filters)
    terms, is_white = periodogram_terms(*filters)
    del filters  # the periodogram is the peak of a long curve's memory
    return {"evidence_periodic": _best_period(nights, terms, is_white), "evidence_flare": flare}


def _filters_of(nights: RedNoise) -> _Filters:
    both_steps = (nights.steps(nights.walk), nights.white_noise_steps())
    return _Filters(both_steps, tuple(map(nights.whitened, both_steps)))


def _best_period(nights: RedNoise, terms: Array, is_white: Bools) -> _Signal:
    """Find the periodogram's highest peak under each filter, and refit the walk with each peak."""
    time = nights.time - nights.time[0]
    # The frequency at index i of a periodogram is (i + 1) · spacing.
    spacing = 1 / (_OVERSAMPLING * nights.baseline)
    first = round(_FEWEST_CYCLES * _OVERSAMPLING) - 1
    count = min(math.ceil(1 / (_SHORTEST_PERIOD * spacing)), _MOST_FREQUENCIES)
    # The classifier's traits depend on this exact rounding, up to the next multiple of 4.
    count = max(count, first + 3) // 4 * 4 + 4
    blocks = math.ceil(count / WIDE)

    # A peak that both filters find is refitted only once.
    frequency_of_peak = {}
    for power in periodogram(time, terms, is_white, spacing, blocks):
        peak = first + int(power[first : count - 1].argmax())
        frequency_of_peak[peak] = spacing * (peak + 1 + _vertex_offset(power, peak))

    candidates = []
    for frequency in frequency_of_peak.values():
        gain = nights.gain(*_sinusoids(frequency, time))
        candidates.append((gain, frequency))
    gain, frequency = max(candidates)
    columns = {"evidence_periodic": gain, "best_period": 1 / float(frequency)}
    return _Signal(columns, partial(_sinusoids, frequency))


def _sinusoids(frequency: float, time: Floats) -> tuple[Floats, Floats]:
    phase = math.tau * frequency * time
    return np.cos(phase), np.sin(phase)


def _vertex_offset(power: Array, peak: int) -> float:
    """Return how far from `peak` a parabola through it and its neighbours is highest, within ±½."""
    left, middle, right = power[peak - 1 : peak + 2].tolist()
    curvature = 2 * middle - left - right
    return 0.5 * (right - left) / max(curvature, abs(right - left), 1e-300)


def _best_flare(nights: RedNoise, filters: _Filters) -> _Signal:
    """Match bumps of many widths about the curve's extremes, and refit the walk with the best."""
    time = nights.time
    narrowest = min(2 * nights.cadence, _NARROWEST_FLARE)
    trials = trial_bumps(time, running_median(nights.value), narrowest)

    height_of_trial = {}
    for trial, height, _ in best_bumps(time, *filters, trials).tolist():
        if trial != NO_FLARE:
            height_of_trial[int(trial)] = height
    if not height_of_trial:
        return _Signal({"evidence_flare": 0.0}, lambda time: ())

    candidates = []
    for trial in height_of_trial:
        centre, rise, fall = trials[:, trial].tolist()
        gain = nights.gain(bump(time, centre, rise, fall))
        candidates.append((gain, trial))
    gain, best = max(candidates)

    centre, rise, fall = trials[:, best].tolist()
    columns = {
        "evidence_flare": gain,
        "flare_time": centre,
        "flare_length": rise + fall,
        "flare_size": nights.unit * height_of_trial[best],
    }
    return _Signal(columns, lambda time: (bump(time, centre, rise, fall),))


def _error_factor(
    lc: LightCurve, evidence: Evidence | None, is_smooth: bool
) -> tuple[float, float]:
    """Return the gain in ln likelihood from multiplying all errors by a factor, and that factor."""
    epochs = without_spikes(lc.time, lc.value, lc.error)
    if epochs is None:
        return 0.0, 1.0
    # A walk would follow a smooth curve by taking its errors to be far too large.
    if is_smooth:
        return SmoothNoise(epochs).error_factor()

    walk = epochs.walk
    factor = max(walk.scale**0.5, _SMALLEST_FACTOR)
    gain = max(walk.gain_of_scale, 0.0)
    if gain < _SLIGHT_GAIN or _LOWEST_PLAUSIBLE_FACTOR < factor < _HIGHEST_PLAUSIBLE_FACTOR:
        return gain, factor
    # Outliers that are left would pass for large errors, so the robust likelihood decides.
    return _robust_error_factor(lc, factor, evidence)


def _robust_error_factor(
    lc: LightCurve, guess: float, known: Evidence | None
) -> tuple[float, float]:
    """Return the robust likelihood's gain and best factor, among 1 and a few near `guess`."""
    centre, scatter = centre_and_scatter(lc)
    gap = gaps_of(lc.time)
    value = (lc.value - centre) / scatter
    variance = (lc.error / scatter) ** 2

    factors = [1.0] + [guess * multiple for multiple in _TRIAL_MULTIPLES]
    log_likelihoods = []
    for factor in factors:
        curve = Curve(gap, value, factor * factor * variance)
        if factor == 1 and known and all(map(np.array_equal, curve, known.curve)):
            log_likelihoods.append(known.best)
        else:
            log_likelihoods.append(weigh_evidence(curve).best)

    gain = max(log_likelihoods) - log_likelihoods[0]
    return gain, factors[int(np.argmax(log_likelihoods))]
