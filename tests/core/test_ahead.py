"""Rehearsals are shared among processes where that is safe, and are all run in any case."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil
import pytest

# Each task stands for a kernel that must be compiled, and records which process ran it.
TASKS = """
import os, time
from pathlib import Path
from quasarmix.core.compiled.ahead import announce_compiling

def work(name):
    announce_compiling()
    Path(f"{name}-{os.getpid()}").touch()

def work_until_helped():
    work("first")
    while not list(Path().glob("second-*")):
        time.sleep(0.01)

def work_for_ever(name):
    work(name)
    time.sleep(600)

def die_unless_in(parent):
    work("second")
    if os.getpid() != parent:
        os._exit(1)
"""
# It has no `__main__` guard.
SCRIPT = """
import os, sys, loky, tasks
from functools import partial
from quasarmix.core.compiled import helpers
from quasarmix.core.compiled.ahead import Rehearsal, rehearse_all

print("script")
loky.cpu_count = lambda: 2
{setup}
rehearse_all([Rehearsal("one", {first}), Rehearsal("two", {second})])
"""
SECOND = "partial(tasks.work, 'second')"


@contextmanager
def started(folder, first, second=SECOND, setup=""):
    (folder / "tasks.py").write_text(TASKS)
    (folder / "script.py").write_text(SCRIPT.format(first=first, second=second, setup=setup))
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(folder / "cache"))
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | folders,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ran(folder, name):
    """Return the IDs of the processes that began a task."""
    return {int(path.name.partition("-")[2]) for path in folder.glob(f"{name}-*")}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_helper_takes_a_share_and_the_progress_is_told_once(tmp_path):
    with started(tmp_path, "tasks.work_until_helped") as process:
        output, messages = process.communicate(timeout=60)
    assert output == "script\n"
    (helper,) = ran(tmp_path, "second")
    assert helper != process.pid and has_ended(helper)
    for words in ("this machine", "compiling one", "compiling two", "1 of 2", "2 of 2"):
        assert messages.count(words) == 1


@pytest.mark.slow
def test_what_a_helper_dies_of_is_done_by_its_parent(tmp_path):
    dying = "partial(tasks.die_unless_in, os.getpid())"
    with started(tmp_path, "tasks.work_until_helped", dying) as process:
        process.communicate(timeout=60)
    assert process.returncode == 0
    assert len(ran(tmp_path, "second")) == 2 and process.pid in ran(tmp_path, "second")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_helper_outlives_its_parent(tmp_path, name):
    tasks = [f"partial(tasks.work_for_ever, {task!r})" for task in ("first", "second")]
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with started(tmp_path, *tasks, setup) as process:
        wait_until(lambda: ran(tmp_path, "second"))
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=60)
    (helper,) = ran(tmp_path, "second")
    wait_until(lambda: has_ended(helper))


@pytest.mark.slow
def test_a_helper_that_cannot_start_is_done_without(tmp_path):
    setup = "sys.executable = 'no-such-folder/python'"
    with started(tmp_path, "partial(tasks.work, 'first')", setup=setup) as process:
        process.communicate(timeout=60)
    assert ran(tmp_path, "second") == {process.pid}


@pytest.mark.parametrize(
    "case", ["usual", "one core", "frozen", "notebook", "embedded", "worker", "no cache"]
)
def test_helpers_start_only_where_they_are_safe_and_of_use(case, tmp_path, monkeypatch):
    import numba

    from quasarmix.core.compiled.helpers import spare_cores

    parent = object() if case == "worker" else None
    monkeypatch.setattr("multiprocessing.parent_process", lambda: parent)
    # pytest-xdist may run tests outside the main thread.
    monkeypatch.setattr("threading.main_thread", threading.current_thread)
    monkeypatch.setattr("loky.cpu_count", lambda: 1 if case == "one core" else 4)
    monkeypatch.setattr(sys, "frozen", case == "frozen", raising=False)
    monkeypatch.setattr(sys, "executable", "uwsgi" if case == "embedded" else "python3")
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    if case != "notebook":
        monkeypatch.delitem(sys.modules, "ipykernel")

    cache = tmp_path / "cache"
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(cache))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *names, **options: cache)
    if case == "no cache":
        cache.touch()
    assert spare_cores() == (3 if case == "usual" else 0)
