"""A table that is streamed in pieces gives the curves that reading it whole does."""

import gzip

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import MaskedColumn, Table
from pyarrow import parquet

import quasarmix as qm
from quasarmix.batch.planning import plan as _plan
from quasarmix.batch.planning.inputs import Inputs
from quasarmix.batch.planning.large_tables import TablePiece
from quasarmix.batch.planning.pieces import Packer
from quasarmix.models.single import DRWSettings
from quasarmix.photometry import ReadOptions, curves_from_file, curves_from_table
from quasarmix.tables.large import table as large
from tests.batch.survey import curves, long_columns, results

CURVES = curves(70)
SORTED = long_columns(CURVES)
ORDER = np.random.default_rng(1).permutation(len(SORTED["mjd"]))
SHUFFLED = {name: column[ORDER] for name, column in SORTED.items()}
LISTS = {
    "mjd": [lc.time for lc in CURVES],
    "mag": [lc.value for lc in CURVES],
    "magerr": [lc.error for lc in CURVES],
}
either_order = pytest.mark.parametrize("columns", [SORTED, SHUFFLED], ids=["sorted", "shuffled"])


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(_plan, "_SMALL_BYTES", 0)
    monkeypatch.setattr(_plan, "_STREAMED_TEXT_BYTES", 0)
    monkeypatch.setattr(large, "_CHUNK_BYTES", 3_000)


@pytest.fixture
def streamed(tmp_path):
    """Returns the pieces of an input, and what they read."""

    def streamed(path, **options):
        options, packer = ReadOptions(**options), Packer(DRWSettings(draws=250), tmp_path)
        inputs = Inputs(path, options, packer, output=tmp_path / "run.h5", skipped=[])
        pieces = [each.load() for each in _plan.plan(inputs.items, options, packer)]
        return pieces, [entry for piece in pieces for entry in piece.read(options)]

    return streamed


def described(entries):
    """Compare by ID, since rows without one, or objects without rows, may come in other places."""
    return sorted(
        (e.object_id, e.band, e.unit, e.dropped, np.c_[e.time, e.value, e.error, e.rows].tolist())
        if isinstance(e, qm.LightCurve)
        else (e.object_id, e.band, e.message)
        for e in entries
    )


def assert_streams(streamed, path, *, in_place=None, **options):
    pieces, entries = streamed(path, **options)
    assert len(pieces) > 2 and all(isinstance(piece, TablePiece) for piece in pieces)
    assert in_place is None or isinstance(pieces[0].where, range) == in_place
    # Both routes share a reader, and would also agree on refusing every object.
    assert sum(isinstance(entry, qm.LightCurve) for entry in entries) >= len(CURVES) - 1
    assert described(entries) == described(curves_from_file(path, ReadOptions(**options)))


@either_order
@pytest.mark.parametrize("group", [100, 10_000])
def test_parquet(streamed, tmp_path, columns, group):
    table = pa.table(columns | {"band": pa.array(columns["band"]).dictionary_encode()})
    parquet.write_table(table, tmp_path / "t.parquet", row_group_size=group)
    assert_streams(streamed, tmp_path / "t.parquet", in_place=columns is SORTED and group == 100)


@either_order
def test_fits_with_units_masks_and_unsigned_ids(streamed, tmp_path, columns):
    table = Table(columns, units={"mjd": "h"}, meta={"FILTER": "r"})
    table["object_id"] = table["object_id"].astype(np.uint64) + np.uint64(2**63)
    table["mag"] = MaskedColumn(table["mag"], mask=np.arange(len(table)) % 50 == 0)
    del table["band"]
    table.write(tmp_path / "t.fits")
    assert_streams(streamed, tmp_path / "t.fits", in_place=columns is SORTED)


@either_order
@pytest.mark.parametrize("opener", [open, gzip.open])
def test_text_with_comments_and_a_bad_cell(streamed, tmp_path, columns, opener):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    lines[500] = lines[500].replace(",0.05", ",oops")
    lines[300:300] = ["# a note", "", ",g,55000,19,0.1"]
    with opener(tmp_path / "t.csv", "wt") as stream:
        stream.write("\n".join(["# title", ",".join(columns), *lines]))
    assert_streams(streamed, tmp_path / "t.csv")


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("group", [5, 100])
def test_nested_parquet(streamed, tmp_path, has_ids, group):
    nest = pa.StructArray.from_arrays([pa.array(c) for c in LISTS.values()], names=list(LISTS))
    ids = {"object_id": np.arange(70) + 2**60} if has_ids else {}
    parquet.write_table(pa.table(ids | {"lc": nest}), tmp_path / "t.parquet", row_group_size=group)
    assert_streams(streamed, tmp_path / "t.parquet", band="g", in_place=group == 5)


@pytest.mark.parametrize("objects", [70, 35], ids=["a row each", "rows far apart"])
def test_nested_fits(streamed, tmp_path, objects):
    lists = {name: np.array(column, dtype=object) for name, column in LISTS.items()}
    band, ids = np.divmod(np.arange(70), objects)
    Table({"object_id": ids, "band": np.array(["g", "r"])[band]} | lists).write(tmp_path / "t.fits")
    assert_streams(streamed, tmp_path / "t.fits", in_place=objects == 70)


@either_order
def test_objects_are_joined_across_the_partitions_of_a_folder(streamed, tmp_path, columns):
    folder, table = tmp_path / "set", pa.table(columns)
    folder.mkdir()
    (folder / "_SUCCESS").touch()
    for number, start in enumerate(range(0, len(table), 250)):
        parquet.write_table(table.slice(start, 250), folder / f"part-{number}.parquet")
    whole = curves_from_table(table, ReadOptions(), source="", default_id="")
    assert described(streamed(folder)[1]) == described(whole)


@pytest.mark.parametrize("key", ["band", "object_id"])
def test_folders_named_key_equals_value_are_columns(streamed, tmp_path, key):
    table = pa.table(long_columns(CURVES[:12] + curves(12, band="r")))
    parquet.write_to_dataset(table, tmp_path / "set", partition_cols=[key])
    found = {(lc.object_id, lc.band): lc.value.tolist() for lc in streamed(tmp_path / "set")[1]}
    assert found == {(lc.object_id, b): lc.value.tolist() for lc in CURVES[:12] for b in "gr"}


def test_a_damaged_partition_gets_a_row_and_spares_the_others(run, tmp_path):
    (folder := tmp_path / "set").mkdir()
    for number in range(3):
        table = pa.table(long_columns(CURVES[3 * number : 3 * number + 3]))
        parquet.write_table(table, folder / f"p{number}.parquet")
    (folder / "p1.parquet").write_bytes((folder / "p1.parquet").read_bytes()[:-9])
    assert run(folder).summary["status"].tolist() == ["ok"] * 6 + ["unreadable"]


def test_a_truncated_table_is_one_unreadable_row(run, tmp_path):
    Table(SORTED).write(path := tmp_path / "t.fits")
    path.write_bytes(path.read_bytes()[:20_000])
    ((status, message),) = run(path).read_summary(["status", "message"])
    assert status == "unreadable" and "cut short" in message


def test_a_table_without_errors_is_one_unreadable_row(streamed, tmp_path):
    parquet.write_table(pa.table(SORTED).drop_columns("magerr"), tmp_path / "t.parquet")
    (row,) = streamed(tmp_path / "t.parquet")[1]
    assert (row.object_id, row.status) == ("t", "unreadable") and "--error-column" in row.message


def test_text_too_large_to_read_whole_names_its_real_fault(streamed, tmp_path, monkeypatch):
    monkeypatch.setattr("quasarmix.tables.content.MAX_BYTES", 1000)
    rows = [f"q{row // 20},{row},19.5,0.1" for row in range(5000)]
    rows[3000] = "q150,3000,19.5,0.1,7"
    (tmp_path / "t.csv").write_text("\n".join(["object_id,mjd,mag,magerr", *rows]))
    (row,) = streamed(tmp_path / "t.csv")[1]
    assert "cannot be read in pieces" in row.message and rows[3000] in row.message


def test_a_column_that_numbers_the_epochs_splits_nothing(streamed, tmp_path):
    columns = {"id": np.arange(100), "mjd": np.arange(100.0), "mag": [19.0] * 100}
    parquet.write_table(pa.table(columns | {"magerr": [0.1] * 100}), tmp_path / "one.parquet")
    (lc,) = streamed(tmp_path / "one.parquet")[1]
    assert (lc.object_id, len(lc)) == ("one", 100)


def test_a_shuffled_table_gives_the_fits_of_separate_files(run, tmp_path, reference):
    parquet.write_table(pa.table(SHUFFLED), tmp_path / "t.parquet")
    found = results(run(tmp_path / "t.parquet"))
    with qm.open_archive(reference) as archive:
        assert results(archive).items() < found.items()
