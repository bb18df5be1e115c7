"""The correction for moonlight, against astropy's ephemeris."""

import warnings

import numpy as np
import pytest
from astropy.coordinates import get_body_barycentric
from astropy.table import Table
from astropy.time import Time

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.inference.corrections import corrected
from quasarmix.lightcurve import Origin
from quasarmix.models.single import DRWSettings
from quasarmix.signals.moon import moonlight

NIGHTS = 58000.0 + np.sort(np.random.default_rng(1).choice(1200, 400, replace=False))
ERROR = 0.1
BIAS = 0.15


def true_moonlight(mjd):
    """The square of the share of the Moon's disc that is lit."""
    time = Time(mjd, format="mjd", scale="tdb")
    earth, moon, sun = (
        get_body_barycentric(body, time, ephemeris="builtin") for body in ("earth", "moon", "sun")
    )
    to_moon = moon - earth
    to_sun = sun - earth
    cosine = (to_moon.dot(to_sun) / to_moon.norm() / to_sun.norm()).to_value("")
    return ((1 - cosine) / 2) ** 2


@pytest.fixture(scope="module")
def light():
    return true_moonlight(NIGHTS)


@pytest.fixture(scope="module")
def moonlit(light):
    lc = qm.simulate_drw(NIGHTS, sigma=0.01, error=ERROR, seed=1)
    return replaced(lc, value=lc.value - BIAS * light)


def by_night(lc):
    return corrected(lc, DRWSettings(nightly=True)).curve


def bias_removed(lc, light, epochs=slice(None)):
    return np.polyfit(light[epochs], (by_night(lc).value - lc.value)[epochs], 1)[0]


@pytest.mark.parametrize("start", [40_000, 50_000, 60_000])
def test_the_moon_is_neither_early_nor_late(start):
    mjd = np.random.default_rng(1).uniform(start, start + 4000, 1500)
    truth = true_moonlight(mjd)
    delays = np.linspace(-1, 1, 41)
    misfits = [np.std(moonlight(mjd + delay, 0.0) - truth) for delay in delays]
    assert abs(delays[np.argmin(misfits)]) < 0.1
    assert min(misfits) < 0.04


@pytest.mark.parametrize(
    ("column", "offset"),
    [("mjd", 0), ("jd", 2_400_000.5), ("HJD-2450000", -49_999.5), ("MJD-55000", -55_000)],
)
def test_the_bias_goes_however_the_dates_are_counted(moonlit, light, column, offset):
    table = Table({column: NIGHTS + offset, "mag": moonlit.value, "magerr": moonlit.error})
    lc = qm.read_light_curve(table, time_column=column)
    assert bias_removed(lc, light) == pytest.approx(BIAS, abs=0.04)
    np.testing.assert_allclose(by_night(lc).value, by_night(moonlit).value)


def with_noise(size):
    lc = qm.simulate_drw(NIGHTS, sigma=0.003, error=1e-9, seed=1)
    noise = ERROR * size * np.random.default_rng(2).standard_normal(len(lc))
    return qm.LightCurve(NIGHTS, lc.value + noise, ERROR)


def test_errors_grow_in_moonlight_as_the_scatter_does(light):
    error = by_night(with_noise(1 + light)).error
    assert error[light > 0.9].mean() / error[light < 0.1].mean() == pytest.approx(2, rel=0.25)


def test_errors_never_shrink_in_moonlight(light):
    np.testing.assert_allclose(by_night(with_noise(2 - light)).error, ERROR)


@pytest.mark.parametrize(
    "labels",
    [
        *({"origin": Origin(survey=name)} for name in ("Gaia", "NEOWISE", "Kepler, K2 or TESS")),
        *({"origin": Origin(survey=name)} for name in ("Fermi LCR", "OGIP")),
        *({"band": name} for name in ("W1", "UVW2", "uvm2", "NUV", "BP", "F814W", "Swift_V")),
        *({"instrument": name} for name in ("Swift/UVOT", "HST", "tess", "XMM-OM")),
        {"origin": Origin("data/NGC5548_V_swift.dat")},
    ],
    ids=str,
)
def test_space_data_are_left_alone(moonlit, labels):
    after = by_night(replaced(moonlit, **labels))
    np.testing.assert_array_equal(after.value, moonlit.value)
    np.testing.assert_allclose(after.error, moonlit.error)


@pytest.mark.parametrize(
    "labels",
    [
        *({"band": name} for name in ("g", "V", "rp", "w")),
        *({"instrument": name} for name in ("ZTF", "Wise Observatory", "Tessier")),
        {"origin": Origin("Swift_J1644_r.dat")},
        {"origin": Origin("matched_to_gaia.csv", survey="ZTF")},
    ],
    ids=str,
)
def test_ground_data_with_like_names_are_corrected(moonlit, light, labels):
    assert bias_removed(replaced(moonlit, **labels), light) == pytest.approx(BIAS, abs=0.04)


def test_of_two_instruments_in_one_curve_only_that_on_the_ground_is_corrected(moonlit, light):
    in_space = np.arange(len(moonlit)) % 4 == 0
    lc = replaced(moonlit, instrument=np.where(in_space, "Swift", "LCO"))
    assert bias_removed(lc, light, in_space) == 0
    assert bias_removed(lc, light, ~in_space) == pytest.approx(BIAS, abs=0.05)


@pytest.mark.parametrize(
    ("times", "why"), [(NIGHTS - 58000, "not known to be dates"), (NIGHTS[:11], "12 nights")]
)
def test_it_is_said_when_the_times_rule_the_correction_out(times, why, tmp_path):
    lc = qm.simulate_drw(times, seed=1)
    with pytest.warns(qm.QuasarmixWarning, match=f"moonlight is not corrected for.*{why}"):
        best = qm.estimate_drw(lc, recipe="survey")
    best.save(tmp_path / "best.h5")
    with qm.open_archive(tmp_path / "best.h5") as archive:
        assert why in archive.summary["message"][0]
        assert "WARNING: moonlight is not corrected" in repr(archive["simulated"])
    with pytest.warns(qm.QuasarmixWarning, match=why):
        qm.fit_joint(lc, recipe="survey", draws=20, warmup=20, thin=1, seed=1)


def test_nothing_is_said_where_no_correction_was_due():
    undated = qm.simulate_drw(NIGHTS - 58000, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", qm.QuasarmixWarning)
        qm.estimate_drw(undated, recipe="survey", nightly=False)
        qm.estimate_drw(replaced(undated, instrument="TESS"), recipe="survey")
        qm.estimate_drw(replaced(undated, time=NIGHTS), recipe="survey")


def test_a_stored_fit_keeps_the_correction_that_it_was_fitted_with(moonlit, monkeypatch, tmp_path):
    with monkeypatch.context() as earlier_version:
        earlier_version.setattr("quasarmix.signals.moon._NEW_MOON_MJD", 3.0)
        best = qm.estimate_drw(moonlit, recipe="survey")
        best.save(tmp_path / "best.h5")
        residuals = best.residuals().standardised
    assert qm.estimate_drw(moonlit, recipe="survey").summary() != best.summary()
    with qm.open_archive(tmp_path / "best.h5") as archive:
        (stored,) = archive
    assert stored.summary() == best.summary()
    np.testing.assert_array_equal(stored.residuals().standardised, residuals)
