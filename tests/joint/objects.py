"""Simulated objects, and the dense covariance matrix of the joint model."""

import numpy as np
from astropy.table import Table, vstack

import quasarmix as qm

FILES = [qm.example_path(f"qso1_{name}.csv") for name in ("SDSS", "PS1", "ZTF")]
SIGMAS, MEANS = {"g": 0.02, "r": 0.015, "i": 0.012}, {"g": 19.4, "r": 19.1, "i": 18.8}


def simulated(pairs=("g A", "r A", "g B"), count=40, seed=1, **options):
    """A's bands are at the same instants, and any other instrument has times of its own."""
    rng = np.random.default_rng(seed)
    shared = np.sort(rng.uniform(58000, 60500, count))
    times = {
        (band, instrument): np.sort(rng.uniform(58000, 60500, count))
        if instrument > "A"
        else shared
        for band, _, instrument in (pair.partition(" ") for pair in pairs)
    }
    bands = {band for band, _ in times}
    defaults = {"mu": {b: MEANS[b] for b in bands}, "sigma": {b: SIGMAS[b] for b in bands}}
    return qm.simulate_joint(times, seed=seed, **defaults | {"tau": 150, "error": 0.03} | options)


def as_table(curves, **columns):
    def one(lc):
        table = Table({"mjd": lc.time, "mag": lc.value, "magerr": lc.error})
        for name, value in {"band": lc.band, "survey": lc.instrument, **columns}.items():
            if value:
                table[name] = value
        return table

    return vstack([one(lc) for lc in curves])


def dense_model(fit, draw):
    """Return each epoch's mean and amplitude, and the covariance under Gaussian errors."""
    table = fit.intercalibrated()

    def each(kind, otherwise, *columns):
        rows = zip(*(table[name] for name in columns), strict=True)
        return np.array([draw.get("_".join([kind, *filter(None, row)]), otherwise) for row in rows])

    gain = each("scale", 1.0, "instrument", "band")
    mean = each("offset", 0.0, "instrument", "band") + gain * each("mu", np.nan, "band")
    amplitude, jitter = (
        gain * each("sigma", np.nan, "band"),
        each("jitter", 0.0, "instrument", "band"),
    )
    noise = fit._observations.constants["error"] ** 2 + jitter**2
    walk = unit_walk(table["time"].data, table["time"].data, draw["tau"])
    return mean, amplitude, np.outer(amplitude, amplitude) * walk + np.diag(noise)


def unit_walk(times, others, tau):
    return tau / 2 * np.exp(-np.abs(times[:, None] - others) / tau)


def draws_of(fit, count):
    return [
        {name: draws.flat[7 * i] for name, draws in fit.posterior.items()} for i in range(count)
    ]
