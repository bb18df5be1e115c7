"""The posterior of a population, by quadrature of each object's table in both σ and τ.

The fit's own sampler takes the integral over σ in an approximate closed form. Both use the same
tables, whose error the fit reports.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.population import PopulationFit
from .proposal import StudentMixture

# No coordinate of any weight lies beyond this, and the correlation would round to ±1.
_FARTHEST = 15.0


class PopulationTarget:
    """A `Target` in the fit's own coordinates."""

    def __init__(self, fit: PopulationFit) -> None:
        self._space, self._marginal = fit._space, fit._marginal
        # Distant objects either do not belong, or widen the population.
        self.leap_axes = fit._space.scatters
        self.leaps = StudentMixture.uncorrelated([[-1.5, -1.0], [0.0, 0.5]], [[0.5, 1.0]] * 2)

    def coordinates(self, draws: Posterior) -> Floats:
        return self._space.points(draws)

    def parameters(self, points: Floats) -> Posterior:
        return self._space.posterior(points)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        return self._marginal.log_likelihood(points, fineness) if len(points) else np.empty(0)

    def log_prior(self, points: Floats) -> Floats:
        shape = points[:, self.leap_axes.start : self.leap_axes.stop + 1]
        return np.where(
            np.abs(shape).max(axis=1) < _FARTHEST, self._space.log_prior(points), -math.inf
        )
