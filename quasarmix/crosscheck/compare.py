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

_COMPARED_AS_LOGARITHMS = (
    "sigma",
    "tau",
    "jitter",
    "scale",
    "quality",
    "A",
    "amplitude",
    "rise",
    "fall",
    "drift",
    "smoothing",
)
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
    compared = {}
    for name, draws in posterior.items():
        quantity, _, _ = name.partition("_")
        if quantity in _COMPARED_AS_LOGARITHMS:
            compared[f"ln_{name}"] = np.log(draws)
        else:
            compared[name] = draws
    return compared


def autocorrelation_time(draws: Floats) -> float:
    """Return the steps per independent draw, of chains of shape (chain, step).

    It is the longer of the times for estimating the mean and for estimating the width.
    """
    (clipped,) = _clipped(draws)
    squared_deviations = np.square(clipped - clipped.mean())
    return max(_integrated_time(clipped), _integrated_time(squared_deviations))


def compare(gibbs: Floats, emcee: Floats) -> Comparison:
    """Compare the means and widths of two samplers' chains of one parameter."""
    gibbs, emcee = _clipped(gibbs, emcee)
    gibbs_mean = gibbs.mean()
    emcee_mean = emcee.mean()
    gibbs_width = gibbs.std()
    emcee_width = emcee.std()

    # Work in units of the width, so that fourth powers of a flux neither overflow nor vanish.
    unit = emcee_width or math.inf
    gibbs = (gibbs - gibbs_mean) / unit
    emcee = (emcee - emcee_mean) / unit
    mean_error, gibbs_ess, emcee_ess = _error_of_difference(gibbs, emcee)
    variance_error, _, _ = _error_of_difference(gibbs**2, emcee**2)
    mean_difference = (gibbs_mean - emcee_mean) / unit

    return Comparison(
        gibbs_mean=float(gibbs_mean),
        emcee_mean=float(emcee_mean),
        gibbs_width=float(gibbs_width),
        emcee_width=float(emcee_width),
        gibbs_ess=float(gibbs_ess),
        emcee_ess=float(emcee_ess),
        mean_difference_in_errors=float(mean_difference / mean_error),
        mean_difference_in_widths=float(mean_difference),
        width_difference_in_errors=float((gibbs.var() - emcee.var()) / variance_error),
        width_difference_in_widths=float((gibbs_width - emcee_width) / unit),
    )


def _clipped(*samples: Floats) -> list[Floats]:
    """Clip all samples to one range, which holds the central range of each."""
    ends = np.array([np.quantile(draws, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]) for draws in samples])
    return [np.clip(draws, ends.min(), ends.max()) for draws in samples]


def _error_of_difference(gibbs: Floats, emcee: Floats) -> tuple[float, float, float]:
    """Return the Monte Carlo error of the difference of the means, and each effective size."""
    # Each Gibbs chain is centred. Otherwise chains that disagree with each other would get a
    # larger error, and so pass the check.
    gibbs_ess = gibbs.size / _integrated_time(gibbs - gibbs.mean(axis=1, keepdims=True))
    emcee_ess = emcee.size / _integrated_time(emcee)
    # If the two agree they share one variance. A sample that happens to miss a tail understates it.
    variance = max(gibbs.var(), emcee.var(), 1e-300)
    return math.sqrt(variance * (1 / gibbs_ess + 1 / emcee_ess)), gibbs_ess, emcee_ess


def _integrated_time(draws: Floats) -> float:
    """Return the integrated autocorrelation time of the chains, laid end to end.

    It is the larger of emcee's estimate and that from batch means, which notices a stuck walker.
    """
    from emcee.autocorr import integrated_time

    series = draws.ravel() - draws.mean()
    if not np.ptp(series) > 0:
        return float(series.size)
    series /= np.abs(series).max()

    batch_length = max(len(series) // _BATCHES, 1)
    in_whole_batches = len(series) // batch_length * batch_length
    batch_means = series[:in_whole_batches].reshape(-1, batch_length).mean(axis=1)
    from_batches = batch_length * batch_means.var(ddof=1) / series.var()
    from_emcee = integrated_time(series, tol=0)[0]
    return float(max(1.0, from_batches, from_emcee))
