"""Tables with one row per object, such as catalogues and labels, keyed by the ID as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from quasarmix.core.arrays import Ints, decoded
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from .plain import KEY, name_of, read_table

if TYPE_CHECKING:
    from astropy.table import Table


def read_keyed_table(
    source: Any, *, what: str = "catalogue", texts: Sequence[str] = (), numbers: Sequence[str] = ()
) -> "Table":
    """Read a table as `read_table` does, and sort it by ``object_id``.

    The IDs are text, and must be unique. Rows that repeat in every column count once.
    """
    table = read_table(source, what=what, texts=[KEY, *texts], numbers=numbers)
    name = name_of(source, what)
    if KEY not in table.colnames:
        raise QuasarmixError(f"{name} has no column {KEY}; it has {listed(table.colnames)}")

    rows_without_id = np.flatnonzero(np.ma.getmaskarray(table[KEY]))
    if len(rows_without_id):
        raise QuasarmixError(
            f"{name} has no {KEY} in {len(rows_without_id)} of its rows, the first being data row "
            f"{rows_without_id[0] + 1}"
        )

    order = np.argsort(np.asarray(table[KEY]), kind="stable")
    return _without_repeats(table[order], name)


def rows_in(table: "Table", object_ids: Any) -> Ints:
    """Return the row of each ID in a table from `read_keyed_table`, or -1 where it has none."""
    keys = np.asarray(table[KEY])
    wanted = decoded(np.asarray(object_ids))
    if not len(keys):
        return np.full(len(wanted), -1)

    # Search in the keys' dtype, or NumPy would convert all the keys at each call.
    places = np.searchsorted(keys, wanted.astype(keys.dtype))
    rows = np.minimum(places, len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def _without_repeats(table: "Table", name: str) -> "Table":
    """Remove repeated rows from a sorted table, and refuse different rows that share an ID."""
    ids = np.asarray(table[KEY])
    repeats = np.flatnonzero(ids[1:] == ids[:-1]) + 1
    for row in repeats:
        if any(str(column[row]) != str(column[row - 1]) for column in table.itercols()):
            raise QuasarmixError(f"{name} has different rows for the one {KEY} {str(ids[row])!r}")
    table.remove_rows(repeats)
    return table
