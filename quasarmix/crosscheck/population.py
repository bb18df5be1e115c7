"""The posterior of a population, written a second time from the manual's account of the model.

It takes from the fit only data: the covariates, each curve's table of likelihood, and the shares of
stars. So it checks the integrals, the prior and the sampler. A recovery test checks the tables.
"""

import math

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior
from quasarmix.models.population import PopulationFit, narrowed, sample_of, widened
from .population_kernels import write_integrals
from .proposal import StudentMixture
from .target import ErrorCoordinates

# Rows that turn ln σ and ln τ into each quantity.
_POWERS = {"sigma": [1.0, 0.0], "tau": [0.0, 1.0], "sf_inf": [1.0, 0.5]}
# The coordinates of the scatters and the correlation are kept within this. The posterior has no
# weight beyond it, and the correlation would round to ±1.
_FARTHEST = 15.0
# The outsiders' scales of ln σ and ln τ. Then the offsets from the sample's centre, and the
# standard deviations, of fast variables and of constant stars.
_BROAD_SD = np.array([1.5, 2.5])
_STARS = np.array([[4.0, -7.0, 1.5, 2.0], [-4.0, -2.0, 1.0, 2.5]])
# Heavy tails are a sum of normals, whose variances are multiplied by α.
_LN_ALPHAS = np.arange(-4.0, 8.0, 0.3)
_NEGLIGIBLE_SHARE = 1e-8


class PopulationTarget:
    """A `Target` for two relations: that of ln σ or ln SF∞, and that of ln τ.

    Its coordinates are their coefficients about the covariates' means, ln of their two variances,
    the inverse tanh of their correlation, the model of any noisy covariates, and then θ and ν.
    """

    def __init__(self, fit: PopulationFit) -> None:
        self._fit = fit
        self._sample = sample_of(fit)
        self._asked = self._sample.quantity
        self._quantities = ["sf_inf" if self._asked == "sf_inf" else "sigma", "tau"]
        self._basis = np.array([_POWERS[quantity] for quantity in self._quantities])
        self._names = ["beta", *(f"beta_{name}" for name in fit.covariate_names)]
        self._x_mean = fit.covariates.mean(axis=0)
        self._x_sd = fit.covariates.std(axis=0)
        self._x_names = [name for name in fit.posterior if name.startswith("covariate_model_")]

        self._law = fit.settings.law(len(set(fit.labels.tolist())))
        if fit.settings.outlier_prior.k is None and fit.settings.outlier_prior.m is None:
            self._law = self._law._replace(theta_a=1.0, theta_b=9.0)
        self._errors = ErrorCoordinates(self._law, len(fit.y))
        _, objects, counts = np.unique(fit.labels, return_inverse=True, return_counts=True)
        self._weights = 1 / counts[objects]
        self._outsiders: dict[float, tuple[Floats, Floats]] = {}

        first = 2 * len(self._names)
        self._coefficient_axes = slice(first)
        self._variance_axes = slice(first, first + 2)
        self._correlation_axis = first + 2
        self._x_axes = slice(first + 3, first + 3 + len(self._x_names))

        # Distant objects either do not belong, or widen the population. So the leaps cover both
        # small and large values of the two variances.
        self.leap_axes = self._variance_axes
        self.leaps = StudentMixture.uncorrelated([[-3.0, -2.0], [0.0, 1.0]], [[1.0, 2.0]] * 2)

    def coordinates(self, draws: Posterior) -> Floats:
        draws = widened(self._fit, draws)
        prefixes = [self._prefix(quantity) for quantity in ("sigma", "tau")]
        by_quantity = [[draws[prefix + name] for name in self._names] for prefix in prefixes]
        coefficients = self._basis @ np.transpose(by_quantity, (2, 0, 1))
        coefficients[..., 0] += coefficients[..., 1:] @ self._x_mean

        variances = np.column_stack([draws[f"{prefix}A"] for prefix in prefixes])
        covariance = self._basis @ _matrices(variances, draws["correlation"]) @ self._basis.T
        variances, correlation = _variances_and_correlation(covariance)
        columns = [
            coefficients.reshape(len(variances), -1),
            np.log(variances),
            np.arctanh(correlation),
        ]
        columns += [draws[name] for name in self._x_names]
        return np.column_stack([*columns, *self._errors.coordinates(draws)])

    def parameters(self, points: Floats) -> Posterior:
        coefficients, covariance = self._of_sigma_and_tau(points)
        coefficients[..., 0] -= coefficients[..., 1:] @ self._x_mean
        draws = {}
        for quantity in dict.fromkeys([self._asked, "sigma", "tau"]):
            powers = np.array(_POWERS[quantity])
            prefix = self._prefix(quantity)
            for name, column in zip(self._names, (powers @ coefficients).T, strict=True):
                draws[prefix + name] = column
            draws[f"{prefix}A"] = powers @ covariance @ powers
        _, draws["correlation"] = _variances_and_correlation(covariance)
        draws.update(self._errors.parameters(points))
        draws.update(zip(self._x_names, points[:, self._x_axes].T, strict=True))
        return narrowed(self._fit, draws)

    def log_prior(self, points: Floats) -> Floats:
        coefficients = points[:, self._coefficient_axes].reshape(len(points), 2, -1)
        ln_variances = points[:, self._variance_axes]
        density = self._errors.log_prior(points)
        for row, quantity in enumerate(self._quantities):
            density += self._log_prior_of_relation(
                quantity, coefficients[:, row], ln_variances[:, row]
            )

        atanh_correlation = points[:, self._correlation_axis]
        density -= 2 * np.log(np.cosh(atanh_correlation))  # a uniform correlation
        for point, coordinates in enumerate(points[:, self._x_axes] if self._x_names else ()):
            on_exact, root = self._covariate_model(coordinates)
            density[point] -= (np.sum(on_exact**2) + np.sum(root**2)) / (2 * 2.0**2)
            density[point] += np.log(np.diag(root)).sum()

        is_inside = np.abs(np.column_stack([ln_variances / 2, atanh_correlation])) < _FARTHEST
        return np.where(is_inside.all(axis=1), density, -math.inf)

    def log_likelihood(self, points: Floats, fineness: float) -> Floats:
        if not len(points):
            return np.empty(0)
        coefficients, covariance = self._of_sigma_and_tau(points)
        errors = self._errors.parameters(points)
        totals = np.empty(len(points))
        for point in range(len(points)):
            normals, log_density = self._members(
                coefficients[point], covariance[point], points[point]
            )
            alphas, shares = self._tails(errors["nu"][point] if "nu" in errors else math.nan)
            if self._law.all_outliers:
                likelihood = self._with_heavy_tails(normals, alphas, shares, fineness)
            else:
                likelihood = self._integrals(normals, fineness)
            if self._law.has_theta:
                theta = errors["theta"][point]
                likelihood = (1 - theta) * likelihood + theta * self._as_outsider(shares, fineness)
            totals[point] = self._weights @ (np.log(likelihood + 1e-300) + log_density)
        return totals

    def _prefix(self, quantity: str) -> str:
        return "" if quantity == self._asked else f"ln_{quantity}_"

    def _of_sigma_and_tau(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of ln σ and ln τ about the means, and their covariance."""
        inverse = np.linalg.inv(self._basis)
        coefficients = points[:, self._coefficient_axes].reshape(len(points), 2, -1)
        variances = np.exp(points[:, self._variance_axes])
        covariance = _matrices(variances, np.tanh(points[:, self._correlation_axis]))
        return inverse @ coefficients, inverse @ covariance @ inverse.T

    def _log_prior_of_relation(
        self, quantity: str, coefficients: Floats, ln_variance: Floats
    ) -> Floats:
        curves = self._sample.curves
        level = coefficients[:, 0]
        slopes = coefficients[:, 1:]
        typical = np.median(curves.estimate - curves.frame_shift, axis=0) @ _POWERS[quantity]
        mean = math.log(300.0) if quantity == "tau" else typical
        variance = math.log(10**1.5) ** 2
        slope_variance = 1 / self._x_sd**2
        scale = 0.5**2

        given = self._fit.settings.prior
        if quantity == self._asked:
            if given.beta_mean is not None or given.beta_variance:
                # The user's prior is that of the intercept, where every covariate is zero.
                level = level - slopes @ self._x_mean
                mean = mean if given.beta_mean is None else given.beta_mean
                variance = given.beta_variance or variance + self._x_mean**2 @ slope_variance
            slope_variance = np.asarray(given.slope_variance or slope_variance)
            scale = given.A_scale or scale

        squares = (level - mean) ** 2 / variance + (slopes**2 / slope_variance).sum(axis=1)
        return ln_variance - 2 * np.log(scale + np.exp(ln_variance)) - 0.5 * squares

    def _covariate_model(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return the noisy covariates' coefficients on the exact ones, and a Cholesky factor."""
        is_noisy = self._sample.curves.covariate_errors.any(axis=0)
        count = int(is_noisy.sum())
        size = count * (1 + is_noisy.size - count)
        root = np.diag(np.exp(coordinates[size : size + count]))
        root[np.tril_indices(count, -1)] = coordinates[size + count :]
        return coordinates[:size].reshape(count, -1), root

    def _members(
        self, coefficients: Floats, covariance: Floats, point: Floats
    ) -> tuple[Floats, Floats]:
        """Return each curve's normal as a member, and the ln density of its noisy covariates."""
        curves = self._sample.curves
        x = (self._fit.covariates - self._x_mean) / self._x_sd
        slopes = coefficients[:, 1:] * self._x_sd
        covariances = np.tile(covariance, (len(x), 1, 1))
        log_density = np.zeros(len(x))
        if self._x_names:
            # Each true covariate is replaced by its mean given the measured one, and what is still
            # unknown of it adds to the scatter.
            is_noisy = curves.covariate_errors.any(axis=0)
            on_exact, root = self._covariate_model(point[self._x_axes])
            expected = on_exact[:, 0] + x[:, ~is_noisy] @ on_exact[:, 1:].T
            true = root @ root.T
            noise = (curves.covariate_errors / self._x_sd)[:, is_noisy] ** 2
            measured = true + noise[:, None] * np.eye(len(true))
            precision = np.linalg.inv(measured)
            residual = (x[:, is_noisy] - expected)[..., None]
            x[:, is_noisy] = expected + (true @ precision @ residual)[..., 0]
            unknown = true - true @ precision @ true
            covariances += slopes[:, is_noisy] @ unknown @ slopes[:, is_noisy].T
            chi_square = (residual.mT @ precision @ residual).ravel()
            log_density = -0.5 * (chi_square + np.linalg.slogdet(measured)[1])

        means = coefficients[:, 0] + x @ slopes.T + curves.frame_shift
        variances, correlation = _variances_and_correlation(covariances)
        return np.column_stack([means, np.sqrt(variances), correlation]), log_density

    def _tails(self, nu: float) -> tuple[Floats, Floats]:
        """Return the values of α, and the share of each."""
        alphas = np.exp(_LN_ALPHAS)
        if self._law.has_nu:
            log_shares = -0.5 * nu * (_LN_ALPHAS + 1 / alphas)  # α is inverse-gamma
        elif self._law.is_laplace:
            log_shares = _LN_ALPHAS - alphas  # α is exponential
        else:
            alphas = np.ones(1)
            log_shares = np.zeros(1)
        if not self._law.has_nu:
            alphas = alphas * self._law.alpha / 100
        shares = np.exp(log_shares - log_shares.max())
        return alphas, shares / shares.sum()

    def _with_heavy_tails(
        self, normals: Floats, alphas: Floats, shares: Floats, fineness: float
    ) -> Floats:
        total = np.zeros(len(normals))
        for alpha, share in zip(alphas, shares, strict=True):
            if share > _NEGLIGIBLE_SHARE:
                total += share * self._integrals(_scaled(normals, alpha), fineness)
        return total

    def _as_outsider(self, shares: Floats, fineness: float) -> Floats:
        """Return each curve's likelihood if it does not belong."""
        star_shares = np.array(self._sample.star_shares)
        if fineness not in self._outsiders:
            count = len(self._weights)
            centre = np.median(self._sample.curves.estimate, axis=0)
            broad = np.tile([*centre, *_BROAD_SD, 0.0], (count, 1))
            of_broad = [
                self._integrals(_scaled(broad, alpha), fineness) for alpha in self._tails(1.0)[0]
            ]
            stars = [np.tile([*(centre + star[:2]), *star[2:], 0.0], (count, 1)) for star in _STARS]
            of_stars = [self._integrals(normals, fineness) for normals in stars]
            self._outsiders[fineness] = (np.array(of_broad), np.array(of_stars))
        by_alpha, by_star = self._outsiders[fineness]
        return (1 - star_shares.sum()) * shares @ by_alpha + star_shares @ by_star[
            : len(star_shares)
        ]

    def _integrals(self, normals: Floats, fineness: float) -> Floats:
        curves = self._sample.curves
        out = np.empty(len(normals))
        row = np.empty(curves.log_likelihood.shape[-1])
        write_integrals(curves.log_likelihood, curves.box, normals, float(fineness), row, out)
        return out


def _scaled(normals: Floats, alpha: float) -> Floats:
    """Return the normals with their variances multiplied by α."""
    root = math.sqrt(alpha)
    return normals * [1.0, 1.0, root, root, 1.0]


def _matrices(variances: Floats, correlation: Floats) -> Floats:
    """Return 2 × 2 covariance matrices."""
    covariance = correlation * np.sqrt(variances.prod(axis=1))
    return np.transpose([[variances[:, 0], covariance], [covariance, variances[:, 1]]], (2, 0, 1))


def _variances_and_correlation(matrices: Floats) -> tuple[Floats, Floats]:
    """Reverse `_matrices`."""
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    return variances, matrices[:, 0, 1] / np.sqrt(variances.prod(axis=1))
