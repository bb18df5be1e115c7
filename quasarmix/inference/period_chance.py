"""How often the fitted process makes a period by itself, found by simulation."""

import numpy as np

from quasarmix.core.arguments import replaced, seed_or_fresh, whole_number
from quasarmix.core.arrays import read_only
from quasarmix.core.chains import random_stream
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.interrupt import interruptible
from quasarmix.core.registry import require_simultaneous
from quasarmix.lightcurve import LightCurve, label
from quasarmix.mixture import drawn_errors
from quasarmix.signals import (
    FEWEST_NIGHTS,
    PeriodRange,
    epochs_to_search,
    needs_single_epochs,
    nights_of,
    period_search,
)
from .result import CurveFit, as_sampled


def searched_fit(fit: CurveFit, period_range: PeriodRange | None) -> CurveFit:
    """Return the fit whose light curve is the one in which such periods are sought."""
    require_simultaneous(fit.settings, "a period")
    if nights_of(fit.light_curve.time)[-1] < FEWEST_NIGHTS:
        raise QuasarmixError(
            f"{label(fit.light_curve)} has too few nights to search for a period, which takes "
            f"more than {FEWEST_NIGHTS}"
        )
    return fit if needs_single_epochs(period_range) else as_sampled(fit)


def simulated_chance(
    fit: CurveFit, period_range: PeriodRange | None, simulations: int, seed: int | None
) -> float:
    """Do the work of `CurveFit.period_chance`."""
    simulations = whole_number("simulations", simulations, minimum=1)
    searched = searched_fit(fit, period_range)
    lc = searched.light_curve
    rng = random_stream(seed_or_fresh(seed), lc.object_id, lc.band, "periods")
    settings = fit.settings
    alpha = settings.law(len(lc)).alpha
    draws = {name: values.ravel() for name, values in fit.posterior.items()}
    noise = np.sqrt(searched._dataset.noise_variance(fit.posterior))

    found = _best_gain(lc, period_range)
    as_good = 0
    for number in interruptible(rng.integers(len(draws["tau"]), size=simulations)):
        draw = {name: values[number] for name, values in draws.items()}
        value = settings.process.path(draw, lc.time, rng)
        value += noise * drawn_errors(rng, len(lc), settings.errors, alpha, draw)
        as_good += _best_gain(replaced(lc, value=read_only(value)), period_range) >= found
    return (as_good + 1) / (simulations + 1)


def _best_gain(lc: LightCurve, period_range: PeriodRange | None) -> float:
    return period_search(epochs_to_search(lc, period_range), period_range).highest_peak().gain
