"""Runs one peer, in the peers' environment: ``python peers.py PEER CURVES.npz RESULT.npz``.

Each is first run briefly, so that neither imports nor compilation are timed.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np


def celerite2_emcee(curves: list[np.ndarray], steps: int = 4000) -> dict[str, np.ndarray]:
    """Gaussian errors and the paper's priors, with 16 walkers started in the posterior."""
    import celerite2
    import emcee

    days, value, error = curves[0]
    process = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=1.0, c=1.0))

    def log_posterior(point: np.ndarray) -> float:
        mu, ln_sigma, ln_tau = point
        if max(abs(point)) > 30:
            return -np.inf
        variance, tau = np.exp(2 * ln_sigma), np.exp(ln_tau)
        process.kernel = celerite2.terms.RealTerm(a=variance * tau / 2, c=1 / tau)
        process.compute(days, yerr=error, quiet=True, check_sorted=False)
        prior = -2 * ln_sigma - 1e-7 / variance - ln_tau - 1 / tau
        return process.log_likelihood(value - mu) + prior

    start = np.random.default_rng(1).normal([value.mean(), -3.4, 4.8], 0.05, (16, 3))
    sampler = emcee.EnsembleSampler(16, 3, log_posterior)
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(start, steps)
    chain = sampler.get_chain(discard=steps // 20)[..., 1:]
    return {"ess": chain[..., 0].size / emcee.autocorr.integrated_time(chain, tol=0).max()}


def celerite2_second_order(
    curves: list[np.ndarray], steps: int = 3000, *, has_perturbation: bool
) -> dict[str, np.ndarray]:
    """Gaussian errors and the priors of `fit_carma`, for a process that does not oscillate.

    The coordinates are μ, ln rms, ln τ, ln(τ / short τ), ln jitter and any ln r. The first quarter
    of the steps are warm-up.
    """
    import celerite2
    import emcee
    from celerite2.terms import RealTerm

    days, value, error = curves[0]
    process = celerite2.GaussianProcess(RealTerm(a=1.0, c=1.0))
    ln10 = np.log(10)
    size = 5 + has_perturbation
    ln_jitter = np.log(np.median(error)) - 0.5 * ln10
    centre = np.array([np.median(value), -ln10, np.log(300), 0, ln_jitter, -ln10])[:size]
    width = np.array([100 * value.std(), ln10, 1.5 * ln10, 1.5 * ln10, ln10, ln10])[:size]

    def log_posterior(point: np.ndarray) -> tuple[float, float]:
        if point[3] <= 0 or max(abs(point[1:])) > 30:
            return -np.inf, 0.0
        rms, tau, ratio, jitter = np.exp(point[1:5])
        tau_perturb = np.exp(point[5]) * tau / ratio if has_perturbation else 0.0
        # The covariance is a sum of two exponentials, whose weights have these proportions.
        slow = (1 - (tau_perturb / tau) ** 2) * tau
        fast = ((tau_perturb * ratio / tau) ** 2 - 1) * tau / ratio
        scale = rms**2 / (slow + fast)
        process.kernel = RealTerm(a=scale * slow, c=1 / tau) + RealTerm(
            a=scale * fast, c=ratio / tau
        )
        process.compute(days, diag=error**2 + jitter**2, quiet=True, check_sorted=False)
        prior = -0.5 * np.sum(((point - centre) / width) ** 2)
        ln_sigma = 0.5 * np.log(2 * scale * (1 - ratio**-2))
        return process.log_likelihood(value - point[0]) + prior, ln_sigma

    first = np.array([value.mean(), np.log(value.std()), 5.0, 2.0, ln_jitter, -ln10])[:size]
    start = np.random.default_rng(1).normal(first, 0.05, (16, size))
    sampler = emcee.EnsembleSampler(16, size, log_posterior)
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(start, steps)
    chain = sampler.get_chain(discard=steps // 4)
    ln_tau = chain[..., 2]
    logs = np.stack(
        [ln_tau, sampler.get_blobs(discard=steps // 4), ln_tau - chain[..., 3]], axis=-1
    )
    ess = ln_tau.size / emcee.autocorr.integrated_time(logs, tol=0).max()
    return {"ess": ess, "draws": logs.reshape(-1, 3)}


def drw4e_gibbs(curves: list[np.ndarray], steps: int = 5000) -> dict[str, np.ndarray]:
    """The paper's single-site sampler, with mixture errors."""
    import drw4e
    import emcee

    np.random.seed(1)  # noqa: NPY002 - the generator that drw4e uses
    _, sigma, tau, *_ = drw4e.Gt(curves[0].T, steps, steps // 10)
    chain = np.log([sigma, tau]).T[:, None]
    return {"ess": steps / emcee.autocorr.integrated_time(chain, tol=0).max()}


def eztao_fit(curves: list[np.ndarray], steps: int | None = None) -> dict[str, np.ndarray]:
    """A Gaussian point estimate of each curve, at EzTao's defaults."""
    from eztao.ts import drw_fit

    return {"estimates": np.array([drw_fit(*curve) for curve in curves[:steps]])}


def celerite2_fit(curves: list[np.ndarray], steps: int | None = None) -> dict[str, np.ndarray]:
    """A Gaussian point estimate of each curve, with the optimiser's own numerical gradient."""
    import celerite2

    process = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=1.0, c=1.0))

    def cost(point: np.ndarray, days: np.ndarray, value: np.ndarray, error: np.ndarray) -> float:
        process.kernel = celerite2.terms.RealTerm(a=np.exp(point[1]), c=np.exp(-point[2]))
        process.compute(days, yerr=error, quiet=True, check_sorted=False)
        return -process.log_likelihood(value - point[0])

    return _minimised(cost, curves[:steps], has_gradient=False)


def celerite2_gradient_fit(
    curves: list[np.ndarray], steps: int | None = None
) -> dict[str, np.ndarray]:
    """The same estimate, with the exact gradient from celerite2's low-level functions."""
    from celerite2 import backprop

    def cost(point: np.ndarray, days: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple:
        # The names are celerite2's; a leading b marks the cost's derivative by that array.
        n, variance, c = len(days), np.exp(point[1]), np.exp(-point[2:])
        y, u, v = (value - point[0])[:, None], np.full((n, 1), variance), np.ones((n, 1))
        d, bt, ba = np.empty((3, n))
        w, z, bu, bu_solve, bv, bw, by = np.empty((7, n, 1))
        (s, f), (bc, bc_solve) = np.empty((2, n, 1, 1)), np.empty((2, 1))
        factor = (days, c, error**2 + variance, u, v, d, w, s)
        backprop.factor_fwd(*factor)
        backprop.solve_lower_fwd(days, c, u, w, y, z, f)
        backprop.solve_lower_rev(
            days, c, u, w, y, z, f, z / d[:, None], bt, bc_solve, bu_solve, bw, by
        )
        chi_square = z[:, 0] ** 2 / d
        backprop.factor_rev(*factor, 0.5 * (1 - chi_square) / d, bw, bt, bc, ba, bu, bv)
        by_variance = ba.sum() + bu.sum() + bu_solve.sum()
        gradient = np.array([-by.sum(), variance * by_variance, -c[0] * (bc + bc_solve)[0]])
        return 0.5 * np.sum(np.log(2 * np.pi * d) + chi_square), gradient

    return _minimised(cost, curves[:steps], has_gradient=True)


def _minimised(cost: Callable, curves: list[np.ndarray], has_gradient: bool) -> dict:
    """L-BFGS-B in the mean, ln rms² and ln τ, from one start at τ = 200 days."""
    from scipy.optimize import minimize

    options = {"method": "L-BFGS-B", "bounds": [(None, None), (-20, 5), (-5, 15)]}
    results = [
        minimize(
            cost,
            [c[1].mean(), np.log(c[1].var()), np.log(200)],
            tuple(c),
            jac=has_gradient,
            **options,
        )
        for c in curves
    ]
    return {"costs": np.array([result.fun for result in results])}


if __name__ == "__main__":
    peer, source, target = sys.argv[1:]
    samplers = {
        "celerite2": celerite2_emcee,
        "celerite2-carma20": partial(celerite2_second_order, has_perturbation=False),
        "celerite2-carma21": partial(celerite2_second_order, has_perturbation=True),
        "drw4e": drw4e_gibbs,
    }
    estimates = {"eztao": eztao_fit, "numerical": celerite2_fit, "exact": celerite2_gradient_fit}
    run = (samplers | estimates)[peer]
    with np.load(source) as stored:
        inputs = list(stored.values())
    run(inputs, 10)
    started = time.process_time()
    result = run(inputs)
    np.savez(target, seconds=time.process_time() - started, **result)
