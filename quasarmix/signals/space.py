"""Which epochs were taken from space, to judge by their names. This module needs no kernel."""

import re
from functools import lru_cache

import numpy as np

from quasarmix.core.arrays import Bools
from quasarmix.lightcurve import LightCurve
from quasarmix.tables import id_from_path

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
