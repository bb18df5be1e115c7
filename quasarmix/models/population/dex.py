"""The relations as the literature gives them: in powers of ten, about a pivot."""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.fit import Parameter
from .sample import WAVELENGTH, PopulationSample

_LN10 = math.log(10.0)


def pivot_of(sample: PopulationSample) -> dict[str, float]:
    """Return the value of each covariate at which the level of a relation is given."""
    names = sample.measurements.covariate_names
    columns = sample.measurements.covariates.T
    chosen = {name: round_pivot(column) for name, column in zip(names, columns, strict=True)}
    return chosen | dict(sample.given_pivot)


def round_pivot(values: Floats) -> float:
    """Return a round number near the mean. That is 0, if 0 is among the bulk of the values."""
    low, high = np.quantile(values, [0.1, 0.9])
    if low <= 0 <= high:
        return 0.0
    if not values.std():
        return float(values[0])
    return round(float(values.mean()), -math.floor(math.log10(values.std())))


def described_pivot(sample: PopulationSample) -> str:
    """Return a text such as "M_i=-25,log_mass=8.9"."""
    return ",".join(f"{name}={value:.10g}" for name, value in pivot_of(sample).items())


def in_dex(draws: Posterior, quantity: str, pivot: dict[str, float]) -> Posterior:
    """Return log10 of a quantity at the pivot, its slopes and its scatter.

    `draws` has the relation of its natural logarithm.
    """
    level = draws[f"ln_{quantity}_beta"]
    slopes = {}
    for name, value in pivot.items():
        slope = draws[f"ln_{quantity}_beta_{name}"]
        level = level + slope * value
        # The wavelength is itself a natural logarithm, so its slope is the same in any base.
        slopes[f"log10_{quantity}_slope_{name}"] = slope if name == WAVELENGTH else slope / _LN10
    scatter = draws[f"ln_{quantity}_scatter"] / _LN10
    return {f"log10_{quantity}": level / _LN10, **slopes, f"log10_{quantity}_scatter": scatter}


def parameters_in_dex(sample: PopulationSample, quantity: str, symbol: str) -> list[Parameter]:
    """List the level and the slopes that `in_dex` gives."""
    names = sample.measurements.covariate_names
    meaning = f"log10 {symbol} at the pivot" if names else f"log10 {symbol}: mean"
    parameters = [Parameter(f"log10_{quantity}", f"log10 {symbol}", "dex", False, meaning)]
    for name in names:
        unit = "dex per dex of wavelength" if name == WAVELENGTH else f"dex per {name}"
        meaning = f"log10 {symbol}: {unit}"
        parameters.append(
            Parameter(f"log10_{quantity}_slope_{name}", "slope", unit, False, meaning)
        )
    return parameters


def note_on_pivot(pivot: str) -> str:
    """Return a report's line for the text that `described_pivot` gives."""
    return f"Pivot: {pivot.replace(',', ', ').replace('=', ' = ')}"
