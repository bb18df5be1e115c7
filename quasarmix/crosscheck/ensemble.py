"""Run emcee until its own autocorrelation time says enough."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from .compare import MOST_WIDTHS, autocorrelation_time, compared_draws
from .proposal import StudentMixture, WarpedMixture
from .target import Target

#: emcee's rule: only a chain this many autocorrelation times long can estimate that time.
FEWEST_TIMES = 50
#: The first steps only tune the moves and the likelihood, in rounds of this length.
TUNING_STEPS, _TUNING_ROUND = 120, 40
_FIRST_KEPT_STEPS = 180
_FEWEST_WALKERS = 32
_MOST_PLAIN_AXES = 6
_FINENESSES = (1.0, 1.5, 2.0)


class EnsembleRun(NamedTuple):
    """emcee's draws, of shape (walker, step), and how far they can be trusted."""

    posterior: Posterior
    #: All steps taken, with those discarded as warm-up.
    steps: int
    autocorrelation_time: float
    converged: bool
    #: The scatter of ln L's error over the posterior. It bounds a mean's bias, in widths.
    likelihood_error: float


class _Ensemble:
    """Walkers with their history, whose moves are tuned anew for each round."""

    def __init__(self, target: Target, start: Floats, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._fineness = _FINENESSES[0]
        self._points = start
        self.history = np.empty((0, *start.shape))

    def _log_posterior(self, points: Floats) -> Floats:
        density = self._target.log_prior(points)
        allowed = np.isfinite(density)
        density[~allowed] = -math.inf
        density[allowed] += self._target.log_likelihood(points[allowed], self._fineness)
        return density

    def _moves(self) -> list[tuple[Any, float]]:
        """Local steps; leaps that find other modes; draws from a fit to the walkers' own past."""
        from emcee.moves import DEMove, MHMove

        leap = MHMove(partial(self._target.leaps.propose, axes=self._target.leap_axes))
        if not len(self.history):
            return [(DEMove(), 0.6), (leap, 0.4)]
        past = self.history[len(self.history) // 3 :].reshape(-1, self.history.shape[2])
        fitted = WarpedMixture if past.shape[1] > _MOST_PLAIN_AXES else StudentMixture.fitted
        redraw = MHMove(partial(fitted(past, self._rng).propose, axes=slice(None)))
        others = 0.25 if len(self.history) < TUNING_STEPS else 0.08
        return [(DEMove(), others), (leap, others), (redraw, 1 - 2 * others)]

    def advance(self, steps: int, bar: Any) -> None:
        """Take one round of steps."""
        import emcee

        sampler = emcee.EnsembleSampler(
            *self._points.shape, self._log_posterior, moves=self._moves(), vectorize=True
        )
        random = np.random.RandomState(self._rng.integers(2**32))
        state = emcee.State(self._points, random_state=random.get_state())
        # Proposals far in the tails overflow, and are rejected for it.
        with np.errstate(all="ignore"):
            for _ in sampler.sample(state, iterations=steps, skip_initial_state_check=True):
                bar.update()
        self.history = np.concatenate([self.history, sampler.get_chain()])
        self._points = self.history[-1]

    def likelihood_error(self) -> float:
        """Return the scatter over the walkers of ln L less its value at twice the fineness."""
        used, finer = (
            self._target.log_likelihood(self._points, factor * self._fineness) for factor in (1, 2)
        )
        return float(np.std(used - finer))

    def refine_likelihood(self) -> None:
        """Take the least fineness whose error is well below what the verdict lets pass."""
        for self._fineness in _FINENESSES:
            if self.likelihood_error() <= 0.7 * MOST_WIDTHS:
                return

    def posterior(self) -> Posterior:
        """Return the draws after warm-up, which is at least the first third."""
        kept = self.history[max(TUNING_STEPS, len(self.history) // 3) :].swapaxes(0, 1)
        draws = self._target.parameters(kept.reshape(-1, kept.shape[2]))
        return {name: flat.reshape(kept.shape[:2]) for name, flat in draws.items()}


def run_ensemble(
    target: Target,
    starts: Floats,
    rng: np.random.Generator,
    *,
    ess: int,
    max_steps: int,
    progress: bool,
) -> EnsembleRun:
    """Start walkers at some of the points `starts`, and run until `ess` or `max_steps` is met."""
    from tqdm import tqdm

    walkers = max(_FEWEST_WALKERS, 4 * starts.shape[1])
    start = rng.choice(starts, walkers)
    # Walkers that coincide would never part by differential evolution.
    ensemble = _Ensemble(target, start + rng.normal(0, 1e-3, start.shape), rng)
    steps = min(TUNING_STEPS + _FIRST_KEPT_STEPS, max_steps)
    with tqdm(total=steps, desc="emcee", unit="step", leave=False, disable=not progress) as bar:
        for _ in range(TUNING_STEPS // _TUNING_ROUND):
            ensemble.advance(_TUNING_ROUND, bar)
        ensemble.refine_likelihood()
        while True:
            ensemble.advance(steps - len(ensemble.history), bar)
            posterior = ensemble.posterior()
            scalars = list(compared_draws(posterior).values())
            time = max(map(autocorrelation_time, scalars))
            shortfall = time * max(FEWEST_TIMES, ess / walkers) / scalars[0].shape[1]
            if shortfall <= 1 or steps == max_steps:
                error = ensemble.likelihood_error()
                return EnsembleRun(posterior, steps, time, shortfall <= 1, error)
            steps = bar.total = min(math.ceil(steps * min(max(shortfall, 1.2), 1.6)), max_steps)
