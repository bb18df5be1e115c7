"""A quick Gaussian DRW whose errors may have any scale, as the noise in which to seek a signal."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.compiled.lanes import WIDTH
from ._evidence import parabola_top
from ._kernels.regression import unwhiten_precision, whiten, write_profiles, write_steps
from ._priors import median
from ._problem import gaps_of

_TIMESCALES, _AMPLITUDES = 7, 4 * WIDTH
# The range of the walk's variance over one typical gap, in units of the errors' variance.
_LN_STEPS = (math.log(1e-4), math.log(1e4))
_LARGEST_SPIKE = 4.0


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
        gaps = self._gap[1:][self._gap[1:] > 0]
        self.cadence, self.baseline = median(gaps), float(time[-1] - time[0])
        shortest = 0.2 * self.cadence
        self._taus = shortest * (5 * self.baseline / shortest) ** np.linspace(
            0, 1, _TIMESCALES * fineness
        )
        steps = np.exp(np.linspace(*_LN_STEPS, _AMPLITUDES * fineness))
        self._variances = steps / -np.expm1(-self.cadence / self._taus)[:, None]
        self.walk = self.fitted_with()

    def _on_grid(self, *signals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the best scale, and the ln likelihood with that scale and with a scale of 1."""
        columns = np.column_stack([np.ones(len(self.time)), *signals, self.value])
        out, lanes = np.empty((2, *self._variances.shape)), (len(self._taus), -1, WIDTH)
        grid = self._taus, self._variances.reshape(lanes)
        write_profiles(self._gap, self.noise, columns, *grid, out.reshape(2, *lanes))
        count = len(self.time) - 1
        scale = np.maximum(out[0] / count, 1e-12)
        return scale, -0.5 * (count * np.log(scale) + count + out[1]), -0.5 * (out[0] + out[1])

    def posterior(self) -> tuple[float, float, float, float]:
        """Return the mean ln σ and ln τ, and the gains over white noise and over no damping.

        The priors are the survey prior of τ, a flat one of ln σ, and errors right to a factor of 2.
        """
        scale, free, _ = self._on_grid()
        ln_tau, free = np.log(self._taus)[:, None], np.fmax(free, -1e100)
        density = free - 0.25 * np.log(scale) ** 2 - 0.5 * ((ln_tau - 5.7) / 3.45) ** 2
        weight = np.exp(density - np.nanmax(density))
        ln_sigma = 0.5 * (np.log(2 * scale * self._variances) - ln_tau) + math.log(self.unit)
        means = [float((weight * each).sum() / weight.sum()) for each in (ln_sigma, ln_tau)]
        best = self.walk.log_likelihood
        return means[0], means[1], best - float(free[0].max()), best - float(free[-1].max())

    def fitted_with(self, *signals: Floats) -> Walk:
        """Maximise the likelihood of the walk plus any multiples of these."""
        scale, free, fixed = self._on_grid(*signals)
        best, (row, column) = _top(free)
        gain = best - _top(fixed)[0]
        variance = float(self._variances[row, column])
        return Walk(best, float(self._taus[row]), variance, float(scale[row, column]), gain)

    def gain(self, *signals: Floats) -> float:
        """Return the ln likelihood that signals add, shrunk lest few epochs inflate it."""
        gain = self.fitted_with(*signals).log_likelihood - self.walk.log_likelihood
        return max(gain, 0.0) * max(1 - (len(signals) + 5) / len(self.time), 0.0)

    def steps(self, walk: Walk | None) -> Floats:
        """Return the filter of a walk, or for None that of white noise as large as the scatter."""
        steps = np.empty((3, len(self.time)))
        tau, variance = (walk.tau, walk.stationary_variance) if walk else (1e-9, self.value.var())
        write_steps(self._gap, self.noise, tau, variance, steps)
        return steps

    def whitened(self, steps: Floats, signals: Floats | None = None) -> Floats:
        """Return a unit constant, and the values and any columns of signals orthogonal to it."""
        ones = np.ones(len(self.time))
        columns = np.column_stack([ones, self.value, *([] if signals is None else [signals])])
        whiten(steps, columns)
        columns[:, 0] /= math.sqrt(columns[:, 0] @ columns[:, 0])
        columns[:, 1:] -= columns[:, :1] * (columns[:, 0] @ columns[:, 1:])
        return columns

    def latent_curve(self) -> Floats:
        """Return its best estimate at each epoch, in the data's unit."""
        steps = self.steps(self.walk)
        pull = self.whitened(steps)[:, 1].copy()
        unwhiten_precision(steps, pull)
        return self._centre + self.unit * (self.value - self.noise * pull)


def _top(values: Floats) -> tuple[float, tuple[int, int]]:
    """Return a grid's highest value, between its nodes too, and the node nearest to that."""
    values = np.fmax(values, -1e100)
    rows, inner = np.arange(len(values)), values.argmax(axis=1).clip(1, values.shape[1] - 2)
    profile = parabola_top(*(values[rows, inner + side] for side in (-1, 0, 1)))
    row = int(profile.argmax())
    middle = min(max(row, 1), len(profile) - 2)
    best = max(float(parabola_top(*profile[middle - 1 : middle + 2])), float(profile[row]))
    return best, (row, int(values[row].argmax()))


def running_median(value: Floats) -> Floats:
    """Of five neighbours, which passes over one or two bad values in a row."""
    around = (np.arange(len(value)) - 2).clip(0, max(len(value) - 5, 0))[:, None]
    width = min(5, len(value))
    return np.sort(value[around + np.arange(width)], axis=1)[:, width // 2]


def is_spike(value: Floats, error: Floats) -> Bools:
    """Mark values that stand apart from their neighbours, judged by the usual step."""
    step = median(np.abs(np.diff(value)) / np.hypot(error[1:], error[:-1])) / 0.6745
    usual = max(step, 0.2) * np.maximum(error, median(error))
    return np.abs(value - running_median(value)) > _LARGEST_SPIKE * usual
