"""``quasarmix summary``."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.display import text_table
from .json import echo_json_rows
from .kinds import summary_table
from .options import archives_argument, json_option, option
from .outputs import check_outputs, overwrite_option

_ROWS_AT_ONCE = 10_000


@click.command(short_help="Show or export an archive's table of results.")
@archives_argument
@option("-o --output", str, "Write every row, as .ecsv, .csv, .fits or .parquet.", metavar="FILE")
@option("--rows", click.IntRange(min=0), "Rows to print.", default=20, show_default=True)
@option(
    "--departures",
    bool,
    "Test every curve for departures from the model, where the archive lacks those columns.",
)
@json_option
@overwrite_option
def summary(
    paths: tuple[Path, ...],
    output: str | None,
    rows: int,
    departures: bool,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Show or export the summary table of one or more archives."""
    from quasarmix.tables import write_table

    with qm.open_archive(paths) as archive:
        if output is not None:
            kind = summary_table(archive.read_summary(rows=slice(0)).colnames)
            check_outputs((output, kind), inputs=paths, overwrite=overwrite)
        tested = _with_departures(archive) if departures else None

        def read_rows(span: slice) -> Any:
            return archive.read_summary(rows=span) if tested is None else tested[span]

        if output is not None:
            write_table(read_rows(slice(None)), output)
            click.echo(f"Wrote {len(archive):,} rows to {output}", err=True)
        if as_json:
            for start in range(0, len(archive), _ROWS_AT_ONCE):
                echo_json_rows(read_rows(slice(start, start + _ROWS_AT_ONCE)))
            return

        click.echo(archive)
        if output is None and rows and len(archive):
            first_rows = read_rows(slice(rows))
            click.echo()
            click.echo("\n".join(_preview(first_rows, archive.settings)))
            if len(archive) > rows:
                click.echo(f"  ... and {len(archive) - rows:,} more; -o FILE writes them all")


def _with_departures(archive: Any) -> Any:
    """Return the summary with each fit's `departures`, in the columns where a new run has them."""
    import numpy as np

    from quasarmix.archive import opened
    from quasarmix.core.progress import Progress

    with opened(archive), Progress("testing", len(archive), shown=True) as bar:
        table = archive.read_summary()
        # Without the epochs nothing can be tested, but such an archive has the first of the tests.
        if not archive.settings.keep_epochs:
            return table

        # Iterating over an archive yields only the rows that were fitted.
        fitted_rows = np.flatnonzero(table["status"] == "ok")
        columns: dict[str, list[Any]] = {}
        for row, fit in zip(fitted_rows, archive, strict=True):
            for name, value in fit.departures().items():
                if name not in columns:
                    blank = "" if isinstance(value, str) else np.nan
                    columns[name] = [blank] * len(table)
                columns[name][row] = value
            bar.advance(1)

    # A new archive has these columns, in this order, just before `thin`.
    following = "thin"
    for name, cells in reversed(columns.items()):
        if name in table.colnames:
            table.replace_column(name, cells)
        else:
            table.add_column(cells, name=name, index=table.colnames.index(following))
        if name != "flags":
            following = name
    return table


def _preview(table: Any, settings: Any) -> list[str]:
    """Return the main columns, with the reason in place of the flags of an unfitted row."""
    from quasarmix.core.registry import model_of

    names = model_of(settings).main_columns(table.colnames)
    lines = [names]
    for row in table:
        cells = {name: _cell(row[name]) for name in names}
        if row["status"] != "ok":
            cells["flags"] = row["message"]
        lines.append(list(cells.values()))
    return text_table(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}".replace("nan", "")
    text = str(value)
    return text if text.isprintable() else repr(text)
