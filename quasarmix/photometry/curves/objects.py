"""Which rows belong to which object."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from quasarmix.core.arguments import spelled
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import Columns, Labels, refuse_rounded_ids, tidy_labels
from .._options import ReadOptions
from ..roles.layout import Layout, find
from ..roles.usual_names import may_number_rows
from ..surveys.declaration import Survey

_ARCSEC_PER_RADIAN = 206_264.8
# More sources than this in one field are a catalogue, not what a search for one source caught.
_MOST_NEIGHBOURS = 2


def objects_of(
    table: Columns, layout: Layout, options: ReadOptions, name: str
) -> tuple[Labels, int | None]:
    """Return each row's object, and the column that says so. `name` is for a lone object."""
    if layout.id is not None:
        labels, column = table.labels(layout.id), table.names[layout.id]
        numbers_rows = (
            not options.names_objects(column)
            and table.lengths is None
            and len(labels.names) == table.n_rows > 1
            and may_number_rows(column)
        )
        if not numbers_rows and any(labels.names):
            refuse_rounded_ids(column, labels.names)
            if layout.survey.has_typed_ids:
                labels = _in_one_spelling(labels, options.object_id)
            return labels, layout.id
    if options.id_column is None:
        if table.lengths is not None and not _has_row_per_band(table, layout, len(table.lengths)):
            rows = np.arange(len(table.lengths))
            return Labels(np.repeat(rows, table.lengths), [f"{name}_{row}" for row in rows]), None
        if layout.survey.separator is not None and (blocks := _blocks(table, layout, name)):
            return blocks, None
        if layout.survey.match_radius and (sources := _sources(table, layout, name)):
            return sources, find(table.names, *layout.survey.partial_ids)
    return Labels(np.zeros(table.n_rows, dtype=np.int64), [options.object_id or name]), None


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


def _sources(table: Columns, layout: Layout, name: str) -> Labels | None:
    """Split a cone search that caught several sources; return None if it caught one."""
    survey = layout.survey
    column = find(table.names, *survey.partial_ids)
    parts = None if column is None else table.labels(column)
    if parts is not None and len(parts.names) == 1:
        return None
    ra, dec = find(table.names, "ra"), find(table.names, "dec", "decl")
    if ra is None or dec is None:
        if parts and most_in_one_field(parts.names, survey) > _MOST_NEIGHBOURS:
            raise QuasarmixError(
                f"the IDs {listed(parts.names)} are of several sources, and without ra and dec "
                f"they cannot be matched across fields; read each alone with {spelled('id_column')}"
            )
        return None
    codes = np.arange(table.n_rows) if parts is None else parts.codes
    present, first_rows = np.unique(codes, return_index=True)
    source_of = np.zeros(table.n_rows if parts is None else len(parts.names), dtype=np.int64)
    ras, decs = (table.numbers(each, first_rows).values for each in (ra, dec))
    source_of[present] = _linked(ras, decs, radius=survey.match_radius)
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


def bands_in_ids(table: Columns, survey: Survey) -> Labels | None:
    """Return each row's band code where the survey's IDs hold one, as ZTF's do."""
    column = find(table.names, *survey.partial_ids)
    if column is None or survey.band_of is None:
        return None
    ids = table.labels(column)
    codes = list(map(survey.band_of, ids.names))
    return tidy_labels(ids.codes, codes) if set(codes) <= set(survey.bands) else None


def _linked(ra: Floats, dec: Floats, *, radius: float) -> Ints:
    """Return a source number for each position, joining those that are near each other."""
    placed = np.isfinite(ra + dec)
    sources = np.zeros(len(ra), dtype=np.int64)
    ra, dec = np.radians(ra[placed]), np.radians(dec[placed])
    directions = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
    points = np.column_stack(directions) * _ARCSEC_PER_RADIAN
    if not len(points) or np.linalg.norm(points - points[0], axis=1).max() <= radius:
        return sources

    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # One point for each small cell, or thousands of detections of a source give millions of pairs.
    _, first, cell = np.unique(
        np.round(points * 10 / radius), axis=0, return_index=True, return_inverse=True
    )
    tree = KDTree(points[first])
    near = tree.sparse_distance_matrix(tree, radius, output_type="coo_matrix")
    sources[placed] = connected_components(near, directed=False)[1][cell.ravel()]
    return sources
