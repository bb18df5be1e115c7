import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    """A figure that one test leaves open would fail a later one that counts them."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real survey data, which is not part of the project."""
    folder = os.environ.get("QUASARMIX_DATA")
    if not folder:
        pytest.skip("QUASARMIX_DATA is not set, so the real survey data are not available")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def macho(data_dir):
    """The paper's quasar in the R band."""
    import quasarmix as qm

    return qm.read_light_curve(data_dir / "paper" / "macho_70.11469.82.dat", band="R")


@pytest.fixture(scope="session")
def two_modes():
    """A simulated curve whose posterior has one mode at the signal and one at the prior's peak."""
    import quasarmix as qm

    return qm.read_light_curve(Path(__file__).parent / "drw" / "two_modes.csv")
