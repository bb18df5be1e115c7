"""`LightCurve` on arrays. tests/photometry covers files and tables."""

import pickle

import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from hypothesis import given, strategies as st

import quasarmix as qm

cells = st.sampled_from([1.0, 2.5, 19.0, -3.0, 0.0, np.nan, np.inf, -99.0])


@given(st.lists(st.tuples(cells, cells, cells), max_size=30))
def test_every_row_is_kept_in_order_or_counted(rows):
    time, value, error = np.reshape(rows, (-1, 3)).T
    lc = qm.LightCurve(time, value, error)
    usable = np.isfinite(time) & (abs(value) < 30) & (error > 0) & (error < 9)
    assert sorted(lc.rows) == np.flatnonzero(usable).tolist()
    assert len(lc) + lc.n_dropped == len(rows)
    assert (np.diff(lc.time) >= 0).all()
    np.testing.assert_array_equal(
        [lc.time, lc.value, lc.error], np.array([time, value, error])[:, lc.rows]
    )


def test_units_and_masks_end_here():
    value = np.ma.array([19_000, 19_100, 19_200], mask=[0, 1, 0])
    lc = qm.LightCurve(
        [48, 24, 0] * units.hour, value / 1000, [50, 50, 50] * units.mmag, unit="mag"
    )
    assert (lc.time.tolist(), lc.rows.tolist()) == ([0, 2], [2, 0])
    lc = qm.LightCurve(Time(["2020-01-01", "2020-01-03"]), [1, 2] * units.mJy, 30 * units.uJy)
    assert (lc.time.tolist(), lc.unit) == ([58849, 58851], "mJy")
    assert lc.error == pytest.approx([0.03, 0.03])


@pytest.mark.parametrize("unit", ["ABmag", "AB mag", "AB", "Vega", "Magnitudes", units.ABmag])
def test_every_name_for_magnitudes_means_magnitudes(unit):
    lc = qm.LightCurve([1, 2], [19, 99.99], 0.1, unit=unit)
    assert (lc.unit, lc.value.tolist()) == ("mag", [19])


def test_millimagnitudes_become_magnitudes():
    lc = qm.LightCurve([1], [500], 20, unit="mmag")
    assert (lc.unit, lc.value[0], lc.error[0]) == ("mag", 0.5, 0.02)


@pytest.mark.parametrize("redshift", [-99, -1, "1.2", np.nan])
def test_an_assigned_redshift_is_checked(redshift):
    with pytest.raises(qm.QuasarmixError, match="redshift"):
        qm.LightCurve([1], [19], 0.1).redshift = redshift


def test_the_callers_arrays_are_neither_shared_nor_locked():
    time = np.array([1.0, 2.0])
    lc = qm.LightCurve(time, [19, 19], 0.1)
    time[0] = 5
    assert lc.time[0] == pickle.loads(pickle.dumps(lc)).time[0] == 1
    assert not lc.time.flags.writeable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [19, 19], [1, 1]), "same length, not 3, 2 and 2"),
        (([[1, 2]], [19, 19], 0.1), "one-dimensional"),
        (([1, 2], ["a", "b"], 0.1), "real numbers"),
        (([1, 2] * units.m, [19, 19], 0.1), "not a unit of time"),
        (([1, 2], [19, 19] * units.mag, [1, 1] * units.Jy), "value is in mag but error is in Jy"),
        ((np.arange(20), 500.0 + np.arange(20), 3.0), "flux"),
        (([1, 2], [3e-17, 4e-17], 1e-18), "unit='flux'"),
    ],
)
def test_bad_arrays_are_explained(arguments, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.LightCurve(*arguments)


def test_a_warning_points_at_the_callers_line():
    times = np.float32(59000 + np.arange(20) / 1000)
    with pytest.warns(qm.QuasarmixWarning, match="float32") as caught:
        qm.read_light_curve({"mjd": times, "mag": np.full(20, 19.0), "err": np.full(20, 0.1)})
    assert {warning.filename for warning in caught} == {__file__}
