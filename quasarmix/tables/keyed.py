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
    """Return what `read_table` does, sorted by its ``object_id``, which is text and unique.

    Rows that repeat in every column count once.
    """
    table = read_table(source, what=what, texts=[KEY, *texts], numbers=numbers)
    name = name_of(source, what)
    if KEY not in table.colnames:
        raise QuasarmixError(f"{name} has no column {KEY}; it has {listed(table.colnames)}")
    if len(lacking := np.flatnonzero(np.ma.getmaskarray(table[KEY]))):
        raise QuasarmixError(
            f"{name} has no {KEY} in {len(lacking)} of its rows, the first being data row "
            f"{lacking[0] + 1}"
        )
    return _without_repeats(table[np.argsort(np.asarray(table[KEY]), kind="stable")], name)


def rows_in(table: "Table", object_ids: Any) -> Ints:
    """Return the row of each ID in a table from `read_keyed_table`, or -1 where it has none."""
    keys, wanted = np.asarray(table[KEY]), decoded(np.asarray(object_ids))
    if not len(keys):
        return np.full(len(wanted), -1)
    # In the keys' own type, or numpy would convert all of them at each call.
    rows = np.minimum(np.searchsorted(keys, wanted.astype(keys.dtype)), len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def _without_repeats(table: "Table", name: str) -> "Table":
    ids = np.asarray(table[KEY])
    repeats = np.flatnonzero(ids[1:] == ids[:-1]) + 1
    for row in repeats:
        if any(str(column[row]) != str(column[row - 1]) for column in table.itercols()):
            raise QuasarmixError(f"{name} has different rows for the one {KEY} {str(ids[row])!r}")
    table.remove_rows(repeats)
    return table
