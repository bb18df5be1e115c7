"""How much moonlight each epoch had. A telescope in space has none."""

import math
from collections.abc import Sequence

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import LightCurve
from .dates import mjd_of_zero
from .kernels.nights import FEWEST_NIGHTS, nights_of
from .space import is_from_space

# The mean new Moon of 6 January 2000. A true one is within 0.6 days of the mean.
_NEW_MOON_MJD = 51549.6
_SYNODIC_MONTH = 29.530589  # days


def moonlight(time: Floats, zero: float) -> Floats:
    """Return the moonlight, from 0 at new Moon to 1 at full, at days since the MJD `zero`."""
    return np.sin(math.pi * (time + zero - _NEW_MOON_MJD) / _SYNODIC_MONTH) ** 4


def excess_moonlight(lc: LightCurve) -> Floats | None:
    """Return each epoch's moonlight less the mean on the ground, and 0 for an epoch from space.

    Return None if the times are not known to be dates, or if every epoch is from space.
    """
    zero = mjd_of_zero(lc)
    on_ground = ~is_from_space(lc)
    count = np.count_nonzero(on_ground)
    if zero is None or not count:
        return None
    light = moonlight(lc.time, zero)
    return np.where(on_ground, light - light[on_ground].sum() / count, 0.0)


def remarks_on_moon(curves: Sequence[LightCurve]) -> list[str]:
    """Return a remark that says why, if no curve from the ground can be corrected for the Moon."""
    on_ground = [lc for lc in curves if not is_from_space(lc).all()]
    if not on_ground:
        return []

    dated = [lc for lc in on_ground if mjd_of_zero(lc) is not None]
    if not dated:
        return [
            f"moonlight is not corrected for, because times that start at {on_ground[0].time[0]:g} "
            "are not known to be dates. Give them as MJD or JD, or name their zero in the "
            "column, as in HJD-2450000"
        ]

    if all(nights_of(lc.time)[-1] < FEWEST_NIGHTS for lc in dated):
        return [
            f"moonlight is not corrected for, because that takes more than {FEWEST_NIGHTS} nights "
            "of one band and instrument"
        ]
    return []
