"""What each survey's columns mean. docs/reading.md lists the same for users."""

from string import ascii_letters

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.lightcurve import MAGNITUDE_LIMIT
from .._flux import MAG_PER_LN_FLUX, MICROJANSKY_ZERO_POINT, flux_of
from .declaration import Cut, Measure, Survey, nonzero, raised


def _to_microjansky(flux: Floats, error: Floats, zero_point: Floats) -> tuple[Floats, Floats]:
    scale = 10 ** (0.4 * (MICROJANSKY_ZERO_POINT - zero_point))
    return flux * scale, error * scale


def _signed_flux(mag: Floats, error: Floats, is_positive: Floats) -> tuple[Floats, Floats]:
    measured = np.where(mag < MAGNITUDE_LIMIT, mag, np.nan)
    flux, flux_error = flux_of(measured, error, MICROJANSKY_ZERO_POINT)
    return np.sign(is_positive - 0.5) * flux, flux_error


def _alert_difference(mag: str, error: str, sign: str = "isdiffpos") -> Measure:
    note = f"difference magnitudes turned into flux, with the sign of {sign}"
    return Measure(
        mag, error, "difference", unit="uJy", convert=_signed_flux, needs=(sign,), note=note
    )


def _atlas_flux(mag: Floats, error: Floats) -> tuple[Floats, Floats]:
    """ATLAS writes negative flux as a negative magnitude."""
    return _signed_flux(np.abs(mag), error, np.sign(mag))


def _error_from_flux(mag: Floats, flux_error: Floats, flux: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX * flux_error / flux


def _error_from_ratio(mag: Floats, flux_over_error: Floats) -> tuple[Floats, Floats]:
    return mag, MAG_PER_LN_FLUX / flux_over_error


def _gaia(prefix: str = "", band: str = "", time: str = "") -> tuple[Measure, ...]:
    """Gaia publishes no magnitude errors."""
    mag, flux = f"{prefix}mag", f"{prefix}flux"
    cuts = (raised(f"variability_flag_{band}_reject"),) if band else ()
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


_GAIA_TIME = "BJD (TCB) − 2455197.5"
_ZTF_BANDS = {"1": "g", "2": "r", "3": "i"}
# The first eight cameras had V filters, and were renamed bA to bH when these became g.
_ASAS_SN_CAMERAS = {f"b{letter}": "V" if letter in "abcdefgh" else "g" for letter in ascii_letters}
_PLASTICC_BANDS = dict(zip("012345", "ugrizy", strict=True))
_RUBIN_TIMES = dict.fromkeys(["midpointMjdTai", "expMidptMJD", "midPointTai"], "MJD (TAI)")
_RUBIN_CUTS = tuple(
    raised(flag)
    for flag in (
        "psfFlux_flag",
        "invalidPsfFlag",
        "pixelFlags_bad",
        "pixelFlags_saturatedCenter",
        "pixelFlags_crCenter",
        "pixelFlags_nodata",
    )
)

# The first survey whose marks a table has is taken.
SURVEYS = (
    Survey(
        "ZTF forced photometry",
        marks=("forcediffimflux",),
        times={"jd": "JD"},
        measures=(
            Measure(
                "forcediffimflux",
                "forcediffimfluxunc",
                "difference",
                unit="uJy",
                convert=_to_microjansky,
                needs=("zpdiff",),
                note="each epoch scaled by its zpdiff",
            ),
            Measure(
                "forcediffimflux",
                "forcediffimfluxunc",
                "difference",
                unit="DN",
                note="no zpdiff column, so the epochs are not on one zero point",
            ),
        ),
        reference_column="field",
        cuts=(Cut("infobitssci", "2**25 or more", lambda bits: bits >= 2**25),),
    ),
    Survey(
        "ZTF alerts (ALeRCE)",
        marks=("magpsf_corr", "magpsf sigmapsf", "isdiffpos", "e_mag_corr_ext"),
        times={"mjd": "MJD", "jd": "JD"},
        measures=(
            Measure("magpsf_corr", "sigmapsf_corr_ext"),
            Measure("magpsf_corr", "sigmapsf_corr"),
            Measure("mag_corr", "e_mag_corr_ext"),
            _alert_difference("magpsf", "sigmapsf"),
            _alert_difference("mag", "e_mag"),
        ),
        band_columns=("fid",),
        bands=_ZTF_BANDS,
    ),
    Survey(
        "ZTF alerts (Fink)",
        marks=("i:magpsf i:sigmapsf",),
        times={"i:jd": "JD"},
        measures=(_alert_difference("i:magpsf", "i:sigmapsf", "i:isdiffpos"),),
        band_columns=("i:fid",),
        bands=_ZTF_BANDS,
        ids=("i:objectId",),
        cuts=(Cut("d:tag", "not valid", lambda tag: tag != "valid", on_text=True),),
    ),
    Survey(
        "ZTF alerts (Lasair)",
        marks=("unforced_mag",),
        times={"MJD": "MJD"},
        measures=(_alert_difference("unforced_mag", "unforced_mag_error", "unforced_mag_status"),),
        cuts=(Cut("unforced_mag_status", "is limit", lambda kind: kind == "limit", on_text=True),),
    ),
    Survey(
        "ZTF data release",
        marks=("hmjd filterid", "hmjd catflags", "objectid catflags", "filterid catflags"),
        times={"hmjd": "heliocentric MJD"},
        measures=(Measure("mag", "magerr"),),
        bands=_ZTF_BANDS,
        cuts=(nonzero("catflags"),),
    ),
    Survey(
        "ZTF",
        marks=("catflags", "filtercode", "oid expid"),
        times={"mjd": "MJD", "hjd": "HJD"},
        measures=(Measure("mag", "magerr"),),
        band_columns=("filtercode",),
        bands=_ZTF_BANDS,
        partial_ids=("oid",),
        match_radius=10.0,
        # An oid is the field, then digits for filter (1), CCD (2), quadrant (1) and source (8).
        field_of=lambda oid: oid[:-8],
        band_of=lambda oid: oid[-12:-11],
        cuts=(nonzero("catflags"),),
    ),
    Survey(
        "Pan-STARRS",
        marks=("obsTime psfFlux", "obsTime filterID"),
        times={"obsTime": "MJD (TAI)"},
        measures=(
            Measure("psfFlux", "psfFluxErr", "flux", unit="Jy"),
            Measure("FpsfFlux", "FpsfFluxErr", "flux", unit="Jy"),
        ),
        flux_unit="Jy",
        bands=dict(zip("12345", "grizy", strict=True)),
    ),
    Survey(
        "Rubin difference imaging",
        marks=("psfFlux diaSourceId", "psfFlux diaForcedSourceId", "psfFlux scienceFlux"),
        times=_RUBIN_TIMES,
        measures=(
            Measure("psfFlux", "psfFluxErr", "difference", unit="nJy"),
            Measure("scienceFlux", "scienceFluxErr", "flux", unit="nJy"),
        ),
        flux_unit="nJy",
        ids=("diaObjectId", "objectId"),
        cuts=_RUBIN_CUTS,
    ),
    Survey(
        "Rubin",
        marks=(*_RUBIN_TIMES, "psfFlux diaObjectId", "psfFlux psfDiffFlux"),
        times=_RUBIN_TIMES,
        measures=(
            Measure("psfFlux", "psfFluxErr", "flux", unit="nJy"),
            Measure(
                "psfDiffFlux",
                "psfDiffFluxErr",
                "difference",
                cuts=(raised("psfDiffFlux_flag"),),
                unit="nJy",
            ),
        ),
        flux_unit="nJy",
        ids=("objectId", "diaObjectId"),
        cuts=_RUBIN_CUTS,
    ),
    Survey(
        "ATLAS",
        marks=("uJy duJy", "MJD m dm F"),
        times={"MJD": "MJD"},
        measures=(
            Measure("uJy", "duJy", "difference", unit="uJy"),
            Measure("m", "dm", "difference", unit="uJy", convert=_atlas_flux),
        ),
        band_columns=("F",),
        cuts=(nonzero("err"),),
    ),
    Survey(
        "ASAS-SN",
        marks=("asas_sn_id", "hjd camera", "jd camera limit", "hjd limit fwhm", "jd phot_filter"),
        times={"hjd": "HJD", "jd": "JD"},
        measures=(Measure("mag", "mag_err"), Measure("flux", "flux_err", "flux", unit="mJy")),
        band_columns=("filter", "phot_filter", "band", "camera"),
        bands=_ASAS_SN_CAMERAS,
        ids=("asas_sn_id",),
        cuts=(Cut("quality", "is B", lambda quality: quality == "B", on_text=True),),
    ),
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
    Survey(
        "NEOWISE",
        marks=("w1mpro", "w2mpro", "w1mpro_ep", "w2mpro_ep"),
        times={"mjd": "MJD"},
        measures=tuple(
            Measure(f"w{number}mpro{suffix}", f"w{number}sigmpro{suffix}", band=f"W{number}")
            for suffix in ("_ep", "")
            for number in "1234"
        ),
        ids=("cntr_01",),
        partial_ids=("source_id_mf", "source_id", "designation"),
        match_radius=10.0,
        cuts=(Cut("qual_frame", "is 0", lambda score: score <= 0),),
    ),
    Survey(
        "CRTS",
        marks=("mjd blend", "MasterID magerr", "InputID magerr", "id mag magerr ra decl mjd"),
        times={"MJD": "MJD"},
        measures=(Measure("Mag", "Magerr"),),
        ids=("InputID",),
        partial_ids=("MasterID", "ID"),
        match_radius=8.0,
    ),
    Survey(
        "Kepler, K2 or TESS",
        marks=("sap_flux", "pdcsap_flux"),
        times={"time": "BJD less the mission's offset"},
        measures=(
            Measure("sap_flux", "sap_flux_err", "flux", unit="e-/s"),
            Measure(
                "pdcsap_flux",
                "pdcsap_flux_err",
                "flux",
                unit="e-/s",
                note="PDCSAP removes much of an AGN's variability",
            ),
        ),
        cuts=(nonzero("sap_quality"), nonzero("quality")),
    ),
    Survey(
        "PLAsTiCC",
        marks=("passband flux detected", "passband flux detected_bool"),
        measures=(Measure("flux", "flux_err", "difference"),),
        bands=_PLASTICC_BANDS,
    ),
    Survey(
        "sncosmo",
        marks=("flux zp zpsys",),
        measures=(
            Measure(
                "flux",
                "fluxerr",
                "flux",
                convert=_to_microjansky,
                needs=("zp",),
                note="each epoch scaled from its zp to 23.9",
            ),
        ),
    ),
    # Other tables have these names too, and their flux may be total flux.
    Survey("PLAsTiCC-style", marks=("mjd passband flux flux_err",), bands=_PLASTICC_BANDS),
    Survey(
        "SNANA",
        marks=("fluxcal",),
        measures=(Measure("FLUXCAL", "FLUXCALERR", "difference"),),
        separator=-777.0,
    ),
    Survey("COSMOGRAIL", marks=("mhjd",), times={"mhjd": "heliocentric MJD"}),
    Survey(
        "MACHO",
        marks=("time_days V Verr R Rerr", "time V Verr R Rerr"),
        measures=(Measure("V", "Verr", band="V"), Measure("R", "Rerr", band="R")),
    ),
)

# These are known by the shape or the name of a file, not by column names.
MACHO = SURVEYS[-1]
STRIPE_82 = Survey(
    "SDSS Stripe 82",
    times={f"mjd_{band}": "MJD" for band in "ugriz"},
    measures=tuple(
        Measure(f"mag_{band}", f"magerr_{band}", band=band, time=f"mjd_{band}") for band in "ugriz"
    ),
)
OGLE = Survey("OGLE", times={"time": "HJD, or HJD − 2450000"})
NO_SURVEY = Survey(
    "",
    # Such a column may instead hold the limiting magnitude, hence the test for exactly 1.
    cuts=tuple(
        Cut(name, "set", lambda flag: flag == 1)
        for name in ("upper_limit", "is_upper_limit", "is_limit")
    ),
)
