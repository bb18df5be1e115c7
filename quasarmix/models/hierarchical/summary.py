"""What is said of a hierarchical fit: its summary row, its flags and its report's wording."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import LARGEST_RHAT, SMALLEST_ESS, Posterior, Run, posterior_interval
from quasarmix.core.fit import Parameter, Wording
from quasarmix.core.records import Row, first_columns
from quasarmix.mixture import ERROR_PARAMETERS
from .data import Measurements
from .settings import HierarchicalPrior, coefficient_prior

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
    flags = ["not_converged"] * (not run.converged) + flags
    row = first_columns("population", "")
    row |= {"flags": ",".join(flags), "n_used": len(outlier_probability), "n_dropped": 0}
    row |= run.columns(outlier_probability)
    for name, draws in (run.posterior | {"scatter": np.sqrt(run.posterior["A"])}).items():
        row |= posterior_interval(name, draws)
    return row | {"alpha": alpha or math.nan, "thin": run.thin, "columns": "", "dropped": ""}


def prior_matters(data: Measurements, prior: HierarchicalPrior, posterior: Posterior) -> bool:
    """Whether the log prior of A or of a coefficient varies across the bulk of its posterior."""
    changes = [2 * np.log1p(posterior["A"] / prior.A_scale)]  # type: ignore[operator]
    for name, mean, variance in zip(data.coefficients, *coefficient_prior(prior), strict=True):
        changes.append(0.5 * (posterior[name] - mean) ** 2 / variance)
    # A prior that holds A far above its scale falls as A⁻², so this catches that case too.
    return any(np.ptp(np.quantile(change, [0.025, 0.975])) > 0.1 for change in changes)


def hierarchical_parameters(data: Measurements) -> list[Parameter]:
    """List the parameters of a fit of `data`."""
    names = data.covariate_names
    return [
        Parameter("beta", "β", "unit of y", False, "intercept" if names else "population mean"),
        *(Parameter(f"beta_{x}", "slope", f"y per {x}", False, f"slope on {x}") for x in names),
        Parameter("scatter", "√A", "unit of y", True, "intrinsic standard deviation, √A"),
        Parameter("A", "A", "unit of y, squared", True, "intrinsic variance"),
        *ERROR_PARAMETERS,
    ]


def hierarchical_wording(data: Measurements, noise: str, alpha: float | None, row: Row) -> Wording:
    """Return what is printed of a fit, beyond what is printed of any."""
    title = f"Hierarchical fit of {len(data.y)} measurements; {noise}"
    title += f" with alpha = {alpha:.4g}" if alpha else ""
    estimates = [parameter.name for parameter in hierarchical_parameters(data)]
    return Wording(title, estimates, EXPLANATIONS, provenance=provenance_of(row))


def provenance_of(row: Row) -> list[str]:
    """Say what was read, and what was left out."""
    notes = [f"Read: {row['columns']}"] if row["columns"] else []
    return notes + [f"Left out {row['n_dropped']} ({row['dropped']})"] * bool(row["n_dropped"])
