"""Signs that good measurements were dropped, or that failed ones were kept."""

from collections.abc import Iterator

import numpy as np

from quasarmix.core.arrays import Bools, Floats, Ints
from quasarmix.core.display import listed
from quasarmix.lightcurve import LightCurve
from ..curves.stack import Extremes

# Ordinary rows have at most this many times the typical error of the others.
_ORDINARY_ERROR = 1.5
# Their median is within this many of the others' standard deviations of the others' median.
_ORDINARY_OFFSET = 2.0
_FEWEST_DROPPED = 10
# A failed measurement's error is more than this many times below the typical one.
_COLLAPSE = 100.0
# The next larger error, and the typical flux, are more than this many times its own.
_GAP = 30.0
# An error that is this many times too small has collapsed, whatever the value beside it.
_UTTER_COLLAPSE = 1e4


def look_ordinary(value: Floats, error: Floats, kept_value: Floats, kept_error: Floats) -> bool:
    """Whether some measurements have values and errors like those that were kept."""
    typical_error = np.median(kept_error)
    if np.median(error) > _ORDINARY_ERROR * typical_error:
        return False
    scatter = max(np.std(kept_value), typical_error)
    return bool(abs(np.median(value) - np.median(kept_value)) <= _ORDINARY_OFFSET * scatter)


def is_large_share(n_dropped: int, n_kept: int, share: float) -> bool:
    """Whether so many rows were dropped that chance or bad weather is an unlikely cause."""
    return n_dropped >= _FEWEST_DROPPED and n_dropped >= share * (n_dropped + n_kept)


def may_have_collapsed(errors: Extremes) -> Bools:
    """Return the curves of which `collapsed_errors` could say anything."""
    return errors.least * _COLLAPSE <= errors.greatest


def collapsed_errors(lc: LightCurve, input_rows: Ints) -> Iterator[str]:
    """Yield a doubt about epochs whose errors are so small that they would decide a fit.

    Where the fit of a time bin fails, as in γ-ray curves, its flux and error both fall to near 0.
    """
    if lc.error.min() * _COLLAPSE > lc.error.max():
        return

    errors = np.sort(lc.error)
    typical = errors[len(errors) // 2]
    smaller = errors[:-1]
    next_larger = errors[1:]
    is_below_gap = (smaller * _GAP < next_larger) & (smaller * _COLLAPSE < typical)
    if not is_below_gap.any():
        return

    is_small = lc.error <= smaller[is_below_gap].max()
    # Small errors beside ordinary values may be those of a better telescope.
    has_no_flux = lc.is_flux & (np.abs(lc.value) * _GAP < np.median(np.abs(lc.value)))
    collapsed = is_small & (has_no_flux | (lc.error * _UTTER_COLLAPSE < typical))
    if not collapsed.any():
        return

    rows = np.sort(input_rows[collapsed]) + 1
    where = "data row" if len(rows) == 1 else f"{len(rows)} bins, data rows"
    what = "flux and error have" if has_no_flux[collapsed].all() else "error has"
    yield (
        f"the {what} collapsed in {where} {listed(map(str, rows))}: errors of "
        f"{lc.error[collapsed].max():.2g} or less, where {typical:.2g} is typical, would decide σ "
        "and τ; if the measurement failed there, delete those rows"
    )
