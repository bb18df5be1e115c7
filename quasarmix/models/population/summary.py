"""What is said of a population fit: its parameters, its flags and its report's wording."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row
from quasarmix.mixture import ERROR_PARAMETERS
from quasarmix.models.hierarchical import EXPLANATIONS, hierarchical_parameters, provenance_of
from .sample import Sample

if TYPE_CHECKING:
    from .space import Space

LARGEST_LIKELIHOOD_ERROR, LARGEST_MISFIT = 0.5, 4.0
# The prior matters if the posterior keeps this share of its width. That of ln A is logistic.
_LARGEST_SHARE_OF_PRIOR, _PRIOR_WIDTH_OF_LN_A = 0.5, math.log(0.84 / 0.16)
_LARGEST_SHARE_FOR_A_MEAN = 0.2
_SYMBOLS = {"sigma": "ln σ", "tau": "ln τ", "sf_inf": "ln SF∞"}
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
    "poor_fit": (
        "the members do not scatter normally about a plane; the worst test is named below. The "
        "slopes are then averages. Try another covariate, or a narrower sample."
    ),
}


def population_parameters(sample: Sample) -> Iterator[Parameter]:
    """List the parameter that was asked for, then σ, τ and SF∞ under their own names."""
    own = [each for each in hierarchical_parameters(sample.measurements) if not each.is_noise]
    for quantity, prefix in [(sample.lead, ""), *((name, f"ln_{name}_") for name in _SYMBOLS)]:
        symbol = _SYMBOLS[quantity]
        for each in own:
            unit = each.unit.replace("unit of y", "y").replace("y", symbol, 1)
            meaning = each.meaning.removeprefix("intrinsic ").replace(
                "standard deviation", "scatter"
            )
            meaning = f"{symbol}: {meaning.removesuffix(', √A')}"
            yield each._replace(name=prefix + each.name, unit=unit, meaning=meaning)
    yield Parameter("correlation", "ρ", "correlation", False, "of ln σ and ln τ about their means")
    theta, nu = ERROR_PARAMETERS
    yield theta._replace(meaning="share of objects that do not belong")
    yield nu


def weakly_measured(space: "Space", points: Floats) -> list[str]:
    """Name the parameters whose posterior is not much narrower than their prior."""
    sample, priors, names = space.sample, space.priors, []
    first = "sf_inf" if sample.lead == "sf_inf" else "sigma"
    for row, quantity in enumerate((first, "tau")):
        prefix = "" if quantity == sample.lead else f"ln_{quantity}_"
        draws = space.relation_of(quantity, points, prefix)
        intercept, *slopes, variance = draws.values()
        level = intercept + sum(map(np.multiply, slopes, priors.pivot[row]))
        widths = (
            np.ptp(np.quantile([level, *slopes, np.log(variance)], [0.16, 0.84], 1), axis=0) / 2
        )
        limits = _LARGEST_SHARE_OF_PRIOR * np.append(
            priors.variance[row] ** 0.5, _PRIOR_WIDTH_OF_LN_A
        )
        limits[0] *= _LARGEST_SHARE_FOR_A_MEAN / _LARGEST_SHARE_OF_PRIOR
        names += [name for name, is_wide in zip(draws, widths > limits, strict=True) if is_wide]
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


def flags_of(row: Row) -> list[str]:
    """Return the flags that follow from `findings`."""
    weak = row["weakly_measured"].split(",")
    applies = {
        "prior_matters": any(name and not name.startswith("ln_") for name in weak),
        "likelihood_inexact": not row["likelihood_error"] <= LARGEST_LIKELIHOOD_ERROR,
        "poor_fit": abs(row["misfit"]) > LARGEST_MISFIT,
    }
    return [flag for flag in applies if applies[flag]]


def population_wording(sample: Sample, noise: str, posterior: Posterior, row: Row) -> Wording:
    """Return what is printed of a fit, beyond what is printed of any."""
    curves = f" in {len(sample):,} light curves" if len(sample) > sample.object_count else ""
    title = f"Population fit of ln {sample.parameter} for {sample.object_count:,} objects{curves}"
    scatters = {f"{prefix}A": f"{prefix}scatter" for prefix in ("", "ln_sigma_", "ln_tau_")}
    shown = [scatters.get(name, name) for name in posterior]
    described = {each.name for each in population_parameters(sample)}
    notes = [f"Error of the likelihoods: at most {row['likelihood_error']:.2f} standard deviations"]
    if row["misfit_test"]:
        notes.append(f"Worst test of the fit: {row['misfit_test']}, z = {row['misfit']:.1f}")
    if row.get("outlying_epochs"):
        notes.append(f"Outlying epochs, as learned from the curves: {row['outlying_epochs']}")
    if row["weakly_measured"]:
        notes.append(f"Weakly measured: {row['weakly_measured'].replace(',', ', ')}")
    estimates = [name for name in shown if name in described]
    return Wording(f"{title}; {noise}", estimates, _EXPLANATIONS, notes, provenance_of(row))
