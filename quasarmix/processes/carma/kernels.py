"""A second-order process as the general filter takes it. `oscillator` has the equations.

The states are x and x′, each over its standard deviation, and then μ over that of its prior. A
point has ln rms, ln τ and the shape s. Then come ln r for order (2, 1), and ln jitter if there is
one. A positive s is ln(τ/``tau_short``), and a negative one makes the process oscillate, with
ωτ = sinh |s|. So the likelihood is continuous where the two timescales meet, at s = 0.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import exp, expm1, nearest_whole, sine
from quasarmix.core.compiled.jit import implements, inlined, kernel
from quasarmix.core.compiled.lanes import (
    Lanes,
    any_lane,
    entry_like,
    filled,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from quasarmix.mixture import ErrorLaw
from quasarmix.processes import Curve
from quasarmix.processes.state_space.kernels import system as general
from quasarmix.processes.state_space.kernels.sweep import Group, Plan, predict_group, sweep_group
from quasarmix.processes.state_space.kernels.system import Sizes, Step

LN_RMS, LN_TAU, SHAPE, LN_PERTURBATION = range(4)
COUPLED_STATES = 2
STATES = 3

# The prior ends this far from 0 in every coordinate, before any rate or variance overflows.
_LARGEST_COORDINATE = 60.0
# Stands for a rate of zero in sin(ωt)/ω and its like, in units of 1/τ.
_TINY_RATE = 1e-30


class Model(NamedTuple):
    """The epochs and the prior, in the units of the `curve`."""

    curve: Curve
    has_perturbation: bool
    has_jitter: bool
    #: The normal prior of each coordinate. Where the shape is negative it has `oscillating_sd`.
    prior_mean: Floats
    prior_sd: Floats
    oscillating_sd: float
    #: ω must be below this. If it is 0, the process cannot oscillate.
    highest_frequency: float
    #: The prior ends here, where the filter would begin to lose its digits.
    largest_ln_rms: float
    mu_sd: float


class System(NamedTuple):
    """The rates are those of an `Oscillator`."""

    curve: Curve
    slow_rate: Lanes
    splitting: Lanes
    frequency: Lanes
    natural_frequency: Lanes  # √a₂
    level_loading: Lanes
    slope_loading: Lanes
    mu_sd: float
    jitter_variance: Lanes


@inlined
def _frequency(point: Floats) -> Lanes:
    """ω = sinh(−s)/τ where s is negative, and 0 elsewhere."""
    strength = maximum(-load_wide(point, SHAPE), 0.0)
    return 0.5 * (expm1(strength) - expm1(-strength)) * exp(-load_wide(point, LN_TAU))


@implements(general.log_prior, Model)
def _log_prior(model: Model, point: Floats) -> Lanes:
    total = filled(load_wide(point, 0), 0.0)
    for row in range(len(point)):
        coordinate = load_wide(point, row)
        sd = filled(total, model.prior_sd[row])
        if row == SHAPE:
            sd = where(coordinate < 0.0, model.oscillating_sd, sd)
        standard = (coordinate - model.prior_mean[row]) / sd
        is_in_range = coordinate * coordinate < _LARGEST_COORDINATE**2
        total += where(is_in_range, -0.5 * standard * standard, -math.inf)
    is_too_fast = _frequency(point) > model.highest_frequency
    is_too_large = load_wide(point, LN_RMS) > model.largest_ln_rms
    return where(is_too_fast | is_too_large, -math.inf, total)


@implements(general.system_at, Model)
def _system_at(model: Model, point: Floats) -> System:
    slow_rate = exp(-load_wide(point, LN_TAU))
    splitting = slow_rate * maximum(expm1(load_wide(point, SHAPE)), _TINY_RATE)
    # A lane beyond the prior's limit is rejected anyway, and should not slow down the others.
    frequency = minimum(_frequency(point), model.highest_frequency)
    natural_frequency = sqrt(slow_rate * (slow_rate + splitting) + frequency * frequency)

    # The loadings of x′ and x are in the ratio τₚ√a₂, where τₚ is r over the faster root's size.
    ratio = filled(slow_rate, 0.0)
    if model.has_perturbation:
        fastest = maximum(slow_rate + splitting, natural_frequency)
        ratio = exp(load_wide(point, LN_PERTURBATION)) * natural_frequency / fastest
    level_loading = exp(load_wide(point, LN_RMS)) / sqrt(1.0 + ratio * ratio)

    jitter_variance = filled(slow_rate, 0.0)
    if model.has_jitter:
        jitter_variance = exp(2.0 * load_wide(point, len(point) - 1))
    return System(
        model.curve,
        slow_rate,
        splitting,
        frequency,
        natural_frequency,
        level_loading,
        ratio * level_loading,
        model.mu_sd,
        jitter_variance,
    )


@implements(general.sizes_of, System)
def _sizes_of(system: System) -> Sizes:
    return Sizes(COUPLED_STATES, STATES)


@inlined
def _cosine_and_sine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Find both from the half angle, which is brought within π/2 of zero."""
    turns = angle * (1.0 / math.tau)
    half = math.pi * (turns - nearest_whole(turns))
    half_sine = sine(half)
    half_cosine = sine(0.5 * math.pi - maximum(half, -half))
    return 1.0 - 2.0 * half_sine * half_sine, 2.0 * half_sine * half_cosine


@implements(general.write_step, System)
def _write_step(system: System, epoch: int, step: Step) -> tuple[Lanes, Lanes]:
    """The transition is that of `Oscillator.transition`."""
    curve = system.curve
    gap = curve.gap[epoch] if epoch else 0.0
    decay = exp(-gap * system.slow_rate)
    fast_damping = -expm1(-gap * system.splitting)
    response = fast_damping / system.splitting
    level = decay
    oscillates = system.frequency > 0.0
    if any_lane(oscillates):
        cosine, sine_of_phase = _cosine_and_sine(gap * system.frequency)
        response = where(oscillates, sine_of_phase / system.frequency, response)
        level = decay * cosine
    response *= decay

    store(step.transition, 0, level + system.slow_rate * response)
    store(step.transition, 1, system.natural_frequency * response)
    store(step.transition, 2, -system.natural_frequency * response)
    store(step.transition, 3, level * (1.0 - fast_damping) - system.slow_rate * response)
    store(step.decay, 2, filled(decay, 1.0))
    store(step.loading, 0, system.level_loading)
    store(step.loading, 1, system.slope_loading)
    store(step.loading, 2, filled(decay, system.mu_sd))
    return entry_like(curve.value, epoch, decay), system.jitter_variance + curve.variance[epoch]


@kernel
def run_sweeps(model: Model, plan: Plan, group: Group, trace: Floats) -> None:
    """`sweep_group` of a second-order process."""
    sweep_group(model, plan, group, trace)


@kernel
def predict_epochs(
    model: Model, law: ErrorLaw, group: Group, sweeps: int, use_future: bool, out: Floats
) -> None:
    """`predict_group` of a second-order process. Each lane's ln L goes to `out`."""
    store(out, 0, predict_group(model, law, group, sweeps, use_future))
