"""From the curves' likelihoods to a finished population fit."""

import math

import numpy as np

from quasarmix.core.chains import posterior_interval, random_stream, run_until_converged
from quasarmix.models.hierarchical import HierarchicalSettings, summary_row
from .checks import misfits, table_errors
from .marginal import Marginal
from .mode import with_star_shares
from .objects import given_population
from .result import PopulationFit
from .sample import Sample
from .sampler import Sampler, a_few
from .space import space_of
from .summary import findings, flags_of, weakly_measured

_OBJECT_DRAWS, _MOST_DRAWS = 20_000, 500


def fit_sample(sample: Sample, settings: HierarchicalSettings, progress: bool) -> PopulationFit:
    """Fit data and options that are already checked."""
    sample = with_star_shares(sample, settings)
    space, rng = space_of(sample, settings), random_stream(settings.seed)
    marginal = Marginal(space)
    sampler = Sampler(marginal, settings, rng, progress)
    names = space.posterior(space.start()[None])
    monitored = [name for name in names if name.startswith(("beta", "A", "ln_", "correlation"))]
    run = run_until_converged(sampler.sample, monitored, settings)
    points, few = sampler.points.reshape(-1, space.size), a_few(sampler.points)
    error = math.hypot(sampler.surrogate_error(), *table_errors(marginal, few))
    tests = misfits(marginal, np.median(points, axis=0))
    found = findings(weakly_measured(space, points), error, tests)
    # A small sample leaves the population uncertain, so each object needs more of its draws.
    more = a_few(points, min(max(_OBJECT_DRAWS // len(sample), len(few)), _MOST_DRAWS))
    objects, law = given_population(marginal, more, rng), space.law
    alpha = law.alpha if law.has_fixed_alpha else None
    row = summary_row(flags_of(found), alpha, run, objects.effects.outlier_probability)
    row |= {"n_objects": sample.object_count} | found
    fit = PopulationFit(sample, settings, run.posterior, objects, tests, row)
    for name, draws in fit.derived.items():
        fit._summary |= posterior_interval(name, draws)
    return fit
