import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from hypothesis import given, strategies as st

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS

Y = [0.1, 1.2, -0.7, 2.2, 0.4, 0.9]
X = [1.0, 3.0, 0.0, 5.0, 2.0, 2.5]
QUICK = {"draws": 10, "thin": 1, "seed": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [1, 2]}, "2 measurements are too few"),
        ({"y": []}, "0 measurements are too few"),
        (
            {"y": [1, np.nan, 2, np.inf]},
            r"y is missing or not finite in 2 of 4 \(0-based rows: 1, 3",
        ),
        ({"y": np.ma.masked_equal(Y, 1.2), "labels": list("abcdef")}, r"\(labels: b\)"),
        ({"y": [[1, 2], [3, 4]]}, "one-dimensional"),
        ({"y": [1, 2, 1e200]}, "y exceeds"),
        ({"error": [1, 1]}, "y has 6 values but error has 2"),
        ({"error": [1, 1, 0, 1, -1, 1]}, "error is not positive in 2 of 6"),
        ({"error": [1, [1, 2]]}, "error must hold real numbers"),
        ({"error": None}, "error is missing"),
        ({"error": 1e-40}, "times smaller"),
        ({"y": Y * u.m, "error": 1 * u.s}, "y is in m but error is in s"),
        ({"covariates": {"mass": X[:5]}}, "covariate mass has 5"),
        ({"covariates": {"mass": [np.nan, *X[1:]]}}, "covariate mass is missing"),
        ({"covariates": np.c_[np.ones(6), X]}, "x1 is constant"),
        ({"covariates": {"a": X, "b": 2 * np.array(X) + 1}}, "b is a linear combination of a"),
        ({"covariates": np.eye(6)[:, :4]}, "needs at least 7"),
        ({"covariates": {"mass_lo": X}}, "rename"),
        ({"covariates": {"L/L_edd": X}}, "rename"),
        ({"covariates": "mass"}, "dict or table"),
        ({"labels": ["a"]}, "labels has 1"),
        ({"errors": "t"}, "errors must be one of"),
        ({"prior": "tak2019"}, "HierarchicalPrior"),
        (
            {"prior": qm.HierarchicalPrior(slope_variance=[1, 2]), "covariates": X},
            "2 numbers for 1",
        ),
        ({"draws": 0}, "draws must"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(qm.QuasarmixError, match=message):
        qm.fit_hierarchical(**{"y": Y, "error": 1} | changes)


@pytest.mark.parametrize(
    "numbers", [{"A_scale": 0}, {"beta_mean": np.nan}, {"slope_variance": [-1]}]
)
def test_a_bad_prior_is_named(numbers):
    with pytest.raises(qm.QuasarmixError, match=next(iter(numbers))):
        qm.HierarchicalPrior(**numbers)


def test_every_form_of_the_same_data_gives_the_same_draws():
    expected = qm.fit_hierarchical(Y, 0.5, covariates=X, **QUICK).posterior
    forms = [{"x": X}, Table({"x": X}), pd.DataFrame({"x": X}), Table({"x": X}).as_array()]
    for covariates in [*forms, pd.Series(X, name="x")]:
        fit = qm.fit_hierarchical(Y * u.km, [500] * 6 * u.m, covariates=covariates, **QUICK)
        np.testing.assert_equal(fit.posterior, expected)


def test_the_seed_is_recorded_and_the_callers_arrays_are_left_alone():
    y = np.array(Y)
    first, second = (qm.fit_hierarchical(y, 1, draws=10) for _ in range(2))
    again = qm.fit_hierarchical(y, 1, draws=10, seed=first.settings.seed)
    np.testing.assert_equal(again.posterior, first.posterior)
    assert not np.array_equal(first.posterior["A"], second.posterior["A"])
    y[0] = 99
    assert first.y.tolist() == Y
    assert "not_converged" in first.flags


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-9, 9)), min_size=3, max_size=12),
    st.sampled_from(list(ERROR_MODELS)),
)
def test_wild_data_give_finite_results(rows, errors):
    y, log_error = np.transpose(rows)
    fit = qm.fit_hierarchical(y, 10**log_error, errors=errors, **QUICK)
    results = [*fit.posterior.values(), fit.random_effects, fit.random_effects_sd]
    assert all(np.isfinite(each).all() for each in results)
    for share in (fit.shrinkage, fit.outlier_probability):
        assert ((share >= 0) & (share <= 1)).all()
