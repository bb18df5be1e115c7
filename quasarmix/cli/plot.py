"""``quasarmix plot``: figures from an archive."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from .figures import GALLERY, check_plot_kind, plot_kinds, save_figure, save_plot
from .kinds import FIGURE, FIGURE_MARK
from .models import LateChoice
from .names import NameParts, figure_paths, safe
from .options import PATH, catalog_option, input_files, option, quiet_option, selection_options
from .outputs import check_outputs, overwrite_option
from .tables import echo_unfitted

_OF_ARCHIVE = "sigma-tau"


@click.command()
@click.argument("arguments", metavar="ARCHIVE... [OBJECT]...", nargs=-1, required=True)
@option("--kind", LateChoice(plot_kinds), "One of those above.", metavar="KIND")
@selection_options
@catalog_option
@option(
    "--classes",
    PATH,
    "A table of p_quasar or label: the groups of sigma-tau, and the classes of a selection.",
    metavar="FILE",
)
@option(
    "-o --output",
    PATH,
    "A .png, .pdf or .svg file. Several objects each add their ID to its name.  "
    "[default: ARCHIVE-OBJECT-BAND-KIND.png]",
    metavar="FILE",
)
@quiet_option
@overwrite_option
def plot(
    arguments: tuple[str, ...],
    kind: str | None,
    selecting: dict[str, Any],
    catalog: Path | None,
    classes: Path | None,
    output: Path | None,
    quiet: bool,
    overwrite: bool,
) -> None:
    """Draw some objects of an archive, or all of them.

    Several archives are drawn as one. OBJECT may be left out where there is only one. Objects that
    you name get a figure each, and those that you choose by flag, cut or rank get a gallery. The
    default KIND is the first of its group.

    \b
    A light curve:     overview, light-curve, residuals, structure-function,
                       power-spectrum, folded, periodogram,
                       amplitudes (of a joint fit)
    A fit of lags:     lags
    A hierarchy:       population (of an archive's objects), shrinkage,
                       ensemble-structure-function (of a population)
    Any of them:       outlier-probability, corner, trace, autocorrelation,
                       error-models (fits again with the other four),
                       cross-check (as saved by `quasarmix check -o`)
    A whole archive:   sigma-tau
    A selection:       gallery (pages of small light curves, in one PDF)

    \b
    quasarmix plot run.h5 --classes classes.ecsv -o survey.png
    quasarmix plot run.h5 sim002 sim003 --kind corner -o corner.pdf
    quasarmix plot run.h5 --kind gallery --flag periodic -o periodic.pdf
    """
    from quasarmix.candidates import Columns, Selection

    paths, object_ids = _archives_and_objects(arguments)
    if object_ids and "ids" in selecting:
        raise click.UsageError(
            "name the objects after the archive, or with --id or --ids, not both"
        )
    is_selection = bool(selecting.keys() - {"band"})
    kind = GALLERY if kind is None and is_selection and not object_ids else kind
    inputs = [*paths, classes, catalog, *input_files(selecting)]
    check = partial(check_outputs, inputs=inputs, overwrite=overwrite)

    with qm.open_archive(paths) as archive:
        if not is_selection and len(object_ids) <= 1 and kind != GALLERY:
            _draw_one(
                archive,
                next(iter(object_ids), None),
                selecting.get("band"),
                kind,
                classes,
                output,
                check,
            )
            return

        for object_id in object_ids:
            _check_object(archive, object_id)
        if object_ids:
            selecting["ids"] = object_ids
        selection = Selection.of(**selecting)
        columns = Columns(archive, catalog=catalog, classes=classes)
        if kind in (GALLERY, _OF_ARCHIVE):
            suffix = ".pdf" if kind == GALLERY else ".png"
            output = output or _base_path(archive, f"-{kind}{suffix}")
            check((output, FIGURE))
            _draw_together(columns, selection, kind, classes, output, quiet)
        else:
            _draw_each(columns, selection, kind, output, check)


def _draw_one(
    archive: "qm.Archive",
    object_id: str | None,
    band: str | None,
    kind: str | None,
    classes: Path | None,
    output: Path | None,
    check: Callable[..., None],
) -> None:
    """Draw one object, or the whole archive."""
    if output is None:
        (output,) = _default_paths(archive, [(object_id or "", band or "", kind or "")])
    check((output, FIGURE))

    if object_id is None:
        object_id = only_object(archive)
        suggests_all = bool(classes) or not object_id
        if kind == _OF_ARCHIVE or (kind is None and suggests_all):
            save_plot(archive, kind, output, classes=classes, band=band)
            return
        object_id = object_id or None  # an empty ID names no object

    if classes:
        raise click.UsageError(
            "--classes is only for the sigma-tau plot of a whole archive, or a selection"
        )
    if object_id is None:
        raise QuasarmixError(
            f"{archive._name} holds {len(archive):,} rows; name the OBJECT to draw"
        )
    fit = archive[object_id] if band is None else archive[object_id, band]
    _draw_fit(archive, fit, kind, output)


def _draw_together(
    columns: Any, selection: Any, kind: str, classes: Path | None, output: Path, quiet: bool
) -> None:
    """Draw a selection in one file."""
    from quasarmix.archive import opened
    from quasarmix.candidates import chosen_rows, draw_gallery

    with opened(columns.archive):  # which refuses a hierarchical fit
        if kind == GALLERY:
            count = draw_gallery(columns, selection, output, not quiet, {"Creator": FIGURE_MARK})
            click.echo(f"Wrote {count:,} light curves to {output}", err=True)
        else:
            table = columns.archive._summary_at(None, chosen_rows(columns, selection))
            save_figure(kind, table, output, classes=classes)


def _draw_each(
    columns: Any, selection: Any, kind: str | None, output: Path | None, check: Callable[..., None]
) -> None:
    """Draw a figure for each chosen row that was fitted, and say why any other has none."""
    from quasarmix.candidates import chosen_rows
    from quasarmix.core.registry import model_of

    archive = columns.archive
    check_plot_kind(kind, model_of(archive.settings).subject)
    rows = chosen_rows(columns, selection)
    table = columns.at(["object_id", "band", "status", "message"], rows)
    echo_unfitted(table)
    keys = [(str(row["object_id"]), str(row["band"])) for row in table if row["status"] == "ok"]
    if not keys:
        raise QuasarmixError(
            f"no fitted row of {archive._name} is chosen, so there is nothing to draw"
        )

    # The band is part of the names only if it tells some of the figures apart.
    has_bands = len({band for _, band in keys}) > 1
    parts = [
        (object_id, band if has_bands else "", "" if output else kind or "")
        for object_id, band in keys
    ]
    if output:
        FIGURE.check_name(output)
        files = [output] if len(keys) == 1 else figure_paths(output, "-", parts)
    else:
        files = _default_paths(archive, parts)
    check(*((file, FIGURE) for file in files))
    for key, file in zip(keys, files, strict=True):
        _draw_fit(archive, archive[key], kind, file)


def _archives_and_objects(arguments: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Split the arguments into the archives and the objects.

    The objects are those at the end that are not archives, and are not named like one.
    """
    from quasarmix.archive import MANIFEST, is_readable

    count = len(arguments)
    while count > 1:
        last = Path(arguments[count - 1])
        if last.suffix == ".h5" or os.path.lexists(last / MANIFEST) or is_readable(last):
            break
        count -= 1
    return arguments[:count], arguments[count:]


def _check_object(archive: "qm.Archive", object_id: str) -> None:
    """Refuse an ID that the archive lacks, since among a few typed ones it is surely a slip."""
    if object_id not in archive:
        raise QuasarmixError(f"{archive._name} has no object {object_id!r}")


def only_object(archive: "qm.Archive") -> str | None:
    """Return the archive's one ID, or None if it has several or none."""
    ids = archive.read_summary(["object_id"])["object_id"]
    return str(ids[0]) if len(ids) and (ids == ids[0]).all() else None


def _base_path(archive: "qm.Archive", ending: str) -> Path:
    return Path(f"{safe(archive.path.resolve().stem)}{ending}")


def _default_paths(archive: "qm.Archive", figures: Sequence[NameParts]) -> list[Path]:
    """Return the paths for figures of an ID, band and kind. No other figure has the same one."""
    rows = archive.read_summary(["object_id", "band"])
    rivals = [rival for parts in figures for rival in _rival_figures(rows, parts)]
    return figure_paths(_base_path(archive, ".png"), "-", figures, rivals)


def _rival_figures(rows: Any, parts: NameParts) -> list[NameParts]:
    """Return the ID, band and kind of each figure that might get the same name as `parts`."""
    import numpy as np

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
