"""Start, tune and run the chains of a population fit."""

import math

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import ChainSettings, Posterior
from quasarmix.core.progress import Progress
from .hamiltonian import Hamiltonian
from .marginal import Marginal
from .mode import normal_approximation
from .surrogate import Surrogate

_DEFAULT_WARMUP = 300
# Shares of the warm-up. All but the last end by refitting the slices and the covariance.
_STAGES = (0.2, 0.25, 0.35, 0.2)
#: Enough draws to stand for the posterior, where each takes a pass over all the curves.
FEW_DRAWS = 48
# If the stand-in's error in ln L scatters by more, quadrature decides every move.
_LARGEST_ERROR = 0.3


def a_few(points: Floats, count: int = FEW_DRAWS) -> Floats:
    """Return some evenly spaced points of any array of them."""
    flat = points.reshape(-1, points.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)]


class Sampler:
    """Chains that carry on from one call of `sample` to the next."""

    def __init__(
        self, marginal: Marginal, settings: ChainSettings, rng: np.random.Generator, shown: bool
    ) -> None:
        self._marginal, self._space, self._settings = marginal, marginal.space, settings
        self._surrogate, self._shown = Surrogate(marginal), shown
        numbers = 50 * len(marginal.sample) + 3 * self._space.size * settings.draws
        check_memory("so many chains or draws", 8 * settings.chains * numbers)
        mode = self._space.start()
        for _ in range(2):
            mode, root = normal_approximation(self._surrogate, len(marginal.sample), mode)
            self._surrogate.focus(mode + 0.7 * rng.standard_normal((FEW_DRAWS, len(mode))) @ root.T)
        starts = mode + 0.7 * rng.standard_normal((settings.chains, len(mode))) @ root.T
        self._chains = Hamiltonian(self._surrogate, starts, root, rng)
        self.points = self._warm_up(_DEFAULT_WARMUP if settings.warmup is None else settings.warmup)

    def sample(self, thin: int) -> Posterior:
        """Return new draws, `thin` sweeps apart."""
        settings = self._settings
        if self.points.size and self.surrogate_error() > _LARGEST_ERROR:
            self._chains.exact = self._exact
        total = thin * settings.draws
        with Progress("sampling", total, shown=self._shown, unit="sweeps") as bar:
            self.points = self._chains.run(
                settings.draws, thin, lambda: bar.advance(1), tuning=False
            )
        draws = self._space.posterior(self.points.reshape(-1, self._space.size))
        return {name: each.reshape(self.points.shape[:2]) for name, each in draws.items()}

    def surrogate_error(self) -> float:
        """Return the scatter over the last draws of the error in the density that they follow."""
        if self._chains.exact:
            return 0.0
        # A few at a time, as each point takes memory for every curve.
        groups = np.array_split(points := a_few(self.points), math.ceil(len(points) / 4))
        steered = np.concatenate([self._surrogate(group)[0] for group in groups])
        return float(np.std(self._exact(points) - steered))

    def _exact(self, points: Floats) -> Floats:
        return self._marginal.log_likelihood(points) + self._space.log_prior(points)

    def _warm_up(self, sweeps: int) -> Floats:
        chains, counts = self._chains, [round(share * sweeps) for share in _STAGES]
        with Progress("warm-up", sum(counts), shown=self._shown, unit="sweeps") as bar:
            for stage, count in enumerate(counts):
                draws = chains.run(count, 1, lambda: bar.advance(1), tuning=True)
                flat = draws[:, count // 5 :].reshape(-1, self._space.size)
                if stage < len(counts) - 1 and len(flat) >= FEW_DRAWS:
                    self._surrogate.focus(a_few(flat))
                    trust = len(flat) / (len(flat) + 4 * self._space.size)
                    covariance = trust * np.cov(flat.T) + (1 - trust) * chains.root @ chains.root.T
                    chains.root = np.linalg.cholesky(covariance).astype(np.float64)
        return draws
