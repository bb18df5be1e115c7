"""Damage is found and named, and never gives a wrong answer or a raw error."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.cli import main
from tests.batch.survey import QUICK, curves, everything

RELEASED = sorted(
    path for path in (Path(__file__).parent / "files").iterdir() if path.suffix != ".json"
)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for name in ("run.h5", "run/"):
        qm.fit_batch(curves(10), f"{folder}/{name}", workers=1, **QUICK | {"draws": 250}).close()
    return folder


@pytest.fixture
def path(originals, tmp_path):
    return Path(shutil.copy(originals / "run.h5", tmp_path))


def start_of(path, name, chunk=0):
    with h5py.File(path) as file:
        dataset = file[name].id
        return dataset.get_offset() or dataset.get_chunk_info(chunk).byte_offset


def flip(path, at, bit=0):
    content = bytearray(path.read_bytes())
    content[at] ^= 1 << bit
    path.write_bytes(content)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_released_archives_are_sound(path):
    assert qm.verify_archive(path) == []


def test_a_flipped_bit_in_any_dataset_is_named(path):
    names, content = [], path.read_bytes()
    with h5py.File(path) as file:
        file.visititems(lambda n, item: names.append(n) if isinstance(item, h5py.Dataset) else None)
    assert len(names) > 20
    for name in names:
        path.write_bytes(content)
        flip(path, start_of(path, name) + 9)
        (fault,) = qm.verify_archive(path)
        assert fault.startswith(f"{path}: {name} is damaged")


def test_the_objects_are_named(path):
    flip(path, start_of(path, "posterior/tau", 3))
    flip(path, start_of(path, "summary") + 20)
    faults = "\n".join(qm.verify_archive(path))
    assert "posterior/tau is damaged in 1 of 10 rows: 003\n" in faults
    assert "summary is damaged in 10 of 10 rows: 000, 001" in faults


def test_a_chunk_of_zeros_is_found_though_its_checksum_agrees(path):
    at, content = start_of(path, "posterior/mu", 2), bytearray(path.read_bytes())
    content[at : at + 8004] = bytes(8004)
    path.write_bytes(content)
    assert qm.verify_archive(path) == [f"{path}: posterior/mu is damaged in 1 of 10 rows: 002"]


def test_a_changed_setting_is_refused(path):
    flip(path, path.read_bytes().index(b'"min_epochs":10') + 14)
    assert "settings do not match their checksum" in qm.verify_archive(path)[0]
    with pytest.raises(qm.QuasarmixError, match=r"run.h5 is damaged"):
        qm.open_archive(path)


@pytest.mark.parametrize(("byte", "bit"), [(0, 0), (0, 6), (7, 7), (3, 2)])
@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_damaged_index_never_gives_another_row(path, byte, bit, has_checksum):
    if not has_checksum:
        shutil.copy(RELEASED[0].with_name("format_1.h5"), path)
    flip(path, start_of(path, "index/row") + byte, bit)
    assert "index/row" in qm.verify_archive(path)[0]
    with qm.open_archive(path) as archive, pytest.raises(qm.QuasarmixError, match="is damaged"):
        archive[min(archive.summary["object_id"])]


@pytest.mark.slow
def test_a_flip_anywhere_is_reported_or_harmless(tmp_path):
    path = tmp_path / "small.h5"
    with qm.fit_batch(curves(2), path, workers=1, **QUICK) as archive:
        expected = everything(archive), archive.settings
    content, rng, reported = path.read_bytes(), np.random.default_rng(1), 0
    for at in rng.choice(np.flatnonzero(np.frombuffer(content, np.uint8)), 150).tolist():
        path.write_bytes(content)
        flip(path, at, int(rng.integers(8)))
        if qm.verify_archive(path):
            reported += 1
        else:
            with qm.open_archive(path) as archive:
                assert (everything(archive), archive.settings) == expected
    assert reported > 100


def test_the_files_of_a_folder(originals, tmp_path):
    folder = Path(shutil.copytree(originals / "run", tmp_path / "run"))
    assert qm.verify_archive(folder) == []
    index, first, second = next(folder.glob("index-*")), *sorted(folder.glob("part-*"))
    flip(index, start_of(index, "index/object_id"))
    flip(first, start_of(first, "data/value"))
    second.unlink()
    faults = qm.verify_archive(folder)
    assert faults[0].startswith(f"{first}: data/value is damaged in 8 of 8 rows")
    assert faults[1:] == [
        f"cannot open {second}: No such file or directory",
        f"{index}: index/object_id is damaged",
    ]
    manifest = json.loads((folder / "archive.json").read_text())
    manifest["settings"]["seed"] = 3
    (folder / "archive.json").write_text(json.dumps(manifest))
    assert "archive.json is damaged" in qm.verify_archive(folder)[0]


def test_the_command_s_exit_status(originals, path):
    sound = CliRunner().invoke(main, ["verify", str(path), str(originals / "run")])
    assert (sound.exit_code, sound.stdout.count(" is sound\n")) == (0, 2)
    path.write_bytes(path.read_bytes()[:-100])
    cut = CliRunner().invoke(main, ["verify", str(path), str(originals / "run")])
    assert cut.exit_code == 1
    assert "run.h5 is truncated or damaged" in cut.stdout
    with pytest.raises(qm.QuasarmixError, match=r"cannot open .*nothing.h5"):
        qm.verify_archive(path.with_name("nothing.h5"))


def test_xarray_opens_a_merged_archive_whole(originals, tmp_path):
    with qm.merge_archives([originals / "run"], tmp_path / "all.h5") as archive:
        tau = archive.posterior("tau")
    with xarray.open_datatree(tmp_path / "all.h5", engine="h5netcdf", phony_dims="sort") as tree:
        np.testing.assert_array_equal(tree["posterior"]["tau"], tau)
