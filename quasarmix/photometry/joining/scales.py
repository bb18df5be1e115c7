"""One time axis and one kind of unit for curves from different sources."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import JD_OF_MJD_ZERO, MJD_RANGE, read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, copies_among, label, some_epochs
from ..flux import MICROJANSKY_ZERO_POINT, ab_zero_point, flux_of


def with_note(lc: LightCurve, note: str, **changes: object) -> LightCurve:
    """Return a changed copy whose origin says what was done."""
    return replaced(lc, origin=lc.origin.with_note(note), **changes)


def on_one_axis(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Turn Julian dates into MJD, if the curves count days from different zeros."""
    shifts = [_days_to_mjd(lc) for lc in curves]
    if len(set(shifts)) == 1:
        return list(curves)
    if None in shifts:
        lost, dated = curves[shifts.index(None)], curves[[s is None for s in shifts].index(False)]
        raise QuasarmixError(
            f"the times of {_name(lost)} start at {lost.time[0]:g}, which is neither an MJD nor a "
            f"JD, so they cannot be joined to those of {_name(dated)}, from {dated.time[0]:.1f}; "
            "add their zero to them, or name it in the column, as in HJD-2450000"
        )
    return [_in_mjd(lc, shift) if shift else lc for lc, shift in zip(curves, shifts, strict=True)]


def _name(lc: LightCurve) -> str:
    return lc.origin.source or label(lc)


def _in_mjd(lc: LightCurve, shift: float) -> LightCurve:
    origin = lc.origin.with_note("times converted to MJD")
    origin = replace(origin, has_times_converted_to_mjd=True)
    return replaced(lc, time=read_only(lc.time + shift), origin=origin)


def _days_to_mjd(lc: LightCurve) -> float | None:
    """Return what to add to a curve's times, or None if they are not known to be dates."""
    stated = [zero.mjd for zero in lc.origin.stated_time_zeros if zero.scale == "JD"]
    for shift in (-JD_OF_MJD_ZERO, *stated, 0.0):
        if MJD_RANGE[0] < lc.time[-1] + shift < MJD_RANGE[1]:
            return shift
    return None


def without_copies(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Drop the epochs that another source has too, which two downloads may share."""
    kept, bands = list(curves), defaultdict(list)
    for index, lc in enumerate(curves):
        bands[lc.band].append(index)
    for indices in bands.values():
        if len(indices) == 1:
            continue
        owner = np.repeat(indices, [len(curves[index]) for index in indices])
        epochs = (
            np.concatenate([getattr(curves[index], name) for index in indices])
            for name in ("time", "value", "error")
        )
        copies, originals = copies_among(*epochs)
        is_copy = np.zeros(len(owner), dtype=bool)
        is_copy[copies[owner[copies] != owner[originals]]] = True
        for index in np.unique(owner[is_copy]):
            lc, own = curves[index], is_copy[owner == index]
            count = lc.dropped.get("exact copy", 0) + int(own.sum())
            kept[index] = replaced(
                some_epochs(lc, ~own), dropped=lc.dropped | {"exact copy": count}
            )
    return kept


def in_like_units(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Return magnitudes if all are; otherwise flux, in µJy wherever units differ and allow it."""
    if len({lc.unit for lc in curves}) == 1:
        return list(curves)
    return [_in_microjansky(lc) for lc in curves]


def _in_microjansky(lc: LightCurve) -> LightCurve:
    if not lc.is_flux:
        value, error = flux_of(lc.value, lc.error, MICROJANSKY_ZERO_POINT)
        unit = "flux" if lc.origin.is_relative_to_median else "uJy"
        note = "magnitudes taken as AB and converted to flux, since other curves are flux"
        origin = replace(lc.origin.with_note(note), is_flux_from_ab_magnitudes=True)
        return replaced(
            lc, value=read_only(value), error=read_only(error), unit=unit, origin=origin
        )
    if lc.unit == "uJy" or (zero_point := ab_zero_point(lc.unit)) is None:
        return lc
    factor = 10 ** (0.4 * (MICROJANSKY_ZERO_POINT - zero_point))
    value, error = read_only(lc.value * factor), read_only(lc.error * factor)
    return with_note(lc, f"{lc.unit} converted to uJy", value=value, error=error, unit="uJy")


def was_read_as_flux(lc: LightCurve) -> bool:
    """Whether a curve's input gave flux, whatever it has been converted to since."""
    if lc.origin.conversion is not None:
        return lc.origin.conversion[0] != "mag"
    return lc.is_flux and not lc.origin.is_flux_from_ab_magnitudes


def share_unit(one: LightCurve, other: LightCurve) -> bool:
    """Whether two curves of one band are known to be in the same unit."""
    is_named = not one.is_flux or one.unit != "flux"
    return one.unit == other.unit and (is_named or one.origin.source == other.origin.source)


def share_zero(one: LightCurve, other: LightCurve) -> bool:
    """Whether a value of 0 is meant to be the same brightness in two curves of one band."""
    if one.is_flux:
        return not (one.origin.is_difference_flux or other.origin.is_difference_flux)
    has_own_zero = one.origin.is_relative_to_median or other.origin.is_relative_to_median
    return not has_own_zero or one.origin.source == other.origin.source
