"""The search for one echo's lag against the reference, which needs no starting value.

1. The two curves are fitted as if they were unrelated. That finds their jitters, and the outliers
   that each shows on its own. Those stay fixed from then on, so that they favour no lag.
2. The range is cut into windows. A lane starts at the best trial lag of each, and climbs.
3. A proposal is fitted to the lanes that came near the highest, and the lanes jump between them.

Importance sampling then gives the marginal likelihoods of the first and of the last stage.
"""

import math
from typing import NamedTuple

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
from .blocks import Proposals, blocks_of
from .design import ABSENT, LN_SIGMA, LN_TAU, Design
from .kernels.sweep import HEIGHT, OTHER_ROWS, State
from .kernels.system import Model
from .lanes import heights_of, kernel_model, new_state, points_of, swept
from .standard import Standard

# Shifted by this many days, a curve has nothing in common with the reference.
_UNRELATED = 1e9
# The first steps of each quantity but the lag, before any has been fitted.
_FIRST_STEPS = {"sigma": 0.3, "amplitude": 0.3, "gain": 0.1, "smoothed_share": 1.5}
_OTHER_FIRST_STEP = 0.7

_CLIMBING = Moves(jumps=0, walks=3, walk_range=10.0)
_SETTLING = Moves(jumps=1, walks=1, walk_range=4.0)

# A window is this many cadences wide, unless that makes too few or too many groups of lanes.
_CADENCES_PER_WINDOW = 4.0
_FEWEST_GROUPS = 2
_MOST_GROUPS = 8
_TRIALS_PER_WINDOW = 12
# A lane that is lower than the highest by this much ln density is in no mode that matters.
_LARGEST_DROP = 8.0
_IMPORTANCE_DRAWS = 768
_IMPORTANCE_COMPONENTS = 3


class Found(NamedTuple):
    """What the search knows of one echo. Points have the shape (point, coordinate)."""

    design: Design
    #: Points that are spread evenly over the modes, and points from a short run of the sampler.
    of_modes: Floats
    sampled: Floats
    #: αᶻ of each epoch, in order of time.
    inflation: Floats
    #: ln of the Bayes factor of an echo against unrelated curves.
    evidence: float


def search(pair: Standard, law: ErrorLaw, peak: Peak, rng: np.random.Generator) -> Found:
    """Search the range. `peak` is a first guess of the reference's walk."""
    design = pair.design
    model, places = kernel_model(pair)
    unrelated = model._replace(separation=_UNRELATED)
    state, apart = _fit_unrelated(design, unrelated, law, peak, rng)
    ln_unrelated = _ln_marginal_likelihood(unrelated, state, apart, rng)

    fixed = law._replace(has_outliers=False)
    traces = _climb_in_windows(design, model, fixed, state, apart, rng)
    of_modes, sampled = _settle_in_modes(design, model, fixed, state, traces, rng)
    evidence = _ln_marginal_likelihood(model, state, sampled, rng) - ln_unrelated

    inflation = np.empty(len(places))
    inflation[places] = state.inflation[:, 0]
    return Found(design, of_modes, sampled, inflation, evidence)


def first_steps(design: Design, lag_step: float) -> Floats:
    """Return a width for each coordinate's first proposal."""
    steps = _FIRST_STEPS | {"lag": lag_step}
    widths = [steps.get(each.quantity, _OTHER_FIRST_STEP) for each in design.coordinates]
    return np.minimum(widths, [each.prior.sd for each in design.coordinates])


def _first_point(design: Design, model: Model, peak: Peak) -> Floats:
    """Return a point well within the prior, with the reference's walk as near `peak` as may be."""
    point = model.prior_mean.copy()
    reach = 2 * model.prior_sd
    point[LN_TAU] += np.clip(peak.ln_tau - point[LN_TAU], -reach[LN_TAU], reach[LN_TAU])
    to_ln_rms = 0.5 * (point[LN_TAU] - math.log(2))
    change = peak.ln_sigma + to_ln_rms - point[LN_SIGMA]
    ln_rms = point[LN_SIGMA] + np.clip(change, -reach[LN_SIGMA], reach[LN_SIGMA])
    point[LN_SIGMA] = min(ln_rms, model.largest_ln_rms - 1) - to_ln_rms
    if design.rows.tau_short != ABSENT:
        point[design.rows.tau_short] = min(point[design.rows.tau_short], point[LN_TAU] - 1)
    point[design.rows.lag[1]] = np.mean(design.lag_range)
    return point


def _fit_unrelated(
    design: Design, model: Model, law: ErrorLaw, peak: Peak, rng: np.random.Generator
) -> tuple[State, Floats]:
    """Return lanes that all have the same, typical inflations, and their draws given those."""
    first = _first_point(design, model, peak)
    points = first[:, None].repeat(WIDE, axis=1)
    points[design.rows.lag[1]] = _spread_lags(design, WIDE)
    theta, nu = (np.resize(values, WIDE) for values in starting_tails(law))
    state = new_state(model, points, theta, nu, rng)
    state.inflation[:] = first_inflation(law, model.epochs.value, model.epochs.variance)[:, None]

    lag_step = float(np.ptp(design.lag_range)) / 4
    proposals = Proposals.about(blocks_of(design), first, first_steps(design, lag_step))
    fixed = law._replace(has_outliers=False)
    # Outliers wait at first, or a lane with too small a σ would call every epoch one.
    swept(model, proposals.plan(fixed, _CLIMBING), state, 5)
    trace = swept(model, proposals.plan(law, _CLIMBING), state, 12)
    proposals.fit(points_of(trace[4:]), rng)
    trace = swept(model, proposals.plan(law, _SETTLING), state, 15)

    state.inflation[:] = np.median(state.inflation, axis=1, keepdims=True)
    proposals.fit(points_of(trace), rng)
    trace = swept(model, proposals.plan(fixed, _SETTLING), state, 25)
    return state, points_of(trace[5:])


def _spread_lags(design: Design, count: int) -> Floats:
    """Return the middles of equal parts of the range."""
    lowest, highest = design.lag_range
    return lowest + (highest - lowest) * (np.arange(count) + 0.5) / count


def _climb_in_windows(
    design: Design,
    model: Model,
    law: ErrorLaw,
    state: State,
    apart: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return a trace with a lane for each window. `apart` has the draws for unrelated curves."""
    span = float(np.ptp(design.lag_range))
    cadence = min(curve.cadence for curve in design.curves)
    groups = math.ceil(span / (_CADENCES_PER_WINDOW * cadence * WIDE))
    windows = WIDE * min(max(groups, _FEWEST_GROUPS), _MOST_GROUPS)

    typical = np.median(apart, axis=0)
    for row, each in enumerate(design.coordinates):
        # Unrelated curves say nothing of how one follows the other.
        if each.quantity in ("amplitude", "rise", "fall"):
            typical[row] = each.prior.mean
    trials = np.tile(typical, (windows, _TRIALS_PER_WINDOW, 1))
    lags = _spread_lags(design, windows * _TRIALS_PER_WINDOW)
    trials[..., design.rows.lag[1]] = lags.reshape(windows, -1)
    heights = heights_of(model, state, trials.reshape(len(lags), -1)).reshape(windows, -1)
    starts = trials[np.arange(windows), heights.argmax(axis=1)]
    # The medians of the coordinates may together break a limit of the prior.
    starts[np.isinf(heights.max(axis=1))] = apart[-1]

    steps = first_steps(design, lag_step=span / windows / 2)
    plan = Proposals.about(blocks_of(design), typical, steps).plan(law, _CLIMBING)
    traces = []
    for points in starts.reshape(-1, WIDE, len(typical)):
        state.group.point[:] = points.T
        traces.append(swept(model, plan, state, 20)[8:])
    return np.concatenate(traces, axis=-1)


def _settle_in_modes(
    design: Design,
    model: Model,
    law: ErrorLaw,
    state: State,
    traces: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the two sets of points of `Found`, given the trace of the windows."""
    heights = traces[-4:, HEIGHT - OTHER_ROWS].mean(axis=0)
    highest_first = np.argsort(-heights)[:WIDE]
    count = np.count_nonzero(heights[highest_first] >= heights.max() - _LARGEST_DROP)
    chosen = np.resize(highest_first[:count], WIDE)
    state.group.point[:] = traces[-1, :-OTHER_ROWS, chosen].T

    everywhere = points_of(traces)
    centre = everywhere.mean(axis=0)
    steps = first_steps(design, lag_step=float(np.ptp(design.lag_range)) / traces.shape[-1] / 2)
    blocks = blocks_of(design)
    trace = swept(model, Proposals.about(blocks, centre, steps).plan(law, _CLIMBING), state, 20)
    of_modes = points_of(trace)

    proposals = Proposals.about(blocks, centre, everywhere.std(axis=0) + 0.1 * steps)
    proposals.fit(of_modes, rng)
    proposals.keep()
    trace = swept(model, proposals.plan(law, _SETTLING), state, 15)
    proposals.fit(points_of(trace), rng)
    trace = swept(model, proposals.plan(law, _SETTLING), state, 25)
    return of_modes, points_of(trace)


def _ln_marginal_likelihood(
    model: Model, state: State, draws: Floats, rng: np.random.Generator
) -> float:
    """Return ln ∫ posterior, up to a constant that depends only on the pair and its inflations."""
    wide = broad_proposal([Component(draws.mean(axis=0), draws.std(axis=0) + 1e-6)])
    proposal = fitted_proposal(draws, wide, rng, _IMPORTANCE_COMPONENTS)
    points, log_density = importance_sample(proposal, _IMPORTANCE_DRAWS, rng)
    log_weights = heights_of(model, state, points) - log_density
    return float(np.logaddexp.reduce(log_weights))
