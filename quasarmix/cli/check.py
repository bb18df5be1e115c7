"""``quasarmix check``."""

import sys
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from .curves import fits_or_rows, jobs_of, named, read_curves
from .figures import check_plot_kind, plot_options, save_plot
from .json import echo_json
from .kinds import FIGURE, saved_fits
from .models import FittingCommand
from .options import PATH, fit_options, json_option, option, read_options
from .outputs import check_outputs, file_identity, overwrite_option, replacing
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

    FILE is a light curve, whose bands are fitted in turn or, with --joint, together; or an archive,
    whose stored fit is checked. The exit status is 3 if a check disagrees or is inconclusive.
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
    options: Any = {name: value for name, value in limits.items() if value is not None}
    all_agree = True
    for fit in fits:
        result = qm.cross_check(fit, seed=seed, progress=sys.stderr.isatty(), **options)
        all_agree &= result.agrees
        if as_json:
            names = {name: fit.summary().get(name, "") for name in ("object_id", "band", "flags")}
            echo_json(names | {"errors": fit.settings.errors} | result.summary())
        else:
            click.echo("\n" * (fit is not fits[0]) + repr(result))
        if output:
            with replacing(output, overwrite=overwrite) as path:
                result.save(path)
            click.echo(f"Wrote {output}", err=True)
        if plot_path:
            save_plot(result, plot_kind, plot_path)
    if not all_agree:
        sys.exit(_NO_AGREEMENT)


def _is_archive(file: Path) -> bool:
    """Whether `file` is ours, not an HDF5 table of photometry. `open_archive` explains damage."""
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
    file = named(files)
    jobs = jobs_of(read_curves(files, reading, choice), settings)
    if (count := len({job.object_id for job in jobs})) > 1:
        raise QuasarmixError(
            f"{file} has {count:,} objects; choose one, as in --object-id {jobs[0].object_id}"
        )
    if only_one and len(jobs) > 1:
        bands = ", ".join(job.band for job in jobs)
        raise QuasarmixError(f"{file} has bands {bands}; give --band with -o or --plot")
    results = list(fits_or_rows(jobs, settings))
    faults = [result["message"] for result in results if isinstance(result, dict)]
    if len(faults) == len(results):
        raise QuasarmixError("; ".join(faults) or f"{file} has no light curve")
    for fault in faults:
        click.echo(f"Not fitted: {fault}", err=True)
    return [result for result in results if not isinstance(result, dict)]


def _stored_fit(file: Path, given: dict[str, Any], *, only_one: bool) -> Any:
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
            choose = f"several objects; choose one, as in --object-id {''.join(ids)}"
            raise QuasarmixError(f"{archive.path} has {choose if len(ids) else 'no fits'}")
        return archive[(object_id, given["band"]) if "band" in given else object_id]
