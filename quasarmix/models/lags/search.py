"""The search for one echo's lag against the reference, which needs no starting value.

1. The two curves are fitted as if they were unrelated. That finds their jitters, and the outliers
   that each shows on its own. Those stay fixed from then on, so that they favour no lag.
2. The range is cut into windows. Lanes start at the best trial lag of each, and climb.
3. A proposal is fitted to the lanes that came near the highest, and the lanes jump between them.

Importance sampling then gives the marginal likelihoods of unrelated curves and of an echo.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.mixture import ErrorLaw, first_inflation, starting_tails
from quasarmix.processes import Peak
from quasarmix.processes.state_space import (
    Component,
    broad_proposal,
    fitted_proposal,
    importance_sample,
)
from quasarmix.processes.state_space.kernels.sweep import Moves
from .blocks import Block, Proposals, blocks_of, first_steps
from .design import ABSENT, LN_SIGMA, LN_TAU
from .kernels.sweep import HEIGHT, OTHER_ROWS
from .kernels.system import Model
from .lanes import heights_of, kernel_model, new_state, offsets_of, points_of, swept
from .standard import Standard

# Shifted by this many days, a curve has nothing in common with the reference.
_UNRELATED = 1e9

_CLIMBING = Moves(jumps=0, walks=3, walk_range=10.0)
_SETTLING = Moves(jumps=1, walks=1, walk_range=4.0)

# A window is this many cadences wide, unless that makes too few or too many groups of lanes.
_CADENCES_PER_WINDOW = 4.0
_FEWEST_GROUPS = 2
_MOST_GROUPS = 8
_TRIALS_PER_WINDOW = 12
# An unrelated curve's drift may explain all that it does, and so hide an echo. A second lane in
# each window therefore starts with its drift held this many times lower.
_DRIFT_REDUCTION = 6.0
# A lane that is lower than the highest by this much ln density is in no mode that matters.
_LARGEST_DROP = 8.0
_IMPORTANCE_DRAWS = 1600
_IMPORTANCE_COMPONENTS = 4


class Search:
    """The search for one echo, which runs when this is made. Points are (point, coordinate)."""

    def __init__(self, pair: Standard, law: ErrorLaw, peak: Peak, rng: np.random.Generator) -> None:
        """`peak` is a first guess of the reference's walk."""
        self.design = pair.design
        self._rng = rng
        self._model, places = kernel_model(pair)
        self._gaussian = law._replace(has_outliers=False)
        self._blocks = blocks_of(self.design)
        self._span = float(np.ptp(self.design.lag_range))

        starts = self._at_lags(self._first_point(peak), self._spread_lags(WIDE))
        theta, nu = (np.resize(values, WIDE) for values in starting_tails(law))
        self._state = new_state(self._model, np.ascontiguousarray(starts.T), theta, nu, rng)
        unrelated = self._model._replace(separation=_UNRELATED)
        apart = self._fit_unrelated(unrelated, law, starts)
        self._ln_unrelated = self._ln_marginal_likelihood(unrelated, apart)
        #: αᶻ of each epoch, in order of time.
        self.inflation = np.empty(len(places))
        self.inflation[places] = self._state.inflation[:, 0]

        trace = self._climb_in_windows(apart)
        #: Points that are spread over the modes, and points from a short run of the sampler.
        self.of_modes = self._climb_in_modes(trace)
        self.sampled = self._jump_between_modes(points_of(trace))

    def evidence(self, draws: Floats) -> float:
        """Return ln of the Bayes factor of an echo against unrelated curves.

        `draws` are further points of the posterior, which may know it better than `sampled` does.
        """
        points = np.concatenate([self.sampled, self._rng.choice(draws, 2 * len(self.sampled))])
        return self._ln_marginal_likelihood(self._model, points) - self._ln_unrelated

    def with_offsets(self, points: Floats) -> dict[str, Floats]:
        """Return the coordinates of points by name, with a draw of the offsets at each."""
        offsets = offsets_of(self._model, self._state, points, self._rng)
        names = self.design.names + [f"offset_{each.suffix}" for each in self.design.series[1:]]
        return dict(zip(names, np.hstack([points, offsets]).T, strict=True))

    def _first_point(self, peak: Peak) -> Floats:
        """Return a point well within the prior, whose walk is as near `peak` as that allows."""
        model = self._model
        point = model.prior_mean.copy()
        reach = 2 * model.prior_sd
        point[LN_TAU] += np.clip(peak.ln_tau - point[LN_TAU], -reach[LN_TAU], reach[LN_TAU])
        to_ln_rms = 0.5 * (point[LN_TAU] - math.log(2))
        change = peak.ln_sigma + to_ln_rms - point[LN_SIGMA]
        ln_rms = point[LN_SIGMA] + np.clip(change, -reach[LN_SIGMA], reach[LN_SIGMA])
        point[LN_SIGMA] = min(ln_rms, model.largest_ln_rms - 1) - to_ln_rms
        tau_short = self.design.rows.tau_short
        if tau_short != ABSENT:
            point[tau_short] = min(point[tau_short], point[LN_TAU] - 1)
        return point

    def _spread_lags(self, count: int) -> Floats:
        """Return the middles of equal parts of the range."""
        return self.design.lag_range[0] + self._span * (np.arange(count) + 0.5) / count

    def _at_lags(self, point: Floats, lags: Floats) -> Floats:
        """Return a copy of `point` at each lag. Any window is the prior's, and nearly symmetric."""
        rows = self.design.rows
        points = np.tile(point, (len(lags), 1))
        points[:, rows.lag[1]] = lags
        if rows.rise[1] != ABSENT:
            ln_unit = np.log(np.hypot(lags, self.design.cadence))
            ln_time = self._model.prior_mean[rows.rise[1]] + ln_unit
            points[:, rows.rise[1]] = ln_time - 0.5
            points[:, rows.fall[1]] = ln_time - 0.49  # the cascade needs distinct rates
            points[:, rows.lag[1]] -= self.design.skew(points.T, 1)
        return points

    def _sweep(self, proposals: Proposals, moves: Moves, sweeps: int) -> Floats:
        return swept(self._model, proposals.plan(self._gaussian, moves), self._state, sweeps)

    def _fit_unrelated(self, model: Model, law: ErrorLaw, starts: Floats) -> Floats:
        """Give all lanes the same, typical inflations, and return their draws given those."""
        state = self._state
        epochs = model.epochs
        state.inflation[:] = first_inflation(law, epochs.value, epochs.variance)[:, None]
        steps = first_steps(self.design, lag_step=self._span / 4)
        proposals = Proposals.about(self._blocks, starts.mean(axis=0), steps)
        # Outliers wait at first, or a lane with too small a σ would call every epoch one.
        swept(model, proposals.plan(self._gaussian, _CLIMBING), state, 5)
        trace = swept(model, proposals.plan(law, _CLIMBING), state, 12)
        proposals.fit(points_of(trace[4:]), self._rng)
        trace = swept(model, proposals.plan(law, _SETTLING), state, 15)

        state.inflation[:] = np.median(state.inflation, axis=1, keepdims=True)
        proposals.fit(points_of(trace), self._rng)
        trace = swept(model, proposals.plan(self._gaussian, _SETTLING), state, 25)
        return points_of(trace[5:])

    def _climb_in_windows(self, apart: Floats) -> Floats:
        """Return a trace with lanes for every window. `apart` has the draws of unrelated curves."""
        design = self.design
        cadence = min(curve.cadence for curve in design.curves)
        groups = math.ceil(self._span / (_CADENCES_PER_WINDOW * cadence * WIDE))
        windows = WIDE * min(max(groups, _FEWEST_GROUPS), _MOST_GROUPS)

        typical = np.median(apart, axis=0)
        amplitude = design.rows.amplitude[1]
        if amplitude != ABSENT:  # an unrelated curve says little of it
            typical[amplitude] = self._model.prior_mean[amplitude]
        steps = first_steps(design, lag_step=self._span / windows / 2)
        # The reference alone has told enough of the source for now.
        of_echo = self._blocks[1]
        free = Proposals.about([of_echo], typical, steps)
        beginnings = [(typical, free)]
        if design.settings.drift:
            drifts = design.rows.drift[design.rows.drift != ABSENT]
            steady = typical.copy()
            steady[drifts] -= math.log(_DRIFT_REDUCTION)
            without_drift = Block(np.setdiff1d(of_echo.rows, drifts))
            beginnings.append((steady, Proposals.about([without_drift], typical, steps)))

        traces = []
        for point, at_first in beginnings:
            starts = self._best_trials(point, windows, otherwise=apart[-1])
            for points in starts.reshape(-1, WIDE, len(point)):
                self._state.group.point[:] = points.T
                self._sweep(at_first, _CLIMBING, 12)
                traces.append(self._sweep(free, _CLIMBING, 12))
        return np.concatenate(traces, axis=-1)

    def _best_trials(self, point: Floats, windows: int, otherwise: Floats) -> Floats:
        """Return `point` at the best of a few lags in each window."""
        trials = self._at_lags(point, self._spread_lags(windows * _TRIALS_PER_WINDOW))
        heights = heights_of(self._model, self._state, trials).reshape(windows, -1)
        best = trials.reshape(*heights.shape, -1)[np.arange(windows), heights.argmax(axis=1)]
        # The medians of the coordinates may together break a limit of the prior.
        best[np.isinf(heights.max(axis=1))] = otherwise
        return best

    def _climb_in_modes(self, trace: Floats) -> Floats:
        """Share the lanes among the highest of the windows, and return their draws."""
        heights = trace[-4:, HEIGHT - OTHER_ROWS].mean(axis=0)
        highest_first = np.argsort(-heights)[:WIDE]
        count = np.count_nonzero(heights[highest_first] >= heights.max() - _LARGEST_DROP)
        starts = trace[-1, :-OTHER_ROWS, np.resize(highest_first[:count], WIDE)]
        self._state.group.point[:] = starts.T

        steps = first_steps(self.design, lag_step=self.design.cadence)
        proposals = Proposals.about(self._blocks, starts.mean(axis=0), steps)
        return points_of(self._sweep(proposals, _CLIMBING, 30)[5:])

    def _jump_between_modes(self, everywhere: Floats) -> Floats:
        """Return draws of a short run, whose proposals also cover the points of all the windows."""
        widths = everywhere.std(axis=0) + 0.1 * first_steps(self.design, self.design.cadence)
        proposals = Proposals.about(self._blocks, everywhere.mean(axis=0), widths)
        proposals.fit(self.of_modes, self._rng)
        proposals.keep()
        proposals.fit(points_of(self._sweep(proposals, _SETTLING, 15)), self._rng)
        return points_of(self._sweep(proposals, _SETTLING, 25))

    def _ln_marginal_likelihood(self, model: Model, draws: Floats) -> float:
        """Return ln ∫ posterior, up to a constant that depends on the pair and its inflations."""
        wide = broad_proposal([Component(draws.mean(axis=0), draws.std(axis=0) + 1e-6)])
        proposal = fitted_proposal(draws, wide, self._rng, _IMPORTANCE_COMPONENTS)
        points, log_density = importance_sample(proposal, _IMPORTANCE_DRAWS, self._rng)
        log_weights = heights_of(model, self._state, points) - log_density
        return float(np.logaddexp.reduce(log_weights))
