"""The likelihood on a grid, with a draw of everything but σ, τ and μ in each lane.

The grid's axes are ln τ and ln SF. The structure function SF = σ √(τ (1 − exp(−lag/τ))) is the rms
change of the curve over one lag. At a fixed SF the likelihood has a finite limit at both ends of τ.
"""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, log
from quasarmix.core.compiled.jit import kernel
from quasarmix.core.compiled.lanes import filled, load, store, where
from quasarmix.processes import Curve
from .kalman import filter_curve, write_damping
from .state import LN_SIGMA, Chains, Hyperprior, Point, log_prior, point_at, process_at

# Stands for the logarithm of zero in either precision, and unlike −∞ can be subtracted from itself.
_LOG_ZERO = -1e30


@kernel
def write_log_likelihoods(
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    ln_unit: Floats,
    lag: float,
    ln_taus: Floats,
    ln_sfs: Floats,
    out: Floats,
) -> None:
    """Write ln[L / Σ (L · prior)] in a row of `out` for each node. The sum runs over the grid.

    Each lane has its own likelihood L, and `ln_unit` has ln of its unit of σ.
    """
    ln_jitter = point_at(chains.state, LN_SIGMA).ln_jitter

    # The sum is kept as mass · exp(peak), where the peak is ln of its largest term so far.
    peak = filled(ln_jitter, _LOG_ZERO)
    mass = filled(ln_jitter, 0.0)
    for row, row_ln_tau in enumerate(ln_taus):
        ln_tau = filled(ln_jitter, row_ln_tau)
        write_damping(curve, ln_tau, chains.damping)
        ln_sf_per_sigma = 0.5 * (row_ln_tau + math.log(-math.expm1(-lag * math.exp(-row_ln_tau))))
        for column, ln_sf in enumerate(ln_sfs):
            ln_sigma = ln_sf - ln_sf_per_sigma - load(ln_unit, 0)
            point = Point(ln_sigma, ln_tau, ln_jitter)
            process = process_at(point, prior.has_jitter)
            likelihood = filter_curve(curve, process, chains.damping, chains.inflation)
            log_likelihood = likelihood.log_integral
            # The comparison fails for NaN, so that is replaced too.
            log_likelihood = where(log_likelihood > _LOG_ZERO, log_likelihood, _LOG_ZERO)
            store(out, row * len(ln_sfs) + column, log_likelihood)

            log_term = log_likelihood + log_prior(prior, point)
            new_peak = where(log_term > peak, log_term, peak)
            mass = mass * exp(peak - new_peak) + exp(log_term - new_peak)
            peak = new_peak

    for node in range(len(out)):
        store(out, node, load(out, node) - peak - log(mass))
