"""The likelihood on a grid, for four draws of everything but σ, τ and μ.

The grid's axes are ln τ and the log swing, ½ ln[σ²τ(1 − exp(−lag/τ))]: the rms change of the curve
over one lag. At a fixed swing the likelihood has a finite limit at both ends of τ.
"""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp
from quasarmix.core.compiled.jit import kernel
from quasarmix.core.compiled.lanes import load, splat, store, where
from quasarmix.processes import Curve
from .kalman import filter_curve, write_damping
from .state import LN_SIGMA, Chains, Hyperprior, Point, log_prior, point_at, process_at


@kernel
def add_likelihoods(
    curve: Curve,
    prior: Hyperprior,
    chains: Chains,
    ln_unit: Floats,
    lag: float,
    ln_taus: Floats,
    ln_swings: Floats,
    total: Floats,
) -> None:
    """Add to each lane of `total` its likelihood, divided by the integral of that times the prior.

    `ln_unit` has each lane's unit of σ. `total` has two rows for each node; the second half of
    them is scratch.
    """
    nodes, ln_jitter = len(total) // 2, point_at(chains.state, LN_SIGMA).ln_jitter
    peak, mass = splat(-1e300), splat(0.0)
    for row, ln_tau in enumerate(ln_taus):
        write_damping(curve, splat(ln_tau), chains.damping)
        ln_reach = 0.5 * (ln_tau + math.log(-math.expm1(-lag * math.exp(-ln_tau))))
        for column, ln_swing in enumerate(ln_swings):
            point = Point(ln_swing - ln_reach - load(ln_unit, 0), splat(ln_tau), ln_jitter)
            process = process_at(point, prior.has_jitter)
            value = filter_curve(curve, process, chains.damping, chains.inflation).log_integral
            value = where(value > -1e300, value, -1e300)  # NaN too
            store(total, nodes + row * len(ln_swings) + column, value)
            weighted = value + log_prior(prior, point)
            higher = where(weighted > peak, weighted, peak)
            peak, mass = higher, mass * exp(peak - higher) + exp(weighted - higher)
    for node in range(nodes):
        store(total, node, load(total, node) + exp(load(total, nodes + node) - peak) / mass)
