"""The posterior draws that the prior favours most, which show whether it overrules the data."""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.processes import FavouredDraws, Peak
from .kernels.state import LN_SIGMA, LN_TAU, STEP_SIZES, Hyperprior, write_log_prior

# The draws are taken at this quantile of the prior density, so that a mode of some weight counts.
_QUANTILE = 0.84


def favoured_draws(prior: Hyperprior, peak: Peak, trace: Floats) -> FavouredDraws:
    """Choose four draws from a `trace` of shape (draw, row of the state, lane)."""
    at_peak = np.zeros((1, STEP_SIZES, WIDTH))
    at_peak[0, LN_SIGMA] = peak.ln_sigma
    at_peak[0, LN_TAU] = peak.ln_tau
    points = np.concatenate([trace, at_peak])
    log_prior = np.empty((len(points), WIDTH))
    write_log_prior(prior._replace(has_jitter=False), points.reshape(-1, WIDTH), log_prior)

    # Four draws of consecutive rank fill the lanes.
    first_rank = min(int(_QUANTILE * WIDTH * len(trace)), WIDTH * (len(trace) - 1))
    ranking = np.argsort(log_prior[:-1], axis=None)
    draws, lanes = np.divmod(ranking[first_rank : first_rank + WIDTH], WIDTH)
    gain = float(log_prior[draws[0], lanes[0]] - log_prior[-1, 0])
    return FavouredDraws(trace[draws, LN_SIGMA, lanes], trace[draws, LN_TAU, lanes], gain)
