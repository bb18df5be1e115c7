"""Refusals and warnings name what is at fault, and their advice works when it is pasted."""

import shlex
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import quasarmix as qm
from quasarmix.core.arguments import command_line
from quasarmix.core.display import text_card
from quasarmix.photometry import curves_from_file
from .samples import (
    ERR,
    FLAG,
    MAG,
    PLAIN,
    TIME,
    N,
    as_options,
    assert_is_sample,
    csv,
    python_advice,
    read_options_of,
    read_warned,
    rows,
    shell_advice,
)

AWKWARD_NAMES = ["Observer Code", "it's", 'the "cam"', "$HOME", "a;b (c)", "-x", "none", "a\\b*"]
OTHER = (MAG + 1, 2 * ERR)
BANDS = np.resize(["g", "r"], N)

#: Each has the sample as its first curve, once the advice is followed.
REFUSED = {
    "value": "mjd,mag psf,mag psf err,mag ap,mag ap err\n" + rows(TIME, MAG, ERR, *OTHER),
    "everything": "hjd,jd,mag_a,mag_a_err,mag_a_unc,mag_ap,mag_ap_err,band,filter,star,target\n"
    + rows(TIME, TIME + 1, MAG, ERR, 2 * ERR, *OTHER, "g", "r", "a", "b"),
    "repeated names": "mjd,mag,magerr,mag,magerr,catflags\n" + rows(TIME, MAG, ERR, *OTHER, 0),
    "unknown value": "mjd,My Star,My Star err\n" + rows(TIME, MAG, ERR),
    "two joined": "mjd_x,mag_x,magerr_x,mjd_2,mag_2,magerr_2\n"
    + rows(TIME, MAG, ERR, TIME + 1, *OTHER),
    "no header": rows(TIME, MAG, ERR, 7, 8),
    "unnamed band": csv(PLAIN | {"my colour": "g"}) + rows(TIME, *OTHER, "r"),
    "text without header": rows(TIME, MAG, ERR, "a1") + rows(TIME, *OTHER, "b2"),
    "zero time": "time,tstart [d],time_end,mag,err\n" + rows(0, TIME, TIME + 1, MAG, ERR),
    "seconds": "time,mag,err\n" + rows(TIME * 86400, MAG, ERR),
    "all flagged": csv(PLAIN | {"catflags": 1}),
}


def refusal_of(path, **options):
    with pytest.raises(qm.QuasarmixError) as caught:
        qm.read_light_curve(path, **options)
    return str(caught.value)


@pytest.mark.parametrize("case", REFUSED)
def test_one_refusal_gives_all_the_options_that_read_the_file(saved, case):
    path = saved(REFUSED[case], "curve.csv")
    message = refusal_of(path)
    for options in (as_options(shell_advice(message)[0]), python_advice(message)[0]):
        assert_is_sample(qm.read_light_curves(path, **options)[0])


def test_advice_chooses_an_object_and_a_band_that_go_together(saved):
    name = "SDSS J000006.53+003055.2 (the brighter image of two)"
    text = csv(PLAIN | {"name": name, "band": "H beta"}) + rows(TIME, *OTHER, "b", "g")
    path = saved(text, "curve.csv")
    message = refusal_of(path)
    for options in (as_options(shell_advice(message)[0]), python_advice(message)[0]):
        assert_is_sample(qm.read_light_curve(path, **options))


@pytest.mark.parametrize(
    ("header", "roles"),
    [
        ("phase,level,width", {"time", "value", "error"}),
        ("phase,level,level_err", {"time", "value"}),
        ("phase,mag,width", {"time", "error"}),
        ("mjd,flux,width", {"error"}),
    ],
)
def test_a_refusal_names_each_missing_option_and_no_other(header, roles):
    columns = dict(zip(header.split(","), (TIME - 58000, MAG, ERR), strict=True))
    nested = {name: [cells, cells] for name, cells in columns.items()}
    for table in (columns, pd.DataFrame(nested)):
        message = refusal_of(table)
        assert {role for role in ("time", "value", "error") if f"--{role}-" in message} == roles


def test_a_file_without_a_header_is_refused_once(saved):
    path = saved(rows("a1", TIME, MAG, ERR, 7) + rows("b2", TIME, *OTHER, 7))
    positions, ids, *_ = shell_advice(refusal_of(path))
    assert_is_sample(qm.read_light_curves(path, **as_options(positions + ids))[0])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"magerr": -ERR}, "error not positive: 12.* magerr as the error"),
        ({"is_limit": 1}, "limits are marked in is_limit"),
        ({"mag": 100 * MAG}, "column mag: the values are not magnitudes"),
        ({"mjd": np.where(FLAG, 5.8e9, TIME)}, "mjd reaches .* in data row 4,.*correct or empty"),
        ({"mjd": TIME + FLAG * 2400000.5}, "full Julian dates .* in data row 4.* in data row 1"),
    ],
)
def test_a_refusal_names_the_row_or_column(read, columns, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        read(csv(PLAIN | columns))


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_the_advice_of_a_warning_can_be_pasted(tmp_path, name):
    second = np.arange(60) % 2
    table = {"mjd": 58000.0 + np.arange(60), "mag": 19.0 + second, "magerr": 0.02, name: second}
    path = tmp_path / "curve.parquet"
    pd.DataFrame(table).to_parquet(path)
    jointly, alone = shell_advice(read_warned(path)[1])
    with warnings.catch_warnings(action="error"):
        (lc,) = curves_from_file(path, read_options_of(jointly))
        assert lc.instrument.tolist() == list(map(str, second))
        assert [lc.value[0] for lc in qm.read_light_curves(path, **as_options(alone))] == [19, 20]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_a_real_shell_takes_the_names_as_they_are():
    words = " ".join(command_line(band=name) for name in AWKWARD_NAMES)
    printed = subprocess.run(
        ["sh", "-c", f"printf '%s\\n' {words}"], capture_output=True, text=True
    )
    assert printed.stdout.splitlines()[1::2] == AWKWARD_NAMES


@pytest.mark.parametrize("start", range(60, 100, 6))
def test_a_report_does_not_break_a_line_inside_an_option(start):
    option = command_line(instrument_column="Observer Code")
    card = text_card("title", [["a"]], [f"{'x' * start} {option} or else"])
    (line,) = (line for line in card.splitlines() if "--" in line)
    assert "Observer Code" in shlex.split(line)


def many_bands(count):
    return {
        "mjd": 58000.0 + np.arange(3 * count),
        "mag": np.resize(MAG, 3 * count),
        "magerr": np.resize(ERR, 3 * count),
        "band": np.arange(3 * count) % count,
    }


def test_thousands_of_bands_are_refused_in_little_memory():
    table = many_bands(20_000)
    tracemalloc.start()
    message = refusal_of(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "20,000 bands in column band, above the limit of 1,000" in message
    assert peak < 30 * sum(cells.nbytes for cells in table.values())
    ignoring, choosing = python_advice(message)
    assert len(read_warned(table, **ignoring)[0][0]) == 60_000
    assert len(qm.read_light_curve(table, **choosing)) == 3


def test_the_limit_of_bands_is_for_one_object():
    table = many_bands(1001)
    assert len(qm.read_light_curves(table | {"object": table["band"] // 1000})) == 1001


def test_thousands_of_bands_side_by_side_are_refused():
    table = {"mhjd": TIME}
    for band in range(1001):
        table |= {f"mag_{band}": MAG, f"magerr_{band}": ERR}
    message = refusal_of(table)
    assert "1,001 bands stand side by side, above the limit of 1,000" in message
    assert_is_sample(qm.read_light_curve(table, **python_advice(message)[0]))
