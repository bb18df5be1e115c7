"""A mixture of multivariate t densities, from which emcee's walkers draw independent proposals."""

from typing import Any

import numpy as np

from quasarmix.core.arrays import Floats

_DEGREES_OF_FREEDOM = 6.0
_MOST_COMPONENTS = 8
_MOST_POINTS = 6000
_POINTS_PER_COMPONENT_AND_AXIS = 60
_EM_ROUNDS = 20
# A walker sticks in a tail that is proposed too rarely, so each axis gets a component that is
# stretched along it.
_WIDE_SHARE, _WIDENING = 0.25, 6.0


class StudentMixture:
    """Components with weights (k,), centres (k, d) and scale matrices (k, d, d)."""

    def __init__(self, weights: Any, centres: Any, scales: Any) -> None:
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
    def fitted(cls, points: Floats, rng: np.random.Generator) -> "StudentMixture":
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
        )

    def _log_terms(self, points: Floats) -> Floats:
        squares = np.square((points - self._centres[:, None]) @ self._whiteners).sum(axis=-1)
        power = (_DEGREES_OF_FREEDOM + points.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log1p(squares / _DEGREES_OF_FREEDOM)

    def propose(self, points: Floats, random: Any, *, axes: slice) -> tuple[Floats, Floats]:
        """Redraw the coordinates `axes`; also return ln q(old)/q(new), as `emcee.moves` wants."""
        count, old = len(points), points[:, axes]
        chosen = random.choice(len(self._weights), size=count, p=self._weights)
        steps = (self._roots[chosen] @ random.standard_normal((*old.shape, 1)))[..., 0]
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        proposed = points.copy()
        proposed[:, axes] = new = self._centres[chosen] + stretch * steps
        density = np.logaddexp.reduce(self._log_terms(np.concatenate([old, new])), axis=0)
        return proposed, density[:count] - density[count:]
