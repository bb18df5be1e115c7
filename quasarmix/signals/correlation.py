"""The interpolated cross-correlation function (Gaskell & Peterson 1987)."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import LightCurve

# A correlation of fewer pairs than this says nothing.
_FEWEST_PAIRS = 10


def cross_correlation(reference: LightCurve, echo: LightCurve, lags: Floats) -> Floats:
    """Return the correlation of the echo with the reference so many days earlier.

    Each curve in turn is interpolated linearly to the other's times, within its own span, and the
    two coefficients are averaged. The result is NaN where the curves hardly overlap.
    """
    forward = [_correlation(reference, echo, lag) for lag in lags]
    backward = [_correlation(echo, reference, -lag) for lag in lags]
    return (np.array(forward) + np.array(backward)) / 2


def _correlation(interpolated: LightCurve, observed: LightCurve, lag: float) -> float:
    times = observed.time - lag
    is_within = (interpolated.time[0] <= times) & (times <= interpolated.time[-1])
    if np.count_nonzero(is_within) < _FEWEST_PAIRS:
        return np.nan
    pairs = [
        np.interp(times[is_within], interpolated.time, interpolated.value),
        observed.value[is_within],
    ]
    # A flux may be so small or large that its square is out of range.
    sizes = np.ptp(pairs, axis=1, keepdims=True)
    return float(np.corrcoef(pairs / sizes)[0, 1]) if sizes.all() else np.nan
