"""How far a population fit can be trusted: the error of its tables, and its fit to the data."""

import math

import numpy as np

from quasarmix.core.arrays import Array, Floats
from .marginal import Marginal, Terms

# Halving the spacing of a cubic's nodes divides its error by 16.
_COARSE_TO_FINE = 15.0
# The tests rely on sums being normal.
_FEWEST_OBJECTS_PER_SCORE = 5


class _FromHalfTheDraws(Marginal):
    def tables(self, rows: slice) -> Array:
        return super().tables(rows) + self.sample.curves.half_excess[rows]


class _FromHalfTheNodes(Marginal):
    def tables(self, rows: slice) -> Array:
        return np.ascontiguousarray(super().tables(rows)[:, ::2, ::2])


def table_errors(marginal: Marginal, points: Floats) -> Floats:
    """Return how ln L's error scatters over the posterior: from noise, its bias, and the grid.

    Such a scatter bounds the shift of any posterior mean, in posterior standard deviations.
    """
    space, weight, whole = marginal.space, marginal.sample.weight, marginal.pointwise(points)
    # The two halves err by this much in opposite ways, and their mean by as much again.
    noise = np.expm1(_FromHalfTheDraws(space).pointwise(points) - whole).clip(-1, 1)
    grid = (_FromHalfTheNodes(space).pointwise(points) - whole) / _COARSE_TO_FINE
    return np.array([np.std(weight @ error) for error in (noise, 0.5 * noise**2, grid)])


def misfits(marginal: Marginal, point: Floats) -> dict[str, float]:
    """Return score tests of the members' distribution, each N(0, 1) if the model is right.

    A test is a function of the members' residuals whose mean should be zero. Its posterior mean is
    found for each object, and what the fitted parameters could absorb is regressed out.
    """
    sample = marginal.sample
    pieces = [_residual_moments(marginal, terms) for terms in marginal.all_terms(point[None])]
    inside, *moments = np.concatenate(pieces).T
    x, names = sample.standardised.T, sample.measurements.covariate_names
    fitted, least = [inside - inside.mean(), moments.pop()], {}
    tests: dict[str, Floats] = {}
    for at, quantity in enumerate(("ln sigma", "ln tau")):
        mean, variance, skewness, kurtosis = moments[at::2]
        fitted += [mean, variance, *(mean * x)]
        tests |= {f"skewness of {quantity}": skewness, f"tails of {quantity}": kurtosis}
        # Higher moments understate their own noise, so take at least that of normal errors.
        learned = (mean**2 / np.maximum(inside, 1e-9) - variance).clip(0, 1)
        least[f"skewness of {quantity}"] = 6 * sample.weight @ learned**3
        least[f"tails of {quantity}"] = 24 * sample.weight @ learned**4
        for name, column in zip(names, x, strict=True):
            tests[f"curvature of {quantity} in {name}"] = mean * column**2
            tests[f"scatter of {quantity} against {name}"] = variance * column
    if sample.object_count < _FEWEST_OBJECTS_PER_SCORE * len(fitted):
        return dict.fromkeys(tests, math.nan)
    scores, own = (
        np.transpose([np.bincount(sample.objects, sample.weight * each) for each in columns])
        for columns in (fitted, tests.values())
    )
    left = own - scores @ np.linalg.lstsq(scores, own, rcond=1e-9)[0]
    # A covariate with two values has no curvature to test.
    size = np.hypot(np.linalg.norm(left, axis=0), 1e-6 * np.linalg.norm(own, axis=0) + 1e-300)
    size = np.maximum(size, np.sqrt([least.get(name, 0.0) for name in tests]))
    return dict(zip(tests, (left.sum(axis=0) / size).tolist(), strict=True))


def _residual_moments(marginal: Marginal, terms: Terms) -> Floats:
    """Return, by curve, P(member), Hermite polynomials of the two residuals, and their product."""
    members = slice(len(marginal.space.member_scales))
    moments = terms.moments[:, 0, members] / terms.likelihood[..., None]
    normals = terms.normals[:, 0, members]
    mass, sd = moments[..., :1], np.sqrt(normals[..., [2, 4]])
    first, second, third, fourth = (
        moments[..., at] / sd**power
        for power, at in enumerate(([1, 2], [3, 5], [6, 7], [8, 9]), start=1)
    )
    product = (moments[..., 4:5] - mass * normals[..., 3:4]) / sd.prod(axis=-1, keepdims=True)
    hermite = [first, second - mass, third - 3 * first, fourth - 6 * second + 3 * mass]
    return np.concatenate([mass, *hermite, product], axis=-1).sum(axis=1)


def residual_draws(
    marginal: Marginal, points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return draws of each curve's two standardised residuals as a member, and their weights.

    If the model is right, they follow the population's own distribution.
    """
    sample, members, residuals, weights = marginal.sample, len(marginal.space.member_scales), [], []
    for terms in marginal.all_terms(points):
        share = terms.moments[:, :, :members, 0].sum(axis=-1) / terms.likelihood
        terms.moments[:, :, members:] = 0.0
        draws = marginal.draws(terms, 1, rng)[:, :, 0] + sample.curves.frame_shift[terms.rows, None]
        sd = np.sqrt(np.diagonal(terms.known.covariance, axis1=-2, axis2=-1))
        residuals.append(
            (draws.swapaxes(0, 1) - terms.known.mean).swapaxes(0, 1) / sd.swapaxes(0, 1)
        )
        weights.append(share * sample.weight[terms.rows, None])
    return np.concatenate(residuals).reshape(-1, 2), np.concatenate(weights).ravel()
