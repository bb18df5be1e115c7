"""Does the survey recipe give right answers on real data? Run as `python -m benchmarks.survey`.

pairs       The same quasars' σ from SDSS and from ZTF, under each choice of options.
noise       Bias and coverage of σ for simulated curves with each fault of real errors.
departures  How often the flags of departures from the walk are raised, in many kinds of curve.
cost        The share of a default batch's time that those tests take.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial

import click
import numpy as np
from astropy.table import Table
from loky import get_reusable_executor
from pyarrow import parquet

import quasarmix as qm
from quasarmix.inference.flags import departure_flags
from quasarmix.signals.departures import departures_of
from quasarmix.signals.kernels.nights import nights_of
from quasarmix.signals.moon import moonlight
from ._data import curves_in, data_folder

RECIPE = {"recipe": "survey"}
CHOICES = {
    "the defaults": {},
    "survey prior and jitter": {"prior": "survey", "jitter": True},
    "the recipe without nightly": RECIPE | {"nightly": False, "jitter": True},
    "the recipe without latent_errors": RECIPE | {"latent_errors": False},
    "the recipe with the paper's θ": RECIPE | {"outlier_prior": qm.OutlierPrior()},
    "the recipe": RECIPE,
}
FLAGS = ("periodic", "flare", "errors_misstated", "smooth", "poor_fit")
MAGNITUDES = ((0, 19), (19, 20), (20, 30))


def summary_of(options: dict, lc: qm.LightCurve) -> dict:
    return qm.fit_drw(lc, draws=250, seed=1, **options).summary()


def in_parallel(work: Callable, items: Iterable, at_once: int = 8) -> list:
    return list(get_reusable_executor().map(work, items, chunksize=at_once))


def table_row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


@click.group(help=__doc__)
def main() -> None:
    pass


def real_pairs() -> list[tuple[qm.LightCurve, qm.LightCurve]]:
    path = data_folder() / "several_surveys" / "quasars.parquet"
    table = Table(parquet.read_table(path).to_pydict())
    curves = {
        tuple(own[0]["object_id", "band", "survey"]): qm.LightCurve(
            own["mjd"], own["mag"], own["magerr"]
        )
        for own in table.group_by(["object_id", "band", "survey"]).groups
    }
    return [
        (sdss, ztf)
        for (*key, survey), ztf in curves.items()
        if survey == "ZTF" and len(ztf) >= 80 and len(sdss := curves.get((*key, "SDSS"), ())) >= 30
    ]


def compared(both: list, options: dict, mapper: Callable) -> tuple[np.ndarray, ...]:
    """Return each pair's change in ln σ, whether it is unflagged, its z and its error."""
    rows = Table(list(mapper(partial(summary_of, options), [lc for pair in both for lc in pair])))
    change = np.diff(np.log(np.reshape(rows["sigma"], (-1, 2))))[:, 0]
    error = np.hypot(*np.reshape(np.log(rows["sigma_hi"] / rows["sigma_lo"]) / 2, (-1, 2)).T)
    is_clean = np.isin(rows["flags"], ["", "tau_unconstrained"]).reshape(-1, 2).all(axis=1)
    return change, is_clean, change / error, error


@main.command()
def pairs() -> None:
    both = real_pairs()
    magnitude = np.array([np.median(ztf.value) for _, ztf in both])
    table_row(f"{len(both)} pairs", "unflagged", "rms z", "beyond 3", "error", *MAGNITUDES)
    for name, options in CHOICES.items():
        change, is_clean, z, error = compared(both, options, in_parallel)
        means = [
            change[is_clean & (a < magnitude) & (magnitude <= b)].mean() for a, b in MAGNITUDES
        ]
        table_row(
            name,
            f"{is_clean.mean():.0%}",
            f"{np.sqrt(np.mean(z[is_clean] ** 2)):.2f}",
            f"{np.mean(np.abs(z[is_clean]) > 3):.0%}",
            f"{np.median(error):.2f}",
            *(f"{mean:+.2f}" for mean in means),
        )


def with_fault(fault: str, real: qm.LightCurve, seed: int) -> tuple[qm.LightCurve, float]:
    """Return a quasar at a real curve's times and median error, and its true σ."""
    rng, error = np.random.default_rng(seed), float(np.median(real.error))
    sigma, night = 0.012 * np.exp(0.3 * rng.normal()), nights_of(real.time)
    exact = qm.simulate_drw(real.time, sigma=sigma, tau=400, error=1e-9, seed=seed)
    truth, noise, stated = exact.value, rng.standard_normal(len(real)), np.full(len(real), error)
    light = moonlight(real.time, 0.0)
    noise = {
        "t₄ errors": rng.standard_t(4, len(real)),
        "2% of outliers": noise
        + 10 * (rng.random(len(real)) < 0.02) * rng.choice([-1, 1], len(real)),
        "errors shared by night": noise + rng.normal(0, 0.7, night[-1] + 1)[night],
        "moonlight": noise * (1 + 0.5 * light) - 0.8 * light,
    }.get(fault, noise)
    value = truth + error * noise
    if fault == "errors from the measured value":
        value = truth + error * noise * np.exp(0.7 * (truth - 19))
        stated = error * np.exp(0.7 * (value - 19))
    return qm.LightCurve(real.time, value, stated), sigma


def sigma_errors(fault: str, job: tuple[int, qm.LightCurve]) -> list[tuple[float, bool]]:
    lc, sigma = with_fault(fault, job[1], job[0])
    fits = (qm.fit_drw(lc, draws=250, seed=job[0], **options) for options in ({}, RECIPE))
    draws = [np.log(fit.posterior["sigma"] / sigma) for fit in fits]
    return [(np.median(each), 0.05 < np.mean(each > 0) < 0.95) for each in draws]


@main.command()
@click.option("--curves", default=400, show_default=True)
def noise(curves: int) -> None:
    real = [lc for lc in curves_in("ztf/quasars", "r") if len(lc) >= 80]
    jobs = [(seed, real[seed % len(real)]) for seed in range(curves)]
    table_row("errors", "bias, defaults", "covered", "bias, recipe", "covered")
    for fault in (
        *("as stated", "t₄ errors", "2% of outliers", "errors shared by night"),
        *("errors from the measured value", "moonlight"),
    ):
        bias, covered = np.transpose(in_parallel(partial(sigma_errors, fault), jobs), (2, 1, 0))
        cells = [
            (f"{np.median(b):+.2f}", f"{c.mean():.0%}") for b, c in zip(bias, covered, strict=True)
        ]
        table_row(fault, *cells[0], *cells[1])


def true_walk(real: qm.LightCurve, seed: int) -> qm.LightCurve:
    """τ is from 10 to 3,000 days, the rms from 1 to 10 errors, and outliers from 3 to 30 errors."""
    rng = np.random.default_rng(seed)
    tau, rms = 10 ** rng.uniform(1, 3.5), np.median(real.error) * 10 ** rng.uniform(0, 1)
    lc = qm.simulate_drw(
        real.time, sigma=rms * (2 / tau) ** 0.5, tau=tau, error=real.error, seed=seed
    )
    sizes = rng.choice([-3, 3], len(lc)) * 10 ** rng.random(len(lc)) * (rng.random(len(lc)) < 0.02)
    return qm.LightCurve(lc.time, lc.value + sizes * lc.error, lc.error)


def labelled() -> dict[str, list[qm.LightCurve]]:
    folder, groups = data_folder() / "labelled", {}
    labels = {
        row["object_id"]: f"{row['survey']} {row['label']}"
        for row in Table.read(folder / "labels.csv")
    }
    for name in ("crts", "ogle2", "eros1"):
        for lc in qm.read_light_curves(folder / f"{name}.parquet"):
            groups.setdefault(labels[lc.object_id], []).append(lc)
    return dict(sorted(groups.items()))


def samples(count: int) -> dict[str, list[qm.LightCurve]]:
    stars = labelled()
    real = {"Stripe 82": curves_in("stripe82/quasars", "g"), "ZTF": curves_in("ztf/quasars", "r")}
    cadences = real | {"CRTS": [lc for name in stars if "crts" in name for lc in stars[name]]}
    simulated = {
        f"simulated, {name}": [true_walk(own[seed * 7 % len(own)], seed) for seed in range(count)]
        for name, own in cadences.items()
    }
    return simulated | {f"{name} quasars": own for name, own in real.items()} | stars


def flags_of_departures(lc: qm.LightCurve) -> list[str]:
    row = {"unit": lc.unit, "mu": np.median(lc.value), "baseline": lc.baseline}
    return departure_flags(row | departures_of(lc, [lc]), False)


@main.command()
@click.option("--curves", default=2000, show_default=True, help="Simulated at each cadence.")
def departures(curves: int) -> None:
    table_row("", "curves", *FLAGS)
    for name, own in samples(curves).items():
        raised = list(map(flags_of_departures, own))
        table_row(
            name, len(own), *(f"{np.mean([f in each for each in raised]):.1%}" for f in FLAGS)
        )


@main.command()
def cost() -> None:
    for name, band in (("stripe82/quasars", "g"), ("ztf/quasars", "r")):
        own = curves_in(name, band)[:300]
        summary_of({}, own[0])
        seconds = []
        for work in (partial(summary_of, {}), lambda lc: departures_of(lc, [lc])):
            start = time.perf_counter()
            for lc in own:
                work(lc)
            seconds.append((time.perf_counter() - start) / len(own))
        whole, own = 1000 * np.array(seconds)
        click.echo(f"{name}: {own:.1f} ms of {whole:.1f} ms, {own / whole:.0%}")


if __name__ == "__main__":
    main()
