"""What any process of a few states predicts, once it is fitted."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.mixture import ErrorLaw, first_inflation
from quasarmix.processes import (
    UNOBSERVED,
    Curve,
    EpochPredictions,
    LatentCurve,
    LatentRequest,
    Problem,
    Process,
    interleaved,
)
from .kernels.kalman import new_filter
from .kernels.sweep import Group, Plan, new_group
from .kernels.system import Sizes

# Given the parameters, and from a start at their marginal probabilities, z and α settle at once.
_SWEEPS = 10


class _Completed(NamedTuple):
    """Sixteen draws, with each epoch's inflation drawn given each. The last are padded."""

    #: Which of all the draws the first lanes hold.
    span: slice
    draws: Posterior
    #: The epochs less each draw's μ.
    curve: Curve
    group: Group


@dataclass(frozen=True, eq=False)
class StateSpaceProblem(Problem):
    """A subclass converts between draws and its coordinates, and calls its own two kernels."""

    sizes: ClassVar[Sizes]

    law: ErrorLaw
    process: Process

    @abstractmethod
    def to_posterior(self, rows: Floats) -> Posterior:
        """Convert a trace's rows, which are its first axis, to draws in the data's units."""

    @abstractmethod
    def coordinates(self, draws: Posterior) -> Floats:
        """Return the points of draws, with a row for each coordinate."""

    @abstractmethod
    def sweep(self, plan: Plan, group: Group, trace: Floats) -> None:
        """Call `kernels.sweep.sweep_group` with the process's model."""

    @abstractmethod
    def predict(self, curve: Curve, group: Group, sweeps: int, use_future: bool) -> None:
        """Call `kernels.sweep.predict_group`. The values have mean zero, and a column a lane."""

    def new_group(
        self, points: Floats, theta: Floats, nu: Floats, rng: np.random.Generator
    ) -> Group:
        """Return sixteen lanes whose only outliers are the values far from the median."""
        group = new_group(self.sizes, len(self.curve.value), points, theta, nu, rng)
        inflation = first_inflation(self.law, self.curve.value, self.curve.variance)
        group.filter.inflation[:] = inflation[:, None]
        return group

    def predictions(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        rng: np.random.Generator,
        *,
        use_future: bool,
    ) -> Iterator[EpochPredictions]:
        flat = {name: values.ravel() for name, values in posterior.items()}
        for span, draws, curve, group in self._completed(flat, outlier_probability, rng):
            self.predict(curve, group, 0, use_future)
            lanes = slice(span.stop - span.start)
            residual = group.filter.residuals[:, lanes]
            variance = group.filter.variances[:, lanes]
            stated = self._stated(draws)[:, lanes]
            yield EpochPredictions(span, residual, variance, stated, self.scale)

    def residuals(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Floats:
        """Run the filter at the medians of the parameters and of each epoch's inflation."""
        medians = {name: np.full(WIDE, np.median(values)) for name, values in posterior.items()}
        _, draws, curve, group = next(self._completed(medians, outlier_probability, rng))
        work = group.filter
        work.inflation[:] = np.median(work.inflation, axis=1, keepdims=True)
        self.predict(curve, group, 0, False)
        return (work.residuals / np.sqrt(work.variances + self._stated(draws)))[:, 0]

    def latent_curve(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        request: LatentRequest,
        rng: np.random.Generator,
    ) -> LatentCurve:
        """Average the smoother's mean and variance over a random choice of the draws."""
        available = posterior["tau"].size
        count = max(min(request.draws, available), request.paths)
        places = np.resize(rng.permutation(available), count)
        chosen = {name: values.ravel()[places] for name, values in posterior.items()}

        first_moment = np.zeros(len(request.times))
        second_moment = np.zeros(len(request.times))
        paths = np.empty((request.paths, len(request.times)))
        for completed in self._completed(chosen, outlier_probability, rng):
            span = completed.span
            lanes = slice(span.stop - span.start)
            mu = (completed.draws["mu"] - self.centre) / self.scale
            mean, variance = self._smoothed(completed, completed.curve.value, request)
            first_moment += (mu + mean)[:, lanes].sum(axis=1) / count
            second_moment += ((mu + mean) ** 2 + variance)[:, lanes].sum(axis=1) / count

            wanted = len(paths[span])
            if wanted:
                paths[span] = (mu + self._paths(completed, request, rng))[:, :wanted].T

        sd = np.sqrt(np.maximum(second_moment - first_moment**2, 0.0))
        mean = self.centre + self.scale * first_moment
        return LatentCurve(mean, self.scale * sd, self.centre + self.scale * paths)

    def _smoothed(
        self, completed: _Completed, value: Floats, request: LatentRequest
    ) -> tuple[Floats, Floats]:
        """Return the mean and the variance at the requested times, if the epochs had `value`."""
        gap, observed, requested = interleaved(request.epochs, request.times)
        curve = Curve(gap, np.zeros((len(gap), WIDE)), np.full(len(gap), UNOBSERVED))
        curve.value[observed] = value
        curve.variance[observed] = self.curve.variance
        work = new_filter(self.sizes, len(gap))
        work.inflation[observed] = completed.group.filter.inflation
        self.predict(curve, completed.group._replace(filter=work), 0, True)
        # A requested time has the value zero, so its residual is minus the latent mean.
        return -work.residuals[requested], work.variances[requested]

    def _paths(
        self, completed: _Completed, request: LatentRequest, rng: np.random.Generator
    ) -> Floats:
        """Draw the latent curve in each lane, by the method of Durbin & Koopman (2002).

        A path from the prior, plus the smoothed difference between the data and noisy observations
        of that path, is a path from the posterior.
        """
        days = np.concatenate([request.epochs, request.times])
        from_prior = np.empty((len(days), WIDE))
        for lane in range(WIDE):
            draw = {name: values[lane] for name, values in completed.draws.items()}
            from_prior[:, lane] = self.process.path(draw, days, rng) / self.scale
        at_epochs, at_times = np.split(from_prior, [len(request.epochs)])

        noise_variance = completed.group.filter.inflation * self._stated(completed.draws)
        observed = at_epochs + np.sqrt(noise_variance) * rng.standard_normal(at_epochs.shape)
        correction, _ = self._smoothed(completed, completed.curve.value - observed, request)
        return at_times + correction

    def _stated(self, draws: Posterior) -> Floats:
        """Return each epoch's variance with each lane's jitter."""
        jitter = draws.get("jitter", np.zeros(WIDE)) / self.scale
        return self.curve.variance[:, None] + jitter**2

    def _completed(
        self, flat: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Iterator[_Completed]:
        """Yield the draws sixteen at a time, with inflations drawn given each."""
        law = self.law
        count = len(flat["tau"])
        # Where there is no θ, every epoch is an outlier, and starts at α = 1.
        first_alpha = law.alpha if law.has_theta else 1.0
        for first in range(0, count, WIDE):
            lanes = np.minimum(np.arange(first, first + WIDE), count - 1)
            draws = {name: values[lanes].astype(np.float64) for name, values in flat.items()}
            theta = draws.get("theta", np.full(WIDE, 0.5))
            nu = draws.get("nu", np.full(WIDE, law.nu_upper))
            group = self.new_group(self.coordinates(draws), theta, nu, rng)
            mu = (draws["mu"] - self.centre) / self.scale
            curve = self.curve._replace(value=self.curve.value[:, None] - mu)

            if law.has_outliers:
                inflation = group.filter.inflation
                is_outlier = rng.random(inflation.shape) < outlier_probability[:, None]
                inflation[is_outlier & (inflation == 1.0)] = first_alpha
                with deferred_interrupt():
                    self.predict(curve, group, _SWEEPS, False)
            yield _Completed(slice(first, min(first + WIDE, count)), draws, curve, group)
