"""``--plot`` and ``--plot-kind``: which figure a result gets, and writing it to a file."""

import functools
from collections.abc import Iterable
from itertools import chain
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

GALLERY = "gallery"
_DOTS_PER_INCH = 150
_EXIF_SOFTWARE = 0x0131


def kinds_by_subject() -> dict[str, tuple[str, ...]]:
    """Return the kinds of plot of each subject, such as "joint fit". The default is first."""
    from quasarmix.core.registry import registered_models

    kinds = {model.subject: model.plots for model in registered_models().values()}
    return kinds | {
        "cross-check": ("cross-check",),
        "batch": ("sigma-tau",),
        "selection of an archive": (GALLERY,),
    }


def plot_kinds() -> list[str]:
    """Return every kind of plot. Each but the gallery names a function of `quasarmix.plots`."""
    return _without_repeats(kinds_by_subject().values())


def _without_repeats(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(groups)))


def plot_options(command: Command) -> Command:
    """Add ``--plot`` and ``--plot-kind``, which the command gets as `plot_path` and `plot_kind`."""
    kind_help = "Another figure than the usual one; `quasarmix plot --help` lists them."

    @option(
        "--plot plot_path", PATH, "Draw a figure in this .png, .pdf or .svg file.", metavar="FILE"
    )
    @option("--plot-kind", LateChoice(plot_kinds), kind_help, metavar="KIND")
    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        if arguments["plot_kind"] and not arguments["plot_path"]:
            raise click.UsageError("--plot-kind needs --plot FILE")
        return command(**arguments)

    return wrapper


def check_plot_kind(kind: str | None, *subjects: str) -> str:
    """Refuse a `kind` that suits none of these subjects. Return it, or for None the default."""
    kinds_of = kinds_by_subject()
    kinds = _without_repeats(kinds_of[subject] for subject in subjects)
    if kind is not None and kind not in kinds:
        needs = " or a ".join(subject for subject in kinds_of if kind in kinds_of[subject])
        raise QuasarmixError(
            f"the {kind} plot is of a {needs or 'kind unknown'}; "
            f"for a {subjects[0]} choose from {', '.join(kinds)}"
        )
    return kind or kinds[0]


def save_plot(result: Any, kind: str | None, path: Path, **options: Any) -> None:
    """Draw a fit, a cross-check or an archive in a file; `options` go to the plot's function."""
    kind, argument = _kind_and_argument(result, kind)
    save_figure(kind, argument, path, **options)


def save_figure(kind: str, argument: Any, path: Path, **options: Any) -> None:
    """Call the plot's function, and write its figure."""
    from matplotlib import pyplot as plt

    extension = path.suffix[1:].lower()
    plt.switch_backend("agg")  # the user's own may need a display
    draw = getattr(qm.plots, kind.replace("-", "_"))
    figure = draw(argument, **options)
    try:
        with atomic_write(path) as temporary:
            figure.savefig(temporary, format=extension, dpi=_DOTS_PER_INCH, **_mark(extension))
    finally:
        plt.close(figure)
    click.echo(f"Wrote {path}", err=True)


def _mark(extension: str) -> dict[str, Any]:
    """Return the options of ``savefig`` that let a later command know the figure as ours."""
    from PIL import Image  # with which matplotlib writes these formats

    if extension == "png":
        return {"metadata": {"Software": FIGURE_MARK}}
    if extension in ("pdf", "svg"):
        return {"metadata": {"Creator": FIGURE_MARK}}
    exif = Image.Exif()
    exif[_EXIF_SOFTWARE] = FIGURE_MARK
    return {"pil_kwargs": {"exif": exif.tobytes()}}


def _kind_and_argument(result: Any, kind: str | None) -> tuple[str, Any]:
    """Return the kind of plot to draw, and what its function must be given."""
    from quasarmix.archive import StoredCheck
    from quasarmix.core.registry import model_of

    if isinstance(result, qm.Archive):
        return check_plot_kind(kind, "batch"), result
    if isinstance(result, StoredCheck):
        return check_plot_kind(kind, "cross-check"), result

    if isinstance(result, qm.CrossCheck):
        fit = result.fit
        kind = check_plot_kind(kind, "cross-check", model_of(fit.settings).subject)
    else:
        fit = result
        model = model_of(fit.settings)
        kind = check_plot_kind(kind or model.plots[0], model.subject)

    if kind == "cross-check":
        return kind, result
    if kind == "error-models":
        fitted = fit.settings.errors
        return kind, [fit if name == fitted else fit._refit(errors=name) for name in ERROR_MODELS]
    return kind, fit
