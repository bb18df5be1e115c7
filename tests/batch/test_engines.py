"""Local workers and Dask give the archive that one process does, even if workers die."""

import os
from concurrent.futures import Future

import pytest

import quasarmix as qm
from quasarmix.batch.planning.pieces import Files, LoadedJobs, Planned
from quasarmix.batch.running.dispatch import outcomes
from quasarmix.batch.running.engines import WorkerLostError
from quasarmix.batch.running.fitter import Fitter
from quasarmix.models.single import DRWSettings
from quasarmix.photometry import ReadOptions
from tests.batch.survey import KillsItsWorker, contents, curves, results

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
FITTER = Fitter(DRWSettings(draws=8, thin=1, warmup=20, seed=1), ReadOptions())


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


def assert_survives_a_kill(run, reference, marker, **options):
    lcs = curves(60)
    lcs[25] = KillsItsWorker.like(lcs[25], marker)
    archive = run(lcs, **options)
    assert marker.exists()
    with qm.open_archive(reference) as expected:
        assert results(archive) == results(expected)


def test_two_workers_give_the_same_archive(run, survey, reference, tmp_path):
    run(survey, band="g", workers=2)
    assert contents(tmp_path / "run.h5") == contents(reference)


@posix_only
@pytest.mark.slow
def test_a_killed_local_worker_loses_nothing(run, reference, tmp_path):
    assert_survives_a_kill(run, reference, tmp_path / "killed", workers=2)


@pytest.mark.slow
def test_dask_gives_the_same_archive(run, survey, reference, tmp_path, cluster):
    run(survey, band="g", workers=None, scheduler=cluster.scheduler_address)
    assert contents(tmp_path / "run.h5") == contents(reference)


@posix_only
@pytest.mark.slow
def test_a_killed_dask_worker_loses_nothing(run, reference, tmp_path, cluster):
    with cluster.get_client() as client:
        assert_survives_a_kill(run, reference, tmp_path / "killed", workers=None, scheduler=client)
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(qm.QuasarmixError, match="client is closed"):
        run(curves(1), "other.h5", workers=None, scheduler=client)


def test_a_cluster_must_have_our_version_and_see_the_inputs(tmp_path):
    with pytest.raises(qm.QuasarmixError, match=r"workers have quasarmix .* but this is 0.0"):
        FITTER.prepare_cluster("0.0", [])
    with pytest.raises(qm.QuasarmixError, match="shared file system"):
        FITTER.prepare_cluster(qm.__version__, [str(tmp_path / "absent")])


class FragileEngine:
    """Runs tasks here, but loses its worker to those for which `is_fatal` holds."""

    def __init__(self, is_fatal):
        self.is_fatal, self.flying, self.most_flying = is_fatal, 0, 0

    def capacity(self):
        return 3

    def submit(self, function, *arguments):
        self.flying += 1
        self.most_flying = max(self.most_flying, self.flying)
        future = Future()
        future.set_result((function, arguments))
        return future

    def result(self, future):
        self.flying -= 1
        function, arguments = future.result()
        if self.is_fatal(function, *arguments):
            raise WorkerLostError
        return function(*arguments)


def piece_of(*lcs):
    return LoadedJobs(list(FITTER.model.jobs(lcs, FITTER.settings)))


def statuses(engine, pieces):
    done = dict(outcomes(engine, FITTER, {n: Planned.of(1, p) for n, p in enumerate(pieces)}))
    rows = (done[number].part.summary for number in range(len(pieces)))
    return [pair for row in rows for pair in zip(row["object_id"], row["status"], strict=True)]


def test_only_a_bounded_number_of_tasks_is_in_flight():
    engine = FragileEngine(lambda *task: False)
    assert len(statuses(engine, [piece_of(lc) for lc in curves(9)])) == 9
    assert engine.most_flying == 3


def test_other_work_waits_while_an_outcome_does():
    engine, flying = FragileEngine(lambda *task: False), []
    pieces = {number: Planned.of(1, piece_of(lc)) for number, lc in enumerate(curves(5))}
    assert len(list(outcomes(engine, FITTER, pieces, lambda: flying.append(engine.flying)))) == 5
    assert flying == [0]


@pytest.mark.parametrize("fatal_to_read", [True, False])
def test_an_object_that_always_kills_its_worker_fails_alone(survey, fatal_to_read):
    def is_fatal(function, piece=None):
        if piece is None or (function.__name__ == "jobs" and not fatal_to_read):
            return False
        return any(lc.object_id == "003" for lc in piece.read(FITTER.reading))

    paths = [str(survey / f"00{number}.csv") for number in range(8)]
    found = statuses(FragileEngine(is_fatal), [Files(paths[:5]), Files(paths[5:])])
    assert found == [(b"00%d" % n, b"failed" if n == 3 else b"ok") for n in range(8)]


def test_workers_that_cannot_live_stop_the_run():
    with pytest.raises(qm.QuasarmixError, match="die even with nothing to do"):
        statuses(FragileEngine(lambda *task: True), [piece_of(*curves(2))])
