"""Which rows are measurements, and when they were made."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, strategies as st

import quasarmix as qm
from .samples import ERR, FLAG, MAG, PLAIN, TIME, UNFLAGGED, N, assert_is_sample, csv, rows


def marked(mark, other=""):
    return np.where(FLAG, mark, other)


@pytest.mark.parametrize(
    "extra",
    [
        {"l_mag": marked(">")},
        {"sign": marked("<", "=")},
        {"type": marked("UL", "det")},
        {"comment": marked("non-detection", "fine")},
        {"is_upper_limit": marked("True", "False")},
        {"UL": marked("Y", "N")},
        {"mag_uplim": FLAG},
        {"fainterThan": FLAG},
        {"detected": 1 - FLAG},
        {"limmag": np.where(FLAG, MAG, 21)},
        {"mag": marked("upper limit", MAG.astype(str))},
        {"mag": marked("20.5>", MAG.astype(str))},
        {"magerr": marked("UL", ERR.astype(str))},
    ],
    ids=lambda extra: f"{next(iter(extra))}={next(iter(extra.values()))[3]}",
)
@pytest.mark.parametrize("quality_cuts", [True, False])
def test_upper_limits_however_they_are_marked(read, extra, quality_cuts):
    for lc in (
        read(csv(PLAIN | extra), quality_cuts=quality_cuts),
        qm.read_light_curve(PLAIN | extra, quality_cuts=quality_cuts),
    ):
        assert_is_sample(lc, UNFLAGGED)
        assert lc.dropped == {"upper limit": 1}


@pytest.mark.parametrize(
    "extra", [{"l_gmag": marked(">")}, {"ul_g": FLAG}, {"g_limit": marked("<")}]
)
def test_a_limit_in_one_band_says_nothing_of_another(extra):
    table = {"mjd": TIME, "gmag": MAG, "e_gmag": ERR, "rmag": MAG, "e_rmag": ERR} | extra
    assert [len(lc) for lc in qm.read_light_curves(table)] == [N - 1, N]


def test_flux_that_is_not_detected_is_still_measured():
    table = {"mjd": TIME, "flux": MAG - 19, "flux_err": ERR, "detected": 1 - FLAG}
    assert len(qm.read_light_curve(table)) == N


@given(st.lists(st.integers(0, N - 1), max_size=30), st.randoms(), st.booleans())
def test_overlapping_downloads_give_the_curve_once(repeated, random, is_numbered):
    order = [*range(N), *repeated]
    random.shuffle(order)
    table = {name: column[order] for name, column in PLAIN.items()}
    lc = qm.read_light_curve(table | ({"index": range(len(order))} if is_numbered else {}))
    assert_is_sample(lc)
    assert lc.n_dropped == lc.dropped.get("exact copy", 0) == len(repeated)
    assert lc.rows.tolist() == [order.index(row) for row in range(N)]


@pytest.mark.parametrize(("camera", "kept"), [("a", 100), ("b", 101)])
def test_a_rare_equal_epoch_is_a_copy_only_if_its_whole_row_is(camera, kept):
    time = np.r_[np.arange(100.0), 7]
    table = {"mjd": time, "mag": 19 + time / 1e3, "magerr": [0.1] * 101}
    assert len(qm.read_light_curve(table | {"camera": ["a"] * 100 + [camera]})) == kept


def test_arrays_keep_their_copies_with_a_warning():
    with pytest.warns(qm.QuasarmixWarning, match=f"{N} of {2 * N} epochs are exact copies"):
        assert len(qm.LightCurve(*(np.tile(each, 2) for each in PLAIN.values()))) == 2 * N


@pytest.mark.parametrize(
    "columns",
    [
        {"epoch": range(N), "mjd_start": TIME - 1, "mjd_mean": TIME, "mjd_end": TIME + 1},
        {"t": np.arange(1.0, N + 1), "exposure": 50_000 + np.arange(N), "when": TIME},
        {"year": (TIME // 365.25 + 1858).astype(int), "obs_mjd_avg": TIME},
        {"epoch": range(N), "exptime": 30 + np.arange(N), "elapsed_days": TIME - 58000},
        {"mjd": [""] * N, "hjd": TIME},
        {"t": range(1, N + 1), "days": TIME - 58000},
    ],
    ids=" ".join,
)
def test_a_counter_is_never_the_time_beside_a_real_one(read, columns):
    lc = read(csv(columns | {"mag": MAG, "magerr": ERR}))
    assert np.diff(lc.time) == pytest.approx(np.diff(TIME))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"epoch": range(N), "mjd_first": TIME, "mjd_last": TIME + 1}, "mjd_first .* or mjd_last"),
        ({"year": 2020, "month": range(1, N + 1), "day": 3.5}, "spread over month, day"),
    ],
)
def test_a_time_that_is_in_doubt_is_asked_for(read, columns, message):
    with pytest.raises(qm.QuasarmixError, match=f"{message}.*--time-column"):
        read(csv(columns | {"mag": MAG, "magerr": ERR}))


SECONDS = (TIME - 58000) * 86400


@pytest.mark.parametrize(
    ("time", "unit", "keywords"),
    [
        (SECONDS, None, {"TIMEUNIT": "s", "MJDREF": 58000.0}),
        (SECONDS, "s", {"MJDREFI": 57999, "MJDREFF": 0.5, "TIMEZERO": 43200.0}),
        (SECONDS, "s", {"TIMEUNIT": "d", "MJDREF": 50000, "TIMEZERI": 7999, "TIMEZERF": 1.0}),
        (TIME - 58000, None, {"TIMEUNIT": "d", "JDREF": 2458000.5}),
        (TIME, "d", {"TIMEUNIT": "s"}),
    ],
)
@pytest.mark.parametrize("extension", [0, 1])
def test_the_headers_clock_is_honoured(tmp_path, time, unit, keywords, extension):
    table = Table({"TIME": time, "MAG": MAG, "MAGERR": ERR}, units={"TIME": unit})
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table)])
    hdus[extension].header.update(keywords)
    hdus.writeto(tmp_path / "lc.fits")
    assert_is_sample(qm.read_light_curve(tmp_path / "lc.fits"))


def test_the_headers_clock_is_not_that_of_an_mjd_column():
    assert_is_sample(qm.read_light_curve(Table(PLAIN, meta={"TIMEUNIT": "s", "MJDREF": 51910})))


def test_an_x_ray_curve_of_even_bins_needs_no_time_column(tmp_path):
    rate = fits.table_to_hdu(Table({"RATE": MAG / 9, "ERROR": ERR, "FRACEXP": 1.0 - FLAG}))
    rate.header.update(TIMEDEL=8640.0, TIMEZERO=86400.0, TIMEUNIT="s", MJDREF=50814.0)
    good_times = fits.table_to_hdu(Table({"START": [0.0], "STOP": [1.0]}))
    fits.HDUList([fits.PrimaryHDU(), rate, good_times]).writeto(tmp_path / "src.lc")
    lc = qm.read_light_curve(tmp_path / "src.lc", flux=True)
    assert_is_sample(lc, UNFLAGGED, time=50815 + np.arange(N) / 10, value=MAG / 9, unit="flux")


@pytest.mark.parametrize("ids", [["#1", "#2"], ["a", "%b", "\\c", "!d"], ["#a", "b"]], ids=" ".join)
@pytest.mark.parametrize("sep", [",", " ", "\t"])
@pytest.mark.parametrize("top", ["", "#"])
def test_ids_that_start_as_comments_do(saved, ids, sep, top):
    body = "# a remark\n".join(rows(name, TIME, MAG, ERR, sep=sep) for name in ids)
    curves = qm.read_light_curves(saved(top + sep.join(["object_id", *PLAIN]) + "\n" + body))
    assert [lc.object_id for lc in curves] == ids
    for lc in curves:
        assert_is_sample(lc)


@pytest.mark.parametrize("unwanted", ["#a", "# b", "#149251814363658500"])
def test_a_row_that_is_commented_out_is_no_object(read, unwanted):
    text = csv({"object_id": marked(unwanted, "a")} | PLAIN)
    assert_is_sample(read(text), UNFLAGGED)


def test_counted_blocks_that_are_cut_short_are_refused(read):
    block = f"{N}\n" + rows(TIME, MAG, ERR, sep=" ")
    assert_is_sample(read(f"1\n{block}"))
    with pytest.raises(qm.QuasarmixError, match=r"should have \[12, 12\] rows but have \[12, 11\]"):
        read(f"2\n{block}" + block[:-1].rpartition("\n")[0] + "\n")
