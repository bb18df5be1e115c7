"""The joint sampler against the single-band one, calibration and emcee."""

import numpy as np
import pytest

import quasarmix as qm
from benchmarks.calibration import pooled_ranks, uniformity
from benchmarks.joint import with_planted_offset
from benchmarks.joint_calibration import calibrate
from quasarmix.mixture import ERROR_MODELS
from tests.joint.objects import simulated
from tests.mixture.monte_carlo import assert_same_mean

pytestmark = pytest.mark.slow

# With 21 p-values, a correct sampler fails about once in a thousand seeds.
LEAST_P = 5e-5


@pytest.mark.parametrize(
    ("errors", "prior", "jitter", "unit"),
    [
        ("mixture", "survey", True, "mag"),
        ("gaussian", "tak2019", False, "mag"),
        ("student-t", "survey", False, "uJy"),
        ("gaussian-mixture", "tak2019", True, "uJy"),
    ],
)
def test_one_band_of_one_instrument_is_fit_drw(errors, prior, jitter, unit):
    (lc,) = simulated(["g"], 60, outliers=[9], jitter=0.03, unit=unit)
    options = {"errors": errors, "prior": prior, "jitter": jitter, "draws": 3000, "thin": 24}
    joint, alone = qm.fit_joint(lc, seed=1, **options), qm.fit_drw(lc, seed=2, **options)
    for name in alone.posterior:
        for quantile in np.quantile(alone.posterior[name], [0.16, 0.5, 0.84]):
            assert_same_mean(*(fit.posterior[name] < quantile for fit in (joint, alone)), name)
    assert joint.outlier_probability[9] == pytest.approx(alone.outlier_probability[9], abs=0.03)
    assert joint.flags == alone.flags


def miscalibrated(*results):
    return {
        name for name, ranks in pooled_ranks(results).items() if not uniformity(ranks) > LEAST_P
    }


def test_ranks_are_uniform_with_three_bands_and_two_instruments():
    options = {"replicates": 30, "seed": 1, "draws": 250, "max_sweeps": 10_000}
    assert not miscalibrated(*(calibrate(errors, **options) for errors in ERROR_MODELS))


def test_a_wrong_prior_of_the_offsets_is_caught():
    result = calibrate("gaussian", replicates=60, seed=1, draws=250, thin=2, offset_scale=0.002)
    assert miscalibrated(result) & {"offset_B_g", "offset_B_r", "offset_B_i"}


def test_emcee_agrees_in_flux_with_a_scale():
    curves = simulated(count=20, unit="uJy", scale={"B": 1.2}, offset={"B": -2.0})
    fit = qm.fit_joint(curves, errors="gaussian", jitter=False, thin=3, seed=1)
    check = qm.cross_check(fit, seed=1, progress=False)
    assert check.agrees, check
    assert {"ln_scale_B", "offset_B", "ln_sigma_r", "mu_r"} < set(check.summary()["parameters"])
    assert len(check.plot().axes) == 7


def test_emcee_agrees_on_a_real_quasar(data_dir):
    fit = qm.fit_joint(data_dir / "stripe82/quasars/1001531", bands="g,z", seed=1)
    check = qm.cross_check(fit, seed=1, progress=False, ess=1000)
    assert check.agrees, check


def test_an_offset_planted_in_real_curves_is_found_and_leaves_sigma(data_dir):
    offsets, changes = [], []
    for path in sorted((data_dir / "stripe82/quasars").iterdir())[:15]:
        lc = qm.read_light_curve(path, band="g")
        clean, found = (
            qm.fit_joint(each, draws=250, seed=1).summary()
            for each in (lc, with_planted_offset(lc))
        )
        offsets.append(found["offset_B"])
        changes.append(np.log(found["sigma"] / clean["sigma"]))
    assert np.median(offsets) == pytest.approx(0.3, abs=0.02)
    assert abs(np.median(changes)) < 0.05
