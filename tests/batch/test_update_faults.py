"""An update never leaves an object worse off, and says what it could not use."""

import errno
import os
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner

import quasarmix as qm
from quasarmix.batch.running.fitter import Fitter
from quasarmix.cli import main
from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import some_epochs
from quasarmix.models.single.model import DRWModel
from tests.batch.survey import KillsItsWorker, curves, everything, write_files, write_table
from tests.batch.test_resume import either_output, posix_only, stopped_after
from tests.batch.test_update import early, late

# The reader's own warning of an absurd error bar comes before that of the update.
COLLAPSED = ".*the error has collapsed"
pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning", f"ignore:{COLLAPSED}")

FILES = Path(__file__).parents[1] / "faults" / "files"
either_model = pytest.mark.parametrize("joint", [False, True])


def copied(name, tmp_path):
    return shutil.copytree(FILES / name, tmp_path / name)


def night(number, object_id="004", error=0.05, band="g"):
    time = 56_000.0 + number + np.array([0.1, 0.2])
    return qm.LightCurve(time, [19.0, 19.01], [0.05, error], object_id=object_id, band=band)


def without_messages(archive):
    return {key: row | {"message": ""} for key, row in everything(archive).items()}


@contextmanager
def recorded():
    """Collect the text of the warnings."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", COLLAPSED)
        yield said
    said += [str(each.message) for each in caught]


def test_a_poisoned_night_is_set_aside_and_its_correction_is_joined(tmp_path):
    folder = copied("update_poison", tmp_path)

    def update(name):
        arguments = [folder / name, "-o", tmp_path / "u.h5", "--method", "map", "--update"]
        with warnings.catch_warnings(action="default"):
            result = CliRunner().invoke(main, ["batch", *map(str, arguments)])
        assert result.exit_code == 0
        with qm.open_archive(tmp_path / "u.h5") as archive:
            assert len(archive) == 1
            return archive["a"], result.stderr

    before, _ = update("base.csv")
    (folder / "base.csv").unlink()
    kept, said = update("night.csv")
    assert len(kept.light_curve) == 100
    assert kept.summary() | {"message": ""} == pytest.approx(before.summary(), nan_ok=True)
    assert "a (g) keeps its fit" in said
    assert "night.csv are set aside" in said
    assert "base.csv" not in said
    assert "night.csv" in kept.summary()["message"]
    joined, said = update("night_fixed.csv")
    assert len(joined.light_curve) == 101
    assert "set aside" not in said


def test_a_joint_fit_survives_a_night_on_another_time_axis(run, tmp_path):
    folder = copied("update_joint", tmp_path)
    before = without_messages(run(folder / "base.csv", joint=True, update=True))
    (folder / "base.csv").unlink()
    with pytest.warns(qm.QuasarmixWarning, match="a .g. keeps its fit.*neither an MJD nor a JD"):
        assert without_messages(run(folder / "night.csv", joint=True, update=True)) == before


@either_model
def test_a_bad_cell_costs_no_epochs(run, tmp_path, joint):
    folder = copied("update_joint_cell", tmp_path)
    good = (folder / "s.csv").read_text()
    before = everything(run(folder / "s.csv", joint=joint, update=True))
    shutil.copy(folder / "s_bad.csv", folder / "s.csv")
    with recorded() as said:
        archive = run(folder / "s.csv", joint=joint, update=True)
    assert any("kept" in each or "keeps its fit" in each for each in said)
    assert "oops" in " ".join(archive.summary["message"])
    assert archive.summary["n_used"].sum() == 120
    after = without_messages(archive)
    assert {key: after[key] for key in before} == before
    (folder / "s.csv").write_text(good)
    assert everything(run(folder / "s.csv", joint=joint, update=True)) == before


@either_model
def test_a_bad_cell_in_one_of_several_inputs_costs_no_epochs(run, tmp_path, joint):
    lc = curves(5)[4]
    old = write_table(tmp_path / "old.csv", [lc])
    run([old, write_table(tmp_path / "night1.csv", [night(1)])], joint=joint, update=True)
    old.write_text(old.read_text() + "004,g,55999,oops,0.1\n")
    new = write_table(tmp_path / "night2.csv", [night(2)])
    with recorded():
        archive = run([old, new], joint=joint, update=True)
    assert len(archive["004"].light_curve) == len(lc) + 4


@either_model
@either_output
def test_one_bad_night_does_not_keep_out_the_good_ones(run, tmp_path, joint, output):
    folder = tmp_path / "in"
    folder.mkdir()
    write_table(folder / "base.csv", curves(6))
    run(folder, output, joint=joint)
    for number in range(1, 7):
        error = 1e-20 if number in (2, 5) else 0.05
        write_table(folder / f"night{number}.csv", [night(number, error=error), night(number, "1")])
    with recorded() as said:
        updated = run(folder, output, joint=joint, update=True)
    assert all("004 (g) is fitted on its other epochs" in each for each in said)
    assert [f"night{n}.csv" in " ".join(said) for n in range(1, 7)] == [0, 1, 0, 0, 1, 0]
    assert len(updated["004"].light_curve) == len(curves(5)[4]) + 8
    assert len(updated["1"].light_curve) == 12
    assert qm.verify_archive(updated.path) == []

    for number in (2, 5):
        write_table(folder / f"night{number}.csv", [night(number), night(number, "1")])
    mended = everything(run(folder, output, joint=joint, update=True))
    assert mended == everything(run(folder, "fresh.h5", joint=joint, update=True))


@either_model
def test_a_file_cut_short_does_not_take_the_fit_with_it(run, tmp_path, joint):
    lc = curves(5)[4]
    before = without_messages(run(write_table(tmp_path / "t.csv", [lc]), joint=joint))
    write_table(tmp_path / "t.csv", [some_epochs(lc, slice(3))])
    with recorded() as said:
        assert without_messages(run(tmp_path / "t.csv", joint=joint, update=True)) == before
    assert len(said) == 1
    assert "keeps its fit" in said[0]
    new = write_table(tmp_path / "night.csv", [night(1)])
    updated = run([tmp_path / "t.csv", new], joint=joint, update=True)
    assert len(updated["004"].light_curve) == len(lc) + 2


def test_a_kept_fit_gets_the_present_catalogue(run, tmp_path):
    base = write_table(tmp_path / "base.csv", curves(5)[4:])
    run(base, catalog=Table({"object_id": ["004"], "redshift": [1.0], "old": [1]}), recipe="survey")
    bad = write_table(tmp_path / "night.csv", [night(1, error=1e-20)])
    options = {"catalog": Table({"object_id": ["004"], "redshift": [2.0]}), "recipe": "survey"}
    with pytest.warns(qm.QuasarmixWarning, match="keeps its fit"):
        updated = run(bad, update=True, **options)
    assert without_messages(updated) == without_messages(run(base, "fresh.h5", **options))


def test_a_longer_file_in_another_unit_does_not_displace_the_stored_epochs(run, tmp_path):
    lc = curves(5)[4]
    run(lc)
    longer = qm.simulate_drw(56_000 + np.arange(40.0), seed=1)
    with pytest.warns(qm.QuasarmixWarning, match="named '004#2'"):
        updated = run(replaced(longer, object_id="004", band="g", unit="uJy"), update=True)
    assert updated["004"].light_curve.time.tolist() == lc.time.tolist()


def test_a_fit_without_stored_epochs_waits_for_its_file(run, tmp_path):
    options = {"method": "map", "keep_epochs": False}
    base = write_table(tmp_path / "base.csv", curves(5)[4:])
    before = without_messages(run(base, **options))
    base.rename(tmp_path / "away")
    new = write_table(tmp_path / "night.csv", [night(number) for number in range(6)])
    with pytest.warns(qm.QuasarmixWarning, match="keeps its fit.*neither in the archive nor"):
        assert without_messages(run(new, update=True, **options)) == before
    (tmp_path / "away").rename(base)
    assert run(new, update=True, **options).summary["n_used"].tolist() == [16 + 12]


def test_a_stopped_update_still_keeps_the_fits(run, tmp_path):
    lcs = [lc for lc in curves(40) if len(lc) > 10]
    before = without_messages(run(write_table(tmp_path / "base.csv", lcs)))
    bad = write_table(tmp_path / "night.csv", [night(1, lc.object_id, 1e-20) for lc in lcs])
    with recorded(), stopped_after(1):
        run(bad, update=True)
    with recorded():
        assert without_messages(run(bad, update=True)) == before


@posix_only
@pytest.mark.slow
def test_a_fit_outlives_workers_that_keep_dying(run, tmp_path):
    lcs = curves(30)
    before = everything(run([early(lc, 1) for lc in lcs]))
    killer = KillsItsWorker.like(lcs[4], marker=None)
    with recorded() as said:
        after = without_messages(run([*lcs[:4], killer, *lcs[5:]], update=True, workers=2))
    assert after["004", "g"] == before["004", "g"] | {"message": ""}
    assert after["005", "g"]["n_used"] == repr(len(lcs[5]))
    assert "004 (g) keeps its fit" in " ".join(said)


@pytest.mark.parametrize("is_stored", [False, True])
@either_model
def test_a_night_that_is_written_over_is_warned_of(run, tmp_path, joint, is_stored):
    if joint and not is_stored:
        base = some_epochs(curves(5)[4], slice(3))  # too few to be fitted, and so to be stored
        options = {"joint": True}
    else:
        base = curves(5)[4]
        options = {"joint": True} if joint else {"method": "map", "keep_epochs": is_stored}
    files = [write_table(tmp_path / "base.csv", [base]), tmp_path / "tonight.csv"]
    write_table(files[1], [night(1)])
    run(files, update=True, **options)
    write_table(files[1], [night(2)])
    with pytest.warns(qm.QuasarmixWarning, match="without some earlier epochs.*its own name"):
        run(files, update=True, **options)
    write_table(files[1], [replaced(night(2), value=np.array([19.02, 19.0])), night(3)])
    assert run(files, update=True, **options).summary["n_used"].tolist() == [len(base) + 4]


@pytest.mark.parametrize("options", [{}, {"method": "map", "keep_epochs": False}, {"joint": True}])
def test_a_renamed_folder_is_no_loss(run, tmp_path, options):
    lcs = curves(10)
    run(write_files(tmp_path / "in", [early(lc) for lc in lcs]), **options)
    folder = (tmp_path / "in").rename(tmp_path / "moved")
    write_files(folder, [replaced(lc, value=lc.value + 0.001) for lc in lcs])
    updated = everything(run(folder, update=True, **options))
    assert updated == everything(run(folder, "fresh.h5", **options))


def test_a_joint_fit_follows_its_files_when_they_move(run, tmp_path):
    (tmp_path / "in").mkdir()
    lc = curves(5)[4]
    write_table(tmp_path / "in" / "base.csv", [lc])
    write_table(tmp_path / "in" / "night1.csv", [night(1)])
    run(tmp_path / "in", joint=True)
    folder = (tmp_path / "in").rename(tmp_path / "moved")
    epochs = run(folder, joint=True, update=True)["004"].intercalibrated()
    assert set(epochs["input_file"]) == {str(folder / "base.csv"), str(folder / "night1.csv")}


@pytest.mark.parametrize("in_memory", [False, True])
def test_one_shared_time_does_not_replace_a_whole_input(run, tmp_path, in_memory):
    lc = curves(5)[4]
    first, second = some_epochs(lc, slice(12)), some_epochs(lc, slice(11, None))
    run(first if in_memory else write_files(tmp_path / "monday", [first]))
    shutil.rmtree(tmp_path / "monday", ignore_errors=True)
    updated = run(second if in_memory else write_files(tmp_path / "tuesday", [second]), update=True)
    assert updated["004"].light_curve.time.tolist() == lc.time.tolist()


def test_one_band_from_memory_does_not_replace_another_at_the_same_times(run):
    g, r = curves(5)[4], curves(5, "r")[4]
    run([early(g), early(r)], joint=True)
    updated = run(g, joint=True, update=True)
    assert {lc.band: len(lc) for lc in updated["004"].curves} == {"g": len(g), "r": len(r) - 2}


def test_a_catalogue_is_joined_after_a_merge(run, tmp_path):
    a, b, catalog = (FILES / "update_catalog" / name for name in ("a.csv", "b.csv", "cat.csv"))
    parts = [run(a, "a.h5").path, run(b, "b.h5", catalog=catalog).path]
    qm.merge_archives(parts, tmp_path / "run.h5", progress=False).close()
    summary = run([a, b], update=True, catalog=catalog).summary
    assert dict(summary["object_id", "redshift"].iterrows()) == {"a": 1.0, "b": 2.0}


@contextmanager
def stale(monkeypatch, path):
    """Make one file fail to open, as a network file system sometimes does."""
    opened = Path.open

    def open_unless_stale(self, *arguments, **options):
        if self == path:
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(path))
        return opened(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_unless_stale)
        yield


@either_model
@pytest.mark.parametrize("is_given_again", [False, True])
def test_a_file_that_could_not_be_opened_is_tried_again(
    run, tmp_path, monkeypatch, fitted, joint, is_given_again
):
    folder = write_files(tmp_path / "in", curves(3))
    with stale(monkeypatch, folder / "001.csv"):
        assert run(folder, joint=joint).summary["status"].tolist() == ["ok", "unreadable", "ok"]
    fitted.clear()
    updated = run(folder if is_given_again else folder / "000.csv", update=True, joint=joint)
    assert fitted == ["001"]
    assert everything(updated) == everything(run(folder, "fresh.h5", joint=joint))


def test_a_file_that_a_joint_fit_could_not_open_is_tried_again(run, tmp_path, monkeypatch):
    lc = curves(5)[4]
    halves = some_epochs(lc, slice(12)), some_epochs(lc, slice(12, None))
    folders = [
        write_files(tmp_path / name, [half]) for name, half in zip("AB", halves, strict=True)
    ]
    with stale(monkeypatch, folders[1] / "004.csv"):
        assert run(folders, joint=True).summary["n_used"].tolist() == [12]
    assert run(folders, joint=True, update=True).summary["n_used"].tolist() == [len(lc)]


@pytest.mark.parametrize("was_fitted", [False, True])
def test_a_fit_that_hit_a_quota_is_tried_again(run, tmp_path, monkeypatch, capsys, was_fitted):
    def over_quota(*arguments):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    lcs = curves(3)
    files = [write_table(tmp_path / "old.csv", [early(lc) for lc in lcs])]
    if was_fitted:
        run(files)
    files.append(write_table(tmp_path / "new.csv", [late(lc) for lc in lcs]))
    with monkeypatch.context() as patch, recorded() as said:
        patch.setattr(DRWModel, "fit", over_quota)
        statuses = set(run(files, update=True).summary["status"])
    assert statuses == {"ok" if was_fitted else "failed"}
    assert ("will try them again" in " ".join(said)) == was_fitted
    fresh = everything(run(files, "fresh.h5", update=True))
    assert everything(run(files, update=True)) == fresh
    run(files, update=True, progress=True)
    assert "is up to date" in capsys.readouterr().err


def test_a_plain_rerun_says_how_to_try_again(run, tmp_path, monkeypatch, capsys):
    folder = write_files(tmp_path / "in", curves(2))
    with stale(monkeypatch, folder / "001.csv"):
        run(folder)
    run(folder, progress=True)
    assert "add --update" in capsys.readouterr().err
    run(folder, update=True)
    run(folder, progress=True)
    assert "add --update" not in capsys.readouterr().err


def test_a_partition_that_is_mended_is_joined(run, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    lcs = curves(5)
    write_table(folder / "1.parquet", [early(lc) for lc in lcs])
    write_table(folder / "2.parquet", [late(lc) for lc in lcs])
    run(folder)
    (folder / "1.parquet").unlink()
    write_table(folder / "3.parquet", [night(1, error=1e-20)])
    with pytest.warns(qm.QuasarmixWarning, match="004 .g. keeps its fit"):
        run(folder, update=True)
    write_table(folder / "3.parquet", [night(1)])
    mended = run(folder, update=True)["004"]
    assert (len(mended.light_curve), mended.summary()["message"]) == (len(lcs[4]) + 2, "")


def test_a_fault_of_the_data_is_not_tried_again(run, tmp_path, fitted, capsys):
    folder = write_files(tmp_path / "in", [*curves(1), replaced(curves(2)[1], error=np.zeros(13))])
    write_files(folder, [replaced(curves(3)[2], error=np.r_[np.full(13, 0.1), 1e-20])])
    (folder / "003.csv").write_text("nonsense\n")
    statuses = run(folder).summary["status"].tolist()
    assert statuses == ["ok", "too_few_points", "failed", "unreadable"]
    fitted.clear()
    run(folder, update=True, progress=True)
    assert not fitted
    assert "is up to date" in capsys.readouterr().err


def test_failures_of_an_archive_that_does_not_say_why_get_one_more_try(run, tmp_path, monkeypatch):
    folder = write_files(tmp_path / "in", curves(3))
    record = Fitter.record

    def as_earlier_releases(fitter, job):
        found = record(fitter, job)
        found.details.pop("retry", None)
        return found

    with monkeypatch.context() as patch, stale(monkeypatch, folder / "001.csv"):
        patch.setattr(Fitter, "record", as_earlier_releases)
        run(folder)
    assert set(run(folder, update=True).summary["status"]) == {"ok"}
