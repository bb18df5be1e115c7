"""Simulated populations of quasars at real Stripe 82 times and errors."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.photometry import WAVELENGTHS
from ._data import curves_in

SIGMA = {"beta": np.log(0.014), "beta_x": -0.3, "scatter": 0.25}
OUTLIER_SHARE, X_SPREAD = 0.01, 0.5
WAVELENGTH_SLOPES = {"sigma": -0.6, "tau": 0.3}
NANOMETRES = {name: WAVELENGTHS[name] for name in "gri"}


class Design(NamedTuple):
    """ln τ in the rest frame is ln `tau` + `slope` x ± `scatter`."""

    tau: float = 400.0
    slope: float = 0.875
    scatter: float = 0.4
    star_share: float = 0.0
    x_error: float = 0.0
    #: Photometric errors are multiplied by this.
    noise: float = 1.0

    @property
    def truth(self) -> dict[str, float]:
        own = {"beta": np.log(self.tau), "beta_x": self.slope, "scatter": self.scatter}
        return own | {f"ln_sigma_{name}": value for name, value in SIGMA.items()}


@cache
def cadences() -> list[qm.LightCurve]:
    return curves_in("stripe82/quasars", "g")


def simulate(
    design: Design, cadences: list[qm.LightCurve], count: int, seed: int
) -> tuple[list[qm.LightCurve], Table]:
    """Return light curves, and a catalogue with their redshifts, measured x and true values."""
    rng = np.random.default_rng(seed)
    x, redshift = rng.normal(0, X_SPREAD, count), rng.uniform(0.5, 2.5, count)
    tau = design.tau * np.exp(design.slope * x + rng.normal(0, design.scatter, count))
    sigma = np.exp(SIGMA["beta"] + SIGMA["beta_x"] * x + rng.normal(0, SIGMA["scatter"], count))
    is_star, curves = rng.random(count) < design.star_share, []
    for number in range(count):
        real, stretch = cadences[rng.integers(len(cadences))], 1 + redshift[number]
        own = {"sigma": sigma[number] / stretch**0.5, "tau": tau[number] * stretch}
        pulsation = np.zeros(len(real))
        if is_star[number]:  # half are constant, and half pulsate like RR Lyrae
            phase = real.time / rng.uniform(0.3, 0.8)
            own["sigma"], pulsation = 1e-9, rng.choice([0.0, 0.4]) * np.sin(2 * np.pi * phase)
        bad = np.flatnonzero(rng.random(len(real)) < OUTLIER_SHARE)
        lc = qm.simulate_drw(
            real.time,
            error=design.noise * real.error,
            outliers=bad,
            seed=int(rng.integers(2**62)),
            **own,
        )
        curves.append(
            qm.LightCurve(lc.time, lc.value + pulsation, lc.error, object_id=str(number), band="g")
        )
    columns = {"object_id": np.arange(count).astype(str), "redshift": redshift, "is_star": is_star}
    measured = x + design.x_error * rng.standard_normal(count)
    return curves, Table(columns | {"x": measured, "true_sigma": sigma, "true_tau": tau})


def simulate_bands(design: Design, count: int, seed: int) -> tuple[list[qm.LightCurve], Table]:
    """Return g, r and i curves of each object. One series of random kicks drives all three.

    The bands share the object's departure from the relations, and differ by `WAVELENGTH_SLOPES`.
    """
    rng = np.random.default_rng(seed)
    x = rng.normal(0, X_SPREAD, count)
    redshift = rng.uniform(0.5, 2.5, count)
    ln_tau = np.log(design.tau) + design.slope * x + rng.normal(0, design.scatter, count)
    ln_sigma = SIGMA["beta"] + SIGMA["beta_x"] * x + rng.normal(0, SIGMA["scatter"], count)
    curves = []
    for number, stretch in enumerate(1 + redshift):
        real = cadences()[rng.integers(len(cadences()))]
        kicks = rng.standard_normal(len(real))
        for band, nanometres in NANOMETRES.items():
            ln_wavelength = np.log(nanometres / stretch / 400)
            sigma = np.exp(ln_sigma[number] + WAVELENGTH_SLOPES["sigma"] * ln_wavelength)
            tau = np.exp(ln_tau[number] + WAVELENGTH_SLOPES["tau"] * ln_wavelength)
            value = 19 + _walk(real.time / stretch, sigma, tau, kicks)
            value += real.error * rng.standard_normal(len(real))
            is_bad = rng.random(len(real)) < OUTLIER_SHARE
            value += 10 * real.error * is_bad * rng.choice([-1, 1], len(real))
            curves.append(
                qm.LightCurve(real.time, value, real.error, object_id=str(number), band=band)
            )
    return curves, Table({"object_id": np.arange(count).astype(str), "redshift": redshift, "x": x})


def _walk(time: np.ndarray, sigma: float, tau: float, kicks: np.ndarray) -> np.ndarray:
    decay = np.exp(-np.diff(time, prepend=-np.inf) / tau)
    steps = kicks * np.sqrt(sigma**2 * tau / 2 * (1 - decay**2))
    for epoch in range(1, len(time)):
        steps[epoch] += decay[epoch] * steps[epoch - 1]
    return steps


def archive_of(curves: list[qm.LightCurve], path: Path, prior: str, workers: int = 1) -> Path:
    """Fit the curves with short chains, since a population fit reads only their epochs."""
    options = {"draws": 10, "thin": 1, "warmup": 20, "seed": 1, "progress": False}
    qm.fit_batch(curves, path, prior=prior, workers=workers, **options).close()
    return path
