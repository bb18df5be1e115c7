"""`simulate_drw` against the distributions that it claims."""

import numpy as np
import pytest
from astropy import units
from scipy import stats

import quasarmix as qm
from . import oracles


@pytest.mark.parametrize("tau", [0.01, 30.0, 1e5])
def test_curves_have_the_dense_covariance_at_any_cadence(tau):
    times = np.array([50.0, 0.0, 1.0, 1.0, 1.001, 400.0, 60.0])
    matrix = oracles.covariance(np.sort(times), np.sort(times), 0.02, tau) + 1e-6 * np.eye(7)
    values = [
        qm.simulate_drw(times, mu=3, tau=tau, error=1e-3, seed=seed).value for seed in range(500)
    ]
    whitened = np.linalg.solve(np.linalg.cholesky(matrix), np.transpose(values) - 3)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 1e-4
    assert abs(np.cov(whitened) - np.eye(7)).max() < oracles.SPREAD * np.sqrt(2 / 500)


@pytest.mark.parametrize(
    ("errors", "cdf"),
    [
        ("gaussian", stats.norm.cdf),
        ("student-t", stats.t(1.5).cdf),
        ("mixture", lambda x: 0.7 * stats.norm.cdf(x) + 0.3 * stats.t.cdf(x, 1.5)),
        ("gaussian-mixture", lambda x: 0.7 * stats.norm.cdf(x) + 0.3 * stats.norm.cdf(x / 10)),
        (
            "laplace-mixture",
            lambda x: 0.7 * stats.norm.cdf(x) + 0.3 * stats.laplace.cdf(x / 50**0.5),
        ),
    ],
)
def test_errors_follow_their_model_and_none_is_dropped(errors, cdf):
    options = {"sigma": 0, "error": 0.3, "jitter": 0.4, "theta": 0.3, "nu": 1.5}
    lc = qm.simulate_drw(np.arange(50_000), errors=errors, seed=1, **options)
    assert (len(lc), lc.unit) == (50_000, "mag")
    assert stats.kstest((lc.value - 19) / 0.5, cdf).pvalue > 1e-4


def test_errors_with_a_unit_are_converted():
    assert qm.simulate_drw([1, 2], error=50 * units.mmag).error == pytest.approx([0.05, 0.05])


def test_planted_outliers_move_the_callers_rows_alone():
    times = [5.0, 1.0, 3.0, 2.0]
    clean, dirty = (qm.simulate_drw(times, outliers=rows, seed=1) for rows in ([], [0, 3]))
    assert abs(dirty.value - clean.value) == pytest.approx(0.5 * np.isin(clean.rows, [0, 3]))


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 0},
        {"sigma": -1},
        {"error": [1, 2]},
        {"error": 0},
        {"outliers": [3]},
        {"theta": 2},
        {"mu": 1000},
    ],
)
def test_bad_options_are_named(options):
    # As a word, since "must" holds "mu".
    with pytest.raises(qm.QuasarmixError, match=rf"\b{next(iter(options))}s?\b"):
        qm.simulate_drw([1, 2, 3], **options)
