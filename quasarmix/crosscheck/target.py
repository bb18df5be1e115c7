"""The interface of a posterior that emcee can sample, and the part that all error models share.

emcee works in unbounded coordinates. `points` is an array of them, with one row for each walker.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit, log_expit, logit

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.mixture import ErrorLaw
from .kernels import filter_log_likelihoods
from .proposal import StudentMixture

#: Beyond this, a parameter sampled by its logarithm overflows once it is squared.
LARGEST_LOG = 300.0
# A draw on a bound of its prior starts a walker this far inside.
_MARGIN = 1e-9
# The filter takes as many points at once as have this many residuals, which bounds its memory.
_RESIDUALS_AT_ONCE = 2**14


class Target(Protocol):
    """A posterior density."""

    #: A broad density that covers every mode the model can have. A leap is a proposal drawn from
    #: it, which lets a walker change mode. It redraws only the coordinates `leap_axes`.
    leaps: StudentMixture
    leap_axes: slice

    def coordinates(self, draws: Posterior) -> Floats:
        """Return the points of draws that lie along the first axis."""

    def parameters(self, points: Floats) -> Posterior:
        """Reverse `coordinates`."""

    def log_prior(self, points: Floats) -> Floats:
        """Return the log prior density of the coordinates, up to a constant."""

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        """Return ln L, up to a constant. It becomes exact as `fineness` rises from 1."""


class ErrorArguments(NamedTuple):
    """The last arguments of a filter, which `filter_log_likelihoods` describes."""

    thetas: Floats
    nus: Floats
    alpha: float
    is_laplace: bool
    fineness: float


class Filtered(Protocol):
    """The data and the process at several points."""

    def log_likelihoods(self, errors: ErrorArguments) -> Floats:
        """Run the filter."""


class FilterInputs(NamedTuple):
    """The arrays that the filter takes, for several points.

    The residuals are the data less their mean. They are modelled as rᵢ = xᵢ + εᵢ, where x is a
    damped random walk about zero.
    """

    residuals: Floats  # of shape (point, epoch)
    noises: Floats  # likewise, the variance of an εᵢ that is not an outlier
    gaps: Floats  # the time from each epoch to the next
    taus: Floats
    walk_variances: Floats
    #: What to add to ln L, if the residuals' unit depends on the point.
    log_jacobians: Floats | float = 0.0

    def log_likelihoods(self, errors: ErrorArguments) -> Floats:
        # Any other layout of the arrays would have the kernel compiled again.
        in_own_unit = filter_log_likelihoods(
            np.ascontiguousarray(self.residuals),
            np.ascontiguousarray(self.noises),
            self.gaps,
            np.ascontiguousarray(self.taus),
            self.walk_variances,
            *errors,
        )
        return in_own_unit + self.log_jacobians


class ErrorCoordinates:
    """The last coordinates of a point: those of θ and ν, where the error model samples them."""

    def __init__(self, law: ErrorLaw, epochs: int) -> None:
        self._law = law
        self._points_at_once = max(_RESIDUALS_AT_ONCE // epochs, 1)
        # ν is the last coordinate, and θ comes before it.
        self._nu_axis = -1
        self._theta_axis = -2 if law.has_nu else -1
        self._log_nu_range = math.log(law.nu_upper / law.nu_lower)
        # Under a Beta(a, b) prior with a < 1, logit θ has a long lower tail. That of logit θᵖ is
        # short if the power p is a.
        self._theta_power = min(law.theta_a, 1.0)

    def coordinates(self, draws: Posterior) -> list[Floats]:
        """Return logit θᵖ, and the logit of where ln ν lies between its bounds."""
        shares = []
        if self._law.has_theta:
            shares.append(np.maximum(draws["theta"], 0) ** self._theta_power)
        if self._law.has_nu:
            log_nu_above_lower = np.log(np.maximum(draws["nu"] / self._law.nu_lower, 1))
            shares.append(log_nu_above_lower / self._log_nu_range)
        return [logit(np.clip(share, _MARGIN, 1 - _MARGIN)) for share in shares]

    def parameters(self, points: Floats) -> Posterior:
        """Reverse `coordinates`."""
        draws = {}
        if self._law.has_theta:
            draws["theta"] = np.exp(self._log_theta(points))
        if self._law.has_nu:
            share = expit(points[:, self._nu_axis])
            draws["nu"] = self._law.nu_lower * np.exp(self._log_nu_range * share)
        return draws

    def _log_theta(self, points: Floats) -> Floats:
        return log_expit(points[:, self._theta_axis]) / self._theta_power

    def log_prior(self, points: Floats) -> Floats:
        """Return the log density of the coordinates under θ ~ Beta(a, b) and a uniform ν."""
        density = np.zeros(len(points))
        if self._law.has_theta:
            log_theta = self._log_theta(points)
            density += self._law.theta_a * log_theta + log_expit(-points[:, self._theta_axis])
            density += (self._law.theta_b - 1) * np.log(-np.expm1(log_theta))
        if self._law.has_nu:
            logit_nu = points[:, self._nu_axis]
            log_nu_above_lower = self._log_nu_range * expit(logit_nu)
            density += log_nu_above_lower + log_expit(logit_nu) + log_expit(-logit_nu)
        return density

    def log_likelihood(
        self, points: Floats, inputs_of: Callable[[Floats], Filtered], fineness: float
    ) -> Floats:
        """Return ln L under each point's θ and ν. `inputs_of` takes some of the points."""
        law = self._law
        draws = self.parameters(points)
        fixed_theta = 1.0 if law.all_outliers else 0.0
        thetas = draws.get("theta", np.full(len(points), fixed_theta))
        nus = draws.get("nu", np.full(len(points), math.nan))

        log_likelihoods = np.empty(len(points))
        for start in range(0, len(points), self._points_at_once):
            some = slice(start, start + self._points_at_once)
            errors = ErrorArguments(
                thetas[some], nus[some], float(law.alpha), law.is_laplace, fineness
            )
            log_likelihoods[some] = inputs_of(points[some]).log_likelihoods(errors)
        return log_likelihoods
