"""The sampler against quadrature, linear algebra and the paper."""

import numpy as np
import pytest
from scipy import special

import quasarmix as qm
from quasarmix.core.diagnostics import convergence
from quasarmix.mixture import ERROR_MODELS
from quasarmix.models.hierarchical import sampler
from ..mixture.monte_carlo import assert_mean
from .reference import posterior_means

# Means of β and ln A on y_out, by quadrature on the paper's table as printed.
QUADRATURE = {
    "gaussian": (0.376, 2.075),
    "student-t": (0.197, -1.622),
    "gaussian-mixture": (0.189, -1.255),
    "laplace-mixture": (0.174, -1.122),
    "mixture": (0.177, -0.995),
}
BETA_GRID, LOG_A_GRID = np.sinh(np.linspace(-3.9, 3.9, 53)), np.arange(-12, 9, 0.3)


def assert_matches_quadrature(fit, theta_prior):
    exact = posterior_means(fit, BETA_GRID, LOG_A_GRID, theta_prior)
    for name, draws in fit.posterior.items():
        assert_mean(np.log(draws) if name in ("A", "nu") else draws, exact[name], name, slack=1e-3)
    # Draws that are too wide would only widen the tolerance on their mean.
    for name, draws in {"beta": fit.posterior["beta"], "A": np.log(fit.posterior["A"])}.items():
        variance = exact[f"{name} variance"]
        assert_mean((draws - exact[name]) ** 2, variance, f"{name} variance", slack=0.01 * variance)
    return exact


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_the_hospitals_match_the_reference_values(hospitals, errors):
    fit = qm.fit_hierarchical(
        hospitals["y_out"], hospitals["error"], errors=errors, draws=20_000, seed=1
    )
    beta, log_a = QUADRATURE[errors]
    assert fit.posterior["beta"].mean() == pytest.approx(beta, abs=0.01)
    assert np.log(fit.posterior["A"]).mean() == pytest.approx(log_a, abs=0.05)
    assert fit.flags == ()
    # The paper's sampler gets 0.003 effective draws of ln A per sweep under the mixture.
    assert fit.summary()["thin"] == 1
    assert convergence(fit.posterior["A"]).ess_bulk > 0.2 * 80_000
    if "theta" in fit.posterior:
        assert set(np.argsort(fit.outlier_probability)[-3:]) == {0, 1, 2}
        assert fit.summary()["n_outliers"] == 3
    else:
        assert (fit.outlier_probability == (errors == "student-t")).all()
    assert fit.alpha == (pytest.approx(15.77, abs=0.01) if errors == "gaussian-mixture" else None)


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_a_small_sample_under_informative_priors_matches_quadrature(errors):
    fit = qm.fit_hierarchical(
        [0.3, -1.0, 0.8, 2.0, -0.2, 0.1, 9.0, -3.5],
        [0.3, 1.0, 0.5, 2.0, 0.2, 1.5, 1.0, 0.7],
        errors=errors,
        prior=qm.HierarchicalPrior(beta_mean=1, beta_variance=1, A_scale=2),
        outlier_prior=qm.OutlierPrior(k=5, m=0.3, nu_bounds=(1.5, 20), alpha=30),
        draws=20_000,
        seed=1,
    )
    exact = assert_matches_quadrature(fit, (1.5, 3.5))
    assert fit.outlier_probability.sum() == pytest.approx(exact["count"], abs=0.06)
    assert fit.flags == ("prior_matters",)


@pytest.mark.parametrize(
    ("errors", "outliers"), [("mixture", [30, -28, 33]), ("gaussian-mixture", [9, -8, 10])]
)
def test_chains_cross_between_blaming_the_errors_and_blaming_the_scatter(errors, outliers):
    y = np.append(np.random.default_rng(3).normal(0, 1.2, 17), outliers)
    prior = qm.OutlierPrior(k=20, m=0.01)
    fit = qm.fit_hierarchical(y, 1, errors=errors, outlier_prior=prior, draws=10_000, seed=1)
    assert_matches_quadrature(fit, (0.2, 19.8))
    is_wide = fit.posterior["A"] > 8
    assert 0.03 < is_wide.mean() < 0.97
    assert (np.diff(is_wide).sum(axis=1) > 100).all()


def test_the_local_moves_are_right_without_the_jumps(monkeypatch):
    """Large samples rely on them alone."""
    monkeypatch.setattr(sampler, "_jump_rate", lambda count: 0.0)
    y, error = [0.3, -1.0, 0.8, 2.0, -0.2, 0.1, 5.0], [0.3, 1.0, 0.5, 2.0, 0.2, 1.5, 1.0]
    prior = qm.HierarchicalPrior(beta_mean=0, beta_variance=4, A_scale=1)
    fit = qm.fit_hierarchical(y, error, prior=prior, draws=20_000, seed=1)
    assert_matches_quadrature(fit, (1, 1))


def test_a_regression_and_its_random_effects_match_dense_algebra():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(12, 2)) @ [[1, 80], [0, 40]] + [5, -300]
    error = rng.uniform(0.2, 2, 12)
    y = x @ [1, 0.01] + rng.normal(0, np.hypot(1, error))
    prior = qm.HierarchicalPrior(beta_mean=2, beta_variance=9, slope_variance=[1, 1e-4], A_scale=3)
    fit = qm.fit_hierarchical(
        y, error, covariates=x, errors="gaussian", prior=prior, draws=10_000, seed=1
    )
    design, mean, spread = np.c_[np.ones(12), x], np.array([2, 0, 0]), np.diag([9, 1, 1e-4])
    grid, offset, rows = np.exp(np.arange(-15, 8, 0.1)), y - design @ mean, []
    for a in grid:
        latent = design @ spread @ design.T + a * np.eye(12)
        inverse = np.linalg.inv(latent + np.diag(error**2))
        log_mass = (np.linalg.slogdet(inverse)[1] - offset @ inverse @ offset) / 2
        effect = design @ mean + latent @ inverse @ offset
        square = effect**2 + np.diag(latent - latent @ inverse @ latent)
        beta = mean + spread @ design.T @ inverse @ offset
        beta_square = beta**2 + np.diag(spread - spread @ design.T @ inverse @ design @ spread)
        rows.append((log_mass + np.log(a / (3 + a) ** 2), beta, beta_square, effect, square))
    log_mass, *moments = map(np.array, zip(*rows, strict=True))
    mass = special.softmax(log_mass)
    beta, beta_square, effect, square = (mass @ moment for moment in moments)
    for name, expected, variance in zip(
        ("beta", "beta_x1", "beta_x2"), beta, beta_square - beta**2, strict=True
    ):
        assert_mean(fit.posterior[name], expected, name)
        assert_mean((fit.posterior[name] - expected) ** 2, variance, f"{name} variance")
    assert_mean(np.log(fit.posterior["A"]), mass @ np.log(grid))
    sd = np.sqrt(square - effect**2)
    assert (abs(fit.random_effects - effect) < 0.03 * sd).all()
    np.testing.assert_allclose(fit.random_effects_sd, sd, rtol=0.03)
    shrinkage = mass @ (error**2 / (error**2 + grid[:, None]))
    np.testing.assert_allclose(fit.shrinkage, shrinkage, atol=0.01)


@pytest.mark.parametrize("errors", ERROR_MODELS)
@pytest.mark.parametrize(("unit", "zero"), [(1e4, 0), (1e-4, 0), (1e-40, 0), (1.0, 1e7)])
def test_a_change_of_unit_or_zero_changes_nothing_else(hospitals, errors, unit, zero):
    y, error = hospitals["y_out"] * unit + zero, hospitals["error"] * unit
    fit = qm.fit_hierarchical(y, error, errors=errors, seed=1)
    beta, log_a = QUADRATURE[errors]
    assert_mean((fit.posterior["beta"] - zero) / unit, beta, slack=1e-3)
    assert_mean(np.log(fit.posterior["A"] / unit**2), log_a, slack=1e-3)
    assert fit.flags == ()


def test_the_papers_numbers_on_large_data_are_flagged(hospitals):
    paper = qm.HierarchicalPrior(beta_mean=0, beta_variance=1e5, A_scale=1e5)
    for unit, flags in ((1, ()), (1e4, ("prior_matters",))):
        y, error = hospitals["y"] * unit, hospitals["error"] * unit
        fit = qm.fit_hierarchical(y, error, prior=paper, seed=1)
        assert (fit.flags, fit.prior.A_scale) == (flags, 1e5)
    assert "FLAG prior_matters" in repr(fit)


def test_three_measurements_leave_the_scatter_to_the_prior():
    assert "prior_matters" in qm.fit_hierarchical([0, 1, 3], 1, errors="gaussian", seed=1).flags


@pytest.mark.parametrize("errors", ["mixture", "student-t"])
def test_a_chain_that_starts_by_blaming_the_scatter_finds_the_outliers(errors):
    rng = np.random.default_rng(3)
    error = rng.uniform(0.05, 0.3, 1500)
    y = rng.normal(0, np.hypot(0.2, error * np.where(rng.random(1500) < 0.03, 15, 1)))
    fit = qm.fit_hierarchical(y, error, errors=errors, draws=250, thin=1, seed=1)
    assert np.ptp(fit.posterior["A"].mean(axis=1)) < fit.posterior["A"].std()
    # Chains that all blame the scatter agree too, on 0.4. Student's t widens every error a little.
    assert fit.posterior["A"].mean() == pytest.approx(0.2**2, rel=0.4)


def test_alpha_is_the_global_maximum_and_is_one_without_outliers():
    clean = np.tile([-1.0, -0.5, 0.0, 0.5, 1.0], 8)
    options = {"errors": "gaussian-mixture", "draws": 100, "seed": 1}
    assert qm.fit_hierarchical(clean, 0.3, **options).alpha == pytest.approx(1, abs=0.01)
    gross = qm.fit_hierarchical([*clean, 300, -300], 0.3, **options)
    assert gross.alpha == pytest.approx(1e6, rel=0.01)
