"""`fit_drw`: a damped random walk, fitted to one light curve with chains."""

from typing import Any

from quasarmix.core.chains import DEFAULT_MAX_SWEEPS, random_stream
from quasarmix.core.compiled.ahead import compiling_for
from quasarmix.inference import DRWFit, OneCurve, fit_dataset, with_warning
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import OutlierPrior
from quasarmix.processes.drw import Prior
from .settings import DRWSettings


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
    period_range: Any = None,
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
    period_range
        The shortest and the longest period to search for, in days, or one period to test. By
        default the search runs from 3 days to 0.4 of the baseline. The posterior is not affected.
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
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 4000, 8), sigma=0.02, tau=100, outliers=[50], seed=1)
    >>> fit = qm.fit_drw(lc, seed=1)
    >>> fit.posterior["tau"].shape, fit.flags
    ((4, 1000), ())
    >>> int(fit.outlier_probability.argmax())
    50
    """
    settings = DRWSettings.of(
        recipe=recipe,
        errors=errors,
        prior=prior,
        outlier_prior=outlier_prior,
        jitter=jitter,
        nightly=nightly,
        latent_errors=latent_errors,
        period_range=period_range,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        max_sweeps=max_sweeps,
        min_epochs=min_epochs,
        seed=seed,
    )
    dataset = OneCurve.of([lc], settings)
    with compiling_for(settings):
        return with_warning(fit_dataset(DRWFit, dataset, settings, random_stream(settings.seed)))
