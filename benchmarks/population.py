"""Are population fits right, and how fast are they? Run as `python -m benchmarks.population`.

recovery  Bias and coverage over simulated populations at Stripe 82's times and errors.
bands     The same for the slopes on wavelength, in three bands that share their variations.
speed     The CPU time of a fit and of a refit, beside an earlier commit.
scaling   Time and memory for more and more objects.
stripe82  The real quasars' relations, band by band, and their structure function.
"""

import os
import resource
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from astropy.table import Table
from loky import get_reusable_executor

import quasarmix as qm
from ._data import data_folder, write_long_table
from ._populations import WAVELENGTH_SLOPES, Design, archive_of, cadences, simulate, simulate_bands
from .against_release import both_checkouts, in_turns

#: Each design, and its number of objects.
CASES = {
    "reference": (Design(), 1124),
    "long": (Design(tau=3000.0), 300),
    "stars": (Design(star_share=0.05, x_error=0.4), 300),
}
PRIORS = ("tak2019", "survey")


def summarised(draws: np.ndarray) -> list[float]:
    """Return the median, the width, and the 5% and 95% points."""
    return [np.median(draws), draws.std(), *np.quantile(draws, [0.05, 0.95])]


def echo_recovery(truths: dict[str, float], results: list[dict[str, list[float]]]) -> None:
    for name, truth in truths.items():
        median, width, low, high = np.transpose([result[name] for result in results])
        click.echo(
            f"  {name:28} truth {truth:6.3f}  median {median.mean():6.3f} ± {median.std():.3f}  "
            f"width {width.mean():.3f}  bias {(median - truth).mean() / width.mean():+.2f} "
            f"± {median.std() / width.mean() / len(results) ** 0.5:.2f} widths  "
            f"90% covers {np.mean((low < truth) & (truth < high)):.0%}"
        )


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
    result = {name: summarised(draws[name]) for name in design.truth}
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
        echo_recovery(design.truth, results)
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


def one_in_bands(count: int, seed: int) -> dict[str, list[float]]:
    """Return `summarised` draws of a population in three bands, and of its chains' own slope."""
    from quasarmix.models.population import widened

    curves, catalog = simulate_bands(Design(), count, seed)
    options = {"catalog": catalog, "draws": 250, "thin": 1, "seed": seed, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        path = archive_of(curves, Path(folder) / "run.h5", PRIORS[seed % 2])
        fit = qm.fit_population(path, "tau_rest", covariates=["ln_wavelength", "x"], **options)
    draws = fit.posterior | fit.derived
    for name, values in widened(fit, fit.posterior).items():
        draws[f"{name}, by weights"] = values
    return {name: summarised(values) for name, values in draws.items()}


@main.command()
@click.option("--populations", default=50, show_default=True)
@click.option("--objects", default=200, show_default=True, help="In each population.")
def bands(populations: int, objects: int) -> None:
    pool = get_reusable_executor(env={"LOKY_MAX_CPU_COUNT": "1"})
    results = list(pool.map(one_in_bands, [objects] * populations, range(populations)))
    truths = {}
    for ending in ("", ", by weights"):
        truths[f"beta_ln_wavelength{ending}"] = WAVELENGTH_SLOPES["tau"]
        truths[f"ln_sigma_beta_ln_wavelength{ending}"] = WAVELENGTH_SLOPES["sigma"]
    echo_recovery(truths | Design().truth, results)


# This runs in either checkout. One that cannot take an earlier fit starts again from the archive.
_FIT = """
curves, catalog, is_refit = sys.argv[1], sys.argv[2], sys.argv[3] == "refit"
batch = {"recipe": "survey", "workers": 1, "seed": 1, "overwrite": True, "progress": False}
qm.fit_batch(curves, "run.h5", **batch).close()
options = {"catalog": catalog, "progress": False}
source = qm.fit_population("run.h5", "tau_rest", covariates="M_i", seed=1, **options)
if not (is_refit and hasattr(qm, "compare_populations")):
    source = "run.h5"
covariates = ["M_i", "log_mass"] if is_refit else "M_i"
for seed, started in turns():
    fit = qm.fit_population(source, "tau_rest", covariates=covariates, seed=seed, **options)
    report(time.process_time() - started, failures=int("not_converged" in fit.flags))
"""


@main.command()
@click.option("--commit", default="d2623c8", help="The commit to compare with.")
def speed(commit: str) -> None:
    catalog = with_masses()
    by_id = {lc.object_id: lc for lc in cadences()}
    catalog = catalog[[name in by_id for name in catalog["object_id"]]][:300]
    curves = [by_id[name] for name in catalog["object_id"]]
    catalog["object_id"] = np.arange(len(catalog))  # as `write_long_table` numbers them
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        both = both_checkouts(commit, scratch)
        write_long_table(curves, scratch / "curves.parquet")
        catalog.write(scratch / "catalog.csv")
        for work in ("fit", "refit"):
            then, now = in_turns(
                both, _FIT, scratch / "curves.parquet", scratch / "catalog.csv", work
            )
            click.echo(
                f"{work} of {len(curves)} quasars: {then['seconds']:.1f} CPU seconds then, "
                f"{now['seconds']:.1f} now, a share of {now['seconds'] / then['seconds']:.2f}; "
                f"not converged {then['failures']} and {now['failures']}"
            )


def with_masses() -> Table:
    """Return the catalogue of the Stripe 82 quasars that have a mass."""
    catalog = Table.read(data_folder() / "stripe82" / "quasars.csv")
    catalog["object_id"] = catalog["object_id"].astype(str)
    return catalog[~catalog["log_mass"].mask]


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
    catalog = with_masses()
    files = [data_folder() / "stripe82" / "quasars" / name for name in catalog["object_id"]]
    pivot = {"M_i": -25, "log_mass": 9}
    options = {"pivot": pivot, "seed": 1, "draws": 500}
    everything = ["ln_wavelength", *pivot]
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary) / "run.h5"
        qm.fit_batch(files, path, recipe="survey", draws=100, seed=1).close()
        fit = qm.fit_population(path, "tau_rest", covariates=everything, catalog=catalog, **options)
        click.echo(fit)
        errors = {"covariate_errors": {"log_mass": 0.2}}
        click.echo(qm.fit_population(fit, "tau_rest", covariates=everything, **errors, **options))
        groups = qm.compare_populations(fit, "tau_rest", covariates=list(pivot), **options)
        click.echo(groups)
        click.echo("\nRecovery in g")
        groups.fits["g"].recovery_test(simulations=5).pprint_all()

        bins = [20, 70, 100, 300, 900, 2000]
        table = qm.structure_function(fit, bins=bins, reference_band="i")
        columns = ["band", "lag", "n_objects", "sf", "sf_error", "model", "ratio", "ratio_error"]
        table.round(3)
        table[columns].pprint_all()


if __name__ == "__main__":
    main()
