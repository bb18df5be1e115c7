"""The recovery test simulates what was fitted, at the sample's own times and errors."""

import shutil

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.models.population import recovery
from .simulated import QUICK, archived, in_bands

BRIEF = QUICK | {"draws": 100, "warmup": 100}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    curves, catalog = in_bands(50, ratios={"g": 1.0, "i": 0.6}, outliers=0.02)
    path = archived(curves, tmp_path_factory.mktemp("recovery") / "run.h5", recipe="survey")
    fit = qm.fit_population(
        path, "tau_rest", covariates=["ln_wavelength", "x"], catalog=catalog, **BRIEF
    )
    return path, fit, curves, catalog


def assert_unbiased(table, simulations):
    assert (np.abs(table["bias"]) < table["width"] * (0.5 + 3 / np.sqrt(simulations))).all(), table


@pytest.mark.slow
def test_a_fit_is_recovered_without_bias(run):
    fit = run[1]
    table = fit.recovery_test(simulations=8, progress=False)
    assert_unbiased(table, 8)
    for row in table:
        draws = fit.derived[row["parameter"]]
        assert abs(row["true"] - np.median(draws)) < 0.3 * draws.std()
        assert row["width"] == pytest.approx(draws.std(), rel=0.5)
    assert np.mean(table["covered"]) > 0.75


def test_a_bias_is_reported(run, monkeypatch):
    path_of = recovery.latent_path
    monkeypatch.setattr(recovery, "latent_path", lambda *given: 2 * path_of(*given))
    table = run[1].recovery_test(simulations=2, progress=False)
    (row,) = table[table["parameter"] == "log10_sigma"]
    assert row["bias"] == pytest.approx(np.log10(2), abs=3 * row["width"]) and row["covered"] == 0


def test_the_simulations_have_the_real_times_and_errors_and_bands_that_vary_together(
    run, monkeypatch
):
    simulated = []
    tabulate = recovery.likelihoods_of_curves

    def recorded(curves, seed):
        simulated.extend(curve.dataset.whole for curve in curves)
        return tabulate(curves, seed)

    monkeypatch.setattr(recovery, "likelihoods_of_curves", recorded)
    run[1].recovery_test(simulations=2, progress=False)
    with qm.open_archive(run[0]) as archive:
        real = recovery.as_sampled(archive["0", "g"]).light_curve
    first = simulated[0]
    assert (first.time == real.time).all() and (first.error == real.error).all()
    assert (first.value != real.value).all() and (first.value != simulated[100].value).all()
    pairs = zip(simulated[::2], simulated[1::2], strict=True)
    assert np.median([np.corrcoef(g.value, i.value)[0, 1] for g, i in pairs]) > 0.5


@pytest.mark.slow
def test_a_population_of_joint_fits_is_recovered(run, tmp_path):
    path = archived(run[2], tmp_path / "joint.h5", joint=True, reference_band="i")
    fit = qm.fit_population(path, "sigma_rest", catalog=run[3], **BRIEF)
    assert_unbiased(fit.recovery_test(simulations=4, progress=False), 4)


def test_an_archive_that_has_moved_can_be_named(run, tmp_path):
    shutil.copy(run[0], tmp_path / "first.h5")
    fit = qm.fit_population(tmp_path / "first.h5", band="g", catalog=run[3][:8], **BRIEF)
    (tmp_path / "first.h5").rename(tmp_path / "second.h5")
    with pytest.raises(qm.QuasarmixError, match=r"first\.h5, which is no longer there"):
        fit.recovery_test()
    assert len(fit.recovery_test(tmp_path / "second.h5", simulations=2, progress=False)) == 4
    other = archived(run[2][:6], tmp_path / "other.h5")
    with pytest.raises(qm.QuasarmixError, match=r"other\.h5 has no fit of '3' in band 'g'"):
        fit.recovery_test(other)
