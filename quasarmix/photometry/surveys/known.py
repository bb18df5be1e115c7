"""The surveys in the order in which they are tried. docs/reading.md lists the same for users."""

from dataclasses import replace
from string import ascii_letters

import numpy as np

from quasarmix.core.arrays import Floats
from .conversions import signed_flux, to_microjansky
from .declaration import Cut, Measure, Survey, any_bit, nonzero, outside
from .gaia import GAIA
from .kepler import TESS
from .rubin import RUBIN
from .wise import WISE
from .ztf import ZTF


def _atlas_flux(mag: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return flux from ATLAS's magnitudes, which are negative where the flux is."""
    return signed_flux(np.abs(mag), error, np.sign(mag))


def _pan_starrs(prefix: str) -> Measure:
    """Declare the PSF flux. The `prefix` is "F" for forced photometry, and otherwise empty."""
    cuts = (
        outside(f"{prefix}psfQf", low=0.85),
        outside(f"{prefix}psfQfPerfect", low=0.85),
        any_bit(f"{prefix}infoFlag", _PAN_STARRS_BITS),
    )
    return Measure(f"{prefix}psfFlux", f"{prefix}psfFluxErr", "flux", cuts=cuts, unit="Jy")


def _asas_sn_flux(error: str) -> Measure:
    is_mark = Cut(error, "is 99.99", lambda error: np.abs(error - 99.995) < 0.01)
    return Measure("flux", error, "flux", cuts=(is_mark,), unit="mJy")


# A failed fit, a saturated star, a bad PSF, a defect, saturation, a cosmic ray, or a failed sky.
_PAN_STARRS_BITS = 0x8 + 0x80 + 0x400 + 0x800 + 0x1000 + 0x2000 + 0x10000 + 0x20000
# The first eight cameras had V filters, and were renamed bA to bH when these became g.
_ASAS_SN_CAMERAS = {f"b{letter}": "V" if letter in "abcdefgh" else "g" for letter in ascii_letters}
_PLASTICC_BANDS = dict(zip("012345", "ugrizy", strict=True))
# Each data set gives PHOTFLAG's bits its own meanings, but all mark saturation in the error.
SNANA = Survey(
    "SNANA",
    marks=("fluxcal",),
    measures=(Measure("FLUXCAL", "FLUXCALERR", "difference"),),
    separator=-777.0,
    cuts=(Cut("FLUXCALERR", "marks saturation", lambda error: error >= 0.99e8),),
)
# The bits from 8 to 512.
_DES_BITS = 1016
SNANA_OF_DES = replace(SNANA, cuts=(*SNANA.cuts, any_bit("PHOTFLAG", _DES_BITS)))
MACHO = Survey(
    "MACHO",
    marks=("time_days V Verr R Rerr", "time V Verr R Rerr"),
    measures=(Measure("V", "Verr", band="V"), Measure("R", "Rerr", band="R")),
)

# The first survey whose marks a table has is taken.
SURVEYS = (
    *ZTF,
    Survey(
        "Pan-STARRS",
        marks=("obsTime psfFlux", "obsTime filterID"),
        times={"obsTime": "MJD (TAI)"},
        measures=(_pan_starrs(""), _pan_starrs("F")),
        flux_unit="Jy",
        bands=dict(zip("12345", "grizy", strict=True)),
    ),
    *RUBIN,
    Survey(
        "ATLAS",
        marks=("uJy duJy", "MJD m dm F"),
        times={"MJD": "MJD"},
        measures=(
            Measure("uJy", "duJy", "difference", unit="uJy"),
            Measure("m", "dm", "difference", unit="uJy", convert=_atlas_flux),
        ),
        band_columns=("F",),
        reference_changes=(58417.0, 58882.0),
        cuts=(
            nonzero("err"),
            outside("duJy", high=10_000),
            outside("x", low=100, high=10_460),
            outside("y", low=100, high=10_460),
            outside("maj", low=1.6, high=5),
            outside("min", low=1.6, high=5),
            outside("apfit", low=-1, high=-0.1),
            outside("mag5sig", low=17),
            outside("Sky", low=17),
        ),
    ),
    Survey(
        "ASAS-SN",
        marks=(
            "asas_sn_id",
            "hjd camera",
            "jd camera limit",
            "hjd limit fwhm",
            "jd limit fwhm",
            "jd phot_filter",
        ),
        times={"hjd": "HJD", "jd": "JD"},
        measures=(
            Measure("mag", "mag_err"),
            Measure("mag", "mag_error"),
            _asas_sn_flux("flux_err"),
            _asas_sn_flux("flux_error"),
        ),
        band_columns=("filter", "phot_filter", "band", "camera", "cam"),
        bands=_ASAS_SN_CAMERAS | {"cB": "g"},
        ids=("asas_sn_id",),
        cuts=(Cut("quality", "not G", lambda quality: quality != "G", on_text=True),),
    ),
    *GAIA,
    WISE,
    Survey(
        "CRTS",
        marks=("mjd blend", "MasterID magerr", "InputID magerr", "id mag magerr ra decl mjd"),
        times={"MJD": "MJD"},
        measures=(Measure("Mag", "Magerr"),),
        ids=("InputID",),
        partial_ids=("MasterID", "ID"),
        match_radius=8.0,
    ),
    TESS,
    Survey(
        "AAVSO",
        marks=("Magnitude StarName", "Magnitude ObserverCode", "mag uncert starName"),
        times={"JD": "JD", "HJD": "HJD"},
        measures=(Measure("Magnitude", "Uncertainty"), Measure("mag", "uncert")),
        ids=("StarName",),
        has_typed_ids=True,
        cuts=tuple(
            Cut(name, "is discrepant", lambda flag: np.isin(flag, ["T", "D", "Y"]), on_text=True)
            for name in ("ValidationFlag", "val")
        ),
    ),
    Survey(
        "Fermi LCR",
        marks=("JulianDate TS",),
        times={"JulianDate": "JD"},
        cuts=(Cut("MINUITReturnCode", "not 0", lambda code: np.abs(code) > 0),),
    ),
    Survey(
        "OGIP",
        marks=("time rate fracexp", "time counts fracexp", "time count_rate stat_err"),
        measures=(
            Measure("net_rate", "err_rate", "flux"),
            Measure("count_rate", "count_rate_err", "flux"),
            Measure("rate", "error", "flux"),
            Measure("counts", "error", "flux"),
        ),
        cuts=(Cut("fracexp", "is 0", lambda exposed: exposed <= 0),),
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
                convert=to_microjansky,
                needs=("zp",),
                note="each epoch scaled from its zp to 23.9",
            ),
        ),
    ),
    # Other tables have these names too, and their flux may be total flux.
    Survey("PLAsTiCC-style", marks=("mjd passband flux flux_err",), bands=_PLASTICC_BANDS),
    SNANA,
    Survey("COSMOGRAIL", marks=("mhjd",), times={"mhjd": "heliocentric MJD"}),
    Survey(
        "Time Delay Challenge",
        marks=("lc_A err_A lc_B err_B",),
        measures=tuple(Measure(f"lc_{name}", f"err_{name}", "flux", band=name) for name in "ABCD"),
    ),
    MACHO,
)

# These are known by the shape or the name of a file, not by column names.
STRIPE_82 = Survey(
    "SDSS Stripe 82",
    times={f"mjd_{band}": "MJD" for band in "ugriz"},
    measures=tuple(
        Measure(f"mag_{band}", f"magerr_{band}", band=band, time=f"mjd_{band}") for band in "ugriz"
    ),
)
OGLE = Survey("OGLE", times={"time": "HJD, or HJD − 2450000"})
NO_SURVEY = Survey("")
