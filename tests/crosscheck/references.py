"""Slow, plain ways to the same likelihood."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp

ALPHA = 100.0


def covariance(lc, sigma, tau):
    return sigma**2 * tau / 2 * np.exp(-np.abs(lc.time[:, None] - lc.time) / tau)


def enumerated(lc, mu, sigma, tau, theta=0.0, jitter=0.0):
    """Gaussian or Gaussian-mixture errors: a dense normal density for every pattern of z."""
    z = np.array(list(itertools.product([0, 1], repeat=len(lc))) if theta else [[0] * len(lc)])
    noise = ALPHA**z * (lc.error**2 + jitter**2)
    matrices = covariance(lc, sigma, tau) + noise[:, None] * np.eye(len(lc))
    residual = lc.value - mu
    squares = np.linalg.solve(matrices, residual) @ residual
    densities = -0.5 * (squares + np.linalg.slogdet(2 * np.pi * matrices)[1])
    return logsumexp(densities + stats.bernoulli.logpmf(z, theta).sum(axis=1))


def error_density(residual, error, theta, nu, laplace=False):
    """With the exact t or Laplace density, or else the wide normal."""
    tail = stats.norm(scale=error * ALPHA**0.5) if nu is None else stats.t(nu, scale=error)
    tail = stats.laplace(scale=error * (ALPHA / 2) ** 0.5) if laplace else tail
    return (1 - theta) * stats.norm.pdf(residual, scale=error) + theta * tail.pdf(residual)


def on_a_grid(lc, mu, sigma, tau, theta=1.0, nu=None, jitter=0.0, points=500, laplace=False):
    """Any errors: the integral over each latent value in turn, on one fine grid."""
    rms = sigma * np.sqrt(tau / 2)
    grid, step = np.linspace(-7 * rms, 7 * rms, points, retstep=True)
    errors = np.hypot(lc.error, jitter)[:, None]
    heights = error_density(lc.value[:, None] - mu - grid, errors, theta, nu, laplace)
    mass, total = stats.norm.pdf(grid, scale=rms) * step, 0.0
    for gap, height in zip(np.diff(lc.time, prepend=lc.time[0]), heights, strict=True):
        if gap > 0:
            decay = np.exp(-gap / tau)
            spread = rms * np.sqrt(1 - decay**2)
            assert min(spread, errors.min()) > 0.8 * step, "the grid is too coarse"
            squares = np.minimum(((grid[:, None] - decay * grid) / spread) ** 2, 1000)
            mass = np.exp(-0.5 * squares) @ mass * step / (spread * np.sqrt(2 * np.pi))
        mass = mass * height
        total += np.log(mass.sum())
        mass /= mass.sum()
    return total
