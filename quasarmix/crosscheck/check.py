"""From a fit to its cross-check."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quasarmix.core.arguments import seed_or_fresh, whole_number
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.fit import with_chains
from quasarmix.core.registry import model_of
from quasarmix.inference import as_sampled, dataset_of
from .carma import CARMATarget
from .drw import DRWTarget
from .ensemble import FEWEST_TIMES, TUNING_STEPS, run_ensemble
from .hierarchical import HierarchicalTarget
from .joint import JointTarget
from .lags import LagTarget
from .population import PopulationTarget
from .result import CrossCheck
from .target import Target

# Each model's posterior is written here a second time, so that the two can disagree.
_TARGETS: dict[str, Callable[[Any], Target]] = {
    "drw": lambda fit: DRWTarget(as_sampled(fit).light_curve, fit.settings),
    "carma20": lambda fit: CARMATarget(as_sampled(fit).light_curve, fit.settings),
    "carma21": lambda fit: CARMATarget(as_sampled(fit).light_curve, fit.settings),
    "joint": lambda fit: JointTarget(as_sampled(fit)),
    "lags": lambda fit: LagTarget(dataset_of(as_sampled(fit)).standard),
    "hierarchical": HierarchicalTarget,
    "population": PopulationTarget,
}
# An `ess` or a `max_steps` of this size is never reached.
_UNREACHABLE = 10**9


def cross_check(
    fit: Any,
    *,
    seed: int | None = None,
    progress: bool = True,
    ess: int = 2000,
    max_steps: int = 10_000,
) -> CrossCheck:
    """Sample a fit's posterior again with emcee, and say whether the two agree.

    emcee samples the parameters alone, under the fit's priors and error model. Its likelihood
    integrates out the latent values, z and α by a deterministic filter that shares no code with
    the Gibbs sampler. The fit's draws serve only as the walkers' starting points.

    Parameters
    ----------
    fit
        The result of any of the fitting functions, or a fit read from an archive.
    seed
        The same seed gives the same chains on one machine. By default a new one is drawn, and
        recorded in ``check.summary()``.
    progress
        Show progress on standard error: a bar on a terminal, and else an occasional line.
    ess
        emcee runs until each parameter has this many effective draws, and its chains are 50
        autocorrelation times long.
    max_steps
        The cap on each walker's steps. If it is met first, the verdict is ``"inconclusive"``.

    Raises
    ------
    QuasarmixError
        If `fit` is not a fit, its draws are impossible values, or an option is invalid.

    Examples
    --------
    >>> import quasarmix as qm
    >>> lc = qm.simulate_drw(np.arange(0, 3000, 50), sigma=0.02, tau=200, outliers=[20], seed=1)
    >>> check = qm.cross_check(qm.fit_drw(lc, seed=1), seed=1, progress=False)
    >>> check.agrees, list(check.summary()["parameters"])
    (True, ['mu', 'ln_sigma', 'ln_tau', 'theta', 'nu'])
    """
    model = model_of(with_chains(fit).settings).name
    if model not in _TARGETS:
        raise QuasarmixError(f"there is no cross-check of the {model} model")
    target = _TARGETS[model](fit)
    subject = f"{fit._observations.name}, {fit.settings.assumptions}"
    if isinstance(target, CARMATarget):
        subject += f", {fit.settings.process.label}"

    seed = seed_or_fresh(seed)
    max_steps = whole_number("max_steps", max_steps, minimum=TUNING_STEPS + FEWEST_TIMES)
    # One of the two limits may be unreachable, but if both were, the run would never end.
    ess_limit = _UNREACHABLE if max_steps >= _UNREACHABLE else 10**300
    ess = whole_number("ess", ess, minimum=1, below=ess_limit)

    flat = {name: draws.ravel() for name, draws in fit.posterior.items()}
    with np.errstate(all="ignore"):
        starts = target.coordinates(flat)
    if not np.isfinite(starts).all():
        raise QuasarmixError(
            f"{subject}: the fit has draws that are not finite, or not positive where they must be"
        )

    rng = random_stream(seed, "cross-check")
    run = run_ensemble(target, starts, rng, ess=ess, max_steps=max_steps, progress=progress)
    return CrossCheck(fit, run, title=f"Gibbs against emcee for {subject}", seed=seed)
