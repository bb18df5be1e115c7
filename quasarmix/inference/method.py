"""How a process is fitted to light curves, in the words of a paper."""

from collections.abc import Collection

from quasarmix.core.citation import Method, in_words, normal
from quasarmix.processes.drw import FLUX_SCATTER_IN_MAGNITUDES
from .flags import EVIDENCE_TO_PASS_SCREEN
from .settings import CurveSettings

_AT_THE_MODE = "the posterior's mode, with 68% intervals from the curvature there"


def curve_method(settings: CurveSettings, data_units: Collection[str]) -> Method:
    """Describe the fit of the settings' process to curves in these units."""
    process = settings.process
    priors = process.priors_in_words(settings.prior, is_flux="mag" not in data_units)
    details = [f"Its priors were {in_words(priors)}.", *flux_in_words(data_units)]
    details += noise_in_words(settings)
    if settings.period_range:
        shortest, longest = settings.period_range
        details.append(f"Periods were sought from {shortest:g} to {longest:g} days.")

    if settings.method == "map":
        return Method(process.in_words, [*details, f"We report {_AT_THE_MODE}."], sampler="")
    if settings.screen:
        details.append(
            f"For a curve whose ln L exceeded that of white noise by {EVIDENCE_TO_PASS_SCREEN:g} "
            f"or less, we report {_AT_THE_MODE}. The rest of this paragraph is on the other curves."
        )
    return Method(process.in_words, details)


def flux_in_words(data_units: Collection[str]) -> list[str]:
    """Return a sentence on how priors in magnitudes apply to flux, if any data are in flux."""
    if all(unit == "mag" for unit in data_units):
        return []
    return [
        f"For these priors, fluxes were scaled to a scatter of {FLUX_SCATTER_IN_MAGNITUDES:g} "
        "and taken as magnitudes."
    ]


def noise_in_words(settings: CurveSettings) -> list[str]:
    """Return sentences on the corrections, the error model and the jitter."""
    sentences = []
    if settings.recipe:
        sentences.append(f"The options began from the package's {settings.recipe} recipe.")
    if settings.nightly:
        sentences.append(
            "The epochs of each night were averaged and, where the data allowed, corrected for "
            "moonlight."
        )
    if settings.latent_errors:
        sentences.append(
            "Stated errors that follow the measured value were moved to a smooth estimate of the "
            "true one."
        )
    sentences.append(settings.errors_in_words("night" if settings.nightly else "epoch"))
    if settings.jitter:
        prior = settings.prior
        sentences.append(
            "A fitted jitter was added to the errors in quadrature, with log10(jitter/median "
            f"error) ~ {normal(prior.log10_jitter_mean, prior.log10_jitter_sd)}."
        )
    return sentences
