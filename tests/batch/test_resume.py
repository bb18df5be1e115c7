"""Runs that are stopped, repeated, changed or started twice."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.batch.output.destination import Output
from tests.archive.fits import assert_same_fit, made_up_fit
from tests.archive.limits import file_size_limit
from tests.batch.survey import QUICK_FLAGS, contents, curves, results, write_files

either_output = pytest.mark.parametrize("output", ["run.h5", "run/"])
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# The command line as a script with no __main__ guard, which sends a signal part of the way.
SIGNALLED = """
import os, signal, sys
from quasarmix.batch.output import merge
from quasarmix.batch.output.destination import Output
from quasarmix.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
stage, number, *arguments = sys.argv[1:]

def after_two(items):
    for count, item in enumerate(items):
        if count == 2:
            (os.killpg if int(number) == signal.SIGINT else os.kill)(os.getpid(), int(number))
        yield item

if stage == "merge":
    summaries = merge._summaries
    merge._summaries = lambda *given, **named: after_two(summaries(*given, **named))
else:
    owner, name = (merge.Draft, "append") if stage == "copy" else (Output, "write_part")
    method, calls = getattr(owner, name), after_two(range(99))
    setattr(owner, name, lambda *given: (next(calls), method(*given)))
main(arguments)
"""


def signalled(stage, number, survey, output, workers):
    """Returns only once the workers have ended too, since they hold the same pipes."""
    arguments = ["batch", survey, "-o", output, "--band", "g", "--workers", workers, *QUICK_FLAGS]
    script = survey.parent / "unguarded.py"
    script.write_text(SIGNALLED)
    command = [sys.executable, script, stage, int(number), *arguments]
    return subprocess.run(
        list(map(str, command)),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        start_new_session=True,
        timeout=600,
    )


@contextmanager
def stopped_after(parts):
    write, written = Output.write_part, []

    def write_part(*given):
        write(*given)
        written.append(given)
        if len(written) == parts:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Output, "write_part", write_part)
        yield


@posix_only
@pytest.mark.parametrize(
    ("stage", "workers", "most_left"), [("fit", 2, 58), ("copy", 1, 40), ("merge", 1, 0)]
)
@pytest.mark.slow
def test_a_killed_run_resumes(run, survey, reference, tmp_path, fitted, stage, workers, most_left):
    killed = signalled(stage, signal.SIGKILL, survey, tmp_path / "run.h5", workers)
    assert killed.returncode == -signal.SIGKILL
    assert not (tmp_path / "run.h5").exists()
    run(survey, band="g", seed=None)
    assert len(fitted) <= most_left
    assert contents(tmp_path / "run.h5") == contents(reference)
    assert list(tmp_path.iterdir()) == [tmp_path / "run.h5"]


@posix_only
@pytest.mark.slow
def test_ctrl_c_explains_itself_and_resumes(run, survey, reference, tmp_path):
    stopped = signalled("fit", signal.SIGINT, survey, tmp_path / "run.h5", 2)
    assert stopped.returncode == 130
    assert stopped.stderr.splitlines() == [
        f"Interrupted. The fits so far are kept in {tmp_path}/run.h5.parts; "
        "run the same again to resume."
    ]
    run(survey, band="g")
    assert contents(tmp_path / "run.h5") == contents(reference)


@pytest.mark.parametrize("stage", ["part", "merge"])
def test_a_full_disk_explains_itself_and_resumes(run, survey, reference, tmp_path, stage):
    whole = reference.stat().st_size
    message = f"cannot write .*{'part-' if stage == 'part' else 'run.h5:'}.*too large.*to resume"
    limit = whole // 3 if stage == "part" else whole - 1000
    with pytest.raises(qm.QuasarmixError, match=message), file_size_limit(limit):
        run(survey, band="g")
    run(survey, band="g")
    assert contents(tmp_path / "run.h5") == contents(reference)


@either_output
def test_parts_can_be_read_and_only_the_rest_is_fitted(run, reference, tmp_path, fitted, output):
    with stopped_after(2):
        run(iter(curves(60)), output)
    parts = tmp_path / ("run" if output == "run/" else "run.h5.parts")
    with pytest.warns(qm.QuasarmixWarning, match="not finished; these are its 20 rows"):
        partial = qm.open_archive(parts)
    with partial, qm.open_archive(reference) as whole:
        assert results(partial).items() < results(whole).items()
        np.testing.assert_equal(partial["015"].posterior, whole["015"].posterior)
        assert results(run(iter(curves(60)), output, seed=None)) == results(whole)
    assert len(run(curves(60), output, seed=None)) == 60
    assert fitted == [f"{number:03d}" for number in range(60)]


def test_an_unfinished_file_points_to_its_parts(run, tmp_path):
    with stopped_after(1):
        run(curves(20))
    with pytest.raises(qm.QuasarmixError, match=r"not finished\. Open .*run\.h5\.parts"):
        qm.open_archive(tmp_path / "run.h5")


def test_a_folder_reads_as_the_merged_file_does(run, survey, reference):
    folder = run(survey, "run/", band="g")
    with qm.open_archive(reference) as file:
        assert folder.summary.as_array().tobytes() == file.summary.as_array().tobytes()
        np.testing.assert_equal(folder.posterior("nu", slice(5, 41)), file.posterior("nu")[5:41])
        for found, expected in zip(folder, file, strict=True):
            assert_same_fit(found, expected)
        assert_same_fit(folder["058", "g"], file["058"])


def test_lost_or_truncated_parts_are_fitted_again(run, tmp_path, fitted):
    expected = results(run(curves(30), "run/"))
    first, second, _ = sorted((tmp_path / "run").glob("part-*"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:-1])
    with pytest.raises(qm.QuasarmixError, match=f"lacks its part {first.name}"):
        qm.open_archive(tmp_path / "run")["000"]
    assert results(run(curves(30), "run/")) == expected
    assert len(fitted) == 30 + 20


def test_a_part_with_a_flipped_bit_is_never_merged(run, survey, reference, tmp_path):
    with stopped_after(1):
        run(survey, band="g")
    (part,) = tmp_path.glob("run.h5.parts/part-*")
    content = bytearray(part.read_bytes())
    with qm.open_archive(part) as archive:
        content[content.index(archive["000"].posterior["tau"].tobytes())] ^= 1
    part.write_bytes(content)
    with pytest.raises(qm.QuasarmixError, match=f"{part.name} is damaged.*to resume"):
        run(survey, band="g")
    run(survey, band="g")
    assert contents(tmp_path / "run.h5") == contents(reference)


def test_a_failure_of_the_callers_own_generator_is_not_disguised(run):
    def inputs():
        yield from curves(1)
        raise ConnectionResetError(errno.ECONNRESET, "the database went away")

    with pytest.raises(ConnectionResetError):
        run(inputs())


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"errors": "gaussian"}, None, "errors was 'mixture' and is now 'gaussian'"),
        ({"seed": 2}, None, "seed was 1 and is now 2"),
        ({"prior": "survey"}, None, "prior was 'tak2019' and is now 'survey'"),
        ({"prior": qm.Tak2019Prior(tau_scale=9)}, None, "prior tau_scale was 1.0 and is now 9.0"),
        ({"band": "g"}, None, "band was not set and is now 'g'"),
        ({"catalog": {"object_id": ["000"]}}, None, "the catalogue is a new input"),
        ({}, lambda file: file.unlink(), "000.csv is no longer an input"),
        ({}, lambda file: file.write_text("mjd"), "000.csv has changed"),
        ({}, lambda file: file.with_stem("new").touch(), "new.csv is a new input"),
    ],
)
def test_a_different_run_is_refused_by_name(run, tmp_path, is_finished, options, change, message):
    folder = write_files(tmp_path / "in", curves(1))
    if is_finished:
        run(folder)
    else:
        with stopped_after(1):
            run(folder)
    if change:
        change(folder / "000.csv")
    with pytest.raises(qm.QuasarmixError, match=f"{message}.*--overwrite"):
        run([folder] if any(folder.iterdir()) else curves(1), **options)


def test_changed_curves_in_memory_are_noticed(run):
    run(curves(2))
    with pytest.raises(qm.QuasarmixError, match="the data in memory has changed"):
        run(curves(2, band="r"))


@either_output
def test_an_archive_stays_until_its_replacement_is_whole(run, tmp_path, fitted, output):
    before = results(run(curves(12), output))
    with stopped_after(1):
        run(curves(20), output, seed=2, overwrite=True)
    with qm.open_archive(tmp_path / output) as archive:
        assert results(archive) == before
    with pytest.raises(qm.QuasarmixError, match="holds a finished run"):
        run(curves(20), output, seed=2)
    archive = run(curves(20), output, seed=None, overwrite=True)
    assert (len(archive), archive.settings.seed, len(fitted)) == (20, 2, 12 + 20)
    assert len(list(tmp_path.rglob("part-*"))) == (2 if output == "run/" else 0)


def test_other_files_are_replaced_only_on_request(run, tmp_path):
    made_up_fit().save(tmp_path / "fit.h5")
    (tmp_path / "text.h5").write_text("precious")
    for name, message in (("fit.h5", "holds saved fits"), ("text.h5", "not an HDF5 file")):
        with pytest.raises(qm.QuasarmixError, match=f"{message}.*--overwrite"):
            run(curves(1), name)
        assert len(run(curves(1), name, overwrite=True)) == 1
    with pytest.raises(qm.QuasarmixError, match="the archive of a batch"):
        made_up_fit().save(tmp_path / "fit.h5")


@either_output
def test_a_second_run_on_the_same_output_is_turned_away(run, output):
    def inputs():
        with pytest.raises(qm.QuasarmixError, match="another run is writing"):
            run(curves(1), output, overwrite=True)
        yield from curves(3)

    assert len(run(inputs(), output)) == 3
