"""The update of every z and α with the latent curve integrated out."""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import entry, filled, load, store, total_of, where
from quasarmix.core.compiled.random import Streams
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import Outliers, logit, tail_of, update_inflation
from quasarmix.processes import Curve
from .kalman import (
    Likelihood,
    advance,
    before_first_epoch,
    integrate_mu,
    leave_one_out,
    observe,
    write_future,
)
from .state import MU, NU, THETA, Chains, Process, stated_variance


@part
def update_outliers(
    streams: Streams,
    curve: Curve,
    law: ErrorLaw,
    process: Process,
    chains: Chains,
    outlier_totals: Floats,
) -> tuple[Likelihood, Outliers]:
    """Update each epoch's inflation from its leave-one-out prediction, first to last.

    Return the new likelihood too. Each lane adds its probability that an epoch is an outlier to
    that epoch's `outlier_totals`.
    """
    state, inflations, damping, precisions, informations = chains
    mu = load(state, MU)
    tail = tail_of(law, logit(load(state, THETA)), load(state, NU))
    write_future(curve, process, mu, damping, inflations, precisions, informations)

    count = filled(mu, 0.0)
    alpha_statistic = filled(mu, 0.0)
    belief, sums = before_first_epoch(mu)
    for epoch in range(len(curve.value)):
        value = entry(curve.value, epoch)
        stated = stated_variance(curve, process, epoch)
        belief = advance(belief, load(damping, epoch), process.stationary_variance)
        residual, variance = leave_one_out(
            belief, mu, value, load(precisions, epoch), load(informations, epoch)
        )
        scale = 1.0 / stated
        inflation, ln_alpha, probability = update_inflation(
            streams,
            law,
            tail,
            load(inflations, epoch),
            residual * scale * residual,
            variance * scale,
        )
        store(inflations, epoch, inflation)
        belief, sums = observe(belief, sums, epoch, value, inflation * stated)

        outlier_totals[epoch] += total_of(where(probability > 0.0, probability, 0.0))
        count += where(inflation != 1.0, 1.0, 0.0)
        alpha_statistic += ln_alpha + (1.0 / inflation - 1.0)
    if law.all_outliers:
        count = filled(mu, float(len(curve.value)))
    return integrate_mu(belief, sums), Outliers(count, alpha_statistic)
