"""The posterior of the two-level model's parameters, without its random effects."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.hierarchical import HierarchicalFit, coefficient_prior
from .proposal import StudentMixture
from .target import LARGEST_LOG, ErrorCoordinates, FilterInputs

_REWEIGHTINGS = 30


class HierarchicalTarget:
    """A `Target` whose coordinates are the whitened coefficients, ln A, and those of the errors.

    Independent random effects are a walk with no memory, so the filter for light curves serves.
    """

    def __init__(self, fit: HierarchicalFit) -> None:
        law = fit.settings.law(len(fit.y))
        self._errors = ErrorCoordinates(law._replace(alpha=fit.alpha or law.alpha), len(fit.y))
        self._names = ("beta", *(f"beta_{name}" for name in fit.covariate_names))
        self._coefficient_axes = slice(len(self._names))
        self._log_a_axis = len(self._names)

        self._prior_mean, self._prior_variance = coefficient_prior(fit.prior)
        self._prior_scale = fit.prior.A_scale or math.nan

        # The filter works in units of the typical error.
        self._unit = float(np.median(fit.error))
        self._y = fit.y
        self._noise = np.square(fit.error / self._unit)
        self._design = np.column_stack([np.ones(len(fit.y)), fit.covariates])
        self._whitener = np.linalg.qr(self._design).R
        self._centre = self._robust_coefficients()

        # Large deviations are either outliers or the population's scatter, so the leaps cover both
        # a small and a large A.
        self.leap_axes = slice(self._log_a_axis, self._log_a_axis + 1)
        log_variances = np.log([[self._unit**2], [self._unit**2 + fit.y.var()]])
        self.leaps = StudentMixture.uncorrelated(log_variances, [[2.0], [1.0]])

    def _robust_coefficients(self) -> Floats:
        """Return nearly the fit of least absolute deviations, by reweighted least squares."""
        weight = np.ones(len(self._y))
        column_norms = np.linalg.norm(self._design, axis=0)
        for _ in range(_REWEIGHTINGS):
            weighted_design = self._design / column_norms * weight[:, None]
            coefficients = np.linalg.lstsq(weighted_design, self._y * weight)[0] / column_norms
            residual = (self._y - self._design @ coefficients) / self._unit
            weight = np.hypot(residual, 1.0) ** -0.5
        return coefficients

    def _width(self, variance: Floats) -> Floats:
        """Return √(A + V) as a column. The posterior of the coefficients widens in step with it."""
        return np.sqrt(variance + self._unit**2)[:, None]

    def _coefficients(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients, a row for each point, and A."""
        variance = np.exp(points[:, self._log_a_axis])
        offsets = np.linalg.solve(self._whitener, points[:, self._coefficient_axes].T).T
        return self._centre + offsets * self._width(variance), variance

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
        log_variance = points[:, self._log_a_axis]
        density = self._errors.log_prior(points)
        density += len(self._names) * np.log(self._width(variance)[:, 0])  # the Jacobian
        density -= 0.5 * ((coefficients - self._prior_mean) ** 2 / self._prior_variance).sum(axis=1)
        density += log_variance - 2 * np.log1p(variance / self._prior_scale)
        return np.where(np.abs(log_variance) < 2 * LARGEST_LOG, density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        return self._errors.log_likelihood(points, self._filter_inputs, fineness)

    def _filter_inputs(self, points: Floats) -> FilterInputs:
        coefficients, variances = self._coefficients(points)
        residuals = (self._y - coefficients @ self._design.T) / self._unit
        return FilterInputs(
            residuals=residuals,
            noises=np.tile(self._noise, (len(points), 1)),
            gaps=np.full(len(self._y), math.inf),
            taus=np.ones(len(points)),
            walk_variances=variances / self._unit**2,
        )
