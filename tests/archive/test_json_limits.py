"""JSON that is nested too deeply, too large or of the wrong shape is refused, wherever it is."""

import json
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.core.bounded_json import parse_object
from tests.archive.fits import made_up_fit
from tests.batch.survey import QUICK, curves

# Python's parser overflows on the second, and only what uses its result on the first.
DEEP = ['{"a":' * 600 + "1" + "}" * 600, "[" * 200_000, '{"a\\\\":' + "[" * 5000 + "]" * 5000 + "}"]
TOO_DEEP = r"nested deeper than the limit of \d+ levels"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "files" / "format_1", tmp_path / "run")


def set_details(path, **dataset):
    """Replace the details of an archive of one row."""
    with h5py.File(path, "r+") as file:
        del file["details/json"]
        stored = file.create_dataset("details/json", dtype=np.uint8, **dataset)
        file["details/offset"][1] = len(stored)


@pytest.mark.parametrize("text", DEEP, ids=["objects", "lists", "escape"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_deeply_nested_manifest_or_classifier_is_refused(folder, text, encoding):
    (folder / "archive.json").write_text(text, encoding)
    for read in (qm.open_archive, lambda path: qm.fit_batch(curves(1), path, update=True)):
        with pytest.raises(qm.QuasarmixError, match=rf"archive\.json.*{TOO_DEEP}"):
            read(folder)
    assert "nested deeper" in qm.verify_archive(folder, progress=False)[0]
    with pytest.raises(qm.QuasarmixError, match=rf"archive\.json.*{TOO_DEEP}"):
        qm.load_classifier(folder / "archive.json")


def test_huge_json_is_refused_without_being_read(folder, tmp_path):
    with (folder / "archive.json").open("r+b") as stream:
        stream.truncate(500_000_000)
    made_up_fit().save(tmp_path / "one.h5")
    set_details(tmp_path / "one.h5", shape=(500_000_000,), compression="gzip")
    readers = [
        lambda: qm.open_archive(folder),
        lambda: qm.load_classifier(folder / "archive.json"),
        lambda: list(qm.open_archive(tmp_path / "one.h5")),
    ]
    tracemalloc.start()
    try:
        for read in readers:
            with pytest.raises(qm.QuasarmixError, match=r"larger than the limit of \d+ MB"):
                read()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100_000_000


def test_a_manifest_of_millions_of_empty_lists_is_refused(folder):
    (folder / "archive.json").write_text('{"a":[' + "[]," * 6_000_000 + "[]]}")
    with pytest.raises(qm.QuasarmixError, match=r"archive\.json.*more than the limit"):
        qm.open_archive(folder)


@pytest.mark.parametrize(
    "change",
    [{"parts": [1]}, {"parts": {"a": "b"}}, {"parts": {"a": -1}}, {"model": []}, {"batch": 1}],
)
def test_a_manifest_of_the_wrong_shape_is_refused(folder, change):
    path = folder / "archive.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    (key,) = change
    with pytest.raises(qm.QuasarmixError, match=rf"archive\.json is damaged.*{key}"):
        qm.open_archive(folder)


@pytest.mark.parametrize("name", ["settings", "batch"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [(DEEP[0], TOO_DEEP), (DEEP[1], TOO_DEEP), ("[]", "not an object"), (7, "not text")],
    ids=["objects", "lists", "list", "number"],
)
def test_a_bad_attribute_is_refused(tmp_path, name, value, cause):
    made_up_fit().save(tmp_path / "one.h5")
    with h5py.File(tmp_path / "one.h5", "r+") as file:
        del file.attrs["checksum"]
        file.attrs[name] = value
    with pytest.raises(qm.QuasarmixError, match=rf"one\.h5 is damaged.*{cause}"):
        qm.open_archive(tmp_path / "one.h5")


@pytest.mark.parametrize(
    ("text", "cause"), [(DEEP[1], "nested deeper"), ("[]", "not an object")], ids=["deep", "list"]
)
def test_bad_details_are_refused(tmp_path, text, cause):
    path = tmp_path / "one.h5"
    made_up_fit("a").save(path)
    set_details(path, data=list(text.encode()))
    with qm.open_archive(path) as archive, pytest.raises(qm.QuasarmixError, match=f"one.*{cause}"):
        archive["a"]
    (fault,) = qm.verify_archive(path, progress=False)
    assert cause in fault


def test_an_update_refuses_deeply_nested_details(tmp_path):
    path = tmp_path / "run.h5"
    qm.fit_batch(curves(1), path, **QUICK).close()
    set_details(path, data=list(DEEP[1].encode()))
    with pytest.raises(qm.QuasarmixError, match=rf"run\.h5.*{TOO_DEEP}"):
        qm.fit_batch(curves(2), path, update=True, **QUICK)


@given(st.lists(st.text('[{"\\', max_size=60), max_size=50))
def test_brackets_in_text_and_lists_side_by_side_are_not_nesting(texts):
    plain = {"notes": [[text] for text in texts], "name": "[" * 100}
    assert parse_object(json.dumps(plain)) == plain
