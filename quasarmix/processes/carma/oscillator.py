"""The damped harmonic oscillator that a CARMA(2,0) or CARMA(2,1) process is, and its parameters.

    x″ + a₁x′ + a₂x = b₀ w(t),        Y = μ + x + τₚx′,

where w is white noise. τₚ is ``tau_perturb``, which is 0 in CARMA(2,0). After a kick, x returns as
a sum of two exponentials whose rates are the roots of r² − a₁r + a₂. If the quality factor
Q = √a₂/a₁ is below ½ they are real, 1/τ and 1/``tau_short``. Otherwise they are 1/τ ± iω, so that x
oscillates as it decays, and ``tau_short`` equals τ. σ is defined by b₀ = σ τ a₂, so that the
spectrum at low frequencies is 2σ²τ², as it is for a damped random walk.

The functions take numbers or arrays that broadcast against each other.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats

#: The quality factor at which the two timescales meet.
CRITICAL_QUALITY = 0.5
# Stands for a rate of zero in sin(ωt)/ω and its like, in units of 1/τ.
_TINY_RATE = 1e-30


class Oscillator(NamedTuple):
    """The rates are in 1/day. At least one of `splitting` and `frequency` is zero."""

    #: 1/τ, and 1/``tau_short`` − 1/τ.
    slow_rate: Any
    splitting: Any
    #: ω.
    frequency: Any
    tau_perturb: Any
    b0: Any

    @property
    def a1(self) -> Any:
        return 2 * self.slow_rate + self.splitting

    @property
    def a2(self) -> Any:
        return self.slow_rate * (self.slow_rate + self.splitting) + self.frequency**2

    @property
    def sd_of_x(self) -> Any:
        """x has the variance b₀²/(2a₁a₂). x′ has a₂ times that, and is independent of it."""
        return self.b0 / np.sqrt(2 * self.a1 * self.a2)

    @property
    def rms(self) -> Any:
        return self.sd_of_x * np.sqrt(1 + self.a2 * self.tau_perturb**2)

    @property
    def response_peak(self) -> Any:
        """The time from a kick to the largest x: ln(τ/``tau_short``)/splitting, or atan(ωτ)/ω."""
        splitting = np.maximum(self.splitting, _TINY_RATE * self.slow_rate)
        frequency = np.maximum(self.frequency, _TINY_RATE * self.slow_rate)
        if_damped = np.log1p(splitting / self.slow_rate) / splitting
        if_oscillating = np.arctan(frequency / self.slow_rate) / frequency
        return np.where(self.frequency > 0, if_oscillating, if_damped)

    def transition(self, gap: Floats) -> tuple[Floats, Floats, Floats]:
        """Return A₁₁, A₁₂ and A₂₂ of the matrix that carries x and x′/√a₂ across a gap.

        A₂₁ is −A₁₂. With the response to a kick G(t) = e^(−t/τ) (1 − e^(−splitting·t))/splitting,
        or e^(−t/τ) sin(ωt)/ω, they are G′ + a₁G, √a₂ G and G′. No term divides by a difference of
        the two timescales, so they may be equal.
        """
        splitting = np.maximum(self.splitting, _TINY_RATE * self.slow_rate)
        decay = np.exp(-self.slow_rate * gap)
        phase = self.frequency * gap
        fast_damping = -np.expm1(-splitting * gap)
        response = decay * fast_damping / splitting * np.sinc(phase / math.pi)
        level = decay * np.cos(phase)
        slope = level * (1 - fast_damping) - self.slow_rate * response
        return level + self.slow_rate * response, np.sqrt(self.a2) * response, slope

    def structure_function(self, lag: Floats) -> Floats:
        """SF² = 2 var(x) [(1 − A₁₁) + a₂τₚ² (1 − A₂₂)]."""
        of_level, _, of_slope = self.transition(lag)
        unexplained = (1 - of_level) + self.a2 * self.tau_perturb**2 * (1 - of_slope)
        return self.sd_of_x * np.sqrt(2 * np.maximum(unexplained, 0.0))

    def power_spectrum(self, frequency: Floats) -> Floats:
        """P(f) = 2b₀² (1 + τₚ²ω²) / ((a₂ − ω²)² + a₁²ω²), at ω = 2πf."""
        square = (math.tau * frequency) ** 2
        driving = 2 * self.b0**2 * (1 + self.tau_perturb**2 * square)
        return driving / ((self.a2 - square) ** 2 + self.a1**2 * square)

    def path(self, days: Floats, rng: np.random.Generator) -> Floats:
        """Simulate Y − μ for one set of parameters, from the exact transition density."""
        order = np.argsort(days, kind="stable")
        a11, a12, a22 = self.transition(np.diff(days[order], prepend=days[order][:1]))
        # The first state owes nothing to an earlier one.
        for element in (a11, a12, a22):
            element[:1] = 0.0

        # The Cholesky factor of I − AAᵀ. That of the slope comes first, as it is the larger.
        slope_sd = np.sqrt(np.maximum(1 - a12**2 - a22**2, 0.0))
        shared_sd = a12 * (a11 - a22) / np.maximum(slope_sd, 1e-8)
        level_sd = np.sqrt(np.maximum(1 - a11**2 - a12**2 - shared_sd**2, 0.0))
        first, second = rng.standard_normal((2, len(days)))
        steps = np.array([a11, a12, a22, shared_sd * first + level_sd * second, slope_sd * first])

        # The recursion is much faster on Python's floats than on the elements of an array.
        weight = float(np.sqrt(self.a2) * self.tau_perturb)
        level = 0.0
        slope = 0.0
        values = []
        for keep_level, mix, keep_slope, level_step, slope_step in zip(
            *steps.tolist(), strict=True
        ):
            next_level = keep_level * level + mix * slope + level_step
            slope = keep_slope * slope - mix * level + slope_step
            level = next_level
            values.append(level + weight * slope)

        path = np.empty(len(days))
        path[order] = values
        return self.sd_of_x * path


def oscillator_of(draws: Mapping[str, Any]) -> Oscillator:
    """Return the oscillator of ``sigma``, ``tau``, ``tau_short``, and any of the other two."""
    tau = np.asarray(draws["tau"], np.float64)
    slow_rate = 1 / tau
    quality = np.maximum(draws.get("quality", 0.0), CRITICAL_QUALITY)
    # Q = √(1 + ω²τ²)/2.
    frequency = slow_rate * np.sqrt(4 * quality**2 - 1)
    splitting = np.where(frequency > 0, 0.0, np.maximum(1 / draws["tau_short"] - slow_rate, 0.0))
    undriven = Oscillator(slow_rate, splitting, frequency, draws.get("tau_perturb", 0.0), b0=0.0)
    return undriven._replace(b0=draws["sigma"] * tau * undriven.a2)
