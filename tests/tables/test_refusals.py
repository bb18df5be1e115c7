"""A refusal names the place of the fault, and its advice can be pasted."""

import re
import shlex

import openpyxl
import pytest
from astropy.table import Table

import quasarmix as qm
from quasarmix.photometry import ReadOptions, SoughtPhotometry
from quasarmix.tables import TextTable
from tests.photometry.samples import PLAIN, assert_is_sample


def streamed_ids(path, lines):
    path.write_text("\n".join(["# a survey", "object_id,mjd,mag,magerr", *lines, ""]))
    return list(TextTable.of(str(path), SoughtPhotometry(ReadOptions())).ids("object_id"))


def test_a_streamed_table_gives_the_line_in_the_file_and_not_in_its_chunk(tmp_path):
    lines = [f"q{row // 20},{row},19.5,0.1" for row in range(21_000)]
    lines[100] = "# a remark"
    lines[20_500] += ",7"
    with pytest.raises(qm.QuasarmixError, match="line 20503 has 5 cells"):
        streamed_ids(tmp_path / "t.csv", lines)


def test_a_streamed_table_quotes_the_line_that_is_no_row(tmp_path):
    lines = [f"q{row // 20},{row},19.5,0.1" for row in range(1100)]
    with pytest.raises(qm.QuasarmixError, match="End of the download"):
        streamed_ids(tmp_path / "t.csv", [*lines, "End of the download"])


def test_lists_of_different_lengths_name_their_row():
    nested = {"mjd": [[1, 2], [3, 4]], "mag": [[19, 19], [19]], "magerr": [[1, 1], [1, 1]]}
    with pytest.raises(qm.QuasarmixError, match="differ in length, first in data row 2"):
        qm.read_light_curves(nested)


def two_sheets(path):
    book = openpyxl.Workbook()
    for title in ("Light curve, 2020", "Anna's copy"):
        sheet = book.create_sheet(title)
        for row in [tuple(PLAIN), *zip(*PLAIN.values(), strict=True)]:
            sheet.append(row)
    book.save(path)


def two_long_paths(path):
    for name in "ab":
        inner = f"survey/data_release_23/field_000600/light_curve_{name}"
        Table(PLAIN).write(path, format="hdf5", path=inner, append=True)


@pytest.mark.parametrize("write", [two_sheets, two_long_paths])
@pytest.mark.parametrize("options", [{}, {"table": "other"}])
def test_the_advice_on_choosing_a_table_can_be_pasted(tmp_path, write, options):
    write(tmp_path / "t")
    with pytest.raises(qm.QuasarmixError) as refusal:
        qm.read_light_curve(tmp_path / "t", **options)
    _, title = shlex.split(re.search(r"\((--table .*)\)$", str(refusal.value))[1])
    assert_is_sample(qm.read_light_curve(tmp_path / "t", table=title))
