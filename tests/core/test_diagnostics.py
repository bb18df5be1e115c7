"""R-hat and ESS against ArviZ, and the loop that runs on until they pass."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from quasarmix.core.chains import ChainSettings, run_until_converged
from quasarmix.core.diagnostics import autocorrelation, convergence, ess_allowed_by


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


def short_lanes(rng, correlation):
    """Four chains of four stationary lanes, of 64 draws each."""
    return autoregressive(rng, correlation, (16, 564))[:, 500:]


def test_chains_of_lanes_have_the_lanes_ess_and_a_nested_rhat():
    arviz = pytest.importorskip("arviz")
    lanes = short_lanes(np.random.default_rng(1), 0.5)
    found = convergence(lanes.reshape(4, -1), lanes_per_chain=4)
    assert found.ess_bulk == pytest.approx(float(arviz.ess(lanes, method="bulk")), rel=1e-6)
    # Each chain with its lanes' earlier halves first, so that ArviZ splits it by time.
    by_time = lanes.reshape(4, 4, 2, 32).transpose(0, 2, 1, 3).reshape(4, -1)
    assert found.rhat == pytest.approx(float(arviz.rhat(by_time)), rel=1e-6)


def test_nested_rhat_passes_short_lanes_but_not_a_drift_or_a_remembered_start():
    rng = np.random.default_rng(2)
    samples = [short_lanes(rng, 0.3) for _ in range(40)]

    def rhat(change):
        return np.median([convergence((each + change).reshape(4, -1), 4).rhat for each in samples])

    assert rhat(0) < 1.01 < np.median([convergence(each).rhat for each in samples])
    assert rhat(np.linspace(-0.4, 0.4, 64)) > 1.01
    assert rhat(np.repeat([0.3, -0.3, 0, 0], 4)[:, None]) > 1.01


def test_a_slow_nuisance_limits_the_ess_only_if_it_matters():
    rng = np.random.default_rng(3)
    slow = short_lanes(rng, 0.995).reshape(4, -1)
    slow /= slow.std()
    fast = rng.normal(size=slow.shape)
    assert ess_allowed_by(np.exp(slow), np.exp(fast), 4) == np.inf
    # Sixteen lanes that hardly move are about sixteen draws, and have a fifth of the variance.
    assert 40 < ess_allowed_by(np.exp(slow), np.exp(fast + 0.5 * slow), 4) < 200
