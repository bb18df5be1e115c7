"""Tests of a light curve for what a DRW lacks: a period, a flare, smoothness and misstated errors.

Each statistic is a gain in maximised ln likelihood over the DRW. A last test looks for any other
structure in the DRW's residuals. All depend on the epochs alone.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Curve, centre_and_scatter, gaps_of
from .evidence import Evidence, weigh_evidence
from .kernels.nights import FEWEST_NIGHTS, nights_of, running_median
from .kernels.searches import NO_FLARE, best_bumps, bump, periodogram_terms, trial_bumps
from .periods import PeriodSearch, Sinusoid, period_search, sinusoids
from .red_noise import Filters, RedNoise, clean_nights, without_spikes
from .smoothness import SmoothNoise, smooth_noise_of
from .summary import BLANK_DEPARTURES, EVIDENCE_OF_SMOOTHNESS, PeriodRange, needs_single_epochs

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


class _Signal(NamedTuple):
    """The best period or flare."""

    columns: Row
    #: Gives the curves at some times of which the signal is a sum of multiples.
    shapes: Callable[[Floats], tuple[Floats, ...]]
    #: For a period, gives the chance that a walk makes one with some gain.
    chance_of: Callable[[float], float] | None = None


def departures_of(
    lc: LightCurve,
    series: Sequence[LightCurve],
    evidence: Evidence | None = None,
    uncorrected: LightCurve | None = None,
    period_range: PeriodRange | None = None,
) -> Row:
    """Return the `BLANK_DEPARTURES`, with those of each test for which there are enough epochs.

    A period, a flare and smoothness are sought in `lc`. If it has been corrected, `uncorrected` is
    what it was before. The errors are tested in each of the `series` that it is made of, and the
    worst result is given. Any `evidence` that is already at hand is not weighed again, should a
    test need that of the same curve.
    """
    row = dict(BLANK_DEPARTURES)
    signals = {}
    night = nights_of(lc.time)
    if night[-1] >= FEWEST_NIGHTS:
        nights = clean_nights(lc.time, lc.value, lc.error, night)
        signals = _signals_in(nights, names_aliases=False)
        # The quick grid of walks can misjudge a long curve's gains by as much as a flag needs.
        if any(signal.columns[name] >= _GAIN_TO_CONFIRM for name, signal in signals.items()):
            finer = clean_nights(lc.time, lc.value, lc.error, night, fineness=2)
            signals = _signals_in(finer, names_aliases=True)
        if period_range:
            searched = uncorrected if uncorrected and needs_single_epochs(period_range) else lc
            signals["evidence_periodic"] = _period_in(searched, period_range)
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
                if signal.chance_of:
                    row["period_chance"] = signal.chance_of(row[name])

    testable = [curve for curve in series if len(curve) > FEWEST_NIGHTS and curve.baseline]
    if testable:
        gain, factor = max(_error_factor(curve, evidence, is_smooth) for curve in testable)
        row["evidence_errors"] = gain
        row["error_factor"] = factor
    return row


def epochs_to_search(lc: LightCurve, period_range: PeriodRange | None) -> RedNoise:
    """Return the nightly means without spikes or, to search for short periods, the epochs."""
    night = np.arange(len(lc)) if needs_single_epochs(period_range) else nights_of(lc.time)
    return clean_nights(lc.time, lc.value, lc.error, night, fineness=2)


def best_signals(nights: RedNoise) -> Row:
    """Return the columns of the highest periodogram peak and of the flare, with their gains."""
    period, flare = _signals_in(nights, names_aliases=False).values()
    return period.columns | flare.columns


def _signals_in(nights: RedNoise, *, names_aliases: bool) -> dict[str, _Signal]:
    """Return the period and the flare, by the names of their gains."""
    filters = nights.filters()
    flare = _best_flare(nights, filters)
    terms, is_white = periodogram_terms(*filters)
    del filters  # the periodogram is the peak of a long curve's memory
    search = PeriodSearch(nights, terms, is_white, None)
    best, aliases = search.best_and_aliases() if names_aliases else (search.highest_peak(), [])
    return {"evidence_periodic": _as_signal(search, best, aliases), "evidence_flare": flare}


def _period_in(lc: LightCurve, period_range: PeriodRange) -> _Signal:
    search = period_search(epochs_to_search(lc, period_range), period_range)
    return _as_signal(search, *search.best_and_aliases())


def _as_signal(search: PeriodSearch, best: Sinusoid, aliases: list[float]) -> _Signal:
    return _Signal(search.columns(best, aliases), partial(sinusoids, best.frequency), search.chance)


def _best_flare(nights: RedNoise, filters: Filters) -> _Signal:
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
