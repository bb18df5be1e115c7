"""A mixture of multivariate t densities, from which emcee's walkers draw independent proposals."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from quasarmix.core.arrays import Floats

_DEGREES_OF_FREEDOM = 6.0
_MOST_COMPONENTS = 8
_MOST_POINTS = 6000
_POINTS_PER_COMPONENT_AND_AXIS = 60
_EM_ROUNDS = 20
# A walker sticks in a tail that is proposed too rarely, so each axis gets a component that is
# stretched along it.
_WIDE_SHARE, _WIDENING = 0.25, 6.0
_KNOTS, _LAST_SCORE = 17, 2.8


class StudentMixture:
    """Components with weights (k,), centres (k, d) and scale matrices (k, d, d)."""

    def __init__(
        self,
        weights: Any,
        centres: Any,
        scales: Any,
        degrees_of_freedom: float = _DEGREES_OF_FREEDOM,
    ) -> None:
        self._freedom = degrees_of_freedom
        self._weights = np.asarray(weights) / np.sum(weights)
        self._centres = np.asarray(centres)
        self._roots = np.linalg.cholesky(scales)
        self._whiteners = np.linalg.inv(self._roots).transpose(0, 2, 1)
        self._log_heights = np.log(self._weights) - np.linalg.slogdet(self._roots)[1]

    @classmethod
    def uncorrelated(cls, centres: Any, widths: Any) -> "StudentMixture":
        """Return equal components, given a row of centres and a row of widths for each."""
        return cls(np.ones(len(centres)), centres, [np.diag(np.square(row)) for row in widths])

    @classmethod
    def fitted(
        cls,
        points: Floats,
        rng: np.random.Generator,
        degrees_of_freedom: float = _DEGREES_OF_FREEDOM,
    ) -> "StudentMixture":
        """Fit a chain's points by expectation-maximisation, erring on the wide side."""
        points = rng.permutation(points)[:_MOST_POINTS]
        count, axes = points.shape
        size = int(np.clip(count // (_POINTS_PER_COMPONENT_AND_AXIS * axes), 1, _MOST_COMPONENTS))
        spread = np.diag(points.var(axis=0) + 1e-12)
        mixture = cls(np.ones(size), points[:size], [spread] * size)
        for _ in range(_EM_ROUNDS):
            terms = mixture._log_terms(points)
            shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
            # One pseudo-point of the whole spread keeps a component from shrinking onto a walker.
            weights = shares.sum(axis=1) + 1.0
            centres = (shares @ points + points.mean(axis=0)) / weights[:, None]
            offsets = points - centres[:, None]
            scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
            scales = (scatter + spread) / weights[:, None, None]
            mixture = cls(weights, centres, scales)
        whole = np.cov(points.T) + 0.01 * spread
        wide = [whole + _WIDENING * np.outer(row, row) / row[at] for at, row in enumerate(whole)]
        return cls(
            [*weights, *[_WIDE_SHARE * count / axes] * axes],
            [*centres, *[points.mean(axis=0)] * axes],
            [*scales, *wide],
            degrees_of_freedom,
        )

    def _log_terms(self, points: Floats) -> Floats:
        squares = np.square((points - self._centres[:, None]) @ self._whiteners).sum(axis=-1)
        power = (self._freedom + points.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log1p(squares / self._freedom)

    def propose(self, points: Floats, random: Any, *, axes: slice) -> tuple[Floats, Floats]:
        """Redraw the coordinates `axes`; also return ln q(old)/q(new), as `emcee.moves` wants."""
        count, old = len(points), points[:, axes]
        chosen = random.choice(len(self._weights), size=count, p=self._weights)
        steps = (self._roots[chosen] @ random.standard_normal((*old.shape, 1)))[..., 0]
        stretch = np.sqrt(self._freedom / random.chisquare(self._freedom, (count, 1)))
        proposed = points.copy()
        proposed[:, axes] = new = self._centres[chosen] + stretch * steps
        density = np.logaddexp.reduce(self._log_terms(np.concatenate([old, new])), axis=0)
        return proposed, density[:count] - density[count:]


class WarpedMixture:
    """A `StudentMixture` of coordinates that are first stretched until each alone is normal.

    A mixture needs a component for every combination of skewed axes, such as a joint fit's jitters.
    """

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        scores = np.linspace(-_LAST_SCORE, _LAST_SCORE, _KNOTS)
        # The ramp keeps knots apart where a walker has stuck.
        knots = np.quantile(points, ndtr(scores), axis=0) + np.outer(
            scores, 0.01 * points.std(axis=0)
        )
        self._knots, self._scores = knots.T, np.broadcast_to(scores, knots.T.shape)
        warped = _stretched(points, self._knots, self._scores)[0]
        self._mixture = StudentMixture.fitted(warped, rng, degrees_of_freedom=3 * points.shape[1])

    def propose(self, points: Floats, random: Any, *, axes: slice) -> tuple[Floats, Floats]:
        """As `StudentMixture.propose`."""
        old, log_stretch = _stretched(points, self._knots, self._scores)
        new, log_ratio = self._mixture.propose(old, random, axes=axes)
        proposed, log_shrinkage = _stretched(new, self._scores, self._knots)
        return proposed, log_ratio + log_stretch + log_shrinkage


def _stretched(points: Floats, knots: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Map each axis linearly between and beyond its knots. Return the ln Jacobians too."""
    piece, axis = (points[..., None] > knots[:, 1:-1]).sum(axis=-1), np.arange(len(knots))
    slope = (np.diff(targets) / np.diff(knots))[axis, piece]
    return targets[axis, piece] + slope * (points - knots[axis, piece]), np.log(slope).sum(axis=1)
