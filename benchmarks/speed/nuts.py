"""The peers that run under NumPyro's NUTS: ``python nuts.py PEER CURVES.npz RESULT.npz``.

They have our parameters and priors, with Gaussian errors. Compilation is not timed: the chain's
whole run is one function, which is compiled beforehand.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.kernels.quasisep import Exp
from eztaox.models import MultiVarModel
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median
from tinygp import GaussianProcess
from tinygp.kernels import quasisep

WARMUP, DRAWS, LN10 = 500, 2000, np.log(10)


def one_band(curves: list[np.ndarray]) -> Callable[[], None]:
    """tinygp, with the paper's priors."""
    days, value, error = curves[0]

    def posterior() -> None:
        start = {"mu": value.mean(), "ln_sigma": -3.4, "ln_tau": 4.8}
        mu, ln_sigma, ln_tau = (
            numpyro.sample(name, distributions.Uniform(centre - 10, centre + 10))
            for name, centre in start.items()
        )
        kernel = quasisep.Exp(jnp.exp(ln_tau), jnp.exp(ln_sigma + ln_tau / 2) / np.sqrt(2))
        process = GaussianProcess(kernel, days, diag=error**2, mean=mu, assume_sorted=True)
        prior = -2 * ln_sigma - 1e-7 * jnp.exp(-2 * ln_sigma) - ln_tau - jnp.exp(-ln_tau)
        numpyro.factor("posterior", process.log_probability(value) + prior)

    return posterior


def second_order(curves: list[np.ndarray], has_perturbation: bool) -> Callable[[], None]:
    """tinygp, with the priors of `fit_carma` for a process that does not oscillate."""
    days, value, error = curves[0]

    def posterior() -> None:
        mu = numpyro.sample("mu", distributions.Normal(np.median(value), 100 * value.std()))
        ln_rms = numpyro.sample("ln_rms", distributions.Normal(-LN10, LN10))
        ln_tau = numpyro.sample("ln_tau", distributions.Normal(np.log(300), 1.5 * LN10))
        ln_short = ln_tau - numpyro.sample("ln_ratio", distributions.HalfNormal(1.5 * LN10))
        ln_error = np.log(np.median(error))
        ln_jitter = numpyro.sample("ln_jitter", distributions.Normal(ln_error - 0.5 * LN10, LN10))

        tau = jnp.exp(ln_tau)
        tau_short = jnp.exp(ln_short)
        tau_perturb = 0.0
        if has_perturbation:
            ln_r = numpyro.sample("ln_r", distributions.Normal(-LN10, LN10))
            tau_perturb = jnp.exp(ln_r) * tau_short
        # A sum of two exponentials. With tinygp's SHO and CARMA kernels, NUTS stalls on these data.
        slow = (1 - (tau_perturb / tau) ** 2) * tau
        fast = ((tau_perturb / tau_short) ** 2 - 1) * tau_short
        scale = jnp.exp(2 * ln_rms) / (slow + fast)
        kernel = quasisep.Exp(tau) * (scale * slow) + quasisep.Exp(tau_short) * (scale * fast)
        ln_sigma = 0.5 * jnp.log(2 * scale * (1 - (tau_short / tau) ** 2))
        numpyro.deterministic("ln_sigma", jnp.stack([ln_sigma, ln_short]))

        noise = error**2 + jnp.exp(2 * ln_jitter)
        process = GaussianProcess(kernel, days, diag=noise, mean=mu, assume_sorted=True)
        numpyro.factor("likelihood", process.log_probability(value))

    return posterior


def five_bands(curves: list[np.ndarray]) -> Callable[[], None]:
    """EzTaoX, with the priors of `fit_joint` and no lags."""
    count = len(curves)
    days, value, error = np.hstack([[t, y - np.median(y), e] for t, y, e in curves])
    band = np.repeat(np.arange(count), [curve.shape[1] for curve in curves])
    options = {"zero_mean": False, "has_jitter": True, "has_lag": False}
    model = MultiVarModel((days, band), value, error, Exp(scale=300.0, sigma=0.1), count, **options)
    ln_errors = np.log([np.median(curve[2]) for curve in curves])

    def posterior() -> None:
        ln_tau = numpyro.sample("ln_tau", distributions.Normal(np.log(300), 1.5 * LN10))
        ln_rms = numpyro.sample("ln_rms", distributions.Normal(-LN10, LN10))
        covariance = 0.5**2 * (np.eye(count - 1) + 1)
        ratios = numpyro.sample("ratios", distributions.MultivariateNormal(0, covariance))
        first = ln_rms - ratios.sum() / count
        ln_sigma = first + jnp.append(0.0, ratios) + (np.log(2) - ln_tau) / 2
        numpyro.deterministic("ln_sigma", ln_sigma)
        model.sample(
            {
                "log_kernel_param": jnp.array([ln_tau, first]),
                "log_amp_scale": ratios,
                "mean": numpyro.sample("mean", distributions.Normal(np.zeros(count), 10)),
                "log_jitter": numpyro.sample(
                    "ln_jitter", distributions.Normal(ln_errors - 0.5 * LN10, LN10)
                ),
            }
        )

    return posterior


def sample(posterior: Callable[[], None]) -> dict[str, np.ndarray]:
    """Return draws of ln τ, of each band's ln σ and of any short τ, and the CPU seconds taken."""

    @jax.jit
    def run(key: jax.Array) -> dict:
        kernel = NUTS(posterior, dense_mass=True, init_strategy=init_to_median)
        chain = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        chain.run(key)
        return chain.get_samples()

    compiled = run.lower(jax.random.PRNGKey(1)).compile()
    started = time.process_time()
    draws = jax.block_until_ready(compiled(jax.random.PRNGKey(1)))
    seconds = time.process_time() - started
    return {"seconds": seconds, "draws": np.column_stack([draws["ln_tau"], draws["ln_sigma"]])}


if __name__ == "__main__":
    numpyro.enable_x64()
    peer, source, target = sys.argv[1:]
    model_of = {
        "tinygp": one_band,
        "tinygp-carma20": partial(second_order, has_perturbation=False),
        "tinygp-carma21": partial(second_order, has_perturbation=True),
        "eztaox": five_bands,
    }[peer]
    with np.load(source) as stored:
        np.savez(target, **sample(model_of(list(stored.values()))))
