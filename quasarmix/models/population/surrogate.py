"""A fast approximation of the population's posterior density, with its gradient.

The integral over ln τ is a quadrature. At each τ the likelihood of ln σ is replaced by a slice: the
Gaussian curve that gives the same posterior mass, mean and variance under the population. The
gradient is therefore right at that population, however many curves there are.
"""

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.core.threads import in_threads
from .expected import Expected, expected_of_members, population_gradients
from .kernels.layout import (
    BY_SIGMA_MEAN,
    BY_SIGMA_VARIANCE,
    BY_TAU_MEAN,
    BY_TAU_VARIANCE,
    COVARIANCE_ENTRIES,
    ENTRY_COLUMNS,
    ENTRY_ROWS,
    FIRST_INTEGRAL,
    LIKELIHOOD,
    MASS,
    MEANS,
    NORMAL_SIZE,
    VARIANCES,
)
from .kernels.slices import write_gradients, write_slices
from .marginal import COST_OF_BROAD_NORMAL, MarginalLikelihood
from .space import BROAD_VARIANCE, Population

_DIFFERENCE_STEP = 1e-6
_CURVES_PER_THREAD = 400


class Surrogate:
    """A log density that is rough everywhere at first. `focus` makes it accurate in one place."""

    def __init__(self, marginal: MarginalLikelihood) -> None:
        self._marginal = marginal
        self._space = marginal.space
        self._sample = marginal.sample
        self._outsider_integrals = np.ascontiguousarray(marginal.outsider_moments[..., MASS])
        self._tables = marginal.tables(slice(None))
        self._boxes = self._sample.curves.box

        scale_count = len(self._space.member_scales)
        curve_count, row_count, _ = self._tables.shape
        self._slices = np.empty((curve_count, scale_count, row_count, WIDTH))
        for rows in marginal.blocks(COST_OF_BROAD_NORMAL):
            normals = np.zeros((rows.stop - rows.start, scale_count, NORMAL_SIZE))
            normals[..., MEANS] = self._sample.centre
            normals[..., VARIANCES] = BROAD_VARIANCE
            self._match_slices(rows, normals)

    def focus(self, points: Floats) -> None:
        """Match the slices anew, to normals that span the populations of all these points."""
        population = self._space.population(points)
        scales = self._space.member_scales
        for rows in self._marginal.blocks(len(points) * len(scales)):
            normals = expected_of_members(population, self._sample, rows).normals(scales)
            # The covariance of a mixture includes that of its components' means.
            offset = normals[..., MEANS] - normals[..., MEANS].mean(axis=1, keepdims=True)
            normals[..., COVARIANCE_ENTRIES] += offset[..., ENTRY_ROWS] * offset[..., ENTRY_COLUMNS]
            self._match_slices(rows, normals.mean(axis=1))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log posterior density of each point, and its gradient.

        The likelihood is differentiated exactly, in the arrays of a `Population`. Those arrays and
        the prior are cheap functions of a point, and are differentiated by finite differences.
        """
        count, size = points.shape
        # The first copy of the points is as given. Each further copy has one coordinate stepped.
        steps = _DIFFERENCE_STEP * np.eye(size + 1, size, -1)
        copies = (points + steps[:, None]).reshape(-1, size)
        populations = self._space.population(copies)
        log_prior = self._space.log_prior(copies).reshape(size + 1, count)

        as_given = Population._make(np.ascontiguousarray(array[:count]) for array in populations)
        log_likelihood, gradients = self._log_likelihood(as_given)
        log_density = log_prior[0] + log_likelihood

        # The log density of every copy, to first order and up to a constant.
        linearised = log_prior
        for array, gradient in zip(populations, gradients, strict=True):
            flat = gradient.reshape(count, gradient.size // count)
            linearised += (array.reshape(size + 1, *flat.shape) * flat).sum(axis=-1)
        return log_density, (linearised[1:] - linearised[0]).T / _DIFFERENCE_STEP

    def _log_likelihood(self, population: Population) -> tuple[Floats, Population]:
        """Return ln L of each point, and its gradient in each of the population's arrays."""
        sample = self._sample
        expected = expected_of_members(population, sample)
        by_curve = self._integrate(population, expected)
        likelihood = by_curve[..., LIKELIHOOD]

        by_mean = by_curve[..., BY_SIGMA_MEAN : BY_TAU_MEAN + 1]
        by_entries = by_curve[..., BY_SIGMA_VARIANCE : BY_TAU_VARIANCE + 1]
        by_coefficients, by_covariance = population_gradients(
            expected, sample, by_mean, by_entries.reshape(len(by_curve), -1, 2, 2)
        )
        by_likelihood = sample.weight / likelihood
        gradients = Population(
            coefficients=by_coefficients,
            covariance=by_covariance,
            member_shares=(by_likelihood[:, None] @ by_curve[..., FIRST_INTEGRAL:])[:, 0],
            outsider_shares=by_likelihood @ self._outsider_integrals,
        )
        return (np.log(likelihood) + expected.log_density) @ sample.weight, gradients

    def _integrate(self, population: Population, expected: Expected) -> Floats:
        """Return what `write_gradients` gives, for every point and curve."""
        scales = self._space.member_scales
        means = np.ascontiguousarray(expected.mean)
        covariances = np.ascontiguousarray(expected.covariance)
        as_outsider = population.outsider_shares @ self._outsider_integrals.T
        out = np.empty((len(means), len(self._sample), FIRST_INTEGRAL + len(scales)))

        def write_curves(first: int, stop: int) -> None:
            write_gradients(
                tables=self._tables,
                boxes=self._boxes,
                slices=self._slices,
                means=means,
                covariances=covariances,
                scales=scales,
                shares=population.member_shares,
                as_outsider=as_outsider,
                out=out,
                first=first,
                stop=stop,
            )

        in_threads(write_curves, len(self._sample), _CURVES_PER_THREAD)
        return out

    def _match_slices(self, rows: slice, normals: Floats) -> None:
        write_slices(self._tables[rows], self._boxes[rows], normals, self._slices[rows])
