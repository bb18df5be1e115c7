"""Tables of no survey: names, choices, bands, times and flux."""

import warnings

import astropy.units as u
import click
import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli.options import read_options
from quasarmix.photometry import ReadOptions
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


@pytest.mark.parametrize(
    "header",
    [
        "MJD,MAG,MAGERR",
        "time,magnitude,error",
        "t,y,yerr",
        "t,y,dy",
        "time,value,error",
        "JD,Magnitude,Uncertainty",
        "HJD-2450000,mag,e_mag",
        "BJD_TDB,m,dm",
        "mjd_obs,mag,sigma",
        "obs_time,mag,mag_unc",
        "days,mag,merr",
        "Time (MJD),Mag (AB),Mag Error",
        "JD (2450000+),mag,σ",
        "mjd,psfMag,psfMagErr",
        "mjd,MAG_AUTO,MAGERR_AUTO",
        "mjd,mag,dmag",
        "mjd,magnitude,mag_err",
        "mjd,mag,magnitude_error",
    ],
)
def test_the_usual_names(header):
    names = header.split(",")
    lc = qm.read_light_curve(dict(zip(names[::-1], (ERR, MAG, TIME), strict=True)))
    assert_is_sample(lc)
    assert lc.origin.columns == dict(zip(("time", "value", "error"), names, strict=True))
    assert lc.band == ""


def test_other_columns_do_not_distract():
    others = [
        "exptime",
        "limiting_mag",
        "mag_zp",
        "mag_zp_err",
        "x",
        "y",
        "ra_err",
        "flux",
        "flux_err",
        "date",
        "z",
    ]
    assert_is_sample(qm.read_light_curve(dict.fromkeys(others, np.ones(N)) | PLAIN))


@pytest.mark.parametrize(
    ("header", "band"),
    [
        ("mjd,g,g_err,r,r_err", "r"),
        ("mjd,r,rerr,R,Rerr", "R"),
        ("mjd,gmag,e_gmag,Imag,e_Imag", "I"),
        ("mjd,mag_g,magerr_g,mag_r,magerr_r", "r"),
        ("mjd,z,dz,y,dy", "y"),
        ("mjd,B,err,V,err", "V"),
        ("mjd,psfMag_g,psfMagErr_g,psfMag_r,psfMagErr_r", "r"),
    ],
)
def test_bands_side_by_side(saved, header, band):
    path = saved(header + "\n" + rows(TIME, MAG + 1, 2 * ERR, MAG, ERR))
    assert_is_sample(qm.read_light_curve(path, band=band))
    assert [lc.band for lc in qm.read_light_curves(path)][1:] == [band]


@pytest.mark.parametrize("other", ["y", "z"])
def test_a_position_or_a_redshift_is_not_preferred_to_flux(other):
    lc = qm.read_light_curve(flux_table(FLUX) | {other: MAG, f"{other}_err": ERR})
    assert lc.origin.columns["value"] == "flux"


def test_comparison_stars_after_the_error_do_not_claim_it():
    assert_is_sample(
        qm.read_light_curve({"JD": TIME, "Magnitude": MAG, "Uncertainty": ERR, "Kmag": MAG + 1})
    )


def test_a_flag_for_upper_limits_is_not_a_limiting_magnitude():
    assert_is_sample(qm.read_light_curve(PLAIN | {"upper_limit": FLAG == 1}), UNFLAGGED)
    assert_is_sample(qm.read_light_curve(PLAIN | {"upper_limit": MAG + 2}))


def test_unnamed_columns_in_another_order_get_a_warning(read):
    with pytest.warns(qm.QuasarmixWarning, match="errors are above 1 mag"):
        read(rows(TIME, ERR, MAG - 12))


def test_each_band_may_have_its_own_times(read):
    text = "mjd_g,g,g_err,mjd_r,r,r_err\n" + rows(TIME + 1, MAG + 1, ERR, TIME, MAG, ERR)
    assert_is_sample(read(text, band="r"))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("mjd,mag_psf,mag_psf_err,mag_ap,mag_ap_err", r"mag_psf .* or mag_ap .*--value-column"),
        ("mjd,mag,mag_err,mag_unc,x", r"mag_err .* or mag_unc .*--error-column"),
        ("hjd,jd,mag,err,x", r"hjd .* or jd .*--time-column"),
        ("mjd,mag,mag,err,x", r"column 2\) or mag \(column 3\).*--value-column"),
        ("mjd,mag,err,band,filter", r"band .* or filter .*--band-column"),
        ("mjd,mag,ra,dec,ra_err", r"no error column.*--error-column"),
        ("phase,mag,err,ra,dec", r"no time column.*--time-column"),
    ],
)
def test_what_the_names_leave_open_is_asked_for(read, header, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        read(header + "\n" + rows(TIME - 58000, MAG, ERR, MAG, ERR))


@pytest.mark.parametrize("header", ["a,b,c,d,e\n", ""])
@pytest.mark.parametrize("columns", [(2, 5, 3), ("2", "5", "3")])
def test_columns_by_position(read, header, columns):
    options = dict(zip(("time_column", "value_column", "error_column"), columns, strict=True))
    assert_is_sample(read(header + rows(7, TIME, ERR, 7, MAG), **options))


def test_a_chosen_value_brings_its_own_error():
    table = PLAIN | {"mag_ap": MAG + 1, "mag_ap_err": 2 * ERR}
    assert_is_sample(
        qm.read_light_curve(table, value_column="MAG_AP"), value=MAG + 1, error=2 * ERR
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_column": 0}, "no column 0.*1 to 3 by position"),
        ({"value_column": "flux"}, "no column 'flux'.*mjd, mag, magerr"),
        ({"value_column": 2, "error_column": 2}, "three columns"),
        ({"band": ["g", "r"]}, "band must be text"),
        ({"flux": "yes"}, "flux must be True or False"),
        ({"time_unit": "weeks"}, "time_unit must be one of"),
    ],
)
def test_a_mistaken_option(options, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.read_light_curve(PLAIN, **options)


def two_bands(first, second, name="filter"):
    return csv(PLAIN | {name: first}) + rows(TIME, MAG + 1, ERR, second)


@pytest.mark.parametrize(
    "label", ["g", "zg", "ZTF_g", "ztfg", "sdss-g", "lsstg", " g ", "b'g'", "g'", "g.PS1"]
)
def test_a_band_answers_to_its_plain_name(read, label):
    for asked in ("g", label):
        lc = read(two_bands(label, "r"), band=asked)
        assert_is_sample(lc)
        assert lc.band == "g"


@pytest.mark.parametrize(("first", "second"), [("r", "R"), ("ZTF_g", "PS1_g"), ("1", "2")])
def test_bands_are_never_merged(read, first, second):
    assert_is_sample(read(two_bands(first, second), band=first))
    with pytest.raises(qm.QuasarmixError, match=rf"2 bands \({first}, {second}\).*--band"):
        read(two_bands(first, second))


def test_one_band_spelled_in_several_ways_is_one(read):
    assert_is_sample(read(csv(PLAIN | {"filter": np.resize(["zg", "ZG", "zg.", "ｚｇ"], N)})))


def test_an_absent_band_lists_those_that_are_there(read):
    with pytest.raises(qm.QuasarmixError, match="no band 'i'; the bands are g, r"):
        read(two_bands("g", "r"), band="i")


def test_bands_under_an_unusual_name_are_not_merged(read):
    text = two_bands("g", "r", name="colour")
    assert_is_sample(read(text, band="g"))
    with pytest.raises(qm.QuasarmixError, match=r"'colour' seems to hold bands.*--band-column"):
        read(text)
    with pytest.warns(qm.QuasarmixWarning, match="12 of 24 epochs repeat a time"):
        assert len(read(text, band_column="none")) == 2 * N


def test_rows_without_a_band_are_counted(read):
    lc = read(csv(PLAIN | {"band": np.where(FLAG, "", "g")}))
    assert_is_sample(lc, UNFLAGGED)
    assert lc.dropped == {"no band": 1}


def test_options_and_metadata_name_a_curve_that_has_no_names():
    lc = qm.read_light_curve(PLAIN, band="I", object_id=7)
    assert (lc.object_id, lc.band) == ("7", "I")
    lc = qm.read_light_curve(Table(PLAIN, meta={"OBJECT": "3C 273", "band": "V"}))
    assert (lc.object_id, lc.band) == ("3C 273", "V")


@pytest.mark.parametrize(
    ("header", "per_day", "options"),
    [
        ("time [s],mag,err", 86400, {}),
        ("time_hours,mag,err", 24, {}),
        ("time (ks),mag,err", 86.4, {}),
        ("time,mag,err\nmin,mag,mag", 1440, {}),
        ("year,mag,err", 1 / 365.25, {}),
        ("time,mag,err", 86400, {"time_unit": "s"}),
    ],
)
def test_times_become_days(read, header, per_day, options):
    assert_is_sample(read(header + "\n" + rows(TIME * per_day, MAG, ERR), **options))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (TIME * u.m, "not a unit of time"),
        ((TIME - 40587) * 86400, "no number of days"),
        (TIME + FLAG * 2400000.5, "mixes full Julian dates"),
    ],
)
def test_times_that_are_not_days_are_refused(time, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.read_light_curve({"time": time, "mag": MAG, "err": ERR})


@pytest.mark.parametrize(("offset", "mark"), [(0, 0), (0, -999), (-57000, -99)])
def test_a_mark_for_no_time_is_dropped(offset, mark):
    lc = qm.read_light_curve(PLAIN | {"mjd": np.where(FLAG, mark, TIME + offset)})
    assert lc.dropped == {"no-data time": 1}


@pytest.mark.parametrize("start", [0, -99])
def test_times_that_really_start_near_zero_are_kept(start):
    assert len(qm.read_light_curve(PLAIN | {"mjd": start + 20.0 * np.arange(N)})) == N


def test_float32_times_warn_only_if_too_coarse():
    with pytest.warns(qm.QuasarmixWarning, match="float32"):
        qm.read_light_curve(PLAIN | {"mjd": np.float32(58000 + 0.01 * np.arange(N))})
    with warnings.catch_warnings(action="error"):
        qm.read_light_curve(PLAIN | {"mjd": np.float32(TIME)})


def flux_table(flux, error=FLUX_ERR):
    return {"mjd": TIME, "flux": flux, "flux_err": error}


def test_a_flux_density_becomes_ab_magnitudes():
    lc = qm.read_light_curve(flux_table((FLUX * u.uJy).to("erg/(s cm2 Hz)"), FLUX_ERR * u.uJy))
    assert_is_sample(lc, value=(FLUX * u.uJy).to_value(u.ABmag))


@pytest.mark.parametrize("scale", [1e-15, 1, 1e6])
def test_flux_of_any_scale(scale):
    table = flux_table(scale * FLUX, scale * FLUX_ERR)
    assert_is_sample(qm.read_light_curve(table), value=-2.5 * np.log10(FLUX / np.median(FLUX)))
    as_flux = {"error": scale * FLUX_ERR, "unit": "flux"}
    assert_is_sample(qm.read_light_curve(table, flux=True), value=scale * FLUX, **as_flux)
    for faint in (scale * (FLUX - FLUX.mean()), scale * 2 * FLUX_ERR):
        assert_is_sample(qm.read_light_curve(table | {"flux": faint}), value=faint, **as_flux)


def test_flux_named_as_a_difference_stays_flux():
    lc = qm.read_light_curve({"mjd": TIME, "diff_flux": FLUX, "diff_flux_err": FLUX_ERR})
    assert lc.unit == "flux"


def test_a_rare_glitch_does_not_stop_the_conversion():
    flux = np.where(np.arange(200) == 7, -3.0, 1000.0)
    lc = qm.read_light_curve({"time": np.arange(200), "flux": flux, "err": np.ones(200)})
    assert (lc.unit, lc.dropped, lc.rows[7]) == ("mag", {"flux not positive": 1}, 8)


def test_minus_99_is_a_mark_only_far_from_the_other_fluxes():
    assert qm.read_light_curve(flux_table(np.where(FLAG, -99, FLUX))).dropped == {"no-data flux": 1}
    assert qm.read_light_curve(flux_table(-99.0 + 30 * np.arange(N))).dropped == {}


def test_flux_without_a_header_needs_the_option(read):
    text = rows(TIME, FLUX * 10, FLUX_ERR)
    with pytest.raises(qm.QuasarmixError, match=r"not magnitudes.*--flux"):
        read(text)
    assert_is_sample(read(text, flux=True), value=FLUX * 10, error=FLUX_ERR, unit="flux")


@pytest.mark.parametrize("header", ["mjd,mag,err [mmag]", "mjd,V (Johnson),V_err (mmag)"])
def test_errors_in_millimagnitudes_leave_the_values_alone(read, header):
    assert_is_sample(read(header + "\n" + rows(TIME, MAG, ERR * 1000)))
    assert_is_sample(qm.LightCurve(TIME, MAG, ERR * 1000 * u.mmag))


@pytest.mark.parametrize("header", ["mjd,mag,err [%]", "mjd,flux,err [%]", "mjd,flux,err [mag]"])
def test_an_error_of_another_kind_is_refused(read, header):
    with pytest.raises(qm.QuasarmixError, match=r"but err \[.*\] is in"):
        read(header + "\n" + rows(TIME, MAG, ERR))


def test_a_value_and_an_error_in_unrelated_units_are_refused():
    with pytest.raises(qm.QuasarmixError, match="mag is in mag but err is in Jy"):
        qm.read_light_curve({"mjd": TIME, "mag": MAG * u.mag, "err": ERR * u.Jy})


def test_the_command_line_hands_over_only_the_options_given():
    seen = []
    command = click.command()(read_options(lambda reading: seen.append(reading)))
    for arguments in ([], ["--band", "g", "--flux", "--no-quality-cuts", "--time-column", "2"]):
        assert CliRunner().invoke(command, arguments).exit_code == 0
    assert seen == [{}, {"band": "g", "flux": True, "quality_cuts": False, "time_column": "2"}]
    # These two come with the options of a fit.
    names = {option.name for option in command.params} | {"keeps_instruments", "instrument_column"}
    assert names == set(vars(ReadOptions()))
