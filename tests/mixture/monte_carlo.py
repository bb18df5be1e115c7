"""Comparisons whose tolerance is the chains' own Monte Carlo error."""

import numpy as np

from quasarmix.core.diagnostics import convergence

# Each comparison then fails by chance about once in 100,000 seeds.
STANDARD_ERRORS = 4.5


def standard_error(draws):
    draws = np.atleast_2d(np.asarray(draws, dtype=float))
    ess = convergence(draws).ess_bulk
    assert ess > 100, "too few effective draws for a test that means anything"
    return draws.std() / np.sqrt(ess)


def assert_mean(draws, expected, name="", *, slack=0.0, oracle_error=0.0):
    """`expected` may itself be out by up to `slack`, or have the standard error `oracle_error`."""
    tolerance = STANDARD_ERRORS * np.hypot(standard_error(draws), oracle_error) + slack
    assert abs(np.mean(draws) - expected) < tolerance, (name, np.mean(draws), expected, tolerance)


def assert_same_mean(first, second, name=""):
    tolerance = STANDARD_ERRORS * np.hypot(standard_error(first), standard_error(second))
    assert abs(np.mean(first) - np.mean(second)) < tolerance, (name, tolerance)
