"""The measurements and covariates of a hierarchical fit, checked once."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quasarmix.core.arrays import Bools, Floats, as_floats, check_same_order, read_only
from quasarmix.core.exceptions import QuasarmixError

_MOST_POSITIONS_LISTED = 5
# Squares of the data, and their ratios, must stay well inside the range of a float.
_LARGEST_SIZE = 1e100
_LARGEST_RATIO = 1e30


class Measurements(NamedTuple):
    """Finite values with positive errors. `covariates` has one column per name."""

    y: Floats
    error: Floats
    covariates: Floats
    covariate_names: tuple[str, ...]
    labels: NDArray[np.str_]

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The posterior's names of the intercept and the slopes."""
        return ("beta", *(f"beta_{name}" for name in self.covariate_names))

    @property
    def design(self) -> Floats:
        """A column of ones, then the covariates."""
        return np.column_stack([np.ones(len(self.y)), self.covariates])


def checked_measurements(y: Any, error: Any, covariates: Any, labels: Any) -> Measurements:
    """Return the caller's data as locked arrays. Nothing is dropped: a bad value is an error."""
    given = {f"covariate {name}": x for name, x in _named(covariates).items()}
    check_same_order({"y": y, "error": error, "labels": labels} | given)
    values = as_floats("y", y)
    count = len(values)
    error = in_unit_of(y, error)
    stated = as_floats("error", error if np.iterable(error) else np.repeat(error, count))
    columns = {name: as_floats(f"covariate {name}", x) for name, x in _named(covariates).items()}
    names = np.arange(count).astype(str) if labels is None else _as_text(labels)
    described = {"y": values, "error": stated} | {f"covariate {n}": x for n, x in columns.items()}
    for name, column in (described | {"labels": names}).items():
        if len(column) != count:
            raise QuasarmixError(f"y has {count} values but {name} has {len(column)}")
    if count < len(columns) + 3:
        raise QuasarmixError(
            f"{count} measurements are too few: with {len(columns)} covariates the fit needs "
            f"at least {len(columns) + 3}"
        )
    where = None if labels is None else names
    for name, column in described.items():
        _refuse(~np.isfinite(column), f"{name} is missing or not finite", where)
        _refuse(np.abs(column) > _LARGEST_SIZE, f"{name} exceeds {_LARGEST_SIZE:g}", where)
    _refuse(stated <= 0, "error is not positive", where)
    _refuse(stated < 1 / _LARGEST_SIZE, f"error is below {1 / _LARGEST_SIZE:g}", where)
    _refuse(
        stated * _LARGEST_RATIO < max(np.ptp(values), stated.max()),
        f"error is over {_LARGEST_RATIO:g} times smaller than the range of y or another error",
        where,
    )
    matrix = np.array(list(columns.values())).reshape(len(columns), count).T.copy()
    _check_independent(matrix, list(columns))
    return Measurements(
        read_only(values), read_only(stated), read_only(matrix), tuple(columns), read_only(names)
    )


def in_unit_of(y: Any, error: Any) -> Any:
    """Convert `error` to the unit of `y`, where both have one."""
    unit, own = getattr(y, "unit", None), getattr(error, "unit", None)
    if unit is None or own is None or unit == own:
        return error
    try:
        return error * float(own.to(unit))
    except (TypeError, ValueError) as cause:
        raise QuasarmixError(f"y is in {unit} but error is in {own}") from cause


def _named(covariates: Any) -> dict[str, Any]:
    """Return the columns of a mapping, table, DataFrame or array by name."""
    if covariates is None:
        return {}
    fields = getattr(getattr(covariates, "dtype", None), "names", None)
    if isinstance(covariates, Mapping) or fields or hasattr(covariates, "columns"):
        keys = list(fields or getattr(covariates, "columns", covariates))
        columns = {str(key): covariates[key] for key in keys}
        if len(columns) < len(keys):
            raise QuasarmixError(f"covariates must have distinct names, not {keys}")
    else:
        columns = _array_columns(covariates)
    for name in columns:
        # These would clash in the summary row, or name a group in an HDF5 file.
        if not name or re.search(r"(^|_)(lo|hi)$|/", name):
            raise QuasarmixError(
                f"rename the covariate {name!r}: a name cannot be empty, contain '/', "
                "or end in the word lo or hi"
            )
    return columns


def _array_columns(covariates: Any) -> dict[str, Any]:
    try:
        array = np.asanyarray(covariates)
    except ValueError:
        array = np.empty(())
    if array.ndim == 1:
        return {str(getattr(covariates, "name", None) or "x"): covariates}
    if array.ndim != 2:
        raise QuasarmixError(
            "covariates must be a dict or table of columns, or an array with one row per value"
        )
    return {f"x{number + 1}": array[:, number] for number in range(array.shape[1])}


def _as_text(labels: Any) -> NDArray[np.str_]:
    names = np.asarray(labels)
    if names.ndim != 1:
        raise QuasarmixError("labels must be a list with one name per value")
    return np.char.decode(names, "utf-8") if names.dtype.kind == "S" else names.astype(str)


def _refuse(bad: Bools, fault: str, labels: NDArray[np.str_] | None) -> None:
    positions = np.flatnonzero(bad)
    if len(positions):
        first = positions[:_MOST_POSITIONS_LISTED]
        listed = ", ".join(map(str, first if labels is None else labels[first]))
        more = ", ..." if len(positions) > len(first) else ""
        kind = "0-based rows" if labels is None else "labels"
        raise QuasarmixError(f"{fault} in {len(positions)} of {len(bad)} ({kind}: {listed}{more})")


def _check_independent(matrix: Floats, names: list[str]) -> None:
    for number, name in enumerate(names):
        if np.ptp(matrix[:, number]) < 1 / _LARGEST_SIZE:
            raise QuasarmixError(
                f"covariate {name} is constant; the model already has an intercept"
            )
        centred = matrix[:, : number + 1] - matrix[:, : number + 1].mean(axis=0)
        if np.linalg.matrix_rank(centred / centred.std(axis=0), rtol=1e-9) <= number:
            raise QuasarmixError(
                f"covariate {name} is a linear combination of {', '.join(names[:number])}"
            )
