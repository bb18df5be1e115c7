"""The screen only saves time: with and without it, a table gives the same curves and warnings."""

import warnings
from collections import Counter

import numpy as np
import pytest

from quasarmix.core.records import Rejected
from quasarmix.photometry import ReadOptions, curves_from_table
from quasarmix.photometry.curves import bands, screen

# The names of the time, the value and the error, and the typical value and error.
KINDS = {
    "magnitudes": ("mjd", "mag", "magerr", 19.0, 0.05),
    "flux": ("mjd", "flux", "flux_err", 900.0, 10.0),
    "flux like magnitudes": ("mjd", "flux", "flux_err", 19.0, 0.05),
    "flux near zero": ("mjd", "flux", "flux_err", 0.0, 90.0),
    "flux with a unit": ("hjd", "flux [uJy]", "flux_err [uJy]", 900.0, 10.0),
    "unnamed": ("time", "y", "yerr", 19.0, 0.05),
}


@pytest.fixture(autouse=True)
def screening_even_one_curve(monkeypatch):
    monkeypatch.setattr(screen, "FEWEST_CURVES", 1)


def faults(curve, rng):
    """Return the ways to spoil a curve. Each is a list of (column, rows, new cells)."""
    time = curve["time"]
    value = curve["value"]
    error = curve["error"]
    count = len(time)
    one, two, three = rng.integers(count, size=3)
    every = slice(None)
    half = np.arange(count) >= count / 2
    odd = np.arange(count) % 2 == 1
    step = 40 * error[0]
    copied = [(name, two, curve[name][one]) for name in curve]
    return [
        [("time", one, rng.choice([np.nan, np.inf, 0.0, 9.0, -99.0, 2.45e6, 1e9]))],
        [("value", one, rng.choice([np.nan, np.inf, -99.0, -999.9, 30.0, -30.0, -19.0, 0.0]))],
        [("error", one, rng.choice([np.nan, np.inf, 0.0, -1.0, 9.0, 1e-12, 1e-6, 2e-6]))],
        [("time", every, time - time.min())],
        [("time", every, time - time.min()), ("time", one, -999.0)],
        [("time", every, time[::-1].copy())],
        [("time", every, rng.permutation(time))],
        [("time", every, time[0])],
        [("time", every, np.repeat(time, 2)[:count])],
        [("time", two, time[one])],
        copied,
        [*copied, ("time", three, time[one])],
        [("value", every, value * 1000)],
        [("error", every, error * rng.choice([1e-12, 40]))],
        [("time", every, np.r_[time[~odd], time[odd]]), ("value", half, value[half] + step)],
        [("camera", odd, 2), ("value", odd, value[odd] + step)],
        [("ra", odd, 150 + rng.choice([3, 30, 300]) / 3600), ("value", odd, value[odd] + step)],
        [("ra", one, np.nan)],
        [("catflags", rng.choice([odd, np.arange(count) == one]), 32768)],
        [("is_limit", rng.choice([odd, np.arange(count) == one]), 1)],
        [("spoilt", one, 1)],
    ]


def faulty_curve(rng, level, size):
    count = rng.choice([1, 2, 3, 12, 40, 40, 40, 70])
    curve = {
        "time": np.sort(rng.uniform(58000, 60000, count)),
        "value": level + size * rng.normal(size=count),
        "error": size * rng.uniform(0.9, 1.1, count),
        "ra": np.full(count, 150.0),
        "dec": np.full(count, 2.0),
        "camera": np.ones(count, dtype=int),
        "catflags": np.zeros(count, dtype=int),
        "is_limit": np.zeros(count, dtype=int),
        "spoilt": np.zeros(count, dtype=int),
    }
    for _ in range(rng.choice([0, 1, 1, 1, 2])):
        with np.errstate(all="ignore"):
            ways = faults(curve, rng)
        for name, rows, cells in ways[rng.integers(len(ways))]:
            curve[name][rows] = cells
    return curve


def faulty_table(rng, kind):
    time, value, error, level, size = KINDS[kind]
    curves = [faulty_curve(rng, level, size) for _ in range(120)]
    columns = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
    numbers = np.repeat(np.arange(len(curves)), [len(curve["time"]) for curve in curves])
    table = {
        "object_id": numbers // 2,
        "band": np.array(["g", "r"])[numbers % 2],
        time: columns["time"],
        value: columns["value"].astype(object),
        error: columns["error"],
    }
    is_spoilt = columns["spoilt"] == 1
    table[value][is_spoilt] = rng.choice(["bad", ">21"], np.count_nonzero(is_spoilt))
    for names in (["ra", "dec"], ["camera"], ["is_limit"]):
        if rng.random() < 0.7:
            table |= {name: columns[name] for name in names}
    if kind == "magnitudes" and rng.random() < 0.5:  # as ZTF's
        table["catflags"] = columns["catflags"]
        table["filtercode"] = np.strings.add("z", table.pop("band"))

    # The curves take turns, but each keeps the order of its own rows.
    order = np.argsort(np.argsort(rng.permutation(numbers), kind="stable"))
    return {name: cells[order] for name, cells in table.items()} if rng.random() < 0.5 else table


def described(entry):
    """Return all that there is to a curve, as something that can be compared."""
    if isinstance(entry, Rejected):
        return entry
    description = {}
    for name, item in vars(entry).items():
        if isinstance(item, np.ndarray):
            item = (item.dtype, item.tobytes(), item.flags.writeable, item.flags.owndata)
        description[name] = repr(item)
    return description


def everything_read(table, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        entries = curves_from_table(table, options, source="table", default_id="")
    return list(map(described, entries)), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_the_screen_changes_nothing(kind, seed, monkeypatch):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    table = faulty_table(rng, kind)
    options = ReadOptions(flux=seed % 3 == 1, keeps_instruments=seed % 3 == 2)
    monkeypatch.setattr(bands, "ROWS_AT_ONCE", 1500)
    screened = everything_read(table, options)

    monkeypatch.setattr(screen, "ROWS_AT_ONCE", 0)
    monkeypatch.setattr(bands, "ROWS_AT_ONCE", 10**9)
    assert screened == everything_read(table, options)
    assert len(screened[0]) == 120


def test_only_a_faulty_curve_is_checked_alone(monkeypatch):
    rng = np.random.default_rng(1)
    table = {
        "object_id": np.repeat(np.arange(5), 30),
        "mjd": np.tile(np.arange(58000.0, 58300.0, 10), 5),
        "mag": rng.normal(19, 0.1, 150),
        "magerr": np.full(150, 0.05),
    }
    table["mag"][70] = -99
    found = Counter()
    verdicts = screen.Screen.verdicts

    def counted(*given):
        for order, may_have_odd_values, may_be_merged in verdicts(*given):
            found[order is None, may_have_odd_values, may_be_merged] += 1
        return verdicts(*given)

    monkeypatch.setattr(screen.Screen, "verdicts", counted)
    curves = curves_from_table(table, ReadOptions(), source="table", default_id="")
    assert [len(lc) for lc in curves] == [30, 30, 29, 30, 30]
    assert found == {(False, False, False): 4, (True, True, True): 1}


def test_a_bare_number_among_dates_does_not_pass_the_screen():
    table = {"date": ["2020-01-01", "58900", "2020-03-01"], "mag": [19.0, 19.1, 19.2]}
    table["magerr"] = [0.1, 0.1, 0.1]
    (entry,) = curves_from_table(table, ReadOptions(), source="table", default_id="")
    assert "'58900' in data row 2" in entry.message


def test_a_doubt_that_arises_only_once_flux_has_become_magnitudes():
    # 40 repeats are too few to suspect among 101 epochs, but not among the 100 that are positive.
    time = np.sort(58000.0 + np.r_[np.arange(61), np.arange(40)])
    flux = np.r_[900.0 + np.arange(100), -5]
    table = {"mjd": time, "flux": flux, "flux_err": np.full(101, 10.0)}
    _, messages = everything_read(table, ReadOptions())
    assert "40 of 100 epochs repeat a time" in messages[0]
