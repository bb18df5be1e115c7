"""Tables in memory to `Columns`: astropy, pandas, polars, Arrow and dicts of arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quasarmix.core.arrays import JD_OF_MJD_ZERO, check_same_order
from quasarmix.core.exceptions import QuasarmixError
from .cells import parse_labels
from .columns import Columns
from .names import key
from .nested import Field, flattened, is_arrow
from .sought import Sought


def columns_of(table: Any, sought: Sought, *, meta: Mapping[str, Any] | None = None) -> Columns:
    """Return any kind of table as flat columns."""
    flat = flattened(_rejoined(_listed_columns(_unless_polars(table), sought)), sought)
    given = meta or getattr(table, "meta", None)
    said = {key(str(name)): given[name] for name in given} if isinstance(given, Mapping) else {}
    return replace(
        flat,
        object_id=_first_text(said, "objectid", "object"),
        band=_first_text(said, "band", "filter"),
        meta=said,
    )


def _unless_polars(data: Any) -> Any:
    """Return a polars frame or series as Arrow, and anything else as it is."""
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    return (data.collect() if hasattr(data, "collect") else data).to_arrow()


def _first_text(meta: Mapping[str, Any], *names: str) -> str:
    values = [meta[name] for name in names if isinstance(meta.get(name), str | int | np.integer)]
    return next(filter(None, parse_labels(values).names), "")


def _listed_columns(table: Any, sought: Sought) -> list[Field]:
    if hasattr(table, "schema") and hasattr(table, "column_names"):
        units = _astropy_units(table.schema.metadata or {})
        return [
            Field(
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
        return [Field(name, _from_pandas(data)) for name, data in pairs]
    names = getattr(table, "colnames", None) or getattr(
        getattr(table, "dtype", None), "names", None
    )
    if names is None and not isinstance(table, Mapping):
        raise QuasarmixError(
            f"cannot read a {type(table).__name__}: give a path, an astropy Table, a DataFrame or "
            "a dict of columns"
            + ", or pass arrays to LightCurve(time, value, error)"
            * sought.has_epochs
        )
    if names is None:
        check_same_order(table)
    return [_from_array(str(name), _unless_polars(table[name])) for name in names or table]


def _rejoined(columns: list[Field]) -> list[Field]:
    """Put together the masks and times that astropy stores in two columns."""
    if not any(column.name.endswith((".mask", ".jd2")) for column in columns):
        return columns
    by_name = {column.name: column for column in columns}

    def take(name: str) -> Any:
        data = by_name.pop(name).data
        return np.asarray(data) if is_arrow(data) else data

    for stem, _, part in (column.name.rpartition(".") for column in columns):
        if part == "jd2" and f"{stem}.jd1" in by_name:
            by_name[stem] = Field(stem, take(f"{stem}.jd1") - JD_OF_MJD_ZERO + take(f"{stem}.jd2"))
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


def _from_array(name: str, data: Any) -> Field:
    if hasattr(data, "iloc"):
        return Field(name, _from_pandas(data))
    if hasattr(data, "jd1") or is_arrow(data):
        return Field(name, data)
    unit = str(getattr(data, "unit", None) or "")
    if isinstance(data, list | tuple):  # as objects, or one None would turn IDs into floats
        return Field(name, np.fromiter(data, dtype=object, count=len(data)))
    array = np.asarray(getattr(data, "unmasked", data))
    if not array.ndim:
        raise QuasarmixError(f"column {name!r} is one value, not an array")
    mask = getattr(data, "mask", False)
    return Field(name, np.ma.array(array, mask=mask) if np.any(mask) else array, unit)
