"""The log-likelihoods and the random effects, which have a value for each draw and measurement.

A fit does not store them, so they are computed on request from its draws. Given β, A, θ and ν the
measurements are independent, and each is a scale mixture of Gaussians: yᵢ ~ N(xᵢβ, A + αᶻVᵢ).
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError

if TYPE_CHECKING:
    from .result import HierarchicalFit


class _ScaleMixture(NamedTuple):
    """Some measurements under one draw of the posterior."""

    #: The draw's chain, and its place in that chain.
    draw: tuple[int, ...]
    #: yᵢ − xᵢβ.
    residual: Floats
    #: The values that αᶻ can take.
    inflations: Floats
    #: ln p(inflation, yᵢ), of shape (inflation, measurement).
    log_terms: Floats


def log_likelihood(fit: "HierarchicalFit") -> Floats:
    """Return ln p(yᵢ | β, A, θ, ν), of shape (chain, draw, measurement)."""
    result = np.empty((*fit.posterior["A"].shape, len(fit.y)))
    for mixture in _scale_mixtures(fit, np.arange(len(fit.y))):
        peak = mixture.log_terms.max(axis=0)
        result[mixture.draw] = peak + np.log(np.exp(mixture.log_terms - peak).sum(axis=0))
    return result


def chosen_rows(rows: Any, count: int) -> Any:
    """Return the positions that the caller's `rows` pick."""
    positions = np.arange(count)
    if rows is None:
        return positions
    try:
        return np.ravel(positions[rows])
    except IndexError as error:
        raise QuasarmixError(f"rows must pick from {count} measurements: {error}") from error


def draw_random_effects(fit: "HierarchicalFit", rows: Any, seed: int | None) -> Floats:
    """Return one draw of each chosen μᵢ for each draw of the posterior.

    Given its inflation, μᵢ ~ N(yᵢ − B (yᵢ − xᵢβ), BA), with the shrinkage B = αᶻVᵢ / (αᶻVᵢ + A).
    """
    rng = random_stream(seed_or_fresh(seed), "random effects")
    chosen = chosen_rows(rows, len(fit.y))
    y = fit.y[chosen]
    stated_variance = fit.error[chosen] ** 2

    result = np.empty((*fit.posterior["A"].shape, len(chosen)))
    for mixture in _scale_mixtures(fit, chosen):
        # With Gumbel noise added, each term is the largest in proportion to its probability.
        gumbel = rng.gumbel(size=mixture.log_terms.shape)
        component = np.argmax(mixture.log_terms + gumbel, axis=0)
        error_variance = mixture.inflations[component] * stated_variance

        effect_variance = fit.posterior["A"][mixture.draw]
        shrinkage = error_variance / (error_variance + effect_variance)
        mean = y - shrinkage * mixture.residual
        result[mixture.draw] = rng.normal(mean, np.sqrt(shrinkage * effect_variance))
    return result


def _scale_mixtures(fit: "HierarchicalFit", rows: Ints) -> Iterator[_ScaleMixture]:
    """Yield the mixture of the measurements at `rows`, for each draw in turn."""
    # This imports numba, which opening an archive must not wait for.
    from quasarmix.mixture import fine_alpha_nodes

    posterior = fit.posterior
    law = fit.settings.law(len(fit.y))
    y = fit.y[rows]
    stated_variance = fit.error[rows] ** 2
    design = fit._data.design[rows]
    beta = np.stack([posterior[name] for name in fit._data.coefficients], axis=-1)

    for draw in np.ndindex(posterior["A"].shape):
        residual = y - design @ beta[draw]
        effect_variance = posterior["A"][draw]

        if law.has_outliers and not law.has_fixed_alpha:
            nu = float(posterior["nu"][draw]) if law.has_nu else math.nan
            largest_square = np.max((residual**2 + effect_variance) / stated_variance, initial=1.0)
            inflations, log_weights = fine_alpha_nodes(law, nu, largest_square)
        else:
            inflations = np.array([fit.alpha or 1.0])
            log_weights = np.zeros(1)
        if law.has_theta:
            # A measurement is not an outlier with probability 1 − θ.
            theta = max(float(posterior["theta"][draw]), 1e-300)
            inflations = np.append(1.0, inflations)
            log_weights = np.append(math.log1p(-theta), math.log(theta) + log_weights)

        variance = effect_variance + inflations[:, None] * stated_variance
        log_normal = -0.5 * (np.log(2 * math.pi * variance) + residual**2 / variance)
        yield _ScaleMixture(draw, residual, inflations, log_weights[:, None] + log_normal)
