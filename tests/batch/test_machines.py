"""Batches in a slim container, over a quota, and on a cluster whose tasks time out."""

import os
import signal
import subprocess
import sys
import time

import pytest

import quasarmix as qm
from quasarmix.batch.running import engines
from quasarmix.batch.running.dispatch import run_alone
from quasarmix.batch.running.engines import DaskCluster, LocalWorkers
from quasarmix.core.compiled.notices import notify

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]

SLIM_BATCH = """
import multiprocessing, os, signal, sys
sys.modules["psutil"] = None
import quasarmix as qm
from quasarmix.batch.output.destination import Output
from tests.batch.survey import QUICK, KillsItsWorker, curves

event, folder = sys.argv[1:]
lcs = curves(60)
if event == "death":
    lcs[25] = KillsItsWorker.like(lcs[25], folder + "/killed")
if event == "interrupt":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Output.work_ahead = lambda output: os.kill(os.getpid(), signal.SIGINT)
try:
    archive = qm.fit_batch(lcs, folder + "/run.h5", workers=2, **QUICK)
    print(sum(archive.summary["status"] == "ok"), "fitted")
except KeyboardInterrupt:
    print("interrupted")
print(len(multiprocessing.active_children()), "workers left")
"""


@pytest.mark.parametrize(
    ("event", "said"), [("none", "54 fitted"), ("death", "54 fitted"), ("interrupt", "interrupted")]
)
def test_workers_end_with_neither_psutil_nor_pgrep(tmp_path, pytestconfig, reference, event, said):
    with subprocess.Popen(
        [sys.executable, "-c", SLIM_BATCH, event, tmp_path],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"PATH": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=180)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    lines = [line for line in output.splitlines() if "quasarmix: compil" not in line]
    assert lines == [said, "0 workers left"]
    assert (tmp_path / "killed").exists() == (event == "death")


def notify_beside_another_worker(folder):
    """Wait for the other worker, so that the two tasks cannot go to one."""
    (folder / f"worker-{os.getpid()}").touch()
    while len(list(folder.glob("worker-*"))) < 2:
        time.sleep(0.01)
    notify("cache", "no room for kernels")


def test_workers_give_one_notice_between_them(tmp_path, capfd):
    engine = LocalWorkers(2, tmp_path)
    try:
        futures = [engine.submit(notify_beside_another_worker, tmp_path) for _ in range(2)]
        for future in futures:
            engine.result(future)
    finally:
        engine.close()
    assert capfd.readouterr().err.count("no room for kernels") == 1


def test_a_batch_fits_though_no_kernel_can_be_saved(tmp_path):
    (tmp_path / "full").touch()
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(tmp_path / "full"))
    arguments = ["batch", qm.example_path("quasar.csv"), "-o", "run.h5", "--method", "map"]
    done = subprocess.run(
        [sys.executable, "-m", "quasarmix", *arguments],
        cwd=tmp_path,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert ["status", "ok", "1"] in [line.split() for line in done.stdout.splitlines()]
    assert done.stderr.count("cannot save the compiled code") == 1


@pytest.fixture
def dask_engine(monkeypatch):
    """An engine on a cluster in this process, which gives up rather than wait for ever."""
    distributed = pytest.importorskip("distributed")
    waits = iter(range(20))
    monkeypatch.setattr(engines, "checkpoint", lambda: next(waits))
    with distributed.Client(
        processes=False, n_workers=1, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as client:
        yield DaskCluster(client, shown=False)


def time_out():
    raise TimeoutError("the file server did not answer")


def test_the_timeout_of_a_dask_task_is_raised(dask_engine):
    with pytest.raises(TimeoutError, match="file server"):
        run_alone(dask_engine, time_out)


def test_a_result_that_is_slow_to_fetch_arrives(dask_engine):
    class SlowLink:
        status = "finished"

        def result(self, timeout):
            if timeout < 30:
                raise TimeoutError
            return "rows"

    assert dask_engine.result(SlowLink()) == "rows"
