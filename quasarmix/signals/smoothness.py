"""A quick Gaussian fit of a smoothed walk, which shows whether a curve is smoother than a walk."""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints, median
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.lightcurve import LightCurve
from .kernels.grids import parabola_maximum
from .kernels.nights import FEWEST_NIGHTS, nights_of
from .kernels.regression import steps_of
from .kernels.second_order import (
    FIT_ROWS,
    LN_JITTER,
    LN_SIGMA,
    LN_TAU,
    LN_TAU_SHORT,
    LOG_LIKELIHOOD,
    SCALE,
    Search,
    maximise,
)
from .red_noise import RedNoise, clean_nights, without_spikes
from .whiteness import ljung_box

# The first lane is a walk: its smoothing time, in median gaps, is too short to matter.
_WALK = 0
_NO_SMOOTHING = 1e-6
# The others run from the median gap, below which smoothing mimics overstated errors, up to this
# share of the baseline.
_LONGEST_SMOOTHING = 0.25
_PLACES_IN_GRID = np.linspace(0, 1, WIDE - 1)
# A smaller gain over the walk decides nothing, so it is found only roughly.
_LEAST_GAIN = 3.0
_FIRST_LN_JITTER = -1.5
# The τ that stands for no damping, in baselines.
_UNDAMPED_BASELINES = 100.0
# A mean over a night is smoother than the curve itself. That can be neglected if nights last less
# than this share of the time from one to the next.
_SHORT_NIGHT = 0.25


class SmoothPeak(NamedTuple):
    """The smoothed walk that fits best, in the data's units."""

    sigma: float
    tau: float
    tau_short: float


class SmoothNoise:
    """The best walk for some `epochs`, and the best smoothed walk for each of several times."""

    def __init__(self, epochs: RedNoise) -> None:
        self.epochs = epochs
        longest_ln_tau = math.log(_UNDAMPED_BASELINES * epochs.baseline)
        self._search = Search(
            varies_tau=True,
            longest_ln_tau=longest_ln_tau,
            is_scale_free=True,
            least_gain=_LEAST_GAIN,
        )
        self._fits = self._starts()
        maximise(epochs.rows, self._fits, self._search)
        #: The ln likelihood that smoothing adds.
        self.gain = _highest(self._fits) - float(self._fits[LOG_LIKELIHOOD, _WALK])

    @property
    def peak(self) -> SmoothPeak:
        fit = self._fits[:, self._fits[LOG_LIKELIHOOD].argmax()]
        sigma = self.epochs.unit * math.sqrt(fit[SCALE]) * math.exp(fit[LN_SIGMA])
        return SmoothPeak(sigma, math.exp(fit[LN_TAU]), math.exp(fit[LN_TAU_SHORT]))

    def gain_over_undamped(self) -> float:
        """Return how much ln likelihood is lost if τ is infinite, at any smoothing."""
        damped = self._refitted(self._fits)
        undamped = damped.copy()
        undamped[LN_TAU] = self._search.longest_ln_tau
        undamped = self._refitted(undamped, varies_tau=False)
        return max(_highest(damped) - _highest(undamped), 0.0)

    def error_factor(self) -> tuple[float, float]:
        """Return the gain in ln likelihood from a factor on the typical error, and that factor."""
        free = self._refitted(self._fits)
        fixed = free.copy()
        fixed[LN_SIGMA] += 0.5 * np.log(free[SCALE])
        fixed = self._refitted(fixed, is_scale_free=False)
        factor = math.sqrt(free[SCALE, free[LOG_LIKELIHOOD].argmax()])
        return max(_highest(free) - _highest(fixed), 0.0), factor

    def p_value_of_walk(self) -> float:
        """Test the residuals from the best walk for correlation."""
        epochs = self.epochs
        walk = self._fits[:, _WALK]
        tau = math.exp(walk[LN_TAU])
        jitter_variance = math.exp(walk[LN_JITTER])
        # A common factor on all variances does not change the residuals' ranks.
        variance = (1 + jitter_variance) * math.exp(2 * walk[LN_SIGMA] + walk[LN_TAU]) / 2
        steps = steps_of(epochs.rows[0], epochs.noise + jitter_variance, tau, variance)
        _, residuals = epochs.whitened(steps)
        return ljung_box(residuals).p_value

    def gain_of(self, *signals: Floats) -> float:
        """Return the ln likelihood that the `signals` add to the best of all these processes.

        Their heights are those that suit a walk, which can only make the gain a little too low.
        """
        epochs = self.epochs
        walk = epochs.fitted_with(*signals)
        _, residuals, *whitened = epochs.whitened(epochs.steps(walk), *signals)
        heights = np.linalg.lstsq(np.transpose(whitened), residuals)[0]

        rows = epochs.rows.copy()
        rows[1] -= heights @ signals
        fits = self._fits.copy()
        maximise(rows, fits, self._search._replace(least_gain=0.0))
        with_signals = max(_highest(fits), walk.log_likelihood)
        return epochs.shrunk(with_signals - _highest(self._fits), len(signals))

    def _refitted(self, starts: Floats, **changes: Any) -> Floats:
        """Return fits that have climbed to the end, under any `changes` to the search."""
        fits = starts.copy()
        maximise(self.epochs.rows, fits, self._search._replace(least_gain=0.0, **changes))
        return fits

    def _starts(self) -> Floats:
        """Return each lane's smoothing time, with the best walk's σ and τ."""
        epochs = self.epochs
        walk = epochs.walk
        ln_cadence = math.log(epochs.cadence)
        ln_range = max(math.log(_LONGEST_SMOOTHING * epochs.baseline) - ln_cadence, 0.0)

        fits = np.empty((FIT_ROWS, WIDE))
        fits[LN_TAU_SHORT, _WALK] = ln_cadence + math.log(_NO_SMOOTHING)
        fits[LN_TAU_SHORT, 1:] = ln_cadence + ln_range * _PLACES_IN_GRID
        fits[LN_JITTER] = _FIRST_LN_JITTER
        fits[LN_TAU] = np.maximum(fits[LN_TAU_SHORT], math.log(walk.tau))
        fits[LN_SIGMA] = 0.5 * math.log(2 * walk.stationary_variance / walk.tau)
        # A walk follows a smooth curve by taking its errors to be far too large.
        fits[LN_SIGMA, 1:] += 0.5 * math.log(min(walk.scale, 1.0))
        return fits


def _highest(fits: Floats) -> float:
    """Return the highest ln likelihood of any lane, or between the neighbours of the best."""
    heights = fits[LOG_LIKELIHOOD].tolist()
    best = heights.index(max(heights))
    if _WALK + 1 < best < WIDE - 1:
        return parabola_maximum(*heights[best - 1 : best + 2])
    return heights[best]


def smooth_noise_of(epochs: LightCurve, corrected: LightCurve) -> SmoothNoise | None:
    """Fit the nightly means, or the `epochs` themselves if nights are long. None if too few.

    `corrected` is the same curve after any corrections, which may have averaged it already.
    """
    night = nights_of(epochs.time)
    cleaned: RedNoise | None
    if _are_nights_short(epochs.time, night):
        if night[-1] < FEWEST_NIGHTS:
            return None
        night = nights_of(corrected.time)
        cleaned = clean_nights(corrected.time, corrected.value, corrected.error, night)
    else:
        cleaned = without_spikes(epochs.time, epochs.value, epochs.error)
    if cleaned is None or len(cleaned.time) <= FEWEST_NIGHTS:
        return None
    return SmoothNoise(cleaned)


def _are_nights_short(time: Floats, night: Ints) -> bool:
    if night[-1] + 1 == len(night):
        return True
    if night[-1] == 0:
        return False
    gaps = time[1:] - time[:-1]
    between_nights = gaps[night[1:] != night[:-1]]
    mean_length = (time[-1] - time[0] - between_nights.sum()) / (night[-1] + 1)
    return bool(mean_length < _SHORT_NIGHT * (median(between_nights) + mean_length))
