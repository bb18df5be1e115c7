"""One time axis and one kind of unit for curves from different sources."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import JD_OF_MJD_ZERO, MJD_RANGE, Bools, read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, copies_among, label, some_epochs
from ..flux import MICROJANSKY_ZERO_POINT, ab_zero_point, flux_of


def with_note(lc: LightCurve, note: str, **changes: object) -> LightCurve:
    """Return a copy with changed attributes, and with a note that says what was done."""
    return replaced(lc, origin=lc.origin.with_note(note), **changes)


def on_one_axis(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Turn Julian dates into MJD, if the curves count days from different zeros."""
    shifts = [_days_to_mjd(lc) for lc in curves]
    if len(set(shifts)) == 1:
        return list(curves)
    if None in shifts:
        undated = curves[shifts.index(None)]
        dated = next(lc for lc, shift in zip(curves, shifts, strict=True) if shift is not None)
        raise QuasarmixError(
            f"the times of {_name(undated)} start at {undated.time[0]:g}, which is neither an MJD "
            f"nor a JD, so they cannot be joined to those of {_name(dated)}, from "
            f"{dated.time[0]:.1f}; add their zero to them, or name it in the column, as in "
            "HJD-2450000"
        )
    return [_in_mjd(lc, shift) if shift else lc for lc, shift in zip(curves, shifts, strict=True)]


def _name(lc: LightCurve) -> str:
    return lc.origin.source or label(lc)


def _in_mjd(lc: LightCurve, shift: float) -> LightCurve:
    origin = lc.origin.with_note("times converted to MJD")
    origin = replace(origin, has_times_converted_to_mjd=True)
    return replaced(lc, time=read_only(lc.time + shift), origin=origin)


def _days_to_mjd(lc: LightCurve) -> float | None:
    """Return what to add to a curve's times to make MJDs, or None if they are not known dates."""
    stated = [zero.mjd for zero in lc.origin.stated_time_zeros if zero.scale == "JD"]
    earliest, latest = MJD_RANGE
    for shift in (-JD_OF_MJD_ZERO, *stated, 0.0):
        if earliest < lc.time[-1] + shift < latest:
            return shift
    return None


def without_copies(curves: Sequence[LightCurve]) -> list[LightCurve]:
    """Drop the epochs that another source has too, which two downloads may share."""
    indices_of_band = defaultdict(list)
    for index, lc in enumerate(curves):
        indices_of_band[lc.band].append(index)

    kept = list(curves)
    for indices in indices_of_band.values():
        if len(indices) == 1:
            continue
        of_band = [curves[index] for index in indices]
        curve_of_epoch = np.repeat(indices, [len(lc) for lc in of_band])
        copies, originals = copies_among(
            np.concatenate([lc.time for lc in of_band]),
            np.concatenate([lc.value for lc in of_band]),
            np.concatenate([lc.error for lc in of_band]),
        )
        is_of_another_curve = curve_of_epoch[copies] != curve_of_epoch[originals]
        is_copy = np.zeros(len(curve_of_epoch), dtype=bool)
        is_copy[copies[is_of_another_curve]] = True
        for index in np.unique(curve_of_epoch[is_copy]):
            kept[index] = _dropping_copies(curves[index], is_copy[curve_of_epoch == index])
    return kept


def _dropping_copies(lc: LightCurve, is_copy: Bools) -> LightCurve:
    count = lc.dropped.get("exact copy", 0) + int(is_copy.sum())
    return replaced(some_epochs(lc, ~is_copy), dropped=lc.dropped | {"exact copy": count})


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

    zero_point = ab_zero_point(lc.unit)
    if lc.unit == "uJy" or zero_point is None:
        return lc
    factor = 10 ** (0.4 * (MICROJANSKY_ZERO_POINT - zero_point))
    value = read_only(lc.value * factor)
    error = read_only(lc.error * factor)
    return with_note(lc, f"{lc.unit} converted to uJy", value=value, error=error, unit="uJy")


def was_read_as_flux(lc: LightCurve) -> bool:
    """Whether a curve's input gave flux, whatever it has been converted to since."""
    if lc.origin.conversion is not None:
        input_unit, _ = lc.origin.conversion
        return input_unit != "mag"
    return lc.is_flux and not lc.origin.is_flux_from_ab_magnitudes


def share_unit(one: LightCurve, other: LightCurve) -> bool:
    """Whether two curves of one band are known to be in the same unit."""
    has_named_unit = not one.is_flux or one.unit != "flux"
    return one.unit == other.unit and (has_named_unit or one.origin.source == other.origin.source)


def share_zero(one: LightCurve, other: LightCurve) -> bool:
    """Whether a value of 0 is meant to be the same brightness in two curves of one band."""
    if one.is_flux:
        return not (one.origin.is_difference_flux or other.origin.is_difference_flux)
    has_own_zero = one.origin.is_relative_to_median or other.origin.is_relative_to_median
    return not has_own_zero or one.origin.source == other.origin.source
