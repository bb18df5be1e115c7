"""Start, tune and run the chains of a population fit."""

import math
from functools import partial

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.progress import Progress, say
from .hamiltonian import Hamiltonian
from .marginal import MarginalLikelihood
from .mode import covariance_root, nearest_mode
from .settings import PopulationSettings
from .surrogate import Surrogate

_DEFAULT_WARMUP = 200
# Shares of the warm-up. All but the last end by refitting the surrogate and the covariance.
_STAGES = (0.2, 0.25, 0.35, 0.2)
# Enough draws to stand for the posterior, where each takes a pass over all the curves.
_FEW_DRAWS = 32
# If the surrogate's error in ln L scatters by more than this, quadrature decides every move.
_LARGEST_ERROR = 0.3
# Each point takes memory for every curve, so the surrogate is given no more than this at once.
_POINTS_AT_ONCE = 4
# With few curves, a call of the surrogate costs about the same for many points as for one. So after
# warm-up each chain divides into lanes, which run side by side and share its draws between them.
_LANES_PER_CHAIN = 4
_MOST_CURVES_FOR_LANES = 3000
_FEWEST_DRAWS_FOR_LANES = 100
# The chains start this many of the normal approximation's standard deviations from the mode.
_START_SPREAD = 0.7


def evenly_spaced(points: Floats, count: int = _FEW_DRAWS) -> Floats:
    """Return up to `count` evenly spaced points, from an array of any shape."""
    flat = points.reshape(-1, points.shape[-1])
    positions = np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)
    return flat[positions]


class PopulationSampler:
    """Chains that carry on from one call of `sample` to the next.

    `points` holds the latest draws, of shape (chain, draw, coordinate). The draws of a chain are
    those of its `lanes_per_chain` lanes, one lane after another.
    """

    def __init__(
        self,
        marginal: MarginalLikelihood,
        start: Floats,
        settings: PopulationSettings,
        rng: np.random.Generator,
        progress: bool,
    ) -> None:
        self._marginal = marginal
        self._space = marginal.space
        self._settings = settings
        self._progress = progress
        self._surrogate = Surrogate(marginal)
        self._rounds = 0

        curve_count = len(marginal.sample)
        divides = (
            curve_count <= _MOST_CURVES_FOR_LANES and settings.draws >= _FEWEST_DRAWS_FOR_LANES
        )
        self.lanes_per_chain = _LANES_PER_CHAIN if divides else 1
        numbers_per_chain = 50 * curve_count * self.lanes_per_chain
        numbers_per_chain += 3 * self._space.size * settings.draws
        check_memory("so many chains or draws", 8 * settings.chains * numbers_per_chain)

        # The surrogate is rough at first, so the mode is sought again once it is focused.
        mode = start
        for _ in range(2):
            mode = nearest_mode(self._surrogate, curve_count, mode)
            root = covariance_root(self._surrogate, mode)
            self._surrogate.focus(_points_near(mode, root, _FEW_DRAWS, rng))

        starts = _points_near(mode, root, settings.chains, rng)
        self._chains = Hamiltonian(self._surrogate, starts, root, rng)
        self.points = np.empty((settings.chains, 0, self._space.size))

    def sample(self, thin: int) -> Posterior:
        """Return new draws, `thin` sweeps apart. The first call warms the chains up."""
        self._rounds += 1
        count = math.ceil(self._settings.draws / self.lanes_per_chain)
        warmup = self._warmup_stages() if self._rounds == 1 else []
        stage = "sampling"
        if self._rounds > 1:
            say(
                "The chains have not yet converged, so a longer round follows.",
                shown=self._progress,
            )
            stage = f"sampling, round {self._rounds}"

        total = sum(warmup) + thin * count * self.lanes_per_chain
        with Progress(stage, total, shown=self._progress, unit="sweeps") as bar:
            if warmup:
                self.points = self._warm_up(warmup, bar)
                self._chains.points = self._chains.points.repeat(self.lanes_per_chain, axis=0)
            if self.points.size and self._is_surrogate_inexact():
                self._chains.exact = self._exact_log_density
            advance = partial(bar.advance, self.lanes_per_chain)
            by_lane = self._chains.run(count, thin, advance, tuning=False)

        self.points = by_lane.reshape(self._settings.chains, -1, self._space.size)
        posterior = self._space.posterior(self.points.reshape(-1, self._space.size))
        return {name: draws.reshape(self.points.shape[:2]) for name, draws in posterior.items()}

    @property
    def divergent_paths(self) -> int:
        """How many of the last round's paths left the posterior."""
        return self._chains.divergent_paths

    def surrogate_error(self, points: Floats, log_likelihood: Floats) -> float:
        """Return how much the error of the sampled log density scatters over some points.

        `log_likelihood` is the exact one at these points.
        """
        if self._chains.exact:
            return 0.0
        approximate = []
        for group in np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE)):
            log_density, _ = self._surrogate(group)
            approximate.append(log_density)
        exact = log_likelihood + self._space.log_prior(points)
        return float(np.std(exact - np.concatenate(approximate)))

    def _is_surrogate_inexact(self) -> bool:
        points = evenly_spaced(self.points)
        return self.surrogate_error(points, self._marginal.log_likelihood(points)) > _LARGEST_ERROR

    def _exact_log_density(self, points: Floats) -> Floats:
        return self._marginal.log_likelihood(points) + self._space.log_prior(points)

    def _warmup_stages(self) -> list[int]:
        """Return the number of sweeps in each stage."""
        sweeps = _DEFAULT_WARMUP if self._settings.warmup is None else self._settings.warmup
        return [round(share * sweeps) for share in _STAGES]

    def _warm_up(self, counts: list[int], bar: Progress) -> Floats:
        """Tune the chains in stages, and return the draws of the last stage."""
        for stage, count in enumerate(counts, start=1):
            draws = self._chains.run(count, 1, partial(bar.advance, 1), tuning=True)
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
