"""A hierarchical fit of the measurements in a file, as the command line makes it."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.core.arrays import as_floats
from quasarmix.core.exceptions import QuasarmixError, naming
from quasarmix.tables import read_table
from .fit import fit_hierarchical
from .result import HierarchicalFit, with_origin


def fit_table(
    file: Path, given: dict[str, str], covariates: tuple[str, ...], fitting: dict[str, Any]
) -> HierarchicalFit:
    """Read a table and fit it, with the options of `fit_hierarchical` that are in `fitting`.

    `given` maps any of the roles ``y``, ``error``, ``variance`` and ``label`` to a column's name.
    """
    roles = {"y": "y"}
    if "variance" not in given:
        roles["error"] = "error"
    roles.update(given)

    table = _read_columns(file, roles, covariates)
    if "label" not in roles and _starts_with_ids(table, [*roles.values(), *covariates]):
        roles["label"] = table.colnames[0]

    with naming(f"cannot fit {file}"):
        if "variance" in roles:
            variance = as_floats("variance", table[roles["variance"]])
            # A negative variance must be refused as not positive, not as missing.
            error = np.sqrt(np.maximum(variance, 0))
        else:
            error = table[roles["error"]]
        fit = fit_hierarchical(
            table[roles["y"]],
            error,
            covariates={name: table[name] for name in covariates},
            labels=table[roles["label"]] if "label" in roles else None,
            **fitting,
        )
    columns = ", ".join(f"{role}={name}" for role, name in roles.items())
    return with_origin(fit, columns, dropped={})


def _read_columns(file: Path, roles: dict[str, str], covariates: tuple[str, ...]) -> Table:
    """Read the table, and check that it has a column for each role and covariate."""
    numbers = [name for role, name in roles.items() if role != "label"]
    numbers.extend(covariates)
    texts = []
    if "label" in roles and roles["label"] not in numbers:
        texts.append(roles["label"])
    table = read_table(file, what="table", numbers=numbers, texts=texts)

    wanted = list(roles.items())
    wanted.extend(("covariate", name) for name in covariates)
    for option, name in wanted:
        if name not in table.colnames:
            raise QuasarmixError(
                f"{file} has no column {name!r}; give --{option} one of {', '.join(table.colnames)}"
            )
    return table


def _starts_with_ids(table: Table, used: list[str]) -> bool:
    """Return whether the first column is unused, and holds distinct integers or texts."""
    first = table.columns[0]
    is_distinct = first.dtype.kind in "iuSU" and len(set(first.tolist())) == len(table)
    return is_distinct and first.name not in used
