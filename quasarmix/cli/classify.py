"""``quasarmix classify``."""

from numbers import Number
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.display import text_table
from .json import echo_json_rows
from .kinds import CLASSES
from .options import (
    PATH,
    SHARE,
    archives_argument,
    input_files,
    json_option,
    option,
    selection_options,
    table_option,
)
from .outputs import check_outputs, overwrite_option

_ROWS_SHOWN = 20


class _Limits(click.ParamType):
    name = "LOW,HIGH"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float | None, float | None]:
        try:
            lower, upper = (float(end) if end.strip() else None for end in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not LOW,HIGH, such as 100,3000 or, with an open end, 100,")
        return lower, upper


@click.command(short_help="Give each object a class, and its probability of being a quasar.")
@archives_argument
@option("--model", PATH, "A model from `quasarmix train`.  [default: built in]")
@option(
    "--class-prior",
    SHARE,
    "The share of quasars you expect.  [default: the model's; 0.5 if built in]",
    metavar="SHARE",
)
@option("--catalog", PATH, "A table of object_id and the columns that the model or a cut needs.")
@selection_options
@option("--sigma", _Limits(), "Limits of a region, in mag per root day.")
@option("--tau", _Limits(), "Limits of a region, in days.")
@option("--sf-inf", _Limits(), "Limits of a region, in mag.")
@option("--features", bool, "Add the columns of the features table.")
@option("--no-model", bool, "Leave out p_quasar: only a region or features.")
@json_option
@table_option("-o --output", "Write the rows")
@overwrite_option
def classify(
    paths: tuple[Path, ...],
    model: Path | None,
    class_prior: float | None,
    catalog: Path | None,
    selecting: dict[str, Any],
    features: bool,
    no_model: bool,
    as_json: bool,
    output: Path | None,
    overwrite: bool,
    **limits: Any,
) -> None:
    """Give each row of the archives its class, its p_quasar and the likeliest other kind.

    With --sigma, --tau or --sf-inf, also give p_region: the posterior probability of lying within
    all those limits. Leave an end empty to keep it open.

    \b
    quasarmix classify run.h5 -o classes.ecsv
    quasarmix classify run.h5 --where 'class == quasar' --by p_quasar -o quasars.ecsv
    quasarmix classify run.h5 --tau 100, --sf-inf 0.05,1 -o selected.ecsv
    quasarmix classify run.h5 --features --no-model -o features.parquet
    """

    from quasarmix.archive import opened
    from quasarmix.candidates import Columns, Selection, chosen_rows
    from quasarmix.classify import NAMING_COLUMNS, Judge

    has_region = any(limits.values())
    if no_model and (model or class_prior):
        raise click.UsageError("--no-model goes with neither --model nor --class-prior")
    if no_model and not (has_region or features):
        raise click.UsageError("--no-model needs --features, --sigma, --tau or --sf-inf")
    if features and not (output or as_json):
        raise click.UsageError("--features needs -o FILE or --json, as they are too many to show")
    selection = Selection.of(**selecting)
    inputs = [*paths, model, catalog, *input_files(selecting)]
    check_outputs((output, CLASSES), inputs=inputs, overwrite=overwrite)

    with opened(paths) as archive:
        # The region is computed first, so that bad limits are refused before the slower work.
        given = {}
        if has_region:
            given.update(qm.region_probability(archive, **limits).columns)
        judge = None if no_model else Judge(archive, model, class_prior, catalog)
        if features:
            given.update(qm.feature_table(archive).columns)
        # A catalogue that only the model needs is the judge's to read.
        columns = Columns(
            archive, catalog=catalog if selection.columns else None, judge=judge, given=given
        )
        rows = chosen_rows(columns, selection)
        names = [*NAMING_COLUMNS, *(judge.names if judge else ()), *given]
        table = columns.at(list(dict.fromkeys(names)), rows)
        ranked = columns.at([selection.by], rows[:_ROWS_SHOWN]) if selection.by else None

    if output:
        qm.write_table(table, output)
        click.echo(f"Wrote {len(table):,} rows to {output}", err=True)
    if as_json:
        echo_json_rows(table)
        return
    if not output:
        click.echo("\n".join(_preview(table, ranked)))
        click.echo()
    click.echo(_tally(table))


def _probability_columns(table: Any) -> list[str]:
    return [name for name in ("p_quasar", "p_region") if name in table.colnames]


def _preview(table: Any, ranked: Any) -> list[str]:
    """Return the lines that show the first rows, with any column that they were `ranked` by."""
    first = table[:_ROWS_SHOWN]
    numbers = _probability_columns(table)
    formats = dict.fromkeys(numbers, ".3f")
    if ranked is not None and ranked.colnames[0] not in numbers:
        first.update(ranked)
        formats[ranked.colnames[0]] = ".4g"
    classes = ["class"] if "class" in table.colnames else []
    header = ["object_id", "band", *formats, *classes, "flags"]

    rows = []
    for row in first:
        is_fitted = row["status"] == "ok"
        cells = [row["object_id"], row["band"]]
        for name, style in formats.items():
            is_known = is_fitted and isinstance(row[name], Number)
            cells.append(f"{row[name]:{style}}" if is_known else "")
        cells += [row[name] for name in classes]
        cells.append(row["flags"] if is_fitted else f"not fitted: {row['status']}")
        rows.append(cells)

    lines = list(text_table([header, *rows]))
    if len(table) > len(rows):
        lines.append(f"  ... and {len(table) - len(rows):,} more; -o FILE writes them all")
    return lines


def _tally(table: Any) -> str:
    """Return a line such as "90 fitted, 60 with p_quasar > 0.5, 10 not fitted"."""
    fitted = int((table["status"] == "ok").sum())
    counts = [f"{fitted:,} fitted"]
    for name in _probability_columns(table):
        counts.append(f"{(table[name] > 0.5).sum():,} with {name} > 0.5")
    for name, value in (("class", "undecided"), ("other_kind", "unfamiliar")):
        if name in table.colnames and (count := (table[name] == value).sum()):
            counts.append(f"{count:,} {value}")
    if fitted < len(table):
        counts.append(f"{len(table) - fitted:,} not fitted")
    return ", ".join(counts)
