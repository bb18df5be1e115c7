"""An updated archive holds what a fresh run would, and fits only what changed."""

import os
import shutil
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.batch.running import pool
from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import Origin, some_epochs
from quasarmix.photometry import by_source, one_curve
from tests.archive.limits import file_size_limit
from tests.batch.survey import (
    QUICK,
    QUICK_FLAGS,
    curves,
    everything,
    long_columns,
    write_files,
    write_table,
)
from tests.batch.test_resume import SIGNALLED, either_output, posix_only, stopped_after

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")


def early(lc, count=2):
    return some_epochs(lc, slice(-count))


def late(lc, count=2):
    return some_epochs(lc, slice(-count, None))


def brighter(lc):
    return replaced(lc, value=lc.value - 0.001 * (np.arange(len(lc)) == 3))


@either_output
def test_only_new_and_changed_files_are_fitted(run, tmp_path, fitted, output):
    lcs = curves(40)
    folder = write_files(tmp_path / "in", lcs[:30])
    run(folder, output)
    write_files(folder, [lcs[1], lcs[9], brighter(lcs[4]), *lcs[30:]])
    fitted.clear()
    updated = run(folder, output, update=True, seed=None)
    assert sorted(fitted) == ["004", *(lc.object_id for lc in lcs[30:])]
    assert everything(updated) == everything(run(folder, "fresh.h5"))
    assert qm.verify_archive(updated.path) == []
    fitted.clear()
    run(folder, output)  # a plain run finds it complete
    assert not fitted


def test_a_change_that_keeps_the_size_and_the_time_is_found(run, tmp_path, fitted):
    folder = write_files(tmp_path / "in", curves(3))
    run(folder)
    before = (folder / "001.csv").stat()
    write_files(folder, [brighter(curves(3)[1])])
    os.utime(folder / "001.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (folder / "001.csv").stat().st_size == before.st_size
    fitted.clear()
    run(folder, update=True)
    assert fitted == ["001"]


def test_an_archive_that_is_up_to_date_is_left_alone(run, tmp_path, capsys):
    folder = write_files(tmp_path / "in", curves(3))
    before = run(folder).path.stat()
    assert run(folder, update=True, progress=True).path.stat().st_ino == before.st_ino
    assert "is up to date" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{}, {"recipe": "survey"}, {"method": "map", "keep_epochs": False}]
)
@pytest.mark.parametrize("all_given", [True, False])
def test_later_epochs_are_joined(run, tmp_path, fitted, options, all_given):
    lcs, grown = curves(12), (2, 5, 9)
    lcs[5] = some_epochs(lcs[5], slice(11))  # too short at first
    first = [early(lc) if at in grown else lc for at, lc in enumerate(lcs[:11])]
    old = write_table(tmp_path / "old.csv", first)
    assert run(old, **options).summary["status"][5] == "too_few_points"
    new = write_table(tmp_path / "new.csv", [*(late(lcs[at]) for at in grown), lcs[11]])
    fitted.clear()
    updated = run([old, new] if all_given else new, update=True, **options)
    assert sorted(fitted) == ["002", "005", "009", "011"]
    fresh = run(write_table(tmp_path / "whole.csv", lcs), "fresh.h5", **options)
    assert everything(updated) == everything(fresh)
    assert everything(run([old, new], "at-once.h5", update=True, **options)) == everything(fresh)
    for path in (old, new):
        path.touch()
        fitted.clear()
        assert everything(run([old, new], update=True, **options)) == everything(fresh)
        assert not fitted


def test_the_survey_s_new_night(run, data_dir, tmp_path, fitted):
    old, new = (data_dir / "faults" / name for name in ("long.csv", "long_new_epochs.csv"))
    (tmp_path / "whole.csv").write_text(old.read_text() + new.read_text().partition("\n")[2])
    run(old)
    fitted.clear()
    updated = run([old, new], update=True)
    assert fitted == ["sim002"]
    assert everything(updated) == everything(run(tmp_path / "whole.csv", "fresh.h5"))
    assert updated["sim002"].light_curve.origin.joined == (str(new),)


def test_a_night_with_one_row_for_each_object(run, tmp_path):
    lcs = curves(4)
    for name, part in (("old.csv", early), ("new.csv", late)):
        table = Table(long_columns([part(lc, 1) for lc in lcs]))
        table.rename_column("object_id", "id")
        table.write(tmp_path / name)
        archive = run(tmp_path / name, update=True)
    assert archive.summary["n_used"].tolist() == list(map(len, lcs))


def test_a_night_for_joint_rows_whose_inputs_name_their_ids_differently(run, tmp_path):
    def written(name, lcs, id_column):
        table = Table(long_columns(lcs))
        table.rename_column("object_id", id_column)
        table.write(tmp_path / name)
        return tmp_path / name

    g = curves(3)
    r = curves(3, "r")
    inputs = [written("g.csv", [early(lc, 1) for lc in g], "id"), written("r.csv", r, "source_id")]
    run(inputs, joint=True)
    night = written("night.csv", [late(lc, 1) for lc in g], "id")
    updated = run([*inputs, night], joint=True, update=True)
    assert updated.summary["n_used"].tolist() == [
        len(a) + len(b) for a, b in zip(g, r, strict=True)
    ]


@pytest.mark.parametrize("name", ["table.csv", "table.parquet"])
@pytest.mark.slow
def test_a_table_written_anew_keeps_its_rows_numbers_right(run, tmp_path, fitted, name):
    lcs = curves(300)
    run(write_table(tmp_path / name, [early(lcs[0]), *lcs[1:]]))
    fitted.clear()
    updated = run(write_table(tmp_path / name, lcs), update=True)
    assert fitted == ["000"]
    fresh = run(tmp_path / name, "fresh.h5")
    assert everything(updated) == everything(fresh)
    assert updated["257"].light_curve.rows.tolist() == fresh["257"].light_curve.rows.tolist()


def test_a_new_partition_of_a_folder(run, tmp_path, fitted):
    lcs, folder = curves(6), tmp_path / "in"
    folder.mkdir()
    write_table(folder / "1.parquet", [early(lc, 4) if lc is lcs[4] else lc for lc in lcs])
    run(folder)
    for name, part in (("2", early(late(lcs[4], 4))), ("3", late(lcs[4]))):
        write_table(folder / f"{name}.parquet", [part])
        fitted.clear()
        updated = run(folder, update=True)
        assert fitted == ["004"]
        assert everything(updated) == everything(run(folder, f"fresh{name}.h5"))
    (folder / "1.parquet").unlink()
    (folder / "2.parquet").touch()
    assert everything(run(folder, update=True)) == everything(updated)


def test_a_correction_to_one_of_several_inputs(run, tmp_path):
    lc = curves(5)[4]
    old, new = (
        write_table(tmp_path / "old.csv", [early(lc)]),
        write_table(tmp_path / "new.csv", [late(lc)]),
    )
    run([old, new], update=True)
    write_table(new, [early(late(lc), 1)])
    with pytest.warns(qm.QuasarmixWarning, match=r"1 object is fitted with fewer epochs .*004"):
        updated = run(new, update=True)
    fresh = run(write_table(tmp_path / "whole.csv", [early(lc, 1)]), "fresh.h5")
    assert everything(updated) == everything(fresh)


def test_stored_epochs_stand_in_for_inputs_that_are_gone(run, tmp_path, fitted):
    lcs = curves(10)
    old = write_table(tmp_path / "old.csv", [early(lcs[4]), early(lcs[9]), *lcs[:2]])
    run(old)
    old.unlink()
    new = write_table(tmp_path / "new.csv", [late(lcs[4]), late(lcs[9])])
    with pytest.warns(qm.QuasarmixWarning, match=r"on the epochs given now alone.*: 009 \(g\)$"):
        updated = run(new, update=True)
    fresh = run(write_table(tmp_path / "whole.csv", [*lcs[:2], lcs[4], late(lcs[9])]), "fresh.h5")
    assert everything(updated) == everything(fresh)


@pytest.mark.parametrize("joint", [False, True])
def test_moved_inputs_are_not_fitted_again(run, tmp_path, fitted, joint):
    before = everything(run(write_files(tmp_path / "in", curves(5)), joint=joint))
    fitted.clear()
    updated = run((tmp_path / "in").rename(tmp_path / "moved"), update=True, joint=joint)
    assert not fitted
    assert everything(updated) == before


def test_fits_outlive_an_input_that_loses_them(run, tmp_path):
    lcs = curves(4)
    table, folder = write_table(tmp_path / "t.csv", lcs[:3]), write_files(tmp_path / "in", lcs[3:])
    before = everything(run([table, folder], band="g"))
    write_table(table, lcs[:2])
    (folder / "003.csv").write_bytes(b"\0\1half a download")
    with pytest.warns(qm.QuasarmixWarning) as caught:
        after = everything(run([table, folder], band="g", update=True))
    said = "\n".join(str(each.message) for each in caught)
    assert "no longer in the input that had them, and their rows are kept: 002 (g)" in said
    assert "now gives no light curve; their epochs are kept: 003 (g)" in said
    assert after.pop(("003#2", "g"))["status"] == "'unreadable'"
    assert after == before
    write_files(folder, lcs[3:])
    assert everything(run(folder, band="g", update=True)) == before


def test_a_mended_file_loses_its_row_of_complaint(run, tmp_path):
    (tmp_path / "t.csv").write_text("nonsense\n")
    assert run(tmp_path / "t.csv").summary["status"].tolist() == ["unreadable"]
    updated = run(write_table(tmp_path / "t.csv", curves(2)), update=True)
    assert everything(updated) == everything(run(tmp_path / "t.csv", "fresh.h5"))


def test_epochs_in_another_unit_are_not_joined(run, tmp_path):
    lc = curves(5)[4]
    before = everything(run(early(lc)))
    with pytest.warns(qm.QuasarmixWarning, match="named '004#2'"):
        updated = run(replaced(late(lc), unit="uJy"), update=True)
    assert everything(updated)["004", "g"] == before["004", "g"]
    assert "its values are in uJy, and the others in mag" in updated.summary["message"][1]


def test_epochs_at_another_level_are_warned_of(run):
    lc = replaced(qm.simulate_drw(55_000 + 3.0 * np.arange(80), error=0.02, seed=1), object_id="a")
    run(some_epochs(lc, slice(0, None, 2)))
    other = some_epochs(lc, slice(1, None, 2))
    with pytest.warns(qm.QuasarmixWarning, match=r"offset from the earlier ones by 0.5"):
        run(replaced(other, value=other.value + 0.5), update=True)


def test_rows_that_were_kept_apart_stay_apart(run, tmp_path, fitted):
    one, other = (replaced(lc, object_id="lc") for lc in curves(2))
    folders = [write_files(tmp_path / "a", [one]), write_files(tmp_path / "b", [other])]
    with warnings.catch_warnings(action="ignore"):
        run(folders)
        write_files(tmp_path / "b", [brighter(other)])
        fitted.clear()
        updated = run(folders, update=True)
        assert fitted == ["lc"]
        assert everything(updated) == everything(run(folders, "fresh.h5"))


def test_a_joint_fit_gains_a_band(run, tmp_path, fitted):
    g, r = (
        write_table(tmp_path / "g.csv", curves(4)),
        write_table(tmp_path / "r.csv", curves(2, "r")),
    )
    run(g, joint=True)
    fitted.clear()
    updated = run([g, r], joint=True, update=True)
    assert sorted(fitted) == ["000", "001"]
    assert everything(updated) == everything(run([g, r], "fresh.h5", joint=True))
    write_table(g, curves(4)[::-1])
    fitted.clear()
    updated, fresh = run([g, r], joint=True, update=True), run([g, r], "again.h5", joint=True)
    assert len(fitted) == len(fresh)
    assert updated["001"].curves[0].rows.tolist() == fresh["001"].curves[0].rows.tolist()


@either_output
def test_the_catalogue_grows_too(run, tmp_path, fitted, output):
    lcs = curves(6)
    ids = [lc.object_id for lc in lcs]
    catalog = Table({"object_id": ids, "redshift": np.linspace(1, 2, 6), "plate": np.arange(6)})
    folder = write_files(tmp_path / "in", lcs[:4])
    run(folder, output, catalog=Table({"object_id": ids, "redshift": np.ones(6), "old": ids}))
    write_files(folder, lcs[4:])
    with pytest.raises(qm.QuasarmixError, match="it had a catalogue"):
        run(folder, output, update=True)
    fitted.clear()
    updated = run(folder, output, catalog=catalog, update=True)
    assert sorted(fitted) == ids[4:]
    assert everything(updated) == everything(run(folder, "fresh.h5", catalog=catalog))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "gaussian"}, "errors was 'mixture' and is now 'gaussian'"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"band": "r"}, "band was not set and is now 'r'"),
        ({"shard": "1/2"}, "shard was not set and is now '1/2'"),
        ({"overwrite": True}, "update or overwrite, not both"),
    ],
)
def test_other_options_are_refused(run, tmp_path, options, message):
    folder = write_files(tmp_path / "in", curves(2))
    before = run(folder).path.read_bytes()
    with pytest.raises(qm.QuasarmixError, match=message):
        run(folder, update=True, **options)
    assert (tmp_path / "run.h5").read_bytes() == before


def test_a_plain_run_on_new_inputs_suggests_an_update(run, tmp_path):
    run(write_files(tmp_path / "in", curves(2)))
    with pytest.raises(qm.QuasarmixError, match=r"is a new input.*Add --update"):
        run(write_files(tmp_path / "in", curves(3)[2:]))


def test_an_unfinished_batch_is_not_thrown_away(run, survey):
    with stopped_after(1):
        run(survey)
    with pytest.raises(qm.QuasarmixError, match=r"unfinished run. Finish it first"):
        run(survey, update=True)


@pytest.fixture
def grown(run, tmp_path, output):
    """An archive of 20 objects, what it holds, and its inputs, of which 40 more have come."""
    folder = write_files(tmp_path / "in", curves(20))
    before = everything(run(folder, output))
    return before, write_files(folder, [brighter(curves(1)[0]), *curves(60)[20:]])


@either_output
def test_a_stopped_update_resumes(run, tmp_path, grown, fitted, output):
    before, folder = grown
    fitted.clear()
    with stopped_after(2):
        run(folder, output, update=True)
    with qm.open_archive(tmp_path / output) as archive:
        assert everything(archive) == before
    updated = run(folder, output, update=True, seed=None)
    assert len(fitted) == 41
    assert everything(updated) == everything(run(folder, "fresh.h5"))


@posix_only
@pytest.mark.parametrize(
    ("stage", "output"), [("fit", "run/"), ("copy", "run.h5"), ("merge", "run.h5")]
)
@pytest.mark.slow
def test_the_archive_survives_a_kill(run, tmp_path, grown, stage, output):
    before, folder = grown
    arguments = [
        stage,
        9,
        "batch",
        folder,
        "-o",
        f"{tmp_path}/{output}",
        "--update",
        "--workers",
        1,
    ]
    command = [sys.executable, "-c", SIGNALLED, *map(str, arguments), *QUICK_FLAGS]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGKILL
    with qm.open_archive(tmp_path / output) as archive:
        assert everything(archive) == before
    assert everything(run(folder, output, update=True)) == everything(run(folder, "fresh.h5"))


@either_output
@pytest.mark.slow
def test_the_archive_survives_a_full_disk_at_any_point(run, tmp_path, grown, output):
    before, folder = grown
    failures = 0
    for size in np.geomspace(300, 300_000, 14).astype(int).tolist():
        try:
            with file_size_limit(size):
                run(folder, output, update=True)
        except qm.QuasarmixError as error:
            failures += "File too large" in str(error)
            with qm.open_archive(tmp_path / output) as archive:
                assert everything(archive) == before
        else:
            break
    assert failures > 5
    assert everything(run(folder, output, update=True)) == everything(run(folder, "fresh.h5"))


def test_a_damaged_archive_is_neither_copied_nor_removed(run, tmp_path):
    folder = write_files(tmp_path / "in", curves(3))
    archive = run(folder)
    content = bytearray(archive.path.read_bytes())
    content[content.index(archive["001"].posterior["tau"].tobytes())] ^= 1
    archive.close()
    archive.path.write_bytes(content)
    with pytest.raises(qm.QuasarmixError, match=r"run.h5 is damaged"):
        run(write_files(folder, curves(4)[3:]), update=True)
    assert archive.path.read_bytes() == content


def test_a_batch_does_not_refit_an_updated_folder_that_lacks_a_part(run, tmp_path):
    folder = write_files(tmp_path / "in", curves(3))
    run(folder, "run/", update=True)
    next((tmp_path / "run").glob("part-*")).unlink()
    with pytest.raises(qm.QuasarmixError, match="cannot restore after the update"):
        run(folder, "run/")


@pytest.mark.parametrize("name", ["format_1.h5", "format_1"])
def test_an_archive_of_format_1_updates_and_merges(tmp_path, fitted, request, name):
    source = request.path.parents[1] / "archive" / "files" / name
    path = (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / name)
    with qm.open_archive(source) as old:
        same, changed, settings = old["007"], old["a/é 1"].light_curve, old.settings
    options = {name: getattr(settings, name) for name in ("draws", "thin", "warmup")}
    later = replaced(late(changed), time=late(changed).time + 1000)
    catalog = Table({"object_id": ["007"], "redshift": [same.light_curve.redshift]})
    with warnings.catch_warnings(action="ignore"):
        updated = qm.fit_batch(
            [same.light_curve, later], path, update=True, catalog=catalog, workers=1, **options
        )
    with updated:
        assert fitted == ["a/é 1"]
        assert np.array_equal(updated["007"].posterior["tau"], same.posterior["tau"])
        assert len(updated["a/é 1"].light_curve) == len(changed) + 2
        assert qm.verify_archive(path) == []
    qm.fit_batch(curves(2), tmp_path / "more.h5", **QUICK | options).close()
    with qm.merge_archives([source, tmp_path / "more.h5"], tmp_path / "all.h5") as merged:
        assert len(merged) == 5
        assert np.array_equal(merged["007"].posterior["tau"], same.posterior["tau"])


@given(st.lists(st.sets(st.integers(0, 15), min_size=1), min_size=2, max_size=4))
def test_at_each_time_the_last_input_counts(nights):
    parts, expected = [], {}
    for number, days in enumerate(nights):
        time = 60_000.0 + np.array(sorted(days))
        lc = qm.LightCurve(time, np.full(len(time), 19.0 + number), 0.1)
        parts.append(replaced(lc, origin=Origin(str(number))))
        expected |= dict.fromkeys(time.tolist(), 19.0 + number)
    whole, _ = one_curve(parts, as_flux=False)
    assert list(zip(whole.time, whole.value, strict=True)) == sorted(expected.items())
    shares = list(by_source(whole))
    assert sum(map(len, shares)) == len(whole)
    assert all((share.value == 19.0 + int(share.origin.source)).all() for share in shares)


def test_julian_dates_are_joined_to_modified_ones():
    lc = curves(1)[0]
    whole, _ = one_curve(
        [early(lc), replaced(late(lc), time=late(lc).time + 2_400_000.5)], as_flux=False
    )
    assert whole.time.tolist() == lc.time.tolist()


@pytest.mark.slow
def test_reading_in_workers_changes_nothing(run, survey, reference, monkeypatch):
    monkeypatch.setattr(pool, "_FEWEST_READ_BY_WORKERS", 10)
    with qm.open_archive(reference) as expected:
        assert everything(run(survey, band="g", update=True, workers=2)) == everything(expected)


def flux_table(path, flux, unit, rows=slice(None)):
    table = Table({"object_id": ["a"] * len(flux), "mjd": 60_000 + 9.0 * np.arange(len(flux))})
    table["flux"], table["flux_err"] = flux, 20.0
    table["flux"].unit = table["flux_err"].unit = unit
    table[rows].write(path, overwrite=True)
    return path


BRIGHT = 1000 + 50 * np.sin(np.arange(30))


@pytest.mark.parametrize("is_gone", [False, True])
@pytest.mark.parametrize(
    ("flux", "unit", "fitted_unit"),
    [
        ([*BRIGHT, 5000], None, "mag"),  # relative to a median, which the flare must not set
        ([*BRIGHT, 5000], "nJy", "mag"),
        ([*BRIGHT, 50], "nJy", "mag"),  # alone, the last epoch would be fitted as flux
        ([*BRIGHT, -5], "nJy", "nJy"),
        ([*BRIGHT / 20, 900], "nJy", "nJy"),  # alone, it would be a magnitude
    ],
)
def test_flux_takes_its_unit_and_zero_from_all_epochs(
    run, tmp_path, flux, unit, fitted_unit, is_gone
):
    old = flux_table(tmp_path / "old.ecsv", flux, unit, slice(-1))
    run(old)
    if is_gone:
        old.unlink()
    updated = run(flux_table(tmp_path / "new.ecsv", flux, unit, slice(-1, None)), update=True)
    fresh = run(flux_table(tmp_path / "whole.ecsv", flux, unit), "fresh.h5")
    found, expected = updated["a"].light_curve, fresh["a"].light_curve
    assert (len(found), found.unit) == (31, fitted_unit)
    np.testing.assert_allclose(
        [found.value, found.error], [expected.value, expected.error], 1e-9, 1e-12
    )
    assert is_gone or everything(updated) == everything(fresh)


def test_relative_flux_is_not_joined_to_magnitudes(run, tmp_path):
    run(replaced(curves(1)[0], object_id="a", band=""))
    with pytest.warns(qm.QuasarmixWarning, match="named 'a#2'"):
        updated = run(flux_table(tmp_path / "new.ecsv", [100.0], None), update=True)
    assert updated.summary["n_used"].tolist() == [12, 0]


def test_a_deleted_input_keeps_only_its_own_epochs_and_its_place(run, tmp_path, fitted):
    lc = curves(5)[4]
    old = write_table(tmp_path / "old.csv", [early(lc)])
    fix = write_table(tmp_path / "fix.csv", [some_epochs(brighter(lc), [3, -2, -1])])
    run([old, fix], update=True)
    fix.unlink()
    write_table(old, [some_epochs(early(lc), slice(1, None))])
    with pytest.warns(qm.QuasarmixWarning, match="fewer epochs"):
        updated = run(old, update=True)
    assert updated["004"].light_curve.value.tolist() == brighter(lc).value[1:].tolist()


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_new_state_of_a_moved_file_or_of_a_curve_replaces_the_old(run, tmp_path, in_memory):
    lc = curves(5)[4]
    cleaned = some_epochs(lc, np.arange(len(lc)) != 5)
    run(lc if in_memory else write_files(tmp_path / "in", [lc]))
    shutil.rmtree(tmp_path / "in", ignore_errors=True)
    inputs = cleaned if in_memory else write_files(tmp_path / "moved", [cleaned])
    with pytest.warns(qm.QuasarmixWarning, match="fewer epochs"):
        assert everything(run(inputs, update=True)) == everything(run(inputs, "fresh.h5"))


def test_a_night_of_only_bad_rows_is_counted(run, tmp_path):
    old = write_table(tmp_path / "old.csv", curves(2))
    run(old)
    (new := tmp_path / "new.csv").write_text("object_id,band,mjd,mag,magerr\n001,g,59000,-99,0.1\n")
    (tmp_path / "whole.csv").write_text(old.read_text() + "001,g,59000,-99,0.1\n")
    fresh = everything(run(tmp_path / "whole.csv", "fresh.h5"))
    for _ in range(2):
        assert everything(run(new, update=True)) == fresh
        new.touch()


def test_a_spoilt_partition_loses_no_epochs(run, tmp_path):
    lcs, folder = curves(3), tmp_path / "in"
    folder.mkdir()
    for number in range(3):
        write_table(
            folder / f"{number}.parquet", [some_epochs(lc, slice(number, None, 3)) for lc in lcs]
        )
    before = everything(run(folder))
    (folder / "0.parquet").write_bytes((folder / "0.parquet").read_bytes()[:500])
    with pytest.warns(qm.QuasarmixWarning, match="3 objects are from an input that now gives no"):
        after = everything(run(folder, update=True))
    assert after.pop(("0", ""))["status"] == "'unreadable'"
    assert after == before


@pytest.mark.parametrize("joint", [False, True])
def test_a_redshift_that_the_catalogue_drops_is_gone(run, joint):
    lcs = curves(4)
    lcs[3].redshift = 0.3
    ids = [lc.object_id for lc in lcs]
    first = [lcs[0], lcs[1], early(lcs[2]), lcs[3]]
    run(first, catalog=Table({"object_id": ids, "redshift": [1.0, 2, 3, 4]}), joint=joint)
    options = {"catalog": Table({"object_id": ids[:1], "redshift": [1.5]}), "joint": joint}
    with warnings.catch_warnings(action="ignore"):
        updated = run(lcs[2] if joint else late(lcs[2]), update=True, **options)
        assert everything(updated) == everything(run(lcs, "fresh.h5", **options))


@pytest.mark.parametrize("seed", range(4))
def test_any_history_of_nights_ends_as_one_fresh_run(run, tmp_path, seed):
    rng, folder = np.random.default_rng(seed), tmp_path / "in"
    folder.mkdir()
    files, output = {"00.csv": curves(4)}, "run.h5" if seed % 2 else "run/"
    write_table(folder / "00.csv", files["00.csv"])
    run(folder, output)
    for night in range(1, 9):
        name = rng.choice(sorted(files))
        path, action = folder / name, rng.choice(["add", "add", "edit", "touch", "delete"])
        if action == "add" or not path.exists():
            time = 56_000.0 + 10 * night + np.arange(3)
            name, ids = f"{night:02d}.csv", rng.choice(4, 2, replace=False)
            files[name] = [
                qm.LightCurve(time, rng.normal(19, 0.1, 3), 0.05, object_id=f"{n:03d}", band="g")
                for n in ids
            ]
            write_table(folder / name, files[name])
        elif action == "edit" and len(files[name][0]) not in (1, 10):
            files[name][0] = early(files[name][0], 1)
            write_table(path, files[name])
        else:
            path.unlink() if action == "delete" and len([*folder.iterdir()]) > 1 else path.touch()
        whole = write_table(tmp_path / "whole.csv", [lc for own in files.values() for lc in own])
        with warnings.catch_warnings(action="ignore"):
            updated = run(folder, output, update=True)
        assert everything(updated) == everything(run(whole, f"fresh{night}.h5"))
