"""How often a light curve was observed."""

from quasarmix.core.arrays import median
from quasarmix.lightcurve import LightCurve

#: Epochs that are closer than this many days may belong to one visit.
LONGEST_NIGHT = 0.5


def cadence(lc: LightCurve) -> float:
    """The median gap; between nights only, for a curve that is observed in short visits."""
    gaps = lc.time[1:] - lc.time[:-1]
    between_nights = gaps[gaps > LONGEST_NIGHT]
    in_visits = len(between_nights) >= 10 and between_nights.sum() > 0.9 * lc.baseline
    return median(between_nights if in_visits else gaps[gaps > 0])
