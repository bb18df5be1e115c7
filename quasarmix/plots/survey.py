"""An archive's objects on the σ-τ plane."""

from collections import Counter
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from quasarmix.archive import Sources, opened
from quasarmix.core.arrays import Bools, Floats, as_floats
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.inference import EXPLANATIONS
from quasarmix.tables import KEY, read_keyed_table, read_table, rows_in
from .canvas import finished, one_panel
from .density import draw_contours
from .style import CROWD, counted, label_axes, legend, line_style, log_scale, marker_of, marker_size

if TYPE_CHECKING:
    from astropy.table import Table

_COLUMNS = ("object_id", "band", "status", "flags", "unit", "sigma", "tau")
# These flags get the most distinct styles, and are drawn under the rest.
_COMMONEST_FLAGS = ("tau_unconstrained", "tau_below_cadence", "prior_dominated", "not_variable")
_UNFLAGGED = "no flag"
_UNCLASSIFIED = "not classified"
_QUASAR = "quasar, p > 0.5"
_OTHER = "other, p < 0.5"
_MOST_BANDS_IN_TITLE = 8
_MOST_CLASSES = 12
_FEWEST_FOR_CONTOURS = 500


def sigma_tau(
    archive: "Sources | Table",
    *,
    classes: Any = None,
    band: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the posterior medians of σ against τ for an archive's objects, by flag or by class.

    Every fitted object is a point. In a large archive each large group also gets contours round
    68% and 95% of its objects. An object with several flags counts under the first.

    Parameters
    ----------
    archive
        What `fit_batch` wrote: its path, the open `Archive`, or a list. It may also be some rows of
        its summary, as `select` gives them.
    classes
        A file, Table or DataFrame with ``object_id``, optionally ``band``, and either
        ``p_quasar``, as from `classify_archive`, or a ``label``. By default the flags are shown.
    band
        The one band to show; by default all.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> path = getfixture("tmp_path") / "one.h5"
    >>> qm.fit_drw(qm.simulate_drw(range(0, 3000, 30), seed=1), seed=1).save(path)
    >>> labels = {"object_id": ["simulated"], "label": ["quasar"]}
    >>> qm.plots.sigma_tau(path, classes=labels).axes[0].get_legend().get_texts()[0].get_text()
    'quasar (1)'
    """
    rows, title = _fitted_rows(archive, band)
    groups = _by_flag(rows) if classes is None else _by_class(rows, classes)
    tau = as_floats("tau", rows["tau"])
    sigma = as_floats("sigma", rows["sigma"])

    ax = one_panel(ax, (8, 5.2), title)
    entries = []
    for number, (name, members) in enumerate(groups.items()):
        if members.any():
            key = _draw_group(ax, tau[members], sigma[members], number=number, total=len(rows))
            entries.append((key, f"{name} ({members.sum():,})"))

    log_scale(ax, "xy")
    ax.set(xlim=_with_margins(tau), ylim=_with_margins(sigma))
    label_axes(ax, "τ (days)", f"σ ({rows['unit'][0]}/√day)")
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    return finished(ax)


def _fitted_rows(archive: Any, band: str | None) -> tuple["Table", str]:
    """Return the rows to draw, and a title that accounts for the others."""
    if set(_COLUMNS) <= set(getattr(archive, "colnames", ())):
        path = Path("the selection")
        rows = archive[_COLUMNS]
    else:
        with opened(archive) as fits:
            path = fits.path
            rows = fits.read_summary(_COLUMNS)
    bands = np.unique(rows["band"]).tolist()
    if band is not None:
        if band not in bands:
            raise QuasarmixError(f"{path} has no band {band!r}, only {', '.join(map(repr, bands))}")
        rows = rows[rows["band"] == band]

    total = len(rows)
    rows = rows[rows["status"] == "ok"]
    if not len(rows):
        raise QuasarmixError(f"{path} has no fitted light curve to draw")

    units = Counter(rows["unit"].tolist())
    unit, count = units.most_common(1)[0]
    if count < len(rows):
        warn(
            f"{path} has σ in different units ({', '.join(units)}); only the {count:,} fits in "
            f"{unit} are drawn"
        )
        rows = rows[rows["unit"] == unit]
    return rows, _title(path.name, rows, total)


def _title(file_name: str, rows: "Table", total: int) -> str:
    """Return a title such as "run.h5, bands g, r: 90 of 100 light curves"."""
    subject = file_name
    bands = [band for band in np.unique(rows["band"]).tolist() if band]
    if 0 < len(bands) <= _MOST_BANDS_IN_TITLE:
        noun = "bands" if len(bands) > 1 else "band"
        subject += f", {noun} {', '.join(bands)}"

    curves = counted(total, "light curve")
    if len(rows) < total:
        curves = f"{len(rows):,} of {curves}"
    return f"{subject}: {curves}"


def _by_flag(rows: "Table") -> dict[str, Bools]:
    """Return the members of each group, in the order of their styles."""
    first_flags = np.array([flags.split(",")[0] or _UNFLAGGED for flags in rows["flags"].tolist()])
    names = [_UNFLAGGED, *_COMMONEST_FLAGS, *EXPLANATIONS, *np.unique(first_flags).tolist()]
    return {name: first_flags == name for name in names}


def _by_class(rows: "Table", classes: Any) -> dict[str, Bools]:
    """Return the members of each class, in the order of their styles."""
    table = read_table(
        classes, what="table of classes", texts=[KEY, "band", "label"], numbers=["p_quasar"]
    )
    source = f"{classes}" if isinstance(classes, str | PathLike) else "the table of classes"
    table["label"] = _class_names(table, source)
    labels = _labels_of_rows(rows, table)

    order = [name for name, _ in Counter(labels.tolist()).most_common() if name != _UNCLASSIFIED]
    if not order:
        raise QuasarmixError(f"{source} has a class for none of the archive's objects")
    if len(order) > _MOST_CLASSES:
        raise QuasarmixError(
            f"{source} has {len(order):,} labels, and at most {_MOST_CLASSES} can be told apart"
        )
    if "p_quasar" in table.colnames:
        order = [_QUASAR, _OTHER]
    return {name: labels == name for name in [*order, _UNCLASSIFIED]}


def _class_names(table: "Table", source: str) -> Any:
    """Return the class of each row of a table of classes."""
    if "p_quasar" in table.colnames:
        probability = as_floats("p_quasar", table["p_quasar"])
        return np.select([probability > 0.5, probability < 0.5], [_QUASAR, _OTHER], _UNCLASSIFIED)
    if "label" in table.colnames:
        return np.where(np.ma.getmaskarray(table["label"]), _UNCLASSIFIED, _text(table["label"]))
    raise QuasarmixError(
        f"{source} has no column p_quasar or label; it has {', '.join(table.colnames)}"
    )


def _labels_of_rows(rows: "Table", table: "Table") -> Any:
    """Look up the archive's rows in the table of classes, by ID and, if it has one, by band."""
    labels = np.full(len(rows), _UNCLASSIFIED, dtype=object)
    for band in np.unique(rows["band"]):
        of_band = table[_text(table["band"]) == band] if "band" in table.colnames else table
        keyed = read_keyed_table(of_band, what="table of classes")
        members = rows["band"] == band
        positions = rows_in(keyed, rows["object_id"][members])
        # An object that the table lacks has the position -1, and so gets the appended label.
        labels[members] = np.append(keyed["label"], _UNCLASSIFIED)[positions]
    return labels


def _text(column: Any) -> Any:
    return np.where(np.ma.getmaskarray(column), "", np.asarray(column).astype(np.str_))


def _draw_group(ax: Axes, tau: Floats, sigma: Floats, *, number: int, total: int) -> Line2D:
    """Draw the `number`-th group of a plot of `total` objects, and return its legend's key."""
    count = len(tau)
    line = line_style(number)
    style: dict[str, Any] = {"marker": marker_of(number), "ls": "none", "color": line["color"]}
    if number > 0:  # hollow, so that the first group stands out in greyscale too
        style["mfc"] = "none"

    has_contours = total > CROWD and count >= _FEWEST_FOR_CONTOURS
    if has_contours:
        size = 1.2 * marker_size(count)
        alpha = float(np.clip(15 / count**0.5, 0.06, 0.5))
    else:
        size = 1.2 * marker_size(min(total, CROWD // 4))
        alpha = 0.9
    ax.plot(
        tau,
        sigma,
        ms=size,
        mew=size / 6,
        alpha=alpha,
        zorder=2 - count / total,  # small groups on top
        rasterized=total > CROWD,
        gid="objects",
        **style,
    )

    if has_contours:
        _draw_outlined_contours(ax, tau, sigma, line)
        style["ls"] = line["linestyle"]
    return Line2D([], [], ms=5, **style)


def _draw_outlined_contours(ax: Axes, tau: Floats, sigma: Floats, line: dict[str, Any]) -> None:
    """Draw contours with a white edge, which sets them off from the points."""
    drawn_before = len(ax.collections)
    draw_contours(
        ax,
        tau,
        sigma,
        is_log=(True, True),
        bins=min(int(len(tau) ** 0.4), 40),
        color=line["color"],
        no_fill_contours=True,
        contour_kwargs={"linestyles": [line["linestyle"]], "linewidths": 1.4, "zorder": 3},
    )
    for contours in ax.collections[drawn_before:]:
        contours.set_path_effects([withStroke(linewidth=3, foreground="white")])


def _with_margins(values: Floats) -> tuple[float, float]:
    margin = max((values.max() / values.min()) ** 0.04, 1.2)
    return values.min() / margin, values.max() * margin
