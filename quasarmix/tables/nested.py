"""Columns of lists and structs to one flat table."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from .cells import Labels, parse_labels
from .columns import Columns
from .names import key
from .sought import Sought, pick_table


class Field(NamedTuple):
    """A column, or one field of a nested column."""

    name: str
    data: Any
    unit: str = ""
    #: For a column of lists, their lengths; `data` is then all the lists end to end.
    lengths: Ints | None = None
    #: The nested column of which this is a field.
    parent: str = ""


def is_arrow(data: Any) -> bool:
    return hasattr(data, "null_count")


def flattened(columns: Sequence[Field], sought: Sought) -> Columns:
    """Return the plain columns if they are the table sought, and else the lists that are."""
    fields = [field for column in columns for field in _unnested(column)]
    scalars = [field for field in fields if field.lengths is None]
    _check_lengths(fields)
    lists = dict.fromkeys(f.parent or f.name for f in fields if f.lengths is not None)
    if not sought.has_epochs:
        notes = tuple(f"the column {name} is not plain text or numbers; left out" for name in lists)
        return replace(_assembled(scalars, None), notes=notes)
    is_chosen = key(sought.table or "") in {key(field.parent) for field in fields if field.parent}
    if is_chosen or (lists and sought.fault([f.name for f in scalars if not f.parent])):
        return _nested(fields, sought)
    return _assembled(scalars, None)


def _check_lengths(fields: Sequence[Field]) -> None:
    """Refuse plain columns that differ in their number of rows, and name one of each length."""
    name_of_length: dict[int, str] = {}
    for field in fields:
        if field.lengths is None:
            name_of_length.setdefault(len(field.data), field.name)
    if len(name_of_length) > 1:
        lengths = listed(f"{name} has {length:,}" for length, name in name_of_length.items())
        raise QuasarmixError(f"the columns differ in length: {lengths}")


def _unnested(column: Field) -> list[Field]:
    """Return a column of lists or structs as its fields, and any other column as it is."""
    data = column.data
    if is_arrow(data):
        return _unnested_arrow(column)
    if data.ndim > 1:
        length = math.prod(data.shape[1:])
        if length == 1:  # a column vector, as MATLAB and scikit-learn keep them
            return [column._replace(data=data.ravel())]
        lengths = np.full(len(data), length)
        return [column._replace(data=data.ravel(), lengths=lengths)]
    if not isinstance(data, np.ndarray) or data.dtype.kind != "O":
        return [column]
    first = next((cell for cell in data if cell is not None and not isinstance(cell, float)), None)
    if not isinstance(first, list | tuple | dict | np.ndarray):
        return [column]
    if isinstance(first, np.ndarray) and first.dtype.kind != "O":
        lists = [cell if np.ndim(cell) else first[:0] for cell in data]
        lengths = np.array([len(cell) for cell in lists])
        return [column._replace(data=np.ma.concatenate(lists), lengths=lengths)]
    import pyarrow as pa

    try:
        return _unnested_arrow(column._replace(data=pa.array(data, from_pandas=True)))
    except pa.ArrowException as error:
        raise QuasarmixError(
            f"column {column.name!r} holds lists of mixed kinds: {error}"
        ) from error


def _unnested_arrow(column: Field) -> list[Field]:
    import pyarrow as pa

    data = column.data.combine_chunks() if isinstance(column.data, pa.ChunkedArray) else column.data
    data = getattr(data, "storage", data)
    if pa.types.is_struct(data.type):
        return [
            field
            for own, values in zip(data.type, data.flatten(), strict=True)
            for field in _unnested_arrow(Field(own.name, values, "", column.lengths, column.name))
        ]
    if hasattr(data, "value_lengths"):
        if column.lengths is not None:  # lists within lists are no table
            return []
        lengths = data.value_lengths().fill_null(0).to_numpy().astype(np.int64)
        return _unnested_arrow(column._replace(data=data.flatten(), lengths=lengths))
    return [column._replace(data=data)]


def _nested(fields: list[Field], sought: Sought) -> Columns:
    """Flatten the nested column that is sought, repeating each row's other cells."""
    groups: dict[tuple[str, bytes | None], list[Field]] = {}
    for field in fields:
        sizes = None if field.lengths is None else field.lengths.tobytes()
        groups.setdefault((field.parent, sizes), []).append(field)
    shared, tables = groups.pop(("", None), []), {}
    for group in groups.values():
        if group[0].lengths is None and sought.fault(_names(group)):
            shared += group  # a struct that describes the object
        else:
            tables[group[0].parent or group[0].name] = group
    if sought.table is None:
        _join_latest(tables, sought)
    names = {title: _names(_beside(group, shared)) for title, group in tables.items()}
    if all(map(sought.fault, names.values())) and not sought.fault(_names(fields)):
        row = _first_uneven_row([group[0] for group in tables.values()])
        raise QuasarmixError(
            f"within a row, the lists in {listed(tables)} differ in length, first in data row {row}"
        )
    filled = {title: own for title, own in names.items() if len(tables[title][0].data)}
    if sought.table is None and not all(map(sought.fault, filled.values())):
        names = filled
    own = tables[pick_table(names, sought)]
    chosen = _beside(own, shared)
    time = chosen[sought.leading_column(_names(chosen))]
    if time.lengths is None and own[0].lengths is not None:
        raise QuasarmixError(
            f"there are several values for each {time.name}, as in a pixel file or a table of "
            "apertures; extract one light curve first"
        )
    return _assembled(chosen, own[0].lengths)


def _first_uneven_row(fields: Sequence[Field]) -> int:
    """Return the first row, counted from 1, whose lists do not all have one length."""
    rows = zip_longest(*(field.lengths for field in fields if field.lengths is not None))
    return next((number for number, lengths in enumerate(rows, 1) if len(set(lengths)) > 1), 1)


def _names(fields: Sequence[Field]) -> list[str]:
    return [field.name for field in fields]


def _beside(own: list[Field], shared: list[Field]) -> list[Field]:
    """Return the row's other cells whose names are still free, then a nested column's fields."""
    taken = set(map(key, _names(own)))
    return [field for field in shared if key(field.name) not in taken] + own


def _join_latest(tables: dict[str, list[Field]], sought: Sought) -> None:
    """Append an alert's one new detection to the list of earlier ones that is most like it."""
    import pyarrow as pa

    lists = [title for title, group in tables.items() if group[0].lengths is not None]
    for latest in [tables[title] for title in tables if title not in lists and lists]:
        new = {field.name: field.data for field in latest}
        common = {title: [f for f in tables[title] if f.name in new] for title in lists}
        title = max(lists, key=lambda title: (not sought.is_preferred(title), len(common[title])))
        if sought.is_preferred(title) or sought.fault(_names(common[title])):
            continue
        lengths: Any = tables[title][0].lengths
        rows = np.arange(len(lengths))
        order = np.argsort(np.r_[np.repeat(rows, lengths), rows], kind="stable")
        parts = [pa.table({field.name: field.data for field in common[title]}), pa.table(new)]
        both = pa.concat_tables(parts, promote_options="permissive").take(order)
        tables[title] = [
            field._replace(data=both[field.name].combine_chunks(), lengths=lengths + 1)
            for field in common[title]
        ]
        del tables[latest[0].parent]


def _assembled(fields: list[Field], lengths: Ints | None) -> Columns:
    def fetch(position: int) -> Any:
        field = fields[position]
        cells = _from_arrow(field.data) if is_arrow(field.data) else field.data
        if lengths is None or field.lengths is not None:
            return cells
        # As labels, so that an object whose lists are empty keeps its name.
        labels = cells if isinstance(cells, Labels) else parse_labels(cells)
        return Labels(np.repeat(labels.codes, lengths), labels.names)

    cached: Callable[[int], Any] = functools.cache(fetch)
    n_rows = int(lengths.sum()) if lengths is not None else len(fields[0].data) if fields else 0
    units = {position: field.unit for position, field in enumerate(fields) if field.unit}
    names = tuple(field.name.strip() for field in fields)
    return Columns(names, n_rows, cached, units, lengths=lengths)


def _from_arrow(data: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(data.type):
        data = data.dictionary_decode()
    if pa.types.is_string_view(data.type):
        data = data.cast(pa.large_string())
    is_exact = pa.types.is_integer(data.type) or pa.types.is_boolean(data.type)
    if is_exact and data.null_count:  # numpy would make them floats or objects
        filled = data.fill_null(pa.scalar(0).cast(data.type)).to_numpy(zero_copy_only=False)
        return np.ma.array(filled, mask=data.is_null().to_numpy(zero_copy_only=False))
    if pa.types.is_string(data.type) or pa.types.is_large_string(data.type):
        encoded = data.fill_null("").dictionary_encode()
        return Labels(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())
    return data.to_numpy(zero_copy_only=False)
