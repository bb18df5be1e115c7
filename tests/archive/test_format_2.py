"""Files of format version 2 must open for ever. Never write these again.

format_2.h5 is a screen of a simulated quasar, a constant star and a curve that is too short.
format_2_no_epochs.h5 has estimates of the same three, without their epochs.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray

import quasarmix as qm

HERE = Path(__file__).parent / "files"


def test_a_screen_holds_chains_and_an_estimate():
    with qm.open_archive(HERE / "format_2.h5") as archive:
        quasar, star = archive
        assert np.isnan(archive.posterior("tau")).all(axis=(1, 2)).tolist() == [False, True, True]
    assert (type(quasar), type(star)) == (qm.DRWFit, qm.DRWEstimate)
    assert quasar.posterior["tau"][3, 9] == 1495.857278904273
    assert (star.summary()["sigma"], star.outliers.tolist()) == (0.00031625094759002084, [5])
    assert star.posterior["nu"].mean() == pytest.approx(1.628)


def test_rows_without_epochs_are_classified_as_those_with_them_are():
    small, whole = (
        qm.classify_archive(HERE / name)["p_quasar"]
        for name in ("format_2_no_epochs.h5", "format_2.h5")
    )
    assert whole[0] > 0.5 > whole[1]
    np.testing.assert_allclose(small, whole, atol=1e-3)


def test_xarray_opens_the_whole_tree():
    with xarray.open_datatree(HERE / "format_2.h5", engine="h5netcdf", phony_dims="sort") as tree:
        assert tree["posterior/tau"].sizes == {"object": 3, "chain": 4, "draw": 10}
