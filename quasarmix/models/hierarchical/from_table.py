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
    """`given` names the columns of y, error or variance, and label; `fitting` holds options."""
    roles = {"y": "y"} | ({} if "variance" in given else {"error": "error"}) | given
    numbers = [name for role, name in roles.items() if role != "label"] + list(covariates)
    labels = [name for role, name in roles.items() if role == "label" and name not in numbers]
    table = read_table(file, what="table", numbers=numbers, texts=labels)
    for option, name in [*roles.items(), *(("covariate", name) for name in covariates)]:
        if name not in table.colnames:
            raise QuasarmixError(
                f"{file} has no column {name!r}; give --{option} one of {', '.join(table.colnames)}"
            )
    if "label" not in roles and _starts_with_ids(table, [*roles.values(), *covariates]):
        roles["label"] = table.colnames[0]
    with naming(f"cannot fit {file}"):
        if "variance" in roles:
            # A negative variance must be refused as not positive, not as missing.
            error = np.sqrt(np.maximum(as_floats("variance", table[roles["variance"]]), 0))
        else:
            error = table[roles["error"]]
        fit = fit_hierarchical(
            table[roles["y"]],
            error,
            covariates={name: table[name] for name in covariates},
            labels=table[roles["label"]] if "label" in roles else None,
            **fitting,
        )
    return with_origin(fit, ", ".join(f"{role}={name}" for role, name in roles.items()), {})


def _starts_with_ids(table: Table, used: list[str]) -> bool:
    first = table.columns[0]
    is_distinct = first.dtype.kind in "iuSU" and len(set(first.tolist())) == len(table)
    return is_distinct and first.name not in used
