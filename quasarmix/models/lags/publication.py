"""The meanings of the own columns of a fit of lags, and its method in the words of a paper."""

from collections.abc import Collection

from quasarmix.core.citation import Method, in_words
from quasarmix.core.units import CURVE_UNIT, DAYS, PER_ROOT_DAY, Meaning
from quasarmix.inference import flux_in_words, noise_in_words
from quasarmix.processes.drw import log_normal_priors
from .settings import KINDS, SHARP, SKEWED, SYMMETRIC, LagSettings

#: By the first words of a name. The rest of the name says of which curve it is.
MEANINGS_BY_PREFIX = {
    "lag": Meaning("lag behind the reference", DAYS),
    "width": Meaning("standard deviation of the transfer function", DAYS),
    "rise": Meaning("time in which the response rises", DAYS),
    "fall": Meaning("time in which the response falls", DAYS),
    "amplitude": Meaning("variation over the reference's"),
    "smoothed_share": Meaning("part of the response that is smoothed"),
    "drift": Meaning("slow variation of its own", CURVE_UNIT + PER_ROOT_DAY),
    "jitter": Meaning("noise beyond the stated errors", CURVE_UNIT),
    "scale": Meaning("scale against the first instrument"),
    "evidence_echo": Meaning("ln Bayes factor against an unrelated curve"),
    "mode_probability": Meaning("probability of the best peak of the lag"),
    "overlap": Meaning("overlap with the reference's seasons"),
    "shift_by_drift": Meaning("errors by which a drift would move the lag"),
    "flags": Meaning("warnings about the lag"),
}
MEANINGS = {
    "kind": Meaning("kind of lag"),
    "curves": Meaning("curves that were fitted"),
    "range_lo": Meaning("smallest lag that was searched", DAYS),
    "range_hi": Meaning("largest lag that was searched", DAYS),
    "tau_short": Meaning("time over which the source is smooth", DAYS),
    "smoothing": Meaning("time of the smoothing window", DAYS),
    "power_law_index": Meaning("index of the power law of lag against wavelength"),
    "power_law_lag": Meaning("normalisation of that power law", DAYS),
    "power_law_chi2": Meaning("chi-square of that power law"),
}

_TRANSFERS = {
    SHARP: "Each curve was a delayed and scaled copy of one source, a smoothed damped random walk.",
    SYMMETRIC: (
        "Each curve followed one source, a damped random walk, through a symmetric transfer "
        "function that was partly sharp and partly a two-sided exponential."
    ),
    SKEWED: (
        "The reference was a damped random walk. Each other curve followed it through a transfer "
        "function that rises and falls exponentially, and whose mean is the lag."
    ),
}


def lag_method(settings: LagSettings, data_units: Collection[str]) -> Method:
    """Describe a fit of lags to curves in these units."""
    details = [_TRANSFERS[str(settings.transfer)]]
    if settings.drift:
        details.append("Slow variations that the curves do not share were Brownian motions.")
    details += [
        f"The lags had a uniform prior {_range_in_words(settings)}.",
        f"The source had the priors {in_words(log_normal_priors(settings.prior))}, and the other "
        "parameters had the package's default priors.",
        *flux_in_words(data_units),
        *noise_in_words(settings),
    ]
    return Method(f"{settings.kind} lags", details, sampler="Markov chain Monte Carlo")


def _range_in_words(settings: LagSettings) -> str:
    if settings.lag_range:
        lowest, highest = settings.lag_range
        return f"from {lowest:g} to {highest:g} days"
    kind = KINDS[settings.kind]
    lowest, highest = kind.range_shares
    return (
        f"from {lowest:g} to {highest:g} times the baseline, which was counted up to "
        f"{kind.longest_baseline:g} days"
    )
