"""The density of a datum given a prediction of it, with its own z and α integrated out."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import inlined, kernel, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load, splat, sqrt, store, where, with_lane
from quasarmix.core.compiled.truncated_normal import log_normal_mass
from .prior import ErrorLaw
from .quadrature import outlier_density


def log_predictive_density(
    law: ErrorLaw, draws: Posterior, residual: Floats, variance: Floats, stated: Floats
) -> Floats:
    """Return ln [(1 − θ) N(r; s + V) + θ ∫ N(r; s + αV) p(α) dα], of shape (datum, draw).

    r is the `residual` from a prediction whose `variance` is s, and V is the `stated` variance of
    a datum that is no outlier. All three have that shape. `draws` has a row of θ and of ν, where
    the error model has them.
    """
    count = residual.shape[1]
    theta = draws.get("theta", np.full(count, 1.0 if law.all_outliers else 0.0))
    nu = draws.get("nu", np.full(count, law.nu_upper))

    result = np.empty(residual.shape)
    for first in range(0, count, WIDTH):
        lanes = np.minimum(np.arange(first, first + WIDTH), count - 1)
        arrays = [
            np.ascontiguousarray(each[..., lanes], dtype=np.float64)
            for each in (theta, nu, residual, variance, stated)
        ]
        result[:, lanes] = _log_densities(law, *arrays)
    return result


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
def _log_densities(
    law: ErrorLaw, thetas: Floats, nus: Floats, residuals: Floats, variances: Floats, stated: Floats
) -> Floats:
    """Do the work of `log_predictive_density` for four draws."""
    theta = load(thetas, 0)
    nu = load(nus, 0)
    result = np.empty(residuals.shape)
    for datum in range(len(residuals)):
        residual = load(residuals, datum)
        variance = load(variances, datum)
        log_clean = _log_normal_density(residual, variance + load(stated, datum))
        if not law.has_outliers:
            store(result, datum, log_clean)
            continue

        log_outlier = _log_outlier_density(law, nu, residual, variance, load(stated, datum))
        larger = where(log_outlier > log_clean, log_outlier, log_clean)
        mixture = (1.0 - theta) * exp(log_clean - larger) + theta * exp(log_outlier - larger)
        store(result, datum, larger + log(mixture))
    return result
