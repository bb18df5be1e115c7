"""Errors in other forms, failed bins, and cuts that take too much."""

import numpy as np
import pytest

import quasarmix as qm
from .samples import (
    ERR,
    FLAG,
    MAG,
    PLAIN,
    TIME,
    UNFLAGGED,
    assert_is_sample,
    python_advice,
    read_warned,
)

N = 60
_rng = np.random.default_rng(8)
CURVE = {
    "mjd": 58000 + np.sort(_rng.uniform(0, 900, N)),
    "mag": _rng.normal(19, 0.1, N),
    "magerr": _rng.uniform(0.04, 0.06, N),
}
HALF = np.arange(N) % 2


@pytest.mark.parametrize(
    ("lower", "upper", "sign"),
    [
        ("err-", "err+", -1),
        ("-err", "+err", -1),
        ("mag_err_lo", "mag_err_hi", 1),
        ("MAG_ERR_NEG", "MAG_ERR_POS", -1),
        ("mag_errl", "mag_erru", 1),
        ("mag_lower_error", "mag_upper_error", 1),
    ],
)
def test_two_sided_errors_are_averaged(lower, upper, sign):
    table = {"mjd": TIME, "mag": MAG, upper: 1.5 * ERR, lower: sign * 0.5 * ERR}
    assert_is_sample(qm.read_light_curve(table))


def test_a_mark_on_both_sides_is_no_error():
    sides = {"err-": np.where(FLAG, -1, -ERR), "err+": np.where(FLAG, -1, ERR)}
    assert_is_sample(qm.read_light_curve({"mjd": TIME, "mag": MAG} | sides), UNFLAGGED)


@pytest.mark.parametrize("others", [["magerr_lo", "magerr_hi"], ["mag_ivar"], ["mag_var"]])
def test_a_plain_error_is_preferred(others):
    assert_is_sample(qm.read_light_curve(PLAIN | dict.fromkeys(others, 3 * ERR)))


@pytest.mark.parametrize(
    ("name", "power"), [("ivar", -2), ("magIvar", -2), ("inv_var", -2), ("mag_variance", 2)]
)
def test_variances_become_errors(name, power):
    table = {"mjd": TIME, "mag": MAG, name: np.where(FLAG, 0, ERR**power), "ra_err": ERR}
    assert_is_sample(qm.read_light_curve(table), UNFLAGGED)


def test_var_is_a_variance_only_if_it_is_chosen():
    table = {"mjd": TIME, "mag": MAG, "var": ERR**2}
    with pytest.raises(qm.QuasarmixError, match="no error column"):
        qm.read_light_curve(table)
    assert_is_sample(qm.read_light_curve(table, error_column="var"))


@pytest.mark.parametrize(
    ("flux_factor", "error_factor", "warning"),
    [
        ([1e-3, 1e-9], [1e-3, 1e-7], "flux and error have collapsed in 2 bins, data rows 8, 31:"),
        (1, 1e-7, "the error has collapsed in 2 bins, data rows 8, 31:"),
        (1, 1e-3, ""),
        (1e-6, 1, ""),
    ],
    ids=["failed", "error alone", "better telescope", "flux alone"],
)
def test_collapsed_errors(flux_factor, error_factor, warning):
    flux = 1e-8 * CURVE["mag"]
    error = 1e-7 * CURVE["magerr"]
    flux[[7, 30]] *= flux_factor
    error[[7, 30]] *= error_factor
    # Backwards in time, so that a row's number is not its epoch's.
    _, warned = read_warned({"mjd": CURVE["mjd"][::-1], "flux": flux, "err": error}, flux=True)
    assert warning in warned
    assert bool(warned) == bool(warning)


def test_a_source_that_fades_a_thousandfold_has_not_collapsed():
    flux = np.geomspace(1e9, 1, N)
    assert not read_warned({"mjd": CURVE["mjd"], "flux": flux, "err": flux / 50})[1]


def test_a_cut_of_many_ordinary_rows_is_warned_of():
    table = CURVE | {"catflags": HALF}
    (lc,), warned = read_warned(table)
    assert len(lc) == 30
    assert "(catflags not 0) drop 30 of 60 rows" in warned
    (lc,), _ = read_warned(table, **python_advice(warned)[0])
    assert len(lc) == 60


@pytest.mark.parametrize(
    "columns",
    [
        {"catflags": np.arange(N) % 4 == 0},
        {"catflags": HALF, "magerr": CURVE["magerr"] * (1 + 2 * HALF)},
        {"catflags": HALF, "mag": CURVE["mag"] + HALF},
        {"catflags": HALF, "mag": np.where(HALF, 99, CURVE["mag"])},
    ],
    ids=["few", "noisy", "offset", "no data"],
)
def test_a_cut_of_few_or_bad_rows_is_not(columns):
    assert not read_warned(CURVE | columns)[1]


@pytest.mark.parametrize("column", [{"detected": 1 - HALF}, {"ul": HALF}])
def test_limits_that_look_like_measurements_are_warned_of(column):
    (lc,), warned = read_warned(CURVE | column)
    assert lc.dropped == {"upper limit": 30}
    assert f"{min(column)} marks 30 of 60 rows as upper limits" in warned


@pytest.mark.parametrize(
    "limits",
    [{"mag": CURVE["mag"] + 1.5 * HALF}, {"magerr": np.where(HALF, np.nan, CURVE["magerr"])}],
    ids=["faint", "no error"],
)
def test_det_marks_limits_that_look_like_limits(limits):
    (lc,), warned = read_warned(CURVE | {"det": 1 - HALF} | limits)
    assert (lc.dropped, warned) == ({"upper limit": 30}, "")


@pytest.mark.parametrize(
    ("labels", "bands"),
    [
        (["PS1_r", "PS1 r", "r.ps1", "ps1-r"], ["r"]),
        (["zg", "ZTF_g"], ["g"]),
        (["V", "V band", "V-band"], ["V"]),
        (["H_beta", "H beta"], ["H beta"]),
        (["PS1_r", "PS1 r", "ZTF_r"], ["PS1 r", "ZTF_r"]),
        (["r", "r'", "R"], ["r", "r'", "R"]),
        (["1-2", "12", "-12"], ["1-2", "12", "-12"]),
    ],
)
def test_spellings_of_one_band(labels, bands):
    curves = qm.read_light_curves(CURVE | {"filter": np.resize(labels, N)})
    assert [lc.band for lc in curves] == bands


@pytest.mark.parametrize("direct", ["objectId", "psfDiffFlux", "forcedSourceId"])
def test_rubin_flux_of_direct_images_is_not_doubted(direct):
    flux = {"psfFlux": 1000 * MAG, "psfFluxErr": 1000 * ERR, direct: np.ones(len(MAG))}
    assert not read_warned({"midpointMjdTai": TIME} | flux)[1]
