"""The model written with dense matrices, sharing no code with the package."""

import numpy as np
from scipy import special

from ..mixture.monte_carlo import STANDARD_ERRORS, assert_mean

# Monte Carlo errors that a seeded comparison may be out by; a false alarm has a chance of 1e-5.
SPREAD = STANDARD_ERRORS


def covariance(first, second, sigma, tau):
    """Of the latent curve at two sets of times, with leading axes from `sigma` and `tau`."""
    sigma, tau = np.asarray(sigma)[..., None, None], np.asarray(tau)[..., None, None]
    return sigma**2 * tau / 2 * np.exp(-np.abs(first[:, None] - second) / tau)


def integrate_mu(matrix, value, bounds=(-np.inf, np.inf)):
    """Return ln ∫ N(y; μ, matrix) dμ over the bounds, and the mean and sd of the untruncated μ."""
    centre = np.median(value)
    columns = np.stack([value - centre, np.ones(len(value))], axis=1)
    factor = np.linalg.cholesky(matrix)
    whitened = np.linalg.solve(factor, np.broadcast_to(columns, (*matrix.shape[:-1], 2)))
    data, constant = whitened[..., 0], whitened[..., 1]
    precision = (constant**2).sum(-1)
    mean = (data * constant).sum(-1) / precision
    chi_square = ((data - mean[..., None] * constant) ** 2).sum(-1)
    log_determinant = 2 * np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(-1)
    total = chi_square + log_determinant + np.log(precision) + (len(value) - 1) * np.log(2 * np.pi)
    lower, upper = (special.ndtr((bound - centre - mean) * precision**0.5) for bound in bounds)
    with np.errstate(divide="ignore"):
        return np.log(upper - lower) - total / 2, centre + mean, precision**-0.5


def log_prior(name, ln_sigma, ln_tau):
    """The default priors as densities of ln σ and ln τ."""
    if name == "tak2019":
        return -2 * ln_sigma - 1e-7 * np.exp(-2 * ln_sigma) - ln_tau - np.exp(-ln_tau)
    log10_rms = np.log10(np.exp(ln_sigma) * np.sqrt(np.exp(ln_tau) / 2))
    return -((log10_rms + 1) ** 2) / 2 - ((ln_tau / np.log(10) - np.log10(300)) / 1.5) ** 2 / 2


def normalised(log_weight):
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def assert_moments(draws, values, weight):
    """The draws have the mean and the variance of `values` under `weight`."""
    mean = (weight * values).sum()
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, (weight * (values - mean) ** 2).sum())
