"""The meanings of a hierarchical fit's columns, and its method in the words of a paper."""

import math
from dataclasses import replace

from quasarmix.core.citation import Method, in_words, normal
from quasarmix.core.units import DATA_UNIT, SQUARED, Meaning
from .data import Measurements
from .settings import HierarchicalPrior, HierarchicalSettings, coefficient_prior

MEANINGS = {
    "beta": Meaning("mean, or intercept", DATA_UNIT),
    "scatter": Meaning("intrinsic standard deviation", DATA_UNIT),
    "A": Meaning("intrinsic variance", DATA_UNIT + SQUARED),
    "alpha": Meaning("factor of an outlier's variance"),
    "unit": Meaning("unit of the measurements"),
    "data/y": Meaning("measurement", DATA_UNIT),
    "data/error": Meaning("its standard error", DATA_UNIT),
    "data/random_effects": Meaning("posterior mean of the true value", DATA_UNIT),
    "data/random_effects_sd": Meaning("posterior standard deviation of the true value", DATA_UNIT),
}


def hierarchical_method(
    data: Measurements,
    settings: HierarchicalSettings,
    prior: HierarchicalPrior,
    alpha: float | None,
) -> Method:
    """Describe a fit. `prior` and `alpha` have the numbers that it used."""
    mean = "a linear function of " + in_words(data.covariate_names) if data.covariate_names else ""
    relation = f"The true values were normal about {mean or 'one mean'}, with the variance A."

    priors = []
    roles = ["intercept" if mean else "mean", *(f"slope on {x}" for x in data.covariate_names)]
    for role, centre, variance in zip(roles, *coefficient_prior(prior), strict=True):
        priors.append(f"{normal(centre, math.sqrt(variance))} for the {role}")
    priors.append(f"p(A) ∝ 1/({prior.A_scale:.4g} + A)²")

    if alpha:
        settings = replace(settings, outlier_prior=replace(settings.outlier_prior, alpha=alpha))
    errors = settings.errors_in_words("measurement")
    details = [relation, f"The priors were {in_words(priors)}.", errors]
    return Method("a two-level hierarchical model", details)
