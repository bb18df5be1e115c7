"""The bands of a joint fit: their epochs on one time axis, and their amplitudes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Bools, Floats
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import outliers_of
from quasarmix.inference import CurveFit
from quasarmix.lightcurve import LightCurve, some_epochs
from .canvas import finished, one_panel
from .latent import brightness_label, draw_latent, frame_epochs, mark_flare
from .points import OUTLIER, dot_style, error_bars
from .style import (
    BLUE,
    GREEN,
    LITERAL,
    ORANGE,
    PURPLE,
    SKY,
    TIME,
    VERMILION,
    LegendEntry,
    label_axes,
    legend_above,
    marker_size,
)
from .subject import bands_of, parameters, title_of

# Instruments avoid the latent curve's blue, and the outliers' orange and diamond.
_COLOURS = ("0.1", VERMILION, GREEN, PURPLE, "#5D3A9B")
_MARKERS = "osPX<>"


def draw_bands(axes: Sequence[Axes], fit: Any, *, paths: int = 0) -> None:
    """Draw each of the fit's `bands_of` in one of `axes`, which stand one above the other."""
    table = fit.intercalibrated()
    quantity = "flux" if "flux" in table.colnames else "mag"
    all_epochs = replaced(
        fit.light_curve,
        value=np.asarray(table[quantity]),
        error=np.asarray(table[f"{quantity}_err"]),
    )
    outliers = outliers_of(fit)
    instruments = list(dict.fromkeys(lc.instrument for lc in fit.curves))

    artist_by_text: dict[str, Any] = {}
    for panel, band in zip(axes, bands_of(fit), strict=True):
        in_band = np.asarray(table["band"] == band.name)
        lc = replaced(some_epochs(all_epochs, in_band), unit=band.unit)
        is_outlier = outliers[in_band]

        predict = partial(fit.predict, band=band.name, paths=paths)
        latent, entries = draw_latent(panel, all_epochs, predict)
        error_bars(panel, lc.time, lc.value, lc.error)
        entries += _draw_instruments(panel, lc, instruments, ~is_outlier)
        if is_outlier.any():
            diamonds = panel.scatter(
                lc.time[is_outlier],
                lc.value[is_outlier],
                color=ORANGE,
                zorder=4,
                gid="outliers",
                **OUTLIER,
            )
            entries.append((diamonds, f"outliers ({outliers.sum():,})"))
        # One legend serves all panels, so it cannot give one panel's count.
        entries += [(arrows, "off scale") for arrows, _ in frame_epochs(panel, lc, latent)]
        entries += mark_flare(panel, fit)
        for artist, text in entries:
            artist_by_text.setdefault(text, artist)

        y_label = f"{band.name} ({band.unit})" if band.name else brightness_label(lc)
        if panel is axes[-1]:
            label_axes(panel, TIME, y_label)
        else:
            label_axes(panel, "", y_label)
            panel.sharex(axes[-1])
            panel.tick_params(labelbottom=False)
    legend_above(axes[0], [(artist, text) for text, artist in artist_by_text.items()], columns=6)


def _draw_instruments(
    ax: Axes, lc: LightCurve, instruments: Sequence[Any], is_shown: Bools
) -> list[LegendEntry]:
    """Draw one band's epochs, with a colour and a marker for each instrument."""
    style = dot_style(len(lc), gid="epochs")
    style["s"] = marker_size(len(lc) + 100) ** 2  # a band's panel is small

    entries: list[LegendEntry] = []
    for number, instrument in enumerate(instruments):
        chosen = (lc.instrument == instrument) & is_shown
        if chosen.any():
            style["color"] = _COLOURS[number % len(_COLOURS)]
            style["marker"] = _MARKERS[number % len(_MARKERS)]
            dots = ax.scatter(lc.time[chosen], lc.value[chosen], **style)
            entries.append((dots, instrument or "epochs"))
    return entries


def amplitudes(fit: CurveFit, *, ax: Axes | None = None) -> Figure:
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
    bands = bands_of(fit) if isinstance(fit, CurveFit) else ()
    if not bands:
        raise QuasarmixError(f"this plot needs a JointFit, not {type(fit).__name__}")
    reference = parameters(fit)["sigma"]
    sigma = np.array([fit.posterior[band.names.sigma[0]].ravel() for band in bands])
    relative = sigma / reference.draws.ravel() * np.median(reference.draws)

    ax = one_panel(ax, (6.4, 4.2), title_of(fit))
    x = np.arange(len(bands))

    def bars(draws: Floats, **style: Any) -> Any:
        lower, upper = np.quantile(draws, [0.16, 0.84], axis=1)
        return ax.vlines(x, lower, upper, **style)

    medians = np.median(sigma, axis=1)
    (dots,) = ax.plot(x, medians, "o", color="black", mfc="white", ms=4, zorder=3, gid="median")
    intervals = bars(sigma, color=SKY, lw=7, gid="whole")
    entries = [(dots, "median"), (intervals, "68%")]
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
