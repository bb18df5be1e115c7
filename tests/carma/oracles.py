"""Second-order processes by scipy's matrix functions, sharing no code with the package."""

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

# Overdamped, at the point where the timescales meet and to each side of it, and oscillating.
PROCESSES = {
    "smoothed": {"sigma": 0.02, "tau": 150.0, "tau_short": 25.0},
    "nearly a walk": {"sigma": 0.02, "tau": 300.0, "tau_short": 1e-3},
    "critical": {"sigma": 0.03, "tau": 40.0, "tau_short": 40.0},
    "just overdamped": {"sigma": 0.03, "tau": 40.0, "tau_short": 40.0 - 1e-7},
    "rough again": {"sigma": 0.02, "tau": 150.0, "tau_short": 25.0, "tau_perturb": 4.0},
    "two walks": {"sigma": 0.02, "tau": 400.0, "tau_short": 5.0, "tau_perturb": 30.0},
    "critical and rough": {"sigma": 0.03, "tau": 40.0, "tau_short": 40.0, "tau_perturb": 4.0},
    "just oscillating": {"sigma": 0.03, "tau": 40.0, "tau_perturb": 4.0, "quality": 0.5 + 1e-9},
    "oscillating": {"sigma": 0.002, "tau": 200.0, "tau_perturb": 2.0, "quality": 8.0},
}


def completed(process):
    """Fill in the timescale or the quality factor that follows from the other."""
    tau = process["tau"]
    tau_short = process.get("tau_short", tau)
    quality = process.get("quality", np.sqrt(tau * tau_short) / (tau + tau_short))
    return process | {"tau_short": tau_short, "quality": quality}


def covariance(process, lags):
    """Of x + τₚx′, where x″ + a₁x′ + a₂x = σ τ a₂ × white noise."""
    process = completed(process)
    a1 = 1 / process["tau"] + 1 / process["tau_short"]
    a2 = (a1 * process["quality"]) ** 2
    drift = np.array([[0, 1], [-a2, -a1]])
    diffusion = np.diag([0, (process["sigma"] * process["tau"] * a2) ** 2])
    stationary = solve_continuous_lyapunov(drift, -diffusion)
    loading = np.array([1, process.get("tau_perturb", 0.0)])
    return loading @ expm(np.abs(lags)[..., None, None] * drift) @ (stationary @ loading)


def matrix(process, first, second):
    return covariance(process, first[:, None] - second)
