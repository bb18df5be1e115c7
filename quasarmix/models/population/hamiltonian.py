"""Hamiltonian Monte Carlo of several chains at once."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from quasarmix.core.arrays import Floats

#: Takes points to their log densities and gradients.
Density: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_TARGET_ACCEPTANCE = 0.85
_MOST_STEPS = 48
# Steps and paths are measured in standard deviations of the posterior.
_FIRST_STEP = 0.4
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 1.0
# A quarter of an orbit, π/2, gives independent draws of a normal.
_SHORTEST_PATH = 1.0
_LONGEST_PATH = 2.2
# Beyond this change in energy a path has left the posterior.
_DIVERGENT = 50.0


class _PathEnds(NamedTuple):
    """Where each chain's leapfrog steps end."""

    points: Floats
    log_density: Floats
    gradient: Floats
    #: Minus the change in energy along the path.
    log_acceptance: Floats


class Hamiltonian:
    """Chains that follow the gradient of `density`.

    `root` is a square root of the posterior's covariance, as far as that is known. If `exact` is
    set, that log density decides whether a path is accepted, and `density` only steers.
    `divergent_paths` counts the paths of the last run that left the posterior.
    """

    def __init__(
        self, density: Density, points: Floats, root: Floats, rng: np.random.Generator
    ) -> None:
        self.points = points
        self.root = root
        self.exact: Callable[[Floats], Floats] | None = None
        self.divergent_paths = 0
        self._density = density
        self._rng = rng
        self._step = _FIRST_STEP

    def run(self, count: int, thin: int, on_sweep: Callable[[], None], *, tuning: bool) -> Floats:
        """Return draws of shape (chain, draw, coordinate). If `tuning`, the step adapts."""
        chains, size = self.points.shape
        draws = np.empty((chains, count, size))
        log_density, gradient = self._density(self.points)
        # What the exact log density adds to the one that steers.
        correction = self.exact(self.points) - log_density if self.exact else np.zeros(chains)

        divergent = 0
        for sweep in range(count * thin):
            with np.errstate(all="ignore"):
                ends = self._leapfrog(log_density, gradient)
            if tuning:
                self._adapt_step(ends.log_acceptance, sweep)

            is_stable = np.abs(ends.log_acceptance) < _DIVERGENT
            divergent += int(np.count_nonzero(~is_stable))
            end_correction = correction.copy()
            if self.exact and is_stable.any():
                exact = self.exact(ends.points[is_stable])
                end_correction[is_stable] = exact - ends.log_density[is_stable]

            log_acceptance = ends.log_acceptance + end_correction - correction
            is_accepted = -self._rng.exponential(size=chains) < log_acceptance
            # In warm-up, a chain that starts far out may gain any amount.
            if self.exact or not tuning:
                is_accepted &= is_stable

            self.points = np.where(is_accepted[:, None], ends.points, self.points)
            gradient = np.where(is_accepted[:, None], ends.gradient, gradient)
            log_density = np.where(is_accepted, ends.log_density, log_density)
            correction = np.where(is_accepted, end_correction, correction)
            draws[:, sweep // thin] = self.points
            on_sweep()
        self.divergent_paths = divergent
        return draws

    def _adapt_step(self, log_acceptance: Floats, sweep: int) -> None:
        """Move the step towards the target acceptance, by less as the sweeps go on."""
        acceptance = np.exp(np.minimum(log_acceptance, 0)).mean()
        self._step *= math.exp((acceptance - _TARGET_ACCEPTANCE) / math.sqrt(sweep + 2))
        self._step = min(max(self._step, _SHORTEST_STEP), _LONGEST_STEP)

    def _leapfrog(self, log_density: Floats, gradient: Floats) -> _PathEnds:
        """Follow a path of random length from each chain's point, with a fresh momentum."""
        points = self.points
        momentum = self._rng.standard_normal(points.shape)
        start_energy = _energy(log_density, momentum)

        # An occasional short step lets a chain out of a narrow corner.
        step = self._step * np.minimum(self._rng.uniform(0.15, 3.0, (len(points), 1)), 1.0)
        length = self._rng.uniform(_SHORTEST_PATH, _LONGEST_PATH)
        for _ in range(min(math.ceil(length / self._step), _MOST_STEPS)):
            momentum += 0.5 * step * (gradient @ self.root)
            points = points + step * (momentum @ self.root.T)
            log_density, gradient = self._density(points)
            momentum += 0.5 * step * (gradient @ self.root)

        log_acceptance = start_energy - _energy(log_density, momentum)
        log_acceptance = np.where(np.isfinite(log_acceptance), log_acceptance, -math.inf)
        return _PathEnds(points, log_density, gradient, log_acceptance)


def _energy(log_density: Floats, momentum: Floats) -> Floats:
    return 0.5 * np.square(momentum).sum(axis=1) - log_density
