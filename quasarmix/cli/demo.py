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
from quasarmix.core.display import text_table, with_interval
from quasarmix.core.examples import example_path
from .figures import save_plot
from .kinds import Kind
from .options import option
from .outputs import check_outputs, overwrite_option

_FILES = {
    "quasar.csv": "one simulated light curve",
    "survey.csv": "a simulated survey's light curves",
    "survey_truth.csv": "their true classes and parameters",
    "run.h5": "the archive: every object's summary and posterior draws",
    "classes.ecsv": "each object's p_quasar",
    "quasar.png": "the one quasar's fit",
    "sigma_tau.png": "sigma against tau, by class",
    "population.png": "sigma and tau against mass",
}
_COPIED = ("quasar.csv", "survey.csv", "survey_truth.csv")
# Checksums of what the last demo wrote, which is all that the next one may replace.
_RECEIPT = ".quasarmix-demo"
_CHECKSUM = re.compile("[0-9a-f]{64}")
_FITTING: dict[str, Any] = {"recipe": "survey", "seed": 1}
# As catalogs/make.py simulates them.
_SIMULATED_SLOPES = {"tau": 0.5, "sigma": -0.4}


@click.command(short_help="See it all at work on a small simulated survey.")
@option(
    "-o --output folder",
    click.Path(path_type=Path, file_okay=False),
    "The folder for the results.",
    default="quasarmix-demo",
    show_default=True,
)
@overwrite_option
def demo(folder: Path, overwrite: bool) -> None:
    """Fit one simulated quasar and a survey, find the quasars, and fit their population."""
    from quasarmix.core.compiled.ahead import compiling_ahead
    from quasarmix.tables import read_keyed_table
    from .rehearsals import for_demo

    folder = folder.expanduser()
    with _demo_folder(folder, overwrite=overwrite), compiling_ahead(for_demo):
        for name in _COPIED:
            if not (folder / name).exists():
                shutil.copyfile(example_path(name), folder / name)
        truth = read_keyed_table(folder / "survey_truth.csv")

        _fit_one_quasar(folder)
        with _fit_survey(folder, overwrite=overwrite) as archive:
            click.echo(f"{archive}\n")
            _classify(folder, archive, truth)
            _fit_population(folder, archive, truth)
    _echo_next_steps(folder)


def _fit_one_quasar(folder: Path) -> None:
    click.echo("1. One quasar, simulated with sigma 0.02, tau 120 and six bad epochs\n")
    fit = qm.fit_drw(qm.read_light_curve(folder / "quasar.csv"), **_FITTING)
    click.echo(f"{fit}\n")
    save_plot(fit, None, folder / "quasar.png")


def _fit_survey(folder: Path, *, overwrite: bool) -> "qm.Archive":
    click.echo("2. A whole survey, into one archive\n")
    # Workers would take longer to start than the fits do.
    return qm.fit_batch(
        folder / "survey.csv",
        folder / "run.h5",
        workers=1,
        progress=False,
        overwrite=overwrite,
        **_FITTING,
    )


def _classify(folder: Path, archive: "qm.Archive", truth: Any) -> None:
    from quasarmix.tables import rows_in, write_table

    click.echo("3. Quasar candidates, from a model that has not seen these labels\n")
    classes = qm.classify_archive(archive)
    write_table(classes, folder / "classes.ecsv")

    labels = truth["label"][rows_in(truth, classes["object_id"])]
    rows = [("simulated as", "objects", "p_quasar > 0.5")]
    for label in sorted(set(labels.tolist()), reverse=True):
        probability = classes["p_quasar"][labels == label]
        rows.append((label, str(len(probability)), str((probability > 0.5).sum())))
    click.echo("\n".join(text_table(rows)))
    click.echo()
    save_plot(archive, None, folder / "sigma_tau.png", classes=classes)


def _fit_population(folder: Path, archive: "qm.Archive", truth: Any) -> None:
    from quasarmix.core.chains import posterior_interval

    click.echo("4. The quasars together: how ln tau and ln sigma change per dex of mass\n")
    fit = qm.fit_population(
        archive,
        "tau_rest",
        covariates="log_mass",
        catalog=truth,
        seed=_FITTING["seed"],
        progress=False,
    )

    draws = fit.posterior | fit.derived
    rows = [("slope of", "median", "68% interval", "simulated")]
    for name, simulated in _SIMULATED_SLOPES.items():
        median, lower, upper = posterior_interval("", draws[f"ln_{name}_beta_log_mass"]).values()
        value, interval = with_interval(median, lower, upper)
        rows.append((f"ln {name}", value, interval, str(simulated)))
    click.echo("\n".join(text_table(rows)))
    click.echo()
    save_plot(fit, None, folder / "population.png")


def _echo_next_steps(folder: Path) -> None:
    click.echo(f"\nThe results are in {folder}\n")
    click.echo("\n".join(text_table(list(_FILES.items()))))
    quasar, survey, run = (
        shlex.quote(str(folder / name)) for name in ("quasar.csv", "survey.csv", "run.h5")
    )
    click.echo(
        "\nWhat to try next:\n\n"
        "  Fit a light curve of your own in this one's place, and get its table and figure:\n"
        f"    quasarmix fit {quasar} --recipe survey --results fit.tex --plot fit.png\n"
        "  Draw the ten objects that changed most:\n"
        f"    quasarmix plot {run} --by largest_change --top 10 -o changed.pdf\n"
        "  Fit a survey of your own, from one table or a folder of files:\n"
        f"    quasarmix batch {survey} --recipe survey -o run.h5\n"
        "\nThe manual's page docs/choosing.md says which model and options suit your data."
    )


@contextmanager
def _demo_folder(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Clear an earlier demo's results away, and afterwards record the new ones."""
    receipt = folder / _RECEIPT
    paths = [folder / name for name in _FILES]
    earlier_checksums = receipt.read_text(errors="replace").split() if receipt.is_file() else []
    example_checksums = {folder / name: _checksum(example_path(name)) for name in _COPIED}

    def is_unchanged_example(path: Path) -> bool:
        return _checksum(path) == example_checksums.get(path)

    def is_result(path: Path) -> bool:
        return _checksum(path) in earlier_checksums or is_unchanged_example(path)

    def is_receipt(path: Path) -> bool:
        return all(_CHECKSUM.fullmatch(word) for word in earlier_checksums)

    description = "as a demo left it"
    outputs = [(path, Kind(description, is_result)) for path in paths]
    outputs.append((receipt, Kind(description, is_receipt)))
    folder.mkdir(parents=True, exist_ok=True)
    check_outputs(
        *outputs, overwrite=overwrite, remedy="choose another folder with -o, or add --overwrite"
    )

    for path in paths:
        if path.exists() and not is_unchanged_example(path):
            path.unlink()
    try:
        yield
    finally:
        receipt.write_text("".join(f"{_checksum(path)}\n" for path in paths if path.is_file()))


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
