"""Start, tune and run the chains of a population fit."""

import math

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.progress import Progress
from .hamiltonian import Hamiltonian
from .marginal import MarginalLikelihood
from .mode import normal_approximation
from .settings import PopulationSettings
from .surrogate import Surrogate

_DEFAULT_WARMUP = 300
# Shares of the warm-up. All but the last end by refitting the surrogate and the covariance.
_STAGES = (0.2, 0.25, 0.35, 0.2)
# Enough draws to stand for the posterior, where each takes a pass over all the curves.
_FEW_DRAWS = 48
# If the surrogate's error in ln L scatters by more than this, quadrature decides every move.
_LARGEST_ERROR = 0.3
# Each point takes memory for every curve, so the surrogate is given no more than this at once.
_POINTS_AT_ONCE = 4
# The chains start this many of the normal approximation's standard deviations from the mode.
_START_SPREAD = 0.7


def evenly_spaced(points: Floats, count: int = _FEW_DRAWS) -> Floats:
    """Return up to `count` evenly spaced points, from an array of any shape."""
    flat = points.reshape(-1, points.shape[-1])
    positions = np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)
    return flat[positions]


class PopulationSampler:
    """Chains that carry on from one call of `sample` to the next.

    `points` holds the latest draws, of shape (chain, draw, coordinate).
    """

    def __init__(
        self,
        marginal: MarginalLikelihood,
        settings: PopulationSettings,
        rng: np.random.Generator,
        progress: bool,
    ) -> None:
        self._marginal = marginal
        self._space = marginal.space
        self._settings = settings
        self._progress = progress
        self._surrogate = Surrogate(marginal)

        numbers_per_chain = 50 * len(marginal.sample) + 3 * self._space.size * settings.draws
        check_memory("so many chains or draws", 8 * settings.chains * numbers_per_chain)

        # The surrogate is rough at first, so the mode is sought again once it is focused.
        mode = self._space.start()
        for _ in range(2):
            mode, root = normal_approximation(self._surrogate, len(marginal.sample), mode)
            self._surrogate.focus(_points_near(mode, root, _FEW_DRAWS, rng))

        starts = _points_near(mode, root, settings.chains, rng)
        self._chains = Hamiltonian(self._surrogate, starts, root, rng)
        self.points = self._warm_up(_DEFAULT_WARMUP if settings.warmup is None else settings.warmup)

    def sample(self, thin: int) -> Posterior:
        """Return new draws, `thin` sweeps apart."""
        if self.points.size and self.surrogate_error() > _LARGEST_ERROR:
            self._chains.exact = self._exact_log_density

        count = self._settings.draws
        with Progress("sampling", thin * count, shown=self._progress, unit="sweeps") as bar:
            self.points = self._chains.run(count, thin, lambda: bar.advance(1), tuning=False)

        posterior = self._space.posterior(self.points.reshape(-1, self._space.size))
        return {name: draws.reshape(self.points.shape[:2]) for name, draws in posterior.items()}

    def surrogate_error(self) -> float:
        """Return how much the error of the sampled log density scatters over the latest draws."""
        if self._chains.exact:
            return 0.0
        points = evenly_spaced(self.points)
        approximate = []
        for group in np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE)):
            log_density, _ = self._surrogate(group)
            approximate.append(log_density)
        return float(np.std(self._exact_log_density(points) - np.concatenate(approximate)))

    def _exact_log_density(self, points: Floats) -> Floats:
        return self._marginal.log_likelihood(points) + self._space.log_prior(points)

    def _warm_up(self, sweeps: int) -> Floats:
        """Tune the chains in stages, and return the draws of the last stage."""
        counts = [round(share * sweeps) for share in _STAGES]
        with Progress("warm-up", sum(counts), shown=self._progress, unit="sweeps") as bar:
            for stage, count in enumerate(counts, start=1):
                draws = self._chains.run(count, 1, lambda: bar.advance(1), tuning=True)
                burn_in = count // 5
                points = draws[:, burn_in:].reshape(-1, self._space.size)
                if stage < len(counts) and len(points) >= _FEW_DRAWS:
                    self._adapt_to(points)
        return draws

    def _adapt_to(self, points: Floats) -> None:
        """Focus the surrogate on the points, and blend their covariance into the chains' own."""
        self._surrogate.focus(evenly_spaced(points))
        root = self._chains.root
        weight = len(points) / (len(points) + 4 * self._space.size)
        covariance = weight * np.cov(points.T) + (1 - weight) * root @ root.T
        self._chains.root = np.linalg.cholesky(covariance).astype(np.float64)


def _points_near(mode: Floats, root: Floats, count: int, rng: np.random.Generator) -> Floats:
    return mode + _START_SPREAD * rng.standard_normal((count, len(mode))) @ root.T
