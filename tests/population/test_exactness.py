"""Population fits against dense matrices and quadrature that share no code with them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.special import logsumexp
from scipy.stats import beta, multivariate_normal, norm

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.crosscheck.population import PopulationTarget
from quasarmix.models.population import narrowed
from quasarmix.models.population.expected import expected_of_members
from quasarmix.models.population.kernels.layout import MOMENTS
from quasarmix.models.population.kernels.quadrature import empty_nodes, write_moments
from quasarmix.models.population.resampling import StoredCurve
from quasarmix.models.population.surface import tabulate_likelihood
from quasarmix.models.population.surrogate import Surrogate
from ..mixture.monte_carlo import assert_mean
from .simulated import QUICK, archived, population

pytestmark = pytest.mark.slow


def dense_log_likelihood(lc, ln_sigma, ln_tau, noise=None):
    """With a flat prior on the mean, for arrays of one shape."""
    lag, tau = np.abs(lc.time[:, None] - lc.time), np.exp(ln_tau)[..., None, None]
    covariance = 0.5 * np.exp(2 * ln_sigma)[..., None, None] * tau * np.expm1(-lag / tau)
    covariance = covariance + np.diag(lc.error**2 if noise is None else noise)
    steps = np.diff(np.eye(len(lc)), axis=0)
    covariance, change = steps @ covariance @ steps.T, np.diff(lc.value)
    solved = np.linalg.solve(covariance, change[:, None])[..., 0]
    return -0.5 * (solved @ change + np.linalg.slogdet(covariance)[1])


def gaussian_surface(lc):
    fit = qm.fit_drw(lc, errors="gaussian", draws=10, seed=1)
    return tabulate_likelihood(StoredCurve.of(fit), {}, 1)


def nodes_of(surface):
    box, (rows, columns) = surface.box, surface.log_likelihood.shape
    ln_tau = np.linspace(box[0], box[1], rows)[:, None] + np.zeros(columns)
    reach = 0.5 * (ln_tau + np.log(-np.expm1(-box[4] / np.exp(ln_tau))))
    return np.linspace(box[2], box[3], columns) - reach, ln_tau


def test_a_table_is_the_dense_likelihood_and_holds_all_of_it():
    lc = population(1)[0][0]
    surface = gaussian_surface(lc)
    exact = dense_log_likelihood(lc, *nodes_of(surface))
    is_seen = exact - exact.max() > -100
    assert surface.log_likelihood[is_seen] == pytest.approx(
        (exact - exact.max())[is_seen], abs=1e-3
    )
    assert surface.log_likelihood[:, -1].max() < -12
    assert np.exp(surface.log_likelihood[-1]) == pytest.approx(
        np.exp(surface.log_likelihood[-2]), abs=0.01
    )


def test_a_table_sums_over_every_set_of_outliers_and_the_jitter():
    times = np.array([0, 3, 20, 50, 110, 200, 340, 500.0])
    lc = qm.simulate_drw(times, tau=200, error=0.03, outliers=[4], outlier_size=9, seed=2)
    options = {"errors": "gaussian-mixture", "outlier_prior": qm.OutlierPrior(k=10, m=0.1)}
    fit = qm.fit_drw(lc, **options, jitter=True, min_epochs=5, draws=10, seed=1)
    ln_sigma, ln_tau = np.meshgrid(np.linspace(-6, -2, 17), np.linspace(3, 8, 11))
    terms = []
    for z in map(np.array, itertools.product([0, 1], repeat=len(lc))):
        if z.sum() <= 4:
            weight = beta.logpdf(0.5, 1, 9) - beta.logpdf(0.5, 1 + z.sum(), 9 + len(z) - z.sum())
            for score in np.linspace(-3.6, 3.6, 19):
                noise = 100.0**z * lc.error**2 * (1 + 100 ** (score - 0.5))
                terms.append(
                    dense_log_likelihood(lc, ln_sigma, ln_tau, noise) + weight - score**2 / 2
                )
    exact = (
        np.exp(logsumexp(terms, axis=0)) * norm.pdf(ln_sigma, -4, 0.5) * norm.pdf(ln_tau, 5.5, 0.7)
    )
    found = np.array(
        [
            moments(
                tabulate_likelihood(StoredCurve.of(fit), options, seed), [-4, 5.5, 0.25, 0, 0.49]
            )
            for seed in range(60)
        ]
    )
    for at, deviation in ((1, ln_sigma + 4), (2, ln_tau - 5.5)):
        means = found[:, at] / found[:, 0]
        tolerance = 4.5 * means.std() / np.sqrt(len(means))
        assert means.mean() == pytest.approx(np.average(deviation, weights=exact), abs=tolerance)


def moments(surface, normal):
    out, normals = np.empty((1, 1, MOMENTS)), np.array([[normal]], float)
    write_moments(surface.log_likelihood[None], surface.box[None], normals, empty_nodes(), out)
    return out[0, 0]


@pytest.fixture(scope="module")
def one_table():
    lc = population(1, epochs=20)[0][0]
    surface = gaussian_surface(lc)
    return lc, surface, dense_log_likelihood(lc, *nodes_of(surface)).max()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.floats(-0.4, 0.4),
    st.floats(6, 20),
    st.floats(-5, -1),
    st.floats(-5, 0),
    st.floats(-0.99, 0.99),
)
def test_any_normal_is_integrated_against_a_table(one_table, off, ln_tau, ln_a, ln_b, correlation):
    lc, surface, peak = one_table
    a, b, mean = np.exp(ln_a), np.exp(ln_b), surface.estimate[0] + off
    x, weights = np.polynomial.hermite_e.hermegauss(30)
    first, second = np.meshgrid(x, x)
    ln_sigma = mean + a * (correlation * second + np.sqrt(1 - correlation**2) * first)
    values = np.exp(dense_log_likelihood(lc, ln_sigma, ln_tau + b * second) - peak)
    found = moments(surface, [mean, ln_tau, a * a, correlation * a * b, b * b])[0]
    assert found == pytest.approx(weights @ values @ weights / (2 * np.pi), rel=0.02)


def test_a_small_population_has_the_posterior_of_importance_sampling_with_dense_matrices(tmp_path):
    curves, catalog = population(8, tau=150, stars=1, epochs=25, seed=3)
    path = archived(curves, tmp_path / "run.h5", errors="gaussian")
    fit = qm.fit_population(path, "tau_rest", catalog=catalog, errors="gaussian-mixture", seed=1)
    axes, rng = (np.linspace(-16, 3, 191), np.linspace(-8, 22, 76)), np.random.default_rng(1)
    grid, count, stretch = np.meshgrid(*axes, indexing="ij"), 30_000, np.log1p(catalog["redshift"])
    sample = fit._sample
    prior_mean = [np.median(sample.curves.estimate[:, 0] + stretch / 2), np.log(300)]
    # The means come from a broad proposal, and all else from its prior.
    proposal = norm([-4.2, 5.3], [0.3, 1.0])
    means = proposal.rvs((count, 2), random_state=rng)
    log_weight = (norm.logpdf(means, prior_mean, 1.5 * np.log(10)) - proposal.logpdf(means)).sum(1)
    sd = np.sqrt(0.25 * (1 / rng.random((count, 2)) - 1))
    correlation, theta = rng.uniform(-1, 1, count), rng.beta(1, 9, count)
    broad = multivariate_normal(sample.centre, [1.5**2, 2.5**2]).pdf(np.stack(grid, -1))
    outsider, own_tau = [], []
    for lc, ln_stretch in zip(curves, stretch, strict=True):
        table = dense_log_likelihood(lc, *grid)
        table -= table.max()
        between = RegularGridInterpolator(axes, np.exp(table), bounds_error=False, fill_value=0)
        # Each estimate of the integral is unbiased, so the weights are too.
        first, second = rng.standard_normal((2, 24, count))
        ln_tau = means[:, 1] + sd[:, 1] * second
        ln_sigma = means[:, 0] + sd[:, 0] * (
            correlation * second + np.sqrt(1 - correlation**2) * first
        )
        values = between((ln_sigma - ln_stretch / 2, ln_tau + ln_stretch))
        outside = np.exp(table) * broad * 0.1 * 0.4
        total = (1 - theta) * values.mean(axis=0) + theta * outside.sum()
        log_weight += np.log(total)
        outsider.append(theta * outside.sum() / total)
        moment = (outside * (grid[1] - ln_stretch)).sum()
        own_tau.append(((1 - theta) * (values * ln_tau).mean(axis=0) + theta * moment) / total)
    weight = np.exp(log_weight - logsumexp(log_weight))
    assert 1 / np.sum(weight**2) > 400

    def check(draws, exact, name):
        mean = weight @ exact
        assert_mean(draws, mean, name, oracle_error=np.sqrt(weight**2 @ (exact - mean) ** 2))

    posterior = fit.posterior
    check(posterior["beta"], means[:, 1], "beta")
    check((posterior["beta"] - 5.3) ** 2, (means[:, 1] - 5.3) ** 2, "its width")
    check(np.log(posterior["A"]), 2 * np.log(sd[:, 1]), "A")
    check(posterior["ln_sigma_beta"], means[:, 0], "sigma")
    check(np.log(posterior["ln_sigma_A"]), 2 * np.log(sd[:, 0]), "sigma's A")
    check(posterior["correlation"], correlation, "correlation")
    check(posterior["theta"], theta, "theta")
    for row, draws in enumerate(fit.draw_random_effects().transpose(2, 0, 1)):
        check(draws, own_tau[row], f"object {row}")
        # The table averages over 500 of the population's draws.
        assert abs(fit.random_effects[row] - draws.mean()) < 4.5 * draws.std() / np.sqrt(400)
        assert fit.random_effects_sd[row] == pytest.approx(draws.std(), rel=0.3)
    assert fit.outlier_probability == pytest.approx(np.array(outsider) @ weight, abs=0.03)


@pytest.fixture(scope="module", params=["mixture", "student-t"])
def noisy(request, tmp_path_factory):
    """Two covariates with errors, one of them by object, and one that is exact."""
    curves, catalog = population(30, stars=2, x_error=0.2)
    rng = np.random.default_rng(2)
    catalog["w"], catalog["w_error"] = (
        catalog["x"] + rng.normal(0, 1, 30),
        rng.uniform(0.1, 0.4, 30),
    )
    return qm.fit_population(
        archived(curves, tmp_path_factory.mktemp("noisy") / "run.h5"),
        "sf_inf",
        covariates=["x", "redshift", "w"],
        covariate_errors={"x": 0.2, "w": "w_error"},
        catalog=catalog,
        errors=request.param,
        **QUICK | {"draws": 12, "warmup": 20},
    )


def test_the_samplers_gradient_is_that_of_its_density_which_is_near_the_quadratures(noisy):
    point, surrogate = np.median(noisy._points, axis=0, keepdims=True), Surrogate(noisy._marginal)
    surrogate.focus(point)
    (density,), (gradient,) = surrogate(point)
    steps = 0.01 * np.eye(point.shape[1])
    slopes = (surrogate(point + steps)[0] - surrogate(point - steps)[0]) / 0.02
    assert gradient == pytest.approx(slopes, rel=0.02, abs=0.1)
    exact = noisy._marginal.log_likelihood(point) + noisy._space.log_prior(point)
    assert density == pytest.approx(exact[0], abs=0.2)


@pytest.mark.parametrize("count", [3, 19])
def test_points_side_by_side_have_the_density_that_each_has_alone(noisy, count):
    surrogate = Surrogate(noisy._marginal)
    points = noisy._points[:count].copy()
    surrogate.focus(points)
    points[1, noisy._space.scatters.stop - 1] = -6.0  # a very narrow population
    points[2] = 1e200  # a chain that has diverged
    with np.errstate(all="ignore"):
        densities, _ = surrogate(points)
    sound = np.arange(count) != 2
    alone = [surrogate(point[None])[0].item() for point in points[sound]]
    assert densities[sound] == pytest.approx(alone, abs=0.02)
    assert not np.isfinite(densities[2])


def assert_cross_checks_density_is_the_fits(fit):
    """The two differ by a constant and by the Jacobian between their coordinates."""
    target = PopulationTarget(fit)
    space = fit._space
    points = fit._sampled_points[::4]

    def converted(own):
        return target.coordinates(narrowed(fit, space.posterior(own)))

    steps = 1e-5 * np.eye(space.size)
    jacobians = [(converted(point + steps) - converted(point - steps)) / 2e-5 for point in points]
    theirs = target.log_prior(converted(points)) + np.linalg.slogdet(jacobians)[1]
    assert np.std(theirs - space.log_prior(points)) < 1e-4
    theirs = target.log_likelihood(converted(points), 1.0)
    # The fit cuts the tails of Student's t shorter, which matters where stars must lie in them.
    assert np.std(theirs - fit._marginal.log_likelihood(points)) < (
        0.2 if space.law.all_outliers else 0.1
    )
    assert np.std(theirs) > 1
    draws = {name: values.ravel() for name, values in fit.posterior.items()}
    for name, values in target.parameters(target.coordinates(draws)).items():
        assert values == pytest.approx(draws[name], rel=1e-6, abs=1e-8)


def test_the_cross_checks_own_density_is_the_fits_with_noisy_covariates(noisy):
    assert_cross_checks_density_is_the_fits(noisy)


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "gaussian"},
        {"errors": "laplace-mixture", "prior": qm.HierarchicalPrior(beta_mean=5.0, A_scale=2.0)},
        {
            "errors": "gaussian-mixture",
            "prior": qm.HierarchicalPrior(beta_variance=1.0, slope_variance=0.3),
        },
    ],
)
def test_the_cross_checks_own_density_is_the_fits_with_stars_and_bands(options, tmp_path):
    curves, catalog = population(24, stars=6, tau=100)
    curves += [replaced(lc, band="r") for lc in curves[:12]]
    path = archived(curves, tmp_path / "run.h5", errors="gaussian")
    brief = QUICK | {"draws": 12, "warmup": 40} | options
    fit = qm.fit_population(
        path, "tau_rest", covariates="redshift", catalog=catalog, band="all", **brief
    )
    assert_cross_checks_density_is_the_fits(fit)


def test_noisy_covariates_are_integrated_out_of_the_regression(noisy):
    sample, point, rng = noisy._sample, noisy._points[:1], np.random.default_rng(1)
    whole, row = noisy._space.population(point), 7
    known = expected_of_members(whole, sample)
    mean, covariance = whole.coefficients[0, 2:] @ sample.design[row], whole.covariance[0, 2:, 2:]
    true = rng.multivariate_normal(mean, covariance, 400_000)
    weight = norm.pdf(sample.standardised[row, [0, 2]], true, np.sqrt(sample.noise[row])).prod(
        axis=1
    )
    x = np.insert(true, 1, sample.standardised[row, 1], axis=1) * sample.spread + sample.origin
    draws = {name: each.flat[0] for name, each in noisy.posterior.items()}
    ln_tau = draws["ln_tau_beta"] + x @ [draws[f"ln_tau_beta_{n}"] for n in noisy.covariate_names]
    centre = np.average(ln_tau, weights=weight)
    variance = np.average((ln_tau - centre) ** 2, weights=weight)
    error = np.sqrt(np.sum(weight**2)) / weight.sum()
    assert known.mean[0, row, 1] == pytest.approx(centre, abs=4.5 * error * variance**0.5)
    assert known.covariance[0, row, 1, 1] - draws["ln_tau_A"] == pytest.approx(
        variance, rel=7 * error
    )
    assert np.exp(known.log_density[0, row]) == pytest.approx(
        2 * np.pi * weight.mean(), rel=5 * error
    )
