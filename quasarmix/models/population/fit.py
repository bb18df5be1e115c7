"""From the curves' likelihoods to a finished population fit."""

import math

import numpy as np

from quasarmix.core.chains import posterior_interval, random_stream, run_until_converged
from quasarmix.models.hierarchical import summary_row
from .checks import misfits, table_errors
from .clustering import narrowing_of
from .dex import described_pivot
from .mode import with_stars
from .objects import given_population
from .result import PopulationFit
from .sample import PopulationSample
from .sampler import PopulationSampler, evenly_spaced
from .settings import PopulationSettings
from .summary import findings, flags_of, smooth_share, weakly_measured

# The names of the parameters that must converge begin with one of these.
_MONITORED = ("beta", "A", "ln_", "correlation")
# Each curve's posterior is averaged over some points. A small sample leaves the population
# uncertain, and needs more of them: the aim is this many in all, up to a limit for each curve.
_POINTS_FOR_ALL_CURVES = 20_000
_MOST_POINTS_PER_CURVE = 500


def fit_sample(
    sample: PopulationSample, settings: PopulationSettings, progress: bool
) -> PopulationFit:
    """Fit data and options that are already checked."""
    marginal, start = with_stars(sample, settings)
    space = marginal.space
    sample = space.sample
    rng = random_stream(settings.seed)
    sampler = PopulationSampler(marginal, start, settings, rng, progress)
    monitored = [name for name in space.posterior(start[None]) if name.startswith(_MONITORED)]
    run = run_until_converged(
        sampler.sample, monitored, settings, lanes_per_chain=sampler.lanes_per_chain
    )
    points = sampler.points[:, : settings.draws].reshape(-1, space.size)

    few_points = evenly_spaced(points)
    pointwise = marginal.pointwise(few_points)
    likelihood_error = math.hypot(
        sampler.surrogate_error(few_points, sample.weight @ pointwise),
        *table_errors(marginal, few_points, pointwise),
    )

    narrowing = narrowing_of(marginal, points)
    if narrowing:
        points = narrowing.applied(points)
        shape = (settings.chains, settings.draws)
        draws = {name: flat.reshape(shape) for name, flat in space.posterior(points).items()}
        run = run._replace(posterior=draws)

    tests = misfits(marginal, np.median(points, axis=0))
    diagnostics = findings(weakly_measured(space, points), likelihood_error, tests)
    diagnostics["n_divergent"] = sampler.divergent_paths
    flags = flags_of(diagnostics, paths=len(points) * run.thin)

    count = max(_POINTS_FOR_ALL_CURVES // len(sample), len(few_points))
    count = min(count, _MOST_POINTS_PER_CURVE)
    objects = given_population(marginal, evenly_spaced(points, count), rng)

    alpha = space.law.alpha if space.law.has_fixed_alpha else None
    row = summary_row(flags, alpha, run, objects.effects.outlier_probability)
    row["n_objects"] = sample.object_count
    row.update(diagnostics)
    row["smooth_share"] = smooth_share(sample)
    row["pivot"] = described_pivot(sample)
    fit = PopulationFit(sample, settings, run.posterior, objects, tests, row, narrowing)
    for name, values in fit.derived.items():
        fit._summary.update(posterior_interval(name, values))
    return fit
