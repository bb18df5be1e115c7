"""Small made-up files that the models once fitted wrongly, or refused without saying where."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main

FILES = Path(__file__).parent / "files"
LENS = FILES / "lens_delay.rdb"
REFUSED = FILES / "failed_bins_refused.csv"
QUICK = {"draws": 50, "warmup": 50, "thin": 1, "seed": 1}
OF_BATCH = {"workers": 1, "progress": False}
LAG = "B seems to lag A by 120 days, as a lensed image.*fit each image or curve alone"


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def rows_in(message):
    return [int(row) for row in re.findall(r"data row (\d+)", message)]


def test_lensed_images_are_warned_of_in_python():
    with pytest.warns(qm.QuasarmixWarning, match=LAG):
        qm.fit_joint(LENS, **QUICK)
    for image in "AB":
        alone = qm.estimate_drw(qm.read_light_curve(LENS, band=image), prior="survey")
        assert alone.summary()["sigma"] == pytest.approx(0.010, rel=0.15)


def test_lensed_images_are_warned_of_on_the_command_line():
    words = ["fit", LENS, "--joint", "--seed", 1, "--draws", 50, "--thin", 1]
    assert re.search(LAG, " ".join(run(*words).output.split()))
    assert re.search(LAG, json.loads(run(*words, "--json").stdout)["message"])


def test_lensed_images_are_warned_of_in_a_batch_and_its_update(tmp_path):
    for _ in range(2):
        path = tmp_path / "run.h5"
        with qm.fit_batch(LENS, path, joint=True, update=True, **QUICK, **OF_BATCH) as archive:
            assert re.search(LAG, archive.summary["message"][0])
            assert re.search(LAG, " ".join(repr(archive["lens_delay"]).split()))


def test_a_prediction_at_a_files_own_julian_dates():
    fit = qm.fit_joint([FILES / "predict_jd.csv", FILES / "predict_mjd.csv"], seed=1)
    julian_dates = Table.read(FILES / "predict_jd.csv")["jd"]
    found = fit.predict(julian_dates).mean[[0, 8, 16]]
    np.testing.assert_allclose(found, [19.01, 18.94, 18.93], atol=0.01)


def test_the_failed_bins_are_named_and_the_advice_works():
    result = run("fit", REFUSED, "--flux", "--method", "map", "--prior", "survey")
    table = Table.read(REFUSED)
    failed = np.flatnonzero(table["flux"] < 1e-20)
    assert result.exit_code == 1
    assert rows_in(result.output) == (failed + 1).tolist()
    assert all(f"t = {time}," in result.output for time in table["mjd"][failed])
    table.remove_rows(failed)
    row = qm.estimate_drw(qm.read_light_curve(table, flux=True), prior="survey").summary()
    assert (row["n_used"], row["baseline"]) == (57, pytest.approx(590.04))


@pytest.mark.parametrize("recipe", [None, "survey"])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.filterwarnings("ignore:.*the error has collapsed")
def test_rows_are_named_in_their_own_file_whatever_the_order_and_the_fit(recipe, joint, tmp_path):
    times = np.repeat(np.arange(58000.0, 58300.0, 10), 2) + np.tile([0, 0.01], 30)
    lc = qm.simulate_drw(times, unit="flux", seed=1)
    good = Table({"mjd": lc.time + 3, "flux": lc.value, "flux_err": lc.error})
    bad = Table({"mjd": lc.time, "flux": lc.value, "flux_err": lc.error})[::-1]
    bad["flux_err"][[6, 20]] = 1e-20  # each is the second epoch of its night
    good.write(tmp_path / "good.csv")
    bad.write(tmp_path / "bad.csv")
    with pytest.raises(qm.QuasarmixError, match=r"bad\.csv: the values") as refusal:
        if joint:
            qm.fit_joint([tmp_path / "good.csv", tmp_path / "bad.csv"], flux=True, recipe=recipe)
        else:
            qm.fit_drw(qm.read_light_curve(tmp_path / "bad.csv", flux=True), recipe=recipe)
    assert rows_in(str(refusal.value)) == [7, 21]


@pytest.mark.parametrize(
    ("column", "option", "remedy"),
    [
        ("band", "--bands", {"bands": "n0,n1"}),
        ("telescope", "--instrument-column none", {"instrument_column": "none"}),
    ],
)
def test_too_many_bands_or_instruments_are_traced_to_their_column(column, option, remedy):
    lc = qm.simulate_drw(58000 + np.arange(750.0), seed=1)
    table = Table({"mjd": lc.time, "mag": lc.value, "magerr": lc.error})
    table[column] = [f"n{row % 150}" for row in range(len(table))]
    said = f"limit of 100.*in the column {column} are 150, beginning with n0.*{option}"
    with pytest.raises(qm.QuasarmixError, match=said):
        qm.fit_joint(table)
    assert qm.fit_joint(table, **remedy, **QUICK).summary()["status"] == "ok"


@pytest.mark.filterwarnings("ignore::quasarmix.QuasarmixWarning")
@pytest.mark.parametrize("recipe", [None, "survey"])
def test_a_row_is_traced_to_its_own_file_among_joined_nights(recipe, tmp_path):
    lc = qm.simulate_drw(58000 + np.arange(30.0), seed=1)
    for night in range(3):
        own = slice(10 * night, 10 * night + 10)
        table = Table({"mjd": lc.time[own], "mag": lc.value[own], "magerr": lc.error[own]})
        if night == 1:
            table["magerr"][3] = 1e-20
        table.write(tmp_path / f"night{night}.csv")
    with pytest.raises(qm.QuasarmixError, match=r"data row 4 of \S*night1\.csv \(t = 58013,"):
        qm.fit_joint(sorted(tmp_path.iterdir()), recipe=recipe)
