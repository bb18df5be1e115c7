"""From a light curve and options to a finished fit."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from quasarmix.core.arguments import replaced
from quasarmix.core.arrays import Floats, Ints
from quasarmix.core.chains import (
    DEFAULT_MAX_SWEEPS,
    outlier_mask,
    random_stream,
    run_until_converged,
)
from quasarmix.core.exceptions import QuasarmixError, TooFewEpochsError, warn
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.core.records import Row
from quasarmix.lightcurve import LightCurve, describe_dropped, label
from quasarmix.mixture import OutlierPrior
from ._evidence import Evidence, prior_pull, weigh_evidence
from ._flags import flags_of, is_variable
from ._moon import remarks_on_moon
from ._noise import corrected
from ._priors import Prior
from ._problem import OutOfRangeError, Problem, standardise
from ._result import DRWFit
from ._sampler import Sampler
from ._settings import DRWSettings
from ._summary import fitted_row, remarks_of, sampled_columns

Result = TypeVar("Result", bound=DRWFit)


def fit_drw(
    lc: LightCurve,
    *,
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | Prior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool | None = None,
    nightly: bool | None = None,
    latent_errors: bool | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    min_epochs: int = 10,
    seed: int | None = None,
) -> DRWFit:
    """Sample the posterior of a damped random walk seen through outlier-prone errors.

    The model is yᵢ = Y(tᵢ) + εᵢ, with dY = −(Y − μ) dt/τ + σ dB. The error εᵢ is normal with the
    stated variance or, with probability θ, follows Student's t with ν degrees of freedom.

    Parameters
    ----------
    lc
        The light curve, from `read_light_curve` or `LightCurve`.
    recipe
        ``"survey"`` sets what real survey data need: the survey prior, a uniform prior on θ with
        ν below 10, `nightly` and `latent_errors`. Any option that you give overrides it.
    errors
        ``"mixture"`` (Gaussian + t), ``"gaussian"``, ``"student-t"``, ``"gaussian-mixture"`` or
        ``"laplace-mixture"``.
    prior
        ``"tak2019"`` (the default), ``"survey"``, or a `Tak2019Prior` or `SurveyPrior`.
    outlier_prior
        An `OutlierPrior`, to change the priors of θ and ν.
    jitter
        Also fit a variance that is added to every stated one. It is off unless `nightly` is on.
    nightly
        Allow for errors that the epochs of one night share. Each night is averaged, any trend
        with moonlight is removed from ground-based data, and the jitter is then the night's
        shared error.
    latent_errors
        Evaluate the stated errors at the latent curve, for a survey such as ZTF whose errors are
        a function of the measured magnitude.
    chains, draws
        How many chains to run, and how many draws of each to keep. Chains run four at a time.
    warmup
        Sweeps of tuning before any draw is kept. Chosen from the length of the run by default.
    thin
        Sweeps per kept draw. By default it rises until R-hat ≤ 1.01 and ESS ≥ 400 for ln σ and
        ln τ; a fit that falls short has the flag ``not_converged``.
    max_sweeps
        The sweeps per chain beyond which `thin` is not raised.
    min_epochs
        The fewest usable epochs to accept.
    seed
        The same seed gives the same draws on one machine. By default a new one is drawn, and
        recorded in ``fit.settings.seed``.

    Raises
    ------
    QuasarmixError
        If an option is invalid, there are too few epochs, or they are all at one time.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 4000, 8), sigma=0.02, tau=100, outliers=[50], seed=1)
    >>> fit = qm.fit_drw(lc, seed=1)
    >>> fit.posterior["tau"].shape, fit.flags
    ((4, 1000), ())
    >>> int(fit.outlier_probability.argmax())
    50
    """
    settings = DRWSettings.of(locals())
    return with_warning(fit_curve(lc, settings, random_stream(settings.seed)))


def fit_curve(lc: LightCurve, settings: DRWSettings, rng: np.random.Generator) -> DRWFit:
    """Fit with options that are already checked, drawing all random numbers from `rng`."""
    return with_departures(as_corrected(lc, settings, partial(_sampled, rng=rng)))


def as_corrected(
    lc: LightCurve, settings: DRWSettings, method: Callable[[LightCurve, DRWSettings], Result]
) -> Result:
    """Apply a method to the curve with the corrections that the settings ask for."""
    check_curve(lc, settings.min_epochs)
    if not settings.corrects:
        return method(lc, settings)
    curve, place, stray = corrected(lc, settings)
    check_nights(curve, settings)
    try:
        basis = method(curve, settings.uncorrected)
    except OutOfRangeError:
        standardise(lc, settings)  # names the rows themselves, and not their nights
        raise
    probability, row = by_epoch(basis, place, stray, lc)
    if settings.nightly:
        row["message"] = "; ".join([*remarks_on_moon([lc]), *lc.origin.warnings])
    own = {"light_curve": replaced(lc), "settings": settings, "outlier_probability": probability}
    return replaced(basis, **own, _summary=row, _corrected=(basis, place))


def with_warning(fit: Result) -> Result:
    """Warn of what the fit's message adds to the reader's warnings."""
    if remarks := remarks_of(fit.light_curve, fit._summary):
        warn(remarks)
    return fit


def with_departures(fit: Result) -> Result:
    fit._summary |= fit.departures()
    return fit


def check_nights(nights: LightCurve, settings: DRWSettings) -> None:
    """Refuse a curve that averaging by night has left too short."""
    if len(nights) < settings.min_epochs or not nights.baseline:
        raise TooFewEpochsError(
            f"{nights.origin.source or label(nights)}: the epochs make only {len(nights)} nightly "
            f"means, fewer than the {settings.min_epochs} required; lower min_epochs "
            "(--min-epochs), or fit with nightly=False (--no-nightly)"
        )


def by_epoch(basis: DRWFit, place: Ints, stray: Floats, lc: LightCurve) -> tuple[Floats, Row]:
    """Return the outlier probabilities and the row of `basis`, for the original epochs `lc`."""
    probability = basis.outlier_probability[place]
    if "theta" in basis._error_draws:
        probability = 1 - (1 - probability) * (1 - stray)
    count = int(outlier_mask(basis._error_draws, probability).sum())
    counts = {"n_used": len(lc), "baseline": lc.baseline, "n_outliers": count}
    return probability, basis.summary() | counts


def _sampled(lc: LightCurve, settings: DRWSettings, rng: np.random.Generator) -> DRWFit:
    problem = standardise(lc, settings)
    evidence = weigh_evidence(problem.curve)
    with deferred_interrupt():
        sampler = Sampler(problem, settings, evidence, rng)
        run = run_until_converged(sampler.sample, ("sigma", "tau"), settings, sampler.doubled)
    probability = sampler.outlier_probability()
    row = fitted_row(lc, settings, sampled_columns(run, probability))
    row |= judged(lc, problem, evidence, row, sampler.trace, converged=run.converged)
    # A copy, so that renaming the caller's curve cannot leave the fit at odds with its summary.
    return DRWFit(replaced(lc), settings, run.posterior, probability, row)


def judged(
    lc: LightCurve, problem: Problem, evidence: Evidence, row: Row, trace: Floats, converged: bool
) -> Row:
    """Return a row's evidence and flags, given the evidence without jitter and some draws."""
    if problem.prior.has_jitter:
        evidence = weigh_evidence(problem.curve, jitter=row["jitter"] / problem.scale)
    row = row | evidence.columns()
    pull = prior_pull(evidence, problem.prior, trace) if is_variable(row) else 0.0
    return evidence.columns() | {"flags": ",".join(flags_of(lc, converged, row, pull))}


def check_curve(lc: LightCurve, min_epochs: int) -> None:
    """Refuse what is no light curve, or has too few epochs or no baseline."""
    if not isinstance(lc, LightCurve):
        raise QuasarmixError(
            f"expected a LightCurve, not {type(lc).__name__}; make one with "
            "read_light_curve(file or table) or LightCurve(time, value, error)"
        )
    name = f"{lc.origin.source} ({label(lc)})" if lc.origin.source else f"light curve {label(lc)}"
    if len(lc) < min_epochs:
        dropped = f" after dropping {lc.n_dropped} ({describe_dropped(lc.dropped)})"
        raise TooFewEpochsError(
            f"{name}: {len(lc)} usable epochs{dropped if lc.dropped else ''}, fewer than the "
            f"{min_epochs} required (min_epochs, --min-epochs)"
        )
    if lc.baseline == 0:
        raise QuasarmixError(f"{name}: all {len(lc)} epochs are at one time, {lc.time[0]:g}")
