"""The posterior of the two-level model's parameters, without its random effects."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.hierarchical import HierarchicalFit, coefficient_prior
from .proposal import StudentMixture
from .target import LARGEST_LOG, ErrorCoordinates, Series

_REWEIGHTINGS = 30


class HierarchicalTarget:
    """A `Target` in the whitened coefficients and ln A, then the error model's own.

    The random effects are a walk that forgets all at each step, so the same filter serves.
    """

    def __init__(self, fit: HierarchicalFit) -> None:
        law = fit.settings.law(len(fit.y))
        self._errors = ErrorCoordinates(law._replace(alpha=fit.alpha or law.alpha))
        self._names = ("beta", *(f"beta_{name}" for name in fit.covariate_names))
        self._prior_mean, self._prior_variance = coefficient_prior(fit.prior)
        self._prior_scale = fit.prior.A_scale or math.nan
        self._unit = float(np.median(fit.error))
        self._y, self._noise = fit.y, np.square(fit.error / self._unit)
        self._design = np.column_stack([np.ones(len(fit.y)), fit.covariates])
        self._whitener = np.linalg.qr(self._design).R
        self._centre = self._least_deviations()
        self.leap_axes = slice(len(self._names), len(self._names) + 1)
        # Large deviations are either outliers or the population's scatter.
        log_variances = np.log([[self._unit**2], [self._unit**2 + fit.y.var()]])
        self.leaps = StudentMixture.uncorrelated(log_variances, [[2.0], [1.0]])

    def _least_deviations(self) -> Floats:
        """Return coefficients that outliers do not move, by reweighted least squares."""
        weight, sizes = np.ones(len(self._y)), np.linalg.norm(self._design, axis=0)
        for _ in range(_REWEIGHTINGS):
            scaled = self._design / sizes * weight[:, None]
            centre = np.linalg.lstsq(scaled, self._y * weight)[0] / sizes
            weight = np.hypot((self._y - self._design @ centre) / self._unit, 1.0) ** -0.5
        return centre

    def _width(self, variance: Floats) -> Floats:
        return np.sqrt(variance + self._unit**2)[:, None]

    def _coefficients(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients, a row for each point, and A."""
        variance = np.exp(points[:, len(self._names)])
        steps = np.linalg.solve(self._whitener, points[:, : len(self._names)].T).T
        return self._centre + steps * self._width(variance), variance

    def coordinates(self, draws: Posterior) -> Floats:
        offsets = np.column_stack([draws[name] for name in self._names]) - self._centre
        whitened = offsets @ self._whitener.T / self._width(draws["A"])
        return np.column_stack([whitened, np.log(draws["A"]), *self._errors.coordinates(draws)])

    def parameters(self, points: Floats) -> Posterior:
        coefficients, variance = self._coefficients(points)
        draws = dict(zip(self._names, coefficients.T, strict=True))
        return {**draws, "A": variance, **self._errors.parameters(points)}

    def log_prior(self, points: Floats) -> Floats:
        coefficients, variance = self._coefficients(points)
        log_variance = points[:, len(self._names)]
        density = self._errors.log_prior(points)
        density += len(self._names) * np.log(self._width(variance)[:, 0])
        density -= 0.5 * ((coefficients - self._prior_mean) ** 2 / self._prior_variance).sum(axis=1)
        density += log_variance - 2 * np.log1p(variance / self._prior_scale)
        return np.where(np.abs(log_variance) < 2 * LARGEST_LOG, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        series = map(self._series, *self._coefficients(points))
        return self._errors.log_likelihood(points, series, fineness)

    def _series(self, coefficients: Floats, variance: float) -> Series:
        return Series(
            residual=(self._y - self._design @ coefficients) / self._unit,
            noise=self._noise,
            decay=np.zeros(len(self._y)),
            step_variance=np.full(len(self._y), variance / self._unit**2),
        )
