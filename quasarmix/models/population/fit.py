"""From the curves' likelihoods to a finished population fit."""

import math

import numpy as np

from quasarmix.core.chains import posterior_interval, random_stream, run_until_converged
from quasarmix.models.hierarchical import summary_row
from .checks import misfits, table_errors
from .marginal import MarginalLikelihood
from .mode import with_star_shares
from .objects import given_population
from .result import PopulationFit
from .sample import PopulationSample
from .sampler import PopulationSampler, evenly_spaced
from .settings import PopulationSettings
from .space import space_of
from .summary import findings, flags_of, weakly_measured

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
    sample = with_star_shares(sample, settings)
    space = space_of(sample, settings)
    marginal = MarginalLikelihood(space)
    rng = random_stream(settings.seed)
    sampler = PopulationSampler(marginal, settings, rng, progress)
    names = space.posterior(space.start()[None])
    monitored = [name for name in names if name.startswith(_MONITORED)]
    run = run_until_converged(sampler.sample, monitored, settings)

    points = sampler.points.reshape(-1, space.size)
    few_points = evenly_spaced(points)
    likelihood_error = math.hypot(sampler.surrogate_error(), *table_errors(marginal, few_points))
    tests = misfits(marginal, np.median(points, axis=0))
    diagnostics = findings(weakly_measured(space, points), likelihood_error, tests)

    count = max(_POINTS_FOR_ALL_CURVES // len(sample), len(few_points))
    count = min(count, _MOST_POINTS_PER_CURVE)
    objects = given_population(marginal, evenly_spaced(points, count), rng)

    alpha = space.law.alpha if space.law.has_fixed_alpha else None
    row = summary_row(flags_of(diagnostics), alpha, run, objects.effects.outlier_probability)
    row["n_objects"] = sample.object_count
    row.update(diagnostics)
    fit = PopulationFit(sample, settings, run.posterior, objects, tests, row)
    for name, draws in fit.derived.items():
        fit._summary.update(posterior_interval(name, draws))
    return fit
