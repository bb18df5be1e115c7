"""``quasarmix train``."""

from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from .json import echo_json
from .kinds import CLASSIFIER, HELD_OUT
from .options import PATH, SHARE, json_option, option, seed_option
from .outputs import check_outputs, overwrite_option, save_output


@click.command(short_help="Train a classifier on archives and labels.")
@click.argument("archives", metavar="ARCHIVE...", nargs=-1, required=True, type=PATH)
@option("--labels", PATH, "A table of object_id and label.", required=True)
@option(
    "--quasar-label quasar_labels",
    str,
    "A label that means a quasar. Repeatable.  [default: quasar, qso; 1 among 0 and 1]",
    multiple=True,
    metavar="LABEL",
)
@option(
    "--column columns",
    str,
    "A column of the labels or the archives to learn from too. Repeatable.",
    multiple=True,
    metavar="NAME",
)
@option(
    "--class-prior",
    SHARE,
    "The share of quasars that the model and its report assume.",
    default=0.5,
    show_default=True,
    metavar="SHARE",
)
@option("--folds", int, "Folds of the cross-validation.", default=5, show_default=True)
@seed_option
@json_option
@option("-o --output", PATH, "Write the model here, as JSON.", required=True)
@option(
    "--held-out",
    PATH,
    "Write each row's cross-validated p_quasar, as .ecsv, .csv, .fits or .parquet.",
)
@overwrite_option
def train(
    archives: tuple[Path, ...],
    labels: Path,
    quasar_labels: tuple[str, ...],
    as_json: bool,
    output: Path,
    held_out: Path | None,
    overwrite: bool,
    **training: Any,
) -> None:
    """Train a model for `quasarmix classify --model`, and print its cross-validated report.

    It needs scikit-learn, which the classify extra installs.

    \b
    quasarmix train quasars.h5 stars.h5 --labels labels.csv -o model.json
    """
    from quasarmix.tables import write_table

    check_outputs(
        (output, CLASSIFIER), (held_out, HELD_OUT), inputs=[*archives, labels], overwrite=overwrite
    )
    model = qm.train_classifier(archives, labels, quasar_labels=quasar_labels or None, **training)

    save_output(model.save, output, overwrite=overwrite)
    if held_out:
        write_table(model.held_out, held_out)
        click.echo(f"Wrote {held_out}", err=True)
    if as_json:
        echo_json(model.report)
    else:
        click.echo(model)
