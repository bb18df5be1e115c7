"""``quasarmix demo``."""

import hashlib
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.display import text_table
from quasarmix.core.examples import example_path
from ._figures import save_plot
from ._kinds import Kind
from ._options import option
from ._outputs import check_outputs, overwrite_option

_FILES = {
    "survey.csv": "the simulated light curves",
    "survey_truth.csv": "their true classes and parameters",
    "run.h5": "the archive: every object's summary and posterior draws",
    "classes.ecsv": "each object's p_quasar",
    "quasar.png": "the fit above",
    "sigma_tau.png": "sigma against tau, by class",
}
_COPIED = ("survey.csv", "survey_truth.csv")
# Checksums of what the last demo wrote, which is all that the next one may replace.
_RECEIPT = ".quasarmix-demo"
_CHECKSUM = re.compile("[0-9a-f]{64}")
_SEED = 1


@click.command(short_help="Fit and classify a small simulated survey.")
@option(
    "-o --output folder",
    click.Path(path_type=Path, file_okay=False),
    "The folder for the results.",
    default="quasarmix-demo",
    show_default=True,
)
@overwrite_option
def demo(folder: Path, overwrite: bool) -> None:
    """Fit the bundled simulated survey, classify it, and draw sigma against tau."""
    from quasarmix.tables import read_keyed_table, rows_in, write_table

    folder = folder.expanduser()
    with _claimed(folder, overwrite=overwrite):
        for name in _COPIED:
            if not (folder / name).exists():
                shutil.copyfile(example_path(name), folder / name)
        click.echo("1. Fitting a damped random walk to each object of a simulated survey\n")
        # Workers would take longer to start than the fits do.
        with qm.fit_batch(
            folder / "survey.csv",
            folder / "run.h5",
            seed=_SEED,
            workers=1,
            progress=False,
            overwrite=overwrite,
        ) as archive:
            click.echo(archive)
            classes = qm.classify_archive(archive)
            write_table(classes, folder / "classes.ecsv")
            truth = read_keyed_table(folder / "survey_truth.csv")
            truth = truth[rows_in(truth, classes["object_id"])]
            known = truth[_showpiece(archive, truth)]
            fit = archive[known["object_id"]]
            click.echo(
                f"\n2. One quasar, simulated with sigma {known['true_sigma']:.3g}, tau "
                f"{known['true_tau']:.0f} and {known['true_outliers']} bad epochs\n\n{fit}\n"
            )
            click.echo("3. Classes from the built-in model, which has not seen the labels\n")
            click.echo("\n".join([*_against_truth(classes, truth), ""]))
            save_plot(fit, None, folder / "quasar.png")
            save_plot(archive, None, folder / "sigma_tau.png", classes=classes)
    click.echo("\n".join(["", f"The results are in {folder}", "", *text_table([*_FILES.items()])]))
    survey = shlex.quote(str(folder / "survey.csv"))
    click.echo(
        "\nTo do it yourself, on this file or on your own:\n\n"
        f"  quasarmix batch {survey} -o run.h5\n"
        "  quasarmix classify run.h5 -o classes.ecsv\n"
        "  quasarmix plot run.h5 --classes classes.ecsv -o sigma_tau.png"
    )


@contextmanager
def _claimed(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Clear an earlier demo's results away, and afterwards record the new ones."""
    receipt, paths = folder / _RECEIPT, [folder / name for name in _FILES]
    earlier = receipt.read_text(errors="replace").split() if receipt.is_file() else []
    copies = {folder / name: _checksum(example_path(name)) for name in _COPIED}
    result = Kind("as a demo left it", lambda path: _checksum(path) in (*earlier, copies.get(path)))
    checksums = Kind(result.description, lambda _: all(map(_CHECKSUM.fullmatch, earlier)))
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs(
        *((path, result) for path in paths),
        (receipt, checksums),
        overwrite=overwrite,
        remedy="choose another folder with -o, or add --overwrite",
    )
    for path in paths:
        if path.exists() and _checksum(path) != copies.get(path):
            path.unlink()
    try:
        yield
    finally:
        receipt.write_text("".join(f"{_checksum(path)}\n" for path in paths if path.is_file()))


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _showpiece(archive: "qm.Archive", truth: Any) -> int:
    """Return the row of the unflagged quasar with the most outliers."""
    eligible = (truth["label"] == "quasar") & (archive.summary["flags"] == "")
    return int((eligible * (1 + archive.summary["n_outliers"])).argmax())


def _against_truth(classes: Any, truth: Any) -> list[str]:
    rows = [("simulated as", "objects", "p_quasar > 0.5")]
    for label in sorted(set(truth["label"].tolist()), reverse=True):
        probability = classes["p_quasar"][truth["label"] == label]
        rows.append((label, str(len(probability)), str((probability > 0.5).sum())))
    return text_table(rows)
