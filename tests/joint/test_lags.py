"""The warning that a joint fit's curves are not simultaneous."""

import re
import warnings

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from benchmarks import lags as benchmark
from quasarmix.core.arguments import replaced
from quasarmix.signals.lags import remarks_on_lags

QUICK = {"draws": 20, "warmup": 20, "thin": 1, "seed": 1}
NIGHTS = np.arange(57000, 58500, 5.0)
NIGHTS = NIGHTS[NIGHTS % 365 < 250]


def tables(*delays, seed=1):
    """One quasar on the same nights, later by each delay, with a few outliers."""
    times = {str(number): NIGHTS - delay for number, delay in enumerate(delays)}
    noise = {"error": 0.01, "errors": "gaussian-mixture", "theta": 0.02}
    curves = qm.simulate_joint(times, sigma=0.01, **noise, seed=seed)
    return [Table({"mjd": NIGHTS, "mag": lc.value, "magerr": lc.error}) for lc in curves]


def warning_of(curves, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = qm.fit_joint(curves, **QUICK, **options)
    said = " ".join(str(each.message) for each in caught if "simultaneous" in str(each.message))
    assert said in fit.summary()["message"]
    return said


def lag_in(said):
    late, early, days = re.search(r"but (.+) seems to lag (.+) by ([\d.]+) days", said).groups()
    return late, early, float(days)


@pytest.mark.parametrize("names", [("A", "B"), ("g", "r"), ("north", "south")])
@pytest.mark.parametrize("delay", [15, 120, -60, 400])
def test_a_lag_is_found_whatever_the_names(names, delay):
    said = warning_of(dict(zip(names, tables(0, delay), strict=True)))
    late, early, days = lag_in(said)
    assert (early, late) == (names if delay > 0 else names[::-1])
    assert days == pytest.approx(abs(delay), rel=0.15)
    assert "fit each image or curve alone" in said


def test_one_late_image_among_four_is_found_in_files_with_microlensing(tmp_path):
    paths = []
    for name, table in zip("1234", tables(0, 0, 0, 50), strict=True):
        table["mag"] += int(name) * (0.3 + 5e-5 * (NIGHTS - NIGHTS[0]))
        table["telescope"] = "Euler"
        paths.append(tmp_path / f"lens_{name}.csv")
        table.write(paths[-1])
    late, _, days = lag_in(warning_of(paths, recipe="survey"))
    assert late == "lens_4"
    assert days == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize(
    "stems", [("q_image_A", "q_image_B"), ("image1", "image2"), ("imgA", "imgC")]
)
def test_curves_that_are_called_images_need_no_lag(stems, tmp_path):
    named = dict(zip(stems, tables(0, 0), strict=True))
    for stem, table in named.items():
        table.write(tmp_path / f"{stem}.csv")
    for given in (named, sorted(tmp_path.iterdir())):
        assert "images of a lensed quasar" in warning_of(given)


def test_nor_do_columns_that_are_lettered():
    first, second = tables(0, 0)
    first.rename_columns(["mag", "magerr"], ["mag_A", "magerr_A"])
    first["mag_B"] = second["mag"]
    first["magerr_B"] = second["magerr"]
    assert "A, B are named like the images" in warning_of(first)


@pytest.mark.parametrize(
    "labels",
    [{"instrument": "AB"}, {"band": "BV"}, {"band": "BC"}, {"band": "gr"}, {"band": "UB"}],
    ids=str,
)
def test_telescopes_and_filters_that_do_not_lag_get_no_warning(labels):
    ((attribute, names),) = labels.items()
    curves = [
        replaced(qm.read_light_curve(table), **{attribute: name})
        for table, name in zip(tables(0, 0), names, strict=True)
    ]
    assert warning_of(curves) == ""


def test_false_alarms_are_rare_in_simulations():
    assert sum(bool(remarks_on_lags(benchmark.two_telescopes(seed))) for seed in range(200)) <= 2


def test_outliers_on_shared_nights_do_not_pass_for_a_short_lag():
    warned = 0
    for seed in range(100):
        first, second = map(qm.read_light_curve, tables(0, 0, seed=seed))
        warned += bool(
            remarks_on_lags([replaced(first, instrument="A"), replaced(second, instrument="B")])
        )
    assert warned == 0


def test_constant_and_short_curves_are_no_trouble():
    constant = qm.LightCurve(NIGHTS, np.full(len(NIGHTS), 19.0), 0.01, band="g")
    other = replaced(qm.read_light_curve(tables(0)[0]), band="r")
    short = qm.LightCurve(NIGHTS[:2], [19.0, 19.1], 0.01, band="i")
    assert remarks_on_lags([constant, other, short, replaced(constant, band="z")]) == []


@pytest.mark.slow
def test_real_lenses_are_warned_of_and_real_quasars_are_not(data_dir):
    assert all(map(remarks_on_lags, benchmark.in_folder("lags/lens")))
    assert sum(bool(remarks_on_lags(pair)) for pair in benchmark.challenge_pairs()) >= 40
    quasars = benchmark.in_folder("stripe82/quasars") + benchmark.several_surveys()
    assert np.mean([bool(remarks_on_lags(curves)) for curves in quasars]) < 0.002
