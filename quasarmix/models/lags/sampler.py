"""Runs the sweeps of a fit of lags: a search for each echo, warm-up, and rounds of kept draws."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arguments import check_memory
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.lanes import WIDE, WIDTH
from quasarmix.core.progress import Progress, is_progress_wanted
from quasarmix.mixture import starting_tails
from quasarmix.processes import LaneSampler, Peak
from quasarmix.processes.state_space.kernels.sweep import Moves
from .blocks import Proposals, blocks_of, first_steps
from .flags import EchoTest
from .kernels.sweep import NU, OTHER_ROWS, THETA, State
from .lanes import draws_per_call, kernel_model, new_state, points_of, swept
from .search import Search
from .settings import LagSettings

if TYPE_CHECKING:
    from .problem import LagProblem

_SAMPLING = Moves(jumps=2, walks=1, walk_range=4.0)
# The sweeps of warm-up after the search, and each stage's share of them.
_WARMUP = 60
_STAGES = (0.25, 0.3, 0.45)
_FEWEST_SWEEPS_TO_FIT = 6
_POINTS_FROM_SEARCH = 640
# The filter's time grows as the square of its states, so more levels than these are sampled.
_MOST_LEVEL_STATES = 4


class LagSampler(LaneSampler):
    """The chains of one fit. A group has sixteen lanes."""

    def __init__(
        self, problem: "LagProblem", settings: LagSettings, peak: Peak, rng: np.random.Generator
    ) -> None:
        standard = problem.standard
        super().__init__(settings, problem.law, len(standard.time), WIDE // WIDTH)
        design = standard.design
        samples_offsets = not settings.drift and len(design.series) > _MOST_LEVEL_STATES
        self._design = replace(design, samples_offsets=samples_offsets)
        self._standard = standard
        self._peak = peak
        self._rng = rng
        self._model, self._places = kernel_model(standard._replace(design=self._design))
        group_count = math.ceil(settings.chains / WIDTH)
        self._check_memory(group_count)

        self._searches, inflation = self._search()
        of_modes = self._joined([search.of_modes for search in self._searches])
        sampled = self._joined([search.sampled for search in self._searches])
        #: The present state of the lanes.
        self.states = [self._start(sampled, inflation) for _ in range(group_count)]
        self._proposals = self._first_proposals(of_modes, sampled)
        self._trace = self._warm_up()

    def echo_tests(self) -> list[EchoTest]:
        """Test each echo against a curve that is unrelated to the reference."""
        points = points_of(self._trace)
        tests = []
        with self._progress("Testing") as bar:
            for echo, search in zip(self._design.echoes, self._searches, strict=True):
                evidence = search.evidence(points[:, self._rows_of(search)])
                if self._design.settings.drift:
                    tests.append(EchoTest(evidence, None))
                else:
                    tests.append(self._test_with_drift(echo, evidence))
                bar.advance(1)
        return tests

    def _test_with_drift(self, echo: int, without: float) -> EchoTest:
        """Average the Bayes factor `without` a drift and that with one.

        A band that plainly follows the reference may also vary a little on its own. With precise
        data, an unrelated curve would then beat an echo that may not drift.
        """
        pair, _ = self._standard.of_curves([0, echo])
        design = replace(pair.design, settings=replace(pair.design.settings, drift=True))
        search = Search(pair._replace(design=design), self._law, self._peak, self._rng)
        evidence = np.logaddexp(without, search.evidence(search.sampled)) - math.log(2)
        lags = design.to_posterior(search.sampled.T)[f"lag_{design.curves[1].suffix}"]
        return EchoTest(float(evidence), lags)

    def outlier_probability(self) -> Floats:
        probability = np.empty(self._epoch_count)
        probability[self._places] = super().outlier_probability()
        return probability

    def _continued(self, thin: int) -> Floats:
        self._fit_proposals(self._trace)
        return self._run("Sampling", self._draws_of_a_lane, thin)

    def _in_data_units(self, rows: Floats) -> Posterior:
        posterior = self._design.to_posterior(rows[:-OTHER_ROWS])
        of_errors = {"theta": rows[THETA - OTHER_ROWS], "nu": rows[NU - OTHER_ROWS]}
        for name in self._settings.parameters:
            if name in of_errors:
                posterior[name] = of_errors[name].copy()
        return posterior

    def _check_memory(self, group_count: int) -> None:
        design = self._design
        draws_held = max(2 * self._draws_of_a_lane, self._settings.warmup or 0)
        rows = (design.rows.coupled_states + design.rows.level_states + 11) * self._epoch_count
        rows += (len(design.coordinates) + OTHER_ROWS) * draws_held
        check_memory("so many epochs, chains or draws", 8 * WIDE * group_count * rows)

    def _progress(self, stage: str) -> Progress:
        return Progress(stage, len(self._design.echoes), shown=is_progress_wanted(), unit="curves")

    def _search(self) -> tuple[list[Search], Floats]:
        """Search for each echo. Return the first inflations too, in the order of the model."""
        searches = []
        inflation = np.ones(self._epoch_count)
        with self._progress("Searching") as bar:
            for echo in self._design.echoes:
                pair, places = self._standard.of_curves([0, echo])
                searches.append(Search(pair, self._law, self._peak, self._rng))
                inflation[places] = searches[-1].inflation
                bar.advance(1)
        return searches, inflation[self._places]

    def _rows_of(self, search: Search) -> list[int]:
        """Return the rows that the coordinates of a pair have among those of all the curves."""
        return [self._design.names.index(name) for name in search.design.names]

    def _joined(self, point_sets: list[Floats]) -> Floats:
        """Return points of all the curves, each made of a random point of every pair."""
        by_name: dict[str, Floats] = {}
        # The coordinates that the pairs share come from the first.
        for search, own in zip(self._searches[::-1], point_sets[::-1], strict=True):
            points = np.resize(self._rng.permutation(own), (_POINTS_FROM_SEARCH, own.shape[1]))
            if self._design.samples_offsets:
                by_name |= search.with_offsets(points)
            else:
                by_name |= dict(zip(search.design.names, points.T, strict=True))
        return np.column_stack([by_name[name] for name in self._design.names])

    def _start(self, points: Floats, inflation: Floats) -> State:
        theta, nu = (np.repeat(values, WIDE // WIDTH) for values in starting_tails(self._law))
        starts = np.ascontiguousarray(self._rng.choice(points, WIDE).T)
        state = new_state(self._model, starts, theta, nu, self._rng)
        state.inflation[:] = inflation[:, None]
        return state._replace(group=state.group._replace(outlier_totals=self._outlier_totals))

    def _first_proposals(self, of_modes: Floats, sampled: Floats) -> Proposals:
        """Return proposals that will always cover the whole range, and each mode of the search."""
        design = self._design
        centre = of_modes.mean(axis=0)
        centre[design.rows.lag[1:]] = np.mean(design.lag_range)
        steps = first_steps(design, lag_step=float(np.ptp(design.lag_range)) / 3)
        widths = np.hypot(steps, of_modes.std(axis=0))
        proposals = Proposals.about(blocks_of(design), centre, widths)
        proposals.fit(of_modes, self._rng)
        proposals.keep()
        proposals.fit(sampled, self._rng)
        return proposals

    def _warm_up(self) -> Floats:
        """Run the stages of warm-up, and return the trace of the last."""
        sweeps = _WARMUP if self._settings.warmup is None else self._settings.warmup
        trace = np.empty((0, 0))
        for share in _STAGES:
            self._fit_proposals(trace[:, trace.shape[1] // 3 :])
            trace = self._run("Warming up", round(share * sweeps), 1)
        return trace

    def _fit_proposals(self, trace: Floats) -> None:
        if trace.shape[1] < _FEWEST_SWEEPS_TO_FIT:
            return
        points = points_of(trace)
        self._proposals.fit(points, self._rng)
        if len(self._design.series) > 2:
            self._proposals.fit_axes(points, self._rng)

    def _run(self, stage: str, draws: int, thin: int) -> Floats:
        """Carry every group on, and return their trace."""
        plan = self._proposals.plan(self._law, _SAMPLING)._replace(thin=thin)
        shape = (len(self.states), draws, len(self._design.coordinates) + OTHER_ROWS, WIDE)
        trace = np.empty(shape)
        at_once = draws_per_call(self._model, plan)
        total = len(self.states) * draws * thin
        with Progress(stage, total, shown=is_progress_wanted(), unit="sweeps") as bar:
            for state, own_trace in zip(self.states, trace, strict=True):
                for first in range(0, draws, at_once):
                    count = min(at_once, draws - first)
                    continued = plan._replace(first_sweep=first * thin)
                    own_trace[first : first + count] = swept(self._model, continued, state, count)
                    bar.advance(count * thin)
        return trace
