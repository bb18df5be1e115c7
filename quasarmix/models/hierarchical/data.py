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
    #: That of `y`, if it came with one.
    unit: str = ""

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
    given_covariates = _covariates_by_name(covariates)
    # The keys of `given` and `columns` are what messages call each column.
    given = {f"covariate {name}": column for name, column in given_covariates.items()}
    check_same_order({"y": y, "error": error, "labels": labels, **given})

    values = as_floats("y", y)
    count = len(values)
    error = in_unit_of(y, error)
    errors = as_floats("error", error if np.iterable(error) else np.repeat(error, count))
    covariate_columns = {name: as_floats(name, column) for name, column in given.items()}
    label_texts = np.arange(count).astype(str) if labels is None else _as_text(labels)

    columns = {"y": values, "error": errors, **covariate_columns}
    _check_lengths({**columns, "labels": label_texts}, len(given))
    _check_values(columns, None if labels is None else label_texts)

    matrix = np.array(list(covariate_columns.values())).reshape(len(given), count).T.copy()
    _check_independent(matrix, list(given_covariates))
    return Measurements(
        y=read_only(values),
        error=read_only(errors),
        covariates=read_only(matrix),
        covariate_names=tuple(given_covariates),
        labels=read_only(label_texts),
        unit=str(getattr(y, "unit", None) or ""),
    )


def in_unit_of(y: Any, error: Any) -> Any:
    """Convert `error` to the unit of `y`, where both have one."""
    y_unit = getattr(y, "unit", None)
    error_unit = getattr(error, "unit", None)
    if y_unit is None or error_unit is None or y_unit == error_unit:
        return error
    try:
        return error * float(error_unit.to(y_unit))
    except (TypeError, ValueError) as cause:
        raise QuasarmixError(f"y is in {y_unit} but error is in {error_unit}") from cause


def _covariates_by_name(covariates: Any) -> dict[str, Any]:
    """Return the columns of a mapping, table, DataFrame or array by name."""
    if covariates is None:
        return {}
    dtype = getattr(covariates, "dtype", None)
    fields = getattr(dtype, "names", None)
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
    """Name the columns of an array x1, x2 and so on. One alone keeps its own name, or is x."""
    try:
        array = np.asanyarray(covariates)
    except ValueError:
        array = np.empty(())  # ragged rows, which are refused below
    if array.ndim == 1:
        name = getattr(covariates, "name", None) or "x"
        return {str(name): covariates}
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


def _check_lengths(columns: Mapping[str, Any], covariate_count: int) -> None:
    count = len(columns["y"])
    for name, column in columns.items():
        if len(column) != count:
            raise QuasarmixError(f"y has {count} values but {name} has {len(column)}")
    fewest = covariate_count + 3
    if count < fewest:
        raise QuasarmixError(
            f"{count} measurements are too few: with {covariate_count} covariates the fit needs "
            f"at least {fewest}"
        )


def _check_values(columns: Mapping[str, Floats], labels: NDArray[np.str_] | None) -> None:
    for name, column in columns.items():
        _refuse(~np.isfinite(column), f"{name} is missing or not finite", labels)
        _refuse(np.abs(column) > _LARGEST_SIZE, f"{name} exceeds {_LARGEST_SIZE:g}", labels)

    error = columns["error"]
    _refuse(error <= 0, "error is not positive", labels)
    _refuse(error < 1 / _LARGEST_SIZE, f"error is below {1 / _LARGEST_SIZE:g}", labels)
    largest_scale = max(np.ptp(columns["y"]), error.max())
    _refuse(
        error * _LARGEST_RATIO < largest_scale,
        f"error is over {_LARGEST_RATIO:g} times smaller than the range of y or another error",
        labels,
    )


def _refuse(is_bad: Bools, fault: str, labels: NDArray[np.str_] | None) -> None:
    """Raise an error if any row is bad. It names the first few, by label if there are labels."""
    positions = np.flatnonzero(is_bad)
    if len(positions) == 0:
        return
    first = positions[:_MOST_POSITIONS_LISTED]
    listed = ", ".join(map(str, first if labels is None else labels[first]))
    if len(positions) > len(first):
        listed += ", ..."
    kind = "0-based rows" if labels is None else "labels"
    raise QuasarmixError(f"{fault} in {len(positions)} of {len(is_bad)} ({kind}: {listed})")


def _check_independent(matrix: Floats, names: list[str]) -> None:
    """Refuse the first covariate that adds nothing to the intercept and those before it."""
    for number, name in enumerate(names):
        if np.ptp(matrix[:, number]) < 1 / _LARGEST_SIZE:
            raise QuasarmixError(
                f"covariate {name} is constant; the model already has an intercept"
            )
        so_far = matrix[:, : number + 1]
        centred = so_far - so_far.mean(axis=0)
        if np.linalg.matrix_rank(centred / centred.std(axis=0), rtol=1e-9) <= number:
            raise QuasarmixError(
                f"covariate {name} is a linear combination of {', '.join(names[:number])}"
            )
