"""Are population fits right, and how fast are they? Run as `python -m benchmarks.population`.

recovery  Bias and coverage over simulated populations at Stripe 82's times and errors.
scaling   Time and memory for more and more objects.
stripe82  The real quasars' relations with wavelength, luminosity and mass.
"""

import math
import os
import resource
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from loky import get_reusable_executor

import quasarmix as qm
from ._data import data_folder
from ._populations import Design, archive_of, cadences, simulate

#: Each design, and its number of objects.
CASES = {
    "reference": (Design(), 1124),
    "long": (Design(tau=3000.0), 300),
    "stars": (Design(star_share=0.05, x_error=0.4), 300),
}
PRIORS = ("tak2019", "survey")


def one_population(design: Design, count: int, seed: int) -> dict[str, list[float]]:
    """Return each parameter's median, width, 5% and 95% points, and what else is tallied."""
    curves, catalog = simulate(design, cadences(), count, seed)
    with tempfile.TemporaryDirectory() as folder:
        fit = qm.fit_population(
            archive_of(curves, Path(folder) / "run.h5", PRIORS[seed % 2]),
            "tau_rest",
            covariates="x",
            covariate_errors={"x": design.x_error},
            catalog=catalog,
            draws=150,
            thin=1,
            warmup=200,
            seed=seed,
            progress=False,
        )
    draws, table, row = fit.posterior | fit.derived, fit.table(), fit.summary()
    result = {
        name: [np.median(draws[name]), draws[name].std(), *np.quantile(draws[name], [0.05, 0.95])]
        for name in design.truth
    }
    truth = catalog[table["object_id"].astype(int)]
    is_star, tau = np.asarray(truth["is_star"]), truth["true_tau"]
    found, inside = (
        fit.outlier_probability > 0.5,
        (table["tau_rest_lo"] < tau) & (tau < table["tau_rest_hi"]),
    )
    errors = [np.log(table["tau_rest"] / tau), fit.y - np.log(tau)]
    tallies = [is_star.sum(), found[is_star].sum(), found[~is_star].sum(), inside[~is_star].mean()]
    tallies += [np.sqrt(np.mean(each[~is_star] ** 2)) for each in errors]
    return result | {"": [*tallies, row["likelihood_error"], "poor_fit" in fit.flags]}


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("cases", type=click.Choice(list(CASES)), nargs=-1)
@click.option("--populations", default=50, show_default=True)
@click.option("--objects", type=int, help="In each population.  [default: the case's own]")
def recovery(cases: tuple[str, ...], populations: int, objects: int | None) -> None:
    pool = get_reusable_executor(env={"LOKY_MAX_CPU_COUNT": "1"})
    for case in cases or ["reference"]:
        design, count = CASES[case][0], objects or CASES[case][1]
        jobs = [pool.submit(one_population, design, count, seed) for seed in range(populations)]
        results = [job.result() for job in jobs]
        click.echo(f"{case}: {populations} populations of {count} objects")
        for name, truth in design.truth.items():
            median, width, low, high = np.transpose([result[name] for result in results])
            click.echo(
                f"  {name:17} truth {truth:6.3f}  median {median.mean():6.3f}  "
                f"width {width.mean():.3f}  bias {(median - truth).mean() / width.mean():+.2f} "
                f"± {median.std() / width.mean() / populations**0.5:.2f} widths  "
                f"90% covers {np.mean((low < truth) & (truth < high)):.0%}"
            )
        stars, found, false, inside, after, before, error, poor = np.transpose(
            [r[""] for r in results]
        )
        click.echo(
            f"  stars found {found.sum():.0f} of {stars.sum():.0f}, quasars taken for stars "
            f"{false.sum():.0f}; poor_fit in {poor.sum():.0f}; likelihood error "
            f"{np.median(error):.2f}, at most {error.max():.2f}\n  each ln tau: rms error "
            f"{before.mean():.2f} alone, {after.mean():.2f} given the population, whose 68% "
            f"interval covers {inside.mean():.0%}"
        )


def measured(path: Path, catalog: object, options: dict) -> tuple:
    """Return the seconds on the clock and the CPU, the peak megabytes and the summary of a fit."""
    start = np.array([time.perf_counter(), time.process_time()])
    fit = qm.fit_population(path, "tau_rest", covariates="x", catalog=catalog, **options)
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    fit.save(path.with_name("population.h5"))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, fit.summary()


@main.command()
@click.argument("sizes", type=int, nargs=-1)
@click.option("--short", is_flag=True, help="Run a sixth of the sweeps.")
def scaling(sizes: tuple[int, ...], short: bool) -> None:
    options = {"seed": 1} | ({"draws": 100, "thin": 1, "warmup": 100} if short else {})
    for count in sizes or (2000, 8000):
        with tempfile.TemporaryDirectory() as folder:
            pool = get_reusable_executor(1, reuse=False)
            pool.submit(int).result()  # started now, so that it inherits no memory
            curves, catalog = simulate(Design(), cadences(), count, 1)
            path = archive_of(curves, Path(folder) / "run.h5", "tak2019", os.cpu_count() or 1)
            del curves
            seconds, megabytes, row = pool.submit(measured, path, catalog, options).result()
        click.echo(
            f"{count:7,} objects: {seconds[0]:.0f} s, {1000 * seconds[1] / count:.1f} CPU ms each, "
            f"{megabytes:.0f} MB; likelihood error {row['likelihood_error']:.2f}; "
            f"flags {row['flags'] or 'none'}"
        )


@main.command()
def stripe82() -> None:
    folder = data_folder() / "stripe82"
    options = {"catalog": folder / "quasars.csv", "seed": 1, "draws": 500}
    everything = ["ln_wavelength", "M_i", "log_mass"]
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary) / "run.h5"
        qm.fit_batch(folder / "quasars", path, draws=10, thin=1, seed=1).close()
        for errors in (None, {"log_mass": 0.2}):
            fit = qm.fit_population(
                path, "tau_rest", covariates=everything, covariate_errors=errors, **options
            )
            click.echo(fit)
            draws = fit.posterior | fit.derived
            for quantity in ("tau", "sf_inf", "sigma"):
                for name in everything:
                    slope = draws[f"ln_{quantity}_beta_{name}"]
                    slope = slope if name == "ln_wavelength" else slope / math.log(10)
                    click.echo(
                        f"log10 {quantity} on {name}: {slope.mean():.3f} ± {slope.std():.3f}"
                    )
                level = draws[f"ln_{quantity}_beta"] - 25 * draws[f"ln_{quantity}_beta_M_i"]
                level = np.exp(level + 9 * draws[f"ln_{quantity}_beta_log_mass"])
                click.echo(
                    f"  at M_i = -25 and 1e9 solar masses: {level.mean():.4g} ± {level.std():.2g}"
                )


if __name__ == "__main__":
    main()
