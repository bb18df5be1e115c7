"""What emcee needs of a model, and the error model's part of that.

A point is one row of an array of unbounded coordinates, with a row for each walker.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit, log_expit, logit

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.mixture import ErrorLaw
from .kernels import filter_log_likelihood
from .proposal import StudentMixture

#: Beyond this, a parameter sampled by its logarithm overflows once it is squared.
LARGEST_LOG = 300.0
# A draw on a bound of its prior starts a walker this far inside.
_MARGIN = 1e-9


class Target(Protocol):
    """A posterior density."""

    #: A broad density over the coordinates `leap_axes` that covers every mode the model can have.
    leaps: StudentMixture
    leap_axes: slice

    def coordinates(self, draws: Posterior) -> Floats:
        """Return the points of draws that lie along the first axis."""

    def parameters(self, points: Floats) -> Posterior:
        """Reverse `coordinates`."""

    def log_prior(self, points: Floats) -> Floats:
        """Return the prior density of the coordinates, up to a constant."""

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        """Return the likelihood, up to a constant; it becomes exact as `fineness` rises from 1."""


class Series(NamedTuple):
    """Data less their mean, rᵢ = xᵢ + εᵢ, where xᵢ ~ N(decayᵢ xᵢ₋₁, step_varianceᵢ) and x₀ = 0."""

    residual: Floats
    noise: Floats  # the variance of an εᵢ that is no outlier
    decay: Floats
    step_variance: Floats


class ErrorCoordinates:
    """The last coordinates of a point: those of θ and ν, where the error model samples them."""

    def __init__(self, law: ErrorLaw) -> None:
        self._law = law
        self._names = ("theta",) * law.has_theta + ("nu",) * law.has_nu
        self._log_nu_range = math.log(law.nu_upper / law.nu_lower)
        # With a < 1, logit θ has a long lower tail; that of logit θᵃ is short.
        self._theta_power = min(law.theta_a, 1.0)

    def coordinates(self, draws: Posterior) -> list[Floats]:
        """Return logit θᵖ, and the logit of where ln ν lies between its bounds."""
        shares = []
        if self._law.has_theta:
            shares.append(np.maximum(draws["theta"], 0) ** self._theta_power)
        if self._law.has_nu:
            shares.append(np.log(np.maximum(draws["nu"] / self._law.nu_lower, 1)))
            shares[-1] /= self._log_nu_range
        return [logit(np.clip(share, _MARGIN, 1 - _MARGIN)) for share in shares]

    def parameters(self, points: Floats) -> Posterior:
        """Reverse `coordinates`."""
        draws = {}
        if self._law.has_theta:
            draws["theta"] = np.exp(self._log_theta(points))
        if self._law.has_nu:
            draws["nu"] = self._law.nu_lower * np.exp(self._log_nu_range * expit(points[:, -1]))
        return draws

    def _log_theta(self, points: Floats) -> Floats:
        return log_expit(points[:, -len(self._names)]) / self._theta_power

    def log_prior(self, points: Floats) -> Floats:
        """Return the density of the coordinates under θ ~ Beta(a, b) and a uniform ν."""
        density = np.zeros(len(points))
        if self._law.has_theta:
            log_theta = self._log_theta(points)
            density += self._law.theta_a * log_theta + log_expit(-points[:, -len(self._names)])
            density += (self._law.theta_b - 1) * np.log(-np.expm1(log_theta))
        if self._law.has_nu:
            last = points[:, -1]
            density += self._log_nu_range * expit(last) + log_expit(last) + log_expit(-last)
        return density

    def log_likelihood(self, points: Floats, series: Iterable[Series], fineness: float) -> Floats:
        """Return the likelihood of each point's series under that point's θ and ν."""
        draws, law = self.parameters(points), self._law
        thetas = draws.get("theta", np.full(len(points), float(law.all_outliers)))
        nus = draws.get("nu", np.full(len(points), math.nan))
        return np.array(
            [
                filter_log_likelihood(*arrays, theta, nu, law.alpha, fineness, law.is_laplace)
                for arrays, theta, nu in zip(series, thetas, nus, strict=True)
            ]
        )
