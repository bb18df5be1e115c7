"""``quasarmix plot``: figures from an archive."""

import os
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from .figures import plot_kinds, save_plot
from .kinds import FIGURE
from .models import LateChoice
from .names import figure_paths, safe
from .options import PATH, option
from .outputs import check_outputs, overwrite_option


@click.command()
@click.argument("arguments", metavar="ARCHIVE... [OBJECT]", nargs=-1, required=True)
@option("--band", str, "The band, where there are several.")
@option("--kind", LateChoice(plot_kinds), "One of those above.", metavar="KIND")
@option(
    "--classes",
    PATH,
    "Group sigma-tau by this table's p_quasar or label, not by flag.",
    metavar="FILE",
)
@option(
    "-o --output",
    PATH,
    "A .png, .pdf or .svg file.  [default: ARCHIVE-OBJECT-BAND-KIND.png]",
    metavar="FILE",
)
@overwrite_option
def plot(
    arguments: tuple[str, ...],
    band: str | None,
    kind: str | None,
    classes: Path | None,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Draw one object of an archive, or all of them.

    Several archives are drawn as one. OBJECT may be left out where there is only one. The
    default KIND is the first of its group.

    \b
    A light curve:     overview, light-curve, residuals, structure-function,
                       power-spectrum, amplitudes (of a joint fit)
    A hierarchy:       population (of an archive's objects), shrinkage
    Either of them:    outlier-probability, corner, trace, autocorrelation,
                       error-models (fits again with the other four),
                       cross-check (as saved by `quasarmix check -o`)
    A whole archive:   sigma-tau

    \b
    quasarmix plot run.h5 --classes classes.ecsv -o survey.png
    quasarmix plot run.h5 sim002 --kind corner -o corner.pdf
    """
    paths, object_id = _archives_and_object(arguments)
    with qm.open_archive(paths) as archive:
        output = output or _default_path(archive, (object_id or "", band or "", kind or ""))
        check_outputs((output, FIGURE), inputs=[*paths, classes], overwrite=overwrite)
        only = None if object_id is not None else only_object(archive)
        if object_id is None and (kind == "sigma-tau" or (kind is None and (classes or not only))):
            save_plot(archive, kind, output, classes=classes, band=band)
        elif classes:
            raise click.UsageError("--classes is only for the sigma-tau plot of a whole archive")
        elif (chosen := only or object_id) is None:
            raise QuasarmixError(
                f"{archive._name} holds {len(archive):,} rows; name the OBJECT to draw"
            )
        else:
            _save_fit(archive, archive[chosen if band is None else (chosen, band)], kind, output)


def _archives_and_object(arguments: tuple[str, ...]) -> tuple[tuple[str, ...], str | None]:
    """The last of several arguments names an object, unless it is an archive or named like one."""
    from quasarmix.archive import MANIFEST, is_readable

    last = Path(arguments[-1])
    is_archive = last.suffix == ".h5" or os.path.lexists(last / MANIFEST) or is_readable(last)
    return (
        (arguments, None) if len(arguments) == 1 or is_archive else (arguments[:-1], arguments[-1])
    )


def only_object(archive: "qm.Archive") -> str | None:
    """Return the ID that all rows share, as those of one file's bands do."""
    ids = archive.read_summary(["object_id"])["object_id"]
    return str(ids[0]) if len(ids) and (ids == ids[0]).all() else None


def _default_path(archive: "qm.Archive", parts: tuple[str, str, str]) -> Path:
    """Name the figure of an ID, band and kind apart from every other figure of the archive."""
    import numpy as np

    rows = archive.read_summary(["object_id", "band"])
    ids, bands = (np.asarray(column) for column in rows.itercols())
    name = "-".join(filter(None, parts)).lower()
    # Only an ID with which the name begins can have the same name. No ID is the whole archive.
    alike = np.strings.startswith(name, np.strings.lower(ids))
    figures = {*zip(ids[alike].tolist(), bands[alike].tolist(), strict=True)}
    kinds = ["", *plot_kinds()]
    others = [(i, b, kind) for i, own in figures for b in ("", own) for kind in kinds]
    others += [("", b, kind) for b in {"", *bands.tolist()} for kind in ("", "sigma-tau")]
    return figure_paths(Path(f"{safe(archive.path.resolve().stem)}.png"), "-", [parts], others)[0]


def _save_fit(archive: "qm.Archive", fit: Any, kind: str | None, output: Path) -> None:
    if kind != "cross-check":
        save_plot(fit, kind, output)
    elif check := archive.cross_check:
        save_plot(check, kind, output, fit=fit)
    else:
        raise QuasarmixError(
            f"{archive.path} holds no cross-check; save one with `quasarmix check FILE -o ARCHIVE`"
        )
