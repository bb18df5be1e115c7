"""The population's likelihood, with each curve's σ and τ integrated out by quadrature."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from .expected import Expected, expected
from .kernels.quadrature import MOMENTS, empty_nodes, write_draws, write_moments
from .space import Space

# Integrals in one call of a kernel, which bounds both memory and the wait for Ctrl-C.
_MOST_INTEGRALS = 100_000
TINY = 1e-300


class Terms(NamedTuple):
    """The components of some curves' likelihoods: the members' scales, then the outsiders'."""

    rows: slice
    known: Expected
    #: Of shape (curve, point, component, 5).
    normals: Floats
    #: Likewise, with the `MOMENTS` times the component's prior probability.
    moments: Floats

    @property
    def likelihood(self) -> Floats:
        return self.moments[..., 0].sum(axis=-1) + TINY


class Marginal:
    """Integrals of the curves' tables. A subclass may supply other tables."""

    def __init__(self, space: Space) -> None:
        self.space, self.sample, self._nodes = space, space.sample, empty_nodes()
        self._outsiders = space.outsider_normals

    def tables(self, rows: slice) -> Array:
        return self.sample.curves.log_likelihood[rows]

    @cached_property
    def outsider_moments(self) -> Floats:
        """Of shape (curve, scale, 6). No parameter moves the outsiders' normals."""
        moments = np.empty((len(self.sample), len(self._outsiders), 6))
        for rows in self.pieces(100 * len(self._outsiders)):
            normals = np.tile(self._outsiders, (rows.stop - rows.start, 1, 1))
            moments[rows] = self._moments(rows, normals, 1.0)[..., :6]
        return moments

    def pieces(self, integrals_per_curve: int) -> Iterator[slice]:
        count, step = len(self.sample), max(_MOST_INTEGRALS // max(integrals_per_curve, 1), 1)
        return (slice(first, min(first + step, count)) for first in range(0, count, step))

    def terms(self, points: Floats, rows: slice) -> Terms:
        population, scales = self.space.population(points), self.space.member_scales
        known = expected(population, self.sample, rows)
        members = known.normals(scales)
        normals = np.empty((*members.shape[:2], len(scales) + len(self._outsiders), 5))
        normals[:, :, : len(scales)], normals[:, :, len(scales) :] = members, self._outsiders
        moments = np.zeros((*normals.shape[:3], MOMENTS))
        moments[:, :, : len(scales)] = self._moments(rows, members, 1.0)
        moments[:, :, len(scales) :, :6] = self.outsider_moments[rows, None]
        moments *= np.hstack([population.members, population.outsiders])[..., None]
        return Terms(rows, known, normals, moments)

    def all_terms(self, points: Floats) -> Iterator[Terms]:
        components = len(self.space.member_scales) + len(self._outsiders)
        return (self.terms(points, rows) for rows in self.pieces(len(points) * components))

    def pointwise(self, points: Floats, fineness: float = 1.0) -> Floats:
        """Return each curve's ln likelihood, of shape (curve, point)."""
        population, scales = self.space.population(points), self.space.member_scales
        result = np.empty((len(self.sample), len(points)))
        for rows in self.pieces(len(points) * len(scales)):
            known = expected(population, self.sample, rows)
            integrals = self._moments(rows, known.normals(scales), fineness)[..., 0]
            likelihood = (integrals * population.members).sum(axis=-1) + TINY
            likelihood += self.outsider_moments[rows, :, 0] @ population.outsiders.T
            result[rows] = np.log(likelihood) + known.log_density.T
        return result

    def log_likelihood(self, points: Floats, fineness: float = 1.0) -> Floats:
        return self.sample.weight @ self.pointwise(points, fineness)

    def draws(self, terms: Terms, count: int, rng: np.random.Generator) -> Floats:
        """Return ln σ and ln τ in the fit's frame, of shape (curve, point, `count`, 2)."""
        curves, points = terms.likelihood.shape
        # Stratified over the points, so that a share of them goes to each component.
        levels = rng.permuted((np.arange(points) + rng.random((curves, 1))) / points, axis=1)
        passed = terms.moments[..., 0].cumsum(axis=-1)
        chosen = (passed < levels[..., None] * passed[..., -1:]).sum(axis=-1)
        normals = np.take_along_axis(terms.normals, chosen[..., None, None], axis=2)[:, :, 0]
        draws, boxes = np.empty((curves, points, count, 2)), self.sample.curves.box[terms.rows]
        uniforms = rng.random((curves, points, 3))
        write_draws(self.tables(terms.rows), boxes, normals, uniforms, self._nodes, draws)
        # A curve that no component reaches is left where it is.
        draws = np.where(
            np.isnan(draws), self.sample.curves.estimate[terms.rows, None, None], draws
        )
        return draws - self.sample.curves.frame_shift[terms.rows, None, None]

    def _moments(self, rows: slice, normals: Floats, fineness: float) -> Floats:
        flat = normals.reshape(len(normals), normals[0].size // 5, 5)
        moments, boxes = np.empty((*flat.shape[:2], MOMENTS)), self.sample.curves.box[rows]
        write_moments(self.tables(rows), boxes, flat, float(fineness), self._nodes, moments)
        return moments.reshape(*normals.shape[:-1], MOMENTS)
