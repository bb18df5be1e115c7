import errno
import io

import numpy as np
import pytest
from hypothesis import given, strategies as st

from quasarmix.archive.sink import new_sink
from tests.archive.limits import file_size_limit

SIZES = st.sampled_from([1, 500, 8_004, 700_000, 1_500_000])
# No place means the place where the last step ended, as for most of HDF5's writes.
STEPS = st.lists(
    st.tuples(st.sampled_from(["write", "write", "read"]), st.none() | SIZES, SIZES), max_size=12
)
NOISE = np.random.default_rng(1).bytes(1_600_000)


def perform(steps, stream):
    read = []
    for number, (action, place, size) in enumerate(steps):
        stream.seek(stream.tell() if place is None else place)
        if action == "write":
            stream.write(NOISE[number : number + size])
        else:
            read.append(stream.read(size))
    return read


@given(STEPS)
def test_a_sink_behaves_as_an_unbuffered_stream(tmp_path_factory, steps):
    path, plain = tmp_path_factory.mktemp("sink") / "file", io.BytesIO()
    with new_sink(path) as sink:
        assert perform(steps, sink) == perform(steps, plain)
    assert path.read_bytes() == plain.getvalue()


@given(STEPS)
def test_a_full_disk_is_reported_only_after_the_last_step(tmp_path_factory, steps):
    path, was_finished = tmp_path_factory.mktemp("sink") / "file", False
    with (
        pytest.raises(OSError, match="too large") as caught,
        file_size_limit(1_000),
        new_sink(path) as sink,
    ):
        perform([*steps, ("write", None, 1_001)], sink)
        was_finished = True
    assert was_finished
    assert caught.value.errno == errno.EFBIG
