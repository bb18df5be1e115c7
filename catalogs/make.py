"""Write the simulated catalogues of this folder: ``python catalogs/make.py``."""

from pathlib import Path

import numpy as np
from astropy.table import Table, vstack

import quasarmix as qm

FOLDER = Path(__file__).parent
CLASSES = {"quasar": 80, "periodic": 20, "constant": 20}
# ln σ and ln τ in the rest frame: the value at 10^8.5 solar masses, the slope per dex, the scatter.
SIGMA_RELATION = (np.log(0.02), -0.4, 0.2)
TAU_RELATION = (np.log(100.0), 0.5, 0.3)


def seasonal_times(rng: np.random.Generator, count: int) -> np.ndarray:
    """Nights in ten seasons of 200 days."""
    days = 365.25 * rng.integers(0, 10, count) + rng.integers(0, 200, count)
    return np.sort(60000 + np.floor(days) + rng.uniform(0.1, 0.4, count)).round(3)


def as_table(lc: qm.LightCurve, signal: np.ndarray | float = 0.0) -> Table:
    return Table({"mjd": lc.time, "mag": (lc.value + signal).round(3), "magerr": lc.error})


def save(table: Table, name: str) -> None:
    """Write plain CSV, which any reader opens. README.md says what was simulated."""
    table.write(FOLDER / name, format="ascii.csv", overwrite=True)


def one_quasar(rng: np.random.Generator) -> None:
    times, outliers = seasonal_times(rng, 250), [31, 88, 89, 140, 197, 222]
    error = rng.uniform(0.025, 0.05, len(times)).round(3)
    lc = qm.simulate_drw(
        times, sigma=0.02, tau=120, error=error, outliers=outliers, outlier_size=14, seed=3
    )
    save(as_table(lc), "quasar.csv")


def one_source(rng: np.random.Generator, label: str) -> tuple[Table, dict]:
    times, mu = seasonal_times(rng, int(rng.integers(70, 110))), round(rng.uniform(18, 20.5), 2)
    error = (0.02 * 1.6 ** (mu - 19) * rng.uniform(0.8, 1.3, len(times))).round(3)
    truth = dict.fromkeys(("redshift", "log_mass", "true_sigma", "true_tau", "true_period"), np.nan)
    process, signal = {"sigma": 0.0}, 0.0
    if label == "quasar":
        redshift, log_mass = round(rng.uniform(0.3, 2.5), 3), round(rng.normal(8.5, 0.55), 2)
        sigma, tau = (
            np.exp(rng.normal(centre + slope * (log_mass - 8.5), scatter))
            for centre, slope, scatter in (SIGMA_RELATION, TAU_RELATION)
        )
        process = {"sigma": round(sigma / np.sqrt(1 + redshift), 5)}
        process["tau"] = round(tau * (1 + redshift), 1)
        truth |= {"redshift": redshift, "log_mass": log_mass}
        truth |= {f"true_{name}": value for name, value in process.items()}
    elif label == "periodic":
        truth["true_period"] = round(rng.uniform(0.3, 0.8), 5)
        phase = 2 * np.pi * times / truth["true_period"]
        signal = rng.uniform(0.1, 0.4) * (np.sin(phase) + 0.4 * np.sin(2 * phase))
    outliers = np.flatnonzero(rng.random(len(times)) < 0.02)
    lc = qm.simulate_drw(
        times, mu=mu, error=error, outliers=outliers, seed=int(rng.integers(2**31)), **process
    )
    return as_table(lc, signal), truth | {"true_mu": mu, "true_outliers": len(outliers)}


def survey(rng: np.random.Generator) -> None:
    labels = rng.permutation([label for label, count in CLASSES.items() for _ in range(count)])
    curves, rows = [], []
    for number, label in enumerate(labels, start=1):
        curve, truth = one_source(rng, label)
        curve.add_columns([f"sim{number:03d}", "g"], indexes=[0, 0], names=["object_id", "band"])
        curves.append(curve)
        rows.append({"object_id": f"sim{number:03d}", "label": label, **truth})
    save(vstack(curves), "survey.csv")
    truths = Table(rows)
    for name in truths.colnames[2:]:
        truths[name] = np.ma.masked_invalid(np.asarray(truths[name]))
    save(truths, "survey_truth.csv")


def three_surveys(rng: np.random.Generator) -> None:
    """One quasar with roughly the years, nights and errors of three real surveys."""
    surveys = {
        "SDSS": (51800, 7, 55, 0.02),
        "PS1": (55100, 5, 12, 0.03),
        "ZTF": (58200, 6, 150, 0.06),
    }
    times, error = {}, {}
    for name, (start, seasons, nights, typical) in surveys.items():
        for band in "gri":
            if band == "g" or name != "SDSS":  # SDSS takes its bands minutes apart
                days = np.floor(
                    365.25 * rng.integers(0, seasons, nights) + rng.integers(0, 150, nights)
                )
                days = np.sort(start + days + rng.uniform(0.1, 0.4, nights))
            days = times[band, name] = (days + 0.001).round(3)
            error[band, name] = (typical * rng.uniform(0.7, 1.3, nights)).round(3)
    del times["i", "ZTF"], error["i", "ZTF"]
    curves = qm.simulate_joint(
        times,
        mu={"g": 19.3, "r": 19.05, "i": 18.9},
        sigma={"g": 0.012, "r": 0.01, "i": 0.009},
        tau=400,
        offset={"PS1": -0.04, "ZTF": 0.08},
        error=error,
        jitter={"SDSS": 0.015},
        outliers={("g", "SDSS"): [20], ("r", "ZTF"): [40, 101]},
        seed=6,
    )
    for name in surveys:
        own = [lc for lc in curves if lc.instrument == name]
        table = vstack([as_table(lc) for lc in own])
        table["band"] = np.repeat([lc.band for lc in own], [len(lc) for lc in own])
        save(table, f"qso1_{name}.csv")


def line_and_continuum(rng: np.random.Generator) -> None:
    """One season of a Seyfert galaxy, in which Hβ follows the continuum by 12 days."""
    nights = 60000 + np.arange(180) + 0.3
    times = {"cont": nights[rng.random(180) < 0.7], "hbeta": nights[rng.random(180) < 0.45]}
    curves = qm.simulate_lags(
        times,
        lag=12,
        rise=1.5,
        fall=4,
        amplitude=0.5,
        drift=0.01,
        mu={"cont": 8, "hbeta": 5},
        sigma=0.2,
        tau=60,
        error={"cont": 0.1, "hbeta": 0.06},
        outliers={"cont": [50], "hbeta": [20, 55]},
        outlier_size=12,
        unit="flux",
        seed=1,
    )
    for name, lc in curves.items():
        table = Table({"mjd": lc.time, "flux": lc.value.round(3), "fluxerr": lc.error})
        save(table, f"qso2_{name}.csv")


if __name__ == "__main__":
    one_quasar(np.random.default_rng(1))
    survey(np.random.default_rng(2))
    three_surveys(np.random.default_rng(3))
    line_and_continuum(np.random.default_rng(4))
