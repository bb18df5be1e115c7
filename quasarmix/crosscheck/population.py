"""The posterior of a population, by quadrature of each object's table in both σ and τ.

The fit's own sampler takes the integral over σ in an approximate closed form. Both use the same
tables, whose error the fit reports.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.population import PopulationFit, marginal_likelihood_of
from .proposal import StudentMixture

# The coordinates of the scatters and the correlation are kept within this. The posterior has no
# weight beyond it, and the correlation would round to ±1.
_FARTHEST = 15.0


class PopulationTarget:
    """A `Target` in the fit's own coordinates."""

    def __init__(self, fit: PopulationFit) -> None:
        self._marginal = marginal_likelihood_of(fit)
        self._space = self._marginal.space

        # Distant objects either do not belong, or widen the population. So the leaps cover both
        # small and large values of the two log scatters.
        self.leap_axes = self._space.scatters
        centres = [[-1.5, -1.0], [0.0, 0.5]]
        widths = [[0.5, 1.0], [0.5, 1.0]]
        self.leaps = StudentMixture.uncorrelated(centres, widths)

    def coordinates(self, draws: Posterior) -> Floats:
        return self._space.points(draws)

    def parameters(self, points: Floats) -> Posterior:
        return self._space.posterior(points)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        if len(points) == 0:
            return np.empty(0)
        return self._marginal.log_likelihood(points, fineness)

    def log_prior(self, points: Floats) -> Floats:
        scatters = self._space.scatters
        scatters_and_correlation = points[:, scatters.start : scatters.stop + 1]
        is_inside = np.abs(scatters_and_correlation).max(axis=1) < _FARTHEST
        return np.where(is_inside, self._space.log_prior(points), -math.inf)
