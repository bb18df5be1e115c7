"""What commands print for other programs."""

import json
import math
from collections.abc import Mapping
from typing import Any

import click


def echo_json(row: Mapping[str, Any]) -> None:
    """Print a dict as one line of strict JSON, in which NaN and infinity are null."""
    click.echo(json.dumps(_with_nulls(row), allow_nan=False))


def echo_json_rows(table: Any) -> None:
    """Print each row of an astropy Table as a line of strict JSON."""
    columns = [column.tolist() for column in table.itercols()]
    for cells in zip(*columns, strict=True):
        echo_json(dict(zip(table.colnames, cells, strict=True)))


def _with_nulls(value: Any) -> Any:
    """Replace NaN and infinity by None, at any depth."""
    if isinstance(value, Mapping):
        return {name: _with_nulls(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_nulls(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
