"""Intervals that allow for what the light curves of one object share.

An object's bands show the same variations, so the chains give its curves one object's weight
between them. That would be right if each band merely repeated the others. But a slope on wavelength
is measured by the differences between bands, in which the shared part cancels, and for such a
parameter the chains' posterior is too wide.

Write s for a curve's score, the gradient of its ln likelihood, and s̄ for the mean over one object's
curves. The chains' posterior has the precision H + P, where H = Σ weight s sᵀ and P is the prior's.
The total score really has the variance J = Σ s̄ s̄ᵀ. So the estimate has the covariance

    (H + P)⁻¹ (J + P) (H + P)⁻¹,

which is a sandwich clustered by object. A linear map takes the draws from the one to the other.
J is at most H, so the map only ever narrows, and with one curve for each object it does nothing.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import eigh

from quasarmix.core.arrays import Floats

if TYPE_CHECKING:
    from .marginal import MarginalLikelihood
    from .space import ParameterSpace

_DIFFERENCE_STEP = 1e-3
# J is estimated from few objects in a small sample, and would then be too small by chance in some
# direction. So it is blended with H, as if this many more objects had bands that were all alike.
_ALIKE_OBJECTS = 4
# This much precision in every direction keeps the matrices positive definite.
_LEAST_PRECISION = 1e-3


class Narrowing(NamedTuple):
    """The map from the chains' points to the posterior's: centre + matrix (point − centre)."""

    centre: Floats
    matrix: Floats

    def applied(self, points: Floats) -> Floats:
        return self.centre + (points - self.centre) @ self.matrix.T

    def undone(self, points: Floats) -> Floats:
        return self.centre + (points - self.centre) @ np.linalg.inv(self.matrix).T


def curve_scores(marginal: "MarginalLikelihood", point: Floats) -> Floats:
    """Return the gradient of each curve's ln likelihood, of shape (curve, coordinate)."""
    steps = _DIFFERENCE_STEP * np.eye(len(point))
    above = marginal.pointwise(point + steps)
    below = marginal.pointwise(point - steps)
    return (above - below) / (2 * _DIFFERENCE_STEP)


def narrowing_of(marginal: "MarginalLikelihood", points: Floats) -> Narrowing | None:
    """Return the map for the chains' `points`, or None if no object has several curves."""
    sample = marginal.sample
    if not sample.has_several_curves_per_object:
        return None
    centre = np.median(points, axis=0)
    scores = curve_scores(marginal, centre)
    # A band that lies off the relation has scores that are not zero on average. That is a misfit,
    # and must not count as information.
    for band in np.unique(sample.bands):
        is_own = sample.bands == band
        scores[is_own] -= np.average(scores[is_own], axis=0, weights=sample.weight[is_own])

    assumed = (sample.weight * scores.T) @ scores  # H
    mean_scores = sample.by_object(scores)
    blend = _ALIKE_OBJECTS / (_ALIKE_OBJECTS + sample.object_count)
    clustered = (1 - blend) * mean_scores.T @ mean_scores + blend * assumed  # J
    of_prior = _prior_precision(marginal.space, centre)  # P

    # Along each of these directions the variance falls by its own ratio.
    ratios, directions = eigh(clustered + of_prior, assumed + of_prior)
    matrix = (directions * np.sqrt(ratios.clip(0, 1))) @ np.linalg.inv(directions)
    return Narrowing(centre, matrix)


def _prior_precision(space: "ParameterSpace", point: Floats) -> Floats:
    """Return minus the second derivatives of the log prior, made positive definite."""
    size = len(point)
    steps = _DIFFERENCE_STEP * np.eye(size)

    def at_corners(first_sign: int, second_sign: int) -> Floats:
        corners = point + first_sign * steps[:, None] + second_sign * steps
        return space.log_prior(corners.reshape(-1, size)).reshape(size, size)

    mixed = at_corners(1, 1) - at_corners(1, -1) - at_corners(-1, 1) + at_corners(-1, -1)
    precisions, axes = np.linalg.eigh(-mixed / (2 * _DIFFERENCE_STEP) ** 2)
    return (axes * np.maximum(precisions, _LEAST_PRECISION)) @ axes.T
