"""The Kalman filter of y = μ + x + ε, where x is an Ornstein-Uhlenbeck process of mean zero.

The filter is linear in the data. One pass over y gives innovations e, and the same pass over a
constant 1 gives innovations c. The innovation for any μ is then e − μc, so μ can be integrated out.

Over a gap, x decays by the factor a = exp(−gap/τ). The kernels call 1 − a the damping.
"""

import math
from typing import NamedTuple

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.elementary import binary_exponent, exp, expm1, log, power_of_two
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import Lanes, entry, entry_like, filled, is_single, store
from quasarmix.processes import Curve
from .state import Process, stated_variance

# The numerator and denominator of a variance are rescaled at every eighth epoch, lest they
# overflow. That allows variances from 1e-37 to 1e37. In single precision they are rescaled at
# every epoch, which allows 1e-18 to 1e18.
_RESCALE_MASK = 7


class Belief(NamedTuple):
    """Given the epochs so far, μ + x is N(level + μ·mu_weight, spread / determinant).

    The variance is kept as a ratio so that updating it needs no division, which each epoch would
    otherwise have to wait for. Its denominator is the product of the innovation variances so far,
    divided by 2**exponent.
    """

    level: Lanes
    mu_weight: Lanes
    spread: Lanes
    determinant: Lanes
    exponent: Lanes


class Sums(NamedTuple):
    """Σ e²/S, Σ ec/S and Σ c²/S, over innovations e − μc of variance S."""

    data_data: Lanes
    data_constant: Lanes
    constant_constant: Lanes


class Likelihood(NamedTuple):
    """p(y | μ) as a multiple of the normal density N(μ; mu_mean, 1/mu_precision)."""

    log_integral: Lanes  # ln ∫ p(y | μ) dμ, less the (n − 1)/2 · ln 2π
    mu_mean: Lanes
    mu_precision: Lanes


@part
def write_damping(curve: Curve, ln_tau: Lanes, damping: Floats) -> None:
    """Store 1 − a, with a = exp(−gap/τ): unlike a, it keeps its digits where gap ≪ τ."""
    rate = -exp(-ln_tau)
    for epoch in range(len(curve.gap)):
        store(damping, epoch, -expm1(rate * curve.gap[epoch]))


@inlined
def before_first_epoch(like: Lanes) -> tuple[Belief, Sums]:
    """Return the filter's starting values, in as many lanes as `like` has."""
    zero = filled(like, 0.0)
    belief = Belief(level=zero, mu_weight=zero, spread=zero, determinant=zero + 1.0, exponent=zero)
    return belief, Sums(zero, zero, zero)


@inlined
def step_variance(damping: Lanes, stationary_variance: Lanes) -> Lanes:
    """q = (1 − a²) σ²τ/2, the variance that one gap adds."""
    return stationary_variance * damping * (2.0 - damping)


@inlined
def advance(belief: Belief, damping: Lanes, stationary_variance: Lanes) -> Belief:
    """Carry the belief across a gap: x → ax + N(0, q)."""
    level, mu_weight, spread, determinant, exponent = belief
    decay = 1.0 - damping
    spread = decay * decay * spread + step_variance(damping, stationary_variance) * determinant
    return Belief(decay * level, decay * mu_weight + damping, spread, determinant, exponent)


@inlined
def observe(
    belief: Belief, sums: Sums, epoch: int, value: float, noise: Lanes
) -> tuple[Belief, Sums]:
    """Condition on one epoch, whose error has variance `noise`.

    If the belief has variance P, the innovation e = value − level has variance S = P + noise, and
    the Kalman gain is K = P / S. Then level → value − (1 − K) e, and P → (1 − K) P.
    """
    level, mu_weight, spread, determinant, exponent = belief
    next_determinant = spread + noise * determinant
    innovation = value - level
    precision = determinant / next_determinant  # 1 / S
    sums = Sums(
        sums.data_data + innovation * precision * innovation,
        sums.data_constant + innovation * precision * mu_weight,
        sums.constant_constant + mu_weight * precision * mu_weight,
    )

    spread = spread * noise
    one_minus_gain = noise * precision
    if is_single(noise) or epoch & _RESCALE_MASK == _RESCALE_MASK:
        shift = binary_exponent(next_determinant)
        scale = power_of_two(-shift)
        spread = spread * scale
        next_determinant = next_determinant * scale
        exponent = exponent + shift

    level = value - one_minus_gain * innovation
    mu_weight = one_minus_gain * mu_weight
    return Belief(level, mu_weight, spread, next_determinant, exponent), sums


@part
def integrate_mu(belief: Belief, sums: Sums) -> Likelihood:
    """Complete the square of Σ (e − μc)²/S in μ, after the last epoch."""
    mu_mean = sums.data_constant / sums.constant_constant
    mu_precision = sums.constant_constant
    chi_square = sums.data_data - mu_mean * sums.data_constant
    log_determinant = log(belief.determinant * mu_precision) + belief.exponent * math.log(2.0)
    return Likelihood(-0.5 * (chi_square + log_determinant), mu_mean, mu_precision)


@part
def filter_curve(curve: Curve, process: Process, damping: Floats, inflation: Floats) -> Likelihood:
    """Return the likelihood, given that each epoch's error variance is αᶻ(V + jitter²)."""
    stationary = process.stationary_variance
    belief, sums = before_first_epoch(stationary)
    for epoch in range(len(curve.value)):
        noise = entry_like(inflation, epoch, stationary) * stated_variance(curve, process, epoch)
        belief = advance(belief, entry_like(damping, epoch, stationary), stationary)
        belief, sums = observe(belief, sums, epoch, entry(curve.value, epoch), noise)
    return integrate_mu(belief, sums)


@part
def write_future(
    curve: Curve,
    process: Process,
    mu: Lanes,
    damping: Floats,
    inflation: Floats,
    precisions: Floats,
    informations: Floats,
) -> None:
    """Run the backward information filter: p(later epochs | xᵢ) ∝ exp(gᵢxᵢ − hᵢxᵢ²/2).

    It stores each epoch's precision h and information g. As in `Belief`, the recursion holds them
    as ratios, here with a common denominator, so that it need not wait for a division.
    """
    one = filled(mu, 1.0)
    precision = filled(mu, 0.0)
    information = filled(mu, 0.0)
    denominator = one
    for epoch in range(len(curve.value) - 1, -1, -1):
        scale = 1.0 / denominator
        store(precisions, epoch, precision * scale)
        store(informations, epoch, information * scale)
        if is_single(mu) or epoch & _RESCALE_MASK == 0:
            precision = precision * scale
            information = information * scale
            denominator = one

        # Take in this epoch: h → h + 1/noise, and g → g + (y − μ)/noise.
        noise = entry_like(inflation, epoch, mu) * stated_variance(curve, process, epoch)
        precision = precision * noise + denominator
        information = information * noise + (entry(curve.value, epoch) - mu) * denominator

        # Cross the gap before it: h → a²h / (1 + qh), and g → ag / (1 + qh).
        gap_damping = entry_like(damping, epoch, mu)
        added_variance = step_variance(gap_damping, process.stationary_variance)
        decay = 1.0 - gap_damping
        denominator = denominator * noise + added_variance * precision
        precision = decay * decay * precision
        information = decay * information


@inlined
def leave_one_out(
    belief: Belief, mu: Lanes, value: float, precision: Lanes, information: Lanes
) -> tuple[Lanes, Lanes]:
    """Return an epoch's residual from the latent curve given all others, and that curve's variance.

    The earlier epochs give the `belief`, of mean m and variance P. The later ones give the
    `precision` h and the `information` g. Together they give the variance s = P / (1 + Ph), and
    the residual (y − m) / (1 + Ph) + s ((y − μ) h − g).
    """
    scale = 1.0 / (belief.determinant + belief.spread * precision)
    from_past = value - belief.level - mu * belief.mu_weight
    from_future = (value - mu) * precision - information
    variance = belief.spread * scale
    return from_past * (belief.determinant * scale) + variance * from_future, variance
