"""Hamiltonian Monte Carlo of several chains at once."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from quasarmix.core.arrays import Floats

#: Points to their log densities and gradients.
Density: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_ACCEPTANCE, _MOST_STEPS = 0.85, 48
# In standard deviations. A quarter of an orbit, π/2, gives independent draws of a normal.
_LENGTHS = (1.0, 2.6)
# Beyond this change in energy a path has left the posterior.
_DIVERGENT = 50.0


class Hamiltonian:
    """`root` is the Cholesky factor of the posterior's covariance, as far as that is known.

    If `exact` is set, it decides whether a path is accepted, and `density` only steers.
    """

    def __init__(
        self, density: Density, points: Floats, root: Floats, rng: np.random.Generator
    ) -> None:
        self.points, self.root, self._density, self._rng = points, root, density, rng
        self.exact: Callable[[Floats], Floats] | None = None
        self._step = 0.4

    def run(self, count: int, thin: int, tick: Callable[[], None], *, tuning: bool) -> Floats:
        """Return draws of shape (chain, draw, coordinate)."""
        draws = np.empty((len(self.points), count, self.points.shape[1]))
        steered, gradient = self._density(self.points)
        excess = self.exact(self.points) - steered if self.exact else np.zeros(len(steered))
        for sweep in range(count * thin):
            with np.errstate(all="ignore"):
                ends, end_density, end_gradient, gain = self._path(steered, gradient)
            if tuning:
                acceptance = np.exp(np.minimum(gain, 0)).mean()
                self._step *= math.exp((acceptance - _ACCEPTANCE) / math.sqrt(sweep + 2))
                self._step = min(max(self._step, 1e-4), 1.0)
            end_excess, is_near = excess.copy(), np.abs(gain) < _DIVERGENT
            if self.exact and is_near.any():
                end_excess[is_near] = self.exact(ends[is_near]) - end_density[is_near]
            moves = -self._rng.exponential(size=len(gain)) < gain + end_excess - excess
            moves &= is_near | (tuning and not self.exact)
            self.points = np.where(moves[:, None], ends, self.points)
            gradient = np.where(moves[:, None], end_gradient, gradient)
            steered, excess = np.where(moves, [end_density, end_excess], [steered, excess])
            draws[:, sweep // thin] = self.points
            tick()
        return draws

    def _path(self, density: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return where leapfrog steps end, the density and gradient there, and the log odds."""
        points, root, rng = self.points, self.root, self._rng
        momentum = rng.standard_normal(points.shape)
        before = density - 0.5 * np.square(momentum).sum(axis=1)
        # An occasional short step lets a chain out of a narrow corner.
        step = self._step * np.minimum(rng.uniform(0.15, 3.0, (len(points), 1)), 1.0)
        for _ in range(min(math.ceil(rng.uniform(*_LENGTHS) / self._step), _MOST_STEPS)):
            momentum += 0.5 * step * (gradient @ root)
            points = points + step * (momentum @ root.T)
            density, gradient = self._density(points)
            momentum += 0.5 * step * (gradient @ root)
        gain = density - 0.5 * np.square(momentum).sum(axis=1) - before
        return points, density, gradient, np.where(np.isfinite(gain), gain, -math.inf)
