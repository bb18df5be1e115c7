"""What the population expects of each curve, given its covariates as they were measured.

A noisy covariate's true value is regressed on the exact covariates and integrated out (Kelly 2007).
Write y for ln σ and ln τ, and x for the measured values of the noisy covariates. For a member they
are jointly normal, with the means m and the covariance C, to which x adds its errors' variance N:

    precision = (C_xx + N)⁻¹
    gain      = C_yx precision
    y | x     ~ N(m_y + gain (x − m_x), C_yy − gain C_xy)
"""

from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from .kernels.layout import COVARIANCE_ENTRIES, ENTRY_COLUMNS, ENTRY_ROWS, MEANS, NORMAL_SIZE
from .sample import PopulationSample
from .space import NOISY_COVARIATES, SIGMA_AND_TAU, Population

_Y = SIGMA_AND_TAU
_X = NOISY_COVARIATES


class Expected(NamedTuple):
    """Arrays of shape (point, curve, ...). Where all curves are alike, that axis has length 1."""

    #: The distribution of y | x, in the observed frame.
    mean: Floats
    covariance: Floats
    #: ln p(x), up to a constant. If no covariate is noisy, this and the rest are zeros.
    log_density: Floats
    precision: Floats
    #: precision (x − m_x)
    weighted_residual: Floats
    gain: Floats

    def normals(self, scales: Floats) -> Floats:
        """Return N(mean, scale × covariance) for the kernels: (curve, point, scale, normal)."""
        normals = np.empty((*self.mean.shape[:2], len(scales), NORMAL_SIZE))
        normals[..., MEANS] = self.mean[:, :, None]
        entries = self.covariance[:, :, None, ENTRY_ROWS, ENTRY_COLUMNS]
        normals[..., COVARIANCE_ENTRIES] = entries * scales[:, None]
        return np.ascontiguousarray(normals.swapaxes(0, 1))


def expected_of_members(
    population: Population, sample: PopulationSample, rows: slice = slice(None)
) -> Expected:
    """Return the distribution that each of the curves has if it is a member."""
    joint_mean = sample.design[rows] @ population.coefficients.mT
    joint_covariance = population.covariance[:, None]
    mean = joint_mean[..., _Y] + sample.curves.frame_shift[rows]
    noisy_count = joint_covariance.shape[-1] - _X.start
    if noisy_count == 0:
        zeros = np.zeros((len(mean), 1))
        return Expected(mean, joint_covariance, zeros, zeros, zeros, zeros)

    noise = sample.noise[rows] if len(sample.noise) > 1 else sample.noise
    x_covariance = joint_covariance[..., _X, _X] + noise[..., None] * np.eye(noisy_count)
    precision, log_determinant = _inverted(x_covariance)
    residual = sample.standardised[rows][:, sample.is_noisy] - joint_mean[..., _X]
    weighted_residual = np.einsum("...ij,...j->...i", precision, residual)
    chi_square = np.einsum("...i,...i", weighted_residual, residual)
    log_density = -0.5 * (log_determinant + chi_square)

    gain = np.einsum("...ij,...jk->...ik", joint_covariance[..., _Y, _X], precision)
    mean += weighted_residual @ population.covariance[:, _X, _Y]
    explained = np.einsum("...ij,...jk->...ik", gain, joint_covariance[..., _X, _Y])
    covariance = joint_covariance[..., _Y, _Y] - explained
    return Expected(mean, covariance, log_density, precision, weighted_residual, gain)


def population_gradients(
    expected: Expected, sample: PopulationSample, by_mean: Floats, by_covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the gradients of ln L in a `Population`'s coefficients and in its covariance.

    `by_mean` and `by_covariance` are the gradients of each curve's ln likelihood in the mean and
    covariance of y | x. This applies the chain rule, adds the gradient of ln p(x), and sums over
    the curves with their weights.
    """
    weight = sample.weight
    points = len(by_mean)
    by_yy = (weight @ by_covariance.reshape(points, -1, 4)).reshape(points, 2, 2)
    if not sample.is_noisy.any():
        return by_mean.mT @ (sample.design * weight[:, None]), by_yy

    def sum_of_outer_products(left: Floats, right: Floats) -> Floats:
        return (left * weight[:, None]).mT @ right

    def sum_of_matrices(matrices: Floats) -> Floats:
        return np.einsum("n,pnij->pij", weight, matrices)

    gain = expected.gain
    residual = expected.weighted_residual
    by_x_mean = residual - np.einsum("...ij,...i->...j", gain, by_mean)
    by_joint_mean = np.concatenate([by_mean, by_x_mean], axis=-1)
    by_coefficients = sum_of_outer_products(by_joint_mean, sample.design)

    through_gain = np.einsum("...ij,...jk->...ik", by_covariance, gain)
    by_yx = 0.5 * sum_of_outer_products(by_mean, residual) - sum_of_matrices(through_gain)
    twice_through_gain = np.einsum("...ij,...ik->...jk", gain, through_gain)
    by_xx = sum_of_matrices(twice_through_gain - 0.5 * expected.precision)
    by_xx += sum_of_outer_products(by_x_mean - 0.5 * residual, residual)
    return by_coefficients, np.block([[by_yy, by_yx], [by_yx.mT, by_xx]])


def _inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses and ln determinants of symmetric matrices, by the sweep operator.

    numpy's own functions are slow for many small matrices.
    """
    swept = matrices.copy()
    log_determinant = np.zeros(matrices.shape[:-2])
    for k in range(matrices.shape[-1]):
        pivot = swept[..., k, k].copy()
        column = swept[..., k] / pivot[..., None]
        swept -= column[..., None] * swept[..., None, k, :]
        swept[..., k] = column
        swept[..., k, :] = column
        swept[..., k, k] = -1 / pivot
        log_determinant += np.log(pivot)
    return -swept, log_determinant
