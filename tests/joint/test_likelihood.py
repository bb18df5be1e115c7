"""The kernels, the cross-check's likelihood and the predictions, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numba import njit
from scipy import stats

import quasarmix as qm
from quasarmix.core.compiled.lanes import store
from quasarmix.crosscheck.joint import JointTarget
from quasarmix.models.joint.kernels.design import filter_series, write_transforms
from quasarmix.models.joint.sampler import empty_work
from quasarmix.processes.drw.kernels.kalman import write_damping
from quasarmix.processes.drw.kernels.state import MU, STEP_SIZES, point_at, process_at
from quasarmix.processes.drw.starts import empty_chains
from tests.joint.objects import dense_model, draws_of, simulated, unit_walk

PAIRS = ("g A", "r A", "i A", "g B", "r B", "r C")
FLUX = {"unit": "uJy", "scale": {"B": 1.7}}
BRIEF = {"errors": "gaussian", "draws": 10, "thin": 1, "seed": 1}


@njit
def kernel_likelihood(design, chains, work, draws, out):
    point = point_at(draws, 0)
    write_damping(design.curve, point.ln_tau, chains.damping)
    write_transforms(design, work.parameters, work.transforms)
    stationary_variance = process_at(point, False).stationary_variance
    likelihood = filter_series(design, work.transforms, stationary_variance, chains)
    store(out, 0, likelihood.log_integral)
    store(out, 1, likelihood.mu_mean)
    store(out, 2, likelihood.mu_precision)


def dense_log_likelihood(fit, draw):
    mean, _, covariance = dense_model(fit, draw)
    residual = fit._observations.observed["value"] - mean
    chi_square = residual @ np.linalg.solve(covariance, residual)
    return -0.5 * (chi_square + np.linalg.slogdet(2 * np.pi * covariance)[1])


@settings(max_examples=12)
@given(st.lists(st.sampled_from(PAIRS), min_size=1, unique=True), st.booleans(), st.booleans())
def test_both_likelihoods_match_the_dense_matrix(pairs, is_flux, jitter):
    options = FLUX | {"scale": {"B": 1.7} if any("B" in p for p in pairs) else 1} if is_flux else {}
    fit = qm.fit_joint(simulated(pairs, 12, **options), jitter=jitter, **BRIEF)
    some = draws_of(fit, 4)
    expected = np.array([dense_log_likelihood(fit, draw) for draw in some])
    posterior = {name: np.array([draw[name] for draw in some]) for name in some[0]}

    problem = fit._dataset.problem(fit.settings)
    count = len(fit.light_curve)
    draws = problem.from_posterior(posterior)
    out = np.empty((3, 4))
    work = empty_work(problem.design, draws[STEP_SIZES:].copy())
    kernel_likelihood(problem.design, empty_chains(count), work, draws, out)
    integral, mean, precision = out
    found = integral + stats.norm.logpdf(draws[MU], mean, precision**-0.5)
    found -= (count - 1) / 2 * np.log(2 * np.pi) + np.log(problem.epoch_scales(draws)).sum(axis=0)
    assert found == pytest.approx(expected, abs=1e-6)

    target = JointTarget(fit)
    theirs = target.log_likelihood(target.coordinates(posterior), 1.0)
    assert np.diff(theirs) == pytest.approx(np.diff(expected), abs=1e-6)


@pytest.fixture(scope="module", params=[{}, FLUX], ids=["mag", "flux"])
def one_draw(request):
    """A fit whose draws are all the same, so that its results have closed forms."""
    fit = qm.fit_joint(simulated(PAIRS, 12, **request.param), **BRIEF)
    (draw,) = draws_of(fit, 1)
    fit.posterior = {name: np.full((4, 10), value) for name, value in draw.items()}
    return fit, draw


@pytest.mark.parametrize("band", [None, "r", "i"])
def test_a_band_is_predicted_from_all_bands(one_draw, band):
    (fit, draw), times = one_draw, np.array([57000.0, 59000.0, 60400.0])
    mean, amplitude, covariance = dense_model(fit, draw)
    sigma, mu = (draw[f"{name}_{band or 'g'}"] for name in ("sigma", "mu"))
    cross = sigma * amplitude * unit_walk(times, fit.light_curve.time, draw["tau"])
    weights = np.linalg.solve(covariance, cross.T).T
    found = fit.predict(times, band=band)
    assert found.mean == pytest.approx(mu + weights @ (fit._observations.observed["value"] - mean))
    assert found.sd**2 == pytest.approx(sigma**2 * draw["tau"] / 2 - (weights * cross).sum(axis=1))


def test_residuals_and_pointwise_likelihoods(one_draw):
    fit, draw = one_draw
    mean, _, covariance = dense_model(fit, draw)
    residual = fit._observations.observed["value"] - mean
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), residual)
    assert fit.residuals().standardised == pytest.approx(whitened, abs=1e-6)
    precision = np.linalg.inv(covariance)
    sd = np.diag(precision) ** -0.5
    expected = stats.norm.logpdf(precision @ residual * sd**2, 0, sd)
    assert fit.to_arviz().log_likelihood["value"].values[0, 0] == pytest.approx(expected, abs=1e-6)


def test_the_intercalibrated_epochs_have_no_offset_or_scale(one_draw):
    fit, draw = one_draw
    table, own = fit.intercalibrated(), next(lc for lc in fit.curves if lc.instrument == "B")
    rows = table[(table["instrument"] == "B") & (table["band"] == own.band)]
    gain, name = draw.get(f"scale_B_{own.band}", 1.0), table.colnames[3]
    assert rows[name].data == pytest.approx((own.value - draw[f"offset_B_{own.band}"]) / gain)
    assert rows[f"{name}_err"].data == pytest.approx(own.error / gain)
    assert name == ("flux" if own.is_flux else "mag")
