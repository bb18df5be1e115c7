"""What has one value per draw and measurement, computed on request from the kept draws.

Given β, A, θ and ν the measurements are independent, and each is a scale mixture of Gaussians.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Floats
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError

if TYPE_CHECKING:
    from .result import HierarchicalFit


def log_likelihood(fit: "HierarchicalFit") -> Floats:
    """Return ln p(yᵢ | β, A, θ, ν), of shape (chain, draw, measurement)."""
    result = np.empty((*fit.posterior["A"].shape, len(fit.y)))
    for draw, _, _, log_terms in _scale_mixtures(fit, np.arange(len(fit.y))):
        peak = log_terms.max(axis=0)
        result[draw] = peak + np.log(np.exp(log_terms - peak).sum(axis=0))
    return result


def chosen_rows(rows: Any, count: int) -> Any:
    """Return the positions that the caller's `rows` pick."""
    try:
        return np.atleast_1d(np.arange(count)[slice(None) if rows is None else rows]).ravel()
    except IndexError as error:
        raise QuasarmixError(f"rows must pick from {count} measurements: {error}") from error


def draw_random_effects(fit: "HierarchicalFit", rows: Any, seed: int | None) -> Floats:
    """Return one draw of each chosen μᵢ for each draw of the posterior."""
    rng, chosen = (
        random_stream(seed_or_fresh(seed), "random effects"),
        chosen_rows(rows, len(fit.y)),
    )
    result = np.empty((*fit.posterior["A"].shape, len(chosen)))
    for draw, residual, inflations, log_terms in _scale_mixtures(fit, chosen):
        component = np.argmax(log_terms + rng.gumbel(size=log_terms.shape), axis=0)
        variance, a = inflations[component] * fit.error[chosen] ** 2, fit.posterior["A"][draw]
        shrinkage = variance / (variance + a)
        result[draw] = rng.normal(fit.y[chosen] - shrinkage * residual, np.sqrt(shrinkage * a))
    return result


def _scale_mixtures(
    fit: "HierarchicalFit", rows: Any
) -> Iterator[tuple[tuple[int, ...], Floats, Floats, Floats]]:
    """Yield each draw's index, residuals, inflations, and ln p(inflation, yᵢ) with i last."""
    posterior, y, variance = fit.posterior, fit.y[rows], fit.error[rows] ** 2
    design, law = fit._data.design[rows], fit.settings.law(len(fit.y))
    beta = np.stack([posterior[name] for name in fit._data.coefficients], axis=-1)
    for draw in np.ndindex(posterior["A"].shape):
        residual, a = y - design @ beta[draw], posterior["A"][draw]
        inflations, log_weights = np.array([fit.alpha or 1.0]), np.zeros(1)
        largest = np.max((residual**2 + a) / variance, initial=1.0)
        if law.has_nu:
            inflations, log_weights = _student_t_scales(float(posterior["nu"][draw]), largest)
        elif law.is_laplace:
            inflations, log_weights = _laplace_scales(law.alpha, largest)
        if "theta" in posterior:
            theta = max(float(posterior["theta"][draw]), 1e-300)
            inflations = np.append(1.0, inflations)
            log_weights = np.append(math.log1p(-theta), math.log(theta) + log_weights)
        total = a + inflations[:, None] * variance
        log_normal = -0.5 * (np.log(2 * math.pi * total) + residual**2 / total)
        yield draw, residual, inflations, log_weights[:, None] + log_normal


def _student_t_scales(nu: float, largest: float) -> tuple[Floats, Floats]:
    """The trapezoid rule in ln α for α ~ IG(ν/2, ν/2), good to 10⁻⁵ up to r²/V = `largest`."""
    half, spread = nu / 2, math.sqrt(2 / nu)
    step = 0.6 * spread / math.hypot(1, 0.7 * spread)
    lowest = -math.log1p(6 * spread + 20 / half)
    highest = math.log1p(largest / nu) + 6 * min(spread, 1) + 30 / (nu + 1)
    log_alpha = np.arange(lowest, highest, step)
    height = math.log(step) + half * math.log(half) - math.lgamma(half)
    return np.exp(log_alpha), height - half * (log_alpha + np.exp(-log_alpha))


def _laplace_scales(mean: float, largest: float) -> tuple[Floats, Floats]:
    """The same for an exponential α, in steps that are even in ln α and, further out, in √α."""
    reach = (2 * largest / mean) ** 0.25 + 6
    step = max(0.5, reach / 2000)
    nodes = np.arange(-9, reach, step)
    root = np.logaddexp(0, nodes)  # √(2α / mean), whose density is Rayleigh's
    return mean / 2 * root**2, np.log(step * root) - root**2 / 2 - np.logaddexp(0, -nodes)
