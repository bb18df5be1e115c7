"""The update of every z and α with the latent curve integrated out."""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import part
from quasarmix.core.compiled.lanes import entry, filled, load, store, total_of, where
from quasarmix.core.compiled.random import Streams
from quasarmix.mixture import ErrorLaw
from quasarmix.mixture.lane_kernels import Outliers, logit, tail_of, tallied, update_inflation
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

    outliers = Outliers(filled(mu, 0.0), filled(mu, 0.0))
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
        outliers = tallied(law, outliers, inflation, ln_alpha)
    return integrate_mu(belief, sums), outliers
