"""The paper's single-site Gibbs sampler (Appendix C.1), made robust by the public step alone."""

import numpy as np
import pytest

import quasarmix as qm
from .monte_carlo import STANDARD_ERRORS, assert_same_mean, standard_error


def draw_latent(rng, path, y, variance, decay, stationary):
    """Y′(tᵢ) given its neighbours. Sites of one parity are independent, so they go together.

    The paper's formulas are written with precisions here, which spares dividing by aᵢ₊₁.
    """
    before, after = np.append(0, decay), np.append(decay, 0)
    from_before, from_after = (
        1 / (stationary * (1 - before**2)),
        after / (stationary * (1 - after**2)),
    )
    precision = 1 / variance + from_before + after * from_after
    noise = rng.standard_normal(len(y)) / np.sqrt(precision)
    padded = np.concatenate([[0], path, [0]])
    for parity in (0, 1):
        pull = y / variance + before * from_before * padded[:-2] + from_after * padded[2:]
        padded[1:-1][parity::2] = (pull / precision + noise)[parity::2]
    return padded[1:-1]


def draw_mu(rng, latent, decay, stationary):
    weight = 1 + np.sum((1 - decay) / (1 + decay))
    total = latent[0] + np.sum((latent[1:] - decay * latent[:-1]) / (1 + decay))
    while abs(mu := rng.normal(total / weight, np.sqrt(stationary / weight))) > 30:
        pass
    return mu


def squares(path, decay):
    return path[0] ** 2 + np.sum((path[1:] - decay * path[:-1]) ** 2 / (1 - decay**2))


def log_density_of_log_tau(tau, path, gaps, sigma2):
    decay = np.exp(-gaps / tau)
    exponent = -1 / tau - squares(path, decay) / (tau * sigma2)
    return exponent - (len(path) + 2) / 2 * np.log(tau) - 0.5 * np.log(1 - decay**2).sum()


def gibbs(lc, sweeps, seed):
    rng, gaps, stated = np.random.default_rng(seed), np.diff(lc.time), lc.error**2
    latent, mu, sigma2, tau = lc.value, lc.value.mean(), 0.01**2, 200.0
    step, inflation = qm.MixtureErrors(seed=rng), 1.0
    for _ in range(sweeps):
        decay, stationary = np.exp(-gaps / tau), tau * sigma2 / 2
        latent = mu + draw_latent(
            rng, latent - mu, lc.value - mu, inflation * stated, decay, stationary
        )
        mu = draw_mu(rng, latent, decay, stationary)
        sigma2 = (1e-7 + squares(latent - mu, decay) / tau) / rng.gamma((len(lc) + 2) / 2)
        proposed = tau * np.exp(rng.standard_normal())
        new, old = (log_density_of_log_tau(t, latent - mu, gaps, sigma2) for t in (proposed, tau))
        tau = proposed if np.log(rng.random()) < new - old else tau
        inflation = step.update(lc.value - latent, stated)
        yield mu, np.sqrt(sigma2), tau, step.theta, step.nu, *step.z


@pytest.mark.slow
def test_the_papers_sampler_with_the_public_step_agrees_with_fit_drw():
    times = np.cumsum(np.random.default_rng(1).uniform(5, 25, 100))
    lc = qm.simulate_drw(times, sigma=0.025, tau=100, error=0.08, outliers=[20, 50, 80], seed=2)
    draws = np.array(list(gibbs(lc, 30_000, seed=1)))[1000:].T
    fit = qm.fit_drw(lc, draws=5000, seed=1)
    for name, own in zip(("mu", "sigma", "tau", "theta", "nu"), draws, strict=False):
        own, theirs = np.log(own), np.log(fit.posterior[name])
        assert_same_mean(own, theirs, name)
        assert_same_mean(abs(own - theirs.mean()), abs(theirs - theirs.mean()), f"spread of {name}")
    for z, probability in zip(draws[5:], fit.outlier_probability, strict=True):
        # The floor covers indicators that hardly ever change, and fit_drw's own error.
        error = standard_error(z) if 0.05 < z.mean() < 0.95 else 0
        assert abs(z.mean() - probability) < STANDARD_ERRORS * error + 0.03
    # The comparison has the power to see a sampler that is not robust.
    plain = np.log(qm.fit_drw(lc, errors="gaussian", seed=1).posterior["sigma"])
    assert plain.mean() - np.log(draws[1]).mean() > 20 * standard_error(np.log(draws[1]))
