"""``quasarmix check``."""

import sys
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from .curves import fits_or_rows, input_name, jobs_of, read_curves
from .figures import check_plot_kind, plot_options, save_plot
from .json import echo_json
from .kinds import FIGURE, saved_fits
from .models import FittingCommand
from .options import PATH, fit_options, json_option, option, read_options
from .outputs import check_outputs, file_identity, overwrite_option, save_output
from .plot import only_object

# click itself ends with 1 for an error and 2 for wrong usage.
_NO_AGREEMENT = 3
_ARCHIVE_OPTIONS = ("band", "object_id", "seed")


@click.command(cls=FittingCommand, short_help="Check a fit against emcee.")
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@read_options
@fit_options
@option("--ess", click.IntRange(min=1), "Effective draws that emcee needs.  [default: 2000]")
@option("--max-steps", int, "Cap on emcee's steps per walker.  [default: 10000]")
@json_option
@option("-o --output", PATH, "Save both samplers' chains (HDF5).")
@plot_options
@overwrite_option
def check(
    files: tuple[Path, ...],
    reading: dict[str, Any],
    fitting: dict[str, Any],
    as_json: bool,
    output: Path | None,
    plot_path: Path | None,
    plot_kind: str | None,
    overwrite: bool,
    **limits: int | None,
) -> None:
    """Sample a posterior by Gibbs and by emcee, and say whether the two agree.

    FILE is a light curve or an archive. A light curve's bands are fitted in turn, or together with
    --model joint (or --joint) or --model lags. For an archive, the stored fit is checked. The exit
    status is 3 if a check disagrees or is inconclusive.
    """
    from quasarmix.core.registry import model_of

    file = files[0]
    is_archive = len(files) == 1 and _is_archive(file)
    # Saving a check beside its own fit loses nothing.
    in_place = is_archive and output is not None and file_identity(output) == file_identity(file)
    check_outputs(
        (output, saved_fits(of_curves=None)),
        (plot_path, FIGURE),
        inputs=[] if in_place else files,
        overwrite=overwrite,
    )

    if is_archive:
        fits = [_stored_fit(file, reading | fitting, only_one=in_place and not overwrite)]
        seed = fitting.get("seed")
    else:
        fits = _new_fits(files, reading, fitting, only_one=bool(output or plot_path))
        seed = fits[0].settings.seed
    check_plot_kind(plot_kind, "cross-check", model_of(fits[0].settings).subject)

    given_limits: Any = {name: value for name, value in limits.items() if value is not None}
    all_agree = True
    for number, fit in enumerate(fits):
        result = qm.cross_check(fit, seed=seed, **given_limits)
        if not result.agrees:
            all_agree = False
        if as_json:
            echo_json(_json_row(result))
        else:
            if number > 0:
                click.echo()
            click.echo(repr(result))
        if output:
            save_output(result.save, output, overwrite=overwrite)
        if plot_path:
            save_plot(result, plot_kind, plot_path)
    if not all_agree:
        sys.exit(_NO_AGREEMENT)


def _json_row(result: "qm.CrossCheck") -> dict[str, Any]:
    """Return a check's summary, after the columns that say which fit it is of."""
    summary = result.fit.summary()
    row = {name: summary.get(name, "") for name in ("object_id", "band", "flags")}
    row["errors"] = result.fit.settings.errors
    return row | result.summary()


def _is_archive(file: Path) -> bool:
    """Return whether `file` is an archive, rather than photometry, which may be HDF5 too.

    A damaged HDF5 file counts as an archive, so that `open_archive` explains the damage.
    """
    import h5py

    from quasarmix.archive import FORMAT
    from quasarmix.tables import open_hdf5

    if not h5py.is_hdf5(file):
        return file.is_dir()
    try:
        with open_hdf5(file) as opened:
            return str(opened.attrs.get("format")) == FORMAT
    except OSError:
        return True


def _new_fits(
    files: tuple[Path, ...], reading: dict[str, Any], fitting: dict[str, Any], *, only_one: bool
) -> list[Any]:
    """Fit each band of the file's one object, as `quasarmix fit` would."""
    from quasarmix.core.choice import choose

    choice = choose(fitting)
    settings = choice.settings
    source = input_name(files)
    jobs = jobs_of(read_curves(files, reading, choice), settings)
    object_count = len({job.object_id for job in jobs})
    if object_count > 1:
        raise QuasarmixError(
            f"{source} has {object_count:,} objects; "
            f"choose one, as in --object-id {jobs[0].object_id}"
        )
    if only_one and len(jobs) > 1:
        bands = ", ".join(job.band for job in jobs)
        raise QuasarmixError(f"{source} has bands {bands}; give --band with -o or --plot")

    fits = []
    failures = []
    for result in fits_or_rows(jobs, settings):
        if isinstance(result, dict):
            failures.append(result["message"])
        else:
            fits.append(result)
    if not fits:
        raise QuasarmixError("; ".join(failures) or f"{source} has no light curve")
    for message in failures:
        click.echo(f"Not fitted: {message}", err=True)
    return fits


def _stored_fit(file: Path, given: dict[str, Any], *, only_one: bool) -> Any:
    """Return the archive's fit that the options name. With `only_one`, it may hold no other."""
    if set(given) - set(_ARCHIVE_OPTIONS):
        raise click.UsageError(
            f"{file} is an archive, whose fit is checked as it was made; of the options for "
            "reading and fitting only --object-id, --band and --seed apply"
        )
    with qm.open_archive(file) as archive:
        if only_one and len(archive) > 1:
            raise QuasarmixError(
                f"-o would drop the other fits in {file}; choose another name, or add --overwrite"
            )
        object_id = given["object_id"] if "object_id" in given else only_object(archive)
        if object_id is None:
            ids = archive.read_summary(["object_id"], rows=slice(1))["object_id"]
            if not len(ids):
                raise QuasarmixError(f"{archive.path} has no fits")
            raise QuasarmixError(
                f"{archive.path} has several objects; choose one, as in --object-id {ids[0]}"
            )
        if "band" in given:
            return archive[object_id, given["band"]]
        return archive[object_id]
