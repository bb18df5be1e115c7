"""Runs the compiled sweeps: warm-up, tuning, and rounds of kept draws."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.interrupt import checkpoint
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import FavouredDraws, Peak, ProcessSettings, Sampler
from .favoured import favoured_draws
from .kernels.proposal import LEARNED, fit_proposal
from .kernels.state import LN_SIGMA, LN_TAU, STEP_SIZES
from .kernels.sweep import Moves, run_sweeps
from .starts import first_proposal, starting_chains

if TYPE_CHECKING:
    from .problem import DRWProblem

# Each stage of warm-up: its share of the sweeps, whether it updates the outliers, and how fast
# step sizes adapt. Outliers wait at first, or a chain that starts at too small a σ would call
# every epoch one.
_STAGES = ((0.04, False, 0.8), (0.16, True, 0.5), (0.3, True, 0.2), (0.5, True, 0.1))
_SCOUTING_STAGES = 2
_MOST_DRAWS_TO_FIT = 500
# Reflection sharpens the medians but not the tails, which are what a short run waits for.
_FEWEST_DRAWS_TO_REFLECT = 1000
# Ctrl-C is seen only between calls, so a call covers one draw or at most this many epoch-sweeps.
_LONGEST_CALL = 10**7


class DRWSampler(Sampler):
    """The chains of one fit, in groups of four; spare lanes run too, and are discarded."""

    #: The rows of one draw in a trace, and the numbers that a chain keeps for each epoch.
    _rows, _per_epoch = STEP_SIZES, 5

    def __init__(
        self, problem: "DRWProblem", settings: ProcessSettings, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._problem, self._settings, self._rng = problem, settings, rng
        groups = range(math.ceil(settings.chains / WIDTH))
        # A chain has at least two traces at a time.
        traced = max(2 * settings.draws, 0.8 * (settings.warmup or 0))
        numbers = self._per_epoch * len(problem.curve.value) + self._rows * traced
        check_memory("so many chains, draws or warmup sweeps", 8 * len(groups) * WIDTH * numbers)
        self._groups = [self._start(peak) for _ in groups]
        self._proposal = first_proposal(problem.prior, peak)
        self._outlier_counts = np.zeros(len(problem.curve.value))
        self._sweeps_counted, self._is_slow, self._reflects = 0, False, False
        self._trace = self._warm_up()
        if settings.draws >= _FEWEST_DRAWS_TO_REFLECT and self._trace.shape[1] > 1:
            ln_sigma = self._trace[:, :, LN_SIGMA]
            # The steps' mean square is below the variance where the autocorrelation is above 1/2.
            self._reflects = bool(np.square(np.diff(ln_sigma, axis=1)).mean() < ln_sigma.var())

    def sample(self, thin: int) -> Posterior:
        """Tune the proposal on the last draws, then return new ones, `thin` sweeps apart."""
        self._outlier_counts[:], self._sweeps_counted = 0.0, 0
        self._trace = self._continued(thin)
        return self._posterior()

    def doubled(self, thin: int) -> Posterior:
        """Run as long again, and return every second one of the old and the new draws."""
        self._trace = np.concatenate([self._trace, self._continued(thin)], axis=1)[:, 1::2]
        return self._posterior()

    def _continued(self, thin: int) -> Floats:
        self._learn(self._trace)
        trace = self._run(self._problem.law, self._settings.draws, thin=thin)
        self._sweeps_counted += thin * self._settings.draws * WIDTH * len(self._groups)
        self._is_slow = thin > 1
        return trace

    def _posterior(self) -> Posterior:
        by_row = self._trace.transpose(2, 0, 3, 1).reshape(self._rows, -1, self._settings.draws)
        by_row = np.ascontiguousarray(by_row[:, : self._settings.chains])
        return self._problem.to_posterior(by_row, self._settings.parameters)

    @property
    def trace(self) -> Floats:
        """The last draws of the first four chains, of shape (draw, row of the state, lane)."""
        return self._trace[0, :, :STEP_SIZES]

    def outlier_probability(self) -> Floats:
        """Return the share of the last draws' sweeps in which each epoch had z = 1."""
        if self._problem.law.all_outliers:
            return np.ones_like(self._outlier_counts)
        return self._outlier_counts / self._sweeps_counted

    def favoured_draws(self, peak: Peak) -> FavouredDraws:
        return favoured_draws(self._problem.prior, peak, self.trace)

    def _warm_up(self) -> Floats:
        settings, law = self._settings, self._problem.law
        sweeps = settings.warmup
        if sweeps is None:
            planned = settings.first_thin * settings.draws
            # A longer curve has a narrower posterior, which takes longer to find.
            sweeps = min(
                max(planned // 4, 30 * round(math.log(len(self._outlier_counts) + 50))), 1000
            )
        trace = np.empty((0, 0))
        for stage, (share, with_outliers, tuning_rate) in enumerate(_STAGES):
            scouting = stage < _SCOUTING_STAGES
            if not scouting:
                self._learn(trace)
            trace = self._run(
                law if with_outliers else law._replace(has_outliers=False),
                round(share * sweeps),
                walks=self._proposal.dimension + 1 if scouting else 1,
                tuning_rate=tuning_rate,
            )
            trace = trace[:, trace.shape[1] // 2 :] if scouting else trace
        return trace

    def _run(
        self, law: ErrorLaw, draws: int, *, thin: int = 1, walks: int = 1, tuning_rate: float = 0.0
    ) -> Floats:
        """Return a trace of shape (group, draw, row of the state, lane)."""
        trace = np.empty((len(self._groups), draws, self._rows, WIDTH))
        draws_per_call = max(_LONGEST_CALL // (thin * self._epochs_per_sweep()), 1)
        moves = Moves(walks, self._reflects, self._leap_interval(), tuning_rate)
        for chains, own_trace in zip(self._groups, trace, strict=True):
            for first in range(0, draws, draws_per_call):
                rows = own_trace[first : first + draws_per_call].reshape(-1, WIDTH)
                self._sweep(law, chains, rows, first * thin, thin, moves)
                checkpoint()
        return trace

    def _start(self, peak: Peak) -> Any:
        """Return one group's chains."""
        return starting_chains(self._problem, peak, self._rng)

    def _sweep(
        self, law: ErrorLaw, chains: Any, trace: Floats, first: int, thin: int, moves: Moves
    ) -> None:
        """Fill one group's `trace`, from the sweep numbered `first`."""
        model = (self._rng, self._problem.curve, self._problem.prior, law, self._proposal)
        run_sweeps(*model, chains, self._outlier_counts, trace, first, thin, moves)

    def _epochs_per_sweep(self) -> int:
        """The cost of a sweep, as the length of a single curve that costs the same."""
        return len(self._outlier_counts)

    def _leap_interval(self) -> int:
        """Sweeps per joint move, or 0. It costs several sweeps, and suits only short curves."""
        count = len(self._outlier_counts)
        return 2 if count < 30 else 4 if count < 100 and self._is_slow else 0

    def _learn(self, trace: Floats) -> None:
        """Fit the proposal to a trace, starting from its quarters along ln σ + ln τ."""
        draws = trace.reshape(-1, self._rows, WIDTH)[:, :STEP_SIZES]
        if len(draws) < 2 * LEARNED:
            return
        draws = np.ascontiguousarray(draws[:: math.ceil(len(draws) / _MOST_DRAWS_TO_FIT)])
        order = np.argsort(draws[:, LN_SIGMA] + draws[:, LN_TAU], axis=None)
        weights = np.zeros((LEARNED, order.size))
        weights[np.arange(order.size) * LEARNED // order.size, order] = 1.0
        fit_proposal(self._proposal, draws.reshape(-1, WIDTH), weights.reshape(LEARNED, -1, WIDTH))
