"""What a classifier sees of a light curve. Model files rely on these definitions.

The traits come from the epochs, mostly as nightly means, and so owe nothing to how the curve was
fitted. None is a magnitude, an error or a count. Gains in ln likelihood grow with the number of
epochs and with the brightness, so each is capped where it has settled its question.

Values are magnitudes, so the lowest is the brightest.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints, median
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import SD_PER_MAD, Curve, gaps_of
from .departures import best_signals
from .evidence import weigh_evidence
from .kernels.nights import is_spike, nightly_means, nights_of, running_median
from .red_noise import RedNoise
from .short_periods import best_short_period

#: All that a model of format version 2 sees. None needs the search for short periods.
SLOW_TRAITS = (
    # The Gaussian walk, whose errors may have any scale.
    "ln_sigma",
    "ln_tau",
    "correlated_at_any_errors",
    "damped_at_any_errors",
    # The robust likelihood, with the errors as stated.
    "ln_sigma_at_peak",
    "ln_tau_at_peak",
    "variable",
    "correlated",
    "damped",
    # The best period and the best flare.
    "periodic",
    "periodic_share",
    "ln_period",
    "flare",
    "flare_share",
    "flare_size",
    "ln_flare_length",
    # The structure function, in the ranges that `_LAG_EDGES` divide.
    "ln_structure_0",
    "ln_structure_1",
    "ln_structure_2",
    "ln_structure_3",
    "ln_structure_4",
    # The extremes and the spikes among the nights, and the running median's share of the variance.
    "ln_brightest",
    "ln_faintest",
    "bright_spikes",
    "faint_spikes",
    "smooth_share",
    # The shapes of all nights, of those kept as no spikes, of the running median, and of the
    # walk's whitened residuals.
    "skewness_all",
    "ln_kurtosis_all",
    "skewness_kept",
    "ln_kurtosis_kept",
    "skewness_smooth",
    "ln_kurtosis_smooth",
    "skewness_residuals",
    "ln_kurtosis_residuals",
    # The correlation of neighbouring residuals, and the extremes among single epochs.
    "residual_correlation",
    "ln_brightest_epoch",
    "ln_faintest_epoch",
)
#: The last two are of the best period under three days. They are 0 where none is sought.
TRAITS = (*SLOW_TRAITS, "short_periodic", "short_periodic_share")
#: These say whether a curve is too poor to be judged, and no network sees them. The second is the
#: variance that a typical quasar would show over the baseline, over that of a season's mean.
QUALITIES = ("nights", "sensitivity")

_Traits: TypeAlias = dict[str, float]

_FEWEST_NIGHTS = 6
# Amplitudes below this many magnitudes count as alike.
_SMALLEST_AMPLITUDE = 0.008
# Keeps the quotients of a constant curve finite.
_TINY = 1e-300

# The floors and caps of single traits.
_LOWEST_LN_SIGMA = -9
_LOWEST_LN_TAU = -1
_LARGEST_SMOOTH_SHARE = 1.2
_LARGEST_KURTOSIS = 40
# The gain that settles a question, and that which settles whether the walk is damped.
_DECISIVE_GAIN = 30
_DECISIVE_GAIN_OF_DAMPING = 15

# The gains that the searches for a period and for a flare find by chance.
_CHANCE_GAIN_OF_PERIOD = 7
_CHANCE_GAIN_OF_FLARE = 3
# A signal's period, size and length count in full once its gain is this far above chance.
_GAIN_TO_BE_SURE = 6
# Those traits are relative to these, in days and in magnitudes.
_TYPICAL_PERIOD = 30
_TYPICAL_FLARE_LENGTH = 50
_TYPICAL_FLARE_SIZE = 0.2

# The least gain over white noise that is any evidence of slow variability.
_SLIGHT_GAIN = 1.5
# The gains over a constant, and of a period, beyond which a curve clearly varies.
_CLEAR_GAIN = 8.0
_CLEAR_GAIN_OF_PERIOD = 13.0
# A typical quasar's σ and τ, in magnitudes and observed days, and the seasons of a typical curve.
_TYPICAL_SIGMA = 0.008
_TYPICAL_TAU = 500.0
_SEASONS = 4
_LARGEST_SENSITIVITY = 1e6

# The structure function's ranges of lags meet at these days.
_LAG_EDGES = np.array([15.0, 60.0, 250.0, 700.0])
# It pairs at most this many nights, since the pairs grow as their square.
_MOST_NIGHTS_PAIRED = 300


def traits_of(lc: LightCurve, *, seeks_short_periods: bool = True) -> Floats:
    """Return the `TRAITS` and then the `QUALITIES`. All are NaN if the curve has too few nights."""
    time, value, error, _ = nightly_means(lc.time, lc.value, lc.error, nights_of(lc.time))
    unknown = np.full(len(TRAITS) + len(QUALITIES), np.nan)
    if len(time) < _FEWEST_NIGHTS:
        return unknown
    kept = ~is_spike(value, error)
    if kept.sum() < _FEWEST_NIGHTS:
        return unknown

    nights = RedNoise(time[kept], value[kept], error[kept], fineness=2)
    centre = median(value)
    value = value - centre

    traits = {
        **_walk_traits(nights),
        **_residual_traits(nights),
        **_evidence_traits(time, value, error),
        **_signal_traits(nights),
        **_structure_traits(time[kept], value[kept], error[kept]),
        **_distribution_traits(value, kept),
        "ln_brightest": _ln_extreme(-value, error),
        "ln_faintest": _ln_extreme(value, error),
        "ln_brightest_epoch": _ln_extreme(centre - lc.value, lc.error),
        "ln_faintest_epoch": _ln_extreme(lc.value - centre, lc.error),
        "short_periodic": 0.0,
        "short_periodic_share": 0.0,
        "nights": len(time),
        "sensitivity": _sensitivity(nights),
    }
    # A curve that does not vary is constant whatever the search would find, and most curves are so.
    if seeks_short_periods and (_beats_constant(traits) or has_slow_variability(traits)):
        traits |= _short_period_traits(lc)
    return np.array([traits[name] for name in (*TRAITS, *QUALITIES)])


def is_clearly_variable(traits: Mapping[str, Any]) -> Any:
    """Whether the curve is surely not constant. The traits may be numbers or arrays."""
    has_period = (10 * traits["periodic"] > _CLEAR_GAIN_OF_PERIOD) | (traits["short_periodic"] > 0)
    return _beats_constant(traits) | has_period


def has_slow_variability(traits: Mapping[str, Any], least_gain: float = _SLIGHT_GAIN) -> Any:
    """Whether either of the two fits beats white noise. The traits may be numbers or arrays."""
    strongest = np.maximum(traits["correlated"], traits["correlated_at_any_errors"])
    return strongest > math.log1p(least_gain)


def _beats_constant(traits: Mapping[str, Any]) -> Any:
    return traits["variable"] > math.log1p(_CLEAR_GAIN)


def _short_period_traits(lc: LightCurve) -> _Traits:
    best = best_short_period(lc)
    excess = max(best.excess_gain, 0.0)
    return {
        "short_periodic": _ln_capped(excess, _DECISIVE_GAIN),
        "short_periodic_share": _share_explained(excess, best.visits),
    }


def _sensitivity(nights: RedNoise) -> float:
    """Return the second of the `QUALITIES`. Its noise is the scatter from night to night."""
    # A walk without damping has the variance σ² T/6 about its mean over the time T.
    of_quasar = _TYPICAL_SIGMA**2 * min(nights.baseline / 6, _TYPICAL_TAU / 2)
    noise = (SD_PER_MAD * median(np.abs(np.diff(nights.value))) * nights.unit) ** 2 / 2
    return min(of_quasar * len(nights.time) / _SEASONS / (noise + _TINY), _LARGEST_SENSITIVITY)


def _walk_traits(nights: RedNoise) -> _Traits:
    """Describe the Gaussian walk, whose errors may have any scale."""
    posterior = nights.posterior()
    return {
        "ln_sigma": max(posterior.ln_sigma, _LOWEST_LN_SIGMA),
        "ln_tau": posterior.ln_tau,
        "correlated_at_any_errors": _ln_capped(posterior.gain_over_white, _DECISIVE_GAIN),
        "damped_at_any_errors": _ln_capped(posterior.gain_over_undamped, _DECISIVE_GAIN_OF_DAMPING),
    }


def _residual_traits(nights: RedNoise) -> _Traits:
    """Describe the whitened residuals, which are independent and normal for a true walk."""
    _, residual = nights.whitened(nights.steps(nights.walk))
    traits = _shape_traits("residuals", residual)
    traits["residual_correlation"] = (residual[1:] @ residual[:-1]) / (residual @ residual + _TINY)
    return traits


def _evidence_traits(time: Floats, value: Floats, error: Floats) -> _Traits:
    """Describe the robust likelihood's peak and gains, with the errors as stated."""
    scale = max(SD_PER_MAD * median(np.abs(value)), median(error))
    evidence = weigh_evidence(Curve(gaps_of(time), value / scale, (error / scale) ** 2))
    return {
        "ln_sigma_at_peak": max(evidence.peak.ln_sigma + math.log(scale), _LOWEST_LN_SIGMA),
        "ln_tau_at_peak": max(evidence.peak.ln_tau, _LOWEST_LN_TAU),
        "variable": _ln_capped(evidence.constant, _DECISIVE_GAIN),
        "correlated": _ln_capped(evidence.white, _DECISIVE_GAIN),
        "damped": _ln_capped(evidence.undamped, _DECISIVE_GAIN_OF_DAMPING),
    }


def _signal_traits(nights: RedNoise) -> _Traits:
    """Describe the best period and flare. Their sizes count only as far as they are significant."""
    row = best_signals(nights)
    period_excess = max(row["evidence_periodic"] - _CHANCE_GAIN_OF_PERIOD, 0)
    flare_excess = max(row["evidence_flare"] - _CHANCE_GAIN_OF_FLARE, 0)
    period_weight = min(period_excess / _GAIN_TO_BE_SURE, 1)
    flare_weight = min(flare_excess / _GAIN_TO_BE_SURE, 1)

    # The row has no size or length if no trial bump was a flare.
    flare_size = row.get("flare_size", 0)
    flare_length = row.get("flare_length", _TYPICAL_FLARE_LENGTH)
    return {
        "periodic": min(row["evidence_periodic"], _DECISIVE_GAIN) / 10,
        "periodic_share": _share_explained(period_excess, len(nights.time)),
        "ln_period": period_weight * math.log(row["best_period"] / _TYPICAL_PERIOD),
        "flare": min(row["evidence_flare"], _DECISIVE_GAIN) / 10,
        "flare_share": _share_explained(flare_excess, len(nights.time)),
        "flare_size": flare_weight * math.asinh(flare_size / _TYPICAL_FLARE_SIZE),
        "ln_flare_length": flare_weight * math.log(flare_length / _TYPICAL_FLARE_LENGTH),
    }


def _structure_traits(time: Floats, value: Floats, error: Floats) -> _Traits:
    """Return ln of the rms change beyond the errors, in each range of lags.

    A range that holds no pair of nights is interpolated from the others.
    """
    earlier, later = _pairs_of_nights(len(time))
    noise = error[earlier] ** 2 + error[later] ** 2
    weight = 1 / (noise + median(error) ** 2 + value.var())

    ranges = len(_LAG_EDGES) + 1
    lag_range = np.searchsorted(_LAG_EDGES, time[later] - time[earlier])
    weighted_excess = weight * ((value[later] - value[earlier]) ** 2 - noise)
    total_excess = np.bincount(lag_range, weighted_excess, ranges)
    total_weight = np.bincount(lag_range, weight, ranges)
    filled = np.flatnonzero(total_weight)
    mean_square = np.maximum(total_excess[filled] / total_weight[filled], 0)
    ln_rms = 0.5 * np.log(mean_square + _SMALLEST_AMPLITUDE**2)

    in_every_range = np.interp(np.arange(ranges), filled, ln_rms)
    return {f"ln_structure_{number}": level for number, level in enumerate(in_every_range)}


def _pairs_of_nights(count: int) -> tuple[Ints, Ints]:
    """Return the earlier and the later night of every pair, among an even choice of the nights."""
    chosen = np.unique(np.linspace(0, count - 1, _MOST_NIGHTS_PAIRED).astype(int))
    rows, columns = np.triu_indices(len(chosen), 1)
    return chosen[rows], chosen[columns]


def _distribution_traits(value: Floats, kept: Bools) -> _Traits:
    """Describe the spikes, which are the nights not `kept`, and the shape of the distribution."""
    smooth = running_median(value)
    is_bright_spike = ~kept & (value < smooth)
    is_faint_spike = ~kept & (value > smooth)
    smooth_share = smooth.var() / (value[kept].var() + _TINY)
    return {
        "bright_spikes": np.mean(is_bright_spike) ** 0.5,
        "faint_spikes": np.mean(is_faint_spike) ** 0.5,
        "smooth_share": min(smooth_share, _LARGEST_SMOOTH_SHARE),
        **_shape_traits("all", value),
        **_shape_traits("kept", value[kept]),
        **_shape_traits("smooth", smooth),
    }


def _shape_traits(suffix: str, values: Floats) -> _Traits:
    """Return asinh of the skewness, and ln of the kurtosis over a normal distribution's 3."""
    centred = values - values.mean()
    sd = math.sqrt(centred @ centred / len(values))
    if sd == 0:
        return {f"skewness_{suffix}": 0.0, f"ln_kurtosis_{suffix}": 0.0}

    squared = (centred / sd) ** 2
    skewness = squared @ centred / sd / len(values)
    kurtosis = squared @ squared / len(values)
    return {
        f"skewness_{suffix}": math.asinh(skewness),
        f"ln_kurtosis_{suffix}": math.log(min(kurtosis, _LARGEST_KURTOSIS) / 3),
    }


def _ln_extreme(deviation: Floats, error: Floats) -> float:
    """Return ln of the largest deviation that is left once two errors are taken off each."""
    largest = max((deviation - 2 * error).max(), 0)
    return math.log(largest + 3 * _SMALLEST_AMPLITUDE)


def _ln_capped(gain: float, cap: float) -> float:
    """Return ln(1 + gain), once the gain is kept between 0 and `cap`."""
    return math.log1p(min(max(gain, 0.0), cap))


def _share_explained(gain: float, count: int) -> float:
    """Return the share of the variance that a gain in ln likelihood explains in `count` nights."""
    return -math.expm1(-2 * gain / count)
