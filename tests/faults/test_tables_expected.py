"""Made-up files whose layout or container is easy to misread, each with its right result."""

from pathlib import Path

import numpy as np
import pytest

import quasarmix as qm
from tests.tables.capped import read_under_a_memory_cap

FILES = Path(__file__).parent / "files"

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")


def xrt_detections():
    rows = np.genfromtxt(FILES / "xrt_modes.qdp", comments="!", skip_header=1)
    return rows[rows[:, 4] > 0]


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 0.030), ({"time_column": 1, "value_column": 4, "error_column": 5}, 0.031)],
)
def test_xrt_modes_are_one_curve_without_the_upper_limits(options, error):
    lc = qm.read_light_curve(FILES / "xrt_modes.qdp", flux=True, **options)
    assert (lc.object_id, len(lc), lc.dropped) == ("xrt_modes", 28, {"upper limit": 2})
    np.testing.assert_array_equal(lc.time, xrt_detections()[:, 0])
    np.testing.assert_array_equal(lc.value, xrt_detections()[:, 3])
    np.testing.assert_allclose(lc.error, error)


def test_xrt_rates_become_magnitudes_as_other_flux_does():
    lc = qm.read_light_curve(FILES / "xrt_modes.qdp")
    rate = xrt_detections()[:, 3]
    np.testing.assert_allclose(lc.value, -2.5 * np.log10(rate / np.median(rate)), atol=1e-12)


def test_a_commented_header_with_spaces_in_its_units():
    path = FILES / "comment_header_units.dat"
    lc = qm.read_light_curve(path, flux=True)
    assert (len(lc), lc.unit) == (30, "ph cm-2 s-1")
    np.testing.assert_array_equal(
        [lc.time, lc.value, lc.error], np.loadtxt(path, usecols=(0, 2, 3), unpack=True)
    )


def test_column_vectors_are_one_curve():
    (lc,) = qm.read_light_curves(FILES / "col.npz")
    assert (lc.object_id, len(lc)) == ("col", 30)
    with np.load(FILES / "col.npz") as arrays:
        np.testing.assert_array_equal(lc.value, arrays["mag"][:, 0])


def test_far_empty_cells_cost_nothing():
    said = read_under_a_memory_cap(FILES / "row2e9.xlsx", FILES / "xfd2000.xlsx")
    assert said == ["30 epochs", "30 epochs"]
