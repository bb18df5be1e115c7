"""A signal at any moment of writing is neither lost nor leaves a file that lacks something."""

import signal
import sys
from contextlib import contextmanager
from itertools import count

import pytest

import quasarmix as qm
from quasarmix.archive.sink import Sink
from quasarmix.core.interrupt import checkpoint, signals_held
from tests.archive.fits import made_up_fit
from tests.batch.survey import QUICK, contents, curves

pytestmark = pytest.mark.usefixtures("handlers")
either_signal = pytest.mark.parametrize(
    ("numbers", "stop"),
    [([signal.SIGINT] * 2, KeyboardInterrupt), ([signal.SIGTERM], SystemExit)],
    ids=["Ctrl-C twice", "SIGTERM"],
)


@pytest.fixture
def handlers():
    """Python's own for Ctrl-C, and what a cluster job might have for SIGTERM."""
    ours = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: lambda *given: sys.exit(1)}
    before = {number: signal.signal(number, handler) for number, handler in ours.items()}
    yield
    after = {number: signal.signal(number, handler) for number, handler in before.items()}
    assert after == ours


@contextmanager
def signalled_at(moment, numbers):
    """Raise the signals in one of HDF5's calls to a sink, and yield the counter of those calls."""
    seek, calls = Sink.seek, count()

    def signalling(*given):
        for number in numbers if next(calls) == moment else ():
            signal.raise_signal(number)
        return seek(*given)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sink, "seek", signalling)
        yield calls


@either_signal
@pytest.mark.slow
def test_saving_stops_and_keeps_the_earlier_file(tmp_path, numbers, stop):
    path, fit = tmp_path / "fit.h5", made_up_fit("new")
    with signalled_at(None, []) as calls:
        made_up_fit("old").save(path)
    before = path.read_bytes()
    moments = next(calls)
    assert moments > 10, "the signals would hardly be raised"
    for moment in range(moments):
        with signalled_at(moment, numbers), pytest.raises(stop):
            fit.save(path)
        assert path.read_bytes() == before
        assert list(tmp_path.iterdir()) == [path]


@either_signal
@pytest.mark.slow
def test_a_batch_stops_and_resumes(tmp_path, numbers, stop):
    def run(name):
        qm.fit_batch(lcs, tmp_path / name, workers=1, **QUICK).close()
        return contents(tmp_path / name)

    lcs = curves(1)
    with signalled_at(None, []) as calls:
        expected = run("whole.h5")
    moments = next(calls)
    assert moments > 10, "the signals would hardly be raised"
    for moment in range(0, moments, 3):
        with signalled_at(moment, numbers), pytest.raises(stop):
            run(f"{moment}.h5")
        assert run(f"{moment}.h5") == expected


def test_a_held_signal_is_handled_at_a_checkpoint():
    steps = []
    with signals_held():
        signal.raise_signal(signal.SIGTERM)
        steps.append("held")
        with pytest.raises(SystemExit):
            checkpoint()
        steps.append("once")
    assert steps == ["held", "once"]
