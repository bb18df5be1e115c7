"""The meanings of a population's columns, and its method in the words of a paper."""

import math

from quasarmix.core.citation import PAPER, Method, in_words, normal
from quasarmix.core.records import Row
from quasarmix.core.units import Meaning
from quasarmix.mixture import ErrorLaw
from .priors import priors_of, quantities_with_priors
from .sample import PopulationSample
from .settings import PopulationSettings
from .summary import SYMBOLS, errors_of_covariates


def population_meaning(name: str) -> Meaning | None:
    """Describe a parameter of the relations in dex. The others are logarithms, without a unit."""
    if not name.startswith("log10_"):
        return None
    description = name.replace("_", " ")
    return Meaning(description) if "_slope_" in name else Meaning(description, "dex")


def population_method(
    sample: PopulationSample, settings: PopulationSettings, law: ErrorLaw, row: Row
) -> Method:
    """Describe a fit. `law` is that of the objects that do not belong."""
    covariates = sample.measurements.covariate_names
    mean = f"a linear function of {in_words(covariates)}" if covariates else "one mean"
    frame = "rest" if sample.is_rest_frame else "observed"
    details = [
        f"Each member was a damped random walk, whose ln σ and ln τ in the {frame} frame were "
        f"jointly normal about {mean}.",
        "Each light curve entered through its whole likelihood.",
    ]
    if row.get("outlying_epochs"):
        details.append(
            f"The outlying epochs were learned from the curves ({row['outlying_epochs']})."
        )
    if errors := errors_of_covariates(sample):
        details.append(f"We allowed for errors of {in_words(errors)}.")
    if row["n_dropped"]:
        details.append(f"We left out {row['n_dropped']:,} light curves ({row['dropped']}).")
    if sample.has_several_curves_per_object:
        details.append("The intervals allow for the light curves that belong to one object.")
    details += [*_priors(sample, settings), _outsiders(law, sample)]
    return Method("a population of quasars", details, sampler="Hamiltonian Monte Carlo")


def _priors(sample: PopulationSample, settings: PopulationSettings) -> list[str]:
    priors, _ = priors_of(sample, settings.prior)
    covariates = sample.measurements.covariate_names
    sentences = []
    for row, quantity in enumerate(quantities_with_priors(sample)):
        places = [f"{x} = {at:.4g}" for x, at in zip(covariates, priors.pivot[row], strict=True)]
        level = f"the mean at {in_words(places)}" if places else "the mean"
        roles = [level, *(f"the slope on {name}" for name in covariates)]
        each = [
            f"{normal(centre, math.sqrt(variance))} for {role}"
            for role, centre, variance in zip(
                roles, priors.mean[row], priors.variance[row], strict=True
            )
        ]
        each.append(f"p(A) ∝ 1/({priors.A_scale[row]:.4g} + A)² for the variance")
        sentences.append(f"The priors of {SYMBOLS[quantity]} were {in_words(each)}.")
    return [*sentences, "That of their correlation was uniform."]


def _outsiders(law: ErrorLaw, sample: PopulationSample) -> str:
    of_nu = f"degrees of freedom ν ~ U({law.nu_lower:g}, {law.nu_upper:g})"
    if not law.has_outliers:
        return "Every object was taken to be a member."
    if law.all_outliers:
        return f"The members' normal was then given the heavy tails of Student's t, with {of_nu}."
    tails = "Laplace distribution" if law.is_laplace else "normal distribution"
    if law.has_nu:
        tails = f"Student's t distribution with {of_nu}"
    stars = ", or distributions of stars" if sample.star_shares else ""
    return (
        f"Following {PAPER}, a share θ ~ Beta({law.theta_a:.4g}, {law.theta_b:.4g}) of the objects "
        f"did not belong, and followed a broad {tails}{stars}."
    )
