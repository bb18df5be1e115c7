"""What the sampler integrates out, recovered afterwards for four posterior draws at a time."""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import (
    WIDTH,
    Lanes,
    entry,
    load,
    splat,
    sqrt,
    store,
    where,
    with_lane,
)
from quasarmix.core.compiled.random import Streams
from quasarmix.mixture import ErrorLaw, outlier_density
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
    """Fill the damping, and put `write_future`'s precisions and informations in the scratch."""
    state, inflation, damping, precisions, informations = chains
    point = point_at(state, LN_SIGMA)
    process = process_at(point, has_jitter)
    write_damping(curve, point.ln_tau, damping)
    write_future(curve, process, load(state, MU), damping, inflation, precisions, informations)
    return process


@kernel
def redraw_inflation(
    streams: Streams,
    curve: Curve,
    law: ErrorLaw,
    has_jitter: bool,
    chains: Chains,
    outlier_totals: Floats,
    sweeps: int,
) -> None:
    """Sweep over z and α, with the state's parameters held fixed."""
    process = _look_ahead(curve, has_jitter, chains)
    for _ in range(sweeps):
        update_outliers(streams, curve, law, process, chains, outlier_totals)


@kernel
def predict_epochs(curve: Curve, has_jitter: bool, chains: Chains, use_future: bool) -> None:
    """Predict the latent curve at each epoch from the earlier epochs, or from all the others.

    The residual goes to `chains.scratch`, and the curve's variance to `chains.more_scratch`.
    """
    process = _look_ahead(curve, has_jitter, chains)
    mu = load(chains.state, MU)
    belief, sums = before_first_epoch(process.stationary_variance)
    for epoch in range(len(curve.value)):
        value = entry(curve.value, epoch)
        belief = advance(belief, load(chains.damping, epoch), process.stationary_variance)
        precision = splat(0.0)
        information = splat(0.0)
        if use_future:
            precision = load(chains.scratch, epoch)
            information = load(chains.more_scratch, epoch)
        residual, variance = leave_one_out(belief, mu, value, precision, information)
        store(chains.scratch, epoch, residual)
        store(chains.more_scratch, epoch, variance)

        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        belief, sums = observe(belief, sums, epoch, value, noise)


@kernel
def draw_paths(curve: Curve, has_jitter: bool, chains: Chains, normals: Floats) -> None:
    """Replace standard `normals` with draws of the latent curve, from the first epoch to the last.

    If this and the later epochs give the precision h and the information g, then
    xᵢ | xᵢ₋₁, y ~ N((a xᵢ₋₁ + qg) / (1 + qh), q / (1 + qh)), with a and q as in `kalman`.
    """
    process = _look_ahead(curve, has_jitter, chains)
    mu = load(chains.state, MU)
    x = splat(0.0)
    for epoch in range(len(curve.value)):
        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        precision = load(chains.scratch, epoch) + 1.0 / noise
        information = load(chains.more_scratch, epoch) + (entry(curve.value, epoch) - mu) / noise

        damping = load(chains.damping, epoch)
        added_variance = step_variance(damping, process.stationary_variance)
        shrinkage = 1.0 / (1.0 + added_variance * precision)
        x = ((1.0 - damping) * x + added_variance * information) * shrinkage
        x += sqrt(added_variance * shrinkage) * load(normals, epoch)
        store(normals, epoch, mu + x)


@part
def _log_normal_density(residual: Lanes, variance: Lanes) -> Lanes:
    """ln N(residual; 0, variance)."""
    return -0.5 * (residual * residual / variance + log(math.tau * variance))


@part
def _log_normal_plus_laplace(residual: Lanes, variance: Lanes, laplace_variance: Lanes) -> Lanes:
    """ln of the density at r of the sum of a normal of sd s and a Laplace variable of scale b.

    The density is exp(s²/2b²) [exp(−r/b) Φ(r/s − s/b) + exp(r/b) Φ(−r/s − s/b)] / 2b.
    """
    scale = sqrt(0.5 * laplace_variance)
    sd = sqrt(variance) + 1e-150
    result = splat(0.0)
    for lane in range(WIDTH):
        in_scales = residual[lane] / scale[lane]
        in_sds = residual[lane] / sd[lane]
        shift = sd[lane] / scale[lane]
        log_first = log_normal_mass(shift - in_sds, math.inf) - in_scales
        log_second = log_normal_mass(shift + in_sds, math.inf) + in_scales
        log_sum = max(log_first, log_second) + math.log1p(math.exp(-abs(log_first - log_second)))
        log_density = log_sum + 0.5 * shift * shift - math.log(2.0 * scale[lane])
        result = with_lane(result, lane, log_density)
    return result


@inlined
def _log_outlier_density(
    law: ErrorLaw, nu: Lanes, residual: Lanes, variance: Lanes, stated: Lanes
) -> Lanes:
    """ln ∫ N(residual; variance + α · stated) p(α) dα, in closed form where there is one."""
    if law.has_fixed_alpha:
        return _log_normal_density(residual, variance + law.alpha * stated)
    if law.is_laplace:
        return _log_normal_plus_laplace(residual, variance, law.alpha * stated)
    # `log` gives NaN below 1e-300.
    return log(outlier_density(law, nu, residual, variance, stated) + 1e-299)


@kernel
def write_log_density(curve: Curve, law: ErrorLaw, has_jitter: bool, chains: Chains) -> None:
    """After `predict_epochs`, put ln p(yᵢ | the prediction) in `chains.scratch`.

    The epoch's own z and α are integrated out: p = (1 − θ) p(yᵢ | z = 0) + θ p(yᵢ | z = 1).
    """
    process = process_at(point_at(chains.state, LN_SIGMA), has_jitter)
    theta = load(chains.state, THETA)
    nu = load(chains.state, NU)
    for epoch in range(len(curve.value)):
        residual = load(chains.scratch, epoch)
        variance = load(chains.more_scratch, epoch)
        stated = stated_variance(curve, process, epoch)
        log_clean = _log_normal_density(residual, variance + stated)
        if not law.has_outliers:
            store(chains.scratch, epoch, log_clean)
            continue

        log_outlier = _log_outlier_density(law, nu, residual, variance, stated)
        larger = where(log_outlier > log_clean, log_outlier, log_clean)
        mixture = (1.0 - theta) * exp(log_clean - larger) + theta * exp(log_outlier - larger)
        store(chains.scratch, epoch, larger + log(mixture))
