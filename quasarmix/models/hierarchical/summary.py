"""The summary row of a hierarchical fit, its flags, and the wording of its report."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import LARGEST_RHAT, SMALLEST_ESS, Posterior, Run, posterior_interval
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row, first_columns
from quasarmix.core.units import SQUARED
from quasarmix.mixture import ERROR_PARAMETERS
from .data import Measurements
from .settings import HierarchicalPrior, coefficient_prior

# The prior matters if its logarithm varies by more than this over 95% of the posterior.
_LARGEST_CHANGE_OF_LOG_PRIOR = 0.1

EXPLANATIONS = {
    "not_converged": (
        f"a coefficient or A has R-hat above {LARGEST_RHAT} or ESS below {SMALLEST_ESS:.0f}. "
        "Allow more draws or sweeps (--draws, --max-sweeps)."
    ),
    "prior_matters": (
        "the prior of a coefficient or of A is not flat where the posterior lies, so its numbers "
        "affect the result. Unless you meant that, check their units, or add measurements."
    ),
}


class Effects(NamedTuple):
    """Posterior summaries with one value per measurement."""

    outlier_probability: Floats
    random_effects: Floats
    random_effects_sd: Floats
    shrinkage: Floats


def summary_row(
    flags: list[str], alpha: float | None, run: Run, outlier_probability: Floats
) -> Row:
    """Return the flags, counts and diagnostics, and each parameter's median and 68% interval."""
    if not run.converged:
        flags = ["not_converged", *flags]

    row = first_columns("population", "")
    row["flags"] = ",".join(flags)
    row["n_used"] = len(outlier_probability)
    row["n_dropped"] = 0
    row.update(run.columns(outlier_probability))
    for name, draws in run.posterior.items():
        row.update(posterior_interval(name, draws))
    row.update(posterior_interval("scatter", np.sqrt(run.posterior["A"])))
    row["alpha"] = alpha or math.nan
    row["thin"] = run.thin
    # `with_origin` fills these in, and n_dropped too, if the data came from a file.
    row["columns"] = ""
    row["dropped"] = ""
    return row


def prior_matters(data: Measurements, prior: HierarchicalPrior, posterior: Posterior) -> bool:
    """Return whether the log prior of A or of a coefficient varies across its posterior."""
    # Far above its scale the prior falls as A⁻², so a scale that is too small is caught too.
    minus_log_priors = [2 * np.log1p(posterior["A"] / prior.A_scale)]  # type: ignore[operator]
    means, variances = coefficient_prior(prior)
    for name, mean, variance in zip(data.coefficients, means, variances, strict=True):
        minus_log_priors.append(0.5 * (posterior[name] - mean) ** 2 / variance)

    changes = [np.ptp(np.quantile(draws, [0.025, 0.975])) for draws in minus_log_priors]
    return any(change > _LARGEST_CHANGE_OF_LOG_PRIOR for change in changes)


def hierarchical_parameters(data: Measurements) -> list[Parameter]:
    """List the parameters of a fit of `data`."""
    meaning = "intercept" if data.covariate_names else "population mean"
    unit = data.unit or "unit of y"
    intercept = Parameter("beta", "β", unit, is_log=False, meaning=meaning)
    slopes = [
        Parameter(f"beta_{x}", "slope", f"y per {x}", is_log=False, meaning=f"slope on {x}")
        for x in data.covariate_names
    ]
    scatter = Parameter(
        "scatter", "√A", unit, is_log=True, meaning="intrinsic standard deviation, √A"
    )
    variance = Parameter("A", "A", unit + SQUARED, is_log=True, meaning="intrinsic variance")
    return [intercept, *slopes, scatter, variance, *ERROR_PARAMETERS]


def hierarchical_wording(data: Measurements, noise: str, alpha: float | None, row: Row) -> Wording:
    """Return the parts of a printed report that are particular to a hierarchical fit."""
    title = f"Hierarchical fit of {len(data.y)} measurements; {noise}"
    if alpha:
        title += f" with alpha = {alpha:.4g}"
    estimates = [parameter.name for parameter in hierarchical_parameters(data)]
    return Wording(title, estimates, EXPLANATIONS, provenance=provenance_of(row))


def provenance_of(row: Row) -> list[str]:
    """Return notes on what was read, and on what was left out."""
    notes = []
    if row["columns"]:
        notes.append(f"Read: {row['columns']}")
    if row["n_dropped"]:
        notes.append(f"Left out {row['n_dropped']} ({row['dropped']})")
    return notes
