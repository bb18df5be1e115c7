"""The posterior draws that the prior favours most, which show whether it overrules the data."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.processes import FavouredDraws, Peak
from .kernels.state import LN_SIGMA, LN_TAU, STEP_SIZES, Hyperprior, write_log_prior

# The draws are taken at this quantile of the prior density, so that a mode of some weight counts.
_QUANTILE = 0.84
_DRAWS_CHOSEN = 4


def favoured_draws(prior: Hyperprior, peak: Peak, trace: Floats) -> FavouredDraws:
    """Choose four draws from a `trace` of shape (draw, row of the state, lane)."""
    points = np.zeros((len(trace) + 1, STEP_SIZES, trace.shape[2]), trace.dtype)
    points[:-1] = trace
    points[-1, LN_SIGMA] = peak.ln_sigma
    points[-1, LN_TAU] = peak.ln_tau
    log_prior = np.empty_like(points[:, 0])
    write_log_prior(prior._replace(has_jitter=False), points.reshape(-1, trace.shape[2]), log_prior)

    ranking = np.argsort(log_prior[:-1], axis=None)
    first_rank = min(int(_QUANTILE * len(ranking)), len(ranking) - _DRAWS_CHOSEN)
    draws, lanes = np.divmod(ranking[first_rank : first_rank + _DRAWS_CHOSEN], trace.shape[2])
    gain = float(log_prior[draws[0], lanes[0]] - log_prior[-1, 0])
    chosen = trace[draws, :, lanes].astype(np.float64)
    return FavouredDraws(chosen[:, LN_SIGMA], chosen[:, LN_TAU], gain)
