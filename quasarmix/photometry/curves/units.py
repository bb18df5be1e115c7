"""The unit in which a curve is fitted, which depends on all of its epochs together."""

from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve
from ..flux import (
    DIFFERENCE,
    RELATIVE,
    ab_zero_point,
    flux_of,
    is_relative,
    is_well_detected,
    magnitudes_of,
)

NEAR_ZERO = "flux near zero, fitted as flux"
_AB = "converted to AB magnitudes"


def in_fitted_unit(lc: LightCurve, kind: str, *, as_flux: bool) -> LightCurve:
    """Turn well-detected total flux into magnitudes, or magnitudes into flux if asked.

    `kind` is "mag", "flux" or "difference". A note on the origin says what was decided.
    """
    if kind == "difference":
        return _noted(lc, DIFFERENCE)
    if kind == "mag" and as_flux:
        zero_point = float(np.median(lc.value))
        value, error = flux_of(lc.value, lc.error, zero_point)
        lc = replaced(lc, value=read_only(value), error=read_only(error), unit="flux")
        return _noted(lc, f"magnitudes converted to flux {RELATIVE}", ("mag", zero_point))
    if kind == "flux" and not as_flux:
        return _as_magnitudes(lc) if is_well_detected(lc.value, lc.error) else _noted(lc, NEAR_ZERO)
    return lc


def as_measured(lc: LightCurve) -> LightCurve:
    """Reverse `in_fitted_unit`: exactly if the reader kept the input's values, else to rounding."""
    if lc.origin.conversion is None and is_relative(lc.origin.notes):
        raise QuasarmixError(f"the earlier values are {RELATIVE}, which was not recorded")
    notes = tuple(n for n in lc.origin.notes if n != NEAR_ZERO and not n.endswith((_AB, RELATIVE)))
    origin = replace(lc.origin, notes=notes, conversion=None)
    if lc.origin.conversion is None or lc._measured is not None:
        return replaced(lc._measured or lc, origin=origin, redshift=lc.redshift)
    unit, zero_point = lc.origin.conversion
    value, error = (magnitudes_of if lc.is_flux else flux_of)(lc.value, lc.error, zero_point)
    return replaced(lc, value=read_only(value), error=read_only(error), unit=unit, origin=origin)


def is_flux_by_request(lc: LightCurve) -> bool:
    """Whether a curve is flux only because the reader was asked for flux."""
    return lc.is_flux and lc.origin.conversion is not None


def _as_magnitudes(lc: LightCurve) -> LightCurve:
    positive = lc.value > 0
    median = 2.5 * float(np.log10(np.median(lc.value)))
    zero_point, note = ab_zero_point(lc.unit), f"flux in {lc.unit} {_AB}"
    # AB magnitudes near 30 would be taken for marks of missing data.
    if zero_point is None or abs(zero_point - median) > 28:
        zero_point, note = median, f"flux converted to magnitudes {RELATIVE}"
    value, error = magnitudes_of(lc.value[positive], lc.error[positive], zero_point)
    inner = LightCurve(lc.time[positive], value, error, object_id=lc.object_id, band=lc.band)
    lost = {} if positive.all() else {"flux not positive": int(np.count_nonzero(~positive))}
    rows, dropped = lc.rows[positive][inner.rows], lc.dropped | lost | inner.dropped
    inner = replaced(inner, rows=rows, dropped=dropped, origin=lc.origin, redshift=lc.redshift)
    return _noted(inner, note, (lc.unit, zero_point))


def _noted(lc: LightCurve, note: str, conversion: tuple[str, float] | None = None) -> LightCurve:
    origin = replace(lc.origin, notes=(*lc.origin.notes, note), conversion=conversion)
    return replaced(lc, origin=origin)
