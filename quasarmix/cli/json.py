"""What commands print for other programs."""

import json
import math
from collections.abc import Mapping
from typing import Any

import click


def echo_json(row: Mapping[str, Any]) -> None:
    """Print a dict as one line of strict JSON, in which NaN and infinity are null."""
    click.echo(json.dumps(_finite(row), allow_nan=False))


def echo_json_rows(table: Any) -> None:
    """Print each row of an astropy Table likewise."""
    for cells in zip(*(column.tolist() for column in table.itercols()), strict=True):
        echo_json(dict(zip(table.colnames, cells, strict=True)))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
