"""EzTaoX's five-band model under NUTS: ``python eztaox_nuts.py CURVES.npz RESULT.npz``.

It has the parameters and priors of `fit_joint`, with Gaussian errors and no lags. Compilation is
not timed: the chain's whole run is one function, which is compiled beforehand.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.kernels.quasisep import Exp
from eztaox.models import MultiVarModel
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median

WARMUP, DRAWS, LN10 = 500, 2000, np.log(10)


def sample(curves: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Return draws of ln τ and of each band's ln σ, and the CPU seconds that they took."""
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
    with np.load(sys.argv[1]) as stored:
        np.savez(sys.argv[2], **sample(list(stored.values())))
