"""Text as people save it gives what clean text gives, or a message with the cause."""

import re

import numpy as np
import pytest
from astropy.io import ascii
from astropy.time import Time
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.core.exceptions import TooFewEpochsError
from quasarmix.photometry import ReadOptions, SoughtPhotometry
from quasarmix.tables.text import cells as text_cells
from quasarmix.tables.text.table import read_text
from .samples import ERR, MAG, PLAIN, TIME, UNFLAGGED, N, assert_is_sample, csv, rows

HEADER, BODY = "mjd,mag,magerr\n", rows(TIME, MAG, ERR)
CLEAN = HEADER + BODY
SPACED = CLEAN.replace(",", " ")
ISO = Time(TIME, format="mjd").isot
FORMS = {
    "utf-8 with mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Données de l’étoile à 5°\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "mjd\t\tmag\tmagerr\n" + BODY.replace(",", "\t"),
    "doubled tabs": CLEAN.replace(",", "\t\t"),
    "tabs and spaces": "mjd mag magerr\n" + re.sub(r",(.*),", r"\t\1 ", BODY),
    "bars": CLEAN.replace(",", " | "),
    "spaces": SPACED,
    "no header": BODY,
    "no header, a title": "My light curve of 3C 273\n" + BODY.replace(",", " "),
    "no header, a count": f"{N}\n" + BODY.replace(",", " "),
    "no header, a comment of three words": "# time series data\n" + BODY.replace(",", " "),
    "pandas' numbers as header": "0,1,2\n" + BODY,
    "no header, a comment of units": "# MJD mag mag\n" + BODY.replace(",", " "),
    "no header, a comment of axes": "# time vs magnitude\n" + BODY.replace(",", " "),
    "commented header": "# made today\n# " + SPACED,
    "comment below the header": HEADER + "# time, mag, more\n" + BODY,
    "comments between and after": CLEAN.replace("\n", "\n# checked\n"),
    "comment on a row": SPACED[:-1] + "  # cloudy\n",
    "title": "Light curve of Mrk 335, 2020\n\n" + CLEAN,
    "title of as many words": "Mrk 335 photometry\n" + SPACED,
    "title padded by a spreadsheet": "1001531,,\n,,\n" + CLEAN,
    "title of numbers": "12.5 -3.25\n" + SPACED,
    "separator line of Excel": "sep=;\n" + CLEAN.replace(",", ";"),
    "units row": HEADER + "d,mag,mag\n" + BODY,
    "units row that looks like names": "time,mag,err\nMJD,mag,mag\n" + BODY,
    "units in brackets": HEADER + "[days],(AB mag),(AB mag)\n" + BODY,
    "unknown second row": HEADER + "when,how bright,how sure\n" + BODY,
    "rule": "mjd mag magerr\n--- --- ------\n" + BODY.replace(",", " "),
    "rdb types": "mjd\tmag\tmagerr\nN\tN\t10N\n" + BODY.replace(",", "\t"),
    "units beside names": "MJD (days) Mag [mag] Error [mag]\n" + BODY.replace(",", " "),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "spaces round cells": CLEAN.replace(",", " ,  "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters on rows only": HEADER + BODY.replace("\n", ",\n"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "single quotes": re.sub(r"[^,\n]+", r"'\g<0>'", CLEAN),
    "quoted remarks": csv(PLAIN | {"remark": '"thin, high\ncloud"'}),
    "apostrophes": csv(PLAIN | {"observer": "O'Neil"}, sep=" "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": HEADER + rows([f'"{time:,}"' for time in TIME], MAG, ERR),
    "fortran": HEADER + rows(TIME, MAG, [f"{error:.3E}".replace("E", "D") for error in ERR]),
    "unicode minus": HEADER + rows(TIME, MAG, [f"{error:.3e}".replace("-", "−") for error in ERR]),
    "iso dates": "date,mag,magerr\n" + rows(ISO, MAG, ERR),
    "iso dates in utc": "time,mag,magerr\n" + rows(np.char.add(ISO, "Z"), MAG, ERR),
    "iso dates with a space": "date mag magerr\n"
    + rows(np.char.replace(ISO, "T", " "), MAG, ERR, sep=" "),
    "unnamed index": "," + HEADER + rows(range(N), TIME, MAG, ERR),
    "row names of R": "mjd mag magerr\n" + rows(range(1, N + 1), TIME, MAG, ERR, sep=" "),
    "closing line": CLEAN + "END\n",
    "total row": "," + HEADER + rows(range(N), TIME, MAG, ERR) + "Total,700000.1,228.2,0.5\n",
    "two files joined": CLEAN.replace(f"\n{TIME[5]}", f"\n{HEADER}{TIME[5]}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_file(read, form):
    lc = read(FORMS[form])
    assert_is_sample(lc)
    assert lc.rows.tolist() == list(range(N))
    assert lc.dropped == {}


@pytest.mark.parametrize("mark", ["", "NaN", "null", "--", "N/A", '""', "#DIV/0!", "#N/A", "inf"])
@pytest.mark.parametrize("row", [0, 3, N - 1])
@pytest.mark.parametrize("columns", [["mjd"], ["magerr"], ["mag", "magerr"]])
def test_a_missing_cell_is_dropped_and_counted(read, mark, row, columns):
    kept = np.arange(N) != row
    lc = read(
        csv(PLAIN | {name: np.where(kept, PLAIN[name].astype(str), mark) for name in columns})
    )
    assert_is_sample(lc, kept)
    assert lc.dropped == {"missing or not finite": 1}
    assert lc.rows.tolist() == np.flatnonzero(kept).tolist()


def test_a_first_row_without_numbers_is_not_the_header(read):
    lc = read(HEADER + "nan,nan,nan\n" + BODY)
    assert_is_sample(lc)
    assert lc.n_dropped == 1


def test_rows_are_found_where_most_are_empty(read):
    lc = read(CLEAN + "".join(f"{59000 + day},,\n" for day in range(200)))
    assert_is_sample(lc)
    assert lc.n_dropped == 200


def test_a_limit_is_no_measurement(read):
    lc = read(csv(PLAIN | {"mag": np.where(UNFLAGGED, MAG.astype(str), ">19.5")}))
    assert_is_sample(lc, UNFLAGGED)
    assert lc.dropped == {"upper limit": 1}


def test_dates_respect_their_time_zone(read):
    lc = read("time,mag,err\n2000-01-01T12:00+02:00,19,0.1\n2000-01-02,19,0.1\n2000/1/3.5,19,0.1\n")
    assert lc.time == pytest.approx([51544 + 10 / 24, 51545, 51546.5], abs=1e-9)


def test_ignored_lines_are_reported(read):
    assert "ignored the line 'END'" in read(FORMS["closing line"]).origin.notes


@pytest.mark.parametrize("names", ["mjd g r", "MJD mag limmag", "Date JD averagemag"])
def test_a_commented_header_without_errors_is_not_read_by_position(read, names):
    with pytest.raises(qm.QuasarmixError, match=r"no error column|the value could be"):
        read(f"# {names}\n" + rows(TIME, MAG, ERR, sep=" "))


def test_the_users_names_find_a_commented_header(read):
    lc = read(
        "# a b c\n" + rows(ERR, TIME, MAG, sep=" "),
        time_column="b",
        value_column="c",
        error_column="a",
    )
    assert_is_sample(lc)


FIXED = HEADER + rows(TIME, MAG, [f"{error:.4f}" for error in ERR])
REFUSALS = {
    "cut within a row": (CLEAN[: CLEAN.rindex(",")], f"line {N + 1} has 2 cells.*cut short"),
    "cut within a number": (FIXED[:-3], "cut short within its last number"),
    "short row": (SPACED.replace(f" {MAG[4]} ", " "), "line 6 has 2 cells"),
    "short first row": (SPACED.replace(f" {MAG[0]} ", " "), "line 2 has 2 cells"),
    "long row": (CLEAN.replace(f",{MAG[4]},", ",19,3,"), "line 6 has 4 cells"),
    "word in a cell": (CLEAN.replace(f",{MAG[4]},", ",bright,"), "'bright' in data row 5"),
    "word in the first row": (CLEAN.replace(f",{MAG[0]},", ",bright,"), "'bright' in data row 1"),
    "day or month first": ("date,mag,err\n" + rows("01/02/2024", MAG, ERR), "date like 2020-01-31"),
    "dates as numbers": ("date,mag,err\n" + rows(20240101 + np.arange(N), MAG, ERR), "--time-unit"),
    "comma of unknown meaning": ("mjd;flux;err\n" + rows(TIME, "1,234", 5, sep=";"), "thousands"),
    "commas for everything": (CLEAN.replace(".", ","), "header has 3 names.*6 cells"),
    "header too long": ("mjd mag mag err\n" + BODY.replace(",", " "), "header has 4 names"),
    "five unnamed columns": (rows(TIME, MAG, ERR, MAG, ERR), "no header.*--value-column"),
    "two unnamed columns": (rows(TIME, MAG), "no header"),
    "prose": ("Dear colleague,\nplease find no data attached.\n", "not photometry"),
    "another kind of table": ("ra,dec,redshift\n" + BODY, "found no value column among ra, dec"),
    "json": ('{"mjd": [1, 2, 3], "mag": [1, 2, 3], "err": [1, 2, 3]}', "JSON"),
    "web page": ("<!DOCTYPE html><html><body>404</body></html>", "web page"),
    "picture": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not photometry"),
    "broken spreadsheet": (b"PK\x03\x04" + bytes(50), "damaged or cut short"),
    "old spreadsheet": (b"\xd0\xcf\x11\xe0" + bytes(50), "old format.*save it as .xlsx"),
    "pickle": (b"\x80\x04\x95" + bytes(50), "a pickle, which can run code"),
}


@pytest.mark.parametrize("fault", REFUSALS)
def test_a_fault_is_refused_with_the_file_and_the_cause(read, fault):
    content, cause = REFUSALS[fault]
    with pytest.raises(qm.QuasarmixError, match=f"curve.dat: .*{cause}") as raised:
        read(content)
    assert not isinstance(raised.value, TooFewEpochsError)


@pytest.mark.parametrize("content", ["", "\n \n", HEADER, "# " + HEADER, HEADER + "d,mag,mag\n"])
def test_no_rows_are_too_few_epochs(read, content):
    with pytest.raises(TooFewEpochsError, match=r"curve\.dat: .*(empty|no rows)"):
        read(content)


def test_a_single_row(read):
    assert read(HEADER + "58000.5,19.25,0.5\n").value.tolist() == [19.25]


def test_a_long_file_is_split_in_chunks(read, monkeypatch):
    monkeypatch.setattr(text_cells, "_LINES_PER_CHUNK", 5)
    assert_is_sample(read(CLEAN))


@given(
    cells=st.lists(
        st.tuples(*[st.floats(-1e30, 1e30, allow_subnormal=False)] * 4), min_size=1, max_size=30
    ),
    delimiter=st.sampled_from([",", "\t", " ", ";", "|"]),
    style=st.sampled_from(["{!r}", "{:.5f}", "{:.8E}", "{:+g}"]),
)
def test_the_direct_reader_agrees_with_astropy(cells, delimiter, style):
    lines = [delimiter.join(["time", "a", "b", "c"])]
    lines += [delimiter.join(map(style.format, row)) for row in cells]
    ours = read_text("\n".join(lines) + "\n", SoughtPhotometry(ReadOptions()))
    floats = {"*": [ascii.convert_numpy(float)]}
    theirs = ascii.read(
        lines,
        format="basic",
        delimiter=delimiter,
        guess=False,
        converters=floats,
        fast_reader=False,
    )
    assert list(ours.names) == theirs.colnames
    for position, name in enumerate(ours.names):
        assert ours.numbers(position).values.tolist() == theirs[name].tolist()


@given(
    st.lists(
        st.tuples(st.integers(0, 10**4), st.integers(0, 4), st.text(',;\t \n"#.-e0a|', max_size=3)),
        max_size=6,
    ),
    st.sampled_from(sorted(FORMS)),
)
def test_damaged_text_gives_a_curve_or_our_own_error(tmp_path_factory, edits, form):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    for place, length, insert in edits:
        start = place % len(content)
        content = content[:start] + insert.encode() + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        lc = qm.read_light_curve(path)
    except qm.QuasarmixError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite([lc.time, lc.value, lc.error]).all()
