"""The estimate against brute force and against the chains."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, special

import quasarmix as qm
from quasarmix.crosscheck.drw import DRWTarget
from quasarmix.mixture import ERROR_MODELS
from . import oracles

TIMES = np.sort(np.random.default_rng(0).uniform(0, 3000, 60))
SPOILT = qm.simulate_drw(TIMES, sigma=0.02, tau=200, outliers=[7, 40], outlier_size=20, seed=1)


def log_posterior(lc, prior, ln_sigma, ln_tau, noise=None):
    matrix = oracles.covariance(lc.time, lc.time, np.exp(ln_sigma), np.exp(ln_tau))
    matrix += np.diag(lc.error**2 if noise is None else noise)
    likelihood = oracles.integrate_mu(matrix, lc.value, (-30, 30))[0]
    return likelihood + oracles.log_prior(prior, ln_sigma, ln_tau)


def brute_force(height):
    """Return the maximum of a function of ln σ and ln τ, and the widths of its curvature."""
    grid = np.meshgrid(np.arange(-10, 1, 0.25), np.arange(-3, 11, 0.5))
    start = [each.flat[height(*grid).argmax()] for each in grid]
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-6, "fatol": 1e-10}}
    top = optimize.minimize(lambda x: -height(*x), start, **options).x
    steps, signs = 0.01 * np.eye(2), [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    hessian = [
        [sum(p * q * height(*(top + p * a + q * b)) for p, q in signs) / 4e-4 for b in steps]
        for a in steps
    ]
    return top, np.sqrt(np.diag(-np.linalg.inv(hessian)))


def mode_and_widths(best):
    row = best.summary()
    mode = np.log([row["sigma"], row["tau"]])
    return mode, np.log([row["sigma_hi"], row["tau_hi"]]) - mode


@pytest.mark.parametrize("prior", ["tak2019", "survey"])
@pytest.mark.parametrize(
    ("sigma", "tau", "outliers"),
    [(0.02, 200, []), (0.004, 200, []), (0.0, 1, []), (0.3, 1, []), (0.01, 1e4, [5, 30])],
)
def test_with_gaussian_errors_it_is_the_maximum_of_the_dense_posterior(prior, sigma, tau, outliers):
    lc = qm.simulate_drw(TIMES[::2], sigma=sigma, tau=tau, outliers=outliers[:1], seed=5)
    top, widths = brute_force(lambda *point: log_posterior(lc, prior, *point))
    mode, found = mode_and_widths(qm.estimate_drw(lc, errors="gaussian", prior=prior))
    np.testing.assert_allclose(mode, top, atol=2e-3)
    np.testing.assert_allclose(found, widths, rtol=0.01)


def test_with_jitter_it_is_the_maximum_in_three_dimensions():
    lc = qm.simulate_drw(TIMES, sigma=0.01, tau=300, error=0.04, jitter=0.08, seed=2)

    def loss(x):
        prior = (x[2] / np.log(10) - np.log10(0.04) + 0.5) ** 2 / 2
        return prior - log_posterior(lc, "survey", *x[:2], noise=lc.error**2 + np.exp(2 * x[2]))

    starts = itertools.product([-6, -3], [1, 6], [-5, -2])
    top = min((optimize.minimize(loss, start) for start in starts), key=lambda each: each.fun).x
    row = qm.estimate_drw(lc, errors="gaussian", prior="survey", jitter=True).summary()
    np.testing.assert_allclose(np.log([row["sigma"], row["tau"], row["jitter"]]), top, atol=2e-3)


def test_it_finds_the_higher_of_two_modes_and_warns_where_they_vie():
    winners, warned = set(), 0
    for sigma in np.linspace(0.004, 0.009, 12):
        lc = qm.simulate_drw(TIMES[::2], sigma=sigma, tau=200, error=0.04, seed=5)
        best = qm.estimate_drw(lc, errors="gaussian")
        top = brute_force(lambda *point, lc=lc: log_posterior(lc, "tak2019", *point))[0]
        np.testing.assert_allclose(mode_and_widths(best)[0], top, atol=5e-3)
        winners.add(top[0] > -7)
        warned += "intervals_unreliable" in best.flags
    assert winners == {False, True}
    assert 0 < warned < 12


@pytest.mark.parametrize(("seed", "sigma"), [(3, 0.005), (9, 0.007), (10, 0.0045)])
def test_a_rival_mode_makes_the_intervals_unreliable_though_the_highest_is_normal(seed, sigma):
    lc = qm.simulate_drw(TIMES[::2], sigma=sigma, tau=200, error=0.04, seed=seed)
    ln_sigma, ln_tau = np.meshgrid(np.arange(-10, -2, 0.2), np.arange(-3, 11, 0.4))
    density = np.exp(log_posterior(lc, "tak2019", ln_sigma, ln_tau))
    # The prior's own peak lies below this ln σ, and the signal above.
    assert 0.1 < density[ln_sigma < -6.5].sum() / density.sum() < 0.9
    assert "intervals_unreliable" in qm.estimate_drw(lc, errors="gaussian").flags


@pytest.mark.parametrize("size", [5, 8, 20])
@pytest.mark.slow
def test_one_doubtful_outlier_is_summed_over_as_enumeration_would(size):
    times = np.array([0, 3, 20, 50, 56, 200, 340, 500.0])
    lc = qm.simulate_drw(times, sigma=0.01, error=0.03, outliers=[4], outlier_size=size, seed=2)
    patterns = np.array([z for z in itertools.product([0, 1], repeat=8) if sum(z) < 4])

    def terms(*point):
        return [
            log_posterior(lc, "survey", *point, noise=lc.error**2 * 100.0**z)
            + special.betaln(1 + z.sum(), 99 + 8 - z.sum())
            for z in patterns
        ]

    top, widths = brute_force(lambda *point: special.logsumexp(terms(*point), axis=0))
    options = {"prior": "survey", "outlier_prior": qm.OutlierPrior(k=100, m=0.01), "min_epochs": 5}
    best = qm.estimate_drw(lc, errors="gaussian-mixture", **options)
    # The correction is of first order, and here neighbours share the blame.
    assert np.all(np.abs(mode_and_widths(best)[0] - top) < 0.25 * widths)
    expected = oracles.normalised(np.array(terms(*top))) @ patterns
    assert best.outlier_probability.sum() == pytest.approx(expected.sum(), abs=0.2)


@pytest.mark.parametrize("errors", list(ERROR_MODELS)[1:])
def test_it_agrees_with_the_chains(errors):
    lc = qm.simulate_drw(np.arange(0, 6000, 20), tau=200, outliers=[9, 50, 120], seed=1)
    best, fit = qm.estimate_drw(lc, errors=errors), qm.fit_drw(lc, errors=errors, seed=1)
    mode, widths = mode_and_widths(best)
    draws = np.log([fit.posterior["sigma"].ravel(), fit.posterior["tau"].ravel()])
    lower, middle, upper = np.quantile(draws, [0.16, 0.5, 0.84], axis=1)
    assert np.all(np.abs(mode - middle) < 0.2 * (upper - lower))
    np.testing.assert_allclose(2 * widths, upper - lower, rtol=0.2)
    np.testing.assert_allclose(best.outlier_probability, fit.outlier_probability, atol=0.12)
    assert list(best.summary()) == list(fit.summary())
    assert set(best.flags) - {"intervals_unreliable"} == set(fit.flags)
    for name in ("n_outliers", "evidence_white", "evidence_periodic", "evidence_flare"):
        assert best.summary()[name] == fit.summary()[name]


def test_it_is_a_mode_of_the_cross_checks_likelihood():
    prior = qm.OutlierPrior(k=1e4, m=0.03, nu_bounds=(2.0, 2.01))
    best = qm.estimate_drw(SPOILT, prior="survey", outlier_prior=prior)
    target, mus = DRWTarget(SPOILT, best.settings), best.summary()["mu"] + np.linspace(-1, 1, 81)

    def loss(x):
        values = {"sigma": np.exp(x[0]), "tau": np.exp(x[1]), "theta": 0.03, "nu": 2.005}
        points = target.coordinates({"mu": mus} | {n: v + 0 * mus for n, v in values.items()})
        likelihood = special.logsumexp(target.log_likelihood(points, 1.0))
        return -likelihood - oracles.log_prior("survey", *x)

    mode, widths = mode_and_widths(best)
    top = optimize.minimize(loss, mode + widths, method="Nelder-Mead", options={"xatol": 0.003}).x
    assert np.all(np.abs(mode - top) < 0.1 * widths)


def test_on_real_quasars_it_is_within_a_standard_deviation_of_the_chains(data_dir):
    rng, distances = np.random.default_rng(1), []
    for path in sorted((data_dir / "stripe82" / "quasars").iterdir())[::40]:
        clean = qm.read_light_curve(path, band="g")
        shift = rng.choice([-1, 1], len(clean)) * rng.uniform(0.3, 1.5, len(clean))
        spoilt = clean.value + shift * (rng.random(len(clean)) < 0.03)
        for lc in (clean, qm.LightCurve(clean.time, spoilt, clean.error)) * (len(clean) >= 10):
            fit = qm.fit_drw(lc, draws=250, seed=1)
            if set(fit.flags) <= {"tau_unconstrained"}:
                draws, mode = (
                    np.log(fit.posterior["sigma"]),
                    mode_and_widths(qm.estimate_drw(lc))[0],
                )
                distances.append(abs(mode[0] - np.median(draws)) / draws.std())
    assert len(distances) > 80
    assert np.mean(np.array(distances) < 1) >= 0.95


@given(
    st.sampled_from(list(ERROR_MODELS)),
    st.floats(-5, 1),
    st.floats(-2, 5),
    st.floats(0, 9),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_curve_gets_finite_and_ordered_numbers(
    errors, log_sigma, log_tau, log_size, jitter, seed
):
    time = np.cumsum(np.random.default_rng(seed).choice([0, 0.01, 1, 40], 25))
    walk = {"sigma": 10**log_sigma, "tau": 10**log_tau, "unit": "flux"}
    lc = qm.simulate_drw(time, **walk, outliers=[seed % 25], outlier_size=10**log_size, seed=seed)
    best = qm.estimate_drw(lc, errors=errors, jitter=jitter)
    row = best.summary()
    for name in ("sigma", "tau", "sf_inf"):
        assert 0 < row[f"{name}_lo"] <= row[name] <= row[f"{name}_hi"] < np.inf
    assert np.all((best.outlier_probability >= 0) & (best.outlier_probability <= 1))


@pytest.mark.parametrize("unit", [1e-17, 1e9])
def test_the_unit_of_flux_does_not_matter(unit):
    one, other = (
        qm.estimate_drw(qm.LightCurve(TIMES, x * SPOILT.value, x * SPOILT.error, unit="flux"))
        for x in (1, unit)
    )
    assert other.summary()["sigma"] == pytest.approx(unit * one.summary()["sigma"], rel=1e-6, abs=0)
    assert other.outliers.tolist() == one.outliers.tolist() == [7, 40]


def test_its_draws_have_the_intervals_of_its_row():
    best = qm.estimate_drw(SPOILT, jitter=True)
    draws, row = best.posterior | best.derived, best.summary()
    for name in ("mu", "sigma", "tau", "sf_inf", "jitter"):
        found = np.quantile(draws[name], [0.1587, 0.5, 0.8413])
        np.testing.assert_allclose(
            found, [row[name + end] for end in ("_lo", "", "_hi")], rtol=0.04
        )


@pytest.mark.parametrize("recipe", [None, "survey"])
def test_it_is_saved_pickled_printed_and_plotted_as_a_fit_is(recipe, tmp_path):
    best = qm.estimate_drw(SPOILT, recipe=recipe)
    best.save(tmp_path / "best.h5")
    with qm.open_archive(tmp_path / "best.h5") as archive:
        assert np.isnan(archive.posterior("tau")).all()
        stored = archive["simulated"]
    for copy in (stored, pickle.loads(pickle.dumps(best))):
        assert (type(copy), copy.summary(), repr(copy)) == (type(best), best.summary(), repr(best))
        np.testing.assert_equal(copy.posterior, best.posterior)
        np.testing.assert_equal(copy.predict([10.0]).mean, best.predict([10.0]).mean)
    assert " mode " in repr(best) and "R-hat" not in repr(best)
    figure = best.plot()
    assert "normal approximation" in figure.get_suptitle()
    assert not any("draw" in panel.get_xlabel() for panel in figure.axes)


def test_what_needs_chains_says_so():
    best = qm.estimate_drw(SPOILT)
    for call in (qm.cross_check, qm.plots.trace, qm.plots.corner, qm.plots.autocorrelation):
        with pytest.raises(qm.QuasarmixError, match="is an estimate, which has no chains"):
            call(best)
