"""The parts are copied into one file during the run, and the file does not depend on when."""

import errno
import shutil
import warnings
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import quasarmix as qm
from quasarmix.archive import Draft
from quasarmix.batch.output.destination import Output
from quasarmix.batch.running.fitter import Fitter
from tests.archive.fits import assert_same_fit
from tests.batch.survey import contents, curves


@pytest.fixture
def steps(monkeypatch):
    """A "w" for each part that is written, and a "c" for each that is copied."""
    letters, write, copy = [], Output.write_part, Draft.append
    monkeypatch.setattr(Output, "write_part", lambda *given: (write(*given), letters.append("w")))
    monkeypatch.setattr(Draft, "append", lambda *given: (copy(*given), letters.append("c")))
    return letters


def test_each_part_is_copied_before_the_next_is_fitted(run, survey, steps):
    run(survey, band="g")
    assert "".join(steps) == "wc" * 4


@pytest.mark.parametrize("min_epochs", [5, 15], ids=["all fitted", "few fitted"])
def test_a_temporary_part_differs_only_in_how_it_is_stored(run, tmp_path, monkeypatch, min_epochs):
    write = Output.write_part

    def write_part(output, number, content):
        (tmp_path / f"{output.is_folder}.h5").write_bytes(content)
        write(output, number, content)

    monkeypatch.setattr(Output, "write_part", write_part)
    for output in ("run.h5", "run/"):
        run(curves(5), output, min_epochs=min_epochs, draws=200)
    temporary = tmp_path / "False.h5"
    lasting = tmp_path / "True.h5"
    expected = contents(lasting)
    del expected["summary_units"]
    assert contents(temporary) == expected
    assert qm.verify_archive(temporary, progress=False) == []

    def storage(path):
        with h5py.File(path) as file:
            filters = {file[name].compression for name in ("summary", "details/json")}
            return file["posterior/tau"].chunks[0], filters

    assert storage(lasting) == storage(tmp_path / "run.h5") == (1, {"gzip"})
    # Rows without draws take no room, unless they are few.
    assert storage(temporary) == (5 if min_epochs == 5 else 1, {None})


def test_a_folder_is_not_merged(run, survey, steps):
    run(survey, "run/", band="g")
    assert "".join(steps) == "w" * 4


def test_a_disk_without_room_for_both_is_left_to_the_parts(
    run, survey, reference, tmp_path, monkeypatch, steps
):
    drafts, write = [], Output.write_part

    def write_part(*given):
        drafts.append(len(list(tmp_path.rglob("merged.h5"))))
        write(*given)

    monkeypatch.setattr(Output, "write_part", write_part)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=0))
    run(survey, band="g")
    assert "".join(steps) == "wc" + "www" + "cccc"
    assert drafts == [0] * 4
    assert contents(tmp_path / "run.h5") == contents(reference)


def test_a_failed_copy_does_not_stop_the_fitting(
    run, survey, reference, tmp_path, monkeypatch, steps
):
    copy = Draft.append

    def failing_once(*given):
        copy(*given)
        if len(steps) == 4:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Draft, "append", failing_once)
    run(survey, band="g")
    assert "".join(steps) == "wcwc" + "ww" + "cccc"
    assert contents(tmp_path / "run.h5") == contents(reference)


@pytest.mark.parametrize("writer", [(Output, "write_part"), (Fitter, "outcome")])
def test_the_copy_gives_way_to_the_parts_under_a_quota(
    run, survey, reference, tmp_path, monkeypatch, steps, writer
):
    write = getattr(*writer)

    def limited(*given):
        if len(steps) >= 4 and any(tmp_path.rglob("merged.h5")):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return write(*given)

    monkeypatch.setattr(*writer, limited)
    run(survey, band="g")
    assert "".join(steps) == "wcwc" + "ww" + "cccc"
    assert contents(tmp_path / "run.h5") == contents(reference)


@pytest.mark.parametrize("pattern", ["--f", "f--", "-f-", "f-f", "---"])
def test_whole_parts_may_have_no_fit(run, pattern):
    fittable = [lc for lc in curves(80) if len(lc) > 5]
    too_short = [lc for lc in curves(720) if len(lc) == 5]
    lcs = [(fittable if pattern[n // 24] == "f" else too_short)[n] for n in range(72)]
    file, folder = run(lcs), run(lcs, "run/")
    is_fitted = np.repeat([letter == "f" for letter in pattern], 24)
    assert file.summary.as_array().tobytes() == folder.summary.as_array().tobytes()
    np.testing.assert_equal(np.isfinite(file.posterior("tau")).all(axis=(1, 2)), is_fitted)
    np.testing.assert_equal(file.posterior("tau"), folder.posterior("tau"))
    for found, expected in zip(file, folder, strict=True):
        assert_same_fit(found, expected)


def test_xarray_reads_a_merged_file_without_a_warning(run):
    xarray = pytest.importorskip("xarray")
    archive = run(curves(30))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dataset = xarray.open_dataset(archive.path, group="posterior", engine="h5netcdf")
    with dataset:
        assert dataset["tau"].dims == ("object", "chain", "draw")
        np.testing.assert_equal(dataset["tau"].values, archive.posterior("tau"))
