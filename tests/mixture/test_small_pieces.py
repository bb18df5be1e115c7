import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS

CLEAN = np.random.default_rng(1).normal(size=20)
SPOILT = np.append(CLEAN[:-1], 10)
DENSITIES = {
    "gaussian": stats.norm.pdf,
    "student-t": stats.t(4).pdf,
    "gaussian-mixture": lambda x: 0.9 * stats.norm.pdf(x) + 0.1 * stats.norm.pdf(x, scale=10),
    "laplace-mixture": lambda x: 0.9 * stats.norm.pdf(x) + 0.1 * stats.laplace.pdf(x, 0, 50**0.5),
    "mixture": lambda x: 0.9 * stats.norm.pdf(x) + 0.1 * stats.t.pdf(x, 4),
}


def test_the_losses_are_those_of_the_papers_figure_2():
    x = np.linspace(-9, 9, 36).reshape(6, 6)
    inside, tail = abs(x) < 2, 2.5 * np.log(1 + x**2 / 4) - 2.5 * np.log(2) + 2
    np.testing.assert_allclose(qm.huber_loss(x), np.where(inside, x**2 / 2, 2 * abs(x) - 2))
    np.testing.assert_allclose(qm.mixture_loss(x), np.where(inside, x**2 / 2, tail))


@given(st.floats(0.1, 10), st.floats(0.5, 50))
def test_the_mixture_loss_is_continuous_and_then_follows_students_t(k, nu):
    at_k, beyond, huge = (qm.mixture_loss(x, k=k, nu=nu) for x in (k, 3 * k, 1e300))
    assert at_k == pytest.approx(qm.huber_loss(-k, k=k)) == pytest.approx(k**2 / 2)
    assert beyond - at_k == pytest.approx(stats.t.logpdf(k, nu) - stats.t.logpdf(3 * k, nu))
    assert isinstance(huge, float) and np.isfinite(huge)


@pytest.mark.parametrize("errors", ERROR_MODELS)
@pytest.mark.parametrize("y", [SPOILT, [-4.0, 4.5]], ids=["outlier", "two modes"])
def test_the_location_posterior_matches_scipys_densities(errors, y):
    mu, error = np.linspace(-80, 80, 16001), np.linspace(0.5, 1.5, len(y))
    expected = DENSITIES[errors]((y - mu[:, None]) / error).prod(axis=1)
    expected /= integrate.trapezoid(expected, mu)
    part = slice(7500, 8100, 20)  # normalised over the whole line, whatever is asked for
    found = qm.location_posterior(y, mu[part], error=error, errors=errors)
    np.testing.assert_allclose(found, expected[part], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_location_posterior_has_its_closed_forms_in_any_unit(unit):
    y = (np.random.default_rng(1).normal(size=2000) + 1e4) * unit
    peak = qm.location_posterior(y, y.mean(), error=unit, errors="gaussian")
    assert peak == pytest.approx(stats.norm.pdf(0, scale=unit / 2000**0.5), rel=1e-6, abs=0)
    cauchy = qm.location_posterior([0], 3 * unit, error=unit, errors="student-t", nu=1)
    assert cauchy == pytest.approx(stats.cauchy.pdf(3) / unit, rel=1e-6, abs=0)


def test_the_mixture_is_narrower_than_t_and_steadier_than_the_gaussian():
    mu = np.linspace(-3, 3, 601)

    def moments(y, errors):
        weights = qm.location_posterior(y, mu, errors=errors) * 0.01
        return weights @ mu, weights @ mu**2 - (weights @ mu) ** 2

    shifts = {e: abs(moments(SPOILT, e)[0] - moments(CLEAN[:-1], e)[0]) for e in ERROR_MODELS}
    assert shifts["mixture"] < 0.1 * shifts["gaussian"]
    assert moments(SPOILT, "mixture")[1] < moments(SPOILT, "student-t")[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qm.huber_loss(1, k=0), "k must"),
        (lambda: qm.mixture_loss(1, nu=-1), "nu must"),
        (lambda: qm.mixture_loss("a"), "x must"),
        (lambda: qm.location_posterior([], 0), "at least one"),
        (lambda: qm.location_posterior([1, np.nan], 0), "finite"),
        (lambda: qm.location_posterior([1, 2], 0, error=0), "positive"),
        (lambda: qm.location_posterior([1, 2], 0, error=[1, 2, 3]), "error has shape"),
        (lambda: qm.location_posterior([1], 0, theta=2), "probability"),
        (lambda: qm.location_posterior([1], 0, errors="t"), "errors must"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        call()
