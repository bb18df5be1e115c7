"""A mixture of multivariate t densities, from which emcee's walkers draw independent proposals."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from quasarmix.core.arrays import Floats

_DEGREES_OF_FREEDOM = 6.0
_MOST_COMPONENTS = 8
_MOST_POINTS = 6000
_POINTS_PER_COMPONENT_AND_AXIS = 60
_EM_ROUNDS = 12
# A walker sticks in a tail that is proposed too rarely, so each axis gets a component that is
# stretched along it.
_WIDE_SHARE = 0.25
_WIDENING = 6.0
# A warp is linear between this many knots, which are evenly spaced in normal scores (z-values).
_KNOTS = 17
_LAST_SCORE = 2.8
# This many pieces at each end are each at least this factor longer than the one before.
_TAIL_PIECES = 4
_TAIL_GROWTH = 1.1


class StudentMixture:
    """Components with weights (k,), centres (k, d) and scale matrices (k, d, d)."""

    def __init__(
        self,
        weights: Any,
        centres: Any,
        scales: Any,
        degrees_of_freedom: float = _DEGREES_OF_FREEDOM,
    ) -> None:
        self._degrees = degrees_of_freedom
        self._weights = np.asarray(weights) / np.sum(weights)
        self._cumulative_weights = np.cumsum(self._weights)[:-1]
        self._centres = np.asarray(centres)
        self._cholesky = np.linalg.cholesky(scales)
        self._whiteners = np.linalg.inv(self._cholesky)
        log_determinants = np.log(np.diagonal(self._cholesky, axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = np.log(self._weights) - log_determinants

    @classmethod
    def uncorrelated(cls, centres: Any, widths: Any) -> "StudentMixture":
        """Return equal components, given a row of centres and a row of widths for each."""
        return cls(np.ones(len(centres)), centres, [np.diag(np.square(row)) for row in widths])

    @classmethod
    def fitted(
        cls, points: Floats, rng: np.random.Generator, degrees_of_freedom: float
    ) -> "StudentMixture":
        """Fit a chain's points by expectation-maximisation, erring on the wide side."""
        points = rng.permutation(points)[:_MOST_POINTS]
        count, axes = points.shape
        affordable = count // (_POINTS_PER_COMPONENT_AND_AXIS * axes)
        components = int(np.clip(affordable, 1, _MOST_COMPONENTS))
        mean = points.mean(axis=0)
        spread = np.diag(points.var(axis=0) + 1e-12)

        mixture = cls(np.ones(components), points[:components], [spread] * components)
        # numpy is fast only if the innermost axis is the long one.
        columns = np.ascontiguousarray(points.T)
        for _ in range(_EM_ROUNDS):
            offsets = columns - mixture._centres[..., None]
            terms = mixture._log_terms(offsets)
            responsibilities = np.exp(terms - terms.max(axis=0))
            responsibilities /= responsibilities.sum(axis=0)
            # One pseudo-point of the whole spread keeps a component from shrinking onto a walker.
            weights = responsibilities.sum(axis=1) + 1.0
            centres = (responsibilities @ points + mean) / weights[:, None]
            offsets = columns - centres[..., None]
            scatter = (offsets * responsibilities[:, None]) @ offsets.transpose(0, 2, 1)
            scales = (scatter + spread) / weights[:, None, None]
            mixture = cls(weights, centres, scales)

        all_weights = list(weights)
        all_centres = list(centres)
        all_scales = list(scales)
        covariance = np.cov(points.T) + 0.01 * spread
        for axis, row in enumerate(covariance):
            all_weights.append(_WIDE_SHARE * count / axes)
            all_centres.append(mean)
            all_scales.append(covariance + _WIDENING * np.outer(row, row) / row[axis])
        return cls(all_weights, all_centres, all_scales, degrees_of_freedom)

    def _log_terms(self, offsets: Floats) -> Floats:
        """Return ln(weight × density) of shape (component, point), up to a constant.

        `offsets` are the points less each centre, of shape (component, axis, point).
        """
        whitened = self._whiteners @ offsets
        squares = np.einsum("kap,kap->kp", whitened, whitened)
        power = (self._degrees + offsets.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log(1 + squares / self._degrees)

    def propose(self, points: Floats, random: Any, *, axes: slice) -> tuple[Floats, Floats]:
        """Redraw the coordinates `axes`; also return ln q(old)/q(new), as `emcee.moves` wants."""
        count = len(points)
        old = points[:, axes]
        chosen = self._cumulative_weights.searchsorted(random.random(count))
        normals = random.standard_normal((*old.shape, 1))
        steps = (self._cholesky[chosen] @ normals)[..., 0]
        stretch = np.sqrt(self._degrees / random.chisquare(self._degrees, (count, 1)))
        new = self._centres[chosen] + stretch * steps

        proposed = points.copy()
        proposed[:, axes] = new
        offsets = np.concatenate([old, new]).T - self._centres[..., None]
        log_density = np.logaddexp.reduce(self._log_terms(offsets), axis=0)
        return proposed, log_density[:count] - log_density[count:]


class WarpedMixture:
    """A `StudentMixture` of coordinates that are first warped until each alone is normal.

    Without the warp, a mixture would need a component for every combination of skewed axes, such
    as a joint fit's jitters, and walkers would stick in a long tail such as that of ln τ.
    """

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        scores = np.linspace(-_LAST_SCORE, _LAST_SCORE, _KNOTS)
        # The ramp keeps knots apart where a walker has stuck.
        ramp = np.outer(scores, 0.01 * points.std(axis=0))
        knots = np.quantile(points, ndtr(scores), axis=0) + ramp
        self._knots = _with_wide_tails(knots).T
        self._scores = np.broadcast_to(scores, self._knots.shape)

        warped, _ = _warped(points, self._knots, self._scores)
        self._mixture = StudentMixture.fitted(warped, rng, degrees_of_freedom=3 * points.shape[1])

    def propose(self, points: Floats, random: Any, *, axes: slice) -> tuple[Floats, Floats]:
        """As `StudentMixture.propose`."""
        old, log_jacobian = _warped(points, self._knots, self._scores)
        new, log_ratio = self._mixture.propose(old, random, axes=axes)
        proposed, log_jacobian_back = _warped(new, self._scores, self._knots)
        return proposed, log_ratio + log_jacobian + log_jacobian_back


def _with_wide_tails(knots: Floats) -> Floats:
    """Move the outer knots, of shape (knot, axis), so that the pieces lengthen towards each end.

    Few points lie in a tail, and a walker that lingered there crowds the last knots together. The
    warp would then end the tail at that walker, and any that went beyond it would stick.
    """
    knots = knots.copy()
    for outwards, sign in ((knots, 1), (knots[::-1], -1)):
        tail = outwards[-_TAIL_PIECES - 2 :]
        lengths = sign * np.diff(tail, axis=0)
        for piece in range(1, len(lengths)):
            lengths[piece] = np.maximum(lengths[piece], _TAIL_GROWTH * lengths[piece - 1])
        tail[1:] = tail[0] + sign * np.cumsum(lengths, axis=0)
    return knots


def _warped(points: Floats, knots: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Return the points under a piecewise linear map, and its ln Jacobian at each.

    The map takes `knots` to `targets`, both of shape (axis, knot). Its end pieces go on for ever.
    """
    axis = np.arange(len(knots))
    piece = (points[..., None] > knots[:, 1:-1]).sum(axis=-1)
    slope = (np.diff(targets) / np.diff(knots))[axis, piece]
    warped = targets[axis, piece] + slope * (points - knots[axis, piece])
    return warped, np.log(slope).sum(axis=1)
