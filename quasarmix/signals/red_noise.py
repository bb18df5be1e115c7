"""A quick Gaussian DRW whose errors may have any scale, as the noise in which to seek a signal."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from .kernels import regression
from .kernels.nights import is_spike, nightly_means
from .kernels.precision import is_ordinary

# The mean and the standard deviation of ln τ under the survey prior, for τ in days. The
# classifier's traits depend on them, so they must not follow a change to that prior.
_LN_TAU_MEAN = 5.7
_LN_TAU_SD = 3.45
# A τ so short, in days, that no two epochs are correlated.
_WHITE_TAU = 1e-9
# When a gain is shrunk for a short curve, this many parameters are counted beside the signals'.
_OTHER_PARAMETERS = 5
_RIDGE = 1e-6
# The last few fits are remembered, unless they are so long that they would hold much memory.
_REMEMBERED_FITS = 4
_MOST_EPOCHS_REMEMBERED = 10_000


class Walk(NamedTuple):
    """The DRW that fits best. Its covariance, errors included, is multiplied by `scale`."""

    log_likelihood: float
    tau: float
    #: In units of the squared median error, and before it is multiplied by `scale`.
    stationary_variance: float
    scale: float
    #: How much higher the ln likelihood is than it can be with a `scale` of 1.
    gain_of_scale: float


class WalkPosterior(NamedTuple):
    """The posterior means of ln σ and ln τ, and the gains in ln likelihood over two limits."""

    ln_sigma: float
    ln_tau: float
    gain_over_white: float
    gain_over_undamped: float


class Filters(NamedTuple):
    """The steps of some Kalman filters, and the constant and the values as each whitens them."""

    steps: tuple[Floats, ...]
    white: tuple[Floats, ...]


class RedNoise:
    """Epochs, centred and in units of their median error, and the `walk` that fits them best.

    The walk is sought on a grid, whose nodes along each axis are multiplied by `fineness`. In the
    methods, a signal is an array with a value for each epoch.
    """

    def __init__(self, time: Floats, value: Floats, error: Floats, fineness: int = 1) -> None:
        self.time = time
        self.baseline = float(time[-1] - time[0])
        self.rows, self._centre, self.unit = regression.in_median_errors(time, value, error)
        self._gap = self.rows[0]
        self.value = self.rows[1]
        #: The variance of each epoch's error.
        self.noise = self.rows[2]

        grid = regression.grid_of_walks(self._gap, self.baseline, fineness)
        self.cadence, self._taus, self._variances = grid
        #: The variances in single precision, or None if the epochs need double.
        self._single_variances = None
        if is_ordinary(self._gap, self.value, self.noise):
            self._single_variances = self._variances.astype(np.float32)
        self.walk = self.fitted_with()

    def posterior(self) -> WalkPosterior:
        """Average over the grid of walks, whose ends stand for white noise and for no damping.

        τ has the survey prior and ln σ a flat one. The errors are taken to be right to about a
        factor of 2.
        """
        fits = self._fit_grid()
        scale = fits[regression.BEST_SCALE]
        log_likelihood = fits[regression.FREE_LOG_LIKELIHOOD]
        ln_tau = np.log(self._taus)[:, None]
        ln_sigma = 0.5 * (np.log(2 * scale * self._variances) - ln_tau) + math.log(self.unit)

        scale_penalty = 0.25 * np.log(scale) ** 2
        tau_penalty = 0.5 * ((ln_tau - _LN_TAU_MEAN) / _LN_TAU_SD) ** 2
        log_density = log_likelihood - scale_penalty - tau_penalty
        weight = np.exp(log_density - np.nanmax(log_density))

        best = self.walk.log_likelihood
        return WalkPosterior(
            ln_sigma=float((weight * ln_sigma).sum() / weight.sum()),
            ln_tau=float((weight * ln_tau).sum() / weight.sum()),
            gain_over_white=best - float(log_likelihood[0].max()),
            gain_over_undamped=best - float(log_likelihood[-1].max()),
        )

    def fitted_with(self, *signals: Floats) -> Walk:
        """Return the walk that fits best together with any multiples of the `signals`."""
        fits = self._fit_grid(*signals)
        return Walk(*regression.best_walk(self._taus, self._variances, fits))

    def gain(self, *signals: Floats) -> float:
        """Return the ln likelihood that the `signals` add, `shrunk`."""
        gain = self.fitted_with(*signals).log_likelihood - self.walk.log_likelihood
        return self.shrunk(gain, len(signals))

    def shrunk(self, gain: float, signal_count: int) -> float:
        """Shrink a gain by the share of the epochs that the parameters use up.

        A short curve would otherwise give large gains by chance.
        """
        parameters = signal_count + _OTHER_PARAMETERS
        shrinkage = max(1 - parameters / len(self.time), 0.0)
        return max(gain, 0.0) * shrinkage

    def steps(self, walk: Walk) -> Floats:
        """Return the steps of the Kalman filter that whitens a walk."""
        return regression.steps_of(self._gap, self.noise, walk.tau, walk.stationary_variance)

    def white_noise_steps(self) -> Floats:
        """Return the steps of the filter for white noise that is as large as the scatter."""
        count = len(self.value)
        # This spares the overhead of numpy's `var`.
        variance = float(self.value @ self.value / count - (self.value.sum() / count) ** 2)
        return regression.steps_of(self._gap, self.noise, _WHITE_TAU, variance)

    def whitened(self, steps: Floats, *signals: Floats) -> Floats:
        """Whiten a constant, the values and any `signals`, and return them as rows in that order.

        The constant's row has length 1, and the other rows are made orthogonal to it.
        """
        return regression.whitened(steps, np.array([self.value, *signals]))

    def filters(self) -> Filters:
        """Return the filters against which signals are sought: the fitted walk, and white noise."""
        both_steps = (self.steps(self.walk), self.white_noise_steps())
        return Filters(both_steps, tuple(map(self.whitened, both_steps)))

    def regression(self, walk: Walk, *signals: Floats) -> list[float]:
        """Return the multiples of the `signals` that fit best beside a walk, in median errors."""
        white = self.whitened(self.steps(walk), *signals)
        products = white[2:] @ white[1:].T
        gram = products[:, 1:]
        # Even sampling can make two signals proportional, or one of them zero.
        gram.flat[:: len(gram) + 1] += _RIDGE * gram.diagonal()[:2].sum() + 1e-300
        return np.linalg.solve(gram, products[:, 0]).tolist()

    def latent_curve(self, walk: Walk) -> Floats:
        """Return the best estimate of the latent curve at each epoch, in the data's unit.

        It is y − V C⁻¹r, for values y with error variances V, residuals r from their fitted mean,
        and covariance C.
        """
        steps = self.steps(walk)
        _, residual = self.whitened(steps)
        regression.apply_transposed_filter(steps, residual)
        return self._centre + self.unit * (self.value - self.noise * residual)

    def _fit_grid(self, *signals: Floats) -> Floats:
        """Regress the values on a constant and the `signals`, under every walk of the grid."""
        columns = np.array([*signals, self.value])
        regression_and_taus = (self._gap, self.noise, columns, self._taus)
        if self._single_variances is not None:
            fits, is_accurate = regression.fit_walks(*regression_and_taus, self._single_variances)
            if is_accurate:
                return fits
        fits, _ = regression.fit_walks(*regression_and_taus, self._variances)
        return fits


def clean_nights(
    time: Floats, value: Floats, error: Floats, night: Ints, fineness: int = 1
) -> RedNoise:
    """Return the nightly means, less any that stand out alone or in pairs."""
    has_lone_epochs = night[-1] + 1 == len(night)
    if not has_lone_epochs:  # else the means are the epochs themselves
        time, value, error, _ = nightly_means(time, value, error, night)
    nights = without_spikes(time, value, error, fineness)
    if nights is None:  # if nearly all stand out, none is more suspect than another
        return RedNoise(time.copy(), value.copy(), error.copy(), fineness)
    return nights


def without_spikes(
    time: Floats, value: Floats, error: Floats, fineness: int = 1
) -> RedNoise | None:
    """Fit the epochs that do not stand out alone or in pairs. Return None if they span no time.

    The corrections and the tests for departures often come to the very same epochs, as when each
    night has one epoch or the Moon has no effect. They then share one fit.
    """
    if len(time) > _MOST_EPOCHS_REMEMBERED:
        return _fit_without_spikes(time, value, error, fineness)
    return _remembered_fit(time.tobytes(), value.tobytes(), error.tobytes(), fineness)


@lru_cache(maxsize=_REMEMBERED_FITS)
def _remembered_fit(time: bytes, value: bytes, error: bytes, fineness: int) -> RedNoise | None:
    """Take the epochs as bytes, which unlike arrays can be looked up."""
    return _fit_without_spikes(
        np.frombuffer(time), np.frombuffer(value), np.frombuffer(error), fineness
    )


def _fit_without_spikes(
    time: Floats, value: Floats, error: Floats, fineness: int
) -> RedNoise | None:
    # Copies, since numba would compile the kernel again for arrays that are read-only.
    kept = ~is_spike(value.copy(), error.copy())
    time = time[kept]
    if len(time) == 0 or time[0] == time[-1]:
        return None
    return RedNoise(time, value[kept], error[kept], fineness)
