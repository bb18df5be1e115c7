"""An archive can be replaced while it is held, also on Windows, and never then gives wrong rows."""

import time

import pytest

import quasarmix as qm
from quasarmix.batch.output.lock import locked
from tests.archive.fits import made_up_fit
from tests.batch.survey import curves, results
from tests.windows import refuse_open_files

BOTH_FORMS = pytest.mark.parametrize("output", ["run.h5", "run/"])


@pytest.fixture
def held_elsewhere(monkeypatch):
    """Files behave as on Windows. Those added to this set are open in another program."""
    return refuse_open_files(monkeypatch)


def ids(archive):
    return archive.read_summary(["object_id"])["object_id"].tolist()


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_only_the_archive_is_left(tmp_path, output):
    if output == "run.h5":
        assert not (tmp_path / "run.h5.parts").exists()
    else:
        names = names_in(tmp_path / output)
        assert names.pop(0) == "archive.json"
        assert len({name.split("-")[1][:8] for name in names}) == 1


def test_the_lock_is_removed_with_its_folder(held_elsewhere, tmp_path):
    with locked(tmp_path / "run.h5.parts", tmp_path / "run.h5"):
        pass
    assert names_in(tmp_path) == []


@BOTH_FORMS
@pytest.mark.parametrize("how", ["update", "overwrite"])
def test_a_held_archive_is_replaced(held_elsewhere, run, tmp_path, output, how):
    lcs = curves(4)
    bystander = run(lcs, "other.h5")
    held = run(lcs[2:], output)
    fit = held["003"]
    assert results(run(lcs, output, **{how: True})) == results(bystander)
    assert_only_the_archive_is_left(tmp_path, output)
    assert fit.summary()["object_id"] == "003"
    for use in (ids, list, lambda archive: archive["002"], lambda each: each.posterior("tau")):
        with pytest.raises(qm.QuasarmixError, match=r"open (it|the archive) again"):
            use(held)


@BOTH_FORMS
def test_a_held_archive_is_merged_into(held_elsewhere, run, tmp_path, output):
    lcs = curves(4)
    held = [run(lcs[:2], output), run(lcs[2:], "other.h5")]
    assert ids(held[0]) == ["000", "001"]
    with qm.merge_archives(held, f"{tmp_path}/{output}", overwrite=True, progress=False) as merged:
        assert ids(merged) == ["000", "001", "002", "003"]
    assert_only_the_archive_is_left(tmp_path, output)
    assert ids(held[1]) == ["002", "003"]


def test_a_fit_is_saved_over_an_archive_that_is_held_by_another_name(
    held_elsewhere, tmp_path, monkeypatch
):
    made_up_fit("old").save(tmp_path / "one.h5")
    monkeypatch.chdir(tmp_path)
    held = qm.open_archive("one.h5")
    monkeypatch.chdir(tmp_path.parent)
    made_up_fit("new").save(tmp_path / "one.h5")
    assert repr(held) == "<Archive one.h5, closed>"
    with qm.open_archive(tmp_path / "one.h5") as archive:
        assert ids(archive) == ["new"]


def test_an_update_resumes_once_another_program_lets_go(held_elsewhere, run, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    lcs = curves(3)
    run(lcs[:2]).close()
    before = (tmp_path / "run.h5").read_bytes()
    held_elsewhere.add(tmp_path / "run.h5")
    with pytest.raises(qm.QuasarmixError, match=r"run\.h5.*close any other program.*resume"):
        run(lcs, update=True)
    assert (tmp_path / "run.h5").read_bytes() == before
    # As a virus scanner does, it now lets go while we wait.
    monkeypatch.setattr(time, "sleep", lambda seconds: seconds and held_elsewhere.clear())
    assert ids(run(lcs, update=True)) == ["000", "001", "002"]


def test_an_old_part_that_another_program_holds_is_removed_later(
    held_elsewhere, run, tmp_path, monkeypatch
):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    lcs = curves(3)
    run(lcs[:1], "run/").close()
    held_elsewhere.update((tmp_path / "run").glob("part-*"))
    assert ids(run(lcs[1:], "run/", overwrite=True)) == ["001", "002"]
    held_elsewhere.clear()
    run(lcs, "run/", update=True)
    assert_only_the_archive_is_left(tmp_path, "run/")


def test_several_archives_held_as_one_notice_that_one_was_replaced(run, tmp_path):
    lcs = curves(6)
    run(lcs[:2], "a.h5").close()
    run(lcs[2:4], "b.h5").close()
    with qm.open_archive([tmp_path / "a.h5", tmp_path / "b.h5"]) as held:
        run(lcs[4:], "a.h5", overwrite=True)
        with pytest.raises(qm.QuasarmixError, match=r"a\.h5 has changed since it was opened"):
            held.posterior("tau")
