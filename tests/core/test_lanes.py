"""The vectorised elementary functions against numpy's."""

import numba
import numpy as np

from quasarmix.core.compiled.elementary import exp, expm1, log
from quasarmix.core.compiled.lanes import load, store


@numba.njit
def _evaluate(x, exponentials, excesses, logarithms):
    for row in range(len(x)):
        store(exponentials, row, exp(load(x, row)))
        store(excesses, row, expm1(load(x, row)))
        store(logarithms, row, log(load(x, row)))


def evaluate(x):
    rows = np.array(x, dtype=float).reshape(-1, 4)
    results = np.empty((3, *rows.shape))
    _evaluate(rows, *results)
    return results.reshape(3, -1)


def test_exponentials():
    rng = np.random.default_rng(1)
    x = np.concatenate(
        [rng.uniform(-700, 700, 4000), rng.normal(size=4000) * np.logspace(-300, 1, 4000)]
    )
    exponentials, excesses, _ = evaluate(x)
    np.testing.assert_allclose(exponentials, np.exp(x), rtol=1e-14)
    np.testing.assert_allclose(excesses, np.expm1(x), rtol=1e-14)


def test_logarithm():
    x = np.concatenate([np.logspace(-299, 299, 4000), 1 + np.linspace(-0.5, 0.5, 4000) ** 5])
    np.testing.assert_allclose(evaluate(x)[2], np.log(x), rtol=1e-14)


def test_what_is_not_a_number_never_becomes_one():
    exponentials, excesses, logarithms = evaluate([np.nan, -np.inf, 0.0, np.inf])
    assert np.isnan([exponentials[0], excesses[0], *logarithms]).all()
    assert excesses[1:3].tolist() == [-1.0, 0.0]


def test_single_precision():
    def evaluated(x):
        x = x.astype(np.float32).reshape(-1, 16)
        results = np.empty((3, *x.shape), np.float32)
        _evaluate(x, *results)
        return x.astype(float), *results

    x, exponentials, excesses, _ = evaluated(
        np.r_[np.linspace(-69, 69, 1600), np.logspace(-20, 0, 1600)]
    )
    np.testing.assert_allclose(exponentials, np.exp(x), rtol=4e-7)
    np.testing.assert_allclose(excesses, np.expm1(x), rtol=8e-7)
    x, _, _, logarithms = evaluated(np.r_[np.logspace(-30, 30, 1600), np.linspace(0.5, 2, 1600)])
    np.testing.assert_allclose(logarithms, np.log(x), rtol=4e-7)
