"""The arrays in ``.npy`` and ``.npz`` files. Nothing is ever unpickled."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import Array
from quasarmix.core.exceptions import QuasarmixError
from ._columns import Columns
from ._frames import columns_of
from ._sought import Sought, pick_table

# `np.save(path, [time, value, error])` puts each column in a row.
_MOST_COLUMNS_AS_ROWS = 5
_LOOSE = "its separate arrays"


def read_numpy(source: Any, sought: Sought) -> Columns:
    """Return a structured array, a matrix, or arrays that are each a column."""
    try:
        loaded = np.load(source, allow_pickle=False)
        arrays = dict(loaded) if isinstance(loaded, Mapping) else {"arr_0": loaded}
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise QuasarmixError(
            "it holds Python objects, which need pickle and so could run code; save plain arrays "
            "of numbers and text, as with np.savez(path, mjd=..., mag=..., magerr=...)"
        ) from error
    loose = {name: each for name, each in arrays.items() if each.ndim and not each.dtype.names}
    tables: dict[str, Any] = {name: each for name, each in arrays.items() if each.dtype.names}
    if len(loose) == 1 and not tables:
        return _of_matrix(next(iter(loose.values())), sought)
    if loose:
        tables[_LOOSE] = loose
    names = {
        title: list(loose) if title == _LOOSE else each.dtype.names
        for title, each in tables.items()
    }
    title = pick_table(names, sought)
    if title == _LOOSE and all(re.fullmatch(r"arr_\d+", name) for name in loose):
        return _unnamed(list(loose.values()), sought)
    said = {name: each.item() for name, each in arrays.items() if not each.ndim}
    return columns_of(tables[title], sought, meta=said)


def _of_matrix(matrix: Array, sought: Sought) -> Columns:
    if matrix.ndim != 2:
        raise QuasarmixError(f"it holds one array of shape {matrix.shape}, which is no table")
    is_by_row = len(matrix) <= _MOST_COLUMNS_AS_ROWS < matrix.shape[1]
    return _unnamed(list(matrix if is_by_row else matrix.T), sought)


def _unnamed(arrays: list[Array], sought: Sought) -> Columns:
    table = {f"col{number}": array for number, array in enumerate(arrays, 1)}
    return replace(columns_of(table, sought), has_header=False)
