"""R-hat and ESS against ArviZ, and the loop that runs on until they pass."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from quasarmix.core.chains import ChainSettings, run_until_converged
from quasarmix.core.diagnostics import autocorrelation, convergence


def autoregressive(rng, correlation, shape):
    return signal.lfilter([1], [1, -correlation], rng.normal(size=shape))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@given(
    seed=st.integers(0, 2**32),
    chains=st.integers(2, 5),
    draws=st.integers(50, 400),
    correlation=st.sampled_from([-0.5, 0.0, 0.6, 0.95]),
    offset=st.sampled_from([0.0, 1.0]),
)
def test_agrees_with_arviz(seed, chains, draws, correlation, offset):
    import arviz

    # ArviZ takes the tails' quantiles before it drops an odd middle draw.
    values = autoregressive(np.random.default_rng(seed), correlation, (chains, draws // 2 * 2))
    values[0] += offset
    values = np.exp(values)
    tail = arviz.ess(values, method="tail", prob=(0.05, 0.95))
    assert convergence(values).ess_tail == pytest.approx(float(tail), rel=1e-6)
    # Ties, as rejections leave. On a tail's quantile, rounding would decide their side.
    values[:, 1::4] = values[:, :-1:4]
    expected = [float(arviz.rhat(values)), float(arviz.ess(values, method="bulk"))]
    assert convergence(values)[:2] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("draws", [np.ones((4, 100)), np.full((4, 100), np.nan), np.eye(3)])
def test_useless_draws_are_never_converged(draws):
    assert np.isnan(convergence(draws)).all()


def test_autocorrelation_of_an_autoregression():
    found = autocorrelation(autoregressive(np.random.default_rng(1), 0.8, (2, 100_000)))
    np.testing.assert_allclose(found[:, :5], np.tile(0.8 ** np.arange(5), (2, 1)), atol=0.02)


@pytest.mark.parametrize(("correlation", "converges"), [(0.98, True), (0.99999, False)])
def test_thinning_rises_until_convergence_or_the_cap(correlation, converges):
    rng, thins = np.random.default_rng(1), []

    def sample(thin):
        thins.append(thin)
        return {"x": autoregressive(rng, correlation**thin, (4, 250))}

    run = run_until_converged(sample, ["x"], ChainSettings(draws=250, max_sweeps=100_000))
    assert run.converged == converges
    assert len(thins) > 2
    assert 250 * sum(thins) <= 100_000
