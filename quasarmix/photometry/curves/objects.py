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
from ..roles.layout import Layout, find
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
    if layout.id is not None:
        labels, column = table.labels(layout.id), table.names[layout.id]
        numbers_rows = (
            not options.names_objects(column)
            and table.lengths is None
            and len(labels.names) == table.n_rows > 1
            and may_number_rows(layout.names[layout.id])
        )
        if not numbers_rows and any(labels.names):
            refuse_rounded_ids(column, labels.names)
            if layout.survey.has_typed_ids:
                labels = _in_one_spelling(labels, options.object_id)
            return Objects(labels, layout.id)
    if options.id_column is None:
        if table.lengths is not None and not _has_row_per_band(table, layout, len(table.lengths)):
            rows = np.arange(len(table.lengths))
            names = [f"{name}_{row}" for row in rows]
            return Objects(Labels(np.repeat(rows, table.lengths), names))
        if layout.survey.separator is not None and (blocks := _blocks(table, layout, name)):
            return Objects(blocks)
        if layout.survey.match_radius:
            if sources := _sources(table, layout, name, positions):
                return Objects(sources, find(layout.names, *layout.survey.partial_ids))
        elif (known := _known_id_column(table, options)) is not None:
            return Objects(table.labels(known), known)
        elif positions is not None and (apart := _far_apart(table, layout, name, positions)):
            return apart
    return Objects(Labels(np.zeros(table.n_rows, dtype=np.int64), [options.object_id or name]))


def _in_one_spelling(labels: Labels, asked: str | None) -> Labels:
    """Merge "MRK 0421" and "Mrk421" under the spelling asked for, or else the commonest."""
    counts = np.bincount(labels.codes, minlength=len(labels.names))
    by_use = [labels.names[code] for code in np.argsort(counts, kind="stable")]
    spelling = {_folded(name): name for name in [*by_use, *filter(None, [asked])]}
    return tidy_labels(labels.codes, [spelling[_folded(name)] for name in labels.names])


def _folded(name: str) -> str:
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
    """In an update, the column that named objects before, though these rows are too few to tell."""
    known = (at for at, name in enumerate(table.names) if options.names_objects(name))
    return next((at for at in known if not table.is_empty(at)), None)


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
    for column, bare in enumerate(layout.names):
        if may_name_objects(bare) and _names_each(labels := table.labels(column), sources):
            refuse_rounded_ids(table.names[column], labels.names)
            return Objects(labels, column, (note,))
    # In order of appearance, so that later rows do not change an object's name.
    _, first_rows = np.unique(sources[sources >= 0], return_index=True)
    names = [f"{name}_{number}" for number in np.argsort(np.argsort(first_rows))]
    if (sources < 0).any():
        names.append("")
    return Objects(Labels(sources % len(names), names), None, (note,))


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
    parts = None if column is None else table.labels(column)
    if parts is not None and len(parts.names) == 1:
        return None
    if positions is None:
        if (
            column is not None
            and parts
            and most_in_one_field(parts.names, survey) > _MOST_NEIGHBOURS
        ):
            advice = spelled_with(id_column=as_option(table.names, column))
            raise QuasarmixError(
                f"the IDs {listed(parts.names)} are of several sources, and without ra and dec "
                f"they cannot be matched across fields; read each alone with {advice}"
            )
        return None
    codes = np.arange(table.n_rows) if parts is None else parts.codes
    present, first_rows = np.unique(codes, return_index=True)
    source_of = np.zeros(table.n_rows if parts is None else len(parts.names), dtype=np.int64)
    source_of[present] = np.maximum(positions.of(first_rows).sources(survey.match_radius), 0)
    if not source_of.any():
        return None
    names = [f"{name}_{source}" for source in range(source_of.max() + 1)]
    if parts is not None:
        for part, source in sorted(zip(parts.names, source_of, strict=True), reverse=True):
            names[source] = part
    return Labels(source_of[codes], names)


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
