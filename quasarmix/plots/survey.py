"""An archive's objects on the σ-τ plane."""

from collections import Counter
from os import PathLike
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
from .style import CROWD, label_axes, legend, line_style, log_scale, marker_of, marker_size

if TYPE_CHECKING:
    from astropy.table import Table

_COLUMNS = ("object_id", "band", "status", "flags", "unit", "sigma", "tau")
# They get the most distinct styles, and are drawn under the rest.
_COMMONEST_FLAGS = ("tau_unconstrained", "tau_below_cadence", "prior_dominated", "not_variable")
_UNFLAGGED, _UNCLASSIFIED = "no flag", "not classified"
_QUASAR, _OTHER = "quasar, p ≥ 0.5", "other, p < 0.5"
_MOST_CLASSES = 12
_FEWEST_FOR_CONTOURS = 500


def sigma_tau(
    archive: Sources, *, classes: Any = None, band: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the posterior medians of σ against τ for an archive's objects, by flag or by class.

    Every fitted object is a point. In a large archive each large group also gets contours round
    68% and 95% of its objects. An object with several flags counts under the first.

    Parameters
    ----------
    archive
        What `fit_batch` wrote: its path, the open `Archive`, or a list.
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
    tau, sigma = as_floats("tau", rows["tau"]), as_floats("sigma", rows["sigma"])
    ax = one_panel(ax, (8, 5.2), title)
    entries = [
        (_draw_group(ax, tau, sigma, members, style), f"{name} ({members.sum():,})")
        for style, (name, members) in enumerate(groups.items())
        if members.any()
    ]
    log_scale(ax, "xy")
    ax.set(xlim=_with_margins(tau), ylim=_with_margins(sigma))
    label_axes(ax, "τ (days)", f"σ ({rows['unit'][0]}/√day)")
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    return finished(ax)


def _fitted_rows(archive: Any, band: str | None) -> tuple["Table", str]:
    """Return the rows to draw, and a title that accounts for the others."""
    with opened(archive) as fits:
        path = fits.path
        rows = fits.read_summary(_COLUMNS)
    bands = np.unique(rows["band"]).tolist()
    if band is not None:
        if band not in bands:
            raise QuasarmixError(f"{path} has no band {band!r}, only {', '.join(map(repr, bands))}")
        rows = rows[rows["band"] == band]
    total, rows = len(rows), rows[rows["status"] == "ok"]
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
    names = [name for name in np.unique(rows["band"]).tolist() if name]
    where = f", band{'s' * (len(names) > 1)} {', '.join(names)}" if 0 < len(names) <= 8 else ""
    share = f"{count:,}" if count == total else f"{count:,} of {total:,}"
    return rows, f"{path.name}{where}: {share} light curve{'s' * (total > 1)}"


def _by_flag(rows: "Table") -> dict[str, Bools]:
    first = np.array([flags.partition(",")[0] or _UNFLAGGED for flags in rows["flags"].tolist()])
    names = [_UNFLAGGED, *_COMMONEST_FLAGS, *EXPLANATIONS, *np.unique(first).tolist()]
    return {name: first == name for name in names}


def _by_class(rows: "Table", classes: Any) -> dict[str, Bools]:
    table = read_table(
        classes, what="table of classes", texts=[KEY, "band", "label"], numbers=["p_quasar"]
    )
    source = f"{classes}" if isinstance(classes, str | PathLike) else "the table of classes"
    if "p_quasar" in table.colnames:
        probability = as_floats("p_quasar", table["p_quasar"])
        names = np.select([probability > 0.5, probability < 0.5], [_QUASAR, _OTHER], _UNCLASSIFIED)
    elif "label" in table.colnames:
        names = np.where(np.ma.getmaskarray(table["label"]), _UNCLASSIFIED, _text(table["label"]))
    else:
        raise QuasarmixError(
            f"{source} has no column p_quasar or label; it has {', '.join(table.colnames)}"
        )
    table["label"] = names
    found = np.full(len(rows), _UNCLASSIFIED, dtype=object)
    for band in np.unique(rows["band"]):
        part = table[_text(table["band"]) == band] if "band" in table.colnames else table
        keyed = read_keyed_table(part, what="table of classes")
        members = rows["band"] == band
        positions = rows_in(keyed, rows["object_id"][members])
        found[members] = np.append(keyed["label"], _UNCLASSIFIED)[positions]
    order = [name for name, _ in Counter(found.tolist()).most_common() if name != _UNCLASSIFIED]
    if not order:
        raise QuasarmixError(f"{source} has a class for none of the archive's objects")
    if len(order) > _MOST_CLASSES:
        raise QuasarmixError(
            f"{source} has {len(order):,} labels, and at most {_MOST_CLASSES} can be told apart"
        )
    if "p_quasar" in table.colnames:
        order = [_QUASAR, _OTHER]
    return {name: found == name for name in [*order, _UNCLASSIFIED]}


def _text(column: Any) -> Any:
    return np.where(np.ma.getmaskarray(column), "", np.asarray(column).astype(np.str_))


def _draw_group(ax: Axes, tau: Floats, sigma: Floats, members: Bools, style: int) -> Line2D:
    """Draw one group, and return its key for the legend."""
    x, y, line, marker = tau[members], sigma[members], line_style(style), marker_of(style)
    is_cloud = len(tau) > CROWD and len(x) >= _FEWEST_FOR_CONTOURS
    size = marker_size(len(x) if is_cloud else min(len(tau), CROWD // 4)) * 1.2
    dots: dict[str, Any] = {"marker": marker, "ls": "none", "color": line["color"]}
    if style:  # hollow, so that the first group stands out in greyscale too
        dots["mfc"] = "none"
    ax.plot(
        x,
        y,
        ms=size,
        mew=size / 6,
        alpha=float(np.clip(15 / len(x) ** 0.5, 0.06, 0.5)) if is_cloud else 0.9,
        zorder=2 - len(x) / len(tau),  # small groups on top
        rasterized=len(tau) > CROWD,
        gid="objects",
        **dots,
    )
    if is_cloud:
        before = len(ax.collections)
        contours = {"linestyles": [line["linestyle"]], "linewidths": 1.4, "zorder": 3}
        options = {"color": line["color"], "no_fill_contours": True, "contour_kwargs": contours}
        draw_contours(ax, x, y, (True, True), bins=min(int(len(x) ** 0.4), 40), **options)
        for drawn in ax.collections[before:]:
            drawn.set_path_effects([withStroke(linewidth=3, foreground="white")])
        dots["ls"] = line["linestyle"]
    return Line2D([], [], ms=5, **dots)


def _with_margins(values: Floats) -> tuple[float, float]:
    margin = max((values.max() / values.min()) ** 0.04, 1.2)
    return values.min() / margin, values.max() * margin
