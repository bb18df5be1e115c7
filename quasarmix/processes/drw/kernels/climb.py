"""Newton's method for the modes of the posterior of ln σ, ln τ and ln jitter.

The height is the ln posterior density, with the likelihood that `sites` approximates. One pass of
the filter gives it at sixteen points, one in each lane: the points of a finite-difference stencil,
or the trial steps of a line search.
"""

import math
from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, total_of
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from .kalman import filter_curve, write_damping, write_future
from .metropolis import Position, position_at
from .sites import (
    Grids,
    Sites,
    change_of_correction,
    empty_sites,
    grids_for,
    normalise,
    update_sites,
)
from .state import LN_JITTER, LN_SIGMA, LN_TAU, Hyperprior, Point, process_at

#: A point has the coordinates LN_SIGMA, LN_TAU and LN_JITTER.
AXES = 3
# The columns of a mode's row, after its coordinates. `modes.Mode` says what they mean. The
# covariance matrix comes last, row by row.
HEIGHT, HAS_CONVERGED, MU_MEAN, MU_SD, THETA_MEAN, NU_MEAN = range(AXES, AXES + 6)
SIGMA_TAIL_DROP, TAU_TAIL_DROP, COVARIANCE = range(NU_MEAN + 1, NU_MEAN + 4)
_COLUMNS = COVARIANCE + AXES * AXES

# The step of the finite differences, and their directions: each axis, then each pair of axes.
_DELTA = 0.01
_DIRECTIONS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1))


def _stencil() -> Floats:
    """Return offsets of shape (axis, lane).

    Lane 0 is the centre. Lanes 2k + 1 and 2k + 2 are a step forwards and backwards in direction k.
    """
    offsets = np.zeros((AXES, WIDE))
    for k, direction in enumerate(np.array(_DIRECTIONS)):
        offsets[:, 2 * k + 1] = direction * _DELTA
        offsets[:, 2 * k + 2] = -direction * _DELTA
    return offsets


_STENCIL = _stencil()
# The multiples of Newton's step that a line search tries, longest first.
_TRIAL_LENGTHS = 0.6 ** np.arange(-3.0, WIDE - 3)
# A line search first shortens Newton's step until no coordinate changes by more than this.
_LONGEST_STEP = 2.0
_MOST_STEPS = 60
# Steps after this many are halved, in case the climb is oscillating.
_FULL_STEPS = 12
# A climb has converged if g·C·g, for the gradient g and the covariance C, is below its tolerance,
# and the sites have settled so far that the height changes by less than the last of these.
_TOLERANCE_WITH_OUTLIERS = 0.004
_TOLERANCE_WITHOUT_OUTLIERS = 1e-5
_SETTLED_HEIGHT = 0.1

# The tails are tested this many standard deviations to either side of the mode.
_PROBE_DISTANCE = 2.5
_PROBES = np.resize([0.0, _PROBE_DISTANCE, -_PROBE_DISTANCE], WIDE)


@part
def _along(point: Floats, direction: Floats, lengths: Lanes) -> Point:
    """Return point + length · direction, with a length for each lane."""
    return Point(
        point[LN_SIGMA] + direction[LN_SIGMA] * lengths,
        point[LN_TAU] + direction[LN_TAU] * lengths,
        point[LN_JITTER] + direction[LN_JITTER] * lengths,
    )


@inlined
def _stencil_about(point: Floats) -> Point:
    return Point(
        point[LN_SIGMA] + load_wide(_STENCIL, LN_SIGMA),
        point[LN_TAU] + load_wide(_STENCIL, LN_TAU),
        point[LN_JITTER] + load_wide(_STENCIL, LN_JITTER),
    )


@part
def _under_sites(curve: Curve, prior: Hyperprior, sites: Sites, point: Point) -> Position:
    """Return the posterior at `point` with the sites as the errors, and so without correction."""
    write_damping(curve, point.ln_tau, sites.damping)
    process = process_at(point, prior.has_jitter)
    return position_at(prior, point, filter_curve(curve, process, sites.damping, sites.inflation))


@part
def _look_ahead(curve: Curve, prior: Hyperprior, sites: Sites, position: Position) -> None:
    """Run the backward filter at a position whose damping is in `sites`."""
    write_future(
        curve,
        process_at(position.point, prior.has_jitter),
        position.mu_mean,
        sites.damping,
        sites.inflation,
        sites.future_precision,
        sites.future_information,
    )


@part
def _correction(
    curve: Curve, prior: Hyperprior, law: ErrorLaw, sites: Sites, position: Position
) -> Lanes:
    """Return what must be added to `_under_sites` to give the height, up to a constant."""
    if not law.has_outliers:
        return filled(position.mu_mean, 0.0)
    _look_ahead(curve, prior, sites, position)
    process = process_at(position.point, prior.has_jitter)
    return change_of_correction(curve, process, position.mu_mean, sites)


@part
def _invert_curvature(height: Lanes, has_jitter: bool, inverse: Floats) -> bool:
    """Write the inverse of minus the Hessian, from the heights at the points of the stencil.

    Return whether that matrix is positive definite. If not, a ridge is added to its diagonal until
    it is, so that Newton's step still leads uphill.
    """
    # The mean of `bend` over a direction's two lanes is minus the second derivative along it.
    # Along the diagonal of the axes x and y, that is xx + 2xy + yy.
    bend = 2.0 * (height[0] - height) / _DELTA**2
    xx = 0.5 * (bend[1] + bend[2])
    yy = 0.5 * (bend[3] + bend[4])
    zz = 0.5 * (bend[5] + bend[6])
    xy = 0.25 * (bend[7] + bend[8]) - 0.5 * (xx + yy)
    xz = 0.25 * (bend[9] + bend[10]) - 0.5 * (xx + zz)
    yz = 0.25 * (bend[11] + bend[12]) - 0.5 * (yy + zz)
    if not has_jitter:
        zz = 1.0
        xz = 0.0
        yz = 0.0

    ridge = 0.0
    while True:
        x = xx + ridge
        y = yy + ridge
        z = zz + ridge
        determinant = x * (y * z - yz * yz) - xy * (xy * z - yz * xz) + xz * (xy * yz - y * xz)
        is_positive_definite = x > 0.0 and x * y > xy * xy and determinant > 0.0
        if is_positive_definite or ridge > 1e100:  # no ridge cures a NaN
            break
        ridge = 4.0 * ridge + 0.05

    # Cofactors over the determinant, row by row.
    inverse[0] = (y * z - yz * yz) / determinant
    inverse[4] = (x * z - xz * xz) / determinant
    inverse[1] = inverse[3] = (xz * yz - xy * z) / determinant
    inverse[2] = inverse[6] = (xy * yz - xz * y) / determinant
    inverse[5] = inverse[7] = (xy * xz - x * yz) / determinant
    inverse[8] = (x * y - xy * xy) / determinant
    return ridge == 0.0


@part
def _slope(height: Lanes, direction: Floats) -> float:
    """Return direction · gradient, by central differences of the heights at the stencil."""
    total = 0.0
    for axis in range(AXES):
        total += direction[axis] * (height[2 * axis + 1] - height[2 * axis + 2])
    return total / (2.0 * _DELTA)


@part
def _line_search(
    curve: Curve,
    prior: Hyperprior,
    sites: Sites,
    point: Floats,
    step: Floats,
    correction_slope: float,
) -> float:
    """Return the multiple of `step` that reaches the nearest peak along it.

    The correction holds only near the point where the sites were updated, so it is extrapolated
    along its slope there.
    """
    size = max(abs(step[LN_SIGMA]), abs(step[LN_TAU]), abs(step[LN_JITTER]), _LONGEST_STEP)
    lengths = load_wide(_TRIAL_LENGTHS, 0) * (_LONGEST_STEP / size)
    heights = _under_sites(curve, prior, sites, _along(point, step, lengths)).log_posterior
    heights = heights + correction_slope * lengths

    best = WIDE - 1
    for lane in range(WIDE - 2, -1, -1):
        if not heights[lane] >= heights[best]:  # a valley beyond may lead to another mode
            break
        best = lane
    return lengths[best]


@part
def _is_known(point: Floats, modes: Floats) -> bool:
    """Whether a climb has come so near an earlier mode that it would end there."""
    for mode in modes:
        squared_distance = 0.0
        for axis in range(AXES):
            variance = mode[COVARIANCE + AXES * axis + axis]
            squared_distance += (point[axis] - mode[axis]) ** 2 / min(variance, 1.0)
        if squared_distance < 0.5 and mode[HAS_CONVERGED]:
            return True
    return False


@part
def _climb(
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    grids: Grids,
    sites: Sites,
    mode: Floats,
    earlier_modes: Floats,
    step: Floats,
) -> None:
    """Move the row `mode` uphill from its start, updating the sites before each step.

    Newton's step is C·g, where g is the gradient and C is the inverse of minus the Hessian. The
    height becomes −∞ if the climb fails, or leads to an earlier mode. `step` is working space.
    """
    covariance = mode[COVARIANCE:]
    tolerance = _TOLERANCE_WITH_OUTLIERS if law.has_outliers else _TOLERANCE_WITHOUT_OUTLIERS
    centre_correction = 0.0
    for iteration in range(_MOST_STEPS):
        point = _stencil_about(mode)
        position = _under_sites(curve, prior, sites, point)
        if law.has_outliers:
            # The first sites are only a guess, so they are updated twice.
            for update in range(2 if iteration == 0 else 1):
                _look_ahead(curve, prior, sites, position)
                process = process_at(point, prior.has_jitter)
                is_first = iteration == 0 and update == 0
                likelihood, centre_correction = update_sites(
                    curve, process, position.mu_mean, grids, sites, is_first
                )
                position = position_at(prior, point, likelihood)
        correction = _correction(curve, prior, law, sites, position)
        height = position.log_posterior + correction

        is_peaked = _invert_curvature(height, prior.has_jitter, covariance)
        for axis in range(AXES):
            step[axis] = _slope(height, covariance[AXES * axis : AXES * axis + AXES])
        # g·C·g is twice the rise that is left, if the posterior is normal.
        rise = _slope(height, step)

        centre_height = height[0] + centre_correction
        has_settled = not law.has_outliers or abs(centre_height - mode[HEIGHT]) < _SETTLED_HEIGHT
        mode[HEIGHT] = centre_height
        mode[MU_MEAN] = position.mu_mean[0]
        mode[MU_SD] = position.mu_sd[0]

        # Newton's step is trusted only close to a peak.
        if is_peaked and rise < 1.0 and max(abs(step[LN_TAU]), abs(step[LN_JITTER])) < 0.7:
            length = 1.0 if iteration < _FULL_STEPS else 0.5
        else:
            length = _line_search(curve, prior, sites, mode, step, _slope(correction, step))
        for axis in range(AXES):
            mode[axis] += length * step[axis]

        if _is_known(mode, earlier_modes) or not math.isfinite(mode[HEIGHT] + rise):
            mode[HEIGHT] = -math.inf
            return
        if is_peaked and has_settled and rise < tolerance:
            mode[HAS_CONVERGED] = 1.0
            return


@part
def _write_tail_drops(
    curve: Curve, prior: Hyperprior, law: ErrorLaw, sites: Sites, mode: Floats, step: Floats
) -> None:
    """Write how far the height drops in the heavier tail of ln σ and of ln τ, over a normal's drop.

    A normal drops by d²/2 at d standard deviations. The other coordinates follow their regression
    on the one that is tested. `step` is working space.
    """
    for axis in range(2):  # LN_SIGMA, then LN_TAU
        covariances = mode[COVARIANCE + AXES * axis :]
        for other in range(AXES):
            step[other] = covariances[other] / math.sqrt(covariances[axis])
        position = _under_sites(curve, prior, sites, _along(mode, step, load_wide(_PROBES, 0)))
        height = position.log_posterior + _correction(curve, prior, law, sites, position)
        drop = height[0] - max(height[1], height[2])
        mode[SIGMA_TAIL_DROP + axis] = drop / (_PROBE_DISTANCE**2 / 2)


@kernel
def find_modes(
    curve: Curve,
    prior: Hyperprior,
    law: ErrorLaw,
    starts: Floats,
    first_inflation: Floats,
    number: Any,
) -> tuple[Floats, Floats]:
    """Climb from each row of `starts`, with the sums over α, θ and ν in the dtype `number`.

    Return a row for each mode, and for each mode a row of the epochs' outlier probabilities.
    """
    count = len(curve.value)
    grids = grids_for(curve, law, number)
    sites = empty_sites(count, grids)
    step = np.empty(AXES)
    modes = np.zeros((len(starts), _COLUMNS))
    outlier_probability = np.zeros((len(starts), count))

    # Arrays are copied by loops, since assignments to slices take long to compile.
    for start in range(len(starts)):
        mode = modes[start]
        for axis in range(AXES):
            mode[axis] = starts[start, axis]
        for epoch in range(count):
            sites.inflation[epoch] = first_inflation[epoch]
        normalise(grids.log_prior, sites.weight)

        _climb(curve, prior, law, grids, sites, mode, modes[:start], step)
        if mode[HAS_CONVERGED]:
            _write_tail_drops(curve, prior, law, sites, mode, step)

        if law.has_outliers:
            for epoch in range(count):
                outlier_probability[start, epoch] = sites.outlier_probability[epoch]
        for row in range(len(grids.nu)):
            weight = load_wide(sites.weight, row)
            mode[THETA_MEAN] += total_of(weight * load_wide(grids.theta, 0))
            mode[NU_MEAN] += total_of(weight) * grids.nu[row]
    return modes, outlier_probability
