"""The likelihood under mixture errors without sampling, by expectation propagation in variances.

Each epoch's error is replaced by a normal one, its site, that pulls on the latent curve as hard as
the mixture does, given the other epochs. The Kalman likelihood of the sites is then corrected by
each epoch's ratio of the mixture's density to its site's. That is exact for one doubtful epoch,
and for several that are far apart. α, θ and ν are summed over grids.

In the equations, r is an epoch's residual from the prediction of the other epochs, s is the
variance of that prediction, and V is the stated variance. N(r; v) is a normal density of mean 0.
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
from quasarmix.mixture import ErrorLaw, write_coarse_alpha_nodes
from quasarmix.processes import Curve
from .kalman import (
    Belief,
    Likelihood,
    advance,
    before_first_epoch,
    integrate_mu,
    leave_one_out,
    observe,
)
from .state import Process, stated_variance

# To follow the correction from one point to another, an epoch's mixture is reduced to two normal
# components. The near one stands for every α up to this, and the far one for the rest.
_FAR_ALPHA = 3.0
# If either component has less than this share, the site stands for the mixture well enough.
_SLIGHT_SHARE = 0.003
# The second and the third axis of `Sites.components`.
_NEAR, _FAR = range(2)
_INFLATION, _FACTOR, _EXPONENT = range(3)

# The nodes of ν. More are needed if every epoch is an outlier, since ν is then better measured.
_NU_NODES_OF_MIXTURE = 5
_NU_NODES_OF_T = 10


class Grids(NamedTuple):
    """The nodes over which α, θ and ν are summed. α and θ have one node in each lane."""

    #: The first α is 1, for an epoch that is not an outlier.
    alpha: Floats
    theta: Floats
    nu: Floats
    #: P(α | ν) for an outlier, with a row for each ν.
    alpha_mass: Floats
    #: ln P(ν, θ) up to a constant, with a row for each ν.
    log_prior: Floats


class Sites(NamedTuple):
    """What is believed of the errors, and working space."""

    #: For each epoch, the variance of its site over its stated variance.
    inflation: Floats
    outlier_probability: Floats
    #: What `_write_components` stores, of shape (epoch, 2, 3).
    components: Floats
    #: The posterior of ν and θ, in the shape of `Grids.log_prior`.
    weight: Floats
    #: While `update_sites` runs, the next `weight` is exp(log_weight) times `recent_likelihood`.
    log_weight: Floats
    recent_likelihood: Floats
    #: The arrays of `write_damping` and `write_future`, each of shape (epoch, WIDE).
    damping: Floats
    future_precision: Floats
    future_information: Floats


@kernel
def empty_sites(count: int, nu_nodes: int) -> Sites:
    """Return unfilled arrays for `count` epochs."""
    return Sites(
        inflation=np.empty(count),
        outlier_probability=np.empty(count),
        components=np.empty((count, 2, 3)),
        weight=np.empty((nu_nodes, WIDE)),
        log_weight=np.empty((nu_nodes, WIDE)),
        recent_likelihood=np.empty((nu_nodes, WIDE)),
        damping=np.empty((count, WIDE)),
        future_precision=np.empty((count, WIDE)),
        future_information=np.empty((count, WIDE)),
    )


@kernel
def grids_for(curve: Curve, law: ErrorLaw) -> Grids:
    """Return nodes that are even in ln ν and in the log odds of θ, and those of α.

    In those variables the priors ν ~ U and θ ~ Beta(a, b) have the density ν θᵃ (1 − θ)ᵇ.
    """
    count = len(curve.value)
    if not law.has_nu:
        rows = 1
    elif law.all_outliers:
        rows = _NU_NODES_OF_T
    else:
        rows = _NU_NODES_OF_MIXTURE
    alpha = np.ones(WIDE)
    theta = np.ones(WIDE)
    nu = np.empty(rows)
    alpha_mass = np.zeros((rows, WIDE))
    log_prior = np.zeros((rows, WIDE))

    # About the largest r²/V that can arise, since the values are centred and have a scatter of 1.
    largest_square = 0.0
    for epoch in range(count):
        square = (curve.value[epoch] ** 2 + 1.0) / curve.variance[epoch]
        largest_square = max(largest_square, square)

    # The log odds of θ run from below their value if no epoch is an outlier to above their value
    # if half of the epochs are.
    a = law.theta_a
    b = law.theta_b
    log_odds_sd = min(math.sqrt(1.0 / a + 1.0 / b), 2.0)
    lowest = math.log(a / (b + count)) - 2.5 * log_odds_sd
    highest = math.log((a + 0.5 * count) / (b + 0.5 * count)) + 2.0 * log_odds_sd

    for row in range(rows):
        nu[row] = law.nu_lower * (law.nu_upper / law.nu_lower) ** ((row + 0.5) / rows)
        write_coarse_alpha_nodes(law, nu[row], largest_square, alpha[1:], alpha_mass[row, 1:])
        for lane in range(WIDE):
            log_prior[row, lane] = math.log(nu[row])
            if law.has_theta:
                log_odds = lowest + (highest - lowest) * lane / (WIDE - 1)
                theta[lane] = 1.0 / (1.0 + math.exp(-log_odds))
                log_prior[row, lane] += (a + b) * math.log(theta[lane]) - b * log_odds
    return Grids(alpha, theta, nu, alpha_mass, log_prior)


@part
def normalise(log_weight: Floats, weight: Floats) -> float:
    """Write weight = exp(log_weight) / Z, which adds up to 1, and return ln Z."""
    highest = -math.inf
    for row in range(len(weight)):
        for lane in range(WIDE):
            highest = max(highest, log_weight[row, lane])

    total = 0.0
    for row in range(len(weight)):
        store(weight, row, exp(load_wide(log_weight, row) - highest))
        total += total_of(load_wide(weight, row))
    for row in range(len(weight)):
        store(weight, row, load_wide(weight, row) / total)
    return highest + math.log(total)


@inlined
def _predict_epoch(
    sites: Sites, belief: Belief, mu: Lanes, value: float, epoch: int
) -> tuple[Lanes, Lanes]:
    """Return an epoch's r and s."""
    precision = load_wide(sites.future_precision, epoch)
    information = load_wide(sites.future_information, epoch)
    return leave_one_out(belief, mu, value, precision, information)


@inlined
def _posterior_of_alpha(grids: Grids, sites: Sites, density: Lanes, is_first: bool) -> Lanes:
    """Return this epoch's posterior of α, averaged over θ and ν given the other epochs.

    Also multiply the epoch into the running likelihood of θ and ν. `density` is N(r; s + αV) at
    each node of α. Neither it nor the result is normalised.
    """
    theta = load_wide(grids.theta, 0)
    outlying = filled(theta, 0.0)  # by α
    clean = filled(theta, 0.0)  # by θ
    for row in range(len(grids.nu)):
        alpha_mass = load_wide(grids.alpha_mass, row)
        weight = load_wide(sites.weight, row)
        likelihood = (1.0 - theta) * density[0] + theta * total_of(alpha_mass * density)
        store(sites.recent_likelihood, row, load_wide(sites.recent_likelihood, row) * likelihood)

        # At the first pass the weights are the prior. Later they hold this epoch, which must go.
        if not is_first:
            weight = weight / likelihood
        outlying = outlying + total_of(weight * theta) * alpha_mass
        clean = clean + weight * (1.0 - theta)
    return with_lane(outlying, 0, total_of(clean)) * density


@inlined
def _write_components(
    components: Floats,
    alpha: Lanes,
    posterior: Lanes,
    precision: Lanes,
    site_precision: float,
    half_square: float,
) -> None:
    """Reduce one epoch's `posterior` of α to a near and a far normal, for `change_of_correction`.

    Each component gets its inflation as a site does. Its weight is factor · exp(exponent), which
    makes its density, over the site's, equal to its posterior mass at the present point. A near
    factor of 0 marks an epoch that needs no components.
    """
    far = where(alpha > _FAR_ALPHA, posterior, 0.0)
    components[_NEAR, _FACTOR] = 0.0
    if not _SLIGHT_SHARE < total_of(far) < 1.0 - _SLIGHT_SHARE:
        return
    for side in range(2):
        share = far if side == _FAR else posterior - far
        mass = total_of(share)
        weighted_precision = total_of(share * precision)
        components[side, _INFLATION] = total_of(share * precision * alpha) / weighted_precision
        components[side, _FACTOR] = mass * math.sqrt(site_precision * mass / weighted_precision)
        components[side, _EXPONENT] = half_square * (weighted_precision / mass - site_precision)


@part
def update_sites(
    curve: Curve, process: Process, mu: Lanes, grids: Grids, sites: Sites, is_first: bool
) -> tuple[Likelihood, float]:
    """Update each site in turn. Return their likelihood, and ln of the correction to it.

    With p = 1 / (s + αV), the mixture pulls on the latent curve by r E[p], averaged over the
    epoch's posterior of α. A normal pulls as hard if its inflation is E[αp] / E[p].

    The sites and the correction are those of the point in the first lane, and the likelihood is
    that of every lane. `sites` must hold the damping, and `write_future` of the old sites.
    """
    alpha = load_wide(grids.alpha, 0)
    for row in range(len(sites.log_weight)):
        store(sites.log_weight, row, load_wide(grids.log_prior, row))
        store(sites.recent_likelihood, row, filled(mu, 1.0))
    belief, sums = before_first_epoch(mu)
    log_correction = 0.0
    precision_ratios = 1.0

    for epoch in range(len(curve.value)):
        value = curve.value[epoch]
        stated = stated_variance(curve, process, epoch)
        belief = advance(belief, load_wide(sites.damping, epoch), process.stationary_variance)
        residual, variance = _predict_epoch(sites, belief, mu, value, epoch)
        half_square = 0.5 * residual[0] * residual[0]

        # The lanes now run over α. Densities are relative to that of the widest normal, so that
        # they cannot all underflow.
        precision = 1.0 / (variance[0] + alpha * stated[0])
        widest_variance = variance[0] + alpha[WIDE - 1] * stated[0]
        widest_precision = precision[WIDE - 1]
        exponent = half_square * (widest_precision - precision)
        density = sqrt(precision * widest_variance) * exp(exponent)
        posterior = _posterior_of_alpha(grids, sites, density, is_first)
        inflation = total_of(posterior * precision * alpha) / total_of(posterior * precision)
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)

        posterior = posterior / total_of(posterior)
        site_precision = 1.0 / (variance[0] + inflation * stated[0])
        sites.inflation[epoch] = inflation
        sites.outlier_probability[epoch] = 1.0 - posterior[0]
        components = sites.components[epoch]
        _write_components(components, alpha, posterior, precision, site_precision, half_square)

        # The weights hold the mixture's density over the widest normal's. The correction also
        # needs the widest normal's over the site's.
        log_correction = log_correction + half_square * (site_precision - widest_precision)
        precision_ratios = precision_ratios * widest_precision / site_precision

        # Logarithms are slow, so they are taken of products of four epochs.
        if epoch % 4 == 3 or epoch + 1 == len(curve.value):
            log_correction = log_correction + 0.5 * math.log(precision_ratios)
            precision_ratios = 1.0
            for row in range(len(sites.log_weight)):
                log_weight = load_wide(sites.log_weight, row)
                log_weight += log(load_wide(sites.recent_likelihood, row))
                store(sites.log_weight, row, log_weight)
                store(sites.recent_likelihood, row, filled(mu, 1.0))

    likelihood = integrate_mu(belief, sums)
    return likelihood, log_correction + normalise(sites.log_weight, sites.weight)


@part
def change_of_correction(curve: Curve, process: Process, mu: Lanes, sites: Sites) -> Lanes:
    """Return how ln of the correction differs at points near that of `update_sites`.

    It is the sum over epochs of ln Σₖ wₖ N(r; s + αₖV) / N(r; s + α_site V), where k runs over
    the near and the far component. Only r, s and V differ from one lane's point to another's.
    """
    belief, sums = before_first_epoch(mu)
    total = filled(mu, 0.0)
    product = filled(mu, 1.0)
    for epoch in range(len(curve.value)):
        value = curve.value[epoch]
        stated = stated_variance(curve, process, epoch)
        belief = advance(belief, load_wide(sites.damping, epoch), process.stationary_variance)

        if sites.components[epoch, _NEAR, _FACTOR] > 0.0:
            residual, variance = _predict_epoch(sites, belief, mu, value, epoch)
            site_variance = variance + sites.inflation[epoch] * stated
            density_ratio = filled(mu, 0.0)
            for side in range(2):
                component = sites.components[epoch, side]
                variance_ratio = site_variance / (variance + component[_INFLATION] * stated)
                half_chi_square = 0.5 * residual * residual / site_variance
                exponent = component[_EXPONENT] + half_chi_square * (1.0 - variance_ratio)
                density_ratio += component[_FACTOR] * sqrt(variance_ratio) * exp(exponent)
            product *= density_ratio

        # Logarithms are slow, so they are taken of products of eight epochs.
        if epoch % 8 == 7:
            total = total + log(product)
            product = filled(mu, 1.0)
        belief, sums = observe(belief, sums, epoch, value, sites.inflation[epoch] * stated)
    return total + log(product)
