"""What the population expects of each curve, given its covariates as they were measured.

A covariate's true value is regressed on the exact covariates and integrated out (Kelly 2007).
"""

from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from .sample import Sample
from .space import Population


class Expected(NamedTuple):
    """Arrays of shape (point, curve, ...). Where all curves are alike, that axis has length 1."""

    #: Of the observed ln σ and ln τ of a member.
    mean: Floats
    covariance: Floats
    #: Of the noisy covariates: ln density, the precision matrix, and that times their residuals.
    log_density: Floats
    precision: Floats
    pull: Floats
    #: How far their residuals move the mean.
    gain: Floats

    def normals(self, scales: Floats) -> Floats:
        """Return the kernels' normals, of shape (curve, point, scale, 5)."""
        normals = np.empty((*self.mean.shape[:2], len(scales), 5))
        normals[..., :2] = self.mean[:, :, None]
        normals[..., 2:] = self.covariance[:, :, None, [0, 0, 1], [0, 1, 1]] * scales[:, None]
        return np.ascontiguousarray(normals.swapaxes(0, 1))


def expected(population: Population, sample: Sample, rows: slice = slice(None)) -> Expected:
    means, joint = sample.design[rows] @ population.coefficients.mT, population.covariance[:, None]
    mean, count = means[..., :2] + sample.curves.frame_shift[rows], joint.shape[-1] - 2
    if not count:
        nothing = np.zeros((len(mean), 1))
        return Expected(mean, joint, nothing, nothing, nothing, nothing)
    noise = sample.noise[rows] if len(sample.noise) > 1 else sample.noise
    precision, log_determinant = _inverted(joint[..., 2:, 2:] + noise[..., None] * np.eye(count))
    residual = sample.standardised[rows][:, sample.is_noisy] - means[..., 2:]
    pull = np.einsum("...ij,...j->...i", precision, residual)
    gain = np.einsum("...ij,...jk->...ik", joint[..., :2, 2:], precision)
    mean += pull @ population.covariance[:, 2:, :2]
    covariance = joint[..., :2, :2] - np.einsum("...ij,...jk->...ik", gain, joint[..., 2:, :2])
    log_density = -0.5 * (log_determinant + np.einsum("...i,...i", pull, residual))
    return Expected(mean, covariance, log_density, precision, pull, gain)


def pulled_back(
    known: Expected, sample: Sample, by_mean: Floats, by_covariance: Floats
) -> tuple[Floats, Floats]:
    """Turn each curve's gradients into the sum's, in a `Population`'s first two arrays."""
    weight, points = sample.weight, len(by_mean)
    total = (weight @ by_covariance.reshape(points, -1, 4)).reshape(points, 2, 2)
    if not sample.is_noisy.any():
        return by_mean.mT @ (sample.design * weight[:, None]), total

    def summed(left: Floats, right: Floats) -> Floats:
        return (left * weight[:, None]).mT @ right

    gain, pull = known.gain, known.pull
    by_x = pull - np.einsum("...ij,...i->...j", gain, by_mean)
    through_gain = np.einsum("...ij,...jk->...ik", by_covariance, gain)
    mixed = 0.5 * summed(by_mean, pull) - np.einsum("n,pnij->pij", weight, through_gain)
    own = np.einsum("...ij,...ik->...jk", gain, through_gain) - 0.5 * known.precision
    own = np.einsum("n,pnij->pij", weight, own) + summed(by_x - 0.5 * pull, pull)
    by_means = np.concatenate([by_mean, by_x], axis=-1)
    return summed(by_means, sample.design), np.block([[total, mixed], [mixed.mT, own]])


def _inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """Return inverses and ln determinants. numpy's own are slow for many small matrices."""
    inverse, log_determinant = matrices.copy(), np.zeros(matrices.shape[:-2])
    for at in range(matrices.shape[-1]):  # the sweep operator
        pivot = inverse[..., at, at].copy()
        column = inverse[..., at] / pivot[..., None]
        inverse -= column[..., None] * inverse[..., None, at, :]
        inverse[..., at] = inverse[..., at, :] = column
        inverse[..., at, at], log_determinant = -1 / pivot, log_determinant + np.log(pivot)
    return -inverse, log_determinant
