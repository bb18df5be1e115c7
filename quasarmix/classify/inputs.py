"""A classifier's inputs: the traits of each light curve, and any columns of the user's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive
from quasarmix.core.arrays import Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.progress import Progress
from quasarmix.core.registry import require_simultaneous
from quasarmix.tables import KEY, read_keyed_table, rows_in


class Inputs(NamedTuple):
    """Arrays with a row for each light curve."""

    #: What `signals.traits_of` gives.
    traits: Floats
    #: The user's columns, with NaN for what is missing.
    columns: Floats

    def of_networks(self, n_traits: int) -> Floats:
        """Return the first `n_traits` traits and then the user's columns."""
        return np.hstack([self.traits[:, :n_traits], self.columns])

    def by_name(self) -> dict[str, Floats]:
        """Return the traits and the qualities."""
        from quasarmix.signals import QUALITIES, TRAITS

        return dict(zip((*TRAITS, *QUALITIES), self.traits.T, strict=True))

    def at(self, rows: Any) -> "Inputs":
        return Inputs(self.traits[rows], self.columns[rows])


def inputs_of(
    archive: Archive,
    rows: Any,
    columns: Sequence[str],
    catalog: Any,
    *,
    seeks_short_periods: bool = True,
) -> Inputs:
    """Return the inputs of some fitted rows, which are positions in the archive in rising order."""
    from quasarmix.signals import QUALITIES, SLOW_TRAITS, TRAITS, traits_of

    require_simultaneous(archive.settings, f"{archive._name}: a class")
    user_values = _user_columns(archive, rows, columns, catalog)

    traits = np.full((len(rows), len(TRAITS) + len(QUALITIES)), np.nan)
    traits[:, len(SLOW_TRAITS) : len(TRAITS)] = 0.0
    unsearched = 0
    with Progress("light curves", len(rows), shown=True) as bar:
        for position, record in enumerate(archive._records_at(rows)):
            # A row that was stored without its epochs has their traits instead.
            if stored := record.details.get("traits"):
                traits[position, : len(stored)] = stored
                unsearched += len(stored) == len(SLOW_TRAITS)
            else:
                lc = archive._fit(record).light_curve
                traits[position] = traits_of(lc, seeks_short_periods=seeks_short_periods)
            bar.advance(1)

    if unsearched and seeks_short_periods:
        warn(
            f"{unsearched:,} rows of {archive._name} were stored without their epochs by an "
            "earlier release, so they are judged as if they had no period under three days; more "
            "stars will pass for quasars unless you fit them again"
        )
    return Inputs(traits, user_values)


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
        object_ids = archive._summary_at([KEY], rows)[KEY]
        catalog_rows = rows_in(catalog, object_ids)
        column = as_floats(f"the column {name}", catalog[name])
        # An object that the catalogue lacks has the row −1, and so gets the appended NaN.
        return np.append(column, np.nan)[catalog_rows]

    summary_names = archive.read_summary(rows=slice(0)).colnames
    if name in summary_names:
        return as_floats(f"the column {name}", archive._summary_at([name], rows)[name])

    raise QuasarmixError(
        f"the model needs the column {name!r}, which is neither in {archive._name} nor in "
        "a catalogue (catalog, --catalog)"
    )
