"""Runs the compiled sweeps: warm-up, tuning, and rounds of kept draws."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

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


class _Stage(NamedTuple):
    """A stage of warm-up."""

    #: Its share of the sweeps.
    share: float
    updates_outliers: bool
    #: Whether the chains are still looking for the posterior. If so, each sweep walks in every
    #: direction, and the proposal is not yet fitted.
    is_searching: bool
    #: How fast the step sizes adapt.
    tuning_rate: float


# Outliers wait at first, or a chain that starts at too small a σ would call every epoch one.
_STAGES = (
    _Stage(share=0.04, updates_outliers=False, is_searching=True, tuning_rate=0.8),
    _Stage(share=0.16, updates_outliers=True, is_searching=True, tuning_rate=0.5),
    _Stage(share=0.3, updates_outliers=True, is_searching=False, tuning_rate=0.2),
    _Stage(share=0.5, updates_outliers=True, is_searching=False, tuning_rate=0.1),
)
_LONGEST_DEFAULT_WARMUP = 1000
_MOST_DRAWS_TO_FIT = 500
# Reflection sharpens the medians but not the tails, which are what a short run waits for.
_FEWEST_DRAWS_TO_REFLECT = 1000
# Ctrl-C is seen only between calls, so a call covers one draw or at most this many epoch-sweeps.
_LONGEST_CALL = 10**7
_BYTES_PER_NUMBER = 8


class DRWSampler(Sampler):
    """The chains of one fit, in groups of four; spare lanes run too, and are discarded.

    A trace has the shape (group, draw, row of the state, lane).
    """

    #: The rows of one draw in a trace.
    _rows = STEP_SIZES
    #: How many numbers a chain keeps for each epoch.
    _per_epoch = 5

    def __init__(
        self, problem: "DRWProblem", settings: ProcessSettings, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._rng = rng
        self._epoch_count = len(problem.curve.value)

        group_count = math.ceil(settings.chains / WIDTH)
        self._check_memory(group_count * WIDTH)
        self._groups = [self._start(peak) for _ in range(group_count)]
        self._proposal = first_proposal(problem.prior, peak)

        self._outlier_counts = np.zeros(self._epoch_count)
        self._sweeps_counted = 0
        self._mixes_slowly = False
        self._reflects = False
        self._trace = self._warm_up()
        self._reflects = self._would_reflection_help()

    def sample(self, thin: int) -> Posterior:
        """Tune the proposal on the last draws, then return new ones, `thin` sweeps apart."""
        self._outlier_counts[:] = 0.0
        self._sweeps_counted = 0
        self._trace = self._continued(thin)
        return self._posterior()

    def doubled(self, thin: int) -> Posterior:
        """Run as long again, and return every second one of the old and the new draws."""
        both_runs = np.concatenate([self._trace, self._continued(thin)], axis=1)
        self._trace = both_runs[:, 1::2]
        return self._posterior()

    def _continued(self, thin: int) -> Floats:
        """Fit the proposal to the last trace, and return the next one."""
        self._fit_proposal(self._trace)
        trace = self._run(self._problem.law, self._settings.draws, thin=thin)
        self._sweeps_counted += thin * self._settings.draws * WIDTH * len(self._groups)
        self._mixes_slowly = thin > 1
        return trace

    def _posterior(self) -> Posterior:
        """Return the last trace in the data's units, without the spare lanes."""
        # To (row, group, lane, draw), and then to (row, chain, draw).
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

    def _check_memory(self, chains: int) -> None:
        # Two traces are held at a time: those of two rounds, or of warm-up's last two stages.
        draws_held = max(2 * self._settings.draws, 0.8 * (self._settings.warmup or 0))
        per_chain = self._per_epoch * self._epoch_count + self._rows * draws_held
        size = _BYTES_PER_NUMBER * chains * per_chain
        check_memory("so many chains, draws or warmup sweeps", size)

    def _warm_up(self) -> Floats:
        """Run the stages of warm-up, and return the trace of the last."""
        sweeps = self._warmup_sweeps()
        trace = np.empty((0, 0))
        for stage in _STAGES:
            law = self._problem.law
            if not stage.updates_outliers:
                law = law._replace(has_outliers=False)
            draws = round(stage.share * sweeps)
            if stage.is_searching:
                directions = self._proposal.dimension + 1
                trace = self._run(law, draws, walks=directions, tuning_rate=stage.tuning_rate)
                # The first half may be far from the posterior.
                trace = trace[:, draws // 2 :]
            else:
                self._fit_proposal(trace)
                trace = self._run(law, draws, tuning_rate=stage.tuning_rate)
        return trace

    def _warmup_sweeps(self) -> int:
        if self._settings.warmup is not None:
            return self._settings.warmup
        planned = self._settings.first_thin * self._settings.draws
        # A longer curve has a narrower posterior, which takes longer to find.
        fewest = 30 * round(math.log(self._epoch_count + 50))
        return min(max(planned // 4, fewest), _LONGEST_DEFAULT_WARMUP)

    def _would_reflection_help(self) -> bool:
        """Whether the run is long, and warm-up's draws of ln σ have an autocorrelation over 1/2."""
        ln_sigma = self._trace[:, :, LN_SIGMA]
        if self._settings.draws < _FEWEST_DRAWS_TO_REFLECT or ln_sigma.shape[1] < 2:
            return False
        # At an autocorrelation of ρ, the steps' mean square is 2(1 − ρ) times the variance.
        mean_square_step = np.square(np.diff(ln_sigma, axis=1)).mean()
        return bool(mean_square_step < ln_sigma.var())

    def _run(
        self, law: ErrorLaw, draws: int, *, thin: int = 1, walks: int = 1, tuning_rate: float = 0.0
    ) -> Floats:
        """Carry every group on, and return their trace."""
        trace = np.empty((len(self._groups), draws, self._rows, WIDTH))
        draws_per_call = max(_LONGEST_CALL // (thin * self._epochs_per_sweep()), 1)
        moves = Moves(walks, self._reflects, self._leap_interval(), tuning_rate)
        for chains, group_trace in zip(self._groups, trace, strict=True):
            for first in range(0, draws, draws_per_call):
                rows = group_trace[first : first + draws_per_call].reshape(-1, WIDTH)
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
        run_sweeps(
            self._rng,
            self._problem.curve,
            self._problem.prior,
            law,
            self._proposal,
            chains,
            self._outlier_counts,
            trace,
            first,
            thin,
            moves,
        )

    def _epochs_per_sweep(self) -> int:
        """The cost of a sweep, as the length of a single curve that costs the same."""
        return self._epoch_count

    def _leap_interval(self) -> int:
        """Sweeps per `leap`, or 0. A leap costs several sweeps, and suits only short curves."""
        if self._epoch_count < 30:
            return 2
        if self._epoch_count < 100 and self._mixes_slowly:
            return 4
        return 0

    def _fit_proposal(self, trace: Floats) -> None:
        """Fit the proposal's learned components to a trace, unless it is too short."""
        draws = trace.reshape(-1, self._rows, WIDTH)[:, :STEP_SIZES]
        if len(draws) < 2 * LEARNED:
            return
        stride = math.ceil(len(draws) / _MOST_DRAWS_TO_FIT)
        draws = np.ascontiguousarray(draws[::stride])

        # Each component starts with an equal share of the draws, in the order of ln σ + ln τ.
        order = np.argsort(draws[:, LN_SIGMA] + draws[:, LN_TAU], axis=None)
        component_of_rank = np.arange(order.size) * LEARNED // order.size
        weights = np.zeros((LEARNED, order.size))
        weights[component_of_rank, order] = 1.0
        fit_proposal(self._proposal, draws.reshape(-1, WIDTH), weights.reshape(LEARNED, -1, WIDTH))
