"""How much moonlight each epoch had. A telescope in space has none."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from quasarmix.core.arrays import Bools, Floats
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import id_from_path
from .dates import mjd_of_zero
from .kernels.nights import FEWEST_NIGHTS, nights_of

# The mean new Moon of 6 January 2000. A true one is within 0.6 days of the mean.
_NEW_MOON_MJD = 51549.6
_SYNODIC_MONTH = 29.530589  # days

# A mission or its instrument, as a whole word. OGIP is the format of X-ray satellites.
_SPACE_MISSION = re.compile(
    r"(?<![a-z])(?:gaia|hipparcos|(?:neo|all|un|cat)?wise|neowiser|kepler|k2|tess|corot|cheops"
    r"|swift|uvot|xrt|fermi|hst|hubble|wfc3|jwst|spitzer|irac|galex|iue|euclid|roman|spherex"
    r"|xmm|chandra|nustar|nicer|rxte|maxi|erosita|astrosat|uvit|ogip)(?![a-z])"
    r"(?![-_ ]?obs)",  # The Wise Observatory is on the ground.
    re.IGNORECASE,
)
# The bands of WISE, Swift, GALEX, Gaia, Kepler, HST and JWST, after any prefix.
_SPACE_BAND = re.compile(
    r"(?:.*[-_ ])?(?:w[1-4]|m2|uv?[wm][12]|[nf]uv|[br]p|kp|f\d{3,4}(?:[wmn]|lp))", re.IGNORECASE
)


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


def is_from_space(lc: LightCurve) -> Bools:
    """Mark the epochs whose survey, band or instrument is in space."""
    is_all_from_space = _is_named_for_space(lc.origin.survey, lc.band, lc.origin.source)
    if is_all_from_space or isinstance(lc.instrument, str):
        return np.full(len(lc), is_all_from_space or bool(_SPACE_MISSION.search(lc.instrument)))

    instruments, instrument_of_epoch = np.unique(lc.instrument, return_inverse=True)
    in_space = np.array([bool(_SPACE_MISSION.search(name)) for name in instruments.tolist()])
    return np.broadcast_to(in_space[instrument_of_epoch], len(lc))


@lru_cache(maxsize=16)
def _is_named_for_space(survey: str, band: str, source: str) -> bool:
    """Whether the survey, the band or the file is from space. A batch asks often of the same."""
    names = [survey, band]
    if not survey:
        # As in 3c273_V_swift.dat. A mission earlier in a file's name is often the object's.
        words_of_file = re.split(r"[\W_]+", id_from_path(source))
        names.append(words_of_file[-1])

    # The primed filters of some ground telescopes are written gp, rp and ip.
    is_space_band = band != "rp" and _SPACE_BAND.fullmatch(band)
    return bool(is_space_band) or any(_SPACE_MISSION.search(name) for name in names)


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
