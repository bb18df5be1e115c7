"""A classifier's inputs: the traits of each light curve, and any columns of the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.core.arrays import Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.progress import Progress
from quasarmix.core.registry import require_simultaneous
from quasarmix.tables import KEY, read_keyed_table, rows_in


def inputs_of(archive: Archive, rows: Any, columns: Sequence[str], catalog: Any) -> Floats:
    """Return the traits and then the `columns` of some fitted rows, with the shape (row, input).

    `rows` are positions in the archive, in rising order.
    """
    from quasarmix.signals import TRAITS, traits_of

    require_simultaneous(archive.settings, f"{archive._name}: a class")
    user_values = _user_columns(archive, rows, columns, catalog)

    traits = np.empty((len(rows), len(TRAITS)))
    with Progress("light curves", len(rows), shown=True) as bar:
        for position, record in enumerate(archive._records_at(rows)):
            # A row that was stored without its epochs has their traits instead.
            stored = record.details.get("traits")
            traits[position] = stored or traits_of(archive._fit(record).light_curve)
            bar.advance(1)
    return np.hstack([traits, user_values])


def _user_columns(archive: Archive, rows: Any, names: Sequence[str], catalog: Any) -> Floats:
    """Return the named columns of some rows, with NaN and a warning for what is missing."""
    catalog_table = None
    if names and catalog is not None:
        catalog_table = read_keyed_table(catalog, numbers=names)

    values = np.empty((len(rows), len(names)))
    for position, name in enumerate(names):
        column = _user_column(archive, rows, name, catalog_table)
        values[:, position] = np.where(np.isfinite(column), column, np.nan)
        n_missing = np.isnan(values[:, position]).sum()
        if n_missing:
            warn(
                f"{n_missing:,} of {len(rows):,} rows of {archive._name} are judged without {name}"
            )
    return values


def _user_column(archive: Archive, rows: Any, name: str, catalog: Table | None) -> Floats:
    """Return one column from the catalogue if that has it, and else from the summary."""
    if catalog is not None and name in catalog.colnames:
        object_ids = archive.read_summary([KEY])[KEY][rows]
        catalog_rows = rows_in(catalog, object_ids)
        column = as_floats(f"the column {name}", catalog[name])
        # An object that the catalogue lacks has the row −1, and so gets the appended NaN.
        return np.append(column, np.nan)[catalog_rows]

    summary_names = archive.read_summary(rows=slice(0)).colnames
    if name in summary_names:
        return as_floats(f"the column {name}", archive.read_summary([name])[name])[rows]

    raise QuasarmixError(
        f"the model needs the column {name!r}, which is neither in {archive._name} nor in "
        "a catalogue (catalog, --catalog)"
    )
