"""``quasarmix batch``."""

from itertools import islice
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.compiled.notices import compiling_shown
from quasarmix.core.exceptions import QuasarmixError
from .figures import check_plot_kind, plot_options, save_plot
from .kinds import FIGURE
from .models import FittingCommand
from .options import fit_options, method_option, option, quiet_option, read_options
from .outputs import check_distinct, check_outputs

# The exit status that shells give to a command stopped by Ctrl-C.
_INTERRUPTED = 130


@click.command(cls=FittingCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@option(
    "-o --output",
    str,
    "The archive: run.h5, or a folder run/ to leave the parts unmerged.",
    required=True,
    metavar="PATH",
)
@option(
    "--catalog",
    str,
    "A table to join by object_id; its redshift column gives rest-frame values.",
    metavar="FILE",
)
@option("--update", bool, "Keep the archive's fits, and fit only what is new or has changed.")
@method_option
@option("--screen", bool, "Estimate every curve, and run chains only if it varies as a walk does.")
@option(
    "--keep-epochs/--no-epochs",
    bool,
    "Store the epochs of rows without chains.  [default: store them]",
    default=True,
)
@option("--workers", int, "Local processes.  [default: one for each core]")
@option("--scheduler", str, "Run on this Dask scheduler instead.", metavar="ADDRESS")
@option(
    "--shard",
    str,
    "Fit only the I-th of N shares of the objects, for `quasarmix merge` to join.",
    metavar="I/N",
)
@option("--overwrite", bool, "Replace a finished or different run, or any other file in the way.")
@quiet_option
@plot_options
@fit_options
@read_options
def batch(
    inputs: tuple[str, ...],
    output: str,
    quiet: bool,
    plot_path: Path | None,
    plot_kind: str | None,
    fitting: dict[str, Any],
    reading: dict[str, Any],
    **running: Any,
) -> None:
    """Fit many light curves into one archive.

    Each INPUT is a file, a folder, a quoted glob pattern, or @FILE for a list of paths. Tables may
    hold many objects. An object that cannot be fitted gets a row that says why. To resume a run
    that was stopped, give the same command again. When the survey has grown, add --update.
    """
    if "object_id" in reading:
        raise click.UsageError("a batch fits every object; `quasarmix fit` takes --object-id")
    check_plot_kind(plot_kind, "batch")
    check_distinct([output, plot_path])
    # The archive is left to the batch, which alone can tell whether it resumes.
    check_outputs(
        (plot_path, FIGURE),
        inputs=[*inputs, running["catalog"]] if plot_path else [],
        overwrite=running["overwrite"],
        remedy="choose another name, or add --overwrite, which also fits a finished run again",
    )

    try:
        with compiling_shown(not quiet):
            archive = qm.fit_batch(
                inputs, output, progress=not quiet, **running, **fitting, **reading
            )
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", ())
        click.echo(" ".join(["Interrupted.", *notes]), err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None

    with archive:
        click.echo(archive)
        _advise_on_recipe(archive)
        _refuse_total_failure(archive)
        if plot_path:
            save_plot(archive, plot_kind, plot_path)


def _advise_on_recipe(archive: "qm.Archive") -> None:
    """Pass on what the first fit's report would say of a survey that needs other options."""
    from quasarmix.inference import CurveSettings, advice_on_recipe, dataset_of

    settings = archive.settings
    if not isinstance(settings, CurveSettings) or settings.recipe or not settings.keep_epochs:
        return
    for fit in islice(archive, 1):
        for line in advice_on_recipe(dataset_of(fit).curves, settings):
            click.echo(line, err=True)


def _refuse_total_failure(archive: "qm.Archive") -> None:
    """Let a script see that nothing could be fitted. Too short a curve is not a failure."""
    statuses = archive._tally.statuses
    failures = statuses["failed"] + statuses["unreadable"]
    if failures and not statuses["ok"]:
        raise QuasarmixError(
            f"no object was fitted, and {failures:,} of {len(archive):,} failed or could not be "
            f"read. Each row of {archive.path} has the cause in its message"
        )


# --object-id comes with the options of reading. It is parsed only to be refused with advice.
for _option in batch.params:
    if isinstance(_option, click.Option) and _option.name == "object_id":
        _option.hidden = True
