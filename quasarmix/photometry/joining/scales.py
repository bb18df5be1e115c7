"""One time axis and one kind of unit for curves from different sources."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import JD_OF_MJD_ZERO, MJD_RANGE, read_only
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.lightcurve import LightCurve, copies_among, label, some_epochs
from ..flux import DIFFERENCE, MICROJANSKY_ZERO_POINT, ab_zero_point, flux_of, is_relative

# As in "HJD-2450000", or Gaia's "BJD (TCB) − 2455197.5".
_SUBTRACTED = re.compile(r"JD\D*(24\d{5}(?:\.\d+)?)", re.IGNORECASE)
#: The note on a curve whose column still names a zero that its times no longer have.
CONVERTED_TO_MJD = "times converted to MJD"
_FROM_MAGNITUDES = "magnitudes taken as AB and converted to flux, since other curves are flux"


def with_note(lc: LightCurve, note: str, **changes: object) -> LightCurve:
    """Return a changed copy whose origin says what was done."""
    return replaced(lc, origin=replace(lc.origin, notes=(*lc.origin.notes, note)), **changes)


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
    return [
        with_note(lc, CONVERTED_TO_MJD, time=read_only(lc.time + shift)) if shift else lc
        for lc, shift in zip(curves, shifts, strict=True)
    ]


def _name(lc: LightCurve) -> str:
    return lc.origin.source or label(lc)


def descriptions_of_time(lc: LightCurve) -> list[str]:
    """Return the name of a curve's time column, and the notes that say what it counts."""
    notes = [note for note in lc.origin.notes if "time is" in note]
    return [lc.origin.columns.get("time", ""), *notes]


def zero_of_reduced_jd(description: str) -> float | None:
    """Return, as an MJD, the Julian date that a description says was subtracted."""
    found = _SUBTRACTED.search(description)
    return float(found[1]) - JD_OF_MJD_ZERO if found else None


def _days_to_mjd(lc: LightCurve) -> float | None:
    """Return what to add to a curve's times, or None if they are not known to be dates."""
    zeros = map(zero_of_reduced_jd, descriptions_of_time(lc))
    stated = [zero for zero in zeros if zero is not None]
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
        unit = "flux" if is_relative(lc.origin.notes) else "uJy"
        return with_note(
            lc, _FROM_MAGNITUDES, value=read_only(value), error=read_only(error), unit=unit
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
    return lc.is_flux and _FROM_MAGNITUDES not in lc.origin.notes


def share_unit(one: LightCurve, other: LightCurve) -> bool:
    """Whether two curves of one band are known to be in the same unit."""
    is_named = not one.is_flux or one.unit != "flux"
    return one.unit == other.unit and (is_named or one.origin.source == other.origin.source)


def share_zero(one: LightCurve, other: LightCurve) -> bool:
    """Whether a value of 0 is meant to be the same brightness in two curves of one band."""
    if one.is_flux:
        return not any(DIFFERENCE in note for note in one.origin.notes + other.origin.notes)
    has_own_zero = is_relative(one.origin.notes + other.origin.notes)
    return not has_own_zero or one.origin.source == other.origin.source
