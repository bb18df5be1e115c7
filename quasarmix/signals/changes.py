"""The largest change of the latent curve, which finds the quasars that faded or brightened."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.records import Row
from .kernels.nights import FEWEST_NIGHTS, nights_of, running_median
from .red_noise import RedNoise, Walk, clean_nights

# The change is tested as a ramp through the times at which these shares of it were done.
_EARLY_SHARE = 0.1
_LATE_SHARE = 0.9


def largest_change(
    time: Floats, value: Floats, error: Floats, *, tau: float, sf_inf: float, is_flux: bool
) -> Row:
    """Return the columns of the change between the latent curve's brightest and faintest nights.

    The epochs are those that a fit does not call outliers, and `tau` and `sf_inf` are that fit's.
    The latent curve is replaced by its running median over five nights. So each end is a level that
    three nights support, and one or two bad nights that the fit missed cannot set it.
    """
    night = nights_of(time) if len(time) else np.zeros(1, np.int64)
    if night[-1] < FEWEST_NIGHTS:
        return {}
    nights = clean_nights(time, value, error, night)
    walk = nights.walk._replace(
        tau=tau, stationary_variance=(sf_inf / nights.unit) ** 2 / 2, scale=1.0
    )
    level = running_median(nights.latent_curve(walk))
    first, last = sorted(
        [_middle_of_extreme(level, level.min()), _middle_of_extreme(level, level.max())]
    )
    change = float(level[last] - level[first])
    has_faded = change < 0 if is_flux else change > 0
    return {
        "largest_change": abs(change),
        "largest_change_error": _error_of_change(nights, walk, first, last),
        "change_direction": "fade" if has_faded else "brightening",
        "change_start": float(nights.time[first]),
        "change_end": float(nights.time[last]),
        "evidence_change": nights.gain(_ramp(nights.time, level, first, last)) if change else 0.0,
    }


def _middle_of_extreme(level: Floats, extreme: float) -> int:
    """Return the middle one of the nights at an extreme, since a running median is flat there."""
    nights = np.flatnonzero(level == extreme)
    return int(nights[len(nights) // 2])


def _error_of_change(nights: RedNoise, walk: Walk, first: int, last: int) -> float:
    """Return the posterior standard deviation of the latent curve's change between two nights.

    With the error variances V and the covariance C, the latent curve has the covariance V − V C⁻¹V,
    once the mean is integrated out.
    """
    contrast = np.zeros(len(nights.time))
    contrast[last] = nights.noise[last]
    contrast[first] -= nights.noise[first]
    *_, whitened = nights.whitened(nights.steps(walk), contrast)
    variance = contrast[last] - contrast[first] - whitened @ whitened
    return nights.unit * math.sqrt(max(variance, 0.0))


def _ramp(time: Floats, level: Floats, first: int, last: int) -> Floats:
    """Return a signal that rises steadily from 0 to 1 while the curve makes most of its change."""
    done = (level[first : last + 1] - level[first]) / (level[last] - level[first])
    late = int(np.argmax(done >= _LATE_SHARE))
    early = int(np.flatnonzero(done[:late] <= _EARLY_SHARE)[-1])
    return np.interp(time, [time[first + early], time[first + late]], [0.0, 1.0])
