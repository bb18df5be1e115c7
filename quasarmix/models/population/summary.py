"""The parameters of a population fit, its flags, and the wording of its report."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.citation import in_words
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.mixture import ERROR_PARAMETERS
from quasarmix.models.hierarchical import EXPLANATIONS, hierarchical_parameters, provenance_of
from .dex import described_pivot, note_on_pivot, parameters_in_dex
from .priors import quantities_with_priors
from .sample import PopulationSample

if TYPE_CHECKING:
    from .space import ParameterSpace

# Both are in standard deviations.
LARGEST_LIKELIHOOD_ERROR = 0.5
LARGEST_MISFIT = 4.0
# A path that diverges is rejected. If more than this share do, the chains may be avoiding a region.
_LARGEST_DIVERGENT_SHARE = 0.005
# The prior matters if the posterior keeps more than this share of its width.
_LARGEST_SHARE_OF_PRIOR = 0.5
_LARGEST_SHARE_FOR_A_MEAN = 0.2
# Half of the 68% interval of the prior of ln A, which is logistic.
_PRIOR_WIDTH_OF_LN_A = math.log(0.84 / 0.16)

SYMBOLS = {"sigma": "ln σ", "tau": "ln τ", "sf_inf": "ln SF∞"}
_EXPLANATIONS = EXPLANATIONS | {
    "prior_matters": (
        "the light curves say little about some parameters, named below, whose intervals "
        "therefore owe much to the prior. Take them as limits, or add objects or longer curves."
    ),
    "likelihood_inexact": (
        "the errors of the objects' tabulated likelihoods add up, and could move a result by over "
        f"{LARGEST_LIKELIHOOD_ERROR} of its standard deviation. The bound is given below; allow "
        "for it in the intervals."
    ),
    "divergent": (
        f"over {_LARGEST_DIVERGENT_SHARE:.1%} of the sampler's paths diverged, so it may have "
        "missed a narrow part of the posterior. Run a longer warm-up (--warmup), or compare the "
        "result with cross_check."
    ),
    "poor_fit": (
        "the members do not scatter normally about a plane; the worst test is named below. The "
        "slopes are then averages. Try another covariate, or a narrower sample."
    ),
}


def population_parameters(sample: PopulationSample) -> list[Parameter]:
    """List the parameter that was asked for, then σ, τ and SF∞ under their own names."""
    parameters = _parameters_of_relation(sample, sample.quantity, prefix="")
    for quantity in SYMBOLS:
        parameters.extend(_parameters_of_relation(sample, quantity, prefix=f"ln_{quantity}_"))

    meaning = "correlation of ln σ and ln τ about their means"
    correlation = Parameter("correlation", "ρ", "correlation", is_log=False, meaning=meaning)
    theta, nu = ERROR_PARAMETERS
    theta = theta._replace(meaning="share of objects that do not belong")
    parameters += [correlation, theta, nu]
    for quantity in dict.fromkeys([sample.quantity, "sigma", "tau"]):
        symbol = SYMBOLS[quantity].removeprefix("ln ")
        parameters.extend(parameters_in_dex(sample, quantity, symbol))
    return parameters


def _parameters_of_relation(
    sample: PopulationSample, quantity: str, prefix: str
) -> list[Parameter]:
    """Reword a hierarchical fit's coefficients, scatter and A, with the quantity in place of y."""
    symbol = SYMBOLS[quantity]
    parameters = []
    for parameter in hierarchical_parameters(sample.measurements):
        if parameter.is_noise:
            continue
        unit = parameter.unit.replace("unit of y", "y").replace("y", symbol, 1)
        meaning = parameter.meaning.removeprefix("intrinsic ")
        meaning = meaning.replace("standard deviation", "scatter").removesuffix(", √A")
        name = prefix + parameter.name
        parameters.append(parameter._replace(name=name, unit=unit, meaning=f"{symbol}: {meaning}"))
    return parameters


def weakly_measured(space: "ParameterSpace", points: Floats) -> list[str]:
    """Name the parameters whose posterior is not much narrower than their prior."""
    priors = space.priors
    names = []
    for row, quantity in enumerate(quantities_with_priors(space.sample)):
        draws = space.relation_of(quantity, points, space.sample.prefix_of(quantity))
        intercept, *slopes, variance = draws.values()
        # The intercept is judged at the covariates where its prior holds.
        rise = sum(slope * x for slope, x in zip(slopes, priors.pivot[row], strict=True))
        judged = [intercept + rise, *slopes, np.log(variance)]
        lower, upper = np.quantile(judged, [0.16, 0.84], axis=1)
        widths = (upper - lower) / 2

        prior_widths = np.append(priors.variance[row] ** 0.5, _PRIOR_WIDTH_OF_LN_A)
        limits = _LARGEST_SHARE_OF_PRIOR * prior_widths
        limits[0] = _LARGEST_SHARE_FOR_A_MEAN * prior_widths[0]
        for name, width, limit in zip(draws, widths, limits, strict=True):
            if width > limit:
                names.append(name)
    return names


def findings(weak: list[str], likelihood_error: float, misfits: Mapping[str, float]) -> Row:
    """Return the columns that a population fit adds to a hierarchical fit's row."""
    worst = max(misfits, key=lambda name: abs(misfits[name]))
    return {
        "weakly_measured": ",".join(weak),
        "likelihood_error": likelihood_error,
        "misfit": misfits[worst],
        "misfit_test": "" if math.isnan(misfits[worst]) else worst,
    }


def smooth_share(sample: PopulationSample) -> float:
    """Return the share of the curves that are flagged ``smooth``, of those that were tested."""
    was_tested = np.isfinite(sample.columns.get("evidence_smooth", np.full(len(sample), np.nan)))
    if not was_tested.any():
        return math.nan
    flags = sample.columns["flags"][was_tested].tolist()
    return sum("smooth" in each.split(",") for each in flags) / len(flags)


def flags_of(row: Row, paths: int) -> list[str]:
    """Return the flags that follow from `findings`, and from the divergent among so many paths."""
    flags = []
    # Only the parameter that was asked for counts, and its names have no prefix.
    weak = row["weakly_measured"].split(",")
    if any(name and not name.startswith("ln_") for name in weak):
        flags.append("prior_matters")
    if not row["likelihood_error"] <= LARGEST_LIKELIHOOD_ERROR:  # NaN too
        flags.append("likelihood_inexact")
    if row["n_divergent"] > _LARGEST_DIVERGENT_SHARE * paths:
        flags.append("divergent")
    if abs(row["misfit"]) > LARGEST_MISFIT:
        flags.append("poor_fit")
    return flags


def population_wording(
    sample: PopulationSample, noise: str, posterior: Posterior, row: Row
) -> Wording:
    """Return the parts of a printed report that are particular to a population fit."""
    title = f"Population fit of ln {sample.parameter} for {sample.object_count:,} objects"
    if sample.has_several_curves_per_object:
        title += f" in {len(sample):,} light curves"

    # Each variance is shown as its square root, and the covariates' own model is not shown.
    scatters = {f"{prefix}A": f"{prefix}scatter" for prefix in ("", "ln_sigma_", "ln_tau_")}
    names = [scatters.get(name, name) for name in posterior]
    described = [parameter.name for parameter in population_parameters(sample)]
    estimates = [name for name in names if name in described]
    estimates += [name for name in described if name.startswith("log10_")]

    pivot = described_pivot(sample)
    notes = [note_on_pivot(pivot)] if pivot else []
    if errors := errors_of_covariates(sample):
        notes.append(f"Errors of covariates: {', '.join(errors)}")
    notes.append(_note_on_smoothness(row.get("smooth_share", math.nan)))
    unit = sample.unit or "the curves' unit"
    units = f"For these light curves{bands_in_words(sample)}, τ is in days and σ in {unit} per √day"
    footnotes = [units, *notes]
    notes.append(
        f"Error of the likelihoods: at most {row['likelihood_error']:.2f} standard deviations"
    )
    if row["misfit_test"]:
        notes.append(f"Worst test of the fit: {row['misfit_test']}, z = {row['misfit']:.1f}")
    if row.get("outlying_epochs"):
        notes.append(f"Outlying epochs, as learned from the curves: {row['outlying_epochs']}")
    if row.get("n_divergent"):
        notes.append(f"Divergent paths of the sampler: {row['n_divergent']:,}")
    weak = [scatters.get(name, name) for name in row["weakly_measured"].split(",") if name]
    if weak:
        notes.append(f"Weakly measured: {', '.join(weak)}")
    return Wording(
        title=f"{title}; {noise}",
        estimates=estimates,
        explanations=_EXPLANATIONS,
        findings=notes,
        provenance=provenance_of(row),
        footnotes=footnotes,
        weakly_measured=[*weak, *(_name_in_dex(name, sample.quantity) for name in weak)],
    )


def _name_in_dex(name: str, own_quantity: str) -> str:
    """Return the name that `in_dex` gives to a coefficient, such as ``log10_tau`` for ``beta``."""
    full_name = name if name.startswith("ln_") else f"ln_{own_quantity}_{name}"
    quantity, _, covariate = full_name.removeprefix("ln_").partition("_beta")
    return f"log10_{quantity}_slope{covariate}" if covariate else f"log10_{quantity}"


def bands_in_words(sample: PopulationSample) -> str:
    """Return a text such as " in band g", or "" if the light curves name no band."""
    bands = [band for band in dict.fromkeys(sample.bands.tolist()) if band]
    if not bands:
        return ""
    return f" in band {bands[0]}" if len(bands) == 1 else f" in the bands {in_words(bands)}"


def errors_of_covariates(sample: PopulationSample) -> list[str]:
    """Return a text such as "0.4 in log_mass" for each covariate that has errors."""
    texts = []
    names = sample.measurements.covariate_names
    for name, errors in zip(names, sample.curves.covariate_errors.T, strict=True):
        if errors.any():
            size = "a median of " if np.ptp(errors) else ""
            texts.append(f"{size}{np.median(errors):.3g} in {name}")
    return texts


def _note_on_smoothness(share: float) -> str:
    if math.isnan(share):
        return "Flagged smooth: not known, as the curves were fitted before that test existed"
    if not share:
        return "Flagged smooth: none of the curves"
    return (
        f"Flagged smooth: {share:.1%} of the curves, for which a damped random walk's tau is "
        "several times too long"
    )
