"""An error model is its declaration: no code knows one by its name."""

import numpy as np
import pytest

import quasarmix as qm
from quasarmix.mixture import ERROR_MODELS, declare_error_model, error_models


@pytest.fixture(autouse=True)
def undeclared_afterwards():
    before = dict(ERROR_MODELS)
    yield
    error_models._DECLARED.clear()
    error_models._DECLARED.update(before)


@pytest.mark.parametrize(
    ("traits", "error", "message"),
    [
        ({}, TypeError, "'outliers' and 'alpha_law'"),
        ({"outliers": "some"}, TypeError, "'alpha_law'"),
        ({"outliers": "some", "alpha_law": None}, qm.QuasarmixError, "no sampler implements"),
        ({"outliers": "all", "alpha_law": "exponential"}, qm.QuasarmixError, "no sampler"),
        ({"outliers": "all", "alpha_law": "fixed"}, qm.QuasarmixError, "no sampler"),
    ],
)
def test_half_a_declaration_is_refused(traits, error, message):
    with pytest.raises(error, match=message):
        declare_error_model("new", **traits)
    with pytest.raises(qm.QuasarmixError, match="errors must be one of"):
        qm.fit_drw(qm.simulate_drw(range(50), seed=1), errors="new")


def test_a_name_can_be_neither_slipped_in_nor_taken_over():
    with pytest.raises(TypeError, match="does not support item assignment"):
        ERROR_MODELS["new"] = None
    with pytest.raises(qm.QuasarmixError, match="mixture is already declared"):
        declare_error_model("mixture", outliers="none", alpha_law=None)


def everything_under(errors):
    lc = qm.simulate_drw(np.arange(0, 3000, 60), errors=errors, outliers=[7], seed=1)
    fit = qm.fit_drw(lc, errors=errors, draws=150, seed=1)
    pooled = qm.fit_hierarchical(lc.value, lc.error, errors=errors, draws=150, seed=1)
    step = qm.MixtureErrors(errors=errors, seed=1)
    return [
        [lc.value, fit.predict([10.0, 4000.0]).mean, pooled.draw_random_effects(0)],
        [(each.posterior, each.outlier_probability, each.summary()) for each in (fit, pooled)],
        [step.update(lc.value - 19, lc.error**2) for _ in range(5)],
        qm.location_posterior(lc.value, [18.9, 19.0], error=0.1, errors=errors),
        qm.cross_check(fit, seed=1, progress=False, max_steps=170).posterior,
    ]


@pytest.mark.parametrize("errors", list(ERROR_MODELS))
@pytest.mark.slow
def test_the_same_traits_under_another_name_give_the_same_results(errors):
    declare_error_model("twin", **vars(ERROR_MODELS[errors]))
    np.testing.assert_equal(everything_under("twin"), everything_under(errors))
