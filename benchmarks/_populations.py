"""Simulated populations of quasars at real Stripe 82 times and errors."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table

import quasarmix as qm
from ._data import curves_in

SIGMA = {"beta": np.log(0.014), "beta_x": -0.3, "scatter": 0.25}
OUTLIER_SHARE, X_SPREAD = 0.01, 0.5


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


def archive_of(curves: list[qm.LightCurve], path: Path, prior: str, workers: int = 1) -> Path:
    """Fit the curves with short chains, since a population fit reads only their epochs."""
    options = {"draws": 10, "thin": 1, "warmup": 20, "seed": 1, "progress": False}
    qm.fit_batch(curves, path, prior=prior, workers=workers, **options).close()
    return path
