import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS
from .monte_carlo import STANDARD_ERRORS, assert_mean, standard_error

PRIOR = qm.OutlierPrior(k=4, m=0.25, alpha=20)


def three_dimensional_data():
    """Correlated errors; datum 0 is far, and datum 1 is near but across the correlation."""
    rng = np.random.default_rng(5)
    factors = rng.normal(size=(6, 3, 3)) + np.eye(3)
    covariances = factors @ factors.mT + 0.05 * np.eye(3)
    residuals = np.array([rng.multivariate_normal(np.zeros(3), each) for each in covariances])
    residuals[0] *= 6
    variances, axes = np.linalg.eigh(covariances[1])
    residuals[1] = 3.5 * np.sqrt(variances[0]) * axes[:, 0]
    return residuals, covariances


def by_quadrature(residuals, covariances, errors):
    """Sum the joint density over grids of θ, ν and each α, with no use of conjugacy."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    theta, nu = (nodes + 1) / 2, 40 ** ((nodes + 1) / 2)
    theta_weights = weights * stats.beta.pdf(theta, 1, 3)
    alpha = np.exp(np.arange(-6, 18, 0.1))
    alpha_weights = stats.invgamma.pdf(alpha, nu[:, None] / 2, scale=nu[:, None] / 2) * alpha * 0.1
    if errors == "student-t":
        theta, theta_weights = np.ones(1), np.ones(1)
    if errors == "gaussian-mixture":
        alpha, alpha_weights = np.array([20.0]), np.ones((40, 1))
    if errors == "laplace-mixture":
        alpha = np.exp(np.arange(-24, 8, 0.1))
        alpha_weights = np.ones((40, 1)) * stats.expon.pdf(alpha, scale=20) * alpha * 0.1

    def densities(scales):
        pairs = list(zip(residuals, covariances, strict=True))
        return np.array(
            [[stats.multivariate_normal.pdf(r, cov=s * v) for r, v in pairs] for s in scales]
        )

    wide, share = densities(alpha), theta[:, None, None]
    outlying = share * (alpha_weights @ wide)
    total = outlying + (1 - share) * densities([1.0])
    mass = theta_weights[:, None] * weights * nu * total.prod(axis=-1)
    mass = (mass / mass.sum())[..., None]
    return {
        "theta": mass.sum((1, 2)) @ theta,
        "log_nu": mass.sum((0, 2)) @ np.log(nu),
        "z": (mass * outlying / total).sum((0, 1)),
        "log_inflation": (mass * share * ((alpha_weights * np.log(alpha)) @ wide) / total).sum(
            (0, 1)
        ),
    }


@pytest.mark.parametrize("errors", list(ERROR_MODELS)[1:])
@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.slow
def test_the_step_matches_quadrature(errors, dimensions):
    residuals, covariances = three_dimensional_data()
    if dimensions == 1:
        residuals, covariances = np.array([7, 2.5, 0, -1, 0.3]), np.array([1, 0.8, 2, 1, 0.1])
    exact = by_quadrature(residuals, covariances, errors)
    step = qm.MixtureErrors(errors=errors, outlier_prior=PRIOR, seed=1)
    draws = [(step.update(residuals, covariances), step.theta, step.nu) for _ in range(8000)]
    inflation, theta, nu = map(np.array, zip(*draws[50:], strict=True))
    if errors != "student-t":
        assert_mean(theta, exact["theta"], "theta")
    if errors in ("student-t", "mixture"):
        assert_mean(np.log(nu), exact["log_nu"], "nu")
    for datum in range(errors == "gaussian-mixture", len(residuals)):  # α of datum 0 never moves
        assert_mean(np.log(inflation[:, datum]), exact["log_inflation"][datum], datum)
    for z, found, expected in zip(
        (inflation != 1).T, step.outlier_probability, exact["z"], strict=True
    ):
        # The average of P(z = 1) is less noisy than that of z, which may never change.
        error = standard_error(z) if z.std() else 0
        assert abs(found - expected) < STANDARD_ERRORS * error + 1e-3


def test_gaussian_errors_inflate_nothing():
    step = qm.MixtureErrors(errors="gaussian", seed=1)
    assert step.update([0.0, 1e6], 1.0).tolist() == [1, 1]
    assert step.outlier_probability.tolist() == [0, 0]
    assert (step.theta, np.isnan(step.nu), step.z.any()) == (0, True, False)


def test_a_gross_outlier_is_caught_at_the_first_update():
    step = qm.MixtureErrors(seed=1)
    assert step.update(np.append(np.zeros(99), 1e8), 1.0)[-1] > 1e12
    assert step.outlier_probability[-1] == pytest.approx(1)
    assert "z = 1 for" in repr(step)


def test_restarting_the_average_forgets_the_warm_up():
    step = qm.MixtureErrors(errors="gaussian-mixture", seed=1)
    step.update(np.append(50.0, np.zeros(999)), 1)
    step.restart_average()
    with pytest.raises(qm.QuasarmixError, match="until update"):
        step.outlier_probability  # noqa: B018
    step.update(np.zeros(1000), 1)
    assert step.outlier_probability[0] < 0.01


@given(st.sampled_from(list(ERROR_MODELS)), st.integers(-100, 100), st.integers(0, 99))
def test_equivalent_forms_of_the_variance_give_the_same_draws(errors, power, seed):
    residuals, unit = np.array([0.1, -2.0, 9.0]), 10.0**power
    forms = [
        (residuals, 4),
        (residuals * unit, np.full(3, 4 * unit**2)),
        (residuals[:, None], [[4]]),
        (residuals[:, None].tolist(), np.full((3, 1, 1), 4)),
    ]
    draws = [qm.MixtureErrors(errors=errors, seed=seed).update(*form) for form in forms]
    np.testing.assert_allclose(draws, [draws[0]] * 4, rtol=1e-12)


@pytest.mark.parametrize(
    ("residuals", "variance", "message"),
    [
        ([], 1, "must have shape"),
        (1.0, 1, "must have shape"),
        ([1, 2], [1, 1, 1], r"need a variance of shape \(\) or \(2,\)"),
        (np.ones((4, 3)), np.ones((4, 3)), r"\(3, 3\) or \(4, 3, 3\)"),
        ([1, np.nan], 1, r"residuals\[1\] is missing"),
        (np.ma.array([1, 2], mask=[1, 0]), 1, r"residuals\[0\] is missing"),
        ([1, 2], [1, 0], r"variance\[1\] is not positive"),
        ([1, 1e200], 1, "residual 1 is over"),
        (["a"], 1, "real numbers"),
        ([[1, 2], [3]], 1, "regular array"),
        ([[1, 2]], [[1, 0.5], [0, 1]], "symmetric"),
        (np.ones((2, 2)), [np.eye(2), [[1, 2], [2, 1]]], "matrix 1 is not positive definite"),
    ],
)
def test_bad_input_is_named(residuals, variance, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.MixtureErrors(seed=1).update(residuals, variance)


def test_one_step_serves_one_data_set():
    step = qm.MixtureErrors(seed=1)
    step.update([1, 2], 1)
    with pytest.raises(qm.QuasarmixError, match="for each data set"):
        step.update([1, 2, 3], 1)
