"""The population's parameters: unbounded coordinates, their prior, and the names users see.

A point holds, in order:

- the coefficients of ln σ, and then of ln τ, on a constant and the standardised covariates;
- the logarithms of the two scatters, and the inverse tanh of their correlation;
- for the covariates that have errors, their coefficients on the exact ones, and the Cholesky factor
  of their true covariance: the logarithm of its diagonal, then its entries below that;
- the logits of θ, and of where ν lies between its bounds, if those are sampled.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.mixture import ErrorLaw
from quasarmix.models.hierarchical import HierarchicalPrior
from .kernels.layout import MEANS, NORMAL_SIZE, VARIANCES
from .priors import priors_of
from .sample import POWERS, PopulationSample
from .settings import PopulationSettings

#: The variances of ln σ and ln τ among the outsiders, before a scale multiplies them.
BROAD_VARIANCE = np.array([1.5, 2.5]) ** 2
#: Normals, as `layout` has them, for two kinds of star. The means are from the sample's centre.
STELLAR_NORMALS = np.array(
    [
        [4.0, -7.0, 2.25, 0.0, 4.0],  # fast variables
        [-4.0, -2.0, 1.0, 0.0, 6.25],  # constant stars
    ]
)

# Heavy tails are a sum of normals whose variances are scaled by α. For Student's t, the values of
# ln α are a sinh of evenly spaced nodes, and end near α = 300.
_T_NODES = 0.5 * np.arange(-4, 8)
_T_LN_ALPHA = 0.35 * np.sinh(_T_NODES)
# For the Laplace distribution, these are the values of α over its mean.
_LAPLACE_ALPHA = np.exp(0.8 * np.arange(-4, 4))
# An error model with this α, the default, leaves `BROAD_VARIANCE` as it is.
_USUAL_ALPHA = 100.0

# The prior variance of each coefficient and Cholesky entry of the noisy covariates.
_COVARIATE_VARIANCE = 4.0
_START_LOGIT_THETA = -3.0
_START_LOGIT_NU = -2.0

# The variables of a `Population`.
SIGMA_AND_TAU = slice(0, 2)
NOISY_COVARIATES = slice(2, None)


class Population(NamedTuple):
    """Several points, as the likelihood takes them.

    Given the exact covariates, a member's variables are jointly normal. They are ln σ, ln τ, and
    the true values of the noisy covariates.
    """

    #: Of shape (point, variable, column of the design).
    coefficients: Floats
    #: Of shape (point, variable, variable).
    covariance: Floats
    #: Each point's prior probabilities of the space's `member_scales` and `outsider_normals`.
    member_shares: Floats
    outsider_shares: Floats


class ParameterSpace:
    """Converts points, which are the rows of an array, to populations and to named draws.

    Attributes
    ----------
    size
        The number of coordinates.
    scatters
        Where the logarithms of the two scatters are in a point. The correlation comes next.
    member_scales
        The members' covariance is multiplied by each of these, in a mixture. Only Student's t
        errors have more than one.
    outsider_normals
        The components of the outsiders' distribution. There are none unless θ is sampled.
    """

    def __init__(self, sample: PopulationSample, prior: HierarchicalPrior, law: ErrorLaw) -> None:
        self.sample = sample
        self.law = law
        self.priors, _ = priors_of(sample, prior)

        noisy_count = int(sample.is_noisy.sum())
        design_columns = sample.design.shape[1]
        self._noisy_count = noisy_count
        self._below_diagonal = np.tril_indices(noisy_count, -1)

        self.size = 0
        self._coefficients = self._add_coordinates(2 * (design_columns + noisy_count))
        self.scatters = self._add_coordinates(2)
        self._correlation = self._add_coordinates(1)
        self._x_coefficients = self._add_coordinates(noisy_count * design_columns)
        self._x_diagonal = self._add_coordinates(noisy_count)
        self._x_below_diagonal = self._add_coordinates(noisy_count * (noisy_count - 1) // 2)
        self._theta = self._add_coordinates(1 if law.has_theta else 0)
        self._nu = self._add_coordinates(1 if law.has_nu else 0)
        self._covariate_model = slice(self._x_coefficients.start, self._x_below_diagonal.stop)

        self.member_scales = _tail_scales(law) if law.all_outliers else np.ones(1)
        self.outsider_normals = _outsider_normals(sample, law)

    def population(self, points: Floats) -> Population:
        """Return the distributions that the points stand for."""
        coefficients, covariance = self._relation(points)
        if self._noisy_count:
            coefficients, covariance = self._with_noisy_covariates(points, coefficients, covariance)

        shares = self._tail_shares(points)
        if stars := self.sample.star_shares:
            shares = np.hstack([(1 - sum(stars)) * shares, np.tile(stars, (len(points), 1))])
        if not self.law.has_theta:
            return Population(coefficients, covariance, shares, np.empty((len(points), 0)))
        logit_theta = points[:, self._theta]
        outsider_shares = expit(logit_theta) * shares
        return Population(coefficients, covariance, expit(-logit_theta), outsider_shares)

    def log_prior(self, points: Floats) -> Floats:
        """Return the prior density of the coordinates, up to a constant."""
        priors = self.priors
        coefficients, covariance = self._relation(points)
        coefficients = self._in_data_units(priors.basis @ coefficients, priors.pivot)
        variances = ((priors.basis @ covariance) * priors.basis).sum(axis=-1)
        atanh_correlation = points[:, self._correlation]
        # Each term has a row for each point, and any number of columns.
        terms = [
            -0.5 * ((coefficients - priors.mean) ** 2 / priors.variance).sum(axis=-1),
            # With a uniform correlation, the density of the covariance matrix is
            # p(A) p(A′) / √(AA′) in either basis.
            -2 * np.log1p(variances / priors.A_scale) - 0.5 * np.log(variances),
            # The Jacobian from that matrix to the scatters and the correlation's coordinate.
            3 * points[:, self.scatters],
            -2 * np.logaddexp(atanh_correlation, -atanh_correlation),
        ]

        if self._noisy_count:
            ln_diagonal = points[:, self._x_diagonal]
            unbounded = [points[:, self._x_coefficients], points[:, self._x_below_diagonal]]
            entries = np.hstack([*unbounded, np.exp(ln_diagonal)])
            terms.append(-0.5 * entries**2 / _COVARIATE_VARIANCE)
            terms.append(ln_diagonal)  # the Jacobian

        # θ has a beta prior and ν a uniform one. Either has no column if it is not sampled.
        logit_theta = points[:, self._theta]
        logit_nu = points[:, self._nu]
        terms.append(
            self.law.theta_a * log_expit(logit_theta) + self.law.theta_b * log_expit(-logit_theta)
        )
        terms.append(log_expit(logit_nu) + log_expit(-logit_nu))
        return np.hstack(terms).sum(axis=1)

    def start(self) -> Floats:
        """Return a point that covers the bulk of the objects, or all if none may be an outlier."""
        estimates = self.sample.curves.estimate - self.sample.curves.frame_shift
        centre = np.median(estimates, axis=0)
        if self.law.has_outliers:
            scatters = np.median(np.abs(estimates - centre), axis=0)
        else:
            scatters = estimates.std(axis=0)
        coefficients = np.zeros((2, 1 + len(self.sample.spread)))
        coefficients[:, 0] = centre

        point = np.zeros(self.size)
        point[self._coefficients] = coefficients.ravel()
        point[self.scatters] = np.log(0.1 + scatters)
        point[self._theta] = _START_LOGIT_THETA
        point[self._nu] = _START_LOGIT_NU
        return point

    def posterior(self, points: Floats) -> Posterior:
        """Return the draws by name: those of the quantity that was asked for, then the rest."""
        draws = self.relation_of(self.sample.quantity, points, prefix="")
        for quantity in ("sigma", "tau"):
            if quantity != self.sample.quantity:
                draws.update(self.relation_of(quantity, points, self.sample.prefix_of(quantity)))
        draws["correlation"] = np.tanh(points[:, self._correlation.start])
        if self.law.has_theta:
            draws["theta"] = expit(points[:, self._theta.start])
        if self.law.has_nu:
            draws["nu"] = self._nu_of(points)[:, 0]
        for number, column in enumerate(points[:, self._covariate_model].T):
            draws[f"covariate_model_{number}"] = column
        return draws

    def points(self, posterior: Posterior) -> Floats:
        """Reverse `posterior`, for draws of any shape."""
        sample = self.sample
        draws = {name: values.ravel() for name, values in posterior.items()}
        points = np.empty((len(draws["A"]), self.size))

        by_quantity = []
        variances = []
        for quantity in ("sigma", "tau"):
            prefix = sample.prefix_of(quantity)
            by_quantity.append([draws[prefix + name] for name in sample.measurements.coefficients])
            variances.append(draws[prefix + "A"])

        # Of shape (point, quantity, coefficient), and moved to the standardised covariates.
        coefficients = np.array(by_quantity).transpose(2, 0, 1)
        coefficients[..., 0] += coefficients[..., 1:] @ sample.origin
        coefficients[..., 1:] *= sample.spread
        points[:, self._coefficients] = coefficients.reshape(len(points), -1)
        points[:, self.scatters] = 0.5 * np.log(variances).T
        points[:, self._correlation.start] = np.arctanh(draws["correlation"])

        for number, column in enumerate(range(self.size)[self._covariate_model]):
            points[:, column] = draws[f"covariate_model_{number}"]
        if self.law.has_theta:
            points[:, self._theta.start] = logit(draws["theta"].clip(1e-300, 1 - 1e-15))
        if self.law.has_nu:
            share = (draws["nu"] - self.law.nu_lower) / (self.law.nu_upper - self.law.nu_lower)
            points[:, self._nu.start] = logit(share.clip(1e-15, 1 - 1e-15))
        return points

    def relation_of(self, quantity: str, points: Floats, prefix: str) -> Posterior:
        """Return the intercept, the slopes and A of one of `POWERS`, with a prefix on each name."""
        powers = np.array(POWERS[quantity])
        coefficients, covariance = self._relation(points)
        coefficients = self._in_data_units(powers @ coefficients, pivot=0.0)

        names = self.sample.measurements.coefficients
        draws = {prefix + name: column for name, column in zip(names, coefficients.T, strict=True)}
        draws[prefix + "A"] = covariance @ powers @ powers
        return draws

    def _add_coordinates(self, count: int) -> slice:
        """Lengthen a point by `count` coordinates, and return where they are."""
        first = self.size
        self.size += count
        return slice(first, self.size)

    def _relation(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of ln σ and ln τ, and their covariance about that relation."""
        coefficients = points[:, self._coefficients].reshape(len(points), 2, -1)
        scatters = np.exp(points[:, self.scatters])
        correlation = np.tanh(points[:, self._correlation, None])
        correlation_matrix = np.where(np.eye(2), 1.0, correlation)
        return coefficients, correlation_matrix * scatters[:, None] * scatters[..., None]

    def _with_noisy_covariates(
        self, points: Floats, coefficients: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """Turn a `_relation` on all the covariates into a joint normal, given the exact ones."""
        count = self._noisy_count
        is_noisy = np.append(False, self.sample.is_noisy)  # the constant is exact
        on_exact = points[:, self._x_coefficients].reshape(len(points), count, -1)
        cholesky = np.exp(points[:, self._x_diagonal, None]) * np.eye(count)
        rows, columns = self._below_diagonal
        cholesky[:, rows, columns] = points[:, self._x_below_diagonal]

        # The response of every variable to the true values of the noisy covariates.
        response = np.zeros((len(points), 2 + count, count))
        response[:, SIGMA_AND_TAU] = coefficients[..., is_noisy]
        response[:, NOISY_COVARIATES] = np.eye(count)

        joint_coefficients = response @ on_exact
        joint_coefficients[:, SIGMA_AND_TAU] += coefficients[..., ~is_noisy]
        root = response @ cholesky
        joint_covariance = root @ root.mT
        joint_covariance[:, SIGMA_AND_TAU, SIGMA_AND_TAU] += covariance
        return joint_coefficients, joint_covariance

    def _tail_shares(self, points: Floats) -> Floats:
        """Return the probability of each of `_tail_scales`, of shape (point, scale)."""
        shares = np.ones((len(points), 1))
        if self.law.has_nu:
            # The density of ln α for α ~ IG(ν/2, ν/2), times the spacing of the nodes in ln α.
            deviance = _T_LN_ALPHA + np.exp(-_T_LN_ALPHA) - 1
            shares = np.cosh(_T_NODES) * np.exp(-0.5 * self._nu_of(points) * deviance)
        elif self.law.is_laplace:
            # The density of ln α for an exponential α.
            shares = shares * _LAPLACE_ALPHA * np.exp(-_LAPLACE_ALPHA)
        return shares / shares.sum(axis=1, keepdims=True)

    def _in_data_units(self, coefficients: Floats, pivot: Floats | float) -> Floats:
        """Undo the standardisation, with the intercept taken where the covariates are `pivot`."""
        unscaled = coefficients / np.append(1.0, self.sample.spread)
        slopes = unscaled[..., 1:]
        unscaled[..., 0] += (slopes * (pivot - self.sample.origin)).sum(axis=-1)
        return unscaled

    def _nu_of(self, points: Floats) -> Floats:
        """Return ν, of shape (point, 1)."""
        share = expit(points[:, self._nu])
        return self.law.nu_lower + (self.law.nu_upper - self.law.nu_lower) * share


def _tail_scales(law: ErrorLaw) -> Floats:
    """Return the factors on the variance of the normals that make up the error model's tails."""
    if law.has_nu:
        return np.exp(_T_LN_ALPHA)
    relative_alpha = _LAPLACE_ALPHA if law.is_laplace else np.ones(1)
    return relative_alpha * law.alpha / _USUAL_ALPHA


def _outsider_normals(sample: PopulationSample, law: ErrorLaw) -> Floats:
    """Return the broad normals about the sample's centre, then any stellar ones."""
    scales = _tail_scales(law) if law.has_theta else np.empty(0)
    broad = np.zeros((len(scales), NORMAL_SIZE))
    broad[:, VARIANCES] = np.outer(scales, BROAD_VARIANCE)
    normals = np.vstack([broad, STELLAR_NORMALS[: len(sample.star_shares)]])
    normals[:, MEANS] += sample.centre
    return normals


def space_of(sample: PopulationSample, settings: PopulationSettings) -> ParameterSpace:
    """Return the space of a fit. Unless it is given, θ has a weak prior with a mean of 0.1."""
    law = settings.law(sample.object_count)
    if settings.outlier_prior.k is None and settings.outlier_prior.m is None:
        law = law._replace(theta_a=1.0, theta_b=9.0)
    return ParameterSpace(sample, settings.prior, law)
