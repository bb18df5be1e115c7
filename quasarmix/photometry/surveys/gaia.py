"""Gaia's epoch photometry, from ESA's archive and from VizieR."""

from quasarmix.core.arrays import Floats
from ..flux import MAG_PER_LN_FLUX
from .declaration import Measure, Survey, raised

_GAIA_TIME = "BJD (TCB) − 2455197.5"


def _error_from_flux(mag: Floats, flux_error: Floats, flux: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX * flux_error / flux


def _error_from_ratio(mag: Floats, flux_over_error: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX / flux_over_error


def _gaia(prefix: str = "", band: str = "", time: str = "") -> tuple[Measure, ...]:
    """Gaia publishes no magnitude errors."""
    mag, flux = f"{prefix}mag", f"{prefix}flux"
    stages = ("photometry", "variability") if band else ()
    cuts = tuple(raised(f"{stage}_flag_{band}_reject") for stage in stages)
    error, ratio, note = f"{flux}_error", f"{flux}_over_error", "errors from those of the flux"
    return (
        Measure(
            mag, error, "mag", band, time, cuts, convert=_error_from_flux, needs=(flux,), note=note
        ),
        Measure(mag, ratio, "mag", band, time, cuts, convert=_error_from_ratio, note=note),
        Measure(flux, error, "flux", band, time, cuts, unit="e-/s"),
    )


def _gaia_at_vizier(band: str) -> tuple[Measure, ...]:
    mag, flux, note = f"{band}mag", f"F{band}", "errors from those of the flux"
    shared = (band, f"Time{band}", (raised(f"{band}rVFlag"),))
    return (
        Measure(mag, f"e_{mag}", "mag", *shared),
        Measure(mag, f"e_{flux}", "mag", *shared, "", _error_from_flux, (flux,), note),
        Measure(flux, f"e_{flux}", "flux", *shared, unit="e-/s"),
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
