"""The filter against brute force. The tolerances are the accuracy that the manual states."""

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import quasarmix as qm
from quasarmix.crosscheck import kernels
from quasarmix.crosscheck.drw import DRWTarget
from quasarmix.crosscheck.hierarchical import HierarchicalTarget
from quasarmix.crosscheck.kernels import filter_log_likelihoods
from quasarmix.crosscheck.scales import SCALE_ROWS, fill_gaussian_scales
from quasarmix.mixture import ERROR_MODELS
from quasarmix.models.single import DRWSettings
from .references import enumerated, error_density, on_a_grid

WALK = {"mu": 19.0, "sigma": 0.02, "tau": 100.0}
# The largest error of ln L, by fineness.
ACCURACY = {1.0: 0.1, 2.0: 0.03}
OUTLIERS = {"none": [], "first": [0], "adjacent": [4, 5], "three": [1, 6, 9]}


def filtered(lc, errors, values, fineness=1.0):
    settings = DRWSettings(errors=errors, jitter="jitter" in values)
    target = DRWTarget(lc, settings)
    point = target.coordinates({name: np.array([values[name]]) for name in settings.parameters})
    # The target measures the data in median errors.
    return target.log_likelihood(point, fineness).item() - len(lc) * np.log(np.median(lc.error))


def of_one_series(residual, noise, walk_variance, theta, nu):
    """The kernel's ln L of one point, whose epochs are a day apart."""
    residuals = np.array(residual, dtype=float, ndmin=2)
    noises = np.full_like(residuals, noise)
    gaps = np.ones(residuals.size)
    of_point = [np.array([value], dtype=float) for value in (1.0, walk_variance, theta, nu)]
    return filter_log_likelihoods(residuals, noises, gaps, *of_point, 100.0, False, 1.0).item()


def small_curve(seed, outliers=(), size=8.0):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0, 1, 5, 40], 10))  # some times repeat
    error = rng.uniform(0.02, 0.08, 10)
    return qm.simulate_drw(
        time, **WALK, error=error, outliers=outliers, outlier_size=size, seed=seed
    )


@given(st.integers(0, 1000), st.floats(-4, 0), st.floats(-2, 5), st.floats(0.001, 0.3))
def test_gaussian_errors_are_exact(seed, log_sigma, log_tau, jitter):
    lc = small_curve(seed, [3])
    values = {"mu": 19.1, "sigma": 10**log_sigma, "tau": 10**log_tau, "jitter": jitter}
    assert filtered(lc, "gaussian", values) == pytest.approx(enumerated(lc, **values), rel=1e-7)


@pytest.mark.parametrize("outliers", OUTLIERS.values(), ids=OUTLIERS)
@pytest.mark.parametrize("seed", range(5))
def test_gaussian_mixture_matches_the_sum_over_all_outlier_patterns(seed, outliers):
    lc, values = small_curve(seed, outliers), WALK | {"theta": 0.1, "jitter": 0.02}
    exact = enumerated(lc, **values)
    for fineness, accuracy in ACCURACY.items():
        assert abs(filtered(lc, "gaussian-mixture", values, fineness) - exact) < accuracy


@pytest.mark.parametrize("outliers", OUTLIERS.values(), ids=OUTLIERS)
@pytest.mark.parametrize("nu", [1.001, 4.0, 39.0])
@pytest.mark.parametrize("errors", ["student-t", "mixture"])
def test_t_errors_match_quadrature_with_the_exact_density(errors, nu, outliers):
    values = WALK | {"nu": nu} | ({"theta": 0.05} if errors == "mixture" else {})
    # Under a nearly normal t, a gross outlier would drag the walk off the reference's grid.
    for seed, size in enumerate([4.0, 8.0, 30.0, 200.0] if nu < 39 else [4.0, 8.0, 8.0, 8.0]):
        lc = small_curve(seed, outliers, size=size)
        exact = on_a_grid(lc, **values, points=300)
        for fineness, accuracy in ACCURACY.items():
            assert abs(filtered(lc, errors, values, fineness) - exact) < accuracy


@pytest.mark.parametrize("outliers", OUTLIERS.values(), ids=OUTLIERS)
def test_laplace_errors_match_quadrature_with_the_exact_density(outliers):
    values = WALK | {"theta": 0.05}
    for seed, size in enumerate([4.0, 8.0, 30.0, 200.0]):
        lc = small_curve(seed, outliers, size=size)
        exact = on_a_grid(lc, **values, points=300, laplace=True)
        for fineness, accuracy in ACCURACY.items():
            assert abs(filtered(lc, "laplace-mixture", values, fineness) - exact) < accuracy


def test_the_two_references_agree():
    lc, values = small_curve(1, [4, 5]), WALK | {"theta": 0.1, "jitter": 0.02}
    assert on_a_grid(lc, **values) == pytest.approx(enumerated(lc, **values), abs=1e-6)


@pytest.mark.parametrize(
    ("errors", "values"),
    [
        ("mixture", {"sigma": 0.0195, "theta": 0.028, "nu": 1.2}),
        ("student-t", {"sigma": 0.0147, "nu": 2.7}),
        ("gaussian-mixture", {"sigma": 0.017, "theta": 0.023}),
    ],
)
def test_a_whole_real_curve_matches_quadrature(macho, errors, values):
    # Rounded to days, as the grid cannot resolve the walk's steps within a night.
    lc = qm.LightCurve(macho.time.round(), macho.value, macho.error)
    values = values | {"mu": 17.73, "tau": 300.0}
    exact = on_a_grid(lc, **values, points=320)
    for fineness, accuracy in ACCURACY.items():
        assert abs(filtered(lc, errors, values, fineness) - exact) < accuracy


@pytest.mark.parametrize("nu", [0.2, 1.0, 2.5, 10.0, 40.0, 1000.0])
def test_the_scales_give_the_t_density_far_into_its_tails(nu):
    residuals = np.append(np.linspace(0, 10, 101), np.geomspace(10, 1e8, 100))
    summed = [of_one_series(r, noise=1, walk_variance=0, theta=1, nu=nu) for r in residuals]
    np.testing.assert_allclose(summed, stats.t.logpdf(residuals, nu), rtol=0, atol=0.003)


@pytest.mark.parametrize(("theta", "nu"), [(0.0, np.nan), (0.1, np.nan), (0.1, 3.0)])
def test_overflow_is_an_impossible_point(theta, nu):
    assert of_one_series([1e300] * 3, noise=1, walk_variance=1, theta=theta, nu=nu) == -np.inf


def test_branches_join_the_nearest_component_when_there_is_no_room():
    # With room for one component, the filter must match moments at each epoch.
    residuals = np.random.default_rng(1).normal(size=12) + 40 * (np.arange(12) == 5)
    decay = np.exp(-1 / 30)
    noises = np.array([1.0, 100.0])
    mean = 0.0
    variance = 400.0
    expected = 0.0
    for residual in residuals:
        weights = [0.8, 0.2] * stats.norm.pdf(residual, mean, np.sqrt(variance + noises))
        expected += np.log(weights.sum())
        gains = variance / (variance + noises)
        means = mean + gains * (residual - mean)
        merged = np.average(means, weights=weights)
        spread = np.average(gains * noises + (means - merged) ** 2, weights=weights)
        mean = decay * merged
        variance = decay**2 * spread + 400 * (1 - decay**2)

    # At a distance of zero, no branches merge of their own accord.
    components = np.empty((1, 3))
    scales = np.empty((SCALE_ROWS, 4))
    walk = kernels._Walk(np.ones(12), 30.0, 400.0)
    branches = kernels._Branches(*np.empty((4, 4)))

    @numba.njit
    def run(residuals, walk, scales, components, branches):
        fill_gaussian_scales(scales, 0.2, 100.0)
        noise = np.ones(12)
        return kernels._gaussian_sum_filter(
            residuals, noise, walk, scales, components, branches, 0.0, 0.0
        )

    assert run(residuals, walk, scales, components, branches) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("errors", ERROR_MODELS)
def test_many_points_at_once_give_what_each_gives_alone(errors, monkeypatch):
    monkeypatch.setattr("quasarmix.crosscheck.target._RESIDUALS_AT_ONCE", 30)
    settings = DRWSettings(errors=errors, jitter=True)
    target = DRWTarget(small_curve(1, [4, 5]), settings)
    points = np.random.default_rng(1).normal(size=(8, len(settings.parameters)))
    points[:, 1:4] += [-4, 4, -4]
    alone = [target.log_likelihood(point[None], 1.0).item() for point in points]
    np.testing.assert_allclose(target.log_likelihood(points, 1.0), alone, rtol=1e-12)
    assert target.log_likelihood(points[:0], 1.0).shape == (0,)


def test_hierarchical_likelihood_matches_quadrature_over_the_random_effects():
    rng = np.random.default_rng(1)
    x, error = rng.normal(9, 1, 12), rng.uniform(0.5, 2, 12)
    y = 2 + 0.5 * x + error * rng.standard_t(1.5, 12)
    fit = qm.fit_hierarchical(y, error, covariates={"x": x}, draws=10, thin=1, seed=1)
    values = {"beta": 2.0, "beta_x": 0.5, "A": 0.7, "theta": 0.2, "nu": 1.5}
    target = HierarchicalTarget(fit)
    point = target.coordinates({name: np.array([value]) for name, value in values.items()})
    effect, step = np.linspace(-8, 8, 400, retstep=True)
    heights = error_density((y - 2 - 0.5 * x)[:, None] - effect, error[:, None], 0.2, 1.5)
    exact = np.log(heights @ stats.norm.pdf(effect, scale=0.7**0.5) * step).sum()
    summed = target.log_likelihood(point, 1.0).item() - len(y) * np.log(np.median(error))
    assert summed == pytest.approx(exact, abs=0.005)
