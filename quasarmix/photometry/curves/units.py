"""The unit in which a curve is fitted, which depends on all of its epochs together."""

from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from ..flux import ab_zero_point, flux_of, is_well_detected, magnitudes_of

# AB magnitudes near 30 would be taken for marks of missing data.
_FAINTEST_AB_MEDIAN = 28


def in_fitted_unit(lc: LightCurve, kind: str, *, as_flux: bool) -> LightCurve:
    """Turn well-detected total flux into magnitudes, or magnitudes into flux if asked.

    `kind` is "mag", "flux" or "difference". The origin records what was decided.
    """
    if kind == "difference":
        origin = lc.origin.with_note("difference flux, fitted as flux")
        return replaced(lc, origin=replace(origin, is_difference_flux=True))
    if kind == "mag" and as_flux:
        return _as_relative_flux(lc)
    if kind == "flux" and not as_flux:
        if is_well_detected(lc.value, lc.error):
            return _as_magnitudes(lc)
        origin = lc.origin.with_note("flux near zero, fitted as flux", topic="unit")
        return replaced(lc, origin=replace(origin, is_flux_near_zero=True))
    return lc


def as_measured(lc: LightCurve) -> LightCurve:
    """Reverse `in_fitted_unit`: exactly if the reader kept the input's values, else to rounding."""
    conversion = lc.origin.conversion
    if conversion is None and lc.origin.is_relative_to_median:
        raise QuasarmixError(
            "the earlier values are relative to the median, which was not recorded"
        )

    origin = replace(
        lc.origin.without_notes_on("unit"),
        conversion=None,
        is_relative_to_median=False,
        is_flux_near_zero=False,
    )
    if conversion is None or lc._measured is not None:
        return replaced(lc._measured or lc, origin=origin, redshift=lc.redshift)

    unit, zero_point = conversion
    convert_back = magnitudes_of if lc.is_flux else flux_of
    value, error = convert_back(lc.value, lc.error, zero_point)
    return replaced(lc, value=read_only(value), error=read_only(error), unit=unit, origin=origin)


def is_flux_by_request(lc: LightCurve) -> bool:
    """Whether a curve is flux only because the reader was asked for flux."""
    return lc.is_flux and lc.origin.conversion is not None


def _as_relative_flux(lc: LightCurve) -> LightCurve:
    """Return magnitudes as flux that is 1 at their median."""
    zero_point = float(np.median(lc.value))
    value, error = flux_of(lc.value, lc.error, zero_point)
    note = "magnitudes converted to flux relative to the median"
    origin = replace(
        lc.origin.with_note(note, topic="unit"),
        conversion=("mag", zero_point),
        is_relative_to_median=True,
    )
    return replaced(lc, value=read_only(value), error=read_only(error), unit="flux", origin=origin)


def _as_magnitudes(lc: LightCurve) -> LightCurve:
    """Return flux as AB magnitudes if its unit allows, or else as ones that are 0 at its median."""
    median_zero_point = 2.5 * float(np.log10(np.median(lc.value)))
    zero_point = ab_zero_point(lc.unit)
    origin = lc.origin
    if zero_point is None or abs(zero_point - median_zero_point) > _FAINTEST_AB_MEDIAN:
        zero_point = median_zero_point
        origin = replace(origin, is_relative_to_median=True)
        note = "flux converted to magnitudes relative to the median"
    else:
        note = f"flux in {lc.unit} converted to AB magnitudes"
    origin = replace(origin.with_note(note, topic="unit"), conversion=(lc.unit, zero_point))

    positive = lc.value > 0
    value, error = magnitudes_of(lc.value[positive], lc.error[positive], zero_point)
    cleaned = LightCurve(lc.time[positive], value, error, object_id=lc.object_id, band=lc.band)
    dropped = dict(lc.dropped)
    if not positive.all():
        dropped["flux not positive"] = int(np.count_nonzero(~positive))
    dropped.update(cleaned.dropped)
    rows = lc.rows[positive][cleaned.rows]
    return replaced(cleaned, rows=rows, dropped=dropped, origin=origin, redshift=lc.redshift)
