"""Flatten columns of lists and structs into one plain table.

Some surveys give each object one row, and keep its epochs in a nested column: a list of structs,
or several lists of equal length. Flattening gives each epoch a row, and repeats the object's other
cells beside it.
"""

import functools
import math
from collections.abc import Sequence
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
    """Whether a column is an Arrow array, which is found out without importing pyarrow."""
    return hasattr(data, "null_count")


def flattened(columns: Sequence[Field], sought: Sought) -> Columns:
    """Return the plain columns if they are the table sought, and otherwise flatten the lists."""
    fields = [field for column in columns for field in _unnested(column)]
    scalars = [field for field in fields if field.lengths is None]
    _check_lengths(scalars)
    list_titles = dict.fromkeys(_title(field) for field in fields if field.lengths is not None)

    if not sought.has_epochs:
        notes = [
            f"the column {name} is not plain text or numbers; left out" for name in list_titles
        ]
        return replace(_assembled(scalars, lengths=None), notes=tuple(notes))

    nested_keys = {key(field.parent) for field in fields if field.parent}
    user_chose_nested = key(sought.table or "") in nested_keys
    plain_names = [field.name for field in scalars if not field.parent]
    if user_chose_nested or (list_titles and sought.fault(plain_names)):
        return _flatten_sought_table(fields, sought)
    return _assembled(scalars, lengths=None)


def _title(field: Field) -> str:
    """Return the name of the column that a field is, or is a part of."""
    return field.parent or field.name


def _check_lengths(scalars: Sequence[Field]) -> None:
    """Refuse plain columns that differ in their number of rows, and name one of each length."""
    name_of_length: dict[int, str] = {}
    for field in scalars:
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
    return _unnested_objects(column)


def _unnested_objects(column: Field) -> list[Field]:
    """Unnest an array of Python objects if its cells are lists, arrays or dicts."""
    data = column.data
    # A missing list is None or NaN.
    filled = (cell for cell in data if cell is not None and not isinstance(cell, float))
    first = next(filled, None)
    if not isinstance(first, list | tuple | dict | np.ndarray):
        return [column]
    if isinstance(first, np.ndarray) and first.dtype.kind != "O":
        empty = first[:0]
        lists = [cell if np.ndim(cell) else empty for cell in data]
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

    data = column.data
    if isinstance(data, pa.ChunkedArray):
        data = data.combine_chunks()
    data = getattr(data, "storage", data)  # an extension type keeps its values there

    if pa.types.is_struct(data.type):
        fields = []
        for member, values in zip(data.type, data.flatten(), strict=True):
            field = Field(member.name, values, lengths=column.lengths, parent=column.name)
            fields += _unnested_arrow(field)
        return fields

    if hasattr(data, "value_lengths"):  # any of Arrow's kinds of list
        if column.lengths is not None:  # lists within lists are not a table
            return []
        lengths = data.value_lengths().fill_null(0).to_numpy().astype(np.int64)
        return _unnested_arrow(column._replace(data=data.flatten(), lengths=lengths))
    return [column._replace(data=data)]


def _flatten_sought_table(fields: list[Field], sought: Sought) -> Columns:
    """Flatten the nested table that is sought, repeating each row's other cells."""
    shared, tables = _group_into_tables(fields, sought)
    if sought.table is None:
        _join_latest_detections(tables, sought)

    names = {title: _names(_with_shared(table, shared)) for title, table in tables.items()}
    # If the right columns exist but in no one table, their lists must differ in length.
    if all(map(sought.fault, names.values())) and not sought.fault(_names(fields)):
        row = _first_uneven_row([table[0] for table in tables.values()])
        raise QuasarmixError(
            f"within a row, the lists in {listed(tables)} differ in length, first in data row {row}"
        )

    # Pass over tables whose lists are all empty, if another will do.
    not_empty = {title: names[title] for title, table in tables.items() if len(table[0].data)}
    if sought.table is None and not all(map(sought.fault, not_empty.values())):
        names = not_empty

    table = tables[pick_table(names, sought)]
    lengths = table[0].lengths
    chosen = _with_shared(table, shared)
    time = chosen[sought.leading_column(_names(chosen))]
    if time.lengths is None and lengths is not None:
        raise QuasarmixError(
            f"there are several values for each {time.name}, as in a pixel file or a table of "
            "apertures; extract one light curve first"
        )
    return _assembled(chosen, lengths)


def _group_into_tables(
    fields: list[Field], sought: Sought
) -> tuple[list[Field], dict[str, list[Field]]]:
    """Return the fields that describe a whole row, and the nested tables by their titles.

    Fields make one table if they have the same parent and their lists have the same lengths.
    """
    groups: dict[tuple[str, bytes | None], list[Field]] = {}
    for field in fields:
        lengths = None if field.lengths is None else field.lengths.tobytes()
        groups.setdefault((field.parent, lengths), []).append(field)

    shared = groups.pop(("", None), [])  # no parent and no lists: the plain columns
    tables = {}
    for group in groups.values():
        if group[0].lengths is None and sought.fault(_names(group)):
            shared += group  # a struct that describes the object
        else:
            tables[_title(group[0])] = group
    return shared, tables


def _first_uneven_row(fields: Sequence[Field]) -> int:
    """Return the first row, counted from 1, whose lists do not all have one length."""
    rows = zip_longest(*(field.lengths for field in fields if field.lengths is not None))
    for number, lengths in enumerate(rows, 1):
        if len(set(lengths)) > 1:
            return number
    return 1


def _names(fields: Sequence[Field]) -> list[str]:
    return [field.name for field in fields]


def _with_shared(table: list[Field], shared: list[Field]) -> list[Field]:
    """Return a nested table's fields, after those `shared` fields whose names it does not use."""
    taken = set(map(key, _names(table)))
    return [field for field in shared if key(field.name) not in taken] + table


def _join_latest_detections(tables: dict[str, list[Field]], sought: Sought) -> None:
    """Move an alert's new detection to the end of its list of earlier ones, changing `tables`.

    An alert holds the new detection as a struct, and the earlier ones as a list of structs. If it
    has several lists, the one that shares most fields with the detection is extended. A preferred
    list, such as forced photometry, is never extended.
    """
    list_titles = [title for title, table in tables.items() if table[0].lengths is not None]
    detections = [table for title, table in tables.items() if title not in list_titles]
    extendable = [title for title in list_titles if not sought.is_preferred(title)]
    if not extendable:
        return

    for detection in detections:
        new_names = set(_names(detection))
        common = {
            title: [field for field in tables[title] if field.name in new_names]
            for title in extendable
        }
        title = max(extendable, key=lambda title: len(common[title]))
        if not sought.fault(_names(common[title])):
            lengths: Any = tables[title][0].lengths
            tables[title] = _appended(common[title], lengths, detection)
            del tables[detection[0].parent]


def _appended(earlier: list[Field], lengths: Ints, detection: list[Field]) -> list[Field]:
    """Return the lists `earlier`, which have these `lengths`, each with its row's `detection`."""
    import pyarrow as pa

    earlier_table = pa.table({field.name: field.data for field in earlier})
    new_table = pa.table({field.name: field.data for field in detection})
    both = pa.concat_tables([earlier_table, new_table], promote_options="permissive")

    # A stable sort by row puts each new detection after the earlier ones of its row.
    rows = np.arange(len(lengths))
    row_of_epoch = np.concatenate([np.repeat(rows, lengths), rows])
    both = both.take(np.argsort(row_of_epoch, kind="stable"))
    return [
        field._replace(data=both[field.name].combine_chunks(), lengths=lengths + 1)
        for field in earlier
    ]


def _assembled(fields: list[Field], lengths: Ints | None) -> Columns:
    """Return fields as `Columns`. With `lengths`, a plain cell is repeated along its list."""

    @functools.cache
    def fetch(position: int) -> Any:
        field = fields[position]
        cells = _from_arrow(field.data) if is_arrow(field.data) else field.data
        if lengths is None or field.lengths is not None:
            return cells
        # As labels, so that an object whose lists are empty keeps its name.
        labels = cells if isinstance(cells, Labels) else parse_labels(cells)
        return Labels(np.repeat(labels.codes, lengths), labels.names)

    if lengths is not None:
        n_rows = int(lengths.sum())
    elif fields:
        n_rows = len(fields[0].data)
    else:
        n_rows = 0
    return Columns(
        names=tuple(field.name.strip() for field in fields),
        n_rows=n_rows,
        fetch=fetch,
        units={position: field.unit for position, field in enumerate(fields) if field.unit},
        lengths=lengths,
    )


def _from_arrow(data: Any) -> Any:
    """Return an Arrow array of text as `Labels`, and any other as a NumPy array."""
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
