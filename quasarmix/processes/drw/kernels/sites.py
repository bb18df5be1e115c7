"""The likelihood under mixture errors without sampling, by expectation propagation in variances.

Each epoch's error is replaced by a normal one, its site, that pulls on the latent curve as hard as
the mixture does, given the other epochs. The Kalman likelihood of the sites is then corrected by
each epoch's ratio of the mixture's density to its site's. That is exact for one doubtful epoch,
and for several that are far apart. α, θ and ν are summed over grids.

In the equations, r is an epoch's residual from the prediction of the other epochs, s is the
variance of that prediction, and V is the stated variance. N(r; v) is a normal density of mean 0.

The filter is always in double precision, which finite differences need. The sums over α, θ and ν
only set the sites, which all lanes share, so they have the precision of the `Grids`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDE,
    Lanes,
    filled,
    is_single,
    load_wide,
    maximum,
    sqrt,
    store,
    total_of,
    where,
    with_lane,
)
from quasarmix.core.compiled.underflow import flush_subnormals, rescaled, restore_subnormals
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

# An epoch's densities are multiplied by 2 to this power, which centres them in the range of single
# precision. There they are kept above the next, and count as 0 below an exponent of the last.
_DENSITY_EXPONENT = 75
_DENSITY_SCALE = 2.0**_DENSITY_EXPONENT
_LEAST_SINGLE_DENSITY = 1e-36
_LEAST_SINGLE_EXPONENT = -69.0
# s/V and r²/2V are capped at this in single precision. Only a stray climb gets there.
_LARGEST_SINGLE_RATIO = 1e20


class Grids(NamedTuple):
    """The nodes over which α, θ and ν are summed. α and θ have one node in each lane."""

    #: The first α is 1, for an epoch that is not an outlier.
    alpha: Array
    theta: Array
    nu: Floats
    #: P(α | ν) for an outlier times `_DENSITY_SCALE`, with a row for each ν.
    alpha_mass: Array
    #: ln P(ν, θ) up to a constant, with a row for each ν.
    log_prior: Array


class Sites(NamedTuple):
    """What is believed of the errors, and working space."""

    #: For each epoch, the variance of its site over its stated variance.
    inflation: Floats
    outlier_probability: Floats
    #: What `_write_components` stores, of shape (epoch, 2, 3).
    components: Floats
    #: The posterior of ν and θ, in the shape of `Grids.log_prior`.
    weight: Array
    #: While `update_sites` runs, the likelihood of ν and θ is `likelihood` · 2**`exponent`.
    likelihood: Array
    exponent: Array
    #: The arrays of `write_damping` and `write_future`, each of shape (epoch, WIDE).
    damping: Floats
    future_precision: Floats
    future_information: Floats


@kernel
def empty_sites(count: int, grids: Grids) -> Sites:
    """Return unfilled arrays for `count` epochs."""
    return Sites(
        inflation=np.empty(count),
        outlier_probability=np.empty(count),
        components=np.empty((count, 2, 3)),
        weight=np.empty_like(grids.log_prior),
        likelihood=np.empty_like(grids.log_prior),
        exponent=np.empty_like(grids.log_prior),
        damping=np.empty((count, WIDE)),
        future_precision=np.empty((count, WIDE)),
        future_information=np.empty((count, WIDE)),
    )


@kernel
def grids_for(curve: Curve, law: ErrorLaw, number: Any) -> Grids:
    """Return nodes that are even in ln ν and in the log odds of θ, and those of α.

    In those variables the priors ν ~ U and θ ~ Beta(a, b) have the density ν θᵃ (1 − θ)ᵇ. The grids
    have the dtype `number`.
    """
    count = len(curve.value)
    if not law.has_nu:
        rows = 1
    elif law.all_outliers:
        rows = _NU_NODES_OF_T
    else:
        rows = _NU_NODES_OF_MIXTURE
    grids = Grids(
        alpha=np.empty(WIDE, number),
        theta=np.empty(WIDE, number),
        nu=np.empty(rows),
        alpha_mass=np.empty((rows, WIDE), number),
        log_prior=np.empty((rows, WIDE), number),
    )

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

    # The first row holds the part of the prior that depends on θ, until it is filled in last.
    for lane in range(WIDE):
        log_odds = lowest + (highest - lowest) * lane / (WIDE - 1)
        theta = 1.0 / (1.0 + math.exp(-log_odds)) if law.has_theta else 1.0
        grids.theta[lane] = theta
        grids.log_prior[0, lane] = (
            (a + b) * math.log(theta) - b * log_odds if law.has_theta else 0.0
        )

    alpha = np.empty(WIDE)
    alpha[0] = 1.0
    mass = np.zeros(WIDE)
    for row in range(rows - 1, -1, -1):
        nu = law.nu_lower * (law.nu_upper / law.nu_lower) ** ((row + 0.5) / rows)
        grids.nu[row] = nu
        store(grids.log_prior, row, load_wide(grids.log_prior, 0) + math.log(nu))
        write_coarse_alpha_nodes(law, nu, largest_square, alpha[1:], mass[1:])
        for lane in range(WIDE):
            grids.alpha[lane] = alpha[lane]
            grids.alpha_mass[row, lane] = _DENSITY_SCALE * mass[lane]
    return grids


@part
def normalise(log_weight: Array, weight: Array) -> float:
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
    clean_density = _DENSITY_SCALE * density[0]
    outlying = filled(theta, 0.0)  # by α
    clean = filled(theta, 0.0)  # by θ
    for row in range(len(grids.nu)):
        joint = load_wide(grids.alpha_mass, row) * density
        likelihood = (1.0 - theta) * clean_density + theta * total_of(joint)
        if is_single(likelihood):
            likelihood = maximum(likelihood, _LEAST_SINGLE_DENSITY)
        product = load_wide(sites.likelihood, row) * likelihood
        product, exponent = rescaled(product, load_wide(sites.exponent, row))
        store(sites.likelihood, row, product)
        store(sites.exponent, row, exponent)

        # At the first pass the weights are the prior. Later they hold this epoch, which must go.
        weight = load_wide(sites.weight, row)
        if not is_first:
            weight = weight / likelihood
        outlying = outlying + total_of(weight * theta) * joint
        clean = clean + weight
    return with_lane(outlying, 0, total_of(clean * (1.0 - theta)) * clean_density)


@inlined
def _density_of_alpha(alpha: Lanes, variance: float, half_square: float) -> tuple[Lanes, Lanes]:
    """Return N(r; s + αV) and the precision 1 / (s + αV), given s and r²/2 in units of V.

    The densities are relative to that of the widest normal, so that they cannot all underflow.
    """
    if is_single(alpha):
        variance = min(variance, _LARGEST_SINGLE_RATIO)
        half_square = min(half_square, _LARGEST_SINGLE_RATIO)
    total_variance = variance + alpha
    precision = 1.0 / total_variance
    exponent = half_square * (precision[WIDE - 1] - precision)
    density = sqrt(precision * total_variance[WIDE - 1]) * exp(exponent)
    if is_single(alpha):  # where `exp` has a floor that is too high to ignore
        density = where(exponent < _LEAST_SINGLE_EXPONENT, 0.0, density)
    return density, precision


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
    mode = flush_subnormals()
    for row in range(len(sites.weight)):
        store(sites.likelihood, row, filled(alpha, 1.0))
        store(sites.exponent, row, filled(alpha, -_DENSITY_EXPONENT * len(curve.value)))
    belief, sums = before_first_epoch(mu)
    log_correction = 0.0
    precision_ratios = 1.0

    for epoch in range(len(curve.value)):
        value = curve.value[epoch]
        stated = stated_variance(curve, process, epoch)
        belief = advance(belief, load_wide(sites.damping, epoch), process.stationary_variance)
        residual, variance = _predict_epoch(sites, belief, mu, value, epoch)

        # The lanes now run over α, and variances are in units of V.
        inverse_stated = 1.0 / stated[0]
        half_square = 0.5 * residual[0] * residual[0] * inverse_stated
        latent_variance = variance[0] * inverse_stated
        density, precision = _density_of_alpha(alpha, latent_variance, half_square)
        posterior = _posterior_of_alpha(grids, sites, density, is_first)
        inflation = total_of(posterior * precision * alpha) / total_of(posterior * precision)
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)

        posterior = posterior / total_of(posterior)
        site_precision = 1.0 / (latent_variance + inflation)
        sites.inflation[epoch] = inflation
        sites.outlier_probability[epoch] = 1.0 - posterior[0]
        components = sites.components[epoch]
        _write_components(components, alpha, posterior, precision, site_precision, half_square)

        # The weights hold the mixture's density over the widest normal's. The correction also
        # needs the widest normal's over the site's.
        widest_precision = 1.0 / (latent_variance + alpha[WIDE - 1])
        log_correction = log_correction + half_square * (site_precision - widest_precision)
        precision_ratios = precision_ratios * widest_precision / site_precision

        # Logarithms are slow, so they are taken of products of four epochs.
        if epoch % 4 == 3 or epoch + 1 == len(curve.value):
            log_correction = log_correction + 0.5 * math.log(precision_ratios)
            precision_ratios = 1.0

    # The array of likelihoods is free now, to hold the ln of the posterior.
    for row in range(len(sites.weight)):
        log_likelihood = log(load_wide(sites.likelihood, row))
        log_likelihood += math.log(2.0) * load_wide(sites.exponent, row)
        store(sites.likelihood, row, load_wide(grids.log_prior, row) + log_likelihood)
    log_correction += normalise(sites.likelihood, sites.weight)
    restore_subnormals(mode)
    return integrate_mu(belief, sums), log_correction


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
