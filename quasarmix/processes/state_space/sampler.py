"""Runs the general sweeps: warm-up, fitting the proposal, and rounds of kept draws."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE, WIDTH
from quasarmix.core.interrupt import checkpoint
from quasarmix.mixture import ErrorLaw, starting_tails
from quasarmix.processes import LaneSampler, ProcessSettings
from .kernels.sweep import OTHER_ROWS, Group, Moves, Plan
from .proposal import Component, broad_proposal, fitted_proposal

if TYPE_CHECKING:
    from .problem import StateSpaceProblem


class _Stage(NamedTuple):
    """A stage of warm-up, after which the proposal is fitted to the later half of its draws."""

    #: Its share of the sweeps.
    share: float
    updates_outliers: bool
    moves: Moves


# The first proposal may be far wider than the posterior, so the first steps have many sizes.
_SEARCHING = Moves(jumps=1, walks=4, walk_range=100.0)
_SETTLING = Moves(jumps=2, walks=3, walk_range=10.0)
_SAMPLING = Moves(jumps=3, walks=1, walk_range=4.0)
# Outliers wait at first, or a chain that starts at too small a σ would call every epoch one.
_STAGES = (
    _Stage(share=0.05, updates_outliers=False, moves=_SEARCHING),
    _Stage(share=0.15, updates_outliers=True, moves=_SEARCHING),
    _Stage(share=0.2, updates_outliers=True, moves=_SETTLING),
    _Stage(share=0.25, updates_outliers=True, moves=_SETTLING),
    _Stage(share=0.35, updates_outliers=True, moves=_SAMPLING),
)
# Warm-up sweeps for each factor of e in the epochs, since a narrower posterior is harder to find.
_WARMUP_PER_E_FOLD = 16
_FEWEST_SWEEPS_TO_FIT = 6
# Ctrl-C is seen only between calls, so a call covers one draw or at most this many epoch-sweeps.
_LONGEST_CALL = 10**6


class StateSpaceSampler(LaneSampler):
    """The chains of any process of a few states. A group has sixteen lanes."""

    def __init__(
        self,
        problem: "StateSpaceProblem",
        settings: ProcessSettings,
        starts: Floats,
        broad: Sequence[Component],
        rng: np.random.Generator,
    ) -> None:
        """`starts` has the shape (group, coordinate, chain). `broad` covers every likely mode."""
        super().__init__(settings, problem.law, len(problem.curve.value), WIDE // WIDTH)
        self._problem = problem
        self._rng = rng
        self._dimension = starts.shape[1]
        self._check_memory(len(starts))

        #: The present state of the lanes.
        self.groups = [self._start(points) for points in starts]
        self._broad = broad_proposal(broad)
        self._proposal = self._broad
        self._trace = self._warm_up()

    def _continued(self, thin: int) -> Floats:
        self._fit_proposal(self._trace)
        return self._run(self._problem.law, self._draws_of_a_lane, thin, _SAMPLING)

    def _in_data_units(self, rows: Floats) -> Posterior:
        posterior = self._problem.to_posterior(rows)
        return {name: posterior[name] for name in self._settings.parameters}

    def _check_memory(self, group_count: int) -> None:
        draws_held = max(2 * self._draws_of_a_lane, self._settings.warmup or 0)
        rows = (self._problem.sizes.states + 4) * self._epoch_count
        rows += (self._dimension + OTHER_ROWS) * draws_held
        check_memory("so many chains, draws or warmup sweeps", 8 * WIDE * group_count * rows)

    def _start(self, points: Floats) -> Group:
        theta, nu = starting_tails(self._problem.law)
        chain_of_lane = np.arange(WIDE) // self.lanes_per_chain
        group = self._problem.new_group(
            points[:, chain_of_lane], theta[chain_of_lane], nu[chain_of_lane], self._rng
        )
        return group._replace(outlier_totals=self._outlier_totals)

    def _warm_up(self) -> Floats:
        """Run the stages of warm-up, and return the trace of the last."""
        sweeps = self._settings.warmup
        if sweeps is None:
            sweeps = round(_WARMUP_PER_E_FOLD * math.log(self._epoch_count + 50))
        trace = np.empty((0, 0))
        for stage in _STAGES:
            law = self._problem.law
            if not stage.updates_outliers:
                law = law._replace(has_outliers=False)
            self._fit_proposal(trace[:, trace.shape[1] // 2 :])
            trace = self._run(law, round(stage.share * sweeps), 1, stage.moves)
        return trace

    def _fit_proposal(self, trace: Floats) -> None:
        if trace.shape[1] >= _FEWEST_SWEEPS_TO_FIT:
            points = trace[:, :, : self._dimension].swapaxes(2, 3).reshape(-1, self._dimension)
            self._proposal = fitted_proposal(points, self._broad, self._rng)

    def _run(self, law: ErrorLaw, draws: int, thin: int, moves: Moves) -> Floats:
        """Carry every group on, and return their trace."""
        trace = np.empty((len(self.groups), draws, self._dimension + OTHER_ROWS, WIDE))
        draws_per_call = max(_LONGEST_CALL // (thin * self._epoch_count), 1)
        for group, group_trace in zip(self.groups, trace, strict=True):
            for first in range(0, draws, draws_per_call):
                rows = group_trace[first : first + draws_per_call].reshape(-1, WIDE)
                plan = Plan(law, self._proposal, moves, first * thin, thin)
                self._problem.sweep(plan, group, rows)
                checkpoint()
        return trace
