"""What a classifier sees of a light curve. Model files of version 2 rely on these definitions.

They come from the epochs, mostly as nightly means, and so owe nothing to how the curve was fitted.
None is a magnitude, an error or a count. Gains in ln likelihood grow with the number of epochs and
with the brightness, so each is cut off where it has settled its question.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats, median
from quasarmix.lightcurve import LightCurve
from quasarmix.processes import Curve, gaps_of
from .departures import best_signals
from .evidence import weigh_evidence
from .kernels.nights import is_spike, nightly_means, nights_of, running_median
from .red_noise import RedNoise

_LAG_EDGES = np.array([15.0, 60.0, 250.0, 700.0])
TRAITS = (
    *("ln_sigma", "ln_tau", "correlated_at_any_errors", "damped_at_any_errors"),
    *("ln_sigma_at_peak", "ln_tau_at_peak", "variable", "correlated", "damped"),
    *("periodic", "periodic_share", "ln_period", "flare", "flare_share", "flare_size"),
    "ln_flare_length",
    *(f"ln_structure_{at}" for at in range(len(_LAG_EDGES) + 1)),
    *("ln_brightest", "ln_faintest", "bright_spikes", "faint_spikes", "smooth_share"),
    *(
        f"{shape}_{of}"
        for of in ("all", "kept", "smooth", "residuals")
        for shape in ("skewness", "ln_kurtosis")
    ),
    *("residual_correlation", "ln_brightest_epoch", "ln_faintest_epoch"),
)
_FEWEST_NIGHTS, _MOST_PAIRED = 6, 300
# Amplitudes below this many magnitudes count as alike.
_FLOOR = 0.008


def traits_of(lc: LightCurve) -> Floats:
    """Return the `TRAITS`, which are NaN if the curve has too few nights."""
    time, value, error, _ = nightly_means(lc.time, lc.value, lc.error, nights_of(lc.time))
    if len(time) < _FEWEST_NIGHTS or (kept := ~is_spike(value, error)).sum() < _FEWEST_NIGHTS:
        return np.full(len(TRAITS), np.nan)
    centre = median(value)
    value, nights = value - centre, RedNoise(time[kept], value[kept], error[kept], 2)
    ln_sigma, ln_tau, white, undamped = nights.posterior()
    residual = nights.whitened(nights.steps(nights.walk))[1]
    smooth, correlation = running_median(value), residual[1:] @ residual[:-1]
    return np.array(
        [
            *(max(ln_sigma, -9), ln_tau, _settled(white, 30), _settled(undamped, 15)),
            *_evidence(time, value, error),
            *_signals(nights),
            *_structure(time[kept], value[kept], error[kept]),
            *_extremes(value, error),
            *(np.mean(~kept & (sign * (value - smooth) > 0)) ** 0.5 for sign in (-1, 1)),
            min(smooth.var() / (value[kept].var() + 1e-300), 1.2),
            *(x for each in (value, value[kept], smooth, residual) for x in _shape(each)),
            correlation / (residual @ residual + 1e-300),
            *_extremes(lc.value - centre, lc.error),
        ]
    )


def _extremes(value: Floats, error: Floats) -> list[float]:
    """ln of how far the brightest and the faintest values are, beyond their errors."""
    return [math.log(max((sign * value - 2 * error).max(), 0) + 3 * _FLOOR) for sign in (-1, 1)]


def _settled(gain: float, decisive: float) -> float:
    return math.log1p(min(max(gain, 0.0), decisive))


def _evidence(time: Floats, value: Floats, error: Floats) -> list[float]:
    """The robust likelihood's peak and gains, with the errors as stated."""
    scale = max(1.4826 * median(np.abs(value)), median(error))
    found = weigh_evidence(Curve(gaps_of(time), value / scale, (error / scale) ** 2))
    gains = [_settled(found.constant, 30), _settled(found.white, 30), _settled(found.undamped, 15)]
    return [max(found.peak.ln_sigma + math.log(scale), -9), max(found.peak.ln_tau, -1), *gains]


def _signals(nights: RedNoise) -> list[float]:
    """The best period and flare. Their sizes count only as far as they are significant."""
    row = best_signals(nights)
    periodic, flare = row["evidence_periodic"], row["evidence_flare"]
    # The share of the variance that each explains, beyond what chance would.
    shares = [
        -math.expm1(-2 * max(g - chance, 0) / len(nights.time))
        for g, chance in ((periodic, 7), (flare, 3))
    ]
    sure = [min(max(gain - least, 0) / 6, 1) for gain, least in ((periodic, 7), (flare, 3))]
    return [
        *(min(periodic, 30) / 10, shares[0], sure[0] * math.log(row["best_period"] / 30)),
        *(min(flare, 30) / 10, shares[1], sure[1] * math.asinh(row.get("flare_size", 0) / 0.2)),
        sure[1] * math.log(row.get("flare_length", 50) / 50),
    ]


def _structure(time: Floats, value: Floats, error: Floats) -> Floats:
    """ln of the rms change beyond the errors in each range of lags, interpolated if empty."""
    some = np.unique(np.linspace(0, len(time) - 1, _MOST_PAIRED).astype(int))
    first, second = (some[each] for each in np.triu_indices(len(some), 1))
    noise = error[first] ** 2 + error[second] ** 2
    weight = 1 / (noise + median(error) ** 2 + value.var())
    lag, count = np.searchsorted(_LAG_EDGES, time[second] - time[first]), len(_LAG_EDGES) + 1
    excess = np.bincount(lag, weight * ((value[second] - value[first]) ** 2 - noise), count)
    total = np.bincount(lag, weight, count)
    seen = np.flatnonzero(total)
    levels = 0.5 * np.log(np.maximum(excess[seen] / total[seen], 0) + _FLOOR**2)
    return np.interp(np.arange(count), seen, levels)


def _shape(values: Floats) -> tuple[float, float]:
    """The skewness, softened, and ln of the kurtosis over a normal's."""
    centred = values - values.mean()
    if not (spread := math.sqrt(centred @ centred / len(values))):
        return 0.0, 0.0
    squared = (centred / spread) ** 2
    return math.asinh(squared @ centred / spread / len(values)), math.log(
        min(squared @ squared / len(values), 40) / 3
    )
