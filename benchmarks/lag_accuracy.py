"""Are lags right, and are they flagged when not? Run as `python -m benchmarks.lag_accuracy`.

published  Blind searches of real curves against their reference values, also with gross outliers.
lenses     The pairs of the Time Delay Challenge against their true delays.
coverage   How often a line's 68% interval holds the centroid, for responses of other shapes.
unrelated  How often two unrelated walks with seasonal gaps get an unflagged lag.
"""

import math
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

import quasarmix as qm
from ._data import data_folder
from .survey import in_parallel, table_row

_RANGES = {"continuum": None, "line": (0, 140), "lens": (-200, 200)}
_OUTLIER_SHARE = 0.03
# The AGN Watch years of NGC 5548 run from one November to the next. This is the start of 1989's.
_START_OF_1989 = 47_480.0
_YEAR = 365.25


@click.group(help=__doc__)
def main() -> None:
    warnings.simplefilter("ignore", qm.QuasarmixWarning)


def with_outliers(lc: qm.LightCurve, rng: np.random.Generator) -> qm.LightCurve:
    """Move 3% of the epochs by 10 to 30 errors."""
    sizes = rng.choice([-1, 1], len(lc)) * rng.uniform(10, 30, len(lc))
    shifts = sizes * lc.error * (rng.random(len(lc)) < _OUTLIER_SHARE)
    return qm.LightCurve(lc.time, lc.value + shifts, lc.error, unit=lc.unit)


def _curve(folder: Path, description: str, lens_file: str) -> qm.LightCurve:
    """Read a cell of references.tsv, such as "line/a.txt, the season of 1989" or "image B"."""
    path, _, part = description.partition(", ")
    if lens_file:
        # The telescopes' curves have been merged already.
        options = {"band": description[-1], "id_column": "none"}
        with warnings.catch_warnings(action="ignore"):
            return qm.read_light_curve(folder / lens_file, **options)
    if "rm017" in path:  # its continuum names each epoch's filter, but has been merged already
        return qm.LightCurve(*np.loadtxt(folder / path, usecols=(0, 1, 2)).T, unit="flux")
    lc = qm.read_light_curve(folder / path, flux=True)
    if not part:
        return lc
    start = _START_OF_1989 + _YEAR * (int(part[-4:]) - 1989)
    is_in_season = (start < lc.time) & (lc.time < start + _YEAR)
    return qm.LightCurve(*(a[is_in_season] for a in (lc.time, lc.value, lc.error)), unit="flux")


def reference_sets() -> list[pd.DataFrame]:
    """Return the rows of references.tsv, in the groups that are fitted together."""
    table = pd.read_csv(data_folder() / "lags" / "references.tsv", sep="\t")
    table["season"] = table["delayed"].str.extract("(, the season.*)", expand=False).fillna("")
    table["error"] = table["error"].fillna(0.0)
    return [rows for _, rows in table.groupby(["reference", "season"], sort=False)]


def curves_of(rows: pd.DataFrame) -> dict[str, qm.LightCurve]:
    """Return a group's reference, and then a curve for each row, named by its number."""
    folder = data_folder() / "lags"
    first = rows.iloc[0]
    lens_file = first["reference"].partition(",")[0] if first["kind"] == "lens" else ""
    curves = {"reference": _curve(folder, first["reference"] + first["season"], lens_file)}
    for number, row in rows.iterrows():
        curves[f"n{number}"] = _curve(folder, row["delayed"], lens_file)
    return curves


def _error_towards(row: dict[str, Any], name: str, value: float) -> float:
    """Return the side of a lag's 68% interval that faces `value`."""
    return abs(row[f"{name}_hi" if value > row[name] else f"{name}_lo"] - row[name])


def _fit_published(job: tuple[pd.DataFrame, bool]) -> dict[str, Any]:
    rows, has_outliers = job
    curves = curves_of(rows)
    if has_outliers:
        rng = np.random.default_rng(rows.index[0])
        curves = {name: with_outliers(lc, rng) for name, lc in curves.items()}
    kind = rows["kind"].iloc[0]
    started = time.process_time()
    fit = qm.fit_lags(curves, kind=kind, lag_range=_RANGES[kind], seed=1, progress=False)
    return fit.summary() | {"seconds": time.process_time() - started}


@main.command()
@click.option("--only", default="", help="Fit only the groups whose reference has this text.")
def published(only: str) -> None:
    groups = [rows for rows in reference_sets() if only in rows["reference"].iloc[0]]
    jobs = [(rows, has_outliers) for rows in groups for has_outliers in (False, True)]
    results = iter(in_parallel(_fit_published, jobs, at_once=1))
    table_row("curve", "reference", "lag", "z", "flags", "with outliers", "z", "flags", "CPU s")
    scores = []
    for rows in groups:
        fits = [next(results), next(results)]
        for number, known in rows.iterrows():
            name = f"lag_n{number}"
            cells = []
            for row in fits:
                error = _error_towards(row, name, known["lag_days"])
                z = (row[name] - known["lag_days"]) / math.hypot(error, known["error"])
                scores.append(z)
                flags = [
                    row[f"flags_n{number}"],
                    "not_converged" if "not_c" in row["flags"] else "",
                ]
                cells += [f"{row[name]:.2f} ± {error:.2f}", f"{z:+.1f}", " ".join(flags).strip()]
            label = (
                known["delayed"].partition("/")[2]
                or f"{known['reference'][5:-13]} {known['delayed']}"
            )
            value = f"{known['lag_days']:g} ± {known['error']:g}"
            table_row(label, value, *cells, f"{fits[0]['seconds']:.1f}")
    agree = (np.abs(scores) < 2.5).reshape(-1, 2).sum(axis=0)
    click.echo(f"Within 2.5 errors: {agree[0]} of {len(scores) // 2}, and {agree[1]} with outliers")


def _fit_lens(flux: bool, path: Path) -> dict[str, Any]:
    options = {"kind": "lens", "lag_range": _RANGES["lens"], "flux": flux}
    return qm.fit_lags(path, seed=1, progress=False, **options).summary()


@main.command()
@click.option("--flux", is_flag=True, help="Fit the fluxes, and not magnitudes.")
@click.option("--each", is_flag=True, help="Print every pair.")
def lenses(flux: bool, each: bool) -> None:
    folder = data_folder() / "lags"
    truth = pd.read_csv(folder / "simulated_lenses.csv")
    paths = [folder / "simulated_lenses" / name for name in truth["file"]]
    scores = []
    for row, delay in zip(
        in_parallel(partial(_fit_lens, flux), paths), truth["delay_of_B"], strict=True
    ):
        z = (row["lag_B"] - delay) / _error_towards(row, "lag_B", delay)
        if not row["flags"]:
            half_width = (row["lag_B_hi"] - row["lag_B_lo"]) / 2
            scores.append([z, (row["lag_B"] - delay) / half_width])
        if each:
            numbers = (
                row[f"{name}_B"] for name in ("lag", "evidence_echo", "mode_probability", "overlap")
            )
            table_row(
                row["object_id"],
                delay,
                *(f"{n:.2f}" for n in (*numbers, z)),
                row["thin"],
                row["flags"],
            )
    table_row("the error is", "pairs", "unflagged", "wrong by 4 errors", "rms z")
    errors = ("the side that faces the truth", "half of the interval")
    for error, own in zip(errors, np.transpose(scores), strict=True):
        rms = math.sqrt(np.mean(own**2))
        table_row(error, len(paths), len(own), np.sum(np.abs(own) > 4), f"{rms:.2f}")


class Response(NamedTuple):
    """A transfer function from `start` days on. It is a top hat, or else an exponential."""

    name: str
    start: float
    length: float

    @property
    def centroid(self) -> float:
        return self.start + (self.length / 2 if "hat" in self.name else self.length)

    def weights(self, delays: np.ndarray) -> np.ndarray:
        elapsed = delays - self.start
        shape = elapsed < self.length if "hat" in self.name else np.exp(-elapsed / self.length)
        return np.where(elapsed > 0, shape, 0.0)


RESPONSES = (
    Response("top hat, 0 to 28 d", 0, 28),
    Response("top hat, 11 to 17 d", 11, 6),
    Response("exponential from 4 d", 4, 10),
)


def echoed(response: Response, seed: int) -> dict[str, qm.LightCurve]:
    """Convolve a finely sampled walk, and observe both curves as Mrk 335's were."""
    folder = data_folder() / "lags" / "line"
    real = [qm.read_light_curve(folder / f"Mrk335_{n}.txt", flux=True) for n in ("cont", "hbeta")]
    step = 0.05
    grid = np.arange(real[0].time[0] - 150, real[0].time[-1] + 10, step)
    walk = qm.simulate_drw(grid, mu=0, sigma=0.15, tau=100, error=1e-9, seed=seed).value
    weights = response.weights(np.arange(step / 2, 140, step))
    echo = np.convolve(walk, weights / weights.sum())[: len(grid)]
    latent = (
        np.interp(real[0].time, grid, walk),
        0.6 * np.interp(real[1].time, grid + step / 2, echo),
    )
    rng = np.random.default_rng(seed)
    return {
        name: qm.LightCurve(lc.time, 7 + rng.normal(values, lc.error), lc.error, unit="flux")
        for name, lc, values in zip(("cont", "line"), real, latent, strict=True)
    }


def _fit_echo(response: Response, seed: int) -> dict[str, Any]:
    curves = echoed(response, seed)
    return qm.fit_lags(curves, kind="line", seed=seed, progress=False).summary()


@main.command()
@click.option("--count", default=200, help="Simulations of each response.")
def coverage(count: int) -> None:
    table_row("response", "68% interval covers", "median error", "half-width", "unflagged")
    for response in RESPONSES:
        rows = pd.DataFrame(in_parallel(partial(_fit_echo, response), range(count)))
        covers = (rows["lag_line_lo"] < response.centroid) & (
            response.centroid < rows["lag_line_hi"]
        )
        error = (rows["lag_line"] - response.centroid).median()
        width = (rows["lag_line_hi"] - rows["lag_line_lo"]).median() / 2
        unflagged = (rows["flags"] == "").mean()
        table_row(
            response.name,
            f"{covers.mean():.0%}",
            f"{error:+.2f}",
            f"{width:.2f}",
            f"{unflagged:.0%}",
        )


def unrelated_pair(seed: int) -> dict[str, qm.LightCurve]:
    """Return two walks with one τ, in two to five seasons of four to eight months."""
    rng = np.random.default_rng(seed)
    seasons = np.arange(rng.integers(2, 6))
    nights = np.arange(0, rng.uniform(120, 240), rng.uniform(3, 7))
    tau = 10 ** rng.uniform(1.3, 2.7)
    curves = {}
    for number, name in enumerate(("first", "second")):
        times = (_YEAR * seasons[:, None] + nights).ravel()
        times = (times + rng.uniform(-1, 1, len(times)))[rng.random(len(times)) < 0.8]
        walk = {"sigma": 0.15 * math.sqrt(2 / tau), "tau": tau, "error": 0.02}
        curves[name] = qm.simulate_drw(times, seed=2 * seed + number, **walk)
    return curves


def _fit_unrelated(kind: str, seed: int) -> dict[str, Any]:
    started = time.process_time()
    fit = qm.fit_lags(unrelated_pair(seed), kind=kind, seed=seed, progress=False)
    return fit.summary() | {"seconds": time.process_time() - started}


@main.command()
@click.option("--count", default=100, help="Pairs of each kind.")
def unrelated(count: int) -> None:
    table_row("kind", "pairs", "no flag on the lag", "no_echo", "largest evidence", "mean CPU s")
    for kind in _RANGES:
        rows = pd.DataFrame(in_parallel(partial(_fit_unrelated, kind), range(count)))
        flags = rows["flags_second"]
        largest = f"{rows['evidence_echo_second'].max():.1f}"
        counts = ((flags == "").sum(), flags.str.contains("no_echo").sum())
        table_row(kind, count, *counts, largest, f"{rows['seconds'].mean():.1f}")


if __name__ == "__main__":
    main()
