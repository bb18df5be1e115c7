"""emcee's prior density against scipy's, with the Jacobian of its coordinates taken numerically."""

import numpy as np
import pytest
from scipy import stats

import quasarmix as qm
from quasarmix.crosscheck.drw import DRWTarget
from quasarmix.crosscheck.hierarchical import HierarchicalTarget
from quasarmix.models.single import DRWSettings

CURVE = qm.simulate_drw(np.arange(0, 2000, 50), error=0.04, seed=1)
OUTLIER_PRIOR = qm.OutlierPrior(k=8, m=0.05, nu_bounds=(2, 9))


def assert_same_density(target, axes, log_density):
    """`log_density` takes one value of each parameter."""
    points = np.random.default_rng(1).normal(size=(6, axes))
    differences = []
    for point in points:
        values = {name: draw.item() for name, draw in target.parameters(point[None]).items()}
        above, below = (target.parameters(point + step * np.eye(axes)) for step in (1e-5, -1e-5))
        jacobian = [above[name] - below[name] for name in values]
        expected = log_density(**values) + np.linalg.slogdet(jacobian)[1]
        differences.append(target.log_prior(point[None]).item() - expected)
    assert np.ptp(differences) < 1e-4
    np.testing.assert_allclose(target.coordinates(target.parameters(points)), points, atol=1e-8)


def log10_normal(value, mean, sd):
    return stats.lognorm.logpdf(value, sd * np.log(10), scale=10**mean)


def test_tak2019():
    prior = qm.Tak2019Prior(sigma2_shape=2, sigma2_scale=0.3, tau_shape=1.5, tau_scale=4)
    settings = DRWSettings(prior=prior, outlier_prior=OUTLIER_PRIOR, jitter=True)

    def log_density(mu, sigma, tau, jitter, theta, nu):
        return (
            stats.invgamma.logpdf(sigma**2, 2, scale=0.3)
            + np.log(sigma)
            + stats.invgamma.logpdf(tau, 1.5, scale=4)
            + log10_normal(jitter / 0.04, -0.5, 1)
            + stats.beta.logpdf(theta, 0.4, 7.6)
        )

    assert_same_density(DRWTarget(CURVE, settings), 6, log_density)


def test_survey():
    def log_density(mu, sigma, tau, nu):
        rms_per_sigma = np.sqrt(tau / 2)
        return (
            log10_normal(sigma * rms_per_sigma, -1, 1)
            + np.log(rms_per_sigma)
            + log10_normal(tau, np.log10(300), 1.5)
        )

    settings = DRWSettings(errors="student-t", prior="survey")
    assert_same_density(DRWTarget(CURVE, settings), 4, log_density)


def test_hierarchical():
    prior = qm.HierarchicalPrior(beta_mean=1, beta_variance=4, slope_variance=9, A_scale=2)
    fit = qm.fit_hierarchical(
        CURVE.value - 19, 0.5, covariates=CURVE.time / 1000, prior=prior, draws=10, thin=1, seed=1
    )

    def log_density(beta, beta_x, A, theta, nu):
        return (
            stats.norm.logpdf([beta, beta_x], [1, 0], [2, 3]).sum()
            - 2 * np.log(2 + A)
            + stats.beta.logpdf(theta, 0.4, 39.6)
        )

    assert_same_density(HierarchicalTarget(fit), 5, log_density)


@pytest.mark.parametrize(("unit", "is_bounded"), [("mag", True), ("uJy", False)])
def test_only_magnitudes_have_a_bounded_mean(unit, is_bounded):
    lc = qm.LightCurve(CURVE.time, CURVE.value, CURVE.error, unit=unit)
    target = DRWTarget(lc, DRWSettings(errors="gaussian"))
    far = np.array([[1e4, -4.0, 5.0]])
    assert target.parameters(far)["mu"].item() > 30
    assert np.isneginf(target.log_prior(far).item()) == is_bounded
