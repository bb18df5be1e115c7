"""A user's list of IDs, which stay text however much they look like numbers."""

import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.tables import KEY, TABLE_SUFFIXES, name_of, read_table

#: Each ID with its band, or with None for all of its bands. None is repeated.
WantedIDs: TypeAlias = list[tuple[str, str | None]]

_WHAT = "list of IDs"


def wanted_ids(given: Any) -> WantedIDs:
    """Return the option ``ids`` of `select`."""
    if isinstance(given, os.PathLike):
        pairs = _of_file(Path(given))
    elif hasattr(given, "columns") or isinstance(given, dict):
        pairs = _of_table(given)
    else:
        is_one = isinstance(given, str | bytes) or not np.iterable(given)
        pairs = [(_as_text(each), None) for each in ([given] if is_one else given)]
    if not pairs:
        source = given if isinstance(given, os.PathLike) else f"the {_WHAT}"
        raise QuasarmixError(f"{source} is empty")
    return list(dict.fromkeys(pairs))


def _as_text(object_id: Any) -> str:
    if isinstance(object_id, bytes):
        return object_id.decode()
    if not isinstance(object_id, str | int | np.integer):
        raise QuasarmixError(f"an ID is text or a whole number, not {object_id!r}")
    return str(object_id)


def _of_file(path: Path) -> WantedIDs:
    """Read a table, or else a file that has an ID on each line."""
    if path.suffix.lower() in set(TABLE_SUFFIXES) - {".csv"}:
        return _of_table(path)
    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
    except UnicodeDecodeError:
        return _of_table(path)
    except OSError as error:
        raise QuasarmixError(f"cannot read the {_WHAT} {path}: {error.strerror}") from error

    entries = [line for line in lines if line and not line.startswith("#")]
    has_header = bool(entries) and (KEY in entries[0].lower() or "," in entries[0])
    return _of_table(path) if has_header else [(line, None) for line in entries]


def _of_table(source: Any) -> WantedIDs:
    table = read_table(source, what=_WHAT, texts=[KEY, "band"])
    if KEY not in table.colnames:
        raise QuasarmixError(
            f"{name_of(source, _WHAT)} has no column {KEY}; it has {', '.join(table.colnames)}"
        )
    ids = np.ma.filled(table[KEY], "").tolist()
    bands = (
        np.ma.filled(table["band"], "").tolist() if "band" in table.colnames else [None] * len(ids)
    )
    return list(zip(ids, bands, strict=True))
