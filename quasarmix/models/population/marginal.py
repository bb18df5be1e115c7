"""The population's likelihood, with each curve's σ and τ integrated out by quadrature.

The population is a mixture of normals, so a curve with the tabulated likelihood L contributes

    p(noisy covariates) Σₖ shareₖ ∫∫ L(σ, τ) Nₖ(ln σ, ln τ) d ln σ d ln τ
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Array, Floats
from .expected import Expected, expected_of_members
from .kernels.layout import MASS, MOMENTS, NORMAL_SIZE, SECOND_MOMENTS, TINY
from .kernels.quadrature import empty_nodes, write_draws, write_moments
from .space import ParameterSpace

# Integrals in one call of a kernel, which bounds both memory and the wait for Ctrl-C.
_MOST_INTEGRALS = 100_000
#: A broad normal needs many nodes, so its integral counts as this many.
COST_OF_BROAD_NORMAL = 100
# Of the outsiders, no moment above the second is needed.
_OUTSIDER_MOMENTS = SECOND_MOMENTS.stop


class Components(NamedTuple):
    """The terms of the mixture for some curves and points: the members', then the outsiders'."""

    rows: slice
    expected: Expected
    #: Of shape (curve, point, component, NORMAL_SIZE).
    normals: Floats
    #: Of shape (curve, point, component, MOMENTS), each times the component's share.
    moments: Floats

    @property
    def likelihood(self) -> Floats:
        """The sum over the components, of shape (curve, point)."""
        return self.moments[..., MASS].sum(axis=-1) + TINY


class MarginalLikelihood:
    """Integrals of the curves' tables. A subclass may supply other tables.

    The integrals of the outsiders are costly. They are taken from `like`, if that is given: a
    likelihood of the same curves, whose outsiders' normals begin with those of `space`.
    """

    def __init__(self, space: ParameterSpace, like: "MarginalLikelihood | None" = None) -> None:
        self.space = space
        self.sample = space.sample
        self._nodes = empty_nodes()
        self._like = like

    def tables(self, rows: slice) -> Array:
        """Return the tables of ln likelihood of some curves."""
        return self.sample.curves.log_likelihood[rows]

    @cached_property
    def outsider_moments(self) -> Floats:
        """Of shape (curve, component, moment). No parameter moves the outsiders' normals."""
        outsiders = self.space.outsider_normals
        if self._like:
            return self._like.outsider_moments[:, : len(outsiders)]
        moments = np.empty((len(self.sample), len(outsiders), _OUTSIDER_MOMENTS))
        for rows in self.blocks(COST_OF_BROAD_NORMAL * len(outsiders)):
            normals = np.tile(outsiders, (rows.stop - rows.start, 1, 1))
            moments[rows] = self._moments(rows, normals)[..., :_OUTSIDER_MOMENTS]
        return moments

    def blocks(self, integrals_per_curve: int) -> Iterator[slice]:
        """Divide the curves into blocks that are small enough for one call of a kernel."""
        count = len(self.sample)
        step = max(_MOST_INTEGRALS // max(integrals_per_curve, 1), 1)
        for first in range(0, count, step):
            yield slice(first, min(first + step, count))

    def components(self, points: Floats, rows: slice) -> Components:
        """Return every term of the likelihood of some curves, at each point."""
        population = self.space.population(points)
        expected = expected_of_members(population, self.sample, rows)
        member_normals = expected.normals(self.space.member_scales)
        curves, _, member_count, _ = member_normals.shape
        shape = (curves, len(points), member_count + len(self.space.outsider_normals))

        normals = np.empty((*shape, NORMAL_SIZE))
        normals[:, :, :member_count] = member_normals
        normals[:, :, member_count:] = self.space.outsider_normals

        moments = np.zeros((*shape, MOMENTS))
        moments[:, :, :member_count] = self._moments(rows, member_normals)
        moments[:, :, member_count:, :_OUTSIDER_MOMENTS] = self.outsider_moments[rows, None]
        moments *= np.hstack([population.member_shares, population.outsider_shares])[..., None]
        return Components(rows, expected, normals, moments)

    def all_components(self, points: Floats) -> Iterator[Components]:
        """Yield the `components` of all the curves, a block at a time."""
        count = len(self.space.member_scales) + len(self.space.outsider_normals)
        for rows in self.blocks(len(points) * count):
            yield self.components(points, rows)

    def pointwise(self, points: Floats) -> Floats:
        """Return each curve's ln likelihood, of shape (curve, point)."""
        population = self.space.population(points)
        scales = self.space.member_scales
        result = np.empty((len(self.sample), len(points)))
        for rows in self.blocks(len(points) * len(scales)):
            expected = expected_of_members(population, self.sample, rows)
            integrals = self._moments(rows, expected.normals(scales), count=1)[..., MASS]
            likelihood = (integrals * population.member_shares).sum(axis=-1) + TINY
            likelihood += self.outsider_moments[rows, :, MASS] @ population.outsider_shares.T
            result[rows] = np.log(likelihood) + expected.log_density.T
        return result

    def log_likelihood(self, points: Floats) -> Floats:
        """Return the whole sample's ln likelihood."""
        return self.sample.weight @ self.pointwise(points)

    def draws(self, components: Components, count: int, rng: np.random.Generator) -> Floats:
        """Return ln σ and ln τ in the fit's frame, of shape (curve, point, `count`, 2)."""
        rows = components.rows
        curves = self.sample.curves
        normals = _choose_normals(components, rng)
        shape = normals.shape[:2]
        uniforms = rng.random((*shape, 3))
        draws = np.empty((*shape, count, 2))
        write_draws(self.tables(rows), curves.box[rows], normals, uniforms, self._nodes, draws)

        # A curve that no component reaches keeps its own estimate.
        draws = np.where(np.isnan(draws), curves.estimate[rows, None, None], draws)
        return draws - curves.frame_shift[rows, None, None]

    def _moments(self, rows: slice, normals: Floats, count: int = MOMENTS) -> Floats:
        """Return all the moments, or just the first, for normals of shape (curve, ..., normal)."""
        normals_per_curve = normals[0].size // NORMAL_SIZE
        flat = normals.reshape(len(normals), normals_per_curve, NORMAL_SIZE)
        moments = np.empty((len(normals), normals_per_curve, count))
        write_moments(self.tables(rows), self.sample.curves.box[rows], flat, self._nodes, moments)
        return moments.reshape(*normals.shape[:-1], count)


def _choose_normals(components: Components, rng: np.random.Generator) -> Floats:
    """Draw a component for each curve and point, by its posterior probability."""
    curves, points = components.likelihood.shape
    # Stratified over the points, so that each component gets close to its share of them.
    strata = (np.arange(points) + rng.random((curves, 1))) / points
    uniforms = rng.permuted(strata, axis=1)

    cumulative = components.moments[..., MASS].cumsum(axis=-1)
    thresholds = uniforms[..., None] * cumulative[..., -1:]
    chosen = np.count_nonzero(cumulative < thresholds, axis=-1)
    return np.take_along_axis(components.normals, chosen[..., None, None], axis=2)[:, :, 0]
