import numpy as np
import pytest

import quasarmix as qm
from quasarmix.core.arguments import replaced

TIMES = 58000 + np.sort(np.random.default_rng(1).choice(1500, 80, replace=False)) + 0.1


def source(object_id, band="g", sigma=0.01, extra=0.0, seed=1):
    lc = qm.simulate_drw(TIMES, sigma=sigma, tau=400, error=0.02, seed=seed)
    return replaced(lc, value=lc.value + extra, object_id=object_id, band=band)


@pytest.fixture(scope="session")
def curves():
    return [
        source("007"),
        source("007", "r", sigma=0.007),
        source("7", sigma=0.02, seed=2),
        source("fader", extra=1.5 * np.clip((TIMES - 58500) / 500, 0, 1), seed=3),
        source("pulse", sigma=0.001, extra=0.6 * np.sin(TIMES / 8), seed=4),
        source("a $b$", sigma=1e-6, extra=3.0 * (np.arange(80) == 40), seed=5),
        source("nova", sigma=0.001, extra=-np.exp(-0.5 * ((TIMES - 58700) / 35) ** 2), seed=6),
        qm.LightCurve([1, 2], [19, 19], [0.1, 0.1], object_id="short", band="g"),
    ]


@pytest.fixture(scope="session")
def run(curves, tmp_path_factory):
    path = tmp_path_factory.mktemp("candidates") / "run.h5"
    qm.fit_batch(curves, path, prior="survey", method="map", workers=1, progress=False).close()
    return path
