"""W1 and W2 are the names both of WISE's infrared bands and of Swift's ultraviolet ones."""

import numpy as np
import pytest
from astropy.table import Table

import quasarmix as qm
from quasarmix.archive import opened
from quasarmix.core.arguments import replaced
from quasarmix.lightcurve import Origin
from quasarmix.models.population.selection import RowRequest, select_rows

pytestmark = pytest.mark.filterwarnings("error::quasarmix.QuasarmixWarning")

#: The ranges in nm that the filters pass.
UVOT = {"W1": (225, 295), "M2": (200, 250), "W2": (160, 226)}
WISE = {"W1": (2800, 3900), "W2": (4000, 5300)}
TIMES = np.arange(58000, 59000, 50)


def wavelengths(path, bands, **labels):
    """Return the wavelength in nm that a population fit gives to each band."""
    curves = [
        replaced(qm.simulate_drw(TIMES, seed=number), object_id=str(number), band=band, **labels)
        for number in range(4)
        for band in bands
    ]
    qm.fit_batch(curves, path / "run.h5", method="map", workers=1, progress=False).close()
    catalog = Table({"object_id": list("0123"), "redshift": np.ones(4)})
    with opened(path / "run.h5") as archive:
        request = RowRequest("sigma", ["ln_wavelength"], [], None, [])
        chosen = select_rows([archive], catalog, request)
    observed = 2 * 400 * np.exp(chosen.columns["ln_wavelength"])
    return dict(zip(chosen.summary["band"], observed, strict=True))


def assert_within(found, ranges):
    for band, wavelength in found.items():
        shortest, longest = ranges[band[-2:].upper()]
        assert shortest < wavelength < longest, band


@pytest.mark.parametrize(
    "bands", [("W1", "M2", "W2"), ("UVW1", "uvm2", "UW2"), ("Swift_W1", "UVOT.w2")], ids=str
)
def test_swifts_bands_are_ultraviolet(bands, tmp_path):
    assert_within(wavelengths(tmp_path, bands), UVOT)


def test_wises_bands_are_infrared(tmp_path):
    origin = Origin(survey="NEOWISE", columns={"value": "w1mpro"})
    assert_within(wavelengths(tmp_path, ["W1", "W2"], origin=origin), WISE)


def test_a_guess_between_them_is_not_silent(tmp_path):
    with pytest.warns(qm.QuasarmixWarning, match="W1 and W2 means WISE.*or Swift.*UVW1"):
        assert_within(wavelengths(tmp_path, ["W1", "W2"]), WISE)


@pytest.mark.parametrize(
    ("instrument", "order"), [("Swift", ("W2", "W1", "V")), ("NEOWISE", ("V", "W1", "W2"))]
)
def test_a_joint_fit_lists_them_from_blue_to_red(instrument, order):
    times = {(band, instrument): TIMES for band in ("W1", "V", "W2")}
    fit = qm.fit_joint(qm.simulate_joint(times, seed=1), draws=20, thin=1, seed=1)
    assert fit.bands == order
