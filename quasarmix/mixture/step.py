"""The one extra step that makes a Gibbs sampler with Gaussian errors robust."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quasarmix.core.arguments import seed_or_fresh
from quasarmix.core.arrays import Bools, Floats, as_float_array
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from .density import FARTHEST_LAPLACE, NEAREST_LAPLACE, log_mixture, log_outlier_density
from .error_models import error_model_named
from .prior import DEFAULT_OUTLIER_SHARE, OutlierPrior, checked_outlier_prior, error_law

# Keeps the inflation, which is of this order, well inside the range of a float.
_LARGEST_SQUARE = 1e200


class MixtureErrors:
    """The outlier part of one Markov chain, for a Gibbs sampler of your own.

    Datum i has the error εᵢ ~ N(0, αᵢ^zᵢ Vᵢ), with zᵢ ~ Bernoulli(θ) and αᵢ ~ IG(ν/2, ν/2). Call
    `update` once in each sweep, and use ``inflation * V`` wherever your sampler used ``V``.

    Parameters
    ----------
    errors
        ``"mixture"`` (Gaussian + t), ``"gaussian"`` (every z is 0), ``"student-t"`` (every z is 1),
        ``"gaussian-mixture"`` (α is fixed, by default at 100) or ``"laplace-mixture"`` (α is
        exponential, with that mean).
    outlier_prior
        An `OutlierPrior`, to change the priors of θ and ν, or the fixed α.
    seed
        A whole number, or your sampler's own `numpy.random.Generator`.

    Attributes
    ----------
    z : numpy.ndarray
        Which data the last update drew as outliers.
    inflation : numpy.ndarray
        What the last update returned.
    theta, nu : float
        Their last draws. θ is 0 or 1 where the model fixes z, and ν is NaN where there is no t.

    Examples
    --------
    The mean of twenty numbers with unit variance, one of them wrongly recorded:

    >>> rng = np.random.default_rng(1)
    >>> y = np.append(rng.normal(size=19), 30.0)
    >>> step, mean = MixtureErrors(seed=rng), 0.0
    >>> for sweep in range(500):
    ...     weight = 1 / step.update(y - mean, 1.0)
    ...     mean = rng.normal(weight @ y / weight.sum(), weight.sum() ** -0.5)
    >>> int(step.outlier_probability.argmax()), bool(abs(mean) < 1)
    (19, True)
    """

    def __init__(
        self,
        *,
        errors: str = "mixture",
        outlier_prior: OutlierPrior | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        self._errors = errors
        self._model = error_model_named(errors)
        self._prior = checked_outlier_prior(outlier_prior)
        if isinstance(seed, np.random.Generator):
            self._rng = seed
        else:
            self._rng = random_stream(seed_or_fresh(seed), "errors")
        # The first update sets this and `_law`, since the default prior depends on the data's size.
        self._shape: tuple[int, ...] | None = None

        self.z: Bools = np.empty(0, dtype=bool)
        self.inflation: Floats = np.empty(0)
        self.theta = self._model.share(self._prior.m or DEFAULT_OUTLIER_SHARE)
        lower, upper = self._prior.nu_bounds
        self.nu = math.sqrt(lower * upper) if self._model.has_nu else math.nan
        self.restart_average()

    def update(self, residuals: ArrayLike, variance: ArrayLike) -> Floats:
        """Draw z, α, θ and ν, and return each datum's variance inflation αᶻ, of shape (n,).

        Parameters
        ----------
        residuals
            The data less their current latent values: shape (n,), or (n, p) for vectors, each of
            which is an outlier as a whole. The shape must be the same at every call.
        variance
            The stated variances, never the inflated ones. For scalars: one number, or shape (n,).
            For vectors: covariance matrices of shape (p, p) or (n, p, p).

        Raises
        ------
        QuasarmixError
            If the shapes do not match, a number is not finite, or a variance is not positive
            (definite). The chain's state is then unchanged.
        """
        residuals = as_float_array("residuals", residuals)
        if self._shape not in (None, residuals.shape):
            raise QuasarmixError(
                f"residuals had shape {self._shape} and now have {residuals.shape}; "
                "make one MixtureErrors for each data set and chain"
            )
        square = _squared_distances(residuals, as_float_array("variance", variance))
        if self._shape is None:
            self._shape = residuals.shape
            self._law = error_law(self._model, self._prior, len(square))

        dimensions = residuals[0].size
        if self._model.has_nu:
            self._update_nu(square, dimensions)
        self._update_z(square, dimensions)
        if self._model.has_theta:
            self._update_theta()
        self._update_inflation(square, dimensions)
        return self.inflation

    @property
    def outlier_probability(self) -> Floats:
        """Each datum's P(z = 1), averaged over the updates since `restart_average`."""
        if not self._updates:
            raise QuasarmixError("there is no outlier probability until update has been called")
        return self._probability_sum / self._updates

    def restart_average(self) -> None:
        """Leave all updates so far out of `outlier_probability`; call it when warm-up ends."""
        self._probability_sum: Any = 0.0
        self._updates = 0

    def __repr__(self) -> str:
        if self._shape is None:
            return f"<MixtureErrors: {self._errors} errors, not yet updated>"
        facts = [f"{self._errors} errors", f"z = 1 for {self.z.sum()} of {len(self.z)}"]
        facts += [f"{name} = {getattr(self, name):.3g}" for name in self._model.parameters]
        return f"<MixtureErrors: {', '.join(facts)}>"

    def _update_nu(self, square: Floats, dimensions: int) -> None:
        """Take a Metropolis step in ln ν with z and α integrated out. Given α, ν would crawl."""

        def log_density(nu: float) -> float:
            log_outlier = log_outlier_density(self._model, square, nu, self._law.alpha, dimensions)
            return float(log_mixture(square, log_outlier, self.theta).sum()) + math.log(nu)

        # The step's size is random, from one that spans the prior to one as fine as n data need.
        step = 2.0 * (1.0 + self.theta * len(square)) ** (-0.5 * self._rng.random())
        proposed = self.nu * math.exp(step * self._rng.standard_normal())
        if self._law.nu_lower < proposed < self._law.nu_upper:
            change = log_density(proposed) - log_density(self.nu)
            if -self._rng.standard_exponential() < change:
                self.nu = proposed

    def _update_z(self, square: Floats, dimensions: int) -> None:
        """Draw z with α integrated out, so that a gross outlier need not wait for a lucky α."""
        if self._model.has_theta:
            alpha = self._law.alpha
            log_outlier = log_outlier_density(self._model, square, self.nu, alpha, dimensions)
            log_total = log_mixture(square, log_outlier, self.theta)
            probability = np.exp(math.log(self.theta) + log_outlier - log_total)
        else:
            probability = np.full(len(square), self.theta)
        self.z = self._rng.random(len(square)) < probability
        self._probability_sum = self._probability_sum + probability
        self._updates += 1

    def _update_theta(self) -> None:
        """Draw θ | z ~ Beta(a + outliers, b + n − outliers), and keep it off 0 and 1."""
        law = self._law
        outliers = int(self.z.sum())
        theta = self._rng.beta(law.theta_a + outliers, law.theta_b + len(self.z) - outliers)
        self.theta = min(max(theta, 1e-300), 1 - 1e-15)

    def _update_inflation(self, square: Floats, dimensions: int) -> None:
        """Draw each outlier's α from its conditional, unless α is fixed."""
        self.inflation = np.where(self.z, self._law.alpha, 1.0)
        if self._model.has_nu:
            # α ~ IG((ν + p)/2, (ν + square)/2).
            gamma = self._rng.standard_gamma(0.5 * (self.nu + dimensions), self.z.sum())
            self.inflation[self.z] = 0.5 * (self.nu + square[self.z]) / gamma
        elif self._model.is_laplace and self.z.any():
            self.inflation[self.z] = self._draw_laplace_alphas(square[self.z], dimensions)

    def _draw_laplace_alphas(self, square: Floats, dimensions: int) -> Floats:
        """Draw α ∝ α^(−p/2) exp(−α/mean − square/2α), a generalised inverse Gaussian."""
        from scipy.stats import geninvgauss

        mean = self._law.alpha
        distance = np.maximum(np.sqrt(2 * square / mean), NEAREST_LAPLACE)
        return geninvgauss.rvs(
            p=1 - dimensions / 2,
            b=np.minimum(distance, FARTHEST_LAPLACE),
            scale=mean / 2 * distance,
            random_state=self._rng,
        )


def _squared_distances(residuals: Floats, variance: Floats) -> Floats:
    """Return rᵀV⁻¹r for each datum."""
    _check_shapes(residuals, variance)
    _check_finite("residuals", residuals)
    _check_finite("variance", variance)
    if residuals.ndim == 1 and variance.min() <= 0:
        raise QuasarmixError(f"variance[{variance.argmin()}] is not positive")

    with np.errstate(over="ignore"):
        if residuals.ndim == 1:
            square = (residuals / np.sqrt(variance)) ** 2
        else:
            whitened = np.linalg.solve(_cholesky(variance), residuals[..., None])
            square = (whitened**2).sum(axis=(1, 2))
    if not square.max() < _LARGEST_SQUARE:
        raise QuasarmixError(
            f"residual {square.argmax()} is over {_LARGEST_SQUARE**0.5:g} standard errors from 0"
        )
    return square


def _check_shapes(residuals: Floats, variance: Floats) -> None:
    if residuals.ndim not in (1, 2) or not residuals.size:
        raise QuasarmixError(f"residuals must have shape (n,) or (n, p), not {residuals.shape}")
    datum_shape = residuals.shape[1:]
    one_for_all = datum_shape + datum_shape  # () for scalars, and (p, p) for vectors
    one_for_each = (len(residuals), *one_for_all)
    if variance.shape not in (one_for_all, one_for_each):
        raise QuasarmixError(
            f"residuals of shape {residuals.shape} need a variance of shape {one_for_all} or "
            f"{one_for_each}, not {variance.shape}"
        )


def _check_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        first = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0].tolist()
        raise QuasarmixError(f"{name}{first} is missing or not finite")


def _cholesky(covariance: Floats) -> Floats:
    """Factor the matrices, after checking their symmetry, since numpy reads only one triangle."""
    sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    tolerance = 1e-6 * sd[..., None] * sd[..., None, :]
    is_asymmetric = np.abs(covariance - covariance.mT) > tolerance
    if is_asymmetric.any():
        first = is_asymmetric.any(axis=(-2, -1)).argmax()
        raise QuasarmixError(f"each covariance matrix must be symmetric, and matrix {first} is not")
    try:
        return np.linalg.cholesky(covariance)  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        worst = np.linalg.eigvalsh(covariance).min(axis=-1).argmin()
        raise QuasarmixError(f"covariance matrix {worst} is not positive definite") from None
