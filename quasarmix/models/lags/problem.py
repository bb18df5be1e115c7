"""What a fit of lags predicts: each epoch from the others, and each curve at any times."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.interrupt import checkpoint, deferred_interrupt
from quasarmix.mixture import ErrorLaw, first_inflation
from quasarmix.processes import (
    UNOBSERVED,
    Curve,
    EpochPredictions,
    LatentCurve,
    LatentRequest,
    Peak,
    Problem,
    gaps_of,
)
from .design import ABSENT
from .kernels.sweep import State, arrange_lanes, predict_epochs, settle_inflations
from .lanes import kernel_model, new_state
from .paths import prior_values
from .sampler import LagSampler
from .standard import Standard

# Given the parameters, and from a start at their marginal probabilities, z and α settle at once.
_SWEEPS = 10


class _Lanes:
    """Sixteen draws, and the filter of some epochs. Arrays follow the order of those epochs."""

    def __init__(self, standard: Standard, draws: Posterior, rng: np.random.Generator) -> None:
        self.draws = draws
        self._model, self._places = kernel_model(standard)
        theta = draws.get("theta", np.full(WIDE, 0.5))
        nu = draws.get("nu", np.ones(WIDE))
        self.state: State = new_state(self._model, standard.design.to_points(draws), theta, nu, rng)

    @property
    def inflation(self) -> Floats:
        inflation = np.empty(self.state.inflation.shape)
        inflation[self._places] = self.state.inflation
        return inflation

    def inflate(self, inflation: Floats) -> None:
        self.state.inflation[:] = inflation[self._places]

    def settle(self, law: ErrorLaw) -> None:
        """Draw the inflations given the parameters."""
        with deferred_interrupt():
            settle_inflations(self._model, law, self.state, _SWEEPS)
            checkpoint()

    def predicted(
        self, value: Floats, *, use_future: bool, sees_source: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return each epoch's residual, and the variance of its prediction."""
        arrange_lanes(self._model, self.state)
        system = self.state.system
        epoch_of_step = self._places[system.merged.order]
        by_lane = np.broadcast_to(value.reshape(len(value), -1), epoch_of_step.shape)
        system.merged.value[:] = np.take_along_axis(by_lane, epoch_of_step, axis=0)
        system.sees_source[:] = 1.0 if sees_source is None else sees_source[epoch_of_step]
        predict_epochs(self.state, use_future)

        work = self.state.group.filter
        residual = np.empty(epoch_of_step.shape)
        variance = np.empty(epoch_of_step.shape)
        np.put_along_axis(residual, epoch_of_step, work.residuals, axis=0)
        np.put_along_axis(variance, epoch_of_step, work.variances, axis=0)
        return residual, variance


class _Extended(NamedTuple):
    """The epochs with some times to predict at, all in order of time."""

    standard: Standard
    #: The places of the epochs, and of the times.
    observed: Ints
    requested: Ints


@dataclass(frozen=True, eq=False)
class LagProblem(Problem):
    """Its `curve` is the reference alone, from which the search takes a first guess of the walk."""

    standard: Standard
    law: ErrorLaw

    @classmethod
    def of(cls, standard: Standard) -> "LagProblem":
        design = standard.design
        is_own = standard.curve == 0
        curve = Curve(
            gaps_of(standard.time[is_own]), standard.value[is_own], standard.variance[is_own]
        )
        reference = design.curves[0]
        law = design.settings.law(len(standard.time))
        return cls(curve, reference.centre, reference.scale, standard, law)

    def sampler(self, settings: Any, peak: Peak, rng: np.random.Generator) -> LagSampler:
        return LagSampler(self, settings, peak, rng)

    def predictions(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        rng: np.random.Generator,
        *,
        use_future: bool,
    ) -> Iterator[EpochPredictions]:
        flat = {name: values.ravel() for name, values in posterior.items()}
        scale = self.standard.scale[:, None]
        for span, lanes in self._completed(flat, outlier_probability, rng):
            used = slice(span.stop - span.start)
            residual, variance = lanes.predicted(self.standard.value, use_future=use_future)
            stated = self._stated(lanes.draws)
            yield EpochPredictions(
                span, residual[:, used], variance[:, used], stated[:, used], scale
            )

    def residuals(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Floats:
        """Run the filter at the medians of the parameters and of each epoch's inflation."""
        lanes = self._at_medians(posterior, outlier_probability, rng)
        residual, variance = lanes.predicted(self.standard.value, use_future=False)
        return (residual / np.sqrt(variance + self._stated(lanes.draws)))[:, 0]

    def levels(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return the part of each epoch that is not the source's: its level, drift and offset."""
        lanes = self._at_medians(posterior, outlier_probability, rng)
        extended = self._extended(self.standard.time, self.standard.series)
        sees_source = np.ones(len(extended.standard.time))
        sees_source[extended.requested] = 0.0
        mean, _ = self._smoothed(lanes, extended, self.standard.value[:, None], sees_source)
        return mean[:, 0]

    def latent_curve(
        self,
        posterior: Posterior,
        outlier_probability: Floats,
        request: LatentRequest,
        rng: np.random.Generator,
    ) -> LatentCurve:
        """Average the smoother over a random choice of the draws. The `band` is a curve."""
        available = posterior["tau"].size
        count = max(min(request.draws, available), request.paths)
        places = np.resize(rng.permutation(available), count)
        chosen = {name: values.ravel()[places] for name, values in posterior.items()}
        extended = self._extended(request.times, np.full(len(request.times), request.band))

        first_moment = np.zeros(len(request.times))
        second_moment = np.zeros(len(request.times))
        paths = np.empty((request.paths, len(request.times)))
        for span, lanes in self._completed(chosen, outlier_probability, rng):
            used = slice(span.stop - span.start)
            mean, variance = self._smoothed(lanes, extended, self.standard.value[:, None])
            first_moment += mean[:, used].sum(axis=1) / count
            second_moment += (mean**2 + variance)[:, used].sum(axis=1) / count
            wanted = len(paths[span])
            if wanted:
                paths[span] = self._paths(lanes, extended, rng)[:, :wanted].T

        curve = self.standard.design.curves[request.band]
        sd = np.sqrt(np.maximum(second_moment - first_moment**2, 0.0))
        mean = curve.centre + curve.scale * first_moment
        return LatentCurve(mean, curve.scale * sd, curve.centre + curve.scale * paths)

    def _extended(self, times: Floats, series: Ints) -> _Extended:
        """Add times of some series as epochs that weigh nothing."""
        own = self.standard
        time = np.concatenate([own.time, times])
        order = np.argsort(time, kind="stable")
        standard = own._replace(
            time=time[order],
            value=np.concatenate([own.value, np.zeros(len(times))])[order],
            variance=np.concatenate([own.variance, np.full(len(times), UNOBSERVED)])[order],
            series=np.concatenate([own.series, series])[order],
        )
        observed, requested = np.split(np.argsort(order), [len(own.time)])
        return _Extended(standard, observed, requested)

    def _smoothed(
        self, lanes: _Lanes, extended: _Extended, value: Floats, sees_source: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the mean and the variance at the requested times, if the epochs had `value`."""
        shape = (len(extended.standard.time), WIDE)
        inflation = np.ones(shape)
        inflation[extended.observed] = lanes.inflation
        values = np.zeros(shape)
        values[extended.observed] = value

        # These lanes draw nothing, so any generator will do.
        longer = _Lanes(extended.standard, lanes.draws, np.random.default_rng(0))
        longer.inflate(inflation)
        residual, variance = longer.predicted(values, use_future=True, sees_source=sees_source)
        # A requested time has the value zero, so its residual is minus the latent mean.
        return -residual[extended.requested], variance[extended.requested]

    def _paths(self, lanes: _Lanes, extended: _Extended, rng: np.random.Generator) -> Floats:
        """Draw the latent curve in each lane, as `StateSpaceProblem` does."""
        arrange_lanes(kernel_model(self.standard)[0], lanes.state)
        from_prior = prior_values(lanes.state.system, extended.standard, rng)
        at_epochs = from_prior[extended.observed]
        noise_variance = lanes.inflation * self._stated(lanes.draws)
        observed = at_epochs + np.sqrt(noise_variance) * rng.standard_normal(at_epochs.shape)
        correction, _ = self._smoothed(lanes, extended, self.standard.value[:, None] - observed)
        return from_prior[extended.requested] + correction

    def _stated(self, draws: Posterior) -> Floats:
        """Return each epoch's variance with each lane's jitter."""
        design = self.standard.design
        variance = self.standard.variance[:, None].repeat(WIDE, axis=1)
        if design.rows.jitter[0] == ABSENT:
            return variance
        ln_jitter = design.to_points(draws)[design.rows.jitter]
        return variance + np.exp(2 * ln_jitter)[self.standard.series]

    def _at_medians(
        self, posterior: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> _Lanes:
        medians = {name: np.full(WIDE, np.median(values)) for name, values in posterior.items()}
        _, lanes = next(self._completed(medians, outlier_probability, rng))
        lanes.inflate(np.median(lanes.inflation, axis=1, keepdims=True))
        return lanes

    def _completed(
        self, flat: Posterior, outlier_probability: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[slice, _Lanes]]:
        """Yield the draws sixteen at a time, with inflations drawn given each."""
        law = self.law
        count = len(flat["tau"])
        gross = first_inflation(law, self.standard.value, self.standard.variance)[:, None]
        # Where there is no θ, every epoch is an outlier, and starts at α = 1.
        first_alpha = law.alpha if law.has_theta else 1.0
        for first in range(0, count, WIDE):
            places = np.minimum(np.arange(first, first + WIDE), count - 1)
            draws = {name: values[places].astype(np.float64) for name, values in flat.items()}
            lanes = _Lanes(self.standard, draws, rng)
            if law.has_outliers:
                is_outlier = rng.random((len(gross), WIDE)) < outlier_probability[:, None]
                lanes.inflate(np.where(is_outlier & (gross == 1.0), first_alpha, gross))
                lanes.settle(law)
            yield slice(first, min(first + WIDE, count)), lanes
