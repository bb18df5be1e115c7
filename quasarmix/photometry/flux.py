"""Units of flux and of magnitude, and the conversion between the two."""

import math
import re

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.tables import converted

#: The error in magnitudes that a relative error of 1 in flux makes.
MAG_PER_LN_FLUX = 2.5 / math.log(10)
#: The AB magnitude of 1 µJy.
MICROJANSKY_ZERO_POINT = 23.9
_NANOMAGGY_ZERO_POINT = 22.5
_MICROJANSKY_PER_UNIT = {"Jy": 1e6, "mJy": 1e3, "uJy": 1.0, "µJy": 1.0, "μJy": 1.0, "nJy": 1e-3}
_LINEAR_UNIT = re.compile(
    r"jy|erg|\bW\b|flux|count|\b(?:ct|ph|adu|dn|e-|ppm)|electron|mgy|magg|/ ?s|%", re.IGNORECASE
)
_MAGNITUDE_UNIT = re.compile(
    r"(?:ab|vega|st|(?P<milli>m|milli))?[ _]?mag(?:nitude)?s?(?:\(.*\))?|ab|vega"
)


def is_linear(unit: str) -> bool:
    """Whether `unit` is one of flux, or a percentage, rather than a remark such as "Johnson"."""
    return _LINEAR_UNIT.search(unit) is not None


def magnitudes_per(unit: str) -> float | None:
    """Return 1 for mag and ABmag, 0.001 for mmag, and None for anything else."""
    match = _MAGNITUDE_UNIT.fullmatch(unit.lower())
    if not match:
        return None
    return 0.001 if match["milli"] else 1.0


def ab_zero_point(unit: str) -> float | None:
    """Return the AB magnitude of unit flux, if `unit` is a flux density."""
    if unit.lower() in ("nmgy", "nanomaggy", "nanomaggies"):
        return _NANOMAGGY_ZERO_POINT
    scale = _MICROJANSKY_PER_UNIT.get(unit)
    if scale is None and ("Jy" in unit or "Hz" in unit):
        scale = converted(unit, "uJy")
    return None if scale is None else MICROJANSKY_ZERO_POINT - 2.5 * math.log10(scale)


def is_well_detected(flux: Floats, error: Floats) -> bool:
    """Whether flux can become magnitudes with near-Gaussian errors and almost no lost epochs."""
    signal_to_noise = flux / error
    count = len(signal_to_noise)
    return bool(
        count
        and np.count_nonzero(signal_to_noise >= 5) / count >= 0.5
        and np.count_nonzero(signal_to_noise >= 3) / count >= 0.95
        and np.count_nonzero(signal_to_noise > 0) / count >= 0.99
    )


def magnitudes_of(flux: Floats, error: Floats, zero_point: float) -> tuple[Floats, Floats]:
    """Return the magnitudes and errors of positive flux."""
    return zero_point - 2.5 * np.log10(flux), MAG_PER_LN_FLUX * error / flux


def flux_of(mag: Floats, error: Floats, zero_point: float) -> tuple[Floats, Floats]:
    """Return the flux and errors of magnitudes."""
    flux = 10 ** (0.4 * (zero_point - mag))
    return flux, flux * error / MAG_PER_LN_FLUX
