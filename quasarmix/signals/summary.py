"""What a summary row and its flags take from this package without running any kernel.

The process that directs a batch builds rows too, and it must never import numba. So these are not
in the modules that compute the columns, and this module must import no kernel.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from quasarmix.core.arguments import spelled
from quasarmix.core.arrays import as_days, median
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve

#: The columns that `Evidence.columns` fills.
EVIDENCE_COLUMNS = ("evidence_constant", "evidence_white", "evidence_undamped")
#: The columns that `departures_of` and `largest_change` fill, as they are without enough epochs.
BLANK_DEPARTURES: Row = {
    "evidence_periodic": math.nan,
    "best_period": math.nan,
    "period_amplitude": math.nan,
    "period_effect": math.nan,
    "period_chance": math.nan,
    "period_aliases": "",
    "evidence_flare": math.nan,
    "flare_time": math.nan,
    "flare_length": math.nan,
    "flare_size": math.nan,
    "evidence_errors": math.nan,
    "error_factor": math.nan,
    "evidence_smooth": math.nan,
    "residual_p": math.nan,
    "largest_change": math.nan,
    "largest_change_error": math.nan,
    "change_direction": "",
    "change_start": math.nan,
    "change_end": math.nan,
    "evidence_change": math.nan,
}

#: The shortest and the longest period to search, in days. They are equal to test one period.
PeriodRange: TypeAlias = tuple[float, float]
# A search for shorter periods than this would have too many frequencies for a survey's baseline.
_LEAST_PERIOD = 0.01
# Nightly means would blur a period that is shorter than this many days.
_SHORTEST_PERIOD_OF_NIGHTS = 2.0

#: The gain beyond which a smoothed walk replaces the walk. benchmarks/smooth.py calibrates it.
EVIDENCE_OF_SMOOTHNESS = 5.0

#: Epochs that are closer than this many days may belong to one visit.
LONGEST_NIGHT = 0.5
# A curve is observed in short visits if it has at least this many gaps between nights, and they
# make up more than this share of its baseline.
_FEWEST_LONG_GAPS = 10
_LEAST_SHARE_IN_LONG_GAPS = 0.9


def cadence(lc: LightCurve) -> float:
    """Return the median gap in days, between nights only if the curve comes in short visits."""
    gaps = lc.time[1:] - lc.time[:-1]
    between_nights = gaps[gaps > LONGEST_NIGHT]
    is_in_visits = (
        len(between_nights) >= _FEWEST_LONG_GAPS
        and between_nights.sum() > _LEAST_SHARE_IN_LONG_GAPS * lc.baseline
    )
    return median(between_nights if is_in_visits else gaps[gaps > 0])


def checked_period_range(given: Any) -> PeriodRange | None:
    """Return the caller's ``period_range``, which is two periods, one period or None."""
    if given is None:
        return None
    name = spelled("period_range")
    periods = as_days(name, given if np.ndim(given) else np.reshape(given, 1)).tolist()
    if len(periods) not in (1, 2) or not _LEAST_PERIOD <= periods[0] <= periods[-1] < math.inf:
        raise QuasarmixError(
            f"{name} must be one period, or the shortest and the longest, of at least "
            f"{_LEAST_PERIOD} days, not {given!r}"
        )
    return periods[0], periods[-1]


def needs_single_epochs(period_range: PeriodRange | None) -> bool:
    """Whether the range has periods that are too short to seek in nightly means."""
    return period_range is not None and period_range[0] < _SHORTEST_PERIOD_OF_NIGHTS
