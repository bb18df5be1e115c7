"""Gaia's epoch photometry, from ESA's archive and from VizieR."""

from functools import partial

from quasarmix.core.arrays import Floats
from ..flux import MAG_PER_LN_FLUX
from .declaration import Measure, Survey, raised

_GAIA_TIME = "BJD (TCB) − 2455197.5"
_ERRORS_FROM_FLUX = "errors from those of the flux"


def _error_from_flux(mag: Floats, flux_error: Floats, flux: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX * flux_error / flux


def _error_from_ratio(mag: Floats, flux_over_error: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX / flux_over_error


def _gaia(prefix: str = "", band: str = "", time: str = "") -> tuple[Measure, ...]:
    """Declare one band's columns in ESA's archive, which has no errors of magnitudes."""
    mag = f"{prefix}mag"
    flux = f"{prefix}flux"
    flux_error = f"{flux}_error"
    stages = ("photometry", "variability") if band else ()
    cuts = tuple(raised(f"{stage}_flag_{band}_reject") for stage in stages)
    measure = partial(Measure, band=band, time=time, cuts=cuts)
    return (
        measure(mag, flux_error, convert=_error_from_flux, needs=(flux,), note=_ERRORS_FROM_FLUX),
        measure(mag, f"{flux}_over_error", convert=_error_from_ratio, note=_ERRORS_FROM_FLUX),
        measure(flux, flux_error, kind="flux", unit="e-/s"),
    )


def _gaia_at_vizier(band: str) -> tuple[Measure, ...]:
    """Declare one band's columns as VizieR names them."""
    mag = f"{band}mag"
    flux = f"F{band}"
    flux_error = f"e_{flux}"
    measure = partial(Measure, band=band, time=f"Time{band}", cuts=(raised(f"{band}rVFlag"),))
    return (
        measure(mag, f"e_{mag}"),
        measure(mag, flux_error, convert=_error_from_flux, needs=(flux,), note=_ERRORS_FROM_FLUX),
        measure(flux, flux_error, kind="flux", unit="e-/s"),
    )


GAIA = (
    Survey(
        "Gaia",
        marks=(
            "transit_id",
            "rejected_by_photometry",
            "rejected_by_variability",
            "time band flux_over_error",
            "time band mag flux flux_error source_id",
            "g_transit_time",
            "bp_obs_time",
            "rp_obs_time",
        ),
        times=dict.fromkeys(["time", "g_transit_time", "bp_obs_time", "rp_obs_time"], _GAIA_TIME),
        measures=(
            *_gaia(),
            *_gaia("g_transit_", "G", "g_transit_time"),
            *_gaia("bp_", "BP", "bp_obs_time"),
            *_gaia("rp_", "RP", "rp_obs_time"),
        ),
        ids=("source_id",),
        cuts=(raised("rejected_by_photometry"), raised("rejected_by_variability")),
    ),
    Survey(
        "Gaia (VizieR)",
        marks=("TimeG FG", "TimeBP FBP", "TimeRP FRP", "GrVFlag", "BPrVFlag", "RPrVFlag"),
        times=dict.fromkeys(["TimeG", "TimeBP", "TimeRP"], _GAIA_TIME),
        measures=(*_gaia_at_vizier("G"), *_gaia_at_vizier("BP"), *_gaia_at_vizier("RP")),
        ids=("Source",),
    ),
)
