"""Populations on a known relation, observed in seasons for ten years as Stripe 82 was."""

import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced

LN_SIGMA, SIGMA_SLOPE, SIGMA_SCATTER, TAU_SLOPE, TAU_SCATTER = np.log(0.014), -0.3, 0.25, 0.875, 0.4
QUICK = {"draws": 250, "thin": 1, "warmup": 200, "seed": 1, "progress": False}


def population(count, *, tau=400.0, stars=0, x_error=0.0, epochs=50, seed=1):
    """Return curves and their catalogue. Of the first `stars`, every other one is constant."""
    rng = np.random.default_rng(seed)
    x, redshift = rng.normal(0, 0.5, count), rng.uniform(0.5, 2.5, count)
    taus = tau * np.exp(TAU_SLOPE * x + rng.normal(0, TAU_SCATTER, count))
    sigmas = np.exp(LN_SIGMA + SIGMA_SLOPE * x + rng.normal(0, SIGMA_SCATTER, count))
    curves = []
    for number, stretch in enumerate(1 + redshift):
        times = 365 * rng.integers(10, size=epochs) + rng.uniform(0, 90, epochs)
        process = {"sigma": sigmas[number] / stretch**0.5, "tau": taus[number] * stretch}
        if number < stars:
            process = {"sigma": 1.0 if number % 2 else 1e-9, "tau": 0.1}
        lc = qm.simulate_drw(times, error=0.02, **process, seed=int(rng.integers(2**62)))
        curves.append(replaced(lc, object_id=str(number), band="g"))
    columns = {"object_id": np.arange(count).astype(str), "redshift": redshift, "true_tau": taus}
    return curves, Table(columns | {"x": x + x_error * rng.standard_normal(count)})


def archived(curves, path, **options):
    """The chains are short, since a population fit reads only the epochs."""
    brief = {"draws": 10, "thin": 1, "warmup": 20, "workers": 1, "seed": 1, "progress": False}
    qm.fit_batch(curves, path, **brief | options).close()
    return path


def in_bands(count, *, ratios, taus=None, epochs=40, error=0.02, outliers=0.0, seed=1):
    """Return curves whose bands are driven by the same kicks, and their catalogue.

    `ratios` and `taus` give each band's σ and τ as multiples of the object's own.
    """
    rng = np.random.default_rng(seed)
    redshift = rng.uniform(0.5, 2.5, count)
    x = rng.normal(0, 0.5, count)
    sigmas = np.exp(LN_SIGMA + SIGMA_SLOPE * x + rng.normal(0, SIGMA_SCATTER, count))
    own_taus = 100 * np.exp(rng.normal(0, TAU_SCATTER, count))
    curves = []
    for number, stretch in enumerate(1 + redshift):
        times = np.sort(365 * rng.integers(10, size=epochs) + rng.uniform(0, 90, epochs))
        kicks = rng.standard_normal(epochs)
        for band, ratio in ratios.items():
            tau = own_taus[number] * (taus or {}).get(band, 1.0)
            lags = np.abs(times[:, None] - times) / stretch
            covariance = (ratio * sigmas[number]) ** 2 * tau / 2 * np.exp(-lags / tau)
            value = (
                19 + np.linalg.cholesky(covariance) @ kicks + error * rng.standard_normal(epochs)
            )
            value += (rng.random(epochs) < outliers) * rng.choice([-1.0, 1.0], epochs)
            curves.append(
                qm.LightCurve(
                    times, value, np.full(epochs, error), object_id=str(number), band=band
                )
            )
    columns = {"object_id": np.arange(count).astype(str), "redshift": redshift, "x": x}
    return curves, Table(columns | {"true_sigma": sigmas, "true_tau": own_taus})
