"""The hierarchical posterior by quadrature, sharing no code with the sampler."""

import numpy as np
from scipy import special, stats


def outlier_density(residual, a, variance, nu):
    """The density of N(0, A) + √V t, by summing over ln α. Arrays broadcast; ν is one number."""
    step = 0.5 / np.sqrt(max(nu / 4, 1))
    log_alpha = np.arange(-5, 10 + 25 / nu, step)
    weights = stats.invgamma.pdf(np.exp(log_alpha), nu / 2, scale=nu / 2) * np.exp(log_alpha) * step
    return sum(
        weight * normal(residual, a + alpha * variance)
        for weight, alpha in zip(weights, np.exp(log_alpha), strict=True)
        if weight > 1e-14
    )


def normal(residual, variance):
    return np.exp(-0.5 * residual**2 / variance) / np.sqrt(2 * np.pi * variance)


def posterior_means(fit, beta, log_a, theta_prior):
    """Return the means of β, ln A and, where they exist, θ, ln ν and the count of outliers.

    The variances of β and ln A come with them.

    `beta` and `log_a` are grids. θ and z are summed exactly, as a polynomial in θ.
    """
    errors, count, prior = fit.settings.errors, len(fit.y), fit.prior
    residual = fit.y[:, None, None] - beta[:, None]
    variance, a = fit.error[:, None, None] ** 2, np.exp(log_a)
    cell = np.gradient(beta) * normal(beta - prior.beta_mean, prior.beta_variance)
    cell = cell[:, None] * np.gradient(log_a) * a / (prior.A_scale + a) ** 2
    outliers = np.arange(count + 1)
    by_count = special.beta(theta_prior[0] + outliers, theta_prior[1] + count - outliers)
    by_count = {"gaussian": outliers == 0, "student-t": outliers == count}.get(errors, by_count)
    nodes, weights = np.polynomial.legendre.leggauss(10 if "nu" in fit.posterior else 1)
    lower, upper = np.log(fit.settings.outlier_prior.nu_bounds)
    log_nu = lower + (upper - lower) * (nodes + 1) / 2
    mass = []
    for nu, weight in zip(np.exp(log_nu), weights, strict=True):
        if "nu" in fit.posterior:
            wide = outlier_density(residual, a, variance, nu)
        elif errors == "laplace-mixture":
            mean, alphas = fit.settings.outlier_prior.alpha or 100, np.exp(np.arange(-8, 9, 0.25))
            masses = stats.expon.pdf(alphas, scale=mean) * alphas * 0.25
            wide = sum(
                m * normal(residual, a + x * variance) for m, x in zip(masses, alphas, strict=True)
            )
        else:
            wide = normal(residual, a + (fit.alpha or 1) * variance)
        terms = np.zeros((count + 1, *cell.shape))
        terms[0] = cell * weight * nu
        for clean, outlying in zip(normal(residual, a + variance), wide, strict=True):
            terms = terms * clean + np.roll(terms, 1, axis=0) * outlying
        mass.append(terms * by_count[:, None, None])
    mass = np.array(mass) / np.sum(mass)
    mean_count = mass.sum((0, 2, 3)) @ outliers
    of_beta, of_a = mass.sum((0, 1, 3)), mass.sum((0, 1, 2))
    return {
        "nu": mass.sum((1, 2, 3)) @ log_nu,
        "count": mean_count,
        "theta": (theta_prior[0] + mean_count) / (sum(theta_prior) + count),
        "beta": of_beta @ beta,
        "beta variance": of_beta @ (beta - of_beta @ beta) ** 2,
        "A": of_a @ log_a,
        "A variance": of_a @ (log_a - of_a @ log_a) ** 2,
    }
