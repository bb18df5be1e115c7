from pathlib import Path

import numpy as np
import pytest

import quasarmix as qm

TIMES = np.sort(np.random.default_rng(1).uniform(58000, 61000, 120))
OUTLIERS = [30, 90]


@pytest.fixture(scope="session")
def fit():
    lc = qm.simulate_drw(TIMES, tau=100, outliers=OUTLIERS, outlier_size=14, seed=1)
    return qm.fit_drw(lc, draws=500, seed=1)


@pytest.fixture(scope="session")
def gaussian_fit(fit):
    return qm.fit_drw(fit.light_curve, errors="gaussian", draws=500, seed=1)


@pytest.fixture(scope="session")
def check(gaussian_fit):
    return qm.cross_check(gaussian_fit, seed=1, progress=False)


@pytest.fixture(scope="session")
def hospitals():
    from astropy.table import Table

    table = Table.read(qm.example_path("hospitals.csv"))
    return qm.fit_hierarchical(table["y_out"], table["error"], labels=table["hospital"], seed=1)


@pytest.fixture(scope="session")
def population():
    with qm.open_archive(
        Path(__file__).parents[1] / "archive/files/format_1_population.h5"
    ) as file:
        return file["population"]
