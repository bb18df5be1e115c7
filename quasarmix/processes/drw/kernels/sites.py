"""The likelihood under mixture errors without sampling, by expectation propagation in variances.

Each epoch's error is replaced by a normal one, its site, that pulls on the latent curve as hard as
the mixture does, given the other epochs. The Kalman likelihood of the sites is then corrected by
each epoch's ratio of the mixture's density to its site's. That is exact for one doubtful epoch,
and for several that are far apart. α, θ and ν are summed over grids.
"""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDE,
    Lanes,
    filled,
    load_wide,
    sqrt,
    store,
    total_of,
    where,
    with_lane,
)
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import write_alpha_nodes
from quasarmix.processes import Curve
from .kalman import Likelihood, advance, before_first_epoch, integrate_mu, leave_one_out, observe
from .state import Process, stated_variance

# The correction splits an epoch's mixture into two normals, below and above this α.
_FAR_ALPHA = 3.0
# It passes over an epoch if either of them has less than this share.
_SLIGHT_SHARE = 0.003
_NU_ROWS, _NU_ROWS_OF_T = 5, 10


class Grids(NamedTuple):
    """The first α is that of an epoch that is no outlier. The 2-D arrays have a row for each ν."""

    alpha: Floats
    theta: Floats
    nu: Floats
    alpha_mass: Floats
    log_prior: Floats  # of ν and θ


class Sites(NamedTuple):
    """What is believed of the errors, and working space."""

    inflation: Floats
    outlier_probability: Floats
    #: For each epoch, the near and then the far normal's inflation, height and exponent.
    halves: Floats
    #: The posterior of ν and θ.
    weight: Floats
    #: Two arrays like `weight`.
    tally: Floats
    #: The damping and `write_future`'s two arrays, each of shape (epoch, WIDE).
    passes: Floats


@kernel
def grids_for(curve: Curve, law: ErrorLaw) -> Grids:
    count, rows = len(curve.value), (_NU_ROWS_OF_T if law.all_outliers else _NU_ROWS)
    rows, a, b = rows if law.has_nu else 1, law.theta_a, law.theta_b
    alpha, theta, nu = np.ones(WIDE), np.ones(WIDE), np.empty(rows)
    grids = Grids(alpha, theta, nu, np.zeros((rows, WIDE)), np.zeros((rows, WIDE)))
    farthest = 0.0
    for epoch in range(count):
        farthest = max(farthest, (curve.value[epoch] ** 2 + 1.0) / curve.variance[epoch])
    # In log odds, from below where no outlier would leave θ to above where half of all would.
    spread = min(math.sqrt(1.0 / a + 1.0 / b), 2.0)
    lowest = math.log(a / (b + count)) - 2.5 * spread
    highest = math.log((a + 0.5 * count) / (b + 0.5 * count)) + 2.0 * spread
    for row in range(rows):
        nu[row] = law.nu_lower * (law.nu_upper / law.nu_lower) ** ((row + 0.5) / rows)
        write_alpha_nodes(law, nu[row], farthest, alpha[1:], grids.alpha_mass[row, 1:])
        for lane in range(WIDE):
            grids.log_prior[row, lane] = math.log(nu[row])
            if law.has_theta:
                log_odds = lowest + (highest - lowest) * lane / (WIDE - 1)
                theta[lane] = 1.0 / (1.0 + math.exp(-log_odds))
                grids.log_prior[row, lane] += (a + b) * math.log(theta[lane]) - b * log_odds
    return grids


@part
def normalise(log_weight: Floats, weight: Floats) -> float:
    """Write weights that add up to 1, and return ln of what they did add up to."""
    highest, total = -math.inf, 0.0
    for row in range(len(weight)):
        for lane in range(WIDE):
            highest = max(highest, log_weight[row, lane])
    for row in range(len(weight)):
        store(weight, row, exp(load_wide(log_weight, row) - highest))
        total += total_of(load_wide(weight, row))
    for row in range(len(weight)):
        store(weight, row, load_wide(weight, row) / total)
    return highest + math.log(total)


@inlined
def _posterior_of_alpha(grids: Grids, sites: Sites, density: Lanes, is_first: bool) -> Lanes:
    """Weigh an epoch's densities by θ and ν as the other epochs see them, and tally its own say."""
    theta, products = load_wide(grids.theta, 0), sites.tally[1]
    outlying = clean = filled(theta, 0.0)
    for row in range(len(grids.nu)):
        mass, weight = load_wide(grids.alpha_mass, row), load_wide(sites.weight, row)
        mixture = (1.0 - theta) * density[0] + theta * total_of(mass * density)
        store(products, row, load_wide(products, row) * mixture)
        weight = weight if is_first else weight / mixture
        outlying, clean = outlying + total_of(weight * theta) * mass, clean + weight * (1.0 - theta)
    return with_lane(outlying, 0, total_of(clean)) * density


@part
def update_sites(
    curve: Curve, process: Process, mu: Lanes, grids: Grids, sites: Sites, is_first: bool
) -> tuple[Likelihood, float]:
    """Update the sites in turn, for the first lane's point and the `passes` of the old sites.

    Return their likelihood, and ln of the correction to it at that point.
    """
    alpha, logs, products = load_wide(grids.alpha, 0), sites.tally[0], sites.tally[1]
    for row in range(len(logs)):
        store(logs, row, load_wide(grids.log_prior, row))
        store(products, row, filled(mu, 1.0))
    (belief, sums), correction, ratios = before_first_epoch(mu), 0.0, 1.0
    for epoch in range(len(curve.value)):
        value, stated = curve.value[epoch], stated_variance(curve, process, epoch)
        belief = advance(belief, load_wide(sites.passes[0], epoch), process.stationary_variance)
        future = load_wide(sites.passes[1], epoch), load_wide(sites.passes[2], epoch)
        residual, variance = leave_one_out(belief, mu, value, *future)
        half_square, rest = 0.5 * residual[0] * residual[0], variance[0]
        precision, widest = 1.0 / (rest + alpha * stated[0]), rest + alpha[WIDE - 1] * stated[0]
        # Relative to the widest normal's, so that they cannot all underflow.
        least = precision[WIDE - 1]
        density = sqrt(precision * widest) * exp(half_square * (least - precision))
        share = _posterior_of_alpha(grids, sites, density, is_first)
        inflation = total_of(share * precision * alpha) / total_of(share * precision)
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)

        share, own = share / total_of(share), 1.0 / (rest + inflation * stated[0])
        sites.inflation[epoch], sites.outlier_probability[epoch] = inflation, 1.0 - share[0]
        far, sites.halves[epoch, 0, 1] = where(alpha > _FAR_ALPHA, share, 0.0), 0.0
        for side in range(2 if _SLIGHT_SHARE < total_of(far) < 1.0 - _SLIGHT_SHARE else 0):
            half = far if side else share - far
            mass, pull = total_of(half), total_of(half * precision)
            sites.halves[epoch, side, 0] = total_of(half * precision * alpha) / pull
            sites.halves[epoch, side, 1] = mass * math.sqrt(own * mass / pull)
            sites.halves[epoch, side, 2] = half_square * (pull / mass - own)
        correction, ratios = correction + half_square * (own - least), ratios * least / own
        if epoch % 4 == 3 or epoch + 1 == len(curve.value):
            correction, ratios = correction + 0.5 * math.log(ratios), 1.0
            for row in range(len(logs)):
                store(logs, row, load_wide(logs, row) + log(load_wide(products, row)))
                store(products, row, filled(mu, 1.0))
    return integrate_mu(belief, sums), correction + normalise(logs, sites.weight)


@part
def change_of_correction(curve: Curve, process: Process, mu: Lanes, sites: Sites) -> Lanes:
    """Return how ln of the correction differs at points near that of `update_sites`."""
    (belief, sums), total, product = before_first_epoch(mu), filled(mu, 0.0), filled(mu, 1.0)
    for epoch in range(len(curve.value)):
        value, stated = curve.value[epoch], stated_variance(curve, process, epoch)
        belief = advance(belief, load_wide(sites.passes[0], epoch), process.stationary_variance)
        if sites.halves[epoch, 0, 1] > 0.0:
            future = load_wide(sites.passes[1], epoch), load_wide(sites.passes[2], epoch)
            residual, rest = leave_one_out(belief, mu, value, *future)
            own, ratio = rest + sites.inflation[epoch] * stated, filled(mu, 0.0)
            for side in range(2):
                half = sites.halves[epoch, side]
                relative = own / (rest + half[0] * stated)
                exponent = half[2] + 0.5 * residual * residual / own * (1.0 - relative)
                ratio += half[1] * sqrt(relative) * exp(exponent)
            product *= ratio
        if epoch % 8 == 7:
            total, product = total + log(product), filled(mu, 1.0)
        belief, sums = observe(belief, sums, epoch, value, sites.inflation[epoch] * stated)
    return total + log(product)
