import pytest

import quasarmix as qm
from quasarmix.batch.running.fitter import Fitter
from tests.batch.survey import QUICK, curves, write_files


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """A folder of 60 light curves, which make four pieces."""
    return write_files(tmp_path_factory.mktemp("survey"), curves(60))


@pytest.fixture(scope="session")
def reference(survey, tmp_path_factory):
    """The survey's archive from an undisturbed run in one process."""
    path = tmp_path_factory.mktemp("reference") / "run.h5"
    qm.fit_batch(survey, path, band="g", workers=1, **QUICK).close()
    return path


@pytest.fixture
def run(tmp_path):
    """Runs a quick batch in this process, and closes its archive after the test."""
    archives = []

    def run(inputs, output="run.h5", **options):
        output = f"{tmp_path}/{output}"
        archives.append(qm.fit_batch(inputs, output, **{"workers": 1} | QUICK | options))
        return archives[-1]

    yield run
    for archive in archives:
        archive.close()


@pytest.fixture
def fitted(monkeypatch):
    """The IDs that this process goes on to fit."""
    ids, record = [], Fitter.record
    monkeypatch.setattr(Fitter, "compile", lambda job: None)
    monkeypatch.setattr(Fitter, "record", lambda j, lc: ids.append(lc.object_id) or record(j, lc))
    return ids
