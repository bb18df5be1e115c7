"""The bands of a joint fit: their epochs on one time axis, and their amplitudes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats
from quasarmix.inference import dataset_of
from quasarmix.lightcurve import some_epochs
from quasarmix.models.joint import JointFit
from .canvas import finished, one_panel
from .latent import brightness, draw_latent, frame_epochs, mark_flare
from .points import OUTLIER, error_bars
from .style import (
    BLUE,
    CROWD,
    GREEN,
    LITERAL,
    ORANGE,
    PURPLE,
    SKY,
    TIME,
    VERMILION,
    label_axes,
    legend_above,
    marker_size,
)
from .subject import outliers_of, parameters, require, title_of

# Neither the latent curve's blue, nor the outliers' orange or diamond.
_COLOURS, _MARKERS = ("0.1", VERMILION, GREEN, PURPLE, "#5D3A9B"), "osPX<>"


def draw_bands(axes: Sequence[Axes], fit: JointFit, paths: int) -> None:
    """Draw each band in one of `axes`, which stand one above the other."""
    table, outliers = fit.intercalibrated(), outliers_of(fit)
    value, error = (np.asarray(column) for column in table.columns[3:5].values())
    every = replaced(fit.light_curve, value=value, error=error)
    instruments = list(dict.fromkeys(lc.instrument for lc in fit.curves))
    legend: dict[str, Any] = {}
    for panel, band in zip(axes, dataset_of(fit).data.bands, strict=True):
        predict = partial(fit.predict, band=band.name, paths=paths)
        latent, entries = draw_latent(panel, every, predict)
        in_band = np.asarray(table["band"] == band.name)
        lc, marked = replaced(some_epochs(every, in_band), unit=band.unit), outliers[in_band]
        error_bars(panel, lc.time, lc.value, lc.error)
        dots: dict[str, Any] = {"s": marker_size(len(lc) + 100) ** 2, "linewidths": 0, "zorder": 2}
        dots |= {"rasterized": len(lc) > CROWD, "gid": "epochs"}
        for number, name in enumerate(instruments):
            if (own := (lc.instrument == name) & ~marked).any():
                dots["color"] = _COLOURS[number % len(_COLOURS)]
                dots["marker"] = _MARKERS[number % len(_MARKERS)]
                entries.append(
                    (panel.scatter(lc.time[own], lc.value[own], **dots), name or "epochs")
                )
        if marked.any():
            style: dict[str, Any] = OUTLIER | {"color": ORANGE, "zorder": 4, "gid": "outliers"}
            diamonds = panel.scatter(lc.time[marked], lc.value[marked], **style)
            entries.append((diamonds, f"outliers ({outliers.sum():,})"))
        entries += [(arrows, "off scale") for arrows, _ in frame_epochs(panel, lc, latent)]
        entries += mark_flare(panel, fit)
        legend |= {text: artist for artist, text in entries if text not in legend}
        unit = f"{band.name} ({band.unit})" if band.name else brightness(lc)
        label_axes(panel, TIME * (panel is axes[-1]), unit)
        if panel is not axes[-1]:
            panel.sharex(axes[-1])
            panel.tick_params(labelbottom=False)
    legend_above(axes[0], [(artist, text) for text, artist in legend.items()], columns=6)


def amplitudes(fit: JointFit, *, ax: Axes | None = None) -> Figure:
    """Draw σ against band, from blue to red.

    The bands share most of their uncertainty, so a second, narrower bar shows what is left of it
    in each band's ratio to the reference band.

    Parameters
    ----------
    fit
        From `fit_joint` or an archive.
    ax
        Where to draw; by default a new figure.

    Examples
    --------
    >>> import quasarmix as qm
    >>> curves = qm.simulate_joint(dict.fromkeys("gr", range(0, 3000, 30)), seed=1)
    >>> axis = qm.plots.amplitudes(qm.fit_joint(curves, seed=1)).axes[0].xaxis
    >>> [text.get_text() for text in axis.get_ticklabels()]
    ['g', 'r']
    """
    require(fit, JointFit)
    reference, bands = parameters(fit)["sigma"], dataset_of(fit).data.bands
    sigma = np.array([fit.posterior[band.names.sigma[0]].ravel() for band in bands])
    relative = sigma / reference.draws.ravel() * np.median(reference.draws)
    ax, x = one_panel(ax, (6.4, 4.2), title_of(fit)), np.arange(len(bands))

    def bars(draws: Floats, **style: Any) -> Any:
        return ax.vlines(x, *np.quantile(draws, [0.16, 0.84], axis=1), **style)

    (dots,) = ax.plot(
        x, np.median(sigma, axis=1), "o", color="black", mfc="white", ms=4, gid="median"
    )
    dots.set_zorder(3)
    entries = [(dots, "median"), (bars(sigma, color=SKY, lw=7, gid="whole"), "68%")]
    if len(bands) > 1:
        ratios = bars(relative, color=BLUE, lw=2, gid="ratio")
        entries.append((ratios, f"68% of the ratio to {fit.light_curve.band}"))
    ax.set_xticks(x, [band.name for band in bands], **LITERAL)
    ax.set_xlim(-0.5, len(bands) - 0.5)
    ax.set_ylim(bottom=0)
    is_one_unit = len({band.unit for band in bands}) == 1
    label_axes(ax, "band", reference.label if is_one_unit else "σ (each band's unit/√day)")
    legend_above(ax, entries)
    return finished(ax)
