"""Exported tables, and tables keyed by object_id."""

import csv
import gzip

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

import quasarmix as qm
from quasarmix.tables import read_keyed_table, rows_in, write_table

IDS = ["#1", "007", "7", 'a/b, "c"', "Ångström 類"]


@pytest.mark.parametrize("suffix", [".ecsv", ".csv", ".fits", ".parquet"])
def test_an_export_reads_back_with_its_ids_and_numbers(tmp_path, suffix):
    tau = np.random.default_rng(1).lognormal(5, 3, 5)
    count = MaskedColumn([1, 2, 3, 4, 2**60 + 1], mask=[0, 1, 0, 0, 0])
    flags = ["", "a,b", "", "", ""]
    write_table(
        Table({"object_id": IDS, "tau": tau, "flags": flags, "n": count}),
        path := tmp_path / f"t{suffix}",
    )
    found = read_keyed_table(path)
    assert found["object_id"].tolist() == IDS
    assert found["tau"].tolist() == tau.tolist()
    assert found["n"].tolist() == count.tolist()
    assert np.ma.filled(found["flags"], "").tolist() == flags
    assert len(Table.read(path)) == 5


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "a=1"]
    write_table(Table({"=name": texts, "mu": [-1.5] * 7}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=name", "mu"]
    assert rows == [[f"'{text}", "-1.5"] for text in texts[:-1]] + [["a=1", "-1.5"]]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(qm.QuasarmixError, match=r"must end in \.ecsv, \.csv"):
        write_table(Table({"a": [1]}), tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        b"object_id,redshift\n010,1.5\n2,\n",
        b"\xef\xbb\xbf# a note\r\n\r\nOBJECT_ID;redshift\r\n010;1.5\r\n2;\r\n",
        b"object_id, redshift\n010, 1.5\n2,\n010, 1.5\n",
        b"  object_id   redshift\n  010   1.5\n  2  nan",
        b"# object_id redshift\n010 1.5\n2 nan\n",
        # The bytes become the test's ID, which parallel workers must agree on: no timestamp.
        gzip.compress(b"redshift\tobject_id\n1.5\t010\n\t2\n", mtime=0),
    ],
)
def test_text_catalogues_keep_leading_zeros(tmp_path, content):
    (tmp_path / "c.txt").write_bytes(content)
    table = read_keyed_table(tmp_path / "c.txt")
    assert table["object_id"].tolist() == ["010", "2"]
    assert table["redshift"].tolist() == [1.5, None]
    assert rows_in(table, ["2", "10", "0100", "010", "zzzzzz"]).tolist() == [1, -1, -1, 0, -1]


def test_a_data_frame_may_have_its_ids_as_the_index():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"object_id": [2**60 + 1, 5], "label": ["quasar", None]})
    table = read_keyed_table(frame.set_index("object_id"))
    assert table["object_id"].tolist() == [str(2**60 + 1), "5"]
    assert table["label"].tolist() == ["quasar", None]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"name": ["a"]}, "no column object_id; it has name"),
        ({"object_id": ["a", "a"], "z": [1, 2]}, "different rows for the one object_id 'a'"),
        ({"object_id": [1.2e18]}, "floating-point"),
        ({"object_id": MaskedColumn([1, 2], mask=[0, 1])}, "no object_id in 1 of its rows"),
        ("absent.csv", "absent.csv: No such file"),
        (3, "expected a path"),
    ],
)
def test_a_bad_catalogue_is_refused(source, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        read_keyed_table(source)
