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
        ({"object_id": [1.2e18]}, "rounded to floats"),
        ({"object_id": [1.5]}, "floating-point"),
        ({"object_id": MaskedColumn([1, 2], mask=[0, 1])}, "no object_id in 1 of its rows"),
        ("absent.csv", "absent.csv: cannot be opened: no such file"),
        (3, "give a path"),
    ],
)
def test_a_bad_catalogue_is_refused(source, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        read_keyed_table(source)


CATALOGUE = "object_id,redshift,name\n007,1.685,Ångström\n#8,,none\n"
SAVED = {
    "utf-16": CATALOGUE.encode("utf-16"),
    "legacy code page": CATALOGUE.encode("cp1252"),
    "title": f"Quasars by object_id,,\n,,\n{CATALOGUE},,\n".encode(),
    "letter case": CATALOGUE.replace("object_id,redshift", "Object ID,REDSHIFT").encode(),
    "decimal comma": CATALOGUE.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal comma": CATALOGUE.replace("1.685", '"1,6850"')
    .replace(",,", ',"n/a",')
    .encode(),
    "NA": CATALOGUE.replace(",,", ",NA,").encode(),
    "units": CATALOGUE.replace("name\n", "name\n,-,-\n").encode(),
    "R": '"object_id" "redshift" "name"\n"1" "007" 1.685 "Ångström"\n"2" "#8" NA "none"\n'.encode(),
    "joined": (CATALOGUE + "# again\n" + CATALOGUE).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_catalogue_reads_however_it_was_saved(tmp_path, form):
    (tmp_path / "c.txt").write_bytes(SAVED[form])
    table = read_keyed_table(tmp_path / "c.txt", numbers=["redshift"])
    found = {name: table[name].tolist() for name in ("object_id", "redshift", "name")}
    assert found == {
        "object_id": ["#8", "007"],
        "redshift": [None, 1.685],
        "name": ["none", "Ångström"],
    }


def test_a_table_of_words_alone(tmp_path):
    (tmp_path / "c.txt").write_text("My labels\n\nobject_id\tLabel\na\tRR Lyrae\nb\nc\tNA\n")
    assert read_keyed_table(tmp_path / "c.txt", texts=["label"])["label"].tolist() == [
        "RR Lyrae",
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1.2\nb,high\n", "redshift has 'high' in data row 2"),
        ("a,1.2\nb,>2\n", "redshift has '>2' in data row 2"),
        ("a,1.2\nb,1,3\nc,1\n", "line 3 has 3 cells"),
        ("a,1.2\n,1.3\n", "no object_id in 1 of its rows, the first being data row 2"),
    ],
)
def test_a_fault_in_a_catalogue_is_placed(tmp_path, rows, message):
    (tmp_path / "c.csv").write_text(f"object_id,redshift\n{rows}")
    with pytest.raises(qm.QuasarmixError, match=f"c.csv.*{message}"):
        read_keyed_table(tmp_path / "c.csv", numbers=["redshift"])


def test_what_is_left_out_of_a_catalogue_is_warned_of(tmp_path):
    (tmp_path / "c.csv").write_text("object_id,n\na,1\nb,2\nTotal,3\n")
    with pytest.warns(qm.QuasarmixWarning, match="ignored the line 'Total,3'"):
        assert len(read_keyed_table(tmp_path / "c.csv")) == 2
    with pytest.warns(qm.QuasarmixWarning, match="column psfmag is not plain"):
        table = read_keyed_table(Table({"object_id": ["a"], "psfmag": [[1.0, 2.0]]}))
    assert table.colnames == ["object_id"]


@pytest.mark.parametrize("redshift", [-0.999, 9.999, 9.99, 99, 9999])
def test_a_placeholder_is_not_a_curves_redshift(redshift):
    with pytest.warns(qm.QuasarmixWarning, match="placeholder"):
        assert qm.LightCurve([1, 2], [19, 19], 0.1, redshift=redshift).redshift is None
    assert qm.LightCurve([1, 2], [19, 19], 0.1, redshift=7.64).redshift == 7.64
