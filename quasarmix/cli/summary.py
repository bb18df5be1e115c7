"""``quasarmix summary``."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.display import text_table
from quasarmix.core.exceptions import QuasarmixError
from .citing import check_citing, cite_option, echo_citation
from .json import echo_json_rows
from .kinds import summary_table
from .options import (
    PATH,
    archives_argument,
    catalog_option,
    input_files,
    json_option,
    option,
    period_range_option,
    selection_options,
    table_option,
)
from .outputs import check_outputs, overwrite_option
from .tables import save_table

_ROWS_AT_ONCE = 10_000
# A flag's own columns, which the preview adds when that flag is asked for.
_COLUMNS_OF_FLAG = {
    "periodic": ("best_period", "period_amplitude", "period_chance"),
    "flare": ("flare_time", "flare_size"),
}
_OF_CHANGE = ("change_direction", "change_start", "change_end")


@click.command(short_help="Show or export an archive's table of results, or some of its rows.")
@archives_argument
@table_option("-o --output", "Write the rows", kind=str)
@option(
    "--columns chosen_columns",
    str,
    "The columns to write, each with its interval.  [default: all, or the main ones in .tex]",
    metavar="A,B,...",
)
@selection_options
@catalog_option
@option(
    "--classes", PATH, "Classes from `quasarmix classify`.  [default: computed]", metavar="FILE"
)
@option("--rows", click.IntRange(min=0), "Rows to print.  [default: 20, or --top]")
@option(
    "--departures",
    bool,
    "Test every curve for departures from the model, where the archive lacks those columns.",
)
@period_range_option
@option(
    "--period-simulations",
    click.IntRange(min=1),
    "Find each row's period_chance from so many simulations.",
    metavar="N",
)
@cite_option
@json_option
@overwrite_option
def summary(
    paths: tuple[Path, ...],
    output: str | None,
    chosen_columns: str | None,
    selecting: dict[str, Any],
    catalog: Path | None,
    classes: Path | None,
    rows: int | None,
    departures: bool,
    period_range: list[float] | None,
    period_simulations: int | None,
    cite: bool,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Show or export the summary table of one or more archives.

    --period-range searches the curves again, and changes only this table.

    \b
    quasarmix summary run.h5 -o results.ecsv
    quasarmix summary run.h5 --columns object_id,sigma,tau -o table.tex --cite
    quasarmix summary run.h5 --flag periodic --by evidence_periodic
    quasarmix summary run.h5 --where 'class == quasar' --by largest_change --top 10
    """

    from quasarmix.candidates import Columns, Selection, chosen_rows

    check_citing(cite, as_json)
    if chosen_columns is not None and output is None:
        raise click.UsageError("--columns chooses what -o writes, so give both")
    written = [name.strip() for name in chosen_columns.split(",")] if chosen_columns else []
    selection = Selection.of(**selecting)
    with qm.open_archive(paths) as archive:
        columns = Columns(archive, catalog=catalog, classes=classes)
        if output is not None:
            inputs = [*paths, catalog, classes, *input_files(selecting)]
            kind = summary_table(columns.names, written)
            check_outputs((output, kind), inputs=inputs, overwrite=overwrite)
        tested = _with_departures(archive, period_range) if departures or period_range else None
        if tested is not None:
            columns.given.update(tested.columns)
        for name in written:
            columns.check(name)
        chosen = chosen_rows(columns, selection)

        names = columns.of_summary if tested is None else tested.colnames
        shown = [name for name in _columns_asked_for(selection) if name in columns.names]
        names = list(dict.fromkeys([*names, *shown, *written]))
        chances = None
        if period_simulations:
            chances = _simulated_chances(archive, chosen, period_range, period_simulations)

        def read_rows(span: slice) -> Any:
            table = columns.at(names, chosen[span])
            if chances is not None:
                table["period_chance"] = chances[span]
            return table

        if output is not None:
            _export(archive, read_rows(slice(None)), output, written, shown)
        if as_json:
            for start in range(0, len(chosen), _ROWS_AT_ONCE):
                echo_json_rows(read_rows(slice(start, start + _ROWS_AT_ONCE)))
            return

        if selection.is_everything:
            click.echo(archive)
        else:
            click.echo(f"{archive._name}: {len(chosen):,} of {len(archive):,} rows are chosen")
        rows = (selection.top or 20) if rows is None else rows
        if output is None and rows and len(chosen):
            if period_range or period_simulations:
                shown += _COLUMNS_OF_FLAG["periodic"]
            click.echo()
            click.echo("\n".join(_preview(read_rows(slice(rows)), archive.settings, shown)))
            if len(chosen) > rows:
                click.echo(f"  ... and {len(chosen) - rows:,} more; -o FILE writes them all")
        if cite:
            echo_citation([archive])


def _export(archive: Any, table: Any, output: str, written: list[str], shown: list[str]) -> None:
    """Write the `written` columns. By default LaTeX has the main ones, and those to be `shown`."""
    from quasarmix.core.model import CurveModel
    from quasarmix.core.registry import model_of
    from quasarmix.publish import paper_columns
    from quasarmix.tables import LATEX

    if Path(output).suffix.lower() == LATEX and not written:
        if not isinstance(model_of(archive.settings), CurveModel):
            save_table(archive, Path(output))  # its one long row becomes a row for each parameter
            return
        written = paper_columns(archive.settings, table.colnames, shown)
    qm.write_table(table, output, columns=written)
    noun = "row" if len(table) == 1 else "rows"
    click.echo(f"Wrote {len(table):,} {noun} to {output}", err=True)


def _columns_asked_for(selection: Any) -> list[str]:
    """Return the columns that a selection names, and those that explain them."""
    names = list(selection.columns)
    for flag in selection.flags:
        names += _COLUMNS_OF_FLAG.get(flag, ())
    if {"largest_change", "evidence_change"} & set(names):
        names += ["largest_change", *_OF_CHANGE]
    return list(dict.fromkeys(names))


def _simulated_chances(archive: Any, rows: Any, period_range: Any, simulations: int) -> Any:
    """Return each row's `period_chance` by simulation, which is NaN if it cannot be searched."""
    import numpy as np

    from quasarmix.archive import opened
    from quasarmix.core.progress import Progress

    fitted = np.unique(rows[archive._summary_at(["status"], rows)["status"] == "ok"]).tolist()
    chances = {}
    with opened(archive), Progress("simulating periods", len(fitted), shown=True) as bar:
        for row, fit in zip(fitted, archive._fits_at(fitted), strict=True):
            if np.isfinite(fit.departures(period_range=period_range)["best_period"]):
                chances[row] = fit.period_chance(period_range=period_range, simulations=simulations)
            bar.advance(1)
    return np.array([chances.get(row, np.nan) for row in rows.tolist()])


def _with_departures(archive: Any, period_range: Any) -> Any:
    """Return the summary with each fit's `departures`, in the columns where a new run has them."""
    import numpy as np

    from quasarmix.archive import opened
    from quasarmix.core.progress import Progress

    with opened(archive), Progress("testing", len(archive), shown=True) as bar:
        table = archive.read_summary()
        # Without the epochs nothing can be tested, but such an archive has the first of the tests.
        if not archive.settings.keep_epochs:
            if period_range:
                raise QuasarmixError(
                    f"{archive._name} was made with --no-epochs, so it cannot be searched again; "
                    "give --period-range to a new batch"
                )
            return table

        # Iterating over an archive yields only the rows that were fitted.
        fitted_rows = np.flatnonzero(table["status"] == "ok")
        columns: dict[str, list[Any]] = {}
        for row, fit in zip(fitted_rows, archive, strict=True):
            for name, value in fit.departures(period_range=period_range).items():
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


def _preview(table: Any, settings: Any, more: list[str]) -> list[str]:
    """Return the main columns and `more`. An unfitted row has its reason in place of its flags."""
    from quasarmix.core.registry import model_of

    names = model_of(settings).main_columns_with(table.colnames, more)
    lines = [names]
    for row in table:
        cells = {name: _cell(row[name]) for name in names}
        if row["status"] != "ok":
            cells["flags"] = row["message"]
        lines.append(list(cells.values()))
    return text_table(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # A date needs all of its days.
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}".replace("nan", "")
    text = str(value)
    return text if text.isprintable() else repr(text)
