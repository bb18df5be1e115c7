"""Turn tables in memory into `Columns`: astropy, pandas, polars, Arrow and dicts of arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO, check_same_order
from quasarmix.core.exceptions import QuasarmixError
from .cells import parse_labels
from .columns import Columns, is_astropy_time
from .names import key
from .nested import Field, flattened, is_arrow
from .sought import Sought


def columns_of(table: Any, sought: Sought, *, meta: Mapping[str, Any] | None = None) -> Columns:
    """Return any kind of table as flat columns. If given, `meta` replaces the table's metadata."""
    fields = _fields_of(_polars_to_arrow(table), sought)
    flat = flattened(_rejoin_split_columns(fields), sought)

    meta = meta or getattr(table, "meta", None)
    keywords = {}
    if isinstance(meta, Mapping):
        keywords = {key(str(name)): meta[name] for name in meta}
    return replace(
        flat,
        object_id=_first_text(keywords, "objectid", "object"),
        band=_first_text(keywords, "band", "filter"),
        meta=keywords,
    )


def _polars_to_arrow(data: Any) -> Any:
    """Return a polars frame or series as Arrow, and anything else as it is."""
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    if hasattr(data, "collect"):  # a lazy frame
        data = data.collect()
    return data.to_arrow()


def _first_text(meta: Mapping[str, Any], *names: str) -> str:
    """Return the first of these keywords that holds text or a whole number, as text."""
    values = [meta[name] for name in names if isinstance(meta.get(name), str | int | np.integer)]
    return next(filter(None, parse_labels(values).names), "")


def _fields_of(table: Any, sought: Sought) -> list[Field]:
    """Return a table's columns. Its attributes tell its kind, so that no library is imported."""
    if hasattr(table, "schema") and hasattr(table, "column_names"):
        return _fields_of_arrow(table)
    if hasattr(table, "dtypes") and hasattr(table, "columns") and hasattr(table, "index"):
        return _fields_of_pandas(table)

    names = getattr(table, "colnames", None)  # an astropy Table
    if not names:
        dtype = getattr(table, "dtype", None)  # a structured array
        names = getattr(dtype, "names", None)
    if names is None:
        if not isinstance(table, Mapping):
            advice = "give a path, an astropy Table, a DataFrame or a dict of columns"
            if sought.has_epochs:
                advice += ", or pass arrays to LightCurve(time, value, error)"
            raise QuasarmixError(f"cannot read a {type(table).__name__}: {advice}")
        check_same_order(table)
    return [_from_array(str(name), _polars_to_arrow(table[name])) for name in names or table]


def _fields_of_arrow(table: Any) -> list[Field]:
    astropy_units = _astropy_units(table.schema.metadata or {})
    fields = []
    for column, data in zip(table.schema, table.columns, strict=True):
        metadata = column.metadata or {}
        unit = astropy_units.get(column.name) or metadata.get(b"unit", b"").decode()
        fields.append(Field(column.name, data, unit))
    return fields


def _fields_of_pandas(frame: Any) -> list[Field]:
    """Return a DataFrame's columns, and the levels of its index that have a name or hold dates."""
    fields = [Field(str(name), _from_pandas(series)) for name, series in frame.items()]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        holds_dates = index.dtype.kind == "M"
        if name not in frame.columns and (name is not None or holds_dates):
            column_name = "datetime" if name is None else str(name)
            fields.append(Field(column_name, _from_pandas(index.to_series())))
    return fields


def _rejoin_split_columns(columns: list[Field]) -> list[Field]:
    """Put together the columns that astropy writes in two parts.

    A masked column becomes "name" and "name.mask", and a Time becomes "name.jd1" and "name.jd2".
    """
    if not any(column.name.endswith((".mask", ".jd2")) for column in columns):
        return columns
    by_name = {column.name: column for column in columns}

    def take(name: str) -> Any:
        data = by_name.pop(name).data
        return np.asarray(data) if is_arrow(data) else data

    for column in columns:
        stem, _, part = column.name.rpartition(".")
        if part == "jd2" and f"{stem}.jd1" in by_name:
            mjd = take(f"{stem}.jd1") - JD_OF_MJD_ZERO + take(f"{stem}.jd2")
            by_name[stem] = Field(stem, mjd)
        elif part == "mask" and stem in by_name:
            unmasked = by_name[stem]
            masked = np.ma.array(np.asarray(unmasked.data), mask=take(f"{stem}.mask"))
            by_name[stem] = unmasked._replace(data=masked)
    return list(by_name.values())


def _astropy_units(metadata: Mapping[bytes, bytes]) -> dict[str, str]:
    """Return the units that astropy wrote into a Parquet file."""
    if b"table_meta_yaml" not in metadata:
        return {}
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(metadata[b"table_meta_yaml"].decode().split("\n"))
    return {column["name"]: column.get("unit", "") for column in header["datatype"]}


def _from_pandas(series: Any) -> Any:
    """Return a Series as a NumPy or Arrow array, without turning whole numbers into floats."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy()
    if hasattr(series.array, "__arrow_array__"):
        return series.array.__arrow_array__()
    return series.to_numpy(dtype=object)


def _from_array(name: str, data: Any) -> Field:
    """Return one column of an astropy Table, a structured array or a dict."""
    if hasattr(data, "iloc"):  # a pandas Series
        return Field(name, _from_pandas(data))
    if is_astropy_time(data) or is_arrow(data):
        return Field(name, data)
    unit = str(getattr(data, "unit", None) or "")
    if isinstance(data, list | tuple):  # as objects, or one None would turn IDs into floats
        return Field(name, np.fromiter(data, dtype=object, count=len(data)))

    array = np.asarray(getattr(data, "unmasked", data))
    if not array.ndim:
        raise QuasarmixError(f"column {name!r} is one value, not an array")
    mask = getattr(data, "mask", False)
    if np.any(mask):
        array = np.ma.array(array, mask=mask)
    return Field(name, array, unit)
