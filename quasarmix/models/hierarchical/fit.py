"""From measurements and options to a finished hierarchical fit."""

from typing import Any

from quasarmix.core.chains import DEFAULT_MAX_SWEEPS, random_stream, run_until_converged
from quasarmix.mixture import OutlierPrior
from .data import Measurements, checked_measurements
from .result import HierarchicalFit
from .settings import HierarchicalPrior, HierarchicalSettings, in_data_units
from .summary import prior_matters, summary_row


def fit_hierarchical(
    y: Any,
    error: Any,
    *,
    covariates: Any = None,
    labels: Any = None,
    errors: str = "mixture",
    prior: HierarchicalPrior | None = None,
    outlier_prior: OutlierPrior | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    seed: int | None = None,
) -> HierarchicalFit:
    """Sample the mean and variance of a population that is measured with outlier-prone errors.

    The model is yᵢ = μᵢ + εᵢ, with random effects μᵢ ~ N(β + Σⱼ βⱼxᵢⱼ, A). The error εᵢ is normal
    with the stated variance or, with probability θ, follows Student's t.

    Parameters
    ----------
    y, error
        The measurements and their standard errors (not variances); `error` may be one number.
    covariates
        A dict or table of named columns, or an array with one row per measurement. They are
        taken as exact. The slope on column ``name`` is ``posterior["beta_name"]``, and the
        intercept ``posterior["beta"]`` is always fitted.
    labels
        A name for each measurement, for reports and `HierarchicalFit.table`.
    errors
        ``"mixture"`` (Gaussian + t), ``"gaussian"``, ``"student-t"``, ``"laplace-mixture"`` or
        ``"gaussian-mixture"``, whose α is at its maximum-likelihood value unless `outlier_prior`
        sets it.
    prior, outlier_prior
        A `HierarchicalPrior` for β and A, and an `OutlierPrior` for θ and ν. By default the
        paper's, applied to the data centred and scaled.
    chains, draws, warmup, thin, max_sweeps, seed
        As for `fit_drw`. R-hat and ESS are those of the coefficients and A.

    Raises
    ------
    QuasarmixError
        If an option is invalid, a value is missing, an error is not positive, the covariates
        are collinear, or there are fewer measurements than covariates plus three.

    Examples
    --------
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> table = np.genfromtxt(qm.example_path("hospitals.csv"), delimiter=",", names=True)
    >>> fit = qm.fit_hierarchical(table["y_out"], table["error"], seed=1)
    >>> print(f"{fit.posterior['beta'].mean():.1f}")
    0.2
    >>> np.flatnonzero(fit.outlier_probability > 0.5)
    array([0, 1, 2])
    """
    settings = HierarchicalSettings(
        errors=errors,
        prior=HierarchicalPrior() if prior is None else prior,
        outlier_prior=OutlierPrior() if outlier_prior is None else outlier_prior,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        max_sweeps=max_sweeps,
        seed=seed,
    )
    return fit_measurements(checked_measurements(y, error, covariates, labels), settings)


def fit_measurements(data: Measurements, settings: HierarchicalSettings) -> HierarchicalFit:
    """Fit data and options that are already checked."""
    from .alpha import likeliest_alpha
    from .problem import standardise
    from .sampler import HierarchicalSampler, robust_coefficients

    prior = in_data_units(settings.prior, data)
    problem = standardise(data, prior)
    law = settings.law(len(data.y))
    alpha = None
    if law.has_fixed_alpha:
        alpha = settings.outlier_prior.alpha
        if not alpha:
            alpha = likeliest_alpha(problem.regression, robust_coefficients(problem.regression))
        law = law._replace(alpha=alpha)

    rng = random_stream(settings.seed)
    sampler = HierarchicalSampler(problem, data.coefficients, law, settings, rng)
    run = run_until_converged(sampler.sample, (*data.coefficients, "A"), settings)
    effects = sampler.effects()

    flags = ["prior_matters"] if prior_matters(data, prior, run.posterior) else []
    row = summary_row(flags, alpha, run, effects.outlier_probability)
    if data.unit:
        row["unit"] = data.unit
    return HierarchicalFit(data, settings, run.posterior, effects, row)
