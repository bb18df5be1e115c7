"""Whatever is wrong with a file, the table readers read it or refuse it with a QuasarmixError."""

import errno
import functools
import gzip
import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table
from hypothesis import given, settings, strategies as st
from pyarrow import parquet

import quasarmix as qm
from quasarmix.photometry import ReadOptions, SoughtPhotometry
from quasarmix.tables import (
    FitsTable,
    ParquetTable,
    Partition,
    TextTable,
    container_in,
    head_of,
    read_keyed_table,
)
from quasarmix.tables.fits_files import FITS_BLOCK_BYTES
from tests.photometry.samples import PLAIN, assert_is_sample, csv
from tests.tables.capped import read_under_a_memory_cap

FILES = Path(__file__).parents[1] / "faults" / "files"
TABLE = Table({"object_id": list("abcdefghijkl"), **PLAIN})

pytestmark = pytest.mark.filterwarnings("ignore::quasarmix.QuasarmixWarning")


def stream(path):
    """Read a file as a batch reads a large table."""
    sought = SoughtPhotometry(ReadOptions())
    container = container_in(head_of(path)[0])
    if container == "fits":
        table = FitsTable.of(str(path), sought)
    elif container == "parquet":
        table = ParquetTable.of(str(path), [Partition.of(str(path), "")], sought)
    else:
        table = TextTable.of(str(path), sought)
    table.rows(0, 5)
    return [table.unpack(packed, np.arange(len(packed))) for packed in table.packed_rows()]


READERS = [qm.read_light_curves, stream, read_keyed_table]


@functools.cache
def written(form):
    """Return the bytes of the sample in a format, or those of the test file of this name."""
    if form == "npy":
        content = io.BytesIO()
        np.save(content, TABLE.as_array())
        return content.getvalue()
    if form == "parquet":
        content = io.BytesIO()
        parquet.write_table(pa.table(dict(TABLE.items())), content, compression="none")
        return content.getvalue()
    if form == "gzip":
        return gzip.compress(written("ascii.csv"), mtime=0)
    if (FILES / form).exists():
        return (FILES / form).read_bytes()
    if form.startswith("ascii"):
        text = io.StringIO()
        TABLE.write(text, format=form)
        return text.getvalue().encode()
    content = io.BytesIO()
    TABLE.write(content, format=form)
    return content.getvalue()


TEXT_FORMS = ["ascii.csv", "ascii.commented_header", "ascii.rdb", "ascii.ecsv", "ascii.ipac"]
OTHER_FORMS = ["fits", "votable", "parquet", "npy", "gzip"]
TEST_FILES = ["xrt_modes.qdp", "blocks_mica.txt", "col.npz", "row2e9.xlsx"]
FORMS = TEXT_FORMS + OTHER_FORMS + TEST_FILES
WORDS = [b"", b"-1", b"9" * 18, b"nan", b"NO", b'"', b"#", b"\n", b"\n\x0c\n", b",", b"(", b"\xff"]


@settings(max_examples=100)
@given(
    form=st.sampled_from(FORMS),
    edits=st.lists(st.tuples(st.integers(0, 2000), st.sampled_from(WORDS)), min_size=1, max_size=3),
    keeps_length=st.booleans(),
)
def test_only_refusals_come_of_edited_files(tmp_path_factory, form, edits, keeps_length):
    content = written(form)
    for number, word in edits:
        words = list(re.finditer(rb"[\w.]+", content))
        start, end = words[number % len(words)].span()
        if keeps_length:  # so that the rest of a binary file stays in place
            start = max(end - len(word), 0)
        content = content[:start] + word + content[end:]
    path = tmp_path_factory.getbasetemp() / "edited"
    path.write_bytes(content)
    for reader in READERS:
        with suppress(qm.QuasarmixError):
            reader(path)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t"

    return save


@pytest.mark.parametrize("space", ["\x0c", "\x1c", "\x85", "\u2028", "\u3000"], ids=ascii)
def test_a_line_of_any_white_space_is_blank(saved, space):
    spaced = f"\n{space}\n"
    assert_is_sample(qm.read_light_curve(saved(csv(PLAIN, " ").replace("\n", spaced))))
    catalogue = read_keyed_table(saved(spaced.join(["#", "object_id z", "a 1.5", "b 2.5", ""])))
    assert catalogue["z"].tolist() == [1.5, 2.5]
    qdp = "READ SERR 2\n" + csv(PLAIN, " ").replace("\n", spaced)
    assert_is_sample(qm.read_light_curve(saved(qdp)))


def test_numbers_of_thousands_of_digits(saved):
    digits = "9" * 5000
    assert read_keyed_table(saved(f"object_id,code\na,{digits}\n"))["code"][0] == digits
    header, first, rest = csv(PLAIN).split("\n", 2)
    for comment in (f"# {digits}:3", f"# {digits}"):
        text = f"{header}\n{comment}\n{first}\n{comment}\n{rest}"
        assert_is_sample(qm.read_light_curve(saved(text)))


def test_a_very_long_name_costs_no_memory(saved):
    (outcome,) = read_under_a_memory_cap(saved(csv(PLAIN | {"err" * 20_000: 1})))
    assert outcome == "12 epochs"


def test_one_long_cell_in_a_long_catalogue_is_named(saved):
    rows = [f"q{number},bright" for number in range(5000)]
    rows[7] = "q7," + "x" * 30_000
    with pytest.raises(qm.QuasarmixError, match="note has 30,000 characters in data row 8"):
        read_keyed_table(saved("\n".join(["object_id,note", *rows])))
    assert len(read_keyed_table(saved("\n".join(["object_id,note", *rows[:10]])))) == 10


def with_card(keyword, value):
    """Return the FITS sample with another value in the last card that has this keyword."""
    content = written("fits")
    start = content.rindex(f"{keyword:8}=".encode())
    card = f"{keyword:8}= {value:>20}".encode()
    return content[:start] + card + content[start + len(card) :]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("keyword", "value"), [("NAXIS", 10**5), ("TFIELDS", 10**4), ("NAXIS2", -1), ("PCOUNT", "'a'")]
)
def test_an_impossible_size_in_a_fits_header_is_named(saved, reader, keyword, value):
    with pytest.raises(qm.QuasarmixError, match=f"extension 1 is damaged: {keyword} cannot be"):
        reader(saved(with_card(keyword, value)))


def test_rows_that_a_streamed_fits_file_lacks(saved):
    with pytest.raises(qm.QuasarmixError, match="should have 1,000,000 rows, but the file is cut"):
        stream(saved(with_card("NAXIS2", 10**6)))


def test_a_list_that_reaches_beyond_a_streamed_fits_file(saved):
    content = io.BytesIO()
    lists = {name: np.array([cells[:5], cells[5:]], dtype=object) for name, cells in PLAIN.items()}
    Table(lists).write(content, format="fits")
    first_count = 2 * FITS_BLOCK_BYTES  # the first cell, after two headers of one block each
    content.seek(first_count)
    content.write(b"\x7f\xff\xff\xff")
    with pytest.raises(qm.QuasarmixError, match="beyond the end of the file"):
        stream(saved(content.getvalue()))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", ["fits", "parquet"])
def test_the_failure_of_a_library_is_a_refusal(saved, reader, form):
    with pytest.raises(qm.QuasarmixError, match=f"cannot be read as {form.upper()}"):
        reader(saved(written(form)[:1000]))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("units", [b"\xff", b"{", b"meta: 1"])
def test_damaged_units_in_parquet(tmp_path, reader, units):
    table = pa.table(dict(TABLE.items()), metadata={b"table_meta_yaml": units})
    parquet.write_table(table, tmp_path / "t")
    with pytest.raises(qm.QuasarmixError, match="cannot be read as PARQUET"):
        reader(tmp_path / "t")


def test_a_fault_of_the_system_is_not_blamed_on_the_file(saved, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    path = saved(written("parquet"))
    monkeypatch.setattr(parquet, "ParquetFile", fail)
    with pytest.raises(qm.QuasarmixError, match=r"cannot be read: input/output error$"):
        qm.read_light_curves(path)


def test_bytes_that_are_no_text_in_a_numpy_file(saved):
    content = written("npy").replace(b"k\0\0\0", b"k\0\0\x7f")
    with pytest.raises(qm.QuasarmixError, match=r"column object_id .* no text"):
        qm.read_light_curves(saved(content))


def test_streamed_text_whose_lines_end_in_carriage_returns(saved):
    with pytest.raises(qm.QuasarmixError, match="cannot be divided into a header and rows"):
        stream(saved(csv(PLAIN).replace("\n", "\r")))


def test_a_carriage_return_within_a_streamed_line_that_starts_as_a_comment(saved):
    rows = [f"a,{58000 + night},19.5,0.1" for night in range(12)]
    rows[5] = '#1,58005,19.5\r,"0.1"'
    with pytest.raises(qm.QuasarmixError):
        stream(saved("\n".join(["object_id,mjd,mag,magerr", *rows, ""])))
