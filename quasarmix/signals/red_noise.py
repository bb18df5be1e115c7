"""A quick Gaussian DRW whose errors may have any scale, as the noise in which to seek a signal."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints, median
from quasarmix.processes import gaps_of
from .kernels import regression
from .kernels.nights import is_spike, nightly_means


class Walk(NamedTuple):
    """The best of the covariances, with the variances in units of `scale` times the errors'."""

    log_likelihood: float
    tau: float
    stationary_variance: float
    scale: float
    #: How much of the ln likelihood is owed to `scale` not being 1.
    gain_of_scale: float


class RedNoise:
    """Epochs, centred and in units of their median error, and the `walk` that fits them best."""

    def __init__(self, time: Floats, value: Floats, error: Floats, fineness: int = 1) -> None:
        self.time, self.unit, self._gap = time, median(error), gaps_of(time)
        self._centre = median(value)
        self.value, self.noise = (value - self._centre) / self.unit, (error / self.unit) ** 2
        self.baseline = float(time[-1] - time[0])
        self.cadence, taus, variances = regression.grid_of_walks(self._gap, self.baseline, fineness)
        self._grid = taus, variances
        self.walk = self.fitted_with()

    def _columns(self, *rows: Floats) -> Floats:
        columns = np.ones((len(rows) + 1, len(self.time)))
        columns[1:] = rows
        return columns

    def _on_grid(self, *signals: Floats) -> Floats:
        columns = self._columns(*signals, self.value)
        return regression.fit_walks(self._gap, self.noise, columns, *self._grid)

    def posterior(self) -> tuple[float, float, float, float]:
        """Return the mean ln σ and ln τ, and the gains over white noise and over no damping.

        The priors are the survey prior of τ, a flat one of ln σ, and errors right to a factor of 2.
        """
        (scale, free, _), (taus, variances) = self._on_grid(), self._grid
        ln_tau = np.log(taus)[:, None]
        density = free - 0.25 * np.log(scale) ** 2 - 0.5 * ((ln_tau - 5.7) / 3.45) ** 2
        weight = np.exp(density - np.nanmax(density))
        ln_sigma = 0.5 * (np.log(2 * scale * variances) - ln_tau) + math.log(self.unit)
        means = [float((weight * each).sum() / weight.sum()) for each in (ln_sigma, ln_tau)]
        best = self.walk.log_likelihood
        return means[0], means[1], best - float(free[0].max()), best - float(free[-1].max())

    def fitted_with(self, *signals: Floats) -> Walk:
        """Maximise the likelihood of the walk plus any multiples of these."""
        return Walk(*regression.best_walk(*self._grid, self._on_grid(*signals)))

    def gain(self, *signals: Floats) -> float:
        """Return the ln likelihood that signals add, shrunk lest few epochs inflate it."""
        gain = self.fitted_with(*signals).log_likelihood - self.walk.log_likelihood
        return max(gain, 0.0) * max(1 - (len(signals) + 5) / len(self.time), 0.0)

    def steps(self, walk: Walk | None) -> Floats:
        """Return the filter of a walk, or for None that of white noise as large as the scatter."""
        steps = np.empty((3, len(self.time)))
        tau, variance = (walk.tau, walk.stationary_variance) if walk else (1e-9, self._scatter())
        regression.write_steps(self._gap, self.noise, tau, variance, steps)
        return steps

    def _scatter(self) -> float:
        """The values' variance, without the overhead of numpy's."""
        count = len(self.value)
        return float(self.value @ self.value / count - (self.value.sum() / count) ** 2)

    def whitened(self, steps: Floats, *signals: Floats) -> Floats:
        """Return rows of a unit constant, and of the values and any signals orthogonal to it."""
        return regression.whitened(steps, self._columns(self.value, *signals))

    def latent_curve(self) -> Floats:
        """Return its best estimate at each epoch, in the data's unit."""
        steps = self.steps(self.walk)
        pull = self.whitened(steps)[1]
        regression.unwhiten_precision(steps, pull)
        return self._centre + self.unit * (self.value - self.noise * pull)


def clean_nights(
    time: Floats, value: Floats, error: Floats, night: Ints, fineness: int = 1
) -> RedNoise:
    """Return the nightly means, less any that stand out alone or in pairs."""
    time, value, error, _ = nightly_means(time, value, error, night)
    kept = ~is_spike(value, error)
    return RedNoise(time[kept], value[kept], error[kept], fineness)
