"""A few fresh draws of a stored curve's posterior, under priors that the population fit chooses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.lanes import WIDTH
from quasarmix.inference import CurveFit, Dataset, as_sampled, dataset_of, prepare
from quasarmix.processes.drw import DRWProblem, Snapshot, SurveyPrior

# The sweeps between two snapshots.
_THIN = 8
# A table of likelihood takes μ as unbounded, so its draws must too.
_NO_BOUNDS = (-1e6, 1e6)


class StoredCurve(NamedTuple):
    """The epochs that a fit sampled, after any correction, and its options for their noise."""

    dataset: Dataset
    settings: Any
    #: What an error calls the curve.
    name: str

    @classmethod
    def of(cls, fit: CurveFit, archive: str = "") -> "StoredCurve":
        sampled = as_sampled(fit)
        return cls(dataset_of(sampled), sampled.settings, f"{archive}, {fit._observations.name}")

    @property
    def has_mixture_errors(self) -> bool:
        return bool(self.settings.law(len(self.dataset.whole)).has_theta)


class Resampled(NamedTuple):
    """Draws under the survey prior."""

    problem: DRWProblem
    snapshots: list[Snapshot]
    #: In the data's units, of shape (snapshot, lane).
    sigma: Floats
    tau: Floats
    #: Whether the errors are Gaussian, and there is no parameter but μ, σ and τ.
    has_no_nuisance: bool


def resampled(
    curve: StoredCurve, outliers: Mapping[str, Any], draws: int, rng: np.random.Generator
) -> Resampled:
    """Draw from the posterior under the survey prior, whatever the archive's prior was.

    If the errors are a mixture, `outliers` has the ``errors`` and ``outlier_prior`` to use.
    """
    original_prior = curve.settings.prior
    prior = SurveyPrior(
        mu_bounds=None if curve.dataset.whole.is_flux else _NO_BOUNDS,
        log10_jitter_mean=original_prior.log10_jitter_mean,
        log10_jitter_sd=original_prior.log10_jitter_sd,
    )
    # So few draws get the shortest warm-up that the curve's length allows.
    options: dict[str, Any] = {"chains": WIDTH, "draws": 4, "thin": 1, "warmup": None}
    if curve.has_mixture_errors:
        options.update(outliers)
    settings = replace(curve.settings.with_chains, prior=prior, **options)

    prepared = prepare(curve.dataset, settings)
    problem = prepared.problem
    snapshots = problem.sampler(settings, prepared.first_look.peak, rng).snapshots(draws, _THIN)
    rows = np.stack([snapshot.draws for snapshot in snapshots], axis=1)
    posterior = problem.to_posterior(rows, settings.parameters)
    has_no_nuisance = not problem.law.has_outliers and len(posterior) == 3
    return Resampled(problem, snapshots, posterior["sigma"], posterior["tau"], has_no_nuisance)
