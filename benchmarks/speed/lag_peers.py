"""The peers that measure a lag: ``python lag_peers.py PEER CURVES.npz RESULT.npz``.

Each has the settings that its own manual gives, and searches the lags of `LAG_RANGE`.
"""

import runpy
import sys
import time
from importlib.metadata import distribution
from types import SimpleNamespace
from typing import Any

import numpy as np

LAG_RANGE = (-10.0, 60.0)


def pyccf(curves: list[np.ndarray]) -> dict[str, Any]:
    """pyPetal's defaults: 3,000 resamplings, and steps of two days."""
    # The package imports all its other lag codes, which PyCCF does not need.
    sys.modules["pypetal.utils.petalio"] = SimpleNamespace(print_warning=print)  # type: ignore
    module = runpy.run_path(str(distribution("pypetal").locate_file("pypetal/pyccf/utils.py")))
    started = time.process_time()
    found = module["xcor_mc"](*curves[0], *curves[1], *LAG_RANGE, 2 + 1e-10, nsim=3000)
    return {"seconds": time.process_time() - started, "compiling": 0.0, "lags": found[1]}


def eztaox(curves: list[np.ndarray]) -> dict[str, Any]:
    """A search of 1,000 points, of which 5 are refined, and then 500 + 1,000 steps of NUTS."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from eztaox.fitter import random_search
    from eztaox.kernels.quasisep import Exp
    from eztaox.models import MultiVarModel
    from numpyro.distributions import Uniform
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    days, value, error = np.hstack(
        [[t, (y - y.mean()) / y.std(), e / y.std()] for t, y, e in curves]
    )
    band = np.repeat([0, 1], [curve.shape[1] for curve in curves])
    options = {"zero_mean": False, "has_jitter": True, "has_lag": True}
    model = MultiVarModel((days, band), value, error, Exp(scale=100.0, sigma=1.0), 2, **options)
    priors = {
        "log_kernel_param": Uniform(jnp.log(jnp.array([1, 0.01])), jnp.log(jnp.array([1e4, 30]))),
        "log_amp_scale": Uniform(-2.0, 2.0),
        "mean": Uniform(-jnp.full(2, 2.0), 2.0),
        "log_jitter": Uniform(jnp.full(2, -7.0), 0.0),
        "lag": Uniform(*LAG_RANGE),
    }

    def parameters() -> dict[str, Any]:
        return {name: numpyro.sample(name, prior) for name, prior in priors.items()}

    # JAX reports the time that it takes to compile, which is not counted.
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds) if "/compile/" in event else None
    )
    started = time.process_time()
    best, _ = random_search(model, parameters, jax.random.PRNGKey(1), 1000, 5)
    jax.block_until_ready(best)
    searching = time.process_time() - started

    # The search has no bounds, and NUTS must start within them.
    inside = {n: jnp.clip(best[n], p.low + 1e-3, p.high - 1e-3) for n, p in priors.items()}
    kernel = NUTS(
        lambda: model.sample(parameters()),
        dense_mass=True,
        target_accept_prob=0.9,
        init_strategy=init_to_value(values=inside),
    )

    def run(key: jax.Array) -> jax.Array:
        chain = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
        chain.run(key)
        return chain.get_samples()["lag"]

    searching = max(searching - sum(compiling), 0.0)
    compiled = jax.jit(run).lower(jax.random.PRNGKey(1)).compile()
    before_sampling = time.process_time()
    lags = jax.block_until_ready(compiled(jax.random.PRNGKey(1)))
    seconds = searching + time.process_time() - before_sampling
    return {"seconds": seconds, "compiling": time.process_time() - started - seconds, "lags": lags}


if __name__ == "__main__":
    peer, source, target = sys.argv[1:]
    with np.load(source) as stored:
        np.savez(target, **{"lag-pyccf": pyccf, "lag-eztaox": eztaox}[peer](list(stored.values())))
