"""Tables in memory to `Columns`: astropy, pandas, Arrow and dicts of arrays, long or nested."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO, Ints
from quasarmix.core.display import listed
from quasarmix.core.exceptions import QuasarmixError
from ._cells import Labels, parse_labels, tidy_labels
from ._columns import Columns
from ._names import key
from ._sought import Sought, pick_table


class _Column(NamedTuple):
    name: str
    data: Any
    unit: str = ""
    #: For a column of lists, their lengths; `data` is then all the lists end to end.
    lengths: Ints | None = None
    #: The nested column of which this is a field.
    parent: str = ""


def columns_of(table: Any, sought: Sought) -> Columns:
    """Return any kind of table as flat columns."""
    columns = [field for column in _rejoined(_listed_columns(table)) for field in _unnested(column)]
    scalars = [column for column in columns if column.lengths is None]
    if len(sizes := {len(column.data) for column in scalars}) > 1:
        raise QuasarmixError(f"the columns differ in length: {listed(map(str, sorted(sizes)))}")
    flat = _assembled(scalars, None)
    if len(scalars) < len(columns) and not sought.is_table(flat.names):
        flat = _nested(columns, sought)
    meta = getattr(table, "meta", None)
    said = (
        {key(str(name)): value for name, value in meta.items()} if isinstance(meta, Mapping) else {}
    )
    return replace(
        flat,
        object_id=_first_text(said, "objectid", "object"),
        band=_first_text(said, "band", "filter"),
    )


def _first_text(meta: Mapping[str, Any], *names: str) -> str:
    values = [meta[name] for name in names if isinstance(meta.get(name), str | int | np.integer)]
    return next(filter(None, parse_labels(values).names), "")


def _listed_columns(table: Any) -> list[_Column]:
    if hasattr(table, "schema") and hasattr(table, "column_names"):
        units = _astropy_units(table.schema.metadata or {})
        return [
            _Column(
                field.name,
                data,
                units.get(field.name) or (field.metadata or {}).get(b"unit", b"").decode(),
            )
            for field, data in zip(table.schema, table.columns, strict=True)
        ]
    if hasattr(table, "dtypes") and hasattr(table, "columns") and hasattr(table, "index"):
        pairs = [(str(name), data) for name, data in table.items()]
        for level, name in enumerate(table.index.names):
            index = table.index.get_level_values(level)
            if name not in table.columns and (name is not None or index.dtype.kind == "M"):
                pairs.append(("datetime" if name is None else str(name), index.to_series()))
        return [_Column(name, _from_pandas(data)) for name, data in pairs]
    names = getattr(table, "colnames", None) or getattr(
        getattr(table, "dtype", None), "names", None
    )
    if names is None and not isinstance(table, Mapping):
        raise QuasarmixError(
            f"cannot read a {type(table).__name__}: give a path, an astropy Table, a DataFrame or "
            "a dict of columns, or pass arrays to LightCurve(time, value, error)"
        )
    return [_from_array(str(name), table[name]) for name in names or table]


def _rejoined(columns: list[_Column]) -> list[_Column]:
    """Put together the masks and times that astropy stores in two columns."""
    if not any(column.name.endswith((".mask", ".jd2")) for column in columns):
        return columns
    by_name = {column.name: column for column in columns}

    def take(name: str) -> Any:
        data = by_name.pop(name).data
        return np.asarray(data) if _is_arrow(data) else data

    for stem, _, part in (column.name.rpartition(".") for column in columns):
        if part == "jd2" and f"{stem}.jd1" in by_name:
            by_name[stem] = _Column(
                stem, take(f"{stem}.jd1") - JD_OF_MJD_ZERO + take(f"{stem}.jd2")
            )
        elif part == "mask" and stem in by_name:
            whole = by_name[stem]
            masked = np.ma.array(np.asarray(whole.data), mask=take(f"{stem}.mask"))
            by_name[stem] = whole._replace(data=masked)
    return list(by_name.values())


def _astropy_units(metadata: Mapping[bytes, bytes]) -> dict[str, str]:
    """Return the units that astropy wrote into a Parquet file."""
    if b"table_meta_yaml" not in metadata:
        return {}
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(metadata[b"table_meta_yaml"].decode().split("\n"))
    return {column["name"]: column.get("unit", "") for column in header["datatype"]}


def _from_pandas(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    if hasattr(series.array, "__arrow_array__"):
        return series.array.__arrow_array__()
    return series.to_numpy(dtype=object)


def _from_array(name: str, data: Any) -> _Column:
    if hasattr(data, "iloc"):
        return _Column(name, _from_pandas(data))
    if hasattr(data, "jd1") or _is_arrow(data):
        return _Column(name, data)
    unit = str(getattr(data, "unit", None) or "")
    if isinstance(data, list | tuple):  # as objects, or one None would turn IDs into floats
        return _Column(name, np.fromiter(data, dtype=object, count=len(data)))
    array = np.asarray(getattr(data, "unmasked", data))
    if not array.ndim:
        raise QuasarmixError(f"column {name!r} is one value, not an array")
    mask = getattr(data, "mask", False)
    return _Column(name, np.ma.array(array, mask=mask) if np.any(mask) else array, unit)


def _is_arrow(data: Any) -> bool:
    return hasattr(data, "null_count")


def _unnested(column: _Column) -> list[_Column]:
    """Return a column of lists or structs as its fields, and any other column as it is."""
    data = column.data
    if _is_arrow(data):
        return _unnested_arrow(column)
    if data.ndim > 1:
        lengths = np.full(len(data), np.prod(data.shape[1:]))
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


def _unnested_arrow(column: _Column) -> list[_Column]:
    import pyarrow as pa

    data = column.data.combine_chunks() if isinstance(column.data, pa.ChunkedArray) else column.data
    data = getattr(data, "storage", data)
    if pa.types.is_struct(data.type):
        return [
            field
            for own, values in zip(data.type, data.flatten(), strict=True)
            for field in _unnested_arrow(_Column(own.name, values, "", column.lengths, column.name))
        ]
    if hasattr(data, "value_lengths"):
        if column.lengths is not None:  # lists within lists are no photometry
            return []
        lengths = data.value_lengths().fill_null(0).to_numpy().astype(np.int64)
        return _unnested_arrow(column._replace(data=data.flatten(), lengths=lengths))
    return [column._replace(data=data)]


def _nested(columns: list[_Column], sought: Sought) -> Columns:
    """Flatten the lists that hold the photometry, repeating each row's other cells."""
    groups: dict[tuple[str, bytes], list[_Column]] = {}
    for column in columns:
        if column.lengths is not None:
            groups.setdefault((column.parent, column.lengths.tobytes()), []).append(column)
    tables = {}
    for fields in groups.values():
        own = {key(field.name) for field in fields}
        tables[fields[0].parent or fields[0].name] = [
            column
            for column in columns
            if any(column is field for field in fields)
            or (column.lengths is None and key(column.name) not in own)
        ]
    names = {name: [column.name for column in each] for name, each in tables.items()}
    if not any(map(sought.is_table, names.values())) and sought.is_table([c.name for c in columns]):
        raise QuasarmixError(f"within a row, the lists in {listed(tables)} differ in length")
    chosen = tables[pick_table(names, sought)]
    time = chosen[sought.leading_column([column.name for column in chosen])]
    if time.lengths is None:
        raise QuasarmixError(
            f"there are several values for each {time.name}, as in a pixel file or a table of "
            "apertures; extract one light curve first"
        )
    return _assembled(chosen, next(each.lengths for each in chosen if each.lengths is not None))


def _assembled(columns: list[_Column], lengths: Ints | None) -> Columns:
    def fetch(position: int) -> Any:
        column = columns[position]
        cells = _from_arrow(column.data) if _is_arrow(column.data) else column.data
        if lengths is None or column.lengths is not None:
            return cells
        # As labels, so that an object whose lists are empty keeps its name.
        labels = cells if isinstance(cells, Labels) else parse_labels(cells)
        return Labels(np.repeat(labels.codes, lengths), labels.names)

    cached: Callable[[int], Any] = functools.cache(fetch)
    n_rows = int(lengths.sum()) if lengths is not None else len(columns[0].data) if columns else 0
    units = {position: column.unit for position, column in enumerate(columns) if column.unit}
    names = tuple(column.name.strip() for column in columns)
    return Columns(names, n_rows, cached, units, lengths=lengths)


def _from_arrow(data: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(data.type):
        data = data.dictionary_decode()
    if pa.types.is_integer(data.type) and data.null_count:  # numpy would make them floats
        return np.ma.array(data.fill_null(0).to_numpy(), mask=data.is_null().to_numpy(False))
    if pa.types.is_string(data.type) or pa.types.is_large_string(data.type):
        encoded = data.fill_null("").dictionary_encode()
        return tidy_labels(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())
    return data.to_numpy(zero_copy_only=False)
