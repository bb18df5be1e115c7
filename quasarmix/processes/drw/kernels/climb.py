"""Newton's method for the modes of the posterior of ln σ, ln τ and ln jitter.

The lanes hold the points of a finite-difference stencil, or the trial steps of a line search.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.core.compiled.lanes import WIDE, Lanes, filled, load_wide, total_of
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from .kalman import filter_curve, write_damping, write_future
from .metropolis import Position, position_at
from .sites import Grids, Sites, change_of_correction, grids_for, normalise, update_sites
from .state import Hyperprior, Point, process_at

# The columns of a mode, after its three coordinates. The last nine hold the covariance.
HEIGHT, HAS_CONVERGED, MU_MEAN, MU_SD, THETA_MEAN, NU_MEAN = range(3, 9)
FALL_OF_SIGMA, FALL_OF_TAU, COVARIANCE = range(9, 12)

_DELTA = 0.01
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
# The centre, then for each pair a step forwards and backwards along its axes.
_STENCIL = np.zeros((3, WIDE))
for _at, _axes in enumerate(_PAIRS):
    _STENCIL[_axes, 2 * _at + 1], _STENCIL[_axes, 2 * _at + 2] = _DELTA, -_DELTA
_TRIAL_STEPS = 0.6 ** np.arange(-3.0, WIDE - 3)
# In standard deviations, from the mode to where the shape of the posterior is tested.
_PROBES = np.resize([0.0, 2.5, -2.5], WIDE)
_LONGEST_STEP, _MOST_STEPS, _FULL_STEPS = 2.0, 60, 12


@part
def _along(point: Floats, direction: Floats, lengths: Lanes) -> Point:
    return Point(
        point[0] + direction[0] * lengths,
        point[1] + direction[1] * lengths,
        point[2] + direction[2] * lengths,
    )


@part
def _under_sites(curve: Curve, prior: Hyperprior, sites: Sites, point: Point) -> Position:
    write_damping(curve, point.ln_tau, sites.passes[0])
    process = process_at(point, prior.has_jitter)
    return position_at(prior, point, filter_curve(curve, process, sites.passes[0], sites.inflation))


@part
def _look_ahead(curve: Curve, prior: Hyperprior, sites: Sites, at: Position) -> None:
    process, passes = process_at(at.point, prior.has_jitter), sites.passes
    write_future(curve, process, at.mu_mean, passes[0], sites.inflation, passes[1], passes[2])


@part
def _correction(
    curve: Curve, prior: Hyperprior, law: ErrorLaw, sites: Sites, at: Position
) -> Lanes:
    if not law.has_outliers:
        return filled(at.mu_mean, 0.0)
    _look_ahead(curve, prior, sites, at)
    return change_of_correction(curve, process_at(at.point, prior.has_jitter), at.mu_mean, sites)


@part
def _invert_curvature(height: Lanes, has_jitter: bool, inverse: Floats) -> bool:
    """Write the inverse of minus the Hessian, and return whether it needed no ridge."""
    bend = 2.0 * (height[0] - height) / _DELTA**2
    a, b, c = 0.5 * (bend[1] + bend[2]), 0.5 * (bend[3] + bend[4]), 0.5 * (bend[5] + bend[6])
    ab = 0.25 * (bend[7] + bend[8]) - 0.5 * (a + b)
    ac = 0.25 * (bend[9] + bend[10]) - 0.5 * (a + c)
    bc = 0.25 * (bend[11] + bend[12]) - 0.5 * (b + c)
    if not has_jitter:
        c, ac, bc = 1.0, 0.0, 0.0
    ridge = 0.0
    while True:
        x, y, z = a + ridge, b + ridge, c + ridge
        determinant = x * (y * z - bc * bc) - ab * (ab * z - bc * ac) + ac * (ab * bc - y * ac)
        if (x > 0.0 and x * y > ab * ab and determinant > 0.0) or ridge > 1e100:
            break
        ridge = 4.0 * ridge + 0.05
    inverse[0], inverse[4] = (y * z - bc * bc) / determinant, (x * z - ac * ac) / determinant
    inverse[1] = inverse[3] = (ac * bc - ab * z) / determinant
    inverse[2] = inverse[6] = (ab * bc - ac * y) / determinant
    inverse[5] = inverse[7] = (ab * ac - x * bc) / determinant
    inverse[8] = (x * y - ab * ab) / determinant
    return ridge == 0.0


@part
def _slope(height: Lanes, direction: Floats) -> float:
    total = 0.0
    for axis in range(3):
        total += direction[axis] * (height[2 * axis + 1] - height[2 * axis + 2])
    return total / (2.0 * _DELTA)


@part
def _searched_length(
    curve: Curve, prior: Hyperprior, sites: Sites, point: Floats, step: Floats, tilt: float
) -> float:
    """Return the best multiple of `step`. Far from its point, only the correction's slope holds."""
    size = max(abs(step[0]), abs(step[1]), abs(step[2]), _LONGEST_STEP)
    lengths = load_wide(_TRIAL_STEPS, 0) * (_LONGEST_STEP / size)
    heights = _under_sites(curve, prior, sites, _along(point, step, lengths)).log_posterior
    heights, best = heights + tilt * lengths, WIDE - 1
    for lane in range(WIDE - 2, -1, -1):
        if not heights[lane] >= heights[best]:  # a valley beyond may lead to another mode
            break
        best = lane
    return lengths[best]


@part
def _is_known(point: Floats, modes: Floats) -> bool:
    """Whether a climb has come so near an earlier mode that it would end there."""
    for mode in modes:
        distance = 0.0
        for axis in range(3):
            distance += (point[axis] - mode[axis]) ** 2 / min(mode[COVARIANCE + 4 * axis], 1.0)
        if distance < 0.5 and mode[HAS_CONVERGED]:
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
    earlier: Floats,
    step: Floats,
) -> None:
    """Move `mode` uphill from its start. Its height is −∞ if it leads to an `earlier` one."""
    covariance, level = mode[COVARIANCE:], 0.0
    for count in range(_MOST_STEPS):
        offsets = load_wide(_STENCIL, 0), load_wide(_STENCIL, 1), load_wide(_STENCIL, 2)
        point = Point(mode[0] + offsets[0], mode[1] + offsets[1], mode[2] + offsets[2])
        at = _under_sites(curve, prior, sites, point)
        for update in range(law.has_outliers * (1 if count else 2)):
            _look_ahead(curve, prior, sites, at)
            process, is_first = process_at(point, prior.has_jitter), count + update == 0
            likelihood, level = update_sites(curve, process, at.mu_mean, grids, sites, is_first)
            at = position_at(prior, point, likelihood)
        correction = _correction(curve, prior, law, sites, at)
        height = at.log_posterior + correction
        is_peaked = _invert_curvature(height, prior.has_jitter, covariance)
        for axis in range(3):
            step[axis] = _slope(height, covariance[3 * axis : 3 * axis + 3])
        # Twice the rise that is left, if the posterior is normal.
        rise, length = _slope(height, step), 1.0 if count < _FULL_STEPS else 0.5
        is_still = not law.has_outliers or abs(height[0] + level - mode[HEIGHT]) < 0.1
        mode[HEIGHT], mode[MU_MEAN], mode[MU_SD] = height[0] + level, at.mu_mean[0], at.mu_sd[0]
        if not (is_peaked and rise < 1.0 and max(abs(step[1]), abs(step[2])) < 0.7):
            length = _searched_length(curve, prior, sites, mode, step, _slope(correction, step))
        for axis in range(3):
            mode[axis] += length * step[axis]
        if _is_known(mode, earlier) or not math.isfinite(mode[HEIGHT] + rise):
            mode[HEIGHT] = -math.inf
            return
        if is_peaked and is_still and rise < (0.004 if law.has_outliers else 1e-5):
            mode[HAS_CONVERGED] = 1.0
            return


@part
def _write_falls(
    curve: Curve, prior: Hyperprior, law: ErrorLaw, sites: Sites, mode: Floats, step: Floats
) -> None:
    """Write the lesser fall of the posterior to either side, as a share of a normal's."""
    for axis in range(2):
        column = mode[COVARIANCE + 3 * axis :]
        for other in range(3):
            step[other] = column[other] / math.sqrt(column[axis])
        at = _under_sites(curve, prior, sites, _along(mode, step, load_wide(_PROBES, 0)))
        height = at.log_posterior + _correction(curve, prior, law, sites, at)
        mode[FALL_OF_SIGMA + axis] = (height[0] - max(height[1], height[2])) / (_PROBES[1] ** 2 / 2)


@kernel
def find_modes(
    curve: Curve, prior: Hyperprior, law: ErrorLaw, starts: Floats, inflation: Floats
) -> tuple[Floats, Floats]:
    """Climb from each start. Return a row for each of the modes, and of outlier probabilities."""
    count, grids, step = len(curve.value), grids_for(curve, law), np.empty(3)
    modes, probability = np.zeros((len(starts), COVARIANCE + 9)), np.zeros((len(starts), count))
    own, halves, passes = np.empty(count), np.empty((count, 2, 3)), np.empty((3, count, WIDE))
    weight, tally = np.empty((len(grids.nu), WIDE)), np.empty((2, len(grids.nu), WIDE))
    for at in range(len(starts)):
        mode, sites = modes[at], Sites(own, probability[at], halves, weight, tally, passes)
        for epoch in range(count):
            own[epoch] = inflation[epoch]
        mode[0], mode[1], mode[2] = starts[at, 0], starts[at, 1], starts[at, 2]
        normalise(grids.log_prior, weight)
        _climb(curve, prior, law, grids, sites, mode, modes[:at], step)
        if mode[HAS_CONVERGED]:
            _write_falls(curve, prior, law, sites, mode, step)
        for row in range(len(weight)):
            mode[THETA_MEAN] += total_of(load_wide(weight, row) * load_wide(grids.theta, 0))
            mode[NU_MEAN] += total_of(load_wide(weight, row)) * grids.nu[row]
    return modes, probability
