"""Files of one object whose names, keys or IDs are easy to misread in a joint fit."""

import json
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from tests.joint.test_sources import RED, A, B, pairs, parts, plain, written

FILES = Path(__file__).parent / "files"
STRAY = sorted((FILES / "stray_id").iterdir())


def fit_command(*arguments):
    options = ["--joint", "--json", "--seed", "1", "--draws", "50", "--thin", "1"]
    with warnings.catch_warnings(action="default"):
        result = CliRunner().invoke(main, ["fit", *map(str, arguments), *options])
    assert result.exit_code == 0, result.output
    return list(map(json.loads, result.stdout.splitlines())), result.stderr


def test_bands_in_the_middle_of_the_names():
    row = qm.fit_joint(sorted((FILES / "band_mid_name").iterdir()), seed=1).summary()
    assert (row["bands"], row["instruments"], row["n_used"]) == ("g,r,i", "", 120)
    sigmas = [row[f"sigma_{band}"] for band in "gri"]
    assert sigmas == pytest.approx([0.0138, 0.0099, 0.0060], rel=0.03)
    assert row["jitter"] < 0.003


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["g_q7.csv", "r_q7.csv"], ["g", "r"]),
        (["q7-g-lco.csv", "q7-r-lco.csv"], ["g", "r"]),
        (["q7.gband.lco.csv", "q7.rband.lco.csv"], ["g", "r"]),
        (["g/q7.csv", "r/q7.csv"], ["g", "r"]),
        (["q7_g_v.csv", "q7_r_v.csv"], ["g", "r"]),
        (["q7_g_lco.csv", "q7_g_wise.csv", "q7_r_lco.csv"], ["g lco", "g wise", "r lco"]),
        (["g-lco.csv", "g-wise.csv", "r-lco.csv"], ["g lco", "g wise", "r lco"]),
        (["q7_g_lco.csv", "q7_r_lco.csv", "q7_crts.csv"], ["g", "r", "crts"]),
        (["I_Zw_1_lco.csv", "I_Zw_1_wise.csv"], ["lco", "wise"]),
        (["q7_a_lco.csv", "q7_b_lco.csv", "q7_c_lco.csv"], ["a", "b", "c"]),
    ],
)
def test_a_band_anywhere_in_a_name(tmp_path, names, expected):
    tables = dict(zip(names, map(plain, (A, B, RED)), strict=False))
    assert pairs(written(tmp_path, tables)) == expected


def test_keys_are_instruments():
    files = {name: FILES / "dict_keys" / f"{name}.csv" for name in "AB"}
    row = qm.fit_joint(files, draws=50, thin=1, seed=1).summary()
    assert (row["bands"], row["instruments"]) == ("", "A,B")
    assert "offset_B" in row


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["A", "B", "C"], [("", "A"), ("", "B"), ("", "C")]),
        (["K", "LCO"], [("", "K"), ("", "LCO")]),
        (["B", "V"], [("B", ""), ("V", "")]),
        (["B", "V", "Halpha"], [("B", ""), ("V", ""), ("Halpha", "Halpha")]),
    ],
)
def test_keys_are_bands_only_where_they_can_be_nothing_else(keys, expected):
    tables = dict(zip(keys, map(plain, (A, B, RED)), strict=False))
    assert [(lc.band, lc.instrument) for lc in parts(tables)] == expected


def test_a_stray_id_does_not_keep_files_apart():
    (row,), _ = fit_command(*STRAY)
    assert (row["status"], row["n_used"]) == ("ok", 84)
    assert "1 row has the ID 120001500000009876" in row["message"]
    (row,), _ = fit_command(*STRAY, "--id-column", "none")
    assert row["n_used"] == 85
    with pytest.warns(qm.QuasarmixWarning, match="1 row has the ID"):
        assert qm.fit_joint(STRAY, draws=50, thin=1, seed=1).summary()["n_used"] == 84


def test_files_that_are_not_joined_are_warned_of(tmp_path):
    two = plain(A, "g")
    two["object_id"] = ["x", "y"] * 15
    rows, said = fit_command(*written(tmp_path, {"two.csv": two, "one.csv": plain(B, "g")}))
    assert len(rows) == 3
    assert "one.csv is joined to no other file" in said
