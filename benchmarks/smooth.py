"""When is the damped random walk rejected? Run as `python -m benchmarks.smooth`.

flags        How often smooth and poor_fit are raised, in simulated and real curves.
oscillation  How often order (2, 1) claims an oscillation, with and without one.
kepler       Zw 229-15 in bins of several widths, with and without gross outliers.
outliers     The share of real epochs, and of planted outliers, with a probability above 0.5.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial

import click
import numpy as np

import quasarmix as qm
from ._data import curves_in, data_folder
from .survey import in_parallel, labelled, table_row, true_walk

#: τ = 150 days and an rms of 0.2, seen with errors of 0.01.
_PRECISE = {"tau": 150.0, "error": 0.01}
_RMS = 0.2
_TAU_SHORT = 25.0
_OUTLIER_SHARE = 0.03
_MOST_PRECISE = 30

Maker = Callable[[qm.LightCurve, int], qm.LightCurve]


def with_outliers(lc: qm.LightCurve, seed: int) -> qm.LightCurve:
    """Move 3% of the epochs by 3 to 30 errors."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([-3, 3], len(lc)) * 10 ** rng.random(len(lc))
    shifts = sizes * lc.error * (rng.random(len(lc)) < _OUTLIER_SHARE)
    return qm.LightCurve(lc.time, lc.value + shifts, lc.error)


def precise_walk(real: qm.LightCurve, seed: int) -> qm.LightCurve:
    sigma = _RMS * math.sqrt(2 / _PRECISE["tau"])
    return with_outliers(qm.simulate_drw(real.time, sigma=sigma, seed=seed, **_PRECISE), seed)


def smoothed_walk(real: qm.LightCurve, seed: int) -> qm.LightCurve:
    tau = _PRECISE["tau"]
    sigma = _RMS * math.sqrt(2 * (tau + _TAU_SHORT)) / tau
    lc = qm.simulate_carma(real.time, sigma=sigma, tau_short=_TAU_SHORT, seed=seed, **_PRECISE)
    return with_outliers(lc, seed)


def oscillation(real: qm.LightCurve, seed: int) -> qm.LightCurve:
    """A quality factor of 5, and so a period of 95 days."""
    quality = 5.0
    sigma = _RMS / (quality * math.sqrt(_PRECISE["tau"]))
    lc = qm.simulate_carma(real.time, sigma=sigma, quality=quality, seed=seed, **_PRECISE)
    return with_outliers(lc, seed)


def cadences() -> dict[str, list[qm.LightCurve]]:
    stars = labelled()
    return {
        "Stripe 82": curves_in("stripe82/quasars", "g"),
        "ZTF": curves_in("ztf/quasars", "r"),
        "CRTS": [lc for name in stars if "crts" in name for lc in stars[name]],
    }


def simulated(make: Maker, real: list[qm.LightCurve], count: int) -> list[qm.LightCurve]:
    return [make(real[seed * 11 % len(real)], seed) for seed in range(count)]


def on_each_cadence(
    makers: dict[str, Maker], real: dict[str, list[qm.LightCurve]], count: int
) -> dict[str, list[qm.LightCurve]]:
    return {
        f"{kind}, {survey}": simulated(make, own, count)
        for kind, make in makers.items()
        for survey, own in real.items()
    }


def row_of(fitter: Callable, options: dict, lc: qm.LightCurve) -> dict:
    warnings.simplefilter("ignore", qm.QuasarmixWarning)
    try:
        return fitter(lc, seed=1, **options).summary()
    except qm.QuasarmixError:  # too few nights
        return {}


def rows_of(fitter: Callable, curves: list[qm.LightCurve], **options: object) -> list[dict]:
    return list(filter(None, in_parallel(partial(row_of, fitter, options), curves)))


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--curves", default=2000, show_default=True, help="Simulated of each kind.")
def flags(curves: int) -> None:
    real = cadences()
    makers = {"walks": true_walk, "precise walks": precise_walk, "smooth": smoothed_walk}
    samples = on_each_cadence(makers, real, curves)
    by_error = sorted(real["ZTF"], key=lambda lc: np.median(lc.error))
    samples["Stripe 82 quasars"] = real["Stripe 82"]
    samples["ZTF quasars"] = real["ZTF"]
    samples["the most precise of those"] = by_error[:_MOST_PRECISE]

    table_row("", "curves", "smooth", "poor_fit", "smooth, recipe", "poor_fit, recipe")
    for name, own in samples.items():
        shares = []
        for recipe in (None, "survey"):
            rows = rows_of(qm.estimate_drw, own, recipe=recipe)
            shares += [
                np.mean([flag in row["flags"] for row in rows]) for flag in ("smooth", "poor_fit")
            ]
        table_row(name, len(own), *(f"{share:.1%}" for share in shares))


@main.command(name="oscillation")
@click.option("--curves", default=300, show_default=True, help="Simulated of each kind.")
def oscillation_claims(curves: int) -> None:
    real = cadences()
    makers = {"walks": true_walk, "smooth": smoothed_walk, "Q = 5": oscillation}
    samples = on_each_cadence(makers, real, curves)
    samples["Stripe 82 quasars"] = real["Stripe 82"][:curves]
    samples["ZTF quasars"] = real["ZTF"]

    table_row("", "curves", "claimed", "largest probability", "not converged")
    for name, own in samples.items():
        rows = rows_of(qm.fit_carma, own, order=(2, 1), recipe="survey", draws=250)
        claimed = np.mean([row["oscillation_period"] > 0 for row in rows])
        largest = max(row["oscillation_probability"] for row in rows)
        unconverged = sum("not_converged" in row["flags"] for row in rows)
        table_row(name, len(rows), f"{claimed:.1%}", f"{largest:.2f}", unconverged)


def kepler_curve(width: float) -> qm.LightCurve:
    """Return Zw 229-15 in bins of so many days, or as it is for a width of 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qm.QuasarmixWarning)  # its times are rounded, and repeat
        columns = {"time_column": 1, "value_column": 2, "error_column": 3}
        lc = qm.read_light_curve(data_folder() / "smooth/zw229_kepler.txt", flux=True, **columns)
    if not width:
        return lc
    _, place, count = np.unique(lc.time // width, return_inverse=True, return_counts=True)
    time, value, variance = (
        np.bincount(place, x) / count for x in (lc.time, lc.value, lc.error**2)
    )
    return qm.LightCurve(time, value, np.sqrt(variance / count), unit="flux")


def with_gross_outliers(lc: qm.LightCurve, seed: int) -> qm.LightCurve:
    """Move 3% of the epochs by one to three times the curve's own rms."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([-1, 1], len(lc)) * rng.uniform(1, 3, len(lc)) * lc.value.std()
    shifts = sizes * (rng.random(len(lc)) < _OUTLIER_SHARE)
    return qm.LightCurve(lc.time, lc.value + shifts, lc.error, unit=lc.unit)


@main.command()
def kepler() -> None:
    names = ("tau", "tau_short", "response_peak")
    table_row("bins, days", "outliers", "epochs", "the walk's tau", "its flags", *names, "flags")
    for width in (0, 0.5, 1, 2, 3):
        clean = kepler_curve(width)
        for share, lc in (("0%", clean), ("3%", with_gross_outliers(clean, 1))):
            walk = qm.estimate_drw(lc, prior="survey", jitter=True).summary()
            row = qm.fit_carma(lc, draws=500, seed=1).summary()
            cells = [f"{row[n]:.3g} ({row[n + '_lo']:.3g} to {row[n + '_hi']:.3g})" for n in names]
            table_row(
                width, share, len(lc), f"{walk['tau']:.0f}", walk["flags"], *cells, row["flags"]
            )


def _counts_above_half(job: tuple[int, qm.LightCurve]) -> list[int]:
    """Count the real epochs above 0.5, all of them, and whether one planted outlier is above it."""
    seed, lc = job
    planted = np.random.default_rng(seed).integers(len(lc))
    shift = (-1) ** seed * 10 * lc.error * (np.arange(len(lc)) == planted)
    moved = qm.LightCurve(lc.time, lc.value + shift, lc.error)
    counts = []
    for recipe in ("survey", None):
        fits = [qm.fit_drw(each, recipe=recipe, draws=250, seed=seed) for each in (lc, moved)]
        counts += [
            np.sum(fits[0].outlier_probability > 0.5),
            fits[1].outlier_probability[planted] > 0.5,
        ]
    return [len(lc), *counts]


@main.command()
def outliers() -> None:
    table_row("", "curves", "epochs, recipe", "planted, recipe", "epochs, defaults", "planted")
    for name, own in list(cadences().items())[:2]:
        long_enough = [lc for lc in own if len(lc) >= 30][:1000]
        totals = np.sum(in_parallel(_counts_above_half, list(enumerate(long_enough))), axis=0)
        shares = totals[1:] / np.tile([totals[0], len(long_enough)], 2)
        table_row(name, len(long_enough), *(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    main()
