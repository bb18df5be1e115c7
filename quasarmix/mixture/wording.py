"""An error model and its priors, in the words of a paper."""

from quasarmix.core.citation import PAPER, in_words
from .error_models import ErrorModel
from .prior import DEFAULT_OUTLIER_SHARE, FEWEST_FOR_INFORMATIVE_PRIOR, OutlierPrior, error_law


def errors_in_words(model: ErrorModel, prior: OutlierPrior, noun: str) -> str:
    """Return one or two sentences. `noun` is the word for one datum."""
    if model.outliers == "none":
        return "The errors were taken to be Gaussian."

    law = error_law(model, prior, FEWEST_FOR_INFORMATIVE_PRIOR)
    if model.outliers == "all":
        sentence = "The errors were taken to follow Student's t distribution."
    elif model.has_nu:
        sentence = f"The errors were the mixture of Gaussian and Student's t errors of {PAPER}."
    else:
        kind = "Laplace errors of a mean" if model.is_laplace else "Gaussian errors of a"
        sentence = (
            f"The errors were Gaussian, except for outliers with {kind} variance {law.alpha:.4g} "
            f"times the stated one, following {PAPER}."
        )

    priors = []
    if model.has_nu:
        priors.append(f"the degrees of freedom had the prior U({law.nu_lower:g}, {law.nu_upper:g})")
    if model.has_theta:
        priors.append(f"the share of outliers had the prior {_prior_of_theta(prior, noun)}")
    both = in_words(priors)
    return f"{sentence} {both[0].upper()}{both[1:]}."


def _prior_of_theta(prior: OutlierPrior, noun: str) -> str:
    mean = prior.m or DEFAULT_OUTLIER_SHARE
    if prior.k:
        return f"Beta({prior.k * mean:.4g}, {prior.k * (1 - mean):.4g})"
    words = f"Beta({mean:.4g}n, {1 - mean:.4g}n) for n {noun}s"
    if prior.m is None:
        words += f" (uniform for n < {FEWEST_FOR_INFORMATIVE_PRIOR})"
    return words
