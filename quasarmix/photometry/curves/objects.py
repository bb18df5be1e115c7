"""Which rows belong to which object."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quasarmix.core.arguments import spelled_with
from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, Labels, refuse_rounded_ids, tidy_labels
from ..options import NO_COLUMN, ReadOptions
from ..roles.layout import Layout
from ..roles.lookup import find
from ..roles.undecided import as_option
from ..roles.usual_names import may_name_objects, may_number_rows
from ..surveys.declaration import Survey
from .sky import FAR_APART, Positions

# More sources than this in one field are a catalogue, not what a search for one source caught.
_MOST_NEIGHBOURS = 2
_FEWEST_ROWS_OF_A_SOURCE = 3


class Objects(NamedTuple):
    """Each row's object, whose name is "" if that is not known."""

    labels: Labels
    #: The column that names them, if one does.
    column: int | None = None
    notes: tuple[str, ...] = ()


def objects_of(
    table: Columns, layout: Layout, options: ReadOptions, name: str, positions: Positions | None
) -> Objects:
    """Return each row's object. `name` is for a lone object, and begins the names of others."""
    objects = _by_id_column(table, layout, options)
    if objects is None and options.id_column is None:
        objects = _without_id_column(table, layout, options, name, positions)
    if objects is not None:
        return objects
    codes = np.zeros(table.n_rows, dtype=np.int64)
    return Objects(Labels(codes, [options.object_id or name]))


def _by_id_column(table: Columns, layout: Layout, options: ReadOptions) -> Objects | None:
    """Return the objects that the ID column names, unless it is empty or only numbers the rows."""
    if layout.id is None:
        return None
    labels = table.labels(layout.id)
    column_name = table.names[layout.id]
    numbers_rows = (
        not options.names_objects(column_name)
        and table.lengths is None
        and len(labels.names) == table.n_rows > 1
        and may_number_rows(layout.names[layout.id])
    )
    if numbers_rows or not any(labels.names):
        return None

    refuse_rounded_ids(column_name, labels.names)
    if layout.survey.has_typed_ids:
        labels = _in_one_spelling(labels, options.object_id)
    return Objects(labels, layout.id)


def _without_id_column(
    table: Columns, layout: Layout, options: ReadOptions, name: str, positions: Positions | None
) -> Objects | None:
    """Tell objects apart by nesting, separating rows or positions. Return None if there is one."""
    if table.lengths is not None and not _has_row_per_band(table, layout, len(table.lengths)):
        rows = np.arange(len(table.lengths))
        names = [f"{name}_{row}" for row in rows]
        return Objects(Labels(np.repeat(rows, table.lengths), names))

    if layout.survey.separator is not None and (blocks := _blocks(table, layout, name)):
        return Objects(blocks)

    if layout.survey.match_radius:
        sources = _sources(table, layout, name, positions)
        if sources is None:
            return None
        return Objects(sources, find(layout.names, *layout.survey.partial_ids))

    known_column = _known_id_column(table, options)
    if known_column is not None:
        return Objects(table.labels(known_column), known_column)
    return None if positions is None else _far_apart(table, layout, name, positions)


def _in_one_spelling(labels: Labels, asked: str | None) -> Labels:
    """Merge "MRK 0421" and "Mrk421" under the spelling asked for, or else the commonest."""
    counts = np.bincount(labels.codes, minlength=len(labels.names))
    rarest_first = [labels.names[code] for code in np.argsort(counts, kind="stable")]
    spelling = {_folded(name): name for name in rarest_first}
    if asked:
        spelling[_folded(asked)] = asked
    return tidy_labels(labels.codes, [spelling[_folded(name)] for name in labels.names])


def _folded(name: str) -> str:
    """Return a name without case, spaces, leading zeros or a hyphen after a letter."""
    return re.sub(r"[\s_]+|(?<![\d.+-])0+(?=\d)|(?<=[a-z])-", "", name.lower())


def _has_row_per_band(table: Columns, layout: Layout, n_lists: int) -> bool:
    """Whether a nested table without IDs is one object, rather than one object in each row."""
    if n_lists == 1 or layout.band is None or table.lengths is None:
        return n_lists == 1
    bands = table.labels(layout.band)
    changes = np.count_nonzero(np.diff(bands.codes))
    return len(bands.names) == n_lists and bool(changes < n_lists)


def _blocks(table: Columns, layout: Layout, name: str) -> Labels | None:
    """Number the objects between separating rows; return None if there is only one."""
    is_separator = table.numbers(layout.series[0].time).values == layout.survey.separator
    codes = np.cumsum(is_separator) - is_separator
    if not codes[-1]:
        return None
    return Labels(codes, [f"{name}_{block}" for block in range(codes[-1] + 1)])


def _known_id_column(table: Columns, options: ReadOptions) -> int | None:
    """Return the column that named the objects of the archive that is being updated, if any."""
    for column, name in enumerate(table.names):
        if options.names_objects(name) and not table.is_empty(column):
            return column
    return None


def _far_apart(table: Columns, layout: Layout, name: str, positions: Positions) -> Objects | None:
    """Split a table without IDs whose rows gather at places that are far apart on the sky."""
    if positions.are_within(FAR_APART):
        return None
    sources = positions.sources(FAR_APART)
    sizes = np.bincount(sources[sources >= 0])
    # Rows that lie each by itself trace a moving body or a telescope's pointing.
    gathered = sizes[sizes >= _FEWEST_ROWS_OF_A_SOURCE]
    if len(gathered) < 2 or 2 * gathered.sum() < sizes.sum():
        return None

    note = (
        f"the rows lie at {len(sizes):,} places on the sky, which are read as separate objects; "
        f"to join them use {spelled_with(id_column=NO_COLUMN)}"
    )
    for column, bare_name in enumerate(layout.names):
        if not may_name_objects(bare_name):
            continue
        labels = table.labels(column)
        if _names_each(labels, sources):
            refuse_rounded_ids(table.names[column], labels.names)
            return Objects(labels, column, notes=(note,))

    # Number them in order of appearance, so that later rows do not change an object's name.
    _, first_rows = np.unique(sources[sources >= 0], return_index=True)
    ranks = np.argsort(np.argsort(first_rows))
    names = [f"{name}_{rank}" for rank in ranks]
    codes = np.where(sources < 0, len(names), sources)
    if (sources < 0).any():
        names.append("")
    return Objects(Labels(codes, names), notes=(note,))


def _names_each(labels: Labels, sources: Ints) -> bool:
    """Whether each source has one label, which no other has."""
    placed = sources >= 0
    count = sources.max() + 1
    if len(labels.names) != count or not all(labels.names):
        return False
    pairs = np.unique(sources[placed] * count + labels.codes[placed])
    return len(pairs) == count == len(np.unique(labels.codes[placed]))


def _sources(
    table: Columns, layout: Layout, name: str, positions: Positions | None
) -> Labels | None:
    """Split a cone search that caught several sources; return None if it caught one."""
    survey = layout.survey
    column = find(layout.names, *survey.partial_ids)
    ids = None if column is None else table.labels(column)
    if ids is not None and len(ids.names) == 1:
        return None
    if positions is None:
        if column is not None and ids and most_in_one_field(ids.names, survey) > _MOST_NEIGHBOURS:
            advice = spelled_with(id_column=as_option(table.names, column))
            raise QuasarmixError(
                f"the IDs {listed(ids.names)} are of several sources, and without ra and dec "
                f"they cannot be matched across fields; read each alone with {advice}"
            )
        return None

    # Each ID stands at the position of its first row. Without IDs, each row stands for itself.
    codes = np.arange(table.n_rows) if ids is None else ids.codes
    n_codes = table.n_rows if ids is None else len(ids.names)
    present, first_rows = np.unique(codes, return_index=True)
    sources = positions.of(first_rows).sources(survey.match_radius)
    source_of_code = np.zeros(n_codes, dtype=np.int64)
    source_of_code[present] = np.maximum(sources, 0)  # an unknown position joins the first source
    if not source_of_code.any():
        return None

    names = [f"{name}_{source}" for source in range(source_of_code.max() + 1)]
    if ids is not None:
        # A source is named by the first of its IDs in alphabetical order.
        for id_name, source in sorted(zip(ids.names, source_of_code, strict=True), reverse=True):
            names[source] = id_name
    return Labels(source_of_code[codes], names)


def most_in_one_field(ids: Iterable[str], survey: Survey) -> int:
    """Return the most IDs that share a field, and so are of different sources."""
    return max(Counter(map(survey.field_of, ids)).values()) if survey.field_of else 1


def bands_in_ids(table: Columns, layout: Layout) -> Labels | None:
    """Return each row's band code where the survey's IDs hold one, as ZTF's do."""
    survey = layout.survey
    column = find(layout.names, *survey.partial_ids)
    if column is None or survey.band_of is None:
        return None
    ids = table.labels(column)
    codes = list(map(survey.band_of, ids.names))
    return tidy_labels(ids.codes, codes) if set(codes) <= set(survey.bands) else None
