"""A fast stand-in for the population's posterior density, with its gradient.

The integral over ln τ is a quadrature. At each τ the likelihood of ln σ is replaced by the normal
curve that gives the same posterior mass, mean and variance under the population. The gradient is
therefore right at that population, however many curves there are.
"""

from functools import partial

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.threads import in_threads
from .expected import expected, pulled_back
from .kernels.slices import write_gradients, write_slices
from .marginal import Marginal
from .space import BROAD_VARIANCE

_NUDGE = 1e-6
_CURVES_PER_THREAD = 150


class Surrogate:
    """It starts out good everywhere, and `focus` makes it accurate about some points."""

    def __init__(self, marginal: Marginal) -> None:
        self._marginal, self._space, self._sample = marginal, marginal.space, marginal.sample
        scales = self._space.member_scales
        self._outsiders = np.ascontiguousarray(marginal.outsider_moments[..., 0])
        self._tables, self._boxes = marginal.tables(slice(None)), self._sample.curves.box
        self._slices = np.empty((len(self._sample), len(scales), self._tables.shape[1], WIDTH))
        for rows in marginal.pieces(100):
            normals = np.zeros((rows.stop - rows.start, len(scales), 5))
            normals[..., :2], normals[..., [2, 4]] = self._sample.centre, BROAD_VARIANCE
            self._fit(rows, normals)

    def focus(self, points: Floats) -> None:
        """Match the slices anew, for the spread of populations that these points have."""
        population, scales = self._space.population(points), self._space.member_scales
        for rows in self._marginal.pieces(len(points) * len(scales)):
            normals = expected(population, self._sample, rows).normals(scales)
            off = normals[..., :2] - normals[..., :2].mean(axis=1, keepdims=True)
            normals[..., 2:] += off[..., [0, 0, 1]] * off[..., [0, 1, 1]]
            self._fit(rows, normals.mean(axis=1))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log posterior density of each point, and its gradient."""
        space, sample, (count, size) = self._space, self._sample, points.shape
        # The parameters' own transformations are cheap, so they are differentiated numerically.
        nudged = (points + _NUDGE * np.eye(size + 1, size, -1)[:, None]).reshape(-1, size)
        nearby = space.population(nudged)
        population = type(nearby)(*(np.ascontiguousarray(each[:count]) for each in nearby))
        known, scales = expected(population, sample), space.member_scales
        out, others = np.empty((count, len(sample), 7 + len(scales))), population.outsiders
        outside = others @ self._outsiders.T
        normal = (np.ascontiguousarray(known.mean), np.ascontiguousarray(known.covariance))
        inputs = (self._tables, self._boxes, self._slices, *normal, scales, population.members)
        in_threads(partial(write_gradients, *inputs, outside, out), len(sample), _CURVES_PER_THREAD)
        by_covariance, share = out[..., 3:7].reshape(count, -1, 2, 2), sample.weight / out[..., 0]
        gradients = (
            *pulled_back(known, sample, out[..., 1:3], by_covariance),
            (share[:, None] @ out[..., 7:])[:, 0],
            share @ self._outsiders,
        )
        linear = space.log_prior(nudged).reshape(size + 1, count)
        density = linear[0] + (np.log(out[..., 0]) + known.log_density) @ sample.weight
        for values, gradient in zip(nearby, gradients, strict=True):
            flat = gradient.reshape(count, gradient.size // count)
            linear += (values.reshape(size + 1, *flat.shape) * flat).sum(axis=-1)
        return density, (linear[1:] - linear[0]).T / _NUDGE

    def _fit(self, rows: slice, normals: Floats) -> None:
        write_slices(self._tables[rows], self._boxes[rows], normals, self._slices[rows])
