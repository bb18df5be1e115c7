"""Two sets of chains side by side, with the Monte Carlo error of their differences."""

import math
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats
from quasarmix.core.chains import Posterior

#: A difference counts only if it exceeds both this many Monte Carlo errors...
MOST_ERRORS = 4.5
#: ...and this share of the posterior's width, which the likelihood's own error could explain.
MOST_WIDTHS = 0.1

_COMPARED_AS_LOGARITHMS = ("sigma", "tau", "jitter", "scale", "A")
# μ has tails so heavy that its sample variance never settles, unless the extremes are pulled in.
_CLIPPED_SHARE = 0.005
_BATCHES = 32


class Comparison(NamedTuple):
    """One parameter. Differences are Gibbs less emcee, and a width is a standard deviation."""

    gibbs_mean: float
    emcee_mean: float
    gibbs_width: float
    emcee_width: float
    gibbs_ess: float
    emcee_ess: float
    mean_difference_in_errors: float
    mean_difference_in_widths: float
    width_difference_in_errors: float
    width_difference_in_widths: float

    @property
    def agrees(self) -> bool:
        """Whether both differences are insignificant or slight."""
        differences = (
            (self.mean_difference_in_errors, self.mean_difference_in_widths),
            (self.width_difference_in_errors, self.width_difference_in_widths),
        )
        return all(
            abs(errors) <= MOST_ERRORS or abs(widths) <= MOST_WIDTHS
            for errors, widths in differences
        )


def compared_draws(posterior: Posterior) -> Posterior:
    """Return each parameter's draws on the scale on which they are compared."""
    return dict(
        (f"ln_{name}", np.log(draws))
        if name.partition("_")[0] in _COMPARED_AS_LOGARITHMS
        else (name, draws)
        for name, draws in posterior.items()
    )


def autocorrelation_time(draws: Floats) -> float:
    """Return the steps per independent draw of chains (chain, step), for the mean or the width."""
    (clipped,) = _clipped(draws)
    return max(_time(clipped), _time(np.square(clipped - clipped.mean())))


def compare(gibbs: Floats, emcee: Floats) -> Comparison:
    """Compare the means and widths of two samplers' chains of one parameter."""
    gibbs, emcee = _clipped(gibbs, emcee)
    means, widths = (gibbs.mean(), emcee.mean()), (gibbs.std(), emcee.std())
    width = widths[1] or math.inf
    # In units of the width, so that fourth powers of a flux neither overflow nor vanish.
    gibbs, emcee = (gibbs - means[0]) / width, (emcee - means[1]) / width
    mean_error, gibbs_ess, emcee_ess = _error_of_difference(gibbs, emcee)
    variance_error = _error_of_difference(gibbs**2, emcee**2)[0]
    shift = (means[0] - means[1]) / width
    numbers = (
        *means,
        *widths,
        gibbs_ess,
        emcee_ess,
        shift / mean_error,
        shift,
        (gibbs.var() - emcee.var()) / variance_error,
        (widths[0] - widths[1]) / width,
    )
    return Comparison(*map(float, numbers))


def _clipped(*samples: Floats) -> list[Floats]:
    """Clip all to the widest of their own central ranges."""
    ends = np.array([np.quantile(draws, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]) for draws in samples])
    return [np.clip(draws, ends.min(), ends.max()) for draws in samples]


def _error_of_difference(gibbs: Floats, emcee: Floats) -> tuple[float, float, float]:
    """Return the Monte Carlo error of the difference of the means, and each effective size."""
    # Gibbs chains that differ from each other must not excuse themselves by a larger error.
    gibbs_ess = gibbs.size / _time(gibbs - gibbs.mean(axis=1, keepdims=True))
    emcee_ess = emcee.size / _time(emcee)
    # If the two agree they share one variance. A sample that happens to miss a tail understates it.
    variance = max(gibbs.var(), emcee.var(), 1e-300)
    return math.sqrt(variance * (1 / gibbs_ess + 1 / emcee_ess)), gibbs_ess, emcee_ess


def _time(draws: Floats) -> float:
    """The larger of emcee's estimate and that from batch means, which notices a stuck walker."""
    from emcee.autocorr import integrated_time

    series = draws.ravel() - draws.mean()
    if not np.ptp(series) > 0:
        return float(series.size)
    series /= np.abs(series).max()
    length = max(len(series) // _BATCHES, 1)
    batch_means = series[: len(series) // length * length].reshape(-1, length).mean(axis=1)
    from_batches = length * batch_means.var(ddof=1) / series.var()
    return float(max(1.0, from_batches, integrated_time(series, tol=0)[0]))
