"""Values as surveys write them, to the flux or magnitudes that they stand for."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import MAGNITUDE_LIMIT
from ..flux import MICROJANSKY_ZERO_POINT, flux_of
from .declaration import Measure


def to_microjansky(flux: Floats, error: Floats, zero_point: Floats) -> tuple[Floats, Floats]:
    """Put flux whose zero point changes from epoch to epoch on one scale."""
    scale = 10 ** (0.4 * (MICROJANSKY_ZERO_POINT - zero_point))
    return flux * scale, error * scale


def signed_flux(mag: Floats, error: Floats, is_positive: Floats) -> tuple[Floats, Floats]:
    """Return difference flux in µJy from the magnitude of its absolute value."""
    measured = np.where(mag < MAGNITUDE_LIMIT, mag, np.nan)
    flux, flux_error = flux_of(measured, error, MICROJANSKY_ZERO_POINT)
    sign = np.sign(is_positive - 0.5)  # the flag for negative flux may be 0 or −1
    return sign * flux, flux_error


def alert_difference(mag: str, error: str, sign: str = "isdiffpos") -> Measure:
    """Declare difference magnitudes, whose sign is in a column of its own."""
    note = f"difference magnitudes turned into flux, with the sign of {sign}"
    return Measure(
        mag, error, kind="difference", unit="uJy", convert=signed_flux, needs=(sign,), note=note
    )


def unsigned_difference(mag: str, error: str) -> Measure:
    """Declare difference magnitudes in a table that has lost their sign."""
    doubt = (
        f"{mag} is a difference magnitude, which measures only the change from a reference image "
        "and has lost its sign, so σ and τ are not the source's; fetch flux or total magnitudes"
    )
    return Measure(mag, error, doubt=doubt)
