"""Predictions at times that count from another zero than the fit's."""

import warnings

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

import quasarmix as qm

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")

#: What each column adds to an MJD.
AXES = {"mjd": 0.0, "jd": 2_400_000.5, "HJD-2450000": -49_999.5, "JD-2440000": -39_999.5}
QUICK = {"draws": 50, "thin": 1, "seed": 1}


def as_table(lc, column):
    return Table({column: lc.time + AXES[column], "mag": lc.value, "magerr": lc.error})


def quasar(start=58000):
    return qm.simulate_drw(np.arange(start, start + 1500, 11), error=0.01, seed=1)


def assert_follows(fit, times, lc):
    prediction = fit.predict(times, draws=8)
    np.testing.assert_allclose(prediction.mean, lc.value, atol=0.04)
    return prediction


@pytest.mark.parametrize("own", ["mjd", "jd", "HJD-2450000"])
@pytest.mark.parametrize("asked", ["mjd", "jd"])
def test_mjd_and_jd_serve_for_any_dated_curve(own, asked):
    lc = quasar()
    best = qm.estimate_drw(qm.read_light_curve(as_table(lc, own)))
    times = lc.time + AXES[asked]
    np.testing.assert_array_equal(assert_follows(best, times, lc).time, times)
    assert_follows(best, Time(lc.time, format="mjd"), lc)


@pytest.mark.parametrize("recipe", [None, "survey"])
@pytest.mark.parametrize(
    ("column", "start"), [("jd", 58000), ("HJD-2450000", 58000), ("JD-2440000", 48000)]
)
def test_a_joint_fit_takes_the_times_of_each_input(column, start, recipe, tmp_path):
    lc = quasar(start)
    inputs = {"one": as_table(lc, column)[::2], "two": as_table(lc, "mjd")[1::2]}
    fit = qm.fit_joint(inputs, recipe=recipe, **QUICK)
    fit.save(tmp_path / "fit.h5")
    with qm.open_archive(tmp_path / "fit.h5") as archive:
        (reopened,) = archive
    mixed = lc.time + np.resize([AXES[column], 0.0], len(lc))
    for times in (lc.time, lc.time + AXES[column], lc.time + AXES["jd"], mixed):
        assert_follows(fit, times, lc)
        assert_follows(reopened, times, lc)


def test_a_long_forecast_keeps_its_axis():
    best = qm.estimate_drw(qm.read_light_curve(as_table(quasar(), "HJD-2450000")))
    # Its last time is also the MJD of an epoch.
    forecast = best.predict([9000, 30_000, 58_300])
    assert forecast.mean[2] == pytest.approx(forecast.mean[1], abs=1e-3)
    in_jd = best.predict(np.array([9000, 30_000, 58_300]) + 2_450_000)
    np.testing.assert_allclose(in_jd.mean, forecast.mean)


@pytest.mark.parametrize(
    ("start", "times"),
    [
        (58000, [8100, 8200]),  # perhaps HJD − 2450000, but no input said so
        (58000, np.arange(100)),
        (58000, [2018.5]),
        (58000, [5e9]),
        (0, [58100]),
        (8000, [2_458_100]),
    ],
)
def test_times_that_are_all_far_from_the_data_get_a_warning(start, times):
    best = qm.estimate_drw(quasar(start))
    with pytest.warns(qm.QuasarmixWarning, match=f"far outside the data .{start} to"):
        prediction = best.predict(times)
    assert prediction.mean == pytest.approx(best.summary()["mu"], abs=0.05)


def test_a_time_that_two_reduced_dates_could_mean_is_not_guessed():
    lc = quasar()
    inputs = {
        name: Table({name: lc.time + 2_400_000.5 - zero, "mag": lc.value, "magerr": lc.error})[
            part::2
        ]
        for part, (name, zero) in enumerate({"JD-2457000": 2457000, "JD-2457500": 2457500}.items())
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qm.QuasarmixWarning)
        fit = qm.fit_joint(inputs, **QUICK)
    with pytest.warns(qm.QuasarmixWarning, match="far outside"):
        fit.predict([1500])
