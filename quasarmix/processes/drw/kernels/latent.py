"""What the sampler integrates out, recovered afterwards for four posterior draws at a time."""

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import kernel, part
from quasarmix.core.compiled.lanes import entry, load, splat, sqrt, store
from quasarmix.core.compiled.random import Streams
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from .kalman import (
    advance,
    before_first_epoch,
    leave_one_out,
    observe,
    step_variance,
    write_damping,
    write_future,
)
from .outliers import update_outliers
from .state import LN_SIGMA, MU, Chains, Process, point_at, process_at, stated_variance


@part
def _look_ahead(curve: Curve, has_jitter: bool, chains: Chains) -> Process:
    """Fill the damping, and put `write_future`'s precisions and informations in the scratch."""
    state, inflation, damping, precisions, informations = chains
    point = point_at(state, LN_SIGMA)
    process = process_at(point, has_jitter)
    write_damping(curve, point.ln_tau, damping)
    write_future(curve, process, load(state, MU), damping, inflation, precisions, informations)
    return process


@kernel
def redraw_inflation(
    streams: Streams,
    curve: Curve,
    law: ErrorLaw,
    has_jitter: bool,
    chains: Chains,
    outlier_totals: Floats,
    sweeps: int,
) -> None:
    """Sweep over z and α, with the state's parameters held fixed."""
    process = _look_ahead(curve, has_jitter, chains)
    for _ in range(sweeps):
        update_outliers(streams, curve, law, process, chains, outlier_totals)


@kernel
def predict_epochs(curve: Curve, has_jitter: bool, chains: Chains, use_future: bool) -> None:
    """Predict the latent curve at each epoch from the earlier epochs, or from all the others.

    The residual goes to `chains.scratch`, and the curve's variance to `chains.more_scratch`.
    """
    process = _look_ahead(curve, has_jitter, chains)
    mu = load(chains.state, MU)
    belief, sums = before_first_epoch(process.stationary_variance)
    for epoch in range(len(curve.value)):
        value = entry(curve.value, epoch)
        belief = advance(belief, load(chains.damping, epoch), process.stationary_variance)
        precision = splat(0.0)
        information = splat(0.0)
        if use_future:
            precision = load(chains.scratch, epoch)
            information = load(chains.more_scratch, epoch)
        residual, variance = leave_one_out(belief, mu, value, precision, information)
        store(chains.scratch, epoch, residual)
        store(chains.more_scratch, epoch, variance)

        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        belief, sums = observe(belief, sums, epoch, value, noise)


@kernel
def draw_paths(curve: Curve, has_jitter: bool, chains: Chains, normals: Floats) -> None:
    """Replace standard `normals` with draws of the latent curve, from the first epoch to the last.

    If this and the later epochs give the precision h and the information g, then
    xᵢ | xᵢ₋₁, y ~ N((a xᵢ₋₁ + qg) / (1 + qh), q / (1 + qh)), with a and q as in `kalman`.
    """
    process = _look_ahead(curve, has_jitter, chains)
    mu = load(chains.state, MU)
    x = splat(0.0)
    for epoch in range(len(curve.value)):
        noise = load(chains.inflation, epoch) * stated_variance(curve, process, epoch)
        precision = load(chains.scratch, epoch) + 1.0 / noise
        information = load(chains.more_scratch, epoch) + (entry(curve.value, epoch) - mu) / noise

        damping = load(chains.damping, epoch)
        added_variance = step_variance(damping, process.stationary_variance)
        shrinkage = 1.0 / (1.0 + added_variance * precision)
        x = ((1.0 - damping) * x + added_variance * information) * shrinkage
        x += sqrt(added_variance * shrinkage) * load(normals, epoch)
        store(normals, epoch, mu + x)
