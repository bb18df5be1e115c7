"""All that a classifier sees of an archive's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quasarmix.archive import Archive
from quasarmix.core.arrays import Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.progress import Progress
from quasarmix.tables import KEY, read_keyed_table, rows_in


def inputs_of(archive: Archive, rows: Any, columns: Sequence[str], catalog: Any) -> Floats:
    """Return the traits and then the `columns` of some fitted rows, which are in order."""
    from quasarmix.signals import TRAITS, traits_of

    own, traits = _columns_of(archive, rows, columns, catalog), np.empty((len(rows), len(TRAITS)))
    with Progress("light curves", len(rows), shown=True) as bar:
        for at, record in enumerate(archive._records_at(rows)):
            # A row that was stored without its epochs has their traits instead.
            stored = record.details.get("traits")
            traits[at] = stored or traits_of(archive._fit(record).light_curve)
            bar.advance(1)
    return np.hstack([traits, own])


def _columns_of(archive: Archive, rows: Any, names: Sequence[str], catalog: Any) -> Floats:
    """Each comes from the catalogue if that has it, and else from the summary."""
    values = np.empty((len(rows), len(names)))
    table = read_keyed_table(catalog, numbers=names) if names and catalog is not None else None
    for at, name in enumerate(names):
        if table is not None and name in table.colnames:
            places = rows_in(table, archive.read_summary([KEY])[KEY][rows])
            column = np.append(as_floats(f"the column {name}", table[name]), np.nan)[places]
        elif name in archive.read_summary(rows=slice(0)).colnames:
            column = as_floats(f"the column {name}", archive.read_summary([name])[name])[rows]
        else:
            raise QuasarmixError(
                f"the model needs the column {name!r}, which is neither in {archive._name} nor in "
                "a catalogue (catalog, --catalog)"
            )
        values[:, at] = np.where(np.isfinite(column), column, np.nan)
        if missing := np.isnan(values[:, at]).sum():
            warn(f"{missing:,} of {len(rows):,} rows of {archive._name} are judged without {name}")
    return values


def with_class_prior(probability: Floats, class_prior: float) -> Floats:
    """Apply Bayes' rule to probabilities at even prior odds."""
    quasar = class_prior * probability
    return quasar / (quasar + (1 - class_prior) * (1 - probability))
