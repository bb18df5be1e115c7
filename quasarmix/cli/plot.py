"""``quasarmix plot``: figures from an archive."""

import os
from itertools import product
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from .figures import plot_kinds, save_plot
from .kinds import FIGURE
from .models import LateChoice
from .names import NameParts, figure_paths, safe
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
    A fit of lags:     lags
    A hierarchy:       population (of an archive's objects), shrinkage,
                       ensemble-structure-function (of a population)
    Any of them:       outlier-probability, corner, trace, autocorrelation,
                       error-models (fits again with the other four),
                       cross-check (as saved by `quasarmix check -o`)
    A whole archive:   sigma-tau

    \b
    quasarmix plot run.h5 --classes classes.ecsv -o survey.png
    quasarmix plot run.h5 sim002 --kind corner -o corner.pdf
    """
    paths, object_id = _archives_and_object(arguments)
    with qm.open_archive(paths) as archive:
        if output is None:
            output = _default_path(archive, (object_id or "", band or "", kind or ""))
        check_outputs((output, FIGURE), inputs=[*paths, classes], overwrite=overwrite)

        if object_id is None:
            object_id = only_object(archive)
            suggests_all = bool(classes) or not object_id
            if kind == "sigma-tau" or (kind is None and suggests_all):
                save_plot(archive, kind, output, classes=classes, band=band)
                return
            object_id = object_id or None  # an empty ID names no object

        if classes:
            raise click.UsageError("--classes is only for the sigma-tau plot of a whole archive")
        if object_id is None:
            raise QuasarmixError(
                f"{archive._name} holds {len(archive):,} rows; name the OBJECT to draw"
            )
        fit = archive[object_id] if band is None else archive[object_id, band]
        _draw_fit(archive, fit, kind, output)


def _archives_and_object(arguments: tuple[str, ...]) -> tuple[tuple[str, ...], str | None]:
    """Split the arguments into the archives and the object, if there is one.

    The last of several arguments names an object, unless it is an archive or is named like one.
    """
    from quasarmix.archive import MANIFEST, is_readable

    last = Path(arguments[-1])
    is_archive = last.suffix == ".h5" or os.path.lexists(last / MANIFEST) or is_readable(last)
    if len(arguments) == 1 or is_archive:
        return arguments, None
    return arguments[:-1], arguments[-1]


def only_object(archive: "qm.Archive") -> str | None:
    """Return the archive's one ID, or None if it has several or none."""
    ids = archive.read_summary(["object_id"])["object_id"]
    return str(ids[0]) if len(ids) and (ids == ids[0]).all() else None


def _default_path(archive: "qm.Archive", parts: NameParts) -> Path:
    """Return the path for the figure of an ID, band and kind. No other figure has the same one."""
    base = Path(f"{safe(archive.path.resolve().stem)}.png")
    (path,) = figure_paths(base, "-", [parts], _rival_figures(archive, parts))
    return path


def _rival_figures(archive: "qm.Archive", parts: NameParts) -> list[NameParts]:
    """Return the ID, band and kind of each figure that might get the same name as `parts`."""
    import numpy as np

    rows = archive.read_summary(["object_id", "band"])
    ids = np.asarray(rows["object_id"])
    bands = np.asarray(rows["band"])
    rivals: list[NameParts] = []

    # An object's figure can have the same name only if that name begins with its ID.
    name = "-".join(part for part in parts if part).lower()
    is_prefix = np.strings.startswith(name, np.strings.lower(ids))
    kinds = ["", *plot_kinds()]
    for object_id, band in set(
        zip(ids[is_prefix].tolist(), bands[is_prefix].tolist(), strict=True)
    ):
        rivals += product([object_id], ["", band], kinds)

    # The figures of the whole archive have no ID.
    rivals += product([""], {"", *bands.tolist()}, ["", "sigma-tau"])
    return rivals


def _draw_fit(archive: "qm.Archive", fit: Any, kind: str | None, output: Path) -> None:
    if kind != "cross-check":
        save_plot(fit, kind, output)
        return
    check = archive.cross_check
    if not check:
        raise QuasarmixError(
            f"{archive.path} holds no cross-check; save one with `quasarmix check FILE -o ARCHIVE`"
        )
    save_plot(check, kind, output, fit=fit)
