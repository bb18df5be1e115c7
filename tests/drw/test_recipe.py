"""Quick checks of the survey recipe in each kind of fit. test_survey_noise.py goes deeper."""

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.core.arguments import replaced

SIGMA = 0.01
SHARED_ERROR = 0.06
BAD_NIGHT = [120, 121, 122]
CHAINS = {"draws": 250, "seed": 1}
OF_BATCH = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def curves():
    """Two bands with three epochs a night, which share an error that is not stated."""
    rng = np.random.default_rng(1)
    nights = 58000 + np.sort(rng.choice(2000, 120, replace=False))
    times = (nights[:, None] + 0.01 * np.arange(3)).ravel()
    made = []
    for lc in qm.simulate_joint({"g": times, "r": times + 0.05}, sigma=SIGMA, error=0.03, seed=1):
        value = lc.value + rng.normal(0, SHARED_ERROR, len(nights)).repeat(3)
        if lc.band == "g":
            value[BAD_NIGHT] -= 1.0
        made.append(replaced(lc, value=value))
    return made


def assert_is_right(fit):
    row = fit.summary()
    assert row["sigma"] == pytest.approx(SIGMA, rel=0.3)
    assert row["jitter"] == pytest.approx(SHARED_ERROR, rel=0.3)
    assert row["message"] == ""
    assert len(fit.light_curve) == 3 * len(fit.residuals().time)
    brightest = np.argsort(fit.light_curve.value)[: len(BAD_NIGHT)]
    assert set(brightest) <= set(fit.outliers)


def test_without_it_sigma_is_far_too_high(curves):
    assert qm.estimate_drw(curves[0]).summary()["sigma"] > 2 * SIGMA


def test_a_single_fit(curves):
    fit = qm.fit_drw(curves[0], recipe="survey", **CHAINS)
    assert_is_right(fit)
    assert fit.outliers.tolist() == BAD_NIGHT


def test_an_estimate(curves):
    assert_is_right(qm.estimate_drw(curves[0], recipe="survey"))


def test_a_joint_fit(curves):
    assert_is_right(qm.fit_joint(curves, recipe="survey", **CHAINS))


@pytest.mark.parametrize("options", [{}, {"method": "map"}, {"joint": True}], ids=str)
def test_a_batch(curves, options, tmp_path):
    path = tmp_path / "run.h5"
    with qm.fit_batch(curves, path, recipe="survey", seed=1, **OF_BATCH, **options) as archive:
        assert_is_right(archive["simulated", "g"])


@pytest.mark.parametrize("name", ["nightly", "jitter", "latent_errors"])
@pytest.mark.parametrize("value", [True, False])
def test_numpys_booleans_mean_what_pythons_do(curves, name, value):
    plain = qm.estimate_drw(curves[0], seed=1, **{name: value})
    of_numpy = qm.estimate_drw(curves[0], seed=1, **{name: np.bool_(value)})
    assert of_numpy.settings == plain.settings
    assert of_numpy.summary() == plain.summary()


def test_numpys_scalars_are_stored_as_pythons_are(curves, tmp_path):
    numbered = [replaced(lc, band=str(number)) for number, lc in enumerate(curves)]
    options = {"nightly": True, "joint": True, "update": True, "quality_cuts": False, "seed": 1}
    options |= {"draws": 20, "thin": 1, "bands": [0, 1], "reference_band": 1, **OF_BATCH}
    options |= {"offset_scale": np.inf, "amplitude_spread": 0.25, "errors": "gaussian"}
    of_numpy = {name: np.array(value)[()] for name, value in options.items()}
    of_numpy["offset_scale"] = np.float32(np.inf)
    with (
        qm.fit_batch(numbered, tmp_path / "plain.h5", **options) as plain,
        qm.fit_batch(numbered, tmp_path / "numpy.h5", **of_numpy) as other,
    ):
        assert other.settings == plain.settings
        assert other["simulated"].summary() == plain["simulated"].summary()
