"""Sixteen runs of the sampler side by side, and the calls of the kernels that move them."""

import math

import numpy as np

from quasarmix.core.arrays import Floats, Ints, median
from quasarmix.core.compiled.lanes import WIDE
from quasarmix.core.interrupt import checkpoint
from quasarmix.processes.carma import LARGEST_RMS_IN_ERRORS
from quasarmix.processes.state_space.kernels.sweep import new_group
from quasarmix.processes.state_space.kernels.system import Sizes
from .design import LEVEL_SD
from .kernels.merge import Epochs
from .kernels.sweep import OTHER_ROWS, Plan, State, run_sweeps, write_heights
from .kernels.system import Model, new_system
from .standard import Standard

# Ctrl-C is seen only between calls, so a call covers one draw or this many steps of the filter.
_LONGEST_CALL = 10**6


def kernel_model(standard: Standard) -> tuple[Model, Ints]:
    """Return the kernels' model, and the place in `standard` of each of its epochs."""
    design = standard.design
    curve = standard.curve
    places = np.argsort(curve, kind="stable")
    epochs = Epochs(
        time=standard.time[places] - standard.time[0],
        value=standard.value[places],
        variance=standard.variance[places],
        series=standard.series[places].astype(np.float64),
        bounds=np.searchsorted(curve[places], np.arange(len(design.curves) + 1)),
    )
    prior_mean, prior_sd = np.array([each.prior for each in design.coordinates]).T.copy()
    median_error = median(np.array([each.median_error / each.scale for each in design.series]))
    model = Model(
        epochs=epochs,
        rows=design.rows,
        curve_of_series=np.array([each.curve for each in design.series]),
        prior_mean=prior_mean,
        prior_sd=prior_sd,
        lowest_lag=float(design.lag_range[0]),
        highest_lag=float(design.lag_range[1]),
        largest_ln_rms=math.log(LARGEST_RMS_IN_ERRORS * median_error),
        cadence=float(design.cadence),
        separation=0.0,
    )
    return model, places


def new_state(
    model: Model, points: Floats, theta: Floats, nu: Floats, rng: np.random.Generator
) -> State:
    """Return sixteen lanes without outliers. `points` has the shape (coordinate, lane)."""
    count = len(model.epochs.time)
    coupled = model.rows.coupled_states
    sizes = Sizes(coupled, coupled + model.rows.level_states)
    group = new_group(sizes, count, points, theta, nu, rng)
    group.filter.step.decay[:] = 1.0
    block = np.zeros(points.shape)
    return State(group, new_system(model), np.ones((count, WIDE)), block, block.copy())


def draws_per_call(model: Model, plan: Plan) -> int:
    """Return how many draws one call of the kernel should make."""
    passes = int(plan.jumps.sum() + plan.walks.sum()) + 1
    return max(_LONGEST_CALL // (plan.thin * passes * len(model.epochs.time)), 1)


def swept(model: Model, plan: Plan, state: State, draws: int) -> Floats:
    """Carry the lanes on, and return their trace, of shape (draw, row, lane)."""
    trace = np.empty((draws, len(state.group.point) + OTHER_ROWS, WIDE))
    at_once = draws_per_call(model, plan)
    for first in range(0, draws, at_once):
        continued = plan._replace(first_sweep=plan.first_sweep + first * plan.thin)
        run_sweeps(model, continued, state, trace[first : first + at_once])
        checkpoint()
    return trace


def heights_of(model: Model, state: State, points: Floats) -> Floats:
    """Return the height of points of shape (point, coordinate), given the lanes' inflations."""
    sets = math.ceil(len(points) / WIDE)
    padded = np.resize(points, (sets, WIDE, points.shape[1]))
    heights = np.empty((sets, WIDE))
    write_heights(model, state, np.ascontiguousarray(padded.swapaxes(1, 2)), heights)
    checkpoint()
    return heights.ravel()[: len(points)]


def offsets_of(model: Model, state: State, points: Floats, rng: np.random.Generator) -> Floats:
    """Draw the level or offset of each series but the first at each point, as (point, series)."""
    work = state.group.filter
    states = len(work.vector)
    first = model.rows.coupled_states + 1
    draws = []
    for start in range(0, len(points), WIDE):
        heights_of(model, state, points[start : start + WIDE])
        variance = np.maximum(1 - work.matrix[:: states + 1], 0.0)
        draws.append(rng.normal(work.vector, np.sqrt(variance))[first:])
    return LEVEL_SD * np.hstack(draws).T[: len(points)]


def points_of(trace: Floats) -> Floats:
    """Return a trace's points, of shape (point, coordinate). It may have any leading axes."""
    points = trace[..., :-OTHER_ROWS, :].swapaxes(-1, -2)
    return points.reshape(-1, points.shape[-1])
