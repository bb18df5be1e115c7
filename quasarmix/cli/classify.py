"""``quasarmix classify``."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.display import text_table
from .json import echo_json_rows
from .kinds import CLASSES
from .options import PATH, SHARE, archives_argument, json_option, option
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


@click.command(short_help="Give each object its probability of being a quasar.")
@archives_argument
@option("--model", PATH, "A model from `quasarmix train`.  [default: built in]")
@option(
    "--class-prior",
    SHARE,
    "The share of quasars you expect.  [default: the model's; 0.5 if built in]",
    metavar="SHARE",
)
@option("--catalog", PATH, "A table of object_id and the columns that the model needs.")
@option("--sigma", _Limits(), "Limits of a region, in mag per root day.")
@option("--tau", _Limits(), "Limits of a region, in days.")
@option("--sf-inf", _Limits(), "Limits of a region, in mag.")
@option("--features", bool, "Add the columns of the features table.")
@option("--no-model", bool, "Leave out p_quasar: only a region or features.")
@json_option
@option("-o --output", PATH, "Write every row, as .ecsv, .csv, .fits or .parquet.")
@overwrite_option
def classify(
    paths: tuple[Path, ...],
    model: Path | None,
    class_prior: float | None,
    catalog: Path | None,
    features: bool,
    no_model: bool,
    as_json: bool,
    output: Path | None,
    overwrite: bool,
    **limits: Any,
) -> None:
    """Give each row of the archives its p_quasar, and the likeliest other kind.

    With --sigma, --tau or --sf-inf, also give p_region: the posterior probability of lying within
    all those limits. Leave an end empty to keep it open.

    \b
    quasarmix classify run.h5 -o classes.ecsv
    quasarmix classify run.h5 --tau 100, --sf-inf 0.05,1 -o selected.ecsv
    quasarmix classify run.h5 --features --no-model -o features.parquet
    """
    from quasarmix.tables import write_table

    has_region = any(limits.values())
    if no_model and (model or class_prior):
        raise click.UsageError("--no-model goes with neither --model nor --class-prior")
    if no_model and not (has_region or features):
        raise click.UsageError("--no-model needs --features, --sigma, --tau or --sf-inf")
    if features and not (output or as_json):
        raise click.UsageError("--features needs -o FILE or --json, as they are too many to show")
    check_outputs((output, CLASSES), inputs=[*paths, model, catalog], overwrite=overwrite)

    tables = []
    with qm.open_archive(paths) as archive:
        # The region is computed first, so that bad limits are refused before the slower work.
        region = qm.region_probability(archive, **limits) if has_region else None
        if not no_model:
            classes = qm.classify_archive(
                archive, model=model, class_prior=class_prior, catalog=catalog
            )
            tables.append(classes)
        if region is not None:
            tables.append(region)
        if features:
            tables.append(qm.feature_table(archive))
    table = tables[0]
    for other in tables[1:]:
        table.update(other, copy=False)

    if output:
        write_table(table, output)
        click.echo(f"Wrote {len(table):,} rows to {output}", err=True)
    if as_json:
        echo_json_rows(table)
        return
    if not output:
        click.echo("\n".join(_preview(table)))
        click.echo()
    click.echo(_tally(table))


def _probability_columns(table: Any) -> list[str]:
    return [name for name in ("p_quasar", "p_region") if name in table.colnames]


def _preview(table: Any) -> list[str]:
    """Return the lines that show the first rows."""
    probabilities = _probability_columns(table)
    has_other_kind = "other_kind" in table.colnames
    header = ["object_id", "band", *probabilities]
    if has_other_kind:
        header.append("other_kind")
    header.append("flags")

    rows = []
    for row in table[:_ROWS_SHOWN]:
        is_fitted = row["status"] == "ok"
        cells = [row["object_id"], row["band"]]
        for name in probabilities:
            cells.append(f"{row[name]:.3f}" if is_fitted else "")
        if has_other_kind:
            cells.append(row["other_kind"] if row["p_quasar"] <= 0.5 else "")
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
    if "other_kind" in table.colnames:
        unfamiliar = (table["other_kind"] == "unfamiliar").sum()
        if unfamiliar:
            counts.append(f"{unfamiliar:,} unfamiliar")
    if fitted < len(table):
        counts.append(f"{len(table) - fitted:,} not fitted")
    return ", ".join(counts)
