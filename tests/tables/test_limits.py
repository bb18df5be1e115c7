"""Small files that ask for a great deal of memory are read cheaply, or refused for the cause."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import quasarmix as qm
from quasarmix.tables import sheets
from tests.photometry.samples import ERR, MAG, TIME, assert_is_sample
from tests.tables.capped import read_under_a_memory_cap

MIB = 2**20
SHEET = "xl/worksheets/sheet1.xml"
STRINGS_TYPE = (
    '<Override PartName="/xl/sharedStrings.xml" ContentType="application/'
    'vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"/>'
)
STRINGS = '<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">{}</sst>'


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def workbook(rows="", after="", size="A1:C13", strings=""):
    """Return a workbook of the sample, with more XML below its rows and after them."""
    book = openpyxl.Workbook()
    for row in [("mjd", "mag", "magerr"), *np.c_[TIME, MAG, ERR].tolist()]:
        book.active.append(row)
    saved = io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = parts[SHEET].replace("A1:C13", size)
    parts[SHEET] = sheet.replace("</sheetData>", f"{rows}</sheetData>{after}")
    if strings:
        types = parts["[Content_Types].xml"]
        parts["[Content_Types].xml"] = types.replace("</Types>", f"{STRINGS_TYPE}</Types>")
        parts["xl/sharedStrings.xml"] = STRINGS.format(strings)
    return zipped(parts)


def rows_of(cell, count):
    """Return XML for rows below the sample. `cell` makes a row's cells from its number."""
    return "".join(f'<row r="{row}">{cell(row)}</row>' for row in range(20, 20 + count))


def diagonal(row):
    return f'<c r="{openpyxl.utils.get_column_letter(row)}{row}"><v>1</v></c>'


def npy(shape, dtype="<f8", data=bytes(96)):
    """Return an array's header, and bytes that need not fill its shape."""
    content = io.BytesIO()
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content, header)
    return content.getvalue() + data


def npz(*shape, **options):
    return zipped({"mjd.npy": npy((12,)), "mag.npy": npy(shape, **options)})


def padded(compress, start=b""):
    """Return 2 GiB of spaces, as compressed streams end to end."""
    return compress(start) + compress(b" " * MIB) * 2048


def unwritten_hdf5():
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name in ("object_id", "mjd", "mag", "magerr"):
            file.create_dataset(name, shape=(10**10,), dtype="f8", chunks=(1000,))
    return content.getvalue()


NOTE = '<c r="XFD2000000000" t="inlineStr"><is><t>checked</t></is></c>'
UNPACKS = "would unpack to more than the limit of [0-9]+ MiB"
# Each case has a function that makes a file, and a pattern for the outcome of reading it.
CASES = {
    "whole sheet declared": (lambda: workbook(size="A1:XFD1048576"), "^12 epochs$"),
    "whole sheet merged": (
        lambda: workbook(after='<mergeCells><mergeCell ref="E1:XFD1048576"/></mergeCells>'),
        "^12 epochs$",
    ),
    "far note": (lambda: workbook(f'<row r="2000000000">{NOTE}</row>'), "^12 epochs$"),
    "last column formatted": (
        lambda: workbook(rows_of(lambda row: f'<c r="XFD{row}" s="0"/>', 5000)),
        "^12 epochs$",
    ),
    "diagonal": (
        lambda: workbook(rows_of(diagonal, 8000)),
        "sheet Sheet has 8,013 rows and 8,003 columns in use, more than the limit",
    ),
    "one endless row": (
        lambda: workbook(f"<row>{'<c/>' * 2_000_000}</row>"),
        f"largest part is {SHEET}, {UNPACKS}",
    ),
    "many shared strings": (
        lambda: workbook(strings="<si><t>a</t></si>" * 500_000),
        f"largest part is xl/sharedStrings.xml, {UNPACKS}",
    ),
    "one string in many cells": (
        lambda: workbook(
            rows_of(lambda row: '<c t="s"><v>0</v></c>' * 4, 4000),
            strings=f"<si><t>{'a' * 32_000}\n{'b' * 700}</t></si>",
        ),
        f"the text in sheet Sheet {UNPACKS}",
    ),
    "npy shape": (lambda: npy((10**12, 3)), r"shape \(1000000000000, 3\) but has only 96 bytes"),
    "npy in gzip": (lambda: gzip.compress(npy((10**9, 3))), "but has only 96 bytes"),
    "npy wide cells": (lambda: npy((12, 3), dtype="<U100000000"), "but has only 96 bytes"),
    "npy without values": (lambda: npy((0, 10**10)), r"shape \(0, 10000000000\)"),
    "npy image": (lambda: npy((6, 10**6), "u1", bytes(6 * 10**6)), "1,000,000 columns, more than"),
    "npz shape": (lambda: npz(10**11), r"the array mag should have the shape \(100000000000,\)"),
    "npz long": (
        lambda: npz(6 * 10**6, dtype="u1", data=bytes(6 * 10**6)),
        "the array mag .* 6,000,000 epochs is above the limit",
    ),
    "npz zeros": (
        lambda: npz(5000, 1000, data=bytes(40 * 10**6)),
        f"mag is the largest, {UNPACKS}",
    ),
    "hdf5 unwritten": (unwritten_hdf5, rf"has the shape \(10000000000,\), {UNPACKS}"),
    "bzip2": (lambda: padded(bz2.compress), UNPACKS),
    "xz": (lambda: padded(lzma.compress), UNPACKS),
    "FITS in bzip2": (lambda: padded(bz2.compress, b"SIMPLE  ="), UNPACKS),
    "workbook in xz": (lambda: padded(lzma.compress, workbook()), UNPACKS),
    "gzip": (lambda: gzip.compress(b" " * MIB) * 400, UNPACKS),
    "wide text": (lambda: b"1 " * 100_000 + b"\n", "100,000 columns, more than the limit"),
    "long line": (lambda: b"mjd,mag,err\n" + b"1," * MIB, "line 2 is longer than the limit"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (make_content, _) in CASES.items():
        (folder / name).write_bytes(make_content())
    results = read_under_a_memory_cap(*(folder / name for name in CASES))
    return dict(zip(CASES, results, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_under_a_cap_on_memory(outcomes, name):
    _, expected = CASES[name]
    assert re.search(expected, outcomes[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reader", "cause"), [("catalogue", UNPACKS), ("streamed", "line 2 is longer than the limit")]
)
def test_catalogues_and_streamed_text_are_held_to_the_limits(tmp_path, reader, cause):
    (tmp_path / "t.csv.xz").write_bytes(padded(lzma.compress, b"object_id,mjd,mag,magerr\n"))
    (outcome,) = read_under_a_memory_cap(tmp_path / "t.csv.xz", reader=reader)
    assert re.search(cause, outcome)


def test_parquet_of_endless_equal_values_is_refused(tmp_path):
    ones = pa.table(dict.fromkeys(["object_id", "mjd", "mag", "magerr"], np.ones(3_000_000, "i1")))
    parquet.write_table(ones, tmp_path / "t.parquet")
    with pytest.raises(qm.QuasarmixError, match=f"its 3,000,000 rows {UNPACKS}"):
        qm.read_light_curves(tmp_path / "t.parquet")


def test_a_large_workbook_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_XML_BYTES", 1000)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was parsed"))
    (tmp_path / "a.xlsx").write_bytes(workbook())
    with pytest.raises(qm.QuasarmixError, match=r"more than the limit .* as CSV"):
        qm.read_light_curve(tmp_path / "a.xlsx")


def test_a_sheet_that_is_not_chosen_is_not_held_against_the_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_CELLS", 50)
    book = openpyxl.load_workbook(io.BytesIO(workbook()))
    book.create_sheet("wide").append(list(range(60)))
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(qm.QuasarmixError, match="sheet wide has 1 rows and 60 columns"):
        qm.read_light_curve(tmp_path / "a.xlsx")
    assert_is_sample(qm.read_light_curve(tmp_path / "a.xlsx", table="Sheet"))
