"""The options of a population fit, checked before any file is read."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from quasarmix.core.arguments import listed_names, one_of, real_number
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.models.hierarchical import fit_hierarchical
from .selection import RowRequest
from .settings import PopulationSettings

_PARAMETERS = ("sigma", "tau", "sf_inf", "sigma_rest", "tau_rest")


class FitRequest(NamedTuple):
    """What to fit, and how."""

    rows: RowRequest
    #: The standard error of each covariate that has one, or the name of its column.
    errors: dict[str, float | str]
    pivot: dict[str, float]
    settings: PopulationSettings


def checked_request(
    parameter: str,
    covariates: str | Iterable[str],
    covariate_errors: Any,
    band: str | Iterable[str] | None,
    pivot: Any,
    options: dict[str, Any],
) -> FitRequest:
    """Return the arguments of the same names that `fit_population` was given."""
    one_of("parameter", parameter, _PARAMETERS)
    names = listed_names("covariates", covariates)

    errors = _by_covariate("covariate_errors", "errors", covariate_errors, names)
    for name, error in errors.items():
        if not isinstance(error, str) and real_number(f"the error of {name}", error) < 0:
            raise QuasarmixError(f"the error of {name} cannot be negative")
    pivots = _by_covariate("pivot", "values", pivot, names)
    pivots = {name: real_number(f"the pivot of {name}", value) for name, value in pivots.items()}

    # This raises Python's usual TypeError for an option that `fit_hierarchical` does not take.
    inspect.signature(fit_hierarchical).bind(None, None, covariates=None, labels=None, **options)
    rows = RowRequest(
        parameter=parameter,
        covariates=names,
        error_columns=[error for error in errors.values() if isinstance(error, str)],
        bands=None if band is None else listed_names("band", band),
        excluding_flags=[],
    )
    return FitRequest(rows, errors, pivots, PopulationSettings(**options))


def _by_covariate(option: str, contents: str, given: Any, names: list[str]) -> dict[str, Any]:
    """Return an option that maps some of the covariates `names` to its `contents`."""
    if given is not None and not isinstance(given, Mapping):
        raise QuasarmixError(f"{option} must map covariates to {contents}, not {given!r}")
    for name in given or {}:
        if name not in names:
            raise QuasarmixError(f"{name!r} is given in {option}, but is not among the covariates")
    return dict(given or {})
