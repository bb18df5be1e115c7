"""What a population fit keeps about its curves, so that it can be the input of the next."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table, vstack

from quasarmix.core.arrays import Array, Ints
from .sample import LEVELS, POWERS
from .selection import ORIGIN_COLUMNS, SURVEY, SelectedRows, surveys_of
from .sources import EarlierPopulation, PopulationSource

_TEXTS = ("flags", "unit", *ORIGIN_COLUMNS)
# A catalogue's column of the same name never replaces one of these.
_OWN_ESTIMATES = [quantity + ending for quantity in POWERS for ending in LEVELS]


def remembered_columns(sources: Sequence[PopulationSource], rows: SelectedRows) -> dict[str, Array]:
    """Return the summaries' numbers, a few of their texts, and what was used of the catalogue."""
    pieces = []
    for number, source in enumerate(sources):
        own_rows = np.asarray(rows.summary["_row"][rows.summary["_archive"] == number])
        if len(own_rows):
            pieces.append(_columns_of(source, own_rows))

    columns = {}
    for name, column in vstack(pieces, metadata_conflicts="silent").columns.items():
        # A column that only some of the sources have is masked in the others.
        is_text = column.dtype.kind == "U"
        values = column if is_text else column.astype(np.float64)
        columns[name] = np.asarray(np.ma.filled(values, "" if is_text else np.nan))
    for name, column in rows.of_catalog.items():
        if name not in _OWN_ESTIMATES:
            columns[name] = column
    return columns


def archive_paths(sources: Sequence[PopulationSource]) -> tuple[str, ...]:
    """Return the paths of the archives that hold the sources' epochs."""
    paths: list[str] = []
    for source in sources:
        if isinstance(source, EarlierPopulation):
            paths += source.fit._sample.archives
        else:
            paths += [str(path.resolve()) for path in source._paths]
    return tuple(dict.fromkeys(paths))


def _columns_of(source: PopulationSource, rows: Ints) -> Table:
    empty = source.read_summary(rows=slice(0))
    names = [name for name in empty.colnames if empty[name].dtype.kind in "iuf" or name in _TEXTS]
    table = source._summary_at(names, rows)
    table[SURVEY] = surveys_of(source)[rows]
    return table
