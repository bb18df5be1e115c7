"""The search of the index on disk finds what a scan of the IDs does."""

from unittest.mock import patch

import numpy as np
from hypothesis import given, strategies as st

from quasarmix.archive import new_hdf5, read, write_index

IDS = [b"", b"0", b"00", b"a", b"ab", b"b", "é".encode()]


@given(st.lists(st.sampled_from(IDS), max_size=30), st.integers(1, 5))
def test_rows_are_found_across_pages(tmp_path_factory, ids, page):
    path = tmp_path_factory.mktemp("index") / "index.h5"
    with new_hdf5(path) as file:
        write_index(file, np.array(ids, dtype="S2"))
    with patch.object(read, "_IDS_PER_PAGE", page), read.OwnFile(path) as index:
        for wanted in [*IDS, b"abc", b"\xff"]:
            assert index.rows_of(wanted) == [row for row, own in enumerate(ids) if own == wanted]
