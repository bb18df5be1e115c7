"""`quasarmix predict`."""

import json

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from .conftest import run


@pytest.fixture
def saved(single, here):
    single.save("q.h5")
    return single


def predicted(words):
    result = run(f"predict {words} --json")
    assert result.exit_code == 0, result.stderr
    return Table([json.loads(line) for line in result.stdout.splitlines()])


def test_a_grid(saved):
    for _ in range(2):
        assert run("predict q.h5 --range 60000,60000.2 --step 0.1 -o t.ecsv").exit_code == 0
    table = Table.read("t.ecsv")
    np.testing.assert_allclose(table["time"], [60000, 60000.1, 60000.2], rtol=1e-12)
    expected = saved.predict(table["time"])
    np.testing.assert_array_equal(table["mean"], expected.mean)
    np.testing.assert_array_equal(table["sd"], expected.sd)
    assert (table["time"].unit, table["sd"].unit) == ("d", "mag")
    assert predicted("q.h5")["time"][[0, -1]].tolist() == saved.light_curve.time[[0, -1]].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "61000\n60500.5\n",
        "# times\n61000\n60500.5",
        "MJD\n61000\n60500.5\n",
        "a,mjd\nx,61000\ny,60500.5\n",
    ],
)
def test_times_from_a_file(content, saved, here):
    (here / "times.txt").write_text(content)
    table = predicted("q.h5 --times times.txt")
    assert table["time"].tolist() == [61000, 60500.5]
    assert table["mean"].tolist() == predicted("q.h5 --times 61000,60500.5")["mean"].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [("a,mjd\n", "it has no times"), ("a,mjd\nx,61000\ny,\n", "data row 2 has no time")],
)
def test_a_fault_in_a_file_of_times_is_named(content, message, saved, here):
    (here / "times.csv").write_text(content)
    assert f"times.csv: {message}" in run("predict q.h5 --times times.csv").stderr


def test_each_curve_of_a_joint_fit_and_of_lags(joint, lags, here):
    joint.save("j.h5")
    table = predicted("j.h5 --times 55000")
    assert table["band"].tolist() == ["g", "r", "i"]
    assert table["mean"].tolist() == [joint.predict([55000], band=band).mean[0] for band in "gri"]
    lags.save("l.h5")
    (row,) = predicted("l.h5 --times 60050 --band hbeta")
    assert row["mean"] == lags.predict([60050], curve="hbeta").mean[0]


def test_a_survey_says_what_it_could_not_predict(survey):
    result = run(f"predict {survey} --times 100")
    assert "Not fitted (short" in result.stderr
    assert len(predicted(f"{survey} --times 100")) == 3
    assert predicted(f"{survey} --times 100 --id long")["object_id"].tolist() == ["long"]
    assert "has a fit to predict from" in run(f"predict {survey} --id short").stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("q.h5 --id nobody", "has no object 'nobody'"),
        ("q.h5 --band z", "no fit of band 'z'"),
        ("q.h5 --times 1,x", "neither a file nor numbers"),
        ("q.h5 --times nan", "must all be finite"),
        ("q.h5 --times 1 --step 2", "do not go with --times"),
        ("q.h5 --step 0", "--step"),
        ("q.h5 --step 1e-12", "GB of memory"),
        ("q.h5 --range 5,1", "two rising times"),
        (f"q.h5 --times {qm.example_path('hospitals.csv')}", "needs a time on each line"),
        (f"{qm.example_path('quasar.csv')}", "quasarmix fit"),
        ("q.h5 --times mine.csv -o mine.csv", "is an input"),
    ],
)
def test_refusals(words, message, saved, here):
    (here / "mine.csv").write_text("time\n60100\n")
    result = run(f"predict {words}")
    assert result.exit_code
    assert message in result.stderr
