"""How far a population fit can be trusted: the error of its tables, and its fit to the data."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Bools, Floats
from .kernels.layout import COVARIANCE, CROSS_MOMENT, MASS, PURE_MOMENTS, VARIANCES
from .marginal import Components, MarginalLikelihood

# Halving the spacing of a cubic's nodes divides its error by 16. So the coarse and fine tables
# differ by 15 times the error of the fine one.
_COARSE_TO_FINE = 15.0
# The tests rely on sums being normal.
_FEWEST_OBJECTS_PER_SCORE = 5
# The variances of the third and fourth Hermite polynomials of a standard normal: 3! and 4!.
_VARIANCE_OF_SKEWNESS = 6
_VARIANCE_OF_KURTOSIS = 24


class _FromHalfTheDraws(MarginalLikelihood):
    def tables(self, rows: slice) -> Array:
        return super().tables(rows) + self.sample.curves.half_excess[rows]


class _FromHalfTheNodes(MarginalLikelihood):
    def tables(self, rows: slice) -> Array:
        return np.ascontiguousarray(super().tables(rows)[:, ::2, ::2])


class ResidualMoments(NamedTuple):
    """Each curve's posterior means of functions of its standardised residuals r as a member.

    A function counts as zero where the curve is an outsider. The four Hermite polynomials have the
    shape (2, curve), with a row for ln σ and one for ln τ.
    """

    membership: Floats  # 1
    mean: Floats  # r
    variance: Floats  # r² − 1
    skewness: Floats  # r³ − 3r
    kurtosis: Floats  # r⁴ − 6r² + 3
    correlation: Floats  # the product of the two r, less its expected value


def table_errors(marginal: MarginalLikelihood, points: Floats, best: Floats) -> Floats:
    """Return how much each of three errors of ln L scatters over the posterior.

    They are the tables' Monte Carlo noise, the bias that it gives a logarithm, and the error of
    interpolation. Such a scatter bounds the shift of any posterior mean, in standard deviations.
    `best` is the `pointwise` likelihood at the points.
    """
    from_half_the_draws = _FromHalfTheDraws(marginal.space, like=marginal).pointwise(points)
    from_half_the_nodes = _FromHalfTheNodes(marginal.space, like=marginal).pointwise(points)

    # The two halves differ from their mean by about as much as that mean errs.
    noise = np.expm1(from_half_the_draws - best).clip(-1, 1)
    bias = 0.5 * noise**2
    interpolation = (from_half_the_nodes - best) / _COARSE_TO_FINE
    weight = marginal.sample.weight
    return np.array([np.std(weight @ error) for error in (noise, bias, interpolation)])


def misfits(marginal: MarginalLikelihood, point: Floats) -> dict[str, float]:
    """Return score tests of the members' distribution, each N(0, 1) if the model is right.

    A test is a function of the members' residuals whose mean should be zero. Its posterior mean is
    found for each object, and what the fitted parameters could absorb is regressed out.
    """
    sample = marginal.sample
    moments = residual_moments(marginal, point)
    covariates = sample.standardised.T

    # Each list or dict entry has a value for each curve. `scores` are those of fitted parameters.
    scores = [moments.membership - moments.membership.mean(), moments.correlation]
    tests: dict[str, Floats] = {}
    least_variances = {}
    for row, quantity in enumerate(("ln sigma", "ln tau")):
        mean = moments.mean[row]
        variance = moments.variance[row]
        scores.extend([mean, variance])
        scores.extend(mean * covariates)

        # Higher moments understate their own noise, so take at least that of normal errors.
        # `reliability` is the share of the population's variance that a curve's data resolve.
        reliability = (mean**2 / np.maximum(moments.membership, 1e-9) - variance).clip(0, 1)
        name = f"skewness of {quantity}"
        tests[name] = moments.skewness[row]
        least_variances[name] = _VARIANCE_OF_SKEWNESS * sample.weight @ reliability**3
        name = f"tails of {quantity}"
        tests[name] = moments.kurtosis[row]
        least_variances[name] = _VARIANCE_OF_KURTOSIS * sample.weight @ reliability**4

        for name, column in zip(sample.measurements.covariate_names, covariates, strict=True):
            tests[f"curvature of {quantity} in {name}"] = mean * column**2
            tests[f"scatter of {quantity} against {name}"] = variance * column

    bands = np.unique(sample.bands).tolist()
    for band in bands if len(bands) > 1 else ():
        offsets = _offsets_of(sample.bands == band, moments.mean, marginal, point)
        tests[f"level of ln sigma in band {band}"], tests[f"level of ln tau in band {band}"] = (
            offsets
        )

    if sample.object_count < _FEWEST_OBJECTS_PER_SCORE * len(scores):
        return dict.fromkeys(tests, math.nan)
    statistics = _standardised_sums(
        tests=sample.by_object(np.transpose(list(tests.values()))),
        scores=sample.by_object(np.transpose(scores)),
        least_variances=[least_variances.get(name, 0.0) for name in tests],
    )
    return dict(zip(tests, statistics.tolist(), strict=True))


def _offsets_of(is_own: Bools, mean: Floats, marginal: MarginalLikelihood, point: Floats) -> Floats:
    """Return what each of some curves says of an offset in ln σ, and in ln τ. Others have zeros.

    A curve's σ and τ are correlated, so an offset in either moves the `mean` residuals of both.
    This separates them, so that a test names the one that is off.
    """
    covariance = marginal.space.population(point[None]).covariance[0, :2, :2]
    sd = np.sqrt(np.diag(covariance))
    response = np.cov(mean[:, is_own], bias=True)
    return covariance / np.outer(sd, sd) @ np.linalg.pinv(response) @ mean * is_own


def _standardised_sums(tests: Floats, scores: Floats, least_variances: list[float]) -> Floats:
    """Regress the scores out of each test, and return its sum over its standard deviation."""
    residual = tests - scores @ np.linalg.lstsq(scores, tests, rcond=1e-9)[0]
    # Only rounding is left of some tests, such as the curvature in a covariate with two values.
    rounding = 1e-6 * np.linalg.norm(tests, axis=0) + 1e-300
    sd = np.hypot(np.linalg.norm(residual, axis=0), rounding)
    return residual.sum(axis=0) / np.maximum(sd, np.sqrt(least_variances))


def residual_moments(marginal: MarginalLikelihood, point: Floats) -> ResidualMoments:
    """Return the moments of every curve under the population at one point."""
    blocks = [_hermite_means(marginal, block) for block in marginal.all_components(point[None])]
    rows = np.concatenate(blocks).T
    mean, variance, skewness, kurtosis = np.split(rows[1:-1], 4)
    return ResidualMoments(rows[0], mean, variance, skewness, kurtosis, rows[-1])


def _hermite_means(marginal: MarginalLikelihood, components: Components) -> Floats:
    """Return the fields of `ResidualMoments` side by side, with a row for each curve."""
    only_point = 0
    members = slice(len(marginal.space.member_scales))
    moments = components.moments[:, only_point, members] / components.likelihood[..., None]
    normals = components.normals[:, only_point, members]
    sd = np.sqrt(normals[..., VARIANCES])

    mass = moments[..., MASS, None]
    first, second, third, fourth = (
        moments[..., positions] / sd**power for power, positions in PURE_MOMENTS.items()
    )
    hermite = [first, second - mass, third - 3 * first, fourth - 6 * second + 3 * mass]
    excess_covariance = moments[..., CROSS_MOMENT, None] - mass * normals[..., COVARIANCE, None]
    correlation = excess_covariance / sd.prod(axis=-1, keepdims=True)
    return np.concatenate([mass, *hermite, correlation], axis=-1).sum(axis=1)
