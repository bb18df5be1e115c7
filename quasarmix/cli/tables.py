"""Small tables of results: the options that divide them into bins, and showing or saving them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import quasarmix as qm
from .json import echo_json_rows

if TYPE_CHECKING:
    from astropy.table import Table


def parsed_bins(text: str | None, option_name: str) -> int | list[float] | None:
    """Return a number of bins, or their edges if there are commas."""
    if text is None:
        return None
    try:
        return [float(edge) for edge in text.split(",")] if "," in text else int(text)
    except ValueError:
        message = f"{text!r} is neither a whole number nor numbers with commas between them"
        raise click.BadParameter(message, param_hint=option_name) from None


def echo_table(table: "Table", as_json: bool) -> None:
    """Print every row, in columns or as a line of JSON."""
    if as_json:
        echo_json_rows(table)
    else:
        click.echo("\n".join(table.pformat(max_lines=-1, max_width=-1)))


def echo_unfitted(rows: "Table") -> None:
    """Say on standard error why each of a summary's rows that has no fit has none."""
    for row in rows[rows["status"] != "ok"]:
        click.echo(f"Not fitted ({row['object_id']} {row['band']}): {row['message']}", err=True)


def save_table(source: Any, path: Path | None) -> None:
    """Write a table, or the numbers of some fits, if a path was given."""
    if path:
        qm.write_table(source, path)
        click.echo(f"Wrote {path}", err=True)
