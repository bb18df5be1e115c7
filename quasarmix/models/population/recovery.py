"""The recovery test: simulate a fitted population at its own times and errors, and fit it again."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from quasarmix.core.arguments import replaced, seed_or_fresh, whole_number
from quasarmix.core.arrays import Floats, read_only
from quasarmix.core.chains import random_stream
from quasarmix.core.progress import Progress
from quasarmix.core.units import set_unit
from quasarmix.inference import as_sampled
from quasarmix.mixture import drawn_errors
from quasarmix.processes.drw import latent_path
from .expected import expected_of_members
from .fit import fit_sample
from .kernels.layout import LN_SIGMA
from .likelihoods import learned_outliers, likelihoods_of_curves, outlier_stride, stored_fits
from .matching import rows_of_fit
from .resampling import StoredCurve
from .result import PopulationFit
from .sources import archives_of, opened_sources, shift_ln_sigma

# A median and a 90% interval need fewer draws than a fit's default.
_MOST_DRAWS = 250
# A standard error needs a few simulations.
_FEWEST_SIMULATIONS = 2


class _Design(NamedTuple):
    """How one of the fit's curves was observed. The arrays have a value for each sampled epoch."""

    curve: StoredCurve
    #: The standard deviation of the noise, with the jitter.
    noise: Floats
    #: In a joint fit, how much the epoch's band varies beside the reference band. Otherwise 1.
    stretch: Floats


def recovery_table(
    fit: PopulationFit, archive: Any, simulations: int, seed: int | None, progress: bool
) -> Table:
    """Do the work of `PopulationFit.recovery_test`."""
    simulations = whole_number("simulations", simulations, minimum=_FEWEST_SIMULATIONS)
    seed = seed_or_fresh(fit.settings.seed if seed is None else seed)
    designs = _designs_of(fit, archive)
    real = [design.curve for design in designs]
    outliers = learned_outliers(real[:: outlier_stride(len(real))], seed)

    truth = np.median(fit._points, axis=0, keepdims=True)
    true_draws = replaced(fit, posterior=fit._space.posterior(truth)).derived
    quantities = dict.fromkeys([fit._sample.quantity, "sigma", "tau"])
    beginnings = tuple(f"log10_{quantity}" for quantity in quantities)
    names = [name for start in beginnings for name in true_draws if name.startswith(start)]

    recovered = []
    with Progress("simulations", simulations, shown=progress, unit="fits") as bar:
        for number in range(simulations):
            rng = random_stream(seed, "recovery", str(number))
            draws = _refitted(fit, designs, truth, outliers, rng).derived
            recovered.append([draws[name].ravel() for name in names])
            bar.advance(1)
    true = np.array([true_draws[name].item() for name in names])
    table = _compared(names, true, np.array(recovered))
    table.meta.update(simulations=simulations, seed=seed, pivot=fit.pivot)
    return table


def _designs_of(fit: PopulationFit, archive: Any) -> list[_Design]:
    """Return the design of each of the fit's curves, in its order."""
    given = archives_of(fit, "give them as the first argument") if archive is None else archive
    with opened_sources(given, "a recovery test") as sources:
        rows = rows_of_fit(sources, fit)
        designs = {}
        for position, (path, stored) in zip(
            rows["_position"], stored_fits(sources, rows), strict=True
        ):
            curve = StoredCurve.of(stored, path)
            # A joint fit's light curve and noise are on the scale of its reference band.
            stretch = curve.dataset.whole.error / as_sampled(stored).light_curve.error
            noise = stretch * np.sqrt(curve.dataset.noise_variance(stored.posterior))
            designs[position] = _Design(curve, noise, stretch)
    return [designs[position] for position in range(len(designs))]


def _refitted(
    fit: PopulationFit,
    designs: Sequence[_Design],
    truth: Floats,
    outliers: Mapping[str, Any],
    rng: np.random.Generator,
) -> PopulationFit:
    """Simulate the sample once, and fit it as the real one was fitted."""
    sample = fit._sample
    unit_shift = sample.unit_shift
    parameters = _true_parameters(fit, truth, rng)
    parameters[:, LN_SIGMA] -= unit_shift
    curves = list(_simulated_curves(designs, sample.objects, np.exp(parameters), outliers, rng))

    seed = int(rng.integers(2**62))
    surfaces = likelihoods_of_curves(curves, seed)
    shift_ln_sigma(surfaces, unit_shift)
    simulated = replace(sample, curves=sample.curves._replace(**surfaces._asdict()))
    settings = replace(fit.settings, draws=min(fit.settings.draws, _MOST_DRAWS), thin=1, seed=seed)
    return fit_sample(simulated, settings, progress=False)


def _true_parameters(fit: PopulationFit, truth: Floats, rng: np.random.Generator) -> Floats:
    """Draw each curve's observed ln σ and ln τ as a member. An object's curves share a residual."""
    sample = fit._sample
    population = fit._space.population(truth)
    expected = expected_of_members(population, sample)
    shares = population.member_shares[0] / population.member_shares.sum()
    scales = rng.choice(fit._space.member_scales, (sample.object_count, 1), p=shares)
    residuals = np.sqrt(scales) * rng.standard_normal((sample.object_count, 2))
    roots = np.linalg.cholesky(expected.covariance[0])
    return expected.mean[0] + (roots @ residuals[sample.objects, :, None])[..., 0]


def _simulated_curves(
    designs: Sequence[_Design],
    objects: Any,
    parameters: Floats,
    outliers: Mapping[str, Any],
    rng: np.random.Generator,
) -> Iterator[StoredCurve]:
    """Yield a curve for each design. The same random kicks drive all the walks of one object."""
    times = defaultdict(list)
    for design, number in zip(designs, objects, strict=True):
        times[number].append(design.curve.dataset.whole.time)
    seeds = rng.integers(2**62, size=len(times))

    for design, number, (sigma, tau) in zip(designs, objects, parameters, strict=True):
        dataset = design.curve.dataset
        all_times = np.unique(np.concatenate(times[number]))
        path = latent_path(np.random.default_rng(seeds[number]), all_times, sigma, tau)
        change = design.stretch * path[all_times.searchsorted(dataset.whole.time)]
        change += design.noise * _errors(design.curve, outliers, rng)

        curves = []
        for position, lc in enumerate(dataset.curves):
            value = np.median(lc.value) + change[dataset.in_curve == position]
            curves.append(replaced(lc, value=read_only(value)))
        yield design.curve._replace(dataset=dataset.with_curves(curves, design.curve.settings))


def _errors(curve: StoredCurve, outliers: Mapping[str, Any], rng: np.random.Generator) -> Floats:
    """Draw errors in units of the noise, with the outliers that were learned from the sample."""
    count = len(curve.dataset.whole)
    settings = replace(curve.settings, **outliers) if curve.has_mixture_errors else curve.settings
    law = settings.law(count)
    theta = law.theta_a / (law.theta_a + law.theta_b)
    nu = (law.nu_lower + law.nu_upper) / 2
    return drawn_errors(rng, count, settings.errors, law.alpha, {"theta": theta, "nu": nu})


def _compared(names: list[str], true: Floats, draws: Floats) -> Table:
    """Tabulate draws of shape (simulation, parameter, draw) against the true values."""
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=-1)
    table = Table()
    table["parameter"] = names
    table["true"] = true
    table["recovered"] = median.mean(axis=0)
    table["bias"] = table["recovered"] - true
    table["bias_error"] = median.std(axis=0, ddof=1) / np.sqrt(len(median))
    table["width"] = draws.std(axis=-1).mean(axis=0)
    table["covered"] = ((lower < true) & (true < upper)).mean(axis=0)
    for name in table.colnames[1:-1]:
        table[name].format = ".3f"
    set_unit(table, table.colnames[1:-1], "dex")
    table["covered"].format = ".0%"
    return table
