"""The latent curve behind one panel of epochs, and that panel's limits."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from quasarmix.inference import CurveFit, Prediction
from quasarmix.lightcurve import LightCurve
from .points import bulk_of, fit_heights
from .style import BLUE, CROWD, ORANGE, SKY, LegendEntry, plain_ticks

_GRID_POINTS = 1200


def draw_latent(
    ax: Axes, lc: LightCurve, predict: Callable[..., Prediction]
) -> tuple[Prediction, list[LegendEntry]]:
    """Draw the mean, its 68% band and any paths over the times of `lc`; return the legend too."""
    is_crowded = len(lc) > CROWD
    margin = 0.02 * lc.baseline
    times = np.linspace(lc.time[0] - margin, lc.time[-1] + margin, _GRID_POINTS)
    if not is_crowded:  # the band is narrowest at the epochs, which a grid would miss
        times = np.union1d(times, lc.time)
    latent = predict(times, draws=32 if is_crowded else 200)

    layer = 3 if is_crowded else 1  # a crowd of epochs would hide a curve beneath it
    band = ax.fill_between(
        times, latent.lower, latent.upper, color=SKY, alpha=0.4, lw=0, zorder=layer, gid="band"
    )
    (mean,) = ax.plot(times, latent.mean, color=SKY if is_crowded else BLUE, lw=1, gid="mean")
    mean.set_zorder(layer + 0.7)
    entries: list[LegendEntry] = [((band, mean), "latent curve, 68%")]
    if len(latent.paths):
        lines = ax.plot(times, latent.paths.T, color="0.35", lw=0.5, zorder=layer, gid="path")
        entries.append((lines[0], "sample paths"))
    return latent, entries


def frame_epochs(ax: Axes, lc: LightCurve, latent: Prediction) -> list[LegendEntry]:
    """Set the limits and ticks. Return the legend's entry for any epochs that are off scale."""
    bulk = bulk_of(lc.value, lc.error)
    core = np.concatenate([latent.lower, latent.upper, bulk])
    entries = fit_heights(ax, lc.time, lc.value, core, inverted=not lc.is_flux)
    ax.set_xlim(latent.time[0], latent.time[-1])
    plain_ticks(ax.xaxis)
    plain_ticks(ax.yaxis)
    return entries


def brightness_label(lc: LightCurve) -> str:
    """Return the label of an axis of `lc`'s values."""
    if not lc.is_flux:
        return "brightness (mag)"
    return "flux (input units)" if lc.unit == "flux" else f"flux ({lc.unit})"


def mark_flare(ax: Axes, fit: CurveFit) -> list[LegendEntry]:
    """Shade a flagged flare, and return its entry in the legend."""
    if "flare" not in fit.flags:
        return []
    row = fit.summary()
    ends = row["flare_time"] + row["flare_length"] * np.array([-1, 1])
    limits = ax.get_xlim()
    span = ax.axvspan(*ends, color=ORANGE, alpha=0.25, lw=0, zorder=0.5, gid="flare")
    ax.set_xlim(limits)
    return [(span, "flare")]
