"""`fit_carma`: a second-order process, fitted to one light curve with chains."""

from collections.abc import Iterable
from typing import Any

from quasarmix.core.chains import DEFAULT_MAX_SWEEPS, random_stream
from quasarmix.core.compiled.ahead import compiling_for
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.inference import fit_dataset, with_warning
from quasarmix.lightcurve import LightCurve
from quasarmix.mixture import OutlierPrior
from quasarmix.processes.carma import CARMAPrior
from quasarmix.processes.drw import SurveyPrior
from .dataset import SecondOrderCurve
from .result import CARMAFit
from .settings import CARMA20Settings, CARMA21Settings

_SETTINGS_OF_ORDER = {(2, 0): CARMA20Settings, (2, 1): CARMA21Settings}


def fit_carma(
    lc: LightCurve,
    *,
    order: tuple[int, int] = (2, 0),
    recipe: str | None = None,
    errors: str = "mixture",
    prior: str | CARMAPrior | SurveyPrior | None = None,
    outlier_prior: OutlierPrior | None = None,
    jitter: bool = True,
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
) -> CARMAFit:
    """Sample the posterior of a second-order process, for a curve that is flagged ``smooth``.

    At long lags the process is a damped random walk of variability σ and timescale τ. At lags
    below ``tau_short`` it is smooth. The errors are those of `fit_drw`.

    Parameters
    ----------
    lc
        The light curve, from `read_light_curve` or `LightCurve`.
    order
        ``(2, 0)`` is that smoothed walk, which is enough for most quasars. ``(2, 1)`` is the damped
        harmonic oscillator, which may also oscillate, or be rough again at the shortest lags.
    prior
        A `CARMAPrior`, whose defaults are those of the survey prior, or a `SurveyPrior`.
    jitter
        Also fit a variance that is added to every stated one. Without it, errors that are a little
        too small hide the smoothness.
    recipe, errors, outlier_prior, nightly, latent_errors, period_range
        As for `fit_drw`.
    chains, draws, warmup, thin, max_sweeps, min_epochs, seed
        As for `fit_drw`. The chains of every parameter of the process must converge.

    Raises
    ------
    QuasarmixError
        If an option is invalid, there are too few epochs, or they are all at one time.

    Examples
    --------
    >>> import numpy as np
    >>> import quasarmix as qm
    >>> times = np.arange(0, 4000, 8)
    >>> lc = qm.simulate_carma(times, tau=150, tau_short=25, error=0.01, outliers=[50], seed=1)
    >>> "smooth" in qm.fit_drw(lc, seed=1).flags
    True
    >>> fit = qm.fit_carma(lc, seed=1)
    >>> 15 < fit.summary()["tau_short"] < 45, fit.outliers.tolist(), fit.flags
    (True, [50], ())
    """
    settings = _settings_of(order).of(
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
    dataset = SecondOrderCurve.of([lc], settings)
    with compiling_for(settings):
        return with_warning(fit_dataset(CARMAFit, dataset, settings, random_stream(settings.seed)))


def _settings_of(order: object) -> type[CARMA20Settings]:
    numbers = list(order) if isinstance(order, Iterable) else [order]
    for known, settings_type in _SETTINGS_OF_ORDER.items():
        if numbers == list(known):
            return settings_type
    advice = "; order (1, 0) is the damped random walk of fit_drw" if numbers == [1, 0] else ""
    raise QuasarmixError(f"order must be (2, 0) or (2, 1), not {order!r}{advice}")
