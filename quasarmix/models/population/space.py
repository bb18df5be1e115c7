"""The population's parameters: unbounded coordinates, their prior, and the names users see.

A point holds, in order: the coefficients of ln σ and of ln τ on the standardised covariates; the
two log scatters and the inverse tanh of their correlation; for the covariates that have errors,
their coefficients on the exact ones and the Cholesky factor of their true covariance; and the
logits of θ and ν where those are sampled.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.mixture import ErrorLaw
from quasarmix.models.hierarchical import HierarchicalPrior, HierarchicalSettings
from .sample import POWERS, Sample

#: The variances of ln σ and ln τ among non-members, before α multiplies them.
BROAD_VARIANCE = np.array([1.5, 2.5]) ** 2
#: Where fast variables and constant stars lie, from the sample's centre, and their variances.
STELLAR_NORMALS = np.array([[4.0, -7.0, 2.25, 0.0, 4.0], [-4.0, -2.0, 1.0, 0.0, 6.25]])
# Student's t is a sum of normals at these ln α, which ends near α = 300.
_NODES = 0.5 * np.arange(-4, 8)
_LN_ALPHA = 0.35 * np.sinh(_NODES)
# So is the Laplace, at these α over their mean.
_LAPLACE_ALPHA = np.exp(0.8 * np.arange(-4, 4))
_USUAL_ALPHA = 100.0
# The priors of means, slopes and A. With flat ones, a τ beyond the baseline would have no bound.
_MEAN_VARIANCE, _USUAL_LN_TAU = (1.5 * math.log(10)) ** 2, math.log(300.0)
_SLOPE_VARIANCE, _A_SCALE, _COVARIATE_VARIANCE = 1.0, 0.25, 4.0


class Population(NamedTuple):
    """Several points, as the likelihood takes them.

    Given the exact covariates, a member's ln σ, ln τ and true values of the others are normal.
    """

    #: Of shape (point, that variable, column of the design).
    coefficients: Floats
    covariance: Floats
    #: The prior probability of each of `Space.member_scales`, and of `Space.outsider_normals`.
    members: Floats
    outsiders: Floats


class Priors(NamedTuple):
    """Independent priors of two sums of ln σ and ln τ, one of which is the fit's parameter."""

    basis: Floats
    #: The intercept's prior holds at these covariates, a row for each sum.
    pivot: Floats
    #: Of the intercept and the slopes, in the covariates' own units.
    mean: Floats
    variance: Floats
    A_scale: Floats


def priors_of(sample: Sample, given: HierarchicalPrior) -> tuple[Priors, HierarchicalPrior]:
    """Return the priors with every number settled, and those of the fit's parameter at x = 0."""
    lead, count = int(sample.lead == "tau"), len(sample.spread)
    basis = np.array([POWERS["sigma" if lead else sample.lead], POWERS["tau"]])
    centre = np.median(sample.curves.estimate - sample.curves.frame_shift, axis=0)
    mean, pivot = np.zeros((2, count + 1)), np.tile(sample.origin, (2, 1))
    mean[:, 0] = basis[0] @ centre, _USUAL_LN_TAU
    variance = np.tile(np.append(_MEAN_VARIANCE, _SLOPE_VARIANCE / sample.spread**2), (2, 1))
    if isinstance(given.slope_variance, tuple) and len(given.slope_variance) != count:
        raise QuasarmixError(
            f"slope_variance has {len(given.slope_variance)} numbers for {count} covariates"
        )
    variance[lead, 1:] = given.slope_variance or variance[lead, 1:]
    applied = HierarchicalPrior(
        beta_mean=mean[lead, 0] if given.beta_mean is None else given.beta_mean,
        beta_variance=given.beta_variance or variance[lead] @ np.append(1, sample.origin**2),
        slope_variance=tuple(variance[lead, 1:]),
        A_scale=given.A_scale or _A_SCALE,
    )
    if given.beta_mean is not None or given.beta_variance:
        pivot[lead], mean[lead, 0], variance[lead, 0] = 0, applied.beta_mean, applied.beta_variance
    scales = np.where(np.arange(2) == lead, given.A_scale or _A_SCALE, _A_SCALE)
    return Priors(basis, pivot, mean, variance, scales), applied


class Space:
    """Converts points, which are the rows of an array."""

    def __init__(self, sample: Sample, prior: HierarchicalPrior, law: ErrorLaw) -> None:
        self.sample, self.law, self.priors = sample, law, priors_of(sample, prior)[0]
        noisy, exact = int(sample.is_noisy.sum()), sample.design.shape[1]
        self._noisy, self._lower = noisy, np.tril_indices(noisy, -1)
        sizes = [2 * (noisy + exact), 2, 1, noisy * exact, noisy, len(self._lower[0])]
        ends = np.cumsum([0, *sizes, law.has_theta, law.has_nu])
        parts = list(map(slice, ends, ends[1:]))
        self._slopes, self.scatters, self._correlation = parts[:3]
        self._x_slopes, self._x_scatters, self._x_lower, self._theta, self._nu = parts[3:]
        self.size = int(ends[-1])
        alphas = (_LAPLACE_ALPHA if law.is_laplace else np.ones(1)) * law.alpha / _USUAL_ALPHA
        alphas = np.exp(_LN_ALPHA) if law.has_nu else alphas
        self.member_scales = alphas if law.all_outliers else np.ones(1)
        broad = np.zeros((len(alphas) * law.has_theta, 5))
        broad[:, [2, 4]] = np.outer(alphas[: len(broad)], BROAD_VARIANCE)
        self.outsider_normals = np.vstack([broad, STELLAR_NORMALS[: len(sample.star_shares)]])
        self.outsider_normals[:, :2] += sample.centre

    def population(self, points: Floats) -> Population:
        slopes, covariance = self._relation(points)
        shares = np.ones((len(points), 1))
        if self.law.has_nu:
            tail = _LN_ALPHA + np.exp(-_LN_ALPHA) - 1
            shares = np.cosh(_NODES) * np.exp(-0.5 * self._nus(points) * tail)
        elif self.law.is_laplace:
            shares = shares * _LAPLACE_ALPHA * np.exp(-_LAPLACE_ALPHA)
        shares /= shares.sum(axis=1, keepdims=True)
        theta = points[:, self._theta]
        if stars := self.sample.star_shares:
            shares = np.hstack([(1 - sum(stars)) * shares, np.tile(stars, (len(points), 1))])
        weights = (expit(-theta), expit(theta) * shares) if theta.size else (shares, theta)
        if not self._noisy:
            return Population(slopes, covariance, *weights)
        is_noisy = np.append(False, self.sample.is_noisy)
        on_exact = points[:, self._x_slopes].reshape(len(points), self._noisy, -1)
        root = np.exp(points[:, self._x_scatters, None]) * np.eye(self._noisy)
        root[:, *self._lower] = points[:, self._x_lower]
        # The response of every variable to the true values of the noisy covariates.
        response = np.zeros((len(points), 2 + self._noisy, self._noisy))
        response[:, :2], response[:, 2:] = slopes[..., is_noisy], np.eye(self._noisy)
        coefficients, shared = response @ on_exact, (response @ root) @ (response @ root).mT
        coefficients[:, :2] += slopes[..., ~is_noisy]
        shared[:, :2, :2] += covariance
        return Population(coefficients, shared, *weights)

    def log_prior(self, points: Floats) -> Floats:
        """Return the density of the coordinates. The correlation's prior is uniform."""
        priors, law, (slopes, covariance) = self.priors, self.law, self._relation(points)
        slopes = self._in_own_units(priors.basis @ slopes, priors.pivot)
        variances = ((priors.basis @ covariance) * priors.basis).sum(axis=-1)
        stretch = points[:, self._correlation]
        terms = [
            -0.5 * ((slopes - priors.mean) ** 2 / priors.variance).sum(axis=-1),
            # p(A) p(A′) / √(AA′) is the density of the covariance matrix, in either basis.
            -2 * np.log1p(variances / priors.A_scale) - 0.5 * np.log(variances),
            3 * points[:, self.scatters],
            -2 * np.logaddexp(stretch, -stretch),
        ]
        if self._noisy:
            ln_sd = points[:, self._x_scatters]
            normal = np.hstack([points[:, self._x_slopes], points[:, self._x_lower], np.exp(ln_sd)])
            terms += [-0.5 * normal**2 / _COVARIATE_VARIANCE, ln_sd]
        theta, nu = points[:, self._theta], points[:, self._nu]
        terms += [law.theta_a * log_expit(theta) + law.theta_b * log_expit(-theta)]
        return np.hstack([*terms, log_expit(nu) + log_expit(-nu)]).sum(axis=1)

    def start(self) -> Floats:
        """Return a point at the bulk of the objects, or one that takes in all if it must."""
        sample, point = self.sample, np.zeros(self.size)
        estimates = sample.curves.estimate - sample.curves.frame_shift
        centre = np.median(estimates, axis=0)
        point[self._slopes].reshape(2, -1)[:, 0] = centre
        typical = np.median(np.abs(estimates - centre), axis=0)
        spread = typical if self.law.has_outliers else estimates.std(axis=0)
        point[self.scatters] = np.log(0.1 + spread)
        point[self._theta], point[self._nu] = -3.0, -2.0
        return point

    def posterior(self, points: Floats) -> Posterior:
        """Name the draws: the parameter that was asked for, then the rest."""
        draws = self.relation_of(self.sample.lead, points, "")
        for name in ("sigma", "tau"):
            if name != self.sample.lead:
                draws |= self.relation_of(name, points, f"ln_{name}_")
        draws["correlation"] = np.tanh(points[:, self._correlation.start])
        if self.law.has_theta:
            draws["theta"] = expit(points[:, self._theta.start])
        if self.law.has_nu:
            draws["nu"] = self._nus(points)[:, 0]
        hidden = points[:, self._x_slopes.start : self._theta.start]
        return draws | {f"covariate_model_{at}": column for at, column in enumerate(hidden.T)}

    def points(self, posterior: Posterior) -> Floats:
        """Reverse `posterior`, for draws of any shape."""
        sample, flat = self.sample, {name: each.ravel() for name, each in posterior.items()}
        points = np.empty((len(flat["A"]), self.size))
        prefixes = ["" if name == sample.lead else f"ln_{name}_" for name in ("sigma", "tau")]
        names = sample.measurements.coefficients
        slopes = np.array([[flat[each + name] for name in names] for each in prefixes])
        slopes = slopes.transpose(2, 0, 1)
        slopes[..., 0] += slopes[..., 1:] @ sample.origin
        slopes[..., 1:] *= sample.spread
        points[:, self._slopes] = slopes.reshape(len(points), -1)
        points[:, self.scatters] = 0.5 * np.log([flat[each + "A"] for each in prefixes]).T
        points[:, self._correlation.start] = np.arctanh(flat["correlation"])
        for at, column in enumerate(range(self._x_slopes.start, self._theta.start)):
            points[:, column] = flat[f"covariate_model_{at}"]
        if self.law.has_theta:
            points[:, self._theta.start] = logit(flat["theta"].clip(1e-300, 1 - 1e-15))
        if self.law.has_nu:
            share = (flat["nu"] - self.law.nu_lower) / (self.law.nu_upper - self.law.nu_lower)
            points[:, self._nu.start] = logit(share.clip(1e-15, 1 - 1e-15))
        return points

    def relation_of(self, quantity: str, points: Floats, prefix: str) -> Posterior:
        """Return the intercept, the slopes and A of one of `POWERS`."""
        powers, (slopes, covariance) = np.array(POWERS[quantity]), self._relation(points)
        columns = [*self._in_own_units(powers @ slopes, 0.0).T, covariance @ powers @ powers]
        names = (*self.sample.measurements.coefficients, "A")
        return {prefix + name: column for name, column in zip(names, columns, strict=True)}

    def _relation(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of ln σ and ln τ, and their covariance about those."""
        scatters = np.exp(points[:, self.scatters])
        correlation = np.where(np.eye(2), 1.0, np.tanh(points[:, self._correlation, None]))
        slopes = points[:, self._slopes].reshape(len(points), 2, -1)
        return slopes, correlation * scatters[:, None] * scatters[..., None]

    def _in_own_units(self, slopes: Floats, pivot: Floats | float) -> Floats:
        """Undo the standardisation, with the intercept taken where the covariates are `pivot`."""
        own = slopes / np.append(1.0, self.sample.spread)
        own[..., 0] += (own[..., 1:] * (pivot - self.sample.origin)).sum(axis=-1)
        return own

    def _nus(self, points: Floats) -> Floats:
        return self.law.nu_lower + (self.law.nu_upper - self.law.nu_lower) * expit(
            points[:, self._nu]
        )


def space_of(sample: Sample, settings: HierarchicalSettings) -> Space:
    """Return the space of a fit. Unless it is given, θ has a weak prior with a mean of 0.1."""
    law, given = settings.law(sample.object_count), settings.outlier_prior
    if given.k is None and given.m is None:
        law = law._replace(theta_a=1.0, theta_b=9.0)
    return Space(sample, settings.prior, law)
