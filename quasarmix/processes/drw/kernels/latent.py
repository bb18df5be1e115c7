"""What the sampler integrates out, recovered afterwards for four posterior draws at a time."""

import math

from numpy.random import Generator

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.core.compiled.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    entry,
    load,
    splat,
    sqrt,
    store,
    where,
    with_lane,
)
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.kernels import log_alpha_density
from quasarmix.processes import Curve
from .kalman import (
    advance,
    before_first_epoch,
    leave_one_out,
    observe,
    step_variance,
    write_damping,
    write_future,
)
from .outliers import update_outliers
from .state import LN_SIGMA, MU, NU, THETA, Chains, Process, point_at, process_at, stated_variance
from .truncated_normal import log_normal_mass


@part
def _look_ahead(curve: Curve, has_jitter: bool, chains: Chains) -> Process:
    """Fill the damping, and the scratch arrays with what later epochs say of each one."""
    state, inflation, damping, precisions, informations = chains
    point = point_at(state, LN_SIGMA)
    process = process_at(point, has_jitter)
    write_damping(curve, point.ln_tau, damping)
    write_future(curve, process, load(state, MU), damping, inflation, precisions, informations)
    return process


@kernel
def redraw_inflation(
    rng: Generator,
    curve: Curve,
    law: ErrorLaw,
    has_jitter: bool,
    chains: Chains,
    outlier_counts: Floats,
    sweeps: int,
) -> None:
    """Sweep over z and α, with the state's parameters held fixed."""
    process = _look_ahead(curve, has_jitter, chains)
    for _ in range(sweeps):
        update_outliers(rng, curve, law, process, chains, outlier_counts)


@kernel
def predict_epochs(curve: Curve, has_jitter: bool, chains: Chains, use_future: bool) -> None:
    """Predict the latent curve at each epoch from the earlier epochs, or from all the others.

    The residual goes to `chains.scratch`, and the curve's variance to `chains.more_scratch`.
    """
    process, mu = _look_ahead(curve, has_jitter, chains), load(chains.state, MU)
    belief, sums = before_first_epoch(process.stationary_variance)
    for epoch in range(len(curve.value)):
        belief = advance(belief, load(chains.damping, epoch), process.stationary_variance)
        precision = information = splat(0.0)
        if use_future:
            precision, information = load(chains.scratch, epoch), load(chains.more_scratch, epoch)
        residual, variance = leave_one_out(
            belief, mu, entry(curve.value, epoch), precision, information
        )
        store(chains.scratch, epoch, residual)
        store(chains.more_scratch, epoch, variance)
        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        belief, sums = observe(belief, sums, epoch, entry(curve.value, epoch), noise)


@kernel
def draw_paths(curve: Curve, has_jitter: bool, chains: Chains, normals: Floats) -> None:
    """Turn standard normal numbers into latent curves: each value given the last and the data."""
    process, mu = _look_ahead(curve, has_jitter, chains), load(chains.state, MU)
    x = splat(0.0)
    for epoch in range(len(curve.value)):
        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        precision = load(chains.scratch, epoch) + 1.0 / noise
        information = load(chains.more_scratch, epoch) + (entry(curve.value, epoch) - mu) / noise
        damping = load(chains.damping, epoch)
        step = step_variance(damping, process.stationary_variance)
        shrinkage = 1.0 / (1.0 + step * precision)
        x = ((1.0 - damping) * x + step * information) * shrinkage
        x += sqrt(step * shrinkage) * load(normals, epoch)
        store(normals, epoch, mu + x)


@part
def _log_normal_density(residual: Lanes, variance: Lanes) -> Lanes:
    return -0.5 * (residual * residual / variance + log(math.tau * variance))


@part
def _normal_plus_t_density(residual: Lanes, variance: Lanes, stated: Lanes, nu: Lanes) -> Lanes:
    """∫ N(r; s + αV) IG(α; ν/2, ν/2) dα, by the trapezoidal rule in ln α, outwards from 0."""
    log_height = total = splat(0.0)
    for lane in range(WIDTH):
        log_height = with_lane(log_height, lane, log_alpha_density(nu[lane], 1.0, 0.0))
    spacing = sqrt(2.0 / (nu + 6.0))
    for direction in (-1.0, 1.0):
        ln_alpha, more = 0.5 * direction * spacing, True
        while more:
            alpha = exp(ln_alpha)
            weight = exp(log_height - 0.5 * nu * (ln_alpha + 1.0 / alpha))
            spread = variance + alpha * stated
            total += weight * exp(-0.5 * residual * residual / spread) / sqrt(spread)
            # The terms to come are below this, and fall off geometrically.
            bound = weight / sqrt(spread + residual * residual)
            more = any_lane(where(weight > 1e-290, bound, 0.0) > 1e-8 * total)
            ln_alpha += direction * spacing
    return total * spacing / math.sqrt(math.tau)


@part
def _log_normal_plus_laplace(residual: Lanes, variance: Lanes, laplace_variance: Lanes) -> Lanes:
    """ln of the density of the sum of a normal and a Laplace variable."""
    scale, sd, result = sqrt(0.5 * laplace_variance), sqrt(variance) + 1e-150, splat(0.0)
    for lane in range(WIDTH):
        far, standard = residual[lane] / scale[lane], residual[lane] / sd[lane]
        shift = sd[lane] / scale[lane]
        one = log_normal_mass(shift - standard, math.inf) - far
        other = log_normal_mass(shift + standard, math.inf) + far
        both = max(one, other) + math.log1p(math.exp(-abs(one - other)))
        result = with_lane(result, lane, both + 0.5 * shift * shift - math.log(2.0 * scale[lane]))
    return result


@kernel
def write_log_density(curve: Curve, law: ErrorLaw, has_jitter: bool, chains: Chains) -> None:
    """After `predict_epochs`, put ln p(yᵢ | the prediction) in `chains.scratch`.

    The epoch's own z and α are integrated out.
    """
    process = process_at(point_at(chains.state, LN_SIGMA), has_jitter)
    theta, nu = load(chains.state, THETA), load(chains.state, NU)
    for epoch in range(len(curve.value)):
        residual, variance = load(chains.scratch, epoch), load(chains.more_scratch, epoch)
        stated = stated_variance(curve, process, epoch)
        result = _log_normal_density(residual, variance + stated)
        if law.has_outliers:
            if law.has_fixed_alpha:
                outlying = _log_normal_density(residual, variance + law.alpha * stated)
            elif law.is_laplace:
                outlying = _log_normal_plus_laplace(residual, variance, law.alpha * stated)
            else:
                outlying = log(_normal_plus_t_density(residual, variance, stated, nu) + 1e-299)
            top = where(outlying > result, outlying, result)
            result = top + log((1.0 - theta) * exp(result - top) + theta * exp(outlying - top))
        store(chains.scratch, epoch, result)
