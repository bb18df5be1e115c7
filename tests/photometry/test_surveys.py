"""A small file in each survey's form gives back the sample's curve."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import quasarmix as qm
from .samples import (
    ERR,
    FLAG,
    MAG,
    MICROJANSKY as FLUX,
    MICROJANSKY_ERR as FLUX_ERR,
    PLAIN,
    TIME,
    UNFLAGGED,
    N,
    assert_is_sample,
    csv,
    rows,
)

TRUTH = np.where(FLAG, "true", "false")
SIGN = np.resize([1, -1], N)
ZERO_POINT = np.linspace(25, 27, N)
COUNTS = 10 ** (0.4 * (ZERO_POINT - 23.9))
DIFFERENCE = {"value": SIGN * FLUX, "error": FLUX_ERR, "unit": "uJy"}
RELATIVE = {"value": MAG + 2.5 * np.log10(np.median(FLUX[UNFLAGGED])) - 23.9}
OIDS = np.resize([550110200002818, 1596109100011111], N)
ZTF = {
    "oid": OIDS,
    "hjd": TIME + 2400000.503,
    **PLAIN,
    "catflags": FLAG * 32768,
    "filtercode": "zg",
}
RUBIN = {"midpointMjdTai": TIME, "band": "g", "psfFlux": FLUX * 1e3, "psfFluxErr": FLUX_ERR * 1e3}

# Survey, band, columns with the fourth row bad, and any departure from the sample.
FLAGGED = {
    "irsa": ("ZTF", "g", ZTF | {"ra": 1.58, "dec": 20.2, "limitmag": 21, "magzp": 26}, {}),
    "irsa without positions": ("ZTF", "g", ZTF, {}),
    "data release": (
        "ZTF data release",
        "r",
        {"objectid": 7, "filterid": 2, "hmjd": TIME, "mag": MAG, "magerr": ERR, "catflags": FLAG},
        {},
    ),
    "forced": (
        "ZTF forced photometry",
        "r",
        {"filter": "ZTF_r", "infobitssci": FLAG * 2**25 + 1, "zpdiff": ZERO_POINT, "jd": TIME}
        | {"forcediffimflux": SIGN * FLUX * COUNTS, "forcediffimfluxunc": FLUX_ERR * COUNTS}
        | {"nearestrefmag": 17, "nearestrefmagunc": 0.02, "procstatus": "0"},
        DIFFERENCE,
    ),
    "rubin": ("Rubin", "g", {"objectId": 7, **RUBIN, "psfFlux_flag": TRUTH}, {}),
    "rubin dia": ("Rubin", "g", {"diaObjectId": 7, **RUBIN, "pixelFlags_bad": TRUTH}, {}),
    "rubin alerts": (
        "Rubin difference imaging",
        "g",
        {"diaSourceId": range(N), "diaObjectId": 7, **RUBIN, "psfFlux_flag": FLAG},
        {"value": FLUX * 1e3, "error": FLUX_ERR * 1e3, "unit": "nJy"},
    ),
    "atlas": (
        "ATLAS",
        "o",
        {
            "###MJD": TIME,
            "m": 5,
            "dm": 1,
            "uJy": SIGN * FLUX,
            "duJy": FLUX_ERR,
            "F": "o",
            "err": FLAG,
        },
        DIFFERENCE,
    ),
    "atlas magnitudes": (
        "ATLAS",
        "c",
        {"MJD": TIME, "m": SIGN * MAG, "dm": ERR, "F": "c", "err": FLAG},
        DIFFERENCE,
    ),
    "sky patrol": (
        "ASAS-SN",
        "g",
        {"JD": TIME, "Flux": 1, "Flux Error": 1, "Mag": MAG, "Mag Error": ERR, "Limit": 21}
        | {"Filter": "g", "Quality": np.where(FLAG, "B", "G"), "Camera": "bs"},
        {},
    ),
    "gaia": (
        "Gaia",
        "BP",
        {"source_id": 7, "band": "BP", "time": TIME, "mag": MAG, "flux": FLUX}
        | {"flux_error": FLUX_ERR, "rejected_by_photometry": "F", "rejected_by_variability": TRUTH},
        {},
    ),
    "gaia with a ratio": (
        "Gaia",
        "G",
        {"band": "G", "time": TIME, "mag": MAG, "flux_over_error": FLUX / FLUX_ERR}
        | {"rejected_by_photometry": TRUTH},
        {},
    ),
    "gaia side by side": (
        "Gaia",
        "RP",
        {"g_transit_time": 1, "g_transit_flux": 1, "g_transit_flux_error": 1, "g_transit_mag": 1}
        | {"rp_obs_time": TIME, "rp_flux": FLUX, "rp_flux_error": FLUX_ERR, "rp_mag": MAG}
        | {"variability_flag_g_reject": "true", "variability_flag_rp_reject": TRUTH},
        {},
    ),
    "gaia at vizier": (
        "Gaia (VizieR)",
        "BP",
        {"Source": 7, "TimeG": 1, "FG": 1, "e_FG": 1, "Gmag": 1, "e_Gmag": 1, "GrVFlag": 1}
        | {"TimeBP": TIME, "FBP": FLUX, "e_FBP": FLUX_ERR, "BPmag": MAG, "BPrVFlag": FLAG},
        {},
    ),
    "fink": (
        "ZTF alerts (Fink)",
        "r",
        {"i:objectId": "ZTF18a", "i:jd": TIME, "i:fid": 2, "i:magpsf": MAG, "i:sigmapsf": ERR}
        | {"i:isdiffpos": np.where(SIGN > 0, "t", "f"), "i:magnr": 17, "i:sigmagnr": 0.02}
        | {"d:tag": np.where(FLAG, "badquality", "valid")},
        DIFFERENCE,
    ),
    "neowise": (
        "NEOWISE",
        "W2",
        {"ra": 10 + SIGN / 3600, "dec": 5, "source_id": [f"8a-{row}" for row in range(N)]}
        | {"w1mpro": 15, "w1sigmpro": 0.1, "w2mpro": MAG, "w2sigmpro": ERR}
        | {"qual_frame": 10 * UNFLAGGED, "mjd": TIME, "w2mpro_allwise": 14},
        {},
    ),
    "tess": (
        "Kepler, K2 or TESS",
        "",
        {"TIME": TIME, "SAP_FLUX": FLUX, "SAP_FLUX_ERR": FLUX_ERR, "PDCSAP_FLUX": 9}
        | {"PDCSAP_FLUX_ERR": 1, "QUALITY": FLAG * 128},
        RELATIVE,
    ),
}


@pytest.mark.parametrize("form", FLAGGED)
def test_a_survey_with_quality_cuts(read, form):
    survey, band, columns, expected = FLAGGED[form]
    lc = read(csv(columns), band=band or None)
    assert_is_sample(lc, UNFLAGGED, **expected)
    assert (lc.origin.survey, lc.band, lc.n_dropped) == (survey, band, 1)
    assert len(read(csv(columns), band=band or None, quality_cuts=False)) == N


def test_lasair_magnitudes_are_signed_differences(read):
    status = np.where(FLAG, "limit", np.where(SIGN > 0, "positive", "negative"))
    columns = {"MJD": TIME, "filter": "g", "unforced_mag": MAG, "unforced_mag_error": ERR}
    lc = read(csv(columns | {"unforced_mag_status": status}))
    assert_is_sample(lc, UNFLAGGED, **DIFFERENCE)
    assert lc.dropped == {"unforced_mag_status is limit": 1}
    with pytest.raises(qm.QuasarmixError, match="without unforced_mag_status"):
        read(csv(columns))


ALERTS = {"mjd": TIME, "fid": 2, "isdiffpos": SIGN, "magpsf": MAG, "sigmapsf": ERR}
CORRECTED = {"magpsf_corr": MAG - 1, "sigmapsf_corr": 100, "sigmapsf_corr_ext": ERR}
CRTS = {"Mag": MAG, "Magerr": ERR, "RA": 24.1, "Dec": 21.0, "MJD": TIME, "Blend": 0}
SDSS = [TIME - 1, MAG + 1, ERR, TIME, MAG, ERR, *[TIME + 1, MAG - 1, ERR] * 3]
ASAS_SN = {"HJD": TIME, "UT Date": "2017-09-23.38", "Camera": "bd", "Limit": 21, "mag": MAG}
ASAS_SN |= {"mag_err": ERR, "flux(mJy)": FLUX / 1e3, "flux_err": FLUX_ERR / 1e3, "Filter": "V"}
PLASTICC = {"object_id": 615, "mjd": TIME, "passband": 5, "flux": FLUX, "flux_err": FLUX_ERR}
AS_FLUX = {"value": FLUX, "error": FLUX_ERR, "unit": "flux"}

# Survey, object, band, text, and what is expected if not the sample's magnitudes.
WHOLE = {
    "macho": (
        "MACHO",
        "70.11469.82",
        "R",
        "70.11469.82\nTime(days) V Verr R Rerr\n" + rows(TIME, -99.0, -99.0, MAG, ERR, sep="  "),
        {},
    ),
    "macho instrumental": (
        "MACHO",
        "1.4418.1930",
        "B",
        "#Field Tile Seq RA(hour) Dec(deg) Filter mean_Mag\n#1 4418 1930 5.12 -68.79 B -4.6\n"
        "#MJD Mag Err\n" + rows(TIME, MAG - 24, ERR, sep=" "),
        {"value": MAG - 24},
    ),
    "stripe 82 quasar": ("SDSS Stripe 82", "curve", "g", rows(*SDSS, 23.3, 1.1, sep=" "), {}),
    "stripe 82 star": ("SDSS Stripe 82", "curve", "g", rows(0.3, -1.1, *SDSS, sep=" "), {}),
    "stripe 82 long": ("", "curve", "r", rows(TIME, "r", MAG, ERR) + rows(TIME, "u", 21, 0.1), {}),
    "alerce": ("ZTF alerts (ALeRCE)", "curve", "r", csv(ALERTS | CORRECTED), {"value": MAG - 1}),
    "alerce uncorrected": ("ZTF alerts (ALeRCE)", "curve", "r", csv(ALERTS), DIFFERENCE),
    "alerce forced": (
        "ZTF alerts (ALeRCE)",
        "ZTF18a",
        "g",
        csv(
            {
                "oid": "ZTF18a",
                "mjd": TIME,
                "fid": 1,
                "mag": 21,
                "e_mag": 1,
                "mag_corr": MAG,
                "e_mag_corr_ext": ERR,
            }
        ),
        {},
    ),
    "forced as served": (
        "ZTF forced photometry",
        "curve",
        "g",
        "# jd = Julian Date\n"
        " index, filter, zpdiff, jd, forcediffimflux, forcediffimfluxunc, procstatus\n#\n"
        + rows(
            range(N),
            "ZTF_g",
            23.9,
            TIME,
            SIGN * FLUX,
            FLUX_ERR,
            np.where(FLAG, "56,57", "0"),
            sep=" ",
        )
        + "# ---END---\n",
        DIFFERENCE,
    ),
    "crts": ("CRTS", "1143", "", csv({"InputID": 1143, "ID": range(N), **CRTS}), {}),
    "crts by position": ("CRTS", "curve", "", csv({"MasterID": OIDS, **CRTS}), {}),
    "crts with an id per row": ("CRTS", "curve", "", csv({"ID": range(N), **CRTS}), {}),
    "asas-sn": ("ASAS-SN", "curve", "V", csv(ASAS_SN), {}),
    "asas-sn by camera": (
        "ASAS-SN",
        "curve",
        "V",
        "hjd,camera,mag,mag_err\n"
        + rows(TIME, np.resize(["ba", "bh"], N), MAG, ERR)
        + rows(TIME, "bA", 15, 1),
        {},
    ),
    "pan-starrs": (
        "Pan-STARRS",
        "149251814361908097",
        "i",
        csv(
            {"objID": 149251814361908097, "detectID": range(N), "filterID": 3, "obsTime": TIME}
            | {"psfFlux": FLUX / 1e6, "psfFluxErr": FLUX_ERR / 1e6, "apFlux": 1, "apFluxErr": 1},
            sep=" ",
        ),
        {},
    ),
    "allwise": (
        "NEOWISE",
        "curve",
        "W3",
        csv(
            {"mjd": TIME, "w1mpro_ep": 9, "w1sigmpro_ep": 1, "w3mpro_ep": MAG, "w3sigmpro_ep": ERR}
        ),
        {},
    ),
    "cosmograil": (
        "COSMOGRAIL",
        "curve",
        "A2",
        "mhjd\tmag_A1\tmagerr_A1\tmag_A2\tmagerr_A2\ttelescope\n====\t=\t=\t=\t=\t=\n"
        + rows(TIME, 1, 1, MAG, ERR, "Euler", sep="\t"),
        {},
    ),
    "plasticc": ("PLAsTiCC", "615", "y", csv(PLASTICC | {"detected_bool": 1}), AS_FLUX),
    "plasticc subset": (
        "PLAsTiCC-style",
        "615",
        "y",
        csv(PLASTICC | {"flux": SIGN * FLUX}),
        AS_FLUX | {"value": SIGN * FLUX},
    ),
    "snana": (
        "SNANA",
        "1234",
        "r",
        "SURVEY: DES\nSNID: 1234\nREDSHIFT_FINAL: 1.76 +- 0.53 0.1\nNOBS: 12\n"
        "VARLIST: MJD FLT FIELD FLUXCAL FLUXCALERR\n"
        + rows("OBS:", TIME, "DES-r", "NULL", FLUX, FLUX_ERR, sep=" ")
        + "END:\n",
        AS_FLUX,
    ),
}


@pytest.mark.parametrize("form", WHOLE)
def test_a_survey_without_bad_rows(read, form):
    survey, object_id, band, text, expected = WHOLE[form]
    lc = read(text, band=band or None)
    assert_is_sample(lc, **expected)
    assert (lc.origin.survey, lc.object_id, lc.band, lc.dropped) == (survey, object_id, band, {})


@pytest.mark.parametrize("extras", [(), (5.2, 480)])
def test_ogle(read, extras):
    lc = read(rows(TIME, MAG, ERR, *extras, sep=" "), "OGLE-LMC-LPV-00005.dat")
    assert_is_sample(lc)
    assert lc.origin.survey == "OGLE"


def test_kepler_fits(tmp_path):
    columns = {"TIME": TIME, "SAP_FLUX": FLUX, "SAP_FLUX_ERR": FLUX_ERR, "SAP_QUALITY": FLAG}
    primary, curve = fits.PrimaryHDU(), fits.BinTableHDU(Table(columns), name="LIGHTCURVE")
    primary.header["OBJECT"] = "KIC 6932990"
    curve.columns["TIME"].unit = "BJD - 2454833"
    fits.HDUList([primary, curve, fits.ImageHDU(np.ones((2, 2)))]).writeto(tmp_path / "k.fits")
    lc = qm.read_light_curve(tmp_path / "k.fits")
    assert_is_sample(lc, UNFLAGGED, **RELATIVE)
    assert (lc.object_id, lc.dropped) == ("KIC 6932990", {"SAP_QUALITY has a bad bit": 1})


@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("position", [(23.3, 1.1), ()])
def test_a_stripe_82_row_without_a_date_is_dropped(read, row, position):
    kept = np.arange(N) != row
    bands = [np.where(kept, TIME, 0.0025), MAG, ERR] * 5
    lc = read(rows(*position, *bands, sep=" "), band="z")
    assert_is_sample(lc, kept)
    assert lc.dropped == {"no-data time": 1}


def test_no_data_marks_that_were_corrected_for_extinction_are_still_marks(read):
    marks = rows(TIME + 400, -99.99 - ERR, ERR)
    assert read(csv(PLAIN) + marks).dropped == {"no-data magnitude or error": N}


def test_difference_magnitudes_are_never_fitted_as_magnitudes(read):
    with pytest.raises(qm.QuasarmixError, match="without isdiffpos"):
        read(csv({name: data for name, data in ALERTS.items() if name != "isdiffpos"}))


def test_another_column_of_a_survey_keeps_its_cuts_and_unit(read):
    columns = FLAGGED["rubin dia"][2] | {"psfDiffFlux": FLUX, "psfDiffFluxErr": FLUX_ERR}
    lc = read(csv(columns), value_column="psfDiffFlux")
    assert_is_sample(lc, UNFLAGGED, value=FLUX, error=FLUX_ERR, unit="nJy")


def test_flux_takes_a_surveys_flux_columns(read):
    assert_is_sample(
        read(csv(ASAS_SN), flux=True), value=FLUX / 1e3, error=FLUX_ERR / 1e3, unit="mJy"
    )


def test_flux_converts_a_survey_that_has_only_magnitudes(read):
    lc = read(csv(ZTF), flux=True, quality_cuts=False)
    scale = 10 ** (0.4 * (np.median(MAG) - 23.9))
    assert_is_sample(lc, value=FLUX * scale, error=FLUX_ERR * scale, unit="flux")


def test_ztf_sources_far_apart_are_separate_objects(saved):
    near = csv(ZTF | {"ra": 359.99999, "dec": 20.0})
    far = rows(*(ZTF | {"oid": OIDS + 1, "mag": MAG + 1, "ra": 0.01, "dec": 20.0}).values())
    first, second = qm.read_light_curves(saved(near + far))
    assert (first.object_id, second.object_id) == ("1596109100011111", "1596109100011112")
    assert_is_sample(second, UNFLAGGED, value=MAG + 1)


def test_ztf_neighbours_in_one_download_get_a_warning(saved):
    path = saved(csv(ZTF | {"oid": OIDS[0] + (SIGN > 0), "ra": 10 + SIGN / 3600, "dec": 0}))
    with pytest.warns(qm.QuasarmixWarning, match="--id-column oid"):
        assert_is_sample(qm.read_light_curve(path), UNFLAGGED)
    assert len(qm.read_light_curves(path, id_column="oid")) == 2


def test_ztf_bands_come_from_the_oid_if_need_be(read):
    green = csv({"oid": 550110200002818, **PLAIN, "catflags": 0})
    assert_is_sample(read(green + rows(550210200002977, TIME, MAG + 1, ERR, 0), band="g"))


def test_forced_photometry_from_two_fields_gets_a_warning(read):
    with pytest.warns(qm.QuasarmixWarning, match="different baselines"):
        read(csv(FLAGGED["forced"][2] | {"field": np.resize([808, 1811], N)}))


def test_sncosmo_epochs_are_put_on_one_zero_point(read):
    columns = {"time": TIME, "flux": SIGN * FLUX * COUNTS, "fluxerr": FLUX_ERR * COUNTS}
    lc = read(csv(columns | {"zp": ZERO_POINT, "zpsys": "ab"}))
    assert_is_sample(lc, **DIFFERENCE | {"unit": "flux"})


def test_many_ztf_sources_without_positions_are_not_merged(read):
    with pytest.raises(qm.QuasarmixError, match=r"several sources.*--id-column"):
        read(csv(ZTF | {"oid": OIDS[0] + np.arange(N) // 4}))


def test_snana_separators_divide_objects():
    one = {"MJD": [*TIME, -777], "BAND": ["g "] * N + ["-"], "FLUXCAL": [*FLUX, -777]}
    table = {name: data * 2 for name, data in (one | {"FLUXCALERR": [*FLUX_ERR, -777]}).items()}
    first, second = qm.read_light_curves(table)
    assert_is_sample(first, **AS_FLUX)
    assert second.rows.tolist() == list(range(N + 1, 2 * N + 1))
