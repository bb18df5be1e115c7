"""What a summary row and its flags take from this package without running any kernel.

The process that directs a batch builds rows too, and it must never import numba. So these are not
in the modules that compute the columns, and this module must import no kernel.
"""

from quasarmix.core.arrays import median
from quasarmix.lightcurve import LightCurve

#: The columns that `Evidence.columns` fills.
EVIDENCE_COLUMNS = ("evidence_constant", "evidence_white", "evidence_undamped")
#: The columns that `departures_of` fills.
DEPARTURE_COLUMNS = (
    "evidence_periodic",
    "best_period",
    "evidence_flare",
    "flare_time",
    "flare_length",
    "flare_size",
    "evidence_errors",
    "error_factor",
    "evidence_smooth",
    "residual_p",
)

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
