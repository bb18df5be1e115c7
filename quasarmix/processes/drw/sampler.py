"""Runs the compiled sweeps: warm-up, tuning, and rounds of kept draws."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE, WIDTH
from quasarmix.core.compiled.random import new_streams
from quasarmix.core.interrupt import checkpoint
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve, FavouredDraws, LaneSampler, Peak, ProcessSettings
from .favoured import favoured_draws
from .kernels.leap import Leap
from .kernels.proposal import LEARNED, fit_proposal
from .kernels.state import LN_SIGMA, LN_TAU, STEP_SIZES, Chains
from .kernels.sweep import Group, Moves, run_sweeps
from .precision import suits_single_precision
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


class Snapshot(NamedTuple):
    """A whole draw in each lane of a group, with every epoch's error variance."""

    #: Of shape (row of the state, lane), in double precision.
    draws: Floats
    #: The curve under these draws, and the chains, both in the sampler's own precision.
    curve: Curve
    chains: Chains


# Outliers wait at first, or a chain that starts at too small a σ would call every epoch one.
_STAGES = (
    _Stage(share=0.04, updates_outliers=False, is_searching=True, tuning_rate=0.8),
    _Stage(share=0.16, updates_outliers=True, is_searching=True, tuning_rate=0.5),
    _Stage(share=0.3, updates_outliers=True, is_searching=False, tuning_rate=0.2),
    _Stage(share=0.5, updates_outliers=True, is_searching=False, tuning_rate=0.1),
)
_LONGEST_DEFAULT_WARMUP = 1000
_MOST_DRAWS_TO_FIT = 1000
# Reflection sharpens the medians but not the tails, which are what a short run waits for.
_FEWEST_DRAWS_TO_REFLECT = 1000
# Ctrl-C is seen only between calls, so a call covers one draw or at most this many epoch-sweeps.
_LONGEST_CALL = 10**7
#: The bytes of one row of a group, in single precision. In double it has half as many.
_BYTES_PER_ROW = 4 * WIDE
# Warm-up sweeps for each factor of e in the epochs. Four lanes take longer than sixteen to map the
# posterior for the proposal.
_WARMUP_PER_E_FOLD = {WIDE: 10, WIDTH: 30}
# Sweeps per step of the random walk, per fresh draw of θ, and per leap.
_WALK_INTERVAL = 4
_THETA_INTERVAL = 8
_LEAP_INTERVAL = 2
# A curve with fewer epochs may have a second mode that only a leap can reach.
_FEWEST_EPOCHS_WITHOUT_LEAPS = 30


class DRWSampler(LaneSampler):
    """The walk's chains. A group has sixteen lanes in single precision, and four in double."""

    #: The rows of one draw in a trace.
    _rows = STEP_SIZES
    #: How many arrays of a group have a row for each epoch.
    _per_epoch = 8

    def __init__(
        self, problem: "DRWProblem", settings: ProcessSettings, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._lanes = WIDE if self._suits_single_precision() else WIDTH
        super().__init__(settings, problem.law, len(problem.curve.value), self._lanes // WIDTH)

        group_count = math.ceil(settings.chains / WIDTH)
        self._check_memory(group_count)
        self._groups = [self._start(peak, rng) for _ in range(group_count)]
        self._proposal = first_proposal(problem.prior, peak)

        self._mixes_slowly = False
        self._reflects = False
        self._trace = self._warm_up()
        self._reflects = self._would_reflection_help()

    def _continued(self, thin: int) -> Floats:
        self._fit_proposal(self._trace)
        trace = self._run(self._problem.law, self._draws_of_a_lane, thin=thin)
        # Another round is asked for only if this one was not enough.
        self._mixes_slowly = True
        return trace

    def _in_data_units(self, rows: Floats) -> Posterior:
        return self._problem.to_posterior(rows, self._settings.parameters)

    @property
    def trace(self) -> Floats:
        """The first group's last draws, of shape (draw, row of the state, lane)."""
        return self._trace[0, :, :STEP_SIZES]

    def snapshots(self, draws: int, thin: int) -> list[Snapshot]:
        """Carry on until the first group's lanes have made so many `draws` between them."""
        self._fit_proposal(self._trace)
        snapshots = []
        for _ in range(math.ceil(draws / self._lanes)):
            rows = self._run(self._problem.law, 1, thin=thin)[0, 0].astype(np.float64)
            chains = self._groups[0].chains
            chains = chains._replace(state=chains.state.copy(), inflation=chains.inflation.copy())
            curve = self._problem.curve_of(rows)
            if curve.value.ndim > 1:  # a column for each lane
                precision = chains.state.dtype
                curve = Curve(
                    curve.gap, curve.value.astype(precision), curve.variance.astype(precision)
                )
            snapshots.append(Snapshot(rows, curve, chains))
        return snapshots

    def favoured_draws(self, peak: Peak) -> FavouredDraws:
        return favoured_draws(self._problem.prior, peak, self.trace)

    def _suits_single_precision(self) -> bool:
        problem = self._problem
        return suits_single_precision(problem.curve, problem.prior, problem.law)

    def _check_memory(self, group_count: int) -> None:
        # Two traces are held at a time: those of two rounds, or of warm-up's last two stages.
        draws_held = max(2 * self._draws_of_a_lane, 0.8 * (self._settings.warmup or 0))
        rows = self._per_epoch * self._epoch_count + self._rows * draws_held
        bytes_per_row = _BYTES_PER_ROW if self._lanes == WIDE else _BYTES_PER_ROW // 2
        check_memory("so many chains, draws or warmup sweeps", bytes_per_row * group_count * rows)

    def _warm_up(self) -> Floats:
        """Run the stages of warm-up, and return the trace of the last."""
        sweeps = self._warmup_sweeps()
        trace = np.empty((0, 0))
        for stage in _STAGES:
            law = self._problem.law
            if not stage.updates_outliers:
                law = law._replace(has_outliers=False)
            draws = round(stage.share * sweeps)
            if not stage.is_searching:
                self._fit_proposal(trace)
            # More lanes judge a step size better, so it can change faster.
            rate = stage.tuning_rate * math.sqrt(self._lanes)
            trace = self._run(law, draws, is_searching=stage.is_searching, tuning_rate=rate)
            if stage.is_searching:
                trace = trace[:, draws // 2 :]  # the first half may be far from the posterior
        return trace

    def _warmup_sweeps(self) -> int:
        if self._settings.warmup is not None:
            return self._settings.warmup
        planned = self._settings.first_thin * self._draws_of_a_lane
        # A longer curve has a narrower posterior, which takes longer to find.
        per_e_fold = _WARMUP_PER_E_FOLD[self._lanes]
        fewest = round(per_e_fold * math.log(self._epoch_count + 50))
        return min(max(planned // 4, fewest), _LONGEST_DEFAULT_WARMUP // self.lanes_per_chain)

    def _would_reflection_help(self) -> bool:
        """Whether the run is long, and warm-up's draws of ln σ have an autocorrelation over 1/2."""
        ln_sigma = self._trace[:, :, LN_SIGMA]
        if self._settings.draws < _FEWEST_DRAWS_TO_REFLECT or ln_sigma.shape[1] < 2:
            return False
        # At an autocorrelation of ρ, the steps' mean square is 2(1 − ρ) times the variance.
        mean_square_step = np.square(np.diff(ln_sigma, axis=1)).mean()
        return bool(mean_square_step < ln_sigma.var())

    def _run(
        self,
        law: ErrorLaw,
        draws: int,
        *,
        thin: int = 1,
        is_searching: bool = False,
        tuning_rate: float = 0.0,
    ) -> Floats:
        """Carry every group on, and return their trace."""
        moves = Moves(
            # The proposal fits less well in three dimensions than in two.
            jumps=1 if is_searching else self._proposal.dimension,
            walks=self._proposal.dimension + 1 if is_searching else 1,
            walk_interval=1 if is_searching else _WALK_INTERVAL,
            reflects=self._reflects,
            theta_interval=_THETA_INTERVAL,
            leap_interval=self._leap_interval() if law.has_outliers else 0,
            tuning_rate=tuning_rate,
        )
        precision = self._groups[0].chains.state.dtype
        trace = np.empty((len(self._groups), draws, self._rows, self._lanes), precision)
        draws_per_call = max(_LONGEST_CALL // (thin * self._epochs_per_sweep()), 1)
        for number, group_trace in enumerate(trace):
            if moves.leap_interval:
                self._prepare_to_leap(number)
            for first in range(0, draws, draws_per_call):
                rows = group_trace[first : first + draws_per_call].reshape(-1, self._lanes)
                self._sweep(law, number, rows, first * thin, thin, moves)
                checkpoint()
        return trace

    def _start(self, peak: Peak, rng: np.random.Generator) -> Group:
        """Return one group, without room for leaps."""
        chains = self._starting_chains(peak, rng)
        no_rows = chains.inflation[:0]
        no_leap = Leap(no_rows, no_rows, no_rows, no_rows, theta_step=0.0, nu_step=0.0)
        return Group(new_streams(rng, self._lanes), chains, no_leap, self._outlier_totals)

    def _starting_chains(self, peak: Peak, rng: np.random.Generator) -> Chains:
        return starting_chains(self._problem, peak, self._lanes, rng)

    def _prepare_to_leap(self, number: int) -> None:
        """Give a group room for leaps, and take its lanes' median inflations as the usual ones."""
        group = self._groups[number]
        inflation = group.chains.inflation
        usual, precisions, informations, damping = np.empty((4, *inflation.shape), inflation.dtype)
        usual[:] = np.sort(inflation, axis=1)[:, [self._lanes // 2]]
        # θ and ν are known about as well as the number of outliers allows.
        root = math.sqrt(np.count_nonzero(inflation != 1.0) / self._lanes + 1)
        theta_step = min(2.5 / root, 0.3)
        nu_step = min(4.0 / root, 2.0)
        leap = Leap(usual, precisions, informations, damping, theta_step, nu_step)
        self._groups[number] = group._replace(leap=leap)

    def _sweep(
        self, law: ErrorLaw, number: int, trace: Floats, first: int, thin: int, moves: Moves
    ) -> None:
        """Fill the `trace` of the group with this number, from the sweep numbered `first`."""
        problem = self._problem
        group = self._groups[number]
        run_sweeps(
            problem.curve, problem.prior, law, self._proposal, group, trace, first, thin, moves
        )

    def _epochs_per_sweep(self) -> int:
        """The cost of a sweep, as the length of a single curve that costs the same."""
        return self._epoch_count

    def _leap_interval(self) -> int:
        """Sweeps per `leap`, or 0. It costs more than a sweep, so it waits until it is needed."""
        is_short = self._epoch_count < _FEWEST_EPOCHS_WITHOUT_LEAPS
        # If every epoch has an α, they together pin ν, and only a leap can move it far.
        if is_short or self._problem.law.all_outliers or self._mixes_slowly:
            return _LEAP_INTERVAL
        return 0

    def _fit_proposal(self, trace: Floats) -> None:
        """Fit the proposal's learned components to a trace, unless it is too short."""
        draws = trace.reshape(-1, self._rows, self._lanes)[:, :STEP_SIZES]
        total = len(draws) * self._lanes
        if total < 8 * LEARNED:
            return
        draws = np.ascontiguousarray(draws[:: math.ceil(total / _MOST_DRAWS_TO_FIT)])

        # Each component starts with an equal share of the draws, in the order of ln σ + ln τ.
        order = np.argsort(draws[:, LN_SIGMA] + draws[:, LN_TAU], axis=None)
        component_of_rank = np.arange(order.size) * LEARNED // order.size
        weights = np.zeros((LEARNED + 1, order.size), draws.dtype)
        weights[component_of_rank, order] = 1.0
        weights[LEARNED] = 1.0
        fit_proposal(
            self._proposal,
            draws.reshape(-1, self._lanes),
            weights.reshape(LEARNED + 1, -1, self._lanes),
            np.empty((3, 3)),
        )
