"""Tables of many objects, long and nested."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.table import Table
from hypothesis import given, strategies as st
from pyarrow import parquet

import quasarmix as qm
from quasarmix.core.records import Rejected
from quasarmix.photometry import ReadOptions, curves_from_table, object_id_column
from .samples import ERR, FLAG, MAG, PLAIN, TIME, UNFLAGGED, N, assert_is_sample, csv, rows

IDS = [169830580431093809, 169830580431093810]
LONG = {"object_id": np.repeat(IDS, N)} | {
    name: np.concatenate([data, data + (name == "mag")]) for name, data in PLAIN.items()
}


def curves(table, **options):
    return curves_from_table(table, ReadOptions(**options), source="piece", default_id="file")


@pytest.mark.parametrize(
    "form", ["ascii.csv", "ascii.ecsv", "ascii.ipac", "fits", "votable", "parquet"]
)
def test_neighbouring_ids_stay_distinct(tmp_path, form):
    Table(LONG).write(tmp_path / "many", format=form)
    assert [lc.object_id for lc in qm.read_light_curves(tmp_path / "many")] == list(map(str, IDS))
    assert_is_sample(qm.read_light_curve(tmp_path / "many", object_id=IDS[1]), value=MAG + 1)


@pytest.mark.parametrize(
    "build",
    [
        dict,
        pa.table,
        lambda table: pd.DataFrame(table | {"object_id": pd.array(table["object_id"], "Int64")}),
    ],
)
def test_a_missing_id_rounds_no_other(build):
    orphan, first, second = curves(
        build(LONG | {"object_id": [None, *LONG["object_id"].tolist()[1:]]})
    )
    assert [first.object_id, second.object_id] == list(map(str, IDS))
    message = "piece: 1 rows have no object_id, the first of them data row 1"
    assert orphan == Rejected("file", "", "unreadable", message, "piece")


@pytest.mark.parametrize("ids", [np.repeat(IDS, N).astype(float), ["1.69831E+17"] * 2 * N])
def test_ids_that_were_rounded_are_refused(ids):
    with pytest.raises(qm.QuasarmixError, match="rounded to floats"):
        curves(LONG | {"object_id": ids})


def test_ids_keep_their_spelling(saved):
    path = saved(
        csv(PLAIN | {"name": "007"}) + rows(TIME, MAG, ERR, "7") + rows(TIME, MAG, ERR, "3C 273")
    )
    assert [lc.object_id for lc in qm.read_light_curves(path)] == ["007", "7", "3C 273"]


def test_an_accented_name_is_one_object_in_any_encoding(read):
    text = csv(PLAIN | {"object": np.resize(["Boötes", "Boo\u0308tes"], N)})
    lc = read(text.encode().replace("ö".encode(), "ö".encode("cp1252"), 1))
    assert (lc.object_id, len(lc)) == ("Boötes", N)


def test_an_id_that_numbers_the_rows_is_no_object(read):
    assert_is_sample(read(csv({"id": range(N), **PLAIN})))


def test_an_unusual_id_gets_a_warning():
    with pytest.warns(qm.QuasarmixWarning, match="--id-column cat_id") as caught:
        qm.read_light_curve(PLAIN | {"cat_id": np.arange(N) // 6, "ccd_id": np.arange(N) // 6})
    assert "ccd_id" not in str(caught[0].message)


def test_unnamed_text_is_not_ignored(read):
    text = rows("a1", TIME, MAG, ERR) + rows("b2", TIME, MAG + 1, ERR)
    with pytest.raises(qm.QuasarmixError, match=r"column 1 \(a1, b2.*--id-column"):
        read(text)
    assert_is_sample(read(text, id_column=1, object_id="a1"))


def test_one_curve_of_several_must_be_chosen():
    with pytest.raises(qm.QuasarmixError, match=rf"2 objects \({IDS[0]}, {IDS[1]}\).*--object-id"):
        qm.read_light_curve(LONG)
    with pytest.raises(qm.QuasarmixError, match="no object '5'"):
        qm.read_light_curve(LONG, object_id=5)


def test_a_bad_object_stops_nothing():
    table = {
        "object_id": ["word", "empty", "red", "good"],
        "band": ["g", "g", "r", "g"],
        "mjd": TIME[:4],
        "mag": ["bright", -99, 19, 19],
        "err": ERR[:4],
    }
    word, empty, red, good = curves(table, band="g")
    assert [(each.object_id, each.band, each.too_few) for each in (word, empty, red)] == [
        ("word", "g", False),
        ("empty", "g", True),
        ("red", "g", True),
    ]
    assert good.rows.tolist() == [3]
    with pytest.warns(qm.QuasarmixWarning, match="left out 3 of 4.*'bright'"):
        assert len(qm.read_light_curves(table, band="g")) == 1


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from("gri"), st.booleans()), min_size=1))
def test_every_row_is_in_its_own_curve_or_is_counted(cells):
    ids, bands, flags = map(np.array, zip(*cells, strict=True))
    times = 59000.0 - np.arange(len(ids))
    table = {"object_id": ids, "band": bands, "mjd": times, "catflags": flags.astype(int)}
    found = curves(table | {"mag": times / 3000, "magerr": times / 1e6})
    assert len(found) == len(set(zip(ids, bands, strict=True)))
    for each in found:
        own = (ids == int(each.object_id)) & (bands == each.band)
        if isinstance(each, Rejected):
            assert flags[own].all()
        else:
            assert each.rows.tolist() == np.flatnonzero(own & ~flags)[::-1].tolist()
            assert each.time.tolist() == times[each.rows].tolist()
            assert each.n_dropped == flags[own].sum()


SCALARS = {"objectid": [*IDS, 3], "filterid": [1, 2, 2]}
LISTS = {
    name: [data.tolist(), (data + (name == "mag")).tolist(), []]
    for name, data in {"hmjd": TIME, "mag": MAG, "magerr": ERR, "catflags": FLAG}.items()
}
STRUCT_OF_LISTS = [{name: lists[row] for name, lists in LISTS.items()} for row in range(3)]
LIST_OF_STRUCTS = [pd.DataFrame(row).to_dict("records") or None for row in STRUCT_OF_LISTS]
NESTED = {
    "lists": SCALARS | LISTS,
    "list of structs": SCALARS | {"lc": LIST_OF_STRUCTS},
    "struct of lists": SCALARS | {"lc": STRUCT_OF_LISTS},
    "beside other lists": SCALARS | {"spectrum": [[1.0], [2.0], []], "lc": LIST_OF_STRUCTS},
}


def assert_are_nested_samples(found):
    first, second, empty = found
    assert_is_sample(first, UNFLAGGED)
    assert_is_sample(second, UNFLAGGED, value=MAG + 1)
    assert (second.object_id, second.band) == (str(IDS[1]), "r")
    assert second.rows.tolist() == np.flatnonzero(UNFLAGGED).tolist()
    assert (empty.object_id, empty.too_few) == ("3", True)


@pytest.mark.parametrize("form", NESTED)
@pytest.mark.parametrize(
    "build", [dict, pa.table, pd.DataFrame, lambda table: pa.table(table).to_pandas()]
)
def test_a_nested_table(form, build):
    assert_are_nested_samples(curves(build(NESTED[form])))


@pytest.mark.parametrize("form", NESTED)
def test_nested_parquet_and_a_slice_of_it(tmp_path, form):
    table = pa.table(NESTED[form])
    parquet.write_table(table, tmp_path / "part", row_group_size=1)
    assert_is_sample(qm.read_light_curve(tmp_path / "part", object_id=IDS[0]), UNFLAGGED)
    assert_is_sample(curves(table.slice(1, 1).to_batches()[0])[0], UNFLAGGED, value=MAG + 1)


def test_a_nested_pandas_frame(tmp_path):
    nested_pandas = pytest.importorskip("nested_pandas")
    parquet.write_table(pa.table(NESTED["struct of lists"]), tmp_path / "part.parquet")
    assert_are_nested_samples(curves(nested_pandas.read_parquet(tmp_path / "part.parquet")))


def test_rows_of_vectors_without_ids_are_objects_unless_they_are_bands():
    table = Table({name: [data, data] for name, data in PLAIN.items()})
    assert [lc.object_id for lc in curves(table)] == ["file_0", "file_1"]
    table["band"] = ["g", "r"]
    assert [(lc.object_id, lc.band) for lc in curves(table)] == [("file", "g"), ("file", "r")]


def test_forced_sources_are_preferred_to_detections():
    table = {"objectId": [1]} | {
        name: [pd.DataFrame(PLAIN | {"mag": MAG + shift}).to_dict("records")]
        for name, shift in (("diaSource", 1), ("diaObjectForcedSource", 0))
    }
    assert_is_sample(qm.read_light_curve(table))
    assert_is_sample(qm.read_light_curve(table, table="diaSource"), value=MAG + 1)


def test_lists_of_unequal_length_are_refused():
    with pytest.raises(qm.QuasarmixError, match="differ in length"):
        curves(SCALARS | LISTS | {"mag": [MAG[1:].tolist(), MAG.tolist(), [19.0]]})


@pytest.mark.parametrize(
    ("names", "options", "column"),
    [
        ("id object_id mjd mag err", {}, "object_id"),
        ("diaObjectId midpointMjdTai psfFlux", {}, "diaObjectId"),
        ("oid mjd mag magerr catflags", {}, None),
        ("oid mjd mag magerr catflags", {"id_column": 1}, "oid"),
        ("InputID ID Mag Magerr MJD", {}, "InputID"),
        ("object_id mjd mag err", {"id_column": "none"}, None),
    ],
)
def test_which_column_names_objects(names, options, column):
    assert object_id_column(names.split(), ReadOptions(**options)) == column
