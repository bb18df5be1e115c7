"""``--plot`` and ``--plot-kind``: which figure a result gets, and writing it to a file."""

import functools
from pathlib import Path
from typing import Any

import click

import quasarmix as qm
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import atomic_write
from quasarmix.mixture import ERROR_MODELS
from .kinds import FIGURE_MARK
from .models import LateChoice
from .options import PATH, Command, option

_DOTS_PER_INCH = 150
_EXIF_SOFTWARE = 0x0131


def kinds_by_subject() -> dict[str, tuple[str, ...]]:
    """Return the kinds of plot of each subject, the natural one first."""
    from quasarmix.core.registry import registered_models

    kinds = {model.subject: model.plots for model in registered_models().values()}
    return kinds | {"cross-check": ("cross-check",), "batch": ("sigma-tau",)}


def plot_kinds() -> list[str]:
    """Return every kind of plot. Each names a function of `quasarmix.plots`."""
    return list(dict.fromkeys(kind for kinds in kinds_by_subject().values() for kind in kinds))


def plot_options(command: Command) -> Command:
    """Add ``--plot`` and ``--plot-kind``, which the command gets as `plot_path` and `plot_kind`."""
    other = "Another figure than the usual one; `quasarmix plot --help` lists them."

    @option(
        "--plot plot_path", PATH, "Draw a figure in this .png, .pdf or .svg file.", metavar="FILE"
    )
    @option("--plot-kind", LateChoice(plot_kinds), other, metavar="KIND")
    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        if arguments["plot_kind"] and not arguments["plot_path"]:
            raise click.UsageError("--plot-kind needs --plot FILE")
        return command(**arguments)

    return wrapper


def check_plot_kind(kind: str | None, *subjects: str) -> str:
    """Return `kind`, or for None the natural one, if it suits one of these subjects."""
    kinds_of = kinds_by_subject()
    kinds = list(dict.fromkeys(each for subject in subjects for each in kinds_of[subject]))
    if kind is not None and kind not in kinds:
        needs = " or a ".join(subject for subject in kinds_of if kind in kinds_of[subject])
        raise QuasarmixError(
            f"the {kind} plot is of a {needs or 'kind unknown'}; "
            f"for a {subjects[0]} choose from {', '.join(kinds)}"
        )
    return kind or kinds[0]


def save_plot(result: Any, kind: str | None, path: Path, **options: Any) -> None:
    """Draw a fit, a cross-check or an archive in a file; `options` go to the plot's function."""
    from matplotlib import pyplot as plt

    extension = path.suffix[1:].lower()
    kind, subject = _kind_and_subject(result, kind)
    plt.switch_backend("agg")  # the user's own may need a display
    figure = getattr(qm.plots, kind.replace("-", "_"))(subject, **options)
    try:
        with atomic_write(path) as temporary:
            figure.savefig(temporary, format=extension, dpi=_DOTS_PER_INCH, **_mark(extension))
    finally:
        plt.close(figure)
    click.echo(f"Wrote {path}", err=True)


def _mark(extension: str) -> dict[str, Any]:
    """Return the options of ``savefig`` that let a later command know the figure as ours."""
    from PIL import Image  # with which matplotlib writes these formats

    if extension in ("png", "pdf", "svg"):
        return {"metadata": {"Software" if extension == "png" else "Creator": FIGURE_MARK}}
    exif = Image.Exif()
    exif[_EXIF_SOFTWARE] = FIGURE_MARK
    return {"pil_kwargs": {"exif": exif.tobytes()}}


def _kind_and_subject(result: Any, kind: str | None) -> tuple[str, Any]:
    from quasarmix.archive import StoredCheck
    from quasarmix.core.registry import model_of

    if isinstance(result, qm.Archive):
        return check_plot_kind(kind, "batch"), result
    if isinstance(result, StoredCheck):
        return check_plot_kind(kind, "cross-check"), result
    is_check = isinstance(result, qm.CrossCheck)
    fit = result.fit if is_check else result
    if kind is None and not is_check:
        kind = model_of(fit.settings).plots[0]
    kind = check_plot_kind(kind, *["cross-check"] * is_check, model_of(fit.settings).subject)
    if kind == "error-models":
        own = fit.settings.errors
        return kind, [fit if name == own else fit._refit(errors=name) for name in ERROR_MODELS]
    return kind, result if kind == "cross-check" else fit
