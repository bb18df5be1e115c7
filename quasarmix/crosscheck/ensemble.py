"""Run emcee until its chains are long enough for their autocorrelation time."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.progress import Progress
from .compare import MOST_WIDTHS, autocorrelation_time, compared_draws
from .proposal import WarpedMixture
from .target import Target

#: emcee's rule: only a chain this many autocorrelation times long can estimate that time.
FEWEST_TIMES = 50
#: The first steps only tune the moves and the likelihood.
TUNING_STEPS = 120
_STEPS_PER_TUNING_ROUND = 30
_FIRST_KEPT_STEPS = 180
# The moves are first fitted to few points, so they are fitted again after this many kept steps.
_STEPS_BEFORE_REFIT = 60
# A run that is too short is lengthened by a factor between these.
_LEAST_GROWTH = 1.1
_MOST_GROWTH = 1.3

_FEWEST_WALKERS = 32
_WALKERS_PER_AXIS = 4
# A rough likelihood is enough to tune the moves. The last round of tuning no longer uses it.
_TUNING_FINENESS = 0.7
_FINENESSES = (1.0, 1.5, 2.0)
# This is well below the difference that the verdict lets pass.
_TOLERATED_LIKELIHOOD_ERROR = 0.7 * MOST_WIDTHS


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
        self._target = target
        self._rng = rng
        self._fineness = _TUNING_FINENESS
        self._points = start
        #: The points so far, of shape (step, walker, axis).
        self.history = np.empty((0, *start.shape))

    def _log_posterior(self, points: Floats) -> Floats:
        density = self._target.log_prior(points)
        allowed = np.isfinite(density)
        density[~allowed] = -math.inf
        density[allowed] += self._target.log_likelihood(points[allowed], self._fineness)
        return density

    def _moves(self) -> list[tuple[Any, float]]:
        """Return emcee's moves, each with the share of the steps that use it.

        Differential evolution takes local steps, and leaps find other modes. Once there is a
        history, most steps redraw the whole point from a density fitted to it.
        """
        from emcee.moves import DEMove, MHMove

        leap = MHMove(partial(self._target.leaps.propose, axes=self._target.leap_axes))
        steps, _, axes = self.history.shape
        if not steps:
            return [(DEMove(), 0.6), (leap, 0.4)]

        past = self.history[steps // 3 :].reshape(-1, axes)
        redraw = MHMove(partial(WarpedMixture(past, self._rng).propose, axes=slice(None)))
        leap_share = 0.25 if steps < TUNING_STEPS else 0.08
        local_share = 0.15 if steps < TUNING_STEPS else 0.08
        return [(DEMove(), local_share), (leap, leap_share), (redraw, 1 - local_share - leap_share)]

    def advance(self, steps: int, bar: Progress) -> None:
        """Take one round of steps."""
        import emcee

        walkers, axes = self._points.shape
        sampler = emcee.EnsembleSampler(
            walkers, axes, self._log_posterior, moves=self._moves(), vectorize=True
        )
        random = np.random.RandomState(self._rng.integers(2**32))
        state = emcee.State(self._points, random_state=random.get_state())
        # Proposals far in the tails overflow, and are rejected for it.
        with np.errstate(all="ignore"):
            for _ in sampler.sample(state, iterations=steps, skip_initial_state_check=True):
                bar.advance(1)
        self.history = np.concatenate([self.history, sampler.get_chain()])
        self._points = self.history[-1]

    def likelihood_error(self) -> float:
        """Return the scatter over the walkers of ln L less its value at twice the fineness."""
        used = self._target.log_likelihood(self._points, self._fineness)
        finer = self._target.log_likelihood(self._points, 2 * self._fineness)
        return float(np.std(used - finer))

    def tune(self, bar: Progress) -> None:
        """Take the `TUNING_STEPS`, and settle the fineness."""
        for _ in range(TUNING_STEPS // _STEPS_PER_TUNING_ROUND - 1):
            self.advance(_STEPS_PER_TUNING_ROUND, bar)
        self._fineness = _FINENESSES[0]
        self.advance(_STEPS_PER_TUNING_ROUND, bar)
        self._refine_likelihood()

    def _refine_likelihood(self) -> None:
        """Take the least fineness whose error is tolerable, or else the greatest."""
        for fineness in _FINENESSES:
            self._fineness = fineness
            if self.likelihood_error() <= _TOLERATED_LIKELIHOOD_ERROR:
                return

    def posterior(self) -> Posterior:
        """Return the draws after warm-up, which is at least the first third."""
        warmup = max(TUNING_STEPS, len(self.history) // 3)
        kept = self.history[warmup:].swapaxes(0, 1)
        walkers, steps, axes = kept.shape
        draws = self._target.parameters(kept.reshape(-1, axes))
        return {name: flat.reshape(walkers, steps) for name, flat in draws.items()}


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
    walkers = max(_FEWEST_WALKERS, _WALKERS_PER_AXIS * starts.shape[1])
    start = rng.choice(starts, walkers)
    # Walkers that coincide would never part by differential evolution.
    ensemble = _Ensemble(target, start + rng.normal(0, 1e-3, start.shape), rng)

    steps = min(TUNING_STEPS + _FIRST_KEPT_STEPS, max_steps)
    with Progress("emcee", steps, shown=progress, unit="steps", leave=False) as bar:
        ensemble.tune(bar)
        if steps > TUNING_STEPS + _STEPS_BEFORE_REFIT:
            ensemble.advance(_STEPS_BEFORE_REFIT, bar)

        while True:
            ensemble.advance(steps - len(ensemble.history), bar)
            posterior = ensemble.posterior()
            chains = list(compared_draws(posterior).values())
            time = max(map(autocorrelation_time, chains))
            needed_steps = time * max(FEWEST_TIMES, ess / walkers)
            kept_steps = chains[0].shape[1]
            shortfall = needed_steps / kept_steps
            converged = shortfall <= 1
            if converged or steps == max_steps:
                return EnsembleRun(
                    posterior=posterior,
                    steps=steps,
                    autocorrelation_time=time,
                    converged=converged,
                    likelihood_error=ensemble.likelihood_error(),
                )

            growth = min(max(shortfall, _LEAST_GROWTH), _MOST_GROWTH)
            steps = min(math.ceil(steps * growth), max_steps)
            bar.extend_to(steps)
